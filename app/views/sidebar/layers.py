"""The layers of a tab: whose rate is shown, and whose events are drawn."""

from dataclasses import replace
from typing import Any

from typing_extensions import override

from ratefield.app.formatting.windows import describe_window
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.component import Section
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, row, widget


class LayersView(View):
    """The controls that switch, duplicate, hide and remove layers.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    _more: Section | None = None

    @override
    def key(self, workspace: Workspace) -> Any:
        return (
            workspace.active,
            [(layer.name, layer.shown) for layer in workspace.layers],
            id(workspace.layer.fitted.event_index),
        )

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        change = self.store.change
        events = workspace.layer.fitted.events
        summary = Note(f"{events.total:,} events {describe_window(events.window)}", tone="quiet")
        copy = button(
            "Duplicate layer",
            lambda: change(lambda w: w.adding(w.layer)),
            description="To filter and fit the same events in another way.",
            css_classes=["slight"],
            sizing_mode="fixed",
            width=92,
            margin=(0, 10, 0, 0),
        )
        if len(workspace.layers) == 1:
            return [row(summary, copy)]
        names = {layer.name: position for position, layer in enumerate(workspace.layers)}
        shown = [name for name, position in names.items() if workspace.layers[position].shown]

        def show(wanted: list[str]) -> None:
            change(lambda w: replace(w, layers=tuple(replace(layer, shown=layer.name in wanted) for layer in w.layers)))

        def remove(w: Workspace) -> Workspace:
            rest = w.layers[: w.active] + w.layers[w.active + 1 :]
            return Workspace(rest).switched(len(rest) - 1) if rest else w

        def more() -> Any:
            return column(
                Note("Draw the events of", tone="quiet"),
                widget("CheckBoxGroup", "Draw the events of", show, options=list(names), value=shown),
                button("Remove layer", lambda: change(remove)),
            )

        was_open = self._more is not None and self._more.open
        self._more = Section(f"All {len(names)} layers", more, open=was_open, css_classes=["slight"])
        return [
            widget(
                "Select",
                "Pictured layer",
                lambda position: change(lambda w: w.switched(position)),
                options=names,
                value=workspace.active,
            ),
            row(summary, copy),
            self._more,
        ]
