"""How soon a filter answers in Chromium, beside a sharp redraw and a cold fit in the same run."""

import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from browsing import Tab, launch_chromium, serve
from playwright.sync_api import sync_playwright

from ratefield.data import example, read_events
from ratefield.data.synthetic.wildfires import Wildfires
from ratefield.models import create

from ._measure import row, timed
from .dashboard import zoom

# Milliseconds from a gesture to a frame of the new dots, which the counts come before, to a frame of a rate for the
# new filter, and to a frame of the full fit.
WATCH = """([gesture, player]) => { window.answered = new Promise(done => {
    const before = player.dataset.scene, scenes = new Map();
    let began;
    addEventListener(gesture, () => (began = performance.now()), { once: true, capture: true });
    new MutationObserver(() => {
        const { scene } = player.dataset;
        if (scene !== before && !scenes.has(scene)) scenes.set(scene, performance.now() - began);
        if (scenes.size === 3) done([...scenes.values()]);
    }).observe(player, { attributeFilter: ["data-scene"] });
}) }"""


def simulate(path, size):
    rng = np.random.default_rng(0)
    lon, lat, time = Wildfires().draw(size, rng)
    cause = rng.choice(["lightning", "farming", "arson", "camp fire", "unknown"], size, p=[0.5, 0.25, 0.12, 0.08, 0.05])
    table = {"lon": lon, "lat": lat, "time": time, "cause": cause, "power": rng.lognormal(3, 1, size).round(1)}
    pd.DataFrame(table).to_parquet(path)


def measure(browser, name, events, arguments, gesture, touches, env):
    create().fit(events)
    cold = median(timed(create().fit, events)[0] for _ in range(3))
    with serve(*arguments, env=env) as (url, _):
        tab = Tab(browser, url)
        tab.button("Map").click()
        tab.settle()
        waits = []
        for touch in touches:
            tab.page.wait_for_timeout(1500)
            tab.page.evaluate(WATCH, [gesture, tab.viewer.element_handle()])
            touch(tab)
            waits.append(tab.page.evaluate("window.answered"))
        tab.button("Undo").click(click_count=len(touches))
        tab.page.wait_for_timeout(3000)
        tab.catch_up()
        redraw = median(zoom(tab))
        tab.page.close()
    dots, first, full = np.median(waits, axis=0)
    row(name, *(f"{ms:,.0f}" for ms in (dots, redraw, first, 1000 * cold, full)), dots / redraw, first / 1000 / cold)
    row(f"{name}, the slowest of {len(waits)}", *(f"{ms:,.0f}" for ms in np.max(waits, axis=0)))


def at_least(magnitude):
    def touch(tab):
        tab.page.get_by_label("Least magnitude, typed").fill(str(magnitude))
        tab.page.keyboard.press("Enter")

    return touch


def main():
    row(
        "Events",
        "Counts and dots, ms",
        "Sharp redraw",
        "First rate",
        "Cold fit",
        "Full rate",
        "Dots ratio",
        "Rate ratio",
    )
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser, env = launch_chromium(playwright), {"RATEFIELD_CACHE": folder}
        touches = [at_least(magnitude) for magnitude in (4.6, 5, 6, 4.8, 5.5)]
        measure(browser, "Earthquakes", example(), [], "keydown", touches, env)
        simulate(path := Path(folder) / "fires.parquet", 1_000_000)
        causes = ("lightning", "arson", "farming", "unknown", "camp fire")
        touches = [lambda tab, cause=cause: tab.button(f"Only {cause}").click() for cause in causes]
        measure(browser, "A million simulated fires", read_events(path), ["serve", path], "click", touches, env)
