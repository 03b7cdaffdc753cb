"""From whatever the user gave to tables. A file's content decides its format; its name is only a hint."""

import glob
import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from ratefield.data._utils.errors import InputError

from .formats import compressed, vector
from .formats import tables as binary_tables
from .formats.darwin_core import DESCRIPTOR, read_darwin_core
from .formats.json_formats import read_json
from .formats.text.delimited import read_delimited
from .formats.text.encoding import to_utf8, wide_encoding
from .formats.workbook import read_workbook
from .formats.xml_formats import read_xml
from .options import ReadOptions
from .table import LayerNeeded, SourceTable, choose_layer, note_layers

# GDAL reads these from the user's own disk, but not from an upload: their drivers may follow links.
_LOCAL_ONLY = (".gml", ".mif", ".gdb", ".dxf", ".topojson")
_PACKED = (*compressed.ENDINGS, ".zip", ".kmz")
_SHAPEFILE = b"\x00\x00\x27\x0a"
_FLATGEOBUF = b"fgb\x03fgb"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def load_tables(source: Any, settings: ReadOptions) -> list[SourceTable]:
    """Read any source as tables.

    Parameters
    ----------
    source : object
        A path, a glob, a list of them, or a (Geo)DataFrame or (Geo)Series.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    list[SourceTable]
        A table for each file, counting those inside zip files.

    Raises
    ------
    InputError
        If a file is missing or cannot be read.
    """
    if isinstance(source, pd.DataFrame):
        return [vector.from_frame(source, "The table")]
    if hasattr(source, "to_frame"):
        return [vector.from_frame(source.to_frame(source.name or "geometry"), "The table")]
    return [table for path in list_files(source, settings) for table in read_file(path, path.name, settings)]


def list_files(source: Any, settings: ReadOptions) -> list[Path]:
    """Expand a source into the files that it names.

    Parameters
    ----------
    source : object
        A file, a folder, a glob, or a list of them.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    list[Path]
        The files, each once, without the other parts of a shapefile. A folder gives those that look like data.

    Raises
    ------
    InputError
        If the source is not a path, or names no file.
    """
    if isinstance(source, list | tuple) and source:
        paths = list(dict.fromkeys(path for item in source for path in list_files(item, settings)))
        shapefiles = {path.with_suffix("") for path in paths if path.suffix.lower() == ".shp"}
        parts = (*compressed.SHAPEFILE_PARTS[1:], ".sbn", ".sbx", ".qix", ".qmd")
        logs = {Path(f"{path}{part}") for path in paths for part in vector.DATABASE_PARTS}
        metadata = {Path(f"{stem}.shp.xml") for stem in shapefiles}
        paths = [path for path in paths if path not in logs and path not in metadata]
        return [path for path in paths if not (path.with_suffix("") in shapefiles and path.suffix.lower() in parts)]
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"Events are read from a path, a list of paths or a DataFrame, but got {type(source).__name__}."
        )
    path = as_path(source)
    if path.is_file() or (path.is_dir() and path.suffix == ".gdb") or _is_darwin_core(path):
        return [path]
    if path.is_dir():
        inside = _files_in(path)
        packed = [file for file in compressed.without_junk(inside) if file.lower().endswith(_PACKED)]
        matches = [path / file for file in compressed.data_members(inside) + sorted(packed)]
    else:
        matches = sorted(map(Path, compressed.without_junk(glob.glob(str(path), recursive=True))))  # noqa: PTH207
    if not (files := [match for match in matches if match.is_file()]):
        advice = "Download it first." if "://" in str(source) else "Check the path."
        raise InputError(f"There is no file at {source}. {advice}")
    return list_files(files, settings)


def as_path(source: "str | PathLike[str]") -> Path:
    """Interpret a path that the user gave.

    Parameters
    ----------
    source : str or PathLike
        The path. A leading "~" is a home folder, unless a file has that very name.

    Returns
    -------
    Path
        The path, which need not exist.

    Raises
    ------
    InputError
        If it is empty, or the system cannot look it up.
    """
    if source == "":
        raise InputError("The path is empty. Give that of a file or a folder.")
    path = Path(source)
    try:
        # `Path.expanduser` fails on a name such as "~old.csv".
        return path if path.exists() else Path(os.path.expanduser(path))  # noqa: PTH111
    except OSError as error:
        raise InputError(f"There is no file at {str(source)[:200]!r}: {error.strerror}. Check the path.") from error


