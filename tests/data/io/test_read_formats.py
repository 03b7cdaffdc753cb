"""The same three events, saved in every format and dialect."""

import bz2
import csv
import gzip
import io
import json
import sqlite3
import zipfile
from datetime import datetime

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from ratefield.data import InputError, Window, read_covariates, read_events, read_population
from ratefield.data._utils.optional import require
from ratefield.data.io import options
from ratefield.data.io.formats.text.safe_csv import to_safe_csv

LON = [13.4125, 13.5, 13.25]
LAT = [52.52, 52.475, 52.6]
TIMES = ["2021-03-14T09:30:00", "2021-03-15T18:05:10", "2021-04-01T00:00:00"]
PLACES = ["Köln Süd", "a, b; c", "Nord"]
FRAME = pd.DataFrame({"place": PLACES, "lat": LAT, "lon": LON, "time": TIMES})
GEO = geopandas.GeoDataFrame(FRAME[["place", "time"]], geometry=geopandas.points_from_xy(LON, LAT), crs=4326)
CSV = FRAME.to_csv(index=False)
HEADER, *ROWS = CSV.splitlines(keepends=True)
VRT = '<OGRVRTDataSource><OGRVRTLayer name="secret"><SrcDataSource>{}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>'


def check(events, marks=True):
    np.testing.assert_allclose([events.x, events.y], [LON, LAT])
    np.testing.assert_array_equal(events.t, np.array(TIMES, dtype="datetime64[us]"))
    assert events.crs.to_epsg() == 4326
    assert (events.report.rows, events.report.skipped) == (3, {})
    if marks:
        assert events.marks.place.tolist() == PLACES


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@given(
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Crashes, 2021\n\n", "# made by hand\n# lat and lon are WGS 84\n", "Export;;;\n"]),
    footer=st.sampled_from(["", "\n\n", "Source: the city\n", "\n3 rows\n"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    quoting=st.sampled_from([0, 1]),
)
def test_any_dialect_gives_the_same_events(
    tmp_path_factory, separator, decimal, encoding, newline, title, footer, case, quoting
):
    frame = FRAME.rename(columns=lambda name: name if name == "place" else case(name))
    text = title + frame.to_csv(index=False, sep=separator, decimal=decimal, quoting=quoting) + footer
    path = tmp_path_factory.mktemp("dialect") / "events.txt"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    check(read_events(path))


@pytest.mark.parametrize(
    "content",
    [
        "#" + CSV,
        "sep=,\n" + CSV,
        HEADER + ROWS[0] + "\n,,,\n# checked\n" + ROWS[1] + HEADER + ROWS[2],
        CSV + "Total,157.595,40.1625,\n",
        HEADER + "".join(row.replace("\n", ",\n") for row in ROWS),
        CSV.replace(",lat,lon,", ", lat , lon ,").replace(",52", ", 52"),
        gzip.compress(CSV.encode()),
        bz2.compress(CSV.encode()),
        zipped({"data/events.csv": CSV, "README.txt": "notes", "__MACOSX/data/._events.csv": "x"}),
        zipped({"1.csv": HEADER + ROWS[0], "2.csv": HEADER + ROWS[1] + ROWS[2]}),
        FRAME.to_json(orient="records"),
        FRAME.to_json(orient="records", lines=True),
        FRAME.to_parquet(),
        GEO.to_json(),
    ],
)
def test_content_decides_the_format(read, content):
    check(read(content, "no-suffix"))


def test_cyrillic_code_page(read):
    events = read("место;широта;долгота\nМосква;55,75;37,62\nТверь;56,86;35,9\n".encode("cp1251"))
    assert (events.marks["место"].tolist(), events.y.tolist()) == (["Москва", "Тверь"], [55.75, 56.86])


@pytest.mark.parametrize("name", ["a.gpkg", "a.fgb", "a.shp", "a.shp.zip", "a.geojson", "a.kml", "a.gml"])
def test_vector_formats(tmp_path, name):
    GEO.to_file(tmp_path / name, **({"SPATIAL_INDEX": "NO"} if name.endswith("fgb") else {}))
    check(read_events(tmp_path / name))


def test_frames_and_geoparquet(tmp_path):
    GEO.to_parquet(tmp_path / "a.parquet")
    for source in (
        FRAME,
        GEO,
        FRAME.set_index(pd.to_datetime(FRAME.time)).drop(columns="time"),
        tmp_path / "a.parquet",
    ):
        check(read_events(source))


def test_workbook_with_a_title_and_a_sheet_of_notes(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Made for a test"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.assign(time=pd.to_datetime(TIMES)).to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Crashes"
    check(read_events(tmp_path / "a.xlsx"))


def test_gpx_prefers_waypoints_and_kml_reads_every_folder(read):
    rows = list(zip(LON, LAT, TIMES, strict=True))
    points = "".join(f'<wpt lon="{x}" lat="{y}"><time>{t}Z</time></wpt>' for x, y, t in rows)
    gpx = f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{points}<rte><rtept lon="1" lat="2"/></rte></gpx>'
    check(events := read(gpx, "a.gpx"), marks=False)
    assert "route_points" in events.report.notices[0]
    folder = (
        "<Folder><Placemark><TimeStamp><when>{2}</when></TimeStamp>"
        "<Point><coordinates>{0},{1},9</coordinates></Point></Placemark></Folder>"
    )
    check(
        read(zipped({"doc.kml": "<kml>" + "".join(folder.format(*row) for row in rows) + "</kml>"}), "a.kmz"),
        marks=False,
    )


def test_a_geopackage_layer_must_be_chosen(tmp_path):
    GEO.to_file(tmp_path / "a.gpkg", layer="crashes")
    GEO[:2].to_file(tmp_path / "a.gpkg", layer="lights")
    with pytest.raises(InputError, match=r"--layer.*crashes.*lights"):
        read_events(tmp_path / "a.gpkg")
    check(read_events(tmp_path / "a.gpkg", layer="crashes"))


def test_several_files_are_one_layer(tmp_path):
    (tmp_path / "1.csv").write_text(HEADER + ROWS[0])
    GEO[1:].to_crs(25833).to_file(tmp_path / "2.gpkg")
    for source in (tmp_path / "*", tmp_path, [tmp_path / "1.csv", tmp_path / "2.gpkg"]):
        check(events := read_events(source))
        assert events.marks.file.tolist() == ["1.csv", "2.gpkg", "2.gpkg"]


def test_skipped_rows_are_counted_with_their_lines(read):
    text = (
        'title\nnote,lat,lon,time\n"two\nlines",1,2,2020-01-01\n\nb,,2,2020-01-01\nc,1,2,3,4\n=d,north,2,2020-01-01\n'
        "e,0,0,2020-01-01\nf,95,2,2020-01-01\ng,1,2,\nh,1,2,soon\n"
    )
    report = read(text + "i,2,3,2020-01-02\n" * 30).report
    assert report.examples == {
        "no position": [6],
        "wrong number of fields": [7],
        "unreadable position": [8],
        "position is 0,0": [9],
        "position out of range": [10],
        "no time": [11],
        "unreadable time": [12],
    }
    assert (report.rows, report.located, report.events) == (38, 33, 31)
    assert report.skipped_rows()["skipped: line"].tolist() == list(range(6, 13))
    assert b",'=d," in to_safe_csv(report.skipped_rows())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (HEADER, "no rows"),
        (HEADER + ROWS[0], "only one event.*--window"),
        (HEADER + ROWS[0] * 5, "one place.*--window"),
        ("lat,lon\n,\nx,y\n", "No row"),
        ("a,b\n1.5,2.5\n3.5,4.5\n", "--x and --y"),
        ("1.5,2.5\n3.5,4.5\n", "no header"),
        ("Dear colleague,\nhere is the file, as promised.\n", "--x and --y|no row"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        ("<!DOCTYPE html><html><body>404<br></body></html>", "web page"),
        ('{"type": "FeatureCollection", "features": [', "not valid JSON"),
        ('{"type": "FeatureCollection", "features": []}', "no features"),
        (gzip.compress(CSV.encode())[:-30], "cannot be unpacked"),
        (zipped({"a.csv": CSV})[:-30], "cannot be unpacked"),
        (zipped({"photo.jpg": "x"}), "holds no"),
        (FRAME.to_parquet()[:-30], "not a whole Parquet"),
        (HEADER + '"open,1.5,2.5,2020-01-01\n' + ROWS[0] + ROWS[2], "quotation mark at line 2"),
    ],
)
def test_files_that_make_no_layer_say_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@given(st.data())
def test_any_table_is_read_back_however_it_is_written(tmp_path_factory, data):
    place = st.tuples(st.integers(1, 179_000), st.integers(-89_000, 89_000)).map(lambda pair: np.divide(pair, 1000))
    moment = st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)).map(lambda when: when.replace(microsecond=0))
    note = st.text("ab ,;\"'\t\n|é=", max_size=8).map("x{}x".format)
    rows = data.draw(st.lists(st.tuples(place, moment, note), min_size=2, max_size=30))
    frame = pd.DataFrame([(*where, when, text) for where, when, text in rows], columns=["lon", "lat", "time", "note"])
    path = tmp_path_factory.mktemp("table") / "events.csv"
    written = frame[data.draw(st.permutations(list(frame)))]
    separator, decimal = data.draw(st.sampled_from([",.", ";,", ";.", "\t.", "|."]))
    order, pattern = data.draw(st.sampled_from([("ymd", "%Y-%m-%dT"), ("dmy", "%d.%m.%Y "), ("mdy", "%m/%d/%Y ")]))
    written.to_csv(
        path,
        index=False,
        sep=separator,
        decimal=decimal,
        date_format=f"{pattern}%H:%M:%S",
        encoding=data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        lineterminator=data.draw(st.sampled_from(["\n", "\r\n"])),
        quoting=data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    events = read_events(path, window=Window.globe("1899", "2101"), date_order=order)
    np.testing.assert_allclose([events.x, events.y], [frame.lon, frame.lat], rtol=1e-12)
    assert (events.t == frame.time).all()
    assert events.marks.note.tolist() == frame.note.tolist()


@given(st.data())
def test_a_damaged_file_never_crashes_the_reader(tmp_path_factory, data):
    content = bytearray(data.draw(st.sampled_from([CSV, GEO.to_json()])).encode())
    for _ in range(3):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 9))] = data.draw(
            st.sampled_from([b"", b",", b'"', b"\n", b"\xff", b"9e99"])
        )
    path = tmp_path_factory.mktemp("damaged") / "events"
    path.write_bytes(content)
    try:
        report = read_events(path).report
    except InputError:
        return
    assert report.rows == report.events + sum(report.skipped.values())


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda data: zipped({"a.csv": data})])
def test_unpacking_stops_at_the_limit(read, monkeypatch, pack):
    monkeypatch.setattr(options, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        read(pack(CSV.encode() * 100))


@pytest.mark.parametrize("name", ["a.vrt", "a.csv", "a.geojson", "a.gpkg", "a.shp", "a.kml", "a.gml", "a.zip"])
def test_a_file_cannot_point_to_another(read, tmp_path, name):
    GEO.to_file(tmp_path / "secret.geojson")
    pointer = VRT.format(tmp_path / "secret.geojson")
    with pytest.raises(InputError, match="never followed"):
        read(zipped({"a.shp": pointer}) if name.endswith("zip") else pointer, name)


def test_links_inside_real_formats_are_not_followed(read, tmp_path):
    link = {"type": "link", "properties": {"href": str(tmp_path / "secret.prj")}}
    with pytest.raises(InputError, match="not followed"):
        read(json.dumps(json.loads(GEO.to_json()) | {"crs": link}))
    with pytest.raises(InputError, match="entities"):
        read(f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{tmp_path}/secret">]><kml>&a;</kml>')
    GEO.to_file(tmp_path / "a.gpkg")
    database = sqlite3.connect(tmp_path / "a.gpkg", isolation_level=None)
    database.execute("PRAGMA writable_schema = ON")
    database.execute(
        "INSERT INTO sqlite_master VALUES ('table', 'b', 'b', 0, 'CREATE VIRTUAL TABLE b USING VirtualOGR(secret)')"
    )
    database.close()
    with pytest.raises(InputError, match="never followed"):
        read_events(tmp_path / "a.gpkg")


def test_shapes_become_points_with_a_notice():
    shapes = [
        shapely.Point(1, 2, 30),
        shapely.MultiPoint([(3, 4), (5, 6)]),
        shapely.LineString([(0, 1), (2, 1)]),
        shapely.box(1, 1, 3, 3),
        None,
    ]
    events = read_events(geopandas.GeoDataFrame({"id": range(5)}, geometry=shapes, crs=4326))
    assert (events.x.tolist(), events.y.tolist()) == ([1, 3, 5, 1, 2], [2, 4, 6, 1, 2])
    assert events.marks.id.tolist() == [0, 1, 1, 2, 3]
    assert "representative" in " ".join(events.report.notices)
    assert events.report.skipped == {"no position": 1}


def test_packed_files_in_a_folder_or_zip_are_not_left_out(read, tmp_path):
    files = {
        "1.csv": (HEADER + ROWS[0]).encode(),
        "2.CSV.GZ": gzip.compress((HEADER + ROWS[1]).encode()),
        "3.csv.bz2": bz2.compress((HEADER + ROWS[2]).encode()),
        "README.txt": b"notes",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    check(read_events(tmp_path))
    check(read(zipped(files), "a.zip"))


def test_a_zip_beside_its_own_content_gets_a_notice(tmp_path):
    (tmp_path / "a.csv").write_bytes(CSV.encode())
    (tmp_path / "a.zip").write_bytes(zipped({"a.csv": CSV}))
    assert read_events(tmp_path).report.skipped == {"a repeat of another row": 3}
    assert "a.zip/a.csv has the same rows as a.csv" in read_events(tmp_path, id="none").report.notices[0]


def test_a_glob_passes_over_a_shapefiles_metadata(tmp_path):
    GEO.to_file(tmp_path / "a.shp")
    (tmp_path / "a.shp.xml").write_text("<metadata/>")
    check(read_events(tmp_path / "a.*"))


def test_odd_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~old.csv").write_bytes(CSV.encode())
    check(read_events("~old.csv"))
    for source, message in (("", "path is empty"), ("~gone.csv", "no file at"), (CSV * 9, "no file at")):
        with pytest.raises(InputError, match=message):
            read_events(source)


def test_a_file_that_another_program_has_locked(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    (path := tmp_path / "a.csv").write_bytes(CSV.encode())
    opened = type(path).open
    monkeypatch.setattr(type(path), "open", lambda self, *a, **k: (refuse if self == path else opened)(self, *a, **k))
    for reader in (read_covariates, read_population):
        with pytest.raises(InputError, match="Permission denied"):
            reader(path, Window.globe())


def test_the_command_that_installs_an_extra_suits_every_shell():
    with pytest.raises(InputError, match=r'pip install "\.\[rasters\]"'):
        require("no_such_module", "rasters", "This")
