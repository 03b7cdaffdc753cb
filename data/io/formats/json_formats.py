"""GeoJSON, ArcGIS JSON and lists of JSON records.

These are parsed here rather than by GDAL, which guesses a text file's driver from its content and follows the paths
and addresses that some contents name.
"""

import json
import re
from typing import Any

import pandas as pd
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import LONLAT, as_crs
from ratefield.data.io.table import SourceTable

from .arcgis import is_feature_set, read_feature_set
from .records import object_array, records_to_frame

_SHAPE_TYPE = re.compile(r"(multi)?(point|linestring|polygon)", re.IGNORECASE)
_SHAPE_KEYS = ("type", "coordinates", "bbox", "crs", "properties")


def read_json(data: bytes, name: str) -> SourceTable:
    """Read GeoJSON, ArcGIS JSON or a list of records, either as one document or with one item to a line.

    Parameters
    ----------
    data : bytes
        The file's content, in UTF-8.
    name : str
        The file's name, for messages.

    Returns
    -------
    SourceTable
        A row for each feature or record. GeoJSON is in longitude and latitude unless it declares another CRS.

    Raises
    ------
    InputError
        If the data is not such JSON, is empty, or gives its CRS as a link or an unknown name.
    """
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        try:
            document = [json.loads(line.strip(b"\x1e,")) for line in data.splitlines() if line.strip()]
        except (ValueError, RecursionError):
            raise InputError(f"{name} is not valid JSON ({error}). Check that it was saved whole.") from error
    items = document
    if isinstance(document, dict):
        if document.keys() == {"error"}:
            raise InputError(f"{name} is a service's error, not data: {str(document['error'])[:200]!r}. Ask it again.")
        lists = [
            value for value in document.values() if isinstance(value, list) and value and isinstance(value[0], dict)
        ]
        items = document.get("features", lists[0] if len(lists) == 1 else _as_records(document))
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{name} is JSON, but neither GeoJSON nor a list of records. Save it as GeoJSON or CSV.")
    if not items:
        raise InputError(f"{name} holds no features. Check the filter or the export that made it.")
    outer = document if isinstance(document, dict) else {}
    try:
        table = (
            read_feature_set(outer, items, name) if is_feature_set(outer, items) else _read_items(outer, items, name)
        )
    except (RecursionError, OverflowError, UnicodeError) as error:
        raise InputError(f"{name} holds a value that no table can ({error}). Export it again.") from error
    if any(isinstance(part, dict) and part.get("exceededTransferLimit") for part in (outer, outer.get("properties"))):
        table.notices.append(
            f"The service sent only {len(items):,} of its features, which is its limit for one answer. "
            "Download the other pages too, and read them together."
        )
    return table


def _as_records(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A table that is written by column or by key, as pandas does. Any other object is one record."""
    parts = list(document.values())
    if len(parts) > 1 and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if len(parts) < 2 or not all(isinstance(part, dict) for part in parts) or is_feature_set({}, [document]):
        return [document]
    if all(key[:1].isdigit() for key in parts[0]):
        keys = dict.fromkeys(key for part in parts for key in part)
        document = {key: {column: part.get(key) for column, part in document.items()} for key in keys}
    return [{"key": key} | record for key, record in document.items()]


def _is_shape(item: dict[str, Any]) -> bool:
    """A record may have a "type" of its own, such as "theft"."""
    return "coordinates" in item and bool(_SHAPE_TYPE.fullmatch(str(item.get("type"))))


def _properties(item: dict[str, Any]) -> dict[str, Any]:
    if isinstance(item.get("properties"), dict):
        return dict(item["properties"])
    return {key: value for key, value in item.items() if key not in _SHAPE_KEYS} if _is_shape(item) else {}


def _read_items(document: dict[str, Any], items: list[dict[str, Any]], name: str) -> SourceTable:
    if not any(item.get("type") == "Feature" or _is_shape(item) for item in items[:50]):
        return SourceTable.of(name, records_to_frame(pd.json_normalize(items).to_dict("records")), counted_as="record")
    properties = [_properties(item) for item in items]
    geometry = object_array([_shape(item.get("geometry", item)) for item in items])
    return SourceTable.of(
        name, records_to_frame(properties), geometry=geometry, crs=_declared_crs(document, name), counted_as="feature"
    )


def _declared_crs(document: dict[str, Any], name: str) -> Any:
    declared = document.get("crs")
    if not declared:
        return LONLAT
    properties = declared.get("properties") if isinstance(declared, dict) else None
    text = (
        str(properties.get("name") or properties.get("code") or "") if isinstance(properties, dict) else str(declared)
    )
    if text.endswith("CRS84"):
        return LONLAT
    if code := re.search(r"^(?:.*EPSG.*[:/])?(\d+)$", text):
        return as_crs(f"EPSG:{code[1]}")
    raise InputError(
        f"{name} gives its CRS as a link or an unknown name, which is not followed. Remove it and give --crs."
    )


def _shape(geometry: Any) -> shapely.Geometry | None:
    try:
        return shape(_in_two_dimensions(geometry))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, ShapelyError):
        return None


def _in_two_dimensions(geometry: Any) -> Any:
    """A position may go on with a height, a time or anything else."""

    def cut(nested: Any) -> Any:
        return [cut(part) for part in nested] if nested and isinstance(nested[0], list) else nested[:2]

    if "geometries" in geometry:
        return geometry | {"geometries": [_in_two_dimensions(part) for part in geometry["geometries"]]}
    return geometry | {"coordinates": cut(geometry["coordinates"])}
