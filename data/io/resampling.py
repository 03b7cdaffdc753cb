"""The grid that covariates share over a window, and the resampling of rasters onto it."""

from typing import TYPE_CHECKING

import numpy as np
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core import times
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import is_lonlat, reproject, uses_degrees
from ratefield.data.geometry.surface import wrap_longitude

from .rasters.classes import commonest, declares_classes, resembles_classes
from .rasters.placement import georeferenced

if TYPE_CHECKING:
    import xarray

# The cells along the grid's longer side. It is a judgement that trades detail against the memory of each layer and
# time.
CELLS = 360
# The most times that covariates may have, which is ten years of months. It is a judgement that bounds the memory.
_MOST_SLICES = 120
# The most values loaded from one source, which are 3.2 GB as doubles. It is a judgement of what memory will hold.
_MOST_SOURCE_VALUES = 400_000_000
# The grid reaches past the window by this share of each side, so that a fit can speak of held-out ground at its edge.
# It is a judgement: a wider margin leaves fewer cells for the window itself.
_MARGIN = 0.15


def target_grid(window: Window) -> tuple[Array, Array]:
    """Lay out the grid that covariates are put on: nearly square cells over the window's bounds and a margin.

    Parameters
    ----------
    window : Window
        A window with an area.

    Returns
    -------
    x, y : ndarray
        The increasing centres of the columns and of the rows, in the window's own coordinates.
    """
    assert window.geometry is not None
    west, south, east, north = window.geometry.bounds
    across = _MARGIN * (east - west)
    up = _MARGIN * (north - south)
    if is_lonlat(window.crs):
        across = min(across, (360 - east + west) / 2)
        south = max(south - up, -90)
        north = min(north + up, 90)
        up = 0
    sides = np.array([east - west + 2 * across, north - south + 2 * up])
    columns, rows = np.maximum(np.rint(CELLS * sides / sides.max()), 2).astype(int)
    x = west - across + (np.arange(columns) + 0.5) * sides[0] / columns
    y = south - up + (np.arange(rows) + 0.5) * sides[1] / rows
    return x, y


def align(source: "xarray.Dataset | xarray.DataArray", window: Window) -> "xarray.Dataset":
    """Resample gridded covariates. Each cell takes the nearest value, after a finer source has been averaged down.

    Parameters
    ----------
    source : xarray.Dataset or xarray.DataArray
        Variables over x and y, or longitude and latitude, and perhaps time. Text and classes are categories, of
        which a cell takes the commonest.
    window : Window
        The events' window, which must have an area.

    Returns
    -------
    xarray.Dataset
        The covariates on the window's `target_grid`. A missing number is NaN, and a missing category is "".

    Raises
    ------
    InputError
        If the source has no such variables, is too large, or misses the window's area or period.
    """
    dataset = georeferenced(source, window.crs)
    crs = dataset.attrs["crs"]
    dataset = _in_period(dataset.sortby(["y", "x"]), window)
    notices = _uncovered_time(dataset, window)
    x, y = centres(window, crs, west=float(dataset.x.min() + dataset.x.max()) / 2 - 180)
    inside = np.ones(x.shape, dtype=bool)
    index = {}
    for axis, wanted in (("x", x), ("y", y)):
        own = dataset[axis].to_numpy().astype(float)
        step = np.median(np.diff(own))
        inside &= (wanted >= own[0] - step) & (wanted <= own[-1] + step)
        index[axis] = np.searchsorted((own[1:] + own[:-1]) / 2, np.nan_to_num(wanted))
    variables = {}
    if inside.any():
        crop = {axis: slice(at[inside].min(), at[inside].max() + 1) for axis, at in index.items()}
        dataset = dataset.isel(crop)
        if sum(v.size for v in dataset.data_vars.values()) > _MOST_SOURCE_VALUES:
            raise InputError(
                f"The covariates hold over {_MOST_SOURCE_VALUES:,} values in the window. Coarsen them first."
            )
        index = {axis: (at - crop[axis].start).clip(0, dataset.sizes[axis] - 1) for axis, at in index.items()}
    finer = max(int(np.sqrt(dataset.sizes["x"] * dataset.sizes["y"] / max(inside.sum(), 1))), 1) if inside.any() else 1
    for name, variable in dataset.data_vars.items():
        if not inside.any():
            variables[str(name)] = np.full(x.shape, np.nan)
            continue
        variable = variable.transpose(..., "y", "x").compute()
        cells = ..., index["y"] // finer, index["x"] // finer
        declared = declares_classes(variable)
        if declared or resembles_classes(variable):
            winners, labels = commonest(variable.to_numpy(), finer)
            variables[str(name)] = labels[np.where(inside, winners[cells], -1)]
            if not declared:
                notices.append(
                    f"{name!r} holds a few whole numbers with no unit, so they are read as classes. If they are "
                    "amounts, save them as floating point."
                )
        else:
            if finer > 1:
                variable = variable.coarsen(x=finer, y=finer, boundary="pad").mean()
            variables[str(name)] = np.where(inside, variable.to_numpy()[cells], np.nan)
    layers = assemble(variables, window, dataset.time.to_numpy() if "time" in dataset.dims else None)
    layers.attrs["notices"] += notices
    return layers


