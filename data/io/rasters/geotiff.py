"""GeoTIFF files, and plain TIFF files with sidecars."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ratefield.data._utils.errors import InputError
from ratefield.data._utils.optional import require

from .sidecars import Sidecars, read_sidecars

if TYPE_CHECKING:
    import xarray


@contextmanager
def open_geotiff(path: Path, name: str, beside: Mapping[str, Path] | None) -> Iterator["xarray.Dataset"]:
    """Open a TIFF, with each band's scale, offset and nodata applied.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        Its name, for messages, for bands that have none, and for finding its sidecars.
    beside : mapping of str to Path or None
        The files among which its sidecars are sought. None means those in its folder.

    Yields
    ------
    xarray.Dataset
        A variable for each band. Bands have the attribute `classes` if the file says that they hold them, and
        `whole_numbers` if they hold bare integers. If nothing places the image, its axes count pixels and the
        dataset has the attribute `unplaced`.
    """
    import xarray

    rioxarray, rasterio = (require(module, "rasters", "Reading GeoTIFF") for module in ("rioxarray", "rasterio"))
    sidecars = read_sidecars(name, {file.name: file for file in path.parent.iterdir()} if beside is None else beside)
    # One driver, and no looking at the files beside it, whose content could name others.
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.filterwarnings("ignore", "(Scales|Offsets) differ across bands")
        with (
            rasterio.open(path, driver="GTiff") as file,
            rioxarray.open_rasterio(path, masked=True, parse_coordinates=False, driver="GTiff") as raster,
        ):
            transform = _transform(file, sidecars, name)
            left, width, _, top, _, height = transform or file.transform.to_gdal()
            x = left + width * (np.arange(file.width) + 0.5)
            y = top + height * (np.arange(file.height) + 0.5)
            bands = {}
            for index, label in enumerate(_labels(file, sidecars, name)):
                bands[label] = raster.variable[index]
                bands[label].attrs = _band_attributes(file, index, sidecars.bands.get(index + 1, {}))
                bands[label].encoding = {}
            crs = sidecars.crs or (file.crs.to_wkt() if file.crs else sidecars.prj)
            attributes: dict[str, Any] = {"crs": crs} if transform else {"crs": crs, "unplaced": 1}
            dataset = xarray.Dataset(bands, {"x": x, "y": y}, attributes)
            yield xarray.decode_cf(dataset, decode_times=False, decode_timedelta=False)


def _transform(file: Any, sidecars: Sidecars, name: str) -> tuple[float, ...] | None:
    own = None if file.transform.is_identity else tuple(file.transform.to_gdal())
    transform = sidecars.transform or own or sidecars.world_transform
    if transform is None:
        if file.gcps[0] or file.rpcs:
            raise InputError(f"{name} is placed by control points. Warp it to a grid first, as gdalwarp does.")
        return None
    _, width, lean, _, rise, height = transform
    # A turn that moves no cell by a tenth of its size is only rounding.
    if abs(lean) * file.height >= abs(width) / 10 or abs(rise) * file.width >= abs(height) / 10:
        raise InputError(f"{name} has a rotated grid. Warp it so that north is up, as gdalwarp does.")
    return transform


def _labels(file: Any, sidecars: Sidecars, name: str) -> list[str]:
    labels = [sidecars.bands.get(band, {}).get("label", own) for band, own in enumerate(file.descriptions, 1)]
    if all(labels) and len(set(labels) - {"x", "y", "time"}) == file.count:
        return labels
    return [Path(name).stem + (f" {band}" if file.count > 1 else "") for band in file.indexes]


def _band_attributes(file: Any, index: int, said: dict[str, Any]) -> dict[str, Any]:
    """In CF's terms, which xarray applies as the values are read."""
    attributes: dict[str, Any] = {"units": file.units[index]} if file.units[index] else {}
    stored = np.dtype(file.dtypes[index])
    if "nodata" in said:
        attributes["_FillValue"] = stored.type(said["nodata"]) if stored.kind == "f" else said["nodata"]
    scale = said.get("scale", file.scales[index])
    offset = said.get("offset", file.offsets[index])
    if (scale, offset) != (1, 0):
        return attributes | {"scale_factor": np.float64(scale), "add_offset": np.float64(offset)}
    if stored.kind in "iu":
        attributes["whole_numbers"] = 1
    thematic = file.tags(index + 1).get("LAYER_TYPE") == "thematic"
    if said.get("classes") or thematic or file.colorinterp[index].name == "palette":
        attributes["classes"] = 1
    return attributes
