"""The JSON that ArcGIS services and tools write: a feature set, with its own CRS, shapes and dates."""

from contextlib import suppress
from functools import reduce
from typing import Any

import pandas as pd
import shapely
from shapely.errors import ShapelyError

from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import as_crs
from ratefield.data.io.table import SourceTable

from .records import object_array, records_to_frame

# The years 1 to 9999, in milliseconds since 1970. ArcGIS has no dates beyond them.
_DATE_RANGE = (-62_135_596_800_000, 253_402_300_799_999)


def is_feature_set(document: dict[str, Any], items: list[dict[str, Any]]) -> bool:
    """Say whether JSON is an ArcGIS feature set.

    Parameters
    ----------
    document : dict[str, object]
        The outermost object, which is empty if the file is a bare list.
    items : list[dict[str, object]]
        Its features or records.

    Returns
    -------
    bool
        Whether it names an Esri kind of geometry, or its items hold only what ArcGIS features do.
    """
    return str(document.get("geometryType")).startswith("esri") or all(
        "attributes" in item and item.keys() <= {"attributes", "geometry", "centroid"} for item in items[:50]
    )


def read_feature_set(document: dict[str, Any], features: list[dict[str, Any]], name: str) -> SourceTable:
    """Read an ArcGIS feature set.

    Parameters
    ----------
    document : dict[str, object]
        The outermost object, which is empty if the file is a bare list.
    features : list[dict[str, object]]
        Its features.
    name : str
        The file's name, for messages.

    Returns
    -------
    SourceTable
        A row for each feature. The fields that are declared as dates are in UTC.

    Raises
    ------
    InputError
        If the positions are quantized.
    """
    if document.get("transform"):
        raise InputError(f"{name} holds quantized positions. Ask the service again without quantizationParameters.")
    frame = records_to_frame([_part(feature, "attributes") for feature in features])
    fields = document.get("fields")
    for field in fields if isinstance(fields, list) else ():
        if isinstance(field, dict) and field.get("type") == "esriFieldTypeDate" and str(field.get("name")) in frame:
            frame[str(field["name"])] = _dates(frame[str(field["name"])])
    shapes = [_part(feature, "geometry") for feature in features]
    references = (_part(owner, "spatialReference") for owner in (document, *shapes))
    return SourceTable.of(
        name,
        frame,
        geometry=object_array([_shape(shape) for shape in shapes]) if any(shapes) else None,
        crs=_crs(next(filter(None, references), {})) if any(shapes) else None,
        counted_as="feature",
    )


def _part(owner: dict[str, Any], key: str) -> dict[str, Any]:
    part = owner.get(key)
    return part if isinstance(part, dict) else {}


def _dates(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if numbers.isna().all():
        return column
    milliseconds = numbers.where(numbers.between(*_DATE_RANGE)).round().astype("Int64")
    return pd.to_datetime(milliseconds, unit="ms", utc=True)


def _crs(reference: dict[str, Any]) -> Any:
    """A well-known ID is EPSG's code where there is one, and otherwise Esri's own."""
    codes = [reference[key] for key in ("latestWkid", "wkid") if reference.get(key)]
    for code in (f"{authority}:{code}" for code in codes for authority in ("EPSG", "ESRI")):
        with suppress(InputError):
            return as_crs(code)
    if text := reference.get("wkt2") or reference.get("wkt"):
        return str(text)
    # An unknown code is refused later, unless the user gives the CRS.
    return f"ESRI:{codes[0]}" if codes else None


def _shape(geometry: dict[str, Any]) -> shapely.Geometry | None:
    def flat(points: Any) -> list[tuple[float, float]]:
        return [(float(point[0]), float(point[1])) for point in points]

    try:
        if "points" in geometry:
            return shapely.MultiPoint(flat(geometry["points"]))
        if "paths" in geometry:
            return shapely.MultiLineString([flat(path) for path in geometry["paths"]])
        if "rings" in geometry:
            # Shells and holes come in one list, and a point is inside if an odd number of rings surround it.
            rings = (shapely.make_valid(shapely.Polygon(flat(ring))) for ring in geometry["rings"])
            return reduce(shapely.symmetric_difference, rings)
        return shapely.Point(float(geometry["x"]), float(geometry["y"]))
    except (ValueError, TypeError, LookupError, OverflowError, ShapelyError):
        return None
