"""Fitting the paper's dense network."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ratefield.data import Events, Window
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import MOST_REPEATED
from ratefield.models.core.model import Fit
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.neural.optimisation import descend, minibatch
from ratefield.models.numerics.devices import seeded
from ratefield.models.numerics.quadrature import area_nodes

from .convex import fit_readout
from .dense_options import MOST_FEATURES, NetworkOptions
from .dense_rate import FLOOR, NetworkRate
from .hidden import BaseMeasure, Hidden

# Events times features, which the convex fit holds at once. A judgement: one copy takes 1.6 GB.
_MOST_CONVEX_VALUES = 200_000_000
# Events times features in a minibatch. A judgement: one copy takes 240 MB, and gradients need several.
_MOST_BATCH_VALUES = 30_000_000
# Components times width², over the whole plane. A judgement of memory: with erf units, each is a sum over 24 nodes.
_MOST_KERNEL_VALUES = 1_000_000
# Cells along each side for the quadrature in training, doubled on the sphere. A judgement: more allow narrower units,
# and slow every step.
_TRAINING_CELLS = 22
# The narrowest unit, in scaled coordinates: under quadrature, and with a closed form. A judgement: the first is about
# the spacing of the training nodes, so that no mass hides between them.
_FINEST = {False: 1 / 30, True: 1 / 200}


def network_objection(options: NetworkOptions, events: EventSet) -> str | None:
    """Why a dense network with these options cannot be fitted to these events.

    Parameters
    ----------
    options : NetworkOptions
        Their `units` must not be "local".
    events : EventSet
        Only their number and window are used.

    Returns
    -------
    str or None
        A message for the user, or None if it can be fitted.
    """
    both = events.window.has_space and events.window.has_time
    features = options.width * (options.time_width if both and options.form == "outer" else 1)
    if features > MOST_FEATURES:
        return (
            f"The outer form would have {features:,} features; the limit is {MOST_FEATURES:,}. Lower width "
            "or time_width."
        )
    # A fit repeats each row by its count.
    rows = max(len(events), min(events.total, MOST_REPEATED))
    if features * min(options.batch, rows) > _MOST_BATCH_VALUES:
        return f"A minibatch may hold at most {_MOST_BATCH_VALUES:,} features in all. Lower batch or width."
    if options.base.endswith("whole-plane") and options.components * options.width**2 > _MOST_KERNEL_VALUES:
        return f"Over the whole plane, components × width² may be at most {_MOST_KERNEL_VALUES:,}. Lower either."
    if options.base != "lebesgue" and Coordinates.of(events.window).dimensions != 2:
        return "A Gaussian base measure needs a flat window. Use base=lebesgue on the globe or in time alone."
    if options.optimiser == "convex":
        if options.hidden != "fixed" or options.readout == "low-rank" or (both and options.form == "separable"):
            return (
                "The fit is convex only with hidden=fixed, a full or diagonal readout, and a form other than separable."
            )
        if features * rows > _MOST_CONVEX_VALUES:
            return (
                "The convex fit holds every event's features, which is too many here. Use optimiser=adamw or a "
                "lower width."
            )
    return None


def fit_network(
    options: NetworkOptions, several: list[Events], seed: int, monitor: Monitor, previous: Fit | None
) -> Fit:
    """Fit a dense SNEPPP by maximum likelihood, or with a prior if the fit is convex.

    Parameters
    ----------
    options : NetworkOptions
        Their `units` must not be "local".
    several : list of Events
        Independent realisations, each of which may have its own window. The first one's area scales the inputs.
    seed : int
        Fixes the random draws.
    monitor : Monitor
        Receives progress, and may cancel the work.
    previous : Fit or None
        An earlier fit. A learned layer starts from its parameters, if they have the same shapes and window.

    Returns
    -------
    Fit
        Its rate is a `NetworkRate` that expects as many events as there were.
    """
    generator = seeded(seed)
    rng = np.random.default_rng(seed)
    coordinates = Coordinates.of(_spanning([events.window for events in several]))
    sets = [TrainingData.of(events, rng) for events in several]
    space = torch.cat([coordinates.space(s.x, s.y) for s in sets])
    time = torch.cat([coordinates.time(s.t) for s in sets])
    rate = _start(options, coordinates, space, time, generator, previous.rate if previous else None)
    exposure = _Exposure(rate, [events.window for events in several], options.base.endswith("whole-plane"))
    # The paper's advice for α: make the starting rate's integral the count.
    rate = replace(rate, readouts=(rate.readouts[0] / exposure.integral(rate).sqrt(), *rate.readouts[1:]))
    if options.optimiser == "convex":
        kernel = sum(share * rate.kernel(in_space, in_time) for share, in_space, in_time in exposure.kernels(rate))
        start = (
            rate.readouts[0]
            + torch.randn(rate.readouts[0].shape, generator=generator, dtype=torch.float64)
            * rate.readouts[0].abs().mean()
        )
        readout = fit_readout(
            rate.features(space, time), torch.as_tensor(kernel), start, FLOOR, options.prior, options.steps, monitor
        )
        rate = replace(rate, readouts=(readout,))
    else:
        _train(rate, options, exposure, space, time, generator, monitor)
    count = len(space) / sum(rate.total(events.window) for events in several)
    # α and the size of V can be traded freely, so a given α only changes how the same rate is written.
    alpha = options.alpha or count
    rate = replace(
        rate,
        alpha=alpha,
        floor=FLOOR * count / alpha,
        readouts=(rate.readouts[0] * (count / alpha) ** 0.5, *rate.readouts[1:]),
    )
    closed = rate.closed_space_kernel(coordinates.window) is not None
    details = {
        "units": len(rate.terms[0][0]),
        "readout": options.readout,
        "integral": "closed form" if closed else "quadrature",
    }
    return Fit(rate, details)


def _spanning(windows: list[Window]) -> Window:
    """The first window, lengthened to hold every period, since the network is only integrated inside its own."""
    first = windows[0]
    spans = np.concatenate([window.spans for window in windows])
    if spans.min() == first.spans.min() and spans.max() == first.spans.max():
        return first
    return first.during(*times.from_numbers([spans.min(), spans.max()], first.is_dated))


class _Exposure:
    """The integral of a network's shape over the realisations' windows, as a share of their volume."""

    def __init__(self, rate: NetworkRate, windows: list[Window], whole_plane: bool) -> None:
        volume = sum(window.volume for window in windows)
        self.shares = {window: windows.count(window) / volume for window in dict.fromkeys(windows)}
        self.whole_plane = whole_plane
        self.closed = whole_plane or all(rate.closed_space_kernel(window) is not None for window in self.shares)

    def kernels(self, rate: NetworkRate) -> list[tuple[float, Tensor, Tensor]]:
        return [
            (share, self._in_space(rate, window), rate.time_kernel(window.spans))
            for window, share in self.shares.items()
        ]

    def integral(self, rate: NetworkRate) -> Tensor:
        return torch.stack([share * (rate.over_time(t) * s).sum() for share, s, t in self.kernels(rate)]).sum()

    def _in_space(self, rate: NetworkRate, window: Window) -> Tensor:
        if self.whole_plane and rate.base is not None:
            return rate.space.under(rate.base) * window.area / 4
        cells = _TRAINING_CELLS * (2 if rate.coordinates.spherical else 1)
        return rate.space_kernel(window, None if self.closed else area_nodes(window, cells, cells))


def _start(
    options: NetworkOptions,
    coordinates: Coordinates,
    space: Tensor,
    time: Tensor,
    generator: torch.Generator,
    previous: Any,
) -> NetworkRate:
    both = bool(space.shape[1] and time.shape[1])
    time_size = options.time_width if both and options.form in ("outer", "stacked", "separable") else options.width
    time_kind = options.time_units if space.shape[1] else options.units
    in_space = Hidden.start(options.units, options.width, space, options.sharpness, options.power, generator)
    in_time = Hidden.start(
        time_kind, time_size, time, options.sharpness, 1 if space.shape[1] else options.power, generator
    )
    if time_kind == "relu" and both:
        # Most units should start switched on for most of the period.
        in_time.bias.add_(1.0)
    base = None if options.base == "lebesgue" else BaseMeasure.start(options.components, space, generator)
    rate = NetworkRate(coordinates, in_space, in_time, options.form, (), 1.0, base)
    sizes = (len(in_space), len(in_time)) if both and options.form == "separable" else (len(rate.terms[0][0]),)
    rate = replace(rate, readouts=tuple(_readout(size, options, generator) for size in sizes))
    if (
        isinstance(previous, NetworkRate)
        and options.hidden == "learned"
        and previous.coordinates.window == coordinates.window
    ):
        old = _tensors(previous, hidden=True)
        new = _tensors(rate, hidden=True)
        alike = (previous.space.kind, previous.time.kind, previous.form) == (in_space.kind, in_time.kind, rate.form)
        if alike and [t.shape for t in old] == [t.shape for t in new]:
            for source, target in zip(old, new, strict=True):
                target.copy_(source)
    return rate


def _readout(size: int, options: NetworkOptions, generator: torch.Generator) -> Tensor:
    if options.readout == "diagonal":
        return torch.ones(size, dtype=torch.float64)
    if options.readout == "full":
        return torch.eye(size, dtype=torch.float64)
    return torch.randn(min(options.rank, size), size, generator=generator, dtype=torch.float64)


def _tensors(rate: NetworkRate, hidden: bool) -> list[Tensor]:
    layers = [rate.space.weight, rate.space.bias, rate.time.weight, rate.time.bias]
    base = [rate.base.mean, rate.base.log_width, rate.base.logit] if rate.base else []
    return [*rate.readouts, *(layers + base if hidden else [])]


def _train(
    rate: NetworkRate,
    options: NetworkOptions,
    exposure: _Exposure,
    space: Tensor,
    time: Tensor,
    generator: torch.Generator,
    monitor: Monitor,
) -> None:
    learned = options.hidden == "learned"

    def limit() -> None:
        if learned:
            rate.space.limit(_FINEST[exposure.closed])
            rate.time.limit(_FINEST[True])
        if rate.base:
            rate.base.log_width.detach().clamp_(min=-2.5)

    def loss() -> Tensor:
        limit()
        rows = minibatch(len(space), options.batch, generator)
        # With α at its best, the Poisson likelihood is this one, which does not depend on the size of V.
        return exposure.integral(rate).log() - rate.shape(space[rows], time[rows]).log().mean()

    tensors = _tensors(rate, learned)
    count = len(rate.readouts)
    groups = [{"params": [v], "lr": options.learning_rate * float(v.square().mean().sqrt())} for v in rate.readouts]
    # Centres move in the window's units, which are far longer than a narrow unit.
    slow = [layer.weight for layer in (rate.space, rate.time) if layer.kind == "gaussian"]
    groups += [
        {"params": [t], "lr": options.learning_rate / (5 if any(t is s for s in slow) else 1)}
        for t in tensors[count:]
        if t.numel()
    ]
    descend(groups, loss, options.steps, options.learning_rate, monitor.showing(lambda: replace(rate)), decay=0.01)
    limit()
