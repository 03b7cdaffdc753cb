"""Covariate layers: rasters, gridded tables, polygons with attributes, and distances to lines or points."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import LONLAT, reproject, uses_degrees

from .infer.position_columns import read_shapes
from .options import NONE, ReadOptions
from .rasters import is_raster, open_raster
from .rasters.sidecars import without_sidecars
from .regions import table_shapes
from .report import Report
from .resampling import CELLS, align, assemble, centres, target_grid
from .rows import read_rows
from .sources import as_path, list_files, read_file
from .table import SourceTable

if TYPE_CHECKING:
    import xarray


def read_covariates(sources: Any, window: Window) -> "xarray.Dataset":
    """Read covariates onto one grid over a window, for `create(covariates=)`.

    GeoTIFF, NetCDF and gridded tables give their values, and polygons give their attributes. Lines and points give the
    distance to them, in km if the window has a CRS. A source with no CRS is assumed to share the window's.

    Parameters
    ----------
    sources : path, xarray.DataArray, xarray.Dataset or list of them
        The covariates. A path may be a file, a folder or a glob.
    window : Window
        The events' window, which must have an area.

    Returns
    -------
    xarray.Dataset
        A variable for each covariate, over (y, x) or (time, y, x) in the window's coordinates. The grid reaches a
        little past the window. `attrs["notices"]` tells of missing cells and poor overlap.

    Raises
    ------
    InputError
        If a source cannot be read, is too large or misses the window, or two covariates have the same name.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray
    >>> from ratefield.data import Window, read_covariates
    >>> axis = np.arange(11.0)
    >>> height = xarray.DataArray(np.add.outer(axis, axis), [("y", axis), ("x", axis)], name="height")
    >>> covariates = read_covariates(height, Window.box(0, 0, 10, 10))
    >>> dict(covariates.height.sizes)
    {'y': 360, 'x': 360}
    >>> float(covariates.height.sel(x=2, y=3, method="nearest"))
    5.0
    """
    import xarray

    if not isinstance(window, Window):
        raise InputError(f"window must be a Window, such as events.window, but got {type(window).__name__}.")
    if not window.has_space:
        raise InputError("Covariates need events with positions.")
    given = list(sources) if isinstance(sources, list | tuple) else [sources]
    found = [[source] if isinstance(source, xarray.Dataset | xarray.DataArray) else _files(source) for source in given]
    items = [item for group in found for item in group]
    main = {path for _, path in without_sidecars((str(item), item) for item in items if isinstance(item, Path))}
    layers = []
    for item in items:
        if not isinstance(item, Path):
            layers.append(align(item, window))
        elif item in main:
            layers.append(read_covariate(item, item.name, window, ReadOptions()))
    return merge(layers)


def merge(layers: "list[xarray.Dataset]") -> "xarray.Dataset":
    """Combine layers of covariates. Those that change in time hold each value until their next.

    Parameters
    ----------
    layers : list[xarray.Dataset]
        Layers on the `target_grid` of the same window.

    Returns
    -------
    xarray.Dataset
        All their variables and notices, at every time that any of them has.

    Raises
    ------
    InputError
        If two covariates have the same name.
    """
    import xarray

    every = [name for layer in layers for name in layer.data_vars]
    if repeated := sorted({str(name) for name in every if every.count(name) > 1}):
        raise InputError(f"Two covariates are called {repeated[0]!r}. Rename one.")
    if moments := [layer.time.to_numpy() for layer in layers if "time" in layer.dims]:
        shared = np.unique(np.concatenate(moments))
        layers = [
            layer.isel(time=(np.searchsorted(layer.time, shared, "right") - 1).clip(0)).assign_coords(time=shared)
            if "time" in layer.dims
            else layer
            for layer in layers
        ]
    merged = xarray.merge(layers, combine_attrs="override", join="exact", compat="override")
    return merged.assign_attrs(notices=[notice for layer in layers for notice in layer.attrs["notices"]])


def read_covariate(
    path: Path, name: str, window: Window, settings: ReadOptions, beside: Mapping[str, Path] | None = None
) -> "xarray.Dataset":
    """Read one file of covariates, as `read_covariates` does.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages and for covariates that have no name of their own.
    window : Window
        The events' window, which must have an area.
    settings : ReadOptions
        The options with which a table or vector file is opened.
    beside : mapping of str to Path, optional
        The files that were uploaded with it, by name. A TIFF that was not uploaded has its sidecars in its folder.

    Returns
    -------
    xarray.Dataset
        The file's covariates on the window's `target_grid`.

    Raises
    ------
    InputError
        If the file cannot be read, is too large or misses the window.
    """
    if is_raster(path):
        with open_raster(path, name, (beside or {}) if settings.uploaded else beside) as raster:
            return _from_raster(raster, name, window)
    table, *others = read_file(path, name, settings)
    if others:
        raise InputError(f"{name} holds {len(others) + 1} files of data. Unpack it, and give each as a covariate.")
    shapes, crs = table_shapes(table)
    if shapes is None:
        return _from_table(table, window)
    attributes = table.frame[[column for column in table.frame if read_shapes(table.frame[column]) is None]]
    layers = _from_shapes(shapes, attributes, crs, name, window)
    if lost := len(table.ragged) + int(shapely.is_missing(shapes).sum()):
        layers.attrs["notices"].append(f"In {name}, {lost:,} skipped: no readable shape.")
    return layers


def _files(source: Any) -> list[Any]:
    """As for events, but a folder also gives its rasters."""
    if not (isinstance(source, str | Path) and as_path(source).is_dir()):
        return list_files(source, ReadOptions())
    inside = sorted(as_path(source).rglob("[!.]*"))
    rasters = [path for path in inside if path.suffix.lower() in (".tif", ".tiff", ".nc") and is_raster(path)]
    try:
        return list(dict.fromkeys(rasters + list_files(source, ReadOptions())))
    except InputError:
        if not rasters:
            raise
        return rasters


def _from_raster(raster: "xarray.Dataset", name: str, window: Window) -> "xarray.Dataset":
    if window.crs and "unplaced" in raster.attrs:
        raise InputError(f"{name} does not say where it lies. Give its .tfw or .aux.xml file with it.")
    return _noting_crs(align(raster, window), raster.attrs["crs"], name, window)


def _noting_crs(layers: "xarray.Dataset", crs: CRS | None, name: str, window: Window) -> "xarray.Dataset":
    if window.crs and crs is None:
        layers.attrs["notices"].append(f"{name} names no CRS, so that of the events, {window.crs.name}, is assumed.")
    return layers


def _from_table(table: SourceTable, window: Window) -> "xarray.Dataset":
    """Rows on a lattice are a raster. Any others are places to measure the distance to."""
    report = Report()
    rows = read_rows([table], ReadOptions(window=window, crs=NONE if window.crs is None else None, count=NONE), report)
    if rows.x is None or rows.y is None or not rows.located.any():
        raise InputError(f"{table.name} has no positions, so it cannot be a covariate.")
    # A lattice may well have a node at 0,0, which the reader takes for a placeholder.
    known = np.isfinite(rows.x + rows.y)
    x = rows.x[known].round(7)
    y = rows.y[known].round(7)
    if not rows.marks.shape[1] or len(np.unique(x)) * len(np.unique(y)) > 4 * len(np.unique(x + 1j * y)) or len(x) < 9:
        points = shapely.points(rows.x[rows.located], rows.y[rows.located])
        for reason in ("no time", "unreadable time"):
            report.skipped.pop(reason, None)
        return _noting_skipped(_from_shapes(points, rows.marks, rows.crs, table.name, window), report, table.name)
    for reason in ("position is 0,0", "position is a placeholder", "position out of range"):
        report.skipped.pop(reason, None)
    if rows.t is not None:
        timed = np.isfinite(rows.t)
        x, y, known = x[timed[known]], y[timed[known]], known & timed
    index = {"y": y, "x": x} if rows.t is None else {"time": rows.t[known], "y": y, "x": x}
    frame = rows.marks[known].set_axis(pd.MultiIndex.from_arrays(list(index.values()), names=list(index)))
    if frame.index.has_duplicates:
        raise InputError(f"{table.name} has several rows for one place and time. Keep one of each.")
    frame = frame.astype({name: object for name in frame if frame[name].dtype.kind not in "biuf"})
    empty = _empty_columns(frame)
    if len(empty) == frame.shape[1]:
        raise InputError(f"{table.name} has a grid of positions, but its column {empty[0]!r} is empty. Fill it in.")
    layers = align(frame.drop(columns=empty).to_xarray().assign_attrs(crs=rows.crs), window)
    layers.attrs["notices"] += _left_out(empty, table.name)
    return _noting_skipped(_noting_crs(layers, rows.crs, table.name, window), report, table.name)


def _noting_skipped(layers: "xarray.Dataset", report: Report, name: str) -> "xarray.Dataset":
    layers.attrs["notices"] += [f"In {name}, {line}." for line in report.describe_skipped()]
    return layers


def _empty_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if frame[name].replace("", None).isna().all()]


def _left_out(columns: list[str], name: str) -> list[str]:
    return [f"{column!r} in {name} is empty, so it is left out." for column in columns]


def _from_shapes(
    shapes: Array, attributes: pd.DataFrame, own: CRS | None, name: str, window: Window
) -> "xarray.Dataset":
    crs = own or window.crs
    corners = shapely.get_coordinates(shapes)
    if not len(corners):
        raise InputError(f"{name} holds no shapes, so it cannot be a covariate.")
    if not np.isfinite(corners).all():
        raise InputError(f"{name} has corners that are not finite numbers. Mend them, or export it again.")
    if window.crs and uses_degrees(crs) and np.abs(corners[:, 1]).max() > 90.001:
        raise InputError(
            f"The positions in {name} are not degrees. Save it with its CRS, as a GeoPackage or shapefile."
        )
    if np.nansum(shapely.area(shapes)) > 0:
        layers = _from_polygons(shapes, attributes, crs, name, window)
    else:
        layers = _distances(shapes, crs, Path(name).stem, window)
    return _noting_crs(layers, own, name, window)


def _from_polygons(
    shapes: Array, attributes: pd.DataFrame, crs: CRS | None, name: str, window: Window
) -> "xarray.Dataset":
    x, y = centres(window, crs)
    polygon, cell = shapely.STRtree(shapely.points(x.ravel(), y.ravel())).query(shapes, "intersects")
    owner = np.full(x.size, -1)
    owner[cell] = polygon
    stem = Path(name).stem
    empty = _empty_columns(attributes)
    # The grid's own axes have these names.
    attributes = attributes.drop(columns=empty).rename(
        columns={axis: f"{axis} in {stem}" for axis in ("x", "y", "time")}
    )
    variables = {f"in {stem}": (owner >= 0).astype(float)} if not attributes.shape[1] else {}
    for label, column in attributes.items():
        numeric = column.dtype.kind in "biuf"
        values = column.to_numpy(float, na_value=np.nan) if numeric else column.astype("str").fillna("").to_numpy(str)
        variables[str(label)] = np.append(values, np.nan if numeric else "")[owner]
    layers = assemble({label: values.reshape(x.shape) for label, values in variables.items()}, window)
    layers.attrs["notices"] += _left_out(empty, name)
    return layers


def _distances(shapes: Array, crs: CRS | None, stem: str, window: Window) -> "xarray.Dataset":
    x, y = centres(window, crs)
    finite = np.isfinite(x + y)
    spacing = max(np.ptp(x[finite]), np.ptp(y[finite])) / CELLS / 3
    corners = shapely.get_coordinates(shapely.segmentize(shapes, max(spacing, np.nansum(shapely.length(shapes)) / 2e6)))
    surface = window.surface
    chart_crs = window.crs and LONLAT
    targets = surface.embed(*reproject(corners[:, 0], corners[:, 1], crs, chart_crs))
    cells = surface.embed(*window.to_chart(*np.meshgrid(*target_grid(window))))
    distance = cKDTree(targets).query(cells, workers=-1)[0]
    distance = distance if window.crs is None else 2 * np.arcsin(np.minimum(distance / 2, 1)) * surface.unit_length
    return assemble({f"{'km' if window.crs else 'distance'} to {stem}": distance}, window)
