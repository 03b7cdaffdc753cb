"""Binary tables from statistics programs and databases: Feather and Arrow, Stata, and SQLite."""

import io
import json
import sqlite3
import struct
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.ipc
import shapely
from pyproj.exceptions import CRSError

from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import LONLAT, refuse_links
from ratefield.data.io.options import MAX_UNPACKED_BYTES, ReadOptions
from ratefield.data.io.table import SourceTable, choose_layer, note_layers

from .records import object_array
from .vector import from_frame, too_large

ARROW = (b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")
# Stata's files begin with a tag, or before version 13 with their version, byte order and type.
STATA = (b"<stata_dta>", *(bytes([version, order, 1, 0]) for version in range(104, 116) for order in (1, 2)))
# The beginnings of the names of the tables that SQLite, SpatiaLite and GDAL keep for themselves.
_BOOKKEEPING = (
    "sqlite_", "spatial_ref_sys", "geometry_columns", "views_geometry_columns", "virts_geometry_columns",
    "spatialite_history", "sql_statements_log", "data_licenses", "idx_", "android_metadata",
)  # fmt: skip


def read_arrow(path: Path, name: str, settings: ReadOptions) -> SourceTable:
    """Read a Feather file, or an Arrow file or stream.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages.
    settings : ReadOptions
        The user's reading options.

    Returns
    -------
    SourceTable
        Its cells, and any geometry that geopandas saved with them.

    Raises
    ------
    InputError
        If the file is damaged, or is an upload that unpacks to more than the limit.
    """
    try:
        content = _arrow_table(path.read_bytes(), name, settings)
        geo = json.loads((content.schema.metadata or {}).get(b"geo", b"{}"))
        table = from_frame(content.to_pandas(date_as_object=False), name)
        if (primary := geo.get("primary_column")) in table.frame:
            crs = geo["columns"][primary].get("crs", LONLAT)
            refuse_links(str(crs))
            table.geometry = shapely.from_wkb(table.frame.pop(primary).to_numpy(object), on_invalid="ignore")
            table.crs = json.dumps(crs) if isinstance(crs, dict) else crs
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError, CRSError) as error:
        raise InputError(
            f"{name} is not a whole Feather or Arrow file ({error}). Save or download it again."
        ) from error
    return table


def _arrow_table(data: bytes, name: str, settings: ReadOptions) -> pa.Table:
    """A batch at a time, since compressed ones do not say how large they are."""
    if data.startswith(b"FEA1"):
        return pyarrow.feather.read_table(pa.BufferReader(data))
    if data.startswith(b"ARROW1"):
        reader = pyarrow.ipc.open_file(data)
        source = map(reader.get_batch, range(reader.num_record_batches))
    else:
        source = reader = pyarrow.ipc.open_stream(data)
    batches, size = [], 0
    for batch in source:
        batches.append(batch)
        size += max(batch.nbytes, 8 * batch.num_rows * batch.num_columns)
        if settings.uploaded and size > MAX_UNPACKED_BYTES:
            raise too_large(name)
    return pa.Table.from_batches(batches, reader.schema)


def read_stata(path: Path, name: str) -> SourceTable:
    """Read a Stata data file.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages.

    Returns
    -------
    SourceTable
        Its cells, with dates as dates and labelled values as their labels.

    Raises
    ------
    InputError
        If the file is damaged.
    """
    try:
        data = path.read_bytes()
        try:
            frame = pd.read_stata(io.BytesIO(data))
        except ValueError:
            # Stata lets two values share a label, and pandas does not.
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    except (ValueError, LookupError, TypeError, OverflowError, MemoryError, StopIteration, struct.error) as error:
        raise InputError(f"{name} is not a whole Stata file ({error}). Save or download it again.") from error
    for column in frame.select_dtypes("category"):
        frame[column] = frame[column].astype(object).map(str, na_action="ignore").astype("str")
    return from_frame(frame, name)


def read_sqlite(path: Path, name: str, settings: ReadOptions) -> SourceTable:
    """Read one table of a SQLite or SpatiaLite database. Views and virtual tables are never run.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages.
    settings : ReadOptions
        The user's reading options. Their `layer` chooses the table.

    Returns
    -------
    SourceTable
        Its rows, and any geometry.

    Raises
    ------
    InputError
        If the file is damaged, or the user must choose a table.
    """
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            database.text_factory = lambda data: data.decode(errors="replace")
            stored = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            tables = [table for (table,) in database.execute(stored)]
            sizes = {
                table: database.execute(f"SELECT count(*) FROM {_quoted(table)}").fetchone()[0]
                for table in tables
                if not table.lower().startswith(_BOOKKEEPING)
            }
            layer = choose_layer(name, sizes, settings.layer)
            # This list leaves out computed columns, which could be made to take any time or memory.
            columns = [column for (column,) in database.execute("SELECT name FROM pragma_table_info(?)", [layer])]
            frame = pd.read_sql_query(f"SELECT {', '.join(map(_quoted, columns))} FROM {_quoted(layer)}", database)
            declared = (
                _geometry_column(database, layer) if {"geometry_columns", "spatial_ref_sys"} <= {*tables} else None
            )
    except (sqlite3.Error, pd.errors.DatabaseError, UnicodeError) as error:
        raise InputError(f"{name} is a damaged database ({error}). Export it again.") from error
    table = SourceTable.of(name, frame)
    for column in (column for column in list(table.frame) if declared and column.lower() == str(declared[0]).lower()):
        cells = object_array([_as_wkb(cell) for cell in table.frame.pop(column)])
        table.geometry, table.crs = shapely.from_wkb(cells, on_invalid="ignore"), declared and declared[1]
    return note_layers(table, sizes, layer)


def _quoted(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


def _geometry_column(database: sqlite3.Connection, layer: str) -> tuple[Any, int | None] | None:
    query = (
        "SELECT f_geometry_column, CASE lower(auth_name) WHEN 'epsg' THEN CAST(auth_srid AS INTEGER) END "
        "FROM geometry_columns LEFT JOIN spatial_ref_sys USING (srid) WHERE lower(f_table_name) = lower(?)"
    )
    found = database.execute(query, [layer]).fetchone()
    return found and (found[0], found[1])


def _as_wkb(cell: Any) -> bytes | None:
    """SpatiaLite puts a CRS and a bounding box between the byte order and the rest of a simple shape's WKB."""
    if not isinstance(cell, bytes):
        return None
    return cell[1:2] + cell[39:-1] if cell[:1] == b"\0" and cell[38:39] == b"|" and cell[-1:] == b"\xfe" else cell
