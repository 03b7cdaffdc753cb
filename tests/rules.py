"""Each rule of the default's fit, how to switch it off, and a figure that leaves its bounds when it is.

tests/models/multiscale/test_rules.py checks every figure with all the rules on. The `ablation` benchmark switches each
rule off in turn, and fails if its figure then stays in bounds: such a rule earns nothing, and should be deleted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from layouts import DAY

from ratefield.data import Events, Window, example
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create
from ratefield.models.core.internals import rate_of
from ratefield.models.evaluation import split
from ratefield.models.multiscale.fit.sharp_edges import find_edges
from ratefield.models.multiscale.summary import EventSummary

SQUARE = Window.box(0, 0, 1, 1)
CUBE = SQUARE.during(0, 100)
START = np.datetime64("2015-01-01", "us")
YEARS = SQUARE.during(START, START + 1461 * DAY)
SUMATRA = Window.box(90, 3, 98, 11, "EPSG:4326")
FIGURES = []


@dataclass(frozen=True)
class Figure:
    """Something to measure, and the bounds that it keeps while every rule is on."""

    name: str
    measure: Callable[[], float]
    low: float = -np.inf
    high: float = np.inf

    def __post_init__(self):
        FIGURES.append(self)


def figure(low=-np.inf, high=np.inf):
    return lambda measure: Figure(measure.__doc__, measure, low, high)


@cache
def bundled(name, case):
    """The score on a fifth of some bundled events, and the fit to the rest."""
    events = example(name)
    if case == "space":
        events = Events(events.x, events.y, window=events.window.during(None, None))
    parts = split(events, "time" if case == "ahead" else "thinning")
    model = create().fit(parts.train)
    return model.score(parts.test, scale=parts.scale), model


def floor(name, case, least):
    return Figure(f"gain: {name}, {case}", lambda: bundled(name, case)[0].gain, least)


# Each floor is about 0.01 under the measured gain. Japan's gain ahead rests on a few sequences, and is allowed 0.04.
GAINS = {
    (name, case): floor(name, case, least)
    for name, floors in {
        "earthquakes": {"ahead": 3.258},
        "japan": {"space": 2.054, "space and time": 4.25, "ahead": 1.41},
        "cyclones": {"space": 1.919, "space and time": 2.589, "ahead": 2.606},
    }.items()
    for case, least in floors.items()
}


def inside(points, window):
    return Events(*points[:, window.contains(*points)], window=window)


def fires(count, seed):
    """Each is seen about eight times over a few days, and most are in the south-west."""
    rng = np.random.default_rng(seed)
    starts = np.vstack([rng.beta(2, 4, (2, count)), rng.uniform(0, 100, count)])
    points = np.repeat(starts, rng.geometric(1 / 8, count), axis=1)
    return inside(
        points + np.vstack([rng.normal(0, 0.005, points[:2].shape), rng.exponential(3, points[2].shape)]), CUBE
    )


def gain(events, by="thinning"):
    parts = split(events, by)
    return create().fit(parts.train).score(parts.test, scale=parts.scale).gain


def burst(lags, rng, others=1500):
    """Events at these lags after time 43, on the outskirts of a steady town."""
    x, y = np.hstack([rng.normal(0.3, 0.08, (2, others)), rng.normal(0.55, 0.02, (2, len(lags)))])
    return inside(np.array([x, y, np.append(rng.uniform(0, 100, others), 43 + lags)]), CUBE)


def excess(events, start, end):
    """The events that a fit expects round that burst, beyond those seen."""
    near = Window.box(0.48, 0.48, 0.62, 0.62, start=start, end=end)
    return create().fit(events).expected_count(near) - len(events.within(near))


def towns(rng, days):
    x, y = rng.normal(rng.choice([0.3, 0.7], len(days)), 0.06, (2, len(days))).clip(0, 1)
    return x, y, (START + days * DAY).astype("datetime64[m]")


@figure(high=0.05)
def false_hot_spots():
    """share of fits to 300 even events that have hot spots"""
    fits = (create().fit(Events(*np.random.default_rng(s).random((2, 300)), window=SQUARE)) for s in range(20))
    return np.mean([bool(rate_of(model).watched.scales) for model in fits])


@figure(high=0.1)
def speckle():
    """log rate at the events of a smooth hill over that just beside them, at worst"""
    worst = 0
    for seed in range(12):
        x, y = np.random.default_rng(seed).beta(2, 3, (2, 1000))
        model = create().fit(Events(x, y, window=SQUARE))
        worst = max(worst, np.log(model.intensity(x, y) / model.intensity((x + 0.015).clip(0, 1), y)).mean())
    return worst


@figure(high=3000)
def cyclone_units():
    """units: cyclones, space and time"""
    return bundled("cyclones", "space and time")[1].details["units"]


@figure(high=1e6)
def earthquake_units():
    """units: earthquakes, ahead"""
    return bundled("earthquakes", "ahead")[1].details["units"]


@figure(high=4.5)
def before_sumatra():
    """events drawn in the month before the Sumatra earthquake, which had 1, and 696 in the month after"""
    return bundled("earthquakes", "ahead")[1].expected_count(SUMATRA.during("2004-11-26 00:58", "2004-12-26 00:58"))


@figure(low=458)
def after_sumatra():
    """top of the interval for the week after the Sumatra earthquake, which had 458"""
    return bundled("earthquakes", "ahead")[1].count_interval(SUMATRA.during("2004-12-26 00:58", "2005-01-02 00:58"))[1]


@figure(low=0.95)
def earthquake_count():
    """count expected over that seen: earthquakes, ahead"""
    return 1 + bundled("earthquakes", "ahead")[0].count_error


@figure(low=0.5)
def fires_ahead():
    """gain: 40 simulated fires, ahead"""
    return np.mean([gain(fires(40, seed), "time") for seed in range(6)])


@figure(low=100)
def sharp_sites():
    """rate at repeated exact sites over that a tenth of the way to the next"""
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 300))[:, rng.integers(300, size=3000)]
    model = create().fit(Events(x, y, window=SQUARE))
    return np.median(model.intensity(x, y) / model.intensity((x + 0.003).clip(0, 1), y))


@figure(high=1.3)
def lattice_spikes():
    """rate at positions rounded to a lattice over that between them"""
    x, y = np.random.default_rng(0).integers(1, 20, (2, 3000)) / 20
    model = create().fit(Events(x, y, window=SQUARE))
    return model.intensity(x, y).mean() / model.intensity(x + 0.024, y + 0.024).mean()


@figure(25, 35)
def before_a_step():
    """rate just before it rises from 30 to 180"""
    model = create().fit(poisson(lambda x, y, t: np.where(t < 61.3, 30.0, 180.0), CUBE, 0))
    return float(model.intensity(0.5, 0.5, 59.0))


@figure(high=48)
def knots_of_a_ramp():
    """knots of the trend of clustered events on a ramp, which a false step would refine"""
    rng = np.random.default_rng(0)
    starts = np.array(poisson(lambda x, y, t: 3 + 0.15 * t, CUBE, 0).chart)
    points = np.repeat(starts, rng.geometric(1 / 8, starts.shape[1]), axis=1)
    model = create().fit(inside(points + rng.normal(0, [[0.05], [0.05], [0.7]], points.shape), CUBE))
    return rate_of(model).modulation.factors[-1].values.shape[1]


@figure(high=0.22)
def cycle_among_bursts():
    """largest error of a daily cycle beside bursts that hold two thirds of the events"""
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 1461, 4000)
    x, y, t = towns(rng, days[2 * rng.random(4000) < 1 + 0.6 * np.sin(2 * np.pi * days)])
    rows = np.repeat(np.arange(500), 8)
    moved = (axis[rows] + rng.normal(0, 1e-4, len(rows)) for axis in (x, y))
    later = START + (rng.uniform(0, 1460, 500)[rows] + rng.exponential(0.02, len(rows))) * DAY
    model = create().fit(Events(*map(np.append, (x, y, t), (*moved, later)), YEARS))
    hours = np.arange(24) / 24
    rate = model.intensity(0.3, 0.3, START + (2000 + hours) * DAY)
    return np.abs(rate / rate.mean() - 1 - 0.6 * np.sin(2 * np.pi * hours)).max()


@figure(high=1.5)
def before_an_onset():
    """events drawn in the time before a decaying burst of 600"""
    rng = np.random.default_rng(0)
    return excess(burst(rng.exponential(2, 600), rng), 30, 43)


@figure(high=2)
def long_before_a_burst():
    """events drawn in all the time before a level burst of 600"""
    rng = np.random.default_rng(0)
    return excess(burst(rng.uniform(0, 4, 600), rng), 0, 43)


@figure(high=1.5)
def after_an_end():
    """events drawn in the time after a level burst of 300"""
    rng = np.random.default_rng(0)
    return excess(burst(rng.uniform(0, 4, 300), rng), 47, 55)


def folded_rise(within):
    """The share of the events of 20 slow rises that have an edge within so many standard deviations of the peak."""
    folded = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        summary = EventSummary.of(CUBE, *burst(rng.normal(0, 1, 400), rng).chart)
        if edges := find_edges(summary, 1e-4):
            in_rise = np.hypot(*(summary.chart[:2] - 0.55)) < 0.08
            folded += (np.abs(edges.around(summary, 0.2)[in_rise] - 43) < within).any(axis=1).mean()
    return folded / 20


FOLDED_WHILE_BUSY = Figure(
    "share of slow rises that is folded while they are busy", lambda: folded_rise(1.5), high=0.05
)
FOLDED_AT_ALL = Figure("share of slow rises that is folded anywhere", lambda: folded_rise(np.inf), high=0.6)


def daily_passes():
    """One fire, seen for a fiftieth of each of 30 days."""
    rng = np.random.default_rng(0)
    return np.vstack([rng.normal(0.5, 0.02, (2, 3000)), rng.integers(43, 73, 3000) + rng.uniform(0, 0.02, 3000)])


@figure(high=0.1)
def onsets_of_one_fire():
    """share of one fire's five-day kernels that is folded after its first day, where a satellite passes daily"""
    summary = EventSummary.of(CUBE, *daily_passes())
    return np.mean(find_edges(summary, 1e-4).around(summary, 5)[:, 0] > 43.5)


