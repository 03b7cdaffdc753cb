"""What column names mean, in any case and the common languages."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from ratefield.data._utils.errors import InputError


def _fold(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def _words(text: str) -> tuple[str, ...]:
    """Longest first, so that "longitude" is matched before "lon"."""
    return tuple(sorted(_fold(text).split(), key=len, reverse=True))


LONGITUDE = _words(
    "lon long lng longitude longitud longitudine longtitude longitute lange laenge längengrad laengengrad lengtegraad "
    "lengdegrad längdgrad pituusaste długość dlugosc boylam bujur долгота довгота 经度 經度 経度 경도 μήκος الطول"
)
LATITUDE = _words(
    "lat latt latitude latitud latitudine lattitude latitute breite breitengrad breedtegraad breddegrad breddgrad "
    "leveysaste szerokość enlem lintang широта 纬度 緯度 위도 πλάτος العرض"
)
EASTING = _words("easting eastings east ost ostwert rechtswert rechts este est leste oost")
NORTHING = _words("northing northings north nord nordwert hochwert hoch norte noord")
PLACE = _words("geometry geom wkt shape point location position coordinates coords coordinate geopoint latlon latlng")
DATE = _words("date datum fecha data dato dátum tarih дата 日期 日付 年月日 発生日 날짜 일자 วันที่ تاريخ dat dt day")
DATETIME = _words("datetime timestamp zeitstempel zeitpunkt fechahora datahora epoch when t origintime 日時 일시 utc")
CLOCK = _words(
    "time zeit uhrzeit hora heure ora orario tijd tijdstip tid godzina saat hhmm hrmn "
    "время 时间 時間 時刻 시간 시각 وقت"
)
PARTS = {
    "year": _words("year yr yyyy jahr año ano anio année an anno jaar år rok yıl год 年"),
    "month": _words("month mon mo mm monat mes mois mese maand månad miesiąc месяц 月"),
    "day": _words("day dy dd tag día jour giorno dag dzień день 日"),
    "hour": _words("hour hr hh stunde hora heure ora uur час 時"),
    "minute": _words("minute min mi mn minuto minuut минута 分"),
    "second": _words("second sec ss sekunde segundo seconde 秒"),
}
WEEK = _words("week wk epiweek yearweek isoweek woche kw semana sem semaine settimana vecka uke viikko 週 周 주차")
ZONE = _words("timezone tz zeitzone zone")
# Words of columns that hold some other time or place than the event's own.
_SECONDARY = _words(
    "updated update modified edit edited changed created creation loaded load processed published report reported "
    "rptd rpt closed close end ended finish last until to stop dest destination dropoff birth entered entry "
    "received added extract export expiry due review aktualisiert geändert actualizacion maj error err uncertainty "
    "station centroid"
)
# Among those, the nearest to the event come first: its report, then its entry, then the rest, and an edit last.
_REPORTS = _words("report reported rptd rpt received")
_ENTRIES = _words("created creation entered entry added")
_EDITS = _words(
    "updated update modified edit edited changed aktualisiert geändert actualizacion maj load export extract"
)
_PRIMARY = _words("event occurred occurrence occ origin start begin incident crash accident acq observed from ignition")
# Words that name a moment without saying "time" or "date", and words that make such a column something else.
_MOMENT = _words(
    "occurred happened observed detected recorded reported created updated started start begin onset seen at ts unix"
)
_IDENTIFIER = _words("id no nr num number code key count by")
_NOT_A_PART = _words("week weekday wochentag semana semaine ofyear doy julian night birth model built")


@lru_cache(maxsize=4096)
def tokens(name: str) -> list[str]:
    """Split a name into words, at punctuation, at a capital after a small letter, and before digits.

    Parameters
    ----------
    name : str
        A column's name.

    Returns
    -------
    list[str]
        The words, in lower case and without accents. The list is cached, and must not be changed.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name)
    return re.findall(r"[^\W_]+", _fold(spaced))


def squash(name: str) -> str:
    """Reduce a name to its letters and digits, so that different spellings compare equal.

    Parameters
    ----------
    name : str
        A column's name.

    Returns
    -------
    str
        Its `tokens`, run together.
    """
    return "".join(tokens(name))


