"""The page that a tab sees while the server has no room for it."""

from collections.abc import Callable
from typing import Any, ClassVar

import param

from ratefield.app.browser import assets
from ratefield.app.session.capacity import admit
from ratefield.data import InputError

from .component import Component


class Gate(Component):
    """A refusal, which keeps asking for room. Only the browser knows whether the page is a reload of an open tab.

    Parameters
    ----------
    admitted : callable
        Is called once, when the tab is let in.
    """

    reason = param.String("")

    _esm = assets.module("ui/gate.js")
    _stylesheets: ClassVar[list[Any]] = [assets.asset("ui/gate.css")]

    def __init__(self, admitted: Callable[[], None]) -> None:
        super().__init__(sizing_mode="stretch_both", margin=0)
        self._admitted = admitted
        self._waiting = True

    def _handle_msg(self, data: Any) -> None:
        if not self._waiting:
            return
        try:
            admit(str(data["token"]))
        except InputError as error:
            self.reason = str(error)
        else:
            self._waiting = False
            self._admitted()
