"""Exporting, and saving the project."""

import re
from typing import Any

from typing_extensions import override

from ratefield.app.exports import FORMATS, Request
from ratefield.app.session.store import Store
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.widgets import button, widget


class ExportView(View):
    """The menu of formats to download, and the button that saves the project.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._job = self.job(slow=True)

    @override
    def key(self, workspace: Workspace) -> Any:
        return workspace.layer.name

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        kind = widget(
            "Select",
            "Format",
            options={label: suffix for suffix, (label, _) in FORMATS.items() if suffix != "ratefield"},
        )
        title = widget(
            "TextInput",
            "Title",
            lambda text: self.store.redisplay(title=text.strip()),
            value=workspace.display.title,
            placeholder=workspace.layer.name,
            max_length=200,
        )
        return [
            title,
            kind,
            button("Download", lambda: self._export(kind.value, title), color="primary"),
            button(
                "Save project",
                lambda: self._export("ratefield", title),
                description="Layers, filters, fits and view. Drop the file here to reopen it.",
            ),
        ]

    def _export(self, suffix: str, title: Any) -> None:
        store = self.store
        if (workspace := store.workspace) is None:
            return
        regions = store.districts or ([store.region] if store.region else [])
        # A title that was just typed may not have reached the workspace yet.
        request = Request(
            workspace.showing(title=title.value.strip()),
            store.view,
            None,
            regions,
            store.shown_pins,
            store.shown_clusters,
        )
        stem = _stem(workspace.layer.name)
        self._job.start(
            lambda monitor: FORMATS[suffix][1](request, monitor),
            lambda data: store.tell_browser(download=f"{stem}.{suffix}", data=data),
        )


def _stem(name: str) -> str:
    """A layer's name without its files' endings, which may be double, as in "a.csv.gz (2)"."""
    bare = re.sub(r"\.[a-z]\w*(\.(gz|bz2|xz|zst|zip))?(?=[\s,]|$)", "", name, flags=re.IGNORECASE)
    return re.sub(r"\W+", "-", bare).strip("-")[:60] or "rate"
