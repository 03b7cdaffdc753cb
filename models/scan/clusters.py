"""From events to a table of clusters."""

import warnings
from collections.abc import Callable
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import check_seed
from ratefield.data.core.population import Population
from ratefield.data.geometry.crs import LONLAT
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import check_events

from .circles import Circles, distances, find_circles, outline
from .monte_carlo import Scan
from .periods import Periods, find_periods, whole_period
from .places import Places, find_places

if TYPE_CHECKING:
    import geopandas

# Each form, with the most places that it scans. The work grows with their square, and the limits are judgements of
# what two cores do in well under a minute.
MOST_PLACES = {"poisson": 3000, "bernoulli": 3000, "space-time": 1000, "permutation": 1000}
IN_TIME = ("space-time", "permutation")
# Cylinders on more places than this take their radii from a ladder, whose rungs grow by this factor in places. Both are
# judgements: up to here every radius costs no more than the ladder does at the limit.
_MOST_WITH_EVERY_RADIUS = 300
_GROWTH = 1.1
# NumPy draws no hypergeometric numbers from more, and a permutation tabulates a factorial for each event.
_MOST_COUNTED = {"bernoulli": 10**9 - 1, "permutation": 10**8}
# A replicate whose ratio is within this part of a cluster's ties with it.
_ROUNDING = 1e-9
_COLUMNS = ["x", "y", "radius", "start", "end", "observed", "expected", "relative_risk", "log_likelihood_ratio", "p"]
# A larger share of a population outside the window is reported. A judgement: a rim with no cases is usually less.
_MOST_UNWATCHED = 0.2


def forms_for(window: Window, population: Population | None) -> list[str]:
    """List the forms that can scan some events, the usual one first.

    Parameters
    ----------
    window : Window
        The events'.
    population : Population or None
        Those at risk.

    Returns
    -------
    list of str
        Empty if there is none.
    """
    against = (
        [] if population is None else ["bernoulli"] if population.kind == "controls" else ["space-time", "poisson"]
    )
    return [form for form in (*against, "permutation") if window.has_space and (window.has_time or form not in IN_TIME)]


