"""The small files beside a TIFF that place and describe it.

GDAL never sees them, since an .aux.xml file can name other files and addresses. Only numbers, labels and a CRS are
taken from them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ratefield.data._utils.errors import InputError

_WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")
_AUXILIARY = ".aux.xml"
# These hold overviews, attribute tables and prose, on which the values do not depend.
_UNUSED = (".ovr", ".xml", ".vat.dbf", ".vat.cpg")
# A judgement: histograms and class tables take a few megabytes at most.
_MOST_BYTES = 16_000_000


@dataclass
class Sidecars:
    """What a TIFF's sidecars say. As in GDAL, an .aux.xml file overrules the TIFF, which overrules a world file.

    Attributes
    ----------
    transform, world_transform : tuple of float or None
        In GDAL's order, from the .aux.xml file and from the world file.
    crs, prj : str or None
        The CRS, from the .aux.xml file and from the .prj file.
    bands : dict
        For each band's number, any of `nodata`, `scale`, `offset`, `label` and `classes`.
    """

    transform: tuple[float, ...] | None = None
    world_transform: tuple[float, ...] | None = None
    crs: str | None = None
    prj: str | None = None
    bands: dict[int, dict[str, Any]] = field(default_factory=dict)


def without_sidecars(files: Iterable[tuple[str, Path]]) -> list[tuple[str, Path]]:
    """Leave out the files that only accompany a raster.

    Parameters
    ----------
    files : iterable of (str, Path)
        Each file's name and path.

    Returns
    -------
    list of (str, Path)

    Raises
    ------
    InputError
        If a world file or .aux.xml file comes without its raster.
    """
    files = list(files)
    companions = set()
    for name, _ in files:
        if PurePath(name).suffix.lower() in (".tif", ".tiff", ".nc"):
            companions |= _names(name, (*_WORLD_FILES, _AUXILIARY, ".prj", *_UNUSED))
    kept = [(name, path) for name, path in files if name.lower() not in companions]
    for name, _ in kept:
        if name.lower().endswith((*_WORLD_FILES, _AUXILIARY)):
            raise InputError(f"{name} only describes a raster. Give it together with the TIFF of the same name.")
    return kept


def read_sidecars(name: str, beside: Mapping[str, Path]) -> Sidecars:
    """Find and read a TIFF's world file, .aux.xml file and .prj file.

    Parameters
    ----------
    name : str
        The TIFF's name.
    beside : mapping of str to Path
        The files to look among, by name.

    Returns
    -------
    Sidecars

    Raises
    ------
    InputError
        If one of them cannot be read.
    """
    found = Sidecars()
    for other, path in beside.items():
        if other.lower() not in _names(name, (*_WORLD_FILES, _AUXILIARY, ".prj")):
            continue
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{other} is over {_MOST_BYTES:,} bytes, too large to describe a raster. Remove it.")
        data = path.read_bytes()
        try:
            text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
            if other.lower().endswith(_AUXILIARY):
                _read_auxiliary(text, other, found)
            elif other.lower().endswith(".prj"):
                found.prj = text.strip()
            else:
                found.world_transform = _world_transform(text)
        except InputError:
            raise
        except (ValueError, ElementTree.ParseError) as error:
            raise InputError(f"{other}, which describes {name}, is damaged. Export the raster again.") from error
    return found


def _names(name: str, endings: Iterable[str]) -> set[str]:
    return {
        (start + ending).lower() for start in (name, name.removesuffix(PurePath(name).suffix)) for ending in endings
    }


def _six_numbers(words: list[str]) -> tuple[float, ...]:
    numbers = tuple(map(float, words))
    if len(numbers) != 6 or not np.isfinite(numbers).all():
        raise ValueError("A transform has six finite numbers.")
    return numbers


def _world_transform(text: str) -> tuple[float, ...]:
    """A world file gives the first cell's centre, where GDAL gives its corner. Some have decimal commas."""
    width, rise, lean, height, x, y = _six_numbers(text.replace(",", ".").split())
    return x - (width + lean) / 2, width, lean, y - (rise + height) / 2, rise, height


def _read_auxiliary(text: str, name: str, found: Sidecars) -> None:
    if "<!DOCTYPE" in text:
        raise InputError(f"{name} declares a document type, which is never followed. Export the raster again.")
    root = ElementTree.fromstring(text.strip())
    if transform := root.findtext("GeoTransform"):
        found.transform = _six_numbers(transform.split(","))
    elif root.find(".//GCP") is not None or root.find(".//SourceGCPs/Double") is not None:
        raise InputError(f"{name} places its raster by control points. Warp it to a grid first, as gdalwarp does.")
    found.crs = root.findtext("SRS") or root.findtext(".//GeodataXform/SpatialReference/WKT") or None
    for band in root.findall("PAMRasterBand"):
        tags = {"nodata": "NoDataValue", "scale": "Scale", "offset": "Offset"}
        said: dict[str, Any] = {key: float(value) for key, tag in tags.items() if (value := band.findtext(tag))}
        if label := band.findtext("Description"):
            said["label"] = label
        thematic = band.findtext("Metadata/MDI[@key='LAYER_TYPE']") == "thematic"
        if thematic or band.find("CategoryNames") is not None:
            said["classes"] = True
        found.bands[int(band.get("band", "1"))] = said
