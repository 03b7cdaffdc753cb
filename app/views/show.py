"""Choosing what the picture shows."""

from typing import Any

import panel as pn

from ..display import QUANTITIES, threshold_of
from ..store import Store
from .text import Note
from .widgets import column, widget


class ShowView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._quantity = widget("Select", "Picture", lambda name: self._change(quantity=name), options=["rate"])
        self._threshold = widget("FloatInput", "Level", lambda level: self._change(threshold=level), start=0)
        self._status, self._refreshing = Note(), False
        store.param.watch(lambda _: self._refresh(), "layer")
        store.drawing.param.watch(lambda event: self._status.say(event.new, tone="error"), "error")
        self._refresh()

    def __panel__(self) -> Any:
        return column(self._quantity, self._threshold, self._status)

    def _change(self, **changes: Any) -> None:
        if not self._refreshing:
            self._store.redisplay(**changes)

    def _refresh(self) -> None:
        layer = self._store.layer
        rate = None if layer is None else layer.scene.rate
        self._quantity.visible, self._threshold.visible = rate is not None, False
        if layer is None or rate is None:
            return
        display, self._refreshing = layer.scene.display, True
        choices = {entry.label: name for name, entry in QUANTITIES.items() if entry.applies(layer.model)}
        self._quantity.param.update(options=choices, value=display.quantity)
        level = threshold_of(display, rate)
        self._threshold.param.update(
            label=f"Level, in {rate.scale.unit}", value=level, step=level / 10, visible=display.quantity == "above"
        )
        self._refreshing = False
