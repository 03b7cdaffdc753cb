"""A watched area and period in a few plain words."""

import numpy as np

from ratefield.app.formatting.numbers import describe_number
from ratefield.data import Window
from ratefield.data.core import times

# Judgements: over these many days, years or days alone say well enough when a period was.
_DAYS_FOR_YEARS = 540
_DAYS_FOR_DATES = 2


def describe_window(window: Window) -> str:
    """Say how large a window is and when it was watched, without coordinates.

    Parameters
    ----------
    window : Window
        The window.

    Returns
    -------
    str
        Such as "over 630 km², 2022 to 2023".
    """
    parts = []
    if window.is_globe:
        parts.append("over the globe")
    elif window.has_space:
        parts.append(f"over {describe_number(window.area)} {'km²' if window.crs else 'square units'}")
    if window.start is not None and window.end is not None:
        ends = [times.describe_instant(window.start), times.describe_instant(window.end)]
        if window.is_dated and window.duration > _DAYS_FOR_DATES:
            unit = "Y" if window.duration > _DAYS_FOR_YEARS else "D"
            # The end itself is not watched: a period that ends as 2024 begins is one of 2023.
            last = np.asarray(window.end) - np.timedelta64(1, "s")
            ends = [str(np.asarray(end).astype(f"datetime64[{unit}]")) for end in (window.start, last)]
        parts.append(("" if parts else "from ") + " to ".join(ends))
    if window.gaps:
        parts.append(f"less {len(window.gaps)} gap{'s' * (len(window.gaps) > 1)}")
    return ", ".join(parts)
