from functools import cache

import geopandas
import numpy as np
import pytest
import shapely
import torch
import xarray
from layouts import WINDOWS, integrate, simulated

from ratefield.data import Events, InputError, Window, read_covariates
from ratefield.data.synthetic.landscape import DKMPP_WINDOW, ELEVATION_EFFECT, dkmpp_rate, landscape
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create, load
from ratefield.models.covariates.text_embedding import ngram_embedding
from ratefield.models.dkmpp.estimators import Boundary, score_matching
from ratefield.models.evaluation import effect, importance, split
from ratefield.models.neural.input_scaling import Coordinates

EVENTS, COVARIATES = landscape()
BLOCKS = split(EVENTS, "block", share=0.3)
SLOPED = poisson(lambda x, y, t: 3000 * np.exp(2 * t), Window.period(0, 1))
CITY = WINDOWS["projected"]


@cache
def fitted(name):
    return create(name, covariates=COVARIATES, **({} if name == "sneppp" else {"steps": 80, "points": 600})).fit(
        BLOCKS.train
    )


@pytest.mark.parametrize("estimator", ["likelihood", "score", "denoising"])
def test_every_estimator_recovers_the_slope_and_the_count(estimator):
    model = create("dkmpp", estimator=estimator, base="none").fit(SLOPED)
    t = np.linspace(0, 1, 201)
    assert np.polyfit(t, np.log(model.intensity(t=t)), 1)[0] == pytest.approx(2, abs=0.2)
    assert np.trapezoid(model.intensity(t=t), t) == pytest.approx(1500 * (np.e**2 - 1), rel=0.03)


def test_score_matching_needs_its_boundary_weight():
    """For λ = exp(θt) the paper's objective is θ²/2, whose minimum is 0 whatever the events."""

    class NoBoundary(Boundary):
        def distances(self, points):
            return 10 + 0 * points

    coordinates = Coordinates.of(SLOPED.window)
    points = coordinates.time(SLOPED.t).float()

    def best_slope(boundary):
        def cost(slope):
            return score_matching(lambda z: torch.exp(slope * z[:, 0] / 2), points, boundary).mean().item()

        return min(np.linspace(-1, 4, 101), key=cost)

    assert best_slope(Boundary(coordinates)) == pytest.approx(2, abs=0.15)
    assert best_slope(NoBoundary(coordinates)) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("kernel", ["rational-quadratic", "ornstein-uhlenbeck"])
@pytest.mark.parametrize(("layout", "estimator"), [("globe", "score"), ("polygon-gaps", "denoising")])
def test_other_kernels_and_windows(kernel, layout, estimator):
    events = simulated(layout)
    # At the usual step size, denoising overfits so few events before the first check, and the flat start is kept.
    pace = {"learning_rate": 0.003} if estimator == "denoising" else {}
    model = create("dkmpp", kernel=kernel, estimator=estimator, steps=30, points=60, **pace).fit(events)
    assert model.score(simulated(layout, seed=1)).gain > 0.02
    assert integrate(model.intensity, events.window, 14) == pytest.approx(len(events), rel=0.01)


@pytest.mark.parametrize("name", ["sneppp", "dmpp", "dkmpp"])
def test_the_effect_is_recovered_in_held_out_blocks(name, tmp_path):
    fitted(name).save(tmp_path / "model")
    model = load(tmp_path / "model")
    test = BLOCKS.test
    x, y, _ = test.window.scatter(2000, np.random.default_rng(0))
    height = COVARIATES.elevation.sel(x=xarray.DataArray(x), y=xarray.DataArray(y), method="nearest").to_numpy() / 100
    assert np.polyfit(height, np.log(model.intensity(x, y)), 1)[0] == pytest.approx(ELEVATION_EFFECT, abs=0.2)
    curve = effect(model, "elevation")
    assert np.polyfit(curve.index / 100, np.log(curve), 1)[0] == pytest.approx(ELEVATION_EFFECT, abs=0.2)
    assert model.shifted("elevation", 50).expected_count() / model.expected_count() == pytest.approx(
        np.exp(0.45), rel=0.2
    )
    for window in (BLOCKS.train.window, EVENTS.window):
        assert model._rate.total(window) == pytest.approx(integrate(model.intensity, window), rel=0.01)
    ranked = importance(model, EVENTS)
    assert ranked.covariate.tolist() == ["elevation", "noise"]
    assert ranked.importance[0] > 10 * abs(ranked.importance[1])


