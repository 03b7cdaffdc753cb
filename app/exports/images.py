"""Frames as pictures and films."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import parse_qs

import numpy as np
from PIL import Image

from ratefield.app.render.scene import Scene
from ratefield.data import InputError
from ratefield.data._utils.optional import require
from ratefield.models.core.progress import Monitor

from .request import Request

# The frames in a film or an offline page. A judgement that bounds the wait and the size of the file.
MAX_FRAMES = 1000
# The least and greatest width in pixels. A judgement: the lettering needs room, and memory grows with the square.
WIDTHS = (200, 4000)
# The usual widths: of a picture, which is 300 dots to the inch across a page, and of what is seen on a screen.
PRINT_WIDTH = 2400
SCREEN_WIDTH = 1000
# The least and most frames a second, as on the page.
SPEEDS = (1, 60)
# Unless a speed is chosen, a film has at most this many frames a second, and lasts at least this many. Judgements.
_FRAMES_A_SECOND = 12
_SHORTEST_FILM = 5
# In milliseconds. Browsers slow down a GIF whose frames are shorter.
_SHORTEST_GIF_FRAME = 20


def check_length(scene: Scene) -> None:
    """Refuse a scene that is too long to export frame by frame.

    Parameters
    ----------
    scene : Scene
        The scene.

    Raises
    ------
    InputError
        If it has more than `MAX_FRAMES` frames.
    """
    if len(scene.frames) > MAX_FRAMES:
        raise InputError(
            f"That is {len(scene.frames):,} frames; an export holds at most {MAX_FRAMES:,}. Choose longer frames."
        )


def width_of(request: Request, usual: int) -> int:
    """Find the width of a picture.

    Parameters
    ----------
    request : Request
        The request.
    usual : int
        The width if it gives none.

    Returns
    -------
    int
        In pixels, rounded down to an even number.

    Raises
    ------
    InputError
        If it is outside `WIDTHS`.
    """
    width = usual if request.size is None else request.size
    if not WIDTHS[0] <= width <= WIDTHS[1]:
        raise InputError("A picture's size must be {} to {} pixels.".format(*WIDTHS))
    return width // 2 * 2


def picture(request: Request, ending: str) -> bytes:
    """Draw one frame. In a PDF or an SVG, all but the colours are lines and letters.

    Parameters
    ----------
    request : Request
        Its events must have positions.
    ending : {"png", "pdf", "svg"}
        The format.

    Returns
    -------
    bytes

    Raises
    ------
    InputError
        If the width is outside `WIDTHS`, or the view misses the window.
    """
    from .figure import Figure
    from .legend import explain_marks

    width = width_of(request, PRINT_WIDTH)
    about = "; ".join([request.noun, *request.filters, *explain_marks(request).values()])
    return Figure(request, width).sheet.encode(ending, request.title, about, width)


def write_film(request: Request, path: Path, monitor: Monitor) -> None:
    """Write every frame, or those of the chosen period, as a GIF or an MP4, at the view's speed.

    Parameters
    ----------
    request : Request
        Its events must have positions.
    path : Path
        The file, whose ending chooses the format.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Raises
    ------
    InputError
        If the width or the speed is out of range, the view misses the window, or the film would be too long.
    """
    from .figure import Figure

    width = width_of(request, SCREEN_WIDTH)
    scene = request.scene
    check_length(scene)
    edges = scene.frames.edges()
    start, end = scene.period if scene.period and not scene.cycle else (-np.inf, np.inf)
    indices = np.flatnonzero((edges[1:] > start) & (edges[:-1] < end)).tolist()
    usual = int(np.clip(len(indices) / _SHORTEST_FILM, 2, _FRAMES_A_SECOND))
    speed = float(parse_qs(request.view).get("speed", [str(usual)])[0])
    if not SPEEDS[0] <= speed <= SPEEDS[1]:
        raise InputError("A film's speed must be {} to {} frames a second.".format(*SPEEDS))
    figure = Figure(request, width, is_film=True)
    frames: Iterator[Image.Image] = (figure.frame(index) for index in monitor.each(indices, "Drawing frames"))
    # The busiest frame has the most colours.
    busiest = figure.frame(scene.frames.index_of(scene.timeline.busiest.mean()))
    if path.suffix == ".gif":
        colours = busiest.quantize(255, method=Image.Quantize.FASTOCTREE)
        rest = (frame.quantize(palette=colours, dither=Image.Dither.NONE) for frame in frames)
        length = max(round(100 / speed) * 10, _SHORTEST_GIF_FRAME)
        next(rest).save(path, save_all=True, append_images=rest, duration=length, loop=0, optimize=False)
        return
    writer = require("imageio_ffmpeg", "video", "Writing MP4").write_frames(
        str(path), busiest.size, fps=speed, macro_block_size=2, quality=7
    )
    writer.send(None)
    try:
        for frame in frames:
            writer.send(frame.tobytes())
    finally:
        writer.close()
