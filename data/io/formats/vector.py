"""Binary formats: Parquet through pyarrow, and GeoParquet, GeoPackage, shapefile and FlatGeobuf through geopandas."""

import codecs
import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from ratefield.data._utils.errors import InputError
from ratefield.data.geometry.crs import LONLAT, refuse_links
from ratefield.data.io.options import MAX_UNPACKED_BYTES, ReadOptions, describe_bytes
from ratefield.data.io.table import SourceTable, choose_layer, note_layers

# Spark's INT96 times are read as nanoseconds by default, which wrap round outside 1677 to 2262.
INT96_UNIT = "us"
# The files that SQLite keeps beside a database that is open.
DATABASE_PARTS = ("-wal", "-shm")


def from_frame(frame: pd.DataFrame, name: str) -> SourceTable:
    """Wrap a DataFrame or GeoDataFrame.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table. An index with a name, or of dates, counts as a column.
    name : str
        What to call it in messages.

    Returns
    -------
    SourceTable
        Its cells, and any active geometry with its CRS.
    """
    if (any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex)) and not set(frame.index.names) & set(
        frame
    ):
        frame = frame.reset_index()
    active = getattr(frame, "active_geometry_name", None)
    if active is None:
        return SourceTable.of(name, frame)
    shapes: Any = frame[active]
    return SourceTable.of(
        name, pd.DataFrame(frame.drop(columns=active)), geometry=np.asarray(shapes.array), crs=shapes.crs
    )


def read_parquet(path: Path, name: str, settings: ReadOptions) -> SourceTable:
    """Read a whole Parquet or GeoParquet file.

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
        Its cells, and any geometry.

    Raises
    ------
    InputError
        If the file is damaged, or is an upload that would unpack to more than the limit.
    """
    try:
        with pyarrow.parquet.ParquetFile(path, coerce_int96_timestamp_unit=INT96_UNIT) as file:
            facts = file.metadata
            stored = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
            size = max(stored, 8 * facts.num_rows * facts.num_columns)
            if settings.uploaded and size > MAX_UNPACKED_BYTES:
                raise too_large(name, size)
            geo = json.loads((facts.metadata or {}).get(b"geo", b"{}"))
            if geo.get("primary_column") in file.schema_arrow.names:
                table = _read_geoparquet(path, geo, name)
            else:
                table = from_frame(file.read().to_pandas(date_as_object=False, split_blocks=True), name)
    except InputError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is not a whole Parquet file ({error}). Save or download it again.") from error
    except (ValueError, LookupError, TypeError, AttributeError, CRSError, ShapelyError) as error:
        raise InputError(f"{name} is not as its own metadata describes it ({error}). Export it again.") from error
    # Inside a zip, the folders are in the name.
    return with_partitions(table, PurePath(name) if "/" in name else path.absolute())


def _read_geoparquet(path: Path, geo: dict[str, Any], name: str) -> SourceTable:
    import geopandas

    for column in geo["columns"].values():
        refuse_links(str(column.get("crs")))
    primary = geo["primary_column"]
    try:
        # An open file, unlike a path, cannot be taken for an address or a folder of partitions.
        with path.open("rb") as file:
            frame = geopandas.read_parquet(
                file, to_pandas_kwargs={"date_as_object": False}, coerce_int96_timestamp_unit=INT96_UNIT
            )
    except ShapelyError:
        # One bad shape fails the whole file above, but should cost only its own row.
        with pyarrow.parquet.ParquetFile(path, coerce_int96_timestamp_unit=INT96_UNIT) as file:
            frame = file.read().to_pandas(date_as_object=False)
        frame[primary] = geopandas.GeoSeries.from_wkb(frame[primary], on_invalid="ignore")
        frame = geopandas.GeoDataFrame(frame, geometry=primary, crs=geo["columns"][primary].get("crs", LONLAT))
    extras = [column for column in (*geo["columns"], "bbox") if column != primary]
    table = from_frame(frame.drop(columns=extras, errors="ignore"), name)
    table.crs = LONLAT if table.crs == "OGC:CRS84" else table.crs
    return table


def with_partitions(table: SourceTable, path: PurePath) -> SourceTable:
    """Add the columns that partitioned Parquet keeps in the names of its folders, such as "date=2024-01-05".

    Parameters
    ----------
    table : SourceTable
        The rows of one file.
    path : PurePath
        The file's path.

    Returns
    -------
    SourceTable
        The same table, changed in place. A column of the file's own is never replaced.
    """
    for folder in path.parents:
        key, equals, value = map(unquote, folder.name.partition("="))
        if not (key and equals):
            break
        if key not in table.frame:
            cell = None if value == "__HIVE_DEFAULT_PARTITION__" else value
            table.frame[key] = pd.Series(cell, index=table.frame.index, dtype="str")
    return table


