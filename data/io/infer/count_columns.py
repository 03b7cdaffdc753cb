"""Find how many events each row stands for: several, one, or none."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.core.events import LARGEST_COUNT
from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions, says_none
from ratefield.data.io.parse.numbers import to_floats
from ratefield.data.io.table import SourceTable, is_blank, sample_cells

_THINGS = ("cases", "events", "incidents", "occurrences", "records", "points", "observations", "crimes", "crashes")
# Names that can only mean the number of events, with their letters and digits alone.
_PLAIN = {
    *("count", "counts", "cnt", "n", "freq", "frequency"),
    *("anzahl", "falle", "fallzahl", "casos", "cas", "aantal", "件数"),
    *_THINGS[:3],
    *(f"{prefix}{thing}" for thing in _THINGS for prefix in ("n", "num", "number", "numberof", "noof", "total")),
    *(f"{thing.removesuffix('es' if thing == 'crashes' else 's')}count" for thing in _THINGS),
}
# Words of columns that may be the count, or may only describe an event.
_POSSIBLE = ("count", "cases", "deaths", "dead", "killed", "fatalities", "injured", "injuries", "casualties", "victims")
_STATUS = ("occurrencestatus", "presence", "present", "presenceabsence", "presabs")
_ABSENT = ("absent", "absence", "not detected", "notdetected", "0", "0.0", "false", "no", "n")
# The columns that a notice offers. A judgement: enough to choose from, and short enough for one line.
_MOST_OFFERED = 3


@dataclass
class Counts:
    """The number of events in each row.

    Attributes
    ----------
    values : ndarray or None
        NaN where the cell is empty. None if every row is one event.
    column : str or None
        The column of counts, if one is used.
    status : str or None
        The column that marks absences, if there is one.
    notices : list[str]
        What the user should know.
    """

    values: Array | None = None
    column: str | None = None
    status: str | None = None
    notices: list[str] = field(default_factory=list)


def find_counts(table: SourceTable, settings: ReadOptions, used: tuple[str, ...]) -> Counts:
    """Use a column that is plainly the count, offer any that may be, and find the rows that record an absence.

    Parameters
    ----------
    table : SourceTable
        The rows.
    settings : ReadOptions
        With `count` set to "none", every row is one event, absences too.
    used : tuple of str
        The columns of positions and times.

    Returns
    -------
    Counts

    Raises
    ------
    InputError
        If the column that the user named is missing, or holds something other than whole numbers of 0 or more.
    """
    if says_none(settings.count):
        return Counts()
    free = [name for name in table.frame.columns if name not in used]
    if settings.count is not None:
        column = column_names.find_column(list(table.frame.columns), settings.count, "--count")
        found = Counts(_whole_numbers(table, column), column)
    else:
        found = _guess(table, free)
    found.status = next((name for name in free if column_names.squash(name) in _STATUS and name != found.column), None)
    if found.status is not None:
        # Darwin Core may give the term as an address.
        said = (
            table.frame[found.status].astype("str").str.strip().str.lower().str.replace(r"^http.*[/#]", "", regex=True)
        )
        if (absent := said.isin(_ABSENT).to_numpy(bool)).any():
            found.values = np.where(absent, 0, 1.0 if found.values is None else found.values)
            found.notices.append(
                f"Rows that {found.status!r} marks as absences are not events. To keep them, give --count none."
            )
    return found


def _guess(table: SourceTable, free: list[str]) -> Counts:
    found = Counts()
    for name in (name for name in free if column_names.squash(name) in _PLAIN and _is_numeric(table, name)):
        try:
            values = _whole_numbers(table, name)
        except InputError as error:
            found.notices.append(f"{error} It was not used, so each row is one event.")
            continue
        if _numbers_the_rows(values):
            found.notices.append(f"{name!r} seems to number the rows. If it counts events, choose it with --count.")
            continue
        found.notices.append(
            f"Each row stands for as many events as {name!r} says. For one event to a row, give --count none."
        )
        return Counts(values, name, notices=found.notices)
    offered = [
        name
        for name in free
        if column_names.squash(name) not in _PLAIN
        and set(column_names.tokens(name)) & {*_POSSIBLE}
        and _is_numeric(table, name)
    ]
    if offered:
        listed = " or ".join(map(repr, offered[:_MOST_OFFERED]))
        found.notices.append(f"Each row is one event. If {listed} is the number of events, choose it with --count.")
    return found


def _is_numeric(table: SourceTable, name: str) -> bool:
    sample = sample_cells(table.frame[name], 40)
    return bool(len(sample) and np.isfinite(to_floats(sample, table.decimal or ".")).mean() > 0.5)


def _numbers_the_rows(values: Array) -> bool:
    return bool(len(values) > 5 and (np.diff(values) == 1).all())


def _whole_numbers(table: SourceTable, name: str) -> Array:
    cells: pd.Series = table.frame[name]
    values = to_floats(cells, table.decimal or ".")
    unreadable = np.isnan(values)
    unreadable[unreadable] = ~np.asarray(is_blank(cells[unreadable]))
    with np.errstate(invalid="ignore"):
        faults = {
            "not a number": unreadable,
            "negative": values < 0,
            "fractional": np.isfinite(values) & (values != np.floor(values)),
            "too large": values > LARGEST_COUNT,
        }
    for fault, rows in faults.items():
        if rows.any():
            row = int(rows.argmax())
            raise InputError(
                f"The count {str(cells.iloc[row])[:40]!r} in {name!r}, on line {table.lines[row]}, is {fault}. A count "
                "of events is a whole number, 0 or more. Mend the column, or choose another with --count."
            )
    return np.asarray(values, dtype=float)
