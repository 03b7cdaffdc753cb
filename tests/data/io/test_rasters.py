"""Rasters as other programs write them. GDAL and pyproj say what the values should be."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray

from ratefield.app.session.uploads import Upload
from ratefield.data import InputError, Window, read_covariates
from ratefield.data.io.covariates import read_covariate
from ratefield.data.io.options import ReadOptions
from ratefield.data.io.rasters import open_raster
from ratefield.data.io.rasters.sidecars import without_sidecars

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CITY = Window.box(481e3, 5451e3, 489e3, 5459e3, 26910)
RAMP = np.arange(400, dtype="int16").reshape(1, 20, 20)
WORLD = "500\n0\n0\n-500\n480250\n5459750\n"
AUXILIARY = """<PAMDataset><SRS>EPSG:26910</SRS><GeoTransform>480000,500,0,5460000,0,-500</GeoTransform>
<PAMRasterBand band="1"><NoDataValue>210</NoDataValue><Scale>0.5</Scale><Offset>3</Offset></PAMRasterBand>
</PAMDataset>"""


def tiff(path, values, placed=True, **properties):
    count, height, width = values.shape
    place = {"crs": "EPSG:26910", "transform": rasterio.Affine(1e4 / width, 0, 480e3, 0, -1e4 / height, 5460e3)}
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=values.dtype, **place if placed else {}) as file:
        file.write(values)
        for name, value in properties.items():
            setattr(file, name, value)
    return path


def test_each_band_has_its_own_scale_and_offset(tmp_path):
    values = np.full((2, 20, 20), 15000, "uint16")
    values[:, 0, 0] = 0
    path = tiff(tmp_path / "heat.tif", values, scales=(0.02, 0.001), offsets=(-273.15, 0), nodata=0)
    with open_raster(path) as raster:
        assert raster["heat 1"].attrs["crs"].to_epsg() == 26910
        assert np.isnan(raster["heat 1"].sel(x=480250, y=5459750))
    layers = read_covariates(path, CITY)
    assert [float(layer.mean()) for layer in layers.values()] == pytest.approx([26.85, 15])


@pytest.mark.parametrize(("sidecar", "text"), [("a.tfw", WORLD), ("a.tif.aux.xml", AUXILIARY)])
def test_sidecars_give_what_gdal_gives_on_disk_and_in_an_upload(tmp_path, sidecar, text):
    path = tiff(tmp_path / "a.tif", RAMP, placed=False)
    with pytest.raises(InputError, match="does not say where"):
        read_covariates(path, CITY)
    (tmp_path / sidecar).write_text(text)
    with rasterio.open(path) as file, open_raster(path) as raster:
        expected = file.read(1, masked=True) * float(file.scales[0]) + file.offsets[0]
        np.testing.assert_array_equal(raster.a, expected.filled(np.nan))
        assert (raster.x[3], raster.y[5]) == file.xy(5, 3)
    layers = read_covariates(path, CITY)
    assert any("names no CRS" in notice for notice in layers.attrs["notices"]) == (sidecar == "a.tfw")
    for source in (tmp_path, tmp_path / "*", [path, tmp_path / sidecar]):
        assert read_covariates(source, CITY).equals(layers)
    files = sorted(tmp_path.iterdir())
    upload = Upload([(file.name, file.stat().st_size) for file in files])
    for number, file in enumerate(files):
        upload.append(number, file.read_bytes())
    ((name, stored),) = without_sidecars(upload.main_files())
    beside = dict(zip(upload.names, upload.paths, strict=True))
    assert read_covariate(stored, name, CITY, ReadOptions(uploaded=True), beside).equals(layers)
    with pytest.raises(InputError, match="does not say where"):
        read_covariate(path, "a.tif", CITY, ReadOptions(uploaded=True))


@pytest.mark.parametrize(
    ("sidecar", "text", "cause"),
    [
        ("a.tfw", "500 100 100 -500 480250 5459750", "rotated"),
        ("a.tfw", "500 0", "a.tfw.* is damaged"),
        ("a.tif.aux.xml", "<PAMDataset>", "aux.xml.* is damaged"),
        ("a.tif.aux.xml", "<PAMDataset><GCPList><GCP/></GCPList></PAMDataset>", "control points"),
        ("a.tif.aux.xml", '<!DOCTYPE a [<!ENTITY b SYSTEM "b">]><a>&b;</a>', "never followed"),
        ("a.tif.aux.xml", AUXILIARY.replace("EPSG:26910", "+proj=longlat +nadgrids=./b"), "refers to a file"),
    ],
)
def test_bad_sidecars_are_refused_with_the_cause(tmp_path, sidecar, text, cause):
    (tmp_path / sidecar).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_covariates(tiff(tmp_path / "a.tif", RAMP, placed=False), CITY)


@pytest.mark.parametrize("kind", ["bare", "palette", "flags"])
def test_a_fine_raster_of_classes_gives_the_commonest(tmp_path, kind):
    values = np.full((1, 1200, 1200), 11, "uint8")
    values[..., 600:] = 42
    values[:, ::3, ::3] = 90
    source = tiff(tmp_path / "cover.tif", values)
    if kind == "palette":
        with rasterio.open(source, "r+") as file:
            file.write_colormap(1, {11: (0, 0, 255), 42: (0, 255, 0)})
    if kind == "flags":
        with open_raster(source) as raster:
            source = raster.cover.load().assign_attrs(flag_values=[11, 42, 90])
    layers = read_covariates(source, CITY)
    inside = layers.cover.sel(x=slice(481e3, 489e3), y=slice(5451e3, 5459e3))
    assert (set(np.unique(inside)), inside[0, 0], inside[0, -1]) == ({"11", "42"}, "11", "42")
    assert any("as classes" in notice for notice in layers.attrs["notices"]) == (kind == "bare")


def test_a_long_legend_is_told_from_heights_in_whole_metres(tmp_path):
    patches = np.random.default_rng(0).integers(1, 41, (1, 20, 20), "uint8").repeat(5, 1).repeat(5, 2)
    slope = np.broadcast_to(np.arange(100, dtype="uint8") // 3, (1, 100, 100))
    layers = read_covariates([tiff(tmp_path / "cover.tif", patches), tiff(tmp_path / "height.tif", slope)], CITY)
    assert (layers.cover.dtype.kind, layers.height.dtype.kind) == ("U", "f")


def test_a_gridded_table_may_end_its_rows_with_a_separator(tmp_path):
    rows = "".join(f"{x},{y},{x + 0.5},\n" for x in range(1, 6) for y in range(1, 5))
    (tmp_path / "grid.csv").write_text("x,y,height,\n" + rows)
    layers = read_covariates(tmp_path / "grid.csv", Window.box(1, 1, 5, 4))
    assert list(layers) == ["height"]
    assert "is empty" in layers.attrs["notices"][0]


def projected(mapping, unit, metres):
    x = np.arange(470e3, 500e3, 100)
    y = np.arange(5440e3, 5470e3, 100)
    return xarray.Dataset(
        {"east": (("y", "x"), np.tile(x, (len(y), 1)), {"grid_mapping": "map"}), "map": ((), 0, mapping)},
        {"x": ("x", x / metres, {"units": unit}), "y": ("y", y / metres, {"units": unit})},
    )


@pytest.mark.parametrize(("unit", "metres", "origin"), [("m", 1, 5e5), ("km", 1e3, 500), ("km", 1e3, 5e5)])
def test_a_grid_mapping_with_no_wkt(tmp_path, unit, metres, origin):
    mapping = pyproj.CRS(32610).to_cf() | {"false_easting": origin}
    del mapping["crs_wkt"]
    projected(mapping, unit, metres).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    layer = read_covariates(tmp_path / "a.nc", Window.box(-123.3, 49.2, -123.1, 49.3, 4326)).east
    expected = pyproj.Transformer.from_crs(4326, 32610, always_xy=True).transform(*np.meshgrid(layer.x, layer.y))[0]
    np.testing.assert_allclose(layer, expected, atol=51)


def test_mappings_and_units_that_are_not_known_are_refused():
    with pytest.raises(InputError, match="'transverse_mercator_x' is unknown"):
        read_covariates(projected({"grid_mapping_name": "transverse_mercator_x"}, "m", 1), CITY)
    with pytest.raises(InputError, match="'map' is missing"):
        read_covariates(projected({}, "m", 1).east, CITY)
    with pytest.raises(InputError, match="in 'rad'"):
        read_covariates(projected(CITY.crs.to_cf(), "rad", 1), CITY)


NO_LEAP = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) + 365 * 20
REAL = (np.arange("2020-01", "2021-02", dtype="M8[M]") - np.datetime64("2000-01-01")).astype(int)


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize(
    ("units", "calendar", "edges"),
    [
        ("days since 2000-01-01", "standard", REAL),
        ("days since 2000-01-01", "noleap", NO_LEAP),
        ("hours since 2000-1-1 0:0:0", "360_day", (np.arange(13) + 240) * 720),
        ("months since 2000-01-01", "standard", np.arange(13) + 240),
    ],
)
def test_each_month_holds_from_its_first_day(tmp_path, units, calendar, edges, bounded):
    stamps = (edges[1:] + edges[:-1]) / 2 if bounded else edges[:-1].astype(float)
    dataset = xarray.Dataset(
        {"month": (("time", "y", "x"), np.arange(1.0, 13).repeat(4).reshape(12, 2, 2))},
        {"time": ("time", stamps, {"units": units, "calendar": calendar}), "x": [0.0, 1], "y": [0.0, 1]},
    )
    if bounded:
        dataset["limits"] = ("time", "two"), np.column_stack([edges[:-1], edges[1:]]).astype(float)
        dataset.time.attrs["bounds"] = "limits"
    dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")
    sources = [tmp_path / "a.nc"] + ([] if units.startswith("months") else [xarray.decode_cf(dataset)])
    for source in sources:
        layers = read_covariates(source, Window.box(0, 0, 1, 0.1, start="2020-01-01", end="2022-01-01"))
        np.testing.assert_array_equal(layers.time, np.arange("2020-01", "2021-01", dtype="M8[M]"))
        assert layers.month.sel(time="2020-07-05", method="ffill").mean() == 7
        assert any("leave out 50%" in notice for notice in layers.attrs["notices"]) == bounded
