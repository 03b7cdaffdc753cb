"""Read a whole position from one cell: a shape, two numbers, or the code of a cell in a grid."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.io import column_names
from ratefield.data.io.formats.records import object_array
from ratefield.data.io.parse.grid_codes import GRID_CODES, GridCode
from ratefield.data.io.parse.numbers import to_coordinates
from ratefield.data.io.table import SourceTable, as_text, is_blank, sample_cells

_WKT = r"(?i)(SRID=\d+;)?\s*(MULTI)?(POINT|LINESTRING|POLYGON)\s*Z?M?\s*\(.*"
_WKB = r"0[01][0-9A-Fa-f]{40,}"
_GEOJSON = r"""(?s)\{.*["']coordinates["']\s*:.*\}"""
_NUMBER = r"[+-]?\d+(?:\.\d+)?"
# Two numbers, the last thing in the cell, as in "(40.88, -73.90)" or an address with its position beneath.
_PAIRS = (
    # A survey tool's latitude, longitude, altitude and accuracy.
    rf"^([+-]?\d\d?\.\d+) ([+-]?\d{{1,3}}\.\d+)(?: {_NUMBER}){{1,2}}$",
    rf"(?:^|[(\[])\s*({_NUMBER})°?\s*[,;/ ]\s*({_NUMBER})°?\s*(?:,\s*{_NUMBER}\s*)?[)\]]?\s*$",
    r"^[(\[]?\s*([+-]?\d+,\d+)\s*[;/, ]\s*([+-]?\d+,\d+)\s*[)\]]?$",
    r"^[(\[]?\s*(\d[^NSEW]*[NSEW])[\s,;/]*(\d[^NSEW]*[NSEW])\s*[)\]]?$",
    r"^[(\[]?\s*([NSEW]\s*\d[^NSEW]*?)[\s,;/]*([NSEW]\s*\d[^NSEW]*?)\s*[)\]]?$",
)
# A word of a name that gives the order of a pair, as "latlng" does and "London" does not.
_AXES = re.compile(r"(?:lat(?:itude)?|lon(?:g(?:itude)?)?|lng)+|xy")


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
    cell_size : float
        The width of the cells that codes name, in the positions' units, or 0.
    mended : bool
        Whether decimal marks had to be put back.
    """

    x: Array
    y: Array
    columns: tuple[str, ...]
    blank: Array
    says_degrees: bool = False
    crs: object = None
    rows: Array | None = None
    notices: list[str] = field(default_factory=list)
    cell_size: float = 0.0
    mended: bool = False


def read_shapes(column: pd.Series) -> tuple[Array, int | None] | None:
    """Read a column of WKT, WKB, GeoJSON or shapely objects.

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
            cells = (
                as_text(column).str.replace(r"^SRID=\d+;", "", regex=True).str.replace("\u00a0", " ").to_numpy(object)
            )
            shapes = parse(cells, on_invalid="ignore")
            prefix = re.match(r"SRID=(\d+)", sample.iloc[0])
            return shapes, int(prefix[1]) if prefix else max(int(shapely.get_srid(shapes).max()), 0) or None
    if len(sample) and sample.str.fullmatch(_GEOJSON).mean() > 0.5:
        # An object nested in a table of JSON arrives as Python writes it.
        text = as_text(column)
        text = text.where(text.str.contains('"'), text.str.replace("'", '"'))
        shapes = shapely.from_geojson(text.to_numpy(object), on_invalid="ignore")
        if not shapely.is_missing(shapes).all():
            return shapes, LONLAT.to_epsg() if np.nanmedian(np.abs(shapely.bounds(shapes))) <= 360 else None
    return None


def from_cells(table: SourceTable, name: str, chosen: bool) -> Positions | None:
    """Read a column with a whole position in each cell.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.
    name : str
        The column.
    chosen : bool
        Whether it is known to hold positions, so that its name need not say so.

    Returns
    -------
    Positions or None
        The positions, or None if the column holds something else.
    """
    column = table.frame[name]
    # Most columns are words or short numbers, which one look rules out.
    if column.dtype == "str" and not (as_text(sample_cells(column, 60)).str.contains(r"\d.|.\d").mean() > 0.3):
        return None
    if code := grid_code(column, chosen):
        text = as_text(column)
        x, y, sizes = code.decode(text)
        found = Positions(x, y, (name,), np.asarray(text == ""), crs=code.epsg, cell_size=float(np.nanmedian(sizes)))
        found.notices.append(f"{name!r} was read as {code.name}, and each event was put at the centre of its cell.")
        if np.nanmax(sizes) > 1.9 * found.cell_size:
            found.notices.append(
                f"Some cells of {name!r} are coarser than most, so their centres may make false peaks."
            )
        return found
    if column.dtype.kind in "biufMm":
        return None
    if shapes := read_shapes(column):
        found = from_shapes(shapes[0], (name,), shapes[1])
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


def grid_code(column: pd.Series, chosen: bool) -> GridCode | None:
    """Recognise a column of codes for cells on the ground.

    Parameters
    ----------
    column : pandas.Series
        Cells of any type.
    chosen : bool
        Whether to accept codes that could be serial numbers, under a name that does not explain them.

    Returns
    -------
    GridCode or None
        The system in which most of them are valid.
    """
    if column.dtype.kind in "bfMm" or not len(sample := as_text(sample_cells(column, 60))):
        return None
    for code in GRID_CODES:
        if sample.str.fullmatch(code.pattern).mean() < 0.7:
            continue
        named = not code.words or column_names.mentions(str(column.name), code.words)
        # Whole numbers and words are made of a geohash's characters too.
        mixed = chosen and not named and (sample.str.contains(r"\d") & sample.str.contains("[A-Za-z]")).mean() > 0.5
        if (named or mixed) and np.isfinite(code.decode(sample)[0]).mean() > (0.7 if code.words else 0.9):
            return code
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


def from_shapes(shapes: Array, columns: tuple[str, ...], crs: object) -> Positions:
    """Take a point for each shape, or each of the points of a multipoint.

    Parameters
    ----------
    shapes : ndarray
        A geometry or None for each row.
    columns : tuple[str, ...]
        Where they came from.
    crs : object
        The CRS that they declare.

    Returns
    -------
    Positions
        The points.
    """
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
