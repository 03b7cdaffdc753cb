"""The lines and words of an exported map: outlines, names, numbered hot spots and the scale bar."""

from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ratefield.app.formatting.numbers import describe_length, round_step
from ratefield.app.render.geography import Label
from ratefield.app.render.palettes import THEMES, channels
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface

from .viewpoint import Projection

# Lines are drawn this many times as large and then reduced, which smooths them.
_OVERSIZE = 2
# In pixels of a map 1,000 wide, as in the page.
_TEXT_SIZES = {"country": 11, "city": 14, "town": 11.5}
_ROOM = np.array([26, 19])
_PIN_RADIUS = 10
_FONTS = ("DejaVuSans.ttf", "Arial.ttf", "arial.ttf")


@cache
def font(size: float) -> Any:
    """Load a font that this system has.

    Parameters
    ----------
    size : float
        In pixels.

    Returns
    -------
    PIL.ImageFont.FreeTypeFont
    """
    for name in _FONTS:
        try:
            return ImageFont.truetype(name, size)
        except OSError:
            continue
    return ImageFont.load_default(size)


def pixel_unit(width: int) -> float:
    """How much to enlarge lettering.

    Parameters
    ----------
    width : int
        The picture's width, in pixels.

    Returns
    -------
    float
        1 for a picture 1,000 wide. Small ones keep it legible.
    """
    return max(width / 1000, 0.8)


class Lettering:
    """A clear sheet the size of the map, to draw on and then lay over every frame.

    Parameters
    ----------
    projection : Projection
        The map's.
    """

    def __init__(self, projection: Projection) -> None:
        self._projection = projection
        self._theme = THEMES[projection.view.theme]
        self._unit = _OVERSIZE * pixel_unit(projection.size[0])
        self._size = np.multiply(projection.size, _OVERSIZE)
        self._image = Image.new("RGBA", tuple(self._size))
        self._pen = ImageDraw.Draw(self._image)
        self._taken = [np.array([0, self._size[1] - 45 * self._unit, 150 * self._unit, self._size[1]])]

    def finished(self) -> Image.Image:
        """The sheet, at the map's size."""
        return self._image.reduce(_OVERSIZE)

    def lines(self, lines: list[Array], colour: str, width: float = 0.8) -> None:
        """Draw lines of the chart, in one of the theme's colours."""
        for line in lines:
            pixels = self._pixels(line)
            for run in np.split(pixels, np.flatnonzero(np.isnan(pixels[:, 0]))):
                corners = run[np.isfinite(run[:, 0])].clip(-1e5, 1e5).ravel().tolist()
                self._pen.line(corners, channels(self._theme[colour]), max(round(width * self._unit), 1))

    def pins(self, places: list[tuple[float, float]]) -> None:
        """Number places from 1, beside each, so that its colour still shows."""
        radius = _PIN_RADIUS * self._unit
        for number, at in enumerate(self._pixels(np.reshape(places, (-1, 2))), 1):
            if np.isfinite(at).all():
                left, top = at + 1.3 * radius * np.array([1, -1])
                self._pen.circle((left, top), radius, self._theme["ink"], self._theme["paper"])
                self._pen.polygon([tuple(at), (left - radius, top), (left, top + radius)], self._theme["ink"])
                self._pen.text((left, top), str(number), self._theme["paper"], font(12 * self._unit), "mm")
                self._taken.append(np.array([left, top, left, top]))

    def names(self, labels: list[Label]) -> None:
        """Write as many names as have room, the first ones first."""
        view = self._projection.view
        written = set()
        for label in labels:
            at = self._pixels(np.array([[label.x, label.y]]))[0]
            is_country = label.kind == "country"
            text = label.text.upper() if is_country else label.text
            half = font(_TEXT_SIZES[label.kind] * self._unit).getlength(text) / 2
            box = np.tile(at, 2) + np.array([-half, -17 * self._unit, half, 4 * self._unit])
            off_centre = np.radians(np.hypot(*(at - self._size / 2)) / _OVERSIZE / self._projection.scale)
            inside = (box[:2] > 2).all() and (box[2:] < self._size - 2).all() and not (view.globe and off_centre > 0.9)
            taken = np.array(self._taken) + np.r_[-_ROOM, _ROOM] * self._unit
            if not inside or text in written or ((box[:2] < taken[:, 2:]) & (box[2:] > taken[:, :2])).all(axis=1).any():
                continue
            self._taken.append(box)
            written.add(text)
            raised = at - [0, 10 * self._unit * (not is_country)]
            self._write(text, raised, _TEXT_SIZES[label.kind], "quiet" if is_country else "ink")
            if not is_country:
                self._pen.circle(tuple(at), 2.2 * self._unit, self._theme["ink"], self._theme["paper"])

    def axes(self, bounds: tuple[float, float, float, float]) -> None:
        """Write a plane's own coordinates along two edges, since it has no places."""
        step = round_step(110 * self._unit / _OVERSIZE / self._projection.scale)
        corner = self._pixels(np.array([[bounds[0], bounds[3]]]))[0]
        for axis, seen in enumerate((self._projection.x, self._projection.y)):
            first = np.ceil(max(seen.min(), bounds[axis]) / step)
            for value in np.arange(first, min(seen.max(), bounds[axis + 2]) / step + 1e-9) * step:
                text = f"{'xy'[axis]} {value + 0.0:,.10g}"
                margin = (3.8 * len(text) if axis else 9) * self._unit
                at = self._pixels(np.array([[value, value]]))[0]
                at[1 - axis] = max(corner[1 - axis] - margin, margin)
                if at[1] < self._taken[0][1] - 10 * self._unit or at[0] > self._taken[0][2]:
                    self._write(text, at, _TEXT_SIZES["town"], "quiet")

    def scale_bar(self) -> None:
        """Draw a round distance in the lower left corner."""
        per_pixel = self._projection.ground_per_pixel / _OVERSIZE
        length = round_step(55 * self._unit * per_pixel)
        left = 16 * self._unit
        right = left + length / per_pixel
        base = self._size[1] - 16 * self._unit
        tip = base - 6 * self._unit
        self._pen.line([left, tip, left, base, right, base, right, tip], self._theme["ink"], round(2 * self._unit))
        text = describe_length(length, self._projection.surface is Surface.SPHERE)
        self._write(text, np.array([(left + right) / 2, base - 12 * self._unit]), 12, "ink")

    def _pixels(self, places: Array) -> Array:
        return self._projection.pixels(places) * _OVERSIZE

    def _write(self, text: str, at: Array, size: float, colour: str) -> None:
        halo = {"stroke_width": round(1.6 * self._unit), "stroke_fill": channels(self._theme["halo"])}
        self._pen.text(tuple(at), text, self._theme[colour], font(size * self._unit), "mm", **halo)  # type: ignore[arg-type]
