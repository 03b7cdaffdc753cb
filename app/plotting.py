"""A fitted rate as a HoloViews object, through the same pipeline as the page."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import holoviews as hv
import numpy as np

from ratefield.data import InputError
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.models import Model

from .render.colours.colour_scale import SPACINGS
from .render.colours.palettes import RATE_PALETTES, THEMES, channels, palette_colours
from .render.ground import borders
from .render.ground.geography import Geography
from .render.picture import Picture
from .render.scene import ALL_TIME, Scene
from .render.staging import build_scene
from .state.layers import layer_without_events
from .state.workspace import Display, Workspace

_ALL_TIME = "All time"
# The most stops on the slider. A judgement: a browser lists every one.
_MOST_FRAMES = 5000
# The names on a plot. A judgement: they are not kept from colliding as they are in the page.
_MOST_NAMES = 14


def plot(
    model: Model[Any],
    *,
    frame: str | float | None = None,
    smoothing: float | None = None,
    scale: str = "log",
    palette: str = "heat",
    limits: tuple[float | None, float | None] = (None, None),
    geography: bool = True,
    theme: str = "light",
    width: int = 700,
) -> Any:
    """Plot a fitted rate, with a slider for time. Zooming in evaluates the model again at the new scale.

    The axes are longitude and latitude if the events have a CRS, and otherwise their own. Combine the result with other
    HoloViews elements by ``*`` and ``+``. A model with a population shows its relative risk.

    Parameters
    ----------
    model : Model
        A fitted model.
    frame : str or float, optional
        The length of a step of the slider: "hour", "day", "week", "month", "year", or a number. By default it suits the
        period. The slider's first stop is the mean over all time.
    smoothing : float, optional
        The standard deviation of the picture's blur, in km or input units. 0 is none, and by default it suits the view.
    scale : {"log", "linear", "equalised"}, default "log"
        How rates are spread along the colour bar.
    palette : {"heat", "viridis", "ice", "grey"}, default "heat"
        The colours, whose low end is clear.
    limits : tuple of float, optional
        The ends of the colour bar, in its own unit.
    geography : bool, default True
        Whether to draw land, water and the names of places.
    theme : {"light", "dark"}, default "light"
        The map's ground.
    width : int, default 700
        The map's width, in pixels.

    Returns
    -------
    holoviews.DynamicMap or holoviews.Curve
        Images shaded by datashader. For events with no positions, the rate through time.

    Raises
    ------
    InputError
        If the model is not fitted, or an option is not one of its choices.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.app import plot
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create
    >>> x, y, t = np.random.default_rng(0).random((3, 100))
    >>> model = create().fit(Events(x, y, t, Window.box(0, 0, 1, 1, start=0, end=1)))
    >>> [str(stop) for stop in plot(model, frame=0.5).kdims[0].values]
    ['All time', '0', '0.5']
    """
    for name, value, choices in (
        ("scale", scale, SPACINGS),
        ("palette", palette, RATE_PALETTES),
        ("theme", theme, THEMES),
    ):
        if value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, but got {value!r}.")
    if not isinstance(model, Model):
        raise InputError(f"plot takes a fitted model, but got {type(model).__name__}. Pass create().fit(events).")
    if "bokeh" not in hv.Store.renderers:
        hv.extension("bokeh", inline=True, logo=False)
    display = Display(length=frame, smoothing=smoothing, spacing=scale, palette=palette, low=limits[0], high=limits[1])
    scene = build_scene(Workspace((layer_without_events("", model),), display=display).with_usual_picture())
    if not scene.rasters:
        return _curve(scene, model, width)
    if len(scene.frames) > _MOST_FRAMES:
        raise InputError(f"That is {len(scene.frames):,} frames; a slider takes {_MOST_FRAMES:,}. Give a longer frame.")
    return _Map(scene, theme, geography and scene.window.crs is not None, width).dynamic()


def _curve(scene: Scene, model: Model[Any], width: int) -> Any:
    rate = model.to_xarray(frame=scene.frames.length)
    curve = hv.Curve((rate.time.to_numpy(), rate.to_numpy()), "time", hv.Dimension("rate", unit=model.unit))
    return curve.opts(width=width, backend="bokeh")


class _Map:
    def __init__(self, scene: Scene, theme: str, geography: bool, width: int) -> None:
        assert scene.bulk is not None
        self.scene = scene
        self.theme = theme
        self.geography = geography
        self.axes = ["longitude", "latitude"] if scene.window.crs else ["x", "y"]
        shape = Grid.fitting(scene.window.surface, scene.bulk, width)
        self.first = replace(shape, columns=max(shape.columns, 2), rows=max(shape.rows, 2))
        timed = range(len(scene.frames) * scene.window.has_time)
        labels = [scene.frames.label(index) for index in timed]
        if len(set(labels)) < len(labels):
            labels = [f"{label}, frame {number}" for number, label in enumerate(labels, 1)]
        self.stops = {_ALL_TIME: ALL_TIME} | dict(zip(labels, timed, strict=True))
        self.prepared = lru_cache(1)(self._prepare)

    def dynamic(self) -> Any:
        slider = [hv.Dimension("time", values=list(self.stops), type=str)] * self.scene.window.has_time
        return hv.DynamicMap(self.draw, kdims=slider, streams=[hv.streams.RangeXY()])

    def draw(self, time: str = _ALL_TIME, x_range: Any = None, y_range: Any = None) -> Any:
        view = self.first
        if x_range and y_range and x_range[0] < x_range[1] and y_range[0] < y_range[1]:
            south, north = np.clip(y_range, -90, 90) if self.scene.window.crs else y_range
            if south < north:
                view = replace(view, west=x_range[0], east=x_range[1], south=float(south), north=float(north))
        picture, under, over = self.prepared(view)
        index = self.stops[time]
        colours = palette_colours(picture.in_frames.palette, self.theme)
        rate = self._image(colours[picture.levels(self.scene.spans(index), index == ALL_TIME)], view, "Rate")
        if (ink := picture.ink(self.scene.spans(index))) is not None:
            inked = np.dstack([np.full((*ink.shape, 3), channels(THEMES[self.theme]["ink"])[:3], np.uint8), ink])
            over = [self._image(inked, view, "Ink"), *over]
        size = {"frame_width": self.first.columns, "frame_height": self.first.rows}
        parts = [*under, rate, *over, self._colour_bar(picture, index == ALL_TIME, colours)]
        return hv.Overlay(parts).opts(**size, show_legend=False, bgcolor=THEMES[self.theme]["land"], backend="bokeh")

    def _prepare(self, view: Grid) -> tuple[Picture, list[Any], list[Any]]:
        theme = THEMES[self.theme]
        under = []
        over = [self._path(borders.edge(self.scene.window), "edge")]
        if self.geography:
            found = Geography.of(view)
            ground = np.array([channels(theme["water"]), channels(theme["land"])], np.uint8)
            under = [self._image(ground[(found.ground > 1).astype(int)], view, "Ground")]
            over += [self._path(lines, layer) for layer, lines in found.lines.items()]
            names = hv.Labels(
                [(label.x, label.y, label.text) for label in found.labels[:_MOST_NAMES]], self.axes, "name"
            )
            over.append(names.opts(text_color=theme["ink"], text_font_size="11px", apply_ranges=False, backend="bokeh"))
        return self.scene.pictures(view, magnified=1)[0], under, over

    def _image(self, pixels: Array, view: Grid, group: str) -> Any:
        return hv.RGB((view.x, view.y, *np.moveaxis(pixels, -1, 0)), self.axes, list("RGBA"), group=group)

    def _path(self, lines: list[Array], colour: str) -> Any:
        path = hv.Path([np.frombuffer(borders.pack(lines)).reshape(-1, 2)], self.axes, group=colour.capitalize())
        return path.opts(color=THEMES[self.theme][colour], line_width=0.7, apply_ranges=False, backend="bokeh")

    def _colour_bar(self, picture: Picture, whole: bool, colours: Array) -> Any:
        """A shaded image has no bar of its own, so points that do not show carry one."""
        from bokeh.models import FixedTicker

        scale = picture.scale(whole)
        ticks = dict(scale.ticks())

        marks = {"ticker": FixedTicker(ticks=list(ticks)), "major_label_overrides": ticks, "title": scale.unit}
        carrier = hv.Points(
            [(*self.scene.focus(), 0.5)], self.axes, hv.Dimension("level", label=scale.unit), group="Legend"
        )
        palette = [f"#{colour.tobytes().hex()}" for colour in colours[1:]]
        style = {"color": "level", "cmap": palette, "clim": (0, 1), "colorbar": True, "size": 0}
        return carrier.opts(**style, colorbar_opts=marks, apply_ranges=False, backend="bokeh")
