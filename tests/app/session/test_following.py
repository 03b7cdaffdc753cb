"""The rate follows the filters. The tests deliver the results, so they see every state that the page would."""

import json
from queue import Queue

import numpy as np
import pytest

from ratefield.app.render.colours.palettes import CATEGORY_LEVELS
from ratefield.app.render.scene import ALL_TIME
from ratefield.app.render.staging import build_scene
from ratefield.app.session.actions import act
from ratefield.app.session.store import Store
from ratefield.app.state.layers import Layer
from ratefield.app.state.project_file import Project, encode_project, read_project
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.sidebar.content import describe_fit, describe_rate
from ratefield.data import Events, Window
from ratefield.models import create
from ratefield.models.core.progress import Monitor

WINDOW = Window.box(0, 0, 12, 8, start="2024-01-01", end="2024-03-01")
# Where each kind is, and how many there are.
KINDS = {"west": (2, 300), "middle": (6, 200), "east": (10, 100)}


@pytest.fixture(scope="module")
def first():
    rng = np.random.default_rng(0)
    kind = np.repeat(list(KINDS), [count for _, count in KINDS.values()])
    x, y = np.array([[KINDS[name][0], 4] for name in kind]).T + rng.normal(0, 0.5, (2, 600)).clip(-1.9, 1.9)
    t = np.datetime64("2024-01-01") + rng.integers(60 * 1440, size=600).astype("timedelta64[m]")
    events = Events(x, y, t, WINDOW, marks={"kind": kind, "size": rng.random(600), "id": np.arange(600) % 9})
    workspace = Workspace((Layer("made up", events).refitted("sneppp", {}, Monitor()),))
    return workspace, build_scene(workspace)


@pytest.fixture
def store(first):
    actions = Queue()
    store = Store(actions.put)
    store.show(first)
    store.seen = []
    store.param.watch(lambda _: store.seen.append((store.workspace, store.scene)), "scene")

    def settle(most=10**6):
        while most and any(job.running for job in store._jobs):
            actions.get(timeout=120)()
            most -= 1

    store.settle = settle
    return store


def do(store, name, **fields):
    act(store, {"do": name, **fields})
    store.settle()


def only(kind):
    return {"do": "only", "column": "kind", "value": kind}


