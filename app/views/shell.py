"""The page's frame. Its tabs and sheets of options are filled when they are first opened."""

import json
from collections.abc import Callable
from typing import Any, ClassVar

import param
from panel.custom import Child, Children

from ratefield.app.browser import assets
from ratefield.app.session.actions import act
from ratefield.app.session.store import Store
from ratefield.data.io.options import MAX_UPLOAD_BYTES, ReadOptions, describe_bytes

from .components.component import Component
from .components.drop import Receiver
from .components.widgets import column
from .sidebar.content import describe_fit, describe_side

Builders = dict[str, Callable[[], Any]]
READING = "Reading options"


class Shell(Component):
    """The page's frame: the header, the layers and filters, the viewer, the tabs and the sheets.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    tabs, sheets : dict[str, Callable[[], object]]
        For each title, what makes the tab or the sheet when it is first opened.
    **params
        Panel parameters, and the `viewer` to put in the middle.
    """

    controls = Child()
    viewer = Child()
    panels = Children()
    sheets = Children()
    titles = param.List([])
    sheet_titles = param.List([])
    tab = param.String("")
    sheet = param.String("")
    # As JSON, which Bokeh sends many times faster than nested lists.
    side = param.String("")
    fit = param.String("")
    hint = param.String(f"Table, map layer or project, to {describe_bytes(MAX_UPLOAD_BYTES)}")
    help = param.String(assets.asset("ui/help.html"))
    fonts = param.String(assets.font_faces())

    _esm = assets.module("ui/shell.js")
    _stylesheets: ClassVar[list[Any]] = [
        assets.asset(name)
        for name in ("ui/theme.css", "ui/controls.css", "ui/drop.css", "ui/shell.css", "side/side.css")
    ]

    def __init__(self, store: Store, tabs: Builders, sheets: Builders, **params: Any) -> None:
        super().__init__(
            controls=column(),
            panels=[column() for _ in tabs],
            sheets=[column() for _ in sheets],
            titles=list(tabs),
            sheet_titles=list(sheets),
            **params,
        )
        self._store = store
        self._builders = tabs | sheets
        self._holders = dict(zip(self._builders, (*self.panels, *self.sheets), strict=True))
        self._receiver = Receiver(lambda upload: store.read(upload, ReadOptions()))
        self._finding = store.job()
        self._asked = False
        self._heard = 0
        store.param.watch(lambda event: self._open("tab", event.new), "tab")
        store.param.watch(lambda event: self._command(event.new), "command")
        store.param.watch(lambda *_: self._describe_side(), ["scene", "preview"])
        store.param.watch(lambda _: self._ask_about_reading(), "preview")
        store.param.watch(lambda *_: self._describe_fit(), ["workspace", "model_name", "options", "fit_preview"])
        for job in (store.fitting, store.following):
            job.param.watch(lambda *_: self._describe_fit(), ["running", "fraction", "doing", "error"])
        self._describe_side()
        self._describe_fit()

    def _describe_side(self) -> None:
        self.side = json.dumps(describe_side(self._store) | {"heard": self._heard})

    def _describe_fit(self) -> None:
        self.fit = json.dumps(describe_fit(self._store))

    def _open(self, kind: str, title: str) -> None:
        if title in self._holders and not (holder := self._holders[title]).objects:
            holder.objects = [self._builders[title]()]
        self.param.update(**{kind: title if title in self._holders else ""})

    def _ask_about_reading(self) -> None:
        """The sheet opens by itself only for a question, and then closes once that has been answered."""
        preview = self._store.preview
        asks = preview is not None and bool(preview.reading.problem or preview.lacks_crs)
        if asks or (self._asked and self.sheet == READING):
            self._open("sheet", READING * asks)
        self._asked = asks

    def _command(self, command: dict[str, Any]) -> None:
        if "download" in command:
            self._send_msg(command)
            self.sheet = "" if self.sheet == "Export" and not command.get("has_notice") else self.sheet
        if "error" in command:
            # A box or a handle may show the change that was refused.
            self._describe_side()

    def _handle_msg(self, data: Any) -> None:
        store = self._store
        if "action" in data:
            self._heard += 1
            act(store, data["action"])
            if not store.drawing.running:
                self._describe_side()
        elif "upload" in data:
            self._receiver.take(data["upload"], lambda receipt: self._send_msg({"receipt": receipt}))
        elif "tab" in data:
            store.tab = str(data["tab"])
        elif "sheet" in data:
            self._open("sheet", str(data["sheet"]))
        elif store.workspace and (scene := store.scene) and data["find"] in scene.tally.counted:
            layer = store.workspace.layer
            self._finding.start(
                lambda _: json.dumps(scene.tally.find(layer, data["find"], str(data["text"]))),
                lambda found: self._send_msg({"found": found}),
            )
