"""NetCDF files, classic and HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ratefield.data._utils.errors import InputError
from ratefield.data._utils.optional import require

if TYPE_CHECKING:
    import xarray


@contextmanager
def open_netcdf(path: Path, name: str) -> Iterator["xarray.Dataset"]:
    """Open a NetCDF file, with its values unpacked and its times still as they were written.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        Its name, for messages.

    Yields
    ------
    xarray.Dataset
        Variables that hold bare integers have the attribute `whole_numbers`.
    """
    import xarray

    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"CDF\x05":
        raise InputError(f"{name} is in the CDF-5 format, which cannot be read. Convert it with `nccopy -k nc4`.")
    engine = "scipy" if signature.startswith(b"CDF") else "h5netcdf"
    if engine == "h5netcdf":
        _check_hdf(path, name)
    with xarray.open_dataset(
        path, engine=engine, decode_coords="all", decode_times=False, decode_timedelta=False
    ) as dataset:
        for variable in dataset.data_vars.values():
            packed = {"scale_factor", "add_offset"} & set(variable.encoding)
            if np.dtype(variable.encoding.get("dtype", float)).kind in "iu" and not packed:
                variable.attrs["whole_numbers"] = 1
        yield dataset


def _check_hdf(path: Path, name: str) -> None:
    """HDF5 can store a variable in another file."""
    require("h5netcdf", "rasters", "Reading NetCDF 4")
    h5py = require("h5py", "rasters", "Reading NetCDF 4")
    with h5py.File(path) as file:

        def points_away(key: str, link: Any) -> bool | None:
            if not isinstance(link, h5py.HardLink):
                return True
            return (isinstance(item := file[key], h5py.Dataset) and bool(item.external or item.is_virtual)) or None

        if file.visititems_links(points_away):
            raise InputError(f"{name} points to other files, which are never followed. Save the data itself.")
