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
        self._table = TextTable([], [], self._go_to, turn=self._turn)
        self._table.css_classes = ["wide"]
        self._pages: EventPages | None = None
        self._order = (0, True)
        self._listed: Any = None

    @override
    def key(self, workspace: Workspace) -> Any:
        return id(workspace.layer.events)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        self._table.param.update(header=[], rows=[], page=None)
        self._listed = None
        self._order = (0, True)
        events = workspace.layer.events
        is_part = isinstance(events, Archive) or events.weight != 1
        note = Note("These are a random part of the events." * is_part, tone="quiet")
        saving = TableDownloads(self, "events", self._listed_events, events.window.has_space, in_region=True)
        return [note, self._table, saving]

    def _listed_events(self) -> Any:
        if self._pages is None:
            raise InputError("The table is not ready yet. Try again in a moment.")
        return self._pages.table()

    @override
    def refresh(self) -> None:
        super().refresh()
        scene = self.store.scene
        if self.is_open and scene and not np.array_equal(scene.tally.rows, self._listed):
            self._listed, self._pages = scene.tally.rows, None
            self._turn(*self._order, 0)

    def _turn(self, column: int, descending: bool, number: int) -> None:
        assert self.store.workspace is not None
        events, rows = self.store.workspace.layer.events, self._listed
        known = self._pages if self._order == (column, descending) else None
        self._order, self._pages = (column, descending), known

        def show(pages: EventPages) -> None:
            self._pages = pages
            shown = int(np.clip(number, 0, pages.pages - 1))
            first, size = shown * PAGE_ROWS, len(pages.order)
            caption = f"Rows {first + 1:,} to {min(first + PAGE_ROWS, size):,} of {size:,}" if size else "No rows"
            page = {"column": column, "descending": descending, "number": shown, "pages": pages.pages}
            self._table.param.update(header=pages.header, rows=pages.page(shown), page=page | {"caption": caption})

        self._job.start(lambda _: known or EventPages.of(events, rows, column, descending), show)

    def _go_to(self, line: int) -> None:
        scene = self.store.scene
        if self._pages is None or scene is None or scene.bulk is None:
            return
        event = self._pages.place(self._table.page["number"] * PAGE_ROWS + line) | {"name": self._table.rows[line][0]}
        reach = _CLOSE_UP / 2 * np.subtract(scene.bulk[2:], scene.bulk[:2])
        middle = np.array([event["x"], event["y"]])
        self.store.tell_browser(fly=[*(middle - reach).tolist(), *(middle + reach).tolist()], event=event)
