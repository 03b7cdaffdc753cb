"""What a brief says: its findings, list and charts, before they are laid out as a PDF or a page."""

import calendar
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import parse_qs

import numpy as np
import pandas as pd
from scipy import stats

from ratefield.app.analysis import hotspots
from ratefield.app.analysis.candidates import Patch
from ratefield.app.analysis.forecasts import by_the_calendar, usual_horizon
from ratefield.app.analysis.hotspots import Ranking
from ratefield.app.analysis.ranking_words import explain_ranking
from ratefield.app.formatting.changes import describe_change
from ratefield.app.formatting.clusters import SIGNIFICANT, describe_clusters
from ratefield.app.formatting.dates import describe_span
from ratefield.app.formatting.models import label_model
from ratefield.app.formatting.numbers import describe_number
from ratefield.app.render import borders
from ratefield.app.render.timeline import LEVEL, Timeline, frame_lengths, frames_of
from ratefield.app.state.columns import HOURS_IN_A_WEEK
from ratefield.app.state.periods import presets
from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.io.report import NO_EVENT
from ratefield.models.core.internals import rate_of
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.forecasts import Forecast
from ratefield.models.core.time_bins import days_in

from .request import Request
from .viewpoint import Viewpoint

# The most bars of the timeline, unless the forecast's length asks for more, up to the second number. Judgements.
_BARS = (130, 330)
# The latest period is the longest of these that the record holds this many times. A judgement.
_LATEST = ("Last 12 months", "Last 28 days", "Last 7 days")
_TIMES_HELD = 4
# A brief with a population scans for clusters by itself up to this many rows. A judgement against the wait.
_MOST_SCANNED = 20_000
# A judgement: past this many days, every hour of the week has come round about equally often.
_EVEN_WEEKS = 730
# Midnight is suspect if it has this many times the events of the average round hour. A judgement.
_FALSE_MIDNIGHTS = 2
# With this many hours of the day that have next to no events, the hours may be those of the recording. A judgement.
_IDLE_HOURS = 6
# The busiest hours of the day are a run of this many.
_BUSY_HOURS = 3
CLUSTERS_KEY = "Circles with more than their population and chance explain. A smaller p is stronger evidence."
CLUSTER_COLUMNS = ("Observed", "If average", "p")


class Headline(NamedTuple):
    """A number in large type, with two lines that say what it is."""

    value: str
    label: str
    detail: str = ""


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
            view = Viewpoint.parse(request.view, scene)
            if "," not in parse_qs(request.view).get("view", [""])[0] and request.ranking:
                view = view.holding(scene, [np.array([pin]) for pin in request.ranking.pins], wholly_outside=True)
        week = _week(request)
        zone = f"{scene.zone.replace('_', ' ')} time".replace("UTC time", "UTC") if scene.zone else "times as recorded"
        return cls(
            request,
            view,
            "  ·  ".join(filter(None, (scene.label(-1), *request.narrowing))),
            " ".join(
                filter(
                    None, (_on_places(request, area), _on_clusters(clusters, request.noun), _on_the_week(request, week))
                )
            ),
            [headline for make in (_total, _average, _latest, _outlook, _peak) if (headline := make(request, area))][
                :4
            ],
            _timeline(request, area) if window.has_time else None,
            week,
            zone,
            clusters,
            {"Data": _on_the_data(request), "Method": _on_the_method(request, clusters is not None)},
        )


def _with_clusters(request: Request, monitor: Monitor) -> tuple[Request, list[list[str]] | None]:
    """A reader of a map of risk will ask whether it is chance."""
    from ratefield.models.scan.clusters import clusters

    fitted = request.workspace.layer.fitted
    people = fitted.model.population
    events = fitted.event_index and fitted.events
    if people is None or request.clusters or not isinstance(events, Events) or len(events) > _MOST_SCANNED:
        return request, None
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


def _count(request: Request, area: Window) -> float:
    """In the chosen period: as observed, or as fitted if the events are missing."""
    fitted = request.workspace.layer.fitted
    if fitted.event_index is None:
        return float(rate_of(fitted.model).counts(area, hotspots.chosen_spans(request.workspace)).sum())
    return request.scene.tally.total


def _total(request: Request, area: Window) -> Headline:
    count = _count(request, area)
    fitted = request.workspace.layer.fitted
    if fitted.event_index is None or fitted.events.weight != 1:
        return Headline(f"{count:,.0f}", request.noun, "as fitted" if fitted.event_index is None else "from a sample")
    whole = request.scene.tally.whole
    return Headline(f"{count:,.0f}", request.noun, f"of {whole:,.0f} in the data" if count < whole else "recorded")


