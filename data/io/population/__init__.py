"""Reading a population at risk from rasters, polygons, points or controls."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratefield.data._utils.errors import InputError
from ratefield.data.core.events import Events
from ratefield.data.core.population import Population
from ratefield.data.core.window import Window
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.rasters import is_raster, open_raster
from ratefield.data.io.rasters.placement import georeferenced
from ratefield.data.io.sources import as_path, load_tables, read_file

from .cutting import cut
from .points import from_points
from .sources import from_dataset, from_tables, noted, settle_crs


def read_population(
    source: Any, window: Window | None, *, column: str | None = None, density: bool | None = None
) -> Population:
    """Read a population at risk, such as people, traffic or survey effort, and cut it to a window.

    Totals are kept. A polygon or cell that straddles the window's edge gives the share of its area that is inside.
    People at points are spread over the ground that is nearest to each. Points with no column of population are
    controls. A source with no CRS is assumed to share the window's. A raster with an axis `time` is a population that
    changes: each slice holds until the next.

    Parameters
    ----------
    source : path, xarray.DataArray, DataFrame, GeoDataFrame, Events or Population
        A raster or gridded table, polygons or points with a column, or controls. `Events` are controls.
    window : Window or None
        The events' window, whose period is ignored. None means the source's own extent, in its own CRS.
    column : str, optional
        The column or band of the population, or "none" if each row is a control. By default it is the one that is
        plainly named, or the only one of numbers.
    density : bool, optional
        Whether the values are per km², or per squared unit on a plain plane, rather than counts. By default this is
        judged from their unit and name.

    Returns
    -------
    Population
        Its `notices` tell of each guess, and of poor overlap.

    Raises
    ------
    InputError
        If the source cannot be read, no column stands out, a value is negative or infinite, or nobody is in the window.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray
    >>> from ratefield.data import Window, read_population
    >>> axis = np.arange(10) + 0.5
    >>> people = xarray.DataArray(np.full((10, 10), 20.0), [("y", axis), ("x", axis)], name="people")
    >>> round(read_population(people, Window.box(0, 0, 2.5, 10)).total)
    500
    """
    import xarray

    window = _area(window, density)
    if isinstance(source, Population):
        return source if window is None else cut(source, window)
    if isinstance(source, Events):
        return _from_controls(source, window)
    if isinstance(source, xarray.DataArray):
        source = source.to_dataset(name=source.name or "population")
    if isinstance(source, xarray.Dataset):
        return from_dataset(georeferenced(source), "The raster", window, column, density)
    if isinstance(source, str | PathLike) and is_raster(path := as_path(source)):
        return read_population_files([(path.name, path)], window, ReadOptions(), column, density)
    if not isinstance(source, str | PathLike | list | tuple | pd.DataFrame | pd.Series):
        raise InputError(f"A population is a file, a DataArray, a table or Events, but got {type(source).__name__}.")
    return from_tables(load_tables(source, ReadOptions()), window, column, density)


def read_population_files(
    files: list[tuple[str, Path]],
    window: Window | None,
    settings: ReadOptions,
    column: str | None = None,
    density: bool | None = None,
    beside: Mapping[str, Path] | None = None,
) -> Population:
    """Read a raster, or tables that make one layer, as `read_population` does.

    Parameters
    ----------
    files : list of (str, Path)
        Each file's name as the user knows it, and its path.
    window : Window or None
        The events' window, or None for the file's own extent.
    settings : ReadOptions
        The options with which a table or vector file is opened.
    column : str, optional
        The column or band of the population.
    density : bool, optional
        Whether the values are densities.
    beside : mapping of str to Path, optional
        The files that were uploaded with it, by name. A TIFF that was not uploaded has its sidecars in its folder.

    Returns
    -------
    Population

    Raises
    ------
    InputError
        As `read_population` does.
    """
    window = _area(window, density)
    if not any(is_raster(path) for _, path in files):
        tables = [table for name, path in files for table in read_file(path, name, settings)]
        return from_tables(tables, window, column, density)
    if len(files) > 1:
        raise InputError("A population in a raster must be one file. Merge the tiles, or give the raster alone.")
    name, path = files[0]
    with open_raster(path, name, (beside or {}) if settings.uploaded else beside) as raster:
        return from_dataset(raster, name, window, column, density)


def _area(window: Window | None, density: bool | None) -> Window | None:
    """Check the arguments, and drop the window's period."""
    if density is not None and not isinstance(density, bool | np.bool_):
        raise InputError(f"density must be True, False or None, but got {density!r}.")
    if window is None:
        return None
    if not isinstance(window, Window):
        raise InputError(f"window must be a Window, such as events.window, but got {type(window).__name__}.")
    if not window.has_space:
        raise InputError("A population needs events with positions. Leave --population out.")
    return window.during(None, None) if window.has_time else window


def _from_controls(controls: Events, window: Window | None) -> Population:
    if controls.x is None or controls.y is None:
        raise InputError("The controls have no positions. Give a population that has.")
    notices: list[str] = []
    crs = settle_crs(controls.crs, window, "The layer of controls", notices)
    window = window or controls.window.during(None, None)
    people = controls.count.astype(np.float64)
    return noted(
        from_points(controls.x, controls.y, people, crs, window, "The layer of controls", controls=True), notices
    )
