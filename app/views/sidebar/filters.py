"""Which events the next fit uses: by mark, by period, and by area."""

from dataclasses import replace
from typing import Any

import pandas as pd
from typing_extensions import override

from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.filter_words import describe_filters
from ratefield.app.state.filters import Selection, mark_as_text
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.drop import FileDrop
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, row, widget
from ratefield.data import InputError, Window
from ratefield.data.core import times
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.parse.periods import parse_instant
from ratefield.data.io.regions import area_of_tables

# A judgement: a longer list is slow to send and too long to look through.
_MOST_CATEGORIES = 300


class FiltersView(View):
    """The filters of the active layer, which take effect at its next fit.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._summary = Note()
        self._reading = self.job()
        self._resets = 0
        store.param.watch(lambda _: self._summarise(), "workspace")

    @override
    def key(self, workspace: Workspace) -> Any:
        return workspace.layer.name, id(workspace.layer.fitted), self._resets

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        layer = workspace.layer
        holder = column()
        marks = layer.events.marks
        window = layer.events.window
        widgets = []

        def choose(name: str) -> None:
            holder.objects = self._mark_widgets(name, marks[name]) if name else []

        if marks.shape[1]:
            widgets += [
                widget("Select", "Filter by", choose, options={"Choose a mark": "", **{str(m): m for m in marks}}),
                holder,
            ]
        if window.has_time:
            widgets += self._period_widgets(layer.selection.period or window)
        if window.has_space:
            widgets += [
                button(
                    "Draw the watched area",
                    lambda: self.store.param.update(tool="window"),
                    description="Click its corners on the picture, then press Enter.",
                ),
                FileDrop(self._read_area, prompt="Drop the watched area", hint="A file of polygons"),
            ]
        self._summarise()
        return [*widgets, self._summary, button("Clear filters", self._clear)]

    @property
    def _selection(self) -> Selection:
        return self.store.workspace.layer.selection if self.store.workspace else Selection()

    def _select(self, **changes: Any) -> None:
        self.store.edit_layer(selection=replace(self._selection, **changes))

    def _clear(self) -> None:
        self._resets += 1
        self.store.edit_layer(selection=Selection())

    def _summarise(self) -> None:
        if (workspace := self.store.workspace) is not None:
            pending = workspace.layer.selection != workspace.layer.fitted.selection
            self._summary.say(
                *describe_filters(workspace.layer.selection),
                "Refit to apply the filters." * pending,
                tone="notice" if pending else "quiet",
            )

    def _mark_widgets(self, name: str, values: pd.Series) -> list[Any]:
        if values.dtype.kind in "iuf" and values.notna().any():
            ends = self._selection.ranges.get(name, (float(values.min()), float(values.max())))

            def limit(_: Any) -> None:
                if low.value is not None and high.value is not None:
                    self._select(ranges=self._selection.ranges | {name: (float(low.value), float(high.value))})

            low, high = (
                widget("FloatInput", label, limit, value=end)
                for label, end in zip(("At least", "At most"), ends, strict=True)
            )
            return [row(low, high)]
        counts = mark_as_text(values).value_counts()

        def keep(wanted: list[str]) -> None:
            others = {mark: kept for mark, kept in self._selection.categories.items() if mark != name}
            self._select(categories=others | ({name: tuple(wanted)} if wanted else {}))

        choices = {f"{value} ({count:,})": value for value, count in counts.head(_MOST_CATEGORIES).items()}
        rare = Note(
            f"The commonest {_MOST_CATEGORIES} of {len(counts):,} values." * (len(counts) > _MOST_CATEGORIES),
            tone="quiet",
        )
        return [
            widget(
                "MultiSelect",
                "Keep",
                keep,
                options=choices,
                value=list(self._selection.categories.get(name, ())),
                size=6,
            ),
            rare,
        ]

    def _period_widgets(self, window: Window) -> list[Any]:
        def instant(text: str) -> times.Instant:
            return parse_instant(text.strip(), window.is_dated, "A time")

        def apply() -> None:
            pairs = [gap.split(" to ") for gap in gaps.value.split(";") if gap.strip()]
            if any(len(pair) != 2 for pair in pairs):
                raise InputError("Write each gap as START to END, with semicolons between gaps.")
            self._select(
                period=Window.period(
                    instant(start.value), instant(end.value), gaps=[(instant(a), instant(b)) for a, b in pairs]
                )
            )

        written = window.to_json()
        texts = [str(end).removesuffix("T00:00:00") for end in written["period"]]
        start, end = (
            widget("TextInput", label, lambda _: self.attempt(apply), value=text)
            for label, text in zip(("From", "Until"), texts, strict=True)
        )
        listed = "; ".join(f"{a} to {b}".replace("T00:00:00", "") for a, b in written["gaps"])
        gaps = widget(
            "TextInput",
            "Gaps in the watch",
            lambda _: self.attempt(apply),
            value=listed,
            placeholder="START to END; START to END",
        )
        return [row(start, end), gaps]

    def _read_area(self, upload: Upload) -> None:
        assert self.store.workspace is not None
        layer = self.store.workspace.layer

        def work(_: Any) -> Window:
            return area_of_tables(upload.tables(ReadOptions()), layer.events.window.crs)

        def done(area: Window) -> None:
            if (workspace := self.store.workspace) and (position := workspace.position_of(layer)) is not None:
                self.store.edit_layer(layer, selection=replace(workspace.layers[position].selection, area=area))

        self._reading.start(work, done)
