"""Several rows for one event: in one table, as with a row for each person, or in files that overlap."""

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array
from ratefield.data.core import times

from . import column_names
from .options import ReadOptions, says_none
from .report import Report
from .rows import Rows
from .table import as_text, is_blank

REPEAT = "a repeat of another row"
# The first rows, among which repeats are sought for a notice. The rows of one event nearly always stand together.
_EXAMINED = 20_000
# A column that is not named as an id must repeat in this share of the rows. It is a judgement: addresses also go with
# one place, and now and then with one time.
_LEAST_SHARE = 0.05
# How far a feed's revision moves an event: in days, and as a share of the events' extent. Both are judgements.
_REVISED_TIME = 1 / 1440
_REVISED_PLACE = 0.005


def count_once(rows: Rows, settings: ReadOptions, report: Report) -> None:
    """Skip the rows that repeat an event, or say that some seem to.

    Parameters
    ----------
    rows : Rows
        The rows, which are changed in place.
    settings : ReadOptions
        With `id` set to "none", no row is a repeat.
    report : Report
        The account of the reading, which is updated in place.

    Raises
    ------
    InputError
        If the column that the user named is missing.
    """
    if says_none(settings.id):
        return
    if len(rows.sources) > 1:
        _skip_overlap(rows, report)
    if settings.id is None:
        _suggest_id(rows, report)
        return
    name = column_names.find_column(list(rows.cells), settings.id, "--id")
    kept = np.flatnonzero(rows.kept & (True if rows.count is None else rows.count > 0))
    ids = pd.Series(_ids(rows.cells[name].iloc[kept]))
    repeated = (ids.duplicated() & (ids >= 0)).to_numpy()
    notice = f"Rows with the same {name!r} are one event, so {repeated.sum():,} repeats were left out."
    if moved := (repeated & ~_happenings(rows, kept).assign(id=ids).duplicated().to_numpy()).sum():
        notice += f" Of those, {moved:,} differ in place or time from the first row with their id, which was kept."
    report.notices.append(notice)
    _skip(rows, kept[repeated], report)


def _skip(rows: Rows, repeats: Array, report: Report) -> None:
    mask = np.zeros(len(rows.kept), dtype=bool)
    mask[repeats] = True
    rows.skip(REPEAT, mask, report)
    rows.located = rows.located & ~mask


def _ids(cells: pd.Series) -> Array:
    """A number for each id, or -1 for a blank. One file may hold as 7.0 or "7" what another holds as 7."""
    if cells.dtype.kind not in "iuf":
        cells = as_text(cells).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    return np.where(is_blank(cells), -1, pd.factorize(cells)[0])


def _happenings(rows: Rows, which: Array) -> pd.DataFrame:
    axes = {"x": rows.x, "y": rows.y, "t": rows.t}
    return pd.DataFrame({name: values[which] for name, values in axes.items() if values is not None})


def _skip_overlap(rows: Rows, report: Report) -> None:
    """The last file's row is kept, since later downloads hold the revisions."""
    kept = np.flatnonzero(rows.kept)
    source = rows.source[kept]
    repeated = np.zeros(len(kept), dtype=bool)
    reasons = []
    if found := _shared_ids(rows, kept):
        name, ids = found
        repeated = (pd.Series(source).groupby(ids).transform("max").to_numpy() != source) & (ids >= 0)
        reasons.append(f"have the same {name!r} as")
    # Only rows at one place and time can be equal, and those are few.
    alike = np.flatnonzero(_happenings(rows, kept).duplicated(keep=False).to_numpy() & ~repeated)
    if len(alike):
        cells = rows.cells.iloc[kept[alike]].reset_index(drop=True).astype("str")
        cells = pd.concat([cells, _happenings(rows, kept[alike])], axis=1, ignore_index=True)
        same = pd.DataFrame({"row": pd.util.hash_pandas_object(cells, index=False), "file": source[alike]})
        # Equal rows within a file are separate events, so each is matched with one row of another file.
        copies = same.assign(file=same.groupby(["row", "file"]).cumcount()).duplicated(keep="last").to_numpy()
        repeated[alike[copies]] = True
        reasons += ["are equal in every column to"] * bool(copies.any())
    if repeated.any():
        report.notices.append(
            f"The files overlap: {repeated.sum():,} rows, first in {rows.sources[source[repeated][0]]}, "
            f"{' or '.join(reasons)} a row of a later file, and count once. To keep them all, give --id none."
        )
        _skip(rows, kept[repeated], report)


