import subprocess
import sys

import pandas as pd
import pytest
import shapely
from layouts import simulated

from ratefield.app.commands import serve
from ratefield.data import Window, example
from ratefield.data.datasets.examples import EXAMPLES
from ratefield.models import load


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    events, path = simulated("projected"), tmp_path_factory.mktemp("cli") / "events.csv"
    pd.DataFrame({"x": events.x, "y": events.y, "time": events.t}).to_csv(path, index=False)
    return path


@pytest.fixture
def model(run, file):
    path = file.with_suffix(".model")
    if not path.exists():
        run("fit", file, "--crs", "EPSG:26910", "--model", "sneppp", "--option", "detail=-1", "-o", path)
    return path


def test_help_imports_nothing_heavy():
    code = "import sys, ratefield.app.cli; print({'numpy', 'torch', 'panel', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_inspect(run, file):
    report = run("inspect", file, "--crs", "EPSG:26910", "--json")
    assert report["rows"] == report["located"] == report["events"] == len(simulated("projected"))
    assert report["bounds"] == pytest.approx([-123.27, 49.19, -123.01, 49.32], abs=0.02)
    assert report["first"].startswith("2022-01-0")
    assert "--crs" in run("inspect", file)


def test_fit_and_count(run, model):
    assert load(model).options.detail == -1
    assert run("count", model, "--json")["expected"] == pytest.approx(len(simulated("projected")))
    box = (485e3, 5452e3, 495e3, 5460e3)
    counted = run(
        "count", model, "--region", ",".join(map(str, box)), "--start", "2022-02-01", "--end", "2022-04-01", "--json"
    )
    assert counted["expected"] == pytest.approx(
        load(model).expected_count(Window.box(*box, 26910, "2022-02-01", "2022-04-01"))
    )


def test_bad_input_exits_with_2(run, file, model, tmp_path):
    assert "no file" in run("missing.csv", code=2)
    assert "no column 'east'" in run("inspect", file, "--x", "east", "--y", "y", code=2)
    assert "Choose from" in run("fit", file, "--model", "magic", "-o", tmp_path / "m", code=2)
    assert "from -4 to 4" in run("fit", file, "--option", "detail=9", "-o", tmp_path / "m", code=2)
    assert "overwritten" in run("fit", file, "-o", file, code=2)
    assert "not a ratefield model" in run("count", file, code=2)
    assert "--start" in run("count", model, "--start", "yesterday", code=2)
    assert "outside" in run("count", model, "--region", "0,0,1,1", code=2)


def test_compare(run, file):
    result = run("compare", file, "--model", "constant,kde", "--split", "thinning", "--json")
    assert [row["model"] for row in result["models"]] == ["kde", "constant"]
    assert "best" in run("compare", file, "--model", "constant")


def test_a_level_is_printed_as_it_was_given(run, model):
    assert "99.5% interval" in run("count", model, "--level", 0.995)
    assert "97.5% interval" in run("forecast", model, "--level", 0.975, "--size", 4)


def test_the_start_page_has_the_title_and_bounds_of_its_example(monkeypatch):
    monkeypatch.setattr("ratefield.app.starting.page.kept_page", lambda: None)
    monkeypatch.setattr("ratefield.app.starting.page.start_page", lambda content: content)
    scene = serve._example_page()["scene"]
    assert scene["title"] == EXAMPLES[serve._EXAMPLE].title
    assert scene["bounds"] == example(serve._EXAMPLE).window.outline.bounds


def test_a_zoom_may_end_in_zero(run, model, tmp_path):
    export = ("export", model, "-o", tmp_path / "map.png", "--size", 200, "--view")
    run(*export, "map,-123.1,49.25,2.0")
    assert "--view" in run(*export, "map,-123.1,49.25,0.0", code=2)


def test_districts_come_from_every_file(run, model, tmp_path):
    (folder := tmp_path / "districts").mkdir()
    for west in (485_000, 490_000):
        (folder / f"{west}.csv").write_text(f'wkt\n"{shapely.box(west, 5452e3, west + 5000, 5460e3)}"\n')
    run("export", model, "-o", tmp_path / "table.csv", "--region", folder)
    assert pd.read_csv(tmp_path / "table.csv").region.tolist() == ["Region 1", "Region 2"]


def test_a_project_is_not_opened_in_place_of_other_files(run, file, model, tmp_path, monkeypatch):
    monkeypatch.setattr("ratefield.app.server.prepare_process", lambda: None)
    monkeypatch.setattr("ratefield.app.server.listen", lambda *_: pytest.fail("The events were passed over."))
    run("export", model, "-o", project := tmp_path / "work.ratefield", "--events", file)
    assert "alone" in run(project, file, code=2)


def test_a_fit_keeps_the_workings_of_its_network_for_json(run, tmp_path):
    (path := tmp_path / "trees.csv").write_text("x,y\n500,700\n900,950\n620,880\n")
    arguments = "fit", path, "-o", tmp_path / "trees.model"
    labels = {line.split("  ")[0] for line in run(*arguments).splitlines()}
    assert labels & {"Rate in", "Unit", "Units", "Readout"} == {"Rate in"}
    assert {"unit", "units", "readout"} <= set(run(*arguments, "--json"))
