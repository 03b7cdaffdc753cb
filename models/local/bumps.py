"""Units in space: elliptical Gaussians, each in the equal-area azimuthal plane of its own centre.

That plane preserves area, so each unit integrates to exactly 1 on the sphere too. A round one is a von Mises-Fisher
bump: the square of an exp unit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch

from ratefield.data.arrays import Array
from ratefield.data.surface import Surface

from ..storage import stored

# Units are zero beyond this many standard deviations, which leaves out 1.5e-8 of their mass.
REACH = 6.0
# In radians. It keeps a unit's reach short of its antipode.
WIDEST_ON_SPHERE = 0.3
_LONGEST_ASPECT = 8.0


@stored("bumps")
@dataclass(frozen=True)
class Bumps:
    """Centres on the chart, and covariances (east², east·north, north²) in embedded units."""

    surface: Surface
    x: Array
    y: Array
    covariance: Array

    @classmethod
    def bounded(cls, surface: Surface, x: Array, y: Array, covariance: Array, narrowest: float) -> Self:
        """Limit each unit's widths, keeping its direction."""
        major, minor = principal_variances(covariance)
        widest = WIDEST_ON_SPHERE**2 if surface is Surface.SPHERE else np.inf
        new_major = np.minimum(np.maximum(major, narrowest**2), widest)
        new_minor = np.minimum(np.maximum(minor, np.maximum(narrowest**2, new_major / _LONGEST_ASPECT**2)), widest)
        direction = (covariance - minor[:, None] * [1, 0, 1]) / np.maximum(major - minor, 1e-9 * new_major)[:, None]
        return cls(surface, x, y, direction * (new_major - new_minor)[:, None] + new_minor[:, None] * [1, 0, 1])

    @classmethod
    def join(cls, sets: list[Self]) -> Self:
        x, y, covariance = (np.concatenate([getattr(s, name) for s in sets]) for name in ("x", "y", "covariance"))
        return cls(sets[0].surface, x, y, covariance)

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: Array) -> "Bumps":
        return Bumps(self.surface, self.x[rows], self.y[rows], self.covariance[rows])

    @cached_property
    def height(self) -> Array:
        """The density at the centre, per km² or squared input unit."""
        east, _, north = self._cholesky
        return np.asarray(1 / (2 * np.pi * east * north * self.surface.unit_length**2))

    @cached_property
    def last_masses(self) -> list[tuple[object, Array]]:
        """One slot, holding an outline and the units' masses in it."""
        return [(None, np.empty(0))]

    def reaching(self, bounds: tuple[float, float, float, float]) -> Array:
        """The units that may reach a box on the chart."""
        west, south, east, north = bounds
        across, up = self._chart_reach
        apart = self.x - (west + east) / 2
        apart = apart if self.surface is Surface.PLANE else apart - 360 * np.rint(apart / 360)
        return np.flatnonzero(
            (np.abs(apart) <= (east - west) / 2 + across) & (self.y + up >= south) & (self.y - up <= north)
        )

    @cached_property
    def _chart_reach(self) -> tuple[Array, Array]:
        reach = REACH * np.sqrt(principal_variances(self.covariance)[0])
        if self.surface is Surface.PLANE:
            return reach, reach
        angle = np.degrees(2 * np.arcsin(np.minimum(reach / 2, 1)))
        return angle / np.cos(np.radians(np.minimum(np.abs(self.y) + angle, 89.99))), angle

    def boxes(self, reach: float = REACH) -> tuple[Array, Array]:
        """The corners of an embedded box round each unit's reach."""
        centre, axes = self._placement
        ee, en, nn = self.covariance.T[:, :, None]
        half = reach * np.sqrt(np.abs(ee * axes[:, 0] ** 2 + 2 * en * axes[:, 0] * axes[:, 1] + nn * axes[:, 1] ** 2))
        if self.surface is Surface.PLANE:
            return centre - half, centre + half
        sunk = centre * (1 - reach**2 * principal_variances(self.covariance)[0][:, None] / 2)
        return np.minimum(centre, sunk) - half, np.maximum(centre, sunk) + half

    def exponent(self, units: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
        """Half the squared Mahalanobis distance, of shape (units, points), to embedded points."""
        u, v, lift = (self._frames.index_select(1, units) @ points.T).unbind()
        return u.square_().addcmul_(v, v).add_(1e-24).div_(lift.add_(1).clamp_(min=1e-300))

    def standardise(self, units: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
        """Points in each unit's plane, scaled so that the unit is a standard normal: shape (2, units, points)."""
        projected = self._frames.index_select(1, units) @ points.T
        return projected[:2].mul_(projected[2].add_(1).clamp_(min=1e-9).mul_(0.5).rsqrt_())

    def place(self, standard: Array) -> tuple[Array, Array]:
        """The chart position of one standardised point for each unit."""
        east, shear, north = self._cholesky
        along, across = np.moveaxis(standard, -1, 0)
        return self.surface.move(self.x, self.y, east * along, shear * along + north * across)

    @cached_property
    def _placement(self) -> tuple[Array, Array]:
        return self.surface.embed(self.x, self.y), self.surface.axes(self.x, self.y)

    @cached_property
    def _cholesky(self) -> tuple[Array, Array, Array]:
        ee, en, nn = self.covariance.T
        return np.sqrt(ee), en / np.sqrt(ee), np.sqrt(nn - en**2 / ee)

    @cached_property
    def _frames(self) -> torch.Tensor:
        """Three linear forms a unit: the two standardised offsets, and the cosine of the distance (1 on a plane)."""
        centre, axes = self._placement
        east, shear, north = (part[:, None] for part in self._cholesky)
        along = axes[:, 0] / east
        frames = np.stack([along, (axes[:, 1] - shear * along) / north, centre])
        if self.surface is Surface.PLANE:
            frames[:2, :, 2] = -np.einsum("akb,kb->ak", frames[:2], centre)
            frames[2] = (0, 0, 1)
        return torch.from_numpy(frames)


def principal_variances(covariance: Array) -> tuple[Array, Array]:
    ee, en, nn = covariance.T
    spread = np.hypot((ee - nn) / 2, en)
    return (ee + nn) / 2 + spread, (ee + nn) / 2 - spread
