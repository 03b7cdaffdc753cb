"""From the events and the weights of their scales to weighted units."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.serialization import stored
from ratefield.models.factors.contract import Factor
from ratefield.models.numerics.threads import in_threads

from .edges import Edges
from .mixture.gaussians import Gaussians
from .mixture.part import Part
from .mixture.units import Units
from .modulation import Modulation
from .scales import Scale, merge_at
from .summary import AGES, KINDS, EventSummary

# A floor that takes regional seasons is an even lattice of units, this many along the window's longer side. That is
# about as fine as the network's regions can be. This and the next are part of the file format.
_FLOOR_LATTICE = 48
# This share of such a floor stays one constant unit, so that the rate is above 0 outside the window too. So does
# a floor that holds less than this share of the events, which is too faint to see.
_CONSTANT_SHARE = 0.02


@stored("scale weights")
@dataclass(frozen=True)
class ScaleWeights:
    """How events spread their mass over scales.

    Attributes
    ----------
    scales : tuple of Scale
        The scales that have any weight.
    weights : ndarray of shape (1 + scales, KINDS, 1 or AGES)
        The mass that one event of each kind and age gives to the flat floor, in row 0, and to each scale.
    variance : float
        The variance that estimating them adds to the rate, over its square.
    """

    scales: tuple[Scale, ...]
    weights: Array
    variance: float = 0.0

    def of_points(self, summary: EventSummary, row: int) -> Array:
        """The mass that each point gives to one row.

        Parameters
        ----------
        summary : EventSummary
            The events.
        row : int
            0 for the floor, or a scale's place from 1.

        Returns
        -------
        ndarray
        """
        age = summary.age if self.weights.shape[2] == AGES else 0
        return np.asarray(self.weights[row, summary.kind, age] * summary.count)

    @classmethod
    def flat(cls) -> "ScaleWeights":
        """Everything on the floor."""
        return cls((), np.ones((1, KINDS, 1)))

    def totals(self, summary: EventSummary) -> Array:
        """The share of the events' mass on the floor and on each scale."""
        held = np.array([self.of_points(summary, row).sum() for row in range(len(self.weights))])
        return np.asarray(held / summary.count.sum())

    def lasting(self) -> "ScaleWeights":
        """Without the bursts."""
        rows = [row for row, scale in enumerate(self.scales, 1) if not scale.duration]
        return ScaleWeights(tuple(self.scales[row - 1] for row in rows), self.weights[[0, *rows]])


