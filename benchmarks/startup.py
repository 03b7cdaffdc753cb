"""Whole commands on 1,500 simulated events, against importing torch. `python -m benchmarks startup [REPEATS]`."""

import compileall
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import shapely

from ratefield import app, data, models

from ._measure import row, timed

EVENTS = 1500
TORCH = ["-c", "import torch"]
RATEFIELD = ["-c", "from ratefield.app.cli import main; main()"]
COMMANDS = {
    "fit, steady events": "fit steady.csv -o steady.model",
    "fit, seasonal events (trains the network)": "fit seasonal.csv -o seasonal.model",
    "count, steady model": "count steady.model",
    "count, seasonal model": "count seasonal.model",
    "count in a box": "count seasonal.model --region 10,50,10.1,50.1",
    "count in a GeoJSON polygon": "count seasonal.model --region region.geojson",
}


def write_inputs(folder):
    rng = np.random.default_rng(0)
    spots = rng.uniform(0, 0.2, (6, 2)) + np.array([10, 50])
    years = {"steady": rng.uniform(0, 3, EVENTS), "seasonal": rng.integers(3, size=EVENTS) + rng.beta(3, 3, EVENTS)}
    for name, t in years.items():
        table = pd.DataFrame(rng.normal(rng.choice(spots, EVENTS), 0.012), columns=["longitude", "latitude"])
        dates = np.datetime64("2020-01-01T00:00:00") + (t * 365.25 * 86_400).astype(np.int64)
        table.assign(date=dates).to_csv(folder / f"{name}.csv", index=False)
    (folder / "region.geojson").write_text(shapely.to_geojson(shapely.Point(10.1, 50.1).buffer(0.07)))


def seconds(arguments, folder):
    return timed(subprocess.run, [sys.executable, *arguments], cwd=folder, check=True, capture_output=True)[0]


def main(repeats="5"):
    # An installed package has its bytecode.
    for package in (app, data, models):
        compileall.compile_dir(package.__path__[0], quiet=1)
    cases = {"import torch": TORCH} | {name: [*RATEFIELD, *line.split()] for name, line in COMMANDS.items()}
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_inputs(folder)
        # The cases take turns, so that a busy moment slows them alike. The first round fills numba's cache.
        rounds = [{name: seconds(case, folder) for name, case in cases.items()} for _ in range(1 + int(repeats))]
        assert "yearly" in models.load(folder / "seasonal.model").details["time features"]
    medians = {name: median(times[name] for times in rounds[1:]) for name in cases}
    row("command", "median, s", "over importing torch")
    for name, taken in medians.items():
        row(name, taken, taken / medians["import torch"])
