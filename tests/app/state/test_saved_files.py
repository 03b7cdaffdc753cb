"""Saved files. The fixtures are from earlier releases, so never make them again: add new ones beside them."""

import gzip
import importlib
import json
import pkgutil
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from layouts import WINDOWS, simulated

from ratefield import models
from ratefield.app.render.staging import build_scene
from ratefield.app.state.filters import Selection, mark_as_text
from ratefield.app.state.layers import Layer
from ratefield.app.state.project_file import Project, encode_project, read_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, InputError, Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import load
from ratefield.models.core import serialization
from ratefield.models.core.progress import Monitor
from ratefield.models.core.stored_tags import TAGS

FIXTURES = Path(__file__).parents[2] / "fixtures"
ANSWERS = json.loads((FIXTURES / "answers-v1.json").read_text())
PROJECT = gzip.decompress((FIXTURES / "project-v1.ratefield.gz").read_bytes())


def answers(model):
    return [float(model.intensity(*ANSWERS["point"])), model.expected_count()]


def test_a_model_of_version_1():
    assert answers(load(FIXTURES / "model-v1.model")) == pytest.approx(ANSWERS["fits"][0], rel=1e-4)


@pytest.mark.parametrize("tag", ["steps", "base-measure"])
def test_the_other_stored_classes_of_version_1(tag, tmp_path):
    (tmp_path / "saved").write_bytes(gzip.decompress((FIXTURES / f"model-v1-{tag}.model.gz").read_bytes()))
    model = load(tmp_path / "saved")
    released = json.loads((FIXTURES / "answers-v1-tags.json").read_text())[tag]
    spring = Window.box(0.1, 0.1, 0.4, 0.7, start="2016-03-01", end="2016-06-01")
    forecast = model.forecast("90d")
    assert model.intensity(0.2, 0.5, ["2016-04-01", "2016-10-01", "2023-04-01"]) == pytest.approx(released["rates"])
    assert model.expected_count(spring) == pytest.approx(released["count"])
    assert list(model.count_interval(spring)) == released["interval"]
    assert [forecast.expected, forecast.low, forecast.high] == pytest.approx(released["forecast"])


def test_a_project_of_version_1_with_every_kind_of_fit(tmp_path):
    (tmp_path / "saved.ratefield").write_bytes(PROJECT)
    project = read_project(tmp_path / "saved.ratefield")
    (layer,) = project.workspace.layers
    assert (project.view, list(layer.events.marks), list(layer.covariates)) == ("view=map", ["kind"], ["height"])
    assert layer.selection.categories == {"kind": ("a",)}
    for fit, expected in zip(layer.fits, ANSWERS["fits"], strict=True):
        assert answers(fit.model) == pytest.approx(expected, rel=1e-4), fit.describe()
    assert build_scene(project.workspace).frame(0, [])["panes"]


def test_a_model_and_a_project_of_version_2(tmp_path):
    """The default's units are made again on opening, so this also pins the rules that make them."""
    (tmp_path / "saved").write_bytes(gzip.decompress((FIXTURES / "project-v2.ratefield.gz").read_bytes()))
    models = [fit.model for fit in read_project(tmp_path / "saved").workspace.layer.fits]
    released = json.loads((FIXTURES / "answers-v2.json").read_text())
    spring = Window.box(0.1, 0.1, 0.4, 0.7, start="2016-03-01", end="2016-06-01")
    for model, expected in zip([load(FIXTURES / "model-v2.model"), *models], [released[0], *released], strict=True):
        rates = model.intensity(0.3, 0.31, ["2016-05-01", "2023-05-01"])
        found = [*rates, model.expected_count(spring), *model.count_interval(spring)]
        assert found == pytest.approx(expected, rel=1e-4), model.name


