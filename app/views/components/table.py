"""A sortable table of text, whose rows can be clicked."""

from collections.abc import Callable
from typing import Any, ClassVar

import param

from ratefield.app.browser import assets

from .component import Component


class TextTable(Component):
    """A table of text that the browser can sort.

    Parameters
    ----------
    header : list[str]
        The names of the columns.
    rows : list[list[str]]
        The cells of each row.
    clicked : callable, optional
        Is given a clicked row's position in `rows`. Without it, rows cannot be clicked.
    curves : list[list[int]], optional
        For each row, counts through time to draw as a small curve.
    """

    header = param.List([])
    rows = param.List([])
    curves = param.List([])
    clickable = param.Boolean(False)

    _esm = assets.module("ui/table.js")
    _stylesheets: ClassVar[list[Any]] = [assets.asset("ui/controls.css"), assets.asset("ui/table.css")]

    def __init__(
        self,
        header: list[str],
        rows: list[list[str]],
        clicked: Callable[[int], Any] | None = None,
        curves: list[list[int]] | None = None,
    ) -> None:
        super().__init__(
            header=header,
            rows=rows,
            curves=curves or [],
            clickable=clicked is not None,
            sizing_mode="stretch_width",
            margin=(4, 10),
        )
        self._clicked = clicked

    def _handle_msg(self, data: Any) -> None:
        if self._clicked is not None and 0 <= data < len(self.rows):
            self._clicked(data)
