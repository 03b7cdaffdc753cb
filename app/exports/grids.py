"""A rate's grid as CF NetCDF or GeoTIFF."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ratefield.app.render.scene import Scene
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.optional import require
from ratefield.data.datasets.boundaries import Box
from ratefield.data.geometry.crs import LONLAT
from ratefield.models import Model
from ratefield.models.core.internals import rate_of

from .viewpoint import Projection, Viewpoint

if TYPE_CHECKING:
    import xarray


_RISK_NAMES = {
    "relative_risk": "risk over that of the whole population, in the whole period",
    "relative_risk_low": "low end of the 90% interval of the relative risk",
    "relative_risk_high": "high end of the 90% interval of the relative risk",
    "events_per_100000": "events per 100,000 of the population, in the whole period",
}


def risk_layers(model: Model[Any], grid: "xarray.DataArray") -> dict[str, Array]:
    """Find the risk at the middle of each cell of a grid.

    Parameters
    ----------
    model : Model
        A fitted model.
    grid : xarray.DataArray
        From its `to_xarray`.

    Returns
    -------
    dict[str, ndarray]
        Arrays of shape (y, x) by name, which are NaN where nobody is at risk. It is empty with no population.
    """
    if (rate := rate_of(model).risk) is None:
        return {}
    window = model.window
    x, y = np.meshgrid(grid.x, grid.y)
    known = window.contains(x.ravel(), y.ravel()) & rate.is_inhabited(*window.to_chart(x.ravel(), y.ravel()))
    layers = [model.relative_risk(x, y), *model.relative_risk_interval(x, y)]
    if rate.population.kind != "controls":
        layers.append(layers[0] * 1e5 * model.expected_count() / rate.population.total)
    masked = (np.where(known.reshape(x.shape), layer, np.nan).astype(np.float32) for layer in layers)
    return dict(zip(_RISK_NAMES, masked, strict=False))


def write_netcdf(grid: "xarray.DataArray", window: Window, path: Path, risk: dict[str, Array], about: str) -> None:
    """Write a grid as NetCDF that follows CF 1.8, which has no 64-bit integers.

    Parameters
    ----------
    grid : xarray.DataArray
        As `Model.to_xarray` gives it.
    window : Window
        The model's window.
    path : Path
        The file to write.
    risk : dict[str, ndarray]
        From `risk_layers`, to write beside the rate.
    about : str
        What the events are, for the file's comment.
    """
    require("h5netcdf", "rasters", "Writing NetCDF")
    dataset = grid.to_dataset().copy()
    if window.has_time:
        dataset = _with_time_bounds(dataset, window)
    rate = dataset[grid.name]
    units = ["km-2"] * (window.crs is not None) + ["day-1"] * window.is_dated
    methods = ["area: mean"] * window.has_space + ["time: mean"] * window.has_time
    rate.attrs.update(description=window.rate_unit, units=" ".join(units) or "1", cell_methods=" ".join(methods))
    rate.encoding.update(zlib=True, complevel=2)
    if window.crs is not None:
        rate.encoding["grid_mapping"] = rate.attrs.pop("grid_mapping")
        dataset.cell_area.attrs["standard_name"] = "cell_area"
        rate.attrs["cell_measures"] = "area: cell_area"
    elif window.has_space:
        for axis in ("x", "y"):
            dataset[axis].attrs.update(long_name=f"{axis} in the input's unit", units="1")
    for name in set(dataset.variables) - {grid.name}:
        dataset[name].encoding["_FillValue"] = None
    for name, values in risk.items():
        dataset[name] = ("y", "x"), values, {"long_name": _RISK_NAMES[name], "units": "1"}
        dataset[name].encoding.update(rate.encoding)
    dataset.attrs = {"Conventions": "CF-1.8", "title": "Mean event rate", "source": grid.attrs["source"]}
    dataset.attrs["comment"] = about
    dataset.to_netcdf(path, engine="h5netcdf")


def write_geotiff(grid: "xarray.DataArray", window: Window, path: Path, risk: dict[str, Array], about: str) -> None:
    """Write a grid as GeoTIFF, north up, with a band for each frame.

    Parameters
    ----------
    grid : xarray.DataArray
        As `Model.to_xarray` gives it.
    window : Window
        The model's window, which must have an area.
    path : Path
        The file to write.
    risk : dict[str, ndarray]
        From `risk_layers`. If there are any, they are the bands.
    about : str
        What the events are, for the file's description.
    """
    import xarray

    labels = tuple(str(t)[:19] for t in grid.time.to_numpy()) if window.has_time else ("rate",)
    unit = "1" if risk else window.rate_unit
    if risk:
        labels = tuple(risk)
        grid = xarray.DataArray(np.stack(list(risk.values())), {"y": grid.y, "x": grid.x}, ("band", "y", "x"))
    _write_bands(grid, labels, unit, window.crs, (window.geometry or window.outline).bounds, path, about)


def write_pictured(scene: Scene, view: str, width: int, path: Path, about: str) -> None:
    """Write the numbers behind the map on show as a GeoTIFF of one band, in longitude and latitude if it has them.

    Parameters
    ----------
    scene : Scene
        Only its first raster is written, with its blur and in the unit of its colour bar.
    view : str
        The camera and time, as the page's address writes them.
    width : int
        The cells across the view.
    path : Path
        The file to write.
    about : str
        What the events are, for the file's description.
    """
    import xarray

    viewpoint = Viewpoint.parse(view, scene)
    projection = Projection(scene, viewpoint, width)
    grid, _ = projection.grid(projection.within(scene.window))
    picture = scene.pictures(grid, magnified=1)[0]
    scale = picture.in_frames
    values = picture.canvas.values(scene.spans(viewpoint.frame)) * scale.factor
    raster = scene.rasters[0]
    label = ", ".join(filter(None, (raster.title, "" if raster.is_still else scene.label(viewpoint.frame))))
    band = xarray.DataArray(values.astype(np.float32), {"y": grid.y, "x": grid.x}, ("y", "x"))
    _write_bands(band, (label or "rate",), scale.unit, scene.window.crs and LONLAT, grid.bounds, path, about)


def _write_bands(
    grid: "xarray.DataArray", labels: tuple[str, ...], unit: str, crs: Any, bounds: Box, path: Path, about: str
) -> None:
    require("rioxarray", "rasters", "Writing GeoTIFF")
    grid = grid.sortby("y", ascending=False).reset_coords(drop=True)
    grid.attrs = {"units": unit, "long_name": labels if len(labels) > 1 else labels[0]}
    grid = (grid.rio.write_crs(crs) if crs else grid).rio.write_nodata(float("nan"))
    rasterio = require("rasterio", "rasters", "Writing GeoTIFF")
    # From the bounds, since the middles of one row or column do not tell its size.
    grid = grid.rio.write_transform(rasterio.transform.from_bounds(*bounds, grid.sizes["x"], grid.sizes["y"]))
    grid.rio.to_raster(path, compress="deflate", interleave="band", recalc_transform=False)
    with rasterio.open(path, "r+") as raster:
        raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=about)
        raster.units = [unit] * raster.count


def _with_time_bounds(dataset: "xarray.Dataset", window: Window) -> "xarray.Dataset":
    bounds = np.column_stack([dataset.time.to_numpy(), dataset.time_end.to_numpy()])
    attributes = dataset.time.attrs | {"bounds": "time_bounds", "units": "1"}
    if window.is_dated:
        bounds, units = _since_first_day(bounds)
        attributes |= {"standard_name": "time", "axis": "T", "units": units, "calendar": "proleptic_gregorian"}
    dataset = dataset.drop_vars("time_end").assign_coords(time=("time", bounds[:, 0], attributes))
    dataset.duration.attrs["units"] = "day" if window.is_dated else "1"
    dataset["time_bounds"] = ("time", "bounds"), bounds
    # As a coordinate, so that `xarray.open_dataarray` still finds the rate as the file's only variable.
    return dataset.set_coords("time_bounds")


def _since_first_day(dates: Array) -> tuple[Array, str]:
    """In the longest unit of which they are whole numbers, so that doubles hold them exactly."""
    origin = dates.min().astype("datetime64[D]")
    units = {"days": "D", "hours": "h", "seconds": "s", "milliseconds": "ms"}
    counts = {unit: (dates - origin) / np.ones((), f"timedelta64[{code}]") for unit, code in units.items()}
    unit = next((unit for unit, count in counts.items() if not (count % 1).any()), "milliseconds")
    return counts[unit], f"{unit} since {origin} 00:00:00"
