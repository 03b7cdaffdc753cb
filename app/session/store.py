"""The state of one tab. It has no widgets: views watch it and call its methods."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from itertools import compress
from typing import Any

import param
from typing_extensions import override

from ratefield.app.formatting.nouns import noun_for
from ratefield.app.render.display_modes import comparable_layers, divisor_of
from ratefield.app.render.fit_preview import FitPreview
from ratefield.app.render.scene import Scene
from ratefield.app.render.staging import build_scene
from ratefield.app.state.address import Region
from ratefield.app.state.layers import Fitted, Layer, Origin, same_settings
from ratefield.app.state.project_file import Project, read_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError
from ratefield.data._utils.arrays import Array
from ratefield.data.io.options import ReadOptions
from ratefield.models.core import serialization
from ratefield.models.core.progress import Monitor
from ratefield.models.numerics.devices import CPU, check_device
from ratefield.models.registry import MODELS

from .capacity import check_memory
from .shared_fits import SharedFit, is_untouched_example
from .stage import Stage, release
from .uploads import Preview, Upload, preview


class Store(Stage):
    """The state of one browser tab: its `Stage`, the files and fits that it asks for, and what its tabs have found.

    Parameters
    ----------
    deliver : callable
        Runs an action where views may be changed: on the tab's event loop, if it has one.
    device : str, optional
        Where torch trains networks.

    Attributes
    ----------
    preview : Preview or None
        How the last upload was read.
    read_layer : Layer or None
        The layer that it became, which a corrected reading replaces.
    model_name, options : str and dict
        The model for the next fit.
    districts : list of tuple of str and Window
        The named regions of the Region tab's table.
    flagged : shapely.Geometry or None
        The top cells of the Forecast tab's forecast, on the chart.
    pins : list of tuple of float
        The places of the numbered hot spots, on the chart.
    clusters : list of ndarray
        The outlines of the clusters to draw, on the chart.
    tab : str
        The title of the open tab, or empty.
    ranking, outlook : object
        The Hot spots tab's list and the Forecast tab's answer, for exports.
    """

    preview: Preview | None = param.Parameter(None)  # type: ignore[assignment]
    model_name = param.String("sneppp")
    options: dict[str, Any] = param.Dict({})  # type: ignore[assignment]
    fit_preview = param.String("", doc="The fit in progress, as a PNG data address.")
    districts: list[Region] = param.List([])  # type: ignore[assignment]
    flagged: Any = param.Parameter(None)
    pins: list[tuple[float, float]] = param.List([])  # type: ignore[assignment]
    clusters: list[Array] = param.List([])  # type: ignore[assignment]
    ranking: Any = param.Parameter(None)
    outlook: Any = param.Parameter(None)
    tool = param.String("", doc="What a click or drag on the map draws: box, polygon, country or window.")
    tab = param.String("")
    view = param.String("", doc="The browser's account of its camera and time.")

    def __init__(self, deliver: Callable[[Callable[[], None]], None], device: str = CPU) -> None:
        super().__init__(deliver)
        self._device = check_device(device)
        self.read_layer: Layer | None = None

    @property
    def shown_pins(self) -> list[tuple[float, float]]:
        """The hot spots to number on the map, which is only beside a tab that lists them."""
        return self.pins if self.tab in ("Hot spots", "Forecast") else []

    @property
    def shown_clusters(self) -> list[Array]:
        """The outlines of clusters to draw on the map, which is only beside the tab that lists them."""
        return self.clusters if self.tab == "Hot spots" else []

    @override
    def close(self) -> None:
        super().close()
        self.read_layer = None
        with param.discard_events(self):
            self.param.update(preview=None, ranking=None, outlook=None)

    def take_over(self, earlier: "Store") -> bool:
        """Carry on with the work of the tab that this one was before a reload, if that had any on show.

        Parameters
        ----------
        earlier : Store
            Its state.

        Returns
        -------
        bool
            Whether it had.
        """
        history, scene = earlier._shown, earlier.scene  # noqa: SLF001
        if history is None or scene is None:
            return False
        for job in (self.fitting, self.drawing):
            job.cancel(quietly=True)
        self.read_layer = earlier.read_layer
        self._put(history, scene)
        kept = ("preview", "model_name", "options", "districts", "tab")
        self.param.update(**{name: getattr(earlier, name) for name in kept})
        return True

    def cancel(self) -> None:
        """Stop fitting. A model that was chosen in place of the one on show is let go."""
        self.following.cancel()
        if self.fitting.running and self.workspace and self.model_name != self.workspace.layer.fitted.model.name:
            self.param.update(**_settings_of(self.workspace.layer.fitted))
        self.fitting.cancel()

    def open(self, shared: SharedFit) -> None:
        """Show a shared fit, or add its active layer if the tab already has a workspace.

        Parameters
        ----------
        shared : SharedFit
            The fit, which is made in the background if it is not ready.
        """
        self.view = self.view or shared.view
        if self.workspace is None and shared.ready is not None:
            self.show(shared.ready)
        else:
            self.fitting.start(shared.get, lambda ready: self._add(*ready) if self.workspace else self.show(ready))

    def read(self, upload: Upload, settings: ReadOptions) -> None:
        """Read an upload and fit it as a new layer, or add a project's layers. If that fails, the layers stay.

        Parameters
        ----------
        upload : Upload
            The files. Reading the previewed upload again replaces the layer that was made from it.
        settings : ReadOptions
            How to read them.
        """
        if serialization.kind_of(upload.paths[0]):
            self._open_project(upload)
            return
        corrected = self.read_layer if self.preview and self.preview.upload is upload else None

        def work(monitor: Monitor) -> Preview:
            check_memory("read another file")
            monitor.report(0, "Reading")
            return preview(upload, settings)

        def done(result: Preview) -> None:
            self.preview = result
            self.read_layer = corrected
            if (events := result.reading.events) is not None:
                given = {name: value for name, value in vars(settings).items() if value not in (None, False)}
                origin = Origin(files=tuple(name for name, _ in upload.main_files()), options=given)
                layer = Layer(upload.title, events, origin, noun=noun_for(result.reading.report.count_column))
                self._fit(layer, "sneppp", {}, partial(self._add, instead_of=corrected, read=True))

        self.fitting.start(work, done)

    def _open_project(self, upload: Upload) -> None:
        def work(_: Monitor) -> tuple[Project, Scene]:
            check_memory("open a project")
            project = read_project(upload.paths[0], upload.title)
            # A refusal here stays in the side panel, where one from `change` would soon fade.
            _with_project(self.workspace, project.workspace)
            return project, build_scene(project.workspace)

        def done(ready: tuple[Project, Scene]) -> None:
            project, scene = ready
            self.preview = self.read_layer = None
            if self.workspace is None:
                self.show((project.workspace, scene))
            else:
                self._keep(scene)
                self.change(lambda workspace: _with_project(workspace, project.workspace))
            self.when_drawn(lambda: self.tell_browser(view=project.view))

        self.fitting.start(work, done)

    def refit(self) -> None:
        """Fit the chosen model to the active layer in the background. Options that name a path are ignored."""
        if self._wanted is None:
            return
        layer = self._wanted.now.workspace.layer
        declared = MODELS[self.model_name].option_type.declared()
        allowed = {option.name for option in declared if not option.names_a_path}

        def place(alone: Workspace, scene: Scene) -> None:
            def change(workspace: Workspace) -> Workspace:
                # The layer may have been edited, moved or removed while the fit ran.
                if (position := workspace.position_of(layer)) is None:
                    raise InputError("That layer was removed while it was being fitted.")
                old = workspace.layers[position]
                # A fit that only followed a filter is kept to compare with, unless it was a sketch or of other events.
                is_kept = [
                    not f.follows_filters or (f.selection == layer.selection and not f.is_sketch) for f in old.fits
                ]
                fits = [
                    replace(f, follows_filters=False) if f.follows_filters else f for f in compress(old.fits, is_kept)
                ]
                new = replace(old, fits=(*fits, alone.layer.fitted), current=len(fits))
                shown = workspace.with_layer(new, position).showing(shift=0.0)
                is_new = new.fitted.model.population is not old.fitted.model.population
                return shown.with_usual_picture() if is_new else shown

            self._keep(scene)
            self.change(change)

        self._fit(
            layer, self.model_name, {name: value for name, value in self.options.items() if name in allowed}, place
        )
        self._follower.drop_unless(None)

    def _fit(self, layer: Layer, name: str, options: dict[str, Any], done: Callable[[Workspace, Scene], None]) -> None:
        def work(monitor: Monitor) -> tuple[Workspace, Scene]:
            check_memory("make another fit")
            previewer = FitPreview(
                layer.events.window, lambda png: self.fitting.send(lambda: self.param.update(fit_preview=png))
            )
            fitted = layer.refitted(
                name, options | {"device": self._device}, replace(monitor.part(0, 0.85), preview=previewer)
            )
            monitor.report(0.85, "Drawing")
            # This makes the fit's raster and timeline while Cancel still works, so that the swap afterwards is quick.
            scene = build_scene(alone := Workspace((fitted,)))
            for older in layer.fits[:-2]:
                release(older)
            return alone, scene

        self.fit_preview = ""
        self.fitting.start(work, lambda ready: done(*ready))

    def _add(self, alone: Workspace, scene: Scene, instead_of: Layer | None = None, read: bool = False) -> None:
        layer = alone.layer
        self.read_layer = layer if read else self.read_layer
        self.preview = self.preview if read else None
        if self.workspace is None:
            self.show((alone, scene))
            return

        def change(workspace: Workspace) -> Workspace:
            for position, other in enumerate(workspace.layers):
                if instead_of is not None and other.events is instead_of.events:
                    corrected = replace(layer, name=other.name, noun=other.noun)
                    return workspace.with_layer(corrected, position).switched(position)
                if other.events is layer.events:
                    return workspace.switched(position)
            own = _without_examples(workspace)
            return alone.with_usual_picture() if own is None else own.adding(layer)

        self._keep(scene)
        self.change(change)

    @override
    def _resets(self, workspace: Workspace) -> dict[str, Any]:
        """Other settings reset the model's controls to its own options, and other events clear the districts."""
        old = self.workspace and self.workspace.layer
        fitted = workspace.layer.fitted
        changes: dict[str, Any] = {}
        if not old or old.fitted is not fitted:
            changes |= {"pins": [], "ranking": None, "outlook": None, "fit_preview": ""}
        if not old or old.key is not workspace.layer.key or not same_settings(old.fitted.model, fitted.model):
            changes |= _settings_of(fitted)
        if not old or old.events is not workspace.layer.events:
            changes |= {"districts": [], "tool": ""}
        return changes


def _settings_of(fitted: Fitted) -> dict[str, Any]:
    return {"model_name": fitted.model.name, "options": asdict(fitted.model.options)}


def _without_examples(workspace: Workspace | None) -> Workspace | None:
    own = () if workspace is None else tuple(layer for layer in workspace.layers if not is_untouched_example(layer))
    return Workspace(own) if own else None


def _with_project(workspace: Workspace | None, saved: Workspace) -> Workspace:
    if (own := _without_examples(workspace)) is None:
        return saved
    if saved.display.quantity == "ratio" and comparable_layers(saved):
        # Left unnamed, the divisor might be a layer that is not the project's.
        saved = saved.showing(other=divisor_of(saved))
    return own.joined(saved)
