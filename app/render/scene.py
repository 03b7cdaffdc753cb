"""All that the viewer shows at one time. A scene is built off the event loop, and never changes afterwards."""

import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ratefield.app.formatting.dates import describe_frame, describe_span
from ratefield.app.state import periods
from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Fitted
from ratefield.app.state.tally import Tally
from ratefield.app.state.workspace import Display, Workspace
from ratefield.data import Archive, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.rate import Rate
from ratefield.models.core.time_bins import Frames
from ratefield.models.evaluation import RecordingChange

from .colours.palettes import THEMES, palette_colours
from .dots import Dots
from .ground import geography
from .picture import Picture
from .raster import Raster, overview_grid
from .survey import RateColours
from .tiles import dots, tile
from .time.cycles import Cycle
from .time.timeline import Timeline, is_forecast, place_of

# The index that stands for the whole period, or for the chosen one, in place of a frame.
ALL_TIME = -1
# The page opens on the whole period if a usual frame has fewer events than this. A judgement: they outline no shape.
_FEWEST_IN_A_FRAME = 100
# A whole period's events are drawn unasked as dots up to this many. A judgement: more would hide the rate.
_MOST_DOTS = 1500


@dataclass(frozen=True)
class Source:
    """What a painting is made from. An equal one would give the same painting.

    Attributes
    ----------
    layer : object
        The active layer's key.
    fits : tuple[Fitted, ...]
        Its fit on show, and then every other that may be painted.
    settings : tuple
        The display, and whatever else of the layer the painting uses.
    """

    layer: object
    fits: tuple[Fitted, ...]
    settings: tuple[Any, ...]

    @classmethod
    def of(cls, workspace: Workspace) -> Self:
        """The source of a workspace's painting."""
        layer, display = workspace.layer, workspace.display
        fits = [layer.fitted, *layer.fits[len(layer.fits) if display.beside is None else display.beside :][:1]]
        fits += layer.breakdown.fits if layer.breakdown and display.split is not None else ()
        others = workspace.layers if display.quantity == "ratio" else ()
        # These change the counts, dots and words, and not the rate.
        painted = replace(display, period=None, colour_by=None, title="")
        settings = (painted, layer.noun, id(layer.covariates), *(other.name for other in others))
        return cls(layer.key, (*fits, *(other.fitted for other in others)), settings)

    def is_wanted_by(self, workspace: Workspace) -> bool:
        """Whether it may be needed again: it is no sketch, and its layer is still there."""
        return not any(fit.is_sketch for fit in self.fits) and any(own.key is self.layer for own in workspace.layers)


@dataclass(frozen=True, eq=False)
class Painting:
    """The part of a scene that is slow to make, and that a filter, a period or a region leaves as it is.

    Attributes
    ----------
    rasters : tuple[Raster, ...]
        One, or several side by side.
    plain : Raster
        The fit's own rate, whatever is shown.
    colours : RateColours
        Its colours.
    bulk : tuple of float
        The bounds of the first view.
    rate : Rate
        The rate on show, after any forecast or what-if.
    source : Source
        What it was made from.
    own_colours : tuple[RateColours, ...]
        Those of each raster, where each is the rate of other events.
    """

    rasters: tuple[Raster, ...]
    plain: Raster
    colours: RateColours
    bulk: tuple[float, float, float, float]
    rate: Rate
    source: Source
    own_colours: tuple[RateColours, ...] = ()

    @cached_property
    def overview(self) -> list[Picture]:
        """Each raster over the whole window."""
        return self.pictures(overview_grid(self.plain.window), None, closer=False)

    def pictures(self, view: Grid, magnified: float | None, closer: bool) -> list[Picture]:
        """Get ready to paint each raster in a view, as `Scene.pictures` describes."""

        def scales(colours: RateColours, plain: Raster) -> tuple[Any, Any]:
            lift = 1.0
            if closer and not colours.is_set:
                coarse = replace(plain, coarseness=2).canvas(view.coarser(round(magnified or 1)))
                lift = colours.lift(coarse, plain.window.spans)
            return colours.in_frames.times(lift), colours.all_time.times(lift)

        if self.own_colours:
            chosen = list(map(scales, self.own_colours, self.rasters))
        else:
            usual = None if all(raster.scale for raster in self.rasters) else scales(self.colours, self.plain)
            chosen = [usual if usual and not raster.scale else (raster.scale,) * 2 for raster in self.rasters]
        pictures = []
        for raster, (in_frames, all_time) in zip(self.rasters, chosen, strict=True):
            evidence = replace(raster, prepare=raster.evidence).canvas(view, 1) if raster.evidence else None
            pictures.append(Picture(raster.canvas(view, magnified), in_frames, all_time, evidence))
        return pictures


