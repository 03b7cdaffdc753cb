"""The buttons that save a table."""

from collections.abc import Callable
from typing import Any, ClassVar

import param

from ratefield.app.browser import assets
from ratefield.app.exports.request import Request, file_name
from ratefield.app.exports.tables import TABLE_FORMATS, encode_table

from .base import View
from .component import Component
from .ranking import STYLES


class TableDownloads(Component):
    """Saves a table as CSV, and one with places as GeoPackage or GeoJSON, with the filters that are in force.

    Parameters
    ----------
    view : View
        The view that shows the table, and any error.
    content : str
        What the rows are, such as "hot spots". It names the file.
    make : callable
        Makes the table, off the event loop.
    has_places : bool, default False
        Whether that is a GeoDataFrame with shapes.
    in_region : bool, default False
        Whether the chosen region narrows it.
    """

    content = param.String()
    formats = param.List([])

    _esm = assets.module("ui/downloads.js")
    _stylesheets: ClassVar[list[Any]] = [*STYLES]

    def __init__(
        self, view: View, content: str, make: Callable[[], Any], has_places: bool = False, in_region: bool = False
    ) -> None:
        formats = [[ending, name] for ending, name in TABLE_FORMATS.items() if has_places or ending == "csv"]
        super().__init__(content=content, formats=formats, sizing_mode="stretch_width", margin=(2, 10))
        self._store = view.store
        self._job = view.job()
        self._make = make
        self._in_region = in_region

    def _handle_msg(self, data: Any) -> None:
        store = self._store
        if store.workspace is None or data not in dict(self.formats):
            return
        request = Request(store.workspace, region=store.region if self._in_region else None)
        words = self.content.split()
        name = file_name(store.workspace.layer.name, "-".join(words), data)
        self._job.start(
            lambda _: encode_table(self._make(), "_".join(words), data, request.noun, request.narrowing),
            lambda content: store.tell_browser(download=name, data=content),
        )
