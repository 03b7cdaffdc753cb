"""One HTML file that plays with no server: the dashboard's own player, with its frames inside."""

import base64
import json
from collections.abc import Sequence
from html import escape
from typing import Any

from ratefield.app.browser import assets
from ratefield.app.render import borders
from ratefield.app.render.geography import Geography, world
from ratefield.app.render.raster import overview_grid
from ratefield.app.render.scene import ALL_TIME, Scene
from ratefield.data._utils.arrays import Array
from ratefield.models.core.grid import Grid
from ratefield.models.core.progress import Monitor

from .images import check_length

# With more frames than this, each has half the resolution. A judgement between sharpness and the size of the file.
_FULL_SIZE_FRAMES = 100


def offline_page(
    scene: Scene, view: str, pins: list[tuple[float, float]], monitor: Monitor, clusters: Sequence[Array] = ()
) -> bytes:
    """Make a page that plays a scene with no server.

    Parameters
    ----------
    scene : Scene
        The scene. Only its first view is included, so zooming in adds no detail.
    view : str
        The camera and time to open with, as the page's address writes them.
    pins : list of tuple of float
        Places to number.
    monitor : Monitor
        Receives progress, and may cancel the work.
    clusters : sequence of ndarray, optional
        The outlines of clusters, on the chart.

    Returns
    -------
    bytes
        The HTML, in UTF-8.

    Raises
    ------
    InputError
        If the scene has too many frames.
    """
    check_length(scene)
    window = scene.window
    coarseness = 1 + (len(scene.frames) > _FULL_SIZE_FRAMES)
    grid = overview_grid(window, scene.bulk)
    pictures = scene.pictures(grid, closer=False)
    description = scene.to_json()
    content = {
        "scene": description | {"lengths": [description["length"]], "offline": True},
        "view": view,
        "pins": pins,
        "clusters": borders.pack(list(clusters)),
        "geography": {"edge": borders.pack(borders.edge(window)), "sheet": world() if window.crs else None},
        "nearby": Geography.of(_surroundings(grid)).to_json() if window.crs and not window.is_globe else None,
        "allTime": scene.frame(ALL_TIME, pictures),
        "frames": [
            scene.frame(index, pictures, coarseness)
            for index in monitor.each(range(len(scene.frames)), "Drawing frames")
        ],
    }

    def as_text(value: Any) -> dict[str, str]:
        return {"base64": base64.b64encode(value).decode()}

    # Escaping "<" keeps a name such as "</script>" inside the data.
    data = json.dumps(content, default=as_text).replace("<", "\\u003c")
    theme = "light" if "theme=light" in view else "dark"
    style = "".join(map(assets.asset, ("ui/controls.css", "ui/shell.css", "player/viewer.css")))
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{escape(scene.title)}</title><link rel="icon" href="data:,"><style>{style}</style>
<body><div class="page" data-theme="{theme}"></div>
<script type="application/json" id="content">{data}</script>
<script type="module">{assets.module("player/offline.js")}</script></body></html>
""".encode()


def _surroundings(grid: Grid) -> Grid:
    """Wide enough to fill a screen of any usual shape round the first view."""
    across = min(max(grid.columns, 2.8 * grid.rows) * 0.6 * grid.step[0], 180)
    up = max(grid.rows, grid.columns) * 0.6 * grid.step[1]
    x = (grid.west + grid.east) / 2
    y = (grid.south + grid.north) / 2
    bounds = (x - across, max(y - up, -90), x + across, min(y + up, 90))
    return Grid.fitting(grid.surface, bounds, round(2 * across / grid.step[0]))
