"""What tells a reader where a map is: land and water, rivers and borders, and the names of places."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from PIL import Image, ImageDraw

from ratefield.app.render.tiles import tile
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.datasets.boundaries import land, outlines
from ratefield.data.datasets.places import countries_in, towns_in
from ratefield.data.geometry.surface import Surface

from .borders import pack

CREDIT = "Map: GSHHG, Natural Earth, GeoNames"
# In the order in which they are drawn.
LAYERS = ("rivers", "provinces", "borders", "shores")
# One town is offered for each square of this many pixels. Whoever draws them leaves out those that would collide.
_LABEL_CELL = 55
# Countries are named while they are between these many pixels wide. Judgements: a name must fit, and towns take over.
_COUNTRY_PIXELS = (34, 900)
# The name of a country over this many pixels wide gives way to this many towns. Judgements: its shape tells it anyway.
_WIDE_COUNTRY = 200
_LEADING_TOWNS = 20
# Towns are named once a pixel is smaller than this many degrees. Further out, countries say enough.
_TOWN_PIXEL = 0.15
_WORLD = Grid(Surface.SPHERE, -180, -90, 180, 90, 2048, 1024)


@dataclass(frozen=True)
class Label:
    """A name on the map.

    Attributes
    ----------
    text : str
        The name.
    x, y : float
        Its place on the chart.
    kind : {"country", "city", "town"}
        A city is one of the largest places in view.
    """

    text: str
    x: float
    y: float
    kind: str


@dataclass(frozen=True)
class Geography:
    """The geography of one part of the Earth, as fine as a grid.

    Attributes
    ----------
    grid : Grid
        Its cells are about the size of pixels.
    ground : ndarray
        A level for each cell: 1 for water and 255 for land.
    lines : dict[str, list[ndarray]]
        The lines of each of `LAYERS`.
    labels : list[Label]
        The most important first.
    """

    grid: Grid
    ground: Array
    lines: dict[str, list[Array]]
    labels: list[Label]

    @classmethod
    def of(cls, grid: Grid) -> Self:
        """Cut the geography for a grid on the sphere.

        Parameters
        ----------
        grid : Grid
            The view.

        Returns
        -------
        Geography
        """
        pixel = grid.step[1]
        return cls(grid, ground(grid), {name: outlines(name, grid.bounds, pixel) for name in LAYERS}, _labels(grid))

    def to_json(self) -> dict[str, Any]:
        """Describe it for the browser.

        Returns
        -------
        dict
            The ground as a tile, and the packed lines and the labels.
        """
        labels = "\n".join(f"{label.x:.4f}\t{label.y:.4f}\t{label.kind}\t{label.text}" for label in self.labels)
        lines = {name: pack(found) for name, found in self.lines.items()}
        return {"ground": tile(self.grid, self.ground), "lines": lines, "labels": labels}


@cache
def world() -> dict[str, Any]:
    """The whole Earth's geography for the browser, which every tab shares.

    Returns
    -------
    dict
        As from `Geography.to_json`.
    """
    return Geography.of(_WORLD).to_json()


def ground(grid: Grid) -> Array:
    """Tell land from water.

    Parameters
    ----------
    grid : Grid
        Cells on the sphere.

    Returns
    -------
    ndarray
        A level for each cell: 1 for water and 255 for land.
    """
    image = Image.new("L", (grid.columns, grid.rows), 1)
    pen = ImageDraw.Draw(image)
    for is_land, corners in land(grid.bounds, grid.step[1]):
        # Pillow's coordinates are short of range. So far out, the cut bends no edge that shows.
        pixels = ((corners - grid.bounds[:2]) / grid.step).clip(-30_000, 30_000)
        pen.polygon(pixels.ravel().tolist(), 255 if is_land else 1)
    return np.asarray(image)


def _labels(grid: Grid) -> list[Label]:
    pixel = grid.step[1]
    least, most = (pixels * pixel for pixels in _COUNTRY_PIXELS)
    too_large, wide = (countries_in(grid.bounds, width) for width in (most, _WIDE_COUNTRY * pixel))
    named = [place for place in countries_in(grid.bounds, least) if place not in too_large]
    first, later = (
        [Label(p.name, p.x, p.y, "country") for p in named if (p in wide) == late] for late in (False, True)
    )
    towns = []
    if pixel < _TOWN_PIXEL:
        found = towns_in(grid.bounds, grid.columns // _LABEL_CELL + 1, grid.rows // _LABEL_CELL + 1)
        towns = [Label(town.name, town.x, town.y, "city" if rank < 5 else "town") for rank, town in enumerate(found)]
    return [*first, *towns[:_LEADING_TOWNS], *later, *towns[_LEADING_TOWNS:]]


def surroundings(grid: Grid) -> Grid:
    """Make a grid that is wide enough to fill a screen of any usual shape round a view.

    Parameters
    ----------
    grid : Grid
        The view.

    Returns
    -------
    Grid
    """
    across = min(max(grid.columns, 2.8 * grid.rows) * 0.6 * grid.step[0], 180)
    up = max(grid.rows, grid.columns) * 0.6 * grid.step[1]
    x = (grid.west + grid.east) / 2
    y = (grid.south + grid.north) / 2
    bounds = (x - across, max(y - up, -90), x + across, min(y + up, 90))
    return Grid.fitting(grid.surface, bounds, round(2 * across / grid.step[0]))


def focus(view: Grid, x: Array, y: Array) -> list[float]:
    """Choose where to look at first: a view's middle, or for most of the globe, towards most of the events.

    Parameters
    ----------
    view : Grid
        The first view.
    x, y : ndarray
        The events, on the chart. There may be none.

    Returns
    -------
    list[float]
        The two coordinates on the chart.
    """
    if not len(x) or view.surface is Surface.PLANE or view.east - view.west < 200:
        return [(view.west + view.east) / 2, (view.south + view.north) / 2]
    every = len(x) // 5000 + 1
    lon, lat = view.surface.chart(view.surface.embed(x[::every], y[::every]).mean(axis=0))
    return [float(lon), float(np.clip(lat + 12, -90, 90))]
