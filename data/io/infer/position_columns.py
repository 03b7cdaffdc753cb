"""Propose the columns that may hold each event's position, and read them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import uses_degrees
from ratefield.data.io import column_names
from ratefield.data.io.options import ReadOptions, says_none
from ratefield.data.io.parse.numbers import decimal_mark, parse_angle, to_coordinates, to_floats
from ratefield.data.io.table import GEOMETRY, SourceTable, as_text, is_blank, sample_cells

from .choice import Candidate, choose, trial_rows
from .position_cells import Positions, from_cells, from_shapes, grid_code
from .position_cells import read_shapes as read_shapes
from .scaled_positions import LARGEST_FILLER, mend_thousands, power_of_degrees

# The pairs that are tried, likeliest first. It bounds the time: n numbered longitudes and latitudes make n² pairs.
_MOST_PAIRS = 12
_DEGREES = ("d", "deg", "degree", "degrees", "grad")
_FINER_PARTS = ((60, ("m", "min", "minute", "minutes")), (3600, ("s", "sec", "second", "seconds", "sek")))
# How far each form of position is trusted. A plane needs a CRS, so it must serve more rows than degrees to be taken.
_TRUST = {
    "degrees": 1.0,
    "cell": 0.98,
    "plane": 0.95,
    "mended": 0.9,
    "another place": 0.45,
    "code": 0.4,
    "unnamed": 0.1,
}


def find_positions(table: SourceTable, settings: ReadOptions, stated: CRS | None) -> Positions | None:
    """Find and read the geometry or the columns that hold each row's position.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.
    settings : ReadOptions
        The user's reading options.
    stated : CRS or None
        The CRS that the user gave. If it is projected, columns in degrees are tried last.

    Returns
    -------
    Positions or None
        The positions. None if the table has none, or the user said so.

    Raises
    ------
    InputError
        If a column that the user named is missing or unsuitable, or the numbers could be read in two ways.
    """
    if says_none(settings.x):
        return None
    if table.geometry is not None and (
        settings.x == GEOMETRY or (settings.x is settings.y is None and not shapely.is_missing(table.geometry).all())
    ):
        return from_shapes(table.geometry, (GEOMETRY,), table.crs)
    if settings.x is not None or settings.y is not None:
        return _from_chosen(table, settings, stated)
    notices: list[str] = []
    best = choose(_propose(table, settings, stated), "Positions", "--x and --y", table, notices)
    found = None if best is None else _read(table, best.columns, settings, stated)
    if found is not None:
        found.notices += notices
    return found


def advice_on_codes(table: SourceTable) -> str:
    """Point out a column whose cells could be grid references, or could be serial numbers.

    Parameters
    ----------
    table : SourceTable
        A table in which no positions were found.

    Returns
    -------
    str
        A sentence after a space, or "".
    """
    for name in table.frame:
        if code := grid_code(table.frame[name], chosen=True):
            return f" If {name!r} holds {code.name}, choose it with --x."
    return ""


def _propose(table: SourceTable, settings: ReadOptions, stated: CRS | None) -> list[Candidate]:
    trial = trial_rows(table)
    projected = stated is not None and not uses_degrees(stated)

    def tried(columns: tuple[str, ...], form: str) -> Candidate:
        try:
            found = _read(trial, columns, settings, stated)
        except InputError:
            # The whole column may settle it, or else the question is asked once this reading is chosen.
            served, found = 1.0, None
        else:
            served = _share_served(found, form == "degrees" or uses_degrees(stated)) if found else 0.0
        if found and found.mended:
            form = "mended"
        if found and found.cell_size:
            form = "code"
        trust = _TRUST[form] * (_TRUST["another place"] if column_names.relevance(columns[0]) == 2 else 1)
        if projected and (form == "degrees" or (len(columns) == 1 and found and (found.says_degrees or found.crs))):
            trust *= _TRUST["unnamed"]
        return Candidate(columns, served, trust)

    pairs = _numeric_pairs(table)[:_MOST_PAIRS]
    finer = {column for pair in pairs for column in _finer_columns(table, pair.x, pair.y)}
    pairs = [pair for pair in pairs if pair.x not in finer]
    candidates = [tried((pair.x, pair.y), "degrees" if pair.says_degrees else "plane") for pair in pairs]
    if max((candidate.score for candidate in candidates), default=0) < _TRUST["cell"]:
        paired = {name for pair in pairs for name in (pair.x, pair.y)}
        for name in sorted((name for name in table.frame if name not in paired), key=column_names.relevance):
            # A cell that only repeats a pair is no rival to it.
            if from_cells(trial, name, chosen=False) and (cell := tried((name,), "cell")).score > max(
                (candidate.score for candidate in candidates[: len(pairs)]), default=-1
            ):
                candidates.append(cell)
    if not candidates and settings.time is None and not projected:
        candidates = _unnamed_pairs(trial)
    return candidates


def _share_served(found: Positions, degrees: bool) -> float:
    x, y = np.abs(found.x), np.abs(found.y)
    usable = np.isfinite(x) & np.isfinite(y) & ((x != 0) | (y != 0))
    in_range = usable & (np.maximum(x, y) <= 360) & (np.minimum(x, y) <= 90)
    # Metres under the names of degrees are still a plane.
    return float(in_range.mean() if in_range.any() else usable.mean() * _TRUST["mended"]) if degrees else usable.mean()


def _unnamed_pairs(trial: SourceTable) -> list[Candidate]:
    """Neighbouring columns of finely recorded numbers that could be degrees, in each order that fits."""
    fine = {}
    for name in trial.frame:
        if trial.frame[name].dtype.kind not in "biuMm":
            values = to_floats(trial.frame[name], degrees=True)
            known = values[np.isfinite(values) & (values != 0)]
            if len(known) >= 5 and (np.abs(known * 100 - np.rint(known * 100)) > 1e-6).mean() > 0.7:
                fine[name] = np.abs(values)
    return [
        Candidate((x, y), float(np.isfinite(fine[x] + fine[y]).mean()), _TRUST["unnamed"], guessed=True)
        for pair in pairwise(trial.frame)
        for x, y in (pair, pair[::-1])
        if x in fine and y in fine and not (fine[x] > 180).any() and not (fine[y] > 90).any()
    ]


def _read(table: SourceTable, columns: tuple[str, ...], settings: ReadOptions, stated: CRS | None) -> Positions | None:
    if len(columns) == 1:
        return from_cells(table, columns[0], chosen=settings.x is not None or settings.y is not None)
    across, up = (table.frame[name] for name in columns)
    degrees = any(pair.says_degrees for pair in column_names.coordinate_pairs(columns))
    found = _from_pair(table, columns[0], columns[1], degrees)
    projected = stated is not None and not uses_degrees(stated)
    if says_none(settings.crs) or found.crs is not None or not (found.says_degrees or stated):
        return found
    what = " and ".join(map(repr, columns))
    if mended := mend_thousands(across, up, stated if projected else None):
        (found.x, found.y), found.mended = mended, True
        middle = ", ".join(f"{np.nanmedian(axis):.7g}" for axis in mended if np.isfinite(axis).any())
        found.notices.append(
            f"A spreadsheet seems to have broken {what} into thousands. Their decimal marks were put back, which puts "
            f"the events around {middle}. If that is wrong, export the file again with those columns as text."
        )
    elif (
        found.says_degrees
        and not projected
        and (scaled := power_of_degrees(found.x, found.y, across, up, bool(stated)))
    ):
        power, is_sure = scaled
        scale = np.where(np.maximum(np.abs(found.x), np.abs(found.y)) > LARGEST_FILLER, 10**power, 1)
        found.x, found.y = found.x / scale, found.y / scale
        doubt = "" if is_sure else f" If the factor is {10 ** (power + 1):,}, end their names with E{power + 1}."
        found.notices.append(
            f"{what} were read as degrees times {10**power:,}.{doubt} If they are not degrees, give --crs."
        )
    return found


def _from_chosen(table: SourceTable, settings: ReadOptions, stated: CRS | None) -> Positions:
    wanted = ((settings.x, "--x"), (settings.y, "--y"))
    names = [column_names.find_column(list(table.frame.columns), name, flag) for name, flag in wanted if name]
    if names and (found := _read(table, tuple(dict.fromkeys(names)), settings, stated)):
        return found
    raise InputError(
        f"The column {''.join(names[:1])!r} does not hold whole positions. Name two columns, with --x and --y."
    )


def _numeric_pairs(table: SourceTable) -> list[column_names.Pair]:
    """Columns clearly named for the purpose are taken even when empty, so that the message is about their cells."""
    pairs = column_names.coordinate_pairs(table.frame.columns)
    if len(pairs) == 1 and pairs[0].rank == 0:
        return pairs
    # Once a column: n numbered longitudes and latitudes make n² pairs.
    samples = {name: sample_cells(table.frame[name]) for name in {name for p in pairs for name in (p.x, p.y)}}
    numeric = {
        name
        for name, s in samples.items()
        if len(s) and s.dtype.kind not in "bMm" and as_text(s).str.contains(r"\d").mean() > 0.5
    }
    return [pair for pair in pairs if pair.x in numeric and pair.y in numeric]


def _from_pair(table: SourceTable, x_name: str, y_name: str, degrees: bool) -> Positions:
    across = table.frame[x_name]
    up = table.frame[y_name]
    decimal = decimal_mark([across, up], table.decimal, degrees)
    (x, x_kind), (y, y_kind) = (to_coordinates(column, decimal, degrees) for column in (across, up))
    blank = np.isnan(x) | np.isnan(y)
    if blank.any():
        blank[blank] = is_blank(across[blank]) | is_blank(up[blank])
    found = Positions(
        x, y, (x_name, y_name), blank, degrees or bool(x_kind and y_kind), table.crs if table.geometry is None else None
    )
    if (x_kind, y_kind) == ("lat", "lon"):
        found.x = y
        found.y = x
        found.notices.append(f"{x_name!r} and {y_name!r} look swapped, by their N, S, E and W, and were swapped back.")
    elif degrees:
        for axis, name, other, letters in (("x", x_name, y_name, "EW"), ("y", y_name, x_name, "NS")):
            finer = _finer_columns(table, name, other)
            values = _with_minutes(table, name, finer, getattr(found, axis), found)
            setattr(found, axis, _with_hemisphere(table, name, len(finer), values, letters, found))
        some = slice(None, None, len(x) // 1000 + 1)
        is_whole = all((np.nan_to_num(axis[some]) % 1 == 0).all() for axis in (found.x, found.y))
        if is_whole and abs(table.frame.columns.get_loc(x_name) - table.frame.columns.get_loc(y_name)) > 1:
            found.notices.append(
                f"{x_name!r} and {y_name!r} are whole numbers. If other columns hold their minutes and seconds, put "
                "those just after each."
            )
    return found


def _finer_columns(table: SourceTable, name: str, other: str) -> dict[str, int]:
    """The columns of minutes and seconds that follow one of degrees, with how many of each make a degree.

    Names such as "lat_deg" and "lat_min" show them, or else numbers under 60 after whole degrees on both axes.
    """
    order = list(table.frame.columns)
    *stem, unit = column_names.tokens(name) or [""]
    following = order[order.index(name) + 1 :]
    finer = {}
    for column, (parts, words) in zip(following, _FINER_PARTS if unit in _DEGREES else (), strict=False):
        if column_names.tokens(column) not in ([*stem, word] for word in words):
            break
        finer[column] = parts
    room = min(abs(order.index(name) - order.index(other)) - 1, 2)
    if finer or room < 1:
        return finer
    depth = min(_sixtieths(table.frame.iloc[:, at : at + room + 1]) for at in map(order.index, (name, other)))
    return dict(zip(following[:depth], (60, 3600), strict=False))


def _sixtieths(frame: pd.DataFrame) -> int:
    """How many of the columns after the first hold numbers up to 60, each after a column of whole numbers."""
    for depth, (larger, smaller) in enumerate(pairwise(frame)):
        whole = as_text(sample_cells(frame[larger])).str.fullmatch(r"[NSEW]? ?-?\d{1,3}(\.0)?[°'′]? ?[NSEW]?")
        values = np.abs(to_floats(sample_cells(frame[smaller]), degrees=True))
        if not (len(whole) and whole.mean() > 0.8 and len(values) and (values <= 60).mean() > 0.8):
            return depth
    return int(frame.shape[1]) - 1


def _with_minutes(table: SourceTable, name: str, finer: dict[str, int], values: Array, found: Positions) -> Array:
    if not finer or (values % 1 > 0).any():
        return values
    found.notices.append(f"{name!r} takes its fractions of a degree from {' and '.join(map(repr, finer))}.")
    total = np.abs(values)
    # Within a degree of 0, the sign is written as "-0" or on the minutes.
    negative = np.signbit(values)
    for column, parts in finer.items():
        part = np.where(is_blank(table.frame[column]), 0, to_floats(table.frame[column], degrees=True))
        negative |= (total == 0) & np.signbit(part)
        total = total + np.where(np.abs(part) <= 60, np.abs(part), np.nan) / parts
    return np.where(negative, -total, total)


def _with_hemisphere(table: SourceTable, name: str, finer: int, values: Array, letters: str, found: Positions) -> Array:
    """Unsigned degrees take their sign from a column of letters just after them, or from a name such as "lon (W)"."""
    if (values < 0).any():
        return values
    if {letters[1].lower(), {"W": "west", "S": "south"}[letters[1]]} & set(column_names.tokens(name)[1:]):
        found.notices.append(f"{name!r} was read as degrees {letters[1]}, as its name says.")
        return -values
    after = list(table.frame.columns).index(name) + 1 + finer
    if after < table.frame.shape[1] and table.frame.dtypes.iloc[after].kind not in "biufMm":
        column = table.frame.iloc[:, after]
        if len(sample := sample_cells(column)) and as_text(sample).str.upper().isin(list(letters)).all():
            found.notices.append(f"{name!r} takes its sign from {column.name!r}.")
            return np.where(as_text(column).str.upper() == letters[1], -values, values)
    return values


def count_measurements(table: SourceTable) -> int:
    """Count the columns that might be positions under names that were not recognised.

    Parameters
    ----------
    table : SourceTable
        The table as it was read.

    Returns
    -------
    int
        The number of columns, not named as times, that mostly hold fractions or numbers beyond 10,000.
    """
    samples = [sample_cells(table.frame[column]) for column in table.frame if not column_names.names_time(column)]
    samples = [sample for sample in samples if len(sample) and sample.dtype.kind not in "bMm"]
    values = [
        to_floats(s, degrees=True) if s.dtype.kind in "iuf" else np.array([parse_angle(v)[0] for v in as_text(s)])
        for s in samples
    ]
    return sum(
        bool(np.mean((v % 1 > 0) | (np.abs(v) > 10_000)) > 0.5) for v in (v[np.isfinite(v)] for v in values) if len(v)
    )
