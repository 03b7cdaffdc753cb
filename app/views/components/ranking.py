"""A ranked list of places, and the rows of choices that go above one."""

import json
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import param

from ratefield.app.analysis.hotspots import HotSpot, Ranking
from ratefield.app.analysis.ranking_words import ranking_cells
from ratefield.app.browser import assets
from ratefield.app.session.store import Store

from .component import Component

STYLES = [assets.asset("ui/controls.css"), assets.asset("ui/ranking.css")]
# Going to a place shows at least this share of the first view's width, so that its surroundings show too.
_CLOSEST = 1 / 14


class Choices(Component):
    """A few choices side by side.

    Parameters
    ----------
    label : str
        What they choose, for a screen reader.
    changed : callable
        Is called with no arguments when another is chosen.
    look : {"segments", "tabs"}
        How they are drawn.
    """

    label = param.String()
    look = param.String()
    options = param.List([])
    value = param.String()

    _esm = assets.module("ui/choices.js")
    _stylesheets: ClassVar[list[Any]] = [*STYLES]

    def __init__(self, label: str, changed: Callable[[], Any], look: str) -> None:
        super().__init__(label=label, look=look, sizing_mode="stretch_width", margin=(4, 10))
        self.param.watch(lambda _: changed(), "value")


class RankedList(Component):
    """A ranked list of places. A click on one goes to it on the map.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    label : str
        What it lists, for a screen reader.
    chosen : callable, optional
        Is given the place that was clicked.

    Attributes
    ----------
    ranking : Ranking or None
        What is listed.
    """

    label = param.String()
    content = param.String()

    _esm = assets.module("ui/ranking.js")
    _stylesheets: ClassVar[list[Any]] = [*STYLES]

    def __init__(self, store: Store, label: str, chosen: Callable[[HotSpot], Any] | None = None) -> None:
        super().__init__(label=label, sizing_mode="stretch_width", margin=(0, 4))
        self._store = store
        self._chosen = chosen
        self.list(None)

    def list(self, ranking: Ranking | None) -> None:
        """List these places, or none."""
        self.ranking = ranking
        header, cells = ranking_cells(ranking) if ranking else ([], [])
        rows = [
            {"name": spot.name, "district": spot.district, "cells": own, "curve": spot.curve}
            for spot, own in zip(ranking.spots if ranking else (), cells, strict=True)
        ]
        self.content = json.dumps({"header": header, "rows": rows})

    def _handle_msg(self, data: Any) -> None:
        scene = self._store.scene
        if self.ranking is None or scene is None or scene.bulk is None or not 0 <= data < len(self.ranking.spots):
            return
        spot = self.ranking.spots[data]
        low, high = np.reshape(spot.area.outline.bounds, (2, 2))
        reach = np.maximum(high - low, _CLOSEST / 2 * np.subtract(scene.bulk[2:], scene.bulk[:2]))
        self._store.tell_browser(fly=np.r_[(low + high) / 2 - reach, (low + high) / 2 + reach].tolist())
        if self._chosen is not None:
            self._chosen(spot)
