"""Find the columns that hold each event's position, and read them."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.io import column_names
from ratefield.data.io.formats.records import object_array
from ratefield.data.io.options import ReadOptions, says_none
from ratefield.data.io.parse.numbers import decimal_mark, parse_angle, to_coordinates, to_floats
from ratefield.data.io.table import GEOMETRY, SourceTable, as_text, is_blank, sample_cells

_WKT = r"(?i)(SRID=\d+;)?\s*(MULTI)?(POINT|LINESTRING|POLYGON)\s*Z?M?\s*\(.*"
_WKB = r"0[01][0-9A-Fa-f]{40,}"
_NUMBER = r"[+-]?\d+(?:\.\d+)?"
# Two numbers, the last thing in the cell, as in "(40.88, -73.90)" or an address with its position beneath.
_PAIRS = (
    rf"(?:^|[(\[])\s*({_NUMBER})°?\s*[,;/ ]\s*({_NUMBER})°?\s*(?:,\s*{_NUMBER}\s*)?[)\]]?\s*$",
    r"^[(\[]?\s*([+-]?\d+,\d+)\s*[;/, ]\s*([+-]?\d+,\d+)\s*[)\]]?$",
    r"^[(\[]?\s*(\d[^NSEW]*[NSEW])[\s,;/]*(\d[^NSEW]*[NSEW])\s*[)\]]?$",
    r"^[(\[]?\s*([NSEW]\s*\d[^NSEW]*?)[\s,;/]*([NSEW]\s*\d[^NSEW]*?)\s*[)\]]?$",
)
# A word of a name that gives the order of a pair, as "latlng" does and "London" does not.
_AXES = re.compile(r"(?:lat(?:itude)?|lon(?:g(?:itude)?)?|lng)+|xy")
_DEGREES = ("d", "deg", "degree", "degrees", "grad")
_FINER_PARTS = ((60, ("m", "min", "minute", "minutes")), (3600, ("s", "sec", "second", "seconds", "sek")))
# Among scaled degrees, a pair of values up to this size is a filler such as -9999, and is not scaled.
_LARGEST_FILLER = 10_000


@dataclass
class Positions:
    """The positions found in a table, with an entry for each point.

    Attributes
    ----------
    x, y : ndarray
        The coordinates as the table gives them. NaN where there are none.
    columns : tuple[str, ...]
        The columns that they were read from.
    blank : ndarray
        True where a position is missing because a cell is blank, and not because it is unreadable.
    says_degrees : bool
        Whether the names or the cells show them to be longitude and latitude.
    crs : object
        The CRS that the table or the cells declare.
    rows : ndarray or None
        The table's row for each point, if multipoints were split. None if each row is one point.
    notices : list[str]
        Messages for the user about what was guessed.
    """

    x: Array
    y: Array
    columns: tuple[str, ...]
    blank: Array
    says_degrees: bool = False
    crs: object = None
    rows: Array | None = None
    notices: list[str] = field(default_factory=list)


def find_positions(table: SourceTable, settings: ReadOptions, projected: bool) -> Positions | None:
    """Find and read the geometry or the columns that hold each row's position.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.
    settings : ReadOptions
        The user's reading options.
    projected : bool
        Whether the user gave a CRS that is not in degrees, in which case columns in degrees are tried last.

    Returns
    -------
    Positions or None
        The positions. None if the table has none, or the user said so.

    Raises
    ------
    InputError
        If a column that the user named is missing or unsuitable, or the numbers could be read in two ways.
    """
    columns = list(table.frame.columns)
    if says_none(settings.x):
        return None
    if settings.x is not None or settings.y is not None:
        return _unscaled(_from_chosen(table, settings), settings, projected)
    if table.geometry is not None and not shapely.is_missing(table.geometry).all():
        return _from_shapes(table.geometry, (GEOMETRY,), table.crs)
    pairs = _numeric_pairs(table)
    pairs.sort(key=lambda pair: projected and pair.says_degrees)
    if not pairs or not (pairs[0].says_degrees or projected):
        for column in sorted(
            set(columns) - {name for pair in pairs for name in (pair.x, pair.y)},
            key=lambda c: (column_names.relevance(c), columns.index(c)),
        ):
            if found := _from_cells(table, column, chosen=False):
                return found
    if not pairs:
        return None
    found = _from_pair(table, pairs[0].x, pairs[0].y, pairs[0].says_degrees)
    finer = _finer_columns(table, pairs[0].x)
    for other in [pair for pair in pairs[1:] if pair.x not in finer][:1]:
        found.notices.append(
            f"Positions come from {pairs[0].x!r} and {pairs[0].y!r}, not {other.x!r} and {other.y!r}. "
            "Choose with --x and --y."
        )
    return _unscaled(found, settings, projected)


def _unscaled(found: Positions, settings: ReadOptions, projected: bool) -> Positions:
    """Degrees stored as whole numbers, times 10⁶ or 10⁷, as GPS devices and location histories write them."""
    if not found.says_degrees or projected or says_none(settings.crs) or found.crs is not None:
        return found
    x, y = (np.abs(axis[:: len(axis) // 20_000 + 1]) for axis in (found.x, found.y))
    large = np.isfinite(x) & np.isfinite(y) & (np.maximum(x, y) > _LARGEST_FILLER)
    if not large.any() or (x % 1 > 0).any() or (y % 1 > 0).any() or large.sum() < (~large & (x != y) & (x > 0)).sum():
        return found
    east, north = (np.quantile(axis[large], 0.98, method="lower") for axis in (x, y))
    fitting = [power for power in (6, 7) if east <= 360 * 10**power and north <= 90 * 10**power]
    named = [power for power in fitting if column_names.tokens(found.columns[0])[-2:] == ["e", str(power)]]
    # Web Mercator reaches 20 million metres, and an easting that starts with its zone's number 61 million.
    may_be_metres = max(east, north) < 2.1e7 or (max(east, north) < 6.1e7 and min(east, north) < 1e7)
    if not fitting or (may_be_metres and not named):
        return found
    power = (named or fitting)[0]
    scale = np.where(np.maximum(np.abs(found.x), np.abs(found.y)) > _LARGEST_FILLER, 10**power, 1)
    found.x = found.x / scale
    found.y = found.y / scale
    doubt = " If the factor is 10,000,000, end their names with E7." if len(named or fitting) > 1 else ""
    found.notices.append(
        f"{' and '.join(map(repr, found.columns))} were read as degrees times {10**power:,}.{doubt} "
        "If they are not degrees, give --crs."
    )
    return found


def _from_chosen(table: SourceTable, settings: ReadOptions) -> Positions:
    columns = list(table.frame.columns)
    if table.geometry is not None and settings.x == GEOMETRY:
        return _from_shapes(table.geometry, (GEOMETRY,), table.crs)
    x, y = (
        name and column_names.find_column(columns, name, flag)
        for name, flag in ((settings.x, "--x"), (settings.y, "--y"))
    )
    if x and y and x != y:
        degrees = any(pair.says_degrees for pair in column_names.coordinate_pairs([x, y]))
        return _from_pair(table, x, y, degrees)
    if found := _from_cells(table, str(x or y), chosen=True):
        return found
    raise InputError(f"The column {x or y!r} does not hold whole positions. Name two columns, with --x and --y.")


def _numeric_pairs(table: SourceTable) -> list[column_names.Pair]:
    """Columns clearly named for the purpose are taken even when empty, so that the message is about their cells."""
    pairs = column_names.coordinate_pairs(table.frame.columns)
    if len(pairs) == 1 and pairs[0].rank == 0:
        return pairs
    # Once a column: n numbered longitudes and latitudes make n² pairs.
    samples = {name: sample_cells(table.frame[name]) for name in {name for p in pairs for name in (p.x, p.y)}}
    numeric = {
        name
        for name, s in samples.items()
        if len(s) and s.dtype.kind not in "bMm" and as_text(s).str.contains(r"\d").mean() > 0.5
    }
    return [pair for pair in pairs if pair.x in numeric and pair.y in numeric]


def _from_pair(table: SourceTable, x_name: str, y_name: str, degrees: bool) -> Positions:
    across = table.frame[x_name]
    up = table.frame[y_name]
    decimal = decimal_mark([across, up], table.decimal, degrees)
    (x, x_kind), (y, y_kind) = (to_coordinates(column, decimal, degrees) for column in (across, up))
    blank = np.isnan(x) | np.isnan(y)
    if blank.any():
        blank[blank] = is_blank(across[blank]) | is_blank(up[blank])
    found = Positions(
        x, y, (x_name, y_name), blank, degrees or bool(x_kind and y_kind), table.crs if table.geometry is None else None
    )
    if (x_kind, y_kind) == ("lat", "lon"):
        found.x = y
        found.y = x
        found.notices.append(f"{x_name!r} and {y_name!r} look swapped, by their N, S, E and W, and were swapped back.")
    elif degrees:
        found.x = _with_hemisphere(table, x_name, _with_minutes(table, x_name, x, found), "EW", found)
        found.y = _with_hemisphere(table, y_name, _with_minutes(table, y_name, y, found), "NS", found)
    return found


def _finer_columns(table: SourceTable, name: str) -> dict[str, int]:
    """The columns of minutes and seconds that follow one such as "lat_deg", with how many of each make a degree."""
    *stem, unit = column_names.tokens(name) or [""]
    following = table.frame.columns[list(table.frame.columns).index(name) + 1 :]
    finer = {}
    for column, (parts, words) in zip(following, _FINER_PARTS if unit in _DEGREES else (), strict=False):
        if column_names.tokens(column) not in ([*stem, word] for word in words):
            break
        finer[column] = parts
    return finer


def _with_minutes(table: SourceTable, name: str, values: Array, found: Positions) -> Array:
    finer = _finer_columns(table, name)
    if not finer or (values % 1 > 0).any():
        return values
    found.notices.append(f"{name!r} takes its fractions of a degree from {' and '.join(map(repr, finer))}.")
    total = np.abs(values)
    # Within a degree of 0, the sign is written as "-0" or on the minutes.
    negative = np.signbit(values)
    for column, parts in finer.items():
        part = np.where(is_blank(table.frame[column]), 0, to_floats(table.frame[column], degrees=True))
        negative |= (total == 0) & np.signbit(part)
        total = total + np.where(np.abs(part) <= 60, np.abs(part), np.nan) / parts
    return np.where(negative, -total, total)


def _with_hemisphere(table: SourceTable, name: str, values: Array, letters: str, found: Positions) -> Array:
    """Unsigned degrees take their sign from a column of letters just after them, or from a name such as "lon (W)"."""
    if (values < 0).any():
        return values
    if {letters[1].lower(), {"W": "west", "S": "south"}[letters[1]]} & set(column_names.tokens(name)[1:]):
        found.notices.append(f"{name!r} was read as degrees {letters[1]}, as its name says.")
        return -values
    after = list(table.frame.columns).index(name) + 1 + len(_finer_columns(table, name))
    if after < table.frame.shape[1] and table.frame.dtypes.iloc[after].kind not in "biufMm":
        column = table.frame.iloc[:, after]
        if len(sample := sample_cells(column)) and as_text(sample).str.upper().isin(list(letters)).all():
            found.notices.append(f"{name!r} takes its sign from {column.name!r}.")
            return np.where(as_text(column).str.upper() == letters[1], -values, values)
    return values


def read_shapes(column: pd.Series) -> tuple[Array, int | None] | None:
    """Read a column of WKT, WKB or shapely objects.

    Parameters
    ----------
    column : pandas.Series
        Cells of any type.

    Returns
    -------
    tuple[ndarray, int or None] or None
        A geometry or None for each cell, and the EPSG code if the cells carry one. None if the column holds something
        else.
    """
    if column.dtype.kind in "biufMm" or not len(present := column.iloc[:: len(column) // 3000 + 1].dropna()):
        return None
    if isinstance(present.iloc[0], bytes | shapely.Geometry):
        kind = bytes if isinstance(present.iloc[0], bytes) else shapely.Geometry
        cells = object_array([cell if isinstance(cell, kind) else None for cell in column.to_numpy(object)])
        shapes = shapely.from_wkb(cells, on_invalid="ignore") if kind is bytes else cells
        return None if shapely.is_missing(shapes).all() else (shapes, None)
    sample = as_text(sample_cells(column))
    for pattern, parse in ((_WKT, shapely.from_wkt), (_WKB, shapely.from_wkb)):
        if len(sample) and sample.str.fullmatch(pattern).mean() > 0.5:
            cells = as_text(column).str.replace(r"^SRID=\d+;", "", regex=True).to_numpy(object)
            shapes = parse(cells, on_invalid="ignore")
            prefix = re.match(r"SRID=(\d+)", sample.iloc[0])
            return shapes, int(prefix[1]) if prefix else max(int(shapely.get_srid(shapes).max()), 0) or None
    return None


def _from_cells(table: SourceTable, name: str, chosen: bool) -> Positions | None:
    """A column with a whole position in each cell."""
    column = table.frame[name]
    if column.dtype.kind in "biufMm":
        return None
    if shapes := read_shapes(column):
        found = _from_shapes(shapes[0], (name,), shapes[1])
        if column.dtype != object:
            found.blank = is_blank(column)[slice(None) if found.rows is None else found.rows]
        return found
    sample = as_text(sample_cells(column))
    named = chosen or column_names.mentions(
        name, (*column_names.PLACE, *column_names.LATITUDE, "geo", "gps", "koordinaten", "coordenadas")
    )
    for pattern in _PAIRS if len(sample) else ():
        parts = sample.str.extract(pattern).dropna()
        if len(parts) > 0.5 * len(sample) and (
            named or all(parts[side].str.contains(r"[.,]\d\d").mean() > 0.8 for side in (0, 1))
        ):
            return _from_two_in_one(column, pattern)
    return None


def _from_two_in_one(column: pd.Series, pattern: str) -> Positions:
    name = str(column.name)
    text = as_text(column)
    parts = text.str.extract(pattern)
    (first, kind), (second, _) = (to_coordinates(parts[side].rename(name), ".", degrees=True) for side in (0, 1))
    in_degrees = np.nanmedian(np.abs(first)) <= 360 and np.nanmedian(np.abs(second)) <= 360
    # Square brackets are GeoJSON's, which puts the longitude first.
    said = next(filter(None, map(_AXES.fullmatch, column_names.tokens(name))), None)
    x_first = kind == "lon" or not in_degrees
    if not kind and in_degrees:
        x_first = not said[0].startswith("lat") if said else bool(text.str.startswith("[").any())
    x, y = (first, second) if x_first else (second, first)
    found = Positions(x, y, (name,), np.asarray(text == ""), bool(in_degrees))
    if not kind and not said:
        order = "x, y" if not in_degrees else "longitude, latitude" if x_first else "latitude, longitude"
        found.notices.append(f"The cells of {name!r} were read as ({order}). For the other order, split them in two.")
    return found


def _from_shapes(shapes: Array, columns: tuple[str, ...], crs: object) -> Positions:
    kinds = shapely.get_type_id(shapes)
    rows = None
    notices = []
    shapes = _without_empty(shapes)
    several = (kinds == shapely.GeometryType.MULTIPOINT) & ~shapely.is_missing(shapes)
    if several.any():
        parts, owner = shapely.get_parts(shapes[several], return_index=True)
        rows = np.concatenate([np.flatnonzero(~several), np.flatnonzero(several)[owner]])
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        shapes = np.concatenate([shapes[~several], parts])[order]
        notices.append(f"{several.sum():,} multipoints hold {len(parts):,} points, and each counts as a row.")
    extended = shapely.get_type_id(shapes) > 0
    if extended.any():
        corners, owner = shapely.get_coordinates(shapes, return_index=True)
        shapes[owner[~np.isfinite(corners).all(axis=1)]] = None
        extended &= ~shapely.is_missing(shapes)
        lines = np.isin(shapely.get_type_id(shapes), (1, 5))
        shapes[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
        shapes[extended] = shapely.point_on_surface(shapely.make_valid(shapes[extended]))
        notices.append(f"{extended.sum():,} lines or polygons were each replaced by a representative point.")
    shapes = _without_empty(shapes)
    return Positions(
        shapely.get_x(shapes), shapely.get_y(shapes), columns, shapely.is_missing(shapes), False, crs, rows, notices
    )


def _without_empty(shapes: Array) -> Array:
    return np.where(shapely.is_empty(shapes), np.array(None), shapes)


def count_measurements(table: SourceTable) -> int:
    """Count the columns that might be positions under names that were not recognised.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.

    Returns
    -------
    int
        The number of columns, not named as times, that mostly hold fractions or numbers beyond 10,000.
    """
    samples = [sample_cells(table.frame[column]) for column in table.frame if not column_names.names_time(column)]
    samples = [sample for sample in samples if len(sample) and sample.dtype.kind not in "bMm"]
    values = [
        to_floats(s, degrees=True) if s.dtype.kind in "iuf" else np.array([parse_angle(v)[0] for v in as_text(s)])
        for s in samples
    ]
    return sum(
        bool(np.mean((v % 1 > 0) | (np.abs(v) > 10_000)) > 0.5) for v in (v[np.isfinite(v)] for v in values) if len(v)
    )
