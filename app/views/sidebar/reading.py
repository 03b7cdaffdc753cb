"""The report on a file: its notices, and for an upload the reader's choices."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import panel as pn
from typing_extensions import override

from ratefield.app.formatting.messages import CONTROLS, KEEP_OUTLIERS, for_page
from ratefield.app.formatting.windows import describe_window
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Preview
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.component import Section
from ratefield.app.views.components.dates import DateField
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, checkbox, column, row, widget
from ratefield.data.io.formats.text.safe_csv import to_safe_csv
from ratefield.data.io.options import CHOICES, NONE
from ratefield.data.io.regions import keeps_everything
from ratefield.data.io.report import NO_EVENT, Report

from .crs import CrsView

_AUTOMATIC = "automatic"
_MEANINGS = {
    "dmy": "day first",
    "mdy": "month first",
    "ymd": "year first",
    "number": "plain numbers",
    "year": "years",
    "excel": "Excel dates",
    "epoch-s": "seconds since 1970",
    "epoch-ms": "milliseconds since 1970",
    ".": "point",
    ",": "comma",
}


class ReadingSheet(View):
    """The report on the last upload, if that failed or is the active layer. Otherwise, the active layer's notices.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    follows: ClassVar[list[str]] = ["workspace", "preview"]
    _shown: "ReadingView | None" = None

    @override
    def key(self, workspace: Workspace | None) -> Any:
        preview, read = self.store.preview, self.store.read_layer
        events = workspace and workspace.layer.events
        # Until its fit ends, a file that has been read has no layer.
        is_other = read is not None and events is not read.events and not self.store.fitting.running
        return id(events) if preview is None or (is_other and not preview.reading.problem) else preview

    @override
    def refresh(self) -> None:
        workspace = self.store.workspace
        if (key := self.key(workspace)) is not self._key and (isinstance(key, Preview) or key != self._key):
            self._key = key
            self._shown = ReadingView(self.store, key, self._shown) if isinstance(key, Preview) else None
            self._body.objects = [self._shown] if self._shown else self.build(workspace) if workspace else []

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        layer = workspace.layer
        report = layer.events.report or Report()
        again = "To read a file in another way, drop it on the page again." * (layer.origin.example is None)
        return [
            Note(f"{layer.events.total:,} {layer.noun} {describe_window(layer.events.window)}", layer.credit),
            Note(*report.describe_skipped()),
            Note(*map(for_page, report.notices), tone="notice"),
            Note(again, tone="quiet"),
        ]


