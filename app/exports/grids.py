"""A rate's grid as CF NetCDF or GeoTIFF."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.optional import require

if TYPE_CHECKING:
    import xarray


def write_netcdf(grid: "xarray.DataArray", window: Window, path: Path) -> None:
    """Write a grid as NetCDF that follows CF 1.8, which has no 64-bit integers.

    Parameters
    ----------
    grid : xarray.DataArray
        As `Model.to_xarray` gives it.
    window : Window
        The model's window.
    path : Path
        The file to write.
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
    dataset.attrs = {"Conventions": "CF-1.8", "title": "Mean event rate", "source": grid.attrs["source"]}
    dataset.to_netcdf(path, engine="h5netcdf")


def write_geotiff(grid: "xarray.DataArray", window: Window, path: Path) -> None:
    """Write a grid as GeoTIFF, north up, with a band for each frame.

    Parameters
    ----------
    grid : xarray.DataArray
        As `Model.to_xarray` gives it.
    window : Window
        The model's window, which must have an area.
    path : Path
        The file to write.
    """
    require("rioxarray", "rasters", "Writing GeoTIFF")
    grid = grid.sortby("y", ascending=False).reset_coords(drop=True)
    labels = tuple(str(t)[:19] for t in grid.time.to_numpy()) if window.has_time else ("rate",)
    grid.attrs = {"units": window.rate_unit, "long_name": labels if len(labels) > 1 else labels[0]}
    grid = (grid.rio.write_crs(window.crs) if window.crs else grid).rio.write_nodata(float("nan"))
    grid.rio.to_raster(path, compress="deflate", interleave="band")
    with require("rasterio", "rasters", "Writing GeoTIFF").open(path, "r+") as raster:
        raster.units = [window.rate_unit] * raster.count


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