def _files_in(folder: Path) -> list[str]:
    return [file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()]


def _is_darwin_core(folder: Path) -> bool:
    descriptor = folder / DESCRIPTOR
    return os.access(descriptor, os.R_OK) and descriptor.is_file() and b"rs.tdwg.org/dwc" in descriptor.read_bytes()


def read_file(path: Path, name: str, settings: ReadOptions, depth: int = 0) -> list[SourceTable]:
    """Read one file in whichever format its content shows, unpacking it first if need be.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages.
    settings : ReadOptions
        The user's reading options.
    depth : int, default 0
        How many compressed files this one lies inside.

    Returns
    -------
    list[SourceTable]
        One table, or several from a zip of files with the same columns.

    Raises
    ------
    InputError
        If the file cannot be read. This is a `LayerNeeded` if the user must choose among its layers.
    """
    try:
        if _is_darwin_core(path):
            tables = read_darwin_core(_files_in(path), lambda member: (path / member).read_bytes(), name, settings)
            if not tables:
                raise InputError(f"{name} has no such table of records. Give the path of the file that you want.")
            return tables
        head = b""
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(4096)
        opener = next((opener for magic, opener in compressed.COMPRESSED.items() if head.startswith(magic)), None)
        if opener or head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            if depth > 1:
                raise InputError(f"{name} holds archives inside archives. Unpack it yourself.")
            with tempfile.TemporaryDirectory(prefix="ratefield-", ignore_cleanup_errors=True) as folder:
                if opener:
                    return read_file(compressed.decompress(path, name, opener, Path(folder)), name, settings, depth + 1)
                return _read_zip(path, name, settings, Path(folder), depth)
        return [_read_plain(path, name, head, settings)]
    except OSError as error:
        raise InputError(
            f"{name} cannot be read: {error.strerror}. Check its permissions and the free space."
        ) from error


def _read_plain(path: Path, name: str, head: bytes, settings: ReadOptions) -> SourceTable:
    """Choose the reader for a file that is not compressed, from its first bytes. Each format has its test here."""
    if head.startswith(b"PAR1"):
        return vector.read_parquet(path, name, settings)
    if head.startswith(binary_tables.ARROW) and b"\0" in head:
        return binary_tables.read_arrow(path, name, settings)
    if head.startswith(binary_tables.STATA):
        return binary_tables.read_stata(path, name)
    if head.startswith(_OLD_EXCEL):
        return read_workbook(path.read_bytes(), name, settings)
    if head.startswith(b"SQLite format 3\0"):
        return _read_as(".gpkg", path, name, settings)
    if head.startswith(_FLATGEOBUF) and b"\0" in head[:12]:
        return _read_as(".fgb", path, name, settings)
    if head.startswith(_SHAPEFILE):
        return _read_as(".shp", path, name, settings)
    if path.suffix.lower() in _LOCAL_ONLY and not settings.uploaded and b"DataSource" not in head:
        return vector.read_with_gdal(path, name, settings)
    if head.startswith(b"%PDF"):
        raise InputError(f"{name} is a PDF document, not data. Export the table behind it as CSV or xlsx.")
    start = head.decode(wide_encoding(head) or "utf-8", errors="ignore").lstrip("\ufeff\x1e \t\r\n")
    if re.search(r'\A(```|//|/\*).*("type":\s*"Feature|"features":|"esri|\n\s*\[\s*\{\s*")', start, re.DOTALL):
        raise InputError(f"{name} is not valid JSON: it begins with a comment or a code fence. Remove that.")
    if not re.match(r'<[?!\w]|\{\s*["}]|\[\s*[\[{\]\d]', start) or re.match(r"<\w+>[,;\t]", start):
        return read_delimited(path.read_bytes(), name, settings)
    notices: list[str] = []
    declared = re.match(r"<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", start, re.IGNORECASE)
    data = to_utf8(path.read_bytes(), name, settings.encoding or (declared[1] if declared else None), notices)
    table = read_xml(data, name, settings) if start.startswith("<") else read_json(data, name)
    table.notices[:0] = notices
    return table


