"""A set of units, each the product of a shape in space and a shape in time."""

from dataclasses import dataclass

import numpy as np
import torch

from ratefield.data import Window, times
from ratefield.data.arrays import Array
from ratefield.data.simulators import RateFunction

from ..storage import stored
from .blocks import nearby_blocks
from .bumps import REACH, Bumps
from .mass import mass_in
from .timing import Profiles, Pulses


@stored("units")
@dataclass(frozen=True)
class Units:
    """With no `space`, each unit is 1 everywhere."""

    space: Bumps | None
    time: Pulses | Profiles

    @classmethod
    def constant(cls, space: Bumps | None = None) -> "Units":
        """Units that do not change with time: with no `space`, the one unit of a constant rate."""
        return cls(space, Profiles(np.zeros(1 if space is None else len(space), dtype=np.int32)))

    @classmethod
    def join(cls, sets: list["Units"]) -> "Units":
        """Sets must be of one kind, and share their profiles."""
        shapes = [units.space for units in sets if units.space is not None]
        pulses = [units.time for units in sets if isinstance(units.time, Pulses)]
        first = sets[0].time
        time: Pulses | Profiles
        if isinstance(first, Profiles):
            time = Profiles(np.concatenate([units.time.column for units in sets]), first.factors)
        else:
            time = Pulses(np.concatenate([p.centre for p in pulses]), np.concatenate([p.width for p in pulses]))
        return cls(Bumps.join(shapes) if shapes else None, time)

    def __len__(self) -> int:
        return len(self.time.column)

    def take(self, rows: Array) -> "Units":
        return Units(None if self.space is None else self.space.take(rows), self.time.take(rows))

    def in_area(self, window: Window) -> Array:
        """The answer for the last area is kept, since a count, its interval and its curve all need it."""
        if self.space is None:
            return np.full(len(self), window.area)
        outline, masses = self.space.last_masses[0]
        if outline is not window.outline:
            masses = mass_in(self.space, window)
            self.space.last_masses[0] = window.outline, masses
        return masses

    def in_time(self, spans: Array) -> Array:
        return np.asarray(self.time.integral(spans)[self.time.column])

    def mean_of(self, function: RateFunction, window: Window) -> Array:
        """Each unit's mean of a function inside the window, from a sunflower of points under the unit."""
        rng = np.random.default_rng(0)
        if self.space is None:
            return np.full(len(self), function(*window.scatter(20_000, rng)).mean())
        count = int(np.clip(100_000 // len(self), 8, 400))
        turn, share = np.arange(count) * np.pi * (3 - 5**0.5), (np.arange(count) + 0.5) / count
        standard = np.sqrt(-2 * np.log(share))[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
        unit = np.repeat(np.arange(len(self)), count)
        x, y = self.space.take(unit).place(np.tile(standard, (len(self), 1)))
        t = (
            self.time.centre[unit]
            if isinstance(self.time, Pulses)
            else times.along_spans(rng.random(len(x)), window.spans)
        )
        weight = window.covers_chart(x, y) + 1e-9
        return np.asarray(np.bincount(unit, weight * function(x, y, t)) / np.bincount(unit, weight))

    def sum_at(self, x: Array, y: Array, t: Array, weights: Array, reach: float = REACH) -> Array:
        """Weighted sums of the units at points: `weights` is (units, k), and the result (points, k)."""
        space, time = self.space, self.time
        coordinates, low, high = [np.zeros((len(t), 1))], [np.zeros((len(self), 1))], [np.zeros((len(self), 1))]
        if space is not None:
            coordinates, (low[0], high[0]) = [space.surface.embed(x, y)], space.boxes(reach)
            weights = weights * space.height[:, None]
        if isinstance(time, Pulses):
            coordinates.append(t[:, None])
            low.append((time.centre - reach * time.width)[:, None])
            high.append((time.centre + reach * time.width)[:, None])
            weights = weights * time.height[:, None]
        scaled, sums = torch.from_numpy(weights), np.zeros((len(t), weights.shape[1]))
        for rows, near in nearby_blocks(np.hstack(coordinates), np.hstack(low), np.hstack(high)):
            index = torch.from_numpy(near)
            if space is None:
                exponent = torch.zeros(len(near), len(rows), dtype=torch.float64)
            else:
                exponent = space.exponent(index, torch.from_numpy(coordinates[0][rows]))
            if isinstance(time, Pulses):
                lag = torch.from_numpy((t[rows] - time.centre[near, None]) / time.width[near, None])
                exponent.addcmul_(lag, lag, value=0.5)
            # Cutting at the reach, not at the box, makes a value independent of the points asked for beside it.
            values = torch.threshold_(exponent.clamp_(max=reach**2).neg_().exp_(), np.exp(-(reach**2) / 2), 0.0)
            if isinstance(time, Profiles) and time.factors:
                values *= torch.from_numpy(time.at(t[rows])[time.column[near]])
            sums[rows] = (values.T @ scaled.index_select(0, index)).numpy()
        return sums
