"""The maps of a scene with their colour bars and their key, and the finished picture that they make."""

from dataclasses import replace
from math import ceil

import numpy as np
from PIL import Image

from ratefield.app.analysis.ranking_words import ranking_cells
from ratefield.app.render.categories import CategoryScale
from ratefield.app.render.colours.palettes import CATEGORY_LEVELS, THEMES, channels
from ratefield.app.render.ground.geography import CREDIT
from ratefield.app.render.scene import ALL_TIME

from .legend import explain_marks
from .map_pane import LINE_STYLES, MapPane, draw_pin
from .request import Request
from .sheet import LEADING, Box, Sheet
from .viewpoint import Viewpoint

# In units of lettering: the room above a map for its title, below it for its colour bar, and between two maps.
_ABOVE = 24
_BELOW = 54
_BETWEEN = 12
_TEXT = 11.5
_MARGIN = 16
# A picture names this many of its pins. A judgement: more would make a table with a map on top.
_NAMED_PINS = 30


class Maps:
    """A scene's maps side by side, each over its colour bar.

    Parameters
    ----------
    request : Request
        Its scene must have rasters.
    view : Viewpoint
        Where to look. It widens to hold any cluster that it would cut.
    box : Box
        The room for them. With a height of 0, each map has the view's own shape.
    unit : float
        The points in a unit of lettering.
    density : float
        The pixels in a point.

    Attributes
    ----------
    panes : list[MapPane]
        The maps.
    bottom : float
        Where they end.
    """

    def __init__(self, request: Request, view: Viewpoint, box: Box, unit: float, density: float) -> None:
        scene = request.scene
        self._request = request
        self._unit = unit
        count = len(scene.rasters)
        columns = 2 if count == 4 else min(count, 3)
        rows = ceil(count / columns)
        width = (box.width - (columns - 1) * _BETWEEN * unit) / columns
        above = _ABOVE * unit * any(raster.title for raster in scene.rasters)
        around = above + _BELOW * unit
        height = box.height / rows - around if box.height else width * view.aspect
        view = view.reshaped(scene, height / width).holding(scene, request.clusters)
        self.panes = []
        for number in range(count):
            row, column = divmod(number, columns)
            place = box.left + column * (width + _BETWEEN * unit), box.top + above + row * (height + around)
            self.panes.append(MapPane(scene, number, view, Box(*place, width, height), unit, round(width * density)))
        self.bottom = box.top + rows * (height + around)

    def draw(self, sheet: Sheet, index: int, painted: bool = True) -> None:
        """Draw a frame, or `ALL_TIME`. Unless it is `painted`, the maps are left clear for a film's frames."""
        request, unit = self._request, self._unit
        for pane, raster in zip(self.panes, request.scene.rasters, strict=True):
            box = pane.box
            if painted:
                sheet.image(np.asarray(pane.painted(index)), box)
            pane.letter(sheet, request.lines, request.pins)
            sheet.text(raster.title, box.left, box.top - 11 * unit, 13 * unit, bold=True, room=box.width)
            self._colour_bar(sheet, pane, request.scene.has_lasting_colours(index))

    def _colour_bar(self, sheet: Sheet, pane: MapPane, whole: bool) -> None:
        unit, size, scale = self._unit, _TEXT * self._unit, pane.picture.scale(whole)
        bar = Box(pane.box.left, pane.box.bottom + 23 * unit, min(pane.box.width - 14 * unit, 320 * unit), 10 * unit)
        sheet.text(_sentence(scale.unit), bar.left, bar.top - 10 * unit, size, bold=True, room=pane.box.width)
        if isinstance(scale, CategoryScale):
            room = pane.box.width / max(len(scale.categories), 3)
            for number, name in enumerate(scale.categories):
                swatch = Box(bar.left + number * room, bar.top, bar.height, bar.height)
                sheet.boxes([swatch], pane.colours[(number + 1) * CATEGORY_LEVELS][None] / 255)
                sheet.text(name, swatch.right + 5 * unit, bar.top + 5 * unit, size, room=room - 20 * unit)
            return
        land = Image.new("RGBA", (255, 1), channels(THEMES[sheet.theme]["land"]))
        sheet.image(np.asarray(Image.alpha_composite(land, Image.fromarray(pane.colours[None, 1:]))), bar)
        sheet.boxes([bar], "none", "edge", 0.5 * unit)
        for place, label in scale.ticks():
            across = bar.left + place * bar.width
            sheet.lines([[(across, bar.bottom), (across, bar.bottom + 3 * unit)]], "quiet", 0.7 * unit)
            sheet.text(
                label, across, bar.bottom + 10 * unit, size * 0.92, "quiet", "center" if place > 0.03 else "left"
            )

    @property
    def notes(self) -> list[str]:
        """How the maps were blurred or inked, which pins they miss, and whose geography they have."""
        request = self._request
        missed = int((~self.panes[0].holds(request.pins)).sum())
        notes = [
            self.panes[0].picture.note,
            f"{missed} of the numbered places {'lies' if missed == 1 else 'lie'} outside this view" * bool(missed),
            "A dashed line is the edge of the study area" * (not request.scene.window.is_globe),
            CREDIT * bool(request.scene.window.crs),
        ]
        return [_sentence(note).removesuffix(".") + "." for note in notes if note]


