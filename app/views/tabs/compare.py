"""The Compare tab, which asks which fit is best."""

from dataclasses import replace
from typing import Any
from weakref import ref

import pandas as pd
from typing_extensions import override

from ratefield.app.analysis.checks import held_out, known_gain
from ratefield.app.formatting.leaderboard import describe_ranking
from ratefield.app.formatting.messages import for_page
from ratefield.app.formatting.models import label_model
from ratefield.app.session.store import Store
from ratefield.app.state.layers import Fitted
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.downloads import TableDownloads
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, row, widget
from ratefield.models import evaluation
from ratefield.models.core.internals import unfitted_copy
from ratefield.models.core.progress import Monitor
from ratefield.models.registry import quick_models


class CompareTab(Tab):
    """Lists the layer's fits with their held-out gains, and ranks the current model against the quick ones.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Compare"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._scoring = self.job(slow=True)
        self._ranking = self.job(slow=True)
        self._board = column()
        self._board_events: ref[Any] | None = None
        self._history = TextTable(["Fit", "Settings", "Time", "Held-out gain"], [], self._go_back)

    @override
    def key(self, workspace: Workspace) -> Any:
        return [id(fit) for fit in workspace.layer.fits], workspace.layer.current, workspace.display.beside

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        layer = workspace.layer
        others = {f"Fit {n + 1}: {fit.describe()}"[:60]: n for n, fit in enumerate(layer.fits) if n != layer.current}
        beside = workspace.display.beside if workspace.display.beside in others.values() else -1
        if ref(layer.fitted.events) != self._board_events:
            self._board_events = ref(layer.fitted.events)
            self._ranking.cancel(quietly=True)
            self._board.objects = []
        self._scoring.cancel(quietly=True)
        self._list(layer.fits, layer.current)
        return [
            Note(
                "Every fit of this layer. Click one to go back to it. Gains compare only between fits to the "
                "same events.",
                tone="quiet",
            ),
            self._history,
            TableDownloads(self, "fits", lambda: pd.DataFrame(self._history.rows, columns=self._history.header)),
            widget(
                "Select",
                "Side by side with",
                lambda n: self.store.redisplay(beside=None if n < 0 else n),
                options={"Nothing": -1, **others},
                value=beside,
            ),
            row(
                button("Run the leaderboard", self._rank, color="primary"),
                button("Forget this fit", self._forget, disabled=not others),
            ),
            self._board,
        ]

    def _list(self, fits: tuple[Fitted, ...], current: int) -> None:
        def gain(fit: Fitted) -> str:
            if (found := known_gain(fit)) is None:
                return "…"
            return f"{found.value:.3f} ± {found.error:.3f}" + " (given the past)" * (found.way == "time")

        self._history.rows = [
            [f"{n + 1}{' ●' * (n == current)}", fit.describe(), f"{fit.model.details['seconds']:.1f} s", gain(fit)]
            for n, fit in enumerate(fits)
        ]
        if unscored := [fit for fit in fits if known_gain(fit) is None]:
            self._scoring.start(lambda monitor: held_out(unscored[-1], monitor), lambda _: self._list(fits, current))

    def _go_back(self, number: int) -> None:
        def change(workspace: Workspace) -> Workspace:
            fit = workspace.layer.fits[number]
            return workspace.with_layer(replace(workspace.layer, current=number, selection=fit.selection)).showing(
                beside=None, shift=0.0
            )

        self.store.change(change)

    def _forget(self) -> None:
        def change(workspace: Workspace) -> Workspace:
            layer = workspace.layer
            rest = tuple(fit for fit in layer.fits if fit is not layer.fitted) or layer.fits
            return workspace.with_layer(replace(layer, fits=rest, current=len(rest) - 1)).showing(
                beside=None, shift=0.0
            )

        self.store.change(change)

    def _rank(self) -> None:
        fitted = self.fitted

        def work(monitor: Monitor) -> pd.DataFrame:
            own = unfitted_copy(fitted.model)
            others = [name for name in quick_models() if name != own.name]
            return evaluation.compare(fitted.events, [own, *others], progress=monitor.report, cancel=monitor.cancel)

        def done(table: pd.DataFrame) -> None:
            caption, header, rows = describe_ranking(table)
            # A narrow column then breaks before the error, and not inside it.
            rows = [[cell.replace("± ", "±") for cell in cells] for cells in rows]
            rows = [[label_model(cells[0]), *cells[1:]] for cells in rows]
            notes = [f"{cells[0]}: {for_page(cells[-1])}" for cells in rows if cells[-1]]
            self._board.objects = [
                TextTable(header[:-1], [cells[:-1] for cells in rows]),
                TableDownloads(self, "leaderboard", lambda: table),
                Note(caption, *notes, tone="quiet"),
            ]

        self._ranking.start(work, done)
