"""Filters, categories, periods and the table, in Chromium on the simulated city."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from browsing import Tab
from playwright.sync_api import expect

from ratefield.data import example

pytestmark = pytest.mark.browser
CITY = example("city").to_geodataframe()
FIRST, SECOND = CITY["type"].value_counts().index[-2:]


@pytest.fixture
def city(tab):
    tab.page.set_viewport_size({"width": 1440, "height": 900})
    tab.open_example("Simulated city crime")
    return tab


def expect_count(tab, rows):
    text = f"{len(rows):,} of " * (len(rows) < len(CITY)) + f"{len(CITY):,} crimes"
    expect(tab.page.locator(".card.active .count > span")).to_have_text(text, timeout=20_000)


def changed(before, after):
    return (np.abs(before - after).max(axis=2) > 20).mean()


def test_one_kind_is_kept_compared_brushed_listed_and_undone(city, browser):
    page, chips = city.page, city.page.get_by_role("list", name="What narrows the view").get_by_role("listitem")
    everything = city.pixels()
    city.button(f"Only {FIRST}").click()
    expect_count(city, CITY[CITY["type"] == FIRST])
    city.catch_up()
    one_kind = city.pixels()
    assert changed(everything, one_kind) > 0.05
    expect(chips).to_have_text([f"type {FIRST}"])

    city.button(f"Compare with {SECOND}").click()
    expect(page.locator(".pane:visible .legend strong")).to_have_text([FIRST, SECOND], timeout=60_000)
    both = CITY[CITY["type"].isin([FIRST, SECOND])]
    expect_count(city, both)

    bars = page.locator(".brushing").bounding_box()
    page.mouse.move(bars["x"] + bars["width"] * 0.952, bars["y"] + 20)
    page.mouse.down()
    page.mouse.move(bars["x"] + bars["width"] + 5, bars["y"] + 20, steps=4)
    page.mouse.up()
    page.wait_for_url(re.compile("period="))
    start = pd.Timestamp(re.search(r"period=([\d-]+)", page.url)[1])
    assert 24 <= (CITY.time.max() - start).days <= 38
    late = both[both.time >= start]
    expect_count(city, late)

    city.button("Events table").click()
    expect(page.get_by_text(f"Rows 1 to 50 of {len(late)}")).to_be_visible(timeout=20_000)
    page.get_by_role("columnheader").get_by_role("button", name="loss").click()
    dearest = late.loc[late.loss.idxmax()]
    row = page.get_by_role("row").filter(has=page.get_by_role("cell")).first
    expect(row).to_contain_text(f"{dearest.loss:g}", timeout=20_000)
    row.click()
    page.wait_for_url(re.compile(r"view=map,"))
    assert list(map(float, re.search(r"view=map,([^,]+),([^,]+)", page.url).groups())) == pytest.approx(
        [dearest.geometry.x, dearest.geometry.y]
    )

    shared = Tab(browser, page.url)
    expect_count(shared, late)
    assert shared.errors == []
    shared.page.close()

    city.button("Close").click()
    for left, rows in ((2, both), (1, CITY[CITY["type"] == FIRST]), (0, CITY)):
        city.button("Undo").click()
        expect(chips).to_have_count(left, timeout=20_000)
        expect_count(city, rows)
    city.button("Reset view").click()
    city.catch_up()
    page.wait_for_url(lambda url: "keep." not in url and "view=map&" in url)
    city.settle()
    assert changed(everything, city.pixels()) < 0.01


def test_quick_clicks_end_on_the_picture_of_the_last(city):
    city.button(f"Only {FIRST}").click()
    expect_count(city, CITY[CITY["type"] == FIRST])
    city.catch_up()
    wanted = city.pixels()
    for kind in (*CITY["type"].unique(), SECOND, FIRST):
        city.button(f"Only {kind}").click()
    # In one go, since a late answer to an earlier click may tick the box at any moment.
    tick_and_untick = "box => { if (!box.checked) box.click(); box.click(); }"
    city.page.get_by_role("checkbox", name=SECOND).evaluate(tick_and_untick)
    expect_count(city, CITY[CITY["type"] == FIRST])
    city.catch_up()
    assert changed(wanted, city.pixels()) < 0.002


def test_the_week_a_histogram_the_legend_and_a_preset_all_narrow_the_counts(city):
    page = city.page
    hour = CITY.time.dt.day_of_week * 24 + CITY.time.dt.hour
    busiest = hour.value_counts().sort_index().idxmax()
    cell = page.get_by_role("gridcell").nth(int(busiest))
    expect(cell).to_have_accessible_name(re.compile(f"{busiest % 24}:00, {(hour == busiest).sum()} crimes"))
    assert cell.evaluate("cell => getComputedStyle(cell, '::after').opacity") == "1"
    cell.click()
    expect_count(city, CITY[hour == busiest])
    city.button("Remove filter Hours").click()

    page.get_by_label("Least loss, typed").fill("500")
    page.keyboard.press("Enter")
    expect_count(city, dear := CITY[CITY.loss >= 500])
    city.choose("Colour dots by", "Dots by district")
    city.button(f"Keep {(district := dear.district.mode()[0])}").click()
    expect_count(city, dear := dear[dear.district == district])

    city.button("Period").click()
    city.button("Last 90 days").click()
    ago = (CITY.time.max().ceil("D") - dear.time).dt.total_seconds() / 86400
    expect_count(city, dear[ago <= 90])
    city.button("Period: Last 90 days").click()
    city.button("Against the period before").click()
    expect(
        page.get_by_text(f"{(ago <= 90).sum()} crimes, against {ago.between(90, 180, 'right').sum()} in")
    ).to_be_visible(timeout=20_000)
    city.button("Add filter").click()
    city.button("cross street").click()
    expect(page.get_by_role("group", name="cross street")).to_be_in_viewport(timeout=20_000)


def test_a_click_on_the_map_is_a_region_only_when_asked_for_and_can_be_cleared(city):
    city.page.mouse.click(*city.at(0.5, 0.5))
    city.button("Region").click()
    city.page.get_by_text("Click the map for one place").wait_for()
    expect(city.button("Clear region")).to_be_hidden()
    city.page.mouse.click(*city.at(0.5, 0.5))
    city.button("Clear region").click()
    expect_count(city, CITY)
    city.page.get_by_text("Click the map for one place").wait_for()


def test_axe_finds_nothing_serious_in_either_theme(city):
    def faults():
        found = Axe().run(city.page).response["violations"]
        return [(v["id"], v["nodes"][0]["html"]) for v in found if v["impact"] in ("serious", "critical")]

    city.button(f"Only {FIRST}").click()
    city.choose("Colour dots by", "Dots by district")
    city.button("Events table").click()
    city.button("Model options").click()
    city.page.get_by_text("Rows 1 to 50").wait_for()
    city.catch_up()
    assert faults() == []
    city.button("Light theme").click()
    city.button("Hot spots").click()
    city.button("Export").click()
    city.page.get_by_role("list", name="Ranked places").wait_for()
    city.button("Period").click()
    assert faults() == []


def test_a_phone_has_a_full_map_with_sheets_over_it(city):
    page = city.page
    page.set_viewport_size({"width": 390, "height": 844})
    expect(city.button("Add filter")).to_be_hidden()
    box = city.pane.bounding_box()
    assert (box["width"], box["height"] > 500) == (390, True)
    for name in ("Export", "Play", "Period", "Zoom in", "Check"):
        expect(city.button(name)).to_be_in_viewport(ratio=1)
    city.button("Filters").click()
    city.button(f"Only {FIRST}").click()
    expect(city.button("Remove filter type")).to_be_in_viewport(ratio=1, timeout=20_000)
    assert page.evaluate("[...document.fonts].some(face => face.family === 'Inter' && face.status === 'loaded')")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Help").click()
    expect(opened.value.get_by_role("heading", name="Narrow the view")).to_be_visible()


def test_a_released_project_opens_with_its_layers_filters_and_view(tab, tmp_path):
    saved = Path(__file__).parents[2] / "fixtures" / "project-v3-filters.ratefield.gz"
    (tmp_path / "saved.ratefield").write_bytes(gzip.decompress(saved.read_bytes()))
    with tab.new_scene():
        tab.drop(tmp_path / "saved.ratefield")
    tab.catch_up()
    expect(tab.page.locator(".layers .name")).to_have_text(["first", "second"])
    expect(tab.page.locator(".chips li")).to_have_text(["kind a", "size 2 to 9"])
    expect(tab.page.locator(".card.active")).to_contain_text("32 of 120 events")
    expect(tab.page.locator(".date")).to_have_text("22 – 28 Jan 2024")
    tab.page.wait_for_url(re.compile(r"view=map,-9\.15,38\.72,3&.*dots=0"))
    expect(tab.page.locator(".legend")).to_contain_text("events per")


def test_an_address_whose_filters_are_of_another_file_says_so(browser, server):
    tab = Tab(browser, f"{server}#keep.TYPE=Theft")
    expect(tab.page.get_by_text("have no column called 'TYPE'")).to_be_visible()
    expect(tab.page.locator(".card.active")).to_contain_text("172,846 earthquakes")
    assert tab.errors == []
    tab.page.close()
