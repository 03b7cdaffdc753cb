"""What to show of a fit, and the picture for each choice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratefield.data.arrays import Array
from ratefield.models import Model
from ratefield.models.belief import Belief
from ratefield.models.grid import Grid
from ratefield.models.rate import Painter, UncertainRate

from .colours import ColourScale, describe_number
from .picture import Picture

LEVEL = 0.9


@dataclass(frozen=True)
class Display:
    """`threshold` is in the unit of the rate's colour bar; None is the middle of that bar."""

    quantity: str = "rate"
    threshold: float | None = None
    length: str | float | None = None


@dataclass(frozen=True)
class Quantity:
    label: str
    applies: Callable[[Model[Any]], bool]
    build: Callable[[Model[Any], Picture, Display], Picture]


def threshold_of(display: Display, rate: Picture) -> float:
    return display.threshold or float(f"{np.sqrt(rate.scale.low * rate.scale.high):.1g}")


def _from_belief(
    model: Model[Any], rate: Picture, title: str, scale: ColourScale, read: Callable[[Belief], Array]
) -> Picture:
    posterior = model._rate
    assert isinstance(posterior, UncertainRate)

    def prepare(grid: Grid) -> Painter:
        paint = posterior.belief_painter(grid)
        return lambda spans: read(paint(spans))

    # Quantiles cost several times what the mean does, and are smoother.
    return Picture(title, rate.window, prepare, rate.dots, scale, coarseness=2)


def _bound(share: float, name: str) -> Quantity:
    label = f"{name} end of the {LEVEL:.0%} interval"
    return Quantity(
        label, _has_posterior, lambda m, rate, _: _from_belief(m, rate, label, rate.scale, lambda b: b.quantile(share))
    )


def _width(model: Model[Any], rate: Picture, _: Display) -> Picture:
    def relative(belief: Belief) -> Array:
        low, high = belief.interval(LEVEL)
        return np.asarray((high - low) / np.maximum(belief.mean, 1e-30))

    scale = ColourScale(0.1, 10, f"width of the {LEVEL:.0%} interval over the rate", palette="plain")
    return _from_belief(model, rate, "Uncertainty", scale, relative)


def _exceedance(model: Model[Any], rate: Picture, display: Display) -> Picture:
    threshold = threshold_of(display, rate)
    title = f"Rate above {describe_number(threshold)} {rate.scale.unit}"
    scale = replace(ColourScale(0, 1, "probability", logarithmic=False), palette="plain")
    return _from_belief(model, rate, title, scale, lambda belief: belief.above(threshold / rate.scale.factor))


def _has_posterior(model: Model[Any]) -> bool:
    return isinstance(model._rate, UncertainRate)


QUANTITIES = {
    "rate": Quantity("Rate", lambda _: True, lambda _, rate, __: rate),
    "low": _bound((1 - LEVEL) / 2, "Low"),
    "high": _bound((1 + LEVEL) / 2, "High"),
    "width": Quantity("Relative width of the interval", _has_posterior, _width),
    "above": Quantity("Chance of exceeding a level", _has_posterior, _exceedance),
}
