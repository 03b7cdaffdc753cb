from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ratefield.data import Events, Window
from ratefield.data.core.grid import Grid
from ratefield.models import create, load
from ratefield.models.evaluation import split
from ratefield.models.hawkes.rate import Triggered
from ratefield.models.hawkes.rounding import with_hidden_rounding
from ratefield.models.hawkes.setting import settings

WINDOW = Window.box(-10, -10, 10, 10, start=0, end=1000)
QUICK = {"rounds": 9, "background": "constant", "lag": 20.0, "distance": 4.0}


def cascade(first, step, rng):
    """Each event has 0.6 offspring, at the offsets that `step` draws for their parents."""
    generations = [first]
    while len(generations[-1]):
        parents = np.repeat(generations[-1], rng.poisson(0.6, len(generations[-1])), axis=0)
        generations.append(parents + np.column_stack([step(parents), rng.exponential(1, len(parents))]))
    points = np.vstack(generations)
    return points[(np.abs(points[:, :2]) < 9.9).all(axis=1) & (points[:, 2] < 1000)]


def scattered(count, rng):
    return rng.uniform([-10, -10, 0], [10, 10, 1000], (count, 3))


@cache
def faults():
    """Two slanting faults, of opposite slopes. Offspring spread along them."""
    rng = np.random.default_rng(0)
    along = rng.uniform(-3, 3, 1000)
    side = rng.choice([-1, 1], 1000)
    first = np.column_stack([5 * side + along, side * along + rng.normal(0, 0.05, 1000), rng.uniform(0, 1000, 1000)])

    def step(parents):
        side = np.sign(parents[:, 0])
        along = rng.normal(0, 0.2, len(side))
        return np.column_stack([along, side * along]) + rng.normal(0, 0.02, (len(side), 2))

    parts = split(Events(*cascade(first, step, rng).T, WINDOW), "time")
    return parts, create("autostpp", **QUICK).fit(parts.train)


def round_the_compass(model, radius):
    angle = np.radians(np.arange(0, 360, 15))
    triggered = model._rate_given(Events([0.0], [0.0], [1.0], WINDOW)).triggered
    return triggered.at(radius * np.cos(angle), radius * np.sin(angle), np.full(len(angle), 2.0))


def test_a_round_cascade_gets_no_arms_and_no_stretch():
    rng = np.random.default_rng(0)

    def step(parents):
        return 0.03 * rng.normal(size=(len(parents), 2)) / np.abs(rng.normal(size=(len(parents), 1)))

    events = Events(*cascade(scattered(600, rng), step, rng).T, WINDOW)
    model = create("autostpp", **QUICK).fit(events)
    rates = round_the_compass(model, 0.5)
    arms = round_the_compass(create("autostpp", kernel="products", **QUICK).fit(events), 0.5)
    assert rates.max() / rates.min() < 1.3 < 2 < arms.max() / arms.min()
    assert model.details["stretch"] == 0


def test_a_projected_lattice_is_found_and_not_learned():
    rng = np.random.default_rng(0)
    exact = cascade(scattered(900, rng), lambda parents: rng.normal(0, 0.05, (len(parents), 2)), rng)
    turn = np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    x, y = (np.rint(exact[:, :2] @ turn / 0.0713) * 0.0713 @ turn.T).T
    events = Events(x, y, exact[:, 2], WINDOW)
    assert events.resolution.position == 0
    assert with_hidden_rounding(events).resolution.position == pytest.approx(0.0713)
    model = create("autostpp", **QUICK).fit(events)
    assert round_the_compass(model, 0).mean() < 1.5 * round_the_compass(model, 0.0713 / 2).mean()
    sites = Events(*exact[rng.integers(len(exact), size=4000)].T, WINDOW)
    assert with_hidden_rounding(sites) is sites


