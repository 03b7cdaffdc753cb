"""Fitting the plain form of DMPP and DKMPP."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ratefield.data import Events
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.hold_out import folds_at_random
from ratefield.models.core.model import Fit
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.covariates.grids import CovariateGrids
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.neural.optimisation import descend, minibatch
from ratefield.models.numerics.devices import seeded
from ratefield.models.numerics.quadrature import sobol_nodes

from .best_step import BestStep
from .estimators import Boundary, denoising, score_matching
from .kernel_mixture import KernelMixture
from .network import DECAY, ROUNDED, Perceptron
from .options import DkmppOptions, DmppOptions

# Events in a minibatch. A judgement: the score estimators differentiate twice, so each event costs them more.
_BATCHES = {"likelihood": 1024, "score": 256, "denoising": 256}
# Fresh points for the integral at each step. A judgement of noise against time.
_NODES = 2048
# The events that choose which step to keep. A judgement: more choose more steadily, and slow each check.
_MOST_HELD_OUT = 1500
# The most representative points chosen by default in space; with time, about twice as many in all. A judgement: every
# event meets every point.
_MOST_POINTS = 1800
# The lattice follows covariates this far past the window, in its own widths and heights. A judgement, as above.
_REACH = 1


def fit_mixture(events: Events, stack: CovariateGrids, options: DmppOptions, seed: int, monitor: Monitor) -> Fit:
    """Fit the paper's plain form, with no base measure.

    Parameters
    ----------
    events : Events
        The events and their window.
    stack : CovariateGrids
        The covariates' values, of which there may be none.
    options : DmppOptions
        A `DkmppOptions` gives the deep kernel.
    seed : int
        Fixes the random draws.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    Fit
    """
    rng = np.random.default_rng(seed)
    generator = seeded(seed)
    training = TrainingData.of(events, rng)
    coordinates = Coordinates.of(events.window)
    count = options.points or _usual_points(len(events), stack)
    points, cell, spacing = _representatives(coordinates, count, stack, len(events), beyond=False)
    inputs = len(spacing)
    warp = Perceptron.start((inputs, 32, 32, inputs), generator) if isinstance(options, DkmppOptions) else None
    weigher = Perceptron.start((inputs + stack.width, 64, 64, 1), generator)
    kernel = getattr(options, "kernel", "rbf")
    if kernel == "ornstein-uhlenbeck" and options.estimator == "score":
        kernel = ROUNDED
    rate = KernelMixture(coordinates, stack, points, cell, spacing, kernel, torch.zeros(inputs), weigher, warp, 1.0, 2)
    scaled = coordinates.both(training.x, training.y, training.t).float()
    step = _train(rate, scaled, options, rng, generator, monitor.part(0, 0.9))
    # Points far outside the window would only have slowed the training.
    points = _representatives(coordinates, count, stack, len(events), beyond=True)[0]
    rate = replace(rate.trained(), points=points)
    return Fit(rate.scaled(len(events) / rate.total(events.window)), {"points": points.shape[1], "steps kept": step})


def _usual_points(events: int, stack: CovariateGrids) -> int:
    """More where the covariates change from one cell to the next, but not far beyond what the events can inform."""
    roughness = max(
        (float(np.diff(c.values[0], axis=1).std() / (c.values[0].std() + 1e-9)) for c in stack.covariates), default=0
    )
    return int(np.clip(min(200 + (400 * roughness) ** 2, 3 * events), 64, _MOST_POINTS))


def _representatives(
    coordinates: Coordinates, count: int, stack: CovariateGrids, events: int, beyond: bool
) -> tuple[Array, Array, Tensor]:
    """A lattice that reaches one step past the window, so that the rate does not sag at the edge.

    With `beyond` it goes on over the covariates round the window.
    """
    window = coordinates.window
    slices = 24 if not window.has_space else int(np.clip(max(len(stack.times), events ** (1 / 3) / 4), 3, 12))
    moments = np.array([0.5])
    spacing = []
    if window.has_time:
        moments = window.spans[0, 0] + np.linspace(-0.5, slices - 0.5, slices + 1) * np.ptp(window.spans) / (slices - 1)
        spacing = [2 / (slices - 1)]
        count = min(count, 2 * _MOST_POINTS // len(moments))
    x, y, cell, in_space = (
        _lattice(coordinates, count, stack if beyond else None)
        if window.has_space
        else (np.zeros(1), np.zeros(1), np.ones(2), [])
    )
    return (
        np.stack([np.tile(x, len(moments)), np.tile(y, len(moments)), np.repeat(moments, len(x))]),
        cell,
        torch.tensor([*in_space, *spacing], dtype=torch.float32),
    )


def _lattice(
    coordinates: Coordinates, count: int, stack: CovariateGrids | None
) -> tuple[Array, Array, Array, list[float]]:
    window = coordinates.window
    if coordinates.spherical:
        index = np.arange(count) + 0.5
        step = np.sqrt(4 * np.pi / count)
        lat = Surface.SPHERE.from_equal_area(2 * index / count - 1)
        return (index * 180 * (3 - 5**0.5)) % 360 - 180, lat, np.full(2, np.degrees(step)), [step] * 3
    probe = Grid.fitting(window.surface, window.outline.bounds, 100)
    grid = Grid.fitting(window.surface, probe.bounds, int(100 * np.sqrt(count / probe.columns / probe.rows)))
    given = np.reshape(grid.bounds, (2, 2)).T
    if stack is not None and stack.covariates:
        given = np.array(stack.window.to_chart(*(v.ravel() for v in np.meshgrid(stack.x[::4], stack.y[::4]))))
    axes = []
    for low, size, step, values in zip(grid.bounds, grid.shape[::-1], grid.step, given, strict=False):
        cells = np.round((values[np.isfinite(values)] - low) / step, 6)
        first = np.clip(np.floor(cells.min()), -_REACH * size, 0)
        last = np.clip(np.ceil(cells.max()), size, (1 + _REACH) * size)
        axes.append(low + (np.arange(first - 1, last + 1) + 0.5) * step)
    x, y = np.meshgrid(*axes)
    return x.ravel(), y.ravel(), np.array(grid.step), [2 / grid.columns, 2 / grid.rows]


def _train(
    rate: KernelMixture,
    points: Tensor,
    options: DmppOptions,
    rng: np.random.Generator,
    generator: torch.Generator,
    monitor: Monitor,
) -> int:
    """Leaves the parameters that did best on held-out events, and returns their step."""
    coordinates = rate.coordinates
    window = rate.coordinates.window
    boundary = None if options.estimator == "likelihood" else Boundary(coordinates)
    box = coordinates.as_box(window) if rate.warp is None and not window.gaps else None
    box = None if box is None else torch.cat([box, coordinates.time(window.spans[0])], dim=1)
    fixed_nodes = coordinates.both(*sobol_nodes(window, 2 * _NODES, rng)).float()

    is_held = torch.as_tensor(folds_at_random(len(points), 6, rng, min(len(points) // 6, _MOST_HELD_OUT)) == 0)
    held, fitted = points[is_held], points[~is_held]
    network = rate.network.requires_grad_()

    def likelihood_cost(batch: Tensor, nodes: Callable[[], Tensor]) -> Tensor:
        weights = rate.weights()
        integral = rate.shape(nodes(), weights).mean() if box is None else rate.box_integral(box, weights)
        return integral.log() - rate.shape(batch, weights).log().mean()

    def fresh_nodes() -> Tensor:
        return coordinates.both(*sobol_nodes(window, _NODES, rng)).float()

    @torch.no_grad()
    def held_out_cost() -> float:
        return float(likelihood_cost(held, lambda: fixed_nodes)) if len(held) else 0.0

    best = BestStep(network, held_out_cost, options.steps)

    def loss() -> Tensor:
        network.constrain()
        best.check()
        batch = fitted[minibatch(len(fitted), _BATCHES[options.estimator], generator)]
        if boundary is None:
            return likelihood_cost(batch, fresh_nodes)
        shape = partial(rate.shape, weights=rate.weights())
        if options.estimator == "score":
            return score_matching(shape, batch, boundary).mean()
        return denoising(shape, batch, boundary, options.noise, generator).mean()

    groups = network.groups(options.learning_rate)
    descend(groups, loss, options.steps, options.learning_rate, monitor.showing(rate.trained), decay=DECAY)
    best.restore()
    return best.step
