"""One scan's counts, and what its highest ratio would be by chance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor
from ratefield.models.numerics.threads import in_threads

from . import loops
from .circles import Circles

# Replicates scanned together. A circle's counts for this many, in 60 steps, fit in 32 kB of a core's nearest cache.
_BATCH = 128
# Each batch looks for Cancel this many times.
_PIECES = 16
# Single precision counts exactly up to here.
_MOST_SINGLE = 2**24
# Up to this many events a cell, a table is drawn by shuffling them, and past it cell by cell. It is a judgement.
_MOST_SHUFFLED = 20


@dataclass(frozen=True)
class Scan:
    """Counts, and the cylinders in which they are compared with what is expected.

    Attributes
    ----------
    form : str
        The null hypothesis, as `clusters` names it.
    table : ndarray of shape (places, steps)
        The events.
    at_risk : ndarray of shape (places,)
        What each place's expected count is in proportion to.
    exposure : ndarray of shape (steps,)
        Each step's share of the expected count.
    circles : Circles
        The cylinders' bases.
    first, last : ndarray of shape (periods,)
        The edges of the steps at which cylinders start and end.
    """

    form: str
    table: Array
    at_risk: Array
    exposure: Array
    circles: Circles
    first: Array
    last: Array

    def observed(self) -> tuple[Array, Array]:
        """Each circle's highest log-likelihood ratio, and the period that has it."""
        return loops.best_periods(_summed(self.table).astype(float), *self._arguments(slice(None)))

    def counts(self, circle: int, period: int) -> tuple[int, float]:
        """The events observed and expected in one cylinder."""
        inside = self.circles.nearest[self.circles.centre[circle], : self.circles.size[circle]]
        steps = slice(self.first[period], self.last[period])
        share = self.circles.at_risk[circle] / self.at_risk.sum() * self.exposure[steps].sum()
        return int(self.table[inside, steps].sum()), float(self.table.sum() * share)

    def by_chance(self, replicates: int, seed: int, monitor: Monitor) -> Array:
        """Scan tables drawn under the null hypothesis.

        Parameters
        ----------
        replicates : int
            How many.
        seed : int
            The result depends on it, and not on the number of threads.
        monitor : Monitor
            Receives progress, and may cancel the work.

        Returns
        -------
        ndarray of shape (replicates,)
            The highest log-likelihood ratio of each.
        """
        places, steps = self.table.shape
        precision = np.float32 if self.table.sum() <= _MOST_SINGLE else np.float64
        piece = -(-len(self.circles.centre) // _PIECES)

        def batch(start: int) -> Array:
            rng = np.random.default_rng([seed, start])
            best = np.zeros(min(_BATCH, replicates - start))
            drawn = np.empty((len(best), places, steps + 1), precision)
            for run in range(len(best)):
                monitor.check()
                drawn[run] = _summed(self.draw(rng))
            counts = np.ascontiguousarray(drawn.transpose(1, 2, 0))
            for circle in range(0, len(self.circles.centre), piece):
                monitor.check()
                loops.raise_maxima(counts, *self._arguments(slice(circle, circle + piece)), best)
            return best

        starts = range(0, replicates, _BATCH)
        maxima = []
        monitor.report(0, "Scanning random replicates")
        for best in in_threads(batch, starts, len(self.circles.centre) * len(self.first)):
            maxima.append(best)
            monitor.report(len(maxima) / len(starts), "Scanning random replicates")
        return np.concatenate(maxima)

    def draw(self, rng: np.random.Generator) -> Array:
        """A table with no cluster, and the same number of events."""
        from scipy import stats

        total = int(self.table.sum())
        if self.form == "bernoulli":
            return rng.multivariate_hypergeometric(self.at_risk.astype(np.int64), total)[:, None]
        table = np.zeros_like(self.table)
        used = self.exposure > 0
        if self.form != "permutation":
            chances = np.outer(self.at_risk, self.exposure[used])
            table[:, used] = rng.multinomial(total, chances.ravel() / chances.sum()).reshape(chances.shape)
            return table
        method = "boyett" if total <= _MOST_SHUFFLED * table.size else "patefield"
        margins = self.table.sum(axis=1), self.table.sum(axis=0)[used]
        table[:, used] = stats.random_table.rvs(*margins, method=method, random_state=rng)
        return table

    def _arguments(self, part: slice) -> tuple[Any, Any, float, float, bool]:
        circles = self.circles
        before = _summed(self.exposure)
        return (
            (circles.nearest, circles.centre[part], circles.size[part], circles.at_risk[part]),
            (self.first, self.last, before[self.last] - before[self.first]),
            float(self.table.sum()),
            float(self.at_risk.sum()),
            self.form == "bernoulli",
        )


def _summed(counts: Array) -> Array:
    """The sum before each edge of the steps, which are the last axis."""
    return np.concatenate([np.zeros_like(counts[..., :1]), counts.cumsum(axis=-1)], axis=-1)
