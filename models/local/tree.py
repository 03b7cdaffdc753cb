"""A partition with a Gaussian fitted to every cell, from which units of any fineness can be cut."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ratefield.data.arrays import Array

from ..compiled import compiled
from .bumps import Bumps
from .partition import Partition, grow
from .timing import Pulses
from .training import Training

# A cell's covariance is shrunk towards a share of its parent's, with the weight of this many events.
_PRIOR_EVENTS = 2.0
_MOST_GROWN = 200_000
_PARENT_SHARE = {"lasting": 0.4, "burst": 0.18}


@dataclass(frozen=True)
class Tree:
    """Per node: its events' `count`, `mean` and `covariance`, and the `rank` at which it is split as cuts get finer.

    A tree with a `stretch` divides space and time together, with time scaled by it to a length.
    """

    partition: Partition
    leaf: Array
    stretch: float
    origin: Array
    count: Array
    mean: Array
    covariance: Array
    rank: Array

    @classmethod
    def grow(cls, training: Training, stretch: float, rng: np.random.Generator) -> "Tree":
        origin = np.append(training.embedded.mean(axis=1), [training.t.mean() * stretch] * bool(stretch))
        points = centred(training.embedded, training.t, stretch, origin)
        if len(training) <= _MOST_GROWN:
            partition, leaf = grow(points, rng)
        else:
            # A sample places the cuts. Every event then counts towards the cell that it falls in.
            sample = rng.choice(len(training), _MOST_GROWN, replace=False)
            partition, sample_leaf = grow(points[:, sample], rng)
            leaf = partition.route(points)
            leaf[sample] = sample_leaf
        add_to_leaves(sums := partition.empty_sums(), points, leaf)
        count, mean, covariance = _moments(partition, partition.pool(sums))
        # Splitting by count alone leaves wide cells where events are sparse, so lasting trees weigh width too.
        urgency = count if stretch else count * np.sqrt(np.maximum(np.trace(covariance, axis1=1, axis2=2), 0))
        rank = _split_order(partition, urgency * (1 + 1e-3 * rng.random(len(count))))
        _shrink(partition, count, covariance, _PARENT_SHARE["burst" if stretch else "lasting"])
        return cls(partition, leaf, stretch, origin, count, mean, covariance, rank)

    def pruned(self, cells: int) -> tuple["Tree", Array]:
        """Without the nodes below a cut, and the old numbers of the nodes that are kept."""
        nodes = self.cut(cells)
        kept = np.flatnonzero(self._parent_rank < len(nodes) - 1)
        leaf = np.searchsorted(kept, nodes)[self.owner(nodes)[self.leaf]]
        by_node = (self.count[kept], self.mean[kept], self.covariance[kept], self.rank[kept])
        return Tree(self.partition.pruned(kept, nodes), leaf, self.stretch, self.origin, *by_node), kept

    def recounted(self, sums: Array) -> "Tree":
        """With the same cells, but the Gaussians of other events, given as sums by leaf."""
        count, mean, covariance = _moments(self.partition, self.partition.pool(sums.copy()))
        _shrink(self.partition, count, covariance, _PARENT_SHARE["burst" if self.stretch else "lasting"])
        return replace(self, count=count, mean=mean, covariance=covariance)

    @cached_property
    def leaves(self) -> int:
        return (len(self.partition) + 1) // 2

    def cut(self, cells: float) -> Array:
        """The nodes that divide the events into about this many cells."""
        splits = int(np.clip(round(cells), 1, self.leaves)) - 1
        return np.flatnonzero((self.rank >= splits) & (self._parent_rank < splits))

    def owner(self, nodes: Array) -> Array:
        """For every node, the position in `nodes` of itself or its ancestor there; -1 above them."""
        owner = np.full(len(self.partition), -1)
        owner[nodes] = np.arange(len(nodes))
        for level in self.partition.below_root():
            owner[level] = np.maximum(owner[level], owner[self.partition.parent[level]])
        return owner

    def locate(self, points: Array, nodes: Array) -> Array:
        """The position in `nodes`, a cut, of the cell that holds each of (3, n) embedded points."""
        owner = self.owner(nodes)
        return np.asarray(owner[self.partition.route(points - self.origin[:, None], stop=owner >= 0)])

    def tally(self, kind: Array, kinds: int) -> Array:
        """How many events of each kind every node holds."""
        counts = np.bincount(self.leaf * kinds + kind, minlength=len(self.partition) * kinds)
        return self.partition.pool(counts.reshape(-1, kinds).astype(np.float32))

    def bumps(self, nodes: Array, widening: float, training: Training) -> Bumps:
        surface = training.window.surface
        x, y = surface.chart(self.mean[nodes, :3] + self.origin[:3])
        axes = surface.axes(x, y)
        flat = (axes @ self.covariance[nodes, :3, :3] @ axes.transpose(0, 2, 1)).reshape(-1, 4)[:, [0, 1, 3]]
        return Bumps.bounded(surface, x, y, flat * widening, training.narrowest)

    def pulses(self, nodes: Array, widening: float, training: Training) -> Pulses:
        width = np.sqrt(np.maximum(self.covariance[nodes, 3, 3], 0) * widening) / self.stretch
        return Pulses((self.mean[nodes, 3] + self.origin[3]) / self.stretch, np.maximum(width, training.briefest))

    @cached_property
    def _parent_rank(self) -> Array:
        return np.concatenate([[-1], self.rank[self.partition.parent[1:]]])


def centred(embedded: Array, t: Array, stretch: float, origin: Array) -> Array:
    """Events in the coordinates of a tree's partition."""
    points = np.empty((len(origin), len(t)))
    np.subtract(embedded, origin[:3, None], out=points[:3])
    if stretch:
        points[3] = t * stretch - origin[3]
    return points


@compiled
def add_to_leaves(sums: Array, points: Array, leaf: Array) -> None:
    """Each leaf's count, sums, and sums of products: all that a Gaussian needs, and additive over batches."""
    dimensions = len(points)
    for row, node in enumerate(leaf):
        sums[node, 0] += 1
        column = dimensions + 1
        for a in range(dimensions):
            sums[node, a + 1] += points[a, row]
            for b in range(a, dimensions):
                sums[node, column] += points[a, row] * points[b, row]
                column += 1


def _moments(partition: Partition, sums: Array) -> tuple[Array, Array, Array]:
    dimensions = len(partition.normal)
    count = sums[:, 0].copy()
    mean = sums[:, 1 : dimensions + 1] / count[:, None]
    rows, columns = np.triu_indices(dimensions)
    position = np.zeros((dimensions, dimensions), dtype=int)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    upper = sums[:, dimensions + 1 :] / count[:, None] - mean[:, rows] * mean[:, columns]
    return count, mean, upper.astype(np.float32)[:, position]


def _split_order(partition: Partition, urgency: Array) -> Array:
    """Parents come before their children, and leaves after all the rest."""
    for level in partition.below_root():
        urgency[level] = np.minimum(urgency[level], urgency[partition.parent[level]])
    urgency[partition.child < 0] = -1
    rank = np.empty(len(urgency), dtype=np.int32)
    rank[np.argsort(-urgency, kind="stable")] = np.arange(len(urgency))
    return rank


def _shrink(partition: Partition, count: Array, covariance: Array, share: float) -> None:
    for level in partition.below_root():
        events = count[level, None, None]
        prior = _PRIOR_EVENTS * share * covariance[partition.parent[level]]
        covariance[level] = (events * covariance[level] + prior) / (events - 1 + _PRIOR_EVENTS)
