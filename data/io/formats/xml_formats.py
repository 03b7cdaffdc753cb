"""KML, GPX and QuakeML, and the choice among the kinds of XML.

These are parsed here rather than by GDAL, which guesses a text file's driver from its content and follows the paths
and addresses that some contents name.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import pandas as pd
import shapely
from shapely.errors import ShapelyError

from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import SourceTable, choose_layer, note_layers

from .records import object_array, records_to_frame
from .workbook import read_xml_workbook

_GPX_LAYERS = {"waypoints": "wpt", "track_points": "trkpt", "route_points": "rtept"}
_POINTERS = ("OGRVRTDataSource", "VRTDataset", "GDAL_WMS", "GDAL_WMTS", "OGRWFSDataSource")


def read_xml(data: bytes, name: str, settings: ReadOptions) -> SourceTable:
    """Read KML, GPX, QuakeML or an Excel 2003 workbook.

    Parameters
    ----------
    data : bytes
        The file's content, in UTF-8.
    name : str
        The file's name, for messages.
    settings : ReadOptions
        The user's reading options. Their `layer` chooses a KML folder, a sheet or a kind of GPX point.

    Returns
    -------
    SourceTable
        A row for each placemark, point, earthquake or row of the sheet.

    Raises
    ------
    InputError
        If the data is other XML, is not well formed, declares entities or holds no rows.
    """
    first = next((found for found in re.finditer(rb"(?s)<!--.*?(?:-->|\Z)|<(\w+)", data) if found[1]), None)
    tag = first[1].decode() if first else ""
    if tag.lower() in ("html", "head", "body", "meta", "table", "div"):
        raise InputError(f"{name} is a web page, not data. Download the file that it links to, or save it as CSV.")
    if tag in _POINTERS:
        raise _only_points_elsewhere(name)
    root = parse_xml(data, name)
    if root.tag == "gpx":
        return _read_gpx(root, name, settings)
    if root.tag in ("kml", "Document", "Folder"):
        return _read_kml(root, name, settings)
    if root.tag == "quakeml":
        return _read_quakeml(root, name)
    if root.tag == "Workbook":
        return read_xml_workbook(root, name, settings)
    if root.tag == "archive":
        raise InputError(f"{name} only describes a Darwin Core archive. Give the whole zip or folder.")
    raise InputError(f"{name} is a kind of XML (<{root.tag[:40]}>) that cannot be read. Save it as CSV or GeoPackage.")


def parse_xml(data: bytes, name: str) -> ElementTree.Element:
    """Parse XML that declares no entities.

    Parameters
    ----------
    data : bytes
        The file's content, in UTF-8.
    name : str
        The file's name, for messages.

    Returns
    -------
    xml.etree.ElementTree.Element
        The root. Tags have lost their namespaces.

    Raises
    ------
    InputError
        If the data is not well formed, or declares entities.
    """
    if b"<!ENTITY" in data:
        raise InputError(f"{name} declares XML entities, which are not followed. Save it again without them.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", data.decode()))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not well-formed XML ({error}). Check that it was saved whole.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _only_points_elsewhere(name: str) -> InputError:
    return InputError(
        f"{name} only points to other files or addresses, as a VRT or a KML network link does, and these are "
        "never followed. Save the data itself as GeoPackage or CSV."
    )


def _read_quakeml(root: ElementTree.Element, name: str) -> SourceTable:
    events = root.findall("eventParameters/event")
    rows = [row for row in map(_earthquake, events) if row["type"] != "not existing"]
    if not rows:
        raise InputError(f"{name} holds no events. Check the search that made it.")
    frame = records_to_frame(rows)
    frame["depth_km"] = pd.to_numeric(frame["depth_km"], errors="coerce") / 1000
    frame = frame.drop(columns=[column for column in frame.columns[3:] if frame[column].isna().all()])
    table = SourceTable.of(name, frame, crs=LONLAT, counted_as="event")
    if withdrawn := len(events) - len(rows):
        table.notices.append(f"Passed over {withdrawn:,} that the catalogue has withdrawn, as 'not existing'.")
    return table


def _earthquake(event: ElementTree.Element) -> dict[str, str | None]:
    """An event may have several solutions. The preferred one is taken, or else the first."""

    def text(element: ElementTree.Element, path: str) -> str | None:
        return (element.findtext(path) or "").strip() or None

    def preferred(tag: str) -> ElementTree.Element:
        wanted = text(event, f"preferred{tag.title()}ID")
        candidates = event.findall(tag) or [ElementTree.Element(tag)]
        return next((one for one in candidates if one.get("publicID") == wanted), candidates[0])

    origin = preferred("origin")
    magnitude = preferred("magnitude")
    return {key: text(origin, f"{key}/value") for key in ("time", "longitude", "latitude")} | {
        "depth_km": text(origin, "depth/value"),
        "magnitude": text(magnitude, "mag/value"),
        "magnitude_type": text(magnitude, "type"),
        "type": text(event, "type"),
        "description": text(event, "description/text"),
        "id": event.get("publicID"),
    }


def _read_gpx(root: ElementTree.Element, name: str, settings: ReadOptions) -> SourceTable:
    sizes = {layer: sum(1 for _ in root.iter(tag)) for layer, tag in _GPX_LAYERS.items()}
    layer = choose_layer(name, sizes, settings.layer, usual=next(filter(sizes.__getitem__, sizes), None))
    rows = [
        {"lon": point.get("lon"), "lat": point.get("lat")}
        | {child.tag: child.text for child in point.iter() if _has_text(child)}
        for point in root.iter(_GPX_LAYERS[layer])
    ]
    return note_layers(SourceTable.of(name, records_to_frame(rows), crs=LONLAT, counted_as="point"), sizes, layer)


def _read_kml(root: ElementTree.Element, name: str, settings: ReadOptions) -> SourceTable:
    """Folders are only for tidiness, so all are read unless one is asked for."""
    found = list(_placemarks(root))
    if not found and root.find(".//NetworkLink") is not None:
        raise _only_points_elsewhere(name)
    if settings.layer or not found:
        sizes = Counter(folder for folders, _, _ in found for folder in folders)
        layer = choose_layer(name, sizes, settings.layer)
        found = [(folders, time, mark) for folders, time, mark in found if layer in folders]
    rows = []
    shapes = []
    is_timed = any(time or mark.find(".//Track") is not None for _, time, mark in found)
    for folders, time, mark in found:
        row: dict[str, Any] = {"name": mark.findtext("name"), "description": mark.findtext("description")}
        row |= {"folder": folders[-1] if folders else None, "time": time}
        data = {entry.get("name", ""): entry.findtext("value") for entry in mark.iter("Data")}
        data |= {entry.get("name", ""): entry.text for entry in mark.iter("SimpleData")}
        row |= {f"{key} (data)" if key == "time" and is_timed else key: value for key, value in data.items()}
        fixes = [fix for track in mark.iter("Track") for fix in _fixes(track)]
        for own, shape in fixes or [({}, _kml_shape(mark))]:
            rows.append(row | own)
            shapes.append(shape)
    frame = records_to_frame(rows).dropna(axis=1, how="all")
    table = SourceTable.of(name, frame, geometry=object_array(shapes), crs=LONLAT, counted_as="placemark")
    if len(rows) > len(found):
        table.counted_as = "point"
        table.notices.append("Each point of a track counts as a row.")
    if root.find(".//NetworkLink") is not None:
        table.notices.append("The file's network links were not followed, so only its own placemarks were read.")
    return table


def _placemarks(root: ElementTree.Element) -> Iterator[tuple[tuple[str, ...], str | None, ElementTree.Element]]:
    """Each placemark, with the names of the folders around it, and its own time or else the nearest folder's."""
    waiting: list[tuple[tuple[str, ...], str | None, ElementTree.Element]] = [((), None, root)]
    while waiting:
        folders, time, element = waiting.pop()
        time = element.findtext("TimeStamp/when") or element.findtext("TimeSpan/begin") or time
        if element.tag == "Placemark":
            yield folders, time, element
            continue
        if title := (element.findtext("name") or "").strip():
            folders = (*(folder for folder in folders if folder != title), title)
        waiting += [(folders, time, child) for child in reversed(element)]


