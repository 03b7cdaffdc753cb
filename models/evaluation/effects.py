"""How a fitted rate goes with its covariates. These are associations, not causes."""

from collections.abc import Callable
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from ratefield.data.core.event_set import EventSet
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.internals import covariate_rate_of, covariates_of, rate_for, unfitted_copy
from ratefield.models.core.model import Model
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.scores import score_rate, standard_error

from .splits import split

# Uniform points over which the rate is averaged. A judgement of noise against time; every level uses the same ones.
_POINTS = 1500
# The values of a number at which its effect is taken. A judgement: enough to draw a curve.
_LEVELS = 13
# The wrong places tried for each covariate. A judgement: more steady the answer, and each costs a score.
_SHUFFLES = 3


def effect(model: Model[Any], name: str) -> pd.Series:
    """The mean rate if a covariate had one value everywhere, over the fitted mean.

    Parameters
    ----------
    model : Model
        Fitted with covariates.
    name : str
        The covariate's name.

    Returns
    -------
    pandas.Series
        The ratio at 13 values of a number, from its 2nd to its 98th percentile, or at each category. It is empty for
        text.

    Raises
    ------
    InputError
        If the fit has no such covariate.
    """
    stack = covariates_of(model)
    covariate = stack[name]
    # Covariates act on a Hawkes process's background alone.
    rate = getattr(whole := covariate_rate_of(model), "background", whole)
    points = model.window.scatter(_POINTS, np.random.default_rng(0))
    if covariate.kind == "number":
        moment, *cell = stack.locate(*points)
        low, high = np.quantile(covariate.values[moment.clip(max=len(covariate.values) - 1), *cell], [0.02, 0.98])
        levels = np.linspace(low, high, _LEVELS)
        labels = list(covariate.centre + levels * covariate.spread)
        features = levels[:, None]
    else:
        labels = list(covariate.categories)
        features = np.eye(len(labels)) + covariate.values.min(axis=(0, 1, 2))[: len(labels)]
    rates = [
        rate.under(stack.changed(name, np.broadcast_to(row, covariate.values[:1].shape))).at(*points).mean()
        for row in features
    ]
    return pd.Series(np.array(rates) / rate.at(*points).mean(), labels, name=name)


def importance(
    model: Model[Any], events: EventSet, *, by: str = "block", seed: int = 0,
    progress: Callable[[float, str], None] | None = None, cancel: Event | None = None,
) -> pd.DataFrame:  # fmt: skip
    """The held-out gain that is lost when each covariate is slid to the wrong place.

    A model with the same options is fitted to 70% of a split, and scored on the rest. Covariates that go together can
    stand in for each other, so each may seem to matter little.

    Parameters
    ----------
    model : Model
        Gives the options and the covariates. It need not be fitted, and is not changed.
    events : Events
        Or an archive, whose held-out part is scored on its sample.
    by : str, default "block"
        How to split, as in `split`.
    seed : int, default 0
        Fixes the random draws.
    progress : callable, optional
        Called with the fraction done, from 0 to 1, and a few words on the current step.
    cancel : threading.Event, optional
        Setting it stops the work, which raises `Cancelled`.

    Returns
    -------
    pandas.DataFrame
        A row for each `covariate`, largest first, with its `importance` and that one's standard `error`, in nats per
        event.

    Raises
    ------
    InputError
        If the model has no covariates.
    """
    monitor = Monitor(progress, cancel)
    parts = split(events, by, share=0.3, seed=seed)
    rng = np.random.default_rng(seed)
    fitted = unfitted_copy(model).fit(parts.train, progress=monitor.part(0, 0.7).report, cancel=cancel)
    stack = covariates_of(fitted)
    test = in_memory(parts.test)
    rate = rate_for(fitted, test)
    gains = score_rate(rate, test, test.window, parts.scale).gains
    rows = []
    for covariate in monitor.part(0.7, 1).each(stack.covariates, "Moving each covariate"):
        shifts = (rng.uniform(0.2, 0.8, (_SHUFFLES, 3)) * covariate.values.shape[:3]).astype(int)
        moved = (
            rate.under(stack.changed(covariate.name, np.roll(covariate.values, shift, (0, 1, 2)))) for shift in shifts
        )
        lost = gains - np.mean([score_rate(other, test, test.window, parts.scale).gains for other in moved], axis=0)
        rows.append({"covariate": covariate.name, "importance": lost.mean(), "error": standard_error(lost, test)})
    return pd.DataFrame(rows).sort_values("importance", ascending=False, ignore_index=True)
