"""The limits on tabs and memory, and what a tab leaves behind."""

import subprocess
import sys
import warnings
from queue import Queue

import numpy as np
import pytest
from layouts import simulated

from ratefield.app.session import capacity
from ratefield.app.session.jobs import QUERIES, Job
from ratefield.app.session.shared_fits import SharedFit
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload, remove_uploads
from ratefield.app.state.layers import Layer
from ratefield.app.views.components.widgets import option_widget, value_of
from ratefield.data import InputError
from ratefield.models.core.progress import Monitor
from ratefield.models.registry import MODELS


@pytest.fixture(autouse=True)
def no_tabs(monkeypatch):
    monkeypatch.setattr(capacity, "_PLACES", {})


def test_only_a_reload_takes_the_place_of_a_tab(monkeypatch):
    monkeypatch.setenv("RATEFIELD_MAX_TABS", "2")
    capacity.take_place("open", lambda: True)
    capacity.admit()
    capacity.take_place("reloading", lambda: False)
    for token in ("", "unknown", "open"):
        with pytest.raises(InputError, match="allows, which is 2"):
            capacity.admit(token)
    capacity.admit("reloading")
    capacity.take_place("reloaded", lambda: True)
    with pytest.raises(InputError, match="allows"):
        capacity.admit("reloading")


@pytest.mark.parametrize("name", ["RATEFIELD_MAX_TABS", "RATEFIELD_MAX_MEMORY_GB"])
@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf", "8GB"])
def test_a_bad_limit_is_named(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=f"{name} must be"):
        capacity.admit()


def test_the_limit_follows_the_memory_that_is_held(monkeypatch):
    capacity.take_place("open", lambda: True)
    monkeypatch.setenv("RATEFIELD_MAX_MEMORY_GB", str(capacity._held_memory() / 2**30 + 0.125))
    layer = np.ones(2**25)
    with pytest.raises(InputError, match="cannot open another tab"):
        capacity.admit()
    del layer
    capacity.admit()


def test_full_memory_refuses_files_and_fits_and_loses_nothing(monkeypatch):
    actions = Queue()
    store = Store(actions.put)
    shared = SharedFit.fitting(Layer("events", simulated("box", 50)))
    store.show(before := shared.get(Monitor()))
    monkeypatch.setenv("RATEFIELD_MAX_MEMORY_GB", "0.001")
    capacity.admit()
    capacity.take_place("open", lambda: False)
    with pytest.raises(InputError, match="cannot take another file"):
        Upload([("a.csv", 1)])
    store.refit()
    while store.fitting.running:
        actions.get(timeout=90)()
    assert "cannot make another fit" in store.fitting.error
    assert (store.workspace, store.scene) == before

    store.redisplay(palette="ice")
    while store.drawing.running:
        actions.get(timeout=90)()
    assert not store.can_undo, "or removing a layer would free nothing"
    capacity.admit("open")


def test_every_upload_is_removed_at_the_end():
    uploads = [Upload([("a.csv", 2)]) for _ in range(2)]
    uploads[0].append(0, b"ab")
    remove_uploads()
    assert [upload.folder.exists() for upload in uploads] == [False, False]


def test_importing_jobs_leaves_warnings_alone():
    code = (
        "import warnings; before = warnings.showwarning; import ratefield.app.session.jobs;"
        "assert warnings.showwarning is before; assert 'ratefield' not in repr(warnings.filters)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_job_keeps_its_own_warnings_and_no_others():
    actions = Queue()
    job = Job(QUERIES, actions.put)
    with warnings.catch_warnings(record=True) as outside:
        warnings.simplefilter("always")
        job.start(lambda _: warnings.warn("inside", stacklevel=1), lambda _: None)
        actions.get(timeout=30)()
        warnings.warn("outside", stacklevel=1)
    assert job.warnings == ["inside"]
    assert [str(warning.message) for warning in outside] == ["outside"]


@pytest.mark.parametrize("value", [False, True])
def test_a_yes_or_no_option_is_a_named_checkbox(value):
    options = [option for kind in MODELS.values() for option in kind.option_type.declared()]
    control = option_widget(next(option for option in options if isinstance(option.default, bool)), value)
    assert control.get_root().labels == [control.label]
    assert value_of(control) is value
