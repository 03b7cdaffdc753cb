"""Work on every core. It suits compiled loops and large numpy calls, which release the interpreter's lock."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .devices import loaded_torch

T = TypeVar("T")
R = TypeVar("R")

# Below about this many values, threads lose more by waiting for the lock than they gain. The value is a judgement.
_LEAST_SIZE = 10_000


def threads_for(size: int) -> int:
    """How many threads are worth using: 1 for small work, and otherwise as many as torch has.

    Until torch is imported, that is `OMP_NUM_THREADS`, or else the number of cores that this process may use.

    Parameters
    ----------
    size : int
        How many values one item's work goes through.

    Returns
    -------
    int
    """
    if size < _LEAST_SIZE:
        return 1
    if torch := loaded_torch():
        return int(torch.get_num_threads())
    # OpenMP allows a list, with a number for each level of nesting.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[T], R], items: Sequence[T], size: int) -> Iterator[R]:
    """Apply a function to items, on several threads if that is worth it. Stopping early drops the rest.

    Parameters
    ----------
    work : callable
        Takes one item. It must be safe to run beside itself.
    items : sequence
        The items.
    size : int
        How many values one item's work goes through.

    Yields
    ------
    object
        The results, in order.
    """
    if (threads := min(threads_for(size), len(items))) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep matrix products on one thread, in work that mixes small ones with `in_threads`.

    An idle BLAS thread spins for a while, on a core that the loops could have had.

    Returns
    -------
    context manager
    """
    limit: AbstractContextManager[Any] = _pools().limit(limits=1, user_api="blas")
    return limit


@cache
def _pools() -> Any:
    return ThreadpoolController()
