"""A forecast's top cells, or clusters, as a file of polygons."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ratefield.data import InputError
from ratefield.data.core import times
from ratefield.data.geometry.polygons import wrapped
from ratefield.models.core.queries.forecasts import Forecast

# By a file's ending.
CELL_FORMATS = {"gpkg": "GeoPackage", "geojson": "GeoJSON"}


def check_cell_format(ending: str, what: str = "top cells") -> None:
    """Refuse an ending that names no format for cells.

    Parameters
    ----------
    ending : str
        The file's ending, in lower case and without its dot.
    what : str, default "top cells"
        What the polygons are, for the message.
    """
    if ending not in CELL_FORMATS:
        raise InputError(f"The {what} are written as polygons, so the file's name must end in .gpkg or .geojson.")


def encode_cells(cells: Any, forecast: Forecast, ending: str) -> bytes:
    """Write cells, each with the forecast's period.

    Parameters
    ----------
    cells : geopandas.GeoDataFrame
        The result of `evaluation.top_cells`.
    forecast : Forecast
        The forecast that they come from.
    ending : str
        A key of `CELL_FORMATS`.

    Returns
    -------
    bytes
        The file's content.
    """
    check_cell_format(ending)
    window = forecast.window
    start, end = times.from_numbers(window.spans[0], window.is_dated)
    table = cells.assign(start=times.to_json(start), end=times.to_json(end))
    return _encode(table, "top_cells", ending)


def cluster_records(clusters: Any) -> list[dict[str, Any]]:
    """Turn clusters into values that JSON can hold.

    Parameters
    ----------
    clusters : geopandas.GeoDataFrame
        The result of `evaluation.clusters`.

    Returns
    -------
    list of dict
        Every column but the polygons.
    """
    return list(_plain(clusters).drop(columns="geometry").to_dict("records"))


def encode_clusters(clusters: Any, ending: str) -> bytes:
    """Write clusters.

    Parameters
    ----------
    clusters : geopandas.GeoDataFrame
        The result of `evaluation.clusters`.
    ending : str
        A key of `CELL_FORMATS`.

    Returns
    -------
    bytes
        The file's content.
    """
    check_cell_format(ending, "clusters")
    return _encode(_plain(clusters), "clusters", ending)


def _plain(clusters: Any) -> Any:
    """Dates become text. A relative risk with no events outside is infinite, and becomes missing."""
    period = {
        name: [None if instant is None else times.to_json(instant) for instant in clusters[name].to_numpy()]
        for name in ("start", "end")
    }
    return clusters.assign(**period, relative_risk=clusters["relative_risk"].replace(np.inf, np.nan))


def _encode(table: Any, layer: str, ending: str) -> bytes:
    if table.crs is not None and len(table) and (table.total_bounds[0] < -180 or table.total_bounds[2] > 180):
        table = table.set_geometry([wrapped(shape) for shape in table.geometry], crs=table.crs)
    if ending == "geojson":
        return str(table.to_json(drop_id=True)).encode()
    with tempfile.TemporaryDirectory(prefix="ratefield-", ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "cells.gpkg"
        table.to_file(path, layer=layer)
        return path.read_bytes()
