"""The report on an upload: one line that unfolds into the notices and the reader's choices."""

from dataclasses import replace
from typing import Any

import numpy as np
import panel as pn

from ratefield.app.formatting.messages import CONTROLS, KEEP_OUTLIERS, for_page
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Preview
from ratefield.app.views.components.component import Section
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, checkbox, column, row, widget
from ratefield.data.io.options import CHOICES, NONE
from ratefield.data.io.regions import keeps_everything
from ratefield.data.io.report import NO_EVENT
from ratefield.data.io.safe_csv import to_safe_csv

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


class ReadingView(pn.viewable.Viewer):
    """What was read from an upload, in one line that opens by itself only for a question.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    preview : Preview
        The attempt to read it.
    earlier : ReadingView, optional
        The view that this replaces. If the user was changing the choices for the same upload, they stay open.

    Attributes
    ----------
    fold, more : Section
        The whole report, and the rarer choices inside it.
    """

    def __init__(self, store: Store, preview: Preview, earlier: "ReadingView | None" = None) -> None:
        super().__init__()
        self._store = store
        self.preview = preview
        self._complaint = Note()
        self._editing = False
        self._more_open = False
        if earlier is not None and earlier.preview.upload is preview.upload:
            # Once a question has been answered, the report folds away.
            answered = earlier.preview.lacks_crs and preview.settings.crs is not None
            self._editing = earlier.fold.open and not answered
            self._more_open = earlier.more.open
        problem = preview.reading.problem
        # A remedy that a problem names must be in sight.
        self.more: Section = Section(
            "More reading options", self._more_choices, open=self._more_open or bool(problem), css_classes=["slight"]
        )
        self.fold: Section = Section(
            self._headline(),
            self._body,
            open=bool(problem) or preview.lacks_crs or self._editing,
            css_classes=["slight"],
        )

    def __panel__(self) -> Any:
        return self.fold

    def _headline(self) -> str:
        reading = self.preview.reading
        title = self.preview.upload.title
        if reading.problem:
            return f"{title} ✗ not read"
        parts = [f"{title} ✓ {reading.report.total:,}"]
        if empty := reading.report.skipped.get(NO_EVENT, 0):
            parts.append(f"{empty:,} row{'s' * (empty > 1)} with no event")
        if skipped := sum(reading.report.skipped.values()) - empty:
            parts.append(f"{skipped:,} skipped")
        if notices := len(reading.report.notices):
            parts.append(f"{notices} notice{'s' * (notices > 1)}")
        return " · ".join([parts[0], *(part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts[1:])])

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
            self._select("count", [*preview.columns, NONE], preview.reading.report.count_column),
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
            row(self._text("start"), self._text("end")),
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
