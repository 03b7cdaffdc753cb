"""Spreadsheets: xlsx, xls, ods and Excel 2003 XML."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from ratefield.data._utils.errors import InputError
from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import SourceTable, choose_layer, note_layers, unique_names

from .text.header import drop_non_data, find_header

# The rows of each sheet that are searched for a header. It is a judgement: enough to get past long titles, without
# converting the whole of every sheet.
_SAMPLE_ROWS = 200
# The most cells, empty ones included, in a sheet. A cell states its own place, so a tiny file could otherwise ask for
# any amount of memory. It is a judgement: room for Excel's million rows in 95 columns.
_MOST_CELLS = 100_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_SPREADSHEET = "{urn:schemas-microsoft-com:office:spreadsheet}"


def read_workbook(data: bytes, name: str, settings: ReadOptions) -> SourceTable:
    """Read one sheet of a workbook.

    It is the sheet asked for, or else the only one whose header names coordinates, or else the only one with rows.

    Parameters
    ----------
    data : bytes
        The file's content.
    name : str
        The file's name, for messages.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    SourceTable
        The rows, without titles, comments and footers.

    Raises
    ------
    InputError
        If the workbook cannot be opened, the sheet has no rows, or the user must choose a sheet.
    """
    _guarded(lambda: _check_xlsx(data), name)
    book = _guarded(lambda: CalamineWorkbook.from_filelike(io.BytesIO(data)), name)
    sheets = _guarded(lambda: {title: book.get_sheet_by_name(title) for title in book.sheet_names}, name)

    def cells(title: str, limit: int | None) -> Any:
        return _guarded(lambda: sheets[title].to_python(skip_empty_area=False, nrows=limit), name)

    return _read_sheet(cells, {title: sheet.height for title, sheet in sheets.items()}, name, settings)


def read_xml_workbook(root: Element, name: str, settings: ReadOptions) -> SourceTable:
    """Read one sheet of an Excel 2003 XML workbook, chosen as in `read_workbook`.

    Parameters
    ----------
    root : xml.etree.ElementTree.Element
        The workbook, with no namespaces in its tags.
    name : str
        The file's name, for messages.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    SourceTable
        The rows, without titles, comments and footers.

    Raises
    ------
    InputError
        If a cell's place cannot be right, the sheet has no rows, or the user must choose a sheet.
    """
    found = root.findall("Worksheet")
    titles = unique_names([_attribute(sheet, "Name") or "Sheet" for sheet in found])
    sheets = _guarded(lambda: dict(zip(titles, map(_xml_rows, found), strict=True)), name)
    sizes = {title: len(rows) for title, rows in sheets.items()}
    return _read_sheet(lambda title, limit: sheets[title][:limit], sizes, name, settings)


def _guarded(step: Callable[[], Any], name: str) -> Any:
    """A panic in calamine's Rust arrives as a BaseException whose class cannot be imported."""
    try:
        return step()
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{name} is not a workbook that can be opened ({error}). Save it again as xlsx or CSV."
        ) from error


def _check_xlsx(data: bytes) -> None:
    """Calamine allocates a sheet's whole rectangle, and ends the process if it cannot."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            height = 0
            columns = {b"A"}
            for cell in _FILLED_CELL.finditer(archive.read(member)):
                columns.add(cell[1])
                height = max(height, int(cell[2]))
            last = max(columns, key=lambda letters: (len(letters), letters)).upper()[:8]
            _check_size(height, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last))))


def _check_size(height: int, width: int) -> None:
    if height * width > _MOST_CELLS:
        raise ValueError(f"its cells do not lie within a sheet of {_MOST_CELLS:,}; delete any far from the table")


def _attribute(element: Element, key: str) -> str | None:
    return element.get(_SPREADSHEET + key, element.get(key))


def _xml_rows(sheet: Element) -> list[list[Any]]:
    """Empty rows and cells are left out of the file, and the next one then states its own number."""
    cells = {}
    down = 0
    for row in sheet.iterfind("Table/Row"):
        down = int(_attribute(row, "Index") or down + 1)
        across = 0
        for cell in row.iterfind("Cell"):
            across = int(_attribute(cell, "Index") or across + 1)
            if (data := cell.find("Data")) is not None:
                cells[down, across] = _xml_value(data)
            across += int(_attribute(cell, "MergeAcross") or 0)
        down += int(_attribute(row, "Span") or 0)
    if not cells:
        return []
    height, width = map(max, zip(*cells, strict=True))
    _check_size(height, width)
    if min(map(min, cells)) < 1:
        raise ValueError("a row or cell has a number below 1")
    return [[cells.get((i, j), "") for j in range(1, width + 1)] for i in range(1, height + 1)]


def _xml_value(data: Element) -> Any:
    text = "".join(data.itertext())
    kind = _attribute(data, "Type")
    try:
        if kind == "DateTime":
            moment = datetime.datetime.fromisoformat(text.strip()).replace(tzinfo=None)
            # Excel writes a time of day as a moment on its day zero.
            return moment.time() if moment.date() == datetime.date(1899, 12, 31) else moment
        return float(text) if kind == "Number" else text
    except ValueError:
        return text


def _read_sheet(
    cells: Callable[[str, int | None], list[list[Any]]], sizes: dict[str, int], name: str, settings: ReadOptions
) -> SourceTable:
    heads = {title: [list(map(_text, row)) for row in cells(title, _SAMPLE_ROWS)] for title in sizes}
    located = [
        title
        for title, rows in heads.items()
        if rows and column_names.coordinate_pairs(rows[find_header(rows, settings)[0]])
    ]
    title = choose_layer(name, sizes, settings.layer, usual=located[0] if len(located) == 1 else None)
    if not heads[title]:
        raise InputError(f"The sheet {title!r} of {name} is empty. Choose another with --layer.")
    index, has_header = find_header(heads[title], settings)
    rows = cells(title, None)[index + has_header :]
    if not rows:
        raise InputError(f"{name} has a header but no rows. Check the filter or the export that made it.")
    header = heads[title][index] if has_header else [""] * len(rows[0])
    frame = pd.DataFrame(rows, columns=unique_names(header), dtype=object).replace("", None)
    frame = frame.loc[:, frame.notna().any() | np.array(header, dtype=bool)]
    table = SourceTable(name, frame, np.arange(len(rows)) + index + has_header + 1, decimal=settings.decimal)
    drop_non_data(table)
    table.frame = pd.DataFrame({column: _typed(table.frame[column]) for column in table.frame})
    if index:
        table.notices.append(f"Passed over {index} title row{'s' * (index > 1)} at the top.")
    return note_layers(table, sizes, title)


def _typed(column: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("floating", "integer", "mixed-integer-float"):
        return pd.to_numeric(column)
    return column.map(_text).astype("str") if kind not in ("date", "datetime") else pd.to_datetime(column)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = (datetime.datetime.min + abs(cell)).time()
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell)
