"""Which events are drawn as dots, and in which colours: one for each layer, or for each value of a column."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ratefield.app.formatting.numbers import describe_number
from ratefield.app.state.columns import columns_of
from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.filters import describe_value
from ratefield.app.state.tally import Tally
from ratefield.app.state.workspace import Workspace
from ratefield.data._utils.arrays import Array

from .colours.palettes import EVENT_COLOURS, KIND_COLOURS, ORDERED_COLOURS, REST_COLOUR


@dataclass(frozen=True, eq=False)
class Dots:
    """Events that are drawn in one colour.

    Attributes
    ----------
    name : str
        A layer's name, or a column's value.
    index : EventIndex
        The events.
    colours : tuple[str, str]
        Red, green and blue, on the dark map and on the light one.
    action : dict or None
        What a click on its entry in the legend asks for.
    kept : bool
        Whether its value passes the filters.
    """

    name: str
    index: EventIndex
    colours: tuple[str, str]
    action: dict[str, Any] | None = None
    kept: bool = True


def choose_dots(workspace: Workspace, tally: Tally, own: EventIndex | None) -> tuple[Dots, ...]:
    """List the dots of the active layer, and then those of the other layers that are shown and have its unit.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.
    tally : Tally
        What passes the active layer's filters.
    own : EventIndex or None
        Those events.

    Returns
    -------
    tuple of Dots
    """
    layer, column = workspace.layer, workspace.display.colour_by
    others = [o for o in workspace.layers if o is not layer and o.fitted.model.unit == layer.fitted.model.unit]
    indexes = [(layer, own), *((other, other.fitted.event_index) for other in others)]
    drawn = [(each.name, index) for each, index in indexes if each.shown and index]
    dots = [Dots(name, index, colours) for (name, index), colours in zip(drawn, EVENT_COLOURS, strict=False)]
    columns = columns_of(layer.events)
    if layer.shown and own and column is not None and column in columns.names:
        classes = (_ranges if columns.is_measure(column) else _kinds)(workspace, column)
        dots[:1] = [
            Dots(name, tally.index(workspace, rows) or own, colours, action, kept)
            for name, rows, colours, action, kept in classes
        ]
    return tuple(dots)


_Class = tuple[str, Array, tuple[str, str], dict[str, Any] | None, bool]


def _kinds(workspace: Workspace, column: str) -> list[_Class]:
    """The commonest values keep their colours under any filter, unless it keeps rarer ones."""
    selection = workspace.layer.selection
    columns = columns_of(workspace.layer.events)
    values = columns.values(column)
    kept = selection.kept_values(columns, column)
    named = np.sort(
        np.argsort(~values.labels.isin(selection.categories.get(column, ())), kind="stable")[: len(KIND_COLOURS)]
    )
    classes: list[_Class] = []
    for code, colours in zip(named, KIND_COLOURS, strict=False):
        action = {"do": "only", "column": column, "value": values.labels[code]}
        classes.append((describe_value(values.labels[code]), values.codes == code, colours, action, bool(kept[code])))
    if len(kept) > len(named):
        rest = np.isin(np.arange(len(kept)), named, invert=True)
        classes.append(("Other values", rest.take(values.codes), REST_COLOUR, None, bool(kept[rest].any())))
    return classes


def _ranges(workspace: Workspace, column: str) -> list[_Class]:
    """Classes of about equal width, between the histogram's own edges."""
    numbers = columns_of(workspace.layer.events).numbers(column)
    bins = len(numbers.edges) - 1
    width = -(-bins // len(ORDERED_COLOURS))
    cuts = [-np.inf, *numbers.edges[width:bins:width].tolist(), np.inf]
    low, high = workspace.layer.selection.ranges.get(column, (-np.inf, np.inf))
    classes: list[_Class] = []
    for (start, end), colours in zip(pairwise(cuts), ORDERED_COLOURS, strict=False):
        rows = (numbers.values >= start) & (numbers.values < end)
        if rows.any():
            ends = [float(numbers.values[rows].min()), float(numbers.values[rows].max())]
            name = " to ".join(dict.fromkeys(describe_number(value, 4) for value in ends))
            action = {"do": "only range", "column": column, "range": ends}
            classes.append((name, rows, colours, action, low <= ends[1] and ends[0] <= high))
    blank = np.isnan(numbers.values)
    return [*classes, *[("(blank)", blank, REST_COLOUR, None, np.isinf([low, high]).all().item())] * bool(blank.any())]