def test_a_model_and_a_project_of_version_3(tmp_path):
    (tmp_path / "saved").write_bytes(gzip.decompress((FIXTURES / "project-v3.ratefield.gz").read_bytes()))
    models = [fit.model for fit in read_project(tmp_path / "saved").workspace.layer.fits]
    released = json.loads((FIXTURES / "answers-v3.json").read_text())
    for model, expected in zip([load(FIXTURES / "model-v3.model"), *models], [released[0], *released], strict=True):
        assert model.window == WINDOWS["polygon-gaps"]
        assert [*model.intensity(6, 5, [10, 40]), model.expected_count()] == pytest.approx(expected, rel=1e-4)


def test_a_model_and_a_project_of_version_4(tmp_path):
    """A changing population with covariates, a Hawkes background with covariates, and a map."""
    for name in ("model-v4.model", "project-v4-parts.ratefield"):
        (tmp_path / name).write_bytes(gzip.decompress((FIXTURES / f"{name}.gz").read_bytes()))
    layer, resaved = read_project(tmp_path / "project-v4-parts.ratefield").workspace.layers
    released = json.loads((FIXTURES / "answers-v4-parts.json").read_text())
    models = [load(tmp_path / "model-v4.model"), *(fit.model for fit in layer.fits)]
    part = Window.box(2, 0, 7, 0.6, start=10, end=40)
    for model, expected in zip(models, [released[0], *released], strict=True):
        found = [*model.intensity(6, 0.5, [10, 40]), model.expected_count(part), *model.count_interval(part)]
        assert found == pytest.approx(expected, rel=1e-4), model.name
    of_version_3 = json.loads((FIXTURES / "answers-v3-risk.json").read_text())[2:]
    assert resaved.fitted.model.relative_risk([1, 7], [4, 4]) == pytest.approx(of_version_3, rel=1e-5)


def test_a_model_of_version_4_with_a_cycle_for_each_place(tmp_path):
    (tmp_path / "saved").write_bytes(gzip.decompress((FIXTURES / "model-v4-places.model.gz").read_bytes()))
    model = load(tmp_path / "saved")
    part = Window.box(0.2, 0.2, 0.6, 0.7, start="2020-01-05 03:00", end="2020-01-05 14:00")
    rates = model.intensity(0.4, 0.5, ["2020-01-05 09:00", "2020-03-01 20:00"])
    interval = map(float, model.interval(0.4, 0.5, "2020-01-05 09:00"))
    found = [*rates, *interval, model.expected_count(part), *model.count_interval(part)]
    assert found == pytest.approx(json.loads((FIXTURES / "answers-v4-places.json").read_text()), rel=1e-4)


def test_thirty_fits_store_a_detailed_window_once(tmp_path):
    window = Window.polygon(shapely.Point(0, 0).buffer(1, quad_segs=27_500))
    x, y = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 20))
    layer = Layer("coast", Events(x, y, window=window)).refitted("constant", {}, Monitor())
    content = encode_project(Project(Workspace((replace(layer, fits=layer.fits * 30),))))
    assert len(content) < 1.5 * len(window.geometry.wkb)
    (tmp_path / "saved").write_bytes(content)
    assert [fit.model.window for fit in read_project(tmp_path / "saved").workspace.layer.fits] == [window] * 30


def test_every_stored_class_is_in_some_fixture():
    for module in pkgutil.walk_packages(models.__path__, "ratefield.models."):
        importlib.import_module(module.name)
    # A file's classes are imported by their tags, so each must be listed under the module that defines it.
    listed = {tag: f"ratefield.models.{module}" for module, tags in TAGS.items() for tag in tags}
    homes = {tag: kind.__module__ for tag, kind in serialization._CLASSES.items()}
    assert listed == {tag: home for tag, home in homes.items() if home.startswith("ratefield.models.")}
    saved = b"".join(gzip.decompress(path.read_bytes()) for path in FIXTURES.glob("*.gz"))
    assert [tag for tag in serialization._CLASSES if f'"class\\": \\"{tag}\\"'.encode() not in saved] == []


def test_cut_foreign_and_newer_projects_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "project.ratefield"
    for content in (PROJECT[:-9], (FIXTURES / "model-v1.model").read_bytes()):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a ratefield project"):
            read_project(path)
    with monkeypatch.context() as patch:
        patch.setitem(serialization.VERSIONS, "project", 99)
        path.write_bytes(serialization.encode("project", {}))
    with pytest.raises(InputError, match="Upgrade"):
        read_project(path)


