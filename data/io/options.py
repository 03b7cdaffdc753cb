"""What the user has said about a file. Anything left as None is worked out from the file."""

from dataclasses import dataclass
from typing import Any

from ratefield.data._utils.errors import InputError

NONE = "none"
CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": ("number", "year", "excel", "epoch-s", "epoch-ms"),
    "decimal": (".", ","),
}
# The largest upload. It is a judgement that trades the files a visitor may bring against the server's memory.
MAX_UPLOAD_BYTES = 512 * 2**20
# The most that a compressed file may unpack to. It is a judgement: four times the largest upload, so that a small file
# cannot fill the disk or the memory.
MAX_UNPACKED_BYTES = 2 * 2**30


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about a file. `read_events` describes the options in full.

    Attributes
    ----------
    x, y : str or None
        The columns of the position.
    time : str or tuple[str, ...] or None
        The column or columns of the time.
    crs : object
        The CRS of the positions.
    window : object
        What was watched.
    start, end : object
        The watched period.
    date_order, time_unit, timezone : str or None
        How times are written.
    decimal, encoding : str or None
        How numbers and text are written.
    layer : str or None
        The sheet, layer or zipped file to read.
    count : str or None
        The column that says how many events each row stands for.
    uploaded : bool
        Whether the file came from a visitor, and so gets fewer formats and tighter limits.
    id : str or None
        The column whose value is the same in all the rows of one event.
    """

    x: str | None = None
    y: str | None = None
    time: str | tuple[str, ...] | None = None
    crs: Any = None
    window: Any = None
    start: Any = None
    end: Any = None
    date_order: str | None = None
    time_unit: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    layer: str | None = None
    count: str | None = None
    uploaded: bool = False
    id: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} must be one of {' '.join(choices)}, but got {getattr(self, name)!r}.")


def says_none(value: Any) -> bool:
    """Say whether an option states that there is no such thing, as opposed to being left to the reader.

    Parameters
    ----------
    value : object
        The option's value.

    Returns
    -------
    bool
        Whether it is the word "none", in any case.
    """
    return isinstance(value, str) and value.lower() == NONE


def describe_bytes(size: float) -> str:
    """Write a size for people to read.

    Parameters
    ----------
    size : float
        The size, in bytes.

    Returns
    -------
    str
        The size to three digits, in MB (2²⁰ bytes) or GB (2³⁰ bytes).
    """
    return f"{size / 2**30:.3g} GB" if size >= 2**30 else f"{size / 2**20:.3g} MB"
