"""Damaged copies of small valid files are read or refused, and never crash a reader.

For a longer run, set FUZZ_ROUNDS to the number of copies of each file.
"""

import faulthandler
import gzip
import io
import json
import os
import random
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

from ratefield.data import InputError, read_events

TYPED = Path(__file__).parents[2] / "fixtures" / "typed"
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "40"))
TOKENS = [b"", b"null", b"[]", b"{}", b'""', b"true", b"-1", b"0", b"1e999", b"NaN", b"9" * 30, b'"\\ud800"', b"[[1]]"]
FRAME = pd.DataFrame({"lon": [13.4, 13.5], "lat": [52.5, 52.4], "time": pd.to_datetime(["2021-03-14", "2021-03-15"])})
SHAPES = [
    {"type": "Point", "coordinates": [13.4, 52.5]},
    {"type": "MultiPoint", "coordinates": [[13.5, 52.4, 1, 2]]},
    {"type": "LineString", "coordinates": [[13.5, 52.4], [13.6, 52.3]]},
    {"type": "Polygon", "coordinates": [[[13, 52], [14, 52], [14, 53], [13, 52]]]},
]
KML = (
    "<kml><Folder><name>a</name><TimeStamp><when>2021-03-02</when></TimeStamp><Placemark><Point><coordinates>13.4,52.5"
    "</coordinates></Point></Placemark><Placemark><Track><when>2021-03-05</when><coord>13.5 52.4 0</coord></Track>"
    "</Placemark><Placemark><LineString><coordinates>13,52 14,53</coordinates></LineString></Placemark></Folder></kml>"
)
GPX = '<gpx><wpt lon="13.4" lat="52.5"><ele>3</ele></wpt><wpt lon="13.5" lat="52.4"><ele>4</ele></wpt></gpx>'


def samples():
    FRAME.to_excel(book := io.BytesIO(), index=False)
    features = [{"type": "Feature", "properties": {"size": 1}, "geometry": shape} for shape in SHAPES]
    typed = ("esri.json", "excel2003_xml.xls", "quakeml.xml", "darwin_core.zip")
    return {name: (TYPED / name).read_bytes() for name in typed} | {
        "a.geojson": json.dumps({"type": "FeatureCollection", "features": features}).encode(),
        "a.json": FRAME.to_json(orient="records", date_format="iso").encode(),
        "a.kml": KML.encode(),
        "a.gpx": GPX.encode(),
        "a.xlsx": repacked(book.getvalue(), lambda name, content: b"" if name.endswith("core.xml") else content),
        "a.gz": gzip.compress(GPX.encode(), mtime=0),
    }


def repacked(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), change(name, old.read(name)), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def damaged(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.7:
        # A checksum would catch nearly all damage to the zip itself, and hide the readers behind it.
        inner = ("meta.xml", "occurrence.txt", "sheet1.xml", "workbook.xml", "styles.xml")
        return repacked(data, lambda n, part: damaged(part, rng) if n.endswith(inner) and rng.random() < 0.5 else part)
    place = rng.randrange(len(data))
    kind = rng.random()
    if kind < 0.1:
        return data[:place]
    if kind < 0.35 or data.startswith((b"PK", b"\x1f")):
        return data[:place] + rng.randbytes(1) + data[place + 1 :]
    pattern = rng.choice([rb"-?\d[\d.]*", rb'"[^"]*"|\w+', rb"\[[^][]*]|{[^{}]*}|<(\w+)[^<>]*>[^<>]*</\1>|\w+"])
    found = list(re.finditer(pattern, data))
    start, end = rng.choice(found).span()
    return data[:start] + rng.choice([*TOKENS, rng.choice(found)[0]]) + data[end:]


@pytest.mark.parametrize(("name", "data"), samples().items(), ids=list(samples()))
def test_damage_gives_events_or_an_input_error(tmp_path, name, data):
    path = tmp_path / name
    path.write_bytes(data)
    assert len(read_events(path)) >= 2
    crashes = {}
    for seed in range(ROUNDS):
        path.write_bytes(damaged(data, random.Random(seed)))
        # A hang ends the run, with a traceback that shows where it was.
        faulthandler.dump_traceback_later(60, exit=True, file=2)
        try:
            with suppress(InputError):
                report = read_events(path).report
                assert report.rows == report.events + sum(report.skipped.values())
        except Exception as error:
            place = pytest.ExceptionInfo.from_exception(error).traceback.filter(lambda e: "site-" not in str(e.path))[
                -1
            ]
            crashes[f"{place.name}: {error!r:.150}"] = seed
        finally:
            faulthandler.cancel_dump_traceback_later()
    assert not crashes, "\n".join(f"seed {seed}, {crash}" for crash, seed in crashes.items())
