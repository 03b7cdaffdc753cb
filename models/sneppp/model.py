"""SNEPPP (Tsuchida, Ong and Sejdinovic, 2024): the rate is α‖Vψ(x)‖², so its integral has a closed form.

Dense networks are imported where they are fitted, so that a saved default opens quickly.
"""

from dataclasses import dataclass, replace
from typing import Any

from typing_extensions import override

from ratefield.data import Events
from ratefield.data.core.event_set import EventSet
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.model import Fit, Model
from ratefield.models.core.options import Options, option
from ratefield.models.core.progress import Monitor
from ratefield.models.covariates.options import CovariateOptions
from ratefield.models.cycles.training import DefaultNetwork
from ratefield.models.multiscale.model import BURSTS_HELP, DETAIL_HELP
from ratefield.models.product.fitting import fit_product
from ratefield.models.product.model import ProductModel

from .dense_options import NetworkOptions

# Marks the options that matter only with local units.
_LOCAL: dict[str, Any] = {"only_with": ("units", ("local",))}


@dataclass(frozen=True)
class SnepppOptions(NetworkOptions, CovariateOptions):
    """The options of `Sneppp`: these for local units, with those of a dense layer and of covariates."""

    detail: float = option(0.0, DETAIL_HELP, bounds=(-4, 4), advanced=False, **_LOCAL)
    bursts: bool = option(True, BURSTS_HELP, **_LOCAL)
    cycles: bool = option(True, "Daily, weekly and yearly.", **_LOCAL)
    trend: bool = option(True, "Slow change, region by region.", **_LOCAL)


class Sneppp(ProductModel[SnepppOptions]):
    """The squared neural Poisson point process, which is the default model.

    With hidden units ψ, a readout V and a base measure μ, the rate and its integral are

        λ(x) = α‖Vψ(x)‖² μ(x),    Λ = α Tr(VᵀV K),    K = ∫ ψψᵀ dμ.

    By default μ is our `multiscale` mixture, which holds hot spots and bursts, and the network holds seasons, cycles
    and trends. Any other `units` gives the paper's dense layer on a plain base measure. A population and a log-additive
    factor of covariates may multiply the default.

    It assumes that events are independent given the rate. Where one event triggers others, it describes the bursts well
    but cannot foresee them.

    References
    ----------
    Tsuchida, Ong and Sejdinovic (2024). Exact, fast and expressive Poisson point processes via squared neural families.
    """

    summary = "Sharp, fast and automatic. The default."
    option_type = SnepppOptions

    @property
    def _fits_archives(self) -> bool:
        return self.options.units == "local"

    @override
    def objection(self, events: EventSet) -> str | None:
        dense = self.options.units != "local"
        if dense and self._has_factors:
            return "A dense layer is the whole rate, so nothing can multiply it. Use units=local, or dkmpp."
        if not dense:
            return super().objection(events)
        from .dense_training import network_objection

        return super().objection(events) or network_objection(self.options, events)

    def _fit(self, events: EventSet, monitor: Monitor, previous: Fit | None) -> Fit:
        options = self.options
        if options.units != "local":
            return _fit_dense(options, [in_memory(events)], self.seed, monitor, previous)
        parts = replace(self._parts(events, monitor), bursts=options.bursts, detail=options.detail)
        return fit_product(events, parts, self.seed, monitor, previous)

    @override
    def _network(self) -> DefaultNetwork:
        return DefaultNetwork(self.options.cycles, self.options.trend, self.seed)

    def _fit_several(self, several: list[Events], monitor: Monitor) -> Fit:
        if self.options.units == "local":
            return super()._fit_several(several, monitor)
        return _fit_dense(self.options, several, self.seed, monitor, None)


@dataclass(frozen=True)
class LogLinearOptions(Options):
    """The options of `LogLinear`."""

    steps: int = option(300, "Steps of AdamW.", bounds=(1, 100_000))


@dataclass(frozen=True)
class LogLinearMixtureOptions(LogLinearOptions):
    """The options of `LogLinearMixture`."""

    width: int = option(80, "Components of the mixture.", bounds=(1, 2000))


class LogLinear(Model[LogLinearOptions]):
    """The log-linear Poisson process, λ(x) = exp(wᵀx + b), where x is the scaled position and time.

    It is SNEPPP with one exp unit, and can describe only one smooth gradient.

    References
    ----------
    Tsuchida, Ong and Sejdinovic (2024). Exact, fast and expressive Poisson point processes via squared neural families.
    """

    summary = "One smooth gradient. A baseline."
    option_type = LogLinearOptions

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        return self._fit_several([events], monitor)

    def _fit_several(self, several: list[Events], monitor: Monitor) -> Fit:
        width = getattr(self.options, "width", 1)
        options = NetworkOptions(
            "exp", width, readout="diagonal", time_units="exp", steps=self.options.steps, learning_rate=0.1, batch=8192
        )
        return _fit_dense(options, several, self.seed, monitor, None)


class LogLinearMixture(LogLinear):
    """A sum of log-linear rates, λ(x) = Σₖ exp(wₖᵀx + bₖ), where x is the scaled position and time.

    It is SNEPPP with exp units and a diagonal readout. The sum is convex in x, so on a plane it has no inner peak.

    References
    ----------
    Tsuchida, Ong and Sejdinovic (2024). Exact, fast and expressive Poisson point processes via squared neural families.
    """

    summary = "A sum of smooth gradients. A baseline."
    option_type = LogLinearMixtureOptions


def _fit_dense(
    options: NetworkOptions, several: list[Events], seed: int, monitor: Monitor, previous: Fit | None
) -> Fit:
    from .dense_training import fit_network

    return fit_network(options, several, seed, monitor, previous)
