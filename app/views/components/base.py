"""What the views share."""

from collections.abc import Callable
from typing import Any, ClassVar

import panel as pn
from typing_extensions import override

from ratefield.app.formatting.messages import for_page
from ratefield.app.session.jobs import Job
from ratefield.app.session.store import Store
from ratefield.app.state.layers import Fitted
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError

from .text import Note
from .widgets import column


class View(pn.viewable.Viewer):
    """A part of the page that builds its widgets afresh whenever its `key` changes.

    That keeps widgets and state from drifting apart. A subclass supplies `key` and `build`.

    Parameters
    ----------
    store : Store
        The state of the browser tab.

    Attributes
    ----------
    follows : list of str
        The parameters of the store whose changes refresh the view.
    status : Note
        Progress and errors, shown below the widgets.
    """

    follows: ClassVar[list[str]] = ["workspace"]

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store
        self.status = Note()
        self._body = column()
        self._key: Any = object()
        store.param.watch(lambda *_: self.refresh(), self.follows)

    def __panel__(self) -> Any:
        self.refresh()
        return column(self._body, self.status)

    def key(self, workspace: Workspace) -> Any:
        """Pick out what the widgets depend on.

        Parameters
        ----------
        workspace : Workspace
            The workspace on show.

        Returns
        -------
        object
            A value that stays equal for as long as the widgets need no rebuilding.
        """
        raise NotImplementedError

    def build(self, workspace: Workspace) -> list[Any]:
        """Make the widgets. This runs on the event loop, so slow work belongs in a `job`.

        Parameters
        ----------
        workspace : Workspace
            The workspace on show.

        Returns
        -------
        list
            Panel objects, from top to bottom.
        """
        raise NotImplementedError

    def refresh(self) -> None:
        """Build the widgets again if the key has changed."""
        if (workspace := self.store.workspace) is not None and (key := self.key(workspace)) != self._key:
            self._key = key
            self.status.say()
            self._body.objects = self.build(workspace)

    def attempt(self, action: Callable[[], Any]) -> None:
        """Run a quick action, and show its error if the input was bad.

        Parameters
        ----------
        action : callable
            What to run. Only `InputError` is caught.
        """
        try:
            self.status.say()
            action()
        except InputError as error:
            self.status.say(for_page(str(error)), tone="error")

    def job(self, slow: bool = False, status: Note | None = None) -> Job:
        """Make a job whose progress and errors show in this view.

        Parameters
        ----------
        slow : bool, default False
            Whether it queues with the fits, so that it does not hold up quick queries.
        status : Note, optional
            Where they show. By default, below the widgets.

        Returns
        -------
        Job
            An idle job.
        """
        job = self.store.job(slow)
        note = self.status if status is None else status

        def report(*_: Any) -> None:
            doing = f"{job.doing}… {job.fraction:.0%}" if job.running and job.fraction else "Working…" * job.running
            note.say(job.error or doing, tone="error" if job.error else "quiet")

        job.param.watch(report, ["running", "fraction", "error"])
        return job


class Tab(View):
    """A view at the right of the screen, which works only while it is the open tab.

    By default it is built again for each fit. A new tab sets `title`, supplies `build`, and is listed in
    `dashboard._TABS`.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title: ClassVar[str]
    follows: ClassVar[list[str]] = ["workspace", "tab"]
    # Whether it keeps its last answer, which the page dims, while the rate is catching up with the filters.
    waits_for_rate: ClassVar[bool] = True

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        for job in (store.fitting, store.following):
            job.param.watch(lambda event: None if event.new else self.refresh(), "running")

    @override
    def key(self, workspace: Workspace) -> Any:
        return id(workspace.layer.fitted)

    @override
    def refresh(self) -> None:
        if self.is_open:
            super().refresh()
        elif self.store.workspace is not None and self.key(self.store.workspace) != self._key:
            # By the time it opens the key may be equal again, if only because a freed object's id has been reused.
            self._key = None

    @property
    def is_open(self) -> bool:
        """Whether it is the open tab, and has a rate to answer from."""
        return self.store.tab == self.title and not (self.waits_for_rate and self.store.is_catching_up)

    @property
    def fitted(self) -> Fitted:
        """The fit on show."""
        assert self.store.workspace is not None
        return self.store.workspace.layer.fitted
