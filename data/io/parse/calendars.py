"""Chinese, Japanese and Korean units of time, and years that count from another era."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array

# The year before each era's first.
MINGUO = 1911
_BUDDHIST = -543
_ERAS = {
    "令和": 2018, "平成": 1988, "昭和": 1925, "大正": 1911, "明治": 1867, "R": 2018, "H": 1988, "S": 1925,
    "中華民國": MINGUO, "中华民国": MINGUO, "民國": MINGUO, "民国": MINGUO, "西元": 0, "公元": 0, "西暦": 0,
}  # fmt: skip
_ERA = re.compile(rf"^({'|'.join(_ERAS)})\s*(\d{{1,4}}|元)(?=\s*年|[./-]\d\d?[./-]\d)")
_MARKED = "[年月日時时点點午曜民令平昭년월일시오０-９：]|^[RHS][0-9]{1,2}[./-]"
_WEEKDAY = re.compile(
    r"\([月火水木金土日월화수목금토일]\)|\(?(?:[月火水木金土日]曜日?|(?:星期|周|週)[一二三四五六日天]|[월화수목금토일]요일)\)?"
)
_HALVES = {
    "上午": "AM", "凌晨": "AM", "早上": "AM", "午前": "AM", "오전": "AM",
    "下午": "PM", "晚上": "PM", "午後": "PM", "오후": "PM",
}  # fmt: skip
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?)\s*[時时点點시]\s*(?:(半|반)|(\d\d?)\s*[分분]?(?:\s*(\d\d?)(\.\d+)?\s*[秒초])?)?(?!\d)[台頃ごろ경整]*"
)
_HALF_OF_DAY = re.compile(rf"({'|'.join(_HALVES)})\s*(\d\d?:[\d:.]+)")


def in_western_form(text: pd.Series) -> pd.Series:
    """Rewrite East Asian dates and times of day, so that "令和3年3月2日 午後5時" is "2021年3月2日 5:00:00 PM".

    Parameters
    ----------
    text : pandas.Series
        Trimmed text.

    Returns
    -------
    pandas.Series
        The text with named eras, weekdays and units of the clock replaced. Other cells are as they were.
    """
    if not text.str.contains(_MARKED).any():
        return text
    codes, distinct = pd.factorize(text)
    rewritten = pd.array([_rewrite(cell) for cell in distinct], dtype="str")
    return pd.Series(rewritten[codes], index=text.index, name=text.name)


def to_common_era(year: Array, notices: list[str], minguo: bool = True) -> Array:
    """Convert a column of years that names no era, if all of them make sense only in Taiwan's or Thailand's.

    Parameters
    ----------
    year : ndarray
        The years as they were written, with NaN for those that are missing.
    notices : list[str]
        Messages for the user, to which any guess made here is appended.
    minguo : bool, default True
        Whether years a little over 100 may be Taiwanese.

    Returns
    -------
    ndarray
        The converted years, or `year` itself.
    """
    known = year[np.isfinite(year)]
    if not len(known):
        return year
    latest = datetime.date.today().year + 1
    # A few typing errors do not hide the era.
    low, high = np.quantile(known, [0.02, 0.98], method="nearest")
    if minguo and 100 <= high <= latest - MINGUO:
        era, offset, example = "Taiwan's Minguo era", MINGUO, 110
    elif low + _BUDDHIST >= 1900 and high + _BUDDHIST <= latest:
        era, offset, example = "the Buddhist era", _BUDDHIST, 2564
    else:
        return year
    notices.append(
        f"Years were read in {era}, so that {example} is {example + offset}. "
        "If that is wrong, write the dates as YYYY-MM-DD."
    )
    return year + offset


def _rewrite(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell)
    cell = _ERA.sub(lambda found: str(_ERAS[found[1]] + int(found[2].replace("元", "1"))), cell)
    cell = _WEEKDAY.sub(" ", cell)
    cell = _CLOCK.sub(_with_colons, cell)
    cell = _HALF_OF_DAY.sub(lambda found: f" {found[2]} {_HALVES[found[1]]}", cell)
    cell = cell.translate(str.maketrans("년월일号號", "年月日日日"))
    return " ".join(cell.replace("日", "日 ").split())


def _with_colons(found: re.Match[str]) -> str:
    hour, half, minute, second, fraction = found.groups("")
    return f" {hour}:{'30' if half else minute:0>2}:{second:0>2}{fraction} "
