"""A field for a date, with the browser's own picker."""

from collections.abc import Callable
from typing import Any, ClassVar

import param

from ratefield.app.browser import assets
from ratefield.data.core import times

from .component import Component


class DateField(Component):
    """A date picker. A time of day is asked for only if the first value has one, and plain times take a number.

    Parameters
    ----------
    label : str
        Its label.
    first : Instant or None
        The value to start with.
    changed : callable
        Is given each new value as text, which is empty if the field was cleared.
    dated : bool, default True
        Whether times are dates.

    Attributes
    ----------
    value : str
        The date in ISO 8601, or the number.
    """

    label = param.String()
    kind = param.String("date")
    value = param.String()

    _esm = assets.module("ui/date.js")
    _stylesheets: ClassVar[list[Any]] = [assets.asset("ui/controls.css")]

    def __init__(
        self, label: str, first: times.Instant | None, changed: Callable[[str], Any], dated: bool = True
    ) -> None:
        text = "" if first is None else times.describe_instant(first)
        kind = "number" if not dated else "datetime-local" if " " in text else "date"
        value = text[:16].replace(" ", "T") if dated else text
        super().__init__(label=label, kind=kind, value=value, sizing_mode="stretch_width", margin=(4, 10))
        self._first = value, text
        self.param.watch(lambda event: changed(event.new), "value")

    @property
    def exact(self) -> str:
        """The value, with the seconds that the picker does not show for as long as it is the first."""
        return self._first[1] if self.value == self._first[0] else self.value
