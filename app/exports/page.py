"""One HTML file that plays with no server: the dashboard's own player, with its frames inside."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ratefield.app.browser import assets
from ratefield.app.render.ground import borders
from ratefield.app.render.ground.geography import Geography, surroundings, world
from ratefield.app.render.raster import overview_grid
from ratefield.app.render.scene import ALL_TIME, Scene
from ratefield.data.core.grid import Grid
from ratefield.models.core.progress import Monitor

from .images import check_length
from .legend import explain_marks
from .request import Request
from .viewpoint import Projection, Viewpoint

# With more frames than this, each has half the resolution. A judgement between sharpness and the size of the file.
_FULL_SIZE_FRAMES = 100
_SCREEN_WIDTH = 900
# In degrees. Beyond it, the whole world's geography is fine enough.
_WIDEST_SHEET = 80
# Each wider sheet has this many cells across, and adds this many times the last one's size on each side.
_SHEET_SIZE = 1800
_WIDENING = 1.5


def offline_page(request: Request, monitor: Monitor) -> bytes:
    """Make a page that plays a scene with no server.

    Parameters
    ----------
    request : Request
        Only its scene's first view is included, so zooming in adds no detail. The events' dots are left out unless it
        asks for them.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    bytes
        The HTML, in UTF-8.

    Raises
    ------
    InputError
        If the scene has too many frames.
    """
    scene = replace(request.scene, title=request.title, dots=request.scene.dots * request.with_events)
    check_length(scene)
    coarseness = 1 + (len(scene.frames) > _FULL_SIZE_FRAMES)
    content = offline_content(scene, monitor.each(range(len(scene.frames)), "Drawing frames"), coarseness)
    ranking = request.ranking
    on_chips = {f"{chip['name']}: {chip['text']}" for chip in scene.chips}
    content |= {
        "view": request.view,
        "nearby": None,
        "sheets": [Geography.of(grid).to_json() for grid in _sheets(scene, request.view)],
        "pins": request.pins,
        "marks": {name: borders.pack(lines) for name, lines in request.lines.items()},
        "key": {
            "filters": [phrase for phrase in request.narrowing if phrase not in on_chips],
            "marks": explain_marks(request),
            "places": [spot.name for spot in ranking.spots] if ranking and request.pins else [],
        },
    }
    return assets.player_page(scene.title, content, "player/exported.js")


def _sheets(scene: Scene, view: str) -> list[Grid]:
    """Grids of geography, finest first: round the view, round the events, and then ever wider."""
    if scene.window.crs is None or not scene.rasters:
        return []
    seen = Projection(scene, Viewpoint.parse(view, scene), _SCREEN_WIDTH)
    grids = [surroundings(seen.grid(seen.seen)[0]), surroundings(overview_grid(scene.window, scene.bulk))]
    grids.sort(key=lambda grid: grid.step[1])
    while grids[-1].east - grids[-1].west < _WIDEST_SHEET:
        grids.append(_widened(grids[-1]))
    return [grid for grid in grids if grid.east - grid.west < 2 * _WIDEST_SHEET]


def _widened(grid: Grid) -> Grid:
    low, high = np.reshape(grid.bounds, (2, 2))
    west, south, east, north = np.r_[low - _WIDENING * (high - low), high + _WIDENING * (high - low)].tolist()
    return Grid.fitting(grid.surface, (west, max(south, -90), east, min(north, 90)), _SHEET_SIZE)


def offline_content(scene: Scene, frames: Iterable[int], coarseness: int = 1) -> dict[str, Any]:
    """Gather what the player needs to show a scene with no server.

    Parameters
    ----------
    scene : Scene
        The scene.
    frames : iterable of int
        The first frames, in order.
    coarseness : int, default 1
        Merge this many of their cells along each side.

    Returns
    -------
    dict
    """
    window = scene.window
    grid = overview_grid(window, scene.bulk)
    pictures = scene.pictures(grid, closer=False)
    description = scene.to_json()
    return {
        "scene": description | {"lengths": [description["length"]], "offline": True},
        "geography": {"edge": borders.pack(borders.edge(window)), "sheet": world() if window.crs else None},
        "nearby": Geography.of(surroundings(grid)).to_json() if window.crs and not window.is_globe else None,
        "allTime": scene.frame(ALL_TIME, pictures),
        "frames": [scene.frame(index, pictures, coarseness) for index in frames],
    }
