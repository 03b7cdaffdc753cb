"""Forecasts and back-tests in words, for the terminal and the page."""

import numpy as np
import pandas as pd
from scipy import stats

from ratefield.data.core import times
from ratefield.models.core.queries.forecasts import Forecast
from ratefield.models.core.time_bins import CALENDAR
from ratefield.models.evaluation.recent_counts import MEMORY, RecentCounts

from .dates import describe_span
from .numbers import describe_number


def describe_forecast(forecast: Forecast, region: str | None = None, noun: str = "events") -> list[str]:
    """Put a forecast into words.

    Parameters
    ----------
    forecast : Forecast
        The forecast.
    region : str, optional
        A name for its area. It is then said in plain words, and otherwise the window describes itself.
    noun : str, default "events"
        What the events are called.

    Returns
    -------
    list[str]
        Lines for the expected count, its interval, and the chance of at least one event.
    """
    chance = (
        "over 99%" if forecast.chance > 0.99 else "under 1%" if forecast.chance < 0.01 else f"{forecast.chance:.0%}"
    )
    start, end = forecast.window.spans[0]
    when = describe_span(start, end, forecast.window.is_dated)
    where = forecast.window if region is None else ", ".join(filter(None, (region, when)))
    return [
        f"{describe_number(forecast.expected)} {noun} expected in {where}",
        f"{100 * forecast.level:g}% interval: {forecast.low:,} to {forecast.high:,} {noun}",
        f"Chance of at least one: {chance}",
    ]


def describe_horizon(forecast: Forecast, months: int = 0) -> str:
    """Name a forecast's length, to follow "per".

    Parameters
    ----------
    forecast : Forecast
        The forecast.
    months : int, default 0
        The calendar months that it stands for, if any, as in `RecentCounts.months`.

    Returns
    -------
    str
        Such as "week" or "3 months".
    """
    length = months * times.DAYS_PER_MONTH or forecast.window.duration
    if not forecast.window.is_dated:
        return f"{length:g} time units"
    for name, (_, days, _) in reversed(CALENDAR.items()):
        count = round(length / days)
        if count and abs(length / days - count) < 1e-6:
            return name if count == 1 else f"{count} {name}s"
    return f"{length:.3g} days" if length >= 1 else f"{length * 1440:.4g} min"


def describe_plain_interval(recent: RecentCounts, level: float) -> str:
    """Say what the quantiles of the latest counts would forecast.

    Parameters
    ----------
    recent : RecentCounts
        The counts.
    level : float
        The probability that the interval is meant to hold.

    Returns
    -------
    str
        A sentence, which is empty if there are too few counts.
    """
    low, high = recent.plain_interval(level)
    if np.isnan(low):
        return ""
    return f"The usual range of the last {np.isfinite(recent.counts).sum()} counts is {_range(low, high)}."


def describe_top_cells(cells: pd.DataFrame, forecast: Forecast, noun: str = "events") -> str:
    """Say how much of the area and of the forecast some cells hold.

    Parameters
    ----------
    cells : pandas.DataFrame
        The result of `evaluation.top_cells`.
    forecast : Forecast
        The forecast that they come from.
    noun : str, default "events"
        What the events are called.

    Returns
    -------
    str
        A sentence.
    """
    area = cells["area"].sum() / forecast.window.area
    events = min(cells["expected"].sum() / forecast.expected, 1) if forecast.expected else 0
    subject = "The top cell covers" if len(cells) == 1 else f"The top {len(cells):,} cells cover"
    return f"{subject} {area:.1%} of the area, with {events:.0%} of the expected {noun}."


def summarise_backtest(table: pd.DataFrame) -> dict[str, float]:
    """Pool the rows of a back-test.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `evaluation.backtest`.

    Returns
    -------
    dict
        The number of `forecasts` and how many `held`; the number that were `compared` with the peer, how many of those
        `peer_held`, and their mean `score` and `peer_score`. If cells were flagged, also the share `flagged`, and the
        `hit_rate`, `pai` and `peer_hit_rate` over all the events. What could not be measured is NaN.
    """
    compared = table.dropna(subset="peer_score")
    summary = {
        "forecasts": len(table),
        "held": int(table["held"].sum()),
        "compared": len(compared),
        "peer_held": int(compared["peer_held"].sum()),
        "score": float(compared["score"].mean()),
        "peer_score": float(compared["peer_score"].mean()),
    }
    if "hit_rate" in table:
        mapped = table.dropna(subset="hit_rate")
        weight = mapped["observed"] / max(mapped["observed"].sum(), 1)
        for name in ("flagged", "hit_rate", "pai", "peer_hit_rate"):
            summary[name] = float(mapped[name] @ weight) if len(mapped) else np.nan
    return summary


