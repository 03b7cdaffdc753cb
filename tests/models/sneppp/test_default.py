"""The default model recovers simulated truths."""

import numpy as np
import pandas as pd
import pytest
from layouts import DAY, simulated

from ratefield.data import Events, Window
from ratefield.data.core.resolution import Resolution
from ratefield.data.synthetic.landscape import landscape
from ratefield.models import create
from ratefield.models.evaluation import compare

START = np.datetime64("2010-01-01", "us")


def square(days=None):
    return Window.box(
        0, 0, 1, 1, start=None if days is None else START, end=None if days is None else START + days * DAY
    )


def test_uniform_events_give_a_nearly_constant_rate_and_no_rhythm():
    rng = np.random.default_rng(0)
    model = create().fit(Events(*rng.random((2, 3000)), START + rng.random(3000) * 1000 * DAY, square(1000)))
    rate = model.intensity(*rng.random((2, 2000)), START + rng.random(2000) * 1000 * DAY)
    assert np.std(rate / 3) < 0.15
    assert model.details["time features"] == "none"


def test_a_thin_line_stays_thin():
    rng = np.random.default_rng(0)
    along = rng.uniform(0.1, 0.9, 2000)
    across = rng.normal(0, 0.002, 2000)
    model = create().fit(Events(along, along + across, window=square()))
    true_peak = 2000 / 0.8 / (0.002 * np.sqrt(2 * np.pi))
    ridge = np.linspace(0.2, 0.8, 200)
    assert model.intensity(ridge, ridge).mean() == pytest.approx(true_peak, rel=0.2)
    assert model.intensity(0.5, 0.53) < true_peak / 300


def test_opposite_seasons_in_two_places_carry_on_past_the_data():
    rng = np.random.default_rng(0)
    side = rng.integers(2, size=2500)
    days = rng.integers(8, size=2500) * 365.2425 + rng.normal(90 + 183 * side, 25) % 365
    events = Events(0.5 * side + 0.5 * rng.random(2500), rng.random(2500), START + days * DAY, square(2922))
    model = create().fit(events)
    spring, autumn = (model.intensity([0.2, 0.8], 0.5, date) for date in ("2030-04-01", "2030-10-01"))
    assert spring[0] > 5 * spring[1]
    assert autumn[1] > 5 * autumn[0]


def test_a_burst_is_local_in_time_and_returns_as_background():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((1000, 3)), rng.normal([0.3, 0.3, 0.4], [0.01, 0.01, 0.003], (400, 3))])
    model = create().fit(Events(*points.T, Window.box(0, 0, 1, 1, start=0, end=1)))
    during, after = model.intensity(0.3, 0.3, [0.4, 0.8])
    assert during > 1000 * after
    assert 0.7 * 1000 < model.expected_count(Window.period(1, 2)) < 1.1 * 1400


def test_rounded_places_and_dates_do_not_become_spikes():
    rng = np.random.default_rng(0)
    x, y = rng.integers(1, 20, (2, 3000)) / 20
    model = create().fit(Events(x, y, START + rng.integers(0, 60, 3000) * DAY, square(60)))
    on_site, between = (
        model.intensity(x + shift, y + shift, START + (30 + 20 * shift) * DAY).mean() for shift in (0, 0.024)
    )
    assert on_site < 1.3 * between


def test_detail_makes_the_rate_smoother_or_sharper():
    events = simulated("box", 1500)
    first = create().fit(events)
    models = [create(detail=detail).fit(events, warm_start=first) for detail in (-3, 0, 3)]
    smooth, usual, sharp = (model.score(events).gain for model in models)
    assert smooth < usual < sharp
    assert usual == first.score(events).gain


@pytest.mark.parametrize("size", [1, 2, 9, 50])
@pytest.mark.parametrize("spread", [0, 0.3])
def test_few_or_identical_events_get_a_fit(size, spread):
    x, y, t = 0.5 + spread * np.random.default_rng(0).random((3, size))
    model = create().fit(Events(x, y, t, Window.box(0, 0, 1, 1, start=0, end=1)))
    assert model.expected_count() == pytest.approx(size)
    assert 0 < model.intensity(0.1, 0.1, 0.1) < np.inf
    assert 0 < model.expected_count(Window.period(1, 2)) < 3 * size + 1


def test_a_steady_hot_spot_keeps_its_events_and_gets_no_bursts():
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.random((2, 12_000)), rng.normal(0.5, 0.06, (2, 12_000))])
    events = Events(x, y, START + rng.random(24_000) * 700 * DAY, square(700))
    core = Window.box(0.44, 0.44, 0.56, 0.56)
    model = create().fit(events)
    assert model.details["share in bursts"] == 0
    # Smoothing always moves a little of a peak outwards.
    assert model.expected_count(core) == pytest.approx(len(events.within(core)), rel=0.035)


