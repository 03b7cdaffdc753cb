"""Checks of a fitted rate against events, or against a known truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ratefield.data import InputError
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import check_seed, fill_window
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.internals import rate_for, rate_of
from ratefield.models.core.model import Model
from ratefield.models.core.training_data import TrainingData, check_events

if TYPE_CHECKING:
    import xarray

# A judgement: each wait costs an integral, and with many more the test would reject any model for slight faults.
_MOST_WAITS = 2000


def rmse(model: Model[Any], truth: Callable[[Array, Array, Array], Array], size: int = 20_000, seed: int = 0) -> float:
    """The root mean squared error of a fitted rate against a known one, at uniform points of the fitted window.

    Parameters
    ----------
    model : Model
        A fitted model.
    truth : callable
        `truth(x, y, t)` is the true rate, at arrays in the events' own coordinates and times.
    size : int, default 20000
        The number of points.
    seed : int, default 0
        Fixes the random draws.

    Returns
    -------
    float
        In the model's unit.

    Examples
    --------
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create, evaluation
    >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
    >>> round(evaluation.rmse(model, lambda x, y, t: 0 * t + 0.6), 3)
    0.1
    """
    window = model.window
    x, y, t = window.scatter(size, np.random.default_rng(check_seed(seed)))
    true = truth(*window.from_chart(x, y), times.from_numbers(t, window.is_dated))
    return float(np.sqrt(np.mean((rate_of(model).at(x, y, t) - true) ** 2)))


def hellinger(first: Array, second: Array) -> float:
    """The Hellinger distance between the shapes of two rates.

    Parameters
    ----------
    first, second : ndarray
        The rates at the same equally weighted points. Each is divided by its sum.

    Returns
    -------
    float
        From 0, for the same shape, to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.models.evaluation import hellinger
    >>> hellinger(np.array([1.0, 3.0]), np.array([2.0, 6.0]))
    0.0
    """
    return float(np.linalg.norm(np.sqrt(first / first.sum()) - np.sqrt(second / second.sum())) / np.sqrt(2))


def poisson_places(observed: Array, expected: Array) -> Array:
    """Where each count falls in its Poisson distribution, with ties broken at random under a fixed seed.

    Parameters
    ----------
    observed, expected : ndarray
        Counts and their means, of one shape.

    Returns
    -------
    ndarray
        From 0 to 1, and uniform if the means are right and the counts Poisson.
    """
    from scipy import stats

    poisson = stats.poisson(expected)
    return np.asarray(
        poisson.cdf(observed - 1) + np.random.default_rng(0).random(observed.shape) * poisson.pmf(observed)
    )


def residuals(model: Model[Any], events: EventSet, *, scale: float = 1.0, size: int = 24) -> "xarray.Dataset":
    """Compare the observed and the expected count in each cell of a grid, over the events' whole period.

    The residual is the normal score of a randomised Poisson probability, so it holds for small counts too.

    Parameters
    ----------
    model : Model
        A fitted model.
    events : Events or Archive
        With positions, and best held out from the fit. An archive is checked on its sample.
    scale : float, default 1.0
        Multiplies the rate, as `Split.scale` says.
    size : int, default 24
        Cells along the longer side.

    Returns
    -------
    xarray.Dataset
        `observed` and `expected` counts, and a `residual` that is standard normal if the model is right, each with
        dimensions (y, x).

    Raises
    ------
    InputError
        If the events have no positions.

    Examples
    --------
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create, evaluation
    >>> events = Events([1, 2, 3, 4], [1, 2, 1, 4], window=Window.box(0, 0, 5, 5))
    >>> cells = evaluation.residuals(create("constant").fit(events), events, size=2)
    >>> cells["observed"].values.tolist(), cells["expected"].values.round(2).tolist()
    ([[2.0, 1.0], [0.0, 1.0]], [[1.0, 1.0], [1.0, 1.0]])
    """
    import xarray
    from scipy import stats

    from ratefield.models.core.queries.dataarray import own_grid, to_dataarray

    check_events(events, "residuals")
    window = fill_window(events.window, model.window)
    events = in_memory(events)
    if events.x is None or events.y is None:
        raise InputError("A residual map needs positions. For time alone, use rescale_times.")
    rate = to_dataarray(rate_for(model, events), window, size, None, model.name, whole_period=True)
    expected = (scale / events.weight * rate * rate.cell_area * window.duration).squeeze(drop=True)
    grid = own_grid(window, size)
    x, y = events.chart[:2] if grid.surface is window.surface else (events.x, events.y)
    observed = np.histogram2d(y, x, grid.shape, ((grid.south, grid.north), (grid.west, grid.east)))[0]
    mean = expected.to_numpy().reshape(grid.shape)
    below = poisson_places(observed, mean)
    values = {
        "observed": observed,
        "expected": mean,
        "residual": stats.norm.ppf(np.clip(below, 1e-15, 1 - 1e-15)),
    }
    return xarray.Dataset({name: (("y", "x"), v) for name, v in values.items()}, {"x": grid.x, "y": grid.y})


@dataclass(frozen=True)
class Rescaling:
    """The result of the time-rescaling check.

    Attributes
    ----------
    uniform : ndarray
        1 - exp(-expected count) for each wait between events, sorted. These are uniform if the model is right.
    distance : float
        Their Kolmogorov-Smirnov distance from the uniform distribution.
    p_value : float
        The probability of a distance at least as large, if the model is right.
    """

    uniform: Array
    distance: float
    p_value: float


def rescale_times(model: Model[Any], events: EventSet, *, scale: float = 1.0) -> Rescaling:
    """Check a rate in time by the time-rescaling theorem, on up to 2,000 waits between events.

    If the model is right, the counts that it expects between successive events are independent unit exponentials.

    Parameters
    ----------
    model : Model
        A fitted model.
    events : Events or Archive
        With times, and best held out from the fit. An archive is checked on its sample.
    scale : float, default 1.0
        Multiplies the rate, as `Split.scale` says.

    Returns
    -------
    Rescaling

    Raises
    ------
    InputError
        If there are no times, or fewer than three events.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create, evaluation
    >>> early = Events(t=np.random.default_rng(0).uniform(0, 2, 100), window=Window.period(0, 10))
    >>> evaluation.rescale_times(create("constant").fit(early), early).p_value < 0.01
    True
    """
    from scipy import stats

    check_events(events, "rescale_times")
    events = in_memory(events)
    if events.t is None or len(events) < 3:
        raise InputError("The time-rescaling check needs at least three events with times.")
    rng = np.random.default_rng(0)
    window = fill_window(events.window, model.window)
    t = np.sort(TrainingData.of(events, rng).t)
    chosen = np.sort(rng.permutation(len(t) - 1)[:_MOST_WAITS])
    waits = np.column_stack([t[chosen], t[chosen + 1]])
    pieces = times.overlap(waits, window.spans)
    wait = np.searchsorted(waits[:, 0], pieces[:, 0], side="right") - 1
    expected = np.bincount(wait, rate_for(model, events).counts(window, pieces), len(waits))
    uniform = np.sort(-np.expm1(-scale / events.weight * expected))
    test = stats.kstest(uniform, "uniform")
    return Rescaling(uniform, float(test.statistic), float(test.pvalue))
