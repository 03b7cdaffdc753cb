"""The default's forecasts and intervals, on simulated events."""

import numpy as np
import pytest
import xarray
from layouts import DAY
from scipy import stats

from ratefield.data import Events, InputError, Window
from ratefield.models import create, load

START = np.datetime64("2010-01-01", "us")
LEFT = Window.box(0, 0, 0.5, 1)
RIGHT = Window.box(0.5, 0, 1, 1)


def events_of(points, days):
    x, y, t = points[:, ((points >= 0) & (points < [[1], [1], [days]])).all(axis=0)]
    return Events(x, y, START + t * DAY, Window.box(0, 0, 1, 1, start=START, end=START + days * DAY))


def steady(rng, size, days):
    return rng.random((3, size)) * [[1], [1], [days]]


def fires(rng, count, days):
    """Each is seen about 30 times, over a few days."""
    points = np.repeat(steady(rng, count, days), rng.geometric(1 / 30, count), axis=1)
    return points + np.vstack([rng.normal(0, 0.005, (2, points.shape[1])), rng.exponential(3, points.shape[1])])


@pytest.fixture(scope="module")
def burning():
    rng = np.random.default_rng(0)
    latest = rng.normal([[0.25], [0.25], [399.5]], [[0.005], [0.005], [0.2]], (3, 40))
    events = events_of(np.hstack([fires(rng, 300, 400), latest]), 400)
    return create().fit(events), events


def test_a_burning_fire_raises_tomorrows_map_and_not_next_seasons(burning):
    model, _ = burning
    near = Window.box(0.22, 0.22, 0.28, 0.28)
    tomorrow = model.forecast("1d", region=near)
    assert tomorrow.expected > 20 * model.expected_count(tomorrow.window)
    assert model.forecast("1d", region=near, start=START + 490 * DAY).expected < tomorrow.expected / 10


def test_forecasts_add_up_over_regions_and_over_their_map(burning):
    model, _ = burning
    whole = model.forecast("2d")
    grid = whole.to_xarray(size=50)
    assert sum(model.forecast("2d", region=half).expected for half in (LEFT, RIGHT)) == pytest.approx(whole.expected)
    assert float((grid * grid.cell_area * grid.duration).sum()) == pytest.approx(whole.expected, rel=0.01)


def test_a_saved_model_gives_the_same_forecast(burning, tmp_path):
    burning[0].save(tmp_path / "saved")
    assert load(tmp_path / "saved").forecast("3d") == burning[0].forecast("3d")


@pytest.mark.parametrize("clustered", [False, True])
def test_intervals_hold_later_counts_about_as_often_as_they_say(clustered):
    rng = np.random.default_rng(1)
    points = fires(rng, 600, 1200) if clustered else steady(rng, 18_000, 1200)
    model = create().fit(events_of(points, 600))
    counts = np.histogram(points[2], np.arange(600, 1201, 10))[0]
    forecasts = [model.forecast("10d", history=events_of(points, end)) for end in range(600, 1200, 10)]
    held = np.mean([f.low <= count <= f.high for f, count in zip(forecasts, counts, strict=True)])
    # Of 60 forecasts, 90% hold, give or take 4%.
    assert 0.8 <= held < 1
    width = np.median([f.high - f.low for f in forecasts]) / np.ptp(stats.poisson(150).interval(0.9))
    assert width > 4 if clustered else width < 1.2


def test_a_changed_level_is_followed_where_it_changed():
    rng = np.random.default_rng(0)
    more = steady(rng, 1200, 100) * [[0.5], [1], [1]] + [[0], [0], [600]]
    model = create().fit(events_of(np.hstack([steady(rng, 5600, 700), more]), 700))
    left, right = (model.forecast("10d", region=half).expected for half in (LEFT, RIGHT))
    # The truths are now 160 and 40, and the long-run means 57 and 40. Recent levels are blurred across the border.
    assert left + right == pytest.approx(200, rel=0.15)
    assert left > 110
    assert right < 70


def test_a_history_of_another_kind_is_refused(burning):
    with pytest.raises(InputError, match="kind of positions"):
        burning[0].forecast("1d", history=Events(t=[0.0, 1.0, 2.0]))


def test_the_spread_of_a_fitted_count_is_what_its_variance_says():
    """The network's error counts for one spring, and cancels over the years."""
    spring = Window.period("2012-03-01", "2012-05-01")
    fitted = []
    stated = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        points = steady(rng, 3000, 2192)
        points = points[:, 2 * rng.random(3000) < 1 + 0.8 * np.sin(2 * np.pi * points[2] / 365.2425)]
        model = create(bursts=False).fit(events_of(points, 2192))
        fitted.append(model.expected_count(spring))
        stated.append(model._rate.count_variances(model.window, spring.spans)[0] ** 0.5)
    # A posterior also allows for finer seasons than this one has, so it is somewhat wider than the spread.
    assert 0.9 < np.mean(stated) / np.std(fitted, ddof=1) < 1.5
    assert model._rate.count_variances(model.window, model.window.spans)[0] == pytest.approx(points.shape[1], rel=0.05)


def test_intervals_of_the_rate_cover_a_smooth_truth():
    held = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        model = create().fit(Events(*rng.beta(2, 3, (2, 2000)), window=Window.box(0, 0, 1, 1)))
        x, y = rng.beta(2, 3, (2, 300))
        low, high = model.interval(x, y)
        truth = 2000 * stats.beta.pdf([x, y], 2, 3).prod(axis=0)
        held.append(np.mean((low <= truth) & (truth <= high)))
    assert 0.85 < np.mean(held) < 0.98


def test_the_three_ways_to_an_interval_agree(burning):
    from ratefield.data.core.grid import Grid

    rate = burning[0]._rate
    grid = Grid.fitting(burning[0].window.surface, (0.24, 0.24, 0.26, 0.26), 40)
    x, y = grid.centres()
    moment = burning[0].window.spans[0, 1] - 0.5
    span = np.array([[moment - 1e-3, moment + 1e-3]])
    at_points = rate.posterior_at(x, y, np.full(len(x), moment)).variance
    np.testing.assert_allclose(rate.posterior_averaged(x, y, span).variance, at_points, rtol=0.03)
    np.testing.assert_allclose(rate.posterior_painter(grid)(span).variance.ravel(), at_points, rtol=0.15)


def test_events_that_all_came_at_the_very_end_get_a_forecast():
    points = steady(np.random.default_rng(0), 400, 0.2)
    points[2] += 99.8
    forecast = create().fit(events_of(points, 100)).forecast("10d")
    assert 0 <= forecast.low < forecast.expected < forecast.high


@pytest.mark.parametrize("with_covariate", [False, True])
def test_a_history_at_another_level_sets_the_forecasts_level(with_covariate):
    rng = np.random.default_rng(0)
    axis = np.linspace(0, 1, 20)
    covariates = xarray.Dataset({"east": (("y", "x"), np.tile(axis, (20, 1)))}, {"y": axis, "x": axis})
    fitted = events_of(steady(rng, 1000, 100), 100)
    model = create(covariates=covariates if with_covariate else None).fit(fitted)
    assert model.forecast("10d", history=fitted).expected == pytest.approx(model.forecast("10d").expected)
    assert model.forecast("10d", history=events_of(steady(rng, 6000, 200), 200)).expected == pytest.approx(300, rel=0.1)
