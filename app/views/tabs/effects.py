"""The Covariates tab, which asks what goes with the rate."""

from dataclasses import replace
from typing import Any

import pandas as pd
from typing_extensions import override

from ratefield.app.formatting.messages import for_page
from ratefield.app.formatting.numbers import describe_number, round_step
from ratefield.app.render.display_modes import shiftable
from ratefield.app.session.store import Store
from ratefield.app.session.uploads import Upload
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.downloads import TableDownloads
from ratefield.app.views.components.drop import FileDrop
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import button, column, widget
from ratefield.data.io.covariates import merge, read_covariate
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.rasters.sidecars import without_sidecars
from ratefield.models import evaluation
from ratefield.models.core.internals import covariates_of, rate_of


class EffectsTab(Tab):
    """Reads covariates, and shows the effect and the importance of those that the fit used.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Covariates"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._reading = self.job()
        self._drawing = self.job()
        self._ranking = self.job(slow=True)
        self._effect = column()
        self._ranks = column()

    @override
    def key(self, workspace: Workspace) -> Any:
        return id(workspace.layer.fitted), id(workspace.layer.covariates)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        layer = workspace.layer
        rate = rate_of(workspace.layer.fitted.model)
        if not layer.events.window.has_space:
            return [Note("Covariates need events with positions.")]
        parts: list[Any] = [
            FileDrop(
                self._read, prompt="Drop a covariate", hint="GeoTIFF, NetCDF, gridded CSV, polygons, lines or points"
            )
        ]
        if layer.covariates is not None:
            parts += [
                Note(*map(for_page, layer.covariates.attrs["notices"]), tone="notice"),
                Note("Ticked ones are used at the next Refit of “Automatic” or “From covariates”.", tone="quiet"),
                widget(
                    "CheckBoxGroup",
                    "Use",
                    lambda names: self.store.edit_layer(chosen=tuple(names)),
                    options=list(layer.covariates),
                    value=list(layer.chosen),
                ),
            ]
        self._ranking.cancel(quietly=True)
        self._ranks.objects = []
        if rate.covariates and (names := [c.name for c in rate.covariates.covariates]):
            self._show(names[0])
            parts += [
                Note("Association, not cause", tone="heading"),
                widget("Select", "Effect of", self._show, options=names),
                self._effect,
            ]
            parts += [button("Rank on held-out ground", self._rank), self._ranks]
        return parts

    def _read(self, upload: Upload) -> None:
        assert self.store.workspace is not None
        layer = self.store.workspace.layer

        def work(_: Any) -> Any:
            beside = dict(zip(upload.names, upload.paths, strict=True))
            new = [
                read_covariate(path, name, layer.events.window, ReadOptions(uploaded=True), beside)
                for name, path in without_sidecars(upload.main_files())
            ]
            return merge(new if layer.covariates is None else [layer.covariates, *new]), [
                str(name) for one in new for name in one
            ]

        def done(result: Any) -> None:
            origin = replace(
                layer.origin,
                covariate_files=(*layer.origin.covariate_files, *(name for name, _ in upload.main_files())),
            )
            self.store.edit_layer(layer, covariates=result[0], chosen=(*layer.chosen, *result[1]), origin=origin)

        self._reading.start(work, done)

    def _show(self, name: str) -> None:
        """The name stays out of the labels, which Bokeh reads as HTML if they hold `$$` and MathJax is loaded."""
        fitted = self.fitted

        def work(_: Any) -> list[Any]:
            from ratefield.app.views.components import charts

            effect = evaluation.effect(fitted.model, name)
            saving = TableDownloads(
                self, "effect", lambda: pd.DataFrame({name: effect.index, "times the mean rate": effect.to_numpy()})
            )
            if name not in shiftable(fitted):
                rows = [[str(label), describe_number(value)] for label, value in effect.items()]
                if not rows:
                    return [Note("Text has no single curve.", tone="quiet")]
                return [TextTable([name, "Times the mean rate"], rows), saving]
            return [
                charts.curve(effect.index, effect.to_numpy(), "its value", "times the mean rate", ylim=(0, None)),
                saving,
            ]

        def done(parts: list[Any]) -> None:
            if name in shiftable(fitted):
                step = round_step(covariates_of(fitted.model)[name].spread / 8)
                parts.append(
                    widget(
                        "FloatSlider",
                        "What if it changed by",
                        lambda by: self.store.redisplay(covariate=name, shift=float(by), quantity="rate"),
                        start=-10 * step,
                        end=10 * step,
                        step=step,
                        value=0,
                    )
                )
            self._effect.objects = parts

        self._drawing.start(work, done)

    def _rank(self) -> None:
        fitted = self.fitted

        def done(table: pd.DataFrame) -> None:
            rows = [[r.covariate, f"{r.importance:.3f} ± {r.error:.3f}"] for r in table.itertuples()]
            note = "The held-out gain, in nats per event, that is lost when a covariate is slid to the wrong place."
            self._ranks.objects = [
                TextTable(["Covariate", "Importance"], rows),
                TableDownloads(self, "importance", lambda: table),
                Note(note, tone="quiet"),
            ]

        self._ranking.start(
            lambda m: evaluation.importance(fitted.model, fitted.events, progress=m.report, cancel=m.cancel), done
        )
