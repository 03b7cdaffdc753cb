from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
import torch
from layouts import simulated

from ratefield.data import Events, InputError, Window
from ratefield.data.synthetic.hawkes import HAWKES, SELF_CORRECTING
from ratefield.models import create
from ratefield.models.evaluation import backtest, compare, hellinger, rescale_times, split
from ratefield.models.hawkes.autoint import IntegralNetwork
from ratefield.models.hawkes.influence import cell_edges

EVENTS = HAWKES[0].simulate(4000)
PARTS = split(EVENTS, "time")
both = pytest.mark.parametrize("name", ["autostpp", "etas"])


@cache
def fitted(name):
    return create(name, rounds=18).fit(PARTS.train)


@pytest.mark.parametrize("axes", [(0,), (2,), (0, 1), (1, 1), (0, 1, 2), (2, 0, 0), (0, 1, 1, 2), (1,) * 5])
@pytest.mark.parametrize("sizes", [(3, 5, 1), (3, 6, 5, 4, 1)])
def test_the_derivative_pass_matches_nested_autograd(axes, sizes):
    network = IntegralNetwork(2, sizes, torch.Generator().manual_seed(0), monotone=False)
    network.double()
    points = torch.randn(2, 20, 3, generator=torch.Generator().manual_seed(1), dtype=torch.float64, requires_grad=True)
    expected = network(points)
    for axis in axes:
        expected = torch.autograd.grad(expected.sum(), points, create_graph=True)[0][..., axis, None]
    torch.testing.assert_close(network.derivative(points, axes), expected)


@both
def test_it_recovers_a_simulated_cascade(name):
    model = fitted(name)
    test = PARTS.test
    truth = HAWKES[0]
    logs = [np.log(truth.rate(EVENTS, test.x[[i]], test.y[[i]], test.t[i])) for i in range(len(test))]
    true = np.sum(logs) - truth.count(EVENTS, test.window.start, test.window.end)
    # With 1,300 events to fit, 0.15 leaves room for the background's error; a history-free model is 0.4 behind.
    assert model.score(test).log_likelihood > true - 0.15 * len(test)
    assert model.details["branching ratio"] == pytest.approx(truth.branching_ratio, abs=0.1)
    assert rescale_times(model, test).p_value > 0.01
    x, y, _ = EVENTS.window.scatter(2000, np.random.default_rng(0))
    assert hellinger(model.intensity(x, y, 3500.0, history=EVENTS), truth.rate(EVENTS, x, y, 3500.0)) < 0.25


@both
def test_later_and_tied_events_leave_the_rate_unchanged(name):
    model = fitted(name)
    moment = EVENTS.t[700]
    x = EVENTS.x[:701]
    y = EVENTS.y[:701]
    t = EVENTS.t[:701]
    moved = Events(np.where(EVENTS.t >= moment, 0.1, EVENTS.x), EVENTS.y, EVENTS.t, EVENTS.window)
    for other in (moved, EVENTS.take(EVENTS.t < moment)):
        np.testing.assert_allclose(
            model.intensity(x, y, t, history=other), model.intensity(x, y, t, history=EVENTS), rtol=1e-12
        )
        assert model.expected_count(Window.period(0, moment), history=other) == pytest.approx(
            model.expected_count(Window.period(0, moment), history=EVENTS), rel=1e-12
        )
    assert model.intensity(x[-1], y[-1], moment + 0.01, history=EVENTS) > model.intensity(
        x[-1], y[-1], moment, history=EVENTS
    )


