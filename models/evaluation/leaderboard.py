"""Several models on one split."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Event
from typing import Any

import pandas as pd

from ratefield.data import InputError
from ratefield.data.core.event_set import EventSet
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models.core.model import Model
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.scores import standard_error
from ratefield.models.core.training_data import check_events
from ratefield.models.registry import create, quick_models

from .splits import split

# The note on a Hawkes process.
_CONDITIONAL = "Has seen the events before each one scored, so it is not a like-for-like forecast."
# Those of a leaderboard, in order.
COLUMNS = ["model", "gain", "gain_error", "behind", "behind_error", "log_likelihood", "count_error", "seconds", "note"]


def compare(
    events: EventSet,
    models: Sequence[str | Model[Any]] | None = None,
    *,
    by: str | None = None,
    share: float = 0.2,
    seed: int = 0,
    progress: Callable[[float, str], None] | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Fit each model to one part of the events and score it on the rest, best first.

    Parameters
    ----------
    events : Events or Archive
        The events to split.
    models : sequence of str or Model, optional
        Names, or models, which are fitted in place. By default, all that fit in seconds.
    by : str, optional
        As in `split`. By default, "time" if there are times, and "thinning" if not.
    share : float, default 0.2
        The share to hold out.
    seed : int, default 0
        Fixes the split, and the fits of the models given by name.
    progress : callable, optional
        Called with the fraction done, from 0 to 1, and a few words on the current step.
    cancel : threading.Event, optional
        Setting it stops the work, which raises `Cancelled`.

    Returns
    -------
    pandas.DataFrame
        A row for each `model`. `gain`, `gain_error`, `log_likelihood` and `count_error` are as in `Score`, and
        `seconds` is the fit's time. `behind` is the paired difference in gain from the best model, in nats per event,
        and its `behind_error` is usually far smaller than that of either gain. A model that cannot be fitted gets a
        `note` that says why.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import evaluation
    >>> x, y = np.random.default_rng(0).normal(size=(2, 200))
    >>> events = Events(x, y, window=Window.box(-5, -5, 5, 5))
    >>> evaluation.compare(events, ["constant", "kde"])["model"].tolist()
    ['kde', 'constant']
    """
    check_events(events, "compare")
    by = by or ("time" if events.window.has_time else "thinning")
    parts = split(events, by, share=share, seed=seed)
    chosen = [create(m, seed=seed) if isinstance(m, str) else m for m in models or quick_models()]
    rows: list[dict[str, Any]] = []
    scores = []
    for model, monitor in Monitor(progress, cancel).split(chosen):
        label = model.name + " + covariates" * (model.covariates is not None)
        try:
            if model.conditional and by != "time":
                raise InputError("It depends on past events, so it can only be scored on a split by time.")
            model.fit(parts.train, progress=partial(_report_fit, monitor, model.name), cancel=cancel)
            score = model.score(parts.test, scale=parts.scale)
        except InputError as error:
            rows.append({"model": label, "note": str(error)})
            continue
        facts = {name: getattr(score, name) for name in ("gain", "gain_error", "log_likelihood", "count_error")}
        rows.append(
            {"model": label, **facts, "seconds": model.details["seconds"], "note": _CONDITIONAL * model.conditional}
        )
        scores.append((rows[-1], score))
    for row, score in scores:
        difference = max((other for _, other in scores), key=lambda other: other.gain).gains - score.gains
        row.update(behind=difference.mean(), behind_error=standard_error(difference, in_memory(parts.test)))
    table = pd.DataFrame(rows, columns=COLUMNS).sort_values("gain", ascending=False, ignore_index=True)
    table.attrs = {"split": by, "train": parts.train.total, "test": len(in_memory(parts.test))}
    return table


def _report_fit(monitor: Monitor, name: str, done: float, _: str) -> None:
    monitor.report(done, f"Fitting {name}")
