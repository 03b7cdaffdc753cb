"""One raster as a map on a sheet: its ground and colours, and over them its lines, names, pins and scale."""

import numpy as np
from PIL import Image

from ratefield.app.formatting.numbers import describe_length, round_step
from ratefield.app.render.colours.palettes import THEMES, channels, palette_colours
from ratefield.app.render.ground import borders
from ratefield.app.render.ground.geography import Geography, Label, ground
from ratefield.app.render.risk import ink_of
from ratefield.app.render.scene import Scene
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface

from .sheet import Box, Sheet
from .viewpoint import Projection, Viewpoint

# Sizes are in units of lettering, each of which is a pixel on the page.
_TEXT_SIZES = {"country": 10.5, "city": 12.5, "town": 11}
_ROOM = np.array([22, 20])
# Only this many names are written outside the study area, or moved aside for a pin. A judgement.
_LEADING_NAMES = 15
PIN_RADIUS = 9.5
LINE_STYLES = {"flags": ("flags", 1.2), "clusters": ("flags", 2.0), "region": ("region", 1.8)}


class MapPane:
    """Holds what every frame of one map shares.

    Parameters
    ----------
    scene : Scene
        A scene with rasters.
    number : int
        Which of them.
    view : Viewpoint
        Where to look. Its aspect is that of the box.
    box : Box
        Where the map goes on a sheet.
    unit : float
        The points in a unit of lettering.
    pixels : int
        The width of its image.

    Attributes
    ----------
    picture : Picture
        What is painted, and its colours.

    Raises
    ------
    InputError
        If the view misses the window.
    """

    def __init__(self, scene: Scene, number: int, view: Viewpoint, box: Box, unit: float, pixels: int) -> None:
        self.box = box
        self._scene = scene
        self._unit = unit
        self._theme = THEMES[view.theme]
        fine = Projection(scene, view, pixels)
        self._watched = fine.within(scene.window)
        grid, self._cells = fine.grid(self._watched)
        # The blur suits the view, and not the file's resolution, so a larger file is the same map.
        self._magnified = max(pixels * unit / box.width, 1)
        self.picture = scene.pictures(grid, self._magnified)[number]
        self.colours = palette_colours(self.picture.in_frames.palette, view.theme)
        kinds = 2 * self._watched.astype(np.uint8)
        if scene.window.crs is not None:
            grid, cells = fine.grid(fine.seen)
            kinds[fine.seen] = 1 + (ground(grid)[cells] > 1)
        grounds = np.array([channels(self._theme[name]) for name in ("paper", "water", "land")], np.uint8)
        self._ground = Image.fromarray(grounds[kinds])
        self._fine = fine
        self._coarse = Projection(scene, view, max(round(box.width / unit), 50))
        self._pinned: list[Array] = []
        self._taken = [np.array([box.left, box.bottom - 30 * unit, box.left + 110 * unit, box.bottom])]

    def painted(self, index: int) -> Image.Image:
        """Paint a frame, or `ALL_TIME`, over the ground."""
        spans = self._scene.spans(index)
        levels = np.zeros(self._watched.shape, np.uint8)
        levels[self._watched] = self.picture.levels(spans, self._scene.has_lasting_colours(index))[self._cells]
        drawn = Image.alpha_composite(self._ground, Image.fromarray(self.colours[levels]))
        if self.picture.evidence is not None:
            ink = ink_of(self.picture.evidence.values(spans), round(self._magnified))
            levels[self._watched] = ink[self._cells]
            drawn.paste(self._theme["ink"], mask=Image.fromarray(levels))
        return drawn.convert("RGB")

    def letter(self, sheet: Sheet, lines: dict[str, list[Array]], pins: list[tuple[float, float]]) -> None:
        """Draw all that lies over the colours: the geography, some `LINE_STYLES` of lines, and numbered places."""
        window, unit = self._scene.window, self._unit
        geography = Geography.of(self._coarse.grid(self._coarse.seen)[0]) if window.crs else None
        for layer, found in geography.lines.items() if geography else ():
            sheet.lines(map(self._points, found), layer, 0.7 * unit, self.box)
        sheet.lines(map(self._points, borders.edge(window)), "edge", 0.7 * unit, self.box, linestyles=[(0, (5, 4))])
        for name, found in lines.items():
            colour, width = LINE_STYLES[name]
            sheet.lines(map(self._points, found), "halo", (width + 1.8) * unit, self.box)
            sheet.lines(map(self._points, found), colour, width * unit, self.box)
        placed = self._place(self._points(np.reshape(pins, (-1, 2))))
        if geography:
            self._names(sheet, geography.labels)
        else:
            self._axes(sheet)
        for spot, at in placed.values():
            if (spot != at).any():
                sheet.lines([[spot, at]], "paper", 2.4 * unit)
                sheet.lines([[spot, at]], "ink", unit)
                sheet.disc(spot[0], spot[1], 2.2 * unit, "ink", "paper", 0.6 * unit)
        for number, (_, at) in placed.items():
            draw_pin(sheet, number, at[0], at[1], unit)
        self._scale_bar(sheet)

    def holds(self, places: list[tuple[float, float]]) -> Array:
        """Which places on the chart are in view."""
        return self._inside(self._points(np.reshape(places, (-1, 2))))

    def _points(self, places: Array) -> Array:
        return np.asarray(self._fine.pixels(places) / self._fine.size * self.box[2:] + self.box[:2])

    def _inside(self, points: Array, margin: float = 0) -> Array:
        low, high = np.add(self.box[:2], margin), np.subtract((self.box.right, self.box.bottom), margin)
        return np.asarray(((points >= low) & (points <= high)).all(axis=-1))

    def _place(self, spots: Array) -> dict[int, tuple[Array, Array]]:
        """A pin stands on its spot, unless it would cover another. It then stands aside, on a line."""
        radius = PIN_RADIUS * self._unit
        turns = np.radians(np.arange(-45, 315, 30))
        rings = [reach * radius * np.column_stack([np.cos(turns), np.sin(turns)]) for reach in (2.2, 3.6, 5, 6.5)]
        offsets = np.vstack([[0, 0], *rings])
        placed: dict[int, tuple[Array, Array]] = {}
        for number in np.flatnonzero(self._inside(spots)):
            tried = spots[number] + offsets
            is_free = self._inside(tried, radius)
            for other, reach in [*((at, 2.15) for _, at in placed.values()), *((s, 1.25) for s in spots[number + 1 :])]:
                is_free &= ~(np.linalg.norm(tried - other, axis=1) < reach * radius)
            for spot, _ in placed.values():
                is_free &= np.linalg.norm(tried - spot, axis=1) >= 1.25 * radius
            at = tried[is_free.argmax()]
            placed[int(number) + 1] = spots[number], at
            self._pinned.append(np.r_[at - 1.1 * radius, at + 1.1 * radius])
            self._pinned.append(np.r_[spots[number] - radius / 3, spots[number] + radius / 3])
        return placed

    def _names(self, sheet: Sheet, labels: list[Label]) -> None:
        """As many as have room, the first ones first."""
        unit, view = self._unit, self._fine.view
        middle = np.add(self.box[:2], np.divide(self.box[2:], 2))
        globe_radius = np.degrees(self._fine.scale) * self.box.width / self._fine.size[0]
        written = set()
        places = np.reshape([(label.x, label.y) for label in labels], (-1, 2))
        is_studied = self._scene.window.covers_chart(*places.T)
        for rank, (label, at) in enumerate(zip(labels, self._points(places), strict=True)):
            is_leading = rank < _LEADING_NAMES
            at_the_limb = view.globe and np.linalg.norm(at - middle) > 0.9 * globe_radius
            if not self._inside(at) or label.text in written or at_the_limb or not (is_leading or is_studied[rank]):
                continue
            is_country, is_city = label.kind == "country", label.kind == "city"
            text = label.text.upper() if is_country else label.text
            size = _TEXT_SIZES[label.kind] * unit
            half = np.array([sheet.measure(text, size, is_city) / 2, 7 * unit])
            # A large place's name steps aside for a pin, since it is what places the pin.
            beside = half[0] + 1.5 * PIN_RADIUS * unit
            aside = [(0, 10 * unit), (0, -20 * unit), (0, 20 * unit), (beside, 0), (-beside, 0)]
            for offset in [(0, 0)] if is_country else [(0, -9.5 * unit), *aside * is_leading]:
                box = np.r_[at + offset - half, at + offset + half]
                if self._inside(box.reshape(2, 2), 2 * unit).all() and not _meets(box, self._pinned):
                    break
            else:
                continue
            if _meets(box + np.r_[-_ROOM, _ROOM] * unit, self._taken):
                continue
            self._taken.append(box)
            written.add(label.text)
            x, y = at + offset
            sheet.text(text, x, y, size, "quiet" if is_country else "ink", "center", is_city, halo=True)
            if not is_country:
                sheet.disc(at[0], at[1], 1.9 * unit, "ink", "halo", 0.6 * unit)

    def _axes(self, sheet: Sheet) -> None:
        """A plane has no places, so its own coordinates are written along two edges."""
        bounds, unit = self._scene.window.outline.bounds, self._unit
        step = round_step(110 / self._coarse.scale)
        corner = self._points(np.array([[bounds[0], bounds[3]]]))[0]
        for axis, seen in enumerate((self._coarse.x, self._coarse.y)):
            first = np.ceil(max(seen.min(), bounds[axis]) / step)
            for value in np.arange(first, min(seen.max(), bounds[axis + 2]) / step + 1e-9) * step:
                text = f"{'xy'[axis]} {value + 0.0:,.10g}"
                margin = (3.8 * len(text) if axis else 9) * unit
                at = self._points(np.array([[value, value]]))[0]
                at[1 - axis] = max(corner[1 - axis] - margin, self.box[1 - axis] + margin)
                if self._inside(at, 6 * unit) and (at[1] < self._taken[0][1] - 10 * unit or at[0] > self._taken[0][2]):
                    sheet.text(text, at[0], at[1], _TEXT_SIZES["town"] * unit, "quiet", "center", halo=True)

    def _scale_bar(self, sheet: Sheet) -> None:
        unit = self._unit
        per_point = self._fine.ground_per_pixel * self._fine.size[0] / self.box.width
        length = round_step(45 * unit * per_point)
        left, base = self.box.left + 14 * unit, self.box.bottom - 12 * unit
        right, tip = left + length / per_point, base - 5 * unit
        sheet.lines([[(left, tip), (left, base), (right, base), (right, tip)]], "ink", 1.3 * unit)
        text = describe_length(length, self._fine.surface is Surface.SPHERE)
        sheet.text(text, (left + right) / 2, base - 10 * unit, 11 * unit, align="center", halo=True)


def _meets(box: Array, others: list[Array]) -> bool:
    corners = np.reshape(others, (-1, 4))
    return bool(((box[:2] < corners[:, 2:]) & (box[2:] > corners[:, :2])).all(axis=1).any())


def draw_pin(sheet: Sheet, number: int, x: float, y: float, unit: float) -> None:
    """Draw a numbered pin.

    Parameters
    ----------
    sheet : Sheet
        Where to draw.
    number : int
        Its number.
    x, y : float
        Its middle.
    unit : float
        The points in a unit of lettering.
    """
    sheet.disc(x, y, PIN_RADIUS * unit, "ink", "paper", unit)
    sheet.text(str(number), x, y, (11 if number < 100 else 8) * unit, "paper", "center", bold=True)
