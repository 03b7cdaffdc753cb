"""The state of one tab. It has no widgets: views watch it and call its methods."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import param

from ratefield.data.reading.settings import Settings
from ratefield.models import create
from ratefield.models.monitor import Monitor

from .dots import Dots
from .jobs import FITS, QUERIES, Job
from .layers import Layer, Prepared, fit_layer
from .scene import Scene, build_scene, frame_lengths
from .uploads import Preview, Upload, preview


class Store(param.Parameterized):
    layer: Layer | None = param.Parameter(None)  # type: ignore[assignment]
    preview: Preview | None = param.Parameter(None)  # type: ignore[assignment]
    model_name = param.String("sneppp")
    options: dict[str, Any] = param.Dict({})  # type: ignore[assignment]

    def __init__(self, deliver: Callable[[Callable[[], None]], None] = lambda action: action()) -> None:
        """`deliver` runs an action where the views may be changed: on the tab's event loop, if it has one."""
        super().__init__()
        self.fitting, self.drawing = Job(FITS, deliver), Job(QUERIES, deliver)

    def open(self, prepared: Prepared) -> None:
        self.preview = None
        if prepared.ready is None:
            self.fitting.start(prepared.get, self._show)
        else:
            self.fitting.cancel()
            self._show(prepared.ready)

    def read(self, upload: Upload, settings: Settings) -> None:
        """Read an upload and fit it. If either fails, the current layer stays."""

        def work(monitor: Monitor) -> Preview:
            monitor.report(0, "Reading")
            return preview(upload, settings)

        def done(result: Preview) -> None:
            self.preview = result
            if (events := result.reading.events) is not None:
                self.fitting.start(lambda monitor: fit_layer(upload.title, Dots(events), create(), monitor), self._show)

        self.fitting.start(work, done)

    def refit(self) -> None:
        if (layer := self.layer) is not None:
            name, options = self.model_name, dict(self.options)
            self.fitting.start(
                lambda monitor: fit_layer(
                    layer.name, layer.dots, create(name, **options), monitor, layer, layer.credit
                ),
                self._show,
            )

    def set_frame_length(self, text: str) -> None:
        lengths = {str(length): length for length in frame_lengths(self.layer.model.window)} if self.layer else {}
        if text in lengths:
            self.redisplay(length=lengths[text])

    def redisplay(self, **changes: Any) -> None:
        """Change fields of the Display."""
        if (layer := self.layer) is None:
            return
        display = replace(layer.scene.display, **changes)

        def done(scene: Scene) -> None:
            self.layer = replace(layer, scene=scene)

        self.drawing.start(lambda _: build_scene(layer.name, layer.model, layer.dots, display, layer.scene), done)

    def close(self) -> None:
        self.fitting.cancel()
        self.drawing.cancel()

    def _show(self, layer: Layer) -> None:
        self.drawing.cancel()
        self.param.update(layer=layer, model_name=layer.model.name, options=asdict(layer.model.options))
