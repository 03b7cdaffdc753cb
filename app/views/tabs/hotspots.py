"""The Hot spots tab, which asks where the rate is highest and where it is changing."""

from typing import Any, ClassVar
from weakref import ref

from typing_extensions import override

from ratefield.app.analysis import ranking_words as words
from ratefield.app.analysis.hotspots import LISTED, HotSpot, Ranking, hot_spots, shows_risk
from ratefield.app.analysis.place_columns import area_columns
from ratefield.app.analysis.scales import Scale, usual_scale
from ratefield.app.session.store import Store
from ratefield.app.state.columns import columns_of
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.component import Section
from ratefield.app.views.components.downloads import TableDownloads
from ratefield.app.views.components.ranking import Choices, RankedList
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, row, widget
from ratefield.models.core.progress import Monitor

from .clusters import ClustersView
from .events import EventsTab

_LONG_LIST = 50


class HotSpotsTab(Tab):
    """Ranks named places at a chosen scale, in the chosen period and region, and numbers them on the map.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Hot spots"
    follows: ClassVar[list[str]] = ["workspace", "tab", "region"]

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._progress = Note()
        self._job = self.job(status=self._progress)
        self._scale = Choices("Size of a place", self._ask, "segments")
        self._kind = Choices("List", self._ask, "tabs")
        self._distance = widget("TextInput", "Width of a place", lambda _: self._ask(), visible=False)
        self._column = widget("Select", "Column of places", lambda _: self._ask(), visible=False)
        self._list = RankedList(store, "Ranked places", self._offer)
        self._about, self._help = Note(), Note()
        self._more = button("Show more", lambda: self._ask(_LONG_LIST))
        self._events = button("List its events", self._list_events, visible=False)
        self._actions = column(
            TableDownloads(self, "hot spots", self._table, has_places=True, in_region=True),
            row(self._more, self._events),
            Section("How to read this", lambda: self._help, css_classes=["slight"]),
        )
        self._places = column(self._progress, self._about, self._list, self._actions)
        self._clusters = column(ClustersView(store), visible=False)
        self._chosen: HotSpot | None = None
        self._asked: Any = None
        self._is_setting_up = False

    @override
    def key(self, workspace: Workspace) -> Any:
        return id(workspace.layer.events)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        events = workspace.layer.events
        window = events.window
        if not window.has_space:
            return [Note("These events have no positions, so they have no hot spots.")]
        columns = columns_of(events)
        names = [*area_columns(events), *(name for name in columns.names if not columns.is_measure(name))]
        self._is_setting_up = True
        # No scale is chosen until the list says which suits these events.
        self._scale.param.update(options=["Area", "Block", "Address", "Distance", *["Column"] * bool(names)], value="")
        self._kind.param.update(
            options=["Highest", *["Rising", "Fading"] * window.has_time, "Clusters"], value="Highest"
        )
        self._distance.param.update(value="", placeholder="Such as 40m or 2km" if window.crs else "In the file's unit")
        self._column.param.update(options=list(dict.fromkeys(names)), value=next(iter(names), None))
        self._is_setting_up = False
        return [self._scale, self._distance, self._column, self._kind, self._places, self._clusters]

    @override
    def refresh(self) -> None:
        super().refresh()
        workspace = self.store.workspace
        if not self.is_open or workspace is None or not workspace.layer.events.window.has_space:
            return
        display, layer = workspace.display, workspace.layer
        asked = ref(layer.fitted), layer.noun, shows_risk(workspace), display.period, display.periods, self.store.region
        if asked != self._asked:
            self._asked = asked
            self._ask()
        self._pin()

    def _ask(self, most: int = LISTED) -> None:
        workspace, region = self.store.workspace, self.store.region
        if self._is_setting_up or workspace is None:
            return
        size, kind = self._scale.value, self._kind.value.lower()
        is_list = kind != "clusters"
        self._places.visible, self._clusters.visible = is_list, not is_list
        self._distance.visible, self._column.visible = (is_list and size == name for name in ("Distance", "Column"))
        self._job.cancel(quietly=True)
        self._progress.say()
        self._show(None)
        text, name = {"Distance": self._distance.value.strip(), "Column": None}.get(size, size), self._column.value
        if not is_list or (size == "Distance" and not text):
            return

        def work(monitor: Monitor) -> tuple[str, Ranking]:
            by_risk = kind == "highest" and shows_risk(workspace)
            word = size or usual_scale(workspace.layer, by_risk).capitalize()
            scale = Scale.read(text if size else word, workspace.layer, by_risk, name if size == "Column" else None)
            return word, hot_spots(workspace, kind, scale, region and region[1], most, monitor)

        def done(result: tuple[str, Ranking]) -> None:
            word, ranking = result
            if self.fitted is not workspace.layer.fitted:
                self._asked = None
                return
            self._is_setting_up = True
            self._scale.value = word
            self._is_setting_up = False
            noun = workspace.layer.noun
            self._show(ranking)
            self._more.visible = len(ranking.spots) == most < _LONG_LIST
            none = "" if ranking.spots else words.describe_none(ranking, noun)
            self._about.say(words.describe_ranking(ranking, noun), none, tone="quiet")
            advice = "Drag on the timeline to choose the period." * ranking.window.has_time
            self._help.say(words.explain_ranking(ranking), advice, tone="quiet")

        self._job.start(work, done)

    def _show(self, ranking: Ranking | None) -> None:
        self._list.list(ranking)
        self._about.say()
        self._actions.visible = bool(ranking and ranking.spots)
        self._events.visible = False
        self._pin()

    def _pin(self) -> None:
        ranking = self._list.ranking
        if self.store.tab == self.title:
            self.store.param.update(ranking=ranking, pins=ranking.pins if ranking else [])

    def _offer(self, spot: HotSpot) -> None:
        self._chosen = spot
        self._events.visible = True

    def _list_events(self) -> None:
        if self._chosen is not None:
            self.store.tab = EventsTab.title
            self.store.region = self._chosen.name, self._chosen.area

    def _table(self) -> Any:
        assert self._list.ranking is not None
        return words.ranking_table(self._list.ranking)
