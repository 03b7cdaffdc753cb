"""The sentences of a brief: what was found, and how."""

import calendar
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy import stats

from ratefield.app.analysis import hotspots
from ratefield.app.analysis.hotspots import Ranking
from ratefield.app.analysis.ranking_words import explain_ranking
from ratefield.app.exports.request import Request
from ratefield.app.formatting.changes import describe_change
from ratefield.app.formatting.clusters import SIGNIFICANT
from ratefield.app.formatting.dates import describe_span
from ratefield.app.formatting.models import label_model
from ratefield.app.formatting.numbers import describe_number
from ratefield.app.render.time.timeline import LEVEL
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.io.report import NO_EVENT
from ratefield.data.out_of_core.archive import in_memory

from .headlines import total_of

# Midnight is suspect if it has this many times the events of the average round hour. A judgement.
_FALSE_MIDNIGHTS = 2
# With this many hours of the day that have next to no events, the hours may be those of the recording. A judgement.
_IDLE_HOURS = 6
# The busiest hours of the day are a run of this many.
_BUSY_HOURS = 3
# Hours or a day are the busiest at this many times the average, if chance gives that this seldom. Judgements.
_HOURS_STAND_OUT = 1.3
_DAY_STANDS_OUT = 1.1
_CHANCE = 0.05


def findings_of(request: Request, area: Window, clusters: list[list[str]] | None, week: Array | None) -> str:
    """Say where and when the events are most.

    Parameters
    ----------
    request : Request
        With the brief's list.
    area : Window
        The study area, or the region's part of it.
    clusters, week
        As in `Brief`.

    Returns
    -------
    str
    """
    said = _on_places(request, area), _on_clusters(clusters, request.noun), _on_the_week(request, week)
    return " ".join(filter(None, said))


def notes_of(request: Request, scanned: bool) -> dict[str, str]:
    """Say what the data is, and what was done with it.

    Parameters
    ----------
    request : Request
        With the brief's list and forecast.
    scanned : bool
        Whether the brief made its own scan for clusters.

    Returns
    -------
    dict[str, str]
        Paragraphs, by their headings.
    """
    return {"Data": _on_the_data(request), "Method": _on_the_method(request, scanned)}


def _on_places(request: Request, area: Window) -> str:
    ranking: Ranking | None = request.ranking
    if ranking is None or not ranking.spots:
        return ""
    first, noun = ranking.spots[0], request.noun
    name = first.name.replace("Around ", "around ", 1) if first.name.startswith("Around ") else first.name
    at = name if name != first.name or re.match(r"[\d.,]+ k?m ", name) else f"at {name}"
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
    name = at if ranking.window.crs is None and ranking.scale.column is None else name
    said = f"The leading hot spot is {name}, with {counts[0]:,.0f} {noun}{records}."
    if len(counts) > 1 and (total := total_of(request, area)):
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
    even = _BUSY_HOURS / 24
    total = round(scene.tally.total)
    beyond_chance = stats.binom.sf(round(runs.max() * total) - 1, total, even) < _CHANCE / 24
    days = week.sum(axis=1)
    day = calendar.day_name[int(days.argmax())] * bool(
        days.max() > _DAY_STANDS_OUT * days.mean() and _weekdays_differ(request)
    )
    if not (beyond_chance and runs.max() > _HOURS_STAND_OUT * even):
        return f"The busiest day is {day}." if day else "No time of the week stands out."
    day = day and f", and the busiest day is {day}"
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
    return bool(np.ptp(counts) and stats.kruskal(*(counts[day::7] for day in range(7))).pvalue < _CHANCE)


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
    if fitted.event_index is None or not fitted.events.window.is_dated or fitted.events.resolution.time > 1.05 / 24:
        return False
    t = np.asarray(in_memory(fitted.events).t)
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
        said.append("It is a rate for the ground, and not per head or per journey.")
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
