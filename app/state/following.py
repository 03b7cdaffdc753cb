"""Bringing a layer's rate up to date with its filters: first a sketch, and then the full fit."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ratefield.data import Archive, Events
from ratefield.models import Model, create
from ratefield.models.core.internals import fit_with_monitor, rate_of, unfitted_copy, with_rate
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.multiscale.sketch import sketch_rate

from .columns import columns_of
from .event_index import EventIndex
from .filters import Selection, describe_value
from .layers import Breakdown, Fitted, Layer, same_settings

# A judgement: smaller maps than these could not be read, and each needs a fit.
MOST_CATEGORIES = 6


def next_step(layer: Layer, split: str | None) -> str | None:
    """Find what a layer's rate needs next in order to match its filters.

    Parameters
    ----------
    layer : Layer
        The layer.
    split : str or None
        The column whose values are to have a rate each.

    Returns
    -------
    str or None
        "sketch" or "fit". None if the rate is up to date, or if its model is slow and so waits to be asked.
    """
    if layer.is_stale and not layer.fitted.model.quick:
        return None
    if layer.is_stale or (split is not None and not layer.is_split_by(split)):
        return "fit" if _sketch_source(layer) is None else "sketch"
    parts = layer.breakdown.fits if split is not None and layer.breakdown else ()
    return "fit" if any(fit.is_sketch for fit in (layer.fitted, *parts)) else None


def followed(layer: Layer, split: str | None, step: str, monitor: Monitor) -> Layer:
    """Take a step that `next_step` named.

    Parameters
    ----------
    layer : Layer
        The layer.
    split : str or None
        The column whose values are to have a rate each.
    step : str
        "sketch" or "fit".
    monitor : Monitor
        Receives progress, and may cancel the work.

    Returns
    -------
    Layer
        With the new fit on show, in place of the last one that was made to follow a filter.

    Raises
    ------
    InputError
        If no event passes the filters, or the model refuses them.
    """
    source = _sketch_source(layer) if step == "sketch" else None
    shown = layer.fitted
    is_behind = layer.is_stale or (shown.is_sketch and source is None)
    choices = {} if split is None else _categories(layer, split)
    share = 1 / (1 + bool(choices)) if is_behind else 0
    if is_behind:
        fitted = _fit(shown.model, layer.selected_events(), source, monitor.part(0, share))
        fitted = replace(fitted, selection=layer.selection, covariates=shown.covariates)
        kept = layer.fits[:-1] if layer.fits[-1].follows_filters else layer.fits
        layer = replace(layer, fits=(*kept, fitted), current=len(kept))
    if split is None:
        return layer
    # Slow models would keep the maps waiting for minutes each.
    model = shown.model if shown.model.quick else create()
    fits = []
    for number, selection in enumerate(choices.values()):
        own = monitor.part(*np.interp([number, number + 1], [0, len(choices)], [share, 1]))
        fitted = _fit(model, EventIndex(selection.apply(layer.events)), source, own)
        fits.append(replace(fitted, selection=selection))
    return replace(layer, breakdown=Breakdown(split, layer.selection, tuple(choices), tuple(fits)))


def _fit(like: Model[Any], index: EventIndex, source: Model[Any] | None, monitor: Monitor) -> Fitted:
    monitor.report(0, "Choosing events")
    if source is None:
        model = fit_with_monitor(unfitted_copy(like), index.events, monitor)
        index.build(monitor.part(1, 1).report)
        return Fitted(model, index, follows_filters=True)
    began = perf_counter()
    earlier = rate_of(source)
    assert isinstance(earlier, MultiscaleRate)
    assert isinstance(index.events, Events)
    rate = sketch_rate(earlier, index.events, source.seed).scaled(index.events.weight)
    details = {"events": index.events.total, "seconds": round(perf_counter() - began, 2)}
    return Fitted(with_rate(source, rate, details), index, follows_filters=True, is_sketch=True)


def _sketch_source(layer: Layer) -> Model[Any] | None:
    """Of the full fits like the one on show, and in the window that is wanted, that with the most events."""
    wanted = layer.selection
    alike = [
        fit.model
        for fit in layer.fits
        if not fit.is_sketch
        and same_settings(fit.model, layer.fitted.model)
        and (fit.selection.area, fit.selection.period) == (wanted.area, wanted.period)
        and isinstance(rate := rate_of(fit.model), MultiscaleRate)
        and rate.modifier is None
    ]
    is_on_disk = isinstance(layer.events, Archive)
    return max(alike, key=lambda model: model.details["events"]) if alike and not is_on_disk else None


def _categories(layer: Layer, column: str) -> dict[str, Selection]:
    """The filters for each of the commonest values that pass. The rest are fitted together, so that shares add up."""
    columns = columns_of(layer.events)
    selection = layer.selection
    values = columns.values(column)
    counts = columns.count(values.codes, selection.rows(layer.events), len(values.labels))
    present = [str(values.labels[code]) for code in np.argsort(-counts, kind="stable") if counts[code]]
    named = present if len(present) <= MOST_CATEGORIES else present[: MOST_CATEGORIES - 1]
    choices = {describe_value(label): selection.keeping(column, [label]) for label in named}
    if rest := present[len(named) :]:
        choices[f"{len(rest):,} other values"] = selection.keeping(column, rest)
    return choices
