"""Which values are the population, and whether they are counts or densities."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.io import column_names
from ratefield.data.io.options import says_none
from ratefield.data.io.parse.numbers import decimal_mark, to_floats
from ratefield.data.io.table import SourceTable, is_blank, sample_cells

_PLAIN = (
    *("population", "pop", "totpop", "poptot", "totalpop", "popn", "people", "persons", "residents", "inhabitants"),
    *("traffic", "aadt", "effort", "exposure", "atrisk"),
    *("einwohner", "bevolkerung", "poblacion", "habitantes", "habitants", "populacao", "inwoners", "人口"),
)
_DENSITY = ("density", "dens", "popden", "popdens", "dichte", "densidad", "densite", "密度")
# Numbers that label or describe a row, and so are never taken for its population unasked.
_LABELS = (
    *("id", "fid", "gid", "objectid", "geoid", "fips", "code", "zip", "postcode", "index", "unnamed"),
    *("year", "month", "day", "date", "time", "t", "age", "area", "length", "leng"),
)
# Each unit of area, as it is written in a unit or a name, with how many of it make a km².
_AREAS = {
    "km²": ("km|kilomet(?:er|re)s?", 1.0),
    "square mile": ("mi|miles?", 1 / 1.609344**2),
    "m²": ("m|met(?:er|re)s?", 1e6),
}


def choose(names: Sequence[str], wanted: str | None, source: str, notices: list[str]) -> str:
    """Choose the column or band that holds the population.

    Parameters
    ----------
    names : sequence of str
        One or more that could.
    wanted : str or None
        The user's choice.
    source : str
        What to call the file.
    notices : list[str]
        A guess is noted here.

    Returns
    -------
    str

    Raises
    ------
    InputError
        If the user's choice is not there, or no name stands out.
    """
    if wanted is not None:
        return column_names.find_column(list(names), wanted, "--population-column")
    exact = [name for name in names if column_names.squash(name) in _PLAIN]
    named = [name for name in names if column_names.mentions(name, _PLAIN)]
    counts = [name for name in named if not column_names.mentions(name, _DENSITY)]
    best = exact or counts or named or list(names)
    if len(best) > 1:
        raise InputError(
            f"{source} has several sets of numbers that could be the population: {column_names.listing(best)}. "
            "Choose one with --population-column. If each row is one control, give --population-column none."
        )
    notices.append(f"The population is read from {best[0]!r}. Choose another with --population-column.")
    return best[0]


def read_column(
    table: SourceTable, used: Sequence[str], wanted: str | None, notices: list[str]
) -> tuple[str, Array] | None:
    """Find and read a table's column of population.

    Parameters
    ----------
    table : SourceTable
        The table.
    used : sequence of str
        The columns of its positions.
    wanted : str or None
        The user's choice, which may be "none".
    notices : list[str]
        Guesses and empty cells are noted here.

    Returns
    -------
    name : str
    values : ndarray
        NaN where a cell is empty. In place of both there is None if the table has no such column.

    Raises
    ------
    InputError
        If no column stands out, or a value is not a number, is negative or is infinite.
    """
    frame = table.frame
    names = [name for name in frame if wanted is not None or (name not in used and _may_count(name, frame[name]))]
    if says_none(wanted) or (wanted is None and not names):
        return None
    name = choose(names, wanted, table.name, notices)
    cells = frame[name]
    try:
        decimal = decimal_mark([cells, *(frame[other] for other in used if other in frame)], table.decimal, False)
    except InputError:
        decimal = "."
        notices.append(f"The commas in {name!r} are read as marking thousands.")
    values = to_floats(cells, decimal)
    unreadable = np.isnan(values)
    unreadable[unreadable] = ~np.asarray(is_blank(cells[unreadable]))
    for fault, rows in (("not a number", unreadable), ("infinite", np.isinf(values)), ("negative", values < 0)):
        if rows.any():
            row = int(rows.argmax())
            raise InputError(
                f"The population {str(cells.iloc[row])[:40]!r} in {name!r}, on {table.counted_as} {table.lines[row]} "
                f"of {table.name}, is {fault}. Mend or empty it, or choose another column with --population-column."
            )
    if np.isnan(values).all():
        raise InputError(f"{name!r} in {table.name} is empty. Choose another column with --population-column.")
    if empty := int(np.isnan(values).sum()):
        notices.append(f"{name!r} is empty in {empty:,} of {len(values):,} rows, where nobody is taken to live.")
    return name, values


def density_factor(name: str, units: str, density: bool | None, mapped: bool, notices: list[str]) -> float | None:
    """Judge whether values are counts or densities.

    Parameters
    ----------
    name, units : str
        What the values are called, and their unit, which may be empty.
    density : bool or None
        What the user said.
    mapped : bool
        Whether the window has a CRS, so that areas are in km².
    notices : list[str]
        A guess is noted here.

    Returns
    -------
    float or None
        What turns a density into people for each unit of the window's area. None for counts.
    """
    per = _unit_of_area(units) or _unit_of_area(name)
    per_cell = re.search(r"pixel|cell|count", units, re.IGNORECASE)
    guess = bool(per or (column_names.mentions(f"{name} {units}", _DENSITY) and not per_cell))
    unit, factor = (per or ("km²", 1.0)) if mapped else ("squared unit", 1.0)
    if density is None and guess:
        notices.append(
            f"The values of {name!r} are read as densities per {unit}, going by their name or unit. "
            "If they are counts, turn --population-density off."
        )
    elif density is None and not per_cell:
        notices.append(
            f"The values of {name!r} are read as counts. If they are per {unit}, turn --population-density on."
        )
    return factor if (guess if density is None else density) else None


def _unit_of_area(text: str) -> tuple[str, float] | None:
    words = " ".join(column_names.tokens(text.replace("²", "2").replace("/", " per ")))
    if re.search(r"\bper (ha|hectare)\b|\bha 1\b", words):
        return "hectare", 100.0
    for unit, (length, factor) in _AREAS.items():
        if re.search(rf"\b(?:(?:{length}) 2|(?:sq|square) ?(?:{length}))\b", words):
            return unit, factor
    return None


def _may_count(name: str, cells: pd.Series) -> bool:
    if column_names.squash(name) in _PLAIN:
        return True
    if cells.dtype.kind in "bMm":
        return False
    sample = sample_cells(cells, 40)
    if not len(sample) or max(np.isfinite(to_floats(sample, mark)).mean() for mark in ".,") <= 0.5:
        return False
    return column_names.mentions(name, _PLAIN) or not set(column_names.tokens(name)) & set(_LABELS)
