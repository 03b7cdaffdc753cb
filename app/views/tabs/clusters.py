"""The Clusters part of the Hot spots tab, which asks whether a bunch of events is more than chance."""

from typing import Any

from typing_extensions import override

from ratefield.app.exports.tables import cluster_table
from ratefield.app.formatting import clusters as words
from ratefield.app.formatting.messages import for_page
from ratefield.app.render.ground import borders
from ratefield.app.session.store import Store
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.downloads import TableDownloads
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, checkbox, column, row, value_of, widget
from ratefield.data import Archive, read_population
from ratefield.data.core.events import MOST_REPEATED
from ratefield.models.core.progress import Monitor
from ratefield.models.scan.clusters import IN_TIME, clusters, forms_for

_SHARES = {"50%": 0.5, "25%": 0.25, "10%": 0.1, "5%": 0.05, "1%": 0.01}


class ClustersView(View):
    """Runs Kulldorff's scan on the fit's events, lists the clusters and puts them on the map.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._progress = Note()
        self._scanning = self.job(slow=True, status=self._progress)
        self._found = column()
        self._cancel = button("Cancel", lambda: self._scanning.cancel(quietly=True), visible=False)
        self._scanning.param.watch(lambda event: self._cancel.param.update(visible=event.new), "running")

    @override
    def key(self, workspace: Workspace) -> Any:
        # A scan does not depend on the model, so it outlasts a refit of the same events.
        return id(workspace.layer.fitted.event_index), id(workspace.layer.population)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        layer = workspace.layer
        self._scanning.cancel(quietly=True)
        self._clear()
        forms = forms_for(layer.fitted.model.window, layer.population)
        if not forms:
            return [Note("To test for clusters in events with no times, add a population.", tone="quiet")]
        now = checkbox("Only what is flaring up now", visible=forms[0] in IN_TIME)
        form = widget(
            "Select",
            "Look for",
            lambda chosen: now.param.update(visible=chosen in IN_TIME),
            options={words.FORM_NAMES[name]: name for name in forms},
        )
        share = widget(
            "Select", "Largest circle", options=_SHARES, description="As a share of the population, or of the events."
        )
        find = button("Find clusters", lambda: self._scan(form.value, value_of(now) and now.visible, share.value))
        return [form, share, now, row(find, self._cancel), self._progress, self._found]

    def _clear(self) -> None:
        self._progress.say()
        self._found.objects = []
        self.store.clusters = []

    def _scan(self, form: str, prospective: bool, share: float) -> None:
        assert self.store.workspace is not None
        layer = self.store.workspace.layer
        window = layer.fitted.model.window

        def work(monitor: Monitor) -> tuple[Any, list[list[str]]]:
            events = layer.fitted.events
            people = layer.population
            if people is not None and layer.fitted.selection.area is not None:
                people = read_population(people, window)
            table = clusters(
                events.thinned(MOST_REPEATED) if isinstance(events, Archive) else events,
                people,
                form=form,
                prospective=prospective,
                max_share=share,
                progress=monitor.report,
                cancel=monitor.cancel,
            )
            return table, words.describe_clusters(table, window)

        self._clear()
        self._scanning.start(work, lambda result: self._list(*result))

    def _list(self, table: Any, described: list[list[str]]) -> None:
        notices = Note(*map(for_page, table.attrs["notices"]), tone="quiet")
        if not len(table):
            self._found.objects = [Note(words.NO_CLUSTERS), notices]
            return
        assert self.store.workspace is not None
        window = self.store.workspace.layer.fitted.model.window
        clear = table["p"] <= words.SIGNIFICANT

        def outline(shown: Any) -> None:
            shapes = table.geometry[shown]
            self.store.clusters = [ring for shape in shapes for ring in borders.rings(shape, table.crs is not None)]

        def go(number: int) -> None:
            outline(clear | (table.index == number))
            shape = table.geometry[number]
            self.store.tell_browser(fly=list(shape.buffer(shape.length / 8).bounds))

        rows = [
            [f"{place}\n{', '.join(filter(None, (reach, period)))}", f"{observed}\n{expected} expected", p]
            for place, reach, period, observed, expected, p in described
        ]
        verdict = f"Those with p of {words.SIGNIFICANT} or less are circled on the map."
        if not clear.any():
            verdict = f"None has p of {words.SIGNIFICANT} or less, so chance could explain them all."
        outline(clear)
        self._found.objects = [
            Note(f"{verdict} Click a row to go there.", tone="quiet"),
            TextTable(["Cluster", "Observed", "p"], rows, go),
            TableDownloads(self, "clusters", lambda: cluster_table(table, window), has_places=True),
            Note(words.P_CAUTION),
            notices,
        ]