def _shared_ids(rows: Rows, kept: Array) -> tuple[str, Array] | None:
    """A column that names the same events in several files, as row numbers that start again in each do not."""
    for name in _possible_ids(rows):
        # Nearly every column repeats too much to be an id, which its first rows show.
        if not _follows_events(rows, kept[rows.source[kept] == rows.source[kept[0]]][:2000], name):
            continue
        ids = _ids(rows.cells[name].iloc[kept])
        known = np.flatnonzero(ids >= 0)
        order = known[np.argsort(ids[known], kind="stable")]
        across = (np.diff(ids[order]) == 0) & (np.diff(rows.source[kept[order]]) != 0)
        first, second = kept[order[:-1][across]], kept[order[1:][across]]
        agree = np.ones(len(first), dtype=bool)
        if rows.t is not None:
            agree &= np.abs(times.to_numbers(rows.t[first]) - times.to_numbers(rows.t[second])) <= _REVISED_TIME
        for axis in (rows.x, rows.y) if rows.x is not None and rows.y is not None else ():
            agree &= np.abs(axis[first] - axis[second]) <= _REVISED_PLACE * np.ptp(axis[kept])
        if len(agree) and agree.mean() > 0.8:
            return name, ids
    return None


def _possible_ids(rows: Rows) -> list[str]:
    """Marks of whole numbers or single words, with those that are named as ids first."""
    found = []
    for name in (name for name in rows.marks if name in rows.cells):
        cells = rows.marks[name].iloc[:2000].dropna()
        if cells.dtype.kind in "bMm" or (cells.dtype.kind == "f" and (cells % 1 != 0).any()):
            continue
        if column_names.names_identifier(name) or not as_text(cells).str.contains(r"[\s,]").any():
            found.append(name)
    return sorted(found, key=lambda name: not column_names.names_identifier(name))


def _follows_events(rows: Rows, some: Array, name: str) -> bool:
    """Whether nearly every row has a value in the column, and nearly every value goes with one place and time."""
    ids = _ids(rows.cells[name].iloc[some])
    distinct = len(np.unique(ids[ids >= 0]))
    if (ids >= 0).mean() < 0.9:
        return False
    return bool(distinct >= 0.98 * len(_happenings(rows, some).assign(id=ids)[ids >= 0].drop_duplicates()))


def _suggest_id(rows: Rows, report: Report) -> None:
    some = np.flatnonzero(rows.kept[:_EXAMINED])
    happenings = _happenings(rows, some)
    if not (together := happenings.duplicated(keep=False).to_numpy()).any():
        return
    for name in _possible_ids(rows):
        ids = _ids(rows.cells[name].iloc[some[together]])
        repeats = (happenings[together].assign(id=ids).duplicated().to_numpy() & (ids >= 0)).sum()
        least = 1 if column_names.names_identifier(name) else max(_LEAST_SHARE * len(some), 2)
        if repeats >= least and _follows_events(rows, some, name):
            among = f" of the first {_EXAMINED:,}" * (len(rows.kept) > _EXAMINED)
            report.notices.append(
                f"{repeats:,}{among} rows repeat the {name!r}, place and time of another, as with a row for each "
                f"person or vehicle. Each counts as an event. To count each {name!r} once, choose it with --id."
            )
            return
