"""NSSPP and DNSSPP (Sun, Zhang, Ling, Fan and Zhou, 2024): Bayesian rates with learned, nonstationary kernels."""

from dataclasses import dataclass

import torch
from typing_extensions import override

from ratefield.data import Events, InputError
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.model import Fit
from ratefield.models.core.options import Options, option
from ratefield.models.core.progress import Monitor
from ratefield.models.on_base.model import OnBaseModel, base_option

from .learner import SpectralLearner
from .plain import fit_plain


@dataclass(frozen=True)
class SpectralOptions(Options):
    """The options that `Nsspp` and `Dnsspp` share."""

    stationary: bool = option(False, "One wave a unit, as in SSPP and DSSPP.")
    parsimony: float = option(
        0.0,
        "A cost for each effective parameter. 1 flattens weak patterns, and makes intervals too narrow.",
        bounds=(0, 10),
    )
    steps: int = option(300, "The most steps of the marginal likelihood's ascent.", bounds=(1, 100_000))
    learning_rate: float = option(0.04, "Adam's step size.", bounds=(0, 10))
    base: str = base_option()


@dataclass(frozen=True)
class NssppOptions(SpectralOptions):
    """The options of `Nsspp`."""

    width: int = option(160, "Spectral features. The plain form has twice as many in space and time.", bounds=(1, 500))


@dataclass(frozen=True)
class DnssppOptions(SpectralOptions):
    """The options of `Dnsspp`."""

    layers: tuple[int, ...] = option(
        (100, 120), "The width of each layer. The plain form doubles the last in space and time.", bounds=(1, 500)
    )


class Nsspp(OnBaseModel[SpectralOptions]):
    """The nonstationary sparse spectral permanental process.

    The rate is the square of a Gaussian process, written in R spectral features:

        λ(x) ∝ (βᵀΨ(x) + α)²,    β ~ N(0, I),
        Ψᵣ(x) ∝ σ (cos(ω₁ᵣᵀx + b₁ᵣ) + cos(ω₂ᵣᵀx + b₂ᵣ)).

    The posterior of β is Laplace's approximation, and the features are tuned on the marginal likelihood. So the rate is
    smooth, and its intervals are a posterior's.

    Alone, it assumes that a few dozen waves can describe the rate, and so misses thin lines and small hot spots. Where
    held-out events prefer it, it therefore multiplies the `multiscale` base measure, and holds seasons and trends.

    References
    ----------
    Sun, Zhang, Ling, Fan and Zhou (2024). Nonstationary sparse spectral permanental process.
    """

    summary = "Smooth and Bayesian, for hundreds to thousands of events."
    option_type: type[SpectralOptions] = NssppOptions

    @override
    def objection(self, events: EventSet) -> str | None:
        if self.options.base == "none" and self.covariates is not None:
            return "The plain form is the whole rate, so it takes no covariates. Use base=auto."
        return super().objection(events)

    @override
    def _learner(self) -> SpectralLearner:
        options = self.options
        widths = options.layers if isinstance(options, DnssppOptions) else (getattr(options, "width", 0),)
        return SpectralLearner(
            widths, options.stationary, options.parsimony, options.steps, options.learning_rate, self.seed
        )

    @override
    def _fit_plain(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        return fit_plain(self._learner(), events, previous, monitor)

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        try:
            return super()._fit(events, monitor, previous)
        except (FloatingPointError, torch.linalg.LinAlgError) as error:  # type: ignore[attr-defined]
            raise InputError("The fit diverged. Lower learning_rate, or use fewer layers.") from error


class Dnsspp(Nsspp):
    """The deep nonstationary sparse spectral permanental process.

    It is `Nsspp` with L layers φ of spectral features stacked, which lets the smoothness differ from place to place:

        λ(x) ∝ (βᵀΨ(x) + α)²,    Ψ = φ_L ∘ … ∘ φ₁,    β ~ N(0, I).

    With more than one layer, integrals are taken by quadrature. Like `Nsspp`, it may multiply the base measure.

    References
    ----------
    Sun, Zhang, Ling, Fan and Zhou (2024). Nonstationary sparse spectral permanental process.
    """

    summary = "Smooth and Bayesian, with a deep kernel."
    option_type = DnssppOptions