def read_with_gdal(path: Path, name: str, settings: ReadOptions) -> SourceTable:
    """Read one layer of a vector file through GDAL.

    GDAL may follow links in a file, so the caller must have checked that this one is safe to open. The layer is the one
    asked for, or else the only one of points, or else the only one with rows.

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
        A row for each feature.

    Raises
    ------
    InputError
        If the file cannot be opened, or the user must choose a layer.
    """
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        # The other formats are UTF-8 by definition, or say what they are.
        legacy = settings.encoding and path.suffix.lower() in (".shp", ".mif", ".dxf")
        encoding = codecs.lookup(str(settings.encoding)).name if legacy else None
    except LookupError as error:
        raise InputError(f"{settings.encoding!r} is not an encoding. Give --encoding one such as cp1252.") from error
    try:
        kinds = dict(pyogrio.list_layers(path).tolist())
        if any(kinds.values()):
            kinds = {layer: kind for layer, kind in kinds.items() if kind or layer == settings.layer}
        sizes = {
            layer: pyogrio.read_info(path, layer, encoding=encoding, force_feature_count=True)["features"]
            for layer in kinds
        }
        points = [layer for layer, kind in kinds.items() if kind and "Point" in kind and sizes[layer]]
        layer = choose_layer(name, sizes, settings.layer, usual=points[0] if len(points) == 1 else None)
        frame = pyogrio.read_dataframe(path, layer=layer, encoding=encoding, on_invalid="ignore")
        table = from_frame(frame, name)
    except UnicodeError as error:
        raise InputError(f"The text of {name} cannot be read ({error}). Name its encoding with --encoding.") from error
    except (DataSourceError, DataLayerError, CRSError) as error:
        reason = str(error).replace(str(path), name).replace(str(path.parent), "")
        raise InputError(f"{name} cannot be opened ({reason}). Check that it is whole, or export it again.") from error
    table.counted_as = "feature"
    return note_layers(table, sizes, layer)


def copy_with_edits(path: Path, log: Path, target: Path, name: str) -> None:
    """Copy a SQLite database, with the saved edits that are still in its write-ahead log.

    Parameters
    ----------
    path, log : Path
        The database and its "-wal" file, which are left as they are.
    target : Path
        Where to put the copy, in a scratch folder.
    name : str
        The file's name, for messages.

    Raises
    ------
    InputError
        If the edits cannot be applied.
    """
    shutil.copyfile(path, target)
    shutil.copyfile(log, f"{target}-wal")
    try:
        with closing(sqlite3.connect(target)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(
            f"The edits in the -wal file of {name} cannot be applied ({error}). Close the program that has it open."
        ) from error


def check_geopackage(path: Path, name: str) -> bool:
    """Say whether a SQLite file is a GeoPackage, and check that it is safe to open as one.

    SQLite's virtual tables can read other files, so only a spatial index may be one.

    Parameters
    ----------
    path : Path
        The file.
    name : str
        The file's name, for messages.

    Returns
    -------
    bool
        Whether it is one.

    Raises
    ------
    InputError
        If the file is damaged, or is a GeoPackage with another virtual table.
    """
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            schema = database.execute("SELECT name, coalesce(sql, '') FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{name} is a damaged database ({error}). Export it again.") from error
    if "gpkg_contents" not in dict(schema):
        return False
    index = re.compile(r'CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING rtree\s*\([\w\s,]*\)', re.IGNORECASE)
    if any(re.search(r"\bVIRTUAL\b.*\bUSING\b", sql, re.I | re.S) and not index.fullmatch(sql) for _, sql in schema):
        raise InputError(
            f"{name} has virtual tables, which point to other files and are never followed. Export the data itself."
        )
    return True


def too_large(name: str, size: float | None = None) -> InputError:
    """Make the error for a file that unpacks to more than the limit.

    Parameters
    ----------
    name : str
        The file's name, for messages.
    size : float, optional
        Its unpacked size in bytes, if that is known.

    Returns
    -------
    InputError
        The error, for the caller to raise.
    """
    amount = "more than" if size is None else f"{describe_bytes(size)}, over"
    return InputError(
        f"{name} unpacks to {amount} the limit of {describe_bytes(MAX_UNPACKED_BYTES)}. "
        "Unpack or split it yourself, and open it from the command line."
    )
