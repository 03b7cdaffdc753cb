"""The paper's plain form: the squared network is the whole rate."""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import torch
from torch import Tensor

from ratefield.data import Events
from ratefield.models.core.hold_out import folds_at_random
from ratefield.models.core.model import Fit
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.numerics.devices import seeded
from ratefield.models.numerics.quadrature import sobol_nodes

from .features import SpectralNetwork, Spectrum
from .laplace import find_mode
from .learner import SpectralLearner
from .rate import PermanentalRate
from .tuning import Tuner, mean_rate, products_at

# Hyperparameters are learned on at most this many events; the posterior then uses them all. A judgement: every step of
# tuning goes through them.
_MOST_TUNING = 6000
# Events whose features are made at once. A judgement: a batch takes some tens of megabytes.
_BATCH = 16_384
# The most points for the integral in tuning, by the window's dimensions. A judgement of noise against the time for a
# step. The number for one dimension is also the fewest in any.
_NODES = {1: 512, 2: 4096, 3: 8192}
# Few events support only broad patterns, so they get only about this many points each.
_NODES_PER_EVENT = 8
# The lengths that the search tries, in scaled coordinates. A judgement: halvings from the window's whole width.
_LENGTHS = (2.0, 1.0, 0.5, 0.25, 0.12, 0.06)
# The least length, in scaled coordinates. A judgement: shorter ones need more features and nodes than there are.
_SHORTEST = {"space": 0.035, "time": 0.02, "both": 0.1}
# Space and time together need more waves than either. The posterior knows nothing of the waves that it lacks, so too
# few make its intervals too narrow. A judgement against the time, which grows with the square of the width.
_WIDER_IN_BOTH = 2
# The posterior takes its hyperparameters as known. Erring on the rough side makes up for their uncertainty, which with
# more events than this no longer matters. All three are judgements.
_ROUGHER_LENGTH = 0.85
_ROUGHER_SIGMA = 1.15
_MOST_ROUGHENED = 1000


def fit_plain(settings: SpectralLearner, events: Events, previous: Fit | None, monitor: Monitor) -> Fit:
    """Tune the features, and find the posterior of their weights.

    Parameters
    ----------
    settings : SpectralLearner
        The network's shape, and how to train it.
    events : Events
        At least one event.
    previous : Fit or None
        Training starts from its features, if they have the same shape.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    Fit
    """
    rng = np.random.default_rng(settings.seed)
    window = events.window
    training = TrainingData.of(events, rng)
    coordinates = Coordinates.of(window)
    tuning = training.take(rng.permutation(len(training))[:_MOST_TUNING])
    points = coordinates.both(tuning.x, tuning.y, tuning.t).float()
    *inner, last = settings.widths
    widths = (*inner, last * _WIDER_IN_BOTH if window.has_space and window.has_time else last)
    spectrum = Spectrum.start(points.shape[1], widths, settings.stationary, seeded(settings.seed))
    old = _tuned_spectrum(previous)
    warm = old is not None and [w.shape for w in old.weights] == [w.shape for w in spectrum.weights]
    network = SpectralNetwork(old if old and warm else spectrum)
    wanted = 2 ** math.ceil(math.log2(_NODES_PER_EVENT * len(points)))
    nodes = int(np.clip(wanted, _NODES[1], _NODES[2 * window.has_space + window.has_time]))
    mean_products = partial(_mean_products, coordinates, nodes, rng)
    shortest = _SHORTEST["both" if window.has_space and window.has_time else "space" if window.has_space else "time"]
    tuner = Tuner(network, mean_products, shortest, settings.parsimony, not settings.parsimony)
    if not warm:
        tuner.choose_lengths(points, _starting_lengths(coordinates, shortest), monitor.part(0, 0.1))

    def rate_so_far() -> PermanentalRate:
        no_spread = torch.zeros(len(tuner.beta), 1, dtype=torch.float64)
        return PermanentalRate(coordinates, network.spectrum.copy(), 1.0, tuner.beta, no_spread)

    learned = _tune(tuner, points, settings, monitor.part(0.1, 0.85).showing(rate_so_far))
    spectrum = tuned = network.spectrum.copy()
    if not settings.parsimony and len(points) <= _MOST_ROUGHENED:
        spectrum = replace(
            spectrum,
            log_length=spectrum.log_length + math.log(_ROUGHER_LENGTH),
            log_sigma=spectrum.log_sigma + math.log(_ROUGHER_SIGMA),
        )
    monitor.report(0.85, "Finding the posterior")
    closed = len(settings.widths) == 1 and coordinates.as_box(window) is not None
    details = {"integral": "closed form" if closed else "quadrature", "frequencies": "learned" if learned else "scaled"}
    return Fit(_posterior(spectrum, coordinates, training, monitor), details, tuned)


