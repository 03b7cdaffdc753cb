"""The mechanism, with a log-linear network standing for a paper's."""

import numpy as np
import pytest
import torch

from ratefield.data import Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create
from ratefield.models.core.progress import Monitor
from ratefield.models.core.serialization import on_cpu
from ratefield.models.on_base.in_space import HeldOutBase, with_map
from ratefield.models.on_base.model import ADDED

YEARS = Window.box(0, 0, 1, 1, start="2010-01-01", end="2018-01-01")


def log_linear(task, monitor):
    slopes = torch.zeros(task.fitted.points.shape[1])
    for _ in range(100):
        shares = (task.fitted.nodes @ slopes).softmax(dim=0)
        slopes = slopes + task.fitted.points.mean(dim=0) - shares @ task.fitted.nodes
    return (lambda inputs: (inputs @ slopes).exp(),) * 2


def backwards(task, monitor):
    network, _ = log_linear(task, monitor)
    return (lambda inputs: 1 / network(inputs),) * 2


def fit_on_base(events, learner):
    model = create("nsspp", base="multiscale")
    model._learner = lambda: learner
    return model.fit(events)._state[0]


def season(x, y, t):
    return 0.4 * np.exp(np.sin(2 * np.pi * t / 365.2425))


def test_a_season_is_carried_past_the_period_and_its_gain_is_reported():
    fit = fit_on_base(poisson(season, YEARS, 0), log_linear)
    t = YEARS.spans[-1, 1] + np.linspace(1, 365, 50)
    middle = np.full(50, 0.5)
    np.testing.assert_allclose(fit.rate.at(middle, middle, t), season(middle, middle, t), rtol=0.25)
    # The divergence of a von Mises law of concentration 1 from a flat one is I₁(1) / I₀(1) - log I₀(1).
    assert fit.details[ADDED] == pytest.approx(0.210, abs=0.06)


def test_a_network_that_held_out_events_reject_is_dropped():
    fit = fit_on_base(poisson(season, YEARS, 0), backwards)
    assert (fit.rate.modulation, fit.details["network holds"], fit.details[ADDED]) == (None, "nothing", 0)


def test_a_map_restores_the_slope_that_a_blurred_base_has_lost():
    window = Window.box(0, 0, 1, 1)
    events = poisson(lambda x, y, t: 1000 * np.exp(3 * x), window, 0)
    blurred = create("multiscale", detail=-4).fit(events)._state[0].rate
    rng = np.random.default_rng(0)
    rate, gain = with_map(blurred, HeldOutBase.of(blurred, rng), log_linear, rng, Monitor())
    rate = on_cpu(rate)
    left = Window.box(0, 0, 0.5, 1)
    truth = len(events) * np.expm1(1.5) / np.expm1(3)
    assert gain > 0
    assert abs(rate.total(left) - truth) < 0.9 * abs(blurred.total(left) - truth)
    assert rate.total(window) == pytest.approx(len(events), rel=1e-3)


@pytest.mark.parametrize(("window", "base"), [(Window.box(0, 0, 1, 1), "multiscale"), (Window.period(0, 1), "none")])
def test_few_events_take_the_base_in_space_and_the_plain_form_in_time(window, base):
    events = poisson(lambda x, y, t: 400 * np.exp(-4 * (x if window.has_space else t)), window, 0)
    assert create("nsspp", width=20, steps=5).fit(events).details["base"] == base
