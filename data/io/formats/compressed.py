"""Unpack .gz, .bz2, .xz and .zip files into a scratch folder, within a limit."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import Any

from ratefield.data._utils.errors import InputError
from ratefield.data.io import options

from .vector import too_large

COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
ENDINGS = (".gz", ".bz2", ".xz")
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# The first group that an archive has is read: a shapefile or CSV usually comes with notes in a .txt.
_PREFERENCE = (
    (".shp", ".gpkg", ".fgb", ".geojson", ".kml", ".gpx", ".parquet", ".csv", ".tsv", ".xlsx", ".xls", ".ods"),
    (".feather", ".arrow", ".arrows", ".dta", ".sqlite", ".sqlite3"),
    (".json", ".ndjson", ".geojsonl", ".txt", ".dat", ".tab", ".psv", ""),
)
_GEODATABASE_TABLE = re.compile(r"(.*[/\\]|)(a[0-9a-f]{8}\.gdbtabl[ex])", re.IGNORECASE)
_JUNK = (
    "__macosx",
    "thumbs.db",
    "desktop.ini",
    "$recycle.bin",
    "_temporary",
    "_success",
    "_metadata",
    "_common_metadata",
)
# The most files in a zip. It is a judgement: it allows a file a day for over ten years, and bounds the work of reading
# each.
_MOST_MEMBERS = 5000
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError, OverflowError)


def decompress(path: Path, name: str, opener: Callable[..., Any], folder: Path) -> Path:
    """Unpack a gzip, bzip2 or xz file.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages.
    opener : callable
        The function in `COMPRESSED` that opens it.
    folder : Path
        An empty scratch folder.

    Returns
    -------
    Path
        The unpacked file, inside `folder`.

    Raises
    ------
    InputError
        If the file is damaged, or unpacks to more than the limit.
    """
    if opener is gzip.open:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 4, 0))
            declared = int.from_bytes(file.read(), "little")
        # The last four bytes of a file that was cut short are noise, so trust them only if gzip could do that well.
        if options.MAX_UNPACKED_BYTES < declared < 1040 * path.stat().st_size:
            raise too_large(name)
    try:
        with opener(path, "rb") as source:
            return _copy(source, folder / "content", name)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Download it again.") from error


def list_zip(path: Path, name: str) -> list[str]:
    """List the files in a zip, and check that it is within the limits.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages.

    Returns
    -------
    list[str]
        The paths of its members, without folders.

    Raises
    ------
    InputError
        If the zip is damaged, has too many members, or unpacks to more than the limit.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Download it again.") from error
    # Python stops reading a member at its declared size, so the declarations are a true bound.
    if (size := sum(member.file_size for member in members)) > options.MAX_UNPACKED_BYTES:
        raise too_large(name, size)
    if len(members) > _MOST_MEMBERS:
        raise InputError(
            f"{name} holds {len(members):,} files, over the limit of {_MOST_MEMBERS:,}. Unpack it yourself."
        )
    return [member.filename for member in members if member.filename and not member.filename.endswith(("/", "\\"))]


def without_junk(members: list[str]) -> list[str]:
    """Leave out hidden files, and the locks, thumbnails and spare copies that programs leave beside data.

    Parameters
    ----------
    members : list[str]
        Relative paths, with either kind of slash.

    Returns
    -------
    list[str]
        The others, in the same order. A hidden folder that holds every file hides none.
    """
    paths = [PurePosixPath(member.replace("\\", "/").lower()).parts for member in members]
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    return [
        member
        for member, parts in zip(members, paths, strict=True)
        if not any(part.startswith((".", "~$")) or part in _JUNK for part in parts[shared:])
    ]


def data_members(members: list[str]) -> list[str]:
    """Choose the files of a zip or folder that look like data, by their endings before any of `ENDINGS`.

    Parameters
    ----------
    members : list[str]
        Relative paths.

    Returns
    -------
    list[str]
        Those in the most preferred group of formats that is present, sorted, and without hidden files.
    """
    visible = without_junk(members)
    for suffixes in _PREFERENCE:
        if found := [member for member in visible if _ending(member) in suffixes]:
            return sorted(found)
    return []


def _ending(member: str) -> str:
    path = PurePosixPath(member.lower())
    return PurePosixPath(path.stem).suffix if path.suffix in ENDINGS else path.suffix


def extract(path: Path, name: str, member: str, folder: Path) -> Path:
    """Unpack one member of a zip, with a shapefile's other parts or a GeoPackage's log of edits.

    Members get names of our own, so that a zip cannot choose where they land.

    Parameters
    ----------
    path : Path
        The zip file.
    name : str
        The file's name, for messages.
    member : str
        The member's path inside it.
    folder : Path
        An empty scratch folder.

    Returns
    -------
    Path
        The unpacked file, inside `folder`.

    Raises
    ------
    InputError
        If the member is damaged, has a password, or unpacks to more than the limit.
    """
    wanted = PurePosixPath(member.lower())
    try:
        with zipfile.ZipFile(path) as archive:
            for other in archive.namelist() if wanted.suffix == ".shp" else ():
                part = PurePosixPath(other.lower())
                if part.suffix in SHAPEFILE_PARTS[1:] and part.with_suffix(".shp") == wanted:
                    _copy(archive.open(other), folder / f"content{part.suffix}", name)
            target = folder / f"content{wanted.suffix if wanted.suffix[1:].isalnum() else ''}"
            if f"{member}-wal" in archive.namelist():
                _copy(archive.open(f"{member}-wal"), Path(f"{target}-wal"), name)
            return _copy(archive.open(member), target, name)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Download it again, with no password.") from error


def extract_geodatabase(path: Path, name: str, members: list[str], folder: Path) -> Path | None:
    """Unpack the tables of an Esri file geodatabase, and no other file that could steer GDAL to another driver.

    Parameters
    ----------
    path : Path
        The zip file.
    name : str
        The file's name, for messages.
    members : list[str]
        The paths of its members.
    folder : Path
        A scratch folder.

    Returns
    -------
    Path or None
        The geodatabase, inside `folder`. None if the zip holds none, or also holds a shapefile or GeoPackage.

    Raises
    ------
    InputError
        If the zip is damaged, or holds several geodatabases.
    """
    tables = {member: found for member in without_junk(members) if (found := _GEODATABASE_TABLE.fullmatch(member))}
    if not tables or any(_ending(member) in (".shp", ".gpkg") for member in members):
        return None
    if len({found[1] for found in tables.values()}) > 1:
        raise InputError(f"{name} holds several geodatabases. Zip the one that you want on its own.")
    (target := folder / "layers.gdb").mkdir()
    try:
        with zipfile.ZipFile(path) as archive:
            for member, found in tables.items():
                _copy(archive.open(member), target / found[2].lower(), name)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Download it again, with no password.") from error
    return target


def _copy(source: Any, target: Path, name: str) -> Path:
    with source, target.open("wb") as file:
        while block := source.read(2**24):
            if file.tell() + len(block) > options.MAX_UNPACKED_BYTES:
                raise too_large(name)
            file.write(block)
    return target
