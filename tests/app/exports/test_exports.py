import runpy
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray
from imageio_ffmpeg import count_frames_and_secs
from PIL import Image

from ratefield.app.exports.script import reproduce
from ratefield.app.state.filters import Selection
from ratefield.app.state.layers import Layer, Origin
from ratefield.data import Window, read_events
from ratefield.models import load
from ratefield.models.core.progress import Monitor

HOSTILE = "');raise SystemExit('"
# A centre, a spread, and the CRS. Most events lie round the centre, to the north-west of the rest.
PLACES = {"lonlat": ((20, 60), 1.0, "EPSG:4326"), "projected": ((492_000, 5_457_000), 900.0, "EPSG:26910")}


def write_events(path, centre, spread):
    rng = np.random.default_rng(0)
    places = rng.normal(centre, spread, (300, 2)) + (np.arange(300) % 4 == 0)[:, None] * spread * np.array([8, -8])
    when = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 90 * 86400, 300), "s")
    pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "time": when, "kind": ["a", HOSTILE] * 150}).to_csv(
        path, index=False
    )


@pytest.fixture(scope="module", params=PLACES)
def fitted(request, tmp_path_factory):
    (centre, spread, crs), folder = PLACES[request.param], tmp_path_factory.mktemp("exports")
    write_events(folder / "events.csv", centre, spread)
    layer = Layer("events", read_events(folder / "events.csv", crs=crs)).refitted("sneppp", {"detail": -2}, Monitor())
    layer.fitted.model.save(folder / "rate.model")
    return folder, centre, spread, crs


@pytest.mark.parametrize("size", [12, 150])
def test_grids_have_the_right_place_units_and_total(run, fitted, size):
    folder, centre, spread, crs = fitted
    for suffix in ("nc", "tif"):
        run("export", folder / "rate.model", "-o", folder / f"rate.{suffix}", "--size", size, "--frame", "month")
    with xarray.open_dataset(folder / "rate.nc", engine="h5netcdf", decode_timedelta=False) as dataset:
        (grid,) = (variable.load() for variable in dataset.data_vars.values() if variable.ndim == 3)
    assert grid.attrs["units"] == "km-2 day-1"
    model = load(folder / "rate.model")
    edges = pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-01"]).to_numpy()
    days = np.diff(edges.clip(model.window.start, model.window.end)) / np.timedelta64(1, "D")
    for name in ("rate.tif", f"netcdf:{folder / 'rate.nc'}:{grid.name}"):
        with rasterio.open(folder / name if name == "rate.tif" else name) as raster:
            assert raster.crs == rasterio.CRS.from_string(crs)
            values, rows, columns = raster.read(), *np.indices(raster.shape).reshape(2, -1)
            peak = raster.xy(*np.unravel_index(np.nanargmax(values.sum(axis=0)), raster.shape))
            assert np.hypot(*np.subtract(peak, centre)) < 2 * spread
            ring = [raster.xy(rows, columns, offset=corner) for corner in ("ll", "lr", "ur", "ul")]
        lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.array(ring).transpose(1, 2, 0))
        km2 = (
            np.array(
                [pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*cell)[0] for cell in zip(lon, lat, strict=True)]
            )
            / 1e6
        )
        total = np.nansum(values.reshape(3, -1) * km2 * days[:, None])
        assert total == pytest.approx(model.expected_count(), rel=0.01)


def test_pictures_and_films(run, fitted):
    folder = fitted[0]
    for suffix, view in (("png", "globe"), ("gif", "map"), ("mp4", "map")):
        run(
            "export",
            folder / "rate.model",
            "-o",
            folder / f"rate.{suffix}",
            "--size",
            320,
            "--frame",
            "month",
            "--view",
            view,
        )
    with Image.open(folder / "rate.png") as picture, Image.open(folder / "rate.gif") as film:
        assert (picture.width, film.n_frames) == (320, 3)
        assert len(picture.getcolors(10**6)) > 100
    assert count_frames_and_secs(str(folder / "rate.mp4"))[0] >= 3


def test_region_tables_count_and_keep_names_as_text(run, fitted):
    folder, centre, spread, crs = fitted
    box = shapely.box(*np.subtract(centre, spread), *np.add(centre, spread))
    geopandas.GeoDataFrame({"name": ["=1+1"]}, geometry=[box], crs=crs).to_file(folder / "districts.gpkg")
    for suffix in ("csv", "gpkg"):
        given = ("--region", folder / "districts.gpkg", "--events", folder / "events.csv", "--crs", crs)
        run("export", folder / "rate.model", "-o", folder / f"table.{suffix}", *given)
    row, events = pd.read_csv(folder / "table.csv").iloc[0], pd.read_csv(folder / "events.csv")
    assert (row.region, row.observed) == ("'=1+1", shapely.contains_xy(box, events.x, events.y).sum())
    assert row.expected == pytest.approx(load(folder / "rate.model").expected_count(Window.polygon(box, crs)), rel=0.01)
    assert geopandas.read_file(folder / "table.gpkg").region.tolist() == ["=1+1"]