def clusters(
    events: EventSet,
    population: Any = None,
    *,
    form: str | None = None,
    prospective: bool = False,
    max_share: float = 0.5,
    max_duration: float = 0.5,
    max_clusters: int = 10,
    replicates: int = 999,
    seed: int = 0,
    progress: Callable[[float, str], None] | None = None,
    cancel: Event | None = None,
) -> "geopandas.GeoDataFrame":
    """Find circles, or circles during a period, with more events than chance explains: Kulldorff's scan.

    A cluster's p is the share of data sets, among this one and random ones with no cluster, whose best circle has as
    high a likelihood ratio. So it allows for the search. It assumes independent events: those that trigger each other
    cluster anyway, and a small p does not show that the place is the cause.

    Parameters
    ----------
    events : Events
        The cases. Rows may have counts.
    population : Population, path, table, DataArray or Events, optional
        Those at risk, or controls. A `Population` is used whole, so anyone outside the events' window counts as having
        had no events. Anything else is read by `read_population`, in that window.
    form : {"poisson", "bernoulli", "space-time", "permutation"}, optional
        In space against a population; in space against controls; in space and time against a population; or in space
        and time against the events' own totals by place and by time. The default is the last with no population,
        "bernoulli" with controls, and otherwise "space-time" if there are times and "poisson" if not.
    prospective : bool, default False
        Whether to try only periods that reach the end, to find what is flaring up now.
    max_share : float, default 0.5
        The most that a circle may hold of the population, of cases and controls, or else of the events.
    max_duration : float, default 0.5
        The longest cluster, as a share of the period. "space-time" also tries the whole, unless it is prospective.
    max_clusters : int, default 10
        The most to report.
    replicates : int, default 999
        The number of random data sets. The least p is 1 / (replicates + 1).
    seed : int, default 0
        The same seed gives the same p-values.
    progress : callable, optional
        Called with the fraction done and a few words.
    cancel : threading.Event, optional
        Once it is set, `Cancelled` is raised.

    Returns
    -------
    geopandas.GeoDataFrame
        Circles that do not overlap, the most likely first, whether or not their p is small. `x` and `y` are in the
        events' coordinates. With a CRS, `radius` is in km and the polygons are in longitude and latitude. `start` and
        `end` are missing for a scan in space. The rest are `observed`, `expected`, `relative_risk` (inside over
        outside), `log_likelihood_ratio` and `p`. `attrs` has the "form", and the "notices", which are also warnings.

    Raises
    ------
    InputError
        If the form does not suit what was given, or a setting is out of range.

    Notes
    -----
    More than 3,000 places, or 1,000 in space and time, are merged on a grid. Time has at most 60 steps.

    Examples
    --------
    >>> from ratefield.data import Events
    >>> events = Events([0, 0, 5, 5, 9, 9], [0, 0, 4, 4, 1, 1], [1, 2] * 3, count=[30, 30, 30, 30, 5, 35])
    >>> clusters(events, prospective=True)[["x", "y", "observed", "expected"]].head(1).to_numpy().tolist()
    [[9.0, 1.0, 35.0, 23.75]]
    """
    from ratefield.data import read_population

    _check_settings(max_share, max_duration, max_clusters, replicates)
    seed = check_seed(seed)
    events = _checked(events)
    monitor = Monitor(progress, cancel)
    monitor.report(0, "Listing circles")
    if population is not None and not isinstance(population, Population):
        population = read_population(population, events.window)
    form = _choose_form(form, prospective, events.window, population)
    used = None if form == "permutation" else population
    if used is not None:
        _warn_of_the_unwatched(used, events.window)
    places = find_places(events, used, MOST_PLACES[form])
    if places.at_risk.sum() > _MOST_COUNTED.get(form, np.inf):
        raise InputError(
            f"The {form} form counts at most {_MOST_COUNTED[form]:,} in all. Scan a smaller area or period."
        )
    notices = [*(used.notices if used else ()), *places.notices]
    if events.weight != 1:
        notices.append(f"The counts and p-values are those of a sample of {events.total:,} events.")
    periods = whole_period(events)
    growth = 1.0
    if form in IN_TIME:
        periods = find_periods(events, max_duration, prospective, form == "space-time" and not prospective)
        if len(places.x) > _MOST_WITH_EVERY_RADIUS:
            growth = _GROWTH
            notices.append(f"Circles grow by about {_GROWTH - 1:.0%} of their places at a time, and not one by one.")
    circles = find_circles(places, max_share, growth, monitor)
    scan = _tabulate(form, events, places, circles, periods)
    ratios, when = scan.observed()
    chosen = _apart(places, circles, ratios, max_clusters)
    maxima = scan.by_chance(replicates, seed, monitor.part(0.05, 1)) if chosen else np.empty(0)
    rows = [_describe(scan, periods, circle, when[circle], ratios[circle], maxima) for circle in chosen]
    table = _with_circles(pd.DataFrame(rows, columns=_COLUMNS[3:], dtype=float), events.window, places, circles, chosen)
    for name in ("start", "end"):
        table[name] = times.from_numbers(table[name].to_numpy(), events.window.is_dated) if form in IN_TIME else None
    table.attrs = {"form": form, "notices": notices}
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return table


def _check_settings(max_share: float, max_duration: float, max_clusters: int, replicates: int) -> None:
    for name, share in (("max_share", max_share), ("max_duration", max_duration)):
        if not isinstance(share, float | np.floating) or not 0 < share < 1:
            raise InputError(f"{name} must be above 0 and below 1, such as 0.5 for half, but got {share!r}.")
    for name, count in (("max_clusters", max_clusters), ("replicates", replicates)):
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} must be a whole number, 1 or more, but got {count!r}.")


def _checked(events: EventSet) -> Events:
    check_events(events, "clusters")
    if not isinstance(events, Events):
        raise InputError("A scan needs events in memory. Read a smaller file, or give --hold memory.")
    if not events.window.has_space or not events.total:
        raise InputError("A scan needs events with positions, and there are none. Check the columns and the window.")
    return events


