"""A smooth factor that is kept as its values at scattered places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.serialization import stored
from ratefield.models.factors.contract import Factor
from ratefield.models.multiscale.modulation import blend_nearest


@stored("smooth map")
@dataclass(frozen=True)
class SmoothMap(Factor):
    """A network's lasting map, tabulated.

    Attributes
    ----------
    surface : Surface
        Embeds positions.
    places : ndarray of shape (n, 3)
        Embedded. Other places blend the nearest of them.
    values : ndarray of shape (n,)
        The map there.
    """

    surface: Surface
    places: Array
    values: Array

    @override
    def log(self, x: Array, y: Array, t: Array) -> Array:
        members, shares = blend_nearest(self._tree, self.surface.embed(x, y))
        return np.asarray(np.log((self.values[members] * shares).sum(axis=1)))

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.places)
