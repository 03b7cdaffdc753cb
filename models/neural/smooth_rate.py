"""A rate that needs only to be evaluated: integrals, rasters and samples follow from its smoothness.

Networks run wild past their data, so outside the fitted period the rate is its own mean over that period.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from typing_extensions import override

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.synthetic.poisson import thin
from ratefield.models.core.rate import Painter, Points, Rate
from ratefield.models.numerics.quadrature import area_nodes, time_nodes

from .input_scaling import Coordinates

# Points evaluated at once. A judgement: enough to hide the cost of a call, with features of some megabytes.
_BATCH = 8192
# The most cells along a side in an area's quadrature. A judgement of accuracy against time.
_MOST_CELLS = 96
# The most samples along a side that a raster asks for. A judgement of sharpness against the time for a frame.
_MOST_SAMPLES = 400


class SmoothRate(Rate):
    """A rate whose subclass supplies `evaluate` and `finest`, and gets the rest by quadrature.

    Attributes
    ----------
    coordinates : Coordinates
        Scales positions and times into the network's inputs.
    """

    coordinates: Coordinates

    @abstractmethod
    def evaluate(self, x: Array, y: Array, t: Array) -> torch.Tensor:
        """The rate at a batch of points inside the fitted period.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions and numeric times.

        Returns
        -------
        Tensor of shape (n,)
        """

    @property
    @abstractmethod
    def finest(self) -> tuple[float, float]:
        """The shortest length over which the rate can change much, in space and in time, in scaled coordinates."""

    @override
    def at(self, x: Array, y: Array, t: Array) -> Array:
        inside = times.in_spans(t, self.period)
        rate = np.empty(len(t))
        rate[inside] = in_batches(self.evaluate, x[inside], y[inside], t[inside])
        if not inside.all():
            rate[~inside] = self.averaged(x[~inside], y[~inside], self.coordinates.window.spans)
        return rate

    @override
    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        total = np.zeros(len(x))
        for t, weight in zip(*self.time_rule(spans), strict=True):
            total += weight * in_batches(self.evaluate, x, y, np.full(len(x), t))
        return total

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        """A spline through the area's integral at fixed times, so that counts add up exactly over time."""
        x, y, weight = self.area_rule(area)
        levels = np.array([weight @ in_batches(self.evaluate, x, y, np.full(len(x), t)) for t in self.knots])
        return np.asarray(self.integrate_knots(spans) @ levels).clip(0)

    @override
    def painter(self, grid: Grid) -> Painter:
        x, y, to_cells = self.lattice(grid)
        return lambda spans: to_cells(self.averaged(x, y, spans))

    @override
    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        return thin(self.at, window, rng)

    @cached_property
    def period(self) -> Array:
        """The fitted period as one span, gaps included, of shape (1, 2)."""
        spans = self.coordinates.window.spans
        return np.array([[spans[0, 0], spans[-1, 1]]])

    @cached_property
    def knots(self) -> Array:
        """Evenly spaced times through the fitted period, close enough for a spline to follow the rate."""
        count = int(np.clip(4 / self.finest[1], 8, 256)) + 1 if self.coordinates.window.has_time else 1
        return np.linspace(float(self.period[0, 0]), float(self.period[0, 1]), count)

    def integrate_knots(self, spans: Array) -> Array:
        """The matrix that turns values at the knots into integrals over spans.

        Parameters
        ----------
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray of shape (m, knots)
            In days or input units.
        """
        if len(self.knots) == 1:
            return np.diff(spans)
        running = CubicSpline(self.knots, np.eye(len(self.knots))).antiderivative()
        own = self.coordinates.window
        inside = spans.clip(*self.period[0])
        mean = (running(own.spans[:, 1]) - running(own.spans[:, 0])).sum(axis=0) / own.duration
        return np.asarray(running(inside[:, 1]) - running(inside[:, 0]) + (np.diff(spans) - np.diff(inside)) * mean)

    def time_rule(self, spans: Array) -> tuple[Array, Array]:
        """A quadrature rule for the mean rate over any spans.

        Parameters
        ----------
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        t, weight : ndarray
            Times inside the fitted period, and weights that sum to 1.
        """
        own = self.coordinates.window
        step = self.finest[1] * self.coordinates.half_period
        inside = times.overlap(spans, self.period)
        length = times.span_length(spans)
        if not own.has_time or (len(inside) == 1 and times.span_length(inside) == length < step / 2):
            return inside.mean(axis=1), np.ones(1)
        t, weight = time_nodes(inside, 2.5 * step)
        if (outside := length - times.span_length(inside)) > 1e-9 * length:
            own_t, own_weight = time_nodes(own.spans, 2.5 * step)
            t = np.append(t, own_t)
            weight = np.append(weight, own_weight * outside / own.duration)
        return t, weight / length

    def area_rule(self, area: Window) -> tuple[Array, Array, Array]:
        """A quadrature rule over an area, fine enough to follow the rate.

        Parameters
        ----------
        area : Window
            Its area is used, and its period ignored.

        Returns
        -------
        x, y, weight : ndarray
            Chart positions, and weights in km² or squared input units.
        """
        columns, rows = np.clip(
            np.array(self.coordinates.extent(area.outline.bounds)) / self.finest[0] / 1.5, 8, _MOST_CELLS
        )
        return area_nodes(area.during(None, None), int(columns), int(rows))

    def lattice(self, grid: Grid) -> tuple[Array, Array, Callable[[Array], Array]]:
        """Points fine enough to follow the rate over a grid.

        Parameters
        ----------
        grid : Grid
            The cells to paint.

        Returns
        -------
        x, y : ndarray
            Chart positions.
        to_cells : callable
            Turns values at those points into the cells' means.
        """
        wanted = np.clip(2.5 * np.array(self.coordinates.extent(grid.bounds)) / self.finest[0], 24, _MOST_SAMPLES)
        if (wanted < 0.7 * np.array([grid.columns, grid.rows])).all():
            columns, rows = wanted.astype(int)
            x, y = np.meshgrid(np.linspace(grid.x[0], grid.x[-1], columns), np.linspace(grid.y[0], grid.y[-1], rows))

            def enlarge(values: Array) -> Array:
                coarse = torch.as_tensor(values.reshape(1, 1, rows, columns).astype(np.float32))
                return torch.nn.functional.interpolate(coarse, grid.shape, mode="bilinear", align_corners=True)[
                    0, 0
                ].numpy(force=True)

            return x.ravel(), y.ravel(), enlarge
        across, up = np.ceil(wanted / [grid.columns, grid.rows]).astype(int)
        fine = grid.finer(across, up)
        return *fine.centres(), partial(grid.pooled, fine)


@torch.no_grad()
def in_batches(function: Callable[..., torch.Tensor], *arrays: Array) -> Array:
    """Apply a function to a few thousand rows at a time, so that memory stays bounded.

    Parameters
    ----------
    function : callable
        Takes a slice of each array, and gives a tensor with as many rows. It runs without gradients.
    *arrays : ndarray
        Of one length.

    Returns
    -------
    ndarray
        The results, end to end.
    """
    starts = range(0, max(len(arrays[0]), 1), _BATCH)
    return np.concatenate(
        [function(*(a[start : start + _BATCH] for a in arrays)).numpy(force=True) for start in starts]
    )