def _read_as(suffix: str, path: Path, name: str, settings: ReadOptions) -> SourceTable:
    """GDAL sees a copy under a plain name, so that neither the name nor a neighbouring file can steer it."""
    with tempfile.TemporaryDirectory(prefix="ratefield-", ignore_cleanup_errors=True) as folder:
        target = Path(folder) / f"layer{suffix}"
        parts = {suffix: path}
        if suffix == ".shp":
            beside = {file.suffix.lower(): file for file in path.parent.iterdir() if file.stem == path.stem}
            parts |= {part: beside[part] for part in compressed.SHAPEFILE_PARTS[1:] if part in beside}
            if missing := [part for part in (".shx", ".dbf") if part not in parts]:
                raise InputError(f"{name} lacks its {' and '.join(missing)}. Zip all parts of the shapefile together.")
        log = Path(f"{path.resolve()}-wal")
        if suffix == ".gpkg" and log.is_file():
            vector.copy_with_edits(parts.pop(suffix), log, target, name)
        for part, file in parts.items():
            _link_or_copy(file, target.with_suffix(part))
        if suffix == ".gpkg" and not vector.check_geopackage(target, name):
            return binary_tables.read_sqlite(target, name, settings)
        return vector.read_with_gdal(target, name, settings if suffix == ".gpkg" else _any_layer(settings))


def _link_or_copy(file: Path, target: Path) -> None:
    """Windows cannot remove a link to a file that is read-only, or that a GIS has open, so there it is a copy."""
    if sys.platform != "win32":
        with suppress(OSError):
            target.hardlink_to(file.resolve())
            return
    shutil.copyfile(file, target)


def _read_zip(path: Path, name: str, settings: ReadOptions, folder: Path, depth: int) -> list[SourceTable]:
    members = compressed.list_zip(path, name)
    if any(member.startswith("xl/") for member in members) or {"mimetype", "content.xml"} <= set(members):
        return [read_workbook(path.read_bytes(), name, settings)]

    def unpack(member: str) -> Path:
        return compressed.extract(path, name, member, Path(tempfile.mkdtemp(dir=folder)))

    if records := read_darwin_core(members, lambda member: unpack(member).read_bytes(), name, settings):
        return records
    if geodatabase := compressed.extract_geodatabase(path, name, members, folder):
        return [vector.read_with_gdal(geodatabase, name, settings)]
    found = compressed.data_members(members)
    if not found or "[Content_Types].xml" in members:
        raise InputError(f"{name} holds no CSV, shapefile or other table of events. Check its contents.")

    def read_member(member: str, settings: ReadOptions) -> list[SourceTable]:
        return read_file(unpack(member), f"{name}/{member}", settings, depth + 1)

    if len(found) == 1:
        return read_member(found[0], settings)
    sizes = dict.fromkeys(found, 1)
    if settings.layer is None:
        try:
            tables = [table for member in found for table in read_member(member, settings)]
        except InputError as error:
            raise LayerNeeded(f"{error} Or choose one file with --layer: {', '.join(found)}.", found) from error
        # Files with the same columns, such as one a year, are one layer.
        if len({tuple(table.frame.columns) for table in tables}) == 1:
            return tables
        sizes = {member: sum(len(t.frame) for t in tables if t.name == f"{name}/{member}") for member in found}
    by_stem = [member for member in found if PurePosixPath(member).stem == settings.layer]
    member = choose_layer(name, sizes, by_stem[0] if by_stem else settings.layer)
    return [note_layers(table, sizes, member) for table in read_member(member, _any_layer(settings))]


def _any_layer(settings: ReadOptions) -> ReadOptions:
    return replace(settings, layer=None)
