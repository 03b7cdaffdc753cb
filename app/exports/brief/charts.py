"""The charts of a brief, for its PDF and its page alike. Sizes are in points."""

import calendar

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from ratefield.app.exports.sheet import Box, Sheet
from ratefield.app.formatting.numbers import describe_number, round_step

from .content import Brief

ACCENT = "#c2571a"
RULE = "#dddbe0"
_BAR = "#b4b2bb"
_FAINT_BAR = "#e2e1e6"
_BAND = "#f0c4a6"
_SHADES = LinearSegmentedColormap.from_list("week", ["#f6f3ef", "#f0b27f", ACCENT, "#5e2208"])
_SMALL = 6.5


def timeline_heading(brief: Brief) -> tuple[str, str]:
    """Name a brief's timeline, and say how to read it.

    Parameters
    ----------
    brief : Brief
        It must have a timeline.

    Returns
    -------
    heading, key : str
    """
    assert brief.timeline is not None
    unit = brief.timeline.unit.replace("events", brief.request.noun, 1)
    parts = ["Bars are observed"] * bool(np.isfinite(brief.timeline.observed).any()) + ["the line is fitted"]
    if _shows_forecast(brief) and brief.request.forecast:
        parts.append(f"last is the forecast, in its {brief.request.forecast.level:.0%} interval")
    key = "; ".join(parts) + "." + " Pale bars are incomplete or outside the period." * bool(_is_pale(brief).any())
    return unit[0].upper() + unit[1:], key[0].upper() + key[1:]


def draw_timeline(sheet: Sheet, brief: Brief, box: Box) -> None:
    """Draw the observed and fitted counts, running into the forecast.

    Parameters
    ----------
    sheet : Sheet
        Where to draw.
    brief : Brief
        It must have a timeline.
    box : Box
        The room, with that for the axes.
    """
    timeline, window = brief.timeline, brief.request.scene.window
    assert timeline is not None
    forecast = brief.request.forecast if _shows_forecast(brief) else None
    top = 1.04 * float(np.nanmax([*timeline.observed, *timeline.fitted, forecast.high if forecast else 0, 1e-9]))
    levels = np.arange(0, top, round_step(top / 4))
    margin = max(sheet.measure(describe_number(level), _SMALL) for level in levels) + 4
    plot = Box(box.left + margin, box.top + 2, box.width - margin - 9 * bool(forecast), box.height - 14)
    x = plot.left + timeline.starts / timeline.starts[-1] * plot.width

    def y(counts: object) -> np.ndarray:
        return np.asarray(plot.bottom - np.asarray(counts) / top * plot.height)

    for level in levels:
        sheet.lines([[(plot.left, y(level)), (box.right, y(level))]], RULE, 0.4)
        sheet.text(describe_number(level), plot.left - 3, float(y(level)), _SMALL, "quiet", "right")
    width = np.diff(x) * (0.78 if len(x) < 140 else 1)
    heights = y(np.nan_to_num(timeline.observed))
    bars = [Box(left, high, wide, plot.bottom - high) for left, high, wide in zip(x, heights, width, strict=False)]
    sheet.boxes(bars, [_FAINT_BAR if pale else _BAR for pale in _is_pale(brief)])
    fitted = np.where(timeline.coverage(window) >= 0.95, y(timeline.fitted), np.nan)
    sheet.lines([np.column_stack([x[:-1] + width / 2, fitted])], ACCENT, 1)
    if forecast:
        low, high, middle = y([forecast.low, forecast.high, forecast.expected])
        sheet.boxes([Box(plot.right + 3, high, 6, max(low - high, 0.5))], _BAND)
        sheet.disc(plot.right + 6, middle, 1.8, ACCENT)
    free = box.left
    for place, label in timeline.to_json(window)["ticks"]:
        at, half = plot.left + place / timeline.starts[-1] * plot.width, sheet.measure(label, _SMALL) / 2
        if free <= at - half and at + half <= box.right:
            sheet.lines([[(at, plot.bottom), (at, plot.bottom + 2)]], "quiet", 0.4)
            sheet.text(label, at, plot.bottom + 7.5, _SMALL, "quiet", "center")
            free = at + half + 4


def week_heading(brief: Brief) -> tuple[str, str]:
    """Name a brief's chart of the week, and say how to read it.

    Parameters
    ----------
    brief : Brief
        It must have a week.

    Returns
    -------
    heading, key : str
    """
    assert brief.week is not None
    return "When in the week", f"Observed, {brief.zone}. Darkest: {describe_number(brief.week.max(), 2)} an hour."


def draw_week(sheet: Sheet, brief: Brief, box: Box) -> None:
    """Draw the mean count in each hour of the week.

    Parameters
    ----------
    sheet : Sheet
        Where to draw.
    brief : Brief
        It must have a week.
    box : Box
        The room, with that for the axes.
    """
    assert brief.week is not None
    left, wide, high = box.left + 18, (box.width - 18) / 24, (box.height - 11) / 7
    cells = [Box(left + hour * wide, box.top + day * high, wide - 0.7, high - 0.7) for day, hour in np.ndindex(7, 24)]
    sheet.boxes(cells, _SHADES(brief.week.ravel() / brief.week.max()))
    for day in range(7):
        sheet.text(calendar.day_abbr[day], box.left, box.top + (day + 0.5) * high - 0.3, _SMALL, "quiet")
    for hour in range(0, 24, 6):
        sheet.text(f"{hour}:00", left + hour * wide, box.bottom - 5, _SMALL, "quiet")


def curve_points(curve: tuple[int, ...], box: Box) -> np.ndarray:
    """Lay a place's counts through time out in a box, from 0 to their greatest.

    Parameters
    ----------
    curve : tuple of int
        The counts.
    box : Box
        The room.

    Returns
    -------
    ndarray
        A row of x and y for each.
    """
    heights = np.divide(curve, max(*curve, 1))
    return np.column_stack([np.linspace(box.left, box.right, len(curve)), box.bottom - heights * box.height])


def _shows_forecast(brief: Brief) -> bool:
    """It is one more bar only if it is as long as the others, and comes next."""
    forecast, timeline = brief.request.forecast, brief.timeline
    if forecast is None or timeline is None or forecast.window.spans[0, 0] != brief.request.scene.window.spans[-1, 1]:
        return False
    usual = np.median(np.diff(timeline.frames.edges(timeline.starts)))
    return bool(abs(forecast.window.duration / usual - 1) < 0.11)


def _is_pale(brief: Brief) -> np.ndarray:
    assert brief.timeline is not None
    timeline, scene = brief.timeline, brief.request.scene
    edges = timeline.frames.edges(timeline.starts)
    start, end = scene.period or (-np.inf, np.inf)
    return np.asarray((timeline.coverage(scene.window) < 0.95) | (edges[1:] <= start) | (edges[:-1] >= end))
