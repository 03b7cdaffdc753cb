"""How well a rate predicts events that it was not fitted to."""

from dataclasses import dataclass, field, replace

import numpy as np

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.models.core.rate import Rate, UncertainRate
from ratefield.models.core.training_data import dithered


@dataclass(frozen=True)
class Score:
    """How well a rate predicts held-out events, as `Model.score` gives it.

    Attributes
    ----------
    log_likelihood : float
        The Poisson log-likelihood Σ log λ(xᵢ) − Λ, in nats, with λ in the model's unit.
    gain : float
        The mean log density over that of a constant rate, in nats per event. It ignores the rate's overall level.
    gain_error : float
        The standard error of `gain`.
    count_error : float
        Expected over observed, less 1.
    expected : float
        The number of events that the model expects, Λ.
    observed : int
        The number of events scored.
    gains : ndarray
        Each event's own gain, in nats.
    expected_log_likelihood : float or None
        The posterior mean of the log-likelihood, which is the DNSSPP paper's L_test. Only nsspp and dnsspp give it, and
        dmpp and dkmpp on the base measure.
    """

    log_likelihood: float
    gain: float
    gain_error: float
    count_error: float
    expected: float
    observed: int
    gains: Array = field(repr=False, compare=False)
    expected_log_likelihood: float | None = None

    @property
    def count_accuracy(self) -> float:
        """1 less the size of `count_error`: the DKMPP paper's ACC."""
        return 1 - abs(self.count_error)


def score_rate(rate: Rate, events: Events, window: Window, scale: float, posterior: bool = False) -> Score:
    """Score a rate on events.

    Parameters
    ----------
    rate : Rate
        The rate to judge.
    events : Events
        The held-out events.
    window : Window
        Where and when they were watched.
    scale : float
        Multiplies the rate.
    posterior : bool, default False
        Whether to give the posterior mean of the log-likelihood too, if the rate has a posterior.

    Returns
    -------
    Score

    Raises
    ------
    InputError
        If there are no events, or `scale` is not above 0.
    """
    if not len(events):
        raise InputError("There are no held-out events to score. Hold out more.")
    if not 0 < scale < np.inf:
        raise InputError(f"scale must be above 0, but got {scale!r}.")
    # A fixed seed gives every model the same points, so that their differences can be paired.
    points = dithered(events, np.random.default_rng(0))
    expected = scale * rate.total(window)
    log_rate = np.log(np.maximum(scale * rate.at(*points), 1e-300))
    gains = log_rate + np.log(window.volume / expected)
    error = standard_error(gains, events)
    count_error = expected / len(events) - 1
    averaged = None
    if posterior and isinstance(rate, UncertainRate):
        averaged = float((rate.posterior_at(*points).mean_log() + np.log(scale)).sum() - expected)
    return Score(
        float(log_rate.sum() - expected),
        float(gains.mean()),
        error,
        count_error,
        expected,
        len(events),
        gains,
        averaged,
    )


def scaled_up(score: Score, total: int) -> Score:
    """Estimate the score of all the events from that of a random sample of them.

    Parameters
    ----------
    score : Score
        The sample's.
    total : int
        The number of all.

    Returns
    -------
    Score
    """
    weight = total / score.observed
    plain, expected = (
        value and float(weight * value + total * np.log(weight))
        for value in (score.log_likelihood, score.expected_log_likelihood)
    )
    return replace(
        score,
        log_likelihood=plain or 0.0,
        expected=weight * score.expected,
        observed=total,
        expected_log_likelihood=expected,
    )


def standard_error(values: Array, events: Events) -> float:
    """The standard error of the mean of one value per event.

    Events close in time are often related, so it is also taken over runs of them, and the larger counts. Differences
    between neighbouring runs keep a slow trend from passing for noise.

    Parameters
    ----------
    values : ndarray
        One for each event, in the events' order.
    events : Events
        Their times order the runs.

    Returns
    -------
    float
        In the unit of `values`, or NaN for fewer than two.
    """
    if len(values) < 2:
        return float("nan")
    variance = len(values) * values.var(ddof=1)
    if events.t is not None and len(values) >= 60:
        runs = max(20, int(len(values) ** 0.5))
        residuals = (values - values.mean())[np.argsort(events.chart[2], kind="stable")]
        sums = np.bincount(np.arange(len(values)) * runs // len(values), residuals)
        variance = max(variance, runs * np.mean(np.diff(sums) ** 2) / 2)
    return float(np.sqrt(variance) / len(values))
