"""The real command, driven in Chromium. The `tab` fixture fails on any console error or outside request."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
MARCH_2011 = 134


def brightness(pixels, lon, lat):
    """The lightness of the rate round a place on the whole-world map."""
    height, width, _ = pixels.shape
    scale = 0.97 * min(width / 360, height / 180)
    row, column = round(height / 2 - lat * scale), round(width / 2 + lon * scale)
    return np.median(pixels[row - 3 : row + 4, column - 3 : column + 4].mean(axis=2))


def changed(before, after):
    return (np.abs(before - after).max(axis=2) > 20).mean()


@pytest.mark.parametrize("view", ["Globe", "Map"])
def test_play_pause_and_scrub(tab, view):
    tab.button(view).click()
    tab.settle()
    first = tab.pixels()
    tab.button("Play").click()
    tab.page.wait_for_function("player => player.dataset.frame > 10", arg=tab.viewer.element_handle())
    tab.button("Pause").click()
    drawn, paused = tab.state("drawn"), tab.pixels()
    tab.page.wait_for_timeout(400)
    assert tab.state("drawn") == drawn
    assert changed(paused, tab.pixels()) == 0
    assert changed(first, paused) > 0.002
    tab.page.mouse.click(*tab.page.get_by_role("slider", name="Time", exact=True).evaluate(
        "slider => { const box = slider.getBoundingClientRect(); return [box.x + 0.9 * box.width, box.y + 9] }"
    ))  # fmt: skip
    expect(tab.page.locator(".date")).to_contain_text("2022")


def test_japan_is_brighter_than_the_sahara_and_flares_in_march_2011(tab):
    tab.button("Map").click()
    tab.button("What is drawn").click()
    tab.page.get_by_role("checkbox", name="Events").uncheck()
    tab.page.keyboard.press("Escape")
    tab.button("All time").click()
    tab.page.locator(".date", has_text="2000 – 2024").wait_for()
    tab.settle()
    overall = tab.pixels()
    tab.seek(MARCH_2011 - 6)
    tab.settle()
    quiet = tab.pixels()
    tab.seek(MARCH_2011)
    expect(tab.page.locator(".date")).to_have_text("Mar 2011")
    flare = tab.pixels()
    assert brightness(overall, 142, 38) > brightness(overall, 15, 23) + 70
    # 2010 was a quiet year there, so the great earthquake must not light it in advance.
    assert brightness(quiet, 15, 23) + 35 < brightness(quiet, 142, 38) < brightness(quiet, 15, 23) + 70
    assert brightness(flare, 142, 38) > brightness(quiet, 142, 38) + 15
    tab.page.mouse.move(*tab.at(0.5 + 0.97 * 142 / 360, 0.3))
    expect(tab.page.locator(".readout").first).to_contain_text(re.compile(r"km² per year\s+3\d\.\d°N, 14\d\.\d°E"))


def test_the_globe_turns_with_no_server_and_sharpens_on_zoom(tab):
    before = tab.pixels()
    tab.page.wait_for_timeout(1500)
    tab.page.evaluate("""() => {
        const send = WebSocket.prototype.send;
        window.sent = 0;
        WebSocket.prototype.send = function (data) { window.sent += /detail",\\{/.test(data); send.call(this, data) }
    }""")
    tab.drag((0.5, 0.5), (0.62, 0.6))
    turned = tab.pixels()
    assert changed(before, turned) > 0.02
    assert tab.page.evaluate("window.sent") == 0
    tab.page.mouse.move(*tab.at(0.5, 0.5))
    tab.page.mouse.wheel(0, -700)
    tab.page.wait_for_function("window.sent > 0")
    tab.settle()
    assert changed(turned, tab.pixels()) > 0.1


def test_cancel_then_refit_keeps_the_view(tab):
    tab.drag((0.5, 0.5), (0.6, 0.6))
    tab.seek(MARCH_2011)
    before, scene = tab.pixels(), tab.state("scene")
    tab.page.get_by_role("slider", name="Detail").press("Home")
    tab.button("Refit").click()
    tab.button("Cancel").click()
    expect(tab.page.get_by_text("Cancelled")).to_be_visible(timeout=20_000)
    assert (tab.state("scene"), changed(before, tab.pixels())) == (scene, 0)
    with tab.new_scene():
        tab.button("Refit").click()
        tab.seek(MARCH_2011 + 1)
        tab.seek(MARCH_2011)
    after = tab.pixels()
    assert changed(before, after) > 0.005
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.7
    assert tab.state("frame") == str(MARCH_2011)


def test_frame_length_keeps_the_time(tab):
    tab.seek(MARCH_2011)
    for length, label in (("year", "2011"), ("hour", "Sat 2 Jul 2011, 12:00")):
        with tab.new_scene():
            tab.choose("Frame", length)
        expect(tab.page.locator(".date")).to_have_text(label)


def test_a_dropped_file_can_be_corrected_and_a_bad_one_changes_nothing(tab, tmp_path):
    scene = tab.state("scene")
    (tmp_path / "empty.csv").touch()
    tab.drop(tmp_path / "empty.csv")
    expect(tab.page.get_by_role("alert")).to_contain_text("empty.csv is empty", timeout=20_000)
    rng = np.random.default_rng(0)
    rows = [
        f"{rng.normal(-18, 1):.3f},{(rng.normal(180, 1) + 180) % 360 - 180:.3f},0{i % 9 + 1}/0{i % 5 + 1}/2024,x"
        for i in range(200)
    ]
    path = tmp_path / "<img src=x onerror=console.error(1)>.csv"
    path.write_text("\n".join(["lat,lon,date,<img src=x onerror=console.error(2)>", *rows, ",,01/01/2024,=1+1"]))
    tab.drop(path)
    expect(tab.page.get_by_role("alert")).to_contain_text("“Date order”", timeout=20_000)
    assert tab.state("scene") == scene
    with tab.new_scene():
        tab.choose("Date order", "day first")
    expect(tab.page.locator(".title")).to_have_text(path.name)
    pixels = tab.pixels()
    middle = pixels[pixels.shape[0] // 2, pixels.shape[1] // 2 + np.array([-25, 25]), 0]
    assert (middle > 100).all(), "both sides of 180° are drawn, side by side"
    tab.page.get_by_role("button", name="1 skipped").click()
    with tab.page.expect_download() as download:
        tab.page.get_by_text("Download skipped rows").click()
    assert "202,no position,,,01/01/2024,'=1+1" in download.value.path().read_text()