@figure(low=0.1)
def after_a_pass():
    """rate just after a satellite's last detections of that fire, over that just before"""
    model = create().fit(Events(*daily_passes(), CUBE))
    before, after = (model.intensity(0.5, 0.5, np.arange(43, 73) + lag).mean() for lag in (0.019, 0.021))
    return after / before


@figure(high=0)
def bursts_of_people():
    """share in bursts, with a row for each person in a crash"""
    rng = np.random.default_rng(0)
    people = np.repeat(np.arange(1500), rng.geometric(0.4, 1500))
    crashes = towns(rng, rng.uniform(0, 1461, 1500))
    return create().fit(Events(*(axis[people] for axis in crashes), YEARS)).details["share in bursts"]


@figure(low=8e8)
def near_a_huge_count():
    """events drawn in the town of one row with a count of a billion, among 300 others"""
    rng = np.random.default_rng(0)
    x, y, t = towns(rng, rng.uniform(0, 1461, 300))
    x[0] = y[0] = 0.3
    model = create().fit(Events(x, y, t, YEARS, count=np.append(10**9, np.ones(299))))
    return model.expected_count(Window.box(0.1, 0.1, 0.5, 0.5))


@figure(high=0.22)
def cycle_beside_a_heap():
    """largest error of a daily cycle, where 40% of the times are written as midnight"""
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 1461, 8000)
    x, y, t = towns(rng, days[2 * rng.random(8000) < 1 + 0.7 * np.sin(2 * np.pi * days)])
    model = create().fit(Events(x, y, np.where(rng.random(len(t)) < 0.4, t.astype("datetime64[D]"), t), YEARS))
    hours = np.arange(24) / 24
    rate = model.intensity(0.3, 0.3, START + (2000 + hours) * DAY)
    return np.abs(rate / rate.mean() - 1 - 0.7 * np.sin(2 * np.pi * hours)).max()