def test_the_script_reproduces_a_filtered_fit(fitted, monkeypatch):
    folder, centre, _, crs = fitted
    (folder / "again").mkdir()
    monkeypatch.chdir(folder / "again")
    selection = Selection(categories={"kind": (HOSTILE, "a")}, period=Window.period("2020-01-10", "2020-03-10"))
    selection = replace(selection, excluded={"kind": ("a",)}, hours=tuple(range(30, 168)), zone="Asia/Tokyo")
    origin = Origin(files=("../events.csv",), options={"crs": crs})
    layer = replace(Layer("events", read_events("../events.csv", crs=crs), origin), selection=selection)
    layer = layer.refitted("sneppp", {"detail": -1.0, "cycles": False}, Monitor())
    (folder / "script.py").write_text(reproduce(layer))
    again, model = runpy.run_path(str(folder / "script.py"))["model"], layer.fitted.model
    assert again.details["events"] == model.details["events"] < 150
    assert again.intensity(*centre, "2020-02-01") == pytest.approx(model.intensity(*centre, "2020-02-01"), rel=1e-6)


def test_commands_read_more_events_as_the_fit_did(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_events("events.csv", (20, 60), 1.0)
    table = pd.read_csv("events.csv").rename(columns={"x": "A", "y": "B", "time": "seen"}).assign(time="2001-01-01")
    table.to_csv("events.csv", index=False)
    options = ("--x", "A", "--y", "B", "--time", "seen", "--window", "18,58,22,62", "--start", "2020-01-20")
    run("fit", "events.csv", *options, "--model", "kde", "--thin", 80, "--seed", 4, "-o", "first.model")
    record = run("forecast", "first.model", "--horizon", "5d", "--backtest", "events.csv", "--json")["backtest"]
    assert sum(row["observed"] for row in record) > 20
    run("export", "first.model", "--events", "events.csv", "-o", "script.py")
    again, first = runpy.run_path("script.py")["model"], load("first.model")
    assert again.intensity(20, 60, "2020-02-01") == pytest.approx(first.intensity(20, 60, "2020-02-01"), rel=1e-9)
    table[::2].to_csv("half.csv", index=False)
    assert "the same file" in run("export", "first.model", "--events", "half.csv", "-o", "script.py", code=2)


def test_a_forecast_from_the_command_line(run, fitted):
    forecast = run("forecast", fitted[0] / "rate.model", "--horizon", "30d", "--json")
    assert forecast["low"] < 100 < forecast["high"]


def test_the_pictured_values_are_one_band_in_the_bars_unit(run, fitted):
    folder, centre, _, crs = fitted
    run("export", folder / "rate.model", "-o", folder / "all.pictured.tif", "--at", "all")
    with rasterio.open(folder / "all.pictured.tif") as raster:
        (values,), (unit,) = raster.read(), raster.units
        lon, lat = pyproj.Transformer.from_crs(crs, raster.crs, always_xy=True).transform(*centre)
        assert values[raster.index(lon, lat)] > 5 * np.nanmedian(values)
        rows = np.array([raster.xy(row, 0)[1] for row in range(raster.height)])
        cell = raster.res[0] * raster.res[1] * 111.2**2 * np.cos(np.radians(rows))[:, None]
    _, area, period = unit.split(" per ")
    km2 = float(area.removesuffix("km²").replace(",", "") or 1)
    days = {"day": 1, "week": 7, "month": 30.44, "year": 365.24}[period]
    assert np.nansum(values * cell) / km2 * 90 / days == pytest.approx(300, rel=0.08)


def test_no_script_leaves_out_a_models_covariates(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_events("events.csv", (20, 60), 1.0)
    x, y = np.mgrid[10:40:3, 40:70:3].reshape(2, -1)
    pd.DataFrame({"lon": x, "lat": y, "height": x * y}).to_csv("height.csv", index=False)
    fit = ("fit", "events.csv", "--time", "none", "--option", "detail=-3", "-o", "rate.model")
    run(*fit, "--covariate", "height.csv")
    run("export", "rate.model", "--events", "events.csv", "-o", "work.ratefield")
    assert "covariates' files" in run("export", "work.ratefield", "-o", "script.py", code=2)
    run(*fit, "--option", "marks=kind")
    run("export", "rate.model", "--events", "events.csv", "-o", "script.py")
