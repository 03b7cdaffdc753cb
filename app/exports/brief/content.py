"""What a brief says: its findings, list and charts, before they are laid out as a PDF or a page."""

from dataclasses import dataclass, replace
from typing import Self
from urllib.parse import parse_qs

import numpy as np
import pandas as pd

from ratefield.app.analysis import hotspots
from ratefield.app.analysis.forecasts import by_the_calendar, usual_horizon
from ratefield.app.exports.request import Request
from ratefield.app.exports.viewpoint import Viewpoint
from ratefield.app.formatting.clusters import SIGNIFICANT, describe_clusters
from ratefield.app.render.ground import borders
from ratefield.app.render.scene import ALL_TIME
from ratefield.app.render.time.timeline import LEVEL, Timeline, frame_lengths, frames_of
from ratefield.app.state.columns import HOURS_IN_A_WEEK
from ratefield.data import Archive, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.internals import rate_of
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.forecasts import Forecast
from ratefield.models.core.time_bins import days_in

from .headlines import Headline, headlines_of
from .sentences import findings_of, notes_of

# The most bars of the timeline, unless the forecast's length asks for more, up to the second number. Judgements.
_BARS = (130, 330)
# A brief with a population scans for clusters by itself up to this many rows. A judgement against the wait.
_MOST_SCANNED = 20_000
# A judgement: past this many days, every hour of the week has come round about equally often.
_EVEN_WEEKS = 730
# A small region is shown at most this many times as close as the whole. A judgement: it needs its surroundings.
_CLOSEST = 12
CLUSTERS_KEY = "Circles with more than their population and chance explain. A smaller p is stronger evidence."
CLUSTER_COLUMNS = ("Observed", "If average", "p")


@dataclass(frozen=True)
class Brief:
    """The content of a brief.

    Attributes
    ----------
    request : Request
        With the list, clusters and forecast that the brief shows.
    view : Viewpoint or None
        The map's, if the events have positions.
    subtitle : str
        The period, and what was filtered.
    findings : str
        A few sentences.
    headlines : list[Headline]
        The main figures.
    timeline : Timeline or None
        The counts through time.
    week : ndarray or None
        The mean count in each hour of the week, of shape (7, 24).
    zone : str
        The words for that week's clock.
    clusters : list[list[str]] or None
        The rows of `describe_clusters` that chance does not explain, if a scan was made.
    notes : dict[str, str]
        Paragraphs on the data and the method, by their headings.
    """

    request: Request
    view: Viewpoint | None
    subtitle: str
    findings: str
    headlines: list[Headline]
    timeline: Timeline | None
    week: Array | None
    zone: str
    clusters: list[list[str]] | None
    notes: dict[str, str]

    @classmethod
    def of(cls, request: Request, monitor: Monitor) -> Self:
        """Work out what a brief says. A list, clusters or a forecast that the request lacks are made as usual.

        Parameters
        ----------
        request : Request
            The map is as seen, but on paper and over the whole chosen period, which is that of the list.
        monitor : Monitor
            Receives progress, and may cancel the work.

        Returns
        -------
        Brief
        """
        workspace = request.shown.showing(cycle=None)
        window = workspace.layer.fitted.model.window
        area = window if request.region is None else request.region[1].clip(window)
        if area is None:
            raise InputError("The region lies outside the study area. Choose another, or clear it.")
        request = replace(request, workspace=workspace, view=f"time=all&theme=light&{request.view}")
        if request.ranking is None and window.has_space:
            ranking = hotspots.hot_spots(workspace, region=request.region and area, monitor=monitor.part(0, 0.3))
            request = replace(request, ranking=ranking)
        if request.ranking is not None:
            request = replace(request, ranking=replace(request.ranking, spots=request.ranking.spots[: hotspots.LISTED]))
        request, clusters = _with_clusters(request, monitor.part(0.3, 0.6))
        monitor.report(0.6, "Forecasting")
        request = replace(request, forecast=request.forecast or _forecast(request, area))
        monitor.report(0.7, "Drawing")
        scene = request.scene
        view = None
        if window.has_space:
            view = _view(request, area)
        week = _week(request)
        zone = f"{scene.zone.replace('_', ' ')} time".replace("UTC time", "UTC") if scene.zone else "times as recorded"
        return cls(
            request,
            view,
            "  ·  ".join(filter(None, (scene.label(ALL_TIME), *request.narrowing))),
            findings_of(request, area, clusters, week),
            headlines_of(request, area),
            _timeline(request, area) if window.has_time else None,
            week,
            zone,
            clusters,
            notes_of(request, clusters is not None),
        )


