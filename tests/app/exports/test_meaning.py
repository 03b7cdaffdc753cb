"""Exports and briefs say what they show, and keep users' text as text."""

import json
import re
import warnings
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from drawn import pdf_text, svg_text
from layouts import simulated
from PIL import Image

from ratefield.app.analysis.hotspots import hot_spots
from ratefield.app.exports import Request, export, typeface
from ratefield.app.exports.figure import Maps
from ratefield.app.exports.sheet import Box
from ratefield.app.exports.tables import encode_table
from ratefield.app.exports.viewpoint import Viewpoint
from ratefield.app.state.filters import Selection
from ratefield.app.state.layers import Layer, Origin
from ratefield.app.state.project_file import Project, encode_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, Window, read_events
from ratefield.models.core.progress import Monitor

KIND = "$x^2$ <b>&"
STREET = "=1+1 </script><i>"


def crashes(days):
    """Ten a day, at 17:00 on Fridays twice as many again, of which half are of one kind and injure two people."""
    rng = np.random.default_rng(0)
    hours = np.r_[rng.uniform(0, 24 * days - 9, 10 * days), np.repeat(np.arange(4 * 24 + 17.5, 24 * days, 168), 20)]
    table = pd.DataFrame(rng.normal((4.9, 52.37), 0.01, (len(hours), 2)), columns=["lon", "lat"])
    table["time"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")).floor("s")
    table["street"] = [f"Street {n}" for n in range(len(table))]
    table.loc[::10, ["lon", "lat", "street"]] = 4.91, 52.36, STREET
    return table.assign(kind=np.resize([KIND, "other"], len(table)), injured=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meaning")
    crashes(56).to_csv(folder / "crashes.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def workspace(folder):
    events = read_events(folder / "crashes.csv", count="injured")
    origin = Origin(files=("crashes.csv",), options={"count": "injured"})
    layer = Layer("crashes.csv", events, origin, selection=Selection(categories={"kind": (KIND,)}), noun="people hurt")
    return Workspace((layer.refitted("sneppp", {"detail": -1}, Monitor()),))


@pytest.fixture(scope="module")
def project(folder, workspace):
    end = np.ceil(workspace.layer.events.window.spans[-1, 1])
    (path := folder / "work.ratefield").write_bytes(encode_project(Project(workspace.during((end - 14, end)))))
    return path


def saved(request, ending, folder):
    (path := folder / f"saved.{ending}").write_bytes(export(request, ending, Monitor()))
    return path


def test_a_picture_names_its_filters_noun_and_every_mark(workspace, folder):
    square = shapely.box(4.89, 52.36, 4.9, 52.37)
    request = Request(
        workspace,
        size=600,
        region=("Centrum", Window.polygon(square.buffer(0.02), 4326)),
        ranking=hot_spots(workspace, most=2),
        clusters=[shapely.get_coordinates(square)],
        flagged=square,
    )
    svg = saved(request, "svg", folder)
    assert {"script", "b", "i"}.isdisjoint(node.tag.split("}")[1] for node in ElementTree.parse(svg).iter())
    for text in (svg_text(svg), pdf_text(saved(request, "pdf", folder))):
        for said in (f"kind: {KIND}", "“injured”", "People hurt per km²", "Region: Centrum", STREET):
            assert said in text
        assert all(mark in text for mark in ("Hot spots. Circles", "Cluster: more people hurt", "Top cells:"))


def test_a_view_widens_to_hold_a_cluster_that_it_would_cut(workspace):
    ring = shapely.get_coordinates(shapely.Point(4.9, 52.33).buffer(0.03))

    def held(request):
        maps = Maps(request, Viewpoint.parse("", request.scene), Box(0, 0, 300, 0), 1, 1)
        return maps.panes[0].holds(ring).all()

    assert held(Request(workspace, clusters=[ring]))
    assert not held(Request(workspace))


def test_letters_that_no_font_has_get_a_remedy(workspace, folder, monkeypatch):
    monkeypatch.setattr(typeface, "_installed", list)
    with warnings.catch_warnings(action="error"):
        saved(Request(workspace.showing(title="Кража, κλοπή, سرقة"), size=200), "png", folder)
    with pytest.warns(UserWarning, match="CJK letters.*Install one"):
        picture = saved(Request(workspace.showing(title="盗難"), size=200), "png", folder)
    with Image.open(picture) as image:
        assert (image.info["Title"], round(image.info["dpi"][0])) == ("盗難", 300)


def test_a_film_has_the_pages_speed_and_period(workspace, folder):
    start = np.floor(workspace.layer.events.window.spans[0, 0])
    request = Request(workspace.showing(length="day").during((start + 7, start + 10)), "speed=5", 200)
    with Image.open(saved(request, "gif", folder)) as film:
        assert (film.n_frames, film.info["duration"]) == (3, 200)


def test_an_offline_page_holds_events_only_if_asked(workspace, folder):
    def events(**asked):
        page = saved(Request(workspace.showing(length="month"), **asked), "html", folder).read_text(encoding="utf-8")
        content = json.loads(re.search(r'id="content">(.*?)</script>', page)[1])
        return [dots for frame in (content["allTime"], *content["frames"]) for dots in frame["events"]]

    assert events() == [] != events(with_events=True)


def test_a_model_file_keeps_its_meaning_and_says_what_it_gives_away(run, project, folder, monkeypatch):
    told = []
    monkeypatch.setattr("ratefield.app.commands.export.warn", told.append)
    run("export", project, "-o", folder / "alone.model")
    assert "each event's place and time" in told[0]
    run("report", folder / "alone.model", "-o", folder / "alone.pdf")
    assert all(said in pdf_text(folder / "alone.pdf") for said in (f"kind: {KIND}", "people hurt", "“injured”"))


def test_a_brief_gives_the_figures_of_the_file(run, folder):
    reading = (folder / "crashes.csv", "--count", "injured", "--where", f"kind={KIND}")
    run("report", *reading, "--noun", "people", "--scale", "address", "-o", folder / "brief.pdf")
    text, table = pdf_text(folder / "brief.pdf"), crashes(56).query("kind == @KIND")
    assert f"{2 * len(table)} people of {4 * len(table):,} in the data" in text
    assert f"The leading hot spot is {STREET}, with {2 * (table.street == STREET).sum()} people" in text
    assert "the busiest day is Friday" in text
    low, high = map(int, re.search(r"forecast for the next day 90% interval: (\d+) to (\d+)", text).groups())
    assert low < 10 < high


def test_a_scheduled_job_makes_a_brief_from_a_project_and_a_new_file(run, project, folder):
    (later := crashes(70)).to_csv(folder / "later.csv", index=False)
    run("report", project, "--events", folder / "later.csv", "-o", folder / "later.html")
    page = (folder / "later.html").read_text(encoding="utf-8")
    # The project's last fortnight has moved on with the record.
    assert "26 Feb – 10 Mar 2024" in page
    assert f"<b>{2 * ((later.time >= '2024-02-26') & (later.kind == KIND)).sum()}</b> people hurt" in page
    assert "&lt;/script&gt;&lt;i&gt;" in page
    assert "<i>" not in page
    later.drop(columns="kind").to_csv(folder / "other.csv", index=False)
    assert "no such column" in run("report", project, "--events", folder / "other.csv", "-o", folder / "x.pdf", code=2)


def test_hot_spots_from_the_command_line(run, project, folder):
    found = run("hotspots", project, "--scale", "40m", "--period", "2024-01-01,2024-03-01", "--json")["hotspots"]
    assert (found[0]["rank"], found[0]["name"], found[0]["observed"]) == (1, STREET, 144)
    assert (found[0]["x"], found[0]["y"]) == pytest.approx((4.91, 52.36), abs=1e-4)
    for ending in ("csv", "gpkg"):
        run("hotspots", project, "--top", 2, "-o", folder / f"spots.{ending}")
    row = pd.read_csv(folder / "spots.csv").iloc[0]
    assert (row["name"], row.counted, row.filters.split(";")[0]) == (f"'{STREET}", "people hurt", f"kind: {KIND}")
    assert geopandas.read_file(folder / "spots.gpkg").geometry[0].contains(shapely.Point(4.91, 52.36))
    assert ".csv" in run("hotspots", project, "-o", folder / "spots.xlsx", code=2)


@pytest.mark.parametrize("layout", ["period", "box", "polygon-gaps", "across-180", "globe"])
def test_a_brief_suits_every_kind_of_study_area(layout, tmp_path):
    layer = Layer(layout, simulated(layout)).refitted("kde", {}, Monitor())
    text = pdf_text(saved(Request(Workspace((layer,))), "report.pdf", tmp_path))
    window = layer.events.window
    assert f"{len(layer.events)} events" in text
    assert "busiest" not in text, "These times are even over the week."
    assert ("Hot spots" in text, "forecast for" in text) == (window.has_space, window.has_time)


def test_sizes_that_would_not_fit_in_memory_are_refused(run, project, folder):
    assert "200 to 4000" in run("export", project, "-o", folder / "x.pictured.tif", "--size", 1_000_000, code=2)
    assert "study area's width" in run("export", project, "-o", folder / "x.png", "--smoothing", 1e9, code=2)


def test_a_geotiff_of_one_row_is_in_its_place(tmp_path):
    events = Events([3, 20], [50.05, 50.1], window=Window.box(0, 50, 40, 50.2, "EPSG:4326"))
    layer = Layer("strip", events).refitted("constant", {}, Monitor())
    with rasterio.open(saved(Request(Workspace((layer,)), size=8), "tif", tmp_path)) as raster:
        assert raster.shape == (1, 8)
        assert tuple(raster.bounds) == pytest.approx((0, 50, 40, 50.2))


def test_a_table_of_events_keeps_its_places_and_awkward_columns(tmp_path):
    table = Events(
        [1, 2], [3, 5], marks={"fid": ["a", "a"], "Kind": [1, 2], "kind": [3, 4], "x": [0, 0]}
    ).to_geodataframe()
    (tmp_path / "a.csv").write_bytes(encode_table(table, "events", "csv"))
    assert pd.read_csv(tmp_path / "a.csv")[["x", "x (position)", "y"]].to_numpy().tolist() == [[0, 1, 3], [0, 2, 5]]
    (tmp_path / "a.gpkg").write_bytes(encode_table(table.set_crs(4326), "events", "gpkg"))
    assert geopandas.read_file(tmp_path / "a.gpkg").iloc[1, :3].tolist() == ["a", 2, 4]


def test_events_on_disk_get_a_list_and_a_brief_in_a_typed_region(run, folder):
    on_disk = (folder / "crashes.csv", "--hold", "disk", "--region", "Amsterdam", "--scale", "address")
    assert run("hotspots", *on_disk, "--json")["hotspots"][0]["observed"] == 72
    run("report", *on_disk, "-o", folder / "disk.pdf")
    assert re.search(r"Region: Within [\d.]+ km of Amsterdam 720 events", pdf_text(folder / "disk.pdf"))
