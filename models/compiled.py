"""Loops that numba compiles. They are cached on disk, and release the interpreter's lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    settings: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "arcp", "nsz", "nnan"}, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **settings)(function))
    except RuntimeError:
        # No folder for the cache can be written.
        return cast(F, numba.njit(**settings)(function))
