"""The page: a store, and the views over it."""

from collections import deque
from collections.abc import Callable
from functools import partial
from threading import Event
from typing import Any

import panel as pn

from ratefield.data import InputError
from ratefield.data.core.event_set import EventSet
from ratefield.models.core.progress import Monitor

from .notebook import prepare_notebook
from .session.capacity import admit, leave_place, take_place
from .session.shared_fits import SHARED_EXAMPLES, SharedFit
from .session.store import Store
from .state.layers import Layer
from .views.components.gate import Gate
from .views.components.widgets import column
from .views.shell import READING, Builders, Shell
from .views.sidebar.display import ColoursView, DisplayView
from .views.sidebar.export import ExportView
from .views.sidebar.model import ModelView
from .views.sidebar.population import PopulationView
from .views.sidebar.reading import ReadingSheet
from .views.sidebar.study import StudyView
from .views.tabs import check, compare, effects, events, forecast, hotspots, region
from .views.viewer import Viewer

_TABS = (
    region.RegionTab,
    hotspots.HotSpotsTab,
    forecast.ForecastTab,
    effects.EffectsTab,
    compare.CompareTab,
    check.CheckTab,
    events.EventsTab,
)
_SHEETS = {
    READING: ReadingSheet,
    "Study area and period": StudyView,
    "Population": PopulationView,
    "Colours": ColoursView,
    "Model": ModelView,
    "Export": ExportView,
}


class Dashboard(pn.viewable.Viewer):
    """A page that fits the default model to events, and plays the rate on a globe or map.

    Call `.servable()` in a script for ``panel serve``, or end a notebook cell with it. When it is served, the fit runs
    in the background. Otherwise the constructor waits for the fit.

    Parameters
    ----------
    events : EventSet, optional
        The events, in memory or on disk, as `read_events` gives them. By default, the bundled earthquakes.
    title : str, default "Events"
        The name of the events' layer on the page.
    device : str, default "cpu"
        Where torch trains networks at a refit, such as "cuda". GPUs are untested.

    Raises
    ------
    InputError
        If `events` is something else, such as a path or a DataFrame, or if the device is not available.

    Examples
    --------
    >>> import numpy as np
    >>> from ratefield.app import Dashboard
    >>> from ratefield.data import Events, Window
    >>> x, y = np.random.default_rng(0).random((2, 50))
    >>> events = Events(x, y, window=Window.box(0, 0, 1, 1))
    >>> dashboard = Dashboard(events, title="Trees")
    >>> page = dashboard.servable()
    """

    def __init__(self, events: EventSet | None = None, *, title: str = "Events", device: str = "cpu") -> None:
        super().__init__()
        if not isinstance(events, EventSet | SharedFit | None):
            raise InputError(f"Dashboard takes Events, but got {type(events).__name__}. Pass it to read_events first.")
        self._store = Store(_delivery(), device)
        first = SharedFit.fitting(Layer(title, events)) if isinstance(events, EventSet) else events
        first = first or SHARED_EXAMPLES["earthquakes"]
        if not _is_served():
            # A notebook would lose a fit that ended before its output had connected.
            first.get(Monitor())
        self._page: Any
        if _is_served() and not _has_room():
            gate = Gate(lambda: self._page.param.update(objects=[self._open(first)]))
            self._page = column(gate, sizing_mode="stretch_both")
        else:
            self._page = self._open(first)

    def _open(self, first: SharedFit) -> Shell:
        store = self._store
        store.open(first)
        self._viewer = Viewer(store, self._add_controls, sizing_mode="stretch_both", margin=0)
        size = {"sizing_mode": "stretch_both"} if _is_served() else {"sizing_mode": "stretch_width", "height": 700}
        tabs: Builders = {tab.title: partial(tab, store) for tab in _TABS}
        sheets: Builders = {title: partial(view, store) for title, view in _SHEETS.items()}
        self._shell = Shell(store, tabs, sheets, viewer=self._viewer, margin=0, **size)
        if _is_served():
            take_place(self._viewer.setup["token"], partial(_is_connected, pn.state.curdoc))
            pn.state.on_session_destroyed(self._close)
        return self._shell

    def __panel__(self) -> Any:
        return self._page

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        prepare_notebook()
        return super()._repr_mimebundle_(include, exclude)

    def _add_controls(self) -> None:
        """Called after the first frame, so that the browser does not keep that waiting behind widgets."""
        if not self._shell.controls.objects:
            self._shell.controls.objects = [DisplayView(self._store)]

    def _close(self, session_context: Any) -> None:
        leave_place(self._viewer.setup["token"])
        self._store.close()
        self._viewer.close()


def _is_served() -> bool:
    return pn.state.curdoc is not None and pn.state.curdoc.session_context is not None


def _has_room() -> bool:
    try:
        admit()
    except InputError:
        return False
    return True


def _is_connected(document: Any) -> bool:
    session = document.session_context and document.session_context.session
    return bool(session and session.connection_count)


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
