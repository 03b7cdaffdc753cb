"""What any model should beat: a constant rate, and a tuned kernel density estimate."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import cKDTree
from typing_extensions import override

from ratefield.data import Events
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.hold_out import earlier_and_later, folds_at_random
from ratefield.models.core.model import Fit, Model
from ratefield.models.core.options import Options, option
from ratefield.models.core.progress import Monitor
from ratefield.models.core.training_data import TrainingData

from .mixture.gaussians import Gaussians
from .mixture.part import ALWAYS, Part
from .mixture.rate import Mixture
from .mixture.time_profiles import Pulses
from .mixture.units import Units

# The neighbours that are tried. A judgement: a roughly geometric series, in which each entry costs one trial fit.
_NEIGHBOURS = (2, 3, 5, 8, 14, 25, 50)
# The lengths, in window widths, that the period is tried at. A judgement: one a decade keeps the trials few.
_STRETCHES = (0.1, 1.0, 10.0)
# The share of events given to a constant rate, so that none has rate zero. A judgement: more guards better against a
# stray event, and costs every other event as much.
_UNIFORM_SHARE = 0.005
# A judgement: time and memory grow with the events, since each has a kernel.
_MOST_EVENTS = 1_000_000
# The held-out events that score each trial. A judgement: more would choose more steadily, and more slowly.
_MOST_HELD_OUT = 1500
_FOLDS = 5


class Constant(Model[Options]):
    """The homogeneous Poisson process: λ = N / |W|, the count over the window's area times its duration.

    That is the maximum-likelihood estimate if the rate is the same everywhere. Every gain is measured against it.
    """

    summary = "The same rate everywhere. A baseline."
    option_type = Options

    @property
    def _fits_archives(self) -> bool:
        return True

    def _fit(self, events: EventSet, monitor: Monitor, previous: Fit | None) -> Fit:
        return Fit(constant_rate(events))


def constant_rate(events: EventSet) -> Mixture:
    """The count of some events over their window's volume, as a rate.

    Parameters
    ----------
    events : EventSet
        Only their number and window are used.

    Returns
    -------
    Mixture
    """
    return Mixture((Part.holding(Units.constant(), np.array([float(events.total)]), events.window),))


@dataclass(frozen=True)
class KdeOptions(Options):
    """The options of `Kde`."""

    neighbours: int = option(
        0, "Each kernel's width follows the distance to this neighbour; 0 chooses.", bounds=(0, 500)
    )


class Kde(Model[KdeOptions]):
    """An adaptive, edge-corrected kernel density estimate.

    With W the window, and kᵢ a round Gaussian on event i that is as wide as its neighbours are far,

        λ(x) = Σᵢ kᵢ(x) / ∫_W kᵢ,

    so that each kernel holds one event inside the window. Half a percent of the events go to a constant rate instead.

    With times, kernels are local in time too if held-out events prefer that. Forecasts are constant in time. Round
    kernels blur thin lines, such as faults and streets.
    """

    summary = "Adaptive, edge-corrected kernel density. A baseline."
    option_type = KdeOptions

    @override
    def objection(self, events: EventSet) -> str | None:
        if len(events) > _MOST_EVENTS:
            return (
                f"kde keeps a kernel for each event, and takes at most {_MOST_EVENTS:,}. Use sneppp, or "
                "thin the events."
            )
        return super().objection(events)

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        rng = np.random.default_rng(self.seed)
        window = events.window
        training = TrainingData.of(events, rng)
        counts = (self.options.neighbours,) if self.options.neighbours else _NEIGHBOURS
        stretches = (0.0, *_STRETCHES) if window.has_time and window.has_space else (float(window.has_time),)
        held = folds_at_random(len(training), _FOLDS, rng) == 0
        best = _choose(
            training.take(~held), training.take(held), list(product(counts, stretches)), monitor.part(0, 0.7)
        )
        parts = _parts(training, *best, window.spans if window.has_time else ALWAYS)
        if window.has_time:
            cut = float(times.along_spans(np.array(1 - 1 / _FOLDS), window.spans))
            past, future = map(training.take, (training.t < cut, training.t >= cut), earlier_and_later(window, cut))
            ahead = _choose(past, future, [(count, 0.0) for count in counts], monitor.part(0.7, 1))
            parts += _parts(training, *ahead, times.unwatched(window.spans))
        return Fit(Mixture(tuple(parts)), {"neighbours": best[0], "local in time": bool(best[1])})


def _choose(
    training: TrainingData, held: TrainingData, choices: list[tuple[int, float]], monitor: Monitor
) -> tuple[int, float]:
    """The number of neighbours and the stretch that give held-out events the highest likelihood."""
    if len(training) < 2 or not len(held):
        return choices[-1]
    held = held.take(np.arange(0, len(held), len(held) // _MOST_HELD_OUT + 1))
    rates = (
        Mixture(tuple(_parts(training, *choice, ALWAYS))) for choice in monitor.each(choices, "Choosing the width")
    )
    return choices[int(np.argmax([np.log(rate.at(held.x, held.y, held.t)).sum() for rate in rates]))]


def _parts(training: TrainingData, neighbours: int, stretch: float, active: Array) -> list[Part]:
    """`stretch` turns the whole period into that many window widths; 0 leaves time out."""
    window = training.window
    size = len(training)
    width = np.sqrt(window.area) / window.surface.unit_length
    speed = stretch * width / window.duration
    points = np.column_stack([training.embedded.T, training.t * speed])
    reach = 0.7 * cKDTree(points).query(points, [min(neighbours + 1, size)], workers=-1)[0][:, 0]
    reach = np.maximum(reach, 2e-4 * width) if size > 1 else np.array([width])
    round_ = np.outer(reach**2, [1, 0, 1])
    space = (
        Gaussians.bounded(window.surface, training.x, training.y, round_, training.narrowest)
        if window.has_space
        else None
    )
    units = (
        Units(space, Pulses(training.t, np.maximum(reach / speed, training.briefest)))
        if stretch
        else Units.constant(space)
    )
    return [
        Part.holding(Units.constant(), np.array([_UNIFORM_SHARE * size]), window, active),
        Part.holding(units, np.full(len(units), (1 - _UNIFORM_SHARE) * size / len(units)), window, active),
    ]
