"""Blurring a picture of a rate, so that areas stand out. It keeps the total, and leaves an even rate even."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import KM_PER_DEGREE, Surface

# The Gaussian is cut at this many standard deviations.
REACH = 3.0
# The automatic blurs, in pixels. A judgement: past the last, a map looks out of focus.
_USUAL_PIXELS = (1.6, 2.5, 4.0, 6.0)
# A picture needs none if a blur of a pixel would move under this share of its events. A judgement.
_SMOOTH_ALREADY = 0.1
# Otherwise the blur is that whose doubling would move the fewest, after this charge for each pixel of it. Doubling
# moves 32% of a lone thread and 47% of a lone speck, and far less once they have run together into areas. A judgement.
_CHARGE = 0.012
# Few events are blurred more, by the first of these under which all but the sparsest quarter share their blur with
# this many. Otherwise each would be a spike of its own. Judgements.
_SPARSE_PIXELS = (4.0, 6.0, 8.0, 11.0)
_SPARSEST = 0.25
_COMPANY = 4
# Even so, they need none if a blur of a pixel would move under this share. A judgement: spikes show on a log scale.
_NO_SPIKES = 0.02
# Rounds of Sinkhorn's balancing. Each leaves a third of the error at most.
_BALANCING_ROUNDS = 6
# In cells. A narrower Gaussian changes nothing that can be seen.
_NARROWEST = 0.3


def cell_height(grid: Grid) -> float:
    """The height of a grid's cells on the ground.

    Parameters
    ----------
    grid : Grid
        The cells.

    Returns
    -------
    float
        In km, or in input units on a plane.
    """
    return grid.step[1] * (KM_PER_DEGREE if grid.surface is Surface.SPHERE else 1)


def block_sums(values: Array, side: int) -> Array:
    """Add up a grid's values in square blocks.

    Parameters
    ----------
    values : ndarray
        The grid.
    side : int
        The cells along a block's side. The last row and column of blocks may have fewer.

    Returns
    -------
    ndarray
    """
    rows, columns = (range(0, size, side) for size in values.shape)
    return np.add.reduceat(np.add.reduceat(values, rows), columns, axis=1)


class Blur:
    """A Gaussian blur that moves no events out of the watched area.

    Each axis's Gaussian is weighted on both sides until its rows and columns add up to 1 (Sinkhorn's balancing).

    Parameters
    ----------
    grid : Grid
        The cells.
    watched : ndarray
        Which of them are watched.
    length : float
        The standard deviation on the ground, in km or input units.
    """

    def __init__(self, grid: Grid, watched: Array, length: float) -> None:
        self._tall = length / cell_height(grid)
        if self._tall < _NARROWEST:
            return
        spherical = grid.surface is Surface.SPHERE
        squeeze = np.cos(np.radians(grid.y)) if spherical else np.ones(grid.rows)
        # Rows whose cells are within a tenth of the same width share one Gaussian.
        wide = np.minimum(self._tall * grid.step[1] / grid.step[0] / squeeze, grid.columns / 8)
        starts = np.r_[0, np.flatnonzero(np.diff(np.rint(10 * np.log(wide)))) + 1, grid.rows]
        self._bands = [(slice(a, b), float(wide[a:b].mean())) for a, b in pairwise(starts)]
        self._mode = "wrap" if spherical and grid.east - grid.west >= 360 else "constant"
        area = (grid.cell_area / grid.cell_area.max()).astype(np.float32)
        # Round the whole globe, every column has the same weights.
        distinct = watched[:, :1] if self._mode == "wrap" and watched.all() else watched
        across, up = np.tile(distinct.astype(np.float32), (2, 1, 1))
        for _ in range(_BALANCING_ROUNDS):
            across = np.sqrt(across / np.maximum(self._across(across), 1e-12))
            up = np.sqrt(up / np.maximum(self._up(area * up), 1e-12))
        self._weights = (across, across * up * area, up)

    def __call__(self, values: Array) -> Array:
        """Blur finite values that have the grid's shape."""
        if self._tall < _NARROWEST:
            return values
        before, between, after = self._weights
        return np.asarray(after * self._up(between * self._across(before * values.astype(np.float32, copy=False))))

    def _across(self, values: Array) -> Array:
        blurred = np.empty_like(values)
        for rows, wide in self._bands:
            gaussian_filter1d(values[rows], wide, 1, output=blurred[rows], mode=self._mode, truncate=REACH)
        return blurred

    def _up(self, values: Array) -> Array:
        return np.asarray(gaussian_filter1d(values, self._tall, 0, mode="constant", truncate=REACH))


def usual_pixels(mean: Array, area: Array, total: float = np.inf, coarseness: int = 1) -> float:
    """Choose how much to blur a rate, so that its picture shows areas and not threads or specks.

    Parameters
    ----------
    mean : ndarray
        The unblurred rate over the whole period, on cells of about a pixel. NaN is taken as 0.
    area : ndarray
        The cells' areas.
    total : float, optional
        The number of events in the picture. By default there are plenty.
    coarseness : int, default 1
        2 if the cells are of two pixels.

    Returns
    -------
    float
        The standard deviation, in pixels.
    """
    events = (np.nan_to_num(mean) * area).astype(np.float32)
    events /= max(events.sum(), 1e-30)

    def moved(events: Array, pixels: float, wider: float) -> float:
        return float(np.abs(gaussian_filter(events, pixels) - gaussian_filter(events, wider)).sum() / 2)

    def has_company(pixels: float) -> bool:
        shares = gaussian_filter(halved, pixels / 2)
        return bool(shares[shares * np.pi * pixels**2 < _COMPANY / total].sum() <= _SPARSEST)

    roughness = moved(events, 0, 1)
    halved = block_sums(events, 2 // coarseness)
    usual = 0.0
    if roughness >= _SMOOTH_ALREADY:
        usual = min(_USUAL_PIXELS, key=lambda pixels: moved(halved, pixels / 2, pixels) + _CHARGE * pixels)
    if roughness < _NO_SPIKES or has_company(max(usual, _SPARSE_PIXELS[0])):
        return usual
    return next((pixels for pixels in _SPARSE_PIXELS if pixels > usual and has_company(pixels)), _SPARSE_PIXELS[-1])
