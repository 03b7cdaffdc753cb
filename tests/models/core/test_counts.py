"""A row with a count must act as that many rows."""

import numpy as np
import pytest
from layouts import QUICK

from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Layer
from ratefield.app.state.project_file import Project, encode_project, read_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, Window
from ratefield.data.core.grid import Grid
from ratefield.models import create, evaluation
from ratefield.models.core.progress import Monitor
from ratefield.models.registry import MODELS

WINDOW = Window.box(0, 0, 10, 10, start=0, end=100)
WEST = Window.box(0, 0, 5, 10)


def counted(times=1):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.5, 4, (2, 80))
    x[40:] += 5.5
    return Events(x, y, rng.integers(0, 100, 80), WINDOW, count=times * np.where(x < 5, 4, 1))


def repeated(events):
    rows = np.repeat(np.arange(len(events)), events.count)
    return Events(events.x[rows], events.y[rows], events.t[rows], WINDOW, resolution=events.resolution)


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "sneppp")) for n in MODELS])
def test_every_model_fits_and_scores_counts_as_repeated_rows(name):
    events = counted()
    model = create(name, **QUICK.get(name, {})).fit(events)
    assert model.details["events"] == 200
    assert model.expected_count(WEST) == create(name, **QUICK.get(name, {})).fit(repeated(events)).expected_count(WEST)
    assert model.score(events) == model.score(repeated(events))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sneppp", "log-linear"])
def test_a_billion_events_in_eighty_rows(name):
    """The rows are daily tallies at eight sites, and so stand for separate events."""
    sites = counted(5_000_000).take(np.arange(80) // 10 * 10)
    events = Events(sites.x, sites.y, np.arange(80), WINDOW, count=sites.count)
    model = create(name, **QUICK.get(name, {})).fit(events)
    assert model.expected_count() == pytest.approx(1e9, rel=1e-3)
    assert model.expected_count(WEST) == pytest.approx(8e8, rel=1e-3) or name == "log-linear"
    assert model.expected_count(WEST) > 7e8, "a gradient cannot follow the step, but rows alone would give half"
    score = model.score(events)
    assert (score.observed, score.expected) == (10**9, pytest.approx(1e9, rel=1e-3))


def test_parts_tables_dots_and_projects_keep_the_counts(tmp_path):
    events = counted()
    parts = evaluation.split(events)
    assert (parts.train.total + parts.test.total, events.within(WEST).total) == (200, 160)
    assert (some := events.thinned(50)).total * some.weight == pytest.approx(200)
    index, whole = EventIndex(events), np.array([0, 100.0])
    assert (index.between(whole)[0], index.between(whole, WEST)[0]) == (200, 160)
    assert index.counts(Grid(WINDOW.surface, 0, 0, 10, 10, 2, 1), whole).tolist() == [[160, 40]]
    ours, theirs = (evaluation.backtest(create("constant"), e, 5.0, origins=3) for e in (events, repeated(events)))
    assert ours.equals(theirs)
    layer = Layer("counted", events).refitted("constant", {}, Monitor())
    (tmp_path / "saved").write_bytes(encode_project(Project(Workspace((layer,)))))
    np.testing.assert_array_equal(read_project(tmp_path / "saved").workspace.layer.events.count, events.count)
