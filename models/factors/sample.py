"""What a factor is learned from: events, beside nodes that stand for the earlier parts of the rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.models.core.hold_out import folds_by_block
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.numerics.quadrature import nodes_under, sobol_nodes

from .contract import Factor, Factors

# Points that stand for the window in a factor's integral. A judgement of accuracy against time.
_NODES = 32_768
# Blocks of ground along each side, for holding out. A judgement: larger blocks are more independent, and fewer.
_BLOCKS = 6
# The groups of blocks that are held out in turn. A judgement: each costs a fit.
_FOLDS = 3


@dataclass(frozen=True)
class FactorSample:
    """A factor f is learned by the Poisson likelihood with its level left free, mean log f(events) − log mean f(nodes).

    Attributes
    ----------
    events, nodes : ndarray of shape (3, n)
        Chart positions and numeric times, in random order. Nodes have equal weights, and the density of the offset.
    offset : Factors
        The earlier parts.
    window : Window
        The fitted window.
    seed : int
        Fixes the random draws.
    """

    events: Array
    nodes: Array
    offset: Factors
    window: Window
    seed: int

    @classmethod
    def of(cls, training: TrainingData, offset: Factors, seed: int) -> Self:
        """Shuffle some events, and draw nodes under an offset."""
        rng = np.random.default_rng(seed)
        window = training.window
        events = rng.permutation(np.array([training.x, training.y, training.t]), axis=1)
        nodes = nodes_under(offset, window, _NODES, rng) if offset.parts else sobol_nodes(window, _NODES, rng)
        return cls(events, np.array(nodes), offset, window, seed)

    def held_out(self) -> list[tuple[Array, Array]]:
        """Masks of the events and of the nodes, for each fold of the ground that has some of both but not all."""
        folds = [folds_by_block(x, y, self.window, _FOLDS, _BLOCKS, self.seed) for x, y, _ in (self.events, self.nodes)]
        masks = [(folds[0] == fold, folds[1] == fold) for fold in range(_FOLDS)]
        return [pair for pair in masks if all(0 < mask.mean() < 1 for mask in pair)]


FactorLearner: TypeAlias = Callable[[FactorSample, Monitor], Factor]
