"""Files that are too large for memory go through the one reader a chunk at a time, and become an archive."""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet
from pyproj import CRS

from ratefield.data._utils.atomic import write_atomically
from ratefield.data._utils.cache import fingerprint, working_folder
from ratefield.data._utils.errors import InputError
from ratefield.data.core import times
from ratefield.data.core.infer_window import infer_area, infer_period
from ratefield.data.core.resolution import Resolution, position_resolution, time_resolution
from ratefield.data.core.window import Window
from ratefield.data.geometry.crs import LONLAT, as_crs, describe_crs, is_lonlat, reproject
from ratefield.data.out_of_core.archive import Archive, Columns, Piece, RowFilter
from ratefield.data.out_of_core.dask_map import in_waves

from .formats.chunks import Chunk, cut, estimate_rows
from .infer.outliers import stretches
from .options import ReadOptions, says_none
from .parse.periods import with_period
from .regions import given_window
from .report import Report
from .rows import Rows, read_rows

# Files with more rows than this stay on disk. It is a judgement: events in memory keep their marks and suit more
# models, but reading a CSV of half as many rows already takes about 1 GB (docs/benchmarks.md).
MOST_ROWS_IN_MEMORY = 10_000_000
# About this many rows, from all chunks together, settle the window and the resolution. It is as many as the estimate of
# the resolution examines.
_PROBES = 100_000
# Part of the name of each cached chunk. Raise it when `_survey` changes what it stores.
_SURVEY_VERSION = 5
_COUNTED = ("rows", "skipped", "examples", "notices")
_NONE_INSIDE = "None of the events lies inside the window. Check --window, --start and --end."


def stays_on_disk(paths: list[Path], hold: str | None) -> bool:
    """Decide whether files are read as an archive.

    Parameters
    ----------
    paths : list[Path]
        The files of one layer.
    hold : str or None
        "memory", "disk", or None to decide by their estimated number of rows.

    Returns
    -------
    bool
        Whether they stay on disk.

    Raises
    ------
    InputError
        If `hold` is not valid, or the files should stay on disk but one cannot be read in chunks.
    """
    if hold not in (None, "memory", "disk"):
        raise InputError(f"--hold must be memory or disk, but got {hold!r}.")
    if hold == "memory":
        return False
    rows = [estimate_rows(path) for path in paths]
    large = hold == "disk" or sum(filter(None, rows)) > MOST_ROWS_IN_MEMORY
    if large and None in rows:
        odd = paths[rows.index(None)]
        if odd.is_file() and not odd.stat().st_size:
            raise InputError(f"{odd.name} is empty. Remove it.")
        raise InputError(
            f"{odd.name} cannot stay on disk. That takes whole Parquet with columns of coordinates, or uncompressed "
            "CSV that is not UTF-16 and ends its lines with a line feed. Convert it, or give --hold memory."
        )
    return large


