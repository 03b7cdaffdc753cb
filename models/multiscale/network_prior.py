"""The squared network's hidden layer and the Gaussian prior on its readout.

They are here, and not beside the network, because a saved rate makes them again for its intervals. So their constants
are part of the file format.
"""

from dataclasses import dataclass

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.threads import one_blas_thread

# The prior over regions is a constant plus Gaussian kernels of these lengths, as shares of the events' spread.
_LENGTHS = (1 / 1.5, 1 / 4, 1 / 12, 1 / 36)
# Their weights, for regions that are all alike, change gradually, differ a little, differ much, and differ at all
# lengths.
FAMILIES = (
    (0.0, 0.0, 0.0, 0.0),
    (1.0, 0.01, 0.0, 0.0),
    (0.1, 0.05, 0.02, 0.01),
    (1.0, 0.5, 0.2, 0.05),
    (1.0, 1.0, 1.0, 1.0),
)
# In features that are orthonormal under the events, a squared rate has this Fisher information wherever its readout is.
FISHER_INFORMATION = 4.0
# Added to the network's square, whose mean is about 1. It is the paper's ε₁: no hour or season is ever ruled out.
FLOOR = 0.004


@stored("network prior")
@dataclass(frozen=True)
class NetworkPrior:
    """The prior of one factor's readout, which left-out turns chose.

    Attributes
    ----------
    family : int
        Its place in `FAMILIES`.
    bandwidth : float
        The variance of a harmonic falls off past this many turns.
    variance : float
        The variance of the network's output, before it is squared.
    """

    family: int
    bandwidth: float
    variance: float

    def variances(self, name: str, strengths: Array, turns: Array) -> Array:
        """The prior variance of each entry of the readout, of shape (patterns, harmonics).

        Parameters
        ----------
        name : str
            The factor's name.
        strengths, turns : ndarray
            From `spatial_patterns` and `harmonics`.

        Returns
        -------
        ndarray
        """
        spectrum = (1 + (np.maximum(turns, turns[1]) / self.bandwidth) ** 2) ** -2
        if name == "weekly":
            # These harmonics repeat every day, so they are the daily cycle's.
            spectrum[(turns % 7 == 0) & (turns > 0)] = 1e-9
        return np.asarray(self.variance * strengths[:, None] * spectrum / spectrum.sum())


def spatial_patterns(centres: Array, sizes: Array, family: int) -> tuple[Array, Array]:
    """The hidden layer in space: the eigenvectors of a family's covariance between regions.

    Parameters
    ----------
    centres : ndarray of shape (regions, 3)
        Embedded.
    sizes : ndarray of shape (regions,)
        The number of separate events in each.
    family : int
        A place in `FAMILIES`.

    Returns
    -------
    patterns : ndarray of shape (regions, m)
        Orthonormal under `sizes`.
    strengths : ndarray of shape (m,)
        Their eigenvalues.
    """
    from scipy.spatial.distance import cdist

    mix = FAMILIES[family]
    if not any(mix):
        return np.full((len(sizes), 1), sizes.sum() ** -0.5), np.array([sizes.sum()])
    squared = cdist(centres, centres, "sqeuclidean")
    relative = squared / (sizes @ squared @ sizes / sizes.sum() ** 2)
    kernels = [np.exp(-np.minimum(relative / length**2 / 2, 50)) for length in _LENGTHS]
    root = np.sqrt(sizes)
    with one_blas_thread():
        strengths, vectors = np.linalg.eigh(root[:, None] * (1 + np.tensordot(mix, kernels, 1)) / (1 + sum(mix)) * root)
    kept = strengths > 1e-6 * strengths[-1]
    return vectors[:, kept] / root[:, None], strengths[kept]


def harmonics(knots: int, cyclic: bool) -> tuple[Array, Array]:
    """The hidden layer in time: a full set of waves at the knots, each with mean square 1.

    Parameters
    ----------
    knots : int
        The number of equally spaced knots.
    cyclic : bool
        A cycle has sines and cosines. A trend has half-waves of cosines, which are level at both ends.

    Returns
    -------
    waves : ndarray of shape (knots, knots)
        One wave to a column.
    turns : ndarray of shape (knots,)
        The number of turns that each makes.
    """
    phase = (np.arange(knots) + 0.5) * (2 * np.pi / knots)
    order = np.arange(knots)
    turns = (order + 1) // 2 * 1.0 if cyclic else order / 2
    waves = np.cos(phase[:, None] * turns - (np.pi / 2 * (order % 2) if cyclic else 0))
    return waves / np.sqrt((waves**2).mean(axis=0)), turns
