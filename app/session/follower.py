"""The background work that keeps the rate up with the filters."""

from collections.abc import Callable
from typing import Any

from ratefield.app.render.scene import Scene
from ratefield.app.render.staging import build_scene
from ratefield.app.state.following import followed, next_step
from ratefield.app.state.layers import Layer
from ratefield.models.core.progress import Monitor

from .capacity import check_memory
from .history import Step
from .jobs import FITS, QUERIES, Job


class Follower:
    """Works on what the latest workspace needs, and on nothing else, so a late fit never lands under another filter.

    Parameters
    ----------
    job : Job
        Where the work runs.
    place : callable
        Is given the layer with its new fits, and a scene of it.
    """

    def __init__(self, job: Job, place: Callable[[Layer, Scene], None]) -> None:
        self.job = job
        self._place = place
        self._task: Any = None

    def drop_unless(self, wanted: Step | None) -> None:
        """Stop any work that a step has no use for, and forget how it ended."""
        if self._task is not None and (wanted is None or self._task != _task(wanted)):
            self._task = None
            self.job.cancel(quietly=True)
            self.job.param.update(error="", doing="")

    def follow(self, wanted: Step) -> None:
        """Start what a step needs next. Work that has failed or was cancelled is not started again."""
        self.drop_unless(wanted)
        workspace = wanted.workspace
        split = workspace.display.split
        if self._task is not None or (step := next_step(workspace.layer, split)) is None:
            return

        def work(monitor: Monitor) -> tuple[Layer, Scene]:
            check_memory("make another fit")
            layer = followed(workspace.layer, split, step, monitor.part(0, 0.85))
            monitor.report(0.85, "Drawing")
            # Painted here, so that the counts of the next click need not wait for it.
            return layer, build_scene(workspace.with_layer(layer), wanted.region)

        self._task = _task(wanted)
        # A sketch must not queue behind full fits, which may be other tabs'.
        self.job.start(work, lambda ready: self._place(*ready), pool=QUERIES if step == "sketch" else FITS)


def _task(step: Step) -> Any:
    layer = step.workspace.layer
    return layer.key, layer.selection, layer.fits, layer.current, layer.breakdown, step.workspace.display.split
