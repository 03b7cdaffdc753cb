"""The map's own controls, in Chromium. The `tab` fixture fails on any console error or outside request."""

import re

import numpy as np
import pandas as pd
import pytest
from browsing import Tab
from PIL import Image
from playwright.sync_api import expect

pytestmark = pytest.mark.browser


def names(tab):
    tab.page.wait_for_timeout(300)
    tab.settle()
    return tab.page.locator(".lines").first.get_attribute("data-names").split("|")


def changed(before, after):
    return (np.abs(before - after).max(axis=2) > 20).mean()


@pytest.fixture
def city(tab, tmp_path):
    """Simulated evenings in Lisbon, too few to fill a frame."""
    rng = np.random.default_rng(0)
    places = rng.normal((-9.14, 38.725), 0.012, (250, 2))[rng.integers(250, size=3000)]
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        rng.integers(90, size=3000) + rng.normal(0.77, 0.05, 3000) % 1, "D"
    )
    pd.DataFrame({"lon": places[:, 0], "lat": places[:, 1], "time": when.floor("s")}).to_csv(
        tmp_path / "city.csv", index=False
    )
    with tab.new_scene():
        tab.drop(tmp_path / "city.csv")
    return tab


def test_geography_follows_the_theme_and_a_search(tab):
    assert "Australia" in names(tab)
    dark = tab.pixels()
    tab.button("Light theme").click()
    assert np.median(tab.pixels()[200:300, 450:550]) > 180 > 60 > np.median(dark[200:300, 450:550])
    far = tab.page.locator(".scale-bar").first.inner_text()
    tab.page.get_by_label("Find a place").fill("valparaiso, chi")
    tab.page.get_by_role("option", name="Valparaíso, Chile").wait_for()
    tab.page.keyboard.press("Enter")
    assert {"Valparaíso", "Algarrobo"} <= set(names(tab))
    assert tab.page.locator(".scale-bar").first.inner_text() != far
    tab.page.get_by_label("Find a place").fill("qqqq")
    expect(tab.page.get_by_text("No town or country has that name.")).to_be_visible()


def test_time_controls_and_hot_spots(city):
    page = city.page
    assert "Lisbon" in names(city)
    city.button("What is drawn").click()
    expect(page.get_by_label("Show streets")).not_to_be_checked()
    page.keyboard.press("Escape")
    expect(city.button("All time")).to_have_attribute("aria-pressed", "true")
    expect(page.locator(".date")).to_have_text("1 Jan – 30 Mar 2024")
    city.button("All time").click()
    # The period starts with the first event, that afternoon, so the second day is the first whole one.
    expect(page.locator(".date")).to_have_text("Tue 2 Jan 2024")
    city.seek(0)
    expect(page.get_by_text(re.compile(r"Only \d+% of this day was recorded"))).to_be_visible()
    with city.new_scene():
        city.choose("Frame", "average day")
    city.seek(18)
    evening = city.pixels()
    city.seek(6)
    assert changed(evening, city.pixels()) > 0.05
    with city.new_scene():
        city.choose("Frame", "average week")
    city.seek(4 * 24 + 18)
    expect(page.locator(".date")).to_have_text("Fridays, 18:00")

    city.button("Hot spots").click()
    first = page.get_by_role("list", name="Ranked places").get_by_role("button").first
    expect(first).to_contain_text(re.compile(r"^1\s*[^\d]"), timeout=30_000)
    page.set_viewport_size({"width": 1366, "height": 768})
    cut = "p => [...p.querySelectorAll('.controls, .caption, .heading')].some(e => e.scrollWidth > e.clientWidth)"
    assert not city.viewer.evaluate(cut)


def test_a_rate_below_a_linear_bar_is_not_read_as_its_low_end(city):
    page = city.page
    city.button("Colours").click()
    with city.new_scene():
        city.choose("Scale", "Linear")
    with city.new_scene():
        page.get_by_label("Lowest rate").fill("900000")
        page.keyboard.press("Enter")
    page.mouse.move(*city.at(0.5, 0.5))
    expect(page.locator(".readout").first).to_contain_text("≤ 900,000")


def test_display_controls_reach_the_page_and_the_exports(city, browser, tmp_path):
    page, legend = city.page, city.page.locator(".legend").first
    city.button("Colours").click()
    for label, choice in (("Smoothing", "200 m"), ("Scale", "Equalised"), ("Scale", "Linear"), ("Palette", "Viridis")):
        before = city.pixels()
        with city.new_scene():
            city.choose(label, choice)
        assert changed(before, city.pixels()) > 0.01, choice
    expect(legend).to_contain_text("smoothed over 200 m")
    with city.new_scene():
        page.get_by_label("Highest rate").fill("6000")
        page.keyboard.press("Enter")
    expect(legend.locator(".ticks")).to_contain_text("6,000")
    page.get_by_label("Lowest rate").fill("9000")
    page.keyboard.press("Enter")
    expect(page.get_by_text("must be above the lowest")).to_be_visible()

    city.button("Light theme").click()
    city.button("Export").click()
    page.wait_for_timeout(500)
    untitled = np.asarray(Image.open(city.download("Download", tmp_path)), float)
    city.button("Export").click()
    with city.new_scene():
        page.get_by_label("Title").fill("Evenings in Lisbon")
        page.keyboard.press("Enter")
    titled = np.asarray(Image.open(city.download("Download", tmp_path)), float)
    assert titled[0, 0].tolist() == [255, 255, 255]
    top = len(titled) // 12
    assert changed(untitled[:top], titled[:top]) > 0 == changed(untitled[top:], titled[top:])
    assert (np.abs(titled - (0xCF, 0xDF, 0xEA)).max(axis=2) == 0).mean() > 0.01, "the Tagus is drawn"
    city.button("Export").click()
    city.choose("Format", "Offline page (HTML)")
    offline = Tab(browser, city.download("Download", tmp_path).as_uri())
    assert "Lisbon" in names(offline)
    expect(offline.page.locator(".title")).to_have_text("Evenings in Lisbon")
    expect(offline.page.locator(".attribution")).to_contain_text("GeoNames")
    assert offline.errors == offline.outside == []
    offline.page.close()


def test_the_edge_of_the_map_keeps_nothing_of_the_last_picture(city):
    city.page.mouse.move(*city.at(0.5, 0.5))
    city.page.mouse.wheel(0, -700)
    names(city)
    # The overview coloured the whole edge, and the sharp picture has only a few spots.
    pixels = city.pixels()
    assert changed(pixels[:1], pixels[2:3]) < 0.1
