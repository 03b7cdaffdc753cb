"""Choosing the events: an example or a file, and how that file is read."""

from typing import Any

import panel as pn

from ratefield.app.session.shared_fits import SHARED_EXAMPLES
from ratefield.app.session.store import Store
from ratefield.app.views.components.drop import FileDrop
from ratefield.app.views.components.widgets import column, widget
from ratefield.data.datasets.examples import EXAMPLES
from ratefield.data.io.options import MAX_UPLOAD_BYTES, ReadOptions, describe_bytes

from .layers import LayersView
from .reading import ReadingView


class DataView(pn.viewable.Viewer):
    """The menu of examples, the file drop, the report on the last upload, and the layers.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        choices = {"Open an example…": "", **{entry.title: name for name, entry in EXAMPLES.items()}}
        self._examples = widget(
            "Select", "Example", self._open_example, options=choices, value="", css_classes=["unlabelled"]
        )
        hint = f"Table, map layer or project, to {describe_bytes(MAX_UPLOAD_BYTES)}"
        self._drop = FileDrop(
            lambda upload: store.read(upload, ReadOptions()), prompt="Drop a file of events", hint=hint
        )
        self._reading = column()
        self._layers = LayersView(store)
        self._shown: ReadingView | None = None
        store.param.watch(lambda _: self._show_preview(), "preview")
        self._show_preview()

    def __panel__(self) -> Any:
        return column(self._examples, self._drop, self._reading, self._layers)

    def _open_example(self, name: str) -> None:
        if name:
            self._store.open(SHARED_EXAMPLES[name])
            self._examples.value = ""

    def _show_preview(self) -> None:
        preview = self._store.preview
        # The store announces the same preview again when its fit ends, which must not wipe out a search.
        if self._shown is not None and self._shown.preview is preview:
            return
        self._shown = None if preview is None else ReadingView(self._store, preview, self._shown)
        self._reading.objects = [] if self._shown is None else [self._shown]