def draw_key(sheet: Sheet, key: dict[str, str], box: Box, unit: float) -> float:
    """Draw each mark beside its meaning, one under another.

    Parameters
    ----------
    sheet : Sheet
        Where to draw.
    key : dict[str, str]
        From `legend.explain_marks`.
    box : Box
        Where to start, and the width.
    unit : float
        The points in a unit of lettering.

    Returns
    -------
    float
        Where the key ends.
    """
    top = box.top
    for mark, meaning in key.items():
        x, y = box.left + 8 * unit, top + _TEXT * LEADING * unit / 2
        if mark == "pins":
            draw_pin(sheet, 1, x, y, 0.8 * unit)
        else:
            colour, width = LINE_STYLES[mark]
            if mark == "clusters":
                sheet.disc(x, y, 6 * unit, "none", colour, width * unit)
            else:
                sheet.boxes([Box(x - 5 * unit, y - 5 * unit, 10 * unit, 10 * unit)], "none", colour, width * unit)
        lines = sheet.wrapped(meaning, _TEXT * unit, box.width - 22 * unit, 2)
        top = sheet.paragraph(lines, box.left + 22 * unit, top, _TEXT * unit) + 2 * unit
    return top


class Figure:
    """A finished picture: a title, what was filtered, the maps, their key and the credits.

    Parameters
    ----------
    request : Request
        Its scene must have rasters.
    pixels : int
        The width, as an even number of pixels.
    is_film : bool, default False
        Whether it is to be drawn by `frame`. Otherwise the view's own frame is on the sheet.

    Attributes
    ----------
    sheet : Sheet
        The drawing.

    Raises
    ------
    InputError
        If the view misses the window.
    """

    def __init__(self, request: Request, pixels: int, is_film: bool = False) -> None:
        scene = self._scene = request.scene
        view = Viewpoint.parse(request.view, scene)
        index = 0 if is_film else view.frame
        # Small pictures keep their lettering legible.
        width = float(np.clip(1.25 * pixels, 480, 1000))
        inner = width - 2 * _MARGIN
        self._density = pixels / width
        sheet = self.sheet = Sheet(width, width, view.theme)
        dates = [self._date(each) for each in ((0, len(scene.frames) - 1) if is_film else (index,))]
        self._date_room = 1.15 * max(sheet.measure(date, 15) for date in dates) + 4
        sheet.text(request.title, _MARGIN, 26, 20, bold=True, room=inner - self._date_room - 12)
        sheet.text("" if is_film else dates[0], width - _MARGIN, 26, 15, align="right")
        top = sheet.paragraph(sheet.wrapped("  ·  ".join(request.narrowing), 13, inner, 4), _MARGIN, 42, 13) + 8
        self._maps = Maps(request, view, Box(_MARGIN, top, inner, 0), 1, self._density)
        self._maps.draw(sheet, index, painted=not is_film)
        top = draw_key(sheet, explain_marks(request), Box(_MARGIN, self._maps.bottom, inner, 0), 1)
        top = self._name_pins(request, top)
        turn = f"{scene.cycle.title}." if scene.cycle and index != ALL_TIME else ""
        notes = " ".join([turn, scene.credit and scene.credit.removesuffix(".") + ".", *self._maps.notes])
        top = sheet.paragraph(sheet.wrapped(notes, 10.5, inner), _MARGIN, top + 2, 10.5, "quiet") + 10
        sheet.cut_to((2 * ceil(top * self._density / 2) + 0.01) / self._density)
        self._lettering = Image.fromarray(sheet.pixels(pixels, clear=True)) if is_film else None

    def frame(self, index: int) -> Image.Image:
        """Draw a frame of a film. Only its colours and its date are drawn anew."""
        assert self._lettering is not None
        image = Image.new("RGB", self._lettering.size, THEMES[self.sheet.theme]["paper"])
        for pane in self._maps.panes:
            left, top, *size = (round(side * self._density) for side in pane.box)
            image.paste(pane.painted(index).resize((size[0], size[1])), (left, top))
        image.paste(self._lettering, mask=self._lettering)
        corner = Sheet(self._date_room, 40, self.sheet.theme)
        corner.text(self._date(index), self._date_room - 1, 26, 15, align="right")
        date = Image.fromarray(corner.pixels(round(self._date_room * self._density), clear=True))
        image.paste(date, (image.width - date.width - round(_MARGIN * self._density), 0), date)
        return image

    def _date(self, index: int) -> str:
        return "" if self._scene.rasters[0].is_still else self._scene.label(index)

    def _name_pins(self, request: Request, top: float) -> float:
        if request.ranking is None or not request.pins:
            return top
        ranking = replace(request.ranking, spots=request.ranking.spots[:_NAMED_PINS])
        columns = int(self.sheet.width // 320)
        room = (self.sheet.width - 2 * _MARGIN) / columns
        rows = ceil(len(ranking.spots) / columns)
        for number, (spot, cells) in enumerate(zip(ranking.spots, ranking_cells(ranking)[1], strict=True)):
            x, y = _MARGIN + number // rows * room, top + 9 + number % rows * 17
            self.sheet.text(str(number + 1), x + 15, y, _TEXT, "quiet", "right")
            self.sheet.text(spot.name, x + 22, y, _TEXT, room=room - 85)
            self.sheet.text(cells[-1][0], x + room - 16, y, _TEXT, "quiet", "right")
        heading = ranking_cells(ranking)[0][-1].lower()
        remark = f"Beside each name is its {heading}{' count' * (heading == 'expected')}."
        return self.sheet.paragraph([remark], _MARGIN, top + 17 * rows + 3, 10.5, "quiet") - 2


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