def painted(scene, pane=0):
    """The values of the whole period at the middle of each kind."""
    canvas = scene.overview[pane].canvas
    values = canvas.values(scene.spans(ALL_TIME))
    return [values[canvas.grid.rows // 2, int(x / 12 * canvas.grid.columns)] for x, _ in KINDS.values()]


def test_counts_come_first_then_a_sketch_and_then_the_fit_that_a_script_would_make(store):
    do(store, "only", column="kind", value="middle")
    assert [(s.tally.total, s.is_stale, w.layer.fitted.is_sketch) for w, s in store.seen] == [
        (200, True, False),
        (200, False, True),
        (200, False, False),
    ]
    (_, counted), (sketched, _), (fitted, _) = store.seen
    assert (np.nansum(counted.timeline.observed), counted.to_json()["timeline"]["fitted"]) == (200, None)
    assert sum(np.frombuffer(counted.frame(ALL_TIME, [])["events"][0]["cellsAndCounts"]).reshape(2, -1)[1]) == 200
    assert sketched.layer.fitted.model.expected_count() == pytest.approx(200)
    assert sketched.layer.fitted.model.expected_count(Window.box(4, 0, 8, 8)) > 190
    cold = create().fit(fitted.layer.fitted.events)
    assert fitted.layer.fitted.model.intensity(6, 4, "2024-02-01") == cold.intensity(6, 4, "2024-02-01")


@pytest.mark.parametrize("seed", range(3))
def test_quick_clicks_never_leave_the_picture_of_another_filter(store, seed):
    rng = np.random.default_rng(seed)
    for _ in range(12):
        act(store, rng.choice([*map(only, KINDS), {"do": "undo"}]))
        store.settle(int(rng.integers(8)))
    act(store, {"do": "unfilter", "column": "kind"})
    act(store, only("east"))
    store.settle()
    for workspace, scene in store.seen:
        kept = workspace.layer.selection.categories.get("kind", tuple(KINDS))
        assert scene.tally.total == sum(KINDS[kind][1] for kind in kept)
        rates = np.array(painted(scene))
        assert scene.is_stale or {
            kind for kind, rate in zip(KINDS, rates, strict=True) if rate > rates.max() / 10
        } == set(kept)
    layer = store.workspace.layer
    assert (layer.fitted.events.total, layer.fitted.is_sketch, store.scene.is_stale, len(layer.fits)) == (
        100,
        False,
        False,
        2,
    )


def test_undo_and_a_removed_filter_go_back_to_their_fits_with_no_refit(store, first):
    do(store, "only", column="kind", value="west")
    west = store.workspace.layer.fitted
    store.seen.clear()
    do(store, "unfilter", column="kind")
    do(store, "undo")
    do(store, "undo")
    do(store, "redo")
    assert [w.layer.fitted for w, _ in store.seen] == [first[0].layer.fitted, west] * 2
    assert store.scene.painting is store.seen[1][1].painting


def test_a_slow_model_waits_for_refit_and_says_so(store, monkeypatch):
    monkeypatch.setattr(type(store.workspace.layer.fitted.model), "quick", False)
    do(store, "only", column="kind", value="west")
    assert (store.scene.is_stale, store.scene.tally.total, describe_fit(store)["waits"]) == (True, 300, True)
    assert "waits for Refit" in describe_rate(store)
    assert store.workspace.as_fitted().layer.selection.columns == []
    do(store, "refit")
    assert (store.workspace.layer.fitted.events.total, describe_rate(store)) == (300, "")


def test_a_cancelled_or_empty_filter_stays_marked_and_is_not_tried_again(store):
    act(store, only("west"))
    while not store.following.running:
        store.settle(1)
    do(store, "cancel")
    assert describe_rate(store) == "The rate is not yet for these filters. Press Refit."
    do(store, "range", column="size", range=[2, None])
    assert (describe_rate(store), store.scene.tally.total) == ("No events pass these filters.", 0)
    do(store, "unfilter", column="size")
    assert (store.scene.is_stale, store.workspace.layer.fitted.events.total) == (False, 300)


def test_an_export_waits_for_the_full_fit(store):
    exported = []
    act(store, only("west"))
    store.when_settled(lambda: exported.append(store.workspace.layer.fitted))
    store.settle()
    assert [(fit.events.total, fit.is_sketch) for fit in exported] == [(300, False)]


def test_a_split_gives_small_maps_a_leader_and_shares_and_is_saved(store, tmp_path):
    do(store, "split", column="kind")
    assert [raster.title for raster in store.scene.rasters] == list(KINDS)
    assert [int(np.argmax(painted(store.scene, pane))) for pane in range(3)] == [0, 1, 2]
    (tmp_path / "saved").write_bytes(encode_project(Project(store.workspace.picturing("leading"))))
    leading = build_scene(read_project(tmp_path / "saved").workspace)
    assert [(level - 1) // CATEGORY_LEVELS for level in painted(leading)] == [0, 1, 2]
    assert json.loads(leading.frame(0, [])["panes"][0]["legend"])["categories"] == list(KINDS)
    share = build_scene(store.workspace.picturing("share").showing(category="middle"))
    assert painted(share) == pytest.approx([0, 1, 0], abs=0.05)


def test_values_past_the_commonest_are_mapped_together(store):
    act(store, {"do": "split", "column": "id"})
    while store.workspace.layer.breakdown is None:
        store.settle(1)
    breakdown = store.workspace.layer.breakdown
    assert (breakdown.labels[-1], sum(fit.events.total for fit in breakdown.fits)) == ("4 other values", 600)
    store.close()


def test_dots_keep_their_colours_under_a_filter(store):
    store.redisplay(colour_by="kind")
    store.settle()
    colours = {dots.name: dots.colours for dots in store.scene.dots}
    do(store, name="only", column="kind", value="east")
    assert {dots.name: dots.colours for dots in store.scene.dots} == colours
    assert [(len(dots.index), dots.kept) for dots in store.scene.dots] == [(0, False), (0, False), (100, True)]


def test_frames_are_never_shorter_than_the_cycle_of_the_hours_kept(store):
    store.redisplay(length="hour")
    do(store, "hours", hours=[24 * day + hour for day in range(7) for hour in range(12)])
    assert (store.scene.frames.length, store.scene.lengths[0]) == ("day", "day")
    do(store, "hours", hours=list(range(48)))
    assert (store.scene.frames.length, store.scene.cycles) == ("week", ())


def test_a_period_and_a_region_narrow_the_counts_with_no_refit(store, first):
    start = WINDOW.spans[0, 0]
    do(store, "period", period=[start + 30, start + 60])
    do(store, "against", against="before")
    store.region = "Left", Window.box(0, 0, 4, 8)
    store.settle()
    scene, late = store.scene, (first[0].layer.events.chart[2][:300] >= start + 30).sum()
    assert (store.workspace.layer.fitted, scene.tally.total, scene.tally.earlier) == (
        first[0].layer.fitted,
        late,
        300 - late,
    )
    assert scene.timeline.fitted.sum() == pytest.approx(300, rel=0.03)
    assert [chip["label"] for chip in scene.chips] == ["Clear period", "Clear comparison", "Clear region"]
    do(store, "undo")
    assert store.region is None
    do(store, "period", period=[start - 9, start - 2])
    assert store.scene.label(ALL_TIME) == "31 Jan – 29 Feb 2024"
