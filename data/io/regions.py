"""Areas given as a file, a box or a word."""

import re
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from pyproj import CRS

from ratefield.data._utils.errors import InputError
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import LONLAT, as_crs, is_lonlat, is_undefined
from ratefield.data.geometry.polygons import polygonal

from .options import ReadOptions

if TYPE_CHECKING:
    from .table import SourceTable


def keeps_everything(settings: ReadOptions) -> bool:
    """Say whether the user asked to keep outliers.

    Parameters
    ----------
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    bool
        Whether the window is the word "all".
    """
    return isinstance(settings.window, str) and settings.window.lower() == "all"


def given_window(settings: ReadOptions, crs: CRS | None, located: bool) -> Window:
    """Interpret the window that the user gave.

    Parameters
    ----------
    settings : ReadOptions
        The user's reading options.
    crs : CRS or None
        The CRS of the events.
    located : bool
        Whether the events have positions.

    Returns
    -------
    Window
        The window, which has neither area nor period if none was given. The options `start` and `end` are not applied.

    Raises
    ------
    InputError
        If it has an area and the events have no positions, or only one of the two has a CRS.
    """
    window = Window(None) if settings.window is None or keeps_everything(settings) else read_area(settings.window, crs)
    if window.has_space and not located:
        raise InputError("The window has an area, but the events have no positions. Name them with --x and --y.")
    if window.has_space and (window.crs is None) != (crs is None):
        raise InputError(
            "The window has a CRS, but the events have none. Give theirs with --crs."
            if crs is None
            else "The events have a CRS, but the window has none. Give it one, or read them with --crs none."
        )
    return window


def read_area(area: Any, crs: CRS | None) -> Window:
    """Interpret any of the ways to give an area.

    Parameters
    ----------
    area : object
        A `Window`; "globe"; west, south, east and north, as numbers or as text; a geometry or GeoDataFrame; or files
        of polygons, whose union is taken.
    crs : CRS or None
        The CRS of an area that has none of its own.

    Returns
    -------
    Window
        A `Window` as it was given, or else the area with no period.

    Raises
    ------
    InputError
        If it does not describe an area.
    """
    if isinstance(area, Window):
        return area
    if isinstance(area, str) and area.lower() == "globe":
        return Window.globe()
    if isinstance(area, str) and re.fullmatch(r"[\d\s.,eE+-]+", area):
        area = area.replace(",", " ").split()
    if isinstance(area, list | tuple | np.ndarray):
        try:
            west, south, east, north = map(float, area)
        except (ValueError, TypeError):
            raise InputError(f"A box is four numbers, west,south,east,north, but got {area!r}.") from None
        return Window.box(west, south, east, north, crs)
    if not isinstance(area, str | PathLike):
        return Window.polygon(area, None if hasattr(area, "crs") else crs)
    # The readers are slow to import, and a box needs none.
    from .sources import load_tables

    return area_of_tables(load_tables(area, ReadOptions()), crs)


def area_of_tables(tables: list["SourceTable"], crs: CRS | None) -> Window:
    """Take the union of the polygons in some tables.

    Parameters
    ----------
    tables : list[SourceTable]
        One or more tables of polygons.
    crs : CRS or None
        The CRS of polygons that have none of their own.

    Returns
    -------
    Window
        The area, with no period.

    Raises
    ------
    InputError
        If a table holds no polygons, or the tables differ in their CRS.
    """
    shapes, systems = zip(*(read_polygons(table, crs) for table in tables), strict=True)
    if any(own != systems[0] for own in systems):
        raise InputError("The area's files differ in their CRS. Convert them to one, or give one file.")
    return Window.polygon(shapely.union_all(np.concatenate(shapes)), systems[0])


def table_shapes(table: "SourceTable") -> tuple[Any, CRS | None]:
    """Find a table's geometry, or else its first column of WKT, WKB or shapely objects.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.

    Returns
    -------
    shapes : ndarray or None
        A geometry for each row, or None if the table has none.
    crs : CRS or None
        Their CRS, if the table gives one.
    """
    from .infer.position_columns import read_shapes

    if table.geometry is not None:
        return table.geometry, None if is_undefined(table.crs) else as_crs(table.crs)
    found = (read_shapes(table.frame[column]) for column in table.frame)
    return next(((shapes, as_crs(code)) for shapes, code in filter(None, found)), (None, None))


def read_polygons(table: "SourceTable", crs: CRS | None) -> tuple[Any, CRS | None]:
    """Read a polygon from each row of a table, or a single one from rows of corners.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.
    crs : CRS or None
        The CRS of the events, which polygons with none of their own share. If it is None, a claim to be in degrees is
        ignored, since GeoJSON makes that claim whatever it holds.

    Returns
    -------
    shapes : ndarray
        The polygons or multipolygons, made valid.
    crs : CRS or None
        Their CRS.

    Raises
    ------
    InputError
        If the table holds no polygons, or corners that cannot be read.
    """
    from .infer.position_columns import find_positions

    shapes, own = table_shapes(table)
    if shapes is None and (corners := find_positions(table, ReadOptions(), None)) and len(corners.x) > 2:
        if table.ragged or not np.isfinite(corners.x + corners.y).all():
            raise InputError(f"{table.name} has corners that cannot be read. Mend them, or give a file of polygons.")
        shapes = np.array([shapely.Polygon(np.column_stack([corners.x, corners.y]))])
        own = LONLAT if corners.says_degrees else None
    if shapes is not None and not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{table.name} has corners that are not finite numbers. Mend them, or export it again.")
    if shapes is None or not np.nansum(shapely.area(shapes)) > 0:
        raise InputError(
            f"{table.name} holds no polygons. Give a file of polygons, or a table of one outline's corners."
        )
    # GeoJSON claims degrees whatever it holds.
    if crs is None or (is_lonlat(own) and np.abs(shapely.total_bounds(shapes)).max() > 540):
        own = None if is_lonlat(own) else own
    return np.array([polygonal(shape) for shape in shapely.make_valid(shapes)]), own or crs
