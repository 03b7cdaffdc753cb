"""Codes that name a cell on the ground: H3, MGRS, British grid references and geohashes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array

_METRES_PER_DEGREE = 111_195


@dataclass(frozen=True)
class GridCode:
    """A system of codes.

    Attributes
    ----------
    name : str
        What its codes are called, in the plural.
    pattern : str
        What a code looks like.
    words : tuple[str, ...]
        Words that name such a column. There are none if a code cannot be mistaken for a serial number.
    epsg : int
        The CRS of its positions.
    cell : callable
        Gives the x and y of a cell's centre, and its width in the same units.
    """

    name: str
    pattern: str
    words: tuple[str, ...]
    epsg: int
    cell: Callable[[str], tuple[float, float, float]]

    def decode(self, text: pd.Series) -> Array:
        """Read each distinct code once.

        Parameters
        ----------
        text : pandas.Series
            Trimmed text.

        Returns
        -------
        ndarray
            The x, y and width of each cell, of shape (3, n). NaN where the text is no such code.
        """
        codes, distinct = pd.factorize(text.where(text.str.fullmatch(self.pattern), ""))
        cells = np.array([self._cell_or_nan(code) for code in distinct], dtype=float).reshape(-1, 3)
        return np.asarray(cells[codes].T)

    def _cell_or_nan(self, code: str) -> tuple[float, float, float]:
        try:
            return self.cell(code) if code else (np.nan,) * 3
        except ValueError:
            return (np.nan,) * 3


def _h3(code: str) -> tuple[float, float, float]:
    import h3

    code = h3.int_to_str(int(code)) if len(code) > 15 else code
    if not h3.is_valid_cell(code):
        raise ValueError(code)
    lat, lon = h3.cell_to_latlng(code)
    return lon, lat, h3.cell_area(code, "m^2") ** 0.5 / _METRES_PER_DEGREE


def _mgrs(code: str) -> tuple[float, float, float]:
    import mgrs

    code = code.replace(" ", "").upper()
    digits = len(code) - len(code.rstrip("0123456789"))
    try:
        lat, lon = mgrs.MGRS().toLatLon(code)
    except mgrs.core.MGRSError as error:
        raise ValueError(code) from error
    return lon, lat, 10 ** (5 - digits // 2) / _METRES_PER_DEGREE


def _british(code: str) -> tuple[float, float, float]:
    from osbng.bng_reference import BNGReference
    from osbng.errors import BNGReferenceError

    code = code.replace(" ", "").upper()
    # Naturalists letter the 2 km squares of a 10 km square from A to Z without O, northwards and then eastwards.
    tetrad = "ABCDEFGHIJKLMNPQRSTUVWXYZ".index(code[4]) if len(code) == 5 else None
    try:
        square = BNGReference(code if tetrad is None else code[:4])
    except BNGReferenceError as error:
        raise ValueError(code) from error
    x, y = square.bng_to_xy(position="centre")
    if tetrad is None:
        return x, y, square.resolution_metres
    return x + 2000 * (tetrad // 5 - 2), y + 2000 * (tetrad % 5 - 2), 2000


def _geohash(code: str) -> tuple[float, float, float]:
    import pygeohash

    lat, lon, half_height, half_width = pygeohash.decode_exactly(code.lower())
    return lon, lat, 2 * max(half_height, half_width)


GRID_CODES = (
    GridCode("H3 cells", r"(?i)8[0-9a-f]{14}|[56]\d{17}", (), 4326, _h3),
    GridCode("MGRS references", r"(?i)\d\d? ?[C-HJ-NP-X] ?[A-HJ-NP-Z][A-HJ-NP-V] ?\d{1,5} ?\d{1,5}", (), 4326, _mgrs),
    GridCode(
        "British grid references",
        r"(?i)[HJNOST][A-HJ-Z] ?\d{1,5} ?\d{1,5} ?([A-Z]|[NS][EW])?",
        ("grid", "gridref", "ngr", "osgr", "osgb", "bng", "os", "tetrad", "monad", "hectad", "square"),
        27700,
        _british,
    ),
    GridCode("geohashes", r"(?i)[0-9b-hjkmnp-z]{3,12}", ("geohash", "gh"), 4326, _geohash),
)
