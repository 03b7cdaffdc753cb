"""Numbers as people write them: decimal commas, grouped digits, degrees with minutes and seconds, and N, S, E or W."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.io.table import as_text

_PLAIN = r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?"
_ARABIC_DIGITS = str.maketrans("٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹٫", "01234567890123456789.")
# No angle is written longer than this, and the pattern is slow on long text.
_LONGEST_ANGLE = 60
_THIN_SPACES = "\u00a0\u2009\u202f"
_GROUPED = {mark: rf"[+-]?\d{{1,3}}([{group}'’ {_THIN_SPACES}]\d{{3}})+([{mark}]\d*)?" for mark, group in (".,", ",.")}
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_ANGLE = re.compile(
    r"([NSEWO])?\s*([+-])?\s*(\d+(?:\.\d+)?)"
    r"(?:\s*(?:DEG|[°º˚D:\s-])\s*(?:(\d+(?:\.\d+)?)(?:\s*['′’´M:\s-]\s*(?:(\d+(?:\.\d+)?)\s*(?:''|′′|’’|[\"″”])?)?)?)?)?"
    r"\s*([NSEWO])?"
)


def decimal_mark(columns: list[pd.Series], known: str | None, degrees: bool) -> str:
    """Decide which decimal mark some columns share.

    Parameters
    ----------
    columns : list[pandas.Series]
        The columns. Only those of text are examined.
    known : str or None
        The mark, if it is already settled.
    degrees : bool
        Whether the values are degrees, which have no thousands.

    Returns
    -------
    str
        "." or ",".

    Raises
    ------
    InputError
        If values such as "1,234" could be read in both ways, and no other value settles it.
    """
    texts = [
        as_text(column.iloc[:: len(column) // 20_000 + 1]) for column in columns if column.dtype.kind not in "biuf"
    ]
    if known or not texts:
        return known or "."
    text = pd.concat(texts)
    either = text.str.fullmatch(_EITHER)
    clear = text[~either]
    commas = clear.str.fullmatch(r"[+-]?[^,a-z]*\d,\d+|[+-]?\d{1,3}(\.\d{3}){2,}") & ~clear.str.fullmatch(_GROUPED["."])
    points = clear.str.fullmatch(r"[+-]?[\d,' ]*\d\.\d+|[+-]?\d{1,3}(,\d{3}){2,}") & ~clear.str.fullmatch(_GROUPED[","])
    if commas.any() or points.any():
        return "," if commas.sum() > points.sum() else "."
    doubtful = text[either & text.str.contains(",")]
    if len(doubtful) and not degrees:
        raise InputError(
            f"The comma in {doubtful.iloc[0]!r} could mark decimals or thousands. Say which mark is decimal with "
            "--decimal , or --decimal ."
        )
    return "," if len(doubtful) else "."


def to_floats(column: pd.Series, decimal: str = ".", degrees: bool = False) -> Array:
    """Read numbers, which may have grouped digits.

    Parameters
    ----------
    column : pandas.Series
        Numbers or text.
    decimal : str, default '.'
        The decimal mark.
    degrees : bool, default False
        Whether the values have no thousands, as degrees do not, so that either mark is decimal.

    Returns
    -------
    ndarray
        The numbers, with NaN where a cell is blank or not a number.
    """
    if column.dtype.kind in "iuf":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    text = _tidy(column)
    if not degrees:
        grouped = text.str.fullmatch(_GROUPED[decimal])
        if grouped.any():
            text = text.mask(grouped, text.str.replace(f"[^0-9+{decimal}-]", "", regex=True))
    if degrees or decimal == ",":
        text = text.str.replace(",", ".")
    plain = text.where(text.str.fullmatch(_PLAIN))
    return np.array(pc.cast(pa.array(plain), pa.float64()).to_numpy(zero_copy_only=False))


def to_coordinates(column: pd.Series, decimal: str, degrees: bool) -> tuple[Array, str]:
    """Read coordinates, written as numbers or as angles.

    Parameters
    ----------
    column : pandas.Series
        Numbers or text.
    decimal : str
        The decimal mark.
    degrees : bool
        Whether the column is known to hold degrees.

    Returns
    -------
    values : ndarray
        The coordinates, with angles as signed degrees. NaN where a cell is blank or unreadable.
    kind : str
        "lat" or "lon" if compass letters show which it is, "angle" for other angles, and "" for plain numbers.

    Raises
    ------
    InputError
        If the letter O could mean either east or west.
    """
    values = to_floats(column, decimal, degrees)
    rows = np.flatnonzero(np.isnan(values)) if column.dtype.kind not in "biuf" else np.empty(0, dtype=int)
    codes, texts = pd.factorize(_tidy(column.iloc[rows]))
    angles = [parse_angle(text) for text in texts]
    if not any(np.isfinite(value) for value, _ in angles):
        return values, ""
    letters = {letter for _, letter in angles}
    if "O" in letters and not letters & {"E", "W"}:
        raise InputError(
            f"In the column {column.name!r}, O could mean east (Ost) or west (Oeste, Ouest). Replace it with E or W."
        )
    parsed = np.array([-value if letter == "O" and "E" in letters else value for value, letter in angles])
    if np.isfinite(parsed[codes]).sum() < 0.5 * np.isfinite(values).sum() and not degrees:
        return values, ""
    values[rows] = parsed[codes]
    across = bool(letters & set("EWO"))
    up = bool(letters & set("NS"))
    return values, "angle" if across == up else "lon" if across else "lat"


def parse_angle(text: str) -> tuple[float, str]:
    """Read one angle, such as "40°26′46″N", "W 73.9" or "4026N".

    Parameters
    ----------
    text : str
        Degrees, with optional minutes, seconds and compass letter.

    Returns
    -------
    degrees : float
        The angle, which is negative for S, W or a minus sign. NaN if it is unreadable.
    letter : str
        The compass letter, or "".
    """
    match = _ANGLE.fullmatch(text.upper().replace(",", ".")) if len(text) <= _LONGEST_ANGLE else None
    if not match or (match[1] and match[6]):
        return np.nan, ""
    letter = match[1] or match[6] or ""
    whole, minutes, seconds = (float(part or 0) for part in match.group(3, 4, 5))
    if letter and match[4] is None and (digits := len(match[3].partition(".")[0])) > 3:
        # Packed as DDMM or DDMMSS, as in aviation and marine records.
        whole, minutes = divmod(whole, 100)
        if digits > 5:
            seconds = minutes
            whole, minutes = divmod(whole, 100)
    if minutes > 60 or seconds > 60 or (match[4] and "." in match[3]):
        return np.nan, ""
    return (whole + minutes / 60 + seconds / 3600) * (-1 if match[2] == "-" or letter in ("S", "W") else 1), letter


def _tidy(column: pd.Series) -> pd.Series:
    """Other ways to write digits and minus signs, and the guards with which spreadsheets keep a number as text."""
    text = as_text(column)
    if text.str.contains("[０-９٠-٩۰-۹]").any():
        text = text.str.normalize("NFKC").str.translate(_ARABIC_DIGITS)
    if text.str.contains("[−–'=(]|-$").any():
        text = text.str.replace("[−–]", "-", regex=True).str.replace(r"^'|^=\"(.*)\"$", r"\1", regex=True)
        text = text.str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", regex=True)
    return text