def read_archive(
    paths: list[Path], settings: ReadOptions, progress: Callable[[float, str], None] | None
) -> tuple[Report, Archive]:
    """Read files a chunk at a time, and leave their events on disk.

    Chunks that need parsing or have bad rows are converted to Parquet in the cache. Marks are not kept, and outliers
    are not skipped.

    Parameters
    ----------
    paths : list[Path]
        Files for which `stays_on_disk` is true.
    settings : ReadOptions
        The user's reading options.
    progress : callable or None
        Called with the share done, from 0 to 1, and a description of the step.

    Returns
    -------
    report : Report
        What was read. Skipped rows are counted but not kept.
    archive : Archive
        The events.

    Raises
    ------
    InputError
        If the chunks do not all read in the same way, or no event is left.
    """
    if settings.id is not None and not says_none(settings.id):
        raise InputError(
            "The rows of files that stay on disk cannot be matched. Leave --id out, or give --hold memory."
        )
    # A cluster's workers each have a current folder of their own.
    chunks = [chunk for path in paths for chunk in cut(path.absolute(), settings)]
    if not chunks:
        raise InputError(f"{paths[0].name} has a header but no rows. Check the export that made it.")
    folder = working_folder().resolve() / "archives"
    shared = replace(settings, start=None, end=None), folder, _PROBES // len(chunks) + 1
    surveys = [_survey(chunks[0], (*shared, None))]
    # Where the first chunk needed no parsing, the other columns of the rest need not be read at all.
    needed = [name for name in surveys[0]["piece"]["columns"] if name] if surveys[0]["as it is"] else None
    for survey in in_waves(_survey, chunks[1:], (*shared, needed), depth=4):
        surveys.append(survey)
        if progress is not None:
            progress(len(surveys) / len(chunks), "Reading")
    report = _merged_report(chunks, surveys)
    if not (surveys := [survey for survey in surveys if survey["piece"]["rows"]]):
        raise InputError(f"No row can be used: {'; '.join(report.describe_skipped())}. Check --x, --y and --time.")
    crs = as_crs(surveys[0]["layout"]["crs"])
    pieces = tuple(_piece(**survey["piece"]) for survey in surveys)
    x, y, t = _joined([survey["probes"] for survey in surveys], surveys[0]["layout"]["dated"])
    resolution = Resolution(position_resolution(x, y) if len(x) else 0.0, time_resolution(t))

    window = given_window(settings, crs, bool(len(x)))
    if settings.start is not None or settings.end is not None or window.has_time:
        window = with_period(window, t if len(t) else None, settings)
    given = window.has_space or window.has_time
    if (len(x) and not window.has_space) or (len(t) and not window.has_time):
        # As in memory, events outside what was given have no say in the rest of the window.
        inside = _probes_inside(pieces, crs, window, times.is_dated(t)) if given else (x, y, t)
        window = _completed(window, inside, crs, resolution, report)

    archive = Archive(pieces, RowFilter(crs, ((window, True),) * given), window, resolution)
    if outside := sum(piece.rows for piece in pieces) - len(archive):
        report.skipped["outside the window"] = outside
        report.examples["outside the window"] = []
    if not len(archive):
        raise InputError(_NONE_INSIDE)
    report.located = len(archive) + outside
    report.total = report.events = len(archive)
    report.crs = describe_crs(crs) if crs else None
    report.first, report.last = map(times.to_json, times.extremes(t)) if len(t) else (None, None)
    if len(x):
        lon, lat = reproject(x, y, crs, LONLAT)
        report.bounds = [float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max())]
    report.window = str(window)
    report.resolution = asdict(resolution)
    archive.report = report
    report.notices.append(f"The {len(archive):,} events stay on disk, without marks, and no outlier is set aside.")
    if len(paths) > 1 and settings.id is None:
        report.notices[-1] += " If the files overlap, the rows that they share count twice."
    return report, archive


def _completed(window: Window, probes: Columns, crs: CRS | None, resolution: Resolution, report: Report) -> Window:
    """Infer the area or period that a window lacks."""
    x, y, t = probes
    if not (len(x) or len(t)):
        raise InputError(_NONE_INSIDE)
    if len(x) and not window.has_space:
        window = infer_area(x, y, crs, resolution.position).during(window.start, window.end, gaps=window.gaps)
        if not is_lonlat(crs) and stretches([x, y]):
            report.notices.append("A few far events stretch the window. To leave them out, give --window.")
    return infer_period(window, t, resolution.time) if len(t) and not window.has_time else window


def _piece(groups: list[int], columns: list[str | None], **rest: Any) -> Piece:
    return Piece(groups=tuple(groups), columns=tuple(columns), **rest)


def _survey(chunk: Chunk, shared: tuple[ReadOptions, Path, int, list[str] | None]) -> dict[str, Any]:
    """What a chunk holds. One that needs parsing or has bad rows is written, once, as clean Parquet."""
    settings, folder, probes, needed = shared
    choices = {name: value for name, value in vars(settings).items() if name != "window"}
    stem = folder / fingerprint(_SURVEY_VERSION, chunk.path.resolve(), chunk, choices, str(settings.window), probes)
    converted = stem.with_suffix(".parquet")
    account = stem.with_suffix(".json")
    if converted.is_file() and account.is_file():
        earlier = dict(json.loads(account.read_bytes()))
        # A cache that was copied, moved or restored has other paths or times, and its pieces would refuse to load.
        if (earlier["piece"]["path"], earlier["piece"]["modified"]) == (str(converted), converted.stat().st_mtime_ns):
            return earlier
    report = Report()
    try:
        rows = read_rows([chunk.table(settings, needed)], settings, report)
    except InputError as error:
        if chunk.path.name in str(error):
            raise
        raise InputError(f"In {chunk.path.name}, whose parts are read one at a time: {error}") from error
    rows.skip_absences(report)
    if rows.count is not None and (rows.count[rows.kept] > 1).any():
        raise InputError(
            f"The rows of {chunk.path.name} have counts in {report.count_column!r}, which files that stay on disk "
            "cannot keep. Give --count none for one event to a row, or give --hold memory."
        )
    whole = rows.kept.all()
    x, y, t = (values if values is None or whole else values[rows.kept] for values in (rows.x, rows.y, rows.t))
    dated = t is not None and times.is_dated(t)
    size = int(rows.kept.sum())
    layout = {"positions": report.position_columns, "times": report.time_columns, "dated": dated}
    survey = {name: getattr(report, name) for name in _COUNTED} | {
        "in_utc": report.in_utc,
        "layout": json.loads(json.dumps(layout | {"crs": rows.crs and rows.crs.to_wkt()})),
        "probes": _probes((x, y, t), probes),
    }
    columns = (*(report.position_columns or (None, None)), *(report.time_columns or (None,)))
    if (
        chunk.groups
        and whole
        and not (report.count_column or rows.status)
        and _needs_no_parsing(rows, columns, chunk.path)
    ):
        piece = Piece(str(chunk.path.resolve()), chunk.modified, chunk.groups, columns, size)
        return survey | {"as it is": True, "piece": asdict(piece)}
    clean = {n: v for n, v in zip("xyt", (x, y, t), strict=True) if v is not None}
    sink = pyarrow.BufferOutputStream()
    pyarrow.parquet.write_table(pyarrow.table(clean), sink, row_group_size=max(size, 1), use_dictionary=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{chunk.path.name} must be converted into the cache, which cannot be written: {error.strerror}. "
            "Set RATEFIELD_CACHE to another folder."
        ) from error
    write_atomically(converted, sink.getvalue())
    piece = Piece(
        str(converted), converted.stat().st_mtime_ns, (0,), tuple(n if n in clean else None for n in "xyt"), size
    )
    survey |= {"as it is": False, "piece": asdict(piece)}
    write_atomically(account, json.dumps(survey).encode())
    return survey


