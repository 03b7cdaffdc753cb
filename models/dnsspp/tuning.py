"""Climbing the marginal likelihood: first the lengths, σ and α, and then, while held-out events agree, everything."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from ratefield.models.core.hold_out import is_clearly_better
from ratefield.models.core.progress import Monitor
from ratefield.models.neural.optimisation import descend

from .features import SpectralNetwork, Spectrum
from .laplace import find_mode, log_evidence, second_moment

# Steps between checks on held-out events. A judgement: a check costs about as much as a step.
_CHECK_EVERY = 5
# Training ends after this many steps with no better check. A judgement: twice the warm-up of the step size.
_PATIENCE = 20
# The centre and the spread of the log-normal prior on σ, where α starts at 1. A judgement: swings of the rate from
# slight to tenfold are all likely.
_USUAL_SIGMA = 0.5
_SIGMA_SPREAD = 0.5
# σ starts here where a nearly flat function is expected.
_FAINT_SIGMA = 0.12
# The offset stays above this, so that β = 0 always has a positive root.
_LEAST_OFFSET = 0.05


@dataclass
class Tuner:
    """Trains a spectral network.

    Attributes
    ----------
    network : SpectralNetwork
        It is changed in place.
    mean_products : callable
        Gives the mean of a spectrum's ΨΨᵀ under the measure that the rate multiplies.
    shortest : float
        The least length, in scaled coordinates.
    parsimony : float
        Nats to take off for each effective parameter.
    expects_pattern : bool
        Whether σ has its prior. With few events the evidence alone often flattens the rate, and its intervals with it.
    beta : Tensor
        The latest mode, from which the next search starts.
    """

    network: SpectralNetwork
    mean_products: Callable[[Spectrum], Tensor]
    shortest: float
    parsimony: float
    expects_pattern: bool
    beta: Tensor = field(init=False)

    def __post_init__(self) -> None:
        self.beta = torch.zeros(len(self.network.spectrum), dtype=torch.float64)

    @torch.no_grad()
    def choose_lengths(self, points: Tensor, candidates: list[Tensor], monitor: Monitor) -> None:
        """Start from the log lengths with the best evidence."""
        self.network.log_sigma.fill_(math.log(_FAINT_SIGMA if self.parsimony else _USUAL_SIGMA))
        losses = []
        for candidate in monitor.each(candidates, "Choosing a length"):
            self.network.log_length.copy_(candidate)
            losses.append(float(self._loss(points, newton_steps=20)))
        self.network.log_length.copy_(candidates[losses.index(min(losses))])

    def tune_scales(self, points: Tensor, steps: int, rate: float, monitor: Monitor) -> None:
        """Train the lengths, σ and α alone. They are few, and take twice the step."""
        self.network.requires_grad_(False)
        descend(self.network.parameters(recurse=False), lambda: self._loss(points), steps, 2 * rate, monitor)

    def tune_frequencies(
        self, points: Tensor, score: Callable[[Tensor], Tensor], steps: int, rate: float, monitor: Monitor
    ) -> bool:
        """Train everything, and go back to the step that held-out events like best, or to the start.

        Parameters
        ----------
        points : Tensor of shape (n, inputs)
            The events to train on.
        score : callable
            Given the posterior mean of ββᵀ, the log density of each held-out event.
        steps : int
            The most steps.
        rate : float
            The peak learning rate.
        monitor : Monitor
            Takes progress, and may cancel.

        Returns
        -------
        bool
            Whether learned frequencies were clearly better, and so are kept.
        """
        first = score(self.second_moment(points))
        kept = self._state()
        # The best of many checks gains something by luck alone, so it pays the log of their number.
        price = math.log(steps / _CHECK_EVERY + 1)
        kept_gain = price
        best_gain = 0.0
        best_step = 0

        def finished(step: int) -> bool:
            nonlocal kept, kept_gain, best_gain, best_step
            if step % _CHECK_EVERY and step < steps:
                return False
            gains = (score(self.second_moment(points)) - first).numpy(force=True)
            if gains.sum() > best_gain:
                best_gain = float(gains.sum())
                best_step = step
            if gains.sum() > kept_gain and is_clearly_better(gains):
                kept = self._state()
                kept_gain = float(gains.sum())
            return step - best_step >= _PATIENCE

        descend(self.network.parameters(), lambda: self._loss(points), steps, rate, monitor, finished=finished)
        self.network.load_state_dict(kept)
        return kept_gain > price

    @torch.no_grad()
    def second_moment(self, points: Tensor) -> Tensor:
        """The posterior mean of ββᵀ given some events, with the offset's weight last."""
        features = self.network(points).double()
        exposure = len(points) * self.mean_products(self.network.spectrum)
        return second_moment(*find_mode(lambda: [features], exposure, self.beta, 10))

    def _state(self) -> dict[str, Tensor]:
        return {name: value.clone() for name, value in self.network.state_dict().items()}

    def _loss(self, points: Tensor, newton_steps: int = 2) -> Tensor:
        network = self.network
        network.log_length.detach().clamp_(min=math.log(self.shortest))
        network.offset.detach().clamp_(min=_LEAST_OFFSET)
        features = network(points).double()
        exposure = len(points) * self.mean_products(network.spectrum)
        with torch.no_grad():
            self.beta, _ = find_mode(lambda: [features], exposure, self.beta, newton_steps)
        surprise = ((network.log_sigma - math.log(_USUAL_SIGMA)) / _SIGMA_SPREAD) ** 2 / 2
        evidence = log_evidence(features, exposure, self.beta, self.parsimony)
        return (surprise * self.expects_pattern - evidence) / len(points)


def products_at(spectrum: Spectrum, nodes: Tensor) -> Tensor:
    """The mean of ΨΨᵀ over nodes of equal weight.

    Parameters
    ----------
    spectrum : Spectrum
        Ψ and α.
    nodes : Tensor of shape (n, inputs)
        Scaled coordinates.

    Returns
    -------
    Tensor of shape (units + 1, units + 1)
    """
    features = spectrum.features(nodes).double()
    return features.T @ features / len(features)


def mean_rate(spectrum: Spectrum, second: Tensor, points: Tensor) -> Tensor:
    """The posterior mean of (βᵀΨ + α)².

    Parameters
    ----------
    spectrum : Spectrum
        Ψ and α.
    second : Tensor of shape (units + 1, units + 1)
        The posterior mean of ββᵀ.
    points : Tensor of shape (n, inputs)
        Scaled coordinates.

    Returns
    -------
    Tensor of shape (n,)
    """
    features = spectrum.features(points).double()
    return ((features @ second) * features).sum(dim=1)
