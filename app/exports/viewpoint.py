"""Where an exported picture looks, and how its pixels lie on the chart."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self
from urllib.parse import parse_qs

import numpy as np

from ratefield.app.render.colours.palettes import THEMES
from ratefield.app.render.scene import ALL_TIME, Scene
from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import KM_PER_DEGREE, Surface, wrap_longitude

# The least and greatest height of a map, over its width. Judgements: a strip leaves no room for the lettering.
_ASPECTS = (0.4, 1.0)
_GLOBE_ASPECT = 0.75
# A judgement, above what the page allows: far closer, neighbouring pixels would have the same coordinates.
_CLOSEST_ZOOM = 1_000_000


@dataclass(frozen=True)
class Viewpoint:
    """Where an exported picture looks, when, and in which colours.

    Attributes
    ----------
    globe : bool
        Whether it shows the globe, and not the flat map.
    x, y : float
        The middle of the view, on the chart.
    zoom : float
        The magnification. At 1, the whole globe or the whole window fits.
    aspect : float
        The map's height over its width.
    frame : int
        The frame of a still picture, or `ALL_TIME`.
    theme : str
        A key of `THEMES`.
    """

    globe: bool
    x: float
    y: float
    zoom: float
    aspect: float
    frame: int
    theme: str

    @classmethod
    def parse(cls, text: str, scene: Scene) -> "Viewpoint":
        """Read a viewpoint as the page's address writes it.

        Parameters
        ----------
        text : str
            Such as ``view=globe,x,y,zoom&size=900,600&time=T&theme=light``. By default the view is a dark map of the
            bulk of the events, in the busiest frame, or over all time if frames are nearly empty.
        scene : Scene
            The scene, which supplies what is left out.

        Returns
        -------
        Viewpoint

        Raises
        ------
        InputError
            If a globe is asked for and the events lie on a plain plane, or the zoom is absurd.
        """
        fields = {name: values[0] for name, values in parse_qs(text).items()}
        mode, *numbers = fields.get("view", "map").split(",")
        globe = mode == "globe"
        if globe and scene.window.crs is None:
            raise InputError("The events lie on a plain plane, so they cannot be drawn on a globe. Choose the map.")
        west, south, east, north = bulk = scene.bulk or scene.window.outline.bounds
        across, up = _sides(scene, bulk)
        width, height = map(float, fields["size"].split(",")) if numbers and "size" in fields else (across, up)
        aspect = _GLOBE_ASPECT if globe and "size" not in fields else float(np.clip(height / width, *_ASPECTS))
        if globe:
            usual = [*scene.focus(), float(np.clip(80 / max(east - west, north - south), 1, 60))]
        else:
            whole_across, whole_up = _sides(scene, scene.window.outline.bounds)
            zoom = min(1 / across, aspect / up) / min(1 / whole_across, aspect / whole_up)
            usual = [(west + east) / 2, (south + north) / 2, zoom]
        x, y, zoom = map(float, numbers or usual)
        if numbers and zoom > _CLOSEST_ZOOM:
            raise InputError(f"The view's zoom must be at most {_CLOSEST_ZOOM:,}, but got {zoom:g}.")
        theme = fields.get("theme", "")
        return cls(globe, x, y, zoom, aspect, _frame(fields.get("time"), scene), theme if theme in THEMES else "dark")

    def reshaped(self, scene: Scene, aspect: float) -> Self:
        """The view for a map of another shape, which still shows all that this one does."""
        across, up = (1, 1) if self.globe else _sides(scene, scene.window.outline.bounds)
        fitting = min(1 / across, self.aspect / up) / min(1 / across, aspect / up)
        return replace(self, aspect=aspect, zoom=self.zoom * fitting * min(aspect / self.aspect, 1))

    def holding(self, scene: Scene, shapes: Sequence[Array], wholly_outside: bool = False) -> Self:
        """The view, moved and widened as little as will show the whole of each shape that is partly in it.

        Parameters
        ----------
        scene : Scene
            The scene.
        shapes : sequence of ndarray
            Each has a row of chart coordinates for every point.
        wholly_outside : bool, default False
            Whether to take in the shapes that are out of view too.

        Returns
        -------
        Viewpoint
            A globe is left as it is.
        """
        if self.globe or not len(shapes):
            return self
        seen = Projection(scene, self, 400)
        low, high = np.array([seen.x.min(), seen.y.min()]), np.array([seen.x.max(), seen.y.max()])
        met = [s for s in shapes if wholly_outside or ((s.max(axis=0) > low) & (s.min(axis=0) < high)).all()]
        if not met:
            return self
        margin = 0.03 * np.maximum(high - low, np.ptp(np.vstack(met), axis=0))
        least = np.minimum(low, np.vstack(met).min(axis=0) - margin)
        most = np.maximum(high, np.vstack(met).max(axis=0) + margin)
        x, y = ((least + most) / 2).tolist()
        return replace(self, x=x, y=y, zoom=self.zoom * float(((high - low) / (most - least)).min()))


class Projection:
    """Between the chart and the pixels of a map.

    Parameters
    ----------
    scene : Scene
        Its window sets the scale at a zoom of 1.
    view : Viewpoint
        Where to look.
    width : int
        In pixels.

    Attributes
    ----------
    size : tuple[int, int]
        The width and the height.
    scale : float
        Pixels for each unit of y, in the middle.
    x, y, seen : ndarray
        Where each pixel is on the chart, and whether it is on the Earth at all.
    """

    def __init__(self, scene: Scene, view: Viewpoint, width: int) -> None:
        self.view = view
        self.surface = scene.window.surface
        height = max(round(width * view.aspect), 2)
        self.size = (width, height)
        west, _, east, _ = bounds = scene.window.outline.bounds
        across, up = _sides(scene, bounds)
        self._squeeze = across / (east - west)
        # Room for a plane's coordinates beside it.
        filled = 1.0 if scene.window.crs else 0.84
        fitting = np.radians(0.47 * min(width, height)) if view.globe else filled * min(width / across, height / up)
        self.scale = float(view.zoom * fitting)
        u, v = np.meshgrid(np.arange(width) + 0.5 - width / 2, height / 2 - np.arange(height) - 0.5)
        if view.globe:
            u, v = np.radians([u, v]) / self.scale
            depth = np.sqrt(np.maximum(1 - u**2 - v**2, 0))
            x, self.y = Surface.SPHERE.chart(np.stack([u, v, depth], axis=-1) @ self._facing())
            middle = wrap_longitude(np.array(view.x), (west + east) / 2 - 180) if east - west < 360 else 0
            self.x = wrap_longitude(x, float(middle) - 180)
            self.seen = depth > 0
        else:
            self.x = view.x + u / self.scale / self._squeeze
            self.y = view.y + v / self.scale
            self.seen = (np.abs(self.y) <= 90) | (self.surface is Surface.PLANE)

    @property
    def ground_per_pixel(self) -> float:
        """In km or input units, along the parallel through the middle."""
        if self.surface is Surface.PLANE:
            return 1 / self.scale
        stretch = 1 if self.view.globe else max(np.cos(np.radians(self.view.y)), 0.01) / self._squeeze
        return float(KM_PER_DEGREE * stretch / self.scale)

    def pixels(self, places: Array) -> Array:
        """The column and row of each (x, y) on the chart. They are NaN on the far side of the globe."""
        if self.view.globe:
            points = Surface.SPHERE.embed(*places.T) @ self._facing().T
            offsets = np.where(points[:, 2:] > 0, np.degrees(points[:, :2]), np.nan)
        else:
            offsets = (places - [self.view.x, self.view.y]) * [self._squeeze, 1]
        return np.asarray(np.divide(self.size, 2) + offsets * [self.scale, -self.scale])

    def within(self, window: Window) -> Array:
        """A mask of the pixels inside a window's bounds. It is an `InputError` if there are none to speak of."""
        west, south, east, north = window.outline.bounds
        x, y = self.x, self.y
        inside = self.seen & (window.is_globe | ((x >= west) & (x <= east))) & (y >= south) & (y <= north)
        if inside.sum() < 4:
            raise InputError("The view shows none of the window. Reset the view.")
        return np.asarray(inside)

    def grid(self, wanted: Array) -> tuple[Grid, tuple[Array, Array]]:
        """A grid as fine as the pixels that covers those of a mask, and the cell of each of those."""
        x = self.x[wanted]
        y = self.y[wanted]
        steps = np.array([1 if self.view.globe else 1 / self._squeeze, 1]) / self.scale
        low = np.array([x.min(), y.min()]) - steps / 2
        high = np.array([x.max(), y.max()]) + steps / 2
        if self.surface is Surface.SPHERE:
            low[1], high[1] = np.clip([low[1], high[1]], -90, 90)
        columns, rows = np.clip(np.rint((high - low) / steps), 2, 3 * self.size[0]).astype(int).tolist()
        grid = Grid(self.surface, *low.tolist(), *high.tolist(), columns, rows)  # type: ignore[call-arg]
        row = ((y - grid.south) / grid.step[1]).astype(int).clip(0, rows - 1)
        column = ((x - grid.west) / grid.step[0]).astype(int).clip(0, columns - 1)
        return grid, (row, column)

    def _facing(self) -> Array:
        x = np.array([self.view.x])
        y = np.array([self.view.y])
        return np.vstack([Surface.SPHERE.axes(x, y)[0], Surface.SPHERE.embed(x, y)])


def _sides(scene: Scene, bounds: tuple[float, float, float, float]) -> tuple[float, float]:
    """A box's width and height on the flat map, which is true to shape at the window's middle."""
    _, south, _, north = scene.window.outline.bounds
    squeeze = np.cos(np.radians((south + north) / 2)) if scene.window.crs else 1.0
    return float((bounds[2] - bounds[0]) * squeeze), bounds[3] - bounds[1]


def _frame(time: str | None, scene: Scene) -> int:
    if time == "all" or (time is None and scene.opens_on_all_time):
        return ALL_TIME
    moment = scene.timeline.busiest.mean() if time is None else float(time)
    index = scene.frames.index_of(moment)
    if scene.cycle:
        return index % len(scene.frames)
    if scene.window.has_time and not 0 <= index < len(scene.frames) and moment != scene.frames.end:
        warnings.warn(f"That time is outside {scene.label(ALL_TIME)}, so the nearest frame is drawn.", stacklevel=2)
    return int(np.clip(index, 0, len(scene.frames) - 1))
