"""What a fault, a crowd or a meddling visitor leaves of a tab's state."""

import gc
import time
import weakref
from queue import Queue
from threading import Event, Semaphore

import numpy as np
import pytest
import torch
from layouts import simulated

from ratefield.app.session.shared_fits import SharedFit
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.filters import Selection
from ratefield.app.state.layers import Layer
from ratefield.app.state.project_file import Project, encode_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import Window
from ratefield.data.io.options import ReadOptions
from ratefield.models.core.progress import Monitor
from ratefield.models.sneppp.hidden import Hidden
from ratefield.models.sneppp.model import Sneppp


def open_tab(layout="polygon-gaps"):
    """A tab's state with a fit on show. `settle` plays the part of its event loop."""
    actions = Queue()
    store = Store(actions.put)

    def settle(*jobs):
        while any(job.running for job in jobs or (store.fitting, store.drawing)):
            actions.get(timeout=90)()

    store.settle = settle
    store.open(SharedFit.fitting(Layer("events", simulated(layout, 60))))
    settle()
    return store


@pytest.fixture
def store():
    return open_tab()


@pytest.fixture
def endless(monkeypatch):
    """Call it to make the default's fits run until cancelled. It gives counters of their starts and stops."""
    started, stopped, over = Semaphore(0), Semaphore(0), Event()

    def fit(self, events, monitor, previous):
        started.release()
        try:
            while not over.wait(0.01):
                monitor.check()
        finally:
            stopped.release()

    yield lambda: monkeypatch.setattr(Sneppp, "_fit", fit) or (started, stopped)
    over.set()


def refit(store, name="sneppp", **options):
    """The error, once it is seen that nothing on show has changed."""
    before = store.workspace, store.scene
    store.param.update(model_name=name, options=options)
    store.refit()
    store.settle()
    assert (store.workspace, store.scene) == before
    assert store.scene.frame(1, [])["panes"]
    return store.fitting.error


def upload(name, content):
    made = Upload([(name, len(content))])
    made.append(0, content)
    return made


def test_a_fit_that_runs_away_leaves_the_last_good_one():
    assert "diverged: it expects" in refit(open_tab("box"), "nsspp", learning_rate=10.0, width=20, base="none")


def test_a_fit_that_overflows_leaves_the_last_good_one(store, monkeypatch):
    # The guard that keeps units from overflowing now makes them.
    monkeypatch.setattr(Hidden, "limit", lambda layer, _: layer.weight.detach().mul_(3))
    assert "diverged at step" in refit(store, units="exp", width=10)


@pytest.mark.parametrize("allocate", [np.empty, torch.empty], ids=["numpy", "torch"])
def test_a_fit_that_runs_out_of_memory_leaves_the_last_good_one(store, monkeypatch, allocate):
    monkeypatch.setattr(Sneppp, "_fit", lambda *_: allocate(2**56))
    assert "not enough memory" in refit(store)


def test_an_unforeseen_failure_leaves_the_last_good_one(store, monkeypatch):
    monkeypatch.setattr(Sneppp, "_fit", lambda *_: 1 / 0)
    assert "nothing was changed" in refit(store)


@pytest.mark.parametrize(
    ("name", "options", "limit"),
    [
        ("sneppp", {"units": "relu", "width": 10**7}, "to 2000"),
        ("sneppp", {"units": "relu", "width": 2000, "form": "outer"}, "limit is 2,000"),
        ("sneppp", {"units": "erf", "width": 2000, "base": "gaussian-mixture-whole-plane"}, "at most 1,000,000"),
        ("dnsspp", {"steps": 10**9}, "to 100000"),
        ("autostpp", {"prodnets": 32, "layers": (256, 256)}, "at most 4,096"),
    ],
)
def test_absurd_models_are_refused_with_their_limit(store, name, options, limit):
    assert limit in refit(store, name, **options)


