"""A ranked list in words and as a table, the same on the page, in the terminal and in every export."""

from typing import Any

import numpy as np
import pandas as pd

from ratefield.app.formatting.dates import describe_span
from ratefield.app.formatting.numbers import describe_length, describe_number
from ratefield.app.render.time.timeline import LEVEL
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.geometry.crs import LONLAT

from .hotspots import HotSpot, Ranking

HEADINGS = {
    "highest": "Hot spots",
    "risk": "Highest risk",
    "rising": "Rising",
    "fading": "Fading",
    "forecast": "Where most are expected",
}
_NONE = {
    "risk": "No place seems to be above the average.",
    **dict.fromkeys(("rising", "fading"), "None, beyond what chance explains."),
}


def describe_none(ranking: Ranking, noun: str) -> str:
    """Say why a list is empty.

    Parameters
    ----------
    ranking : Ranking
        The list.
    noun : str
        What the events are called.

    Returns
    -------
    str
    """
    return _NONE.get(ranking.kind, f"No place has two {noun} or more. Try a wider scale or period.")


def describe_ranking(ranking: Ranking, noun: str) -> str:
    """Say what a list's places are, and what they are ranked by.

    Parameters
    ----------
    ranking : Ranking
        The list.
    noun : str
        What the events are called.

    Returns
    -------
    str
        A sentence.
    """
    width = describe_length(ranking.scale.width, ranking.window.crs is not None)
    places = f"Circles {width} across" if ranking.scale.column is None else f"Values of {ranking.scale.column}"
    when = _describe_spans(ranking, ranking.spans)
    if ranking.earlier is not None:
        way = "gained" if ranking.kind == "rising" else "lost"
        return f"{places}, ranked by the {noun} {way}: {when} against {_describe_spans(ranking, ranking.earlier)}."
    when = f", {when}" * bool(when)
    if ranking.kind == "forecast":
        return f"Cells about {width} wide, ranked by the {noun} forecast for their area{when}."
    if ranking.kind == "risk":
        return f"{places}, ranked by the fitted risk at their middle{when}, as a multiple of the average."
    return f"{places}, ranked by the {noun} that the fit expects there{when}."


def explain_ranking(ranking: Ranking) -> str:
    """Say how to read a list's numbers.

    Parameters
    ----------
    ranking : Ranking
        The list.

    Returns
    -------
    str
        A sentence or two.
    """
    if ranking.earlier is not None:
        return (
            f"A change is listed if it is beyond chance, allowing for the number of places searched. Its {LEVEL:.0%} "
            "interval allows for bursts too, and “bursty” marks one that may not last."
        )
    if ranking.kind == "risk":
        return (
            "“If average” is the count that a place's population would have at the average risk. "
            f"Ranges are {LEVEL:.0%} intervals. These places were picked for being high, so only a test for clusters "
            "says whether that is chance."
        )
    if ranking.kind == "forecast":
        return "“So far” is the count in the whole study period."
    return (
        "The expected count draws on the surroundings too, so a chance high moves it less than the observed one."
        + f" Ranges are {LEVEL:.0%} intervals." * any(spot.interval for spot in ranking.spots)
    )


