"""All that the viewer shows at one time. A scene is built off the event loop, and never changes afterwards."""

import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ratefield.app.state.event_index import EventIndex
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.grid import Grid
from ratefield.models.core.time_bins import Frames
from ratefield.models.evaluation import RecordingChange

from . import geography
from .cycles import Cycle
from .palettes import EVENT_COLOURS, THEMES, palette_colours
from .picture import Picture
from .raster import Raster, overview_grid, regrid
from .survey import RateColours
from .tiles import dots, tile
from .timeline import Timeline, frame_lengths, is_forecast

# The index that stands for the whole period, in place of a frame.
ALL_TIME = -1
# The page opens on the whole period if a usual frame has fewer events than this. A judgement: they outline no shape.
_FEWEST_IN_A_FRAME = 100
# The whole period's events are drawn as dots up to this many. A judgement: more would hide the rate.
_MOST_DOTS = 1500


@dataclass(frozen=True)
class Scene:
    """Everything that is needed to draw any frame of a workspace.

    Attributes
    ----------
    title : str
        The heading: the one that was set, or the active layer's name.
    credit : str
        A line about its source.
    window : Window
        The fit's window.
    timeline : Timeline
        The frames, with their observed and fitted counts.
    event_layers : tuple[tuple[str, EventIndex], ...]
        The name and events of each layer whose events are drawn.
    changes : tuple[RecordingChange, ...]
        The changes in the recording, which the timeline marks.
    cycles : tuple[str, ...]
        The cycles of which an average turn could be played.
    cycle : Cycle or None
        The one that is.
    week : ndarray or None
        The events expected in each hour of an average week, if the rate has a daily or weekly cycle.
    rasters : tuple[Raster, ...]
        One, or two side by side. There are none for time alone, and then the next three are None.
    plain : Raster or None
        The fit's own rate, whatever is shown.
    colours : RateColours or None
        Its colours.
    bulk : tuple of float, or None
        The bounds of the first view.
    id : str
        Tells the browser's requests for this scene from those for an earlier one.
    """

    title: str
    credit: str
    window: Window
    timeline: Timeline
    event_layers: tuple[tuple[str, EventIndex], ...]
    changes: tuple[RecordingChange, ...]
    cycles: tuple[str, ...]
    cycle: Cycle | None
    week: Array | None
    rasters: tuple[Raster, ...] = ()
    plain: Raster | None = None
    colours: RateColours | None = None
    bulk: tuple[float, float, float, float] | None = None
    noun: str = "events"
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def frames(self) -> Frames:
        """The division of the period into frames."""
        return self.timeline.frames

    @property
    def opens_on_all_time(self) -> bool:
        """Whether single frames would be nearly empty."""
        usual = np.median(self.timeline.fitted) / self.timeline.starts[1]
        return bool(self.rasters and self.window.has_time and not self.cycle and usual < _FEWEST_IN_A_FRAME)

    @cached_property
    def overview(self) -> list[Picture]:
        """Each raster over the whole window."""
        return self.pictures(overview_grid(self.window), closer=False)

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
        if self.colours is None or self.plain is None:
            return []
        lift = 1.0
        if closer and not self.colours.is_set and any(raster.scale is None for raster in self.rasters):
            lift = self.colours.lift(
                replace(self.plain, coarseness=2).canvas(view.coarser(round(magnified or 1))), self.window.spans
            )
        usual = self.colours.in_frames.times(lift), self.colours.all_time.times(lift)
        pictures = []
        for raster in self.rasters:
            in_frames, all_time = (raster.scale,) * 2 if raster.scale else usual
            evidence = replace(raster, prepare=raster.evidence).canvas(view, 1) if raster.evidence else None
            pictures.append(Picture(raster.canvas(view, magnified), in_frames, all_time, evidence))
        return pictures

    def spans(self, index: int) -> Array:
        """The spans of time that a frame, or `ALL_TIME`, averages."""
        if index == ALL_TIME:
            return self.window.spans
        return self.cycle.spans(index) if self.cycle else self.frames.span(index)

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
            ends = times.from_numbers(window.spans[[0, -1], [0, 1]] - [0, 1e-6 * window.is_dated], window.is_dated)
            return " to ".join(dict.fromkeys(str(end)[:10] if window.is_dated else f"{end:.6g}" for end in ends))
        if self.cycle:
            return self.cycle.label(index)
        start, end = self.frames.span(index)[0]
        return self.frames.label(index) + " (forecast)" * bool(is_forecast(start, end, window))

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
        whole = index == ALL_TIME
        pictures = details or self.overview
        panes = []
        for picture, behind in zip(pictures, self.overview, strict=True):
            canvases = [behind.canvas] * (backdrop and behind is not picture) + [picture.canvas]
            tiles = []
            for canvas in canvases:
                grid = canvas.grid.coarser(coarseness)
                tiles.append(tile(grid, picture.scale(whole).levels(regrid(canvas.values(spans), grid))))
            ink = [] if (drawn := picture.ink(spans)) is None else [tile(picture.canvas.view, drawn)]
            panes.append({"tiles": tiles, "ink": ink, "legend": picture.legends[whole]})
        start, end = spans[[0, -1], [0, 1]] if whole else self.frames.span(index)[0]
        return {
            "index": index,
            "label": self.label(index),
            "start": float(start),
            "end": float(end),
            "panes": panes,
            "events": self._dots(pictures[0].canvas.view.coarser(2), index) if pictures else [],
        }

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
            "mapCredit": geography.CREDIT * bool(window.crs),
            "spherical": window.crs is not None,
            "bounds": list(window.outline.bounds),
            "bulk": list(self.bulk or window.outline.bounds),
            "focus": self.focus(),
            "frames": len(frames),
            "period": [frames.start, frames.end],
            "length": f"average {self.cycle.name}" if self.cycle else str(frames.length),
            "lengths": [*map(str, frame_lengths(window)), *averages],
            "average": self.cycle.title if self.cycle else "",
            "week": None if self.week is None else [float(f"{count:.3g}") for count in self.week],
            "allTime": self.opens_on_all_time,
            "timeline": self.timeline.to_json(window, self.changes) if window.has_time else None,
            "columns": overview_grid(window).columns,
            "layers": [[name, *colours] for (name, _), colours in zip(self.event_layers, EVENT_COLOURS, strict=False)],
            "themes": THEMES,
            "panes": [
                {
                    "title": raster.title,
                    "palettes": {t: palette_colours(picture.in_frames.palette, t).tobytes().hex() for t in THEMES},
                }
                for raster, picture in zip(self.rasters, self.overview, strict=True)
            ],
        }

    def _dots(self, grid: Grid, index: int) -> list[dict[str, Any]]:
        """An average turn has no events of its own."""
        found = []
        for number, (_, event_index) in enumerate(self.event_layers):
            if len(event_index.events) > _MOST_DOTS if index == ALL_TIME else self.cycle:
                continue
            found.append(dots(grid, event_index.counts(grid, self.spans(index)[[0, -1], [0, 1]]), number))
        return found

    def focus(self) -> list[float]:
        """Choose where to look at first: the middle of the bulk, or for most of the globe, towards most of the events.

        Returns
        -------
        list[float]
            The two coordinates on the chart.
        """
        x, y, _ = in_memory(self.event_layers[0][1].events).chart if self.event_layers else np.empty((3, 0))
        return geography.focus(overview_grid(self.window, self.bulk), x, y)
