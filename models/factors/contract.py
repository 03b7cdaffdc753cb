"""The contract of a factor. Positions are on the chart, and times are numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from math import prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from typing_extensions import override

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.serialization import stored

if TYPE_CHECKING:
    from ratefield.models.covariates.grids import CovariateGrids

    from .exposure import Exposure


class Factor(ABC):
    """A positive function that multiplies a base. A subclass need only give its `log`.

    It may take any shape in space. In time it is constant between its `changes`, since what varies smoothly with time
    is tabulated inside the base, where its integral is exact.
    """

    @abstractmethod
    def log(self, x: Array, y: Array, t: Array) -> Array:
        """The log of the factor at points, up to a constant."""

    def errors(self, x: Array, y: Array, t: Array) -> Array:
        """How far the log moves with each of some independent standard errors, of shape (points, errors)."""
        return np.zeros((len(x), 0))

    @property
    def changes(self) -> Array:
        """The rising times at which it steps."""
        return np.empty(0)

    @property
    def covariates(self) -> "CovariateGrids | None":
        """The covariates that it reads."""
        return None

    @property
    def details(self) -> dict[str, Any]:
        """What to add to `Model.details`. "found" is in plain words, and joins those of the other parts."""
        return {}

    def under(self, covariates: "CovariateGrids") -> Self:
        """The same effects, with other values of the same covariates."""
        return self

    def __call__(self, x: Array, y: Array, t: Array) -> Array:
        """The factor at points."""
        return np.asarray(np.exp(self.log(x, y, t)))

    def at_places(self, x: Array, y: Array) -> Callable[[float], Array]:
        """Prepare to give the factor at some places, for one moment after another."""
        return lambda moment: self(x, y, np.full(len(x), moment))

    def steps(self, spans: Array) -> Iterator[tuple[float, Array, Array]]:
        """Cut spans at the `changes`. For each step: a moment in it, the rows of the spans in it, and their parts."""
        for start, end in pairwise([-np.inf, *self.changes, np.inf]):
            clipped = spans.clip(start, end)
            if len(rows := np.flatnonzero(clipped[:, 1] > clipped[:, 0])):
                yield start if start > -np.inf else min(np.nextafter(end, start), 0.0), rows, clipped[rows]

    def mean_over(self, spans: Array, during: Callable[[float, Array], Array]) -> Array:
        """The mean over spans of something that is given for each step, from its moment and its parts of the spans."""
        length = times.span_length(spans)
        steps = self.steps(spans)
        return np.asarray(sum(during(at, parts) * (times.span_length(parts) / length) for at, _, parts in steps))

    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        """The factor's mean over spans, at places."""
        values = self.at_places(x, y)
        return self.mean_over(spans, lambda moment, _: values(moment))

    def errors_averaged(self, x: Array, y: Array, spans: Array) -> Array:
        """Likewise its `errors`."""
        return self.mean_over(spans, lambda moment, _: self.errors(x, y, np.full(len(x), moment)))


class CellFactor(Factor):
    """A factor with one value in each cell of a grid, for each step. Outside the grid the nearest cell's holds."""

    @property
    @abstractmethod
    def values(self) -> Array:
        """The factor, of shape (steps, rows, columns)."""

    @abstractmethod
    def cells_of(self, x: Array, y: Array) -> tuple[Array, ...]:
        """The row and the column of each place."""

    def locate(self, x: Array, y: Array, t: Array) -> tuple[Array, ...]:
        """The step, the row and the column of each point."""
        return np.searchsorted(self.changes, t, "right"), *self.cells_of(x, y)

    @override
    def log(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(np.log(self(x, y, t)))

    @override
    def __call__(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(self.values[self.locate(x, y, t)])

    @override
    def at_places(self, x: Array, y: Array) -> Callable[[float], Array]:
        cells = np.ravel_multi_index(self.cells_of(x, y), self.values.shape[1:])
        return lambda moment: self.values[np.searchsorted(self.changes, moment, "right")].take(cells)


@dataclass(frozen=True)
class CovariateFactor(CellFactor):
    """A factor that is a function of covariates, and so has one value in each of their cells.

    Attributes
    ----------
    stack : CovariateGrids
        The covariates' values.
    """

    stack: "CovariateGrids"

    @property
    @override
    def changes(self) -> Array:
        return self.stack.times[1 : len(self.values)]

    @property
    @override
    def covariates(self) -> "CovariateGrids":
        return self.stack

    @property
    @override
    def details(self) -> dict[str, Any]:
        return {"found": "what the covariates explain", "covariates": self.stack.names}

    @override
    def under(self, covariates: "CovariateGrids") -> Self:
        return replace(self, stack=covariates)

    @override
    def cells_of(self, x: Array, y: Array) -> tuple[Array, ...]:
        return self.stack.locate(x, y, np.zeros(1))[1:]


@stored("factors")
@dataclass(frozen=True)
class Factors(Factor):
    """An exposure times some learned factors, which is itself a factor. Their errors are taken to be independent.

    Attributes
    ----------
    exposure : Exposure or None
        The part that was given.
    learned : tuple of Factor
        Each was learned with the exposure and those before it as its offset.
    scale : float
        The constant that gives the whole a mean of 1 over the fitted window.
    """

    exposure: "Exposure | None" = None
    learned: tuple[Factor, ...] = ()
    scale: float = 1.0

    @property
    def parts(self) -> tuple[Factor, ...]:
        """The exposure, if there is one, and the rest."""
        return self.learned if self.exposure is None else (self.exposure, *self.learned)

    @property
    def per_head(self) -> "Factors":
        """All but the exposure."""
        return replace(self, exposure=None)

    @property
    @override
    def changes(self) -> Array:
        return reduce(np.union1d, (part.changes for part in self.parts), np.empty(0))

    @property
    @override
    def covariates(self) -> "CovariateGrids | None":
        return next((part.covariates for part in self.learned if part.covariates is not None), None)

    @override
    def log(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(np.log(self(x, y, t)))

    @override
    def __call__(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(prod((part(x, y, t) for part in self.parts), start=np.full(len(x), self.scale)))

    @override
    def errors(self, x: Array, y: Array, t: Array) -> Array:
        return np.hstack([super().errors(x, y, t), *(part.errors(x, y, t) for part in self.parts)])

    @override
    def under(self, covariates: "CovariateGrids") -> Self:
        return replace(self, learned=tuple(part.under(covariates) for part in self.learned))

    @override
    def at_places(self, x: Array, y: Array) -> Callable[[float], Array]:
        parts = [part.at_places(x, y) for part in self.parts]
        return lambda moment: np.asarray(prod((part(moment) for part in parts), start=self.scale))
