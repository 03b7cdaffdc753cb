"""What a touch on the page does to the workspace.

The browser sends what was touched, such as one value's box, and never a whole filter. So quick clicks all count, even
those made before the page had heard of the last.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from zoneinfo import available_timezones

import numpy as np

from ratefield.app.state.columns import HOURS_IN_A_WEEK, columns_of
from ratefield.app.state.filters import Selection
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data import InputError

from .shared_fits import SHARED_EXAMPLES
from .store import Store

Action = dict[str, Any]
# A judgement: longer names and nouns would not fit the legend.
_LONGEST_NAME = 100


def act(store: Store, action: Action) -> None:
    """Carry out what the browser asks for. A refusal is shown on the page.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    action : dict
        Its "do" says what was touched. Any other fields say where.
    """
    name = action["do"]
    commands: dict[str, Callable[[], Any]] = {
        "undo": store.undo,
        "redo": store.redo,
        "refit": store.refit,
        "cancel": store.cancel,
        "clear region": lambda: store.param.update(region=None),
        "example": lambda: store.open(SHARED_EXAMPLES[action["name"]]),
        "detail": lambda: store.param.update(options=store.options | {"detail": float(action["value"])}),
    }
    if name in commands:
        commands[name]()
    elif name in _FILTERS:
        store.change(lambda workspace: workspace.selecting(_FILTERS[name](_checked(workspace, action), action)))
    else:
        store.change(lambda workspace: _CHANGES[name](workspace, action))


def _checked(workspace: Workspace, action: Action) -> Layer:
    """A click on a list may arrive after another layer has taken its place."""
    if "column" in action:
        columns_of(workspace.layer.events).cells(action["column"])
    return workspace.layer


def _only(layer: Layer, action: Action) -> Selection:
    """A second click lets the others back."""
    only = layer.selection.keeping(action["column"], [action["value"]])
    return only.without(action["column"]) if only == layer.selection else only


def _range(layer: Layer, action: Action) -> Selection:
    low, high = action["range"]
    low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    ranged = layer.selection.between(action["column"], low, high)
    return ranged.without(action["column"]) if action["do"] == "only range" and ranged == layer.selection else ranged


def _hours(layer: Layer, action: Action) -> Selection:
    """As in a list of files: a click chooses, a second one lets go, and one with Shift adds or takes away."""
    now = set(layer.selection.hours)
    touched = {int(hour) % HOURS_IN_A_WEEK for hour in action["hours"]}
    hours = (now - touched if touched <= now else now | touched) if action.get("adds") else touched
    hours = set() if hours == now or len(hours) == HOURS_IN_A_WEEK else hours
    return replace(layer.selection, hours=tuple(sorted(hours)), zone=layer.time_zone if hours else "")


def _compare(workspace: Workspace, action: Action) -> Workspace:
    """Set a value beside those that are kept."""
    layer, column = _checked(workspace, action), action["column"]
    kept = layer.selection.categories.get(column, ())
    return workspace.selecting(layer.selection.keeping(column, [*kept, action["value"]])).splitting(column)


def _facet(workspace: Workspace, action: Action) -> Workspace:
    """A column that is put away stops filtering, so nothing narrows the view unseen."""
    layer, column = _checked(workspace, action), action["column"]
    others = tuple(name for name in layer.shown_columns if name != column)
    if action["shown"]:
        return workspace.editing(layer, facets=(column, *others))
    unsplit = workspace.splitting(None) if workspace.display.split == column else workspace
    return unsplit.editing(layer, facets=others).selecting(layer.selection.without(column))


def _zone(workspace: Workspace, action: Action) -> Workspace:
    layer, zone = workspace.layer, str(action["zone"])
    if not layer.time_zone or zone not in available_timezones():
        raise InputError(f"The hours cannot be shown in {zone!r}. Choose another time zone.")
    selection = replace(layer.selection, zone=zone if layer.selection.hours else "")
    return workspace.editing(layer, zone=zone).selecting(selection)


def _period(workspace: Workspace, action: Action) -> Workspace:
    """What the last period was set against carries over, where it can."""
    period = action["period"] and (float(action["period"][0]), float(action["period"][1]))
    try:
        return workspace.during(period, workspace.display.against)
    except InputError:
        return workspace.during(period)


def _layer(workspace: Workspace, action: Action) -> Workspace:
    layer = next((layer for layer in workspace.layers if layer.name == action["layer"]), None)
    if layer is None or (position := workspace.position_of(layer)) is None:
        return workspace
    if action["do"] == "rename":
        name, noun = (" ".join(str(action[field]).split())[:_LONGEST_NAME] for field in ("name", "noun"))
        return workspace.editing(layer, name=name, noun=noun or "events")
    changes: dict[str, Callable[[], Workspace]] = {
        "switch": lambda: workspace if position == workspace.active else workspace.switched(position),
        "hide": lambda: workspace.editing(layer, shown=not layer.shown),
        "duplicate": lambda: workspace.adding(layer),
        "remove": lambda: workspace.removing(position),
    }
    return changes[action["do"]]()


_FILTERS: dict[str, Callable[[Layer, Action], Selection]] = {
    "only": _only,
    "keep": lambda layer, a: layer.selection.setting(columns_of(layer.events), a["column"], a["value"], a["kept"]),
    "range": _range,
    "only range": _range,
    "unfilter": lambda layer, a: layer.selection.without(a["column"]),
    "hours": _hours,
    "study area": lambda layer, _: replace(layer.selection, area=None),
    "study period": lambda layer, _: replace(layer.selection, period=None),
}
_CHANGES: dict[str, Callable[[Workspace, Action], Workspace]] = {
    "compare": _compare,
    "split": lambda workspace, a: workspace.splitting(a["column"]),
    "facet": _facet,
    "zone": _zone,
    "period": _period,
    "against": lambda workspace, a: workspace.during(workspace.display.period, a["against"]),
    **dict.fromkeys(("switch", "hide", "rename", "duplicate", "remove"), _layer),
}
