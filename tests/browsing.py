"""Launching the real command, and driving its page in Chromium. The benchmarks use this too."""

import io
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from PIL import Image

RATEFIELD = str(Path(sys.executable).with_name("ratefield"))
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def launch_chromium(playwright):
    """The one on PATH, or else Playwright's own."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return playwright.chromium.launch(executable_path=path, args=[*QUIET, "--enable-unsafe-swiftshader"])


@contextmanager
def serve(*arguments, env=None, log=None, command=RATEFIELD, cwd=None):
    """Yields the address and the process."""
    process = subprocess.Popen(
        [command, *map(str, arguments), "--port", "0", "--no-browser"],
        stdout=subprocess.PIPE,
        stderr=log,
        text=True,
        env=os.environ | (env or {}),
        cwd=cwd,
    )
    try:
        announcement = process.stdout.readline()
        assert "http://" in announcement, "the server did not start"
        yield re.search(r"http://\S+", announcement)[0], process
    finally:
        process.terminate()
        process.wait()
        process.stdout.close()


class Tab:
    """A page that records console errors and any request to another host."""

    def __init__(self, browser, url, size=(1280, 720), wait=True):
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.page.set_default_timeout(90_000)
        self.errors, self.outside, self.sent = [], [], []
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("pageerror", lambda error: self.errors.append(f"{error}\n{error.stack}"))
        self.page.on("request", lambda request: self._note(request.url, url))
        self.page.goto(url, wait_until="commit")
        self.viewer = self.page.locator(".player")
        if wait:
            self.settle()

    def _note(self, requested, own):
        if requested.startswith(("http", "ws")) and urlsplit(requested).hostname != urlsplit(own).hostname:
            self.outside.append(requested)

    def state(self, name):
        return self.viewer.get_attribute(f"data-{name}")

    def settle(self):
        self.page.locator('.player[data-sharp="true"]').wait_for()

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=re.compile(f"^{re.escape(label)}\\b")).select_option(label=option)

    @contextmanager
    def new_scene(self):
        old = self.state("scene")
        yield
        self.page.locator(f'.player[data-scene]:not([data-scene="{old}"])').wait_for()
        self.settle()

    def catch_up(self):
        """Wait for the full fit under the filters on show."""
        self.page.locator('.player[data-stale="false"][data-sharp="true"]:has(.notice:empty)').wait_for()

    def layer_menu(self, item):
        self.page.locator(".card.active").get_by_role("button", name="Options of").click()
        self.button(item).click()

    def open_example(self, title):
        self.button("Add data").click()
        with self.new_scene():
            self.button(title).click()

    def drop(self, *paths, prompt="Drop a file of events"):
        self.page.get_by_label(prompt).set_input_files(list(paths))

    def download(self, label, folder):
        with self.page.expect_download() as started:
            self.button(label).click()
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    def seek(self, index):
        self.page.get_by_role("slider", name="Time", exact=True).fill(str(index))
        self.page.locator(f'.player[data-frame="{index}"]').wait_for()

    @property
    def pane(self):
        return self.page.locator(".pane").first

    def at(self, across, down):
        """Page coordinates of a place given as shares of the picture's width and height."""
        box = self.pane.bounding_box()
        return box["x"] + across * box["width"], box["y"] + down * box["height"]

    def drag(self, start, end):
        self.page.mouse.move(*self.at(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.at(*end), steps=6)
        self.page.mouse.up()

    def pixels(self):
        self.page.mouse.move(0, 0)
        self.page.evaluate("() => new Promise(done => requestAnimationFrame(() => setTimeout(done, 150)))")
        return np.asarray(Image.open(io.BytesIO(self.pane.screenshot())).convert("RGB"), dtype=float)