def _view(request: Request, area: Window) -> Viewpoint:
    """A flat map that was not framed by hand shows the region, or else the bulk of the events with every pin."""
    scene = request.scene
    view = Viewpoint.parse(request.view, scene)
    if view.globe or "," in parse_qs(request.view).get("view", [""])[0]:
        return view
    if request.region is not None:
        x, y = area.outline.envelope.centroid.coords[0]
        closest = replace(view, x=x, y=y, zoom=view.zoom * _CLOSEST)
        return closest.holding(scene, borders.edge(area), wholly_outside=True)
    return view.holding(scene, [np.array([pin]) for pin in request.pins], wholly_outside=True)


def _with_clusters(request: Request, monitor: Monitor) -> tuple[Request, list[list[str]] | None]:
    """A reader of a map of risk will ask whether it is chance."""
    from ratefield.models.scan.clusters import clusters

    fitted = request.workspace.layer.fitted
    people = fitted.model.population
    if people is None or request.clusters or fitted.event_index is None or len(fitted.events) > _MOST_SCANNED:
        return request, None
    if isinstance(fitted.events, Archive):
        return request, None
    events = in_memory(fitted.events)
    form = "bernoulli" if people.kind == "controls" else "poisson"
    try:
        table = clusters(events, people, form=form, progress=monitor.report, cancel=monitor.cancel)
    except InputError:
        return request, None
    table = table[table["p"] <= SIGNIFICANT]
    rings = [ring for shape in table.geometry for ring in borders.rings(shape, table.crs is not None)]
    return replace(request, clusters=rings), describe_clusters(table, events.window)


def _forecast(request: Request, area: Window) -> Forecast | None:
    fitted = request.workspace.layer.fitted
    window = fitted.model.window
    if not window.has_time:
        return None
    horizon = by_the_calendar(
        usual_horizon(window, fitted.events.resolution.time if fitted.event_index else 0), window.end
    )
    return fitted.model.forecast(horizon, region=request.region and area.during(None, None), level=LEVEL)


def _timeline(request: Request, area: Window) -> Timeline:
    """Its bars are as long as the forecast where they can be, so that the forecast is one more of them."""
    fitted = request.workspace.layer.fitted
    window = fitted.model.window
    finest = 0.95 * fitted.events.resolution.time if fitted.event_index else 0
    finest = max(finest, 7.0 * bool(fitted.selection.hours))
    bars = {
        length: np.ptp(window.spans) / days_in(length) for length in frame_lengths(window) if days_in(length) >= finest
    }
    ahead = request.forecast.window.duration if request.forecast else np.nan
    matching = (length for length in bars if abs(ahead / days_in(length) - 1) < 0.09 and 4 < bars[length] <= _BARS[1])
    length = next(matching, None) or next((length for length in bars if bars[length] <= _BARS[0]), None)
    frames = frames_of(fitted, length or next(reversed(bars), None))
    return Timeline.of(rate_of(fitted.model).near(area), window, fitted.event_index, frames, area)


def _week(request: Request) -> Array | None:
    """A month holds five of some weekdays and four of others, so each hour is divided by how often it came."""
    scene = request.scene
    spans = hotspots.chosen_spans(request.workspace)
    counts = scene.tally.week
    if counts is None or not counts.any() or times.span_length(spans) < 7:
        return None
    if scene.hours:
        counts = counts * np.isin(np.arange(HOURS_IN_A_WEEK), scene.hours)
    turns = np.full(HOURS_IN_A_WEEK, times.span_length(spans) / 7)
    if np.ptp(spans) < _EVEN_WEEKS:
        middles = (np.arange(np.floor(24 * spans[0, 0]), 24 * spans[-1, 1]) + 0.5) / 24
        hours = pd.DatetimeIndex(times.from_numbers(middles[times.in_spans(middles, spans)], dated=True))
        hours = hours.tz_localize("UTC").tz_convert(scene.zone or "UTC")
        turns = np.bincount(24 * hours.day_of_week + hours.hour, minlength=HOURS_IN_A_WEEK).clip(1).astype(float)
    return np.reshape(counts / turns, (7, 24))
