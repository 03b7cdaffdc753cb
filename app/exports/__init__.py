"""Every export, for the page and the command line alike. `FORMATS` lists them by the file's ending.

matplotlib is slow to load, so the modules that draw are imported only when they are used.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ratefield.app.analysis.regions import district_table
from ratefield.app.formatting import sharing
from ratefield.app.render.time.timeline import frames_of
from ratefield.app.state.project_file import Project, encode_project
from ratefield.app.state.where import filters_to_remember
from ratefield.data import InputError, Window
from ratefield.models.core import serialization
from ratefield.models.core.internals import to_stored
from ratefield.models.core.progress import Monitor

from . import grids, images, page, script
from .request import Request as Request
from .tables import encode_table


class Format(NamedTuple):
    """One kind of export.

    Attributes
    ----------
    label : str
        Its name in the menu.
    make : callable
        Makes the file's content.
    content : str
        A word for what it holds, for the file's name.
    gives_away : str
        What a reader of the file can learn of single events, if anything.
    needs_places : bool
        Whether the events must have positions.
    """

    label: str
    make: Callable[[Request, Monitor], bytes]
    content: str = ""
    gives_away: str = ""
    needs_places: bool = True


def export(request: Request, ending: str, monitor: Monitor) -> bytes:
    """Make a file's content.

    Parameters
    ----------
    request : Request
        What to export.
    ending : str
        A key of `FORMATS`.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    bytes

    Raises
    ------
    InputError
        If the format does not suit the events or the request.
    """
    if FORMATS[ending].needs_places and not _window(request).has_space:
        raise InputError("The events have no positions, so there is no map to export. Choose NetCDF or the HTML page.")
    return FORMATS[ending].make(request, monitor)


def given_away(ending: str, with_events: bool = False) -> str:
    """Say what a reader of a file can learn of single events.

    Parameters
    ----------
    ending : str
        A key of `FORMATS`.
    with_events : bool, default False
        Whether an offline page is to hold the events.

    Returns
    -------
    str
        It is empty where there is nothing to say.
    """
    return sharing.EVENTS_GIVEN_AWAY if ending == "html" and with_events else FORMATS[ending].gives_away


def _window(request: Request) -> Window:
    return request.workspace.layer.fitted.model.window


def _about(request: Request) -> str:
    return "; ".join([f"The rate of {request.noun}", *request.filters])


def _grid(request: Request) -> Any:
    fitted = request.workspace.layer.fitted
    length = frames_of(fitted, request.workspace.display.length).length if fitted.model.window.has_time else None
    return fitted.model.to_xarray(size=request.size or 360, frame=length)


def _through_file(suffix: str, write: Callable[[Path], Any]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="ratefield-", ignore_cleanup_errors=True) as folder:
        write(path := Path(folder) / f"rate{suffix}")
        return path.read_bytes()


def _netcdf(request: Request, _: Monitor) -> bytes:
    grid = _grid(request)
    risk = grids.risk_layers(request.workspace.layer.fitted.model, grid)
    return _through_file(".nc", lambda path: grids.write_netcdf(grid, _window(request), path, risk, _about(request)))


def _geotiff(request: Request, _: Monitor) -> bytes:
    grid = _grid(request)
    shows_risk = request.workspace.display.quantity in ("risk", "per-head")
    risk = grids.risk_layers(request.workspace.layer.fitted.model, grid) if shows_risk else {}
    return _through_file(".tif", lambda path: grids.write_geotiff(grid, _window(request), path, risk, _about(request)))


def _pictured(request: Request, _: Monitor) -> bytes:
    width = images.width_of(request, images.SCREEN_WIDTH)
    return _through_file(
        ".tif", lambda to: grids.write_pictured(request.scene, request.view, width, to, _about(request))
    )


def _picture(ending: str) -> Callable[[Request, Monitor], bytes]:
    return lambda request, _: images.picture(request, ending)


def _film(suffix: str) -> Callable[[Request, Monitor], bytes]:
    return lambda request, monitor: _through_file(suffix, lambda path: images.write_film(request, path, monitor))


def _brief_pdf(request: Request, monitor: Monitor) -> bytes:
    from .brief.as_pdf import brief_pdf
    from .brief.content import Brief

    return brief_pdf(Brief.of(request, monitor))


def _brief_html(request: Request, monitor: Monitor) -> bytes:
    from .brief.as_html import brief_html
    from .brief.content import Brief

    return brief_html(Brief.of(request, monitor))


def _regions(ending: str) -> Callable[[Request, Monitor], bytes]:
    def make(request: Request, monitor: Monitor) -> bytes:
        if not request.regions:
            raise InputError(
                "There are no regions to tabulate. Draw one or drop districts in the Region tab, or give --region."
            )
        table = district_table(request.workspace.layer.fitted, request.regions, monitor)
        return encode_table(table, "regions", ending, request.noun, request.filters)

    return make


def _model(request: Request, _: Monitor) -> bytes:
    fitted = request.workspace.layer.fitted
    stored = to_stored(fitted.model)
    meaning = {"filters": filters_to_remember(fitted.selection), "noun": request.noun, "count": request.count_column}
    stored["reading"] = stored["reading"] | {name: value for name, value in meaning.items() if value}
    return serialization.encode("model", stored)


FORMATS = {
    "report.pdf": Format("Report (PDF)", _brief_pdf, "", sharing.LIST_GIVES_AWAY, needs_places=False),
    "report.html": Format("Report (HTML)", _brief_html, "", sharing.LIST_GIVES_AWAY, needs_places=False),
    "png": Format("Picture (PNG)", _picture("png"), "map"),
    "pdf": Format("Picture (PDF)", _picture("pdf"), "map"),
    "svg": Format("Picture (SVG)", _picture("svg"), "map"),
    "gif": Format("Animation (GIF)", _film(".gif")),
    "mp4": Format("Video (MP4)", _film(".mp4")),
    "html": Format("Offline page (HTML)", page.offline_page, "map", sharing.PAGE_GIVES_AWAY, needs_places=False),
    "pictured.tif": Format("This map's values (GeoTIFF)", _pictured),
    "nc": Format("Every frame's grid (NetCDF)", _netcdf, "rate", needs_places=False),
    "tif": Format("Every frame's grid (GeoTIFF)", _geotiff, "rate"),
    "csv": Format("Region table (CSV)", _regions("csv"), "regions"),
    "gpkg": Format("Region table (GeoPackage)", _regions("gpkg"), "regions"),
    "model": Format("Model file", _model, "", sharing.MODEL_GIVES_AWAY, needs_places=False),
    "py": Format("Python script", lambda r, _: script.reproduce(r.workspace.layer).encode(), needs_places=False),
    "ratefield": Format(
        "Project",
        lambda r, _: encode_project(Project(r.workspace, r.view)),
        "",
        sharing.PROJECT_GIVES_AWAY,
        needs_places=False,
    ),
}
