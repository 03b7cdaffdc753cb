"""Habits of the records are not taken for patterns in the events."""

import numpy as np
import pytest
from layouts import DAY

from ratefield.data import Events, Window
from ratefield.data.core.heaps import find_heaps
from ratefield.models import create, load
from ratefield.models.core.training_data import TrainingData
from ratefield.models.multiscale.fit import base_measure
from ratefield.models.multiscale.fit.repeated_rows import as_happenings

START = np.datetime64("2015-01-01", "us")
DAYS = 1461
WINDOW = Window.box(0, 0, 1, 1, start=START, end=START + DAYS * DAY)


def steady(rng, size=4000, unit="m", daily=0.0, yearly=0.0):
    """Two towns, at a rate that may swing with the hour and the season."""
    days = rng.random(4 * size) * DAYS
    swing = (1 + daily * np.sin(2 * np.pi * days)) * (1 + yearly * np.sin(2 * np.pi * days / 365.2425))
    days = days[4 * rng.random(len(days)) < swing]
    x, y = rng.normal(rng.choice([0.3, 0.7], len(days)), 0.06, (2, len(days))).clip(0, 1)
    return x, y, (START + days * DAY).astype(f"datetime64[{unit}]").astype("datetime64[us]")


def heaped(t, rng, share, step="D", hour=0):
    return np.where(rng.random(len(t)) < share, t.astype(f"datetime64[{step}]") + np.timedelta64(hour, "h"), t)


def nothing_in_time(model):
    return model.details["share in bursts"] == 0 and model.details["time features"] == "none"


@pytest.mark.parametrize(("unit", "streamed"), [("us", False), ("D", False), ("m", True)])
def test_a_row_for_each_person_makes_no_burst(unit, streamed, monkeypatch, tmp_path):
    if streamed:
        monkeypatch.setattr(base_measure, "_MOST_SINGLE_EVENTS", 5000)
    rng = np.random.default_rng(0)
    crashes = steady(rng, unit=unit)
    people = rng.permutation(np.repeat(np.arange(len(crashes[0])), rng.geometric(0.4, len(crashes[0]))))
    model = create().fit(Events(*(axis[people] for axis in crashes), WINDOW))
    assert nothing_in_time(model)
    assert model.expected_count() == pytest.approx(len(people))
    model.save(tmp_path / "saved")
    assert "one happening" in load(tmp_path / "saved").details["records"]


def test_happenings_widen_the_interval_of_a_rate_as_their_number_says():
    crashes = steady(np.random.default_rng(0), 1000)
    single, fourfold = (create().fit(Events(*crashes, WINDOW, count=[size] * len(crashes[0]))) for size in (1, 4))
    np.testing.assert_allclose(fourfold.interval(0.3, 0.3, "2016"), 4 * np.array(single.interval(0.3, 0.3, "2016")))


def test_sizes_that_differ_by_place_show_in_the_rate():
    rng = np.random.default_rng(0)
    x, y, days = rng.random((3, 1500))
    model = create().fit(Events(x, y, START + days * DAYS * DAY, WINDOW, count=np.where(x < 0.5, 5, 1)))
    assert model.intensity(0.2, 0.5, "2016") > 3 * model.intensity(0.8, 0.5, "2016")


@pytest.mark.parametrize(("mean", "apart"), [(0.2, 1), (30, 1), (30, 14)])
def test_tallies_by_district_stay_separate_events(mean, apart):
    rng = np.random.default_rng(0)
    district, day = np.divmod(np.arange(20 * 100), 100)
    x, y = rng.random((2, 20))[:, district]
    assert as_happenings(Events(x, y, START + apart * day * DAY, WINDOW, count=rng.poisson(mean, 2000))) is None


def test_a_few_stray_repeats_are_left_alone():
    rows = steady(np.random.default_rng(0), 1000)
    few, many = (Events(*(np.append(axis, axis[:again]) for axis in rows), WINDOW) for again in (5, 50))
    assert as_happenings(few) is None
    assert len(as_happenings(many)) == len(rows[0])


@pytest.mark.parametrize("timed", [True, False])
def test_one_row_with_a_count_of_a_billion(timed):
    x, y, t = (axis[:100] for axis in steady(np.random.default_rng(0), 200))
    count = np.append(10**9, np.ones(99))
    events = (
        Events(x, y, t, WINDOW, count=count) if timed else Events(x, y, None, WINDOW.during(None, None), count=count)
    )
    model = create().fit(events)
    assert model.expected_count() == pytest.approx(1e9)
    assert model.expected_count(Window.box(x[0] - 0.1, y[0] - 0.1, x[0] + 0.1, y[0] + 0.1)) > 8e8


@pytest.mark.parametrize(
    ("unit", "step", "hour", "words"),
    [
        ("m", "D", 0, "at 00:00"),
        ("h", "D", 12, "at 12:00"),
        ("s", "D", 5, "at 05:00"),
        ("m", "M", 0, "to the month"),
        ("D", "M", 0, "to the month"),
        ("D", "Y", 0, "to the year"),
    ],
)
def test_heaped_times_make_no_cycle_or_burst_and_are_named(unit, step, hour, words):
    rng = np.random.default_rng(0)
    x, y, t = steady(rng, unit=unit)
    model = create().fit(Events(x, y, heaped(t, rng, 0.3, step, hour), WINDOW))
    assert nothing_in_time(model)
    assert words in model.details["records"]
    assert ";" not in model.details["records"]


def test_heaps_of_several_steps_are_found_in_a_streamed_fit(monkeypatch):
    monkeypatch.setattr(base_measure, "_MOST_SINGLE_EVENTS", 5000)
    rng = np.random.default_rng(0)
    x, y, t = steady(rng, 10_000)
    for step in "DMY":
        t = heaped(t, rng, 0.15, step)
    model = create().fit(Events(x, y, t, WINDOW))
    assert nothing_in_time(model)
    assert model.details["records"].count("heaped") == 3


def test_dates_known_to_the_year_follow_the_season_of_the_rest():
    rng = np.random.default_rng(0)
    x, y, t = steady(rng, unit="D", yearly=0.8)
    spread = TrainingData.of(Events(x, y, heaped(t, rng, 0.4, "Y"), WINDOW), rng).t
    assert 2 * np.sin(2 * np.pi * (spread - WINDOW.spans[0, 0]) / 365.2425).mean() == pytest.approx(0.8, abs=0.08)


def test_a_heap_leaves_no_hole_in_times_given_to_the_hour():
    rng = np.random.default_rng(0)
    x, y, t = steady(rng, 24_000, "h")
    spread = TrainingData.of(Events(x, y, heaped(t, rng, 0.2), WINDOW), rng).t
    assert np.mean(spread % 1 < 1 / 24) == pytest.approx(1 / 24, rel=0.15)


@pytest.mark.parametrize(("unit", "resolution"), [("m", 1 / 1440), ("h", 1 / 24), ("D", 1.0)])
def test_a_strong_cycle_and_one_burst_at_new_year_are_no_heap(unit, resolution):
    t = steady(np.random.default_rng(0), 20_000, unit, daily=1, yearly=1)[2]
    burst = np.datetime64("2017-01-01", "us") + np.random.default_rng(0).exponential(0.3, 500) * DAY
    assert find_heaps(np.append(t, burst.astype(f"datetime64[{unit}]")), resolution) == ()