def test_held_out_events_cannot_leak_into_covariates():
    """The mark says whether an event is held out. The fit must come out the same whatever those events hold."""
    held = BLOCKS.test.window.contains(EVENTS.x, EVENTS.y)
    rng = np.random.default_rng(0)
    size = rng.normal(size=len(EVENTS))
    rates = []
    for secret in (0, 1000):
        marked = Events(EVENTS.x, EVENTS.y, window=EVENTS.window, marks={"size": size + secret * held})
        parts = split(marked, "block", share=0.3)
        model = create("dmpp", marks="size", steps=10, points=64).fit(parts.train)
        assert np.abs(model._rate.covariates["nearby size"].values).max() < 3
        assert model._rate.covariates["nearby size"].spread == pytest.approx(1, abs=0.1)
        rates.append(model.score(parts.test).gains)
    np.testing.assert_array_equal(*rates)


def test_categories_and_covariates_that_change_in_time():
    x = y = np.linspace(0.025, 0.975, 20)
    wet = np.stack([np.broadcast_to(side, (20, 20)) for side in (x < 0.5, x > 0.5)]).astype(float)
    use = np.where(np.broadcast_to(y[:, None] < 0.5, (20, 20)), "forest", "town")
    layers = xarray.Dataset(
        {"wet": (("time", "y", "x"), wet), "use": (("y", "x"), use)}, {"x": x, "y": y, "time": [0.0, 1.0]}
    )
    window = Window.box(0, 0, 1, 1, start=0, end=2)
    events = poisson(lambda x, y, t: 200 * np.where((x < 0.5) == (t < 1), 3, 1) * np.where(y < 0.5, 4, 1), window)
    model = create(covariates=layers, bursts=False).fit(events)
    by_use = effect(model, "use")
    by_wet = effect(model, "wet")
    assert (by_use["forest"] / by_use["town"], by_wet.iloc[-1] / by_wet.iloc[0]) == pytest.approx((4, 3), rel=0.2)
    grid = model.to_xarray(size=7, frame=0.8)
    assert float((grid * grid.cell_area * grid.duration).sum()) == pytest.approx(len(events), rel=0.01)
    assert len(model.simulate()) == pytest.approx(len(events), rel=0.1)


@pytest.mark.parametrize("embedding", ["ngrams", "transformer"])
def test_text_marks_explain_the_rate(embedding, tmp_path):
    if embedding == "transformer":
        import transformers

        embedding = str(tmp_path)
        words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "busy", "quiet", "avenue", "lane"]
        (tmp_path / "vocab.txt").write_text("\n".join(words))
        torch.manual_seed(0)
        transformers.BertModel(
            transformers.BertConfig(
                vocab_size=9, hidden_size=16, num_hidden_layers=1, num_attention_heads=2, intermediate_size=16
            )
        ).save_pretrained(tmp_path)
    events = poisson(lambda x, y, t: np.where(np.sin(12 * x) > 0, 1600, 400), Window.box(0, 0, 1, 1))
    street = [f"{'busy avenue' if np.sin(12 * x) > 0 else 'quiet lane'} {i % 40}" for i, x in enumerate(events.x)]
    model = create(marks="street", embedding=embedding).fit(
        Events(events.x, events.y, window=events.window, marks={"street": street})
    )
    assert model._rate.covariates["nearby street"].kind == "text"
    busy, quiet = model._rate.factor(np.array([0.13, 0.39]), np.full(2, 0.5), np.zeros(2))
    assert busy > 2 * quiet


