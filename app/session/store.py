"""The state of one tab. It has no widgets: views watch it and call its methods."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any
from weakref import WeakSet

import param

from ratefield.app.analysis.checks import forget_held_out
from ratefield.app.render.display_modes import comparable_layers, divisor_of
from ratefield.app.render.fit_preview import FitPreview
from ratefield.app.render.scene import Scene
from ratefield.app.render.staging import build_scene, forget_survey
from ratefield.app.state.layers import Fitted, Layer, Origin
from ratefield.app.state.project_file import Project, read_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.io.options import ReadOptions
from ratefield.models.core import serialization
from ratefield.models.core.internals import release_units
from ratefield.models.core.progress import Monitor
from ratefield.models.numerics.devices import CPU, check_device
from ratefield.models.registry import MODELS

from .capacity import check_memory
from .jobs import FITS, QUERIES, Job
from .shared_fits import SHARED_EXAMPLES, SharedFit
from .uploads import Preview, Upload, preview

Change = Callable[[Workspace], Workspace]


@dataclass(frozen=True)
class _Opening:
    """The change that opens a project. Only an example that nobody has worked on gives way to it."""

    project: Project

    def __call__(self, workspace: Workspace | None) -> Workspace:
        # Layers compare by identity, and every edit or fit makes a new one.
        examples = [shared.ready[0].layers for shared in SHARED_EXAMPLES.values() if shared.ready]
        saved = self.project.workspace
        if workspace is None or workspace.layers in examples:
            return saved
        if saved.display.quantity == "ratio" and comparable_layers(saved):
            # Left unnamed, the divisor would be the first layer, which is no longer the project's.
            saved = saved.showing(other=divisor_of(saved))
        return workspace.joined(saved)


class Store(param.Parameterized):
    """The state of one browser tab, and the actions that change it.

    Parameters
    ----------
    deliver : callable
        Runs an action where views may be changed: on the tab's event loop, if it has one.
    device : str, optional
        Where torch trains networks.

    Attributes
    ----------
    workspace, scene : Workspace and Scene, or None
        What is on show. When the display changes they are set together, and only once the new scene is ready.
    preview : Preview or None
        How the last upload was read.
    read_layer : Layer or None
        The layer that it became, which a corrected reading replaces.
    model_name, options : str and dict
        The model for the next fit.
    region : tuple of str and Window, or None
        The named region that the tabs answer for.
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
    fitting, drawing : Job
        The jobs that read and fit, and that build scenes.
    """

    workspace: Workspace | None = param.Parameter(None)  # type: ignore[assignment]
    scene: Scene | None = param.Parameter(None)  # type: ignore[assignment]
    preview: Preview | None = param.Parameter(None)  # type: ignore[assignment]
    model_name = param.String("sneppp")
    options: dict[str, Any] = param.Dict({})  # type: ignore[assignment]
    fit_preview = param.String("", doc="The fit in progress, as a PNG data address.")
    region: tuple[str, Window] | None = param.Parameter(None)  # type: ignore[assignment]
    districts: list[tuple[str, Window]] = param.List([])  # type: ignore[assignment]
    flagged: Any = param.Parameter(None)
    pins: list[tuple[float, float]] = param.List([])  # type: ignore[assignment]
    clusters: list[Array] = param.List([])  # type: ignore[assignment]
    tool = param.String("", doc="What a click or drag on the map draws: box, polygon, country or window.")
    tab = param.String("")
    view = param.String("", doc="The browser's account of its camera and time.")
    command: dict[str, Any] = param.Dict({}, doc=("For the browser: fly somewhere, take a view, or download a file."))  # type: ignore[assignment]

    def __init__(self, deliver: Callable[[Callable[[], None]], None], device: str = CPU) -> None:
        super().__init__()
        self._deliver = deliver
        self._device = check_device(device)
        # Weakly, since a job holds its view, and a view that has been replaced may hold an upload.
        self._jobs: WeakSet[Job] = WeakSet()
        self._changes: list[Change] = []
        self.read_layer: Layer | None = None
        self.fitting = self.job(slow=True)
        self.drawing = self.job()

    def job(self, slow: bool = False) -> Job:
        """Make a job that is cancelled when the tab closes.

        Parameters
        ----------
        slow : bool, default False
            Whether it queues with the fits, so that it does not hold up quick queries.

        Returns
        -------
        Job
            An idle job.
        """
        self._jobs.add(job := Job(FITS if slow else QUERIES, self._deliver))
        return job

    @property
    def shown_pins(self) -> list[tuple[float, float]]:
        """The hot spots to number on the map, which is only beside the tab that lists them."""
        return self.pins if self.tab == "Hot spots" else []

    @property
    def shown_clusters(self) -> list[Array]:
        """The outlines of clusters to draw on the map, which is only beside the tab that lists them."""
        return self.clusters if self.tab == "Hot spots" else []

    def close(self) -> None:
        """Cancel every job and let go of the fits, without telling the views."""
        for job in list(self._jobs):
            job.cancel()
        with param.discard_events(self):
            self.param.update(workspace=None, scene=None, preview=None, command={})
        self.read_layer = None
        self._changes = []

    def take_over(self, earlier: "Store") -> None:
        """Carry on with the work of the tab that this one was before a reload, if that had any on show.

        Parameters
        ----------
        earlier : Store
            Its state.
        """
        if earlier.workspace is not None and earlier.scene is not None:
            self.fitting.cancel(quietly=True)
            self.show((earlier.workspace, earlier.scene))
            self.read_layer = earlier.read_layer
            kept = ("preview", "model_name", "options", "region", "districts", "tab")
            self.param.update(**{name: getattr(earlier, name) for name in kept})

    def tell_browser(self, **command: Any) -> None:
        """Pass a command to the views that watch `command`, without keeping it.

        Parameters
        ----------
        **command
            `fly` with bounds on the chart, `view` with a camera and time, or `download` with a file name and `data`.
        """
        self.command = command
        with param.discard_events(self):
            self.command = {}

    def change(self, change: Change) -> None:
        """Draw a changed workspace off the event loop, and then show it. Quick changes in a row all take effect.

        Parameters
        ----------
        change : Change
            Makes the new workspace from the old. It runs on a worker thread, perhaps more than once.
        """
        if (base := self.workspace) is None:
            return
        self._changes = [*self._changes, change] if self.drawing.running else [change]
        changes = list(self._changes)

        def work(_: Monitor) -> tuple[Workspace, Scene]:
            workspace = base
            for each in changes:
                workspace = each(workspace)
            return workspace, build_scene(workspace)

        def done(ready: tuple[Workspace, Scene]) -> None:
            workspace, scene = ready
            # Only `edit_layer` adds to the list without starting the work again, and its edits leave the scene alone.
            for edit in self._changes[len(changes) :]:
                workspace = edit(workspace)
            self._changes = []
            self.show((workspace, scene))
            for each in changes:
                if isinstance(each, _Opening):
                    self.tell_browser(view=each.project.view)

        self.drawing.start(work, done)

    def redisplay(self, **changes: Any) -> None:
        """Show the current fit in another way.

        Parameters
        ----------
        **changes
            New values for fields of `Display`.
        """
        self.change(lambda workspace: workspace.showing(**changes))

    def edit_layer(self, layer: Layer | None = None, /, **changes: Any) -> None:
        """Change what only a layer's next fit uses, so that nothing is drawn again.

        Parameters
        ----------
        layer : Layer, optional
            The layer, as it is or was. By default, the active one. If it has been removed, nothing changes.
        **changes
            New values for fields of `Layer`.
        """
        if self.workspace is None:
            return
        target = layer or self.workspace.layer

        def edit(workspace: Workspace) -> Workspace:
            if (position := workspace.position_of(target)) is None:
                return workspace
            return workspace.with_layer(replace(workspace.layers[position], **changes), position)

        if self.drawing.running:
            self._changes.append(edit)
        self.workspace = edit(self.workspace)

    def show(self, ready: tuple[Workspace, Scene]) -> None:
        """Put a workspace on show at once.

        A different fit resets the model's controls to its own options, and different events clear the regions.

        Parameters
        ----------
        ready : tuple[Workspace, Scene]
            The workspace, and the scene built from it.
        """
        workspace, scene = ready
        old = self.workspace and self.workspace.layer
        fitted = workspace.layer.fitted
        changes: dict[str, Any] = {"workspace": workspace, "scene": scene, "fit_preview": ""}
        if not old or old.fitted is not fitted:
            changes |= {"model_name": fitted.model.name, "options": asdict(fitted.model.options), "pins": []}
        if not old or old.events is not workspace.layer.events:
            changes |= {"region": None, "districts": [], "tool": ""}
        self.param.update(**changes)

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
            self.fitting.start(
                shared.get, lambda ready: self._add(ready[0].layer) if self.workspace else self.show(ready)
            )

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
                layer = Layer(
                    upload.title, events, Origin(files=tuple(name for name, _ in upload.main_files()), options=given)
                )
                self._fit(layer, "sneppp", {}, lambda fitted: self._add(fitted, corrected, read=True))

        self.fitting.start(work, done)

    def _open_project(self, upload: Upload) -> None:
        def work(_: Monitor) -> tuple[Project, Scene]:
            check_memory("open a project")
            project = read_project(upload.paths[0], upload.title)
            # A refusal here stays in the side panel, where one from `change` would soon fade.
            _Opening(project)(self.workspace)
            return project, build_scene(project.workspace)

        def done(ready: tuple[Project, Scene]) -> None:
            project, scene = ready
            self.preview = self.read_layer = None
            if self.workspace is not None:
                self.change(_Opening(project))
                return
            self.drawing.cancel(quietly=True)
            self.show((project.workspace, scene))
            self.tell_browser(view=project.view)

        self.fitting.start(work, done)

    def refit(self) -> None:
        """Fit the chosen model to the active layer in the background. Options that name a path are ignored."""
        if self.workspace is None:
            return
        layer = self.workspace.layer
        declared = MODELS[self.model_name].option_type.declared()
        allowed = {option.name for option in declared if not option.names_a_path}

        def place(fitted: Layer) -> None:
            def change(workspace: Workspace) -> Workspace:
                # The layer may have been edited, moved or removed while the fit ran.
                if (position := workspace.position_of(layer)) is None:
                    raise InputError("That layer was removed while it was being fitted.")
                old = workspace.layers[position]
                new = replace(old, fits=(*old.fits, fitted.fitted), current=len(old.fits))
                shown = workspace.with_layer(new, position).showing(shift=0.0)
                is_new = new.fitted.model.population is not old.fitted.model.population
                return shown.with_usual_picture() if is_new else shown

            self.change(change)

        self._fit(
            layer, self.model_name, {name: value for name, value in self.options.items() if name in allowed}, place
        )

    def _fit(self, layer: Layer, name: str, options: dict[str, Any], done: Callable[[Layer], None]) -> None:
        def work(monitor: Monitor) -> Layer:
            check_memory("make another fit")
            previewer = FitPreview(
                layer.events.window, lambda png: self.fitting.send(lambda: self.param.update(fit_preview=png))
            )
            fitted = layer.refitted(
                name, options | {"device": self._device}, replace(monitor.part(0, 0.85), preview=previewer)
            )
            monitor.report(0.85, "Drawing")
            # This makes the fit's raster and timeline while Cancel still works, so that the swap afterwards is quick.
            build_scene(Workspace((fitted,)))
            for older in layer.fits[:-2]:
                _release(older)
            return fitted

        self.fit_preview = ""
        self.fitting.start(work, done)

    def _add(self, layer: Layer, instead_of: Layer | None = None, read: bool = False) -> None:
        self.read_layer = layer if read else self.read_layer
        self.preview = self.preview if read else None
        if self.workspace is None:
            first = Workspace((layer,))
            self.drawing.start(lambda _: (first, build_scene(first)), self.show)
            return

        def change(workspace: Workspace) -> Workspace:
            for position, other in enumerate(workspace.layers):
                if instead_of is not None and other.events is instead_of.events:
                    return workspace.with_layer(replace(layer, name=other.name), position).switched(position)
                if other.events is layer.events:
                    return workspace.switched(position)
            return workspace.adding(layer)

        self.change(change)


def _release(fitted: Fitted) -> None:
    """Free what is kept for a fit that is large and can be made again."""
    release_units(fitted.model)
    forget_survey(fitted)
    forget_held_out(fitted)
