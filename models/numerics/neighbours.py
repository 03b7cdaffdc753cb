"""The spatial index of the compiled loops: a tree of boxes over small blocks of nearby points.

A Gaussian unit or a parent event walks the tree to the few blocks that it reaches, so cost follows neighbours.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface

from .jit import compiled, inlined, plain

# Points in a block: a few vector registers' worth. A judgement: larger blocks test more points out of reach.
BLOCK = 16
# A judgement: enough that Python's cost for each batch is slight, and few enough that its pairs take a few megabytes.
_BLOCKS_PER_BATCH = 8192


class Blocks(NamedTuple):
    """Points in blocks of neighbours, under a tree of bounding boxes.

    Attributes
    ----------
    order : ndarray of shape (blocks × 16,)
        The point in each place. The last block is filled by repeating its last point.
    points : ndarray of shape (blocks, 4, 16)
        The embedded position and the time in each place.
    boxes : ndarray of shape (nodes, 8)
        The low and then the high corner of each node of a heap, whose root is 1 and whose leaves are the blocks.
    """

    order: Array
    points: Array
    boxes: Array


class Sites:
    """Points that will be searched. Their blocks are kept, since many searches may come.

    Parameters
    ----------
    x, y, t : ndarray of shape (n,)
        Chart positions and numeric times.
    """

    def __init__(self, x: Array, y: Array, t: Array) -> None:
        self.x = x
        self.y = y
        self.t = t
        self._blocks: dict[tuple[Surface, float], Blocks] = {}

    def __len__(self) -> int:
        return len(self.t)

    def blocks(self, surface: Surface, speed: float) -> Blocks:
        """Index the points, of which there must be at least one.

        Parameters
        ----------
        surface : Surface
            The surface that the points lie on.
        speed : float
            As in `arrange`. It is rounded to a power of 8, so that like searches share an index.

        Returns
        -------
        Blocks
        """
        speed = speed and 8.0 ** round(math.log(speed, 8))
        if (surface, speed) not in self._blocks:
            points = np.vstack([surface.embed(plain(self.x), plain(self.y)).T, self.t])
            self._blocks[surface, speed] = arrange(points, speed)
        return self._blocks[surface, speed]


def arrange(points: Array, speed: float) -> Blocks:
    """Index points, by halving them across their longest axis until each part fits a block.

    Parameters
    ----------
    points : ndarray of shape (4, n)
        Embedded positions and numeric times, of at least one point.
    speed : float
        Embedded units per unit of time. Blocks are about round when time is turned to a length by it; 0 ignores time.
        It changes how fast a search is, and no point in reach is missed at any speed.

    Returns
    -------
    Blocks
    """
    size = points.shape[1]
    blocks = -(-size // BLOCK)
    depth = (blocks - 1).bit_length()
    # Filler at infinity makes every cut a halving, and gathers at the end.
    scaled = np.full((4, BLOCK << depth), 1e300)
    scaled[:, :size] = points * np.array([[1], [1], [1], [speed]])
    order: Array = np.arange(BLOCK << depth)
    for level in range(depth):
        order = order.reshape(1 << level, -1)
        sample = scaled[:, order[:, :: order.shape[1] // 8]]
        keys = scaled[np.ptp(sample, axis=2).argmax(axis=0)[:, None], order]
        order = np.take_along_axis(order, np.argpartition(keys, order.shape[1] // 2, axis=1), axis=1)
    order = np.pad(order[order < size], (0, blocks * BLOCK - size), mode="edge")
    arranged = np.ascontiguousarray(points[:, order].reshape(4, blocks, BLOCK).transpose(1, 0, 2))
    boxes = np.tile(np.repeat([np.inf, -np.inf], 4), (2 << depth, 1))
    boxes[1 << depth :][:blocks] = np.hstack([arranged.min(axis=2), arranged.max(axis=2)])
    for level in reversed(range(depth)):
        left = boxes[2 << level : 4 << level : 2]
        right = boxes[(2 << level) + 1 : 4 << level : 2]
        boxes[1 << level : 2 << level] = np.hstack([np.minimum(left, right)[:, :4], np.maximum(left, right)[:, 4:]])
    return Blocks(order, arranged, boxes)


@inlined
def walk(leaves: Array, boxes: Array, root: int, reached: Array, start: float, end: float) -> int:
    """List the blocks that meet one box during one span of time, inside a compiled loop.

    Parameters
    ----------
    leaves : ndarray
        Receives the blocks' numbers. It needs room for every block.
    boxes : ndarray
        `Blocks.boxes`.
    root : int
        The node to search under: 1 for the whole tree.
    reached : ndarray of shape (6,)
        The low and then the high corner of the box, in embedded units.
    start, end : float
        The span of time, with both ends included.

    Returns
    -------
    int
        How many blocks were listed.
    """
    node = np.int64(root)
    found = 0
    first_leaf = len(boxes) // 2
    while node:
        near = (boxes[node, 3] <= end) & (boxes[node, 7] >= start)
        for axis in range(3):
            near &= (boxes[node, axis] <= reached[3 + axis]) & (boxes[node, 4 + axis] >= reached[axis])
        if near and node < first_leaf:
            node *= 2
        else:
            if near:
                leaves[found] = node - first_leaf
                found += 1
            while node > root and node % 2:
                node //= 2
            node = np.int64(0) if node == root else node + 1
    return found


def nearby_blocks(blocks: Blocks, reached: Array, spans: Array | None = None) -> Iterator[tuple[Array, Array]]:
    """Pair each of many boxes with the blocks that it meets, in batches of bounded size.

    Parameters
    ----------
    blocks : Blocks
        The indexed points.
    reached : ndarray of shape (n, 6)
        The low and then the high corner of each box, in embedded units, all finite.
    spans : ndarray of shape (n, 2), optional
        When each box starts and ends. By default, time is ignored.

    Yields
    ------
    box, block : ndarray
        The numbers of a box and of a block, for each pair. A pair comes once, and boxes come in order.
    """
    reached = plain(reached)
    spans = np.tile([-1e300, 1e300], (len(reached), 1)) if spans is None else plain(spans)
    done = 0
    while done < len(reached):
        box, block, done = _next_batch(blocks.boxes, len(blocks.points), reached, spans, done)
        if len(box):
            yield box, block


@compiled
def _next_batch(boxes: Array, blocks: int, reached: Array, spans: Array, done: int) -> tuple[Array, Array, int]:
    """The pairs of the next few boxes, and how many boxes are then done."""
    box = np.empty(_BLOCKS_PER_BATCH + blocks, np.int64)
    block = np.empty(_BLOCKS_PER_BATCH + blocks, np.int64)
    count = 0
    while done < len(reached) and count < _BLOCKS_PER_BATCH:
        found = walk(block[count:], boxes, 1, reached[done], spans[done, 0], spans[done, 1])
        box[count : count + found] = done
        count += found
        done += 1
    return box[:count], block[:count], done
