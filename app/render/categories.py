"""Pictures that compare the values of a column: which one leads, and one's share of the events."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit
from typing_extensions import override

from ratefield.app.state.layers import Breakdown
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.models.core.internals import rate_of
from ratefield.models.core.rate import Painter

from .colours.colour_scale import ColourScale
from .colours.palettes import CATEGORY_LEVELS
from .raster import Canvas, Raster, blurred
from .smoothing import Blur

# The bar of a share runs from a tenth of the usual odds to ten times them, as that of a ratio does.
_ODDS_REACH = np.log(10)
# The least automatic blur. A judgement: rarer values are fitted more smoothly, and with less, every sharp peak of a
# common one would be ringed by the others.
_COMPARING_PIXELS = 8.0


@dataclass(frozen=True)
class CategoryScale(ColourScale):
    """The colours of a map whose values are already levels: a run of `CATEGORY_LEVELS` for each category.

    Attributes
    ----------
    categories : tuple[str, ...]
        Their names, in the order of `palettes.CATEGORY_COLOURS`.
    """

    categories: tuple[str, ...] = ()

    @override
    def levels(self, values: Array) -> Array:
        return np.nan_to_num(values).astype(np.uint8)

    @override
    def ticks(self) -> list[tuple[float, str]]:
        return [((number + 0.5) * CATEGORY_LEVELS / 255, name) for number, name in enumerate(self.categories)]

    @override
    def to_json(self) -> dict[str, Any]:
        return {"unit": self.unit, "categories": self.categories, "run": CATEGORY_LEVELS}


class _LeadingCanvas(Canvas):
    """The leader is picked after each rate has been regridded, since the mean of two categories is neither."""

    def __init__(self, parts: list[Canvas], strength: ColourScale) -> None:
        self.view, self.length, self.grid = parts[0].view, parts[0].length, parts[0].grid
        self._parts = parts
        self._strength = strength

    @override
    def values(self, spans: Array) -> Array:
        rates = np.stack([part.values(spans) for part in self._parts])
        strength = self._strength.levels(rates.sum(axis=0))
        levels = rates.argmax(axis=0) * CATEGORY_LEVELS + 1 + strength.astype(int) * CATEGORY_LEVELS // 256
        return np.where(strength > 0, levels, np.nan)


@dataclass(frozen=True, eq=False)
class _LeadingRaster(Raster):
    parts: tuple[Raster, ...] = ()
    strength: ColourScale | None = None

    @override
    def canvas(self, view: Grid, magnified: float | None = None) -> Canvas:
        assert self.strength is not None
        return _LeadingCanvas([part.canvas(view, magnified or 1) for part in self.parts], self.strength)


def leading_raster(breakdown: Breakdown, plain: Raster, strength: ColourScale) -> Raster:
    """Colour each place by the value that has the highest rate there, more strongly where events are many.

    Parameters
    ----------
    breakdown : Breakdown
        The fit of each value.
    plain : Raster
        That of all the events, whose window and blur are used.
    strength : ColourScale
        Its colours, whose levels give the opacity.

    Returns
    -------
    Raster
    """
    plain = _for_comparing(plain)
    parts = tuple(replace(plain, prepare=blurred(rate_of(fit.model))) for fit in breakdown.fits)
    unit = "has the highest rate"
    scale = CategoryScale(0, 255, unit, spacing="linear", palette="categories", categories=breakdown.labels)
    title = f"Leading {breakdown.column}"
    return _LeadingRaster(title, plain.window, plain.prepare, plain.smoothing, scale, parts=parts, strength=strength)


def share_raster(breakdown: Breakdown, label: str, plain: Raster, faint: float, noun: str) -> Raster:
    """Paint one value's rate as a share of them all. Where events are too few to tell, it fades to its usual share.

    Parameters
    ----------
    breakdown : Breakdown
        The fit of each value.
    label : str
        One of its labels.
    plain : Raster
        That of all the events, whose window and blur are used.
    faint : float
        A rate too low to matter.
    noun : str
        What the events are called.

    Returns
    -------
    Raster
    """
    own = breakdown.labels.index(label)
    totals = np.array([fit.events.total for fit in breakdown.fits])
    usual = float(np.clip(totals[own] / totals.sum(), 1e-6, 1 - 1e-6))

    def prepare(grid: Grid, blur: Blur) -> Painter:
        painters = [rate_of(fit.model).painter(grid) for fit in breakdown.fits]

        def paint(spans: Array) -> Array:
            rates = [painter(spans) for painter in painters]
            part, whole = blur(rates[own]), np.maximum(blur(np.sum(rates, axis=0)), faint * 1e-6)
            return np.asarray(usual + (part / whole - usual) * (1 - 1 / (1 + (whole / faint) ** 2)))

        return paint

    stops = tuple(100 * expit(logit(usual) + np.linspace(-_ODDS_REACH, _ODDS_REACH, 17)))
    unit = f"percent of the {noun} here ({100 * usual:.2g}% overall)"
    scale = ColourScale(stops[0], stops[-1], unit, 100, palette="diverging", stops=stops)
    return replace(_for_comparing(plain), title=f"Share of {label}", prepare=prepare, scale=scale)


def _for_comparing(plain: Raster) -> Raster:
    return replace(plain, smoothing=replace(plain.smoothing, pixels=max(plain.smoothing.pixels, _COMPARING_PIXELS)))
