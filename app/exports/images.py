"""Frames as picture files and films."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from ratefield.app.render.scene import Scene
from ratefield.data import InputError
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.optional import require
from ratefield.models.core.progress import Monitor

from .figure import Figure
from .viewpoint import Viewpoint

# The frames in a film or an offline page. A judgement that bounds the wait and the size of the file.
MAX_FRAMES = 1000
# The least and greatest width in pixels. A judgement: the lettering needs room, and memory grows with the square.
WIDTHS = (200, 4000)
# A judgement: fast enough to read as motion, and slow enough to follow.
_FRAMES_A_SECOND = 12
# A film of few frames is slowed until it lasts this many seconds. A judgement.
_SHORTEST_FILM = 5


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


def write(
    scene: Scene,
    view_text: str,
    width: int,
    pins: list[tuple[float, float]],
    path: Path,
    monitor: Monitor,
    clusters: Sequence[Array] = (),
) -> None:
    """Write one frame as a PNG, or every frame as a GIF or an MP4.

    Parameters
    ----------
    scene : Scene
        A scene with at least one raster. Only the first is drawn.
    view_text : str
        The viewpoint, as `Viewpoint.parse` reads it.
    width : int
        The width in pixels, which is rounded down to an even number.
    pins : list of tuple of float
        Places to number.
    path : Path
        The file, whose ending chooses the format.
    monitor : Monitor
        Receives progress, and may cancel the work.
    clusters : sequence of ndarray, optional
        The outlines of clusters, on the chart.

    Raises
    ------
    InputError
        If the width is outside `WIDTHS`, the view misses the window, or a film would be too long.
    """
    if not WIDTHS[0] <= width <= WIDTHS[1]:
        raise InputError("A picture's size must be {} to {} pixels.".format(*WIDTHS))
    view = Viewpoint.parse(view_text, scene)
    figure = Figure(scene, view, width // 2 * 2, pins, clusters)
    if path.suffix == ".png":
        figure.draw(view.frame).save(path)
        return
    check_length(scene)
    frames: Iterator[Image.Image] = (
        figure.draw(index) for index in monitor.each(range(len(scene.frames)), "Drawing frames")
    )
    speed = int(np.clip(len(scene.frames) / _SHORTEST_FILM, 2, _FRAMES_A_SECOND))
    if path.suffix == ".gif":
        # The busiest frame has the most colours.
        colours = figure.draw(scene.frames.index_of(scene.timeline.busiest.mean())).quantize(
            255, method=Image.Quantize.FASTOCTREE
        )
        rest = (frame.quantize(palette=colours, dither=Image.Dither.NONE) for frame in frames)
        first = next(rest)
        first.save(path, save_all=True, append_images=rest, duration=1000 // speed, loop=0, optimize=False)
        return
    writer = require("imageio_ffmpeg", "video", "Writing MP4").write_frames(
        str(path), figure.size, fps=speed, macro_block_size=2, quality=7
    )
    writer.send(None)
    try:
        for frame in frames:
            writer.send(frame.tobytes())
    finally:
        writer.close()
