"""Layers that are made once, by whichever tab asks first, and shown by all."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from threading import Lock

import ratefield.data
import ratefield.models
from ratefield.app.render.scene import Scene
from ratefield.app.render.staging import build_scene
from ratefield.app.starting.page import code_fingerprint
from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Layer, Origin
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError, example
from ratefield.data._utils.cache import cache_folder
from ratefield.data.datasets.examples import EXAMPLES
from ratefield.data.synthetic.landscape import landscape
from ratefield.data.synthetic.outbreak import outbreak
from ratefield.models import load
from ratefield.models.core.progress import Monitor


class SharedFit:
    """A workspace and its scene, made once by whichever tab asks first, and shown by all.

    Parameters
    ----------
    make : callable
        Makes the workspace. If it fails or is cancelled, the next tab to ask calls it again.
    view : str, optional
        The camera and time to open with, as the page's address writes them.

    Attributes
    ----------
    ready : tuple of Workspace and Scene, or None
        The result, once it has been made.
    """

    def __init__(self, make: Callable[[Monitor], Workspace], view: str = "") -> None:
        self._make = make
        self.view = view
        self._lock = Lock()
        self._progress = (0.0, "Starting")
        self.ready: tuple[Workspace, Scene] | None = None

    @classmethod
    def fitting(cls, layer: Layer) -> "SharedFit":
        """Share a fit of the default model, which starts when it is first asked for.

        Parameters
        ----------
        layer : Layer
            The events to fit.

        Returns
        -------
        SharedFit
            The shared fit, not yet made.
        """
        return cls(lambda monitor: Workspace((layer.refitted("sneppp", {}, monitor),)).with_usual_picture())

    def get(self, monitor: Monitor) -> tuple[Workspace, Scene]:
        """Make the workspace and its scene, or wait for the thread that is making them.

        Parameters
        ----------
        monitor : Monitor
            Receives progress, and may cancel the work.

        Returns
        -------
        tuple[Workspace, Scene]
            The same two objects for every caller.
        """
        while not self._lock.acquire(timeout=0.1):
            monitor.report(*self._progress)
        try:
            if self.ready is None:
                shared = Monitor(partial(self._report, monitor), monitor.cancel)
                workspace = self._make(shared.part(0, 0.85))
                shared.report(0.85, "Drawing")
                self.ready = workspace, build_scene(workspace)
            return self.ready
        finally:
            self._lock.release()

    def _report(self, monitor: Monitor, fraction: float, doing: str) -> None:
        """Tabs that are waiting show the progress of the thread that does the work."""
        self._progress = (fraction, doing)
        monitor.report(fraction, doing)


def _example(name: str, monitor: Monitor) -> Workspace:
    """The fit is kept on disk, so that only the first launch waits for it."""
    monitor.report(0, "Reading")
    about = EXAMPLES[name]
    layer = Layer(about.title, example(name), Origin(example=name), about.credit, noun=about.noun)
    # NOAA gives the cyclones' times in UTC, but the file does not carry a zone.
    layer = replace(layer, zone="UTC") if name == "cyclones" else layer
    if name == "landscape":
        covariates = ratefield.data.read_covariates(landscape()[1], layer.events.window)
        layer = replace(layer, covariates=covariates, chosen=tuple(map(str, covariates)))
    if name == "outbreak":
        layer = replace(layer, population=ratefield.data.read_population(outbreak()[1], layer.events.window))
    path = cache_folder() / f"{name}-{code_fingerprint()}.model"
    with suppress(InputError):
        return Workspace((layer.with_fit(load(path), EventIndex(layer.events), layer.chosen),)).with_usual_picture()
    layer = layer.refitted("sneppp", {}, monitor)
    # The cache only saves time, so a folder that cannot be written is no error.
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob(f"{name}-*.model"):
            stale.unlink()
        layer.fitted.model.save(path)
    return Workspace((layer,)).with_usual_picture()


SHARED_EXAMPLES = {name: SharedFit(partial(_example, name)) for name in EXAMPLES}


def is_untouched_example(layer: Layer) -> bool:
    """Say whether a layer is an example on which nobody has worked, and so may give way to the user's own.

    Parameters
    ----------
    layer : Layer
        A layer of some tab.

    Returns
    -------
    bool
    """
    made = [shared.ready[0].layer for shared in SHARED_EXAMPLES.values() if shared.ready]
    return any(
        all(getattr(layer, name) is value for name, value in vars(own).items() if name != "shown") for own in made
    )
