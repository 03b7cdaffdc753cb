"""Rows of delimited text that leave off their empty last fields."""

import csv
import re

import pyarrow as pa

from ratefield.data.io.table import BLANKS

from .header import COMMENT

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
# Any way of writing a number or an angle, but not a word or a date.
_MEASUREMENT = re.compile(r"(?!.*\d[-/:]\d)\W*[NSEW]?\s*\d.*")


def fill_short_rows(body: bytes, ragged: list[str], schema: pa.Schema, separator: str) -> bytes | None:
    """Give short rows the empty fields that they leave off.

    Notes are left as they are. So is a row whose cells do not suit their columns, which has lost a field further in,
    and a lone short row that ends the file without a line break, which was cut off.

    Parameters
    ----------
    body : bytes
        The rows, in UTF-8.
    ragged : list[str]
        The text of each row with the wrong number of fields, in order.
    schema : pyarrow.Schema
        The types of the columns, as the full rows show them.
    separator : str
        The character between fields.

    Returns
    -------
    bytes or None
        The rows, on the same lines as before. None if no row was filled.
    """
    numbers = [i for i, kind in enumerate(schema.types) if pa.types.is_floating(kind)]
    dates = [i for i, kind in enumerate(schema.types) if pa.types.is_date(kind) or pa.types.is_timestamp(kind)]
    width = len(schema)
    pieces: list[bytes] = []
    copied = 0
    end = 0
    for text in ragged:
        cells = _cells(text, separator)
        if not 1 < len(cells) < width or not _is_row(text, cells, numbers, dates):
            continue
        end = _end_of_row(body, text.encode(), end)
        if end < 0 or (end == len(body) and not pieces):
            break
        pieces += [body[copied:end], separator.encode() * (width - len(cells))]
        copied = end
    return b"".join([*pieces, body[copied:]]) if pieces else None


def _cells(text: str, separator: str) -> list[str]:
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator))
    except csv.Error:
        return []


def _is_row(text: str, cells: list[str], numbers: list[int], dates: list[int]) -> bool:
    is_comment = text.lstrip().startswith(COMMENT) and not re.match(r"#\d", text)
    if is_comment or not re.search(r"\d", text):
        return False
    measured = (cells[i].strip() for i in numbers if i < len(cells))
    dated = (cells[i].strip() for i in dates if i < len(cells))
    if not all(_MEASUREMENT.fullmatch(cell) or cell.lower() in BLANKS for cell in measured):
        return False
    return all(cell.lower() in BLANKS or (re.search(r"\d", cell) and not _NUMBER.fullmatch(cell)) for cell in dated)


def _end_of_row(body: bytes, row: bytes, start: int) -> int:
    """Where the next whole line with this text ends, or -1."""
    while (start := body.find(row, start)) >= 0:
        end = start + len(row)
        if (start == 0 or body[start - 1] in b"\r\n") and body[end : end + 1] in b"\r\n":
            return end
        start += 1
    return -1
