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
    turn : callable, optional
        For one page of a longer table: is given the column to sort by, whether the greatest comes first, and the
        page's number. It sets `rows` and `page`.

    Attributes
    ----------
    page : dict or None
        Those three as "column", "descending" and "number", with the number of "pages" and a "caption".
    """

    header = param.List([])
    rows = param.List([])
    curves = param.List([])
    page = param.Dict(None)
    clickable = param.Boolean(False)

    _esm = assets.module("ui/table.js")
    _stylesheets: ClassVar[list[Any]] = [assets.asset("ui/controls.css"), assets.asset("ui/table.css")]

    def __init__(
        self,
        header: list[str],
        rows: list[list[str]],
        clicked: Callable[[int], Any] | None = None,
        curves: list[list[int]] | None = None,
        turn: Callable[[int, bool, int], Any] | None = None,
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
        self._turn = turn

    def _handle_msg(self, data: Any) -> None:
        if isinstance(data, list):
            if self._turn is not None and 0 <= data[0] < len(self.header):
                self._turn(int(data[0]), bool(data[1]), int(data[2]))
        elif self._clicked is not None and 0 <= data < len(self.rows):
            self._clicked(data)
