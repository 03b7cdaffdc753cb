"""Exporting, and saving the project."""

from dataclasses import replace
from typing import Any

from typing_extensions import override

from ratefield.app.exports import FORMATS, Request, export, given_away
from ratefield.app.exports.request import file_name
from ratefield.app.formatting.messages import for_page
from ratefield.app.session.store import Store
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, checkbox, value_of, widget


class ExportView(View):
    """The menu of formats to download, and the button that saves the project. Each says what it gives away.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._job = self.job(slow=True)
        self._title = widget("TextInput", "Title", lambda text: store.redisplay(title=text.strip()), max_length=200)
        self._format = widget("Select", "Format", lambda _: self._explain())
        self._with_events = checkbox("Include the events", changed=lambda _: self._explain())
        self._caution = Note()

    @override
    def key(self, workspace: Workspace) -> Any:
        return workspace.layer.name, workspace.layer.events.window.has_space

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        has_space = workspace.layer.events.window.has_space
        offered = {
            kind.label: ending
            for ending, kind in FORMATS.items()
            if ending != "ratefield" and (has_space or not kind.needs_places)
        }
        self._title.param.update(value=workspace.display.title, placeholder=Request(workspace.showing(title="")).title)
        self._format.param.update(options=offered, value="png" if has_space else "report.pdf")
        self._explain()
        return [
            self._title,
            button("Report", lambda: self._export("report.pdf"), color="primary"),
            Note("One page to hand over: the map, the places, the timeline and the forecast.", tone="quiet"),
            self._format,
            self._with_events,
            self._caution,
            button("Download", lambda: self._export(self._format.value)),
            button("Save project", lambda: self._export("ratefield"), margin=(16, 10, 4, 10)),
            Note(given_away("ratefield"), tone="quiet"),
        ]

    def _explain(self) -> None:
        if (ending := self._format.value) in FORMATS:
            self._with_events.visible = ending == "html"
            self._caution.say(given_away(ending, value_of(self._with_events)), tone="notice")

    def _export(self, ending: str) -> None:
        self.status.say("Waiting for the rate…", tone="quiet")
        self.store.when_settled(lambda: self._start(ending))

    def _start(self, ending: str) -> None:
        store = self.store
        if (workspace := store.workspace) is None:
            return
        # A title that was just typed may not have reached the workspace yet.
        request = Request(
            workspace.showing(title=self._title.value.strip()),
            store.view,
            regions=store.districts or ([store.region] if store.region else []),
            region=store.region,
            ranking=store.ranking if store.tab == "Hot spots" else None,
            clusters=store.shown_clusters,
            with_events=value_of(self._with_events),
        )
        if store.tab == "Forecast" and store.outlook is not None:
            forecast, ranking = store.outlook
            request = replace(request, forecast=forecast, ranking=ranking, flagged=store.flagged)
        name = file_name(workspace.layer.name, FORMATS[ending].content, ending)

        def done(data: bytes) -> None:
            warnings = list(dict.fromkeys(map(for_page, self._job.warnings)))
            self.status.say(*warnings, tone="notice")
            store.tell_browser(download=name, data=data, has_notice=bool(warnings))

        self._job.start(lambda monitor: export(request, ending, monitor), done)
