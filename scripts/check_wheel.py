"""Build the wheel, install it outside the checkout, and see that it draws the example in Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from browsing import Tab, launch_chromium, serve  # noqa: E402

with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
    folder = Path(name)
    # A copy, so that nothing left in build/ gets into the wheel.
    shutil.copytree(ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, folder / "source"], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", folder / "site", *folder.glob("*.whl")], check=True)
    packaged = {path.relative_to(folder / "site/ratefield") for path in (folder / "site/ratefield").rglob("*")}
    sources = {
        path.relative_to(folder / "source")
        for part in ("app", "data", "models")
        for path in (folder / "source" / part).rglob("*")
    }
    assert not sources - packaged, f"Missing from the wheel: {sources - packaged}"
    env = {"PYTHONPATH": str(folder / "site"), "RATEFIELD_CACHE": str(folder / "cache")}
    with serve(command=folder / "site/bin/ratefield", env=env, cwd=folder) as (url, _):
        tab = Tab(launch_chromium(playwright), url)
        assert tab.pixels().max() > 200
        assert tab.errors == []
    # Compiled loops are cached beside their source, which shows whose code ran.
    assert list((folder / "site").rglob("*.nbi")), "The checkout ran, and not the wheel."
print("The wheel draws the example.")
