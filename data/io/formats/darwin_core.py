"""Darwin Core archives: tables of text, and a meta.xml that says how they are written and what their columns mean."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from ratefield.data._utils.errors import InputError
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.table import SourceTable, choose_layer, unique_names

from .text.encoding import to_utf8
from .xml_formats import parse_xml

DESCRIPTOR = "meta.xml"
# Darwin Core has about 200 terms, so a far higher index is damage, and would make a needlessly wide table.
_MOST_COLUMNS = 2000


def read_darwin_core(
    members: list[str], content: Callable[[str], bytes], name: str, settings: ReadOptions
) -> list[SourceTable]:
    """Read the records of a Darwin Core archive, zipped or unpacked.

    Where the core lists sampling events and an extension lists what was found at them, the rows are those occurrences,
    each with its event's place and date.

    Parameters
    ----------
    members : list[str]
        The relative paths of the archive's files. No other file is read, whatever the descriptor names.
    content : callable
        Gives the bytes of a member.
    name : str
        The archive's name, for messages.
    settings : ReadOptions
        The user's reading options. Their `layer` chooses the core alone, by the name of its file.

    Returns
    -------
    list[SourceTable]
        A table for each file of records, with columns named by their terms. There are none if this is no such archive,
        or the user asked for another of its files.

    Raises
    ------
    InputError
        If the descriptor is damaged, or names a file that is not in the archive.
    """
    descriptors = [member for member in members if PurePosixPath(member).name == DESCRIPTOR]
    if len(descriptors) != 1:
        return []
    text = to_utf8(content(descriptors[0]), f"{name}/{DESCRIPTOR}", None, [])
    if not re.search(rb"<(\w+:)?archive\b", text):
        return []
    root = parse_xml(text, f"{name}/{DESCRIPTOR}")
    core = root.find("core")
    if core is None or not _locations(core):
        raise InputError(f"The {DESCRIPTOR} of {name} names no core file. Unpack it, and open the table of records.")

    def read(part: Element) -> list[SourceTable]:
        tables = []
        for location in _locations(part):
            member = str(PurePosixPath(descriptors[0]).parent / location)
            if member not in members:
                raise InputError(
                    f"{name} lacks {location!r}, which its {DESCRIPTOR} names. Paths and addresses outside an archive "
                    "are never followed. Download it again, whole."
                )
            tables.append(_read_part(content(member), part, f"{name}/{member}", settings))
        return tables

    found = [part for part in root.findall("extension") if _term(part.get("rowType")) == "Occurrence"]
    layers = [location for part in (*found[:1], core) for location in _locations(part)[:1]]
    if settings.layer and settings.layer.casefold() not in map(str.casefold, layers):
        return []
    layer = choose_layer(name, dict.fromkeys(layers, 1), settings.layer, usual=layers[0])
    tables = read(core)
    if layer != layers[-1]:
        events = pd.concat([table.frame for table in tables], ignore_index=True)
        ragged = sum(len(table.ragged) for table in tables)
        tables = [_with_events(table, events, name) for table in read(found[0])]
        tables[0].notices.append(
            f"Each row is an occurrence from {layer!r}, with the place and date of its sampling event. "
            f"For the sampling events themselves, give --layer {layers[-1]!r}."
        )
        if ragged:
            tables[0].notices.append(f"{ragged:,} of the sampling events have too many fields, and were not read.")
    return [replace(table, layers=layers, layer=layer) for table in tables]


def _locations(part: Element) -> list[str]:
    return [text for location in part.iterfind("files/location") if (text := (location.text or "").strip())]


def _term(address: str | None) -> str:
    return re.split(r"[/#:]", address or "")[-1]


def _read_part(data: bytes, part: Element, name: str, settings: ReadOptions) -> SourceTable:
    notices: list[str] = []
    text = to_utf8(data, name, settings.encoding or part.get("encoding") or None, notices).decode()
    quote = part.get("fieldsEnclosedBy", '"')
    # The limit is the whole process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    try:
        reader = csv.reader(
            io.StringIO(text, newline=""),
            delimiter=part.get("fieldsTerminatedBy", ",").replace("\\t", "\t"),
            quotechar=quote or None,
            quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
            strict=True,
        )
        numbered = [(reader.line_num, row) for row in reader if row]
        titles = int(part.get("ignoreHeaderLines") or 0)
        terms = {int(field.attrib["index"]): _term(field.get("term")) for field in part.iterfind("field[@index]")}
        keys = [int(key.attrib["index"]) for key in part if key.tag in ("id", "coreid") and "index" in key.attrib]
        if not all(0 <= index < _MOST_COLUMNS for index in (titles, *terms, *keys)):
            raise ValueError("an index is out of range")
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(f"{name} is not as its {DESCRIPTOR} describes it ({error}). Download it again.") from error
    records = numbered[titles:]
    if not records:
        raise InputError(f"{name} has a header but no rows. Check the filter or the export that made it.")
    header = dict(enumerate(numbered[titles - 1][1])) if titles else {}
    width = max(len(header or records[0][1]), max([0, *terms, *keys]) + 1)
    whole = [(line, row) for line, row in records if not any(row[width:])]
    frame = pd.DataFrame([row[:width] for _, row in whole], dtype="str").reindex(columns=range(width)).astype("str")
    key = frame[keys[0]] if keys else None
    header |= dict.fromkeys(keys, "id")
    frame.columns = unique_names([terms.get(index) or header.get(index, "") for index in range(width)])
    frame = frame.mask(frame == "")
    for field in part.iterfind("field[@default]"):
        term = _term(field.get("term")) or "default"
        frame[term] = frame[term].fillna(field.get("default")) if term in frame else field.get("default")
    if key is not None:
        frame["id"] = key
    ragged = [(line, "\t".join(row)) for line, row in records if any(row[width:])]
    lines = np.array([line for line, _ in whole], dtype=int)
    return SourceTable(name, frame, lines, counted_as="line", ragged=ragged, notices=notices, decimal=settings.decimal)


def _with_events(table: SourceTable, events: pd.DataFrame, name: str) -> SourceTable:
    """An occurrence takes from its sampling event each value that it lacks."""
    if "id" not in events or "id" not in table.frame or events["id"].duplicated().any():
        raise InputError(
            f"The sampling events of {name} lack ids of their own, so its occurrences cannot be placed. "
            "Choose one file with --layer."
        )
    inherited = events.set_index("id").reindex(table.frame["id"]).reset_index(drop=True)
    for column in inherited:
        own = table.frame.get(column)
        table.frame = table.frame.assign(
            **{column: inherited[column] if own is None else own.fillna(inherited[column])}
        )
    return table
