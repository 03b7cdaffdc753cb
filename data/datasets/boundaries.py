"""The bundled shores, rivers, borders and countries."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ratefield.data._utils.arrays import Array

BUNDLED = Path(__file__).with_name("bundled")
# The stored corners are whole multiples of this many degrees, which is about 28 m.
STEP = 0.00025
# For each layer: its scales, each with the smallest pixel, in degrees, that it is drawn for. Past the last, the
# source's own errors would be many pixels wide, and the layer is left out.
_SCALES = {
    "shores": {"world": 0.075, "region": 0.008, "town": 0.00002},
    "rivers": {"world": 0.075, "region": 0.002, "town": 0.0002},
    "borders": {"world": 0.075, "region": 0.002},
    "provinces": {"world": 0.035, "region": 0.002},
}
# Islands and lakes under this many pixels across would be specks.
_SMALLEST_ISLAND = 4
# Pruning a line of fewer corners would cost more than drawing it.
_SHORT_LINE = 200
Box = tuple[float, float, float, float]


def outlines(layer: str, box: Box, pixel: float) -> list[Array]:
    """Get the lines of one layer inside a box.

    Parameters
    ----------
    layer : {"shores", "rivers", "borders", "provinces"}
        Shores are those of seas and lakes.
    box : tuple of float
        West, south, east and north, in degrees. Longitudes may run past 180°.
    pixel : float
        The size of a pixel, in degrees, which chooses the detail.

    Returns
    -------
    list[ndarray]
        Lines of (longitude, latitude), each of shape (n, 2). There are none where they would be too coarse.
    """
    lines = []
    for _, corners in _inside(layer, box, pixel):
        sides = _sides(corners, box)
        # The source closes its shores along 180°, and Antarctica's through the pole.
        on_cut = np.abs(corners[:, 0] % 360 - 180) < STEP
        at_pole = corners[:, 1] < -89
        hidden = (sides[1:] & sides[:-1] > 0) | (on_cut[1:] & on_cut[:-1]) | at_pole[1:] | at_pole[:-1]
        lines += [piece for piece in np.split(corners, np.flatnonzero(hidden) + 1) if len(piece) > 1]
    return lines


def land(box: Box, pixel: float) -> list[tuple[bool, Array]]:
    """Get the land inside a box, as rings to paint one over another on a ground of water.

    Parameters
    ----------
    box, pixel
        As for `outlines`.

    Returns
    -------
    list[tuple[bool, ndarray]]
        For each ring, whether it holds land or a lake, and its corners. Too close in to tell, all is land.
    """
    if _scale("shores", pixel) is None:
        return [(True, shapely.get_coordinates(shapely.box(*box)))]
    rings = sorted(_inside("shores", box, pixel), key=lambda ring: ring[0])
    return [(bool(level % 2), corners) for level, corners in rings]


@cache
def countries() -> dict[str, shapely.Geometry]:
    """Get the bundled countries, at a scale of 1:50 million.

    Returns
    -------
    dict[str, shapely.Geometry]
        Each country's shape in longitude and latitude, by name. Callers share this one dict, and must not change it.
    """
    table = pd.read_parquet(BUNDLED / "countries.parquet")
    return dict(zip(table.name, shapely.from_wkb(table.wkb), strict=True))


def _scale(layer: str, pixel: float) -> str | None:
    return next((scale for scale, smallest in _SCALES[layer].items() if pixel >= smallest), None)


def _inside(layer: str, box: Box, pixel: float) -> Iterator[tuple[int, Array]]:
    """Each line that meets the box, with its level, less the corners that make no difference to the picture."""
    if (scale := _scale(layer, pixel)) is None:
        return
    corners, starts, bounds, levels = _stored(f"{layer} {scale}")
    west, south, east, north = box
    visible = (bounds[:, 2:] - bounds[:, :2]).max(axis=1) > _SMALLEST_ISLAND * pixel * (layer == "shores")
    visible &= (bounds[:, 1] < north) & (bounds[:, 3] > south)
    for turn in range(-720, 721, 360):
        for row in np.flatnonzero(visible & (bounds[:, 0] < east - turn) & (bounds[:, 2] > west - turn)):
            line = corners[starts[row] : starts[row + 1]] + np.array([turn, 0])
            yield int(levels[row]), _pruned(line, box) if len(line) > _SHORT_LINE else line


def _pruned(line: Array, box: Box) -> Array:
    """A run of corners that are all beyond the same sides of the box needs only its ends."""
    sides = _sides(line, box)
    needless = (sides[1:-1] > 0) & (sides[1:-1] == sides[2:]) & (sides[1:-1] == sides[:-2])
    return line[np.r_[True, ~needless, True]]


def _sides(corners: Array, box: Box) -> Array:
    """A bit for each side of the box that a corner lies beyond."""
    x, y = corners.T
    return np.asarray(
        (x < box[0]) + np.uint8(2) * (y < box[1]) + np.uint8(4) * (x > box[2]) + np.uint8(8) * (y > box[3])
    )


@cache
def _stored(name: str) -> tuple[Array, Array, Array, Array]:
    """All corners, where each line starts among them, and each line's bounds and level."""
    with np.load(BUNDLED / "outlines.npz") as stored:
        zigzag = np.ascontiguousarray(stored[f"{name} steps"].T).view("<i4")
        starts = np.r_[0, stored[f"{name} lengths"].cumsum()]
        levels = stored.get(f"{name} levels", np.zeros(len(starts) - 1))
    corners = ((zigzag >> 1) ^ -(zigzag & 1)).cumsum(axis=0) * STEP
    bounds = np.hstack([extreme.reduceat(corners, starts[:-1]) for extreme in (np.minimum, np.maximum)])
    return corners, starts, bounds, levels