def _average(request: Request, area: Window) -> Headline | None:
    model = request.workspace.layer.fitted.model
    count = _count(request, area)
    if model.population is not None and model.population.kind != "controls" and request.region is None:
        people = model.population.total
        return Headline(describe_number(1e5 * count / people), "per 100,000 people", f"among {people:,.0f} in all")
    if model.window.is_dated:
        days = times.span_length(hotspots.chosen_spans(request.workspace))
        unit = next((u for u in ("day", "week", "month") if count / days * days_in(u) >= 10), "year")
        unit = unit if days >= days_in(unit) else "day" if days >= 1 else "hour"
        return Headline(describe_number(count / days * days_in(unit)), f"per {unit}", "on average")
    if model.window.has_space:
        unit = "km²" if area.crs else "square unit"
        return Headline(describe_number(count / area.area), f"per {unit}", f"over {describe_number(area.area)} {unit}")
    return None


def _latest(request: Request, area: Window) -> Headline | None:
    """The chosen period, or else the latest, against the one before."""
    workspace = request.workspace
    fitted = workspace.layer.fitted
    window = fitted.model.window
    if fitted.event_index is None or not window.has_time:
        return None
    label = ""
    if not (workspace.display.period or workspace.display.periods):
        usual = presets(window)
        label = next((n for n in _LATEST if n in usual and _TIMES_HELD * np.ptp(usual[n]) <= window.duration), "")
        if not label:
            return None
        # Up to the end of the record itself, so that both periods hold the same hours of the week.
        end = float(window.spans[-1, 1])
        workspace = workspace.showing(period=(end - float(np.ptp(usual[label])), end))
    with suppress(InputError):
        spans = hotspots.compared_spans(workspace)
        before, after = (hotspots.counts_in_blocks(Patch(fitted, 0, 0, area), each) for each in spans)
        if not before.sum():
            return None
        lengths = times.span_length(spans[1]) / times.span_length(spans[0])
        ratio = hotspots.change_between(before, after, lengths, clump=hotspots.clump_of(fitted))
        change = after.sum() / before.sum() / lengths - 1
        weight = fitted.events.weight
        earlier = describe_span(spans[0][0, 0], spans[0][-1, 1], window.is_dated)
        label = (
            f"{label.lower()}: {after.sum() * weight:,.0f}, from {before.sum() * weight:,.0f}"
            if label
            else f"against {earlier}"
        )
        verdict = "within the usual ups and downs" if ratio.low <= 1 <= ratio.high else "beyond the usual ups and downs"
        return Headline(f"{change:+,.0%}".replace("-", "−"), label, verdict)
    return None


def _outlook(request: Request, _: Window) -> Headline | None:
    if (forecast := request.forecast) is None:
        return None
    start, end = forecast.window.spans[[0, -1], [0, 1]]
    dated = forecast.window.is_dated
    name = next((n for n in ("hour", "day", "week", "month", "year") if abs((end - start) / days_in(n) - 1) < 0.09), "")
    is_next = dated and name and start == request.scene.window.spans[-1, 1]
    when = f"the next {name}" if is_next else describe_span(start, end, dated)
    interval = f"{forecast.level:.0%} interval: {forecast.low:,} to {forecast.high:,}"
    return Headline(describe_number(forecast.expected, 2), f"forecast for {when}", interval)


def _peak(request: Request, _: Window) -> Headline | None:
    if request.ranking is None or request.ranking.kind != "risk" or not request.ranking.spots:
        return None
    first = request.ranking.spots[0]
    return first.ratio and Headline(f"{first.ratio.value:.2f}×", "the average risk, at its highest", first.name)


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


def _on_places(request: Request, area: Window) -> str:
    ranking: Ranking | None = request.ranking
    if ranking is None or not ranking.spots:
        return ""
    first, noun = ranking.spots[0], request.noun
    name = first.name.replace("Around ", "around ", 1) if first.name.startswith("Around ") else first.name
    at = name if name != first.name else f"at {name}"
    if first.ratio is not None and ranking.kind == "risk":
        risk = first.ratio
        return (
            f"The risk is highest {at}: {risk.value:.2f} times the average, with a {LEVEL:.0%} interval of "
            f"{risk.low:.2f} to {risk.high:.2f}."
        )
    if ranking.earlier is not None:
        way = "rise" if ranking.kind == "rising" else "fall"
        return f"The largest {way} is {at}, from {first.earlier:,} {noun} to {first.observed:,}."
    if ranking.kind == "forecast":
        return f"Most {noun} are forecast {at}."
    counts = [spot.expected if spot.observed is None else spot.observed for spot in ranking.spots]
    records = "" if first.records is None else f" in {first.records:,} record{'s' * (first.records != 1)}"
    said = f"The leading hot spot is {name}, with {counts[0]:,.0f} {noun}{records}."
    if len(counts) > 1 and (total := _count(request, area)):
        ground = sum(spot.area.area for spot in ranking.spots) / area.area
        on_ground = f", on {_percent(ground)} of the area" * (ranking.scale.column is None)
        said += f" The {len(counts)} places listed hold {_percent(sum(counts) / total)} of the total{on_ground}."
    return said