class ReadingView(pn.viewable.Viewer):
    """What was read from an upload, and the choices that read it in another way.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    preview : Preview
        The reading.
    earlier : ReadingView, optional
        The view that this one replaces. For the same upload, what was unfolded stays so.
    """

    def __init__(self, store: Store, preview: Preview, earlier: "ReadingView | None" = None) -> None:
        super().__init__()
        self._store = store
        self.preview = preview
        self._complaint = Note()
        self._editing = earlier is not None and earlier.preview.upload is preview.upload
        # A remedy that a problem names must be in sight.
        is_open = bool(preview.reading.problem or (self._editing and earlier and earlier.more.open))
        self.more: Section = Section("More reading options", self._more_choices, open=is_open, css_classes=["slight"])

    def __panel__(self) -> Any:
        events, title = self.preview.reading.events, self.preview.upload.title
        found = "was not read" if events is None else f"has {events.total:,} events {describe_window(events.window)}"
        return column(Note(f"{title} {found}."), self._body())

    def _body(self) -> Any:
        preview = self.preview
        problem = Note(for_page(preview.reading.problem), tone="error")
        notices = Note(*map(for_page, preview.reading.report.notices), tone="notice")
        if preview.lacks_crs:
            rest = Section("How it was read", self._account, open=self._editing, css_classes=["slight"])
            return column(notices, self._crs(), rest)
        return column(problem, notices, self._account())

    def _account(self) -> Any:
        report = self.preview.reading.report
        head = Note()
        head.tabulate(self.preview.columns, self.preview.head)
        kept = "with events" if set(report.skipped) == {NO_EVENT} else "kept"
        counts = f"{report.rows:,} rows read, {report.events:,} {kept}" if report.rows else ""
        skipped = button(
            "Download skipped rows",
            lambda: self._store.tell_browser(download="skipped-rows.csv", data=to_safe_csv(report.skipped_rows())),
            visible=bool(set(report.skipped) - {NO_EVENT}),
        )
        return column(Note(counts, *report.describe_skipped()), skipped, head, *self._choices())

    def _crs(self) -> CrsView:
        return CrsView(self._store, self.preview, lambda crs: self._change("crs", crs))

    def _choices(self) -> list[Any]:
        preview = self.preview
        position = preview.reading.report.position_columns
        time = ",".join(preview.reading.report.time_columns)
        absent = None if preview.reading.events is None else NONE
        layer = [self._select("layer", preview.layers, preview.layer)] if len(preview.layers) > 1 else []
        if not preview.columns:
            return [*layer, self._text("encoding")]
        outliers = checkbox(
            KEEP_OUTLIERS,
            keeps_everything(preview.settings),
            lambda keep: self._change("window", "all" if keep else None),
        )
        return [
            *layer,
            row(
                self._select("x", [*preview.columns, NONE], position[0] if position else absent),
                self._select("y", preview.columns, position[1] if len(position) > 1 else None),
            ),
            row(self._select("time", [*preview.columns, NONE], time or absent), self._select("date_order")),
            row(
                self._select("count", [*preview.columns, NONE], preview.reading.report.count_column),
                self._select("id", [*preview.columns, NONE]),
            ),
            *([] if preview.lacks_crs else [self._crs()]),
            outliers,
            self.more,
        ]

    def _more_choices(self) -> Any:
        corners = self.preview.settings.window
        area = widget(
            "TextInput",
            CONTROLS["window"],
            self._watch,
            value=", ".join(map(str, corners)) if isinstance(corners, list) else "",
            placeholder="west, south, east, north",
        )
        return column(
            row(self._select("time_unit"), self._select("decimal")),
            row(self._text("timezone"), self._text("encoding")),
            area,
            self._complaint,
            self._moment("start"),
            self._moment("end"),
        )

    def _moment(self, name: str) -> Any:
        """Where nothing was read, it is not known whether times are dates."""
        events = self.preview.reading.events
        if events is None or not events.window.has_time:
            return self._text(name)
        window = events.window
        return DateField(
            CONTROLS[name], getattr(window, name), lambda new: self._change(name, new or None), window.is_dated
        )

    def _watch(self, text: str) -> None:
        """Only numbers are passed on, since the reader would take other text as a path on the server."""
        try:
            corners = [float(part) for part in text.replace(",", " ").split()]
        except ValueError:
            corners = [np.nan]
        if len(corners) in (0, 4) and np.isfinite(corners).all():
            self._change("window", corners or None)
        else:
            self._complaint.say("Type four numbers: west, south, east and north.", tone="error")

    def _select(self, name: str, options: list[str] | None = None, guess: str | None = None) -> Any:
        value = getattr(self.preview.settings, name) or guess or _AUTOMATIC
        if options is None:
            choices = {_AUTOMATIC: _AUTOMATIC} | {_MEANINGS.get(choice, choice): choice for choice in CHOICES[name]}
        else:
            choices = {choice: choice for choice in (_AUTOMATIC, value, *options)}
        return widget(
            "Select",
            CONTROLS[name.replace("_", "-")],
            lambda new: self._change(name, None if new == _AUTOMATIC else new),
            options=choices,
            value=value,
        )

    def _text(self, name: str) -> Any:
        value = getattr(self.preview.settings, name) or ""
        return widget("TextInput", CONTROLS[name], lambda new: self._change(name, new.strip() or None), value=value)

    def _change(self, name: str, value: Any) -> None:
        settings = self.preview.settings
        position = self.preview.reading.report.position_columns
        changes: dict[str, Any] = {name: value}
        if name in ("x", "y") and value is None:
            changes = {"x": None, "y": None}
        elif name in ("x", "y") and len(position) == 2:
            # Changing one coordinate keeps the other as it was guessed; choosing the other's column exchanges them.
            changes = dict(zip("xy", position[::-1] if value in position else position, strict=True)) | changes
        self._store.read(self.preview.upload, replace(settings, **changes))
