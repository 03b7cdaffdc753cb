"""The model file: arrays in safetensors, everything else as JSON in its header. Opening one runs no code from it."""

import hashlib
import importlib
import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import safetensors
import safetensors.numpy

from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.core.population import Population
from ratefield.data.geometry.surface import Surface
from ratefield.models.numerics.devices import loaded_torch

from .stored_tags import TAGS

T = TypeVar("T")
Maker = TypeVar("Maker", bound=Callable[..., Any])
# The newest version of each file format that this release writes and reads.
VERSIONS = {"model": 4, "project": 4}
_CLASSES: dict[str, Callable[..., Any]] = {}


def stored(tag: str) -> Callable[[Maker], Maker]:
    """Let a dataclass be saved. The tag and the field names are part of the file format.

    A model's class must also be listed in `stored_tags.py`. A tag that is no longer written marks a function instead,
    which makes today's class from the old fields.

    Parameters
    ----------
    tag : str
        The class's name in files, for good.

    Returns
    -------
    callable
        A class decorator.
    """

    def register(cls: Maker) -> Maker:
        _CLASSES[tag] = cls
        return cls

    return register


stored("grid")(Grid)
stored("population")(Population)


def encode(kind: str, content: dict[str, Any]) -> bytes:
    """The bytes of a file.

    Parameters
    ----------
    kind : {"model", "project"}
        The kind of file.
    content : dict
        May nest arrays, tensors, windows, surfaces, `stored` dataclasses, and whatever JSON holds.

    Returns
    -------
    bytes

    Raises
    ------
    InputError
        If what is not in arrays passes the 100 MB that a header may hold.
    """
    arrays: dict[str, Array] = {}
    text = json.dumps(_pack(content, arrays))
    header = {"format": f"ratefield {kind}", "version": str(VERSIONS[kind]), "content": text, "layout": _layout(arrays)}
    try:
        return bytes(safetensors.numpy.save(arrays, {**header, "sha256": _digest(text, arrays)}))
    except safetensors.SafetensorError as error:
        raise InputError(f"The {kind} cannot be saved ({error}). Remove some fits or text covariates.") from error


def decode(kind: str, path: Path) -> dict[str, Any]:
    """Read and verify a file.

    Parameters
    ----------
    kind : {"model", "project"}
        The kind of file.
    path : Path
        The file.

    Returns
    -------
    dict
        The content that `encode` was given, with lists as tuples.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or from a newer release.
    """
    if not path.is_file():
        raise InputError(f"There is no {kind} file at {path}.")
    foreign = InputError(f"{path.name} is not a ratefield {kind} file, or is cut short or damaged. Save it again.")
    try:
        with safetensors.safe_open(path, "np") as file:
            header = file.metadata() or {}
            if (kind, header.get("format")) == ("model", "ratefield project"):
                raise InputError(
                    f"{path.name} is a project. Get its model with `ratefield export PROJECT -o OUT.model`."
                )
            if header.get("format") != f"ratefield {kind}":
                raise foreign
            if int(header["version"]) > VERSIONS[kind]:
                raise _too_new(path, f"format version {int(header['version'])}")
            arrays = {name: file.get_tensor(name) for name in list(file.keys())}
        layout = _layout(arrays)
        if header["sha256"] != _digest(header["content"], arrays) or header.get("layout", layout) != layout:
            raise foreign
        return dict(_unpack(json.loads(header["content"]), arrays, path))
    except InputError:
        raise
    except (safetensors.SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise foreign from error


def on_cpu(value: T) -> T:
    """A copy with its tensors on the CPU, as saving and loading would give it.

    Parameters
    ----------
    value : object
        Anything that `encode` can hold.

    Returns
    -------
    object
    """
    arrays: dict[str, Array] = {}
    copied: T = _unpack(_pack(value, arrays), arrays, Path())
    return copied


def kind_of(path: Path) -> str | None:
    """Which kind of our files this is, if it claims to be one, even if it is damaged.

    Parameters
    ----------
    path : Path
        The file. Only its header is read.

    Returns
    -------
    str or None
        "model", "project" or None.
    """
    with path.open("rb") as file:
        size = int.from_bytes(start := file.read(8), "little")
        header = file.read(size) if len(start) == 8 and size < 2**27 else b""
    return next((kind for kind in VERSIONS if f'"format":"ratefield {kind}"'.encode() in header), None)


def _too_new(path: Path, what: str) -> InputError:
    return InputError(f"{path.name} was saved by a newer ratefield ({what}). Upgrade ratefield to open it.")


def _digest(text: str, arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _layout(arrays: dict[str, Array]) -> str:
    """The arrays' types and shapes, which the digest of their bytes cannot vouch for."""
    return hashlib.sha256(repr(sorted((name, a.dtype.str, a.shape) for name, a in arrays.items())).encode()).hexdigest()


def _pack(value: Any, arrays: dict[str, Array]) -> Any:
    """Turn a value into JSON's types, moving its arrays into `arrays`."""
    if isinstance(value, np.ndarray):
        # An array that two objects share is stored once.
        name = next((name for name, kept in arrays.items() if kept is value), str(len(arrays)))
        arrays[name] = np.require(value, requirements="C")
        return {"array": name}
    if (torch := loaded_torch()) and isinstance(value, torch.Tensor):
        return {"tensor": _pack(value.numpy(force=True), arrays)["array"]}
    if isinstance(value, Window):
        return _pack_window(value, arrays)
    if isinstance(value, Surface):
        return {"surface": value.value}
    if is_dataclass(value):
        tag = next(tag for tag, cls in _CLASSES.items() if cls is type(value))
        return {"class": tag, "fields": {f.name: _pack(getattr(value, f.name), arrays) for f in fields(value)}}
    if isinstance(value, dict):
        return {"dict": {key: _pack(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_pack(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _pack_window(window: Window, arrays: dict[str, Array]) -> dict[str, Any]:
    """The geometry is an array named for its content, so the many windows of one area store it once."""
    packed = {"window": replace(window, geometry=None).to_json()}
    if window.geometry is None:
        return packed
    wkb = window.geometry.wkb
    name = f"geometry-{hashlib.sha256(wkb).hexdigest()[:32]}"
    arrays.setdefault(name, np.frombuffer(wkb, np.uint8))
    return {**packed, "geometry": name}


def _class_of(tag: str, path: Path) -> Callable[..., Any]:
    for module, tags in TAGS.items():
        if tag in tags:
            importlib.import_module(f"ratefield.models.{module}")
    if tag not in _CLASSES:
        raise _too_new(path, f"it holds a {tag!r}")
    return _CLASSES[tag]


def _unpack(value: Any, arrays: dict[str, Array], path: Path) -> Any:
    match value:
        case list():
            return tuple(_unpack(item, arrays, path) for item in value)
        case {"array": name}:
            return arrays[name]
        case {"tensor": name}:
            import torch

            return torch.from_numpy(arrays[name])
        case {"window": window, "geometry": name}:
            return Window.from_json(window | {"wkb": arrays[name].tobytes()})
        case {"window": window}:
            return Window.from_json(window)
        case {"surface": surface}:
            return Surface(surface)
        case {"dict": items}:
            return {key: _unpack(item, arrays, path) for key, item in items.items()}
        case {"class": tag, "fields": items}:
            return _class_of(tag, path)(**{key: _unpack(item, arrays, path) for key, item in items.items()})
    return value
