"""Typed conditions, such as "magnitude>=6", as the page's own filters."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratefield.data import Archive, InputError
from ratefield.data.core.event_set import EventSet
from ratefield.data.io.column_names import listing, squash
from ratefield.models import Model
from ratefield.models.core.internals import reading_options_of

from .columns import columns_of
from .filters import Selection

_SIGN = re.compile(r"!=|<=|>=|==|[=<>]")


@dataclass(frozen=True)
class _Condition:
    column: str
    sign: str
    value: str


def selection_where(conditions: Sequence[str], events: EventSet) -> Selection:
    """Turn conditions into filters. All must hold, except that repeating a column's = means either value.

    Parameters
    ----------
    conditions : sequence of str
        Each is a column, one of = != < <= > >=, and a value. An empty value stands for a blank cell. Case and outer
        spaces matter only where they tell two columns or values apart.
    events : EventSet
        The events whose columns and values are meant.

    Returns
    -------
    Selection

    Raises
    ------
    InputError
        If a condition cannot be read, names an unknown column or value, or the events stay on disk.
    """
    if conditions and isinstance(events, Archive):
        raise InputError(
            "Events that stay on disk keep only their places and times, so they have no columns to filter by. Filter "
            "the files first, or give --hold memory."
        )
    parsed = [_parse(text, events) for text in conditions]
    ranges = {}
    named: dict[str, dict[str, tuple[str, ...]]] = {"=": {}, "!=": {}}
    for name in dict.fromkeys(condition.column for condition in parsed):
        own = [condition for condition in parsed if condition.column == name]
        if bounds := [condition for condition in own if condition.sign not in named]:
            ranges[name] = _range(columns_of(events).cells(name), bounds)
        for sign, chosen in named.items():
            if values := [label for one in own if one.sign == sign for label in _labels(events, name, one.value)]:
                chosen[name] = tuple(sorted(set(values)))
    return Selection(ranges, named["="], excluded=named["!="])


def filters_to_remember(selection: Selection) -> dict[str, Any]:
    """Write filters as plain values, for a model file's reading options. Its window holds the area and period.

    Parameters
    ----------
    selection : Selection
        The filters.

    Returns
    -------
    dict
    """
    return {name: value for name, value in vars(replace(selection, area=None, period=None)).items() if value}


def remembered_filters(model: Model[Any]) -> Selection:
    """Get the filters that chose a saved model's events.

    Parameters
    ----------
    model : Model
        A fitted model.

    Returns
    -------
    Selection
    """
    return Selection(**reading_options_of(model).get("filters", {}))


def check_columns(selection: Selection, events: EventSet) -> None:
    """Refuse saved filters that other events cannot be put through.

    Parameters
    ----------
    selection : Selection
        The filters.
    events : EventSet
        The other events.

    Raises
    ------
    InputError
        If a column is missing, or no longer holds numbers.
    """
    for name in selection.columns:
        if name not in events.marks or (name in selection.ranges and events.marks[name].dtype.kind not in "iuf"):
            kind = "column of numbers" if name in selection.ranges else "column"
            raise InputError(
                f"The saved filters use {name!r}, but the new events have no such {kind}. Give a file with the same "
                f"columns. It has: {listing(list(map(str, events.marks))) or 'none'}."
            )


def find_mark(wanted: str, events: EventSet) -> str:
    """Find the column that the user named, in any case and punctuation.

    Parameters
    ----------
    wanted : str
        The name as it was typed.
    events : EventSet
        The events.

    Returns
    -------
    str
        Its exact name.

    Raises
    ------
    InputError
        If there is none, with the nearest names.
    """
    names = list(map(str, events.marks))
    if (found := _column_called(wanted, names)) is not None:
        return found
    if report := events.report:
        uses = {"times": report.time_columns, "places": report.position_columns, "counts": [report.count_column or ""]}
        for use, columns in uses.items():
            if taken := _column_called(wanted, list(columns)):
                remedy = {"times": "Give --start and --end.", "places": "Give --window."}.get(use, "Choose another.")
                raise InputError(f"The column {taken!r} holds the events' {use}, so it cannot be used here. {remedy}")
    known = f"The columns are: {listing(names)}." if names else "The events have no other columns."
    raise InputError(f"There is no column {wanted!r}. {_suggest(wanted, names)}{known}")


def _column_called(wanted: str, names: list[str]) -> str | None:
    return wanted if wanted in names else next((n for n in names if squash(n) == squash(wanted) != ""), None)


def _parse(text: str, events: EventSet) -> _Condition:
    """A column's name may itself hold a sign, as "age>65" does, so every way to split is tried."""
    splits = [(text[: sign.start()].strip(), sign[0], text[sign.end() :].strip()) for sign in _SIGN.finditer(text)]
    if not splits or not splits[-1][0]:
        raise InputError(
            f"A condition is a column, a sign and a value, such as 'type=Burglary' or 'magnitude>=6', but got "
            f"{text!r}. In a shell, put it in quotes."
        )
    column, sign, value = next((split for split in reversed(splits) if split[0] in events.marks), splits[0])
    return _Condition(find_mark(column, events), "=" if sign == "==" else sign, value)


def _range(cells: pd.Series, conditions: list[_Condition]) -> tuple[float, float]:
    """A range holds its ends, so a strict one ends at the next number that the column can hold."""
    if cells.dtype.kind not in "iuf":
        raise InputError(
            f"The column {cells.name!r} does not hold numbers, so {conditions[0].sign} cannot apply. Use = or !=."
        )
    low, high = -np.inf, np.inf
    for condition in conditions:
        end = _number(condition.value)
        if np.isnan(end):
            raise InputError(f"{cells.name!r} {condition.sign} needs a number, but got {condition.value!r}.")
        way = 1 if ">" in condition.sign else -1
        kind = np.float32 if cells.dtype == np.float32 else np.float64
        end = float(kind(end))
        if "=" not in condition.sign and cells.dtype.kind == "f":
            end = float(np.nextafter(kind(end), kind(way * np.inf)))
        elif "=" not in condition.sign:
            end = float(way * (np.floor(way * end) + 1))
        low, high = (max(low, end), high) if way > 0 else (low, min(high, end))
    if low > high:
        raise InputError(f"No value of {cells.name!r} can meet all its conditions. Widen them.")
    return low, high


def _labels(events: EventSet, column: str, value: str) -> list[str]:
    """A column's values that were meant by one that was typed."""
    columns = columns_of(events)
    known: list[str] = columns.values(column).labels.tolist()
    found = [text for text in known if text.strip() == value]
    found = found or [text for text in known if text.strip().casefold() == value.casefold()]
    if not found and columns.is_numeric(column):
        found = [text for text in known if _number(text) == _number(value)]
    if not found and value:
        known = [text.strip() for text in known]
        raise InputError(
            f"No event has {value!r} in {column!r}. {_suggest(value, known)}Its values are: {listing(known)}."
        )
    return found or [""]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _suggest(wanted: str, known: Iterable[str]) -> str:
    folded = {text.casefold(): text for text in known}
    holding = [text for text in folded if wanted and wanted.casefold() in text]
    near = list(dict.fromkeys([*difflib.get_close_matches(wanted.casefold(), folded, 3, 0.75), *holding]))[:3]
    return f"Did you mean {' or '.join(repr(folded[text][:60]) for text in near)}? " if near else ""
