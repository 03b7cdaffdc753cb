"""DMPP (Okawa et al., 2019) and DKMPP (Zhang, Kong and Zhou, 2023)."""

import numpy as np
from typing_extensions import override

from ratefield.data import Events
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.model import Fit
from ratefield.models.core.progress import Monitor
from ratefield.models.covariates.grids import CovariateGrids
from ratefield.models.factors.sample import FactorSample
from ratefield.models.on_base.model import OnBaseModel

from .learner import MixtureLearner
from .mixture_factor import MixtureFactor, learn_mixture_factor
from .mixture_training import fit_mixture
from .options import DkmppOptions, DmppOptions


class Dmpp(OnBaseModel[DmppOptions]):
    """The deep mixture point process.

    A network f turns the covariates Z at each representative point uⱼ into the positive weight of a Gaussian k there:

        λ(s) = Σⱼ f(uⱼ, Z(uⱼ)) k(s, uⱼ),

    where s is a position and time. Training fits the rate's shape, and its level is then set from the count.

    That is the plain form, `base="none"`, which draws no hot spot of its own. By default the mixture multiplies the
    `multiscale` base measure, and holds the covariates' joint effect, cycles and trends.

    References
    ----------
    Okawa, Iwata, Kurashima, Tanaka, Toda and Ueda (2019). Deep mixture point processes: spatio-temporal event
        prediction with rich contextual information. KDD 2019, 373-383.
    """

    summary = "Covariates explain the rate, through a mixture of Gaussians."
    option_type: type[DmppOptions] = DmppOptions

    @property
    def _base(self) -> str:
        return self.options.base if self.options.estimator == "likelihood" else "none"

    @override
    def objection(self, events: EventSet) -> str | None:
        if self.options.base == "multiscale" and self.options.estimator != "likelihood":
            return "Score matching needs a smooth rate, and the base is sharp. Use base=none, or estimator=likelihood."
        return super().objection(events)

    @override
    def _learner(self) -> MixtureLearner:
        return MixtureLearner(self.options, self.seed)

    @override
    def _learn_effects(self, stack: CovariateGrids, sample: FactorSample, monitor: Monitor) -> MixtureFactor:
        return learn_mixture_factor(stack, self.options, sample, monitor)

    @override
    def _fit_plain(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        stack = self._stack(events) or CovariateGrids(events.window, np.zeros(1), np.zeros(1), np.zeros(1), ())
        return fit_mixture(events, stack, self.options, self.seed, monitor)

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        fit = super()._fit(events, monitor, previous)
        names = fit.rate.covariates.names if fit.rate.covariates else "none"
        return Fit(fit.rate, fit.details | {"estimator": self.options.estimator, "covariates": names})


class Dkmpp(Dmpp):
    """The deep kernel mixture point process.

    It is `Dmpp` with a learned warp g inside the kernel, weights of either sign, and a softplus link:

        λ(s) ∝ softplus(Σⱼ f(uⱼ, Z(uⱼ)) k(g(s), g(uⱼ))).

    The paper trains it by score matching, which `estimator="score"` or `"denoising"` gives. The default is the
    likelihood, with the integral taken over quasi-random points.

    References
    ----------
    Zhang, Kong and Zhou (2023). Integration-free training for spatio-temporal multimodal covariate deep kernel point
        processes.
    """

    summary = "Covariates explain the rate, through a deep kernel."
    option_type = DkmppOptions
