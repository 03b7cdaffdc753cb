"""Make the manual's pictures again, with the product itself. They need Chromium and pdftoppm.

python scripts/make_pictures.py [animation] [tutorial]
"""

import io
import re
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

from ratefield.data.datasets.examples import example

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"
# What the tutorial asks its reader to type.
BOX = "140, 35, 145, 41"
PERIOD = {"From": "2011-03-01", "To": "2016-02-29"}
TITLE = "Earthquakes after March 2011"


def animation() -> None:
    """Record the page at work on the simulated city. The pauses are chosen for reading, and are not timings."""
    frames, milliseconds = [], []

    def hold(duration: int) -> None:
        picture = Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB")
        frames.append(picture.quantize(255, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE))
        milliseconds.append(duration)

    def click(name: str) -> None:
        tab.button(name).hover()
        hold(700)
        with tab.new_scene():
            tab.button(name).click()
        tab.catch_up()
        tab.page.wait_for_timeout(500)
        hold(1800)

    sys.path.insert(0, str(ROOT / "tests"))
    from browsing import Tab, launch_chromium, serve

    with serve() as (url, _), sync_playwright() as playwright:
        tab = Tab(launch_chromium(playwright), url, size=(1280, 760))
        tab.open_example("Simulated city crime")
        tab.page.mouse.move(0, 0)
        hold(1500)
        kinds = example("city").marks["type"].value_counts().index
        click(f"Only {next(kind for kind in kinds if 'icycle' in kind)}")
        click(f"Compare with {kinds[0]}")
        bars = tab.page.locator(".brushing").bounding_box()
        tab.page.mouse.move(bars["x"] + 0.85 * bars["width"], bars["y"] + 20)
        tab.page.mouse.down()
        for share in (0.9, 0.95, 1):
            tab.page.mouse.move(bars["x"] + share * bars["width"], bars["y"] + 20)
            hold(200)
        with tab.new_scene():
            tab.page.mouse.up()
        hold(1500)
        last = int(tab.page.get_by_role("slider", name="Time", exact=True).get_attribute("max"))
        for index in range(last - 13, last, 2):
            tab.seek(index)
            hold(300)
    frames[0].save(PICTURES / "page.gif", save_all=True, append_images=frames[1:], duration=milliseconds, loop=0)


def tutorial() -> None:
    """Follow the tutorial in the page, from the file that its first block of Python writes."""
    sys.path.insert(0, str(ROOT / "tests"))
    from browsing import Tab, launch_chromium, serve

    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, serve() as (url, _), sync_playwright() as playwright:
        with chdir(folder):
            exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], {})
        tab = Tab(launch_chromium(playwright), url, size=(1280, 800))
        follow_the_steps(tab, Path(folder))
        if tab.errors:
            sys.exit(f"The page reported errors: {tab.errors}")


def follow_the_steps(tab, folder: Path) -> None:
    page = tab.page
    with tab.new_scene():
        tab.drop(folder / "japan.csv")
    photograph(tab, "tutorial-rate.png")

    tab.button("Region").click()
    type_into(tab, "Or type a place or a box", BOX)
    page.get_by_text("Mean rate").wait_for()
    photograph(tab, "tutorial-region.png")
    with tab.new_scene():
        tab.button("Clear region").click()
    tab.button("Region").click()
    tab.button("Reset view").click()

    tab.button("Period").click()
    for label, day in PERIOD.items():
        page.get_by_label(label, exact=True).fill(day)
    with tab.new_scene():
        tab.button("Apply").click()
    tab.button("Period").click()
    with tab.new_scene():
        tab.button("Against the period before").click()
    photograph(tab, "tutorial-change.png")

    tab.button("Hot spots").click()
    tab.button("Rising").click()
    page.get_by_text("ranked by the events gained").wait_for()
    tab.button("Export").click()
    type_into(tab, "Title", TITLE)
    command = ["pdftoppm", "-r", "100", "-png", tab.download("Report", folder)]
    keep(subprocess.check_output(command), "tutorial-brief.png")


def type_into(tab, label: str, text: str) -> None:
    field = tab.page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def photograph(tab, name: str) -> None:
    tab.page.mouse.move(0, 0)
    # The view glides to a region, and only then asks for its sharp picture.
    tab.page.wait_for_timeout(1500)
    tab.settle()
    keep(tab.page.screenshot(), name)


def keep(png: bytes, name: str) -> None:
    """A palette of 256 colours makes the file a fraction of the size."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(PICTURES / name, optimize=True)


if __name__ == "__main__":
    makers = {"animation": animation, "tutorial": tutorial}
    PICTURES.mkdir(exist_ok=True)
    for chosen in sys.argv[1:] or makers:
        makers[chosen]()
