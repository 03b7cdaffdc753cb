"""From tables and labelled grids to a population: their CRS, their values, and what kind of thing they hold."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core import times
from ratefield.data.core.population import Population
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import is_lonlat
from ratefield.data.io.options import NONE, ReadOptions
from ratefield.data.io.regions import read_polygons, table_shapes
from ratefield.data.io.report import Report
from ratefield.data.io.rows import read_rows
from ratefield.data.io.table import SourceTable

from .areas import from_polygons
from .gridded import from_raster
from .overlap import NobodyInside
from .points import from_points
from .values import choose, density_factor, read_column

if TYPE_CHECKING:
    import xarray

# Rows are a grid if they fill this share of a lattice, as for covariates. Censuses list only the cells with people.
_FILLED = 0.25
# How far a row may lie from its node, as a share of the step. It allows for coordinates that were rounded.
_OFF_NODE = 0.02
# The most times of a population that changes: twenty years of months. Each takes about a megabyte in a saved fit.
_MOST_SLICES = 240


def from_dataset(
    dataset: "xarray.Dataset", name: str, window: Window | None, column: str | None, density: bool | None
) -> Population:
    """Read a population from a grid that is `georeferenced`. The other arguments are those of `read_population`."""
    if window and window.crs and "unplaced" in dataset.attrs:
        raise InputError(f"{name} does not say where it lies. Give its .tfw or .aux.xml file with it.")
    notices: list[str] = []
    bands = {str(label): band for label, band in dataset.data_vars.items()}
    label = next(iter(bands)) if len(bands) == 1 and column is None else choose(list(bands), column, name, notices)
    raster = bands[label]
    if raster.dtype.kind not in "biuf":
        raise InputError(f"{label!r} in {name} does not hold numbers. Give counts or densities of people.")
    crs = settle_crs(dataset.attrs["crs"], window, name, notices)
    factor = density_factor(label, str(raster.attrs.get("units", "")), density, crs is not None, notices)
    return noted((_changing if "time" in raster.dims else from_raster)(raster, factor, crs, window, name), notices)


def _changing(
    raster: "xarray.DataArray", factor: float | None, crs: CRS | None, window: Window | None, name: str
) -> Population:
    """A raster with an axis of time. Each slice holds until the next, and may have nobody."""
    if raster.sizes["time"] > _MOST_SLICES:
        raise InputError(
            f"{name} has a population for {raster.sizes['time']:,} times; the limit is {_MOST_SLICES}. Give means over "
            "longer periods."
        )
    raster = raster.sortby("time")
    moments = raster.time.to_numpy()
    starts = times.to_numbers(moments)
    if not (np.diff(starts) > 0).all():
        raise InputError(f"{name} repeats a time, or lacks one. Give each slice a time of its own.")
    known = raster.notnull().any("time")
    mean = from_raster(raster.fillna(0).mean("time").where(known), factor, crs, window, name)
    if len(starts) == 1:
        return mean
    slices = np.zeros((len(starts), *mean.cells.shape), np.float32)
    for number in range(len(starts)):
        with suppress(NobodyInside):
            slices[number] = from_raster(raster.isel(time=number), factor, crs, mean.window, name).cells
    notice = f"{name} has a population for {len(starts):,} times. Each holds until the next."
    return replace(noted(mean, [notice]), starts=starts, slices=slices, dated=times.is_dated(moments))


def from_tables(
    tables: list[SourceTable], window: Window | None, column: str | None, density: bool | None
) -> Population:
    """Read a population from tables that make one layer. The other arguments are those of `read_population`."""
    shapes, crs = table_shapes(tables[0])
    if shapes is not None and (shapely.get_dimensions(shapes) == 2).any():
        return _from_polygon_tables(tables, window, column, density)
    if shapes is not None and (shapely.get_dimensions(shapes) == 1).any():
        raise InputError(f"{tables[0].name} holds lines. Buffer them into polygons, or give points along them.")
    report = Report()
    plane = window is not None and window.crs is None
    rows = read_rows(tables, ReadOptions(window=window, crs=NONE if plane else None, time=NONE, count=NONE), report)
    if rows.x is None or rows.y is None or not rows.located.any():
        raise InputError(f"{rows.name} has no usable positions. Give the population columns called x and y.")
    notices = list(report.notices)
    crs = rows.crs or settle_crs(None, window, rows.name, notices)
    table = replace(tables[0], name=rows.name, frame=rows.cells, lines=rows.lines)
    found = read_column(table, report.position_columns, column, notices)
    if found is not None:
        label, values = found
        # The points of a multipoint share its line, and its people.
        _, feature, points = np.unique(rows.source + 1j * rows.lines, return_inverse=True, return_counts=True)
        values = values / points[feature]
        found = label, values
        # A lattice may well have a node at 0,0, which the reader takes for a placeholder.
        usable = rows.located | ((rows.x == 0) & (rows.y == 0))
        for used in (usable, rows.located):
            if (raster := _lattice(rows.x[used], rows.y[used], values[used])) is not None:
                if used is usable:
                    report.skipped.pop("position is 0,0", None)
                notices += [f"In the population, {line}." for line in report.describe_skipped()]
                factor = density_factor(label, "", density, crs is not None, notices)
                return noted(from_raster(raster, factor, crs, window, rows.name), notices)
    notices += [f"In the population, {line}." for line in report.describe_skipped()]
    if density or (found is not None and density_factor(found[0], "", density, True, []) is not None):
        raise InputError(
            f"The points of {rows.name} are not on a grid, so they have no area for a density to fill. Give counts, "
            "or turn --population-density off if these are counts."
        )
    if found is None:
        notices.append(f"No column of {rows.name} is read as a population, so each row is one control.")
    people = np.ones(len(rows.x)) if found is None else np.nan_to_num(found[1])
    x, y, people = (array[rows.located] for array in (rows.x, rows.y, people))
    return noted(from_points(x, y, people, crs, window, rows.name, controls=found is None), notices)


def settle_crs(own: CRS | None, window: Window | None, name: str, notices: list[str]) -> CRS | None:
    """Choose the CRS in which to read a source, and note any that is assumed or ignored."""
    if window is None or (own is None) == (window.crs is None):
        return own
    if window.crs is None:
        notices.append(f"{name} has a CRS and the events have none, so both are taken to be in the same units.")
    else:
        notices.append(f"{name} names no CRS, so that of the events, {window.crs.name}, is assumed.")
    return window.crs


def noted(population: Population, notices: list[str]) -> Population:
    """Put notices before a population's own."""
    return replace(population, notices=(*notices, *population.notices))


