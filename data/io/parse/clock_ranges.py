"""Times of day written as ranges, such as 08:00-09:00, which look much like a time with its zone."""

import re

import pandas as pd

_END = r"(\d\d?)(?:[:h.]?(\d\d)(:\d\d)?)?\s*([AP]\.?M\.?)?"
_RANGE = re.compile(rf"{_END}(\s*(?:[-–—~〜至]|to|bis)\s*){_END}\s*(?:h|hrs|uhr)?", re.IGNORECASE)
# After a date, a range needs a colon or a half of the day, since "13-14" could be days.
_AFTER_DATE = re.compile(r"(.*?\d.*?\s)(\d\d?(?::\d\d|\s*[AP]\.?M|(?=\s*-\s*\d\d?\s*[AP]\.?M)).*)", re.IGNORECASE)
_MAY_HOLD_ONE = r"(?i)(?:^|\s)\d[\d:h.]*\s*(?:[AP]\.?M\.?)?\s*(?:[-–—~〜至]|to|bis)\s*\d[\d:h.]*\s*[a-z.]{0,4}$"
# No date with a range is longer than this, and the patterns are slow on long text.
_LONGEST = 80
# The cells that tell ranges from zones. It is a judgement: enough to meet every hour of the day.
_SAMPLE = 2000
# The zones west of Greenwich reach 12 hours.
_WESTERNMOST_MINUTES = 12 * 60


def range_starts(text: pd.Series, dated: bool, notices: list[str]) -> pd.Series:
    """Replace each range of times of day by its start, unless the column shows that the ends are zones.

    Parameters
    ----------
    text : pandas.Series
        Trimmed text. The name of the series appears in messages.
    dated : bool
        Whether a date comes before the time of day.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.

    Returns
    -------
    pandas.Series
        The text without the ends of ranges.
    """
    candidates = text[text.str.contains(_MAY_HOLD_ONE) & (text.str.len() <= _LONGEST)]
    sample = _find_ranges(candidates.iloc[:: len(candidates) // _SAMPLE + 1], dated)
    if not sample or _are_zones([found for _, found in sample.values()], dated):
        return text
    ranges = _find_ranges(candidates, dated)
    notices.append(f"{text.name!r} holds ranges of time, and each event was put at the start of its range.")
    starts = {cell: date + _start(found) for cell, (date, found) in ranges.items()}
    return text.map(starts).fillna(text).astype("str")


def _find_ranges(text: pd.Series, dated: bool) -> dict[str, tuple[str, re.Match[str]]]:
    """The date and the range in each distinct cell that has one."""
    ranges = {}
    for cell in text.unique():
        parts = _AFTER_DATE.fullmatch(cell) if dated else re.fullmatch("()(.*)", cell)
        if parts and (found := _RANGE.fullmatch(parts[2])):
            ranges[cell] = parts[1], found
    return ranges


def _are_zones(ranges: list[re.Match[str]], dated: bool) -> bool:
    """The end of a range follows its start through the day, and a zone does not."""
    spans = {(int(r[1]) * 60 + int(r[2] or 0), int(r[6]) * 60 + int(r[7] or 0)) for r in ranges}
    like_offsets = all(r[2] and r[5].lstrip() == "-" and len(r[6]) == 2 and not r[8] and not r[9] for r in ranges)
    if not like_offsets or any(end > _WESTERNMOST_MINUTES for _, end in spans):
        return False
    if any(r[3] for r in ranges) or any(end <= start for start, end in spans if end):
        return True
    if len(spans) == 1:
        return dated or 0 in min(spans)
    lengths = {(end - start) % 1440 for start, end in spans}
    # Summer time gives one place two offsets.
    return len(lengths) > 1 and len({end for _, end in spans}) <= 2


def _start(found: re.Match[str]) -> str:
    half = found[4] or found[9] or ""
    if half and not found[4] and int(found[1]) % 12 > int(found[6]) % 12:
        # "11-1 PM" starts in the morning.
        half = "AM" if half[0] in "Pp" else "PM"
    return f"{found[1]}:{found[2] or '00'}{found[3] or ''} {half}".strip()
