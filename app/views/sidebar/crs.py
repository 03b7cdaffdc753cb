"""Choosing the coordinate system of an upload, by searching for it."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import panel as pn
import shapely

from ratefield.app.formatting.messages import CONTROLS, PLAIN_PLANE
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Preview
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import column, widget
from ratefield.data import Events
from ratefield.data.datasets.boundaries import countries
from ratefield.data.datasets.places import search_places
from ratefield.data.io.infer.crs_search import Candidate, search_crs
from ratefield.data.io.options import NONE

# A judgement: as many as can be looked through. More words narrow the list.
_MOST_CANDIDATES = 40


class CrsView(pn.viewable.Viewer):
    """A search box, and a menu of the systems that it finds, each with where it would put the events.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    preview : Preview
        The attempt to read the upload.
    chosen : callable
        Is given the CRS that the user chose, "none" for a plain plane, or None to leave it to the reader.
    """

    def __init__(self, store: Store, preview: Preview, chosen: Callable[[str | None], None]) -> None:
        super().__init__()
        self._events = preview.reading.events
        self._job = store.job(False)
        self._status = Note()
        self._standing = {"automatic": "", PLAIN_PLANE: NONE}
        current = preview.settings.crs or preview.reading.report.crs or ""
        if current not in self._standing.values():
            self._standing[current[:40]] = current
        self._menu = widget(
            "Select", CONTROLS["crs"], lambda code: chosen(code or None), options=self._standing, value=current
        )
        self._box = widget(
            "TextInput", "Find a coordinate system", self._search, placeholder="Town, region, country, name or code"
        )
        self._chosen = chosen
        self._job.param.watch(lambda event: self._status.say(event.new, tone="error"), "error")
        if preview.lacks_crs:
            self._search("")

    def __panel__(self) -> Any:
        return column(self._box, self._menu, self._status)

    def _search(self, text: str) -> None:
        # A definition, as WKT or a PROJ string, is no name to look for.
        if text.lstrip().startswith(("+", "ESRI:")) or text.rstrip().endswith("]"):
            self._chosen(text.strip())
            return
        events = self._events
        x, y = (events.x, events.y) if isinstance(events, Events) and events.window.has_space else (None, None)
        self._job.start(
            lambda monitor: search_crs(text, x, y, _country, monitor.report, _towns(text)), partial(self._offer, text)
        )
        if self._job.running:
            self._status.say("Searching…", tone="quiet")

    def _offer(self, text: str, found: list[Candidate]) -> None:
        listed = {_describe(candidate): candidate.code for candidate in found[:_MOST_CANDIDATES]}
        # The menu must keep its value, or the file would be read again.
        standing = {label: code for label, code in self._standing.items() if code not in listed.values()}
        self._menu.options = standing | listed
        fitting = sum(candidate.fits for candidate in found)
        if not found:
            self._status.say("None found. Try the country's name in English.", tone="quiet")
        elif not text or len(found) > _MOST_CANDIDATES:
            self._status.say(
                f"{fitting:,} systems could suit these positions. Type their town, region or country.", tone="quiet"
            )
        else:
            self._status.say(f"{len(found)} found, of which {fitting} could suit these positions.", tone="quiet")


def _towns(text: str) -> list[tuple[float, float]]:
    return [(place.x, place.y) for place in search_places(text[:100], (-180, -90, 180, 90)) if place.country]


@lru_cache(maxsize=4096)
def _country(lon: float, lat: float) -> str:
    point = shapely.Point(lon, lat)
    return next((name for name, shape in countries().items() if shape.intersects(point)), "")


def _describe(candidate: Candidate) -> str:
    name = f"{candidate.name} ({candidate.code})"
    if np.isnan(candidate.lon):
        return name
    lon = f"{abs(candidate.lon):.1f}°{'EW'[candidate.lon < 0]}"
    lat = f"{abs(candidate.lat):.1f}°{'NS'[candidate.lat < 0]}"
    where = candidate.country or ("At sea or on a coast" if candidate.fits else "Outside its region")
    return f"{where}, {lat} {lon}: {name}"
