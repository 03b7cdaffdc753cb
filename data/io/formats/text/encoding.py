"""Bytes in any common encoding to UTF-8."""

import codecs
import re

import charset_normalizer
import pyarrow as pa

from ratefield.data._utils.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp932", "gb18030", "big5", "cp949", "koi8_r"]


def to_utf8(data: bytes, name: str, encoding: str | None, notices: list[str]) -> bytes:
    """Convert text to UTF-8 with no byte order mark.

    Parameters
    ----------
    data : bytes
        The file's content.
    name : str
        The file's name, for messages.
    encoding : str or None
        Its encoding, or None to detect that.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.

    Returns
    -------
    bytes
        The converted text. Where a legacy encoding was guessed, bytes that do not fit it are replaced.

    Raises
    ------
    InputError
        If the data is not text, or cannot be read in the encoding that was given or that its first bytes show.
    """
    encoding = encoding or wide_encoding(data)
    if encoding is None:
        data = data.removeprefix(codecs.BOM_UTF8)
        if len(re.findall(rb"[\x00-\x08]", data[:4096])) > min(len(data) // 50, 8):
            raise InputError(
                f"{name} is not a table of text, nor another format that can be read. "
                "Save it as CSV, xlsx, Parquet, GeoJSON, GeoPackage or a zipped shapefile."
            )
        if _is_utf8(data):
            return data
        encoding = _guess_legacy(data)
        notices.append(f"The text is not UTF-8, and was read as {encoding}. If names look wrong, give --encoding.")
        return data.decode(encoding, errors="replace").encode()
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{name} cannot be read as {encoding} ({error}). Name its encoding with --encoding."
        ) from error


def wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by a byte order mark, or UTF-16 by its zero bytes.

    Parameters
    ----------
    data : bytes
        The start of a file.

    Returns
    -------
    str or None
        The name of the codec, or None if it is neither.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even = data[0:400:2]
    odd = data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and not letters.count(0):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _guess_legacy(data: bytes) -> str:
    """Western text has lone accents among plain letters; other scripts come in runs, which a detector tells apart."""
    found = re.finditer(rb"[A-Za-z]*[\x80-\xff][\x40-\x7b\x7d\x7e\x80-\xff]*", data)
    words = b" ".join(match[0] for match, _ in zip(found, range(3000), strict=False))
    high = sum(byte > 127 for byte in words)
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}", words))) < 0.3 * high and not re.search(
        rb"[\x81\x8d\x8f\x90\x9d]", words
    ):
        return "cp1252"
    header = data[:2000].partition(b"\n")[0]
    for encoding in _LEGACY[2:]:
        text = header.decode(encoding, errors="replace").casefold()
        if any(word in text for word in ("широта", "纬度", "緯度", "위도", "πλάτος")):
            return encoding
    best = charset_normalizer.from_bytes(words, cp_isolation=_LEGACY).best()
    return best.encoding if best else "cp1252"
