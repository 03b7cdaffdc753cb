"""The globe, the map and the timeline. The browser keeps the clock, and asks for the frames that it will need."""

import os
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from threading import BoundedSemaphore
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
import param
from panel.custom import Children
from panel.layout import Column

from ratefield.app.analysis.regions import drawn_region
from ratefield.app.browser import assets
from ratefield.app.render import borders
from ratefield.app.render.geography import Geography, world
from ratefield.app.render.picture import Picture
from ratefield.app.render.scene import ALL_TIME, Scene
from ratefield.app.render.timeline import frame_lengths
from ratefield.app.session.jobs import explain
from ratefield.app.session.store import Store
from ratefield.data import InputError
from ratefield.data.datasets.places import search_places
from ratefield.models.core.grid import Grid

from .components.component import Component

# Cells along each side of a zoomed-in view. A judgement: about a large screen, and a bound on one request's cost.
_LARGEST_DETAIL = 2000
# Requests that may wait for the frame thread; more are dropped. A judgement, far above what the player asks at once.
_MOST_QUEUED = 64
# The frames in one answer. It bounds a request's cost, and is above what the player asks.
_MOST_FRAMES = 8
_STREET_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
# By a secret that only each tab's own browser holds.
_OPEN_TABS: WeakValueDictionary[str, Store] = WeakValueDictionary()