def _needs_no_parsing(rows: Rows, columns: tuple[str | None, ...], path: Path) -> bool:
    if len(columns) != 3 or not {name for name in columns if name} <= set(pyarrow.parquet.read_schema(path).names):
        return False
    for name, read in zip(columns, (rows.x, rows.y, rows.t), strict=True):
        if name is not None and read is not None:
            cells = rows.cells[name]
            raw = cells.dt.tz_convert(None) if getattr(cells.dtype, "tz", None) else cells
            if raw.dtype.kind not in ("M" if times.is_dated(read) else "iuf") or not (raw.to_numpy() == read).all():
                return False
    return True


def _probes(columns: Columns, count: int) -> list[list[float]]:
    """Some rows, and the extremes: enough to settle the window and the resolution. Dates become integers, for JSON."""
    probes: list[list[float]] = []
    for axis, values in enumerate(columns):
        if values is None or not len(values):
            probes.append([])
            continue
        values = values.view(np.int64) if times.is_dated(values) else values
        ends = [values.min(), values.max()] * 2
        if axis == 0 and ends[0] < -90 and ends[1] > 90:
            # A window across 180° ends at the longitudes nearest to 0°, whose bits are the least as integers.
            ends[2:] = [values.view(kind).min().view(np.float64) for kind in (np.int64, np.uint64)]
        probes.append(np.append(values[:: len(values) // count + 1], ends).tolist())
    return probes


def _probes_inside(pieces: tuple[Piece, ...], crs: CRS | None, window: Window, dated: bool) -> Columns:
    shared = RowFilter(crs, ((window, True),)), _PROBES // len(pieces) + 1
    return _joined(list(in_waves(_probe_piece, list(enumerate(pieces)), shared, depth=8)), dated)


def _probe_piece(item: tuple[int, Piece], shared: tuple[RowFilter, int]) -> list[list[float]]:
    row_filter, count = shared
    return _probes(row_filter.load(*item), count)


def _joined(probes: list[list[list[float]]], dated: bool) -> Columns:
    x, y, t = (np.array([value for part in probes for value in part[axis]]) for axis in range(3))
    return x, y, t.astype(np.int64).view(times.DATE_TYPE) if dated else t


def _merged_report(chunks: list[Chunk], surveys: list[dict[str, Any]]) -> Report:
    layout = surveys[0]["layout"]
    report = Report(position_columns=tuple(layout["positions"]), time_columns=tuple(layout["times"]))
    report.in_utc = surveys[0].get("in_utc", False)
    for chunk, survey in zip(chunks, surveys, strict=True):
        if survey["layout"] != layout:
            raise InputError(
                f"{chunk.path.name}, from row {chunk.rows_before + 1:,}, reads differently from the start of "
                f"{chunks[0].path.name}. Settle it with --x, --y, --time, --time-unit and --crs."
            )
        report.rows += survey["rows"]
        report.notices = list(dict.fromkeys(report.notices + survey["notices"]))
        for reason, count in survey["skipped"].items():
            report.skipped[reason] = report.skipped.get(reason, 0) + count
            report.examples.setdefault(reason, survey["examples"][reason])
    return report
