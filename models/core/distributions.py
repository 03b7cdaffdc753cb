"""The uncertainty of a rate or a count: a probability distribution for each value."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special
from typing_extensions import override

from ratefield.data import InputError
from ratefield.data._utils.arrays import Array

# The gamma shapes at which quantiles are tabulated. They span all that `Gamma` can have, from 0.5 to about 1e8. The
# number of points is a judgement, which trades the error of interpolating against the time to build a table.
_SHAPES = np.geomspace(0.4, 1e8, 2000)
# The shifts, in standard deviations, at which a folded normal's quantiles are tabulated. By 8 the fold holds no mass to
# speak of. The number of points is a judgement, as above.
_SHIFTS = np.linspace(0, 8, 1600)


class Posterior(ABC):
    """The distribution of each of an array of rates or expected counts, taken one at a time.

    Attributes
    ----------
    mean : ndarray
        The mean of each.
    """

    mean: Array

    @abstractmethod
    def quantile(self, share: float) -> Array:
        """The value that each stays below with a given probability.

        Parameters
        ----------
        share : float
            A probability, between 0 and 1.

        Returns
        -------
        ndarray
        """

    @abstractmethod
    def above(self, level: float) -> Array:
        """The probability that each exceeds a threshold.

        Parameters
        ----------
        level : float
            The threshold, in the unit of `mean`.

        Returns
        -------
        ndarray
        """

    @abstractmethod
    def mean_log(self) -> Array:
        """The mean of the log of each, for a flat array of them."""

    def interval(self, level: float) -> tuple[Array, Array]:
        """The central interval of each.

        Parameters
        ----------
        level : float
            The probability that the interval holds, between 0 and 1.

        Returns
        -------
        low, high : ndarray
            In the unit of `mean`.
        """
        low, high = tails(level)
        return self.quantile(low), self.quantile(high)


@dataclass(frozen=True)
class Gamma(Posterior):
    """Gamma distributions, from their moments.

    Half an event is added to the shape, as Jeffreys' prior adds to a count.

    Attributes
    ----------
    mean, variance : ndarray
        The moments of each, before that addition.
    """

    mean: Array
    variance: Array

    @override
    def quantile(self, share: float) -> Array:
        shape, scale = self._parameters
        return np.asarray(np.interp(np.log(shape), np.log(_SHAPES), _unit_quantiles(share)) * shape * scale)

    @override
    def above(self, level: float) -> Array:
        shape, scale = self._parameters
        return np.asarray(special.gammaincc(shape, level / scale))

    @override
    def mean_log(self) -> Array:
        return np.asarray(special.digamma(1 / self.relative_variance) + np.log(self.mean * self.relative_variance))

    @property
    def relative_variance(self) -> Array:
        """The variance over the square of the mean."""
        return np.asarray(self.variance / np.maximum(self.mean, 1e-150) ** 2)

    def count_distribution(self) -> "CountDistribution":
        """The negative binomial count that Poisson noise on one gamma mean gives.

        `mean` and `variance` must be single numbers. Nothing is added to the shape here.

        Returns
        -------
        CountDistribution
        """
        mean = float(self.mean)
        variance = max(float(self.variance), 1e-12 * float(self.mean))
        if mean <= 0:
            return CountDistribution.poisson(0)
        return CountDistribution(
            mean, lambda count: float(special.betainc(mean**2 / variance, count + 1, mean / (mean + variance)))
        )

    @property
    def _parameters(self) -> tuple[Array, Array]:
        mean = np.maximum(self.mean.astype(np.float64), 1e-150)
        scale = np.maximum(self.variance / mean, 1e-8 * mean)
        return mean / scale + 0.5, scale


@dataclass(frozen=True)
class SquaredNormal(Posterior):
    """The squares of normal variables, which have scaled noncentral chi-squared distributions.

    Attributes
    ----------
    centre, variance : ndarray
        The mean and the variance of each normal variable, before it is squared.
    """

    centre: Array
    variance: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", self.centre**2 + self.variance)

    @staticmethod
    def matching(mean: Array, variance: Array) -> tuple[Array, Array]:
        """The normal variables whose squares have given moments, as nearly as that is possible.

        Parameters
        ----------
        mean, variance : ndarray
            The moments of the squares.

        Returns
        -------
        centre, variance : ndarray
            The moments of the normal variables.
        """
        square = np.sqrt(np.maximum(mean**2 - variance / 2, 0))
        return np.sqrt(square), np.maximum(np.minimum(variance / 2 / (mean + square), mean), 1e-14 * mean)

    @override
    def quantile(self, share: float) -> Array:
        spread = np.sqrt(self.variance)
        shift = np.abs(self.centre) / spread
        return np.asarray(((shift + np.interp(shift, _SHIFTS, _folded_quantiles(share))) * spread) ** 2)

    @override
    def above(self, level: float) -> Array:
        root = np.sqrt(level)
        spread = np.sqrt(self.variance)
        return np.asarray(special.ndtr((self.centre - root) / spread) + special.ndtr((-self.centre - root) / spread))

    @override
    def mean_log(self) -> Array:
        """A square over its variance is a Poisson mixture of chi-squares. Far from zero, a series takes over."""
        half = self.centre**2 / self.variance / 2
        terms = np.arange(160)
        near = np.minimum(half, 60)[:, None]
        weights = np.exp(special.xlogy(terms, near) - near - special.gammaln(terms + 1))
        ratio = 1 / (2 * np.maximum(half, 60))
        far = np.log(2 * np.maximum(half, 60)) - ratio - 1.5 * ratio**2 - 5 * ratio**3
        logs = np.where(half < 60, np.log(2) + weights @ special.digamma(terms + 0.5), far)
        return np.asarray(np.log(self.variance) + logs)


@dataclass(frozen=True)
class CountDistribution:
    """The distribution of a number of events.

    Attributes
    ----------
    mean : float
        The expected number.
    cdf : callable
        Gives the probability of at most a given number.
    """

    mean: float
    cdf: Callable[[int], float]

    @classmethod
    def poisson(cls, mean: float) -> "CountDistribution":
        """The Poisson distribution.

        Parameters
        ----------
        mean : float
            The expected number of events.

        Returns
        -------
        CountDistribution
        """
        return cls.mixing(np.array([mean]))

    @classmethod
    def mixing(cls, means: Array) -> "CountDistribution":
        """Poisson noise on each of some equally likely means.

        Parameters
        ----------
        means : ndarray
            Expected numbers of events, such as draws from a posterior. Negative ones draw no events.

        Returns
        -------
        CountDistribution
        """
        return cls(float(means.mean()), lambda count: float(special.pdtr(count, means.clip(0)).mean()))

    def quantile(self, share: float) -> int:
        """The least count whose cumulative probability reaches `share`.

        Parameters
        ----------
        share : float
            A probability, between 0 and 1.

        Returns
        -------
        int
        """
        high = int(self.mean) + 1
        while self.cdf(high) < share:
            high *= 2
        return bisect_left(range(high), share, key=self.cdf)

    def interval(self, level: float) -> tuple[int, int]:
        """The central interval of the count.

        Parameters
        ----------
        level : float
            The probability that the interval holds, between 0 and 1.

        Returns
        -------
        low, high : int
            Both ends are included.
        """
        low, high = map(self.quantile, tails(level))
        return low, high

    @property
    def chance_of_any(self) -> float:
        """The probability of at least one event."""
        return 1 - self.cdf(0)


def tails(level: float) -> tuple[float, float]:
    """The cumulative probabilities at the ends of a central interval.

    Parameters
    ----------
    level : float
        The probability that the interval holds, between 0 and 1.

    Returns
    -------
    low, high : float

    Raises
    ------
    InputError
        If `level` is not between 0 and 1.
    """
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, but got {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


@cache
def _unit_quantiles(share: float) -> Array:
    """Of gamma distributions with mean 1. Interpolating these is a hundred times faster than inverting each."""
    return np.asarray(special.gammaincinv(_SHAPES, share) / _SHAPES)


@cache
def _folded_quantiles(share: float) -> Array:
    """Of |shift + Z|, less the shift. Past the table's end that is the normal quantile."""
    return np.asarray(np.sqrt(special.chndtrix(share, 1, _SHIFTS**2 + 1e-12)) - _SHIFTS)
