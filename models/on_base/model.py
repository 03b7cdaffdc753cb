"""Fit a paper's network times the base measure, unless held-out events prefer the paper's plain form."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from typing_extensions import override

from ratefield.data import Events
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.hold_out import is_clearly_better
from ratefield.models.core.model import Fit, OptionsT
from ratefield.models.core.options import option
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.fit.findings import describe_fit
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.numerics.quadrature import sobol_nodes
from ratefield.models.product.fitting import fit_product
from ratefield.models.product.model import ProductModel

from .in_space import HeldOutBase, with_map
from .in_time import TimeNetworks
from .tasks import FOLDS, Learner, Sample, TrainingTask, nodes_for

# The key, in a fit's details, of the nats per held-out event that the paper's network adds to the base's lasting units.
# Inside the period, bursts could have taken up much of that. In forecasts they cannot.
ADDED = "gain over the lasting base"
# With fewer events there is no trial. A judgement: a quarter are held out, and the mean of 100 gains that vary by a nat
# is only good to 0.1, so the choice would be left to chance.
_FEWEST_TO_CHOOSE = 400


def base_option() -> str:
    """Declare the option `base`, as a field of a model's options.

    Returns
    -------
    str
    """
    return option(
        "auto",
        "What the network multiplies. auto asks held-out events, and none is the paper's plain form.",
        choices=("auto", "multiscale", "none"),
    )


class OnBaseModel(ProductModel[OptionsT]):
    """A paper's network, which holds the cycles, the trend and a map of a product, or else is the whole rate."""

    quick = False
    _scores_posterior = True

    @abstractmethod
    def _learner(self) -> Learner:
        """What trains the paper's network on each `TrainingTask`."""

    @abstractmethod
    def _fit_plain(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        """Fit the paper's plain form."""

    @property
    def _base(self) -> str:
        return str(vars(self.options)["base"])

    @property
    def _fits_archives(self) -> bool:
        return self._has_factors and self._base != "none"

    @override
    def objection(self, events: EventSet) -> str | None:
        if self._base == "none" and self.population is not None:
            return "The plain form is the whole rate, so it takes no population. Use base=auto, with the likelihood."
        return super().objection(events)

    @override
    def _network(self) -> TimeNetworks:
        return TimeNetworks(cycles=True, trend=True, seed=self.seed, learner=self._learner())

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        choosing = self._base == "auto" and not self._has_factors
        if self._base != "none" and not (choosing and len(events) < 2 * FOLDS):
            fit, base = self._fit_on_base(events, monitor.part(0, 0.6 if choosing else 1))
            rng = np.random.default_rng(self.seed)
            if not (choosing and base) or _prefers_base(base, self._learner(), rng, monitor.part(0.6, 0.75)):
                return fit
            monitor = monitor.part(0.75, 1)
        plain = self._fit_plain(events, monitor, previous)
        return replace(plain, details=plain.details | {"base": "none"})

    def _fit_on_base(self, events: Events, monitor: Monitor) -> tuple[Fit, MultiscaleRate | None]:
        """Also gives the base, if it was fitted with no factor. Only then is the network asked for a map."""
        network = self._network()
        fit = fit_product(
            events, replace(self._parts(events, monitor), network=network), self.seed, monitor.part(0, 0.8)
        )
        base = fit.rate if isinstance(fit.rate, MultiscaleRate) else None
        gains = dict(network.gains)
        if base and events.window.has_space and len(events) >= 2 * FOLDS:
            rng = np.random.default_rng(self.seed)
            rate, gain = with_map(base, HeldOutBase.of(base, rng), network.learner, rng, monitor.part(0.8, 1))
            if gain:
                fit = Fit(rate, describe_fit(base, ["a smooth map"]))
                gains["map"] = gain
        details = {"base": "multiscale", "network holds": ", ".join(gains) or "nothing"}
        return Fit(fit.rate, fit.details | details | {ADDED: round(sum(gains.values()), 3)}), base


def _prefers_base(rate: MultiscaleRate, learner: Learner, rng: np.random.Generator, monitor: Monitor) -> bool:
    """Whether the base clearly leads. It needs that margin, since its scales were chosen on all the events.

    Cycles always need the base, since only there do they carry into forecasts. A flat base is the plain form's own.
    """
    if rate.modulation is not None and rate.modulation.cycles() is not None:
        return True
    if not rate.watched.scales:
        return False
    if rate.summary.count.sum() < _FEWEST_TO_CHOOSE:
        # A network has waves enough for any detail that few events show along a line, but not over an area.
        return rate.window.has_space
    split = HeldOutBase.of(rate, rng)
    coordinates = Coordinates.of(rate.window)
    nodes = coordinates.both(*sobol_nodes(rate.window, nodes_for(split.fitted.shape[1]), rng)).float()
    fitted = Sample(coordinates.both(*split.fitted).float(), nodes)
    held = Sample(coordinates.both(*split.held).float(), nodes)
    network, _ = learner(TrainingTask("plain", coordinates.dimensions, fitted, held), monitor)
    return is_clearly_better(split.gains() - held.gains(network))
