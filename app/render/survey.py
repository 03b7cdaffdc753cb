"""A first look at a fitted rate, from which its framing, its blur and its colours are chosen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ratefield.app.formatting.numbers import DisplayUnit, describe_length
from ratefield.app.state.workspace import Display
from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.datasets.boundaries import Box
from ratefield.data.geometry.surface import KM_PER_DEGREE
from ratefield.models.core.rate import Rate

from .colours.colour_scale import HIGH_SHARE, ColourScale, weighted_quantiles
from .raster import Canvas, Smoothing, blurred, overview_grid
from .smoothing import Blur, block_sums, cell_height, usual_pixels

# The first view leaves out this share of the events on each side, and then adds this share of its size. Judgements.
_STRAYS = 0.004
_MARGIN = 0.06
# It also leaves out up to this share on a side, beyond a nearly empty stretch of this much of the view, as Hawaii is
# from the other states. Judgements.
_OUTLYING = 0.025
_EMPTY_STRETCH = 0.12
# Where the bulk spans less of the window than this, the overview is too coarse to judge it by.
_SMALL_BULK = 0.6
# The ends that a colour bar can be given. Rates are shaded in single precision, after a change of unit.
_ENDS = (1e-20, 1e20)


@dataclass(frozen=True, eq=False)
class Survey:
    """The unblurred rate over the bulk of the events.

    Attributes
    ----------
    bulk : tuple of float
        The bounds of the first view, on the chart.
    grid : Grid
        Cells of about `coarseness` pixels in that view.
    mean, busiest : ndarray
        The rate there over the whole period, and over the busiest frame. NaN is not watched.
    unit : DisplayUnit
        A unit that suits the unblurred rate. A project's saved threshold is in it.
    pixels : float
        The automatic blur.
    coarseness : int
        The pixels along a cell's side.
    """

    bulk: Box
    grid: Grid
    mean: Array
    busiest: Array
    unit: DisplayUnit
    pixels: float
    coarseness: int = 1

    @classmethod
    def of(cls, rate: Rate, window: Window, busiest: Array, coarseness: int = 1) -> Self:
        """Look at a rate.

        Parameters
        ----------
        rate : Rate
            The fitted rate.
        window : Window
            Its window, which must have an area.
        busiest : ndarray
            The span of the busiest frame, as in `Timeline.busiest`.
        coarseness : int, default 1
            1 or 2. Cells of two pixels are quicker, and do for a rate that is soon to be replaced.

        Returns
        -------
        Survey
        """

        def paint(grid: Grid, spans: Array) -> Array:
            return Canvas(blurred(rate), grid, window, 0, 1).values(spans)

        grid = overview_grid(window).coarser(coarseness)
        mean = paint(grid, window.spans)
        unit = DisplayUnit.suiting(window, weighted_quantiles(mean, mean * grid.cell_area, [0.5])[0])
        bulk = window.outline.bounds if window.is_globe else _bulk(mean, grid)
        # A far stray can leave the bulk in a few cells, so look again, closer.
        for _ in range(3):
            if np.max(np.subtract(bulk[2:], bulk[:2]) / np.subtract(grid.bounds[2:], grid.bounds[:2])) < _SMALL_BULK:
                grid = overview_grid(window, bulk).coarser(coarseness)
                mean = paint(grid, window.spans)
                bulk = _bulk(mean, grid)
        peak = paint(grid, busiest) if window.has_time else mean
        total = float(np.nansum(mean * grid.cell_area)) * window.duration
        pixels = usual_pixels(mean, grid.cell_area, max(total, 1), coarseness)
        return cls(bulk, grid, mean, peak, unit, pixels, coarseness)


class RateColours:
    """The plain rate's colours under some display settings. They are the same in every frame.

    Parameters
    ----------
    survey : Survey
        The first look at the rate.
    window : Window
        Its window.
    display : Display
        The blur, spacing, palette and range that the user chose.

    Attributes
    ----------
    smoothing : Smoothing
        The picture's blur.
    is_set : bool
        Whether the user set the range.
    sharp_unit : DisplayUnit
        The survey's unit.
    in_frames, all_time : ColourScale
        The scales of the first view.
    """

    def __init__(self, survey: Survey, window: Window, display: Display) -> None:
        if display.smoothing is not None and not 0 <= display.smoothing < np.inf:
            raise InputError(f"The smoothing must be a distance of 0 or more, but got {display.smoothing}.")
        west, south, east, north = window.outline.bounds
        widest = max(east - west, north - south) * (KM_PER_DEGREE if window.crs else 1)
        if (display.smoothing or 0) > widest:
            limit = describe_length(widest, window.crs is not None)
            raise InputError(f"The smoothing must be less than the study area's width, about {limit}. Choose less.")
        self.smoothing = Smoothing(survey.pixels, display.smoothing)
        self.is_set = display.low is not None or display.high is not None
        self.sharp_unit = survey.unit
        mean, busiest, area = _blurred(survey, Smoothing(survey.pixels))
        # A range that the user sets is in this unit, so it does not follow their blur.
        unit = DisplayUnit.suiting(window, weighted_quantiles(mean, mean * area, [0.5])[0])
        if display.smoothing is not None:
            mean, busiest, area = _blurred(survey, self.smoothing)
        self._peak = weighted_quantiles(mean, mean * area, [HIGH_SHARE])[0]

        def scale(top: Array) -> ColourScale:
            usual = ColourScale.for_rate(mean, top, area, unit, display.spacing)
            chosen = replace(_with_ends(usual, display.low, display.high), palette=display.palette)
            return chosen.equalised(mean, area) if display.spacing == "equalised" else chosen

        self.in_frames = scale(busiest)
        self.all_time = scale(mean)

    def lift(self, canvas: Canvas, spans: Array) -> float:
        """How far to raise the scale for a closer view, whose peaks are less blurred and so higher.

        It is never lowered, or a quiet corner would look like a hot spot. It goes in doublings, so that a small move
        seldom changes it. A range that the user set should not be raised.

        Parameters
        ----------
        canvas : Canvas
            The plain rate in that view.
        spans : ndarray
            The watched period.

        Returns
        -------
        float
        """
        mean = canvas.values(spans)
        if not np.nansum(mean) > 0:
            return 1.0
        peak = weighted_quantiles(mean, mean * canvas.grid.cell_area, [HIGH_SHARE])[0]
        return float(2 ** max(np.floor(np.log2(peak / self._peak)), 0))


def _blurred(survey: Survey, smoothing: Smoothing) -> tuple[Array, Array, Array]:
    """A wide blur is done on fewer cells, as in the picture itself."""
    length = replace(smoothing, pixels=smoothing.pixels / survey.coarseness).on(survey.grid)
    merged = int(np.clip(length / cell_height(survey.grid) / 1.2, 1, min(survey.grid.shape)))
    grid = survey.grid.coarser(merged)
    mean, busiest = (_merged(values, merged) for values in (survey.mean, survey.busiest))
    watched = np.isfinite(mean)
    blur = Blur(grid, watched, length)
    mean, busiest = (np.where(watched, blur(np.nan_to_num(values)), np.nan) for values in (mean, busiest))
    return mean, busiest, grid.cell_area


def _merged(values: Array, factor: int) -> Array:
    """The mean of each block of cells. It stands in for `regrid`, which would be compiled before the first picture."""
    total = block_sums(np.nan_to_num(values), factor)
    count = block_sums(np.isfinite(values).astype(np.float32), factor)
    return np.asarray(total / np.where(count > 0, count, np.nan))


def _with_ends(scale: ColourScale, low: float | None, high: float | None) -> ColourScale:
    """An end that is left to us gives way to one that is set."""
    if low is not None and (low < 0 or (low == 0 and scale.spacing != "linear")):
        raise InputError("The colours must start above 0, or at 0 on a linear scale. Raise the lowest rate.")
    if any(end and not _ENDS[0] <= abs(end) <= _ENDS[1] for end in (low, high)):
        raise InputError(
            "The ends of the colour bar must lie between {:g} and {:g}. Change or clear them.".format(*_ENDS)
        )
    if high is not None and high <= (low or 0):
        raise InputError("The highest rate of the colours must be above the lowest. Change one, or clear both.")
    top = max(scale.high, 2 * (low or 0)) if high is None else high
    return replace(scale, low=min(scale.low, top / 2) if low is None else low, high=top)


def _bulk(mean: Array, grid: Grid) -> Box:
    events = np.nan_to_num(mean) * grid.cell_area
    ends = []
    for axis, (first, last) in enumerate(((grid.west, grid.east), (grid.south, grid.north))):
        running = np.r_[0, events.sum(axis=axis).cumsum()]
        edges = np.linspace(first, last, len(running))
        shares = np.arange(_STRAYS, _OUTLYING, _STRAYS / 4)
        inwards = np.interp(np.array([shares, 1 - shares]) * running[-1], running, edges)
        is_empty = np.abs(np.diff(inwards, prepend=np.inf)) > _EMPTY_STRETCH * np.ptp(inwards[:, 0])
        low, high = (side[np.flatnonzero(empty)[-1]] for side, empty in zip(inwards, is_empty, strict=True))
        margin = _MARGIN * (high - low) + edges[1] - edges[0]
        ends.append((float(max(low - margin, first)), float(min(high + margin, last))))
    (west, east), (south, north) = ends
    return west, south, east, north
