"""The relative risk, on simulations whose truth is known."""

import gzip
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray

from ratefield.app.analysis.regions import district_table
from ratefield.app.exports import FORMATS, Request
from ratefield.app.render.scene import ALL_TIME
from ratefield.app.render.staging import build_scene
from ratefield.app.state.layers import Layer
from ratefield.app.state.project_file import read_project
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, InputError, Population, Window, read_population
from ratefield.models import create, load
from ratefield.models.core.progress import Monitor
from ratefield.models.evaluation import clusters

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*read as")]
WINDOW = Window.box(0, 0, 60, 60)
AXIS = np.arange(60) + 0.5
X, Y = np.meshgrid(AXIS, AXIS)


def hill(x, y, width):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 2 / width**2)


PEOPLE = (0.2 + 20 * (X < 50) + 900 * hill(15, 15, 3) + 300 * hill(35, 45, 4)) * (Y < 57)
RISK = (1 + 2 * hill(35, 45, 7)) / np.average(1 + 2 * hill(35, 45, 7), weights=PEOPLE)
RASTER = xarray.DataArray(PEOPLE, {"y": AXIS, "x": AXIS}, name="population")


def drawn(risk, size, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(size * risk * PEOPLE / PEOPLE.sum()).ravel()
    x, y = (np.repeat(axis.ravel(), counts) + rng.uniform(-0.5, 0.5, counts.sum()) for axis in (X, Y))
    return Events(x, y, window=WINDOW)


def error(model, risk):
    return np.average(np.log(model.relative_risk(X, Y) / risk) ** 2, weights=PEOPLE) ** 0.5


@cache
def raised():
    layer = Layer("cases", drawn(RISK, 1500, 0), population=read_population(RASTER, WINDOW))
    return Workspace((layer.refitted("sneppp", {}, Monitor()),)).with_usual_picture()


@pytest.mark.parametrize("controls", [False, True])
def test_towns_alone_give_a_flat_risk_and_a_raised_one_is_found(controls):
    source = drawn(1, 3000, 9) if controls else RASTER
    flat = create(population=source).fit(drawn(1, 1500, 1))
    assert error(flat, 1) < 0.03
    assert flat.intensity(15, 15) > 15 * flat.intensity(35, 15), "the rate still shows the towns"
    model = create(population=source).fit(drawn(RISK, 1500, 0))
    # Calling the risk flat would have an error of 0.38.
    assert error(model, RISK) < 0.15
    low, high = model.relative_risk_interval(X, Y)
    assert np.average((low <= RISK) & (high >= RISK), weights=PEOPLE) > 0.75
    assert np.average(high / low, weights=PEOPLE) < 1.7


def test_the_rate_is_the_population_times_the_risk_and_is_saved(tmp_path):
    model = raised().layer.fitted.model
    total = len(raised().layer.events)
    np.testing.assert_allclose(
        model.intensity(X, Y)[:50], (model.relative_risk(X, Y) * PEOPLE * total / PEOPLE.sum())[:50], rtol=0.02
    )
    model.save(tmp_path / "risk.model")
    np.testing.assert_array_equal(load(tmp_path / "risk.model").relative_risk(X, Y), model.relative_risk(X, Y))


def test_cases_at_the_middles_of_districts_make_no_spikes():
    people = PEOPLE.reshape(10, 6, 10, 6).sum(axis=(1, 3)).ravel()
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(3.0, 60, 6)] * 2))
    cases = Events(x, y, window=WINDOW, count=np.random.default_rng(0).poisson(people * 1000 / people.sum()))
    model = create(population=pd.DataFrame({"x": x, "y": y, "population": people})).fit(cases)
    assert np.abs(np.log(model.relative_risk([*x, *(x + 2)], [*y, *y]))).max() < 0.15


def test_events_where_nobody_lives_are_reported():
    cases = drawn(1, 300, 0)
    astray = Events([*cases.x, 30, 31], [*cases.y, 59.9, 59.9], window=WINDOW)
    with pytest.warns(UserWarning, match="2 of the .* where the population has nobody"):
        assert create(population=RASTER.where(Y < 57, 0)).fit(astray).details["events where nobody lives"] == 2
    with pytest.raises(InputError, match="has nobody"):
        create(population=RASTER.where(X > 45, 0)).fit(cases)
    with pytest.raises(InputError, match="no population"):
        create("constant").fit(cases).relative_risk(1, 1)
    with pytest.raises(InputError, match="takes no population"):
        create("kde", population=RASTER)


def test_region_tables_expect_from_the_population_and_shrink_small_areas():
    boxes = [(x, y, x + 10, y + 10) for x in range(0, 60, 10) for y in range(0, 60, 10)]
    table = district_table(raised().layer.fitted, [(str(box), Window.box(*box)) for box in boxes], Monitor())
    people = [PEOPLE[y0:y1, x0:x1].sum() for x0, y0, x1, y1 in boxes]
    np.testing.assert_allclose(table.population, people, rtol=0.01)
    assert table.expected_from_population.sum() == pytest.approx(table.observed.sum(), rel=0.01)
    raw = table.observed / table.expected_from_population
    hot, tiny = table.observed.idxmax(), table.population.idxmin()
    assert table.ratio[hot] == pytest.approx(raw[hot], rel=0.03)
    assert raw[tiny] == 0 < table.ratio_low[tiny] < 1 < table.ratio_high[tiny]


