"""The strongest places, and those rising or fading.

The model picks the places. Except for a risk, the numbers come from the counts there, with errors widened by how
much those counts vary from one stretch of time to the next, so that one burst is not called a trend.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage, stats

from ratefield.app.render.timeline import LEVEL
from ratefield.app.state.layers import Fitted
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.datasets.places import name_spot
from ratefield.data.geometry.crs import LONLAT
from ratefield.models.core.grid import Grid
from ratefield.models.core.internals import rate_of

# The peaks that are measured. A judgement: more would find weaker places, but widen every interval of change.
_CANDIDATES = 60
# The places in each list. A judgement: as many as can be read at a glance.
_LISTED = 10
# The equal parts of the period. A judgement: enough to estimate a dispersion, yet each long enough to hold a burst.
_BLOCKS = 16
# The last of those parts, which make about a third of the period.
_RECENT_BLOCKS = 5
# The cells on each side of a peak of risk that count as its place. A judgement: a risk is smoother than a rate.
_RISK_REACH = 3
# A judgement: a peak that is less surely above the average than this is not worth a visit.
_LEAST_CHANCE = 0.75


@dataclass(frozen=True)
class HotSpot:
    """A peak of the fitted rate, measured by the events around it.

    Attributes
    ----------
    name : str
        The place that it is in or near, or its coordinates on a plain plane.
    area : Window
        The watched part of a box of a few cells.
    observed : int
        The events counted there, not scaled up for thinning.
    rate : tuple[float, float, float]
        The estimate and the low and high ends of its interval, in the model's unit, or as a relative risk.
    change : tuple[float, float, float] or None
        The same for the rate in the last third of the period over that in the rest. None if there are no times.
    curve : tuple of int
        The events in equal parts of the period. Empty if there are no times.
    """

    name: str
    area: Window
    observed: int
    rate: tuple[float, float, float]
    change: tuple[float, float, float] | None
    curve: tuple[int, ...]


def hot_spots(
    fitted: Fitted, bounds: tuple[float, float, float, float] | None = None, by_risk: bool = False
) -> dict[str, list[HotSpot]]:
    """Find the strongest places, and those that are rising or fading.

    Parameters
    ----------
    fitted : Fitted
        A fit that has its events, which must have positions.
    bounds : tuple of float, optional
        Where to look, on the chart. By default, the whole window.
    by_risk : bool, default False
        Whether the strongest are the peaks of the fitted relative risk. The fit must then have a population.

    Returns
    -------
    dict[str, list[HotSpot]]
        Ranked lists under "strongest", "rising" and "fading". A change is listed only if its interval leaves out 1.
    """
    window = fitted.model.window
    weight = fitted.events.weight
    assert fitted.event_index is not None
    grid = Grid.fitting(window.surface, bounds or window.outline.bounds, 180 if window.is_globe else 72)
    mean = ndimage.uniform_filter(
        rate_of(fitted.model).painter(grid)(window.spans) * grid.watched(window), 3, mode="constant"
    )
    peaks = np.argwhere((mean == ndimage.maximum_filter(mean, 5)) & (mean > 0))
    moments = times.along_spans(np.linspace(0, 1, _BLOCKS + 1), window.spans)
    cells = np.stack([fitted.event_index.counts(grid, np.array(block)) for block in pairwise(moments)], -1).astype(
        float
    )
    peaks = peaks[np.argsort(-mean[tuple(peaks.T)], kind="stable")[:_CANDIDATES]]
    spots = []
    for peak in peaks:
        area, counts = _around(peak, 1, grid, window, cells)
        if counts.sum() >= 3 and area:
            spots.append(_measure(area, counts, window, len(peaks), weight))
    strongest = _riskiest(fitted, grid, cells) if by_risk else sorted(spots, key=lambda spot: -spot.rate[0])
    changed = [(spot.change, spot) for spot in spots if spot.change]
    lists = {
        "strongest": strongest[:_LISTED],
        "rising": [spot for change, spot in sorted(changed, key=lambda pair: -pair[0][1]) if change[1] > 1][:_LISTED],
        "fading": [spot for change, spot in sorted(changed, key=lambda pair: pair[0][2]) if change[2] < 1][:_LISTED],
    }
    return {kind: [replace(spot, name=_name(spot)) for spot in listed] for kind, listed in lists.items()}


def _around(peak: Array, reach: int, grid: Grid, window: Window, cells: Array) -> tuple[Window | None, Array]:
    """The watched part of the cells around one, and their counts in each part of the period."""
    low = np.maximum(peak - reach, 0)
    high = np.minimum(peak + reach + 1, grid.shape)
    corners = np.array([grid.west, grid.south]) + np.array([low, high])[:, ::-1] * grid.step
    west, south, east, north = np.minimum(corners, [grid.east, grid.north]).ravel()
    box = Window.box(west, south, east, north, window.crs and LONLAT)
    return box.clip(window), cells[low[0] : high[0], low[1] : high[1]].sum(axis=(0, 1))


def _riskiest(fitted: Fitted, grid: Grid, cells: Array) -> list[HotSpot]:
    """The peaks of the low end of the risk's interval, which favours the places that are both high and sure."""
    window = fitted.model.window
    rate = rate_of(fitted.model).risk
    assert rate is not None
    posterior = rate.risk_painter(grid)(window.spans)
    low, high = posterior.interval(LEVEL)
    known = grid.watched(window) & rate.is_inhabited(*grid.centres()).reshape(grid.shape)
    height = np.where(known & (posterior.above(1.0) > _LEAST_CHANCE), low, 0)
    peaks = np.argwhere((height == ndimage.maximum_filter(height, 4 * _RISK_REACH + 1)) & (height > 0))
    spots = []
    for peak in peaks[np.argsort(-height[tuple(peaks.T)], kind="stable")[:_LISTED]]:
        area, counts = _around(peak, _RISK_REACH, grid, window, cells)
        risk, least, most = (float(values[tuple(peak)]) for values in (posterior.mean, low, high))
        if area:
            curve = tuple(map(int, counts)) * window.has_time
            spots.append(HotSpot("", area, int(counts.sum()), (risk, least, most), None, curve))
    return spots


