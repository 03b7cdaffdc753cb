"""Slow work, off the event loop. Results come back on it."""

import logging
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from threading import Event, local
from time import monotonic
from typing import Any, TypeVar

import param

from ratefield.app.formatting.messages import for_page
from ratefield.data import InputError
from ratefield.models import Cancelled
from ratefield.models.core.progress import Monitor

T = TypeVar("T")
log = logging.getLogger("ratefield")
# Shared by every tab. Frames have threads of their own, so a queue here never stops anyone's playback.
# Both sizes are judgements: more threads shorten the queue, but share the same cores and need more memory.
FITS = ThreadPoolExecutor(2, thread_name_prefix="fit")
QUERIES = ThreadPoolExecutor(3, thread_name_prefix="query")
# The least time between two reports of the same step. A judgement: the bar looks smooth, and messages stay few.
_REPORT_SECONDS = 0.15
_RUNNING = local()


def _show_warning(elsewhere: Any, message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    if category is UserWarning and hasattr(_RUNNING, "caught"):
        _RUNNING.caught.append(for_page(str(message)))
    else:
        elsewhere(message, category, *where, **more)


def _route_warnings() -> None:
    """Send a job's warnings to its own tab, and pass others on. `catch_warnings` would mix up jobs that run at once."""
    if getattr(warnings.showwarning, "func", None) is not _show_warning:
        warnings.showwarning = partial(_show_warning, warnings.showwarning)
        warnings.filterwarnings("always", category=UserWarning, module=r"ratefield\.")


class Job(param.Parameterized):
    """One slot for background work. Starting new work cancels what was there, and drops its result.

    Parameters
    ----------
    pool : ThreadPoolExecutor
        The threads that do the work.
    deliver : callable
        Runs an action where views may be changed: on the tab's event loop, if it has one.

    Attributes
    ----------
    running : bool
        Whether work is waiting or under way.
    fraction : float
        How much of it is done, from 0 to 1.
    doing : str
        The present step, in words.
    error : str
        Why the last work failed, or empty.
    warnings : list of str
        The warnings of the last work that finished.
    send : callable
        Set by `start`. It delivers an action, unless that work has been cancelled by then.
    """

    running = param.Boolean(False)
    fraction = param.Number(0.0)
    doing = param.String("")
    error = param.String("")

    def __init__(self, pool: ThreadPoolExecutor, deliver: Callable[[Callable[[], None]], None]) -> None:
        super().__init__()
        self._pool = pool
        self._deliver = deliver
        self._cancel = Event()
        self._future: Future[None] | None = None
        self._reported = 0.0
        self.warnings: list[str] = []

    def start(
        self, work: Callable[[Monitor], T], done: Callable[[T], object], pool: ThreadPoolExecutor | None = None
    ) -> None:
        """Cancel any earlier work, and queue this.

        Parameters
        ----------
        work : callable
            Runs on a worker thread, and should report to its monitor often so that it can be cancelled.
        done : callable
            Is delivered the result, unless the work fails or is cancelled.
        pool : ThreadPoolExecutor, optional
            Other threads to do it.
        """
        self._stop()
        _route_warnings()
        cancel = self._cancel = Event()
        self.param.update(running=True, fraction=0.0, doing="Waiting its turn", error="")

        def send(action: Callable[[], Any]) -> None:
            self._deliver(lambda: None if cancel.is_set() else action())

        self.send = send
        caught = list[str]()

        def progress(fraction: float, doing: str) -> None:
            if monotonic() - self._reported > _REPORT_SECONDS or doing != self.doing:
                self._reported = monotonic()
                send(lambda: self.param.update(fraction=float(fraction), doing=doing))

        def finish(result: T) -> None:
            try:
                self.warnings = caught
                done(result)
            finally:
                if not cancel.is_set():
                    self.param.update(running=False, fraction=1.0, doing="")

        def run() -> None:
            try:
                _RUNNING.caught = caught
                result = work(Monitor(progress, cancel))
            except Cancelled:
                return
            except Exception as error:
                message = explain(error)
                send(lambda: self.param.update(running=False, doing="", error=message))
            else:
                send(lambda: finish(result))

        self._future = (pool or self._pool).submit(run)

    def cancel(self, quietly: bool = False) -> None:
        """Drop the work's result. The work itself stops when it next checks its monitor.

        Parameters
        ----------
        quietly : bool, default False
            Whether to leave out the message that it was cancelled.
        """
        self._stop()
        if self.running:
            self.param.update(
                running=False, fraction=0.0, doing="" if quietly else "Cancelled. The picture is unchanged."
            )

    def _stop(self) -> None:
        self._cancel.set()
        if self._future is not None:
            self._future.cancel()


def explain(error: Exception) -> str:
    """Put a failure into words for the page. An unexpected one is logged, and its details stay off the page.

    Parameters
    ----------
    error : Exception
        What was raised.

    Returns
    -------
    str
        A message for the user.
    """
    if isinstance(error, InputError):
        return for_page(str(error))
    if isinstance(error, MemoryError) or "allocate memory" in str(error):
        return "There was not enough memory for that. Try fewer events or smaller settings."
    log.exception("Unexpected failure", exc_info=error)
    return f"That failed unexpectedly ({type(error).__name__}), and nothing was changed. The server's log has details."
