"""The pieces of the base measure, each against a plain computation."""

import numpy as np
import pytest
from scipy import optimize, stats

from ratefield.data import Window
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.fit.burst_densities import burst_densities
from ratefield.models.multiscale.fit.candidates import candidate_scales
from ratefield.models.multiscale.fit.selection import watched_weights
from ratefield.models.multiscale.fit.streaming import Partition
from ratefield.models.multiscale.fit.trials import cross_validation_trials
from ratefield.models.multiscale.mixture.blended_profiles import BlendedProfiles, Curves
from ratefield.models.multiscale.mixture.gaussians import principal_variances
from ratefield.models.multiscale.scales import Scale, merge_at
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.multiscale.unit_maker import UnitMaker
from ratefield.models.numerics.mixing import MixingProblem

CUBE = Window.box(0, 0, 1, 1, start=0, end=1)
EXACT = (1e-6, 1e-6)


def test_merging_keeps_the_mean_and_covariance_of_weighted_events():
    rng = np.random.default_rng(0)
    summary = EventSummary.of(CUBE, *rng.beta(2, 5, (3, 3000)), counts=rng.integers(1, 9, 3000))
    space, time, unit = merge_at(summary, Scale(3, 0.02), summary.count, EXACT)
    mass = np.bincount(unit, summary.count)
    centres = np.stack([space.x, space.y, time.centre])
    within = [space.covariance[:, 0] - (1 / 16) ** 2, space.covariance[:, 2] - (1 / 16) ** 2, time.width**2 - 0.02**2]
    assert len(mass) < 1000
    np.testing.assert_allclose(centres @ mass, summary.chart @ summary.count)
    np.testing.assert_allclose((centres**2 + within) @ mass, summary.chart**2 @ summary.count)


def test_a_count_stands_for_that_many_events():
    rng = np.random.default_rng(0)
    points = rng.random((3, 200))
    counts = rng.integers(1, 5, 200)
    pair = EventSummary.of(CUBE, *points, counts=counts), EventSummary.of(CUBE, *np.repeat(points, counts, axis=1))
    first, second = (merge_at(summary, Scale(2), summary.count, EXACT)[0] for summary in pair)
    np.testing.assert_allclose(first.covariance, second.covariance)


def test_units_are_long_on_a_line_of_separate_events_and_round_on_two_bursts():
    rng = np.random.default_rng(0)
    line = np.stack([rng.uniform(0.1, 0.9, 300), np.full(300, 0.21)])
    bursts = np.repeat([[0.39, 0.45], [0.8, 0.8]], 150, axis=1) + rng.normal(0, 1e-4, (2, 300))
    summary = EventSummary.of(CUBE, *np.hstack([line, bursts]), rng.random(600))
    space = merge_at(summary, Scale(5, oriented=True), summary.count, EXACT)[0]
    aspect = np.sqrt(np.divide(*principal_variances(space.covariance)))
    assert np.median(aspect[space.y < 0.5]) > 3
    assert aspect[space.y > 0.5].max() < 1.01


def test_burst_densities_are_the_sums_of_the_kernels():
    rng = np.random.default_rng(0)
    summary = EventSummary.of(CUBE, *rng.random((3, 4000)))
    x, y, t = rng.random((3, 200))
    durations = np.array([0.01, 0.05])
    found = burst_densities(summary, summary.count, 3, 1 / 16, durations, CUBE.surface.embed(x, y), t).sum(axis=2)
    offsets = np.stack([x, y, t])[:, :, None] - summary.chart[:, None]
    in_space = stats.norm.pdf(offsets[:2], scale=1 / 16).prod(axis=0)
    exact = np.column_stack([(in_space * stats.norm.pdf(offsets[2], scale=d)).sum(axis=1) for d in durations])
    # Lags are binned and far ones are sampled, which adds noise but next to no bias.
    np.testing.assert_allclose(found.mean(axis=0), exact.mean(axis=0), rtol=0.01)
    assert np.abs(np.log(found / exact)).mean() < 0.08


def test_mixing_weights_are_those_of_a_general_optimiser():
    rng = np.random.default_rng(0)
    draws = rng.normal(0, rng.choice([0.3, 2.0], 3000))
    densities = stats.norm.pdf(draws[:, None], scale=[0.1, 0.3, 1.0, 2.0, 6.0])
    problem = MixingProblem(densities, np.ones(3000), np.zeros(5, int), np.zeros(5))
    weights = problem.solve(np.ones(5, bool))
    best = optimize.minimize(
        lambda w: 3000 * w.sum() - np.log(densities @ w).sum(), np.full(5, 0.2), bounds=[(0, 1)] * 5
    )
    assert problem.log_densities(weights).sum() == pytest.approx(problem.log_densities(best.x).sum(), abs=0.3)
    assert np.flatnonzero(problem.pruned(weights, np.full(5, 3.0))).tolist() == [1, 3]


@pytest.mark.parametrize("seed", range(3))
def test_evenly_spread_events_get_no_scale(seed):
    rng = np.random.default_rng(seed)
    summary, _ = EventSummary.of(CUBE, *rng.random((3, 2000))).classified()
    trials = cross_validation_trials(UnitMaker(summary, EXACT), rng)
    assert watched_weights(trials, candidate_scales(summary, EXACT, bursts=True), summary, Monitor()).scales == ()


@pytest.mark.parametrize("cyclic", [False, True])
def test_blended_profiles_integrate_exactly(cyclic):
    rng = np.random.default_rng(0)
    cycle = Curves(0.05, 0.1, rng.random((3, 10)), cyclic=True)
    slower = Curves(1.3, 0.7, rng.random((3, 6)), cyclic)
    profiles = BlendedProfiles(np.array([[0, 2]]), np.array([[0.3, 0.7]]), cycle, slower)
    for start, end in ((-1.23, 9.87), (2.01, 2.02)):
        t = np.linspace(start, end, 200_001)
        curves = [
            np.interp(t, 0.05 + 0.1 * np.arange(10), cycle.values[region], period=1)
            * np.interp(t, 1.3 + 0.7 * np.arange(6), slower.values[region], period=4.2 if cyclic else None)
            for region in (0, 2)
        ]
        expected = np.trapezoid(0.3 * curves[0] + 0.7 * curves[1], t)
        assert profiles.integral(np.array([[start, end]]))[0] == pytest.approx(expected, rel=1e-6)


def test_cells_hold_the_count_mean_and_spread_of_every_event():
    rng = np.random.default_rng(0)
    events = rng.beta(2, 5, (3, 20_000))
    cells = Partition.placed_by(EventSummary.of(CUBE, *events[:, :500]))
    cells.add(sums := cells.empty_sums(), *events)
    summary = cells.summary(sums)
    assert summary.count.sum() == 20_000
    assert 500 < len(summary) < 2000
    np.testing.assert_allclose(summary.chart @ summary.count, events.sum(axis=1), rtol=1e-6)
    assert (summary.chart[2] ** 2 + summary.spreads[1]) @ summary.count == pytest.approx((events[2] ** 2).sum())
    assert np.average(summary.spreads[0], weights=summary.count) ** 0.5 < 0.02
