"""The project file: layers, filters, fits and the view, in the same container as a model."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray

from ratefield.data import Archive, Events, InputError
from ratefield.data.core import times
from ratefield.data.core.resolution import Resolution
from ratefield.models import registry
from ratefield.models.core import serialization
from ratefield.models.core.internals import to_stored

from .columns import mark_as_text
from .layers import Breakdown, Fitted, Layer
from .workspace import Workspace


@dataclass(frozen=True)
class Project:
    """What a project file holds.

    Attributes
    ----------
    workspace : Workspace
        The layers, with their filters and fits.
    view : str
        The camera and time, as the page's address writes them.
    """

    workspace: Workspace
    view: str = ""


def encode_project(project: Project) -> bytes:
    """Make the content of a project file, which includes the events.

    Parameters
    ----------
    project : Project
        What to save.

    Returns
    -------
    bytes
        The file's content.

    Raises
    ------
    InputError
        If a layer's events stay on disk.
    """
    workspace = project.workspace
    layers = [_stored_layer(layer) for layer in workspace.layers]
    return serialization.encode(
        "project", {"layers": layers, "active": workspace.active, "display": workspace.display, "view": project.view}
    )


def read_project(path: Path, uploaded_as: str | None = None) -> Project:
    """Read a project file.

    Parameters
    ----------
    path : Path
        The file.
    uploaded_as : str, optional
        The name that a visitor gave it, if it was uploaded. Errors then use that name, and model options that name a
        path on the server go back to their defaults.

    Returns
    -------
    Project
        The workspace and the view.

    Raises
    ------
    InputError
        If the file is not a project that this version can read.
    """
    try:
        content = serialization.decode("project", path)
    except InputError as error:
        raise InputError(str(error).replace(path.name, uploaded_as or path.name)) from error
    for layer in content["layers"] if uploaded_as else ():
        for fit in (*layer["fits"], *(layer.get("breakdown") or {}).get("fits", ())):
            _forget_paths(fit["model"])
    workspace = Workspace(tuple(map(_layer, content["layers"])), content["active"], content["display"])
    if workspace.layer.shown or "noun" in content["layers"][0]:
        return Project(workspace, content["view"])
    # Up to version 3, hiding the active layer hid only its dots, which the view now does.
    return Project(workspace.editing(workspace.layer, shown=True), f"{content['view']}&dots=0")


def _forget_paths(model: dict[str, Any]) -> None:
    """The fit itself is whole without them, but a check would fit again, and so open a path that a visitor named."""
    for option in registry.create(model["name"]).options.declared():
        if option.names_a_path and model["options"].pop(option.name, option.default) != option.default:
            model["details"][option.name] = f"checks and refits here use {option.default}"


def _stored_layer(layer: Layer) -> dict[str, Any]:
    if isinstance(layer.events, Archive):
        raise InputError(
            f"A project holds its events, and the {len(layer.events):,} of {layer.name} stay on disk. Export the model "
            "file and the Python script instead."
        )
    events = cast(Events, layer.events)
    marks = pd.DataFrame({str(name): _storable(values) for name, values in events.marks.items()})
    return {
        name: getattr(layer, name)
        for name in (
            "name",
            "origin",
            "credit",
            "chosen",
            "selection",
            "current",
            "shown",
            "population",
            "noun",
            "facets",
        )
    } | {
        "x": events.x,
        "y": events.y,
        "t": None if events.t is None else _plain(events.t),
        "window": events.window,
        "count": None if events.total == len(events) else events.count,
        "weight": events.weight,
        "resolution": [events.resolution.position, events.resolution.time],
        "marks": np.frombuffer(marks.to_parquet(index=False), np.uint8) if marks.shape[1] else None,
        "covariates": None if layer.covariates is None else _stored_covariates(layer.covariates),
        "zone": layer.time_zone,
        "fits": list(map(_stored_fit, layer.fits)),
        "breakdown": layer.breakdown and vars(layer.breakdown) | {"fits": list(map(_stored_fit, layer.breakdown.fits))},
    }


def _stored_fit(fit: Fitted) -> dict[str, Any]:
    kept = ("selection", "covariates", "follows_filters", "is_sketch")
    return {"model": to_stored(fit.model)} | {name: getattr(fit, name) for name in kept}


def _storable(mark: pd.Series) -> pd.Series:
    """Parquet cannot hold arbitrary objects, shapes, or categories such as the intervals of `pandas.cut`."""
    kind = mark.cat.categories.dtype if isinstance(mark.dtype, pd.CategoricalDtype) else mark.dtype
    return mark if kind.kind != "O" or kind == "str" else mark_as_text(mark)


def _layer(stored: dict[str, Any]) -> Layer:
    marks = None if stored["marks"] is None else pd.read_parquet(io.BytesIO(stored["marks"].tobytes()))
    events = Events(
        stored["x"],
        stored["y"],
        _restored(stored["t"]),
        stored["window"],
        marks=marks,
        resolution=Resolution(*stored["resolution"]),
        count=stored.get("count"),
    )
    events.weight = stored.get("weight", 1.0)
    kept = {name: stored[name] for name in ("name", "origin", "credit", "chosen", "shown")}
    kept |= {name: stored[name] for name in ("noun", "facets", "zone") if name in stored}
    layer = Layer(
        events=events,
        covariates=stored["covariates"] and _covariates(stored["covariates"]),
        population=stored.get("population"),
        **kept,
    )

    def restored(fit: dict[str, Any]) -> Fitted:
        event_index = replace(layer, selection=fit["selection"]).selected_events()
        return Fitted(registry.restore(fit["model"]), event_index, **{n: v for n, v in fit.items() if n != "model"})

    for fit in stored["fits"]:
        layer = replace(layer, fits=(*layer.fits, restored(fit)))
    if parts := stored.get("breakdown"):
        layer = replace(layer, breakdown=Breakdown(**parts | {"fits": tuple(map(restored, parts["fits"]))}))
    return replace(layer, selection=stored["selection"], current=stored["current"])


def _plain(values: np.ndarray) -> np.ndarray:
    """Dates as whole microseconds. Plain-number times are floats, so the type tells them apart."""
    return values.astype(times.DATE_TYPE).view(np.int64) if times.is_dated(values) else values


def _restored(values: np.ndarray | None) -> Any:
    return values.view(times.DATE_TYPE) if values is not None and values.dtype == np.int64 else values


def _stored_covariates(dataset: xarray.Dataset) -> dict[str, Any]:
    variables = {}
    for name, variable in dataset.data_vars.items():
        values = variable.to_numpy()
        labels, codes = np.unique(values, return_inverse=True) if values.dtype.kind != "f" else (np.empty(0), values)
        variables[name] = {"values": codes.reshape(values.shape), "labels": labels.tolist()}
    return {
        "axes": {name: _plain(dataset[name].to_numpy()) for name in dataset.dims},
        "variables": variables,
        "attributes": dataset.attrs,
    }


def _covariates(stored: dict[str, Any]) -> xarray.Dataset:
    variables = {
        name: (
            ("time", "y", "x")[-v["values"].ndim :],
            np.array(v["labels"])[v["values"]] if v["labels"] else v["values"],
        )
        for name, v in stored["variables"].items()
    }
    return xarray.Dataset(
        variables, {name: _restored(axis) for name, axis in stored["axes"].items()}, stored["attributes"]
    )
