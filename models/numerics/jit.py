"""Loops that numba compiles. They are cached on disk, and release the interpreter's lock.

The cache notices edits only to a loop's own file. After editing a function or constant that a loop in another file
uses, delete that loop's `.nbi` and `.nbc` files from `__pycache__`.
"""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast
from uuid import uuid4

import numba
import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])
_SETTINGS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "arcp", "nsz", "nnan"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    """Compile a function at its first call, and cache the code on disk where that is possible.

    The code is kept beside the function's file, or in the user's cache folder if the install is read-only.

    Parameters
    ----------
    function : callable
        Written in the subset of Python that numba takes. It may assume that no value is NaN.

    Returns
    -------
    callable
    """
    config: Any = numba.config
    chosen = config.CACHE_DIR
    if not chosen and not _can_write(Path(inspect.getfile(function)).with_name("__pycache__")):
        config.CACHE_DIR = str(cache_folder() / "compiled")
    try:
        return cast(F, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:
        # No folder for the cache can be written.
        return cast(F, numba.njit(**_SETTINGS)(function))
    finally:
        config.CACHE_DIR = chosen


@cache
def _can_write(folder: Path) -> bool:
    """Numba's own trial uses `tempfile`, which on Windows may retry almost for ever in a protected folder."""
    trial = folder / uuid4().hex
    try:
        folder.mkdir(exist_ok=True)
        trial.touch()
        trial.unlink()
    except OSError:
        return False
    return True


def inlined(function: F) -> F:
    """Compile a function into its callers, since a call would keep a loop from using vector instructions.

    Parameters
    ----------
    function : callable
        Written in the subset of Python that numba takes. It may assume that no value is NaN.

    Returns
    -------
    callable
    """
    return cast(F, numba.njit(forceinline=True, **_SETTINGS)(function))


def plain(values: Array) -> Array:
    """Contiguous, writable doubles. Any other kind of array would have a loop compiled again.

    Parameters
    ----------
    values : ndarray
        Any numeric array.

    Returns
    -------
    ndarray
        The same array, if it is one already.
    """
    return np.require(values, np.float64, ["C", "W"])
