"""Layers of events with their fits, and the bundled examples ready to show."""

import hashlib
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import platformdirs

import ratefield.data
import ratefield.models
from ratefield.data import Events, InputError, example
from ratefield.data.examples import EXAMPLES
from ratefield.models import Model, create, load
from ratefield.models.monitor import Monitor

from .display import Display
from .dots import Dots
from .scene import Scene, build_scene


@dataclass(frozen=True)
class Layer:
    """Events, the model fitted to them, and the scene that shows it."""

    name: str
    dots: Dots
    model: Model[Any]
    scene: Scene
    credit: str = ""

    @property
    def events(self) -> Events:
        return self.dots.events


def fit_layer(
    name: str, dots: Dots, model: Model[Any], monitor: Monitor, previous: Layer | None = None, credit: str = ""
) -> Layer:
    fitting = monitor.part(0, 0.85)
    model.fit(
        dots.events, progress=fitting.report, cancel=monitor.cancel, warm_start=previous.model if previous else None
    )
    monitor.report(0.85, "Drawing")
    display = previous.scene.display if previous else Display()
    return Layer(name, dots, model, build_scene(name, model, dots, display), credit)


class Prepared:
    """A layer that is made once, by whichever tab asks first, and shown by all."""

    def __init__(self, name: str, events: Events | None = None) -> None:
        """With no `events`, `name` is that of a bundled example."""
        self.name, self._events = name, events
        self.ready: Layer | None = None
        self._lock = Lock()

    def get(self, monitor: Monitor) -> Layer:
        while not self._lock.acquire(timeout=0.1):
            monitor.report(0.5, "Fitting")
        try:
            if self.ready is None and self._events is not None:
                self.ready = fit_layer(self.name, Dots(self._events), create(), monitor)
            self.ready = self.ready or _example_layer(self.name, monitor)
            return self.ready
        finally:
            self._lock.release()


PREPARED_EXAMPLES = {name: Prepared(name) for name in EXAMPLES}


def cache_folder() -> Path:
    return Path(os.environ.get("RATEFIELD_CACHE") or platformdirs.user_cache_dir("ratefield"))


def _example_layer(name: str, monitor: Monitor) -> Layer:
    """The fit is kept on disk, so that only the first launch waits for it."""
    monitor.report(0, "Reading")
    title, credit, dots = EXAMPLES[name].title, EXAMPLES[name].credit, Dots(example(name))
    path = cache_folder() / f"{name}-{_fingerprint()}.model"
    with suppress(InputError):
        model = load(path)
        monitor.report(0.5, "Drawing")
        return Layer(title, dots, model, build_scene(title, model, dots, Display()), credit)
    layer = fit_layer(title, dots, create(), monitor, credit=credit)
    # The cache only saves time, so a folder that cannot be written is no error.
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob(f"{name}-*.model"):
            stale.unlink()
        layer.model.save(path)
    return layer


@cache
def _fingerprint() -> str:
    """Changes whenever the code or data behind a cached fit does."""
    digest = hashlib.sha256()
    for package in (ratefield.data, ratefield.models):
        for path in sorted(Path(package.__path__[0]).rglob("*")):
            if path.suffix in (".py", ".parquet"):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