def test_ngrams_put_like_texts_together():
    first, alike, other = ngram_embedding(["Driver Inattention", "driver inattention/distraction", "Pavement slippery"])
    assert first @ alike > 0.6 > 0.25 > first @ other


@pytest.mark.parametrize("suffix", ["tif", "nc", "csv"])
def test_rasters_are_reprojected_onto_the_window(tmp_path, suffix):
    import rioxarray  # noqa: F401

    lon = np.linspace(-123.4, -123.1, 61)
    lat = np.linspace(49.4, 49.1, 61)
    raster = xarray.DataArray(
        np.broadcast_to(lat[:, None], (61, 61)), {"lat": lat, "lon": lon}, ("lat", "lon"), "height"
    )
    path = tmp_path / f"height.{suffix}"
    if suffix == "tif":
        raster.rename(lon="x", lat="y").rio.write_crs(4326).rio.to_raster(path)
    else:
        raster.to_netcdf(path, engine="h5netcdf") if suffix == "nc" else raster.to_dataframe().to_csv(path)
    layers = read_covariates(path, CITY)
    assert float(layers.height.sel(x=485e3, y=5455e3, method="nearest")) == pytest.approx(
        CITY.to_chart(np.array([485e3]), np.array([5455e3]))[1][0], abs=0.004
    )
    assert "missing in 3" in layers.attrs["notices"][0]
    with pytest.raises(InputError, match="does not overlap"):
        read_covariates(path, Window.box(0, 0, 1, 1, 4326))


def test_polygons_give_attributes_and_lines_give_distances(tmp_path):
    halves = [shapely.box(470e3, 5440e3, 490e3, 5470e3), shapely.box(490e3, 5440e3, 510e3, 5470e3)]
    geopandas.GeoDataFrame({"income": [1, 2], "zone": ["west", "east"]}, geometry=halves, crs=26910).to_crs(
        4326
    ).to_file(tmp_path / "areas.gpkg")
    geopandas.GeoSeries([shapely.LineString([(490e3, 5440e3), (490e3, 5470e3)])], crs=26910).to_file(
        tmp_path / "road.gpkg"
    )
    here = read_covariates([tmp_path / "areas.gpkg", tmp_path / "road.gpkg"], CITY).sel(
        x=495e3, y=5455e3, method="nearest"
    )
    assert (here.income.item(), here.zone.item()) == (2, "east")
    assert here["km to road"].item() == pytest.approx(5, abs=0.06)


def test_the_papers_simulation_is_learned_where_a_constant_rate_gains_nothing():
    sequences = [poisson(dkmpp_rate, DKMPP_WINDOW, seed) for seed in range(160)]
    x, y, t = np.hstack([sequence.chart for sequence in sequences[:120]])
    model = create("dkmpp", steps=40).fit(Events(x, y, t, DKMPP_WINDOW))
    x, y, t = np.hstack([sequence.chart for sequence in sequences[120:]])
    gain = np.log(model.intensity(x, y, t) / model.expected_count() * DKMPP_WINDOW.volume).mean()
    best = np.log(dkmpp_rate(x, y, t) / integrate(dkmpp_rate, DKMPP_WINDOW) * DKMPP_WINDOW.volume).mean()
    assert gain > 0.7 * best > 0


@pytest.mark.parametrize(("name", "marks"), [("sneppp", ","), ("dmpp", "blank")])
def test_marks_that_hold_nothing_are_refused(name, marks):
    events = Events(EVENTS.x, EVENTS.y, window=EVENTS.window, marks={"blank": [""] * len(EVENTS)})
    with pytest.raises(InputError, match="hold no values"):
        create(name, marks=marks).fit(events)
