"""The one list of models, for Python, the command line and the widgets."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from ratefield.data import InputError

from .core import serialization
from .core.model import Model


class _Models(Mapping[str, type[Model[Any]]]):
    """Models by name. Each is imported when it is first looked up, since most need torch, which takes seconds."""

    def __init__(self, homes: dict[str, str]) -> None:
        self._homes = homes

    def __getitem__(self, name: str) -> type[Model[Any]]:
        kind: type[Model[Any]] = resolve_name(f"ratefield.models.{self._homes[name]}")
        return kind

    def __contains__(self, name: object) -> bool:
        return name in self._homes

    def __iter__(self) -> Iterator[str]:
        return iter(self._homes)

    def __len__(self) -> int:
        return len(self._homes)


MODELS: Mapping[str, type[Model[Any]]] = _Models(
    {
        "sneppp": "sneppp.model:Sneppp",
        "multiscale": "multiscale.model:Multiscale",
        "dnsspp": "dnsspp.model:Dnsspp",
        "nsspp": "dnsspp.model:Nsspp",
        "autostpp": "hawkes.model:AutoStpp",
        "etas": "hawkes.model:EtasModel",
        "dkmpp": "dkmpp.model:Dkmpp",
        "dmpp": "dkmpp.model:Dmpp",
        "kde": "multiscale.baselines:Kde",
        "log-linear": "sneppp.model:LogLinear",
        "log-linear-mixture": "sneppp.model:LogLinearMixture",
        "constant": "multiscale.baselines:Constant",
    }
)


def quick_models() -> list[str]:
    """The names of the models that fit in seconds, which a leaderboard holds by default.

    Returns
    -------
    list of str
    """
    return [name for name, kind in MODELS.items() if kind.quick]


def create(name: str = "sneppp", *, seed: int = 0, device: str = "cpu", **options: Any) -> Model[Any]:
    """Make an unfitted model.

    `ratefield models` lists the names and their options.

    Parameters
    ----------
    name : str, default "sneppp"
        One of sneppp, multiscale, dnsspp, nsspp, autostpp, etas, dkmpp, dmpp, kde, log-linear, log-linear-mixture and
        constant.
    seed : int, default 0
        Fixes the fit's random draws.
    device : str, default "cpu"
        Where torch trains a network. GPUs are untested. A fitted model is always on the CPU.
    **options : object
        The model's own options. All but multiscale and the baselines also take `covariates`, as from
        `read_covariates`, and the `population` at risk, as anything that `read_population` reads.

    Returns
    -------
    Model
        Call its `fit` next.

    Raises
    ------
    InputError
        If the name, an option or the device is not valid.

    Examples
    --------
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create
    >>> events = Events([1, 2, 3, 4], [1, 3, 2, 4], window=Window.box(0, 0, 5, 5))
    >>> model = create("kde", neighbours=2).fit(events)
    >>> round(model.expected_count())
    4
    """
    if name not in MODELS:
        raise InputError(f"There is no model called {name!r}. Choose from: {', '.join(MODELS)}.")
    return MODELS[name](name, seed, device, **options)


def load(path: str | PathLike[str]) -> Model[Any]:
    """Read a model that `Model.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    Model
        The fitted model, on the CPU.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or from a newer release.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create, load
    >>> events = Events([1, 2, 3, 4], [1, 3, 2, 4], window=Window.box(0, 0, 5, 5))
    >>> with TemporaryDirectory() as folder:
    ...     create("constant").fit(events).save(f"{folder}/flat.model")
    ...     model = load(f"{folder}/flat.model")
    >>> model.name, round(model.expected_count())
    ('constant', 4)
    """
    return restore(serialization.decode("model", Path(path)))


def restore(content: dict[str, Any]) -> Model[Any]:
    """Rebuild a fitted model from what a model file or a project holds.

    Parameters
    ----------
    content : dict
        As `internals.to_stored` gives it.

    Returns
    -------
    Model
    """
    return create(content["name"], seed=content["seed"], **content["options"])._restore(content)
