import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from ratefield.data import InputError, Window, read_events

LON = [-123.25, -122.5]
LAT = [49.5, 48.125]
POSITIONS = "lon,lat\n-123.25,49.5\n-122.5,48.125"


@pytest.mark.parametrize(
    "header",
    ["LON,LAT", "Longitud,Latitud", "Längengrad,Breitengrad", "decimalLongitude,decimalLatitude", "reclong,reclat",
     "Longitude (°E),Latitude (°N)", "start_lng,start_lat", "经度,纬度", "POINT_X,POINT_Y",
     "X,Y", "XGCSWGS84,YGCSWGS84"],
)  # fmt: skip
def test_column_names(read, header):
    events = read(f"{header},latency,depth\n-123.25,49.5,1.5,2.5\n-122.5,48.125,3.5,4.5\n")
    assert (events.x.tolist(), events.y.tolist(), events.crs.to_epsg()) == (LON, LAT, 4326)
    assert list(events.marks) == ["latency", "depth"]


@pytest.mark.parametrize(
    "text",
    [
        "wkt\nPOINT (-123.25 49.5)\nPOINT Z (-122.5 48.125 7)",
        "geom\nSRID=4326;POINT(-123.25 49.5)\nSRID=4326;POINT(-122.5 48.125)",
        'id,Location\n1,"(49.5, -123.25)"\n2,"1 Main St\n(48.125, -122.5)"',
        'id,coordinates\n1,"[-123.25, 49.5]"\n2,"[-122.5, 48.125]"',
        "id;position\n1;49°30'N 123°15'W\n2;48°7'30\"N 122°30'W",
        "lat;lon\n49° 30′ 0″ N;123° 15′ W\n48°07.5'N;W 122 30 00",
        "lat,lon\n49.5N,123.25W\n48.125 N,122.5 W",
        "lat,lon\n49:30:00,-123:15:00\n48:07:30,-122:30:00",
        "lat,ns,lon,ew\n49.5,N,123.25,W\n48.125,N,122.5,W",
        "lat,lon\n４９.５,123.25-\n48.125,(122.5)",
        'id,London location\n1,"49.5, -123.25"\n2,"48.125, -122.5"',
        "lat_deg,lat_min,lat_sec,lon_deg,lon_min\n49,30,,-123,15\n48,7,30,-122,30",
        "LatD,LatM,NS,LonD,LonM,EW\n49,30,N,123,15,W\n48,7.5,N,122,30,W",
        "lat,lon\n49.5,236.75\n48.125,237.5",
        "lat,lon\n49.5,−123.25\n48.125,−122.5",
        'lat,lon\n"49,500","-123,250"\n"48,125","-122,500"',
        "end_lat,end_lon,start_lat,start_lon\n1.5,2.5,49.5,-123.25\n3.5,4.5,48.125,-122.5",
    ],
)
def test_ways_of_writing_a_position(read, text):
    events = read(text)
    np.testing.assert_allclose([events.x, events.y], [LON, LAT])
    assert events.crs.to_epsg() == 4326


def test_swapped_columns_are_flagged(read):
    text = "lat,lon\n-123.25,49.5\n-122.5,48.125"
    events = read(text)
    assert (events.x.tolist(), events.y.tolist()) == (LON, LAT)
    assert "swapped" in events.report.notices[0]
    with pytest.raises(InputError, match="swapped"):
        read(text, x="lon", y="lat")


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "northing_first"),
    [(26910, -123.1, 49.2, False), (2263, -73.9, 40.7, False), (31467, 9.1, 48.8, True)],
)
def test_projected_positions(read, crs, lon, lat, northing_first):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform([lon, lon + 0.1], [lat, lat + 0.1])
    text = "X,Y\n0,0\n" + "\n".join(f"{a},{b}" for a, b in zip(*((y, x) if northing_first else (x, y)), strict=True))
    events = read(text, crs=f"EPSG:{crs}")
    np.testing.assert_allclose(events.report.bounds, [lon, lat, lon + 0.1, lat + 0.1])
    np.testing.assert_allclose(events.x, x)
    plain = read(text)
    assert (plain.crs, plain.report.skipped) == (None, {"position is 0,0": 1})
    assert "--crs" in plain.report.notices[0]


def test_grouped_digits(read):
    assert read("x;y\n490.249;5.458.166\n491.000;5.459.000,5").x.tolist() == [490_249, 491_000]
    assert read('x,y\n"490,249.5","5,458,166"\n"491,000","5,459,000"').x.tolist() == [490_249.5, 491_000]
    for group in ". ":
        assert read(f"x;y\n490{group}249,50;458{group}166,25\n491{group}000,75;459{group}000,00").y.tolist() == [
            458_166.25,
            459_000,
        ]
    with pytest.raises(InputError, match="--decimal"):
        read('x,y\n"490,249","458,166"\n"491,000","459,000"')