def test_round_bursts_send_no_streaks_towards_each_other():
    rng = np.random.default_rng(0)
    centres = rng.uniform(0.1, 0.9, (300, 3))
    points = np.repeat(centres, rng.integers(1, 12, 300), axis=0)
    points += rng.normal(0, 0.0015, points.shape)
    model = create().fit(Events(*points.T, Window.box(0, 0, 1, 1, start=0, end=1)))
    turn = np.exp(2j * np.pi * np.arange(36) / 36)
    ring = (centres[:, 0] + 1j * centres[:, 1])[:, None] + 0.015 * turn
    rates = model.intensity(ring.real, ring.imag, centres[:, 2:])
    assert np.quantile(rates.max(axis=1) / rates.min(axis=1), 0.8) < 1.5


def seasonal(rng, swing, size, years=6):
    days = rng.random(2 * size) * years * 365.2425
    days = days[2 * rng.random(len(days)) < 1 + swing * np.sin(2 * np.pi * days / 365.2425)]
    return Events(*rng.random((2, len(days))), START + days * DAY, square(years * 365.2425))


def test_a_season_is_recovered_with_no_steps_and_the_base_alone_has_none():
    events = seasonal(np.random.default_rng(0), 0.8, 4000)
    model = create().fit(events)
    days = np.arange(0, 365, 0.25)
    future = START + (10 * 365.2425 + days) * DAY
    rate = model.intensity(0.5, 0.5, future) * events.window.duration / len(events)
    # 4,000 events give each of a few harmonics an error of about 0.02.
    assert np.abs(rate - 1 - 0.8 * np.sin(2 * np.pi * days / 365.2425)).max() < 0.15
    # The truth changes by at most 0.0035 in six hours.
    assert np.abs(np.diff(rate)).max() < 0.007
    assert model.details["found"] == "a yearly season"
    assert np.ptp(create("multiscale").fit(events).intensity(0.5, 0.5, future)) == 0


def test_regional_seasons_meet_with_no_seam():
    rng = np.random.default_rng(0)
    x = rng.random(6000)
    days = rng.integers(6, size=6000) * 365.2425 + rng.normal(60 + 180 * x, 30) % 365
    model = create().fit(Events(x, rng.random(6000), START + days * DAY, square(2192)))
    rate = model.intensity(np.linspace(0.05, 0.95, 901), 0.5, "2030-05-01")
    assert rate.max() > 10 * rate.min()
    assert np.abs(np.diff(rate)).max() < 0.02 * rate.max()


def test_a_rising_level_is_a_trend_and_no_season():
    rng = np.random.default_rng(0)
    days = np.log1p(rng.random(6000) * np.expm1(3)) / 3 * 1461
    model = create().fit(Events(*rng.random((2, 6000)), START + days * DAY, square(1461)))
    assert model.details["time features"] == "trend"


def test_one_burst_does_not_pass_for_a_season():
    rng = np.random.default_rng(0)
    days = np.append(rng.random(1500) * 2192, rng.normal(500, 8, 700))
    model = create().fit(Events(*rng.random((2, 2200)), START + days * DAY, square(2192)))
    assert "yearly" not in model.details["time features"]


def test_options_switch_off_what_they_name():
    events = seasonal(np.random.default_rng(0), 0.8, 1500)
    assert "yearly" not in create(cycles=False).fit(events).details["time features"]
    plain = create(cycles=False, trend=False, bursts=False).fit(events)
    assert np.ptp(plain.intensity(0.5, 0.5, events.t)) == 0


def test_dates_stamped_at_local_midnight_earn_no_gain():
    rng = np.random.default_rng(0)
    dates = pd.DatetimeIndex(START + rng.integers(0, 730, 3000) * DAY).tz_localize("America/Toronto")
    events = Events(*rng.random((2, 3000)), dates, square(731))
    assert events.resolution.time == 1
    assert abs(compare(events, ["sneppp"]).gain[0]) < 0.05


def test_a_score_is_dithered_by_the_rounding():
    x, y = np.random.default_rng(0).integers(1, 20, (2, 2, 2000)) / 20
    spiky = create().fit(Events(x[0], y[0], window=square(), resolution=Resolution()))
    assert spiky.score(Events(x[1], y[1], window=square(), resolution=Resolution())).gain > 3
    assert spiky.score(Events(x[1], y[1], window=square())).gain < 0


def test_a_model_file_is_in_proportion_to_its_events(tmp_path):
    events = seasonal(np.random.default_rng(0), 0.8, 5000)
    create().fit(events).save(tmp_path / "saved")
    assert (tmp_path / "saved").stat().st_size < 25 * len(events)


def test_events_that_covariates_explain_are_not_called_even():
    events, covariates = landscape()
    assert create(covariates=covariates).fit(events).details["found"].startswith("what the covariates explain")
