"""Which form is chosen, and what the paper's network is worth. All the events are simulated."""

import numpy as np
import pytest
from layouts import integrate
from scipy import stats

from ratefield.data import Events, Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create, load

SMALL = {"layers": (30, 30), "steps": 100}


def opposite_seasons(x, y, t):
    """Two towns, one busy in summer and one in winter."""
    swing = 1.5 * np.sin(2 * np.pi * t / 365.2425)
    west, east = (np.exp(-((x - middle) ** 2 + (y - 0.5) ** 2) / 2 / 0.04**2) for middle in (0.25, 0.75))
    return 15 * (west * np.exp(swing) + east * np.exp(-swing))


def test_regional_seasons_are_forecast_and_put_it_clearly_ahead_of_the_base(tmp_path):
    events = poisson(opposite_seasons, Window.box(0, 0, 1, 1, start="2010-01-01", end="2016-01-01"), 0)
    later = poisson(opposite_seasons, Window.box(0, 0, 1, 1, start="2016-01-01", end="2020-01-01"), 1)
    create("dnsspp", **SMALL).fit(events).save(tmp_path / "saved")
    model = load(tmp_path / "saved")
    # The true seasons are worth 1.5 I₁(1.5) / I₀(1.5) - log I₀(1.5) = 0.395.
    assert model.score(later).gain - create("multiscale").fit(events).score(later).gain > 0.3
    assert model.details["network holds"] == "yearly"
    assert model.details["gain over the lasting base"] == pytest.approx(0.395, abs=0.12)
    spring = Window.box(0, 0, 0.5, 1, start="2017-02-01", end="2017-05-01")
    assert model.expected_count(spring) == pytest.approx(integrate(model.intensity, spring, 14), rel=0.01)


def test_sharp_spots_take_the_base_unless_it_is_refused():
    rng = np.random.default_rng(0)
    x, y = rng.normal(rng.uniform(0.1, 0.9, (2, 30)).repeat(10, axis=1), 0.004)
    events = Events(x, y, window=Window.box(0, 0, 1, 1))
    model = create("dnsspp", **SMALL).fit(events)
    assert model.details["base"] == "multiscale"
    assert create("dnsspp", base="none", **SMALL).fit(events).details["base"] == "none"
    # The paper's score, against SciPy's mean log of the gamma law that has each event's mean and variance.
    some = events.take(np.arange(0, 300, 60))
    posterior = model._state[0].rate.posterior_at(*some.chart)
    laws = map(stats.gamma, posterior.mean**2 / posterior.variance)
    shortfall = sum(law.expect(np.log) - np.log(law.mean()) for law in laws)
    score = model.score(some)
    assert score.expected_log_likelihood - score.log_likelihood == pytest.approx(shortfall, rel=1e-3)


def test_a_smooth_wave_takes_the_plain_form_and_is_ahead_of_the_base():
    def wave(x, y, t):
        return 600 * (1.2 + np.sin(7 * x) * np.cos(7 * y)) ** 2

    events, others = (poisson(wave, Window.box(0, 0, 1, 1), seed) for seed in (0, 1))
    model = create("nsspp", width=80, steps=100).fit(events)
    assert model.details["base"] == "none"
    assert model.score(others).gain > create("multiscale").fit(events).score(others).gain + 0.01


@pytest.mark.parametrize(("swing", "expected"), [(1, "learned"), (0, "scaled")])
def test_frequencies_are_kept_on_few_events_where_they_help(swing, expected):
    """A few random waves cannot make two given ones by a change of length alone."""

    def rate(x, y, t):
        return 200 * (1.2 + swing * np.sin(9 * x) * np.cos(7 * y)) ** 2

    events = poisson(rate, Window.box(0, 0, 1, 1), 1)
    assert len(events) < 400
    assert create("nsspp", base="none", width=5).fit(events).details["frequencies"] == expected


def test_a_season_that_the_default_sees_in_a_few_dozen_events_is_kept():
    def season(x, y, t):
        return 0.016 * np.exp(2 * np.sin(2 * np.pi * t / 365.2425))

    window = Window.box(0, 0, 1, 1, start="2010-01-01", end="2015-01-01")
    samples = [poisson(season, window, seed) for seed in range(4)]
    by_default = [create().fit(events).details["time features"] for events in samples]
    assert by_default.count("yearly") >= 3
    assert [create("dnsspp", **SMALL).fit(events).details["time features"] for events in samples] == by_default