class Viewer(Component):
    """The server's half of the player, which answers the browser's requests for frames on a thread of its own.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    shown : callable
        Is called once the first frame is on the screen.
    **params
        Panel parameters.
    """

    maps = Children()
    setup: dict[str, Any] = param.Dict({})  # type: ignore[assignment]
    tool = param.String("")
    scene: dict[str, Any] | None = param.Dict(None)  # type: ignore[assignment]

    _esm = assets.module("player/viewer.js")
    _stylesheets: ClassVar[list[Any]] = [assets.asset("ui/controls.css"), assets.asset("player/viewer.css")]

    def __init__(self, store: Store, shown: Callable[[], None], **params: Any) -> None:
        super().__init__(**params)
        self._shown = shown
        self._marked: dict[str, Any] = {"region": [], "districts": [], "pending": []}
        self.maps = [Column(sizing_mode="stretch_both", margin=0) for _ in range(2)]
        self._store = store
        self._epoch = None
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="frames")
        self._mapper = ThreadPoolExecutor(1, thread_name_prefix="geography")
        self._room = BoundedSemaphore(_MOST_QUEUED)
        self._details: tuple[Any, list[Picture]] = (None, [])
        self._token = secrets.token_urlsafe(24)
        _OPEN_TABS[self._token] = store
        self.setup = {
            "token": self._token,
            "plots": self.name,
            "view": store.view,
            "tiles": os.environ.get("RATEFIELD_TILES", _STREET_TILES),
        }
        store.param.watch(lambda _: self._show(), "scene")
        store.param.watch(lambda event: self.param.update(tool=event.new), "tool")
        store.param.watch(lambda *_: self._outline(), ["region", "districts", "workspace"])
        store.param.watch(lambda *_: self._outline_flags(), ["flagged", "tab"])
        store.param.watch(lambda *_: self._send_msg({"kind": "pins", "places": store.shown_pins}), ["pins", "tab"])
        store.param.watch(lambda *_: self._outline_clusters(), ["clusters", "tab"])
        store.param.watch(lambda event: self._command(event.new), "command")
        store.drawing.param.watch(lambda event: self._command({"error": event.new}) if event.new else None, "error")
        self._show()

    def close(self) -> None:
        """Stop drawing frames, and stop offering this tab's work to a reloaded page."""
        _OPEN_TABS.pop(self._token, None)
        self._worker.shutdown(wait=False, cancel_futures=True)
        self._mapper.shutdown(wait=False, cancel_futures=True)
        self._details = (None, [])

    def _show(self) -> None:
        self.scene = None if self._store.scene is None else self._store.scene.to_json()

    def _command(self, command: dict[str, Any]) -> None:
        if "download" not in command:
            self._send_msg({"kind": "command", **command})

    def _outline(self) -> None:
        store = self._store
        area = store.workspace.layer.selection.area if store.workspace else None
        pending = (
            area is not None and store.workspace is not None and area != store.workspace.layer.fitted.selection.area
        )
        marked = {
            "region": [store.region[1]] if store.region else [],
            "districts": [district for _, district in store.districts],
            "pending": [area] if area and pending else [],
        }
        if marked != self._marked:
            self._marked = marked
            lines = {
                name: borders.pack([line for w in windows for line in borders.edge(w)])
                for name, windows in marked.items()
            }
            self._send_msg({"kind": "marks", **lines})

    def _outline_flags(self) -> None:
        """Only beside the tab that explains them."""
        flagged = self._store.flagged if self._store.tab == "Forecast" else None
        scene = self._store.scene
        rings = [] if flagged is None or scene is None else borders.rings(flagged, scene.window.crs is not None)
        self._send_msg({"kind": "flags", "lines": borders.pack(rings)})

    def _outline_clusters(self) -> None:
        self._send_msg({"kind": "clusters", "lines": borders.pack(self._store.shown_clusters)})

    def _handle_msg(self, data: Any) -> None:
        store = self._store
        kind = data["kind"]
        if kind == "resume":
            self._resume(data["token"])
        elif kind == "view":
            store.view = str(data["view"])[:300]
        elif kind == "map":
            self._add_map(int(data["number"]))
        elif store.scene is None or data["scene"] != store.scene.id:
            return
        elif kind == "length":
            lengths = {str(length): length for length in frame_lengths(store.scene.window)}
            cycle = next((name for name in store.scene.cycles if data["length"] == f"average {name}"), None)
            store.redisplay(cycle=cycle, **{} if cycle else {"length": lengths.get(data["length"])})
        elif kind == "shown":
            self._shown()
        elif kind == "shape":
            self._take_shape(data["tool"], data["points"], store.scene)
        elif self._room.acquire(blocking=False):
            self._epoch = data.get("epoch", self._epoch)
            worker = self._mapper if kind in ("geography", "search") else self._worker
            worker.submit(self._answer, store.scene, data).add_done_callback(lambda _: self._room.release())

    def _resume(self, token: str) -> None:
        """After a reload, take over the work of the tab that this one was. Its session lingers for some seconds."""
        if (earlier := _OPEN_TABS.get(token)) is not None:
            self._store.take_over(earlier)
        self._send_msg({"kind": "resumed", "scene": self.scene})

    def _take_shape(self, tool: str, points: list[list[float]], scene: Scene) -> None:
        store = self._store
        store.tool = ""
        try:
            region = drawn_region(tool, points, scene.window) if points else None
        except (InputError, ValueError) as error:
            self._send_msg({"kind": "command", "error": str(error)})
            return
        if region and tool == "window" and store.workspace is not None:
            store.edit_layer(selection=replace(store.workspace.layer.selection, area=region[1]))
        elif region:
            store.param.update(region=region, tab=store.tab if store.tab == "Forecast" else "Region")

    def _add_map(self, number: int) -> None:
        """On first use, since a page that opens on the globe should not wait for HoloViews."""
        from .components.map import map_pane

        if not self.maps[number].objects:
            self.maps[number].objects = [map_pane(f"{self.name}-{number}")]

    def _answer(self, scene: Scene, request: dict[str, Any]) -> None:
        try:
            grid = _detail_grid(scene, request.get("detail"))
            if request["kind"] == "geography":
                self._send_msg(request | _geography(scene, grid, bool(request.get("known"))))
            elif request["kind"] == "search":
                found = search_places(str(request["text"])[:100], scene.window.outline.bounds)
                self._send_msg(request | {"places": [asdict(place) for place in found]})
            elif request["kind"] == "marks of":
                layers = scene.event_layers
                lines = layers[0][1].describe_near(request["box"], request["span"]) if layers else []
                self._send_msg(request | {"lines": lines})
            elif request["epoch"] == self._epoch:
                self._send_msg(request | {"frames": self._frames(scene, grid, request)})
        except Exception as error:
            self._send_msg(request | {"kind": "error", "message": explain(error)})

    def _frames(self, scene: Scene, grid: Grid | None, request: dict[str, Any]) -> list[dict[str, Any]]:
        if self._details[0] != (scene.id, grid):
            self._details = (scene.id, grid), scene.pictures(grid) if grid else []
        wanted = request["indices"] if "indices" in request else [max(scene.frames.index_of(request["time"]), 0)]
        indices = np.clip(wanted[:_MOST_FRAMES], ALL_TIME, len(scene.frames) - 1).tolist()
        return [scene.frame(int(index), self._details[1], backdrop=bool(request.get("backdrop"))) for index in indices]


def _geography(scene: Scene, grid: Grid | None, known: bool) -> dict[str, Any]:
    """For a view; or else the window's edge, and the whole world unless the browser knows it or has no use for it."""
    if grid is not None:
        return {"sheet": Geography.of(grid).to_json()}
    return {
        "edge": borders.pack(borders.edge(scene.window)),
        "sheet": world() if scene.window.crs and not known else None,
    }


def _detail_grid(scene: Scene, detail: dict[str, Any] | None) -> Grid | None:
    if detail is None:
        return None
    west, south, east, north = map(float, detail["bounds"])
    columns, rows = (int(np.clip(detail[side], 1, _LARGEST_DETAIL)) for side in ("columns", "rows"))
    return Grid(scene.window.surface, west, south, east, north, columns, rows)
