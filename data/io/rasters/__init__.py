"""Raster files, opened in their own grid and CRS. Nothing here resamples."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ratefield.data._utils.errors import InputError

from .geotiff import open_geotiff
from .netcdf import open_netcdf
from .placement import georeferenced

if TYPE_CHECKING:
    import xarray

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_raster(path: Path) -> bool:
    """Say whether a file's content is TIFF or NetCDF.

    Parameters
    ----------
    path : Path
        The file.

    Returns
    -------
    bool
    """
    try:
        return path.is_file() and _signature(path) in _TIFF + _NETCDF
    except OSError:
        # The reader of tables is tried next, and says why the file cannot be opened.
        return False


@contextmanager
def open_raster(
    path: Path, name: str | None = None, beside: Mapping[str, Path] | None = None
) -> Iterator["xarray.Dataset"]:
    """Open a GeoTIFF or NetCDF file in its own grid and CRS, with scale, offset and nodata applied.

    Values are read when they are used, so crop and load them inside the `with` block.

    Parameters
    ----------
    path : Path
        The file.
    name : str, optional
        The file's name as the user knows it, if that is not the name in `path`.
    beside : mapping of str to Path, optional
        The files among which its sidecars are sought, by the names that the user knows. By default these are the
        files in its folder. Give it for an upload.

    Yields
    ------
    xarray.Dataset
        A DataArray for each band or variable, as `georeferenced` describes. Missing values are NaN.

    Raises
    ------
    InputError
        If the file is damaged, points to other files, or cannot be placed.
    """
    name = name or path.name
    try:
        is_tiff = _signature(path) in _TIFF
        with open_geotiff(path, name, beside) if is_tiff else open_netcdf(path, name) as dataset:
            yield georeferenced(dataset)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, OverflowError) as error:
        raise InputError(f"{name} cannot be read as a raster. Check that it is whole, or export it again.") from error


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)
