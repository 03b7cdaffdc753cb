"""One HTML file that plays with no server: the dashboard's own player, with its frames inside."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ratefield.app.browser import assets
from ratefield.app.render import borders
from ratefield.app.render.geography import Geography, surroundings, world
from ratefield.app.render.raster import overview_grid
from ratefield.app.render.scene import ALL_TIME, Scene
from ratefield.models.core.progress import Monitor

from .images import check_length
from .legend import explain_marks
from .request import Request

# With more frames than this, each has half the resolution. A judgement between sharpness and the size of the file.
_FULL_SIZE_FRAMES = 100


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
    content |= {
        "view": request.view,
        "pins": ranking.pins if ranking else [],
        "marks": {name: borders.pack(lines) for name, lines in request.lines.items()},
        "key": {
            "filters": request.narrowing,
            "marks": explain_marks(request),
            "places": [spot.name for spot in ranking.spots] if ranking else [],
        },
    }
    return assets.player_page(scene.title, content, "player/exported.js")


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