@both
def test_the_integral_is_exact_on_a_box_and_close_on_a_polygon(name):
    """The rate is constant between the tables' edges, so the midpoint rule on those edges is exact."""
    triggered = fitted(name)._rate_given(Events([0.0], [0.0], [0.0], EVENTS.window)).triggered
    offsets, lags = cell_edges(triggered.influence.axes)
    edges = [
        np.unique(axis.clip(*limits))
        for axis, limits in ((offsets, (-0.3, 1)), (offsets, (0.1, 0.9)), (lags, (0.2, 1.5)))
    ]
    points = np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in edges], indexing="ij")
    exact = np.einsum("ijk,i,j,k", triggered.at(*map(np.ravel, points)).reshape(points[0].shape), *map(np.diff, edges))
    assert triggered.total(Window.box(-0.3, 0.1, 1, 0.9, start=0.2, end=1.5)) == pytest.approx(exact, rel=1e-9)
    triangle = shapely.Polygon([(-0.5, -0.4), (1, 0.5), (-0.2, 0.8)])
    cells = shapely.box(offsets[:-1], offsets[:-1, None], offsets[1:], offsets[1:, None]).ravel()
    x, y = shapely.get_coordinates(shapely.centroid(cells)).T
    numeric = 2 * triggered.averaged(x, y, np.array([[0.0, 2]])) @ shapely.area(shapely.intersection(cells, triangle))
    assert triggered.total(Window.polygon(triangle, start=0, end=2)) == pytest.approx(numeric, rel=2e-3)


def test_the_last_events_cut_is_the_same_in_the_rate_and_its_integral():
    model = create("autostpp", last_events=2, rounds=3, background="constant").fit(PARTS.train)
    history = Events([0.0, 9, 9], [0.0, 9, 9], [1.0, 1.1, 1.2], Window.box(-10, -10, 10, 10, start=0, end=9))
    before, after, quiet = model.intensity(0, 0, [1.19, 1.21, 0.5], history=history)
    assert before > after == pytest.approx(quiet)
    assert model.expected_count(Window.box(-1, -1, 1, 1, start=1.2, end=2.2), history=history) == pytest.approx(
        4 * quiet
    )


@both
@pytest.mark.parametrize("slope", [0.3, 1.6])
def test_magnitudes_scale_the_influence(name, slope):
    """Training starts from a slope of 1, which is outside both tolerances."""
    rng = np.random.default_rng(0)
    generations = [rng.uniform(0, 1, (900, 4)) * [10, 10, 1000, 2]]
    while len(last := generations[-1]):
        born = np.repeat(last, rng.poisson(0.4 * np.exp(slope * (last[:, 3] - 1))), axis=0)
        born[:, :2] += rng.normal(0, 0.1, (len(born), 2))
        born[:, 2] += rng.exponential(1, len(born))
        born[:, 3] = rng.uniform(0, 2, len(born))
        generations.append(born)
    x, y, t, sizes = np.vstack(generations).T
    events = Events(x, y, t, marks={"mag": sizes})
    options = {"kernel": "round"} if name == "autostpp" else {}
    model = create(name, rounds=12, background="constant", **options).fit(events)
    small, large = model._rate.triggered.influence.strengths(np.array([0.0, 2.0]))[1].sum(axis=1)
    assert np.log(large / small) / 2 == pytest.approx(slope, abs=0.25)
    assert list(model.simulate().marks) == ["mag"]
    with pytest.raises(InputError, match="'mag'"):
        model.intensity(1, 1, 1, history=EVENTS)


def test_a_forecast_includes_the_whole_cascade():
    model = fitted("etas")
    forecast = model.forecast(500)
    assert forecast.expected == pytest.approx(500 * 0.2 / (1 - 0.5), rel=0.2)
    assert forecast.expected > 1.5 * model.expected_count(forecast.window)
    assert forecast.high - forecast.low > 1.3 * 3.29 * forecast.expected**0.5, "wider than Poisson"
    grid = forecast.to_xarray(size=30)
    assert float((grid * grid.cell_area * grid.duration).sum()) == pytest.approx(forecast.expected, rel=0.01)


def test_an_explosive_cascade_is_capped_with_a_warning():
    rate = fitted("etas")._rate
    law = replace(rate.triggered.influence, amplitude=rate.triggered.influence.amplitude * 4)
    explosive = replace(rate, triggered=replace(rate.triggered, influence=law))
    with pytest.warns(UserWarning, match="explosive"):
        assert len(explosive.sample(EVENTS.window.during(4000, 4500), np.random.default_rng(0))[0]) < 200_000


