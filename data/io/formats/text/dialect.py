"""Work out how delimited text is laid out, from a sample of its lines."""

import csv
import re
from dataclasses import dataclass

from ratefield.data._utils.errors import InputError
from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import unique_names

from .header import COMMENT, find_header, usual_width

# The most columns of a file. It is a judgement: each is examined for positions and times, and a table of events with
# more has probably been saved on its side.
MOST_COLUMNS = 10_000
# The most of a file that is examined for its dialect. It is a judgement, which leaves over 1 kB for each sampled line.
SAMPLE_BYTES = 400_000
# The lines examined. It is a judgement: enough to get past long titles, yet few enough to split by every separator.
_SAMPLE_LINES = 300
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LINE = re.compile(rb"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
# Leading zeros, numbers too long for an integer, and a range of hours that would pass for a time with its zone.
_NOT_FOR_TYPING = re.compile(r"0\d+|\d{19,}|\d{4}-\d\d-\d\d \d\d:\d\d-\d\d:\d\d")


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
    raw = _LINE.findall(data[:SAMPLE_BYTES])
    raw = raw[:-1] if len(data) > SAMPLE_BYTES and len(raw) > 1 else raw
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
    if separator == ";" and any(re.search(r"SRID=\d+$", cell) for row in body[:20] for cell in row[:-1]):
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