def test_a_plot_measured_from_its_corner_is_a_plane_and_keeps_its_origin(read):
    events = read("x,y\n0,0\n10.5,3.25\n50.5,40.75")
    assert (events.crs, len(events)) == (None, 3)


def test_a_far_outlier_does_not_stretch_the_window(read):
    city = np.random.default_rng(0).normal([49.25, -123.1], 0.03, (200, 2))
    text = "lat,lon\n" + "".join(f"{lat},{lon}\n" for lat, lon in city) + "4.925,-123.1\n"
    events = read(text)
    assert events.report.examples == {"position far from the rest": [202]}
    assert events.window.area < 1000
    assert "--window" in events.report.notices[0]
    assert len(read(text, window="all")) == 201


def test_inferred_windows_across_180_and_round_a_pole(read):
    assert read("lat,lon\n-20.25,178\n-18,-179\n-17,179").window.outline.bounds[::2] == pytest.approx((177.7, 181.3))
    arctic = read("lat,lon\n" + "".join(f"{80 + i % 5},{i * 30 - 180}\n" for i in range(12))).window
    assert arctic.outline.bounds[2:] == (180, 90)
    assert not arctic.is_globe


@pytest.mark.parametrize("window", ["-124,49,-123,50", Window.box(400e3, 5400e3, 500e3, 5500e3, 26910), "outline.csv"])
def test_a_given_window_skips_what_lies_outside(read, tmp_path, monkeypatch, window):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "outline.csv").write_text("lon,lat\n-124,49\n-123,49\n-123,50.5\n")
    events = read("lon,lat\n-123.25,49.5\n-122.5,48.125", window=window)
    assert (len(events), events.report.skipped) == (1, {"outside the window": 1})


def test_resolution_is_recorded(read):
    events = read("lat,lon,date\n49.51,-123.25,2020-01-05\n48.12,-122.5,2020-02-01\n48.3,-122.07,2020-02-03")
    assert (events.resolution.position, events.resolution.time) == (0.01, 1)


def test_the_decimal_mark_may_be_given_for_any_format(read):
    table = pd.DataFrame({"x": ["490,249", "491,000"], "y": ["458,166", "459,000"]})
    assert read_events(table, decimal=",").x.tolist() == [490.249, 491]
    assert read(table.to_json(orient="records"), decimal=".").x.tolist() == [490_249, 491_000]


def test_a_stray_cell_among_shapes_costs_only_its_row():
    events = read_events(pd.DataFrame({"place": [*shapely.points(LON, LAT), ""]}))
    assert (events.x.tolist(), events.report.skipped) == (LON, {"no position": 1})


def test_rows_wider_than_their_header(read):
    with pytest.raises(InputError, match="both fields and decimals"):
        read("id,lat,lon\n1,49,5,-123,25\n2,48,125,-122,5\n")
    assert "'column 3' had no heading" in read("lat,lon\n4,49.5,13.25\n7,48.125,12.5\n").report.notices[0]
    assert not read("lat,lon\n49.5,-123.25,,\n48.125,-122.5,,\n").report.notices


def test_a_window_is_the_union_of_its_files(read, tmp_path):
    (folder := tmp_path / "areas").mkdir()
    for number, place in enumerate(shapely.points(LON, LAT)):
        geopandas.GeoSeries([place.buffer(0.1)], crs=4326).to_file(folder / f"{number}.geojson")
    assert len(read(POSITIONS, window=folder)) == 2
    geopandas.read_file(folder / "0.geojson").to_crs(26910).to_file(folder / "2.gpkg")
    with pytest.raises(InputError, match="differ in their CRS"):
        read(POSITIONS, window=folder)


def test_an_outline_that_would_lose_a_corner_is_refused(read, tmp_path):
    (tmp_path / "outline.csv").write_text("lon,lat\n-124,48\n-122,48\n-122,50,5\n-124,50.5\n")
    with pytest.raises(InputError, match="corners that cannot be read"):
        read(POSITIONS, window=tmp_path / "outline.csv")


def test_a_geoseries_with_no_crs_or_its_bounds_may_be_the_window(read):
    area = geopandas.GeoSeries([shapely.box(0, 0, 5, 5)])
    for window in (area, area.total_bounds):
        assert read("x,y\n1,1\n2,3\n", window=window).window == Window.box(0, 0, 5, 5)


@pytest.mark.parametrize("west", ["-0,30", "0,-30"])
def test_minutes_just_west_of_greenwich_keep_their_sign(read, west):
    assert read(f"lat_deg,lat_min,lon_deg,lon_min\n51,30,{west}\n52,15,0,45\n").x.tolist() == [-0.5, 0.75]
