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
    for control in (tab.button("Model options"), tab.page.get_by_role("slider", name="Detail"), tab.button("Refit")):
        expect(control).to_be_in_viewport(ratio=1)


def test_the_report_is_one_line_and_its_remedy_is_a_control(tab, page, with_a_stray):
    with tab.new_scene():
        tab.drop(with_a_stray)
    expect(page.locator(".card.active")).to_contain_text("299 events")
    expect(page.get_by_text("rows read")).to_be_hidden()
    expect_the_model_in_sight(tab)
    tab.button("1 skipped, 1 notice").click()
    expect(page.get_by_text(re.compile(r"299 events over 1\d\d km², Jan 2022 – Dec 2023"))).to_be_visible()
    expect(page.get_by_text("To keep it, tick “Keep far outliers”.")).to_be_visible()
    with tab.new_scene():
        page.get_by_role("checkbox", name="Keep far outliers").check()
    expect(page.get_by_text("300 rows read, 300 kept")).to_be_visible()


def test_the_study_area_and_period_can_be_typed(tab, page, with_a_stray):
    table = pd.read_csv(with_a_stray)
    with tab.new_scene():
        tab.drop(with_a_stray)
    tab.layer_menu("Reading options…")
    page.get_by_text("More reading options").click()
    enter(page, "Study area", "area.geojson")
    expect(page.get_by_text("Type four numbers")).to_be_visible()
    for label, text, kept in [
        ("Study area", "4.8, 52.3, 4.9, 52.4", "lon < 4.9"),
        ("Recorded from", "2022-07-01", "lon < 4.9 and date >= '2022-07-01'"),
        ("Recorded until", "2023-01-01T12:00", "lon < 4.9 and '2022-07-01' <= date <= '2023-01-01'"),
    ]:
        with tab.new_scene():
            enter(page, label, text)
        expect(page.get_by_text(f"crashes.csv has {len(table.query(kept))} events")).to_be_visible()


def test_a_missing_crs_is_asked_for_and_found_by_region(tab, page, tmp_path):
    rng = np.random.default_rng(0)
    place = {"X": rng.uniform(492_000, 498_000, 300), "Y": rng.uniform(5_453_000, 5_457_000, 300)}
    with tab.new_scene():
        tab.drop(write(tmp_path / "thefts.csv", **place))
    expect(page.get_by_text("choose their “Coordinate system”.")).to_be_visible()
    page.get_by_text("systems could suit these positions").wait_for()
    enter(page, "Find a coordinate system", "Vancouver")
    page.get_by_text("found, of which").wait_for()
    enter(page, "Find a coordinate system", "atlantis")
    page.get_by_text("None found").wait_for()
    enter(page, "Find a coordinate system", "British Columbia")
    with tab.new_scene():
        tab.choose("Coordinate system", "Canada, 49.2°N 123.1°W: NAD83 / UTM zone 10N (EPSG:26910)")
    expect(page.get_by_label("Find a coordinate system")).to_be_hidden()

    tab.layer_menu("Reading options…")
    expect(page.get_by_text(re.compile(r"300 events over [\d.]+ km²"))).to_be_visible()
    with tab.new_scene():
        tab.choose("Coordinate system", "A plain plane")
    expect(page.get_by_text("square units")).to_be_visible()


def test_layers_are_renamed_hidden_and_removed_with_undo(tab, page, with_a_stray):
    names = page.locator(".layers .name")
    with tab.new_scene():
        tab.drop(with_a_stray)
    expect(names).to_have_text(["crashes.csv"])
    tab.button("Options of crashes.csv").click()
    page.get_by_label("Name", exact=True).fill("<b>Amsterdam</b>")
    with tab.new_scene():
        enter(page, "Its events are called", "people injured")
    expect(page.locator(".legend")).to_contain_text("people injured per km²")
    expect(page.locator(".card.active")).to_contain_text("<b>Amsterdam</b>299 people injured")

    shown = tab.pixels()
    with tab.new_scene():
        tab.button("Hide <b>Amsterdam</b>").click()
    assert tab.pixels()[..., 0].mean() < shown[..., 0].mean() - 20
    with tab.new_scene():
        tab.layer_menu("Duplicate layer")
    expect_the_model_in_sight(tab)
    with tab.new_scene():
        tab.layer_menu("Remove layer")
    expect(names).to_have_text(["<b>Amsterdam</b>"])
    page.keyboard.press("Control+z")
    expect(names).to_have_text(["<b>Amsterdam</b>", "<b>Amsterdam</b> (2)"])


def test_models_go_by_their_purpose_and_the_one_on_show_is_always_named(tab, page, with_a_stray):
    card = page.get_by_role("region", name="Fit")
    tab.button("Model options").click()
    tab.choose("Kind", "Smooth, few events (DNSSPP)")
    expect(card).to_contain_text("Automatic (SNEPPP)Refit will use Smooth")
    tab.button("Refit").click()
    tab.button("Cancel").click()
    expect(card).to_contain_text("Automatic (SNEPPP)Cancelled", timeout=20_000)
    expect(page.get_by_role("combobox", name="Kind").locator(":checked")).to_have_text("Automatic (SNEPPP)")

    with tab.new_scene():
        tab.drop(with_a_stray)
    tab.choose("Kind", "One gradient (log-linear)")
    with tab.new_scene():
        tab.button("Refit").click()
    expect(card).to_contain_text("One gradient (log-linear)Fitted in")
    expect(page.get_by_text("Events: 299")).to_be_hidden()
    page.get_by_text("Details of the fit on show").click()
    expect(page.get_by_text("Events: 299")).to_be_visible()
    tab.button("Compare").click()
    expect(page.get_by_role("cell", name="Automatic (SNEPPP)")).to_be_visible()
