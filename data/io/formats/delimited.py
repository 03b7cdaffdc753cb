"""Delimited text. A sample settles the dialect, and pyarrow reads the rest."""

import csv
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import SourceTable, unique_names

from .encoding import to_utf8
from .header import COMMENT, drop_non_data, find_header, usual_width
from .short_rows import fill_short_rows

# The most columns of a file. It is a judgement: each is examined for positions and times, and a table of events with
# more has probably been saved on its side.
MOST_COLUMNS = 10_000
# The most of a file that is examined for its dialect. It is a judgement, which leaves over 1 kB for each sampled line.
_SAMPLE_BYTES = 400_000
# The lines examined. It is a judgement: enough to get past long titles, yet few enough to split by every separator.
_SAMPLE_LINES = 300
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LINE = re.compile(rb"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
# Leading zeros, numbers too long for an integer, and a range of hours that would pass for a time with its zone.
_NOT_FOR_TYPING = re.compile(r"0\d+|\d{19,}|\d{4}-\d\d-\d\d \d\d:\d\d-\d\d:\d\d")
_NULLS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "#N/A", "None"]


@dataclass(frozen=True)
class Dialect:
    """How a delimited file is laid out.

    Attributes
    ----------
    separator : str
        The character between fields. A space stands for any run of spaces and tabs.
    columns : list[str]
        A unique name for each field.
    titles : int
        The number of lines above the header, or above the data if there is no header.
    has_header : bool
        Whether a line names the columns.
    body_start : int
        Where the data starts, in bytes of UTF-8.
    text_columns : list[str]
        The columns that must be read as text, since reading them as numbers would lose something.
    decimal : str or None
        The decimal mark, if it was given or the file shows it to be a comma.
    usual_fields : int
        The commonest number of fields, which is less than that of `columns` if most rows leave some off.
    unheaded : list[str]
        The columns that hold values, but for which the header is too short.
    """

    separator: str
    columns: list[str]
    titles: int
    has_header: bool
    body_start: int
    text_columns: list[str]
    decimal: str | None
    usual_fields: int
    unheaded: list[str]

    @property
    def first_line(self) -> int:
        """The number of the first line of data, counting from 1."""
        return self.titles + self.has_header + 1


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


def sniff(data: bytes, name: str, settings: ReadOptions) -> Dialect:
    """Work out the dialect from the start of a file.

    Parameters
    ----------
    data : bytes
        The file's content, or its first whole lines, in UTF-8.
    name : str
        The file's name, for messages.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    Dialect
        The likeliest dialect.

    Raises
    ------
    InputError
        If the file is empty, has too many columns, or uses the comma both between fields and in numbers.
    """
    raw = _LINE.findall(data[:_SAMPLE_BYTES])
    raw = raw[:-1] if len(data) > _SAMPLE_BYTES and len(raw) > 1 else raw
    lines = [line.decode(errors="replace").rstrip("\r\n") for line in raw[:_SAMPLE_LINES]]
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty. Check that it was saved or downloaded whole.")
    # Long lines are cut short below, so they are counted first. Shapes and quoted cells have marks of their own.
    bare = [re.sub(r'"[^"]*"|[(\[{].*', "", line) for line in lines if len(line) > MOST_COLUMNS]
    if len(bare) > len(lines) / 2:
        _check_width(min(max(map(line.count, "\t;|,")) for line in bare) + 1, name)
    # Spaces and rare marks are tried only if they could split most lines, since each trial costs time.
    likely = [
        mark
        for mark in _SEPARATORS
        if mark in "\t," or sum(mark in line for line in lines[-50:]) > len(lines[-50:]) // 5
    ]
    splits = {separator: [_split(line[:100_000], separator) for line in lines] for separator in likely}
    separator = max(splits, key=lambda separator: _plausibility(splits[separator], separator, settings))
    rows = splits[separator]
    index, has_header = find_header(rows, settings)
    body = [row for row in rows[index + has_header :] if any(row)]
    width = usual_width(body) or len(rows[index])
    _check_width(max(width, len(rows[index])), name)
    header = [cell.strip() for cell in rows[index]] if has_header else [""] * width
    header[0] = header[0].lstrip("#%/ ") or header[0]
    if separator == " " and header[0] in COMMENT:
        del header[0]
    if separator == "," and len(header) <= width - 2:
        _check_commas(header, [row for row in body if len(row) == width], name)
    unheaded = [i for i in range(len(header), width) if any(row[i].strip() for row in body if len(row) == width)]
    if len(header) == width - 1 and unheaded:
        # R writes row names with no heading above them; any other unheaded column is the last.
        numbered = [row[0] for row in body[:3]] == ["1", "2", "3"][: len(body)] and not column_names.mentions(
            header[0], ["id"]
        )
        header.insert(0 if numbered else width, "")
        unheaded = [0] if numbered else unheaded
    widths = {len(row) for row in body}
    while len(header) > width and len(header) not in widths and not header[-1]:
        header.pop()
    columns = unique_names(header + [""] * (width - len(header)))
    filled = [row + [""] * (len(columns) - len(row)) for row in body if min(width, 2) <= len(row) <= len(columns)]
    cells = list(zip(*filled, strict=True)) or [()] * len(columns)
    # Typed reading would lose the zeros of "0050", and take the "490.249" beside "5.458.166" for a fraction.
    grouped = any(
        re.fullmatch(r"-?\d{1,3}(\.\d{3}){2,}|-?\d{1,3}(\.\d{3})+,\d+", v) for column in cells for v in column
    )
    text_columns = [
        column
        for column, values in zip(columns, cells, strict=True)
        if grouped
        or any(_NOT_FOR_TYPING.fullmatch(value) for value in values)
        # Integers have no "-0", which whole degrees need beside their minutes.
        or ("-0" in values and "." not in "".join(values))
    ]
    decimal = settings.decimal or _decimal_mark([value for column in cells for value in column], separator)
    body_start = sum(map(len, raw[: index + has_header]))
    usual = min(width, len(columns))
    return Dialect(
        separator, columns, index, has_header, body_start, text_columns, decimal, usual, [columns[i] for i in unheaded]
    )