def test_kernels_stretch_along_faults_and_survive_saving(tmp_path):
    parts, model = faults()
    plain = create("autostpp", kernel="round", **QUICK).fit(parts.train)
    assert model.details["stretch"] >= 0.75
    score = model.score(parts.test).log_likelihood
    assert score > plain.score(parts.test).log_likelihood + 0.3 * len(parts.test)
    model.save(tmp_path / "faults.model")
    assert load(tmp_path / "faults.model").score(parts.test).log_likelihood == pytest.approx(score, rel=1e-12)


def test_a_stretched_kernel_has_one_mass_in_its_rate_integral_picture_and_draws():
    whole = faults()[1]._rate.triggered
    parent = whole.parents.take(slice(1000, 1001))
    one = Triggered(whole.influence, parent)
    assert abs(parent.frames(whole.influence.axes, whole.influence.stretch)[0, 3]) > 1
    x, y, t = parent.x[0], parent.y[0], parent.t[0]
    box = Window.box(x + 0.05, y - 0.1, x + 0.6, y + 0.5, start=t, end=t + 2)
    grid = Grid(box.surface, x + 0.05, y - 0.1, x + 0.6, y + 0.5, 20, 20)
    total = one.total(box)
    across, up = np.meshgrid(*[(np.arange(400) + 0.5) / 400] * 2)
    rates = one.averaged(x + 0.05 + 0.55 * across.ravel(), y - 0.1 + 0.6 * up.ravel(), box.spans)
    assert rates.mean() * box.area * 2 == pytest.approx(total, rel=0.005)
    assert one.painter(grid)(box.spans).mean() * box.area * 2 == pytest.approx(total, rel=0.03)
    many = replace(parent, weight=np.array([20_000 / total]))
    _, *drawn = whole.influence.draw(many, np.random.default_rng(0), t, np.inf)
    assert box.contains(*drawn).sum() == pytest.approx(20_000, rel=0.03)


def test_a_setting_changes_the_offspring_and_shows_what_was_missed():
    """Events that closely follow a large shock stand for missed ones, and so have five times the offspring."""
    rng = np.random.default_rng(0)
    shocks = scattered(300, rng) * [0.9, 0.9, 0.98]
    hidden = shocks + np.column_stack([rng.normal(0, 1, (300, 2)), np.full(300, 0.01)])
    lone = scattered(300, rng)
    parents = np.repeat(np.vstack([hidden, lone]), rng.poisson(np.repeat([2.5, 0.5], 300)), axis=0)
    offspring = parents + np.column_stack([rng.normal(0, 0.05, (len(parents), 2)), rng.exponential(1, len(parents))])
    points = np.vstack([shocks, hidden, lone, offspring])
    sizes = np.where(np.arange(len(points)) < 300, 3.0, 0.0)
    inside = WINDOW.contains(*points.T)
    model = create("autostpp", **QUICK).fit(Events(*points[inside].T, WINDOW, marks={"mag": sizes[inside]}))
    triggered = model._rate.triggered
    strength = triggered.influence.strengths(triggered.parents.magnitude, triggered.parents.setting)[1].sum(axis=1)
    after, alone = (strength[np.isin(triggered.parents.t, group[:, 2])].mean() for group in (hidden, lone))
    assert after > 2.5 * alone


def test_a_setting_reads_only_strictly_earlier_events():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 3)) * [1, 1, 0]
    axes = np.tile(np.eye(3)[:2], (200, 1, 1))
    t = np.repeat(np.arange(100.0), 2)
    sizes = rng.random(200)
    limits = (0.01, 5.0, 0.01, 50.0)
    before = settings(points, axes, t, sizes, limits)
    points[100] += [0.3, 0, 0]
    sizes[100] = 9
    changed = (settings(points, axes, t, sizes, limits) != before).any(axis=1)
    assert np.flatnonzero(changed)[:2].tolist() == [100, 102]


@pytest.mark.parametrize("name", ["autostpp", "etas"])
def test_the_widest_gaussian_has_faded_where_the_kernel_is_cut(name):
    model = create(name, **QUICK | {"rounds": 3}).fit(faults()[0].train)
    across = model._rate.triggered.influence.shape_densities[0][0]
    assert (across[0] < 0.02 * across.max(axis=0)).all()
