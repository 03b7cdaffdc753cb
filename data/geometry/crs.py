"""Coordinate reference systems. x is always easting or longitude, whatever order the CRS declares."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError, ProjError

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError

LONLAT = CRS.from_epsg(4326)
_NAMES_A_FILE = re.compile(r"""(init|grids|file)\s*=\s*\S*[/\\]|PARAMETERFILE[^\]]*[/\\]""", re.IGNORECASE)
# Degrees on a datum that lies within this many metres of WGS 84 are used as they are. It is a judgement: it passes the
# modern datums, such as NAD83 and ETRS89, whose own conversions are only good to a few metres.
_SAME_DATUM_METRES = 10
# The equatorial radius of every ellipsoid or sphere that stands for the Earth lies between these, in metres.
_EARTH_RADII = (6.3e6, 6.45e6)


def as_crs(value: Any) -> CRS | None:
    """Interpret a value as a two-dimensional CRS.

    Parameters
    ----------
    value : object
        Anything that `pyproj.CRS.from_user_input` takes, or None for a plain plane.

    Returns
    -------
    CRS or None
        The CRS without any vertical axis, or None if `value` is None.

    Raises
    ------
    InputError
        If the value is not a geographic or projected CRS of the Earth, or refers to a file or address.
    """
    if value is None:
        return None
    if isinstance(value, str):
        refuse_links(value)
    try:
        crs = CRS.from_user_input(value).to_2d()
    except CRSError as error:
        raise InputError(
            f"{str(value)[:80]!r} is not a known CRS. Give a code such as EPSG:4326 (longitude and latitude) "
            "or EPSG:26910 (crs= or --crs)."
        ) from error
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"The CRS {crs.name!r} does not place points on a map. Give a geographic or projected one.")
    if crs.ellipsoid is not None and not _EARTH_RADII[0] < crs.ellipsoid.semi_major_metre < _EARTH_RADII[1]:
        raise InputError(f"The CRS {crs.name!r} is not of the Earth. Read the positions on a plane, with --crs none.")
    if not isinstance(value, str | int):
        refuse_links(crs.to_wkt())
    return crs


def refuse_links(text: str) -> None:
    """Check that the text of a CRS names no file for PROJ to open.

    Parameters
    ----------
    text : str
        WKT or a PROJ string.

    Raises
    ------
    InputError
        If it refers to a file or address.
    """
    if _NAMES_A_FILE.search(text):
        raise InputError("That CRS refers to a file or address. Give a code such as EPSG:26910 (crs= or --crs).")


def is_undefined(value: Any) -> bool:
    """Say whether a file declares that its coordinates are tied to no place on Earth.

    Parameters
    ----------
    value : object
        The CRS that the file declares, or None.

    Returns
    -------
    bool
        Whether it is a local CRS, or one of the two that GeoPackage has for "undefined".
    """
    if isinstance(value, CRS):
        return value.is_engineering or value.name.lower().replace("_", " ").endswith("undefined geographic srs")
    return isinstance(value, str) and value.lstrip().upper().startswith(("LOCAL_CS", "ENGCRS"))


def uses_degrees(crs: CRS | None) -> bool:
    """Say whether coordinates are degrees, on any datum and about any pole.

    Parameters
    ----------
    crs : CRS or None
        The CRS, or None for a plain plane.

    Returns
    -------
    bool
        Whether the CRS is geographic, with axes in degrees.
    """
    if crs is None or not crs.is_geographic:
        return False
    return bool(np.isclose(crs.axis_info[0].unit_conversion_factor, np.pi / 180))


def is_lonlat(crs: CRS | None) -> bool:
    """Say whether coordinates are the longitude and latitude of WGS 84, to within 10 m.

    Parameters
    ----------
    crs : CRS or None
        The CRS, or None for a plain plane.

    Returns
    -------
    bool
        Whether the coordinates can be used as longitude and latitude as they are.
    """
    return crs is not None and uses_degrees(crs) and (crs is LONLAT or _agrees_with_wgs84(crs.srs))


@lru_cache(maxsize=64)
def _agrees_with_wgs84(definition: str) -> bool:
    """Compare on a grid over the area of use, since a datum's shift differs from place to place."""
    crs = CRS(definition)
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)
    across = np.linspace(west, east + 360 * (east < west), 11)[1:-1]
    lon, lat = np.meshgrid((across + 180) % 360 - 180, np.linspace(south, north, 11)[1:-1])
    moved = _transformer(crs, LONLAT).transform(lon, lat)
    return bool(np.max(Geod(ellps="WGS84").inv(lon, lat, *moved)[2]) < _SAME_DATUM_METRES)


def describe_crs(crs: CRS) -> str:
    """Write a CRS as text that `as_crs` reads back.

    Parameters
    ----------
    crs : CRS
        The CRS.

    Returns
    -------
    str
        A code such as "EPSG:4326" if one matches exactly, and otherwise WKT.
    """
    authority = crs.to_authority(min_confidence=100)
    return ":".join(authority) if authority else crs.to_wkt()


def reproject(x: Array, y: Array, source: CRS | None, target: CRS | None) -> tuple[Array, Array]:
    """Convert points from one CRS to another.

    The arrays come back as they are if either CRS is None, or if both are longitude and latitude.

    Parameters
    ----------
    x, y : ndarray
        Eastings or longitudes, and northings or latitudes, in the units of `source`.
    source, target : CRS or None
        The CRS that the points are in, and the one that is wanted.

    Returns
    -------
    x, y : ndarray
        The points in the units of `target`. Those that a projection cannot reach are infinite.
    """
    if source is None or target is None or source == target or (is_lonlat(source) and is_lonlat(target)):
        return x, y
    # Lists keep pyproj from treating an array of one point as a scalar.
    new_x, new_y = _transformer(source, target).transform(*((x.tolist(), y.tolist()) if x.size == 1 else (x, y)))
    return np.asarray(new_x), np.asarray(new_y)


@lru_cache(maxsize=32)
def _transformer(source: CRS, target: CRS) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(
            f"Positions cannot be converted from {source.name!r} to {target.name!r}. Give another CRS with --crs."
        ) from error