@dataclass(frozen=True)
class Scene:
    """Everything that is needed to draw any frame of a workspace.

    Attributes
    ----------
    title : str
        The heading: the one that was set, or the active layer's name.
    credit, noun : str
        A line about its source, and what its events are called.
    window : Window
        The fit's window.
    timeline : Timeline
        The frames, with their observed and fitted counts.
    lengths : tuple
        The other lengths that a frame could have.
    changes : tuple[RecordingChange, ...]
        The changes in the recording, which the timeline marks.
    cycles : tuple[str, ...]
        The cycles of which an average turn could be played.
    cycle : Cycle or None
        The one that is.
    painting : Painting or None
        The rate's pictures. There are none for time alone.
    tally : Tally
        The counts under the filters, period and region.
    index : EventIndex or None
        The events that pass the filters and lie in the region.
    dots : tuple[Dots, ...]
        The events that are drawn, by colour.
    display : Display
        The settings that it was built with.
    zone : str
        The time zone of the week's hours.
    hours : tuple[int, ...]
        Those of them that are chosen.
    chips : list of dict
        What narrows the view, in words.
    address : str
        The same, for the page's address.
    is_stale : bool
        Whether the rate has yet to follow the filters, which the counts and dots already do.
    is_hidden : bool
        Whether the page leaves the rate out.
    id : str
        Tells the browser's requests for this scene from those for an earlier one.
    """

    title: str
    credit: str
    noun: str
    window: Window
    timeline: Timeline
    lengths: tuple[str | float, ...]
    changes: tuple[RecordingChange, ...]
    cycles: tuple[str, ...]
    cycle: Cycle | None
    painting: Painting | None
    tally: Tally
    index: EventIndex | None
    dots: tuple[Dots, ...]
    display: Display
    zone: str
    hours: tuple[int, ...]
    chips: list[dict[str, Any]]
    address: str
    is_stale: bool
    is_hidden: bool
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def frames(self) -> Frames:
        """The division of the period into frames."""
        return self.timeline.frames

    @property
    def period(self) -> periods.Span | None:
        """The period that is chosen on the timeline."""
        return self.display.period

    @property
    def rasters(self) -> tuple[Raster, ...]:
        """Those of the painting."""
        return self.painting.rasters if self.painting else ()

    @property
    def colours(self) -> RateColours | None:
        """Those of the fit's own rate."""
        return self.painting.colours if self.painting else None

    @property
    def bulk(self) -> tuple[float, float, float, float] | None:
        """The bounds of the first view."""
        return self.painting.bulk if self.painting else None

    @property
    def overview(self) -> list[Picture]:
        """Each raster over the whole window."""
        return self.painting.overview if self.painting else []

    @property
    def opens_on_all_time(self) -> bool:
        """Whether a period is chosen, or single frames would be nearly empty."""
        usual = np.median(self.timeline.fitted) / self.timeline.starts[1]
        return self._can_sum_up and bool(self.period or usual < _FEWEST_IN_A_FRAME)

    @property
    def _can_sum_up(self) -> bool:
        return bool(self.rasters and self.window.has_time and not self.cycle)

    def pictures(self, view: Grid, magnified: float | None = None, closer: bool = True) -> list[Picture]:
        """Get ready to paint each raster in a view.

        Parameters
        ----------
        view : Grid
            Its cells are about a pixel each.
        magnified : float, optional
            As for `Raster.canvas`.
        closer : bool, default True
            Whether the view may be closer than the first, and so need its colours raised.

        Returns
        -------
        list[Picture]
        """
        return self.painting.pictures(view, magnified, closer) if self.painting else []

    def spans(self, index: int) -> Array:
        """The spans of time that a frame, or `ALL_TIME`, averages."""
        if index == ALL_TIME:
            return times.overlap(np.array([self.period]), self.window.spans) if self.period else self.window.spans
        return self.cycle.spans(index) if self.cycle else self.frames.span(index)

    def has_lasting_colours(self, index: int) -> bool:
        """Whether a frame takes the colours of the whole period. A part of it may hold a burst, and needs a frame's."""
        return index == ALL_TIME and self.period is None

    def label(self, index: int) -> str:
        """Name a frame, and say if it is a forecast.

        Parameters
        ----------
        index : int
            The frame's number, from 0, or `ALL_TIME`.

        Returns
        -------
        str
            Its date or time. It is empty if the events have no times.
        """
        window = self.window
        if not window.has_time:
            return ""
        if index == ALL_TIME:
            start, end = self.period or window.spans[[0, -1], [0, 1]]
            return describe_span(start, end, window.is_dated)
        if self.cycle:
            return self.cycle.label(index)
        start, end = self.frames.span(index)[0]
        return describe_frame(self.frames, index) + " (forecast)" * bool(is_forecast(start, end, window))

    def frame(self, index: int, details: list[Picture], coarseness: int = 1, backdrop: bool = False) -> dict[str, Any]:
        """Draw one frame for the browser.

        Parameters
        ----------
        index : int
            The frame's number, from 0, or `ALL_TIME`.
        details : list[Picture]
            A picture of each raster when the view is zoomed in, and otherwise none.
        coarseness : int, default 1
            Merge this many cells along each side.
        backdrop : bool, default False
            Whether to send the overview behind the details too, to fill the edges while the view is dragged.

        Returns
        -------
        dict
            The frame's label and span, compressed levels under "panes", and counts by cell under "events".
        """
        spans = self.spans(index)
        whole = self.has_lasting_colours(index)
        pictures = details or self.overview
        panes = []
        for number, picture in enumerate(pictures):
            behind = [self.overview[number].canvas] if backdrop and details else []
            tiles = [picture.tile(canvas, spans, whole, coarseness) for canvas in (*behind, picture.canvas)]
            ink = [] if (drawn := picture.ink(spans)) is None else [tile(picture.canvas.view, drawn)]
            panes.append({"tiles": tiles, "ink": ink, "legend": picture.legends[whole]})
        start, end = spans[[0, -1], [0, 1]] if index == ALL_TIME else self.frames.span(index)[0]
        return {
            "index": index,
            "label": self.label(index),
            "start": float(start),
            "end": float(end),
            "panes": panes,
            "events": self._dots(pictures[0].canvas.view.coarser(2), index) if pictures else [],
        }

    def dots_in(self, index: int) -> dict[int, Dots]:
        """The dots of a frame, by their place in `dots`. An average turn has none, and nor has a map of some events."""
        if (self.cycle and index != ALL_TIME) or (self.painting and self.painting.own_colours):
            return {}
        span = self.spans(index)[[0, -1], [0, 1]]
        is_asked = index != ALL_TIME or self.display.colour_by is not None
        return {n: own for n, own in enumerate(self.dots) if is_asked or own.index.rows_during(span) <= _MOST_DOTS}

    def to_json(self) -> dict[str, Any]:
        """Describe the scene for the browser.

        Returns
        -------
        dict
            What all its frames share, such as the bounds, the timeline and the palettes.
        """
        window = self.window
        frames = self.frames
        averages = [f"average {name}" for name in self.cycles]
        return {
            "id": self.id,
            "title": self.title,
            "credit": self.credit,
            "noun": self.noun,
            "mapCredit": geography.CREDIT * bool(window.crs),
            "spherical": window.crs is not None,
            "bounds": list(window.outline.bounds),
            "bulk": list(self.bulk or window.outline.bounds),
            "focus": self.focus(),
            "frames": len(frames),
            "period": [frames.start, frames.end],
            "length": f"average {self.cycle.name}" if self.cycle else str(frames.length),
            "lengths": [*map(str, self.lengths), *averages],
            "average": self.cycle.title if self.cycle else "",
            "week": self._week(),
            # A region opens on the period that its counts are of. The globe has room for a frame's own dots.
            "allTime": self.opens_on_all_time or (self._can_sum_up and not window.is_globe),
            "timeline": self.timeline.to_json(window, self.changes, self.noun) if window.has_time else None,
            "periods": self._periods() if window.has_time else None,
            "chips": self.chips,
            "address": self.address,
            "stale": self.is_stale,
            "hidden": self.is_hidden,
            "columns": overview_grid(window).columns,
            "colourBy": self.display.colour_by,
            "layers": [[own.name, *own.colours, own.action, own.kept] for own in self.dots],
            "themes": THEMES,
            "panes": [
                {"title": raster.title, "palettes": {t: palette_colours(name, t).tobytes().hex() for t in THEMES}}
                for raster in self.rasters
                for name in [raster.scale.palette if raster.scale else self.display.palette]
            ],
        }

    def focus(self) -> list[float]:
        """Choose where to look at first: the middle of the bulk, or for most of the globe, towards most of the events.

        Returns
        -------
        list[float]
            The two coordinates on the chart.
        """
        x, y, _ = in_memory(self.index.events).chart if self.index else np.empty((3, 0))
        return geography.focus(overview_grid(self.window, self.bulk), x, y)

    def _dots(self, grid: Grid, index: int) -> list[dict[str, Any]]:
        span = self.spans(index)[[0, -1], [0, 1]]
        return [dots(grid, own.index.counts(grid, span), number) for number, own in self.dots_in(index).items()]

    def _week(self) -> dict[str, Any] | None:
        if (week := self.tally.week) is None or self.index is None:
            return None
        return {
            "counts": week.round().astype(int).tolist(),
            "chosen": self.hours,
            "zone": self.zone,
            "estimate": self.tally.is_estimate,
            "filters": not isinstance(self.index.events, Archive),
        }

    def _periods(self) -> dict[str, Any]:
        window, period, display = self.window, self.period, self.display
        earlier = display.periods[:2] if display.against and display.periods else None

        def places(span: periods.Span | None) -> list[float] | None:
            return None if span is None or self.cycle else [place_of(self.frames, t) for t in span]

        return {
            "dated": window.is_dated,
            "record": window.spans[[0, -1], [0, 1]].tolist(),
            "presets": [[name, *span] for name, span in periods.presets(window).items()],
            "chosen": period,
            "against": display.against,
            "others": [
                [key, words, bool(period and periods.earlier_period(period, key, window))]
                for key, words in periods.AGAINST.items()
            ],
            "places": places(period),
            "earlierPlaces": places(earlier),
            "summary": self._summary(earlier),
        }

    def _summary(self, earlier: periods.Span | None) -> str:
        """Two counts are compared only if nearly all of both periods was recorded."""
        total, before = self.tally.total, self.tally.earlier
        text = f"{total:,.0f} {self.noun}"
        if earlier is None or before is None or self.period is None:
            return text
        text += f", against {before:,.0f} in {describe_span(*earlier, self.window.is_dated)}"
        now, then = (periods.recorded_share(span, self.window) for span in (self.period, earlier))
        if min(now, then) < 0.95:
            return f"{text} (only {min(now, then):.0%} of {'this' if now < then else 'that'} period was recorded)"
        return f"{text} ({total / before - 1:+.0%})".replace("(-", "(−") if before else text
