"""The Hot spots tab and every download, in Chromium. One page serves them all, with hostile names throughout."""

import json
import re
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray
from browsing import Tab
from drawn import pdf_text, svg_text
from imageio_ffmpeg import count_frames_and_secs
from PIL import Image
from playwright.sync_api import expect

from ratefield.app.state.project_file import read_project
from ratefield.app.state.where import remembered_filters
from ratefield.models import load

pytestmark = pytest.mark.browser
KIND = "<img src=x onerror=alert(1)>"
STREET = "=1+1 </script><i>$x^2$"
TITLE = "</title><b>Calls & 'more'"
FILTER = f"kind: {KIND}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def calls(browser, server, folder):
    """Simulated calls in Lisbon for ten days, kept to one kind, with one busy address and the Hot spots tab open."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal((-9.14, 38.725), 0.01, (600, 2)), columns=["lon", "lat"])
    table["time"] = pd.date_range("2024-01-01", periods=600, freq="24min")
    table["address"] = [f"Rua {n}" for n in range(600)]
    table["kind"] = [KIND, "other"] * 300
    table.loc[::10, ["lon", "lat", "address"]] = -9.13, 38.73, STREET
    table.assign(ward=np.where(table.lat > 38.725, "Norte", "Sul")).to_csv(folder / "calls.csv", index=False)
    tab = Tab(browser, server)
    with tab.new_scene():
        tab.drop(folder / "calls.csv")
    with tab.new_scene():
        tab.choose("Frame", "day")
    tab.page.get_by_role("checkbox", name=KIND).hover()
    with tab.new_scene():
        tab.button(f"Only {KIND}").click()
    tab.button("Hot spots").click()
    places(tab).first.wait_for()
    tab.button("Address").click()
    tab.page.get_by_text("Circles 40 m across").wait_for()
    expect(places(tab).first).to_contain_text(f"{STREET} Norte Observed 60")
    yield tab
    tab.page.close()
    assert tab.errors == tab.outside == []


def places(tab):
    return tab.page.get_by_role("list", name="Ranked places").get_by_role("button")


def exported(tab, folder, label=None, button="Download", caution=None):
    tab.button("Export").click()
    tab.page.get_by_label("Title").fill(TITLE)
    tab.page.keyboard.press("Tab")
    if label:
        tab.choose("Format", label)
    if caution:
        expect(tab.page.get_by_text(caution)).to_be_visible()
    path = tab.download(button, folder)
    expect(tab.page.get_by_role("dialog")).to_be_hidden()
    return path


def test_the_list_follows_its_scale_and_saves(calls, folder):
    listed = pd.read_csv(calls.download("Save hot spots as CSV", folder))
    assert (listed.name[0], listed.observed[0], listed.filters[0]) == (f"'{STREET}", 60, FILTER)
    assert len(listed) == places(calls).count()
    assert geopandas.read_file(calls.download("Save hot spots as GeoPackage", folder)).name[0] == STREET
    calls.button("Column").click()
    expect(places(calls)).to_have_text([re.compile("Norte"), re.compile("Sul")])
    calls.button("Distance").click()
    calls.page.get_by_label("Width of a place").fill("3 leagues")
    calls.page.keyboard.press("Enter")
    expect(calls.page.get_by_role("alert").filter(has_text="such as 40m")).to_be_visible()
    calls.button("Address").click()
    expect(calls.page.get_by_text("Circles 40 m across")).to_be_visible()
    calls.button("Rising").click()
    expect(calls.page.get_by_text("None, beyond what chance")).to_be_visible()
    calls.button("Highest").click()
    expect(places(calls).first).to_contain_text(STREET)


def test_reports(calls, browser, folder):
    text = pdf_text(exported(calls, folder, button="Report"))
    assert all(said in text for said in (TITLE, FILTER, f"The leading hot spot is {STREET}", "90% interval"))
    report = Tab(browser, exported(calls, folder, "Report (HTML)", caution="names places").as_uri(), wait=False)
    expect(report.page.get_by_role("heading", level=1)).to_have_text(TITLE)
    expect(report.page.get_by_role("rowheader").first).to_contain_text(STREET)
    expect(report.page.locator("header")).to_contain_text(FILTER)
    assert len(report.page.evaluate("Promise.all([...document.images].map(image => image.decode()))")) == 3
    assert report.errors == report.outside == []
    report.page.close()


def test_pictures_and_films(calls, folder):
    with Image.open(exported(calls, folder, "Picture (PNG)")) as picture:
        assert (picture.width, picture.info["Title"]) == (2400, TITLE)
        assert FILTER in picture.info["Description"]
    svg = exported(calls, folder, "Picture (SVG)")
    assert {"script", "img", "b", "i"}.isdisjoint(node.tag.split("}")[1] for node in ElementTree.parse(svg).iter())
    for text in (svg_text(svg), pdf_text(exported(calls, folder, "Picture (PDF)"))):
        assert all(said in text for said in (TITLE, FILTER, STREET, "Hot spots. Circles"))
    calls.choose("Speed", "5 frames/s")
    with Image.open(exported(calls, folder, "Animation (GIF)")) as film:
        assert (film.n_frames, film.info["duration"]) == (10, 200)
    assert count_frames_and_secs(str(exported(calls, folder, "Video (MP4)")))[1] == pytest.approx(2, abs=0.25)


def test_the_offline_page(calls, browser, folder):
    path = exported(calls, folder, "Offline page (HTML)", caution="leaves the events out")
    content = json.loads(re.search(r'id="content">(.*?)</script>', path.read_text(encoding="utf-8"))[1])
    assert not any(frame["events"] for frame in content["frames"])
    offline = Tab(browser, path.as_uri(), size=(1900, 600))
    expect(offline.page).to_have_title(TITLE)
    expect(offline.page.locator(".chips")).to_contain_text(KIND)
    expect(offline.page.locator(".key li").first).to_have_text(STREET)
    # Far wider than the events, there are still towns, and not just the coarse sheet of the whole world.
    offline.page.mouse.move(*offline.at(0.5, 0.5))
    offline.page.mouse.wheel(0, 700)
    expect(offline.page.locator(".lines").first).to_have_attribute("data-names", re.compile("Montemor-o-Novo"))
    assert offline.errors == offline.outside == []
    offline.page.close()
    calls.button("Export").click()
    calls.page.get_by_role("checkbox", name="Include the events").check()
    expect(calls.page.get_by_text("a reader can recover each one's place")).to_be_visible()
    calls.button("Export").click()


def test_grids_and_saved_work(calls, folder):
    for label in ("This map's values (GeoTIFF)", "Every frame's grid (GeoTIFF)"):
        with rasterio.open(exported(calls, folder, label)) as raster:
            assert FILTER in raster.tags()["TIFFTAG_IMAGEDESCRIPTION"]
    with xarray.open_dataset(exported(calls, folder, "Every frame's grid (NetCDF)"), decode_timedelta=False) as grid:
        assert FILTER in grid.attrs["comment"]
    model = load(exported(calls, folder, "Model file", caution="each event's place and time"))
    assert (model.details["events"], remembered_filters(model).describe()) == (300, [FILTER])
    assert f"isin([{KIND!r}])" in exported(calls, folder, "Python script").read_text(encoding="utf-8")
    project = read_project(exported(calls, folder, button="Save project", caution="holds every event"))
    assert project.workspace.display.title == TITLE


def test_a_hot_spot_leads_to_its_events_and_its_region_table(calls, folder):
    places(calls).first.click()
    calls.button("List its events").click()
    calls.page.get_by_text("of 60").wait_for()
    events = pd.read_csv(calls.download("Save events as CSV", folder))
    assert (len(events), set(events.address), set(events.longitude)) == (60, {f"'{STREET}"}, {-9.13})
    path = exported(calls, folder, "Region table (CSV)")
    assert path.name == "calls-regions.csv"
    assert pd.read_csv(path).iloc[0][["region", "observed", "filters"]].tolist() == [f"'{STREET}", 60, FILTER]
    assert geopandas.read_file(exported(calls, folder, "Region table (GeoPackage)")).region[0] == STREET