@given(st.data())
def test_any_events_come_back_whole_from_a_project(tmp_path_factory, data):
    window = WINDOWS[data.draw(st.sampled_from(list(WINDOWS)))]
    drawn = poisson(lambda x, y, t: np.full(len(t), 12 / window.volume), window, data.draw(st.integers(0, 99)))
    kinds = (st.text() | st.none(), st.floats(), st.integers(-(2**63), 2**63 - 1), st.booleans(), st.datetimes())
    columns = st.one_of(st.lists(kind, min_size=len(drawn), max_size=len(drawn)) for kind in kinds)
    marks = pd.DataFrame(data.draw(st.dictionaries(st.text(), columns, max_size=3)))
    events = Events(drawn.x, drawn.y, drawn.t, window, marks=marks)
    layer = Layer(data.draw(st.text()), events).refitted("constant", {}, Monitor())
    (path := tmp_path_factory.mktemp("project") / "saved").write_bytes(encode_project(Project(Workspace((layer,)))))
    again = read_project(path).workspace.layer
    assert (again.name, again.events.window, again.events.resolution) == (layer.name, window, events.resolution)
    for axis in "xyt":
        np.testing.assert_array_equal(getattr(again.events, axis), getattr(events, axis))
    assert again.events.marks.to_csv() == events.marks.to_csv()
    assert again.fitted.model.expected_count() == pytest.approx(len(events))


def test_a_project_keeps_the_weight_of_thinned_events(tmp_path):
    layer = Layer("some", simulated("box").thinned(50)).refitted("constant", {}, Monitor())
    (tmp_path / "saved").write_bytes(encode_project(Project(Workspace((layer,)))))
    again = read_project(tmp_path / "saved").workspace.layer.refitted("constant", {}, Monitor())
    assert again.fitted.model.expected_count() == pytest.approx(len(simulated("box")))


@pytest.mark.parametrize(
    "mark",
    [[b"\xff\x00", None, b"a"], pd.cut([1, 5, 9], 2), geopandas.points_from_xy([1, 2, 3], [1, 2, 3])],
    ids=["blob", "bins", "shapes"],
)
def test_a_project_holds_any_mark_that_can_be_filtered(tmp_path, mark):
    events = Events([1, 2, 8], [1, 3, 9], marks={"mark": mark})
    selection = Selection(categories={"mark": (mark_as_text(events.marks["mark"])[2],)})
    layer = Layer("events", events, selection=selection).refitted("constant", {}, Monitor())
    (path := tmp_path / "work.ratefield").write_bytes(encode_project(Project(Workspace((layer,)))))
    assert read_project(path).workspace.layer.fitted.events.x.tolist() == [8]


def test_a_project_of_version_4_keeps_what_the_page_had_chosen(tmp_path):
    (tmp_path / "saved").write_bytes(gzip.decompress((FIXTURES / "project-v4-page.ratefield.gz").read_bytes()))
    workspace = read_project(tmp_path / "saved").workspace
    layer, scene = workspace.layer, build_scene(workspace)
    assert (layer.noun, layer.facets, layer.time_zone) == ("calls", ("size",), "Europe/Lisbon")
    assert [f"{chip['name']}: {chip['text']}" for chip in scene.chips] == [
        "kind: not c",
        "size: 2 or more",
        "Hours: Mon–Fri (Europe/Lisbon)",
        "Period: Feb 2024",
        "Split by: kind",
    ]
    assert (sorted(raster.title for raster in scene.rasters), scene.is_stale) == (["a", "b"], False)
    parts = [fit.model.expected_count() for fit in layer.breakdown.fits]
    assert parts == pytest.approx([fit.events.total for fit in layer.breakdown.fits], rel=0.01)
    assert sum(parts) == pytest.approx(layer.fitted.model.expected_count(), rel=0.01)
