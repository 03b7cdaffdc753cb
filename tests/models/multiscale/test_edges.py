"""A burst that starts or stops at once is drawn so, and one that builds up is not."""

import gzip
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ratefield.data import Events, Window
from ratefield.models import create, load
from ratefield.models.core.internals import rate_of
from ratefield.models.multiscale.edges import Edges
from ratefield.models.multiscale.fit import base_measure
from ratefield.models.multiscale.mixture.time_profiles import Pulses
from ratefield.models.multiscale.mixture.units import Units
from ratefield.models.multiscale.sketch import sketch_rate
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.numerics.neighbours import Sites

WINDOW = Window.box(0, 0, 1, 1, start=0, end=1000)
ONSET = 430
LAGS = {"decay": stats.expon(0, 15), "plateau": stats.uniform(0, 40)}
FOLDED = Pulses(
    np.array([1.0, 4, 6, 5]), np.array([1.0, 2, 3, 0.5]), np.array([[0.5, np.inf], [-np.inf, 5], [5, 7], [0, 9]])
)


def with_burst(shape, size=400, seed=0):
    """A burst on the outskirts of a steady town."""
    rng = np.random.default_rng(seed)
    x, y = np.hstack([rng.normal(0.3, 0.08, (2, 5 * size)), rng.normal(0.55, 0.02, (2, size))]).clip(0, 1)
    return Events(x, y, np.append(rng.uniform(0, 1000, 5 * size), ONSET + LAGS[shape].rvs(size, rng)), WINDOW)


@cache
def fitted(shape):
    events = with_burst(shape)
    return create().fit(events), events


def near(start, end):
    return Window.box(0.48, 0.48, 0.62, 0.62, start=ONSET + start, end=ONSET + end)


def leak(model, events, start, end):
    """The events expected beyond those seen, as a share of the burst's."""
    return (model.expected_count(near(start, end)) - len(events.within(near(start, end)))) / (len(events) / 6)


def test_folded_pulses_are_mirrored_normals_that_integrate_and_draw_as_they_evaluate():
    t = np.arange(-12, 12, 0.001) + 0.0005
    density = Units(None, FOLDED).sum_at(Sites(t * 0, t * 0, t), np.eye(4))
    np.testing.assert_allclose(density[:, 0], stats.foldnorm.pdf(t, 0.5, loc=0.5), atol=1e-6)
    np.testing.assert_allclose(density.sum(axis=0) / 1000, 1, atol=1e-5)
    np.testing.assert_allclose(FOLDED.peak, density[np.searchsorted(t, FOLDED.centre), np.arange(4)], rtol=2e-3)
    within = density[(t > 1) & (t < 5.5)].sum(axis=0) / 1000
    np.testing.assert_allclose(FOLDED.integral(np.array([[1, 5.5]])), within, atol=1e-5)
    drawn = FOLDED.draw(np.tile(np.arange(4), 20_000), np.random.default_rng(0)).reshape(-1, 4)
    np.testing.assert_allclose(((drawn > 1) & (drawn < 5.5)).mean(axis=0), within, atol=0.012)
    # So many spans are summed on a lattice, which must keep the edges.
    spans = np.arange(-12, 12, 0.01)[:, None] + [0, 0.01]
    summed = density.sum(axis=1).reshape(-1, 10).sum(axis=1) / 1000
    np.testing.assert_allclose(FOLDED.weighted_integrals(np.ones(4), spans), summed, rtol=0.01, atol=1e-6)


@pytest.mark.parametrize("shape", ["decay", "plateau"])
def test_nothing_lights_up_before_an_onset_and_intervals_next_to_it_hold_the_count(shape):
    model, events = fitted(shape)
    assert leak(model, events, -60, 0) < 0.005
    for span in ((-30, 0), (-3, 0), (0, 3), (0, 10)):
        low, high = model.count_interval(near(*span))
        assert low <= len(events.within(near(*span))) <= high


def test_a_plateau_ends_at_once_and_a_decay_does_not():
    assert leak(*fitted("plateau"), 40, 100) < 0.005
    edges = rate_of(fitted("decay")[0]).edges
    # The last few events of any burst may pass for its end, which does no harm.
    assert ((edges.reach > 0) | (edges.moment > ONSET + LAGS["decay"].ppf(0.98))).all()


def test_edges_are_saved_painted_simulated_and_sketched(tmp_path):
    model, events = fitted("plateau")
    model.save(tmp_path / "saved")
    assert load(tmp_path / "saved").expected_count(near(-3, 3)) == model.expected_count(near(-3, 3))
    for span in ((-5, 0), (0, 5)):
        expected = model.expected_count(near(*span))
        grid = model.to_xarray(near(*span), size=60)
        assert float((grid * grid.cell_area * grid.duration).sum()) == pytest.approx(expected, rel=0.02, abs=0.01)
    assert len(model.simulate(near(-10, -0.5))) < 4
    assert sketch_rate(rate_of(model), events.take(np.arange(0, len(events), 3)), 0).total(near(-10, 0)) < 1


def test_a_streamed_fit_has_the_onset_too(monkeypatch):
    monkeypatch.setattr(base_measure, "_MOST_SINGLE_EVENTS", 3000)
    events = with_burst("plateau", 5000)
    assert leak(create().fit(events), events, -60, 0) < 0.005


def test_a_saved_fit_with_edges_and_happenings_gives_its_saved_answers(tmp_path):
    """Units are made again on opening, so this pins the rules that fold them."""
    fixtures = Path(__file__).parents[2] / "fixtures"
    (tmp_path / "saved").write_bytes(gzip.decompress((fixtures / "model-v4-edges.model.gz").read_bytes()))
    saved = json.loads((fixtures / "answers-v4-edges.json").read_text())
    assert answers(load(tmp_path / "saved")) == pytest.approx(saved, rel=1e-4)


def answers(model):
    counts = [model.expected_count(near(*span)) for span in ((-30, 0), (0, 3), (38, 41), (41, 90))]
    return [*counts, *map(float, model.interval(0.55, 0.55, ONSET + 1))]


def test_each_point_takes_the_nearest_edges_whose_cubes_hold_it():
    rng = np.random.default_rng(0)
    summary = EventSummary.of(WINDOW, *rng.random((2, 2000)), rng.uniform(0, 1000, 2000))
    side = np.append(1, 0.5 ** rng.integers(1, 6, 99))
    cube = np.column_stack([rng.uniform(-0.1, 0.9, (100, 2)), np.ones(100), side])
    cube[0, :2] = 0
    moment, reach = rng.uniform(0, 1000, 100), rng.choice([-1, 1], 100) * np.geomspace(2000, 10, 100)
    offset = summary.embedded[:, None] - cube[:, :3]
    passed = (summary.chart[2][:, None] - moment) / reach
    held = ((offset >= 0) & (offset <= side[:, None])).all(axis=2) & (passed > 0) & (passed < 1)
    onsets, ends = np.where(held & (reach > 0), moment, -np.inf), np.where(held & (reach < 0), moment, np.inf)
    found = Edges(moment, reach, np.zeros((100, 2)), cube).around(summary, 1)
    np.testing.assert_array_equal(found, np.column_stack([onsets.max(axis=1), ends.min(axis=1)]))