def first(value, *_):
    return value


def nothing(*_):
    return None


FIT = "multiscale.fit."
AHEAD = GAINS["earthquakes", "ahead"]
JAPAN = GAINS["japan", "space and time"]
# The name that docs/methods.md gives each rule: its figure, and what in ratefield.models to replace, and by what.
RULES = {
    "clear evidence": (false_hot_spots, FIT + "selection.is_clearly_better", lambda *_: True),
    "price of a scale": (cyclone_units, FIT + "selection._SCALE_PRICE", 0),
    "price of a unit": (earthquake_units, FIT + "selection._UNIT_PRICE", 0),
    "no speckle": (speckle, FIT + "selection._without_speckle", lambda problem, weights, levels: weights),
    "shares by kind": (JAPAN, FIT + "selection._shares_by_kind", lambda t, c, pooled, *_: np.tile(pooled[:, None], 12)),
    "kinds found anew": (JAPAN, FIT + "trials._without", lambda summary, held: summary.take(~held)),
    "direction": (AHEAD, FIT + "candidates._MOST_ORIENTED", 0),
    "repeated sites": (sharp_sites, FIT + "candidates._REPEATED_SHARE", 2),
    "rounding": (lattice_spikes, "core.training_data._embedded_resolution", lambda events: 0),
    "weights by forecasting": (fires_ahead, FIT + "base_measure.unwatched_weights", nothing),
    "three trial forecasts": (fires_ahead, FIT + "selection._TARGETS", ((0.8, 1.0),)),
    "weights by crowding": (AHEAD, FIT + "selection._CLASS_AXES", ("k", "a")),
    "weights by clustering": (AHEAD, FIT + "selection._CLASS_AXES", ("sc", "a")),
    "weights by age": (AHEAD, FIT + "selection._CLASS_AXES", ("sc", "k")),
    "recent level": (earthquake_count, FIT + "base_measure._recent_level", lambda *_: 1.0),
    "companions": (cycle_among_bursts, "multiscale.summary._COMPANION_LAG", 0),
    "sudden changes": (before_a_step, FIT + "base_measure.sharpen_trend", first),
    "ramps": (before_a_step, FIT + "sudden_changes._ramps", lambda trend, _: np.zeros((len(trend), 0))),
    "two reaches": (before_a_step, FIT + "sudden_changes._REACHES", (7.5, 7.5)),
    "level before onsets": (before_sumatra, FIT + "sudden_changes._level_before_onsets", first),
    "measured noise": (knots_of_a_ramp, FIT + "sudden_changes._overdispersion", lambda scores: 1),
    "folding": (before_an_onset, "multiscale.edges._DURATIONS_IN_REACH", np.inf),
    "ends": (after_an_end, "multiscale.edges._BRIEFEST_ENDED", np.inf),
    "reach": (onsets_of_one_fire, "multiscale.edges._DURATIONS_IN_REACH", 0),
    "brief tails": (after_a_pass, "multiscale.edges._BRIEFEST_ENDED", 0),
    "still rising": (FOLDED_AT_ALL, FIT + "sharp_edges._STILL_RISING", np.inf),
    "lull among neighbours": (FOLDED_WHILE_BUSY, FIT + "sharp_edges._LEAST_LULL", 0.0),
    "no outlasting": (after_sumatra, "multiscale.edges._FADED", np.inf),
    "passing bursts": (
        long_before_a_burst,
        "multiscale.edges.Edges.usualness",
        lambda _, summary: np.ones(len(summary)),
    ),
    "happenings": (bursts_of_people, FIT + "base_measure.as_happenings", nothing),
    "capped sizes": (near_a_huge_count, FIT + "repeated_rows._TELLING_SIZE", 1),
    "heaps": (cycle_beside_a_heap, "core.training_data.find_heaps", lambda *_: ()),
    "heaps follow cycles": (cycle_beside_a_heap, "core.training_data._CYCLES", ()),
}
