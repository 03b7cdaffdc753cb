"""Where a labelled grid lies, from its names and its CF attributes."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import LONLAT, as_crs
from ratefield.data.io import column_names

from .calendars import with_slice_times

if TYPE_CHECKING:
    import xarray

_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|f(oo|ee)t|international_f(oo|ee)t": 0.3048,
    r"us[_ ]survey[_ ]f(oo|ee)t|us-ft": 1200 / 3937,
}
_STANDARD_NAMES = {
    "X": ("projection_x_coordinate", "longitude", "grid_longitude"),
    "Y": ("projection_y_coordinate", "latitude", "grid_latitude"),
}
_DEGREES = {"X": r"degrees?_?e(ast)?", "Y": r"degrees?_?n(orth)?"}
_CRS_AS_TEXT = ("epsg_code", "proj4", "proj4_params", "proj4text", "proj4string", "esri_pe_string")
# In metres. The largest false origin in use is that of the last Gauss-Krüger zone, at 64,500 km.
_FARTHEST_ORIGIN = 6.5e7


def georeferenced(source: "xarray.Dataset | xarray.DataArray", assumed: CRS | None = None) -> "xarray.Dataset":
    """Put a labelled grid into one form, without moving or reading its values.

    Parameters
    ----------
    source : xarray.Dataset or xarray.DataArray
        Variables over two axes of space, and perhaps time.
    assumed : CRS, optional
        The CRS to take if the source names none.

    Returns
    -------
    xarray.Dataset
        The variables over `y`, `x` and perhaps `time`. The axes are in the CRS's unit, and may run either way. The
        dataset and each variable have the CRS, or None, as `attrs["crs"]`. Times are as `with_slice_times` gives them.

    Raises
    ------
    InputError
        If there are no such variables, or their CRS, units or times cannot be understood.
    """
    import xarray

    dataset = source.to_dataset(name=source.name or "covariate") if isinstance(source, xarray.DataArray) else source
    x, y, in_degrees = _axes(dataset)
    timed = [name for name in dataset.dims if name in dataset.coords and name not in (x, y) and _is_time(dataset[name])]
    dataset = dataset.rename({x: "x", y: "y"} | dict.fromkeys(timed[:1], "time"))
    single = [name for name, size in dataset.sizes.items() if size == 1 and name not in ("x", "y")]
    dataset = dataset.squeeze(single, drop=True)
    names = [name for name, v in dataset.data_vars.items() if {"x", "y"} <= set(v.dims) <= {"time", "y", "x"}]
    if not names or min(dataset.sizes["x"], dataset.sizes["y"]) < 2:
        raise InputError("A raster needs variables with the dimensions y and x, at least 2 long, and optionally time.")
    crs = _crs(dataset, dataset[names[0]], in_degrees) or assumed
    if any("time" in dataset[name].dims for name in names):
        dataset = with_slice_times(dataset)
    dataset = dataset[names]
    dataset = dataset.drop_vars(set(dataset.coords) - {"x", "y", "time", "until"}).copy()
    for name in names:
        dataset[name].attrs.pop("grid_mapping", None)
        dataset[name].encoding.pop("grid_mapping", None)
        dataset[name].attrs["crs"] = crs
    if crs is not None:
        dataset = dataset.assign_coords({axis: _in_unit_of(crs, dataset[axis]) for axis in ("x", "y")})
    return dataset.assign_attrs(crs=crs)


def _axes(dataset: "xarray.Dataset") -> tuple[str, str, bool]:
    """The names of the two axes of space, and whether they are longitude and latitude."""
    axes = {str(name): dataset[name].attrs for name in dataset.dims if name in dataset.coords}
    marked = {}
    degrees = set()
    for name, attributes in axes.items():
        for axis, standard_names in _STANDARD_NAMES.items():
            if re.fullmatch(_DEGREES[axis], str(attributes.get("units")), re.IGNORECASE):
                degrees.add(name)
                marked[axis] = name
            elif attributes.get("axis") == axis or attributes.get("standard_name") in standard_names:
                marked[axis] = name
    pairs = column_names.coordinate_pairs(axes)
    if len(marked) < 2 and not pairs:
        raise InputError(
            "A raster needs axes called x and y, or longitude and latitude. Resample a curved grid to a regular one."
        )
    x, y = (marked["X"], marked["Y"]) if len(marked) == 2 else (pairs[0].x, pairs[0].y)
    named = any(pair.says_degrees for pair in pairs if (pair.x, pair.y) == (x, y))
    rotated = axes[x].get("standard_name") == "grid_longitude"
    return x, y, (named or {x, y} <= degrees) and not rotated


def _is_time(axis: "xarray.DataArray") -> bool:
    marked = axis.attrs.get("axis") == "T" or " since " in str(axis.attrs.get("units")) or axis.dtype.kind == "M"
    return marked or column_names.names_time(str(axis.name))


def _crs(dataset: "xarray.Dataset", variable: "xarray.DataArray", in_degrees: bool) -> CRS | None:
    named = str(variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping") or "").split(":")[0].strip()
    if named in dataset.variables:
        mappings = [dataset[named].attrs]
    else:
        keys = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
        mappings = [v.attrs for v in dataset.variables.values() if keys & set(v.attrs)]
    for mapping in mappings:
        if crs := _from_mapping(mapping, _metres(dataset.x) or 1.0):
            return crs
    if crs := as_crs(dataset.attrs.get("crs") or variable.attrs.get("crs")):
        return crs
    if named and not in_degrees:
        raise InputError(
            f"The raster's grid mapping {named!r} is missing or names no CRS. Keep that variable, with a crs_wkt."
        )
    return LONLAT if in_degrees else None


def _from_mapping(mapping: dict[Any, Any], metres: float) -> CRS | None:
    if written := mapping.get("crs_wkt") or mapping.get("spatial_ref"):
        return as_crs(written)
    if "grid_mapping_name" not in mapping:
        return as_crs(next((mapping[key] for key in _CRS_AS_TEXT if key in mapping), None))
    # PROJ takes some of the names as definitions, and a definition can name a file.
    parameters = {key: v for key, v in mapping.items() if not (isinstance(v, str) and re.search(r"[=\[{\\]", v))}
    try:
        origin = {key: float(parameters[key]) for key in ("false_easting", "false_northing") if key in parameters}
        # CF gives a false origin in the axes' unit. Some writers leave it in metres, which shows in its size.
        if all(abs(value) * metres < _FARTHEST_ORIGIN for value in origin.values()):
            parameters |= {key: value * metres for key, value in origin.items()}
        crs = CRS.from_cf(parameters)
    except (CRSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The raster's grid mapping {str(mapping['grid_mapping_name'])[:80]!r} is unknown or lacks a parameter. "
            "Give it a crs_wkt, or export it as GeoTIFF."
        ) from error
    return as_crs(crs.to_wkt())


def _metres(axis: "xarray.DataArray") -> float | None:
    """The length of an axis's unit, such as "km" or "100 m", if it is a length."""
    for pattern, metres in _METRES.items():
        if match := re.fullmatch(rf"(\d+\.?\d*)?\s*(?:{pattern})", str(axis.attrs.get("units")).strip().lower()):
            return float(match[1] or 1) * metres
    return None


def _in_unit_of(crs: CRS, axis: "xarray.DataArray") -> Any:
    unit = axis.attrs.get("units")
    metres = _metres(axis)
    values = axis.to_numpy().astype(np.float64)
    if crs.is_projected and metres:
        return values * (metres / crs.axis_info[0].unit_conversion_factor)
    if metres or (crs.is_projected and unit not in (None, "", "1", "unknown")):
        raise InputError(
            f"The raster's {axis.name} axis is in {str(unit)[:40]!r}, which does not fit the CRS {crs.name!r}. Give "
            "the raster its own CRS, with axes in metres, km, feet or degrees."
        )
    return values
