"""A random binary partition of points, cut across each cell's long axis. Its cells become the units."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ratefield.data.arrays import Array

from ..compiled import compiled

_SMALLEST_SPLIT = 3
_DEEPEST = 64


@dataclass(frozen=True)
class Partition:
    """Nodes are numbered level by level. A node's children are `child` and `child + 1`; a leaf has -1."""

    parent: Array
    child: Array
    normal: Array
    offset: Array
    levels: Array

    def __len__(self) -> int:
        return len(self.parent)

    def route(self, points: Array, stop: Array | None = None) -> Array:
        """The leaf that holds each of (dimensions, n) points, or the first node on the way that `stop` marks."""
        child = self.child if stop is None else np.where(stop, -1, self.child)
        return _route(np.ascontiguousarray(points), child, self._planes)

    def pool(self, values: Array) -> Array:
        """Fill in each inner node, in place, with the sum of the leaves below it."""
        for start, end in reversed(list(pairwise(self.levels[1:]))):
            values[self.parent[start:end:2]] = values[start:end:2] + values[start + 1 : end : 2]
        return values

    def empty_sums(self) -> Array:
        """Room at each node for a count, the sum of each coordinate, and the sum of each product of two."""
        return np.zeros((len(self), (len(self.normal) + 1) * (len(self.normal) + 2) // 2))

    def pruned(self, kept: Array, leaves: Array) -> "Partition":
        child = self.child.copy()
        child[leaves] = -1
        parent, child = (np.where(old < 0, -1, np.searchsorted(kept, old)) for old in (self.parent[kept], child[kept]))
        levels = np.unique(np.searchsorted(kept, self.levels))
        return Partition(parent, child, self.normal[:, kept], self.offset[kept], levels)

    @cached_property
    def _planes(self) -> Array:
        return np.vstack([self.normal, self.offset]).T.copy()

    def below_root(self) -> list[slice]:
        return [slice(start, end) for start, end in pairwise(self.levels[1:])]


def grow(points: Array, rng: np.random.Generator) -> tuple[Partition, Array]:
    """Split (dimensions, n) points until cells hold one or two. Also returns each point's leaf."""
    size = points.shape[1]
    rows, node, leaf = np.arange(size), np.zeros(size, dtype=np.int64), np.zeros(size, dtype=np.int64)
    parents, children, normals, offsets, levels = [np.array([-1])], [], [], [], [0]
    residual, centre, count = points, np.zeros((len(points), 1)), np.array([float(size)])
    while len(count):
        cells = len(count)
        shift = _sums(node, residual, cells) / count
        residual, centre = residual - shift.take(node, axis=1), centre + shift
        # One power step from a random direction: it favours the long axis, yet differs from tree to tree.
        normal = _sums(node, residual * _project(residual, rng.standard_normal(centre.shape), node), cells)
        normal /= np.maximum(np.linalg.norm(normal, axis=0), 1e-300)
        along = _project(residual, normal, node)
        # One step of 2-means from a random cut moves the cut into a gap between clusters.
        spread = np.bincount(node, np.abs(along), cells) / count
        side = along > (spread * rng.uniform(-0.5, 0.5, cells))[node]
        above, total = np.bincount(node, side, cells), np.bincount(node, along * side, cells)
        cut = total * (1 / np.maximum(above, 1) - 1 / np.maximum(count - above, 1)) / 2
        side = along > cut[node]
        above = np.bincount(node, side, cells)
        splits = (count >= _SMALLEST_SPLIT) & (above > 0) & (above < count) & (len(levels) < _DEEPEST)
        rank = np.cumsum(splits) - 1
        levels.append(levels[-1] + cells)
        children.append(np.where(splits, levels[-1] + 2 * rank, -1))
        normals.append(normal)
        offsets.append(cut + (normal * centre).sum(axis=0))
        parents.append(np.repeat(levels[-2] + np.flatnonzero(splits), 2))
        if not splits.all():
            leaf[rows] = levels[-2] + node
            going = np.flatnonzero(splits[node])
            rows, node, side, residual = rows[going], node[going], side[going], residual.take(going, axis=1)
        node = 2 * rank[node] + side
        centre = np.repeat(centre[:, splits], 2, axis=1)
        count = np.column_stack([count - above, above])[splits].ravel()
    parts = np.concatenate(parents), np.concatenate(children), np.hstack(normals), np.concatenate(offsets)
    return Partition(*parts, np.array(levels)), leaf


@compiled
def _route(points: Array, child: Array, planes: Array) -> Array:
    dimensions, size = points.shape
    nodes = np.zeros(size, np.int64)
    # Batches go down a level at a time, so that their fetches from memory overlap.
    for start in range(0, size, 64):
        moving = True
        while moving:
            moving = False
            for row in range(start, min(start + 64, size)):
                node = nodes[row]
                if child[node] >= 0:
                    along = 0.0
                    for axis in range(dimensions):
                        along += planes[node, axis] * points[axis, row]
                    nodes[row], moving = child[node] + (along > planes[node, dimensions]), True
    return nodes


def _sums(node: Array, values: Array, cells: int) -> Array:
    return np.stack([np.bincount(node, row, cells) for row in values])


def _project(points: Array, directions: Array, node: Array) -> Array:
    return np.asarray(np.einsum("dn,dn->n", points, directions.take(node, axis=1)))