def _from_polygon_tables(
    tables: list[SourceTable], window: Window | None, column: str | None, density: bool | None
) -> Population:
    name = tables[0].name
    notices = [notice for table in tables for notice in table.notices]
    if ragged := sum(len(table.ragged) for table in tables):
        notices.append(f"In the population, {ragged:,} skipped: wrong number of fields.")
    own = table_shapes(tables[0])[1]
    if any(table_shapes(table)[1] != own for table in tables[1:]):
        raise InputError("The population's files differ in their CRS. Convert them to one.")
    shapes = np.concatenate([read_polygons(_without_gaps(table), own)[0] for table in tables])
    # GeoJSON claims degrees whatever it holds.
    if is_lonlat(own) and np.abs(shapely.total_bounds(shapes)).max() > 540:
        own = None
    crs = settle_crs(own, window, name, notices)
    if is_lonlat(crs) and np.abs(shapely.total_bounds(shapes)[1::2]).max() > 90.001:
        raise InputError(f"The corners in {name} are not degrees. Save the population with its CRS.")
    frame = pd.concat([table.frame for table in tables], ignore_index=True)
    table = replace(tables[0], frame=frame, lines=np.concatenate([table.lines for table in tables]))
    if (found := read_column(table, (), column, notices)) is None:
        raise InputError(f"The polygons of {name} have no column of population. Name one with --population-column.")
    label, values = found
    drawn = shapely.area(shapes) > 0
    if not drawn.all():
        first = f"first on {table.counted_as} {table.lines[drawn.argmin()]}"
        notices.append(f"In the population, {(~drawn).sum():,} skipped: no readable polygon ({first}).")
    factor = density_factor(label, "", density, crs is not None, notices)
    return noted(from_polygons(shapes[drawn], values[drawn], factor, crs, window, name), notices)


def _without_gaps(table: SourceTable) -> SourceTable:
    shapes, _ = table_shapes(table)
    if shapes is None:
        raise InputError(f"{table.name} holds no polygons, as the population's other files do. Leave it out.")
    return replace(table, geometry=np.where(shapely.is_missing(shapes), shapely.Polygon(), shapes))


def _lattice(x: Array, y: Array, values: Array) -> "xarray.DataArray | None":
    """Rows at the nodes of a regular lattice, one to a node, as a raster."""
    import xarray

    axes = {}
    index = []
    for axis, positions in (("y", y), ("x", x)):
        distinct = np.unique(positions.round(9))
        if len(distinct) < 3:
            return None
        gaps = np.diff(distinct)
        steps = np.rint(gaps / gaps.min()).sum()
        nodes = (positions - distinct[0]) / (distinct[-1] - distinct[0]) * steps
        if steps * _FILLED > len(x) or np.abs(nodes - np.rint(nodes)).max() > _OFF_NODE:
            return None
        axes[axis] = np.linspace(distinct[0], distinct[-1], int(steps) + 1)
        index.append(np.rint(nodes).astype(np.int64))
    row, column = index
    shape = len(axes["y"]), len(axes["x"])
    if len(x) < max(9, _FILLED * shape[0] * shape[1]) or len(np.unique(row * shape[1] + column)) < len(x):
        return None
    cells = np.full(shape, np.nan)
    cells[row, column] = values
    return xarray.DataArray(cells, list(axes.items()))
