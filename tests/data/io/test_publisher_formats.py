"""Publishers' own formats, and the corners of the common ones."""

import io
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from pyproj import CRS, Transformer

from ratefield.app.session.uploads import Upload
from ratefield.data import InputError, Window, read_events
from ratefield.data.io.options import ReadOptions

TYPED = Path(__file__).parents[2] / "fixtures" / "typed"
LON = [139.7, 139.8, 139.75]
LAT = [35.6, 35.65, 35.7]
GEO = geopandas.GeoDataFrame({"name": list("abc")}, geometry=geopandas.points_from_xy(LON, LAT), crs=4326)
CSV = pd.DataFrame({"lon": LON, "lat": LAT}).to_csv(index=False)
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +datum=WGS84"


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def uploaded(files):
    upload = Upload([(name, len(content)) for name, content in files.items()])
    for number, content in enumerate(files.values()):
        upload.append(number, content)
    return upload.tables(ReadOptions())


def days(events):
    return events.t.astype("datetime64[D]").astype(str).tolist()


@pytest.mark.parametrize(
    ("name", "bounds", "first"),
    [
        ("esri.json", [-111.9, 33.4, -111.827, 33.462], "2021-03-02T08:15"),
        ("excel2003_xml.xls", [103.2, 30.4, 103.273, 30.462], "2021-03-02T08:15"),
        ("quakeml.xml", [22.1, 38.2, 22.173, 38.262], "2021-03-02T08:15"),
        ("darwin_core.zip", [15.2, 47.3, 15.273, 47.362], "2021-03-02T00:00"),
    ],
)
def test_typed_files(name, bounds, first):
    events = read_events(TYPED / name)
    assert (len(events), events.t.min(), days(events)[-1]) == (8, np.datetime64(first), "2021-06-28")
    np.testing.assert_allclose(events.report.bounds, bounds, atol=1e-6)


def test_arcgis_codes_rings_limits_and_errors(read, tmp_path):
    document = json.loads((TYPED / "esri.json").read_text())
    document["features"][0]["attributes"]["REPORT_DAT"] = None
    events = read(json.dumps(document | {"spatialReference": {"wkid": 102100}, "exceededTransferLimit": True}))
    assert events.report.bounds[0] == pytest.approx(-111.9)
    assert events.report.skipped == {"no time": 1}
    assert "only 8 of its features" in " ".join(events.report.notices)
    rings = [list(shapely.box(*box).exterior.coords) for box in ((139, 35, 141, 37), (140, 36, 140.5, 36.5))]
    area = {"spatialReference": {"wkid": 4326}, "features": [{"attributes": {}, "geometry": {"rings": rings}}]}
    (tmp_path / "area.json").write_text(json.dumps(area))
    assert read(CSV, window=tmp_path / "area.json").window.geometry.area == 3.75
    records = json.dumps([{"lat": 1.5, "lon": 2.5}])
    for text in ("// saved today\n" + json.dumps(document), "// saved today\n" + records, f"```json\n{records}\n```"):
        with pytest.raises(InputError, match="comment or a code fence"):
            read(text)
    with pytest.raises(InputError, match="Token Required"):
        read('{"error": {"code": 499, "message": "Token Required"}}')


def test_quakeml_takes_the_preferred_solution_and_leaves_withdrawn_events(read):
    text = (TYPED / "quakeml.xml").read_text()
    better = (
        "<preferredOriginID>b</preferredOriginID><magnitude><mag><value>4.5</value></mag></magnitude>"
        '<origin publicID="b"><time><value>2021-03-01T00:00:00Z</value></time><depth><value>9500</value></depth>'
        "<latitude><value>38.25</value></latitude><longitude><value>22.15</value></longitude></origin></event>"
    )
    text = text.replace("</event>", better, 1).replace('local/e1">', 'local/e1"><type>not existing</type>')
    events = read(text)
    assert (len(events), events.x[0], events.marks.depth_km[0], events.marks.magnitude[0]) == (7, 22.15, 9.5, 4.5)


