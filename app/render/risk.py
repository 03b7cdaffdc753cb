"""The pictures of a fit with a population: relative risk, events per head, and the ink that says how sure they are."""

from threading import Lock
from weakref import WeakValueDictionary

import numpy as np
from scipy.ndimage import binary_erosion

from ratefield.app.formatting.numbers import DisplayUnit
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.models.core.distributions import Posterior
from ratefield.models.core.rate import Painter
from ratefield.models.product.risk import RelativeRisk

from .colours.colour_scale import ColourScale, weighted_quantiles
from .smoothing import Blur
from .time.timeline import LEVEL

KEY = "Outlined: clearly above average. Hatched: too few events to say."
# The colours reach at least this many times the usual risk, and at most that. Judgements: less would colour noise.
_EXTENTS = (2.0, 10.0)
# The data cannot say where fewer events than this are expected nearby, or where the interval spans more than this
# factor, unless it leaves out 1. Judgements: a doubled risk would then usually go unseen.
_FEWEST_NEARBY = 5.0
_WIDEST = 3.0
# Cells along the longer side of the grid from which the colours are chosen.
_SURVEY_CELLS = 100
_HATCH_PIXELS = 7
_HATCH_OPACITY = 100
_HEADS = 100_000


class RiskPainters:
    """Paints a relative risk and the evidence for it, from one posterior a frame.

    Parameters
    ----------
    rate : RelativeRisk
        A fit with a population.
    """

    def __init__(self, rate: RelativeRisk) -> None:
        self._rate = rate
        self._in_use: WeakValueDictionary[Grid, _Posteriors] = WeakValueDictionary()

    def risk(self, grid: Grid, _: Blur) -> Painter:
        """Prepare to paint the relative risk, which is NaN where nobody lives."""
        posteriors = self._on(grid)
        return lambda spans: np.where(posteriors.inhabited, posteriors.during(spans).mean, np.nan)

    def evidence(self, grid: Grid, _: Blur) -> Painter:
        """Prepare to paint the chance that the relative risk is above 1, or -1 where the data cannot say."""
        posteriors = self._on(grid)
        sparse = self._rate.usual_nearby(*grid.centres()).reshape(grid.shape) < _FEWEST_NEARBY

        def paint(spans: Array) -> Array:
            posterior = posteriors.during(spans)
            low, high = posterior.interval(LEVEL)
            silent = (low <= 1) & (high >= 1) & (sparse | (high > _WIDEST * low))
            return np.asarray(posteriors.inhabited * np.where(silent, -1, posterior.above(1.0)))

        return paint

    def _on(self, grid: Grid) -> "_Posteriors":
        return self._in_use.get(grid) or self._in_use.setdefault(grid, _Posteriors(self._rate, grid))


class _Posteriors:
    """The risk's posterior on one grid. The latest is kept."""

    def __init__(self, rate: RelativeRisk, grid: Grid) -> None:
        self.inhabited = rate.is_inhabited(*grid.centres()).reshape(grid.shape)
        self._paint = rate.risk_painter(grid)
        self._latest: tuple[Array, Posterior] | None = None
        # Two canvases share this, and each has only its own lock.
        self._lock = Lock()

    def during(self, spans: Array) -> Posterior:
        with self._lock:
            if self._latest is None or not np.array_equal(self._latest[0], spans):
                self._latest = spans, self._paint(spans)
            return self._latest[1]


def ink_of(evidence: Array, magnified: int = 1) -> Array:
    """Draw outlines and hatching.

    Parameters
    ----------
    evidence : ndarray
        From `RiskPainters.evidence`, on cells of about a pixel.
    magnified : int, default 1
        For print, how many of those make a screen's pixel.

    Returns
    -------
    ndarray
        The ink's opacity in each cell, as bytes.
    """
    above = evidence > (1 + LEVEL) / 2
    outline = above & ~binary_erosion(above, iterations=1 + magnified, border_value=1)
    stripes = np.subtract.outer(*map(np.arange, evidence.shape)) % (_HATCH_PIXELS * magnified) < magnified
    return np.where(outline, 255, _HATCH_OPACITY * (stripes & (evidence < -0.3))).astype(np.uint8)


def risk_scale(rate: RelativeRisk, window: Window, per_head: bool, noun: str = "events") -> ColourScale:
    """Choose colours that are centred on the whole population's risk.

    Parameters
    ----------
    rate : RelativeRisk
        A fit with a population.
    window : Window
        The fit's.
    per_head : bool
        Whether the bar is in events per 100,000 people, and not in times the usual risk.
    noun : str, default "events"
        What the events are called.

    Returns
    -------
    ColourScale
    """
    grid = Grid.fitting(window.surface, window.outline.bounds, _SURVEY_CELLS)
    risk = rate.risk_painter(grid)(window.spans).mean
    people = rate.usual_at(*grid.centres()).reshape(grid.shape) * grid.watched(window)
    extent = float(np.clip(np.exp(weighted_quantiles(np.abs(np.log(risk)), np.sqrt(people), [0.995])[0]), *_EXTENTS))
    if not per_head:
        return ColourScale(1 / extent, extent, "times the average", palette="diverging")
    period = DisplayUnit.suiting(Window(None).during(window.start, window.end), 1) if window.has_time else None
    usual = (
        _HEADS * rate.rate.total(window) / rate.population.total / window.duration * (period.factor if period else 1)
    )
    unit = f"{noun} per {_HEADS:,}" + (period.name.removeprefix("events") if period else "")
    return ColourScale(usual / extent, usual * extent, unit, usual, palette="diverging")