def mentions(name: str, words: Iterable[str]) -> bool:
    """Say whether a name contains any of some words.

    A word of five letters or more, or one that is not ASCII, may be run together with others. A shorter one must stand
    alone.

    Parameters
    ----------
    name : str
        A column's name.
    words : Iterable[str]
        Words in lower case and without accents.

    Returns
    -------
    bool
        Whether one of them is there.
    """
    parts = tokens(name)
    whole = squash(name)
    return any(
        word in parts or word == whole or ((len(word) > 4 or not word.isascii()) and word in whole) for word in words
    )


def relevance(name: str) -> int:
    """Rank how likely a column is to describe the event itself.

    Parameters
    ----------
    name : str
        The column's name.

    Returns
    -------
    int
        0 for names such as "date" or "occurred", 2 for names such as "updated" or "destination", and otherwise 1.
    """
    whole = squash(name)
    if mentions(name, _SECONDARY) or whole.startswith(("end", "last")):
        return 2
    return 0 if mentions(name, _PRIMARY) or whole in (*DATE, *DATETIME, *CLOCK) else 1


def remoteness(name: str) -> int:
    """Rank the columns of least `relevance` by how long after the event their times tend to be.

    Parameters
    ----------
    name : str
        The column's name.

    Returns
    -------
    int
        0 for a report or any relevant column, 1 for a record's creation, 3 for an editor's stamp, and otherwise 2.
    """
    if relevance(name) < 2:
        return 0
    ranks = ((3, _EDITS), (0, _REPORTS), (1, _ENTRIES))
    return next((rank for rank, words in ranks if mentions(name, words)), 2)


def names_identifier(name: str) -> bool:
    """Say whether a name suggests a serial number or a key.

    Parameters
    ----------
    name : str
        A column's name.

    Returns
    -------
    bool
        Whether it does.
    """
    words = ("id", "no", "nr", "num", "number", "numero", "key", "ref", "reference", "index", "uuid", "case", "番号")
    return mentions(name, words) or squash(name).endswith("id")


def hinted_parts(name: str) -> set[str]:
    """Find the parts of a time that a name mentions or abbreviates, as "Dia_mes" and "Ho" do.

    Parameters
    ----------
    name : str
        A column's name.

    Returns
    -------
    set[str]
        Keys of `PARTS` and "week"; or only "other", for a name such as "weekday" that rules them all out.
    """
    whole = squash(name)
    hints = {
        part
        for part, words in (PARTS | {"week": WEEK}).items()
        if mentions(name, words) or (len(whole) > 1 and part.startswith(whole))
    }
    if found := part_of_date(name):
        hints.add(found[0])
    # "mm" is a month or a minute.
    hints |= {"minute"} if whole == "mm" else set()
    return {"other"} if {"week", "day"} <= hints or mentions(name, set(_NOT_A_PART) - set(WEEK)) else hints


def subject(name: str) -> str:
    """Find what a column of dates or times is about, as "admission" for "time_admission".

    Parameters
    ----------
    name : str
        The column's name.

    Returns
    -------
    str
        Its letters and digits, without the words for dates and times.
    """
    words = sorted({*DATE, *DATETIME, *CLOCK, *PARTS["hour"], "of", "de", "the"}, key=lambda word: (-len(word), word))
    rest = "".join(token for token in tokens(name) if token not in words)
    for word in words:
        if len(word) > 3 or not word.isascii():
            rest = rest.replace(word, "")
    return rest


def names_time(name: str) -> bool:
    """Say whether a name suggests a date or a time of day.

    Parameters
    ----------
    name : str
        A column's name.

    Returns
    -------
    bool
        Whether it does.
    """
    whole = squash(name)
    joined = any(whole.startswith(word) or whole.endswith(word) for word in ("date", "time", "zeit"))
    joined = joined or bool(re.fullmatch("(yy)?yymmdd(hh(mm(ss)?)?)?|(ddmm|mmdd)yyyy", whole))
    return joined or mentions(name, (*DATE, *CLOCK)) or mentions(name, set(DATETIME) - {"t"}) or whole == "t"


def names_moment(name: str) -> bool:
    """Say whether a name, such as "occurred" or "created_at", suggests a time if the values do too.

    Parameters
    ----------
    name : str
        A column's name.

    Returns
    -------
    bool
        Whether it does.
    """
    return mentions(name, _MOMENT) and not mentions(name, _IDENTIFIER)


