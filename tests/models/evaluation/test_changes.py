import numpy as np
import pandas as pd
import pytest

from ratefield.data import Events, Window, example
from ratefield.models.evaluation import recording_changes

START = np.datetime64("2015-01-01", "us")
DAY = np.timedelta64(86_400_000_000, "us")


def dated(days, length, gaps=(), **marks):
    window = Window.period(START, START + length * DAY, gaps=gaps)
    return Events(t=START + days * DAY, window=window, marks=pd.DataFrame(marks) if marks else None)


def day_of(change):
    return (change.time - START) / DAY


def shaped(rng, length, size, shape):
    days = rng.uniform(0, length, size)
    weight = shape(days)
    return days[rng.random(size) * weight.max() < weight]


def cascades(rng, length, size):
    """Main shocks with heavy-tailed numbers of aftershocks, which decay by Omori's law. Each has a family number."""
    parents = rng.uniform(0, length, size // 8)
    family = np.repeat(np.arange(len(parents)), np.minimum(rng.pareto(1.1, len(parents)), 5 * size).astype(int))
    days = np.concatenate([parents, parents[family] + 0.02 * rng.pareto(0.2, len(family))])
    family = np.concatenate([np.arange(len(parents)), family])
    return days[days < length], family[days < length]


SHAPES = {
    "steady": lambda days, phase: np.ones(len(days)),
    "trend": lambda days, phase: np.exp(2 * days / days.max()),
    "seasonal": lambda days, phase: np.exp(2 * np.sin(2 * np.pi * (days / 365.25 + phase))),
    "working hours": lambda days, phase: 0.05 + ((days + 7 * phase) // 1 % 7 < 5) * (np.abs(days % 1 - 0.5) < 0.2),
}


@pytest.mark.parametrize("kind", [*SHAPES, "clustered"])
def test_false_alarms_are_rare(kind):
    alarms = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        length = (10, 60, 365, 800, 3650)[seed % 5]
        size = (600, 5000, 30_000)[seed % 3]
        if kind == "clustered":
            days, family = cascades(rng, length, size)
        else:
            phase = rng.random()
            days = shaped(rng, length, size, lambda days, phase=phase: SHAPES[kind](days, phase))
            family = np.arange(len(days))
        source = rng.choice(["a", "b", "c"], family.max() + 1, p=[0.7, 0.2, 0.1])[family]
        alarms += bool(recording_changes(dated(days, length, source=source)))
    assert alarms <= 3


def test_a_sharp_season_that_recurs_is_no_step():
    for length in (730, 1100, 2200):
        days = shaped(np.random.default_rng(0), length, 40_000, lambda days: 1 + 4 * (days % 365.25 // 91 == 2))
        assert recording_changes(dated(days, length)) == []


def test_the_cyclones_have_no_change():
    assert recording_changes(example("cyclones")) == []


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize(("length", "season"), [(60, 0), (730, 0.15), (3650, 1)])
def test_a_step_is_found_and_measured(factor, length, season):
    cut = 0.63 * length

    def shape(days):
        return np.exp(season * np.sin(2 * np.pi * days / 365.25)) * np.where(days < cut, 1, factor)

    (change,) = recording_changes(dated(shaped(np.random.default_rng(1), length, 40_000, shape), length))
    assert change.kind == "step"
    assert day_of(change) == pytest.approx(cut, abs=0.015 * length)
    # A season of two years is too short to be taken out, and shifts the measure by up to its own size.
    assert change.factor == pytest.approx(factor, rel=0.22)


def test_a_gap_in_the_watch_is_no_step():
    days = np.random.default_rng(0).uniform(0, 400, 20_000)
    days = days[(days < 150) | (days > 300)]
    assert recording_changes(dated(days, 400, gaps=[(START + 150 * DAY, START + 300 * DAY)])) == []
    assert [round(day_of(change)) for change in recording_changes(dated(days, 400))] == [150, 300]


@pytest.mark.parametrize("vanishes", [True, False])
def test_a_category_that_comes_or_goes_is_named_despite_strays(vanishes):
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 100, 20_000)
    source = rng.choice(["radio", "phone"], len(days), p=[0.4, 0.6])
    kept = (source == "phone") | ((days < 70) == vanishes) | (rng.random(len(days)) < 0.002)
    days = days[kept]
    events = dated(days, 100, source=source[kept], month=days // 30, notes=[[]] * len(days))
    (change,) = recording_changes(events)
    assert (change.mark, change.value) == ("source", "radio")
    assert day_of(change) == pytest.approx(70, abs=0.3)
    assert change.factor == pytest.approx(0.6 if vanishes else 1 / 0.6, rel=0.03)


def test_a_lost_satellite_is_found_by_solar_time_without_its_mark():
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 7, 30_000)
    hour = rng.choice([10, 13], len(days)) + rng.random(len(days))
    kept = (hour < 12) | (days < 4)
    longitude = ((hour / 24 - days) * 360 + 180) % 360 - 180
    events = Events(
        longitude[kept], np.zeros(kept.sum()), START + days[kept] * DAY, Window.globe(START, START + 7 * DAY)
    )
    (change,) = recording_changes(events)
    assert (change.kind, change.hours, change.solar) == ("hours", (13,), True)
    assert day_of(change) == pytest.approx(4, abs=0.01)


def test_a_night_shift_that_ends_is_one_change():
    days = np.random.default_rng(0).uniform(0, 200, 30_000)
    (change,) = recording_changes(dated(days[(days < 150) | ((days + 2 / 24) % 1 > 6 / 24)], 200))
    assert change.hours == (0, 1, 2, 3, 22, 23)
    assert change.share == pytest.approx(0.25, abs=0.01)


def test_the_fall_of_a_season_that_is_seen_only_twice_is_no_step():
    rng = np.random.default_rng(0)

    def summers(days):
        """The first ends sharply, and the record stops before the second does."""
        return np.interp(days, (30, 180, 309, 310, 440, 560), (1, 3, 3, 1, 1, 2.5))

    assert recording_changes(dated(shaped(rng, 660, 8000, summers), 660)) == []


def test_an_id_that_appears_late_is_no_change_in_the_recording():
    days = np.sort(np.random.default_rng(0).uniform(0, 400, 4000))
    late = np.where((days > 300) & (np.arange(4000) % 2 == 0), 4201.0, 17.0)
    assert [change.mark for change in recording_changes(dated(days, 400, sensor=late, group_id=late))] == ["sensor"]
    assert recording_changes(dated(days, 400, group_id=late)) == []
