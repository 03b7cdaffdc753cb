"""Coordinates that have lost their decimal mark: whole multiples of a degree, and numbers broken into thousands."""

import numpy as np
import pandas as pd
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.crs import LONLAT, reproject
from ratefield.data.io import column_names
from ratefield.data.io.parse.numbers import to_floats
from ratefield.data.io.table import as_text, sample_cells

_BROKEN = r"[+-]?\d{1,3}(?:(?:\.\d{3}){2,}|(?:,\d{3}){2,})"
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})*"
# Among scaled degrees, a pair of values up to this size is a filler such as -9999, and is not scaled.
LARGEST_FILLER = 10_000
# Values within this share of their median are of one region, so that each one's decimal mark has only one place.
_ONE_REGION = 0.25


def power_of_degrees(x: Array, y: Array, across: pd.Series, up: pd.Series, stated: bool) -> tuple[int, bool] | None:
    """Find the power of ten by which degrees were multiplied, as GPS devices and some registers write them.

    Parameters
    ----------
    x, y : ndarray
        The coordinates.
    across, up : pandas.Series
        Their cells.
    stated : bool
        Whether the user said that they are degrees.

    Returns
    -------
    tuple[int, bool] or None
        The power, and whether it is the only one that fits or is named. None if they may be something else.
    """
    x, y = (np.abs(axis[:: len(axis) // 20_000 + 1]) for axis in (x, y))
    large = np.isfinite(x) & np.isfinite(y) & (np.maximum(x, y) > LARGEST_FILLER)
    if not large.any() or (x % 1 > 0).any() or (y % 1 > 0).any() or large.sum() < (~large & (x != y) & (x > 0)).sum():
        return None
    east, north = (np.quantile(axis[large], 0.98, method="lower") for axis in (x, y))
    fitting = [power for power in (5, 6, 7) if east <= 360 * 10**power and north <= 90 * 10**power]
    named = [power for power in fitting if column_names.tokens(str(across.name))[-2:] == ["e", str(power)]]
    # Web Mercator reaches 20 million metres, and an easting that starts with its zone's number 61 million.
    may_be_metres = max(east, north) < 2.1e7 or (max(east, north) < 6.1e7 and min(east, north) < 1e7)
    # Registers pad degrees to a fixed width, as in 0214636, and nobody pads metres.
    padded = any(as_text(sample_cells(cells)).str.fullmatch(r"-?0\d*[1-9]\d*").any() for cells in (across, up))
    if not fitting or (may_be_metres and not (named or stated or padded)):
        return None
    return (named or fitting)[0], len(named or fitting) == 1


def mend_thousands(across: pd.Series, up: pd.Series, crs: CRS | None) -> tuple[Array, Array] | None:
    """Put back the decimal marks that a spreadsheet took for thousands, as in 4.143.495 for 41.43495.

    Parameters
    ----------
    across, up : pandas.Series
        The cells of the two coordinates.
    crs : CRS or None
        Their projected CRS, or None if they are degrees.

    Returns
    -------
    tuple[ndarray, ndarray] or None
        The coordinates, with NaN where a mark's place is unknown. None if the cells are whole, or cannot be mended.
    """
    texts = [cells for cells in (across, up) if cells.dtype.kind not in "biufMm"]
    if not any(as_text(sample_cells(cells)).str.fullmatch(_BROKEN).any() for cells in texts):
        return None
    axes = [_digits_and_intact(cells) for cells in (across, up)]
    middles = [[np.nanmedian(part) if np.isfinite(part).any() else np.nan for part in axis] for axis in axes]
    # Both coordinates were written with as many decimals, so the fewest that fit are taken.
    for power in range(16):
        x, y = (np.array([digits / 10**power if np.isfinite(digits) else intact]) for digits, intact in middles)
        if share_in_use(x, y, crs) if crs else abs(x[0]) <= 180 and abs(y[0]) <= 90:
            return None if power == 0 else (_mended(*axes[0], power), _mended(*axes[1], power))
    return None


def _digits_and_intact(cells: pd.Series) -> tuple[Array, Array]:
    """The digits of the cells that may be broken, and the values of the others. Each is NaN where the other is not."""
    text = as_text(cells)
    grouped = text.str.fullmatch(_GROUPED)
    plain = to_floats(text, degrees=True)
    if len(sound := plain[~grouped & (plain % 1 > 0)]):
        # Among sound numbers, 12.345 is one of them.
        grouped &= ~((plain >= sound.min()) & (plain <= sound.max()))
        grouped &= ~(np.abs(plain) <= 180) | (len(sound) <= grouped.sum())
    digits = to_floats(text.where(grouped, "").str.replace("[.,]", "", regex=True))
    return digits, np.where(grouped, np.nan, plain)


def _mended(digits: Array, intact: Array, power: int) -> Array:
    """Trailing zeros were dropped before the mark was lost, so within one region each value is moved to the others."""
    values = digits / 10**power
    witnesses = intact[np.isfinite(intact) & (intact % 1 != 0)]
    usual = witnesses if len(witnesses) else values[np.isfinite(values)]
    middle = np.median(usual) if len(usual) else 0
    if abs(middle) > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            moved = digits * 10 ** np.rint(np.log10(np.abs(middle / digits)))
        near = np.abs(moved / middle - 1) <= _ONE_REGION
        if near.sum() >= 0.9 * np.isfinite(digits).sum():
            values = np.where(near, moved, np.nan)
    return np.where(np.isfinite(digits), values, intact)


def share_in_use(x: Array, y: Array, crs: CRS) -> float:
    """Find the share of points within a few degrees of the area for which a CRS is meant.

    Parameters
    ----------
    x, y : ndarray
        Positions in that CRS, of which the first 2,000 are examined.
    crs : CRS
        The CRS.

    Returns
    -------
    float
        The share, which is 1 if the CRS names no area.
    """
    if crs.area_of_use is None:
        return 1.0
    west, south, east, north = crs.area_of_use.bounds
    lon, lat = reproject(x[:2000], y[:2000], crs, LONLAT)
    with np.errstate(invalid="ignore"):
        across = (lon - west + 5) % 360 <= (east - west) % 360.001 + 10
    return float((across & (lat >= south - 2) & (lat <= north + 2)).mean())