def _check_commas(header: list[str], rows: list[list[str]], name: str) -> None:
    """Unquoted decimal commas split the two coordinates into four whole numbers."""
    for pair in column_names.coordinate_pairs(header[:500])[:1]:
        first = min(header.index(pair.x), header.index(pair.y))
        if rows and all(
            re.fullmatch(r"\s*-?\d+,\d+,\s*-?\d+,\d+\s*", ",".join(row[first : first + 4])) for row in rows
        ):
            raise InputError(
                f"The rows of {name} have more fields than its header, since commas mark both fields and decimals. "
                "Export it again, with semicolons between fields or with decimal points."
            )


def _check_width(columns: int, name: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{name} has more than {MOST_COLUMNS:,} columns, which is the limit. Give each event a row of its own, "
            "and keep only the columns that you need."
        )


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
    elif b"\r\r\n" in data[start : start + _SAMPLE_BYTES]:
        data = data[start:].replace(b"\r\r\n", b"\n")
        start = 0
    if not re.compile(rb"\S").search(data, start):
        raise InputError(f"{name} has a header but no rows. Check the filter or the export that made it.")
    quoted = data.find(b'"', start) >= 0
    if quoted and re.search(re.escape(dialect.separator.encode()) + rb' +"', data[start : start + _SAMPLE_BYTES]):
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


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    return next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True), None) or [""]


def _plausibility(rows: list[list[str]], separator: str, settings: ReadOptions) -> tuple[bool, bool, float]:
    """A separator is likely if it splits the header and the rows alike. Of equals, the first in the list wins."""
    width = usual_width(rows)
    index, has_header = find_header(rows, settings)
    body = [row for row in rows[index + has_header :] if any(row) and not row[0].startswith(COMMENT)] or [rows[index]]
    agreement = sum(len(row) == width for row in body) / len(body)
    spare = len(rows[index]) - width
    # Rows may leave off their last fields, except between spaces.
    fits = abs(spare) <= (rows[index][0] in COMMENT) if separator == " " else spare >= -1
    matches = has_header and width > 1 and fits
    if separator == " " and not matches and (has_header or any(re.search("[,;|(]", cell) for cell in body[0])):
        return False, False, -1.0
    if separator == " " and not matches and all(map(_is_one_time, body[:20])):
        return False, False, -1.0
    if width > 1 and len(rows[0]) == 1 and all(re.match(r"SRID=\d+$", row[0]) for row in rows[1:3]):
        return False, False, -1.0
    located = matches and bool(column_names.coordinate_pairs(rows[index][:500]))
    return located, matches and len(rows[index]) > 1, round(agreement * (width > 1), 1)


def _is_one_time(cells: list[str]) -> bool:
    """Whether a line split at spaces is only a date, a time of day, and perhaps AM, PM, a zone or the year."""
    date = r"(?:[^\W\d]+[.,]? |\d{1,4}(?:st|nd|rd|th)?[.,]? |\d+[-/.]\w+[-/.]\d+,? )+"
    clock = r"\d\d?:\d\d[\d:.]*(?: ?[AaPp][Mm])?(?: ?(?:[A-Z]{1,4}|[+-]\d\d:?\d\d))?(?: \d{4})?"
    return bool(re.fullmatch(rf"{date}{clock}|(?:\d\d? )?[^\W\d]{{3,9}} (?:\d\d?,? )?\d{{4}}", " ".join(cells)))


def _decimal_mark(values: list[str], separator: str) -> str | None:
    """A comma where the file shows it: "1,234" alone could be either, except between semicolons."""
    commas = [match[1] for value in values if (match := re.fullmatch(r"\s*-?\d+,(\d+)\s*", value))]
    points = sum(bool(re.fullmatch(r"\s*-?\d+\.\d+\s*", value)) for value in values)
    return "," if len(commas) > points and (separator == ";" or any(len(digits) != 3 for digits in commas)) else None
