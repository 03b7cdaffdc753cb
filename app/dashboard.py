"""The page: a store, and the views over it."""

from collections import deque
from collections.abc import Callable
from threading import Event
from typing import Any

import panel as pn

from ratefield.data import Events, InputError

from .layers import PREPARED_EXAMPLES, Prepared
from .store import Store
from .views.component import Section, Shell
from .views.data import DataView
from .views.model import FitView, ModelView
from .views.show import ShowView
from .views.stage import Stage
from .views.widgets import column


class Dashboard(pn.viewable.Viewer):
    """Shows a fitted rate for `events`, or for the bundled earthquakes. Call `.servable()`, or show it in a notebook."""

    def __init__(self, events: Events | None = None, *, title: str = "Events") -> None:
        super().__init__()
        if not isinstance(events, Events | Prepared | None):
            raise InputError(f"Dashboard takes Events, but got {type(events).__name__}. Pass it to read_events first.")
        self._store = store = Store(_delivery())
        store.open(
            Prepared(title, events) if isinstance(events, Events) else events or PREPARED_EXAMPLES["earthquakes"]
        )
        self._stage = Stage(store, self._add_controls, sizing_mode="stretch_both", margin=0)
        self._controls, self._footer = column(), column()
        if store.layer is None:
            self._add_controls()
        if _is_served():
            pn.state.on_session_destroyed(self._close)

    def __panel__(self) -> Any:
        size = {"sizing_mode": "stretch_both"} if _is_served() else {"sizing_mode": "stretch_width", "height": 700}
        return Shell(controls=self._controls, footer=self._footer, stage=self._stage, margin=0, **size)

    def _add_controls(self) -> None:
        """After the first picture if one is ready, so that the browser does not keep it waiting behind the widgets."""
        store = self._store
        if not self._controls.objects:
            self._controls.objects = [
                Section("Data", lambda: DataView(store), open=True),
                Section("Model", lambda: ModelView(store), open=True),
                Section("Show", lambda: ShowView(store), open=True),
            ]
            self._footer.objects = [FitView(store)]

    def _close(self, session_context: Any) -> None:
        self._store.close()
        self._stage.close()


def _is_served() -> bool:
    return pn.state.curdoc is not None and pn.state.curdoc.session_context is not None


def _delivery() -> Callable[[Callable[[], None]], None]:
    """Runs actions on the tab's event loop. Changes made before the page has connected would be lost, so they wait."""
    document = pn.state.curdoc
    if document is None or not _is_served():
        return lambda action: action()
    pending: deque[Callable[[], None]] = deque()
    connected = Event()

    def flush() -> None:
        connected.set()
        while pending:
            pending.popleft()()

    def deliver(action: Callable[[], None]) -> None:
        pending.append(action)
        if connected.is_set() and document.session_context is not None:
            document.add_next_tick_callback(lambda: flush())

    pn.state.onload(flush)
    return deliver
