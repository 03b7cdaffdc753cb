"""An analyst's whole job, in Chromium."""

import io
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pandas as pd
import pytest
from browsing import Tab, serve
from PIL import Image
from playwright.sync_api import expect

pytestmark = pytest.mark.browser


@pytest.fixture
def crashes(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "crashes.csv"
    happened = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 200 * 86400, 400), "s")
    place = {"lon": rng.normal(4.9, 0.02, 400), "lat": rng.normal(52.37, 0.01, 400)}
    times = {"date": happened + pd.Timedelta(days=800), "happened": happened}
    pd.DataFrame(place | times | {"vehicle": ["bicycle", "bicycle", "bicycle", "car"] * 100}).to_csv(path, index=False)
    return path


def test_the_whole_job(tab, browser, server, crashes, tmp_path):
    page = tab.page
    with tab.new_scene():
        tab.drop(crashes)
    expect(page.locator(".date")).to_contain_text("2023")
    tab.layer_menu("Reading options…")
    with tab.new_scene():
        tab.choose("Time column", "happened")
    expect(page.locator(".date")).to_contain_text("2021")

    tab.button("Close").click()
    with tab.new_scene():
        tab.button("Only bicycle").click()
    tab.catch_up()

    tab.button("Region").click()
    tab.button("Box").click()
    page.get_by_text("Drag out").wait_for()
    tab.drag((0.005, 0.005), (0.995, 0.8))
    counts = page.get_by_text(re.compile(r"\d+ observed")).inner_text()
    observed, expected = map(float, re.search(r"(\d+) observed, ([\d.]+) expected", counts).groups())
    assert 250 < observed <= 300
    assert expected == pytest.approx(observed, rel=0.05)

    tab.button("Model options").click()
    tab.choose("Kind", "Plain heat map (KDE)")
    page.keyboard.press("Escape")
    with tab.new_scene():
        tab.button("Refit").click()
    tab.button("Compare").click()
    with tab.new_scene():
        page.get_by_role("combobox", name="Side by side with").select_option(index=2)
    expect(page.locator(".pane:visible")).to_have_count(2)
    tab.seek(5)
    date = page.locator(".date").inner_text()
    page.wait_for_url(re.compile("time="))
    page.wait_for_timeout(1000)

    tab.button("Export").click()
    tab.choose("Format", "Offline page (HTML)")
    offline = Tab(browser, tab.download("Download", tmp_path).as_uri())
    offline.button("Play").click()
    offline.page.wait_for_function("player => player.dataset.frame >= 9", arg=offline.viewer.element_handle())
    assert offline.errors == offline.outside == []
    offline.page.close()
    tab.button("Export").click()
    project = tab.download("Save project", tmp_path)

    page.reload()
    other = Tab(browser, server)
    expect(other.page.locator(".title")).not_to_contain_text("crashes")
    with other.new_scene():
        other.drop(project)
    other.button("Compare").click()
    for each in (tab, other):
        each.page.get_by_role("cell", name="Plain heat map (KDE); vehicle: bicycle").wait_for()
        expect(each.page.locator(".pane:visible")).to_have_count(2)
        expect(each.page.locator(".date")).to_have_text(date)
    assert other.errors == []
    other.page.close()


def test_street_tiles_are_asked_for_only_when_switched_on(browser, crashes):
    asked, tile = [], io.BytesIO()
    Image.new("RGB", (256, 256)).save(tile, "PNG")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(tuple(map(int, self.path.split("/")[1:])))
            self.send_response(200 if len(asked) % 2 else 404)
            self.end_headers()
            self.wfile.write(tile.getvalue() * (len(asked) % 2))

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as mock:
        Thread(target=mock.serve_forever, daemon=True).start()
        template = f"http://localhost:{mock.server_port}/{{z}}/{{x}}/{{y}}"
        with serve(crashes, env={"RATEFIELD_TILES": template}) as (url, _):
            tab = Tab(browser, url)
            before = tab.pixels()
            assert asked == []
            tab.button("What is drawn").click()
            tab.page.get_by_role("checkbox", name="Streets").check()
            tab.page.get_by_text("OpenStreetMap").first.wait_for()
            tab.page.wait_for_timeout(1500)
            assert tab.pixels().mean() > before.mean() + 5
            assert all("404" in error for error in tab.errors)
            tab.page.close()
        mock.shutdown()
    # Zoom 8's tile 131, 84 holds Amsterdam.
    assert (131, 84) in {(x >> (z - 8), y >> (z - 8)) for z, x, y in asked}


def test_a_country_is_clicked_and_a_study_area_dropped(tab, crashes, tmp_path):
    with tab.new_scene():
        tab.drop(crashes)
    tab.button("Region").click()
    tab.button("Country").click()
    tab.page.get_by_text("Click a country").wait_for()
    tab.page.mouse.click(*tab.at(0.5, 0.5))
    tab.page.get_by_text("Netherlands:").wait_for()
    (tmp_path / "area.csv").write_text("lon,lat\n4.8,52.3\n4.9,52.3\n4.9,52.45\n4.8,52.45\n")
    tab.button("Clear region").click()
    tab.layer_menu("Study area and period…")
    tab.drop(tmp_path / "area.csv", prompt="Drop the study area")
    tab.page.get_by_text(f"{(pd.read_csv(crashes).lon <= 4.9).sum()} of 400 events").wait_for()
    tab.catch_up()
    tab.page.get_by_label("Recorded until").fill("2023-07-01T00:00")
    tab.button("Clear study period").wait_for()
    kept = pd.read_csv(crashes).query("lon <= 4.9 and date < '2023-07-01'")
    tab.page.get_by_text(f"{len(kept)} of 400 events").wait_for()
