"""Large Parquet and CSV files, cut into parts that fit in memory."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow
import pyarrow.parquet

from ratefield.data._utils.errors import InputError
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import SourceTable

from .text.delimited import read_delimited
from .text.dialect import sniff
from .text.encoding import to_utf8, wide_encoding
from .vector import INT96_UNIT, with_partitions

# Row groups of Parquet are joined until a chunk has this many rows. It is a judgement that trades the fixed cost of
# interpreting each chunk against the memory of each worker.
CHUNK_ROWS = 1_000_000
# The size of a chunk of CSV. It is the same judgement, for rows of some tens of bytes.
CHUNK_BYTES = 32 * 2**20
# A row group is read whole, and one of this many rows takes 384 MB for x, y and t alone. The limit is a judgement.
_LARGEST_GROUP = 16_000_000
# A chunk is extended by at most this many lines to close a quoted cell. It is a judgement, which keeps one stray
# quotation mark from making the rest of the file a single chunk.
_LONGEST_CELL_LINES = 1000


@dataclass(frozen=True)
class Chunk:
    """A part of a Parquet or CSV file that can be read on its own.

    Attributes
    ----------
    path : Path
        The file.
    modified : int
        Its modification time when it was cut, in nanoseconds.
    rows_before : int
        The number of rows, or lines of data, in the chunks before this one.
    groups : tuple[int, ...]
        The row groups of a Parquet file. Empty for CSV.
    header : bytes
        The lines of a CSV file above its data.
    start, end : int
        The range of a CSV file's bytes.
    """

    path: Path
    modified: int
    rows_before: int
    groups: tuple[int, ...] = ()
    header: bytes = b""
    start: int = 0
    end: int = 0

    def table(self, settings: ReadOptions, columns: list[str] | None) -> SourceTable:
        """Read the chunk.

        Parameters
        ----------
        settings : ReadOptions
            The user's reading options.
        columns : list[str] or None
            The only columns needed, or None for all. This is ignored for CSV, and for Parquet that lacks one of them.

        Returns
        -------
        SourceTable
            The rows, numbered as in the whole file.

        Raises
        ------
        InputError
            If the file is damaged.
        """
        name = self.path.name
        if not self.path.is_file():
            raise InputError(f"{self.path} cannot be found. On a cluster, every worker must see it at that path.")
        if self.groups:
            try:
                with pyarrow.parquet.ParquetFile(
                    self.path, pre_buffer=False, coerce_int96_timestamp_unit=INT96_UNIT
                ) as file:
                    known = columns if columns and set(columns) <= set(file.schema_arrow.names) else None
                    groups = file.read_row_groups(self.groups, known, use_threads=False)
            except (pyarrow.ArrowException, OSError) as error:
                raise _damaged(self.path) from error
            table = SourceTable.of(name, groups.to_pandas(ignore_metadata=True, split_blocks=True))
            table = with_partitions(table, self.path.absolute())
        else:
            with self.path.open("rb") as text:
                text.seek(self.start)
                table = read_delimited(self.header + text.read(self.end - self.start), name, settings)
        table.lines += self.rows_before
        table.ragged = [(line + self.rows_before, text) for line, text in table.ragged]
        return table


def estimate_rows(path: Path) -> int | None:
    """Count the rows of a Parquet file, or estimate those of a text file from its start.

    Parameters
    ----------
    path : Path
        The file.

    Returns
    -------
    int or None
        The number of rows. None for a file that cannot be read in chunks, which is all but plain Parquet and delimited
        text.
    """
    try:
        with path.open("rb") as file:
            head = file.read(65536)
        if head.startswith(b"PAR1"):
            about = pyarrow.parquet.read_metadata(path)
            return None if b"geo" in (about.metadata or {}) else int(about.num_rows)
    except (pyarrow.ArrowException, OSError):
        return None
    if path.suffix.lower() not in (".csv", ".tsv", ".txt") or wide_encoding(head) or b"\n" not in head or b"\0" in head:
        return None
    return path.stat().st_size * head.count(b"\n") // len(head)


def cut(path: Path, settings: ReadOptions) -> list[Chunk]:
    """Divide a file into chunks, each of whole rows.

    Parameters
    ----------
    path : Path
        A file for which `estimate_rows` gives a number.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    list[Chunk]
        The chunks, in order. There are none if the file has no rows.

    Raises
    ------
    InputError
        If a row group is too large, or the text cannot be read.
    """
    with path.open("rb") as file:
        head = file.read(2**19)
    return _cut_parquet(path) if head.startswith(b"PAR1") else _cut_text(path, head, settings)


def _cut_parquet(path: Path) -> list[Chunk]:
    about = pyarrow.parquet.read_metadata(path)
    chunks = []
    before = 0
    rows = 0
    first = 0
    for group in range(about.num_row_groups):
        if (size := about.row_group(group).num_rows) > _LARGEST_GROUP:
            raise InputError(
                f"{path.name} has a row group of {size:,} rows; the limit is {_LARGEST_GROUP:,}. "
                "Write it again with a smaller row_group_size."
            )
        rows += size
        if rows >= CHUNK_ROWS or (rows and group == about.num_row_groups - 1):
            chunks.append(Chunk(path, path.stat().st_mtime_ns, before, tuple(range(first, group + 1))))
            before = before + rows
            rows = 0
            first = group + 1
    return chunks


def _cut_text(path: Path, head: bytes, settings: ReadOptions) -> list[Chunk]:
    dialect = sniff(to_utf8(head[: head.rfind(b"\n") + 1], path.name, settings.encoding, []), path.name, settings)
    chunks = []
    before = 0
    about = path.stat()
    with path.open("rb") as file:
        header = b"".join(file.readline() for _ in range(dialect.first_line - 1))
        while (start := file.tell()) < about.st_size:
            # The last chunk takes the remainder, since a few rows alone say too little about their format.
            block = file.read(CHUNK_BYTES if about.st_size - start > 1.5 * CHUNK_BYTES else -1) + file.readline()
            quotes = block.count(b'"')
            lines = block.count(b"\n")
            # An odd number of quotes means that the line ended inside a cell.
            for _ in range(_LONGEST_CELL_LINES):
                if not quotes % 2:
                    break
                quotes = quotes + file.readline().count(b'"')
                lines = lines + 1
            chunks.append(Chunk(path, about.st_mtime_ns, before, header=header, start=start, end=file.tell()))
            before += lines
    return chunks


def _damaged(path: Path) -> InputError:
    return InputError(f"{path.name} is a damaged Parquet file. Download or export it again.")
