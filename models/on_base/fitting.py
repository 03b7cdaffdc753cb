"""Fit a paper's network times the base measure, unless held-out events prefer the paper's plain form."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ratefield.data import Events
from ratefield.data.synthetic.poisson import RateFunction
from ratefield.models.core.model import Fit
from ratefield.models.core.options import option
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.fit.base_measure import fit_base_measure
from ratefield.models.multiscale.fit.findings import EXPLAINED, describe_fit
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.neural.input_scaling import Coordinates
from ratefield.models.numerics.quadrature import sobol_nodes

from .in_space import Split, with_map
from .in_time import TimeNetworks
from .lessons import FOLDS, Learner, Lesson, Sample, is_clear, nodes_for
from .rate import OnBaseRate

# The key, in a fit's details, of the nats per held-out event that the paper's network adds to the base's lasting units.
# Inside the period, bursts could have taken up much of that. In forecasts they cannot.
ADDED = "gain over the lasting base"
# With fewer events there is no trial. A judgement: a quarter are held out, and the mean of 100 gains that vary by a nat
# is only good to 0.1, so the choice would be left to chance.
_FEWEST_TO_CHOOSE = 400


def base_option() -> str:
    """Declare the option `base`, as a field of a model's options.

    Returns
    -------
    str
    """
    return option(
        "auto",
        "What the network multiplies. auto asks held-out events, and none is the paper's plain form.",
        choices=("auto", "multiscale", "none"),
    )


def fit_on_base(
    events: Events, learner: Learner, seed: int, monitor: Monitor, modifier: RateFunction | None = None
) -> Fit:
    """Fit the base measure times a paper's network.

    Parameters
    ----------
    events : Events
        At least one event.
    learner : callable
        Trains the paper's network on each `Lesson`.
    seed : int
        Chooses held-out events and nodes.
    monitor : Monitor
        Takes progress, and may cancel.
    modifier : callable, optional
        A map that the caller will multiply the result by. The network then learns only cycles and a trend.

    Returns
    -------
    Fit
        Its rate is an `OnBaseRate`, and its details say what the network adds.
    """
    in_time = TimeNetworks(learner, seed)
    rate = fit_base_measure(events, seed, monitor.part(0, 0.8), train_network=in_time, modifier=modifier).rate
    assert isinstance(rate, MultiscaleRate)
    gains = dict(in_time.gains)
    if modifier is None and events.window.has_space and len(events) >= 2 * FOLDS:
        rng = np.random.default_rng(seed)
        rate, gain = with_map(rate, Split.of(rate, rng), learner, rng, monitor.part(0.8, 1))
        gains |= {"map": gain} if gain else {}
    details = {"base": "multiscale", "network holds": ", ".join(gains) or "nothing"}
    found = describe_fit(rate, "a smooth map" if "map" in gains else EXPLAINED)
    return Fit(OnBaseRate.of(rate), found | details | {ADDED: round(sum(gains.values()), 3)})


def fit_either(
    base: str, events: Events, learner: Learner, fit_plain: Callable[[Monitor], Fit], seed: int, monitor: Monitor
) -> Fit:
    """Fit a paper's model as its option `base` says.

    Parameters
    ----------
    base : {"auto", "multiscale", "none"}
        With "auto", the network is also tried alone, and kept so unless the base predicts held-out events better.
    events : Events
        At least one event.
    learner : callable
        Trains the paper's network on each `Lesson`.
    fit_plain : callable
        Fits the paper's plain form, under the monitor that it is given.
    seed : int
        Chooses held-out events and nodes.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    Fit
    """
    if base == "multiscale":
        return fit_on_base(events, learner, seed, monitor)
    if base == "auto" and len(events) >= 2 * FOLDS:
        fit = fit_on_base(events, learner, seed, monitor.part(0, 0.6))
        assert isinstance(fit.rate, MultiscaleRate)
        if _prefers_base(fit.rate, learner, np.random.default_rng(seed), monitor.part(0.6, 0.75)):
            return fit
        monitor = monitor.part(0.75, 1)
    plain = fit_plain(monitor)
    return replace(plain, details=plain.details | {"base": "none"})


def _prefers_base(rate: MultiscaleRate, learner: Learner, rng: np.random.Generator, monitor: Monitor) -> bool:
    """Whether the base clearly leads. It needs that margin, since its scales were chosen on all the events.

    Cycles always need the base, since only there do they carry into forecasts. A flat base is the plain form's own.
    """
    if rate.modulation is not None and rate.modulation.cycles() is not None:
        return True
    if not rate.watched.scales:
        return False
    if rate.summary.count.sum() < _FEWEST_TO_CHOOSE:
        # A network has waves enough for any detail that few events show along a line, but not over an area.
        return rate.window.has_space
    split = Split.of(rate, rng)
    coordinates = Coordinates.of(rate.window)
    nodes = coordinates.both(*sobol_nodes(rate.window, nodes_for(split.fitted.shape[1]), rng)).float()
    fitted = Sample(coordinates.both(*split.fitted).float(), nodes)
    held = Sample(coordinates.both(*split.held).float(), nodes)
    network, _ = learner(Lesson("plain", coordinates.dimensions, fitted, held), monitor)
    return is_clear(split.gains(split.rest) - held.gains(network))
