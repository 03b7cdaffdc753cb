"""The state of one tab. It has no widgets: views watch it and call its methods."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from itertools import compress
from typing import Any
from weakref import WeakSet

import param

from ratefield.app.analysis.checks import forget_held_out
from ratefield.app.formatting.nouns import noun_for
from ratefield.app.render.display_modes import comparable_layers, divisor_of
from ratefield.app.render.fit_preview import FitPreview
from ratefield.app.render.scene import Painting, Scene
from ratefield.app.render.staging import build_scene, forget_survey
from ratefield.app.state.address import Region, read_address
from ratefield.app.state.following import next_step
from ratefield.app.state.layers import Fitted, Layer, Origin, same_settings
from ratefield.app.state.project_file import Project, read_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError
from ratefield.data._utils.arrays import Array
from ratefield.data.io.options import ReadOptions
from ratefield.models.core import serialization
from ratefield.models.core.internals import release_units
from ratefield.models.core.progress import Monitor
from ratefield.models.numerics.devices import CPU, check_device
from ratefield.models.registry import MODELS

from .capacity import check_memory
from .follower import Follower
from .history import History, Step
from .jobs import FITS, QUERIES, Job, explain
from .shared_fits import SharedFit, is_untouched_example
from .uploads import Preview, Upload, preview

Change = Callable[[Workspace], Workspace]
# Going back to one of this many latest paintings is at once. A judgement: each holds its fit's units and grids.
_KEPT_PAINTINGS = 4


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
        The named region that the counts, dots, timeline and tabs are for.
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
    fitting, following, drawing : Job
        The jobs that read and fit when asked, that refit for the filters, and that build scenes.
    """

    workspace: Workspace | None = param.Parameter(None)  # type: ignore[assignment]
    scene: Scene | None = param.Parameter(None)  # type: ignore[assignment]
    preview: Preview | None = param.Parameter(None)  # type: ignore[assignment]
    model_name = param.String("sneppp")
    options: dict[str, Any] = param.Dict({})  # type: ignore[assignment]
    fit_preview = param.String("", doc="The fit in progress, as a PNG data address.")
    region: Region | None = param.Parameter(None)  # type: ignore[assignment]
    districts: list[Region] = param.List([])  # type: ignore[assignment]
    flagged: Any = param.Parameter(None)
    pins: list[tuple[float, float]] = param.List([])  # type: ignore[assignment]
    clusters: list[Array] = param.List([])  # type: ignore[assignment]
    ranking: Any = param.Parameter(None)
    outlook: Any = param.Parameter(None)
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
        # What the user has asked for, which is ahead of what is on show until its scene is ready.
        self._wanted: History | None = None
        self._shown: History | None = None
        self._painted: list[Painting] = []
        self._waiting: list[tuple[Callable[[], bool], Callable[[], Any]]] = []
        self.read_layer: Layer | None = None
        self.fitting = self.job(slow=True)
        self.following = self.job(slow=True)
        self.drawing = self.job()
        self._follower = Follower(self.following, self._place_followed)
        self.param.watch(lambda _: self._choose_region(), "region")
        self.drawing.param.watch(lambda event: self._go_back(event.new) if event.new else None, "error")
        for job in (self.fitting, self.following, self.drawing):
            job.param.watch(lambda event: None if event.new else self._carry_on(), "running")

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
        """The hot spots to number on the map, which is only beside a tab that lists them."""
        return self.pins if self.tab in ("Hot spots", "Forecast") else []

    @property
    def shown_clusters(self) -> list[Array]:
        """The outlines of clusters to draw on the map, which is only beside the tab that lists them."""
        return self.clusters if self.tab == "Hot spots" else []

    @property
    def can_undo(self) -> bool:
        """Whether there is a step to go back to."""
        return bool(self._wanted and self._wanted.past)

    @property
    def can_redo(self) -> bool:
        """Whether a step has been undone, and no other taken since."""
        return bool(self._wanted and self._wanted.future)

    @property
    def is_catching_up(self) -> bool:
        """Whether the rate on show is behind the filters or only a sketch, and a better one is on its way."""
        workspace = self.workspace
        is_behind = workspace is not None and next_step(workspace.layer, workspace.display.split) is not None
        return is_behind and (self.fitting.running or not (self.following.error or self._was_cancelled))

    @property
    def _was_cancelled(self) -> bool:
        return bool(self.following.doing) and not self.following.running

    def close(self) -> None:
        """Cancel every job and let go of the fits, without telling the views."""
        self._wanted = self._shown = self.read_layer = None
        self._waiting.clear()
        self._follower.drop_unless(None)
        for job in list(self._jobs):
            job.cancel()
        with param.discard_events(self):
            self.param.update(workspace=None, scene=None, preview=None, command={}, ranking=None, outlook=None)
        self._painted = []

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

    def change(self, change: Change, undoable: bool = True) -> None:
        """Draw a changed workspace off the event loop, and then show it. Quick changes in a row all take effect.

        Parameters
        ----------
        change : Change
            Makes the new workspace from the latest one. It must be quick. If it raises `InputError`, the page says so.
        undoable : bool, default True
            Whether it is a step of its own.
        """
        self._step(lambda now: _following(now, change(now.workspace)), undoable)

    def redisplay(self, **changes: Any) -> None:
        """Show the current fit in another way.

        Parameters
        ----------
        **changes
            New values for fields of `Display`.
        """
        # The Forecast tab sets the horizon by itself.
        self.change(lambda workspace: workspace.showing(**changes), undoable=set(changes) != {"horizon"})

    def edit_layer(self, layer: Layer | None = None, /, **changes: Any) -> None:
        """Change a layer's covariates, population or other fields.

        Parameters
        ----------
        layer : Layer, optional
            The layer, as it is or was. By default, the active one. If it has been removed, nothing changes.
        **changes
            New values for fields of `Layer`.
        """
        if self.workspace is not None:
            target = layer or self.workspace.layer
            self.change(lambda workspace: workspace.editing(target, **changes))

    def narrow(self, address: str) -> None:
        """Take the filters, period and region that the page's address has.

        Parameters
        ----------
        address : str
            What follows its "#".
        """
        self._step(lambda now: Step(*read_address(address, now.workspace)), undoable=True)

    def undo(self) -> None:
        """Go back a step."""
        if self._wanted is not None:
            self._draw(self._wanted.undone())

    def redo(self) -> None:
        """Take again the step that was last undone."""
        if self._wanted is not None:
            self._draw(self._wanted.redone())

    def cancel(self) -> None:
        """Stop fitting. A model that was chosen in place of the one on show is let go."""
        self.following.cancel()
        if self.fitting.running and self.workspace and self.model_name != self.workspace.layer.fitted.model.name:
            self.param.update(**_settings_of(self.workspace.layer.fitted))
        self.fitting.cancel()

    def when_drawn(self, action: Callable[[], Any], after_fit: bool = False) -> None:
        """Do something once all that was asked for is on show. It may be at once.

        Parameters
        ----------
        action : callable
            What to do.
        after_fit : bool, default False
            Whether to wait also for any reading or fit that was asked for.
        """
        self._waiting.append((lambda: not (after_fit and self.fitting.running), action))
        self._carry_on()

    def when_settled(self, action: Callable[[], Any]) -> None:
        """Do something once the rate has caught up with the filters, as far as it will unasked. It may be at once.

        Parameters
        ----------
        action : callable
            What to do.
        """
        self._waiting.append((lambda: not self.is_catching_up, action))
        self._carry_on()

    def show(self, ready: tuple[Workspace, Scene]) -> None:
        """Put a workspace on show at once, with nothing to undo.

        Parameters
        ----------
        ready : tuple[Workspace, Scene]
            The workspace, and the scene built from it.
        """
        workspace, scene = ready
        self._put(History(_following(self._wanted.now, workspace) if self._wanted else Step(workspace)), scene)
        self.drawing.cancel(quietly=True)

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
                _release(older)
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

    def _choose_region(self) -> None:
        """Views set `region` as they would any parameter, and that becomes a step."""
        if self._wanted is not None and self.region is not self._wanted.now.region:
            self._step(lambda now: replace(now, region=self.region), undoable=True)

    def _step(self, change: Callable[[Step], Step], undoable: bool) -> None:
        if self._wanted is None:
            return
        now = self._wanted.now
        try:
            step = change(now)
        except InputError as error:
            self.tell_browser(error=explain(error))
            return
        if step.region is not now.region or vars(step.workspace) != vars(now.workspace):
            self._draw(self._wanted.then(step) if undoable else self._wanted.amended(step))

    def _draw(self, wanted: History) -> None:
        self._wanted = wanted
        step, painted = wanted.now, self._painted
        self.drawing.start(lambda _: build_scene(step.workspace, step.region, painted), partial(self._put, wanted))
        self._follower.drop_unless(step)

    def _go_back(self, error: str) -> None:
        """A step that could not be drawn was never taken."""
        self._wanted = self._shown
        self.region = self._shown.now.region if self._shown else None
        self.tell_browser(error=error)

    def _put(self, history: History, scene: Scene) -> None:
        """Other settings reset the model's controls to its own options, and other events clear the districts."""
        workspace = history.now.workspace
        old = self.workspace and self.workspace.layer
        fitted = workspace.layer.fitted
        changes: dict[str, Any] = {"workspace": workspace, "scene": scene, "region": history.now.region}
        if not old or old.fitted is not fitted:
            changes |= {"pins": [], "ranking": None, "outlook": None, "fit_preview": ""}
        if not old or old.key is not workspace.layer.key or not same_settings(old.fitted.model, fitted.model):
            changes |= _settings_of(fitted)
        if not old or old.events is not workspace.layer.events:
            changes |= {"districts": [], "tool": ""}
        self._wanted = self._shown = history
        self._painted = [each for each in self._painted if each.source.is_wanted_by(workspace)]
        self._keep(scene)
        self.param.update(**changes)
        self._carry_on()

    def _keep(self, scene: Scene) -> None:
        if scene.painting is not None:
            others = [each for each in self._painted if each is not scene.painting]
            self._painted = [*others, scene.painting][-_KEPT_PAINTINGS:]

    def _carry_on(self) -> None:
        """The rate follows once the counts and dots are out, and once any fit that was asked for has ended."""
        if self._wanted is None or self._wanted is not self._shown:
            return
        if not self.fitting.running:
            self._follower.follow(self._wanted.now)
        while self._wanted is self._shown and (due := next((each for each in self._waiting if each[0]()), None)):
            self._waiting.remove(due)
            due[1]()

    def _place_followed(self, layer: Layer, scene: Scene) -> None:
        assert self._wanted is not None
        for step in self._wanted.past[-_KEPT_PAINTINGS - 1 : -_KEPT_PAINTINGS]:
            if step.workspace.layer.fitted.follows_filters and step.workspace.layer.fitted not in layer.fits:
                _release(step.workspace.layer.fitted)
        self._keep(scene)
        made = {"fits": layer.fits, "current": layer.current, "breakdown": layer.breakdown}
        self.change(lambda workspace: workspace.editing(layer, **made), undoable=False)


def _following(now: Step, workspace: Workspace) -> Step:
    """A region belongs to the events that it was chosen on."""
    return Step(workspace, now.region if workspace.layer.events is now.workspace.layer.events else None)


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


def _release(fitted: Fitted) -> None:
    """Free what is kept for a fit that is large and can be made again."""
    release_units(fitted.model)
    forget_survey(fitted)
    forget_held_out(fitted)