def test_forecasts_of_a_constant_rate_and_their_backtest():
    rng = np.random.default_rng(0)
    events = Events(
        t=np.datetime64("2020") + (rng.random(2000) * 1000 * 86_400).astype("m8[s]"),
        window=Window.period("2020", "2022-09-27"),
    )
    model = create("constant").fit(events)
    forecast = model.forecast("12h")
    assert (forecast.expected, forecast.chance) == pytest.approx((1, 1 - np.exp(-1)), rel=1e-3)
    assert backtest(model, events, "7d", origins=40).held.mean() > 0.8
    for horizon in ("soon", "-1d", "0", "1000y"):
        with pytest.raises(InputError, match="horizon"):
            model.forecast(horizon)


def test_conditional_scores_are_marked():
    events = simulated("polygon-gaps")
    assert "seen the events before" in compare(events, [create("etas", rounds=3)]).note[0]
    assert "split by time" in compare(events, ["etas"], by="thinning").note[0]


def test_the_self_correcting_process_is_more_regular_than_chance():
    events = SELF_CORRECTING[0].simulate(600)
    counts = np.histogram(events.t, 20, (0, 600))[0]
    assert len(events) == pytest.approx(600, rel=0.05)
    assert counts.var() < counts.mean() / 2


@pytest.mark.parametrize("process", SELF_CORRECTING)
def test_the_self_correcting_process_fills_its_square_at_its_stated_rate(process):
    events = process.simulate(1000)
    late = events.t > 500
    in_corners = (np.abs(events.x - 0.5) > 0.4) & (np.abs(events.y - 0.5) > 0.4)
    assert in_corners[late].mean() < 0.1
    x, y, _ = events.window.scatter(300, np.random.default_rng(0))
    mean_rate = np.mean([process.rate(events, x, y, t).mean() for t in np.linspace(501, 999, 150)])
    assert 500 * mean_rate == pytest.approx(late.sum(), rel=0.2)


def test_a_forecast_that_starts_later_allows_for_the_events_in_between():
    model = fitted("etas")
    start = PARTS.train.window.end + 300
    long_run = len(PARTS.train) / PARTS.train.window.duration
    # Had nothing happened in between, the rate would be about two thirds of that.
    assert model.forecast(1, start=start).expected == pytest.approx(long_run, rel=0.12)
    quiet = PARTS.train.take(slice(None), PARTS.train.window.during(0, start))
    assert model.forecast(1, history=quiet).expected < 0.75 * long_run


def test_a_history_with_no_events_still_says_when_the_forecast_starts():
    quiet = EVENTS.take(np.arange(0), EVENTS.window.during(4000, 4500))
    assert fitted("etas").forecast(1, history=quiet).window.start == 4500


def test_thinned_events_are_no_history():
    with pytest.raises(InputError, match="Thinning"):
        fitted("etas").forecast(1, history=EVENTS.thinned(300))
    with pytest.raises(InputError, match="Thinning"):
        rescale_times(fitted("etas"), PARTS.test.thinned(100))


def test_a_cascade_needs_a_seed():
    with pytest.raises(InputError, match="seed must be"):
        fitted("etas").simulate(seed=None)


def test_unusable_magnitudes_are_explained():
    def marked(sizes):
        return Events(EVENTS.x, EVENTS.y, EVENTS.t, EVENTS.window, marks={"mag": np.resize(sizes, len(EVENTS))})

    model = create("etas", rounds=3, background="constant", magnitude="mag")
    with pytest.raises(InputError, match="'mag' has no values"):
        model.fit(marked([np.nan]))
    model.fit(marked([2.0, 3.0]))
    with pytest.raises(InputError, match="not all numbers"):
        model.forecast(1, history=marked(["large"]))
    with pytest.raises(InputError, match="999"):
        model.forecast(1, history=marked([2.0, 999.0]))


def test_a_sampled_background_does_not_depend_on_the_order_of_the_rows(monkeypatch):
    monkeypatch.setattr("ratefield.models.hawkes.model._MOST_BACKGROUND", 150)
    west_to_east = PARTS.train.take(np.argsort(PARTS.train.x))
    model = create("etas", rounds=18).fit(west_to_east)
    assert model.details["branching ratio"] == pytest.approx(HAWKES[0].branching_ratio, abs=0.1)