def describe_hits(table: pd.DataFrame) -> str:
    """Say how many events the flagged cells caught in a back-test.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `evaluation.backtest` with `top`.

    Returns
    -------
    str
        A sentence or two.
    """
    pooled = summarise_backtest(table)
    if np.isnan(pooled["hit_rate"]):
        return "No events came during the past forecasts, so there is no hit rate."
    return (
        f"In {len(table)} past forecasts, such cells caught {pooled['hit_rate']:.0%} of "
        f"{table['observed'].sum():,} events (the hit rate). That is {pooled['pai']:.1f} times their share of the area "
        f"(the PAI). Flagging the cells with the most past events caught {pooled['peer_hit_rate']:.0%}."
    )


def describe_backtest(
    table: pd.DataFrame, level: float, brief: bool = False
) -> tuple[list[str], list[str], list[list[str]]]:
    """Put a back-test into words.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `evaluation.backtest`.
    level : float
        The probability that its intervals were meant to have.
    brief : bool, default False
        Whether to make a narrow table, in which starts are given to the minute and a cross marks a miss.

    Returns
    -------
    lines : list of str
        How often the intervals held and how they scored, beside the peer's.
    header : list of str
        The names of the columns.
    rows : list of list of str
        One for each past forecast.
    """
    starts = [times.describe_instant(s if isinstance(s, np.datetime64) else float(s)) for s in table.start.to_numpy()]
    rows = []
    for start, row in zip(starts, table.itertuples(), strict=True):
        own = _range(row.low, row.high)
        peer = _range(row.peer_low, row.peer_high)
        observed = f"{row.observed:,}"
        if brief:
            own += " ✗" * (not row.held)
            peer += " ✗" * bool(peer and not row.peer_held)
            rows.append([start[:16], observed, own, peer])
        else:
            peer_held = _yes_or_no(row.peer_held) if peer else ""
            rows.append([start, describe_number(row.expected), own, observed, _yes_or_no(row.held), peer, peer_held])
    header = (
        ["Start", "Observed", "Model", "Usual range"]
        if brief
        else ["Start", "Expected", "Interval", "Observed", "Held", "Usual range", "Held"]
    )
    return _measurements(table, level), header, rows


def _measurements(table: pd.DataFrame, level: float) -> list[str]:
    if table.empty:
        return ["Gaps in the record cut into every past forecast, so none was tested. Try a shorter horizon."]
    pooled = summarise_backtest(table)
    held = describe_coverage(int(pooled["held"]), len(table), level)
    lines = [f"The {100 * level:g}% interval held in {pooled['held']} of {len(table)} past forecasts. {held}"]
    if pooled["compared"]:
        lines += [
            f"The usual range of up to {MEMORY} earlier counts held in {pooled['peer_held']} of {pooled['compared']}.",
            f"Interval score: {describe_number(pooled['score'])} for the model, and "
            f"{describe_number(pooled['peer_score'])} for the usual range. It adds width and misses; lower is better.",
        ]
    return lines


def describe_coverage(held: int, tried: int, level: float) -> str:
    """Say how closely some trials measure the share of counts that an interval holds.

    Parameters
    ----------
    held, tried : int
        The trials in which it held, and all of them, which are taken to be independent.
    level : float
        The probability that it was meant to have.

    Returns
    -------
    str
        The exact 95% confidence interval of the share, and which way it is off if that leaves out `level`.
    """
    low, high = stats.binomtest(held, tried).proportion_ci(0.95)
    measured = f"With 95% confidence, it holds {low:.0%} to {high:.0%} of the time"
    if high < level:
        return f"{measured}, so it misses too often."
    return f"{measured}, so it is wider than it need be." if low > level else f"{measured}."


def _range(low: float, high: float) -> str:
    """The whole counts that an interval holds."""
    if np.isnan(low):
        return ""
    return f"{min(np.ceil(low), np.floor(high)):,.0f} to {np.floor(high):,.0f}"


def _yes_or_no(held: bool) -> str:
    return "yes" if held else "no"