def _fixes(track: ElementTree.Element) -> Iterator[tuple[dict[str, str | None], shapely.Geometry | None]]:
    """A track lists its times, its positions and any other values apart, in the same order."""
    columns = {"time": track.findall("when")}
    columns |= {array.get("name", ""): array.findall("value") for array in track.iter("SimpleArrayData")}
    for index, position in enumerate(track.findall("coord")):
        try:
            lon, lat = map(float, (position.text or "").replace(",", " ").split()[:2])
            point = shapely.Point(lon, lat)
        except ValueError:
            point = None
        yield {key: cells[index].text for key, cells in columns.items() if index < len(cells)}, point


def _kml_shape(mark: ElementTree.Element) -> shapely.Geometry | None:
    def corners(element: ElementTree.Element) -> list[list[float]]:
        text = re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates") or "")
        return [[float(number) for number in corner.split(",")[:2]] for corner in text.split()]

    try:
        parts = [shapely.Point(corners(point)[0]) for point in mark.iter("Point")]
        parts += [shapely.LineString(corners(line)) for line in mark.iter("LineString")]
        for model in mark.iterfind(".//Model/Location"):
            parts.append(shapely.Point([float(model.findtext(axis) or "") for axis in ("longitude", "latitude")]))
        for polygon in mark.iter("Polygon"):
            shell, *holes = map(corners, polygon.iter("LinearRing"))
            parts.append(shapely.Polygon(shell, holes))
    except (ValueError, IndexError, ShapelyError):
        return None
    if len(parts) > 1:
        return (shapely.MultiPoint if all(isinstance(p, shapely.Point) for p in parts) else shapely.GeometryCollection)(
            parts
        )
    return parts[0] if parts else None


def _has_text(element: ElementTree.Element) -> bool:
    return bool(element.text and element.text.strip())
