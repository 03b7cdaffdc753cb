"""Every export, for the page and the command line alike.

`FORMATS` maps a file's ending to its label, and to a function that makes the file's content from a `Request`.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ratefield.app.analysis.regions import district_table
from ratefield.app.render.staging import build_scene
from ratefield.app.render.timeline import frames_of
from ratefield.app.state.project_file import Project, encode_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.crs import LONLAT
from ratefield.data.io.safe_csv import to_safe_csv
from ratefield.models.core import serialization
from ratefield.models.core.internals import to_stored
from ratefield.models.core.progress import Monitor

from . import grids, images, page, script


@dataclass(frozen=True)
class Request:
    """What to export.

    Attributes
    ----------
    workspace : Workspace
        The workspace. All formats but the project use only its active layer's rate.
    view : str
        The camera and time, as the page's address writes them.
    size : int or None
        Cells across a grid, or pixels across an image. None means 360 cells or 1,000 pixels.
    regions : list[tuple[str, Window]]
        The name and area of each row of a region table.
    pins : list[tuple[float, float]]
        The hot spots to number on a map.
    clusters : list[ndarray]
        The outlines of clusters to draw on a map.
    """

    workspace: Workspace
    view: str = ""
    size: int | None = None
    regions: list[tuple[str, Window]] = field(default_factory=list)
    pins: list[tuple[float, float]] = field(default_factory=list)
    clusters: list[Array] = field(default_factory=list)


def _grid(request: Request) -> Any:
    fitted = request.workspace.layer.fitted
    length = frames_of(fitted, request.workspace.display.length).length if fitted.model.window.has_time else None
    return fitted.model.to_xarray(size=request.size or 360, frame=length)


def _through_file(suffix: str, write: Callable[[Path], Any]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="ratefield-", ignore_cleanup_errors=True) as folder:
        write(path := Path(folder) / f"rate{suffix}")
        return path.read_bytes()


def _netcdf(request: Request, _: Monitor) -> bytes:
    model = request.workspace.layer.fitted.model
    window = model.window
    grid = _grid(request)
    risk = grids.risk_layers(model, grid)
    return _through_file(".nc", lambda path: grids.write_netcdf(grid, window, path, risk))


def _geotiff(request: Request, _: Monitor) -> bytes:
    window = _with_space(request)
    grid = _grid(request)
    shows_risk = request.workspace.display.quantity in ("risk", "per-head")
    risk = grids.risk_layers(request.workspace.layer.fitted.model, grid) if shows_risk else {}
    return _through_file(".tif", lambda path: grids.write_geotiff(grid, window, path, risk))


def _pictured(request: Request, _: Monitor) -> bytes:
    _with_space(request)
    scene = build_scene(request.workspace)
    return _through_file(".tif", lambda path: grids.write_pictured(scene, request.view, request.size or 1000, path))


def _with_space(request: Request) -> Window:
    window = request.workspace.layer.fitted.model.window
    if not window.has_space:
        raise InputError("The events have no positions, so there is no map to export. Choose NetCDF or the HTML page.")
    return window


def _images(suffix: str) -> Callable[[Request, Monitor], bytes]:
    def export(request: Request, monitor: Monitor) -> bytes:
        _with_space(request)
        scene = build_scene(request.workspace)
        return _through_file(
            suffix,
            lambda path: images.write(
                scene, request.view, request.size or 1000, request.pins, path, monitor, request.clusters
            ),
        )

    return export


def _regions(request: Request, monitor: Monitor) -> Any:
    if not request.regions:
        raise InputError(
            "There are no regions to tabulate. Draw one or drop districts in the Region tab, or give --region."
        )
    return district_table(request.workspace.layer.fitted, request.regions, monitor)


def _geopackage(request: Request, monitor: Monitor) -> bytes:
    import geopandas

    table = geopandas.GeoDataFrame(_regions(request, monitor), crs=_with_space(request).crs and LONLAT)
    return _through_file(".gpkg", lambda path: table.to_file(path, layer="regions"))


FORMATS: dict[str, tuple[str, Callable[[Request, Monitor], bytes]]] = {
    "png": ("Picture (PNG)", _images(".png")),
    "gif": ("Animation (GIF)", _images(".gif")),
    "mp4": ("Video (MP4)", _images(".mp4")),
    "html": (
        "Offline page (HTML)",
        lambda r, monitor: page.offline_page(build_scene(r.workspace), r.view, r.pins, monitor, r.clusters),
    ),
    "pictured.tif": ("This map's values (GeoTIFF)", _pictured),
    "nc": ("Every frame's grid (NetCDF)", _netcdf),
    "tif": ("Every frame's grid (GeoTIFF)", _geotiff),
    "csv": ("Region table (CSV)", lambda r, monitor: to_safe_csv(_regions(r, monitor).drop(columns="geometry"))),
    "gpkg": ("Region table (GeoPackage)", _geopackage),
    "model": ("Model file", lambda r, _: serialization.encode("model", to_stored(r.workspace.layer.fitted.model))),
    "py": ("Python script", lambda r, _: script.reproduce(r.workspace.layer).encode()),
    "ratefield": ("Project", lambda r, _: encode_project(Project(r.workspace, r.view))),
}
