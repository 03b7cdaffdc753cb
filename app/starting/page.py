"""The start page: the player with one frame, which is the events themselves or the picture of the last launch."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import ratefield.app
from ratefield.app.browser import assets
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.atomic import write_atomically
from ratefield.data._utils.cache import cache_folder, fingerprint
from ratefield.data._utils.errors import InputError

# Cells along the longer side of the grid in which the events are counted, as in the dashboard's own dots.
_CELLS = 640
# A judgement: more events would add no dots.
_MOST_EVENTS = 300_000
# The level of the palette for a cell with one event, which is past where it fades to clear.
_FAINTEST_LEVEL = 120


def start_page(content: dict[str, Any]) -> bytes:
    """Make the page.

    Parameters
    ----------
    content : dict
        What the offline player takes.

    Returns
    -------
    bytes
        The HTML, in UTF-8.
    """
    return assets.player_page("ratefield", content, "player/starting.js")


def events_content(title: str, x: Array, y: Array, bounds: tuple[float, ...], on_earth: bool) -> dict[str, Any]:
    """Describe events as dots on their geography.

    Parameters
    ----------
    title : str
        The layer's name.
    x, y : ndarray
        The events, on the chart.
    bounds : tuple of float
        Their window's.
    on_earth : bool
        Whether the chart is longitude and latitude.

    Returns
    -------
    dict
        What `start_page` takes.
    """
    from ratefield.app.render.colours.palettes import EVENT_COLOURS, THEMES, palette_colours
    from ratefield.app.render.ground import geography
    from ratefield.app.render.tiles import dots, tile
    from ratefield.data.core.grid import Grid
    from ratefield.data.geometry.surface import Surface

    west, south, east, north = bounds
    grid = Grid.fitting(Surface.SPHERE if on_earth else Surface.PLANE, (west, south, east, north), _CELLS)
    x, y = (axis[:: len(axis) // _MOST_EVENTS + 1] for axis in (x, y))
    counts = np.histogram2d(y, x, grid.shape, ((south, north), (west, east)))[0].ravel()
    is_world = on_earth and east - west > 200
    scene: dict[str, Any] = {
        "id": "start",
        "title": title,
        "credit": "",
        "mapCredit": geography.CREDIT * on_earth,
        "spherical": on_earth,
    }
    scene |= {"bounds": bounds, "bulk": bounds, "focus": geography.focus(grid, x, y), "frames": 1, "period": [0, 1]}
    scene |= {"length": "", "lengths": [], "layers": [[title, *EVENT_COLOURS[0]]], "themes": THEMES, "offline": True}
    scene["panes"] = [
        {"title": "", "palettes": {theme: palette_colours("ice", theme).tobytes().hex() for theme in THEMES}}
    ]
    legend = json.dumps({"stops": [0, 1], "unit": "", "ticks": [], "note": ""})
    # A crowd of dots is drawn faintly, so each cell that has events is coloured too, more strongly if it has many.
    levels = (counts > 0) * np.interp(np.log1p(counts), (np.log(2), np.log(2 + counts.max())), (_FAINTEST_LEVEL, 255))
    pane = {"tiles": [tile(grid, levels.astype(np.uint8))], "ink": [], "legend": legend}
    nearby = geography.Geography.of(geography.surroundings(grid)).to_json() if on_earth and not is_world else None
    return {
        "scene": scene,
        "status": "These are the events. Their rate is being fitted…",
        "geography": {"edge": b"", "sheet": geography.world() if is_world else None},
        "nearby": nearby,
        "frames": [{"index": 0, "label": "", "start": 0, "end": 1, "panes": [pane], "events": [dots(grid, counts, 0)]}],
    }


def kept_page() -> bytes | None:
    """Find the start page that the last launch of this same code left.

    Returns
    -------
    bytes or None
    """
    with suppress(OSError):
        return _kept_path().read_bytes()
    return None


def keep_page(page: bytes) -> None:
    """Leave a start page for the next launch. It only saves time, so a folder that cannot be written is no error.

    Parameters
    ----------
    page : bytes
        From `start_page`.
    """
    path = _kept_path()
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob("start-*.html"):
            stale.unlink()
        write_atomically(path, page)


@cache
def code_fingerprint() -> str:
    """Make a name that changes whenever the installed code or data does.

    Returns
    -------
    str
    """
    root = Path(ratefield.app.__path__[0]).resolve().parent
    files = (path for package in ("app", "data", "models") for path in (root / package).rglob("*.*"))
    kept = sorted(path for path in files if "__pycache__" not in path.parts)
    return fingerprint([(path.name, (facts := path.stat()).st_size, facts.st_mtime_ns) for path in kept])


def _kept_path() -> Path:
    return cache_folder() / f"start-{code_fingerprint()}.html"