def _measure(area: Window, counts: Array, window: Window, candidates: int, weight: float) -> HotSpot:
    total = counts.sum()
    dispersion = 1.0
    change = None
    if window.has_time:
        before = counts[:-_RECENT_BLOCKS]
        after = counts[-_RECENT_BLOCKS:]
        dispersion = max(
            sum(((part - part.mean()) ** 2).sum() / max(part.mean(), 0.5) for part in (before, after)) / (_BLOCKS - 2),
            1,
        )
        # Many places were looked at, so each interval is widened until all hold together.
        z = stats.t.ppf(1 - (1 - LEVEL) / 2 / candidates, _BLOCKS - 2)
        ratio = (after.sum() + 0.5) / len(after) / ((before.sum() + 0.5) / len(before))
        spread = np.exp(min(z * np.sqrt(dispersion * (1 / (after.sum() + 0.5) + 1 / (before.sum() + 0.5))), 20))
        change = ratio, ratio / spread, ratio * spread
    volume = area.area * window.duration / weight
    low, high = stats.gamma.interval(LEVEL, total / dispersion + 0.5, scale=dispersion / volume)
    curve = tuple(map(int, counts)) * window.has_time
    return HotSpot("", area, int(total), (total / volume, low, high), change, curve)


def _name(spot: HotSpot) -> str:
    middle = spot.area.outline.centroid
    if spot.area.crs is not None:
        return name_spot(middle.x, middle.y, float(np.sqrt(spot.area.area)) / 2)
    digits = int(np.clip(np.ceil(-np.log10(spot.area.outline.length / 4)), 0, 6))
    return f"x {middle.x:.{digits}f}, y {middle.y:.{digits}f}"
