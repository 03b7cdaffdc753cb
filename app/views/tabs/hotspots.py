"""The Hot spots tab, which asks where the rate is highest and where it is changing."""

from typing import Any

import numpy as np
from typing_extensions import override

from ratefield.app.analysis.hotspots import HotSpot, hot_spots
from ratefield.app.formatting.numbers import describe_length, describe_number
from ratefield.app.render.display_modes import DISPLAY_MODES
from ratefield.app.render.timeline import LEVEL
from ratefield.app.session.store import Store
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import Tab
from ratefield.app.views.components.table import TextTable
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import column

from .clusters import ClustersView

_HINT = "Click a row to go there."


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
    def key(self, workspace: Workspace) -> Any:
        return super().key(workspace), _shows_risk(workspace)

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        fitted = workspace.layer.fitted
        self._job.cancel(quietly=True)
        self._lists.objects = []
        if not fitted.model.window.has_space:
            return [Note("These events have no positions, so they have no hot spots.")]
        bulk = self.store.scene.bulk if self.store.scene else None
        by_risk = _shows_risk(workspace)
        self._job.start(lambda _: hot_spots(fitted, bulk, by_risk), lambda found: self._list(found, by_risk))
        return [self._lists, self._clusters]

    def _list(self, found: dict[str, list[HotSpot]], by_risk: bool) -> None:
        window = self.fitted.model.window
        # A place that is in two lists keeps one number.
        self._numbered = list(dict.fromkeys(spot for spots in found.values() for spot in spots))
        self.store.pins = [spot.area.outline.centroid.coords[0] for spot in self._numbered]
        parts = self._riskiest(found["strongest"]) if by_risk else self._strongest(found["strongest"])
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

    def _strongest(self, spots: list[HotSpot]) -> list[Any]:
        heading = Note("Strongest", tone="heading")
        scene = self.store.scene
        if not spots or scene is None or scene.colours is None:
            return [heading, Note("No place has three events or more.", tone="quiet")]
        scale = scene.colours.all_time
        width = describe_length(float(np.sqrt(spots[0].area.area)), scene.window.crs is not None)
        period = ", over the whole period" * scene.window.has_time
        key = f"In {scale.unit}{period}, in boxes about {width} wide, with {LEVEL:.0%} intervals. {_HINT}"
        rates = [np.multiply(spot.rate, scale.factor) for spot in spots]
        return [heading, Note(key, tone="quiet"), self._table(spots, "Rate", rates)]

    def _riskiest(self, spots: list[HotSpot]) -> list[Any]:
        heading = Note("Highest risk", tone="heading")
        if not spots:
            return [heading, Note("No place seems to be above the average.", tone="quiet")]
        key = (
            f"Times the average, with {LEVEL:.0%} intervals. These places were picked for being high, so use Clusters "
            f"below to ask whether that is chance. {_HINT}"
        )
        return [heading, Note(key, tone="quiet"), self._table(spots, "Risk", [spot.rate for spot in spots])]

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


def _shows_risk(workspace: Workspace) -> bool:
    quantity = workspace.display.quantity
    return quantity in ("risk", "per-head") and DISPLAY_MODES[quantity].applies(workspace)
