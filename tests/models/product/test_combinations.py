"""A population, covariates and cycles together, on simulations whose truth is known."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.ndimage import gaussian_filter

from ratefield.data import Events, InputError, Window, read_events, read_population
from ratefield.data.core import times
from ratefield.models import create
from ratefield.models.core import serialization
from ratefield.models.evaluation import clusters, effect

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
WINDOW = Window.box(0, 0, 60, 60, start="2020-01-01", end="2024-01-01")
AXIS = np.arange(60) + 0.5
X, Y = np.meshgrid(AXIS, AXIS)
DAYS = np.arange(*WINDOW.spans[0])
SEASON = np.exp(0.8 * np.sin(2 * np.pi * DAYS / times.DAYS_PER_YEAR))
PEOPLE = 3 + 200 * np.exp(-((X - 15) ** 2 + (Y - 15) ** 2) / 60) + 80 * np.exp(-((X - 40) ** 2 + (Y - 45) ** 2) / 120)
# Smoke is thicker in towns, so a fit that ignored the people would overstate its effect.
NOISE = gaussian_filter(np.random.default_rng(0).standard_normal((60, 60)), 3, mode="wrap")
SMOKE = NOISE / NOISE.std() + 0.4 * np.log(PEOPLE)
SLOPE = 0.5
RISK = np.exp(SLOPE * SMOKE) / np.average(np.exp(SLOPE * SMOKE), weights=PEOPLE)
RASTER = xarray.DataArray(PEOPLE, {"y": AXIS, "x": AXIS}, name="population")
LAYERS = RASTER.copy(data=SMOKE).to_dataset(name="smoke")


def drawn(in_space, size, seed, in_time=SEASON):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(size * in_space / in_space.sum()).ravel()
    x, y = (np.repeat(axis.ravel(), counts) + rng.uniform(-0.5, 0.5, counts.sum()) for axis in (X, Y))
    t = rng.choice(DAYS, len(x), p=in_time / in_time.sum()) + rng.random(len(x))
    return Events(x, y, times.from_numbers(t, True), WINDOW)


@cache
def fitted(name, **options):
    return create(name, covariates=LAYERS, population=RASTER, **options).fit(drawn(PEOPLE * RISK, 3000, 0))


def slope_of(model):
    curve = effect(model, "smoke").iloc[4:]
    return np.polyfit(curve.index, np.log(curve), 1)[0]


@pytest.mark.parametrize(("name", "options"), [("sneppp", {}), ("dkmpp", {"steps": 100}), ("dnsspp", {"steps": 20})])
def test_a_covariates_effect_is_recovered_beside_an_uneven_population(name, options):
    model = fitted(name, **options)
    # The slope's standard error is about 0.02.
    assert slope_of(model) == pytest.approx(SLOPE, abs=0.07)
    low, high = model.relative_risk_interval(X, Y)
    assert np.average((low < RISK) & (high > RISK), weights=PEOPLE) > 0.8
    assert np.average(high / low, weights=PEOPLE) < 1.5, "the risk varies tenfold, so these say something"
    assert model._rate.cycles == ("yearly",)
    # The effect itself: the log of the ratio of the risks in thick smoke and in thin, and its 95% interval.
    rows = np.argsort(SMOKE, axis=None)[[1200, 3400]]
    points = X.flat[rows], Y.flat[rows], np.zeros(2)
    factor = model._rate.factor.learned[0]
    error = np.linalg.norm(np.diff(factor.errors(*points), axis=0))
    assert abs(np.diff(factor.log(*points) - SLOPE * SMOKE.flat[rows])) < 1.96 * error < 0.3


def test_without_the_population_the_effect_is_overstated():
    assert slope_of(create(covariates=LAYERS).fit(drawn(PEOPLE * RISK, 3000, 0))) > SLOPE + 0.2


def test_controls_stand_for_the_population():
    model = create(covariates=LAYERS, population=drawn(PEOPLE, 6000, 9)).fit(drawn(PEOPLE * RISK, 3000, 0))
    assert slope_of(model) == pytest.approx(SLOPE, abs=0.08)


def test_a_hawkes_background_takes_the_same_parts():
    model = fitted("etas", rounds=6)
    assert model.details["share triggered"] < 0.1
    assert slope_of(model) == pytest.approx(SLOPE, abs=0.08)
    assert np.average(np.log(model.relative_risk(X, Y) / RISK) ** 2, weights=PEOPLE) < 0.1**2
    assert model.shifted("smoke", 1).expected_count() / model.expected_count() == pytest.approx(np.exp(SLOPE), rel=0.15)
    assert model.forecast("1461d").expected == pytest.approx(3000, rel=0.1)


@pytest.mark.parametrize("name", ["sneppp", "dkmpp"])
def test_what_a_changing_exposure_explains_is_not_found_again(name):
    """Effort grows, and stops each winter. The risk is flat, so there is no season, trend or burst to report."""
    starts = pd.date_range("2020-01-01", periods=16, freq="QS")
    effort = np.linspace(1, 4, 16) * np.tile([0, 1, 3, 1], 4)
    changing = xarray.DataArray(effort, {"time": starts}) * RASTER
    by_day = effort[np.searchsorted(times.to_numbers(starts.to_numpy()), DAYS, "right") - 1]
    model = create(name, population=changing.rename("population")).fit(drawn(PEOPLE, 3000, 1, by_day))
    assert model.details["found"] == "no lasting difference in risk"
    assert model.relative_risk(15, 15, ["2020-05-01", "2023-08-01"]) == pytest.approx(1, abs=0.03)
    summer = model.expected_count(Window.period("2023-07-01", "2023-10-01"))
    assert summer / model.expected_count() == pytest.approx(92 * effort[14] / by_day.sum(), rel=0.01)


def test_a_forecast_counts_a_populations_growth_once():
    growth = xarray.DataArray([1.0, 4.0], {"time": pd.to_datetime(["2020-01-01", "2023-01-01"])})
    by_day = np.where(DAYS[-365] > DAYS, 1.0, 4.0)
    model = create(population=(growth * RASTER).rename("population")).fit(drawn(PEOPLE, 3000, 1, by_day))
    truth = 3000 * 4 * 60 / by_day.sum()
    assert model.forecast("60d").expected == pytest.approx(truth, rel=0.15)
    assert model.expected_count(Window.period("2024-01-01", "2024-03-01")) == pytest.approx(truth, rel=0.05)


def test_a_changing_population_is_cut_slice_by_slice_and_refused_where_it_cannot_count():
    changing = (xarray.DataArray([1.0, 3.0], {"time": [0.0, 5.0]}) * RASTER).rename("population")
    west = read_population(read_population(changing, None), Window.box(0, 0, 30, 60))
    assert west.slices.sum(axis=(1, 2)) == pytest.approx(PEOPLE[:, :30].sum() * np.array([1, 3]), rel=1e-4)
    with pytest.raises(InputError, match="same kind of times"):
        create(population=changing).fit(drawn(PEOPLE, 100, 0))
    with pytest.raises(InputError, match="does not change"):
        clusters(drawn(PEOPLE, 100, 0), changing)


@pytest.mark.parametrize("given", [{"covariates": LAYERS}, {"covariates": LAYERS, "population": RASTER}])
def test_events_that_stay_on_disk(given, tmp_path):
    events = drawn(RISK * (PEOPLE if "population" in given else 1), 20_000, 2)
    pd.DataFrame({"x": events.x, "y": events.y, "time": events.t}).to_parquet(tmp_path / "events.parquet")
    archive = read_events(tmp_path / "events.parquet", window=WINDOW, crs="none", hold="disk")
    model = create(**given).fit(archive)
    assert "cells placed by" in model.details
    assert model.expected_count() == pytest.approx(len(events), rel=1e-3)
    assert slope_of(model) == pytest.approx(SLOPE, abs=0.07)


def test_frames_add_up_where_events_repeat_at_addresses_that_their_marks_single_out():
    rng = np.random.default_rng(0)
    busy = rng.random(400) < 0.1
    site = rng.choice(400, 4000, p=(1 + 20 * busy) / (1 + 20 * busy).sum())
    x, y = rng.uniform(0, 60, (2, 400)).round(4)[:, site]
    events = Events(
        x, y, rng.uniform(0, 52, 4000), WINDOW.during(0, 52), marks={"kind": np.where(busy[site], "shop", "home")}
    )
    model = create(marks="kind").fit(events)
    weeks = np.column_stack([np.arange(52.0), np.arange(52.0) + 1])
    assert model._rate.counts(events.window, weeks).sum() == pytest.approx(4000, rel=0.002)
    grid = model.to_xarray(size=30, frame=13)
    assert float((grid * grid.cell_area * grid.duration).sum()) == pytest.approx(4000, rel=0.002)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("sneppp", {"units": "cosine", "population": RASTER}, "dense layer is the whole rate"),
        ("dnsspp", {"base": "none", "covariates": LAYERS}, "takes no covariates"),
        ("dkmpp", {"estimator": "score", "population": RASTER}, "takes no population"),
        ("etas", {"background": "constant", "covariates": LAYERS}, "constant background cannot follow"),
    ],
)
def test_a_combination_that_makes_no_sense_gets_a_reason(name, options, reason):
    with pytest.raises(InputError, match=reason):
        create(name, **options).fit(drawn(PEOPLE, 100, 0))


def test_the_manuals_example_of_a_new_factor(monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    monkeypatch.setattr(serialization, "_CLASSES", dict(serialization._CLASSES))
    exec(code, names := {"__name__": __name__})
    fit = names["fit_near_source"](
        drawn(PEOPLE * np.exp(-0.05 * np.hypot(X, Y)), 3000, 0), read_population(RASTER, WINDOW)
    )
    rate = serialization.on_cpu(fit.rate)
    assert rate.factor.learned[0].slope == pytest.approx(-0.05, abs=0.005)
    assert rate.total(WINDOW) == pytest.approx(fit.rate.total(WINDOW))
