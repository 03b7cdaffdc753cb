"""One frame as a finished map: a title, the rate over its geography, the colour bar and the credits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from ratefield.app.render import borders
from ratefield.app.render.geography import CREDIT, Geography
from ratefield.app.render.palettes import THEMES, channels, palette_colours
from ratefield.app.render.scene import ALL_TIME, Scene
from ratefield.data._utils.arrays import Array

from .lettering import Lettering, font, pixel_unit
from .viewpoint import Projection, Viewpoint

# The bands above and below the map, in pixels of a picture 1,000 wide.
_HEAD = 50
_FOOT = 70


class Figure:
    """Holds what every frame shares: where each pixel looks, the ground, and the lettering.

    Parameters
    ----------
    scene : Scene
        A scene with at least one raster. Only the first is drawn.
    view : Viewpoint
        Where to look.
    width : int
        An even number of pixels.
    pins : list of tuple of float
        Places to number.
    clusters : sequence of ndarray, optional
        The outlines of clusters, on the chart.

    Attributes
    ----------
    size : tuple[int, int]
        The width and height of a frame.

    Raises
    ------
    InputError
        If the view misses the window.
    """

    def __init__(
        self, scene: Scene, view: Viewpoint, width: int, pins: list[tuple[float, float]], clusters: Sequence[Array] = ()
    ) -> None:
        self._scene = scene
        self._theme = THEMES[view.theme]
        self._unit = pixel_unit(width)
        self._head, foot = (round(band * self._unit / 2) * 2 for band in (_HEAD, _FOOT))
        projection = Projection(scene, view, width)
        self._map_size = projection.size
        self.size = (width, self._head + projection.size[1] + foot)
        self._watched = projection.within(scene.window)
        grid, self._cells = projection.grid(self._watched)
        # The blur suits the view, and not the file's resolution, so a larger file is the same map.
        self._picture = scene.pictures(grid, magnified=max(width / 1000, 1))[0]
        self._colours = palette_colours(self._picture.in_frames.palette, view.theme)
        lettering = Lettering(projection)
        lettering.pins(pins)
        self._ground = self._draw_geography(projection, lettering)
        lettering.lines(list(clusters), "halo", 4)
        lettering.lines(list(clusters), "flags", 2)
        lettering.scale_bar()
        self._lettering = lettering.finished()
        self._pages = {whole: self._page(whole) for whole in (False, True)}

    def draw(self, index: int) -> Image.Image:
        """Draw a frame.

        Parameters
        ----------
        index : int
            Its number, or `ALL_TIME`.

        Returns
        -------
        PIL.Image.Image
        """
        whole = index == ALL_TIME
        levels = np.zeros(self._watched.shape, np.uint8)
        levels[self._watched] = self._picture.levels(self._scene.spans(index), whole)[self._cells]
        drawn = Image.alpha_composite(self._ground, Image.fromarray(self._colours[levels]))
        if (ink := self._picture.ink(self._scene.spans(index))) is not None:
            levels[self._watched] = ink[self._cells]
            drawn.paste(self._theme["ink"], mask=Image.fromarray(levels))
        image = self._pages[whole].copy()
        image.paste(Image.alpha_composite(drawn, self._lettering), (0, self._head))
        at = (self.size[0] - 14 * self._unit, self._head / 2)
        ImageDraw.Draw(image).text(at, self._date(index), self._theme["ink"], font(15 * self._unit), "rm")
        return image

    def _date(self, index: int) -> str:
        return "" if self._scene.rasters[0].is_still else self._scene.label(index)

    def _draw_geography(self, projection: Projection, lettering: Lettering) -> Image.Image:
        """Gives the ground, and puts the lines and names on the lettering."""
        window = self._scene.window
        kinds = np.zeros(self._watched.shape, np.uint8)
        if window.crs is None:
            kinds[self._watched] = 2
            lettering.lines(borders.edge(window), "edge")
            lettering.axes(window.outline.bounds)
        else:
            grid, cells = projection.grid(projection.seen)
            geography = Geography.of(grid)
            kinds[projection.seen] = 1 + (geography.ground[cells] > 1)
            for layer, lines in geography.lines.items():
                lettering.lines(lines, layer, 0.7)
            lettering.lines(borders.edge(window), "edge", 0.5)
            lettering.names(geography.labels)
        colours = np.array([channels(self._theme[name]) for name in ("paper", "water", "land")], np.uint8)
        return Image.fromarray(colours[kinds])

    def _page(self, whole: bool) -> Image.Image:
        """All but the map and the date."""
        scene = self._scene
        unit = self._unit
        width, height = self.size
        image = Image.new("RGB", self.size, self._theme["paper"])
        pen = ImageDraw.Draw(image)
        title = ": ".join(filter(None, (scene.title, scene.rasters[0].title)))
        date = max(font(15 * unit).getlength(self._date(index)) for index in (0, len(scene.frames) - 1, -whole))
        text, face = _fitted(title, 19 * unit, width - date - 44 * unit)
        pen.text((14 * unit, self._head / 2), text, self._theme["ink"], face, "lm")
        left = width * 0.56
        top = height - (_FOOT - 27) * unit
        self._colour_bar(image, whole, (left, top, width - 28 * unit, top + 13 * unit))
        notes = [scene.cycle.title if scene.cycle and not whole else "", self._picture.note]
        lines = [", ".join(filter(None, notes)), scene.credit, CREDIT * bool(scene.window.crs)]
        for number, line in enumerate(filter(None, lines)):
            text, face = _fitted(line[0].upper() + line[1:], 11.5 * unit, left - 34 * unit)
            pen.text((14 * unit, top + (16 * number - 11) * unit), text, self._theme["quiet"], face, "lm")
        return image

    def _colour_bar(self, image: Image.Image, whole: bool, box: tuple[float, float, float, float]) -> None:
        left, top, right, bottom = map(round, box)
        scale = self._picture.scale(whole)
        colours = Image.fromarray(self._colours[None, 1:]).resize((right - left, bottom - top))
        pen = ImageDraw.Draw(image)
        pen.rectangle((left - 1, top - 1, right, bottom), self._theme["land"], self._theme["quiet"])
        image.paste(colours, (left, top), colours)
        text, face = _fitted(scale.unit, 12.5 * self._unit, right - left)
        pen.text((left, top - 11 * self._unit), text, self._theme["ink"], face, "lm")
        for place, label in scale.ticks():
            across = left + place * (right - left)
            pen.line((across, bottom, across, bottom + 4 * self._unit), self._theme["quiet"])
            pen.text((across, bottom + 12 * self._unit), label, self._theme["ink"], font(11.5 * self._unit), "mm")


def _fitted(text: str, size: float, room: float) -> tuple[str, Any]:
    """Text that is too long is made up to a third smaller, and then cut."""
    text = " ".join(text.split())[:300]
    face = font(round(size * float(np.clip(room / max(font(size).getlength(text), 1), 0.66, 1)) - 0.3, 1))
    while len(text) > 1 and face.getlength(text) > room:
        text = text[:-2] + "…"
    return text, face
