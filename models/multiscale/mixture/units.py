"""A set of units, each the product of a shape in space and a shape in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.geometry.surface import Surface
from ratefield.data.synthetic.poisson import RateFunction
from ratefield.models.core.rate import Points
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.jit import plain
from ratefield.models.numerics.neighbours import Sites
from ratefield.models.numerics.threads import in_threads, threads_for

from .evaluation import add_units
from .gaussians import REACH, Gaussians
from .polygon_mass import mass_in
from .step_profiles import Profiles
from .time_profiles import Pulses, SharedProfiles


@stored("units")
@dataclass(frozen=True)
class Units:
    """A set of units, each the product of a shape in space and a shape in time.

    Attributes
    ----------
    space : Gaussians or None
        The shapes in space. With none, each unit is 1 everywhere.
    time : Pulses or Profiles
        The shapes in time.
    """

    space: Gaussians | None
    time: Pulses | SharedProfiles

    @classmethod
    def constant(cls, space: Gaussians | None = None) -> "Units":
        """Units that do not change with time.

        Parameters
        ----------
        space : Gaussians, optional
            Their shapes in space. With none, the result is the one unit of a constant rate.

        Returns
        -------
        Units
        """
        return cls(space, Profiles(np.zeros(1 if space is None else len(space), dtype=np.int32)))

    @classmethod
    def join(cls, sets: list["Units"]) -> "Units":
        """Lay several sets end to end.

        Parameters
        ----------
        sets : list of Units
            At least one. They must be of one kind, and share their profiles.

        Returns
        -------
        Units
        """
        shapes = [units.space for units in sets if units.space is not None]
        in_time: list[Any] = [units.time for units in sets]
        return cls(Gaussians.join(shapes) if shapes else None, in_time[0].joined(in_time[1:]))

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Array) -> "Units":
        """Some of the units.

        Parameters
        ----------
        rows : ndarray
            Indices, or a mask.

        Returns
        -------
        Units
        """
        return Units(None if self.space is None else self.space.take(rows), self.time.take(rows))

    def in_area(self, window: Window) -> Array:
        """Each unit's integral over an area.

        The answer for the last area is kept, since a count, its interval and its curve all need it.

        Parameters
        ----------
        window : Window
            Its period is ignored.

        Returns
        -------
        ndarray
            A share from 0 to 1, or the area itself for units with no shape in space.
        """
        if self.space is None:
            return np.full(len(self), window.area)
        outline, masses = self.space.last_masses[0]
        if outline is not window.outline:
            masses = mass_in(self.space, window)
            self.space.last_masses[0] = window.outline, masses
        return masses

    def in_time(self, spans: Array) -> Array:
        """Each unit's integral over all the spans together.

        Parameters
        ----------
        spans : ndarray of shape (m, 2)
            The start and end of each span, as numeric times.

        Returns
        -------
        ndarray
        """
        return self.time.integral(spans)

    def mean_of(self, function: RateFunction, window: Window) -> Array:
        """Each unit's mean of a function inside the window, from a sunflower of points under the unit.

        Parameters
        ----------
        function : callable
            Takes chart positions and numeric times.
        window : Window
            The area and period.

        Returns
        -------
        ndarray
        """
        if self.space is None:
            return np.full(len(self), function(*window.scatter(20_000, np.random.default_rng(0))).mean())
        points, weight = self.nodes(window)
        return np.asarray((weight * function(*points).reshape(weight.shape)).sum(axis=1))

    def nodes(self, window: Window) -> tuple[Points, Array]:
        """The points of `mean_of`, unit by unit, and their weights, of shape (units, k). There must be space."""
        assert self.space is not None
        rng = np.random.default_rng(0)
        count = int(np.clip(100_000 // len(self), 8, 400))
        turn = np.arange(count) * np.pi * (3 - 5**0.5)
        share = (np.arange(count) + 0.5) / count
        standard = np.sqrt(-2 * np.log(share))[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
        unit = np.repeat(np.arange(len(self)), count)
        x, y = self.space.take(unit).place(np.tile(standard, (len(self), 1)))
        t = (
            self.time.centre[unit]
            if isinstance(self.time, Pulses)
            else times.along_spans(rng.random(len(x)), window.spans)
        )
        weight = window.covers_chart(x, y).reshape(-1, count) + 1e-9
        return (x, y, t), weight / weight.sum(axis=1, keepdims=True)

    def sum_at(self, sites: Sites, weights: Array, reach: float = REACH) -> Array:
        """Weighted sums of the units at points.

        Parameters
        ----------
        sites : Sites
            The points.
        weights : ndarray of shape (units, k)
            Each unit's weight in each sum.
        reach : float, default REACH
            Standard deviations, at most 6, beyond which a unit is zero.

        Returns
        -------
        ndarray of shape (points, k)
        """
        if not (len(sites) and len(self)):
            return np.zeros((len(sites), weights.shape[1]))
        space = self.space
        time = self.time
        if space is None:
            frames = np.zeros((len(self), 9))
            reached = np.tile(np.repeat([-np.inf, np.inf], 3), (len(self), 1))
        else:
            frames = space.frames
            reached = space.boxes(reach)
            weights = weights * space.height[:, None]
        if isinstance(time, Pulses):
            unit, pulses = time.images
            weights = weights[unit] * pulses[:, 4:]
            some = slice(None, None, len(self) // 500 + 1)
            speed = float(np.median((1 if space is None else space.covariance[some, 0] ** 0.5) / time.width[some]))
            time = Profiles(np.zeros(len(self), np.int64))
        else:
            unit = np.arange(len(self))
            pulses = np.tile([0, 1e100, -np.inf, np.inf, 1], (len(self), 1))
            speed = 0.0
        order, points, boxes = sites.blocks(Surface.PLANE if space is None else space.surface, speed)
        blend = time.members.astype(np.int64, order="C"), plain(time.shares), *time.tabulated(points[:, 3])
        sums = np.zeros((len(points), weights.shape[1], points.shape[2]))
        own = unit, frames, reached, pulses, *blend, plain(weights), float(reach)
        # Branches hold different points, so threads never add to the same sum.
        branches = range(4, 8) if threads_for(len(sites)) > 1 else [1]
        list(in_threads(lambda root: add_units(sums, points, boxes, root, *own), branches, len(sites)))
        result = np.empty((len(sites), weights.shape[1]))
        result[order] = sums.transpose(0, 2, 1).reshape(len(order), -1)
        return result
