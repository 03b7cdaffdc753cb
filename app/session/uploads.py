"""Files that arrive from the browser in chunks, and the reading of them."""

import shutil
import tempfile
import weakref
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from ratefield.data import InputError
from ratefield.data.io import options as limits
from ratefield.data.io.formats.compressed import SHAPEFILE_PARTS, without_junk
from ratefield.data.io.formats.vector import DATABASE_PARTS
from ratefield.data.io.options import ReadOptions, describe_bytes
from ratefield.data.io.reader import Reading, read_tables
from ratefield.data.io.report import Report
from ratefield.data.io.sources import read_file
from ratefield.data.io.table import LayerNeeded, SourceTable

from .capacity import check_memory

# A judgement: room for a folder of monthly files, while bounding what one drop can make the server open.
MAX_FILES = 200
_LIVE: "weakref.WeakSet[Upload]" = weakref.WeakSet()


class Upload:
    """The files of one drop, under names of our own in a private folder that lasts as long as this object.

    Parameters
    ----------
    files : list[tuple[str, int]]
        Each file's name, and its size in bytes, as the browser announces them.

    Raises
    ------
    InputError
        If there are no files or too many, if they are too large together, or if the server's memory is full.
    """

    def __init__(self, files: list[tuple[str, int]]) -> None:
        total = sum(size for _, size in files)
        if not 0 < len(files) <= MAX_FILES or any(size < 0 for _, size in files):
            raise InputError(f"Drop from 1 to {MAX_FILES} files at a time.")
        if total > limits.MAX_UPLOAD_BYTES:
            raise InputError(
                f"That is {describe_bytes(total)}, over the upload limit of {describe_bytes(limits.MAX_UPLOAD_BYTES)}. "
                "Compress it, or open it from the command line."
            )
        check_memory("take another file")
        self.names = [str(name)[:200] for name, _ in files]
        self.sizes = [size for _, size in files]
        self.folder = Path(tempfile.mkdtemp(prefix="ratefield-upload-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        _LIVE.add(self)
        stems = [PurePosixPath(name).stem for name in self.names]
        suffixes = [PurePosixPath(name).suffix.lower() for name in self.names]
        # The parts of a shapefile must keep a common stem.
        self.paths = [
            self.folder / (f"{stems.index(stem)}{suffix}" if suffix in SHAPEFILE_PARTS else f"file{number}")
            for number, (stem, suffix) in enumerate(zip(stems, suffixes, strict=True))
        ]
        # So must a GeoPackage and its log of edits.
        for number, name in enumerate(self.names):
            if name.endswith(DATABASE_PARTS) and name[:-4] in self.names:
                self.paths[number] = Path(f"{self.paths[self.names.index(name[:-4])]}{name[-4:]}")
        for path in self.paths:
            path.touch()

    @property
    def title(self) -> str:
        """A name for the layer: the first file's, and how many others there are."""
        names = [name for name, _ in self.main_files()]
        return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"

    @property
    def complete(self) -> bool:
        """Whether every file has reached its announced size."""
        return all(path.stat().st_size == size for path, size in zip(self.paths, self.sizes, strict=True))

    def append(self, number: int, chunk: bytes) -> None:
        """Add a chunk to the end of a file.

        Parameters
        ----------
        number : int
            The file's position in the drop.
        chunk : bytes
            Its next bytes.

        Raises
        ------
        InputError
            If the file would pass its announced size, or cannot be written.
        """
        path = self.paths[number]
        if path.stat().st_size + len(chunk) > self.sizes[number]:
            raise InputError(f"{self.names[number]} grew while it was being sent. Drop it again.")
        try:
            with path.open("ab") as file:
                file.write(chunk)
        except OSError as error:
            raise InputError(f"The server could not store the upload: {error.strerror}.") from error

    def main_files(self) -> list[tuple[str, Path]]:
        """List the files to read, which leaves out junk and those that only accompany another.

        Returns
        -------
        list[tuple[str, Path]]
            Each file's own name, and its path on the server.
        """
        files = list(zip(self.names, self.paths, strict=True))
        wanted = without_junk(self.names)
        parts = (*SHAPEFILE_PARTS[1:], *DATABASE_PARTS)
        return [(name, path) for name, path in files if name in wanted and not path.name.endswith(parts)] or files

    def tables(self, settings: ReadOptions) -> list[SourceTable]:
        """Read the files as tables, under the limits that apply to uploads.

        Parameters
        ----------
        settings : ReadOptions
            How to read them.

        Returns
        -------
        list[SourceTable]
            The tables of all the main files.
        """
        settings = replace(settings, uploaded=True)
        return [table for name, path in self.main_files() for table in read_file(path, name, settings)]


def remove_uploads() -> None:
    """Remove the folder of every upload, for a process that is about to end without Python's own clearing up."""
    for upload in list(_LIVE):
        shutil.rmtree(upload.folder, ignore_errors=True)


@dataclass(frozen=True)
class Preview:
    """An attempt to read an upload. Whatever went wrong, it holds what the user needs to put it right.

    Attributes
    ----------
    upload : Upload
        The files.
    settings : ReadOptions
        The options that they were read with.
    reading : Reading
        The report, and either the events or the problem.
    columns : list[str]
        The names of the first table's columns.
    head : list[list[str]]
        Its first rows, as text.
    layers : list[str]
        The layers or sheets that could be chosen.
    layer : str or None
        The one that was read.
    """

    upload: Upload
    settings: ReadOptions
    reading: Reading
    columns: list[str] = field(default_factory=list)
    head: list[list[str]] = field(default_factory=list)
    layers: list[str] = field(default_factory=list)
    layer: str | None = None

    @property
    def lacks_crs(self) -> bool:
        """Whether the positions were read as a plain plane only because nobody has said what they are."""
        events = self.reading.events
        return events is not None and events.window.has_space and not (events.window.crs or self.settings.crs)


def preview(upload: Upload, settings: ReadOptions) -> Preview:
    """Try to read an upload as events. Bad input is reported in the result, and not raised.

    Parameters
    ----------
    upload : Upload
        Files that have arrived whole.
    settings : ReadOptions
        How to read them.

    Returns
    -------
    Preview
        What was read, or why nothing was.
    """
    try:
        tables = upload.tables(settings)
    except InputError as error:
        layers = error.layers if isinstance(error, LayerNeeded) else []
        return Preview(upload, settings, Reading(Report(), None, str(error)), layers=layers)
    try:
        reading = read_tables(tables, settings)
    except InputError as error:
        reading = Reading(Report(), None, str(error))
    first = tables[0]
    head = [[str(cell)[:60] for cell in row] for row in first.frame.head(4).astype(object).fillna("").to_numpy()]
    return Preview(upload, settings, reading, list(first.frame.columns), head, first.layers, first.layer)