def assemble(variables: dict[str, Array], window: Window, moments: Array | None = None) -> "xarray.Dataset":
    """Label arrays that lie on a window's `target_grid`, and note how much of the window each misses.

    Parameters
    ----------
    variables : dict[str, ndarray]
        Each covariate's values, over (y, x) or (time, y, x).
    window : Window
        The events' window.
    moments : ndarray, optional
        The time from which each slice holds.

    Returns
    -------
    xarray.Dataset

    Raises
    ------
    InputError
        If a covariate misses the whole window.
    """
    import xarray

    x, y = target_grid(window)
    watched = window.contains(*np.meshgrid(x, y))
    notices = []
    for name, values in variables.items():
        missing = float((np.isnan(values) if values.dtype.kind == "f" else values == "")[..., watched].mean())
        if missing > 0.999:
            raise InputError(f"The covariate {name!r} does not overlap the window. Check its CRS and extent.")
        if missing > 0.001:
            poor = " That is poor overlap: check its CRS and extent." if missing > 0.3 else ""
            notices.append(f"{name!r} is missing in {missing:.1%} of the window, where its mean is used.{poor}")
    data = {name: (("time", "y", "x")[-values.ndim :], values) for name, values in variables.items()}
    coordinates = {"x": x, "y": y} | ({} if moments is None else {"time": moments})
    return xarray.Dataset(
        data, coordinates, {"notices": notices} | ({"crs": window.crs.to_wkt()} if window.crs else {})
    )


def centres(window: Window, crs: CRS | None, west: float = -180) -> tuple[Array, Array]:
    """Find the centres of a window's `target_grid` in the coordinates of a source.

    Parameters
    ----------
    window : Window
        The events' window.
    crs : CRS or None
        The source's CRS.
    west : float, default -180
        Where the source's longitudes begin.

    Returns
    -------
    x, y : ndarray of shape (rows, columns)
    """
    x, y = reproject(*np.meshgrid(*target_grid(window)), window.crs, crs)
    return (wrap_longitude(x, west) if uses_degrees(crs) and window.crs else x), y


def _in_period(dataset: "xarray.Dataset", window: Window) -> "xarray.Dataset":
    """Each slice holds from its time until the next one's."""
    if "time" not in dataset.dims:
        return dataset
    if not window.has_time:
        raise InputError(
            "The covariates change in time, but the events have no times. Choose one slice, or their mean."
        )
    dataset = dataset.sortby("time")
    numbers = window.to_numbers(dataset.time.to_numpy())
    if numbers[0] > window.spans[-1, 1]:
        raise InputError("The covariates begin after the events' period ends. Check their times.")
    dataset = dataset.isel(time=slice(max(np.searchsorted(numbers, window.spans[0, 0], "right") - 1, 0), None))
    if dataset.sizes["time"] > _MOST_SLICES:
        raise InputError(
            f"The covariates have {dataset.sizes['time']:,} times; the limit is {_MOST_SLICES}. Average them "
            "to longer steps."
        )
    return dataset


def _uncovered_time(dataset: "xarray.Dataset", window: Window) -> list[str]:
    if "until" not in dataset.coords:
        return []
    starts = window.to_numbers(dataset.time.to_numpy())
    ends = np.minimum(window.to_numbers(dataset.until.to_numpy()), np.append(starts[1:], np.inf))
    missing = 1 - times.span_length(times.overlap(np.column_stack([starts, ends]), window.spans)) / window.duration
    # Some writers end a month on its last day, and so leave out one day in 28 at most.
    if missing < 0.04:
        return []
    name = next(iter(dataset.data_vars))
    return [f"The time bounds of {name!r} leave out {missing:.0%} of the period, where a neighbouring slice is used."]