def part_of_date(name: str) -> tuple[str, str] | None:
    """Recognise a column that holds one part of a date, such as the year.

    Parameters
    ----------
    name : str
        The column's name.

    Returns
    -------
    tuple[str, str] or None
        The part, which is a key of `PARTS`, and the rest of the name; or None. Columns with the same rest belong
        together.
    """
    whole = squash(name)
    parts = tokens(name)
    if mentions(name, _NOT_A_PART):
        return None
    for part, words in PARTS.items():
        for word in words:
            if word == whole or (len(word) > 2 and (word in parts or whole[1:] == word)) or word + "s" == whole:
                return part, whole.replace(word, "", 1).removesuffix("s")
    return None


@dataclass(frozen=True)
class Pair:
    """Two columns whose names suggest a position.

    Attributes
    ----------
    x, y : str
        The names of the easting or longitude, and of the northing or latitude.
    says_degrees : bool
        Whether the names say that they are longitude and latitude.
    rank : int
        Lower is likelier. Plain names for longitude and latitude have rank 0.
    """

    x: str
    y: str
    says_degrees: bool
    rank: int


def coordinate_pairs(columns: Iterable[str]) -> list[Pair]:
    """Find columns whose names differ only in the axis, such as "start_lon" and "start_lat".

    Parameters
    ----------
    columns : Iterable[str]
        The names of a table's columns.

    Returns
    -------
    list[Pair]
        The pairs, likeliest first.
    """
    columns = list(columns)
    pairs: dict[tuple[str, str], Pair] = {}
    for kind, axes in enumerate(((LONGITUDE, LATITUDE), (("x",), ("y",)), (EASTING, NORTHING), (("e",), ("n",)))):
        across, up = ({column: _rests(column, words) for column in columns} for words in axes)
        for x in filter(across.__getitem__, columns):
            for y in filter(up.__getitem__, columns):
                rests = across[x] & up[y]
                # Units may differ between the two, as in "Longitude (°E)" and "Latitude (°N)".
                loose = kind == 0 and tokens(x)[0] in axes[0] and tokens(y)[0] in axes[1]
                if x != y and (rests or loose):
                    degrees = kind == 0 or bool(re.search("wgs84|4326|4258", squash(x)) and "utm" not in squash(x))
                    penalty = 20 * (relevance(x) == 2) + (0 if "" in rests else 1 if rests else 2)
                    pairs.setdefault((x, y), Pair(x, y, degrees, penalty + (0 if degrees else 3 + 3 * kind)))
    return sorted(pairs.values(), key=lambda pair: pair.rank)


def _rests(name: str, words: tuple[str, ...]) -> set[str]:
    """What is left of the name without an axis word: one that stands alone, or starts or ends the name."""
    parts = tokens(name)
    whole = squash(name)
    rests = {"".join(parts[:i] + parts[i + 1 :]) for i, part in enumerate(parts) if part in words}
    for word in words:
        if word not in ("e", "n"):
            rests |= {rest for rest in (whole.removeprefix(word), whole.removesuffix(word)) if rest != whole}
    return rests


def find_column(columns: list[str], wanted: str, flag: str) -> str:
    """Find the column that the user named.

    Parameters
    ----------
    columns : list[str]
        The names of a table's columns.
    wanted : str
        An exact name, a name in any case and punctuation, or a number counting from 1, tried in that order.
    flag : str
        The option that gave it, such as "--x", for the message.

    Returns
    -------
    str
        The column's exact name.

    Raises
    ------
    InputError
        If there is no such column.
    """
    wanted = str(wanted)
    for matches in (lambda c: c == wanted, lambda c: squash(c) == squash(wanted) != ""):
        if found := next(filter(matches, columns), None):
            return found
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    raise InputError(f"There is no column {wanted!r} for {flag}. The columns are: {listing(columns)}.")


def listing(columns: list[str]) -> str:
    """List columns for a message.

    Parameters
    ----------
    columns : list[str]
        Their names.

    Returns
    -------
    str
        The first 30 names, quoted and shortened.
    """
    return ", ".join(repr(column[:40]) for column in columns[:30]) + (", ..." if len(columns) > 30 else "")
