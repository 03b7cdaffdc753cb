"""A model whose rate is a product. Its name is a choice of parts."""

import warnings
from functools import partial
from typing import TYPE_CHECKING

from typing_extensions import override

from ratefield.data.core.event_set import EventSet
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.model import Model, OptionsT
from ratefield.models.core.progress import Monitor
from ratefield.models.covariates.options import NGRAMS
from ratefield.models.cycles.training import DefaultNetwork
from ratefield.models.factors.contract import Factor
from ratefield.models.factors.sample import FactorSample

from .fitting import Parts

if TYPE_CHECKING:
    from ratefield.models.covariates.grids import CovariateGrids


class ProductModel(Model[OptionsT]):
    """A model that takes a population and covariates. A subclass may bring its own network, or its own factors."""

    takes_covariates = True
    takes_population = True

    @property
    def _has_factors(self) -> bool:
        return self.covariates is not None or self.population is not None or bool(getattr(self.options, "marks", ""))

    @override
    def objection(self, events: EventSet) -> str | None:
        if self.population is not None and not events.window.has_space:
            return "A population needs events with positions."
        return super().objection(events)

    def _network(self) -> DefaultNetwork:
        """What learns the cycles and the trend."""
        return DefaultNetwork(cycles=True, trend=True, seed=self.seed)

    def _learn_effects(self, stack: "CovariateGrids", sample: FactorSample, monitor: Monitor) -> Factor:
        """The covariates' factor."""
        from ratefield.models.factors.regression import learn_regression

        return learn_regression(stack, sample, monitor)

    def _stack(self, events: EventSet) -> "CovariateGrids | None":
        """The covariates and the marks on one grid, if any were given."""
        marks = getattr(self.options, "marks", "")
        if self.covariates is None and not marks:
            return None
        from ratefield.models.covariates.grids import build_stack

        return build_stack(self.covariates, in_memory(events), marks, getattr(self.options, "embedding", NGRAMS))

    def _parts(self, events: EventSet, monitor: Monitor) -> Parts:
        """Read the population and the covariates for some events, and say how the rest is learned."""
        population = None
        if self.population is not None:
            from ratefield.data import read_population

            monitor.report(0, "Reading the population")
            population = read_population(self.population, events.window)
            for notice in () if population is self.population else population.notices:
                warnings.warn(notice, stacklevel=2)
        stack = self._stack(events)
        learners = (partial(self._learn_effects, stack),) if stack is not None and stack.covariates else ()
        return Parts(self._network(), population, learners)
