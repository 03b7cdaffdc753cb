import errno
import os
import pickle
from pathlib import Path

import pytest
from layouts import simulated

from ratefield.data import InputError
from ratefield.models import create, load, storage


@pytest.fixture(scope="module")
def model():
    return create().fit(simulated("box", 40))


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "saved.model")
    return tmp_path / "saved.model"


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[:-9],
        lambda b: b[:50],
        lambda b: b"",
        lambda b: b[:-1] + bytes([b[-1] ^ 1]),
        lambda b: pickle.dumps({}),
    ],
)
def test_damaged_and_foreign_files_are_refused(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(InputError, match="not a ratefield model file"):
        load(saved)


def test_a_newer_version_is_refused(model, saved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(storage.VERSIONS, "model", 99)
        model.save(saved)
    with pytest.raises(InputError, match=r"newer ratefield.*Upgrade"):
        load(saved)


def test_a_full_disk_leaves_the_old_file(model, saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        model.save(saved)
    assert saved.read_bytes() == before
    assert list(Path(saved.parent).iterdir()) == [saved]
