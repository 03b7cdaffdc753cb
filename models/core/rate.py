"""What a fit produces: a rate that can be evaluated, integrated, painted and sampled.

Positions are on the chart and times are numbers (see `Events.chart`). With no time, the one span is [0, 1].
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid

from .distributions import CountDistribution, Posterior

if TYPE_CHECKING:
    from ratefield.models.covariates.grids import CovariateGrids
    from ratefield.models.product.risk import RelativeRisk

Painter: TypeAlias = Callable[[Array], Array]
Points: TypeAlias = tuple[Array, Array, Array]


class Rate(ABC):
    """A fitted rate, in events per km² (or squared input unit) and per day (or input unit of time)."""

    @property
    def follows_the_present(self) -> bool:
        """Whether `predictive` looks at the latest events, although the rate itself does not depend on them."""
        return False

    @property
    def cycles(self) -> tuple[str, ...]:
        """Which of "daily", "weekly" and "yearly" the rate repeats by."""
        return ()

    @property
    def covariates(self) -> "CovariateGrids | None":
        """The covariates that the rate depends on, if there are any."""
        return None

    @property
    def risk(self) -> "RelativeRisk | None":
        """The risk per head, if the rate was fitted against a population."""
        return None

    def under(self, covariates: "CovariateGrids") -> "Rate":
        """The same fit with other values of its `covariates`, on the same grid."""
        return self

    @abstractmethod
    def at(self, x: Array, y: Array, t: Array) -> Array:
        """The rate at points.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        ndarray of shape (n,)
        """

    @abstractmethod
    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        """The mean rate over some spans of time, at places.

        Parameters
        ----------
        x, y : ndarray of shape (n,)
            Chart positions.
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray of shape (n,)
        """

    @abstractmethod
    def counts(self, area: Window, spans: Array) -> Array:
        """The expected count in an area, for each of some spans of time.

        Parameters
        ----------
        area : Window
            Its area is used, and its period ignored.
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray of shape (m,)
        """

    @abstractmethod
    def painter(self, grid: Grid) -> Painter:
        """Prepare to draw rasters of the rate on one grid.

        Parameters
        ----------
        grid : Grid
            The cells to paint.

        Returns
        -------
        callable
            Takes spans of time, and gives the mean rate of each cell over them, of shape (rows, columns).
        """

    @abstractmethod
    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        """Draw one realisation.

        Parameters
        ----------
        window : Window
            The area and period.
        rng : numpy.random.Generator
            The source of random draws.

        Returns
        -------
        x, y, t : ndarray
            Chart positions and numeric times.
        """

    def scaled(self, factor: float) -> "Rate":
        """The rate times a constant, as after pooling realisations or thinning events.

        Parameters
        ----------
        factor : float
            The constant, above 0.

        Returns
        -------
        Rate

        Raises
        ------
        InputError
            If this kind of rate cannot be scaled.
        """
        raise InputError("This model cannot pool several realisations. Fit them one at a time.")

    def count_distribution(self, window: Window) -> CountDistribution:
        """The distribution of the number of events, which is Poisson unless a subclass knows more.

        Parameters
        ----------
        window : Window
            The area and period.

        Returns
        -------
        CountDistribution
        """
        return CountDistribution.poisson(self.total(window))

    def predictive(self, window: Window, rng: np.random.Generator) -> tuple["Rate", CountDistribution]:
        """Forecast a window, knowing only the events before it.

        Parameters
        ----------
        window : Window
            The area and period.
        rng : numpy.random.Generator
            The source of random draws.

        Returns
        -------
        mean : Rate
            The expected rate.
        count : CountDistribution
            The distribution of the number of events.
        """
        return self, self.count_distribution(window)

    def near(self, area: Window) -> "Rate":
        """A rate that is the same inside an area, and may be quicker to ask there.

        Parameters
        ----------
        area : Window
            Its area is used, and its period ignored.

        Returns
        -------
        Rate
        """
        return self

    def with_history(self, history: Events) -> "Rate":
        """The same rate, whose forecasts start from other events. Only one that `follows_the_present` has this.

        Parameters
        ----------
        history : Events
            The events so far, in the fitted area.

        Returns
        -------
        Rate
        """
        raise NotImplementedError

    def release(self) -> None:  # noqa: B027 (Most rates keep nothing.)
        """Free what is large and can be made again."""

    def total(self, window: Window) -> float:
        """The expected count in a window.

        Parameters
        ----------
        window : Window
            The area and period.

        Returns
        -------
        float
        """
        return float(self.counts(window, window.spans).sum())


class UncertainRate(Rate):
    """A rate with a posterior. Its `at`, `counts` and `painter` give the mean."""

    @abstractmethod
    def posterior_at(self, x: Array, y: Array, t: Array) -> Posterior:
        """The posterior of the rate at points.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        Posterior
        """

    @abstractmethod
    def posterior_averaged(self, x: Array, y: Array, spans: Array) -> Posterior:
        """The posterior of the mean rate over some spans of time, at places.

        Parameters
        ----------
        x, y : ndarray of shape (n,)
            Chart positions.
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        Posterior
        """

    @abstractmethod
    def posterior_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        """Prepare to draw rasters of the posterior on one grid.

        Parameters
        ----------
        grid : Grid
            The cells to paint.

        Returns
        -------
        callable
            Takes spans of time, and gives the `Posterior` of each cell's mean rate over them.
        """

    @abstractmethod
    def count_variances(self, area: Window, spans: Array) -> Array:
        """The variance of the expected count in each span, leaving out Poisson noise.

        Parameters
        ----------
        area : Window
            Its area is used, and its period ignored.
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray of shape (m,)
        """

    @abstractmethod
    def count_distribution(self, window: Window) -> CountDistribution:
        """The distribution of the number of events, with model uncertainty and Poisson noise together.

        Parameters
        ----------
        window : Window
            The area and period.

        Returns
        -------
        CountDistribution
        """
