"""Checks of a fit on events held out of it, each with a sentence that says what was measured."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely

from ratefield.app.formatting.forecasts import describe_coverage
from ratefield.app.render.ground import borders
from ratefield.app.render.time.timeline import LEVEL, fitted_counts
from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Fitted
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.datasets.boundaries import outlines
from ratefield.data.out_of_core.archive import in_memory
from ratefield.models import Model
from ratefield.models.core.internals import fit_with_monitor, rate_for, unfitted_copy
from ratefield.models.core.progress import Monitor
from ratefield.models.core.queries.scores import Score
from ratefield.models.core.time_bins import Frames
from ratefield.models.evaluation import Split, rescale_times, residuals, split
from ratefield.models.evaluation.checks import poisson_places

# About how large a cell of the residual map is drawn.
_PIXELS_PER_CELL = 8


@dataclass(frozen=True)
class HeldOut:
    """A model fitted again without some of the events, and scored on those.

    Attributes
    ----------
    model : Model
        The new fit, to the training events.
    parts : Split
        The training and the test events.
    score : Score
        The score on the test events.
    way : str
        How they were split: "time" for a self-exciting model, and otherwise "thinning".
    """

    model: Model[Any]
    parts: Split
    score: Score
    way: str


@dataclass(frozen=True)
class Gain:
    """How much better than a constant rate a fit predicts held-out events.

    Attributes
    ----------
    value : float
        The gain in log-likelihood, in nats per event.
    error : float
        Its standard error.
    way : str
        How the events were split, as in `HeldOut`.
    """

    value: float
    error: float
    way: str


# Each entry lasts as long as its fit, so no value may refer to that fit. A gain outlives `forget_held_out`.
_HELD_OUT: WeakKeyDictionary[Fitted, HeldOut] = WeakKeyDictionary()
_GAINS: WeakKeyDictionary[Fitted, Gain] = WeakKeyDictionary()


def held_out(fitted: Fitted, monitor: Monitor) -> HeldOut:
    """Fit the same model again without a fifth of the events, since a fit flatters itself on its own.

    The result is remembered until the fit is dropped or `forget_held_out` is called.

    Parameters
    ----------
    fitted : Fitted
        A fit that has its events.
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    HeldOut
        The new fit and its score.
    """
    found = _HELD_OUT.get(fitted)
    if found is None:
        way = "time" if fitted.model.conditional else "thinning"
        parts = split(fitted.events, way)
        fresh = fit_with_monitor(unfitted_copy(fitted.model), parts.train, monitor)
        found = HeldOut(fresh, parts, fresh.score(parts.test, scale=parts.scale), way)
        _HELD_OUT[fitted] = found
        _GAINS[fitted] = Gain(found.score.gain, found.score.gain_error, way)
    return found


def known_gain(fitted: Fitted) -> Gain | None:
    """Look up a fit's held-out gain, without fitting anything.

    Parameters
    ----------
    fitted : Fitted
        The fit.

    Returns
    -------
    Gain or None
        The gain, or None if `held_out` has not yet finished for this fit.
    """
    return _GAINS.get(fitted)


def forget_held_out(fitted: Fitted) -> None:
    """Free the model and events that `held_out` remembers for a fit. Its gain is kept.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    """
    _HELD_OUT.pop(fitted, None)


def check_space(held: HeldOut) -> tuple[Any, str]:
    """Compare held-out counts with the fit, cell by cell. The events must have positions.

    Parameters
    ----------
    held : HeldOut
        The result of `held_out`.

    Returns
    -------
    residuals : xarray.DataArray
        In standard deviations. Cells that are empty and expect almost nothing are NaN.
    conclusion : str
        What was measured.
    """
    table = residuals(held.model, held.parts.test, scale=held.parts.scale, size=36)
    informative = table.residual.where((table.expected > 0.2) | (table.observed > 0))
    share = float((np.abs(informative) > 2).sum() / max(informative.count(), 1))
    verdict = (
        "Errors finer than these cells, or smaller than their noise, would not show here."
        if share < 0.1
        else "Red cells had more events than fitted, and blue fewer: try more detail, or a model that clusters."
    )
    return informative, (
        f"{share:.0%} of {int(informative.count()):,} cells are over two standard deviations out, where chance gives "
        f"about 5%. {verdict}"
    )


def geography_of(residual: Any, window: Window) -> list[Array]:
    """Trace what places a residual map: shores and borders, and the edge of the study area.

    Parameters
    ----------
    residual : xarray.DataArray
        From `check_space`.
    window : Window
        The fit's window.

    Returns
    -------
    list[ndarray]
        Lines in the window's own coordinates, as the residuals are.
    """
    lines = borders.edge(window)
    if window.crs is None:
        return lines
    _, south, _, north = box = window.outline.bounds
    pixel = (north - south) / (_PIXELS_PER_CELL * residual.sizes["y"])
    found = [shapely.LineString(line) for layer in ("shores", "borders") for line in outlines(layer, box, pixel)]
    inside = shapely.get_parts(shapely.clip_by_rect(shapely.simplify(found, pixel / 2), *box))
    return [np.column_stack(window.from_chart(*line.T)) for line in (*lines, *map(shapely.get_coordinates, inside))]


def check_time(held: HeldOut) -> tuple[Array, str]:
    """Test the waits between held-out events by time rescaling. The events must have times.

    Parameters
    ----------
    held : HeldOut
        The result of `held_out`.

    Returns
    -------
    uniform : ndarray
        The rescaled waits, which are uniform from 0 to 1 if the rate is right.
    conclusion : str
        What was measured.
    """
    result = rescale_times(held.model, held.parts.test, scale=held.parts.scale)
    if result.p_value > 0.01:
        return (
            result.uniform,
            f"The {len(result.uniform):,} waits stray from the diagonal by at most {result.distance:.2f}, "
            f"which chance could explain (p = {result.p_value:.2f}). Waits say little about slow errors in the rate.",
        )
    cause = (
        "Events come closer together than the rate allows: they cluster, so try etas or autostpp."
        if np.quantile(result.uniform, 0.25) < 0.25
        else "Events come more evenly than the rate says."
    )
    size = "slightly" if result.distance < 0.05 else "clearly"
    return (
        result.uniform,
        f"The waits between events stray {size} from the diagonal (by {result.distance:.2f}). {cause}",
    )


def check_counts(held: HeldOut) -> tuple[Array, str]:
    """Find where each frame's held-out count falls in its Poisson distribution, or with no times, each cell's.

    Parameters
    ----------
    held : HeldOut
        The result of `held_out`.

    Returns
    -------
    places : ndarray
        From 0 to 1, and uniform if the counts vary as the model says.
    conclusion : str
        What was measured.
    """
    test = in_memory(held.parts.test)
    scale = held.parts.scale
    if test.window.has_time:
        edges = Frames.over(test.window, None, 400).edges()
        expected = fitted_counts(rate_for(held.model, test), test.window, test.window, edges)[0] * scale / test.weight
        observed = EventIndex(test).between(edges)
        what = "frames"
    else:
        table = residuals(held.model, test, scale=scale, size=12)
        observed = table.observed.to_numpy().ravel()
        expected = table.expected.to_numpy().ravel()
        what = "cells"
    places = poisson_places(observed[expected > 0], expected[expected > 0])
    inside = int((np.abs(places - 0.5) < LEVEL / 2).sum())
    if not len(places):
        return places, f"No {what} expect any events, so there are no counts to check."
    return (
        places,
        f"The {LEVEL:.0%} Poisson interval held the count in {inside} of {len(places)} {what} "
        f"({inside / len(places):.0%}). {describe_coverage(inside, len(places), LEVEL)} "
        "This checks counts around the fitted rate. Forecasts are checked by the Forecast tab's back-test.",
    )
