"""Files that earlier releases saved. Never make these fixtures again: add new ones beside them."""

import gzip
import json
from pathlib import Path

import pytest

from ratefield.app.project import read_project
from ratefield.app.scene import build_scene
from ratefield.data import InputError
from ratefield.models import load, storage

FIXTURES = Path(__file__).parent.parent / "fixtures"
ANSWERS = json.loads((FIXTURES / "answers-v1.json").read_text())
PROJECT = gzip.decompress((FIXTURES / "project-v1.ratefield.gz").read_bytes())


def answers(model):
    return [float(model.intensity(*ANSWERS["point"])), model.expected_count()]


def test_a_model_of_version_1():
    assert answers(load(FIXTURES / "model-v1.model")) == pytest.approx(ANSWERS["fits"][0], rel=1e-4)


def test_a_project_of_version_1_with_every_kind_of_fit(tmp_path):
    (tmp_path / "saved.ratefield").write_bytes(PROJECT)
    project = read_project(tmp_path / "saved.ratefield")
    (layer,) = project.workspace.layers
    assert (project.view, list(layer.events.marks), list(layer.covariates)) == ("view=map", ["kind"], ["height"])
    assert layer.selection.categories == {"kind": ("a",)}
    for fit, expected in zip(layer.fits, ANSWERS["fits"], strict=True):
        assert answers(fit.model) == pytest.approx(expected, rel=1e-4), fit.describe()
    assert build_scene(project.workspace).frame(0, [])["panes"]


def test_cut_foreign_and_newer_projects_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "project.ratefield"
    for content in (PROJECT[:-9], (FIXTURES / "model-v1.model").read_bytes()):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a ratefield project"):
            read_project(path)
    with monkeypatch.context() as patch:
        patch.setitem(storage.VERSIONS, "project", 99)
        path.write_bytes(storage.encode("project", {}))
    with pytest.raises(InputError, match="Upgrade"):
        read_project(path)