@dataclass(frozen=True)
class UnitMaker:
    """Makes the units of any scale, weighted to hold their events inside the window.

    Attributes
    ----------
    summary : EventSummary
        The points that the units sit on.
    narrowest : (float, float)
        The least standard deviation in space and in time.
    modulation : Modulation, optional
        The network's output, which each lasting unit takes at its centre.
    modifier : callable, optional
        A factor that will multiply the rate later, so that units should describe only the rest.
    edges : Edges, optional
        The sharp onsets and ends of bursts.
    """

    summary: EventSummary
    narrowest: tuple[float, float]
    modulation: Modulation | None = None
    modifier: Factor | None = None
    edges: Edges | None = None

    def units(self, scale: Scale, weight: Array, detail: float = 0.0) -> tuple[Units, Array]:
        """A scale's units, and the unit of each point, or -1 for one whose `weight` is 0.

        Parameters
        ----------
        scale : Scale
            The size of the units.
        weight : ndarray
            How much each point counts.
        detail : float
            Each step halves a unit's area.

        Returns
        -------
        tuple[Units, ndarray]
        """
        space, pulses, unit = merge_at(self.summary, scale, weight, self.narrowest, detail, self.edges)
        return (self.lasting(space) if pulses is None else Units(space, pulses)), unit

    def lasting(self, space: Gaussians | None) -> Units:
        """Units that last throughout, with the network's profile at their centres."""
        if self.modulation is None:
            return Units.constant(space)
        if space is None:
            return Units(None, self.modulation.mean_profile())
        return Units(space, self.modulation.profiles_at(space.surface.embed(space.x, space.y)))

    def floor(self, events: float, window: Window, active: Array) -> list[Part]:
        """Parts that spread some events evenly over a window's area.

        Parameters
        ----------
        events : float
            How many events to hold.
        window : Window
            The area and period.
        active : ndarray
            The spans during which the parts count.

        Returns
        -------
        list[Part]
        """
        faint = events < _CONSTANT_SHARE * self.summary.count.sum()
        if self.modulation is None or not self.modulation.is_regional or faint:
            return [replace(Part.holding(self.lasting(None), np.array([events]), window, active), even=True)]
        lattice, area = _even_lattice(window, self.summary.octree.side / _FLOOR_LATTICE)
        units = self.lasting(lattice)
        inside = area * units.in_area(window)
        kept = np.flatnonzero(inside > 1e-7 * area)
        held = inside[kept] * (1 - _CONSTANT_SHARE) * events / inside[kept].sum()
        constant = Part.holding(self.lasting(None), np.array([_CONSTANT_SHARE * events]), window, active)
        return [replace(part, even=True) for part in (constant, Part.holding(units.take(kept), held, window, active))]

    def parts(self, weights: ScaleWeights, detail: float, active: Array) -> list[Part]:
        """The floor, all lasting units as one part, and all bursts as another.

        Parameters
        ----------
        weights : ScaleWeights
            The weights of the scales.
        detail : float
            Each step halves a unit's area.
        active : ndarray
            The spans during which the parts count.

        Returns
        -------
        list[Part]
        """
        summary = self.summary
        mass = np.array([weights.of_points(summary, row) for row in range(len(weights.weights))])
        durations = np.array([np.inf, *(scale.duration or np.inf for scale in weights.scales)])
        brief = np.isfinite(durations)
        if self.edges is not None and mass[brief].any():
            _keep_within_bursts(mass, durations, summary, self.edges)

        def weighed(row: int) -> tuple[Units, Array, Array] | None:
            weight = mass[row]
            if not weight.any():
                return None
            units, unit = self.units(weights.scales[row - 1], weight, detail)
            events = np.bincount(unit + 1, weight)[1:]
            return units, events, np.bincount(unit + 1, weight * summary.size)[1:] / events

        # Events that come several at once tell no more than one does, so they count as a shorter watch.
        floor = self.floor(mass[0].sum(), summary.window, active)
        parts = [replace(p, exposure=p.exposure / np.average(summary.size, weights=summary.count)) for p in floor]
        for bursts in (False, True):
            rows = [row for row in range(1, len(mass)) if brief[row] == bursts]
            if made := [own for own in in_threads(weighed, rows, len(summary)) if own]:
                units, events, size = zip(*made, strict=True)
                part = Part.holding(Units.join([*units]), np.concatenate(events), summary.window, active, self.modifier)
                parts.append(replace(part, exposure=part.exposure / np.concatenate(size)))
        return parts


def _keep_within_bursts(mass: Array, durations: Array, summary: EventSummary, edges: Edges) -> None:
    """Move mass, of shape (scales, points), from the scales that outlast a point's burst to its briefer ones.

    The first day's aftershocks would otherwise be spread over months, and a passing burst over the whole period.
    """
    distinct, place = np.unique(durations, return_inverse=True)
    kept = np.ones((len(distinct), len(summary)), np.float32)
    kept[1:] = ~edges.outlasted(summary, distinct[1:])
    kept[-1] *= edges.usualness(summary)
    points = np.flatnonzero(kept.min(axis=0) < 1)
    kept = kept[:, points][place]
    allowed = kept * np.isfinite(durations)[:, None]
    own = mass[:, points]
    # A point with no briefer scale of its own takes those of all the points.
    takers = np.where((own * allowed).any(axis=0), own, mass.sum(axis=1, keepdims=True) + 1e-100) * allowed
    mass[:, points] = own * kept + takers * (own - own * kept).sum(axis=0) / takers.sum(axis=0)


def _even_lattice(window: Window, spacing: float) -> tuple[Gaussians, Array]:
    """Round units in rows that run on past a window's edges, and the area that each stands for. Their sum is flat."""
    west, south, east, north = window.outline.bounds
    spherical = window.surface is Surface.SPHERE
    step = np.degrees(spacing) if spherical else spacing
    limit = 90 if spherical else np.inf
    bottom = max(south - 4 * step, -limit)
    top = min(north + 4 * step, limit)
    edges = np.linspace(bottom, top, int((top - bottom) / step) + 2)
    rows = []
    for low, high in pairwise(edges):
        across = step / np.cos(np.radians((low + high) / 2)) if spherical else step
        length = min(east - west + 8 * across, 4 * limit)
        count = int(length / across) + 1
        x = (west + east) / 2 + ((np.arange(count) + 0.5) / count - 0.5) * length
        area = np.ptp(window.surface.to_equal_area(np.array([low, high]))) * length / count
        rows.append(np.stack([x, np.full(count, (low + high) / 2), np.full(count, area)]))
    x, y, area = np.hstack(rows)
    covariance = np.tile((0.8 * spacing) ** 2 * np.array([1.0, 0.0, 1.0]), (len(x), 1))
    return Gaussians.bounded(window.surface, x, y, covariance, 0), area
