"""A sheet that matplotlib draws on, measured in points from its top left corner."""

import io
from collections.abc import Iterable
from threading import Lock
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.textpath import TextToPath

from ratefield.app.render.colours.palettes import THEMES
from ratefield.data._utils.arrays import Array

from .typeface import one_line, set_in_type, warn_of_missing

LEADING = 1.4
# The dots to the inch that a PNG claims, so that it comes into a document at a size fit to print.
_PRINT_DPI = 300
# Longer text is cut before it is measured. It is far more than a sheet has room for.
_MOST_LETTERS = 2000
# matplotlib's settings are shared by all threads.
_SAVING = Lock()


class Box(NamedTuple):
    """A part of a sheet."""

    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        """Its right edge."""
        return self.left + self.width

    @property
    def bottom(self) -> float:
        """Its lower edge."""
        return self.top + self.height


class Sheet:
    """A page on which each thing is drawn over the last. Text is always plain text, and never a formula.

    Parameters
    ----------
    width, height : float
        In points.
    theme : str
        A key of `THEMES`. Colours are its names, or anything that matplotlib takes.
    """

    def __init__(self, width: float, height: float, theme: str) -> None:
        self.width = width
        self.theme = theme
        self._colours = THEMES[theme]
        self._figure = Figure(facecolor=self._colours["paper"])
        self._canvas = FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_axes((0, 0, 1, 1), autoscale_on=False)
        self._axes.set_axis_off()
        self._ruler = TextToPath()
        self._drawn = 0
        self._letters: set[str] = set()
        self.cut_to(height)

    def cut_to(self, height: float) -> None:
        """Set the height, leaving what is drawn where it is."""
        self.height = height
        self._figure.set_size_inches(self.width / 72, height / 72)
        self._axes.set(xlim=(0, self.width), ylim=(height, 0))

    def measure(self, text: str, size: float, bold: bool = False) -> float:
        """The width of a line of text."""
        return float(self._ruler.get_text_width_height_descent(*set_in_type(text, size, bold), ismath=False)[0])

    def shortened(self, text: str, size: float, room: float, bold: bool = False) -> str:
        """Cut text to a width, with an ellipsis."""
        text = " ".join(text[:_MOST_LETTERS].split())
        while len(text) > 1 and (width := self.measure(text, size, bold)) > room:
            text = text[: max(min(int(len(text) * room / width), len(text) - 2), 0)].rstrip() + "…"
        return text

    def wrapped(self, text: str, size: float, room: float, most: int = 12) -> list[str]:
        """Break text into at most some lines of a width."""
        lines: list[str] = []
        for word in text[:_MOST_LETTERS].split():
            if lines and (len(lines) == most or self.measure(f"{lines[-1]} {word}", size) <= room):
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        return [self.shortened(line, size, room) for line in lines]

    def text(
        self,
        text: str,
        x: float,
        y: float,
        size: float,
        colour: str = "ink",
        align: str = "left",
        bold: bool = False,
        room: float | None = None,
        halo: bool = False,
    ) -> None:
        """Write a line whose capitals are centred on `y`. With `room` it is cut to that width."""
        text = text if room is None else self.shortened(text, size, room, bold)
        self._letters.update(text)
        text, font = set_in_type(text, size, bold)
        style: dict[str, Any] = {"fontproperties": font, "ha": align, "va": "baseline", "parse_math": False}
        if halo:
            style["path_effects"] = [withStroke(linewidth=size / 4.5, foreground=self._colours["halo"])]
        self._axes.text(x, y + 0.36 * size, text, usetex=False, **style, **self._next(color=colour))

    def paragraph(self, lines: list[str], x: float, top: float, size: float, colour: str = "ink") -> float:
        """Write lines downwards from `top`, and give where they end."""
        for number, line in enumerate(lines):
            self.text(line, x, top + (number + 0.5) * LEADING * size, size, colour)
        return top + len(lines) * LEADING * size

    def lines(self, lines: Iterable[Any], colour: str, width: float, clip: Box | None = None, **style: Any) -> None:
        """Draw lines, each a row of x and y for every corner. NaN breaks one."""
        drawn = LineCollection(list(lines), linewidths=width, joinstyle="round", **style, **self._next(colors=colour))
        self._axes.add_collection(drawn, autolim=False)
        if clip is not None:
            drawn.set_clip_path(Rectangle(clip[:2], clip.width, clip.height, transform=self._axes.transData))

    def boxes(self, boxes: Iterable[Box], fill: Any, edge: str = "none", width: float = 0.6) -> None:
        """Draw rectangles, in one colour or in a colour each."""
        corners = [[(b.left, b.top), (b.right, b.top), (b.right, b.bottom), (b.left, b.bottom)] for b in boxes]
        drawn = PolyCollection(corners, linewidths=width, **self._next(facecolors=fill, edgecolors=edge))
        self._axes.add_collection(drawn, autolim=False)

    def disc(self, x: float, y: float, radius: float, fill: str, edge: str = "none", width: float = 1) -> None:
        """Draw a circle."""
        self._axes.add_patch(Circle((x, y), radius, linewidth=width, **self._next(facecolor=fill, edgecolor=edge)))

    def image(self, pixels: Array, box: Box) -> None:
        """Stretch an image over a box."""
        extent = (box.left, box.right, box.bottom, box.top)
        self._axes.imshow(pixels, extent=extent, aspect="auto", origin="upper", interpolation="none", **self._next())

    def encode(self, ending: str, title: str = "", description: str = "", pixels: int = 1000) -> bytes:
        """Make a "pdf", an "svg", or a "png" so many pixels wide."""
        about = {"Title": title, "Subject" if ending == "pdf" else "Description": description}
        about = {name: one_line(text) for name, text in about.items() if text}
        file = io.BytesIO()
        if ending == "png":
            from PIL import Image
            from PIL.PngImagePlugin import PngInfo

            words = PngInfo()
            for name, text in about.items():
                words.add_itxt(name, text)
            image = Image.fromarray(self.pixels(pixels)).convert("RGB")
            image.save(file, "png", dpi=(_PRINT_DPI, _PRINT_DPI), pnginfo=words)
        else:
            warn_of_missing(self._letters)
            with _SAVING, matplotlib.rc_context({"pdf.fonttype": 42, "svg.fonttype": "path", "savefig.bbox": None}):
                self._figure.savefig(file, format=ending, metadata=about | {"Creator": "ratefield"})
        return file.getvalue()

    def pixels(self, width: int, clear: bool = False) -> Array:
        """Draw the sheet as red, green, blue and opacity, on paper or on nothing."""
        warn_of_missing(self._letters)
        self._figure.set_dpi(72 * (width + 1e-3) / self.width)
        self._figure.patch.set_visible(not clear)
        self._canvas.draw()
        return np.array(self._canvas.buffer_rgba())

    def _next(self, **colours: Any) -> dict[str, Any]:
        self._drawn += 1
        named = {key: self._colours.get(c, c) if isinstance(c, str) else c for key, c in colours.items()}
        return named | {"zorder": self._drawn}
