"""The globe, the map and the timeline. The browser keeps the clock, and asks for the frames that it will need."""

import json
import os
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from threading import BoundedSemaphore
from typing import Any, ClassVar
from urllib.parse import parse_qsl
from weakref import WeakValueDictionary

import numpy as np
import param
from bokeh.document import Document
from panel.custom import Child
from panel.io import state
from panel.layout import Column

from ratefield.app.analysis.regions import drawn_region
from ratefield.app.browser import assets
from ratefield.app.render.ground import borders
from ratefield.app.render.ground.geography import Geography, world
from ratefield.app.render.picture import Picture
from ratefield.app.render.scene import ALL_TIME, Scene
from ratefield.app.session.actions import act
from ratefield.app.session.jobs import explain
from ratefield.app.session.shared_fits import SHARED_EXAMPLES
from ratefield.app.session.store import Store
from ratefield.data import InputError
from ratefield.data.core.grid import Grid
from ratefield.data.datasets.places import search_places

from .components.component import Component
from .sidebar.content import describe_rate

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

    map = Child()
    setup: dict[str, Any] = param.Dict({})  # type: ignore[assignment]
    tool = param.String("")
    notice = param.String("")
    # As JSON, which Bokeh sends many times faster than nested lists.
    scene = param.String("")

    _esm = assets.module("player/viewer.js")
    _stylesheets: ClassVar[list[Any]] = [
        assets.asset(name) for name in ("ui/controls.css", "player/viewer.css", "player/transport.css")
    ]

    def __init__(self, store: Store, shown: Callable[[], None], **params: Any) -> None:
        super().__init__(**params)
        self._shown = shown
        self._marked: dict[str, Any] = {"region": [], "districts": [], "pending": []}
        self.map = Column(sizing_mode="stretch_both", margin=0)
        self._store = store
        self._epoch = None
        self._worker = ThreadPoolExecutor(1, "frames", _leave_the_page)
        self._mapper = ThreadPoolExecutor(1, "geography", _leave_the_page)
        self._room = BoundedSemaphore(_MOST_QUEUED)
        self._details: tuple[Any, list[Picture]] = (None, [])
        self._token = secrets.token_urlsafe(24)
        _OPEN_TABS[self._token] = store
        self.setup = {
            "token": self._token,
            "plot": f"{self.name}-map",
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
        for job in (store.fitting, store.following, store.drawing):
            job.param.watch(lambda *_: self.param.update(notice=describe_rate(store)), ["running", "fraction", "error"])
        self._show()

    def close(self) -> None:
        """Stop drawing frames, and stop offering this tab's work to a reloaded page."""
        _OPEN_TABS.pop(self._token, None)
        self._worker.shutdown(wait=False, cancel_futures=True)
        self._mapper.shutdown(wait=False, cancel_futures=True)
        self._details = (None, [])

    def _show(self) -> None:
        store = self._store
        self.param.update(scene=json.dumps(store.scene.to_json()) if store.scene else "", notice=describe_rate(store))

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
            self._resume(data["token"], str(data["address"]))
        elif kind == "action":
            act(store, data["action"])
        elif kind == "view":
            store.view = str(data["view"])[:300]
        elif kind == "map":
            self._add_map()
        elif kind == "shown":
            self._shown()
        elif kind == "shape" and store.scene is not None:
            self._take_shape(data["tool"], data["points"], store.scene)
        elif kind == "length" and store.scene is not None:
            lengths = {str(length): length for length in store.scene.lengths}
            cycle = next((name for name in store.scene.cycles if data["length"] == f"average {name}"), None)
            length = {} if cycle else {"length": lengths.get(data["length"])}
            # An average turn is of the whole record.
            store.change(lambda latest: (latest.during(None) if cycle else latest).showing(cycle=cycle, **length))
        elif store.scene is None or data["scene"] != store.scene.id:
            return
        elif self._room.acquire(blocking=False):
            self._epoch = data.get("epoch", self._epoch)
            worker = self._mapper if kind in ("geography", "search") else self._worker
            worker.submit(self._answer, store.scene, data).add_done_callback(lambda _: self._room.release())

    def _resume(self, token: str, address: str = "") -> None:
        """After a reload, take over the work of the tab that this one was. Its session lingers for some seconds.

        Otherwise, or if the address has been changed since, narrow the view as the address says.
        """
        store = self._store
        earlier = _OPEN_TABS.get(token)
        is_resumed = earlier is not None and store.take_over(earlier)

        def narrow() -> None:
            store.narrow(address)
            store.when_drawn(lambda: self._send_msg({"kind": "resumed", "scene": self.scene}))

        name = dict(parse_qsl(address)).get("example")
        if is_resumed and store.scene and address.endswith(store.scene.address) and (store.scene.address or not name):
            self._send_msg({"kind": "resumed", "scene": self.scene})
        elif name in SHARED_EXAMPLES and not (store.workspace and store.workspace.layer.origin.example == name):
            store.open(SHARED_EXAMPLES[name])
            store.when_drawn(narrow, after_fit=True)
        else:
            store.when_drawn(narrow)

    def _take_shape(self, tool: str, points: list[list[float]], scene: Scene) -> None:
        store = self._store
        store.tool = ""
        # A click is also how a map is given the focus, so it marks a place only while the Region tab invites that.
        if not points or (tool == "point" and store.tab != "Region"):
            return
        try:
            region = drawn_region(tool, points, scene.window)
        except (InputError, ValueError) as error:
            self._send_msg({"kind": "command", "error": str(error)})
            return
        if tool == "window":
            store.change(lambda latest: latest.selecting(replace(latest.layer.selection, area=region[1])))
        else:
            store.param.update(region=region, tab=store.tab or "Region")

    def _add_map(self) -> None:
        """On first use, since a page that opens on the globe should not wait for HoloViews."""
        from .components.map import map_pane

        if not self.map.objects:
            self.map.objects = [map_pane(self.setup["plot"])]

    def _answer(self, scene: Scene, request: dict[str, Any]) -> None:
        try:
            grid = _detail_grid(scene, request.get("detail"))
            if request["kind"] == "geography":
                self._send_msg(request | _geography(scene, grid, bool(request.get("known"))))
            elif request["kind"] == "search":
                found = search_places(str(request["text"])[:100], scene.window.outline.bounds)
                self._send_msg(request | {"places": [asdict(place) for place in found]})
            elif request["kind"] == "marks of":
                lines = scene.index.describe_near(request["box"], request["span"]) if scene.index else []
                self._send_msg(request | {"lines": lines})
            elif request["epoch"] == self._epoch:
                self._send_msg(request | {"frames": self._frames(scene, grid, request)})
        except Exception as error:
            self._send_msg(request | {"kind": "error", "message": explain(error)})

    def _frames(self, scene: Scene, grid: Grid | None, request: dict[str, Any]) -> list[dict[str, Any]]:
        if self._details[0] != (scene.painting, grid):
            self._details = (scene.painting, grid), scene.pictures(grid) if grid else []
        wanted = request["indices"] if "indices" in request else [max(scene.frames.index_of(request["time"]), 0)]
        indices = np.clip(wanted[:_MOST_FRAMES], ALL_TIME, len(scene.frames) - 1).tolist()
        return [scene.frame(int(index), self._details[1], backdrop=bool(request.get("backdrop"))) for index in indices]


def _leave_the_page() -> None:
    """Give a thread a document of its own, so that Panel hands its messages to the page's event loop.

    Otherwise Panel may take the loop's current document for this thread's, and send without the lock, which fails.
    """
    state.curdoc = Document()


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
