"""Install the package outside the checkout, and see that it draws every example in Chromium.

By default the wheel borrows this environment's libraries, which is quick. With --fresh, the wheel and then the last
commit, through git, each get a new environment.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from ratefield.data.datasets.examples import EXAMPLES

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from browsing import Tab, launch_chromium, serve  # noqa: E402


def pip(python, *arguments):
    subprocess.run([python, "-m", "pip", "--quiet", *arguments], check=True)


def check(browser, folder, env):
    """`folder` holds the installed package, and bin/ratefield."""
    (package,) = (path.parent for path in folder.rglob("ratefield/app"))
    tracked = subprocess.check_output(["git", "ls-files", "app", "data", "models"], cwd=ROOT, text=True).split()
    assert [name for name in tracked if not (package / name).exists()] == []
    env = env | {"RATEFIELD_CACHE": str(folder / "cache")}
    with serve(command=folder / "bin/ratefield", env=env, cwd=folder) as (url, _):
        tab = Tab(browser, url)
        assert tab.pixels().max() > 200
        for example in list(EXAMPLES.values())[1:]:
            tab.open_example(example.title)
            assert tab.pixels().max() > 200
        assert tab.errors == tab.outside == []
        tab.page.close()
    # Compiled loops are cached beside their source, which shows whose code ran.
    assert list(package.rglob("*.nbi")), "The checkout ran, and not the installed package."
    print(f"{folder.name}: draws the examples.", flush=True)


with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
    scratch, browser = Path(name), launch_chromium(playwright)
    # A copy, so that nothing left in build/ gets into the wheel.
    shutil.copytree(ROOT, scratch / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    pip(sys.executable, "wheel", "--no-deps", "--wheel-dir", scratch, scratch / "source")
    (wheel,) = scratch.glob("*.whl")
    if "--fresh" in sys.argv:
        for folder, source in ((scratch / "wheel", wheel), (scratch / "git", f"git+{ROOT.as_uri()}")):
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            pip(folder / "bin/python", "install", "--constraint", ROOT / "constraints.txt", source)
            check(browser, folder, {})
    else:
        pip(sys.executable, "install", "--no-deps", "--target", scratch / "wheel", wheel)
        check(browser, scratch / "wheel", {"PYTHONPATH": str(scratch / "wheel")})
