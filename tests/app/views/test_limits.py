"""What the page asks of its own server and of the tile server, in Chromium."""

import io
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
def trees(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"lon": rng.normal(4.9, 0.02, 80), "lat": rng.normal(52.37, 0.01, 80)})
    table.to_csv(path := tmp_path / "trees.csv", index=False)
    return path


def test_a_full_server_refuses_a_new_tab_but_not_a_reload(browser, trees, tmp_path):
    log = tmp_path / "log"
    with log.open("w") as file, serve(trees, env={"RATEFIELD_MAX_TABS": "1"}, log=file) as (url, _):
        first = Tab(browser, url)
        with first.new_scene():
            first.layer_menu("Duplicate layer")
        second = Tab(browser, url, wait=False)
        second.page.get_by_role("alert").filter(has_text="RATEFIELD_MAX_TABS").wait_for()

        first.page.reload()
        first.settle()
        first.button("trees.csv (2)").wait_for(timeout=20_000)
        expect(second.viewer).to_have_count(0)

        first.page.close()
        second.settle()
        expect(second.button("trees.csv (2)")).to_have_count(0)
        second.page.close()
    assert first.errors == second.errors == []
    assert "Traceback" not in log.read_text()
    assert "already known" not in log.read_text()


def test_a_large_screen_asks_for_each_street_tile_once_and_credits_it(browser, trees):
    asked, referrers, tile = [], set(), io.BytesIO()
    Image.new("RGB", (1, 1)).save(tile, "PNG")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            referrers.add(self.headers["Referer"])
            self.send_response(200)
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(tile.getvalue())

        def log_message(self, *_):
            pass

    # The browser may answer a repeated request from its memory, so the page's own requests are counted too.
    count_images = "() => { window.made = 0; window.Image = class extends Image { number = window.made++ } }"
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as mock:
        Thread(target=mock.serve_forever, daemon=True).start()
        template = f"http://localhost:{mock.server_port}/{{z}}/{{x}}/{{y}}"
        with serve(trees, env={"RATEFIELD_TILES": template}) as (url, _):
            tab = Tab(browser, url, size=(3600, 2600))
            page = tab.page
            link = page.get_by_role("link", name="© OpenStreetMap contributors")
            streets = page.get_by_role("checkbox", name="Streets")
            page.evaluate(count_images)
            expect(link).to_be_hidden()
            assert asked == []
            tab.button("What is drawn").click()
            streets.check()
            assert link.get_attribute("href") == "https://www.openstreetmap.org/copyright"
            page.wait_for_function("() => window.made > 200", timeout=30_000)
            made = page.evaluate("window.made")
            streets.uncheck()
            streets.check()
            for _ in range(300):
                page.wait_for_timeout(200)
                if len(asked) >= made:
                    break
            assert page.evaluate("window.made") == made == len(asked) == len(set(asked))
            assert referrers == {url}
            page.close()
        mock.shutdown()