def ranking_cells(ranking: Ranking) -> tuple[list[str], list[list[tuple[str, str]]]]:
    """Write a list's numbers.

    Parameters
    ----------
    ranking : Ranking
        The list.

    Returns
    -------
    header : list[str]
        The headings of the columns of numbers. The last is what the list is ranked by.
    rows : list
        For each place and column, the number and its interval, which may be empty.
    """
    columns: dict[str, list[tuple[str, str]]] = {}
    spots = ranking.spots
    if ranking.earlier is not None:
        columns["Before"] = [(f"{spot.earlier:,}", "") for spot in spots]
    if spots and spots[0].observed is not None:
        heading = "After" if ranking.earlier is not None else "So far" if ranking.kind == "forecast" else "Observed"
        columns[heading] = [(f"{spot.observed:,}", _records(spot) * (ranking.kind == "highest")) for spot in spots]
    if ranking.kind == "risk":
        columns["If average"] = [(f"{spot.at_average_risk:,.1f}", "") for spot in spots]
    if ranking.kind in ("highest", "forecast"):
        least = min((spot.expected for spot in spots), default=1)
        write = f"{{:,.{int(np.clip(1 - np.floor(np.log10(max(least, 1e-9))), 0, 6))}f}}".format
        columns["Expected"] = [(write(spot.expected), _range(spot.interval, write)) for spot in spots]
    else:
        columns["Risk" if ranking.kind == "risk" else "Change"] = list(map(_ratio, spots))
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def ranking_table(ranking: Ranking) -> Any:
    """Make a table of a list, for a file.

    Parameters
    ----------
    ranking : Ranking
        The list.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each place, as docs/formats.md describes it.
    """
    import geopandas

    window = ranking.window
    spots = ranking.spots
    chart = np.reshape(ranking.pins, (-1, 2)).T
    table = pd.DataFrame({"rank": np.arange(len(spots)) + 1})
    for name in ("name", "district"):
        table[name] = pd.array([getattr(spot, name) for spot in spots], "str")
    table["x"], table["y"] = window.from_chart(*chart)
    if window.crs is not None:
        table["longitude"], table["latitude"] = (chart[0] + 180) % 360 - 180, chart[1]
    table["observed"] = pd.array([spot.observed for spot in spots], "Int64")
    if spots and spots[0].records is not None:
        table["records"] = [spot.records for spot in spots]
    table["expected"] = np.array([spot.expected for spot in spots])
    if ranking.kind == "highest":
        table[["low", "high"]] = np.reshape([spot.interval or (np.nan, np.nan) for spot in spots], (-1, 2))
    elif ranking.kind != "forecast":
        name = "relative_risk" if ranking.kind == "risk" else "change"
        table[[name, f"{name}_low", f"{name}_high"]] = np.array([spot.ratio for spot in spots], float).reshape(-1, 3)
    if ranking.kind == "risk":
        table["expected_from_population"] = np.array([spot.at_average_risk for spot in spots], float)
    table["area"] = np.array([spot.area.area for spot in spots])
    periods = {"": ranking.spans} if window.has_time else {}
    if ranking.earlier is not None:
        table["earlier_observed"] = pd.array([spot.earlier for spot in spots], "Int64")
        periods["earlier_"] = ranking.earlier
    for prefix, spans in periods.items():
        for name, instant in zip(("start", "end"), times.from_numbers(_ends(spans), window.is_dated), strict=True):
            table[prefix + name] = times.to_json(instant)
    return geopandas.GeoDataFrame(table, geometry=[spot.area.outline for spot in spots], crs=window.crs and LONLAT)


def _ends(spans: Array) -> Array:
    return np.asarray(spans[[0, -1], [0, 1]])


def _describe_spans(ranking: Ranking, spans: Array) -> str:
    start, end = _ends(spans)
    return describe_span(start, end, ranking.window.is_dated) if ranking.window.has_time else ""


def _records(spot: HotSpot) -> str:
    return "" if spot.records is None else f"{spot.records:,} record{'s' * (spot.records != 1)}"


def _times(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 3 else describe_number(value, 2)


def _range(ends: tuple[float, ...] | None, write: Any) -> str:
    if ends is None:
        return ""
    return f"over {write(ends[0])}" if ends[1] > 1000 * max(ends[0], 1) else f"{write(ends[0])} to {write(ends[1])}"


def _ratio(spot: HotSpot) -> tuple[str, str]:
    assert spot.ratio is not None
    remark = _range(spot.ratio[1:], _times)
    if spot.earlier is not None and spot.ratio.low <= 1 <= spot.ratio.high:
        remark = "bursty"
    if spot.earlier is not None and 0 in (spot.earlier, spot.observed):
        return "new" if spot.observed else "ended", remark * (remark == "bursty")
    return f"{_times(spot.ratio.value)}×", remark
