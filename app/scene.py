"""All that the stage shows at one time. A scene is built off the event loop, and never changes afterwards."""

import uuid
import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ratefield.data import Window
from ratefield.data.arrays import Array
from ratefield.models import Model
from ratefield.models.frames import Frames, usual_lengths
from ratefield.models.grid import Grid

from .display import QUANTITIES, Display
from .dots import Dots
from .picture import Canvas, Picture, overview_grid, rate_picture
from .timeline import Timeline

MAX_FRAMES = 1_000_000
_USUAL_FRAMES = 600


@dataclass(frozen=True)
class Scene:
    """One picture, or two side by side; none for time alone."""

    title: str
    window: Window
    timeline: Timeline
    pictures: tuple[Picture, ...]
    display: Display
    # Kept so that another display of the same fit need not draw the rate again.
    rate: Picture | None
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def frames(self) -> Frames:
        return self.timeline.frames

    def frame(self, index: int, details: list[Canvas]) -> dict[str, Any]:
        """`details` has a canvas for each picture once the view is zoomed in. The overview then only fills the edges."""
        span, panes = self.frames.span(index), []
        for number, picture in enumerate(self.pictures):
            canvases = [picture.overview, *details[number : number + 1]]
            pane: dict[str, Any] = {"tiles": [_tile(c.grid, picture.levels(c, span)) for c in canvases]}
            if picture.dots is not None:
                grid = canvases[-1].grid.coarser(2)
                counts = picture.dots.counts(grid, span).ravel()
                pane["dots"] = {"bounds": list(grid.bounds), "columns": grid.columns, "rows": grid.rows}
                cells = np.flatnonzero(counts != 0)
                pane |= {
                    "cells": cells.astype(np.uint32).tobytes(),
                    "counts": counts[cells].astype(np.uint32).tobytes(),
                }
            panes.append(pane)
        label = self.frames.label(index) if self.window.has_time else ""
        return {"index": index, "label": label, "start": float(span[0, 0]), "end": float(span[0, 1]), "panes": panes}

    def to_json(self) -> dict[str, Any]:
        window, frames = self.window, self.frames
        return {
            "id": self.id,
            "title": self.title,
            "spherical": window.crs is not None,
            "bounds": list(window.outline.bounds),
            "focus": self._focus(),
            "frames": len(frames),
            "period": [frames.start, frames.end],
            "length": str(frames.length),
            "lengths": [str(length) for length in frame_lengths(window)],
            "timeline": self.timeline.to_json() if window.has_time else None,
            "panes": [
                {"title": picture.title, "scale": picture.scale.to_json(), "columns": overview_grid(window).columns}
                for picture in self.pictures
            ],
        }

    def _focus(self) -> list[float]:
        """Where to turn the globe at first: towards most of the events."""
        west, south, east, north = self.window.outline.bounds
        dots = self.pictures[0].dots if self.pictures else None
        if dots is None or self.window.crs is None or east - west < 200:
            return [(west + east) / 2, (south + north) / 2]
        x, y, _ = (axis[:: len(axis) // 5000 + 1] for axis in dots.events.chart)
        lon, lat = self.window.surface.chart(self.window.surface.embed(x, y).mean(axis=0))
        return [float(lon), float(np.clip(lat + 12, -90, 90))]


def frame_lengths(window: Window) -> list[str | float]:
    return (
        [length for length in usual_lengths(window) if len(Frames.over(window, length)) <= MAX_FRAMES]
        if window.has_time
        else []
    )


def build_scene(
    title: str, model: Model[Any], dots: Dots | None, display: Display, earlier: Scene | None = None
) -> Scene:
    """`earlier` is another scene of the same fit."""
    window = model.window
    if not QUANTITIES[display.quantity].applies(model):
        display = replace(display, quantity="rate")
    most = _USUAL_FRAMES if window.has_space else 130
    if dots is not None and dots.events.resolution.time:
        # Frames finer than the recorded times would show every event of a month on its first day.
        most = min(most, int(np.ptp(window.spans) / dots.events.resolution.time) + 2)
    frames = Frames.over(window, display.length, most)
    timeline = earlier.timeline if earlier and earlier.frames == frames else Timeline.of(model, dots, frames, window)
    if not window.has_space:
        return Scene(title, window, timeline, (), display, None)
    rate = (earlier and earlier.rate) or rate_picture("", model, dots, timeline.busiest)
    picture = QUANTITIES[display.quantity].build(model, rate, display)
    # Paint once here, so that the slow first frame does not hold up the stage.
    picture.overview.values(frames.span(0))
    return Scene(title, window, timeline, (picture,), display, rate)


def _tile(grid: Grid, levels: Array) -> dict[str, Any]:
    # Run-length matching alone is several times faster than the usual search, and shrinks a frame nearly as much.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    packed = packer.compress(np.ascontiguousarray(levels).data) + packer.flush()
    return {"bounds": list(grid.bounds), "columns": grid.columns, "rows": grid.rows, "levels": packed}
