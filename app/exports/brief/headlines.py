"""The figures at the head of a brief."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ratefield.app.analysis import hotspots
from ratefield.app.analysis.candidates import Patch
from ratefield.app.exports.request import Request
from ratefield.app.formatting.dates import describe_span
from ratefield.app.formatting.numbers import describe_number
from ratefield.app.state.periods import presets
from ratefield.data import InputError, Window
from ratefield.data.core import times
from ratefield.models.core.internals import rate_of
from ratefield.models.core.time_bins import days_in

# The latest period is the longest of these that the record holds this many times. A judgement.
_LATEST = ("Last 12 months", "Last 28 days", "Last 7 days")
_TIMES_HELD = 4


class Headline(NamedTuple):
    """A number in large type, with two lines that say what it is."""

    value: str
    label: str
    detail: str = ""


def headlines_of(request: Request, area: Window) -> list[Headline]:
    """Work out a brief's main figures.

    Parameters
    ----------
    request : Request
        With the brief's list and forecast.
    area : Window
        The study area, or the region's part of it.

    Returns
    -------
    list[Headline]
        Up to four, of those that the events allow.
    """
    return [headline for make in (_total, _average, _latest, _outlook, _peak) if (headline := make(request, area))][:4]


def total_of(request: Request, area: Window) -> float:
    """Count the events in the chosen period: as observed, or as fitted if they are missing.

    Parameters
    ----------
    request : Request
        The brief's.
    area : Window
        The study area, or the region's part of it.

    Returns
    -------
    float
    """
    fitted = request.workspace.layer.fitted
    if fitted.event_index is None:
        return float(rate_of(fitted.model).counts(area, hotspots.chosen_spans(request.workspace)).sum())
    return request.scene.tally.total


def _total(request: Request, area: Window) -> Headline:
    count = total_of(request, area)
    fitted = request.workspace.layer.fitted
    if fitted.event_index is None or fitted.events.weight != 1:
        return Headline(f"{count:,.0f}", request.noun, "as fitted" if fitted.event_index is None else "from a sample")
    whole = request.scene.tally.whole
    return Headline(f"{count:,.0f}", request.noun, f"of {whole:,.0f} in the data" if count < whole else "recorded")


def _average(request: Request, area: Window) -> Headline | None:
    model = request.workspace.layer.fitted.model
    count = total_of(request, area)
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
        return Headline(
            describe_number(count / area.area),
            f"per {unit}",
            f"over {describe_number(area.area)} {unit}{'s' * (not area.crs)}",
        )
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