def test_excel_xml_cells_state_their_own_place(read):
    def cell(value, kind="String", place=""):
        return f'<Cell {place}><Data ss:Type="{kind}">{value}</Data></Cell>'

    rows = ["".join(map(cell, ["note", "date", "lon", "lat"]))]
    for x, y in zip(LON, LAT, strict=True):
        rows.append(cell(f"2021-03-0{len(rows)}T00:00:00.000", "DateTime", 'ss:Index="2"') + cell(x) + cell(y))
    table = "".join(f"<Row>{row}</Row>" for row in rows)
    space = 'xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet"'
    book = f'<Workbook {space}><Worksheet ss:Name="a"><Table>{table}</Table></Worksheet></Workbook>'
    events = read(book)
    assert (events.x.tolist(), days(events)[2]) == (LON, "2021-03-03")
    with pytest.raises(InputError, match="within a sheet"):
        read(book.replace('"2"', '"999999999"'))


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"lon": LON, "lat": LAT}).to_excel(book, sheet_name="a")
        book.sheets["a"]["XFD1048576"] = 1
    with pytest.raises(InputError, match="far from the table"):
        read_events(tmp_path / "a.xlsx")


def darwin_part(tag, kind, location, terms, more=""):
    fields = "".join(f'<field index="{i}" term="http://rs.tdwg.org/dwc/terms/{t}"/>' for i, t in enumerate(terms, 1))
    return (
        f'<{tag} rowType="http://rs.tdwg.org/dwc/terms/{kind}" fieldsTerminatedBy="\\t" fieldsEnclosedBy="">'
        f'<files><location>{location}</location></files><{"id" if tag == "core" else "coreid"} index="0"/>'
        f"{fields}{more}</{tag}>"
    )


def test_darwin_core_occurrences_take_their_events_places(tmp_path):
    status = '<field term="http://rs.tdwg.org/dwc/terms/occurrenceStatus" default="present"/>'
    core = darwin_part("core", "Event", "e.txt", ["decimalLongitude", "decimalLatitude", "eventDate"])
    found = darwin_part("extension", "Occurrence", "o.txt", ["scientificName", "individualCount"], status)
    files = {
        "meta.xml": f"<archive>{core}{found}</archive>",
        "e.txt": "a\t15.2\t47.3\t2021-03-02\nb\t15.4\t47.5\t2021-03-09\n",
        "o.txt": 'b\t"Pica\t1\na\tParus\t1\nb\tSitta\t1\n',
    }
    frame = uploaded({"a.zip": zipped(files)})[0].frame
    assert frame.decimalLongitude.tolist() == ["15.4", "15.2", "15.4"]
    assert frame.loc[0, ["scientificName", "individualCount", "occurrenceStatus"]].tolist() == ['"Pica', "1", "present"]
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert (len(read_events(tmp_path)), len(read_events(tmp_path, layer="e.txt"))) == (3, 2)
    files["meta.xml"] = files["meta.xml"].replace("e.txt", str(tmp_path / "e.txt"))
    with pytest.raises(InputError, match="never followed"):
        uploaded({"a.zip": zipped(files)})


def test_only_files_that_point_elsewhere_are_told_so(read):
    with pytest.raises(InputError, match="kind of XML") as refusal:
        read("<rss><channel/></rss>")
    assert not {"KML", "VRT"} & set(str(refusal.value).split())
    with pytest.raises(InputError, match="never followed"):
        read("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>")


