"""Launch, playback and uploads in headless Chromium at 1280 × 720, on the bundled earthquakes."""

import compileall
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from browsing import Tab, launch_chromium, serve
from playwright.sync_api import sync_playwright

import ratefield.app

from ._measure import row, timed
from .reading import write

SECONDS = 6
# On the start page, if there was one, and then in the dashboard itself.
PICTURES = "performance.getEntriesByName('first picture').map(mark => (performance.timeOrigin + mark.startTime) / 1000)"
COUNT_PLAIN_FRAMES = """async ([interval, seconds]) => {
    const models = [...Bokeh.documents[0].all_models], wait = ms => new Promise(done => setTimeout(done, ms));
    const player = models.find(m => "direction" in m && "interval" in m), source = models.find(m => m.data?.image);
    let frames = 0;
    source.properties.data.change.connect(() => frames++);
    player.setv({ interval, direction: 1 });
    await wait(1000 * seconds);
    const shown = frames;
    player.direction = 0;
    await wait(3000);
    return shown / seconds;
}"""
WATCH = """([gesture, element, kind]) => { window.answered = new Promise(done => {
    const root = element.getRootNode(), before = root.textContent;
    let began;
    addEventListener(gesture, () => (began = performance.now()), { once: true, capture: true });
    const ready = () => (kind === "text" ? root.textContent !== before : element.dataset.sharp === "true");
    let stale = kind === "text";
    new MutationObserver(() => {
        stale ||= !ready();
        if (began && stale && ready()) done(performance.now() - began);
    }).observe(root, { subtree: true, childList: true, characterData: true, attributeFilter: ["data-sharp"] });
    setTimeout(() => done(20000), 20000);
}) }"""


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


def plain_playback(browser):
    """The same fit and cells a frame, by a Panel Player that drives a HoloViews DynamicMap."""
    with serve(Path(__file__).with_name("_plain_player.py"), command=sys.executable) as (url, _):
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(url)
        page.locator("canvas").first.wait_for(timeout=120_000)
        page.wait_for_timeout(2000)
        rates = [page.evaluate(COUNT_PLAIN_FRAMES, [interval, SECONDS]) for interval in (17, 40, 80)]
        page.close()
    return max(rates)


def redraws(tab, gesture, act):
    """Milliseconds, in the browser, from each of five gestures to a sharp picture."""
    waits = []
    for _ in range(5):
        tab.page.evaluate(WATCH, [gesture, tab.viewer.element_handle(), "sharp"])
        act()
        waits.append(tab.page.evaluate("window.answered"))
        tab.page.wait_for_timeout(1500)
    return waits


def zoom(tab, place=(0.85, 0.35)):
    tab.page.mouse.move(*tab.at(*place))
    return redraws(tab, "wheel", lambda: tab.page.mouse.wheel(0, -300))


def region_query(tab):
    """Median milliseconds from entering a box round Japan, the busiest region, to its counts."""
    queries = []
    tab.button("Reset view").click()
    tab.button("Region").click()
    box = tab.page.get_by_label("Or type a place or a box")
    for west in range(120, 130, 2):
        box.fill(f"{west}, 25, 150, 48")
        counts = tab.page.get_by_text(re.compile(r"Click the map|\d observed,"))
        tab.page.evaluate(WATCH, ["keydown", counts.element_handle(), "text"])
        box.press("Enter")
        queries.append(tab.page.evaluate("window.answered"))
        tab.page.wait_for_timeout(2500)
    return float(median(queries))


def upload(tab, folder):
    path = Path(folder) / "simulated.csv"
    write(path, 4_000_000)
    tab.drop(path)
    seconds, _ = timed(tab.page.get_by_text("4,000,000 events").wait_for)
    row(f"upload, read and fit {path.stat().st_size / 2**20:.0f} MB, s", seconds)


def main():
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = launch_chromium(playwright)
        compileall.compile_dir(
            Path(ratefield.app.__file__).parent.parent, rx=re.compile(r"[/\\](\.|build|tests)"), quiet=1
        )
        torch_seconds = median(timed(subprocess.run, [sys.executable, "-c", "import torch"])[0] for _ in range(3))
        row("import torch, s", float(torch_seconds))
        for launch in ("first", "later"):
            began = time.time()
            with serve(env={"RATEFIELD_CACHE": folder}) as (url, _):
                tab = Tab(browser, url)
                shown = [moment - began for moment in tab.page.evaluate(PICTURES)]
                row(f"{launch} launch to the start page's picture, and to the dashboard's, s", shown[0], shown[-1])
                row("the same, over importing torch", shown[0] / torch_seconds, shown[-1] / torch_seconds)
                tab.page.wait_for_timeout(3000)
                if launch == "later":
                    for view in ("Globe", "Map"):
                        row(f"{view}: frames a second, and frames after Pause", *playback(tab, view))
                    row(
                        "sharp redraw after a zoom, and a region query, ms", float(median(zoom(tab))), region_query(tab)
                    )
                    began = time.time()
                    second = Tab(browser, url)
                    row("second tab to a picture, s", second.page.evaluate(PICTURES)[-1] - began)
                    upload(second, folder)
                    second.page.close()
                tab.page.close()
        os.environ["RATEFIELD_CACHE"] = folder
        row("plain Player and DynamicMap, best frames a second of three intervals", float(plain_playback(browser)))
