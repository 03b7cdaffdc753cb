"""Find the header among titles and comments, and the footers below the data, in text files and workbooks alike."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import SourceTable, is_blank

# The rows of words that are searched for names of coordinates. It is a judgement that bounds the time spent on a table
# that is all text.
_MOST_TITLES = 200
# The cells that show whether the first column holds names or numbers. It is a judgement that bounds the time.
_SAMPLE_CELLS = 100
COMMENT = ("#", "//", "%")
_DATA = re.compile(r"\s*(?:[-+−(]\s*)?[.,]?\d[\d\s.,:/TZeE+\-−°'\")]*(?:[NSEWAP]M?\s*)?$")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
_FOOTER = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|gesamt|insgesamt|totale|totaal|average|mean|count|source|quelle|notes?|"
    r"\d+ (rows|records))\b",
    re.IGNORECASE,
)


def find_header(rows: list[list[str]], settings: ReadOptions) -> tuple[int, bool]:
    """Find the header among the first rows of a table.

    A row that names coordinates wins. Otherwise it is the fullest row of words above the data.

    Parameters
    ----------
    rows : list[list[str]]
        One or more rows, as cells of text.
    settings : ReadOptions
        The user's reading options, whose `x` and `y` help to recognise the header.

    Returns
    -------
    index : int
        The index of the header, or of the first row of data if there is no header.
    has_header : bool
        Whether there is a header.
    """
    width = usual_width(rows)
    wanted = {column_names.squash(str(name)) for name in (settings.x, settings.y) if name and not str(name).isdecimal()}
    worded = [i for i, row in enumerate(rows) if len(row) >= min(width, 2) and _is_worded(row)]
    for index in worded[:_MOST_TITLES]:
        cells = rows[index]
        fits = len(cells) >= max(width - 1, 2)
        if fits and (
            (wanted and wanted <= set(map(column_names.squash, cells))) or column_names.coordinate_pairs(cells[:500])
        ):
            return index, True
    first_data = next((i for i, row in enumerate(rows) if len(row) == width and _is_data(row)), len(rows))
    above = [index for index in worded if index < first_data]
    if not above:
        return min(first_data, len(rows) - 1), False
    # The fullest row; of equals, the nearest to the data, unless nothing looks like data.
    fullest = max(_filled(rows[index]) for index in above if len(rows[index]) <= width + 1 or index == above[-1])
    full = [index for index in above if _filled(rows[index]) == fullest]
    named = [index for index in full if any(map(column_names.names_time, rows[index]))]
    return (named[-1] if named and first_data < len(rows) else full[0]), True


def usual_width(rows: list[list[str]]) -> int:
    """Find the commonest number of cells in a row.

    Rows that hold data decide, so that long notes cannot outvote a short table.

    Parameters
    ----------
    rows : list[list[str]]
        Rows, as cells of text.

    Returns
    -------
    int
        The number, or 0 if every row is blank. Of equally common numbers, it is the largest.
    """
    voters = [row for row in rows if _is_data(row)] or [row for row in rows if _filled(row)]
    widths = Counter(len(row) for row in voters)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def drop_non_data(table: SourceTable) -> None:
    """Remove blank rows, comments, repeated headers and footers.

    They are not data, so they are not counted as skipped rows. A notice tells of those that are not blank.

    Parameters
    ----------
    table : SourceTable
        The table, which is changed in place.
    """
    frame = table.frame
    blank = np.arange(len(frame))
    for name in sorted(frame, key=lambda name: frame[name].dtype.kind not in "fiM"):
        blank = blank[is_blank(frame[name] if len(blank) == len(frame) else frame[name].iloc[blank])]
    non_data = np.zeros(len(frame), dtype=bool)
    first = frame.iloc[:, 0]
    if first.dtype.kind not in "biufMm":
        text = first.astype("str")
        suspects = np.flatnonzero(text.str.startswith(("#", "//")) | (text == frame.columns[0]))
        # A column of "#1", "#2" is data.
        if 0 < len(suspects) <= max(len(frame) // 4, 2):
            others = text.drop(text.index[suspects]).dropna().head(_SAMPLE_CELLS)
            among_names = sum(bool(_DATA.match(cell)) for cell in others) < len(others) / 2
            non_data[suspects] = [
                not _only_looks_like_a_comment(_cells(frame, row), among_names) for row in suspects.tolist()
            ]
    non_data[blank] = True
    for row in range(len(frame) - 1, max(len(frame) - 40, 0), -1):
        if not non_data[row]:
            if not _is_footer(_cells(frame, row), _cells(frame, 0)):
                break
            non_data[row] = True
    last_line = table.lines[~non_data][-1] if not non_data.all() else np.inf
    notes = [line for line, text in table.ragged if _is_note(text, line > last_line)]
    noted = set(notes)
    table.ragged = [(line, text) for line, text in table.ragged if line not in noted and text.strip(" \t,;|\x1a")]
    notes += table.lines[np.setdiff1d(np.flatnonzero(non_data), blank)].tolist()
    if notes:
        shown = ", ".join(map(str, sorted(notes)[:5]))
        table.notices.append(f"Passed over {len(notes):,} comment, header or footer {table.counted_as}s: {shown}.")
    if non_data.any():
        table.frame = frame[~non_data].reset_index(drop=True)
        table.lines = table.lines[~non_data]


def _is_note(text: str, at_end: bool) -> bool:
    return text.lstrip().startswith(COMMENT) or (
        at_end and (bool(_FOOTER.match(text)) or not re.search(r"\d[.,]\d", text))
    )


def _only_looks_like_a_comment(cells: list[str], among_names: bool) -> bool:
    """A row of data may begin with "#REF!" or "#12 Main St". Among numbers, "#12" is a row that was commented out."""
    named = _SPREADSHEET_ERROR.fullmatch(cells[0]) or (among_names and re.match(r"#\d", cells[0]))
    return bool(named) and any(_DATA.match(cell) for cell in cells)


def _is_footer(cells: list[str], example: list[str]) -> bool:
    present = [cell for cell in cells if cell.strip()]
    if len(present) == 1 and _filled(example) > 1 and not _is_data(present) and cells[0].strip():
        return True
    label = _FOOTER.fullmatch(present[0].strip(" :")) if present else None
    return label is not None and (
        _filled(cells) < _filled(example) or not _FOOTER.match(example[cells.index(present[0])])
    )


def _cells(frame: pd.DataFrame, row: int) -> list[str]:
    return ["" if pd.isna(cell) else str(cell) for cell in frame.iloc[row]]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_data(row: list[str]) -> bool:
    return any(_DATA.match(cell) for cell in row) and not row[0].lstrip().startswith(COMMENT)


def _is_worded(row: list[str]) -> bool:
    return _filled(row) > 0 and sum(bool(_DATA.match(cell)) for cell in row) <= _filled(row) // 8
