"""How many tabs the server takes, and how much memory they may hold. What is already open is never taken away."""

import gc
import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from ratefield.data import InputError
from ratefield.data.io.options import describe_bytes

# A judgement: a team or a class, and more than a few cores can play frames for at once.
_MOST_TABS = 32
# Of the machine's memory. A judgement: the rest is for the fits that are under way, and for other programs.
_MEMORY_SHARE = 0.7
# Where Linux states a container's memory, in its newer and its older layout.
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
# By each tab's secret token, what tells whether its browser is still connected.
_PLACES: dict[str, Callable[[], bool]] = {}


def take_place(token: str, is_connected: Callable[[], bool]) -> None:
    """Count a tab as open.

    Parameters
    ----------
    token : str
        The secret that only the tab's own browser holds.
    is_connected : callable
        Tells whether that browser is still there.
    """
    _PLACES[token] = is_connected


def leave_place(token: str) -> None:
    """Stop counting a tab, if it was counted.

    Parameters
    ----------
    token : str
        The tab's secret.
    """
    _PLACES.pop(token, None)


def admit(earlier: str = "") -> None:
    """Let a new tab in, or refuse it. A reloaded page is always let in, in place of the tab that it was.

    Parameters
    ----------
    earlier : str, optional
        The token that the browser kept from before a reload. A copy of a tab that is still open gains nothing by it.

    Raises
    ------
    InputError
        If the server has no room for another tab, or a limit is set to something that is not a positive number.
    """
    if earlier in _PLACES and not _PLACES[earlier]():
        leave_place(earlier)
        return
    most = _setting("RATEFIELD_MAX_TABS", int) or _MOST_TABS
    if len(_PLACES) >= most:
        raise InputError(
            f"The server already has as many tabs open as it allows, which is {most}. Close one, or ask whoever runs "
            "the server to raise RATEFIELD_MAX_TABS."
        )
    _refuse_if_full("open another tab")


def check_memory(action: str) -> None:
    """Refuse something that would make a served tab hold more, if the server is at its limit.

    Parameters
    ----------
    action : str
        What was asked for, to follow "it cannot".

    Raises
    ------
    InputError
        If the server holds more memory than it is allowed.
    """
    try:
        _refuse_if_full(action)
    except InputError:
        # Removed layers and closed tabs may not have been collected yet.
        gc.collect()
        _refuse_if_full(action)


def is_memory_full() -> bool:
    """Say whether the server is at its limit of memory.

    Returns
    -------
    bool
    """
    try:
        _refuse_if_full("")
    except InputError:
        return True
    return False


def _refuse_if_full(action: str) -> None:
    """With no tab counted, this is a notebook or the first visitor, and nobody could make room."""
    chosen = _setting("RATEFIELD_MAX_MEMORY_GB", float)
    most = int(chosen * 2**30 if chosen else _MEMORY_SHARE * _machine_memory())
    if _PLACES and (held := _held_memory()) > most:
        raise InputError(
            f"The server holds {describe_bytes(held)} of memory, and its limit is {describe_bytes(most)}, so it cannot "
            f"{action}. Nothing that is open has been lost. Remove a layer or close a tab, or ask whoever runs the "
            "server to raise RATEFIELD_MAX_MEMORY_GB."
        )


def _held_memory() -> int:
    """Where the system tells them apart, pages of mapped files are left out, since it can drop them at any time."""
    memory = psutil.Process().memory_info()
    return int(getattr(memory, "private", memory.rss - getattr(memory, "shared", 0)))


def _machine_memory() -> int:
    sizes = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(path.read_bytes()))
    return min(sizes)


def _setting(name: str, kind: Callable[[str], float]) -> float | None:
    if not (text := os.environ.get(name)):
        return None
    with suppress(ValueError):
        if 0 < (value := kind(text)) < math.inf:
            return value
    wanted = "a whole number" if kind is int else "a number"
    raise InputError(f"{name} must be {wanted} above 0, but is {text!r}. Correct it, and start the server again.")
