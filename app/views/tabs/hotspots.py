"""The Hot spots tab, which asks where the rate is highest and where it is changing."""

from typing import Any

import numpy as np
from typing_extensions import override

from ratefield.app.analysis.hotspots import HotSpot, hot_spots
from ratefield.app.formatting.numbers import DisplayUnit, describe_number
from ratefield.app.render.timeline import LEVEL
from ratefield.app.session.store import Store
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import column

from .clusters import ClustersView


class HotSpotsTab(Tab):
    """Lists the strongest, rising and fading places. Clicking one flies there and makes it the region.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    title = "Hot spots"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._job = self.job()
        self._lists = column()
        self._clusters = column(ClustersView(store))
        self._numbered: list[HotSpot] = []

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        fitted = workspace.layer.fitted
        self._job.cancel(quietly=True)
        self._lists.objects = []
        if not fitted.model.window.has_space:
            return [Note("These events have no positions, so they have no hot spots.")]
        bulk = self.store.scene.bulk if self.store.scene else None
        self._job.start(lambda _: hot_spots(fitted, bulk), self._list)
        return [self._lists, self._clusters]

    def _list(self, found: dict[str, list[HotSpot]]) -> None:
        window = self.fitted.model.window
        strongest = found["strongest"]
        # A place that is in two lists keeps one number.
        self._numbered = list(dict.fromkeys(spot for spots in found.values() for spot in spots))
        self.store.pins = [spot.area.outline.centroid.coords[0] for spot in self._numbered]
        unit = DisplayUnit.suiting(window, strongest[-1].rate[0] if strongest else 1)
        parts: list[Any] = [
            Note("Strongest", tone="heading"),
            Note(f"In {unit.name}, with {LEVEL:.0%} intervals. Click a row to go there.", tone="quiet"),
        ]
        parts.append(self._table(strongest, "Rate", [np.multiply(spot.rate, unit.factor) for spot in strongest]))
        for name in ("rising", "fading") if window.has_time else ():
            spots = found[name]
            parts += [Note(name.capitalize(), tone="heading")]
            parts += [
                self._table(spots, "Times", [spot.change for spot in spots])
                if spots
                else Note("None, beyond what chance and bursts explain.", tone="quiet")
            ]
        note = (
            "A change is the last third of the period over the rest. Its interval allows for bursts, and for the "
            "number of places searched."
        )
        self._lists.objects = [*parts, Note(note * window.has_time, tone="quiet")]

    def _table(self, spots: list[HotSpot], heading: str, values: list[Any]) -> TextTable:
        def go(number: int) -> None:
            self.store.region = spots[number].name, spots[number].area
            self.store.tell_browser(
                fly=list(spots[number].area.outline.buffer(spots[number].area.outline.length / 3).bounds)
            )

        rows = [
            [
                f"{self._numbered.index(spot) + 1}. {spot.name}\n{spot.observed:,} events",
                f"{describe_number(value)}\n{describe_number(low, 2)} to {describe_number(high, 2)}",
            ]
            for spot, (value, low, high) in zip(spots, values, strict=True)
        ]
        return TextTable(["Place", heading], rows, go, [list(spot.curve) for spot in spots if spot.curve])