def _choose_form(form: str | None, prospective: bool, window: Window, population: Population | None) -> str:
    if population is not None and population.slices is not None:
        raise InputError("The scan needs a population that does not change. Give it at one time, or its mean.")
    if form is not None and form not in MOST_PLACES:
        raise InputError(f"form must be one of {', '.join(MOST_PLACES)}, but got {form!r}.")
    possible = forms_for(window, population)
    if not possible:
        raise InputError("Events with no times can only be compared with a population or controls. Give --population.")
    form = form or possible[0]
    if form not in possible:
        needs = {"poisson": "a population", "bernoulli": "controls", "space-time": "times and a population"}
        raise InputError(f"The {form} form needs {needs.get(form, 'times')}. Here, use {' or '.join(possible)}.")
    if prospective and form not in IN_TIME:
        raise InputError(f"The {form} form ignores time, so it cannot be prospective. Use {' or '.join(IN_TIME)}.")
    return form


def _tabulate(form: str, events: Events, places: Places, circles: Circles, periods: Periods) -> Scan:
    table = np.zeros((len(places.x), len(periods.edges) - 1), np.int64)
    np.add.at(table, (places.of_row, periods.of_row), events.count)
    exposure = table.sum(axis=0) if form == "permutation" else times.time_within(periods.edges, events.window.spans)
    before = np.append(0, exposure.cumsum())
    watched = before[periods.last] > before[periods.first]
    if not len(circles.centre):
        raise InputError(
            "There is no circle to try: a scan needs several places, each with less than the most allowed."
        )
    if not watched.any():
        raise InputError("There is no period to try: a scan needs several times, closer than the longest allowed.")
    exposure = exposure / exposure.sum()
    return Scan(form, table, places.at_risk, exposure, circles, periods.first[watched], periods.last[watched])


def _apart(places: Places, circles: Circles, ratios: Array, most: int) -> list[int]:
    """The best circle, then the best that does not touch it, and so on. Of equals, the smallest wins."""
    points = places.surface.embed(places.x, places.y)
    left = np.flatnonzero(ratios > _ROUNDING)
    chosen: list[int] = []
    while len(left) and len(chosen) < most:
        equals = left[ratios[left] >= ratios[left].max() * (1 - _ROUNDING)]
        chosen.append(int(equals[circles.radius[equals].argmin()]))
        distance = distances(places.surface, points, circles.centre[chosen[-1]])
        reach = (circles.radius[left] + circles.radius[chosen[-1]]) * (1 + _ROUNDING)
        left = left[distance[circles.centre[left]] > reach]
    return chosen


def _describe(scan: Scan, periods: Periods, circle: int, period: int, ratio: float, maxima: Array) -> list[float]:
    observed, expected = scan.counts(circle, period)
    total = int(scan.table.sum())
    outside = (total - observed) / (total - expected)
    risk = observed / expected / outside if outside else np.inf
    p = (1 + np.count_nonzero(maxima >= ratio * (1 - _ROUNDING))) / (1 + len(maxima))
    return [periods.edges[scan.first[period]], periods.edges[scan.last[period]], observed, expected, risk, ratio, p]


def _with_circles(
    table: pd.DataFrame, window: Window, places: Places, circles: Circles, chosen: list[int]
) -> "geopandas.GeoDataFrame":
    import geopandas

    centres = circles.centre[chosen]
    radii = circles.radius[chosen]
    points = places.surface.embed(places.x, places.y)
    shapes = []
    for centre, radius in zip(centres, radii, strict=True):
        # A cluster of one place has no radius. It is drawn a third of the way to the next place or cluster.
        room = distances(places.surface, points, centre)
        room[centres] -= radii
        drawn = radius or np.delete(room, centre).min() / 3
        shapes.append(outline(places.surface, places.x[centre], places.y[centre], drawn))
    x, y = window.from_chart(places.x[centres], places.y[centres])
    table = table.assign(x=x, y=y, radius=radii).astype({"observed": np.int64})
    return geopandas.GeoDataFrame(table[_COLUMNS], geometry=shapes, crs=window.crs and LONLAT)


def _warn_of_the_unwatched(population: Population, window: Window) -> None:
    """People outside the window count as having had no events, which would make all of it a cluster."""
    outside = np.average(~window.covers_chart(population.x, population.y), weights=population.people)
    if outside > _MOST_UNWATCHED and not window.outline.covers(population.window.outline):
        warnings.warn(
            f"{outside:.0%} of the population lies outside the events' window, and is taken to have had no events. If "
            "it was not watched, cut it first with read_population.",
            stacklevel=3,
        )
