"""Covariates from tables and shapes."""

import zipfile

import geopandas
import pytest
import shapely

from ratefield.data import InputError, Window, read_covariates

AREA = Window.box(12, 51, 14, 53, 4326)
NODES = [(x, y) for x in (12, 13, 14) for y in (51, 52, 53)]


@pytest.fixture
def covariates(tmp_path):
    def covariates(text, window=AREA):
        (tmp_path / "a.txt").write_text(text)
        return read_covariates(tmp_path / "a.txt", window)

    return covariates


def notices(layers):
    return " ".join(layers.attrs["notices"])


def test_a_column_of_wkt_is_not_an_attribute(covariates):
    layers = covariates(f'wkt,height\n"{AREA.geometry.wkt}",3\n"{AREA.geometry.wkt}",3\nPOLYGON ((1,4\n')
    assert list(layers) == ["height"]
    assert "1 skipped" in notices(layers)


def test_attributes_may_be_empty_or_named_like_axes(covariates):
    zones = geopandas.GeoDataFrame({"x": [1], "time": [2], "note": [None]}, geometry=[AREA.geometry], crs=4326)
    layers = covariates(zones.to_json())
    assert list(layers) == ["x in a", "time in a"]
    assert "'note' in a.txt is empty" in notices(layers)


def test_distances_are_not_measured_to_metres_taken_for_degrees(covariates):
    roads = geopandas.GeoSeries([shapely.LineString([(39e4, 58e5), (39.1e4, 58.1e5)])])
    for text in ("x,y\n390000,5800000\n391000,5810000\n", roads.to_json()):
        with pytest.raises(InputError, match="not degrees"):
            covariates(text)
    assert "names no CRS" in notices(
        covariates('wkt\n"LINESTRING (13 52, 14 53)"\n', Window.box(0, 0, 9e5, 6e6, 32633))
    )


def test_a_grid_may_hold_counts(covariates):
    layers = covariates("lon,lat,count\n" + "".join(f"{x},{y},{x * y}\n" for x, y in NODES))
    assert layers["count"].sel(x=13, y=52, method="nearest") == 13 * 52


def test_skipped_rows_get_a_notice(covariates):
    assert "1 skipped: unreadable position (line 4)" in notices(covariates("lon,lat\n12.5,52\n13,52.5\nx,52\n"))
    rows = "".join(f"{x},{y},2020-0{month}-01,{month}\n" for x, y in NODES for month in (1, 2))
    layers = covariates(f"lon,lat,date,rain\n{rows}12,51,soon,3\n", AREA.during("2020", "2021"))
    assert layers.rain.mean(("x", "y")).to_numpy().tolist() == [1, 2]
    assert "1 skipped: unreadable time" in notices(layers)


def test_a_zip_of_several_files_is_not_read_in_part(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "lon,lat\n12,51\n")
        archive.writestr("b.csv", "lon,lat\n13,52\n")
    with pytest.raises(InputError, match="holds 2 files"):
        read_covariates(tmp_path / "a.zip", AREA)


def test_the_window_is_checked(covariates):
    with pytest.raises(InputError, match="must be a Window"):
        covariates("lon,lat\n12,51\n", None)