def test_absurd_frames_grids_and_horizons_are_refused_with_their_limit(store, run, tmp_path):
    scene = store.scene
    store.redisplay(length=1e-7)
    store.settle()
    assert store.scene is scene
    assert "limit is 1,000,000" in store.drawing.error
    store.workspace.layer.fitted.model.save(model := tmp_path / "rate.model")
    assert "40,000,000 cells" in run("export", model, "-o", tmp_path / "a.nc", "--size", 10**6, code=2)
    assert "500,000,000 values" in run("export", model, "-o", tmp_path / "a.nc", "--frame", 0.001, code=2)
    assert "at most 1,000" in run("export", model, "-o", tmp_path / "a.gif", "--frame", 0.01, code=2)
    assert "to 4000 pixels" in run("export", model, "-o", tmp_path / "a.png", "--size", 10**6, code=2)
    assert "at most 10 times" in run("forecast", model, "--horizon", "1e9", code=2)


def test_closing_a_tab_stops_its_fit_and_frees_its_model(store, endless):
    (started, stopped), model = endless(), weakref.ref(store.workspace.layer.fitted.model)
    store.refit()
    assert started.acquire(timeout=30)
    store.close()
    assert stopped.acquire(timeout=30)
    deadline = time.monotonic() + 10
    while model() is not None and time.monotonic() < deadline:
        gc.collect()
    assert model() is None


def test_fits_queue_while_other_tabs_play_on(endless):
    first, second, third, watcher = (open_tab() for _ in range(4))
    started, _ = endless()
    for store in (first, second, third):
        store.refit()
    assert [started.acquire(timeout=wait) for wait in (30, 30, 0.5)] == [True, True, False]
    assert third.fitting.doing == "Waiting its turn"
    watcher.redisplay(length=10.0)
    watcher.settle()
    assert watcher.scene.frame(3, [])["label"] == "30"
    first.fitting.cancel()
    assert started.acquire(timeout=30)
    assert "Cancelled" in first.fitting.doing
    second.close()
    third.close()


def test_tabs_on_one_example_keep_their_work_apart():
    shared, stores = SharedFit.fitting(Layer("shared", simulated("box", 50))), [open_tab("box") for _ in range(2)]
    for store in stores:
        store.open(shared)
        store.settle()
    before, (one, other) = stores[1].workspace, stores
    one.param.update(model_name="kde", options={})
    one.refit()
    one.settle()
    one.read(upload("own.csv", b"lon,lat\n1.5,50.1\n2.5,51.2\n2.1,50.7\n"), ReadOptions())
    one.settle()
    assert [len(layer.fits) for layer in one.workspace.layers] == [1, 2, 1]
    assert (other.workspace, other.model_name, other.preview) == (before, "sneppp", None)
    assert [len(layer.fits) for layer in shared.ready[0].layers] == [1]


def test_a_visitor_cannot_name_a_path(store, tmp_path):
    secret, table = str(tmp_path / "secret"), b"x,y\n1.5,50.1\n2.5,51.2\n2.1,50.7\n"
    store.options = {"embedding": secret}
    store.refit()
    store.settle()
    assert (len(store.workspace.layer.fits), store.workspace.layer.fitted.model.options.embedding) == (2, "ngrams")

    layer = Layer("events", simulated("box", 60)).refitted("sneppp", {"embedding": secret}, Monitor())
    store.read(upload("saved.ratefield", encode_project(Project(Workspace((layer,))))), ReadOptions())
    store.settle()
    model = store.workspace.layer.fitted.model
    assert model.options.embedding == "ngrams"
    assert model.intensity(130, 0) == layer.fitted.model.intensity(130, 0)

    dropped = upload(f"../../..{secret}.shp", table)
    assert dropped.paths[0].parent == dropped.folder
    for settings, message in (
        (ReadOptions(crs=f"+proj=utm +zone=10 +nadgrids={secret}"), "refers to a file"),
        (ReadOptions(crs=secret), "not a known CRS"),
        (ReadOptions(encoding=secret), "cannot be read as"),
    ):
        store.read(upload("events.csv", table), settings)
        store.settle()
        assert message in store.preview.reading.problem
    assert list(tmp_path.iterdir()) == []


def test_a_filter_beyond_what_was_read_says_so():
    with pytest.warns(UserWarning, match="recorded and empty"):
        Selection(period=Window.period(-50, 50)).apply(simulated("polygon-gaps"))
