"""How networks are trained: by AdamW on minibatches, or by L-BFGS."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from scipy import optimize
from torch import Tensor, nn

from ratefield.data import InputError
from ratefield.data._utils.arrays import Array
from ratefield.models.core.progress import Monitor


def descend(
    parameters: Iterable[Any],
    loss: Callable[[], Tensor],
    steps: int,
    rate: float,
    monitor: Monitor,
    decay: float = 0.0,
    finished: Callable[[int], bool] | None = None,
) -> None:
    """Minimise a loss by AdamW, with a short warm-up, a cosine decay and clipped gradients.

    Parameters
    ----------
    parameters : iterable
        Tensors, or groups of them with their own `lr`. They are changed in place, and left without gradients.
    loss : callable
        Computes the loss afresh at each step.
    steps : int
        The number of steps.
    rate : float
        The peak learning rate.
    monitor : Monitor
        Receives progress, and may cancel the work.
    decay : float, default 0.0
        The weight decay.
    finished : callable, optional
        Takes the number of steps made, after each, and says whether to stop early.

    Raises
    ------
    InputError
        If the loss stops being finite.
    """
    optimiser = torch.optim.AdamW(list(parameters), lr=rate, weight_decay=decay)
    tensors = [tensor.requires_grad_() for group in optimiser.param_groups for tensor in group["params"]]
    scheduler = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / 10, 1) * (0.51 + 0.49 * math.cos(math.pi * step / steps))
    )
    try:
        for step in monitor.each(range(steps), "Training"):
            optimiser.zero_grad()
            with torch.enable_grad():
                value = loss()
            if not value.isfinite():
                raise InputError(f"The fit diverged at step {step + 1}. Lower learning_rate, or use fewer units.")
            value.backward()
            torch.nn.utils.clip_grad_norm_(tensors, 10.0)
            optimiser.step()
            scheduler.step()
            if finished is not None and finished(step + 1):
                break
    finally:
        for tensor in tensors:
            tensor.requires_grad_(False).grad = None


def minimise(module: nn.Module, loss: Callable[[], Tensor], steps: int, monitor: Monitor) -> None:
    """Minimise a smooth loss that has no noise, by L-BFGS.

    SciPy's takes torch's gradients, since torch's own optimisers take seconds to import.

    Parameters
    ----------
    module : torch.nn.Module
        Its parameters are changed in place.
    loss : callable
        Computes the loss afresh at each step.
    steps : int
        The most steps.
    monitor : Monitor
        May cancel the work.
    """
    parameters = list(module.parameters())
    start = nn.utils.parameters_to_vector(parameters)

    def loss_and_gradient(values: Array) -> tuple[float, Array]:
        monitor.check()
        nn.utils.vector_to_parameters(torch.tensor(values, dtype=start.dtype), parameters)
        with torch.enable_grad():
            value = loss()
        gradient = torch.cat([part.ravel() for part in torch.autograd.grad(value, parameters)])
        return value.item(), gradient.double().numpy(force=True)

    first = start.double().numpy(force=True)
    options = {"maxiter": steps, "maxcor": 5}
    best = optimize.minimize(loss_and_gradient, first, jac=True, method="L-BFGS-B", options=options).x
    nn.utils.vector_to_parameters(torch.tensor(best, dtype=start.dtype), parameters)


def poisson_cost(at_events: Tensor, at_nodes: Tensor) -> Tensor:
    """Minus the Poisson log-likelihood per event, of a function whose level is left free.

    Parameters
    ----------
    at_events, at_nodes : Tensor
        The function's log at events, and at nodes of equal weight that stand for the measure that it multiplies.

    Returns
    -------
    Tensor
        A scalar, in nats.
    """
    return at_nodes.ravel().logsumexp(0) - math.log(at_nodes.numel()) - at_events.mean()


def minibatch(size: int, batch: int, generator: torch.Generator) -> Tensor | slice:
    """Choose rows at random, with replacement, or all of them if they fit in one batch.

    Parameters
    ----------
    size : int
        The number of rows.
    batch : int
        The number to choose.
    generator : torch.Generator
        The source of random draws.

    Returns
    -------
    Tensor or slice
        An index into the rows.
    """
    return slice(None) if size <= batch else torch.randint(size, (batch,), generator=generator)
