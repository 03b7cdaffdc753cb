"""`read_events` beside `pyarrow.csv.read_csv`, on simulated CSV files."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ._measure import in_own_process, row


def write(path, size):
    rng = np.random.default_rng(0)
    columns = {
        "time": np.datetime64("2020-01-01", "s") + rng.integers(0, 10**8, size),
        "latitude": rng.uniform(-60, 60, size).round(5),
        "longitude": rng.uniform(-180, 180, size).round(5),
        "power": rng.lognormal(2, 1, size).round(1),
        "satellite": pa.array(["Terra", "Aqua"]).take(rng.integers(2, size=size)),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)


def main():
    row("rows", "pyarrow, s", "ratefield, s", "ratio", "pyarrow, MB", "ratefield, MB")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "events.csv")
        for size in (1_250_000, 2_500_000, 5_000_000):
            write(path, size)
            peer = min(in_own_process("import pyarrow.csv", f"pyarrow.csv.read_csv({path!r})") for _ in range(2))
            ours = min(
                in_own_process("from ratefield.data import read_events", f"read_events({path!r})") for _ in range(2)
            )
            row(f"{size:,}", peer[0], ours[0], ours[0] / peer[0], round(peer[2] - peer[1]), round(ours[2] - ours[1]))
