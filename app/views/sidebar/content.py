"""What the side panel says of the layers, the filters and the fit, as its browser half takes it."""

from typing import Any

from ratefield.app.formatting.models import label_model
from ratefield.app.session.store import Store
from ratefield.app.state.columns import columns_of
from ratefield.app.state.filters import NO_EVENT_PASSES
from ratefield.app.state.layers import Layer
from ratefield.app.state.tally import Tally
from ratefield.data import Archive
from ratefield.data.datasets.examples import EXAMPLES
from ratefield.data.io.report import NO_EVENT
from ratefield.models.registry import MODELS


def describe_side(store: Store) -> dict[str, Any]:
    """Describe the layers and the active one's filters.

    Parameters
    ----------
    store : Store
        The state of the browser tab.

    Returns
    -------
    dict
        Values that JSON can hold.
    """
    content: dict[str, Any] = {
        "examples": [[name, entry.title] for name, entry in EXAMPLES.items()],
        "canUndo": store.can_undo,
        "canRedo": store.can_redo,
    }
    if (workspace := store.workspace) is None or (scene := store.scene) is None:
        return content | {"layers": [], "hasOwnData": False, "facets": [], "columns": [], "note": ""}
    layer, tally = workspace.layer, scene.tally
    names = columns_of(layer.events).names
    return content | {
        "scene": scene.id,
        "layer": id(layer.events),
        "layers": [_card(each, tally if each is layer else None) for each in workspace.layers],
        "hasOwnData": any(each.origin.example is None for each in workspace.layers),
        "facets": tally.facets,
        "columns": names,
        "split": workspace.display.split,
        "canSplit": layer.events.window.has_space,
        "note": _note(layer, tally, names),
    }


def describe_fit(store: Store) -> dict[str, Any]:
    """Describe the model on show, and any fit that is under way or waits to be asked for.

    Parameters
    ----------
    store : Store
        The state of the browser tab.

    Returns
    -------
    dict
        Values that JSON can hold.
    """
    job = store.following if store.following.running or store.following.error else store.fitting
    content = {
        "name": "",
        "status": job.doing + "…" * job.running,
        "error": "" if job.error == NO_EVENT_PASSES else job.error,
        "warning": "",
        "running": job.running,
        "fraction": job.fraction,
        "preview": store.fit_preview * store.fitting.running,
        "canRefit": store.workspace is not None,
        "catchingUp": store.is_catching_up,
        "detail": None,
        "waits": False,
    }
    if store.workspace is None:
        return content
    layer = store.workspace.layer
    model = layer.fitted.model
    declared = {option.name: option for option in MODELS[store.model_name].option_type.declared()}
    chosen = {name: store.options.get(name, option.default) for name, option in declared.items()}
    if (detail := declared.get("detail")) and detail.bounds:
        content["detail"] = [*detail.bounds, chosen["detail"]]
    is_changed = store.model_name != model.name or any(getattr(model.options, n) != v for n, v in chosen.items())
    content["waits"] = not job.running and (is_changed or (layer.is_stale and not store.is_catching_up))
    if store.model_name != model.name:
        status = f"Refit will use {label_model(store.model_name)}."
    elif is_changed:
        status = "Press Refit to use the new settings."
    else:
        found = model.details.get("found", "")
        status = f"Fitted in {model.details['seconds']:.1f} s." + f" Found {found}." * bool(found)
        made_by = store.following if layer.fitted.follows_filters else store.fitting
        records = model.details.get("records", "")
        content["warning"] = " ".join([f"{records}."] * bool(records) + made_by.warnings)
    return content | {"name": label_model(model.name), "status": content["status"] or status}


def describe_rate(store: Store) -> str:
    """Say why the rate on the map is not the final one for its filters.

    Parameters
    ----------
    store : Store
        The state of the browser tab.

    Returns
    -------
    str
        It is empty if the rate is final.
    """
    workspace, scene = store.workspace, store.scene
    if workspace is None or scene is None:
        return ""
    if not scene.tally.at_any_time.any() and scene.is_stale:
        return f"No {scene.noun} pass these filters."
    if store.fitting.running:
        return f"Working: {store.fitting.fraction:.0%}"
    if store.is_catching_up:
        return "Updating the rate…" if scene.is_stale else "A first rate. Refining…"
    if store.drawing.running:
        return "Drawing…"
    if not scene.is_stale:
        return "A rough first rate. Press Refit for the full one." * workspace.layer.fitted.is_sketch
    slow = " This model is slow, so it waits for Refit." if not workspace.layer.fitted.model.quick else " Press Refit."
    return f"The rate is not yet for these filters.{slow}"


def _card(layer: Layer, tally: Tally | None) -> dict[str, Any]:
    whole = layer.events.total * layer.events.weight
    total = tally.total if tally else layer.fitted.events.total * layer.events.weight
    report = layer.events.report
    skipped = sum(count for why, count in report.skipped.items() if why != NO_EVENT) if report else 0
    notices = len(report.notices) if report else 0
    remarks = [f"{skipped:,} skipped"] * bool(skipped) + [f"{notices} notice{'s' * (notices > 1)}"] * bool(notices)
    return {
        "name": layer.name,
        "noun": layer.noun,
        "active": tally is not None,
        "shown": layer.shown,
        "count": f"{total:,.0f} of " * (round(total) != round(whole)) + f"{whole:,.0f} {layer.noun}",
        "notices": ", ".join(remarks) * (tally is not None),
    }


def _note(layer: Layer, tally: Tally, names: list[str]) -> str:
    if isinstance(layer.events, Archive):
        return "These events stay on disk, so their other columns are not read."
    if not names:
        return "This file has no other columns to filter by."
    if not tally.facets:
        return "Choose a column with Add filter."
    return "These counts are scaled up from a random part of the events." * tally.is_estimate
