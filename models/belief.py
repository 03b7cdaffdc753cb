"""What a model believes about a rate or a count: a distribution for each value."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special, stats

from ratefield.data import InputError
from ratefield.data.arrays import Array

_SHAPES = np.geomspace(0.4, 1e8, 2000)


class Belief(ABC):
    mean: Array

    @abstractmethod
    def quantile(self, share: float) -> Array: ...

    @abstractmethod
    def above(self, level: float) -> Array:
        """The probability of exceeding a level."""

    def interval(self, level: float) -> tuple[Array, Array]:
        low, high = tails(level)
        return self.quantile(low), self.quantile(high)


@dataclass(frozen=True)
class Gamma(Belief):
    """From a mean and a variance. Half an event is added to the shape, as Jeffreys' prior adds to a count."""

    mean: Array
    variance: Array

    def quantile(self, share: float) -> Array:
        shape, scale = self._parameters
        return np.asarray(np.interp(np.log(shape), np.log(_SHAPES), _unit_quantiles(share)) * shape * scale)

    def above(self, level: float) -> Array:
        shape, scale = self._parameters
        return np.asarray(special.gammaincc(shape, level / scale))

    def count_law(self) -> "CountLaw":
        """Poisson noise on a gamma mean is negative binomial."""
        mean, variance = float(self.mean), max(float(self.variance), 1e-12 * float(self.mean))
        return CountLaw(
            mean, stats.nbinom(mean**2 / variance, mean / (mean + variance)) if mean > 0 else stats.poisson(0)
        )

    @property
    def _parameters(self) -> tuple[Array, Array]:
        mean = np.maximum(self.mean.astype(np.float64), 1e-150)
        scale = np.maximum(self.variance / mean, 1e-8 * mean)
        return mean / scale + 0.5, scale


@dataclass(frozen=True)
class CountLaw:
    """The distribution of a number of events. `law` has scipy's `cdf` and `ppf`."""

    mean: float
    law: "stats.rv_discrete"

    @classmethod
    def poisson(cls, mean: float) -> "CountLaw":
        return cls(mean, stats.poisson(mean))

    def interval(self, level: float) -> tuple[int, int]:
        low, high = self.law.ppf(tails(level))
        return max(int(low), 0), max(int(high), 0)

    @property
    def chance_of_any(self) -> float:
        return float(1 - self.law.cdf(0))


def tails(level: float) -> tuple[float, float]:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, but got {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


@cache
def _unit_quantiles(share: float) -> Array:
    """Of gamma laws with mean 1. Interpolating in this table is a hundred times faster than inverting each."""
    return np.asarray(special.gammaincinv(_SHAPES, share) / _SHAPES)