def test_geopackage_edits_in_the_log_are_read(tmp_path, read):
    GEO.to_file(path := tmp_path / "a.gpkg", layer="a", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("DELETE FROM a WHERE name = 'b'")
        files = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
        assert read_events(path).marks.name.tolist() == ["a", "c"]
        assert len(read_events(tmp_path / "a.*")) == 2
        assert path.read_bytes() == files["a.gpkg"]
    assert len(read(zipped(files), "b.zip")) == 2
    assert [len(table.frame) for table in uploaded(files)] == [2]


@pytest.mark.parametrize("code", [-1, 0, "LOCAL_CS"])
def test_an_undefined_crs_is_a_plane(tmp_path, code):
    plot = GEO.set_geometry(geopandas.points_from_xy([31.5, 40.2, 48.1], [30.5, 45.5, 41.0]), crs=4326)
    plot.to_file(path := tmp_path / ("a.shp" if code == "LOCAL_CS" else "a.gpkg"))
    if code == "LOCAL_CS":
        path.with_suffix(".prj").write_text('LOCAL_CS["Plot",LOCAL_DATUM["Plot",0],UNIT["Meter",1.0]]')
    else:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            for table in ("gpkg_contents", "gpkg_geometry_columns"):
                database.execute(f"UPDATE {table} SET srs_id = {code}")
    assert read_events(path).crs is None
    assert read_events(path, crs=3857).crs.to_epsg() == 3857


@pytest.mark.parametrize(("crs", "shift"), [("EPSG:4301", (0, 0)), (ROTATED, (-140, -35))])
def test_other_degrees_go_where_pyproj_puts_them(crs, shift):
    x, y = np.add(LON, shift[0]), np.add(LAT, shift[1])
    events = read_events(pd.DataFrame({"lon": x, "lat": y}), crs=crs)
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    np.testing.assert_allclose(events.report.bounds, [lon.min(), lat.min(), lon.max(), lat.max()], atol=1e-8)
    stored = events.window.to_json()
    np.testing.assert_allclose(Window.from_json(stored).to_chart(x, y), [lon, lat], atol=1e-8)
    assert events.window.covers_chart(lon, lat).all()
    del stored["shifted"]
    np.testing.assert_allclose(Window.from_json(stored).to_chart(x, y), [x, y], atol=1e-8)


def test_mars_is_refused_unless_read_as_a_plane():
    mars = GEO.set_crs(CRS("IAU_2015:49900"), allow_override=True)
    with pytest.raises(InputError, match="not of the Earth"):
        read_events(mars)
    assert read_events(mars, crs="none").x.tolist() == LON


def test_a_polygon_cut_at_180_is_the_same_as_the_box():
    cut = Window.polygon(shapely.box(177, -19, 180, -16) | shapely.box(-180, -19, -178, -16), 4326)
    assert cut.outline.equals(Window.box(177, -19, -178, -16, 4326).outline)
    assert cut.contains([-179, 178, 0], [-17] * 3).tolist() == [True, True, False]


@pytest.mark.parametrize("hold", ["memory", "disk"])
def test_parquet_partitions_and_int96(tmp_path, hold):
    dates = ["1500-03-02", "1500-03-02", "1600-01-01", "1600-01-01"]
    columns = {"lon": [*LON, 139.9], "lat": [*LAT, 35.8]}
    pq.write_to_dataset(pa.table(columns | {"date": dates}), tmp_path / "parts", ["date"])
    old = pa.table(columns | {"time": np.array(dates, "datetime64[us]")})
    pq.write_table(old, tmp_path / "old.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    for name in ("parts", "old.parquet"):
        report = read_events(tmp_path / name, hold=hold).report
        assert (report.events, report.first[:10], report.last[:10]) == (4, dates[0], dates[-1])


def test_kml_folders_pass_on_their_time_and_tracks_are_points(read):
    mark = "<Placemark><Point><coordinates>139.7,35.6</coordinates></Point></Placemark>"
    track = (
        "<Placemark><gx:Track><when>2021-03-05</when><when>2021-03-06</when>"
        "<gx:coord>139.8 35.65 3</gx:coord><gx:coord>139.75 35.7 3</gx:coord></gx:Track></Placemark>"
    )
    events = read(
        '<kml xmlns:gx="http://www.google.com/kml/ext/2.2"><Document><Folder><name>a</name>'
        f"<TimeStamp><when>2021-03-02</when></TimeStamp><Folder><name>b</name>{mark}</Folder>{track}</Folder>"
        f"<Folder><name>c</name>{mark}</Folder></Document></kml>",
        layer="a",
    )
    assert (events.x.tolist(), days(events)) == (LON, ["2021-03-02", "2021-03-05", "2021-03-06"])
    assert events.report.rows == 3


@pytest.mark.parametrize(
    "shapes", [[shapely.MultiPoint([point]) for point in GEO.geometry], [p.buffer(0.01) for p in GEO.geometry]]
)
def test_geoarrow_encodings(tmp_path, shapes):
    GEO.set_geometry(shapes, crs=4326).to_parquet(tmp_path / "a.parquet", geometry_encoding="geoarrow")
    np.testing.assert_allclose(read_events(tmp_path / "a.parquet").x, LON, atol=1e-3)


def test_geoparquet_skips_a_bad_shape_and_follows_no_link(tmp_path, read):
    def written(crs):
        facts = {"encoding": "WKB", "geometry_types": []} | crs
        geo = {"version": "1.0.0", "primary_column": "g", "columns": {"g": facts}}
        table = pa.table({"g": [*GEO.geometry.to_wkb(), b"\x01"]}, metadata={"geo": json.dumps(geo)})
        pq.write_table(table, buffer := io.BytesIO())
        return buffer.getvalue()

    assert read(written({})).report.skipped == {"no position": 1}
    with pytest.raises(InputError, match="refers to a file"):
        uploaded({"a.parquet": written({"crs": f"+init={tmp_path}/secret:1"})})
    grid = CRS(f"+proj=longlat +ellps=bessel +nadgrids={tmp_path}/secret.gsb").to_json_dict()
    with pytest.raises(InputError, match="refers to a file"):
        read(written({"crs": grid}))


def test_geojson_positions_may_have_more_numbers(read):
    points = [{"type": "Point", "coordinates": [x, y, 5, 1614672900]} for x, y in zip(LON, LAT, strict=True)]
    assert read(json.dumps({"features": [{"type": "Feature", "geometry": p} for p in points]})).x.tolist() == LON


def test_a_polygon_with_an_endless_corner_has_no_position(read, tmp_path):
    shapes = [{"type": "Point", "coordinates": point} for point in zip(LON, LAT, strict=True)]
    shapes.append({"type": "Polygon", "coordinates": [[[13, 52], [np.inf, 52], [14, 53], [13, 52]]]})
    assert read(json.dumps(shapes), "a.json").report.skipped == {"no position": 1}
    with pytest.raises(InputError, match="not finite"):
        read(CSV, window=tmp_path / "a.json")


def test_a_shapefile_takes_the_given_encoding(tmp_path):
    GEO.assign(name=["Тверь", "Омск", "Уфа"]).to_file(tmp_path / "a.shp", encoding="cp1251")
    (tmp_path / "a.cpg").unlink()
    assert read_events(tmp_path / "a.shp", encoding="cp1251").marks.name[0] == "Тверь"


def test_junk_is_passed_over(tmp_path, read):
    (tmp_path / "a.csv").write_text(CSV)
    (tmp_path / "~$a.xlsx").write_bytes(b"\x05owner\0\0\0\0")
    (tmp_path / ".git" / "old").mkdir(parents=True)
    shutil.copy(tmp_path / "a.csv", tmp_path / ".git" / "old")
    assert len(read_events(tmp_path)) == len(read_events(tmp_path / "*")) == 3
    assert len(read(zipped({"d\\a.csv": CSV, "d\\.ipynb_checkpoints\\a-checkpoint.csv": CSV}), "a.zip")) == 3
    assert len(uploaded({"a.csv": CSV.encode(), "~$a.xlsx": b"\0\0"})) == 1


@pytest.mark.parametrize("kind", ["theft", "Point"])
def test_json_records_with_a_type_and_coordinates_keep_their_fields(read, kind):
    records = [{"type": kind, "coordinates": [10.5 + n, 50.5 - n], "date": f"2020-01-0{n + 1}"} for n in range(3)]
    events = read(json.dumps(records), "events.json")
    assert events.x.tolist() == [10.5, 11.5, 12.5]
    assert events.t[2] == np.datetime64("2020-01-03")


@pytest.mark.parametrize("orient", ["dict", "index", "list"])
def test_json_tables_by_column_or_by_key(read, orient):
    table = pd.DataFrame({"lon": [10.5, 11.5, 12.5], "lat": [50.5, 49.5, 48.25]})
    events = read(json.dumps(table.to_dict(orient)), "events.json")
    np.testing.assert_array_equal([events.x, events.y], [table.lon, table.lat])


def test_feather_arrow_stata_and_sqlite(tmp_path):
    table = pd.DataFrame({"lon": LON, "lat": LAT, "date": pd.date_range("2021-03-01", periods=3), "kind": list("aab")})
    table.to_feather(tmp_path / "a.feather")
    table.astype({"kind": "category"}).to_stata(tmp_path / "old.dta", write_index=False)
    table.to_stata(tmp_path / "new.dta", write_index=False, version=118)
    with pa.ipc.new_stream(tmp_path / "a.arrows", pa.Schema.from_pandas(table)) as stream:
        stream.write_table(pa.Table.from_pandas(table))
    with closing(sqlite3.connect(tmp_path / "a.db")) as database:
        table.to_sql('the "events"', database, index=False)
    for path in list(tmp_path.iterdir()):
        events = read_events(path)
        assert (events.x.tolist(), days(events)[-1], events.marks.kind.tolist()) == (LON, "2021-03-03", list("aab"))
        path.write_bytes(path.read_bytes()[:150])
        with pytest.raises(InputError, match="again"):
            read_events(path)


def test_shapes_in_feather_sqlite_and_a_zipped_geodatabase(tmp_path):
    projected = GEO.to_crs(32654)
    projected.to_feather(tmp_path / "a.feather")
    projected.to_file(tmp_path / "plain.sqlite", driver="SQLite")
    projected.to_file(tmp_path / "spatial.sqlite", driver="SQLite", SPATIALITE="YES", INIT_WITH_EPSG="NO")
    projected.to_file(tmp_path / "a.gdb", driver="OpenFileGDB")
    archive = Path(shutil.make_archive(tmp_path / "a", "zip", tmp_path, "a.gdb"))
    for name in ("a.feather", "plain.sqlite", "spatial.sqlite", "a.zip"):
        np.testing.assert_allclose(read_events(tmp_path / name).report.bounds, GEO.total_bounds)
    assert len(uploaded({"a.zip": archive.read_bytes()})[0].frame) == 3


def test_kml_with_a_comment_models_and_a_field_named_time(read):
    marks = "".join(
        f"<Placemark><TimeStamp><when>2021-03-0{day}T10:00:00Z</when></TimeStamp><ExtendedData><Data name='time'>"
        f"<value>dusk</value></Data></ExtendedData><Model><Location><longitude>{lon}</longitude>"
        f"<latitude>{lat}</latitude></Location></Model></Placemark>"
        for day, lon, lat in zip("123", LON, LAT, strict=True)
    )
    events = read(f"<!-- from <html> --><kml>{marks}</kml>")
    assert (events.x.tolist(), days(events)[-1], events.marks["time (data)"][0]) == (LON, "2021-03-03", "dusk")


def test_darwin_core_with_a_very_long_cell(read):
    meta = "<archive><core ignoreHeaderLines='1'><files><location>a.txt</location></files></core></archive>"
    text = pd.DataFrame({"lon": LON, "lat": LAT, "remarks": ["x" * 200_000, "", ""]}).to_csv(index=False)
    assert read(zipped({"meta.xml": meta, "a.txt": text}), "a.zip").x.tolist() == LON
