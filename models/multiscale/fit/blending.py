"""Widen the cells that stand for very many events, so that their lattice leaves no ripples in the picture.

A Gaussian with the spread of an evenly filled cell is too narrow to meet its neighbours. A round kernel on every cell
would mend that, but would blur streets and addresses, so held-out events refuse it. This one follows the ground.
"""

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.numerics.threads import threads_for

# A cube and the ring round it.
_NEIGHBOURS = 9
# The variance of an evenly filled cell, over its side squared, and what it lacks of the quarter at which such cells sum
# to a rate with ripples under 1%.
_FILLED = 1 / 12
_LACKING = 1 / 4 - _FILLED
# A cube is even ground up to this many times as dense as its neighbours, and not at all from the second number.
_CROWDED = (1.2, 2.0)
# Events whose lesser variance is over this share of the greater form no line.
_ROUND = 0.25
# Fewer events than this show no spread.
_FEWEST = 4
_PAIRS = np.triu_indices(3)
_DIAGONAL = _PAIRS[0] == _PAIRS[1]


def blending_kernels(moments: Array, cube: Array, side: Array) -> Array:
    """The covariance to add to each place's own.

    Where a cube's events are about as dense as those around it, the kernel takes the shape of them all, which is round
    unless they form a line. Where they are far denser, as on one street among others, it lies along the cube's own.

    Parameters
    ----------
    moments : ndarray of shape (places, 10)
        The count, the sums of x, y and z, and those of xx, xy, xz, yy, yz and zz.
    cube : ndarray of shape (places,)
        The cube that each is a part of, in rising order.
    side : ndarray of shape (places,)
        That of each place, in embedded units.

    Returns
    -------
    ndarray of shape (places, 6)
    """
    from scipy.spatial import cKDTree

    kernels = np.zeros((len(moments), 6))
    used = np.flatnonzero(moments[:, 0] > 0.5)
    own = moments[used]
    _, first, cube = np.unique(cube[used], return_index=True, return_inverse=True)
    if len(first) < _NEIGHBOURS:
        return kernels
    cubes = np.add.reduceat(own, first)
    middles = cubes[:, 1:4] / cubes[:, :1]
    nearest = cKDTree(middles, balanced_tree=False).query(middles, _NEIGHBOURS, workers=threads_for(len(middles)))[1]
    around = np.sum([cubes[rows] for rows in nearest.T], axis=0)
    (spreads, axes), (spreads_around, axes_around) = _principal(cubes), _principal(around)
    # Areas are the roots of determinants. A few events understate theirs, and fewer still are taken to fill the place.
    count = own[:, 0]
    spread = covariances(own)
    trace = spread @ _DIAGONAL
    filled = _FILLED * side[used] ** 2
    area = np.sqrt((trace**2 - np.square(spread) @ (2 - _DIAGONAL)).clip(0) / 2) * count / (count - 2).clip(1)
    area = np.add.reduceat(np.where(count < _FEWEST, filled, area), first) + 1e-300
    crowding = cubes[:, 0] / area / (around[:, 0] / np.sqrt(spreads_around).prod(axis=1))
    even = np.interp(crowding, _CROWDED, (1, 0))
    even[cubes[:, 0] < _FEWEST] = 1
    # A sliver that a cube cuts from the sphere widens as its neighbours do. So do places next to larger ones.
    lacking = _LACKING / _FILLED * filled[first]
    by_area = np.minimum(lacking, _LACKING / _FILLED * area / np.where(np.diff(first, append=len(own)) > 1, 4, 1))
    ground = even * np.maximum(by_area, np.exp(np.log(by_area)[nearest].mean(axis=1)))
    on_ground = _composed(axes_around, ground[:, None] * (spreads_around / spreads_around[:, 1:] / _ROUND).clip(max=1))
    along = _composed(axes, (lacking - ground).clip(0)[:, None] * (spreads / spreads[:, 1:]) ** 2)
    spanned = np.where(count < _FEWEST, 1, trace / filled).clip(0, 1)
    kernels[used] = on_ground[cube] + spanned[:, None] * along[cube]
    # Events that repeat one site, to within the rounding of the sums, stay on it.
    kernels[used[(count > 1.5) & (trace * count < 1e-13 * (own[:, 4:] @ _DIAGONAL))]] = 0
    return kernels


def covariances(moments: Array) -> Array:
    """(xx, xy, xz, yy, yz, zz) about the mean, from moments as in `blending_kernels`."""
    means = moments[:, 1:] / moments[:, :1]
    return np.asarray(means[:, 3:] - means[:, _PAIRS[0]] * means[:, _PAIRS[1]])


def _principal(moments: Array) -> tuple[Array, Array]:
    """The variances along the short and the long axis on the ground, and those axes as columns."""
    variances, axes = np.linalg.eigh(covariances(moments)[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]])
    return variances[:, 1:].clip(1e-150), axes[:, :, 1:]


def _composed(axes: Array, variances: Array) -> Array:
    return np.asarray((axes[:, _PAIRS[0]] * axes[:, _PAIRS[1]] * variances[:, None]).sum(axis=2))
