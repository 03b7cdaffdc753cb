"""The globe, the map and the timeline. The browser keeps the clock, and asks for the frames that it will need."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import BoundedSemaphore
from typing import Any, ClassVar

import numpy as np
import param
from panel.custom import Children
from panel.layout import Column

from ratefield.models.grid import Grid

from .. import borders, scripts
from ..jobs import explain
from ..picture import Canvas
from ..scene import Scene
from ..store import Store
from .component import Component

_LARGEST_DETAIL = 2000
_MOST_QUEUED = 64


class Stage(Component):
    maps = Children()
    scene: dict[str, Any] | None = param.Dict(None)  # type: ignore[assignment]

    _esm = scripts.module("stage.js")
    _stylesheets: ClassVar[list[Any]] = [scripts.asset("controls.css"), scripts.asset("stage.css")]

    def __init__(self, store: Store, shown: Callable[[], None], **params: Any) -> None:
        """`shown` is called once the first picture is on the screen."""
        super().__init__(**params)
        self._shown = shown
        self.maps = [Column(sizing_mode="stretch_both", margin=0) for _ in range(2)]
        self._store, self._epoch = store, None
        self._worker, self._room = ThreadPoolExecutor(1, thread_name_prefix="frames"), BoundedSemaphore(_MOST_QUEUED)
        self._details: tuple[Any, list[Canvas]] = (None, [])
        store.param.watch(lambda _: self._show(), "layer")
        self._show()

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)
        self._details = (None, [])

    def _show(self) -> None:
        layer = self._store.layer
        self.scene = None if layer is None else layer.scene.to_json() | {"credit": layer.credit, "plots": self.name}

    def _handle_msg(self, data: Any) -> None:
        layer = self._store.layer
        if layer is None or data["scene"] != layer.scene.id:
            return
        if data["kind"] == "length":
            self._store.set_frame_length(data["length"])
        elif data["kind"] == "shown":
            self._shown()
        elif data["kind"] == "map":
            self._add_map(int(data["number"]))
        elif self._room.acquire(blocking=False):
            self._epoch = data.get("epoch", self._epoch)
            self._worker.submit(self._answer, layer.scene, data).add_done_callback(lambda _: self._room.release())

    def _add_map(self, number: int) -> None:
        """On first use, since a page that opens on the globe should not wait for HoloViews."""
        from .map import map_pane

        if not self.maps[number].objects:
            self.maps[number].objects = [map_pane(f"{self.name}-{number}")]

    def _answer(self, scene: Scene, request: dict[str, Any]) -> None:
        try:
            grid = _detail_grid(scene, request.get("detail"))
            if request["kind"] == "lines":
                lines = {"coasts": borders.coasts(scene.window, grid), "edge": borders.edge(scene.window)}
                self._send_msg(request | {name: borders.pack(found) for name, found in lines.items()})
            elif request["epoch"] == self._epoch:
                if self._details[0] != (scene.id, grid):
                    self._details = (
                        (scene.id, grid),
                        [picture.canvas(grid) for picture in scene.pictures] if grid else [],
                    )
                index = request["index"] if "index" in request else scene.frames.index_of(request["time"])
                self._send_msg(request | scene.frame(int(np.clip(index, 0, len(scene.frames) - 1)), self._details[1]))
        except Exception as error:
            self._send_msg(request | {"kind": "error", "message": explain(error)})


def _detail_grid(scene: Scene, detail: dict[str, Any] | None) -> Grid | None:
    if detail is None:
        return None
    west, south, east, north = map(float, detail["bounds"])
    columns, rows = (int(np.clip(detail[side], 1, _LARGEST_DETAIL)) for side in ("columns", "rows"))
    return Grid(scene.window.surface, west, south, east, north, columns, rows)
