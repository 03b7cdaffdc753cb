"""The one fitter. Each part is learned with the earlier ones as its offset, and the base takes what is left."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratefield.data.core.event_set import EventSet
from ratefield.data.core.population import Population
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.model import Fit
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.cycles.training import DefaultNetwork
from ratefield.models.factors.contract import Factors
from ratefield.models.factors.sample import FactorLearner, FactorSample
from ratefield.models.multiscale.fit.base_measure import fit_base_measure
from ratefield.models.multiscale.fit.findings import describe_fit
from ratefield.models.multiscale.rate import MultiscaleRate


@dataclass(frozen=True)
class Parts:
    """What a model makes its rate of.

    Attributes
    ----------
    network : DefaultNetwork
        Trains the cycles and the trend, which the base holds as tables.
    population : Population, optional
        The exposure, cut to the events' area. A smooth risk then takes the place of the base's lasting hot spots.
    learners : tuple of callable
        Each learns one factor, in this order.
    bursts, detail
        As in `fit_base_measure`.
    """

    network: DefaultNetwork
    population: Population | None = None
    learners: tuple[FactorLearner, ...] = ()
    bursts: bool = True
    detail: float = 0.0

    @property
    def has_factors(self) -> bool:
        """Whether there is more than the base, with its cycles and trend."""
        return self.population is not None or bool(self.learners)


def fit_product(events: EventSet, parts: Parts, seed: int, monitor: Monitor, previous: Fit | None = None) -> Fit:
    """Fit rate = exposure × factors × base. A base that came first would take up the factors' effects.

    Parameters
    ----------
    events : Events or Archive
        Factors are learned from a sample of an archive, and the base from all of it.
    parts : Parts
        The parts.
    seed : int
        Fixes the random draws.
    monitor : Monitor
        Takes progress, and may cancel.
    previous : Fit, optional
        A warm start, which only a base with no factors uses.

    Returns
    -------
    Fit
        Its rate is a `Product`, or with no factors the base itself.
    """

    def fit_base(events: EventSet, network: DefaultNetwork, monitor: Monitor, **rest: Any) -> Fit:
        return fit_base_measure(
            events, seed, monitor, bursts=parts.bursts, detail=parts.detail, train_network=network,
            refine_cycles=network.refiner, **rest,
        )  # fmt: skip

    if not parts.has_factors:
        return fit_base(events, parts.network, monitor, previous=previous)
    # A saved default opens without these.
    from ratefield.models.factors.risk import learn_risk

    from .cases import among_population, with_controls_smoothed
    from .rate import Product

    cases = given = in_memory(events)
    factor = Factors()
    learners = parts.learners
    if parts.population is not None:
        cases, exposure = among_population(given, parts.population, seed)
        factor = Factors(exposure)
        learners = (*learners, learn_risk)
    training = TrainingData.of(cases, np.random.default_rng(seed))
    for learn, part in monitor.part(0, 0.45).split(learners):
        sample = FactorSample.of(training, factor, seed)
        learned = learn(sample, part)
        factor = Factors(factor.exposure, (*factor.learned, learned), factor.scale / learned(*sample.nodes).mean())
    factor = with_controls_smoothed(factor, cases, seed, monitor.part(0.45, 0.55))
    # Cases that had to be moved or left out are known only in the sample.
    fit = fit_base(
        events if cases is given else cases,
        replace(parts.network, offset=factor),
        monitor.part(0.55, 0.95),
        modifier=factor,
        lasting=parts.population is None,
    )
    assert isinstance(fit.rate, MultiscaleRate)
    details = {key: value for part in factor.parts for key, value in part.details.items()}
    details |= describe_fit(fit.rate, [part.details["found"] for part in factor.parts if "found" in part.details])
    if left_out := round(events.total * (1 - len(cases) / len(given))):
        details["events where nobody lives"] = left_out
    # Recent counts would take up a change that the factors already hold.
    base = replace(fit.rate, level=1.0) if len(factor.changes) and fit.rate.level != 1 else fit.rate
    return Fit(Product.holding(events.total - left_out, base, factor), details)
