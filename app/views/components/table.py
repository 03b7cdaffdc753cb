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
    sort : callable, optional
        For one page of a longer table: is given the column to sort by, and whether the greatest comes first. It sets
        `rows`, and `order` to those two.
    """

    header = param.List([])
    rows = param.List([])
    curves = param.List([])
    order = param.List(None, allow_None=True)
    clickable = param.Boolean(False)

    _esm = assets.module("ui/table.js")
    _stylesheets: ClassVar[list[Any]] = [assets.asset("ui/controls.css"), assets.asset("ui/table.css")]

    def __init__(
        self,
        header: list[str],
        rows: list[list[str]],
        clicked: Callable[[int], Any] | None = None,
        curves: list[list[int]] | None = None,
        sort: Callable[[int, bool], Any] | None = None,
    ) -> None:
        super().__init__(
            header=header,
            rows=rows,
            curves=curves or [],
            order=sort and [0, True],
            clickable=clicked is not None,
            sizing_mode="stretch_width",
            margin=(4, 10),
        )
        self._clicked = clicked
        self._sort = sort

    def _handle_msg(self, data: Any) -> None:
        if isinstance(data, list):
            if self._sort is not None and 0 <= data[0] < len(self.header):
                self._sort(int(data[0]), bool(data[1]))
        elif self._clicked is not None and 0 <= data < len(self.rows):
            self._clicked(data)
