"""Any table as CSV, and one with places as GeoPackage or GeoJSON."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ratefield.app.analysis.hotspots import MOST_LISTED, top_places
from ratefield.app.formatting.clusters import describe_clusters
from ratefield.app.state.layers import Layer
from ratefield.data import InputError, Window
from ratefield.data.core import times
from ratefield.data.geometry.polygons import wrapped
from ratefield.data.io.formats.text.safe_csv import to_safe_csv
from ratefield.models.core.queries.forecasts import Forecast

# By a file's ending. All but the first need places.
TABLE_FORMATS = {"csv": "CSV", "gpkg": "GeoPackage", "geojson": "GeoJSON"}


def table_format(path: Path, what: str, has_places: bool = True) -> str:
    """Find the format in which a table is to be written.

    Parameters
    ----------
    path : Path
        The file.
    what : str
        What the rows are, for the message.
    has_places : bool, default True
        Whether they have outlines.

    Returns
    -------
    str
        A key of `TABLE_FORMATS`.

    Raises
    ------
    InputError
        If the file's ending names no format that suits the table.
    """
    ending = path.suffix.lower().removeprefix(".")
    if ending not in (TABLE_FORMATS if has_places else ("csv",)):
        endings = ".csv, .gpkg or .geojson" if has_places else ".csv"
        raise InputError(f"The {what} are written as a table, so the file's name must end in {endings}.")
    return ending


def encode_table(table: Any, name: str, ending: str, noun: str = "events", filters: Sequence[str] = ()) -> bytes:
    """Write a table, with what it counts.

    Parameters
    ----------
    table : pandas.DataFrame or geopandas.GeoDataFrame
        The table. A CSV gives points as two columns, and leaves other shapes out.
    name : str
        The name of a GeoPackage's layer.
    ending : str
        A key of `TABLE_FORMATS`.
    noun : str, default "events"
        What is counted. Any other than the default goes in a column "counted".
    filters : sequence of str, optional
        What chose the events. They go in a column "filters".

    Returns
    -------
    bytes
        The file's content.
    """
    about = {"counted": noun * (noun != "events"), "filters": "; ".join(filters)}
    table = table.assign(**{column: text for column, text in about.items() if text and column not in table})
    if ending == "csv":
        if "geometry" in table and len(table) and (table.geom_type == "Point").all():
            names = ("longitude", "latitude") if table.crs and table.crs.is_geographic else ("x", "y")
            free = [f"{name} (position)" if name in table else name for name in names]
            table = table.assign(**dict(zip(free, (table.geometry.x, table.geometry.y), strict=True)))
        return to_safe_csv(table.drop(columns="geometry", errors="ignore"))
    if table.crs is not None and len(table) and (table.total_bounds[0] < -180 or table.total_bounds[2] > 180):
        is_split = table.crs.is_geographic & (table.geom_type != "Point")
        shapes = [wrapped(shape) if split else shape for shape, split in zip(table.geometry, is_split, strict=True)]
        table = table.set_geometry(shapes, crs=table.crs)
    if ending == "geojson":
        return str(table.to_json(drop_id=True, default=str)).encode()
    with tempfile.TemporaryDirectory(prefix="ratefield-", ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "table.gpkg"
        _with_distinct_columns(table).to_file(path, layer=name)
        return path.read_bytes()


def _with_distinct_columns(table: Any) -> Any:
    """A GeoPackage ignores case in names, and keeps two for itself."""
    taken = {"fid", "geom"}
    names = []
    for name in map(str, table.columns):
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return table.set_axis(names, axis=1)


def cell_table(layer: Layer, forecast: Forecast, cells: Any) -> Any:
    """Give a forecast's top cells their names and its period.

    Parameters
    ----------
    layer : Layer
        The layer whose fit made the forecast.
    forecast : Forecast
        The forecast.
    cells : geopandas.GeoDataFrame
        The result of `evaluation.top_cells`. The first `MOST_LISTED` are named.

    Returns
    -------
    geopandas.GeoDataFrame
    """
    window = forecast.window
    start, end = times.from_numbers(window.spans[0], window.is_dated)
    spots = top_places(layer, forecast, cells[:MOST_LISTED], counted=False).spots
    names = {
        name: [getattr(spot, name) for spot in spots] + [""] * (len(cells) - len(spots))
        for name in ("name", "district")
    }
    middles = np.reshape([shape.centroid.coords[0] for shape in cells.geometry], (-1, 2))
    x, y = layer.events.window.from_chart(*middles.T)
    return cells.assign(**names, x=x, y=y, start=times.to_json(start), end=times.to_json(end))


def cluster_table(clusters: Any, window: Window) -> Any:
    """Name clusters, and turn their values into those that any file can hold.

    Parameters
    ----------
    clusters : geopandas.GeoDataFrame
        The result of `evaluation.clusters`.
    window : Window
        The events'.

    Returns
    -------
    geopandas.GeoDataFrame
        Dates become text. A relative risk with no events outside is infinite, and becomes missing.
    """
    period = {
        name: [None if instant is None else times.to_json(instant) for instant in clusters[name].to_numpy()]
        for name in ("start", "end")
    }
    names = [row[0] for row in describe_clusters(clusters, window)]
    return clusters.assign(**period, relative_risk=clusters["relative_risk"].replace(np.inf, np.nan), name=names)


def records(table: Any) -> list[dict[str, Any]]:
    """Turn a table into values that JSON can hold.

    Parameters
    ----------
    table : geopandas.GeoDataFrame
        The table.

    Returns
    -------
    list of dict
        Every column but the polygons.
    """
    return list(table.drop(columns="geometry").to_dict("records"))
