"""What is slow to import stays out of work that does not need it. Each case runs in a new process."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ratefield.data import read_events
from ratefield.models import create

FIXTURES = Path(__file__).with_name("fixtures")
NOT_FOR_A_COUNT = {"torch", "pandas", "pyarrow", "xarray", "dask", "rich", "scipy.stats", "scipy.optimize"}


def imported_by(code, folder=None):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def commands(*lines):
    calls = (f"cli({line.split()!r}, standalone_mode=False)" for line in lines)
    return "\n".join(["from ratefield.app.cli import cli", *calls])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Steady events, and a default model of seasonal ones, for which a network was trained."""
    folder = tmp_path_factory.mktemp("startup")
    rng = np.random.default_rng(0)
    size = 400
    years = {"steady": rng.uniform(0, 3, size), "seasonal": rng.integers(3, size=size) + rng.beta(3, 3, size)}
    for name, t in years.items():
        dates = np.datetime64("2020-01-01") + (365.25 * t).astype(int)
        table = pd.DataFrame({"longitude": rng.normal(10, 0.1, size), "latitude": rng.normal(50, 0.1, size)})
        table.assign(date=dates).to_csv(folder / f"{name}.csv", index=False)
    model = create().fit(read_events(folder / "seasonal.csv"))
    assert "yearly" in model.details["time features"]
    model.save(folder / "saved.model")
    return folder


def test_a_count_imports_neither_torch_nor_the_readers(folder):
    code = commands("count saved.model", "count saved.model --region 10,50,10.1,50.1 --start 2021-03-01")
    assert not imported_by(code, folder) & NOT_FOR_A_COUNT


def test_commands_that_train_no_network_need_no_torch(folder):
    code = commands(
        "forecast saved.model --size 16",
        "export saved.model -o rate.png",
        "clusters steady.csv --replicates 19",
        "fit steady.csv -o steady.model",
    )
    assert "torch" not in imported_by(code, folder)
    assert (folder / "rate.png").exists()
    assert (folder / "steady.model").exists()


def test_default_models_of_every_version_open_without_torch():
    paths = [str(FIXTURES / f"model-v{version}.model") for version in (1, 2, 3)]
    code = f"from ratefield.models import evaluation, load\nfor path in {paths!r}: load(path).expected_count()"
    assert "torch" not in imported_by(code)


def test_the_dashboard_opens_on_a_cached_fit_without_torch():
    code = "from ratefield.app import Dashboard\nDashboard().__panel__().get_root()"
    imported_by(code)
    assert "torch" not in imported_by(code)


def test_windows_and_grids_import_little():
    modules = imported_by("import ratefield.data.core.window, ratefield.data.core.grid")
    assert not modules & {*NOT_FOR_A_COUNT, "numba", "scipy"}
