"""The table of the events behind the picture."""

from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from ratefield.app.analysis.event_pages import PAGE_ROWS, EventPages
from ratefield.app.session.store import Store
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.downloads import TableDownloads
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, row
from ratefield.data import Archive, InputError

# A click on a row shows this share of the first view's width round the event.
_CLOSE_UP = 1 / 12


class EventsTab(Tab):
    """Lists the events that pass the filters, period and region, a page at a time. A click goes to one on the map.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Events table"
    follows: ClassVar[list[str]] = ["scene", "tab"]
    waits_for_rate = False

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._job = store.job()
        self._table = TextTable([], [], self._go_to, sort=self._sort)
        self._table.css_classes = ["wide"]
        self._position = Note(align="center")
        small = {"sizing_mode": "fixed", "width": 84, "margin": (4, 10, 4, 0)}
        self._back = button("Previous", lambda: self._turn(self._number - 1), **small)
        self._next = button("Next", lambda: self._turn(self._number + 1), **small)
        self._pages: EventPages | None = None
        self._listed: Any = None
        self._number = 0

    @override
    def key(self, workspace: Workspace) -> Any:
        return id(workspace.layer.events)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        self._table.param.update(header=[], rows=[], order=[0, True])
        self._pages = self._listed = None
        events = workspace.layer.events
        is_part = isinstance(events, Archive) or events.weight != 1
        note = Note("These are a random part of the events." * is_part, tone="quiet")
        saving = TableDownloads(self, "events", self._listed_events, events.window.has_space, in_region=True)
        return [row(self._position, saving, self._back, self._next), note, self._table]

    def _listed_events(self) -> Any:
        if self._pages is None:
            raise InputError("The table is not ready yet. Try again in a moment.")
        return self._pages.table()

    @override
    def refresh(self) -> None:
        super().refresh()
        scene = self.store.scene
        if self.store.tab == self.title and scene and not np.array_equal(scene.tally.rows, self._listed):
            self._listed = scene.tally.rows
            self._sort(*self._table.order)

    def _sort(self, by: int, descending: bool) -> None:
        assert self.store.workspace is not None
        events, rows = self.store.workspace.layer.events, self._listed

        def done(pages: EventPages) -> None:
            self._pages = pages
            self._table.param.update(header=pages.header, order=[by, descending])
            self._turn(0)

        self._job.start(lambda _: EventPages.of(events, rows, by, descending), done)

    def _turn(self, number: int) -> None:
        if (pages := self._pages) is None or not 0 <= number < pages.pages:
            return
        self._number = number
        self._table.rows = pages.page(number)
        self._back.disabled, self._next.disabled = number == 0, number == pages.pages - 1
        first, size = number * PAGE_ROWS, len(pages.order)
        shown = f"Rows {first + 1:,} to {min(first + PAGE_ROWS, size):,} of {size:,}"
        self._position.say(shown if size else "No event passes the filters.", tone="quiet")

    def _go_to(self, line: int) -> None:
        scene = self.store.scene
        if self._pages is None or scene is None or scene.bulk is None:
            return
        event = self._pages.place(self._number * PAGE_ROWS + line) | {"name": self._table.rows[line][0]}
        reach = _CLOSE_UP / 2 * np.subtract(scene.bulk[2:], scene.bulk[:2])
        middle = np.array([event["x"], event["y"]])
        self.store.tell_browser(fly=[*(middle - reach).tolist(), *(middle + reach).tolist()], event=event)
