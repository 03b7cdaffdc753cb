"""Launch, playback and uploads in headless Chromium at 1280 × 720, on the bundled earthquakes."""

import tempfile
import time
from pathlib import Path

from browsing import Tab, launch_chromium, serve
from playwright.sync_api import sync_playwright

from ._measure import row, timed
from .reading import write

SECONDS = 6
FIRST_PICTURE = "(performance.timeOrigin + performance.getEntriesByName('first picture')[0].startTime) / 1000"


def playback(tab, view):
    """Frames a second from a place that has not been shown, and the frames that appear after Pause."""
    tab.button(view).click()
    tab.settle()
    tab.seek(0 if view == "Globe" else 150)
    tab.choose("Speed", "60 frames/s")
    tab.page.wait_for_timeout(1000)
    tab.button("Play").click()
    first, began = int(tab.state("drawn")), time.perf_counter()
    tab.page.wait_for_timeout(1000 * SECONDS)
    paused = tab.button("Pause").evaluate("button => (button.click(), button.closest('.player').dataset.drawn)")
    elapsed = time.perf_counter() - began
    tab.page.wait_for_timeout(1000)
    return (int(paused) - first) / elapsed, int(tab.state("drawn")) - int(paused)


def upload(tab, folder):
    path = Path(folder) / "simulated.csv"
    write(path, 4_000_000)
    tab.drop(path)
    seconds, _ = timed(tab.page.get_by_text("4,000,000 rows read").wait_for)
    row(f"upload and read {path.stat().st_size / 2**20:.0f} MB, s", seconds)


def main():
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = launch_chromium(playwright)
        for launch in ("first", "later"):
            began = time.time()
            with serve(env={"RATEFIELD_CACHE": folder}) as (url, _):
                tab = Tab(browser, url)
                row(f"{launch} launch to a picture, s", tab.page.evaluate(FIRST_PICTURE) - began)
                if launch == "later":
                    for view in ("Globe", "Map"):
                        row(f"{view}: frames a second, and frames after Pause", *playback(tab, view))
                    began = time.time()
                    second = Tab(browser, url)
                    row("second tab to a picture, s", second.page.evaluate(FIRST_PICTURE) - began)
                    upload(second, folder)
                tab.page.close()
