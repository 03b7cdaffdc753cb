"""Libraries that few users need are extras."""

from importlib import import_module
from typing import Any

from .errors import InputError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module that comes with an extra.

    Parameters
    ----------
    module : str
        The module's name.
    extra : str
        The extra of this package that installs it.
    purpose : str
        What needs it, as the subject of a sentence, such as "Reading GeoTIFF".

    Returns
    -------
    module
        The imported module.

    Raises
    ------
    InputError
        If it cannot be imported. The message says how to install the extra.
    """
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs the extra {extra!r}. Install it from the clone with: pip install ".[{extra}]"'
        ) from error
