"""Delimited text. A sample settles the dialect, and pyarrow reads the rest."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import SourceTable

from .dialect import SAMPLE_BYTES, Dialect, sniff
from .encoding import to_utf8
from .header import drop_non_data
from .short_rows import fill_short_rows

_NULLS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "#N/A", "None"]


def read_delimited(data: bytes, name: str, settings: ReadOptions) -> SourceTable:
    """Read CSV or other delimited text, in any common encoding.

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
        If the data is not text, has no rows, or has an unclosed quotation mark.
    """
    notices: list[str] = []
    data = to_utf8(data, name, settings.encoding, notices)
    dialect = sniff(data, name, settings)
    if dialect.titles:
        notices.append(f"Passed over {dialect.titles} title or comment line{'s' * (dialect.titles > 1)} at the top.")
    if dialect.unheaded:
        notices.append(
            f"The rows have more fields than the header, so {column_names.listing(dialect.unheaded)} had no heading. "
            "If that puts the others under the wrong names, mend the header."
        )
    table = read_body(data, dialect.body_start, dialect, name, dialect.first_line)
    table.notices[:0] = notices
    return table


def read_body(data: bytes, start: int, dialect: Dialect, name: str, first_line: int) -> SourceTable:
    """Read the rows of a file whose dialect is known.

    Parameters
    ----------
    data : bytes
        The file's content, in UTF-8.
    start : int
        Where the rows start, in bytes.
    dialect : Dialect
        How they are laid out.
    name : str
        The file's name, for messages.
    first_line : int
        The line number of the first row.

    Returns
    -------
    SourceTable
        The rows. Short ones are filled with empty fields, and others of the wrong length are set aside in `ragged`.

    Raises
    ------
    InputError
        If there are no rows, or a quotation mark is not closed.
    """
    if dialect.separator == " ":
        trimmed = re.sub(rb"(?m)^[ \t]+|[ \t]+\r?$", b"", data[start:])
        data = re.sub(rb'("[^"\n]*")|[ \t]+', lambda m: m[1] or b" ", trimmed)
        start = 0
    elif b"\r\r\n" in data[start : start + SAMPLE_BYTES]:
        data = data[start:].replace(b"\r\r\n", b"\n")
        start = 0
    if not re.compile(rb"\S").search(data, start):
        raise InputError(f"{name} has a header but no rows. Check the filter or the export that made it.")
    quoted = data.find(b'"', start) >= 0
    if quoted and re.search(re.escape(dialect.separator.encode()) + rb' +"', data[start : start + SAMPLE_BYTES]):
        data = re.sub(b"(" + re.escape(dialect.separator.encode()) + rb') +"', rb'\1"', data[start:])
        start = 0
    body = pa.py_buffer(data)[start:]
    try:
        arrow, ragged = _parse_quickly(body, dialect) or _parse(body, dialect, careful=True)
        filled = None
        # Between runs of spaces, an empty field could have been anywhere.
        if ragged and dialect.separator != " ":
            filled = fill_short_rows(data[start:], [text for _, text in ragged], arrow.schema, dialect.separator)
        if filled is not None:
            arrow, ragged = _parse(pa.py_buffer(filled), dialect, careful=True)
    except pa.ArrowInvalid as error:
        raise InputError(f"{name} cannot be split into rows; a quotation mark may be unclosed. ({error})") from error
    breaks = _line_breaks(arrow, dialect, name, first_line) if quoted else None
    lines, ragged_lines = _number_lines(arrow.num_rows, ragged, breaks, first_line)
    for line, (_, text) in zip(ragged_lines, ragged, strict=True):
        if _holds_rows(text, dialect):
            raise _unclosed_quote(name, line)
    frame = arrow.to_pandas(date_as_object=False, split_blocks=True)
    table = SourceTable(name, frame, lines, counted_as="line", decimal=dialect.decimal)
    table.ragged = [(int(line), text) for line, (_, text) in zip(ragged_lines, ragged, strict=True)]
    if filled is not None:
        table.notices.append("Some rows have fewer fields than the header. Their last fields were taken to be empty.")
    drop_non_data(table)
    return table


def _parse_quickly(body: pa.Buffer, dialect: Dialect) -> tuple[pa.Table, list[tuple[int, str]]] | None:
    """None if the file needs care: only a single thread knows rows' numbers, and can follow a quote across blocks."""
    try:
        return _parse(body, dialect, careful=False)
    except pa.ArrowInvalid:
        return None


def _parse(body: pa.Buffer, dialect: Dialect, careful: bool) -> tuple[pa.Table, list[tuple[int, str]]]:
    ragged: list[tuple[int, str]] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append((row.number, row.text))
        return "skip"

    table = pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=dialect.columns, use_threads=not careful),
        pyarrow.csv.ParseOptions(
            delimiter=dialect.separator,
            newlines_in_values=careful,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside if careful else None,
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(dialect.text_columns, pa.string()),
            null_values=_NULLS,
            true_values=["true", "True", "TRUE"],
            false_values=["false", "False", "FALSE"],
            decimal_point=dialect.decimal or ".",
        ),
    )
    for position, column in enumerate(table.columns):
        if pa.types.is_time(column.type) or pa.types.is_null(column.type):
            table = table.set_column(position, dialect.columns[position], column.cast(pa.string()))
    return table, ragged


def _line_breaks(table: pa.Table, dialect: Dialect, name: str, first_line: int) -> Array | None:
    """How many line breaks each row holds inside quotes; None if no row does."""
    breaks = None
    for column in table.columns:
        if pa.types.is_string(column.type) and any(b"\n" in _characters(chunk) for chunk in column.chunks):
            counts = pc.count_substring(column, "\n").fill_null(0).to_numpy()
            for row in np.flatnonzero(counts):
                if _holds_rows(column[row].as_py(), dialect):
                    raise _unclosed_quote(name, first_line + row + counts[:row].sum())
            breaks = counts if breaks is None else breaks + counts
    return breaks


def _characters(chunk: pa.Array) -> bytes:
    return b"" if chunk.buffers()[2] is None else bytes(chunk.buffers()[2].to_pybytes())


def _holds_rows(text: str, dialect: Dialect) -> bool:
    """Whether a quoted cell has swallowed whole rows."""
    later = [line for line in text.split("\n")[1:] if line.strip()]
    whole = sum(
        line.count(dialect.separator) >= dialect.usual_fields - 1 and bool(re.search(r"\d[.,]\d", line))
        for line in later
    )
    return whole > (len(dialect.columns) < 3) and whole >= len(later) - 1


def _unclosed_quote(name: str, line: int) -> InputError:
    return InputError(
        f"{name} has an unclosed quotation mark at line {line}, which hides the rows after it. Close or remove it."
    )


def _number_lines(rows: int, ragged: list[tuple[int, str]], breaks: Array | None, first: int) -> tuple[Array, Array]:
    if not ragged and breaks is None:
        return np.arange(first, first + rows), np.empty(0, dtype=int)
    whole = np.ones(rows + len(ragged), dtype=bool)
    height = np.ones(rows + len(ragged), dtype=np.int64)
    whole[[number - 1 for number, _ in ragged]] = False
    height[~whole] += np.array([text.count("\n") for _, text in ragged], dtype=np.int64)
    if breaks is not None:
        height[whole] += breaks
    lines = first + np.cumsum(height) - height
    return lines[whole], lines[~whole]
