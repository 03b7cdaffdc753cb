"""The Check tab, which asks whether the model fits."""

from functools import partial
from typing import Any

from typing_extensions import override

from ratefield.app.analysis import checks
from ratefield.app.session.store import Store
from ratefield.app.state.layers import Fitted
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import column
from ratefield.models.core.progress import Monitor


class CheckTab(Tab):
    """Shows residuals, time rescaling and count calibration on held-out events.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Check"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._job = self.job(slow=True)
        self._results = column()

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        fitted = workspace.layer.fitted
        self._results.objects = []
        self._job.start(lambda monitor: _run(fitted, monitor), lambda parts: self._results.param.update(objects=parts))
        held = "the last fifth of the period" if fitted.model.conditional else "a random fifth of the events"
        return [
            Note(f"The model is fitted again without {held}, and checked on what it did not see.", tone="quiet"),
            self._results,
        ]


def _run(fitted: Fitted, monitor: Monitor) -> list[Any]:
    from ratefield.app.views.components import charts

    from .residual_map import residual_map

    held = checks.held_out(fitted, monitor.part(0, 0.8))
    window = fitted.model.window
    parts = []
    wanted: list[tuple[str, Any, Any, bool]] = [
        ("Residual map", checks.check_space, partial(residual_map, window=window), window.has_space),
        ("Time rescaling", checks.check_time, charts.against_diagonal, window.has_time and held.parts.test.total > 2),
        ("Count calibration", checks.check_counts, charts.calibration, True),
    ]
    for title, check, chart, applies in monitor.part(0.8, 1).each(wanted, "Checking"):
        if applies:
            values, sentence = check(held)
            parts += [Note(title, tone="heading"), chart(values), Note(sentence)]
    return parts
