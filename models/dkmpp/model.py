"""DMPP (Okawa et al., 2019) and DKMPP (Zhang, Kong and Zhou, 2023)."""

from functools import partial

import numpy as np
from typing_extensions import override

from ratefield.data import Events
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.model import Fit, Model
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.covariates.grids import CovariateGrids, build_stack
from ratefield.models.numerics.devices import seeded
from ratefield.models.on_base.fitting import fit_either, fit_on_base
from ratefield.models.sneppp.modulated import modulate

from .learner import MixtureLearner
from .mixture_factor import fit_mixture_factor
from .mixture_training import fit_mixture
from .options import DkmppOptions, DmppOptions


class Dmpp(Model[DmppOptions]):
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
    quick = False
    takes_covariates = True

    @override
    def objection(self, events: EventSet) -> str | None:
        if self.options.base == "multiscale" and self.options.estimator != "likelihood":
            return "Score matching needs a smooth rate, and the base is sharp. Use base=none, or estimator=likelihood."
        return super().objection(events)

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        options = self.options
        stack = CovariateGrids(events.window, np.zeros(1), np.zeros(1), np.zeros(1), ())
        if events.window.has_space:
            stack = build_stack(self.covariates, events, options.marks, options.embedding)
        base = options.base if options.estimator == "likelihood" else "none"
        learner = MixtureLearner(options, self.seed)
        if stack.covariates and base != "none":
            fit = self._fit_covariates_first(events, stack, learner, monitor)
        else:
            fit_plain = partial(fit_mixture, events, stack, options, self.seed)
            fit = fit_either(base, events, learner, fit_plain, self.seed, monitor)
        names = ", ".join(covariate.name for covariate in stack.covariates)
        return Fit(fit.rate, fit.details | {"estimator": options.estimator, "covariates": names or "none"})

    def _fit_covariates_first(
        self, events: Events, stack: CovariateGrids, learner: MixtureLearner, monitor: Monitor
    ) -> Fit:
        """The base then describes only what the covariates leave unexplained, and cannot drown them."""
        rng = np.random.default_rng(self.seed)
        training = TrainingData.of(events, rng)
        generator = seeded(self.seed)
        factor, details = fit_mixture_factor(stack, training, self.options, rng, generator, monitor.part(0, 0.6))
        fit = fit_on_base(events, learner, self.seed, monitor.part(0.6, 0.95), modifier=factor)
        return Fit(modulate(fit.rate, factor, events), fit.details | details)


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
