"""Simulated fires from Parquet to a saved model, against one datashader count of the same files.

python -m benchmarks scale [FOLDER [MILLIONS...]]. The files, 24 bytes an event, are kept in FOLDER if one is given.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from browsing import Tab, launch_chromium, serve
from playwright.sync_api import sync_playwright

from ratefield.data.wildfires import Wildfires
from ratefield.models import load

from ._measure import in_own_process, row
from .dashboard import zoom

OURS = "from ratefield.data import read_events\nfrom ratefield.models import create"
# Compiling is left out on both sides.
PEER = """
import dask.dataframe as dd, datashader, pandas
canvas = datashader.Canvas(1440, 720, (-180, 180), (-90, 90))
canvas.points(dd.from_pandas(pandas.DataFrame({"lon": [0.0], "lat": [0.0]})), "lon", "lat")
"""


def zoom_on(files):
    with sync_playwright() as playwright, serve(files) as (url, _):
        tab = Tab(launch_chromium(playwright), url, wait=False)
        tab.page.set_default_timeout(600_000)
        tab.settle()
        return zoom(tab)


def main(folder=None, *millions):
    fires = Wildfires()
    fresh = fires.draw(20_000, np.random.default_rng(99))
    truth = fires.density(*fresh)
    row("events", "held", "seconds", "peak MB", "datashader, s", "ratio", "error, nats per event")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["RATEFIELD_CACHE"], saved = scratch, str(Path(scratch) / "rate.model")
        for size in [int(float(count) * 1e6) for count in millions or (1, 10, 100)]:
            files = Path(folder or scratch) / str(size)
            if not files.exists():
                fires.write(files, size)
            count = f"canvas.points(dd.read_parquet({str(files)!r}, columns=['lon', 'lat']), 'lon', 'lat')"
            peer = in_own_process(PEER, count)[0]
            for hold in ("disk", "memory")[: 1 + (size <= 10**6)]:
                fit = f"create().fit(read_events({str(files)!r}, hold={hold!r})).save({saved!r})"
                seconds, _, peak = in_own_process(OURS, fit)
                model = load(saved)
                # The Kullback–Leibler divergence from the truth, on fresh events.
                error = np.log(
                    truth * model.expected_count(fires.window.clip(model.window)) / model.intensity(*fresh)
                ).mean()
                row(f"{size:,}", hold, seconds, round(peak), peer, seconds / peer, float(error))
        row("sharp redraw after a zoom on the largest, ms", zoom_on(files))
