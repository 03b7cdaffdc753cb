"""The one list of models, for Python, the command line and the widgets."""

from os import PathLike
from pathlib import Path
from typing import Any

from ratefield.data import InputError

from .core import serialization
from .core.model import Model
from .dkmpp.model import Dkmpp, Dmpp
from .dnsspp.model import Dnsspp, Nsspp
from .hawkes.model import AutoStpp, EtasModel
from .multiscale import version_1  # noqa: F401 (It registers stored classes.)
from .multiscale.baselines import Constant, Kde
from .multiscale.model import Multiscale
from .sneppp.model import LogLinear, LogLinearMixture, Sneppp

MODELS: dict[str, type[Model[Any]]] = {
    "sneppp": Sneppp,
    "multiscale": Multiscale,
    "dnsspp": Dnsspp,
    "nsspp": Nsspp,
    "autostpp": AutoStpp,
    "etas": EtasModel,
    "dkmpp": Dkmpp,
    "dmpp": Dmpp,
    "kde": Kde,
    "log-linear": LogLinear,
    "log-linear-mixture": LogLinearMixture,
    "constant": Constant,
}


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
        The model's own options. sneppp, dmpp and dkmpp also take `covariates`, as from `read_covariates`.
        sneppp also takes the `population` at risk, as anything that `read_population` reads.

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