def test_the_map_outlines_raised_risk_and_hatches_empty_ground():
    picture = build_scene(raised()).overview[0]
    ink = picture.ink(WINDOW.spans)
    x, y = (axis.reshape(ink.shape) for axis in picture.canvas.view.centres())
    assert np.hypot(x[ink == 255].mean() - 35, y[ink == 255].mean() - 45) < 5
    assert not ink[np.hypot(x - 15, y - 15) < 6].any()
    assert ink[(x > 56) & (y > 20) & (y < 35)].any()
    levels = picture.levels(WINDOW.spans, True)
    assert not levels[-3:].any(), "nobody lives in the north"
    assert build_scene(raised().showing(quantity="per-head")).frame(ALL_TIME, [])["panes"][0]["ink"]


def test_grids_carry_the_risk(tmp_path):
    for ending in ("nc", "tif"):
        (tmp_path / f"risk.{ending}").write_bytes(FORMATS[ending][1](Request(raised(), size=60), Monitor()))
    expected = raised().layer.fitted.model.relative_risk(X, Y)[:57]
    with xarray.open_dataset(tmp_path / "risk.nc", engine="h5netcdf") as dataset:
        np.testing.assert_allclose(dataset.relative_risk[:57], expected, rtol=1e-5)
        assert (dataset.relative_risk_low[:57] < expected).all()
    with rasterio.open(tmp_path / "risk.tif") as raster:
        assert raster.descriptions[0] == "relative_risk"
        np.testing.assert_allclose(raster.read(1)[::-1][:57], expected, rtol=1e-5)


def test_a_saved_project_with_counts_and_a_population(tmp_path):
    fixtures = Path(__file__).parents[2] / "fixtures"
    (tmp_path / "saved").write_bytes(gzip.decompress((fixtures / "project-v3-risk.ratefield.gz").read_bytes()))
    workspace = read_project(tmp_path / "saved").workspace
    layer = workspace.layer
    found = [layer.events.total, layer.population.total, *layer.fitted.model.relative_risk([1, 7], [4, 4])]
    assert found == pytest.approx(json.loads((fixtures / "answers-v3-risk.json").read_text()), rel=1e-5)
    assert (workspace.display.quantity, workspace.display.title) == ("risk", "Risk")


def test_a_population_beyond_the_window_is_reported_by_the_scan_and_found_across_180():
    with pytest.warns(UserWarning, match="outside the events' window"):
        clusters(drawn(1, 100, 0).within(Window.box(25, 30, 60, 60)), read_population(RASTER, WINDOW), replicates=9)
    pacific = Window.box(170, 0, 190, 10, 4326)
    people = Population("raster", pacific, *np.ones((3, 1)), np.ones((2, 4)))
    assert people.cells_of(np.array([-172.0, 188.0]), np.ones(2))[1].tolist() == [3, 3]


def test_an_event_moved_onto_inhabited_ground_leaves_the_others_rounded():
    cases = drawn(1, 300, 0)
    rounded = Events([*cases.x.round(), 30], [*cases.y.round().clip(1, 56), 59], window=WINDOW)
    with pytest.warns(UserWarning, match="has nobody"):
        assert create(population=RASTER).fit(rounded)._rate.base.narrowest[0] == pytest.approx(0.5)


def test_small_towns_give_no_false_bursts_and_hide_no_true_one():
    people = 1 + 200 * hill(15, 15, 1) + 100 * hill(40, 30, 1.5)
    rng = np.random.default_rng(2)
    counts = rng.poisson(3000 * people / people.sum()).ravel()
    x, y = (np.repeat(axis.ravel(), counts) + rng.uniform(-0.5, 0.5, counts.sum()) for axis in (X, Y))
    cases = Events(x, y, rng.uniform(0, 100, len(x)), WINDOW.during(0, 100))
    model = create(population=RASTER.copy(data=people)).fit(cases)
    assert model.details["found"] == "no lasting difference in risk"
    assert np.abs(np.log(model.relative_risk(X, Y))).max() < 0.15
    outbreak = np.where((x > 35) & (rng.random(len(x)) < 0.2), rng.normal(50, 1, len(x)), cases.t)
    model.fit(Events(x, y, outbreak, cases.window))
    assert model.relative_risk(40, 30, 50) > 2 * model.relative_risk(15, 15, 50)


def test_cases_at_a_few_addresses_are_forecast_at_their_own_rate():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 60, (2, 3)).repeat(30, axis=1)
    cases = Events(x, y, rng.uniform(0, 100, 90), WINDOW.during(0, 100))
    model = create(population=Events(*rng.uniform(0, 60, (2, 60)), window=WINDOW)).fit(cases)
    assert model.expected_count(Window.period(100, 200)) == pytest.approx(90, rel=0.05)
    assert model.forecast(10).expected == pytest.approx(9, rel=0.25)
