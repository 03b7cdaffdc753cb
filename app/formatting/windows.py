"""A study area and period in a few plain words."""

from ratefield.app.formatting.dates import describe_span
from ratefield.app.formatting.numbers import describe_number
from ratefield.data import Window


def describe_window(window: Window) -> str:
    """Say how large a window is and when it was recorded, without coordinates.

    Parameters
    ----------
    window : Window
        The window.

    Returns
    -------
    str
        Such as "over 630 km², Jan 2022 – Oct 2023".
    """
    parts = []
    if window.is_globe:
        parts.append("over the globe")
    elif window.has_space:
        parts.append(f"over {describe_number(window.area)} {'km²' if window.crs else 'square units'}")
    if window.start is not None and window.end is not None:
        start, end = window.spans[[0, -1], [0, 1]]
        parts.append(("" if parts else "in ") + describe_span(start, end, window.is_dated))
    if window.gaps:
        parts.append(f"less {len(window.gaps)} gap{'s' * (len(window.gaps) > 1)}")
    return ", ".join(parts)
