"""Work spread by Dask: over threads, or over the cluster of the active `dask.distributed.Client`."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


def in_waves(work: Callable[[Any, Any], T], items: Sequence[Any], shared: Any, depth: int = 1) -> Iterator[T]:
    """Map a function over items with Dask, a few at a time, so that the results need not all fit in memory.

    Parameters
    ----------
    work : callable
        Called as `work(item, shared)`. On a cluster, it and its arguments must be picklable.
    items : Sequence[object]
        One item for each task.
    shared : object
        The second argument of every call.
    depth : int, default 1
        How many tasks each worker thread gets in one wave.

    Yields
    ------
    object
        The result for each item, in the order of the items.
    """
    import dask
    from dask.system import CPU_COUNT

    workers = CPU_COUNT
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            workers = sum(distributed.get_client().nthreads().values())
    if not workers and len(items):
        # This is no error, since a cluster that scales itself starts workers only once it has tasks.
        warnings.warn(
            "The Dask scheduler has no workers, so the work is waiting for one. Start one with `dask worker ADDRESS`, "
            "or stop this and run it without the cluster.",
            stacklevel=2,
        )
    delayed: Any = dask.delayed
    common = delayed(shared, traverse=False)
    size = max(workers, 1) * depth
    for start in range(0, len(items), size):
        wave = [delayed(work)(delayed(item, traverse=False), common) for item in items[start : start + size]]
        yield from dask.compute(*wave)
