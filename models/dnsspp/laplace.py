"""The Laplace posterior of β for λ = scale · (βᵀΨ + α)², with a standard normal prior.

`exposure` is the integral of scale · ΨΨᵀ, with α as the last feature.
"""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

Batches = Callable[[], Iterable[Tensor]]


def find_mode(batches: Batches, exposure: Tensor, start: Tensor, steps: int = 50) -> tuple[Tensor, Tensor]:
    """Find the posterior's mode by Newton's method.

    The log posterior is concave while βᵀΨ + α stays positive at every event, so no step may cross zero.

    Parameters
    ----------
    batches : callable
        Gives the events' features, a few at a time, each time that it is called.
    exposure : Tensor of shape (units + 1, units + 1)
        The integral of scale · ΨΨᵀ over the window.
    start : Tensor
        The β to start from. It is shrunk until βᵀΨ + α is positive at every event.
    steps : int, default 50
        The most steps to take.

    Returns
    -------
    beta : Tensor
        The mode.
    precision : Tensor
        The negative Hessian there.

    Raises
    ------
    FloatingPointError
        If even β = 0 gives no positive root.
    """
    beta = start
    while (state := _expand(batches, exposure, beta)) is None:
        beta = beta / 2 if beta.abs().max() > 1e-9 else beta * 0
        if not beta.any() and _expand(batches, exposure, beta) is None:
            raise FloatingPointError("the offset is not positive")
    for _ in range(steps):
        value, gradient, precision = state
        step = torch.linalg.solve(precision, gradient)
        if float(gradient @ step) < 1e-8:
            break
        for _ in range(40):
            trial = _expand(batches, exposure, beta + step)
            if trial is not None and trial[0] >= value:
                beta = beta + step
                state = trial
                break
            step = step / 2
        else:
            break
    return beta, state[2]


def log_evidence(features: Tensor, exposure: Tensor, beta: Tensor, parsimony: float = 0.0) -> Tensor:
    """Laplace's approximation to the log marginal likelihood, less N log scale.

    Parameters
    ----------
    features : Tensor of shape (events, units + 1)
        At the events.
    exposure : Tensor of shape (units + 1, units + 1)
        The integral of scale · ΨΨᵀ over the window.
    beta : Tensor
        The posterior's mode.
    parsimony : float, default 0.0
        Nats to take off for each effective parameter.

    Returns
    -------
    Tensor
        A scalar, in nats.
    """
    weights = with_offset(beta)
    root = features @ weights
    scaled = features[:, :-1] / root[:, None]
    precision = torch.eye(len(beta), dtype=beta.dtype) + 2 * exposure[:-1, :-1] + 2 * scaled.T @ scaled
    evidence = 2 * root.log().sum() - weights @ exposure @ weights - beta @ beta / 2 - torch.logdet(precision) / 2
    return evidence - parsimony * (len(beta) - precision.inverse().trace()) if parsimony else evidence


def second_moment(beta: Tensor, precision: Tensor) -> Tensor:
    """The posterior mean of ββᵀ, with the offset's weight last.

    Parameters
    ----------
    beta, precision : Tensor
        From `find_mode`.

    Returns
    -------
    Tensor of shape (units + 1, units + 1)
    """
    weights = with_offset(beta)
    return torch.outer(weights, weights) + torch.nn.functional.pad(torch.linalg.inv(precision), (0, 1, 0, 1))


def with_offset(beta: Tensor) -> Tensor:
    """Append the weight of the offset α, which is 1.

    Parameters
    ----------
    beta : Tensor
        Weights, along the last axis.

    Returns
    -------
    Tensor
    """
    return torch.nn.functional.pad(beta, (0, 1), value=1.0)


def _expand(batches: Batches, exposure: Tensor, beta: Tensor) -> tuple[float, Tensor, Tensor] | None:
    """The log posterior, its gradient and its negative Hessian; None if the rate's root is not positive at an event."""
    weights = with_offset(beta)
    value = -float(weights @ exposure @ weights + beta @ beta / 2)
    gradient = -2 * (exposure @ weights)[:-1] - beta
    precision = torch.eye(len(beta), dtype=beta.dtype) + 2 * exposure[:-1, :-1]
    for features in batches():
        root = features @ weights
        if not root.min() > 0:
            return None
        scaled = features[:, :-1] / root[:, None]
        value += 2 * float(root.log().sum())
        gradient = gradient + 2 * scaled.sum(dim=0)
        precision = precision + 2 * scaled.T @ scaled
    return value, gradient, precision