def _on_clusters(clusters: list[list[str]] | None, noun: str) -> str:
    if not clusters:
        return "" if clusters is None else "A test for clusters finds none that chance could not explain."
    place, reach, _, observed, expected, p = clusters[0]
    where = f"{reach} of {place}" if reach.startswith("within") else f"at {place}"
    found = "one cluster" if len(clusters) == 1 else f"{len(clusters)} clusters"
    return (
        f"A test finds {found} that chance is unlikely to explain{'.' if len(clusters) > 1 else ':'} "
        f"{'The clearest has ' * (len(clusters) > 1)}{observed} {noun} {where}, where {expected} would be expected "
        f"(p = {p})."
    )


def _on_the_week(request: Request, week: Array | None) -> str:
    scene = request.scene
    if week is None or scene.hours:
        return ""
    hours = week.sum(axis=0) / week.sum()
    runs = np.sum([np.roll(hours, -step) for step in range(_BUSY_HOURS)], axis=0)
    first = int(runs.argmax())
    clock = f"{first}:00 to {(first + _BUSY_HOURS - 1) % 24 + 1}:00" + f" ({scene.zone})" * bool(scene.zone)
    day = f", and the busiest day is {calendar.day_name[int(week.sum(axis=1).argmax())]}" * _weekdays_differ(request)
    idle = np.count_nonzero(hours < 0.001)
    caution = f" Next to none are recorded in {idle} of the 24 hours, so this may show when recording is done."
    caution *= bool(idle >= _IDLE_HOURS and scene.tally.total > 1000)
    return f"The busiest hours are {clock}, with {runs.max():.0%} of the total{day}.{caution}"


def _weekdays_differ(request: Request) -> bool:
    """By the ranks of whole days' counts, so that one burst does not make its weekday the busiest."""
    spans = hotspots.chosen_spans(request.workspace)
    edges = np.arange(np.ceil(spans[0, 0]), np.floor(spans[-1, 1]) + 1)
    if request.scene.index is None or len(edges) < 15:
        return False
    counts = request.scene.index.between(edges)
    return bool(np.ptp(counts) and stats.kruskal(*(counts[day::7] for day in range(7))).pvalue < 1 - LEVEL)


def _on_the_data(request: Request) -> str:
    layer = request.workspace.layer
    fitted = layer.fitted
    window = fitted.model.window
    files = ", ".join(Path(file).name for file in layer.origin.files[:3]) + ", and others" * (
        len(layer.origin.files) > 3
    )
    said = [layer.credit.removesuffix(".") + "." if layer.credit else f"From {files}." if files else ""]
    skipped = (
        {why: n for why, n in layer.events.report.skipped.items() if why != NO_EVENT} if layer.events.report else {}
    )
    if skipped and layer.events.report:
        mostly = max(skipped, key=skipped.__getitem__)
        why = f"{'most often: ' * (len(skipped) > 1)}{mostly}"
        said.append(f"Of its {layer.events.report.rows:,} rows, {sum(skipped.values()):,} were left out ({why}).")
    if window.has_space and not window.is_globe:
        said.append(f"The study area is {describe_number(window.area)} {'km²' if window.crs else 'square units'}.")
    said += [f"{describe_change(change)} That may be real, or a change in recording." for change in fitted.changes[:2]]
    if _has_false_midnights(request):
        said.append("Many are timed at exactly midnight, which may stand for an unknown hour.")
    said.append(
        f"Only recorded {request.noun} are counted, so the figures also reflect where and when recording was done."
    )
    return " ".join(filter(None, said))


def _has_false_midnights(request: Request) -> bool:
    fitted = request.workspace.layer.fitted
    events = fitted.event_index and fitted.events
    if not isinstance(events, Events) or not events.window.is_dated or events.resolution.time > 1.05 / 24:
        return False
    t = np.asarray(events.t)
    on_the_hour = t[t == t.astype("datetime64[h]")]
    at_midnight = np.count_nonzero(on_the_hour == on_the_hour.astype("datetime64[D]"))
    return bool(at_midnight > max(0.02 * len(t), _FALSE_MIDNIGHTS * len(on_the_hour) / 24))


def _on_the_method(request: Request, scanned: bool) -> str:
    fitted = request.workspace.layer.fitted
    model = fitted.model
    against = " against the population at risk" if model.population is not None else ""
    covariates = f", with {', '.join(fitted.covariates)}" * bool(fitted.covariates)
    said = [
        f"A rate was fitted{against} by ratefield {version('ratefield')}, using its model “{label_model(model.name)}”"
        f"{covariates}."
    ]
    if fitted.is_sketch:
        said.append("It is a quick fit, made while the filters changed.")
    if model.population is None and model.window.has_space:
        said.append("It does not allow for how many people or how much activity each place has.")
    if request.ranking is not None and request.ranking.spots:
        said.append(explain_ranking(request.ranking))
    if scanned:
        said.append(
            f"The test is Kulldorff’s scan over the whole period, at p of {SIGNIFICANT} or less. It shows no cause."
        )
    if (forecast := request.forecast) is not None:
        start, end = forecast.window.spans[[0, -1], [0, 1]]
        when = describe_span(start, end, forecast.window.is_dated)
        said.append(f"The forecast is for {when}, and assumes that conditions and recording stay as they were.")
    return " ".join(said)


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"
