"""A workspace that changes step by step, its scene, and the rate that follows its filters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakSet

import param

from ratefield.app.analysis.checks import forget_held_out
from ratefield.app.render.scene import Painting, Scene
from ratefield.app.render.staging import build_scene, forget_survey
from ratefield.app.state.address import Region, read_address
from ratefield.app.state.following import next_step
from ratefield.app.state.layers import Fitted, Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError
from ratefield.models.core.internals import release_units

from .capacity import is_memory_full
from .follower import Follower
from .history import History, Step
from .jobs import FITS, QUERIES, Job, explain

Change = Callable[[Workspace], Workspace]
# Going back to one of this many latest paintings is at once. A judgement: each holds its fit's units and grids.
_KEPT_PAINTINGS = 4


class Stage(param.Parameterized):
    """What one browser tab has on show, and the way in which that changes: each step is drawn, and then swapped in.

    Parameters
    ----------
    deliver : callable
        Runs an action where views may be changed: on the tab's event loop, if it has one.

    Attributes
    ----------
    workspace, scene : Workspace and Scene, or None
        What is on show. They are set together, and only once the new scene is ready.
    region : tuple of str and Window, or None
        The named region that the counts, dots, timeline and tabs are for.
    fitting, following, drawing : Job
        The jobs that read and fit when asked, that refit for the filters, and that build scenes.
    """

    workspace: Workspace | None = param.Parameter(None)  # type: ignore[assignment]
    scene: Scene | None = param.Parameter(None)  # type: ignore[assignment]
    region: Region | None = param.Parameter(None)  # type: ignore[assignment]
    command: dict[str, Any] = param.Dict({}, doc="For the browser: fly somewhere, take a view, or download a file.")  # type: ignore[assignment]

    def __init__(self, deliver: Callable[[Callable[[], None]], None]) -> None:
        super().__init__()
        self._deliver = deliver
        # Weakly, since a job holds its view, and a view that has been replaced may hold an upload.
        self._jobs: WeakSet[Job] = WeakSet()
        # What the user has asked for, which is ahead of what is on show until its scene is ready.
        self._wanted: History | None = None
        self._shown: History | None = None
        self._painted: list[Painting] = []
        self._waiting: list[tuple[Callable[[], bool], Callable[[], Any]]] = []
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
        self._wanted = self._shown = None
        self._waiting.clear()
        self._follower.drop_unless(None)
        for job in list(self._jobs):
            job.cancel()
        with param.discard_events(self):
            self.param.update(workspace=None, scene=None, command={})
        self._painted = []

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
        workspace = history.now.workspace
        changes = self._resets(workspace)
        # A layer that is removed to free memory must not live on for the sake of undo.
        self._wanted = self._shown = History(history.now) if is_memory_full() else history
        self._painted = [each for each in self._painted if each.source.is_wanted_by(workspace)]
        self._keep(scene)
        if not self.fitting.running:
            # Word of a cancelled fit is old news once something else has happened.
            self.fitting.doing = ""
        self.param.update(workspace=workspace, scene=scene, region=history.now.region, **changes)
        self._carry_on()

    def _resets(self, workspace: Workspace) -> dict[str, Any]:
        """Other parameters to set in the same swap as a new workspace."""
        return {}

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
                release(step.workspace.layer.fitted)
        self._keep(scene)
        made = {"fits": layer.fits, "current": layer.current, "breakdown": layer.breakdown}
        self.change(lambda workspace: workspace.editing(layer, **made), undoable=False)


def _following(now: Step, workspace: Workspace) -> Step:
    """A region belongs to the events that it was chosen on."""
    return Step(workspace, now.region if workspace.layer.events is now.workspace.layer.events else None)


def release(fitted: Fitted) -> None:
    """Free what is kept for a fit that is large and can be made again.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    """
    release_units(fitted.model)
    forget_survey(fitted)
    forget_held_out(fitted)
