"""The study area and the study period: where and when events were recorded."""

from dataclasses import replace
from typing import Any

from typing_extensions import override

from ratefield.app.formatting.windows import describe_window
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.dates import DateField
from ratefield.app.views.components.drop import FileDrop
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, widget
from ratefield.data import InputError, Window
from ratefield.data.core import times
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.parse.periods import parse_instant
from ratefield.data.io.regions import area_of_tables


class StudyView(View):
    """The controls that replace the active layer's study area and study period. The rate follows them.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._reading = self.job()

    @override
    def key(self, workspace: Workspace) -> Any:
        return workspace.layer.key, workspace.layer.selection.period, workspace.layer.fitted.model.window

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        layer = workspace.layer
        window = layer.events.window
        about = (
            f"The rate is fitted {describe_window(layer.fitted.model.window)}. Inside that, a place or time with no "
            "events counts as quiet, so leave out what was never recorded."
        )
        widgets: list[Any] = [Note(about, tone="quiet")]
        if window.has_time:
            widgets += self._period_widgets(layer, layer.selection.period or window)
        if window.has_space:
            widgets += [
                button("Draw the study area", lambda: self.store.param.update(tool="window")),
                FileDrop(self._read_area, prompt="Drop the study area", hint="A file of polygons"),
            ]
        return widgets

    def _select(self, layer: Layer, **changes: Any) -> None:
        def change(workspace: Workspace) -> Workspace:
            if (position := workspace.position_of(layer)) is None:
                return workspace
            selection = replace(workspace.layers[position].selection, **changes)
            is_active = position == workspace.active
            return workspace.selecting(selection) if is_active else workspace.editing(layer, selection=selection)

        self.store.change(change)

    def _period_widgets(self, layer: Layer, window: Window) -> list[Any]:
        def instant(text: str) -> times.Instant:
            return parse_instant(text.strip(), window.is_dated, "A time")

        def apply() -> None:
            pairs = [gap.split(" to ") for gap in gaps.value.split(";") if gap.strip()]
            if any(len(pair) != 2 for pair in pairs):
                raise InputError("Write each gap as START to END, with semicolons between gaps.")
            self._select(
                layer,
                period=Window.period(
                    instant(start.exact), instant(end.exact), gaps=[(instant(a), instant(b)) for a, b in pairs]
                ),
            )

        written = window.to_json()
        start, end = (
            DateField(label, first, lambda _: self.attempt(apply), window.is_dated)
            for label, first in (("Recorded from", window.start), ("Recorded until", window.end))
        )
        listed = "; ".join(f"{a} to {b}".replace("T00:00:00", "") for a, b in written["gaps"])
        gaps = widget(
            "TextInput",
            "Gaps in the record",
            lambda _: self.attempt(apply),
            value=listed,
            placeholder="START to END; START to END",
        )
        return [start, end, gaps]

    def _read_area(self, upload: Upload) -> None:
        assert self.store.workspace is not None
        layer = self.store.workspace.layer

        def work(_: Any) -> Window:
            return area_of_tables(upload.tables(ReadOptions()), layer.events.window.crs)

        self._reading.start(work, lambda area: self._select(layer, area=area))
