"""The sidebar's report, its reading controls and its words, in Chromium on a small laptop's screen."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser


@pytest.fixture
def page(tab):
    tab.page.set_viewport_size({"width": 1366, "height": 768})
    tab.settle()
    return tab.page


def write(path, **columns):
    days = pd.Timestamp("2022-01-01") + pd.to_timedelta(np.linspace(0, 700, 300).round(), "D")
    pd.DataFrame(columns | {"date": days}).to_csv(path, index=False)
    return path


@pytest.fixture
def with_a_stray(tmp_path):
    rng = np.random.default_rng(0)
    lon = np.append(rng.uniform(4.8, 5.0, 299), 40)
    return write(tmp_path / "crashes.csv", lon=lon, lat=rng.uniform(52.3, 52.4, 300))


def enter(page, label, text):
    page.get_by_label(label).fill(text)
    page.get_by_label(label).press("Enter")


def expect_the_model_in_sight(tab):
    for control in (
        tab.page.get_by_role("combobox", name="Kind"),
        tab.page.get_by_text("Detail:"),
        tab.button("Refit"),
    ):
        expect(control).to_be_in_viewport(ratio=1)


def test_the_report_is_one_line_and_its_remedy_is_a_control(tab, page, with_a_stray):
    with tab.new_scene():
        tab.drop(with_a_stray)
    expect(page.get_by_text(re.compile(r"299 events over 1\d\d km², 2022 to 2023"))).to_be_visible()
    expect(page.get_by_text("rows read")).to_be_hidden()
    expect_the_model_in_sight(tab)
    page.get_by_text("crashes.csv ✓ 299 · 1 skipped · 1 notice").click()
    expect(page.get_by_text("To keep it, tick “Keep far outliers”.")).to_be_visible()
    with tab.new_scene():
        page.get_by_role("checkbox", name="Keep far outliers").check()
    expect(page.get_by_text("300 rows read, 300 kept")).to_be_visible()


def test_the_watched_area_and_period_can_be_typed(tab, page, with_a_stray):
    table = pd.read_csv(with_a_stray)
    with tab.new_scene():
        tab.drop(with_a_stray)
    page.get_by_text("crashes.csv ✓").click()
    page.get_by_text("More reading options").click()
    enter(page, "Watched area", "area.geojson")
    expect(page.get_by_text("Type four numbers")).to_be_visible()
    for label, text, kept in [
        ("Watched area", "4.8, 52.3, 4.9, 52.4", "lon < 4.9"),
        ("Watched from", "2022-07-01", "lon < 4.9 and date >= '2022-07-01'"),
        ("Watched until", "2023-01-01T12:00", "lon < 4.9 and '2022-07-01' <= date <= '2023-01-01'"),
    ]:
        with tab.new_scene():
            enter(page, label, text)
        expect(page.get_by_text(f"crashes.csv ✓ {len(table.query(kept))} ·")).to_be_visible()


def test_a_missing_crs_is_asked_for_and_found_by_region(tab, page, tmp_path):
    rng = np.random.default_rng(0)
    place = {"X": rng.uniform(492_000, 498_000, 300), "Y": rng.uniform(5_453_000, 5_457_000, 300)}
    with tab.new_scene():
        tab.drop(write(tmp_path / "thefts.csv", **place))
    expect(page.get_by_text("choose their “Coordinate system”.")).to_be_visible()
    page.get_by_text("systems could suit these positions").wait_for()
    for control in (page.get_by_role("combobox", name="Pictured layer"), page.get_by_text("All 2 layers")):
        expect(control).to_be_in_viewport(ratio=1)
    enter(page, "Find a coordinate system", "Vancouver")
    page.get_by_text("found, of which").wait_for()
    enter(page, "Find a coordinate system", "atlantis")
    page.get_by_text("None found").wait_for()
    enter(page, "Find a coordinate system", "British Columbia")
    with tab.new_scene():
        tab.choose("Coordinate system", "Canada, 49.2°N 123.1°W: NAD83 / UTM zone 10N (EPSG:26910)")
    expect(page.get_by_text(re.compile(r"300 events over [\d.]+ km²"))).to_be_visible()
    expect(page.get_by_label("Find a coordinate system")).to_be_hidden()
    page.get_by_text("thefts.csv ✓").click()
    with tab.new_scene():
        tab.choose("Coordinate system", "A plain plane")
    expect(page.get_by_text("square units")).to_be_visible()


def test_layers_are_listed_in_a_fold(tab, page, with_a_stray):
    with tab.new_scene():
        tab.drop(with_a_stray)
    before = page.get_by_role("combobox", name="Pictured layer").locator("option").count() or 1
    tab.button("Duplicate layer").click()
    fold = page.get_by_text(f"All {before + 1} layers")
    fold.wait_for()
    expect(tab.button("Remove layer")).to_be_hidden()
    expect_the_model_in_sight(tab)
    fold.click()
    tab.button("Remove layer").click()
    expect(fold).to_be_hidden()


def test_models_go_by_their_purpose_and_details_are_folded(tab, page, with_a_stray):
    with tab.new_scene():
        tab.drop(with_a_stray)
    tab.choose("Kind", "One gradient (log-linear)")
    with tab.new_scene():
        tab.button("Refit").click()
    expect(page.get_by_text(re.compile(r"Fitted in .* One gradient"))).to_be_visible()
    expect(page.get_by_text("Events: 299")).to_be_hidden()
    page.get_by_text("Details", exact=True).click()
    expect(page.get_by_text("Events: 299")).to_be_visible()
    tab.button("Compare").click()
    expect(page.get_by_role("cell", name="Automatic (SNEPPP)")).to_be_visible()