def _tuned_spectrum(fit: Fit | None) -> Spectrum | None:
    """A fit's spectrum before roughening, which would otherwise grow with every refit. Older files do not hold it."""
    if fit is None or not isinstance(fit.rate, PermanentalRate):
        return None
    return fit.reusable if isinstance(fit.reusable, Spectrum) else fit.rate.spectrum


def _tune(tuner: Tuner, points: Tensor, settings: SpectralLearner, monitor: Monitor) -> bool:
    """Says whether learned frequencies are kept. If not, the events that judged them help to set the scales."""
    is_held = torch.as_tensor(
        folds_at_random(len(points), 6, np.random.default_rng(settings.seed), len(points) // 6) == 0
    )
    held, fitted = points[is_held], points[~is_held]

    @torch.no_grad()
    def score(second: Tensor) -> Tensor:
        spectrum = tuner.network.spectrum
        return (mean_rate(spectrum, second, held) / (second * tuner.mean_products(spectrum)).sum()).log()

    scale_steps = settings.steps // 12 + 1
    tuner.tune_scales(fitted, scale_steps, settings.learning_rate, monitor.part(0, 0.15))
    if tuner.tune_frequencies(fitted, score, settings.steps, settings.learning_rate, monitor.part(0.15, 0.85)):
        return True
    tuner.tune_scales(points, scale_steps // 2 + 1, settings.learning_rate, monitor.part(0.85, 1))
    return False


def _mean_products(coordinates: Coordinates, nodes: int, rng: np.random.Generator, spectrum: Spectrum) -> Tensor:
    """Fresh nodes at every step, so that training cannot hide mass between them."""
    window = coordinates.window
    box = coordinates.as_box(window) if len(spectrum.weights) == 1 and not window.gaps else None
    if box is not None:
        return spectrum.mean_products(torch.cat([box, coordinates.time(window.spans[0])], dim=1))
    return products_at(spectrum, coordinates.both(*sobol_nodes(window, nodes, rng)).float())


def _starting_lengths(coordinates: Coordinates, shortest: float) -> list[Tensor]:
    window = coordinates.window
    dimensions = coordinates.dimensions
    lengths = [length for length in _LENGTHS if length >= shortest]
    trials = product(
        lengths if window.has_space else [1.0], lengths[:: 1 + window.has_space] if window.has_time else [1.0]
    )
    # Axes are scaled to the window's sides, but a kernel should start round on the ground.
    sides = np.ptp(coordinates.box, axis=0)
    aspect = np.sqrt(sides[::-1] / sides) if dimensions == 2 else np.ones(dimensions)
    inputs = dimensions + window.has_time
    return [torch.tensor([*(in_space * aspect), in_time][:inputs]).log() for in_space, in_time in trials]


def _posterior(
    spectrum: Spectrum, coordinates: Coordinates, training: TrainingData, monitor: Monitor
) -> PermanentalRate:
    window = training.window
    size = len(spectrum)
    zero = torch.zeros(size, dtype=torch.float64)
    rate = PermanentalRate(
        coordinates, spectrum, len(training) / window.volume, zero, torch.eye(size, dtype=torch.float64)
    )

    def features(start: int) -> Tensor:
        monitor.check()
        part = training.take(np.arange(start, min(start + _BATCH, len(training))))
        return spectrum.features(coordinates.both(part.x, part.y, part.t).float()).double()

    starts = range(0, len(training), _BATCH)
    # The features of a moderate number of events are kept; beyond that they are made again, so memory stays bounded.
    kept = [features(start) for start in starts[:16]]
    beta, precision = find_mode(
        lambda: (kept[i] if i < len(kept) else features(start) for i, start in enumerate(starts)),
        rate.products(window, window.spans).sum(dim=0),
        zero,
    )
    # In place, so that the integrals just computed are kept.
    rate.beta.copy_(beta)
    rate.root.copy_(torch.linalg.cholesky(torch.linalg.inv(precision)))
    return rate
