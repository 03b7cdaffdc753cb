"""What every model in the registry must do, on every kind of window."""

from functools import cache
from itertools import pairwise, product
from threading import Event

import numpy as np
import pytest
import shapely
import xarray
from layouts import QUICK, WINDOWS, integrate, simulated

from ratefield.data import Events, InputError, Window
from ratefield.data.core import times
from ratefield.models import Cancelled, create, load
from ratefield.models.registry import MODELS

CASES = [
    (name, layout)
    for name in MODELS
    for layout in WINDOWS
    if create(name, **QUICK.get(name, {})).objection(simulated(layout)) is None
]
# Every model with all that it takes, and the default with each alone, and on each kind of ground.
# The Hawkes models share all the code of their background, which is slow with a population, so they share its cases.
COMPOSED = [name for name, kind in MODELS.items() if kind.takes_population and name != "autostpp"]
CASES += [(f"{name}+population+covariates", "polygon-gaps") for name in COMPOSED]
CASES += [("sneppp+population", "across-180"), ("sneppp+covariates", "globe"), ("sneppp+marks", "projected")]
CASES += [("sneppp+controls+covariates", "box"), ("sneppp+changing-population+changing-covariates", "polygon-gaps")]
CASES += [("etas+covariates+on-dkmpp", "polygon-gaps"), ("autostpp+covariates+on-dnsspp", "polygon-gaps")]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
every_case = pytest.mark.parametrize(("name", "layout"), CASES)
one_case_each = pytest.mark.parametrize("name", MODELS)
COMMON = "polygon-gaps"


def patches(window, seed, changing=False):
    """A raster with sharp edges, which is higher towards the events' blob."""
    west, south, east, north = window.geometry.bounds
    share = (np.arange(12) + 0.5) / 12
    hill = 3 * np.exp(-((share - 0.65) ** 2 + (share[:, None] - 0.65) ** 2) / 0.05)
    values = (0.5 + hill) * np.random.default_rng(seed).uniform(0.5, 1.5, (3, 12, 12)) * [[[2]], [[1.5]], [[1]]]
    axes = {"time": [0.0, 15.0, 35.0], "y": south + share * (north - south), "x": west + share * (east - west)}
    raster = xarray.DataArray(values, axes, name="population" if seed else "height")
    return raster if changing else raster.isel(time=0, drop=True)


def unfitted(name, layout=None):
    name, *parts = name.split("+")
    window = WINDOWS.get(layout)
    given = {
        "population": lambda: {"population": patches(window, 1)},
        "changing-population": lambda: {"population": patches(window, 1, changing=True)},
        "controls": lambda: {"population": simulated(layout, seed=5)},
        "covariates": lambda: {"covariates": patches(window, 0).to_dataset()},
        "changing-covariates": lambda: {"covariates": patches(window, 0, changing=True).to_dataset()},
        "marks": lambda: {"marks": "kind"},
        "on-dkmpp": lambda: {"background": "dkmpp"},
        "on-dnsspp": lambda: {"background": "dnsspp"},
    }
    return create(name, seed=3, **QUICK.get(name, {}), **{k: v for part in parts for k, v in given[part]().items()})


@cache
def fitted(name, layout):
    events = simulated(layout)
    if "marks" in name:
        events = Events(
            events.x, events.y, events.t, events.window, marks={"kind": np.where(events.x > 492e3, "a", "b")}
        )
    return unfitted(name, layout).fit(events)


def at_events(model, layout):
    events = simulated(layout, seed=1)
    return model.intensity(events.x, events.y, events.t)


def halves(window):
    """Split along a slanted line, or in time if there is no space."""
    period = {"start": window.start, "end": window.end, "gaps": window.gaps}
    if not window.has_space:
        middle = window.start + (window.end - window.start) * 0.37
        return Window.period(window.start, middle), Window.period(middle, window.end)
    west, south, east, north = window.geometry.bounds
    left = shapely.Polygon(
        [(west, south), (0.6 * west + 0.4 * east, south), (0.2 * west + 0.8 * east, north), (west, north)]
    )
    return tuple(
        Window.polygon(part, window.crs, **period) for part in (window.geometry & left, window.geometry - left)
    )


@every_case
def test_rate_is_positive_and_its_integral_matches_quadrature(name, layout):
    model = fitted(name, layout)
    window = WINDOWS[layout]

    def checked(x, y, t):
        rate = model.intensity(x, y, t)
        assert (rate >= 0).all()
        return rate

    # 1% allows for the error of 32,768 Sobol points on a rate with sharp units. AutoSTPP's are sharper still.
    power = 18 if name.startswith("autostpp") else 15
    for region in (window, halves(window)[1]):
        assert model.expected_count(region) == pytest.approx(integrate(checked, region, power), rel=0.01)
    assert model.expected_count(window) == pytest.approx(len(simulated(layout)), rel=0.15)
    assert (at_events(model, layout) > 0).all()


@every_case
def test_counts_add_up_over_disjoint_windows(name, layout):
    model = fitted(name, layout)
    window = WINDOWS[layout]
    whole = model.expected_count(window)
    assert sum(map(model.expected_count, halves(window))) == pytest.approx(whole, rel=1e-3)
    if window.has_time:
        middle = window.start + (window.end - window.start) * 0.77
        parts = window.during(window.start, middle, gaps=window.gaps), window.during(middle, window.end)
        assert sum(map(model.expected_count, parts)) == pytest.approx(whole, rel=1e-3)


@every_case
def test_tiles_and_frames_add_up_to_the_whole(name, layout):
    model = fitted(name, layout)
    window = WINDOWS[layout]
    whole = model.expected_count()
    if window.has_space:
        west, south, east, north = window.geometry.bounds
        columns, rows = pairwise(np.linspace(west, east, 4)), pairwise(np.linspace(south, north, 3))
        tiles = (window.geometry & shapely.box(a, c, b, d) for (a, b), (c, d) in product(columns, rows))
        counts = [model.expected_count(Window.polygon(tile, window.crs)) for tile in tiles]
        assert sum(counts) == pytest.approx(whole, rel=0.002)
    if window.has_time:
        frames, _ = times.divide(np.linspace(window.spans.min(), window.spans.max(), 26), window.spans)
        assert model._rate.counts(window, frames).sum() == pytest.approx(whole, rel=0.002)


@pytest.mark.parametrize(("name", "layout"), [case for case in CASES if WINDOWS[case[1]].has_time])
def test_a_later_period_matches_quadrature(name, layout):
    model = fitted(name, layout)
    window = WINDOWS[layout]
    later = window.during(window.end, window.end + (window.end - window.start) * 0.3)
    assert model.expected_count(later) == pytest.approx(integrate(model.intensity, later, 14), rel=0.01)


@every_case
def test_grid_cells_add_up_to_the_count(name, layout):
    model = fitted(name, layout)
    grid = model.to_xarray(size=24, frame=model.window.duration / 3 if model.window.has_time else None)
    assert grid.dims == ("time",) * model.window.has_time + ("y", "x") * model.window.has_space
    assert grid.attrs["units"] == model.unit
    total = (grid * grid.coords.get("cell_area", 1) * grid.coords.get("duration", 1)).sum()
    assert float(total) == pytest.approx(model.expected_count(), rel=0.01)


@every_case
def test_save_and_load_give_the_same_numbers(name, layout, tmp_path):
    model = fitted(name, layout)
    model.save(tmp_path / "saved")
    again = load(tmp_path / "saved")
    assert (again.name, again.options, again.window) == (model.name, model.options, model.window)
    np.testing.assert_array_equal(at_events(again, layout), at_events(model, layout))
    assert again.expected_count() == model.expected_count()


@every_case
def test_simulation_follows_the_rate(name, layout):
    model = fitted(name, layout)
    region = halves(WINDOWS[layout])[1]
    drawn = [model.simulate(seed=seed) for seed in range(4)]
    # Five Poisson standard deviations, which leaves room for the extra spread of self-exciting models.
    expected = 4 * model.expected_count(region)
    assert abs(sum(len(events.within(region)) for events in drawn) - expected) < 5 * np.sqrt(expected) + 0.05 * expected
    np.testing.assert_array_equal(model.simulate(seed=0).chart, drawn[0].chart)


@one_case_each
def test_the_same_seed_gives_the_same_fit(name):
    fractions = []
    again = unfitted(name).fit(simulated(COMMON), progress=lambda fraction, _: fractions.append(fraction))
    np.testing.assert_array_equal(at_events(again, COMMON), at_events(fitted(name, COMMON), COMMON))
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert min(np.diff(fractions)) > -1e-9


@one_case_each
def test_cancelling_keeps_the_last_fit(name):
    model = fitted(name, COMMON)
    cancel = Event()
    before = at_events(model, COMMON)
    with pytest.raises(Cancelled):
        model.fit(simulated(COMMON, seed=2), cancel=cancel, progress=lambda *_: cancel.set())
    np.testing.assert_array_equal(at_events(model, COMMON), before)


@one_case_each
def test_a_warm_start_does_not_bring_its_own_count(name):
    events = simulated(COMMON, size=400, seed=2)
    model = unfitted(name).fit(events, warm_start=fitted(name, COMMON))
    assert model.expected_count() == pytest.approx(len(events), rel=0.15)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nsspp", {"base": "none", "width": 20}),
        ("dnsspp", {"base": "none", "layers": (20, 15)}),
        ("sneppp", {"units": "cosine", "width": 12}),
    ],
)
def test_a_warm_start_takes_up_where_a_network_left_off(name, options):
    events = simulated(COMMON)
    trained = create(name, seed=3, steps=20, **options).fit(events)

    def distance(warm_start):
        # Another seed starts from other features, and a step this small leaves them as they are.
        model = create(name, seed=4, steps=1, learning_rate=1e-6, **options).fit(events, warm_start=warm_start)
        return np.log(at_events(model, COMMON) / at_events(trained, COMMON)).std()

    assert distance(trained) < 0.6 * distance(None)


@pytest.mark.parametrize("name", ["sneppp", "multiscale"])
def test_a_warm_start_on_the_same_events_keeps_the_scales(name):
    def stages(warm_start):
        seen = set()
        unfitted(name).fit(simulated(COMMON), warm_start=warm_start, progress=lambda _, doing: seen.add(doing))
        return seen

    assert "Choosing scales" in stages(None) - stages(fitted(name, COMMON))


@one_case_each
def test_misuse_is_explained(name):
    with pytest.raises(InputError, match="not fitted"):
        unfitted(name).intensity(0, 0)
    with pytest.raises(InputError, match="no option 'colour'"):
        create(name, colour="red")
    with pytest.raises(InputError, match="no events"):
        unfitted(name).fit(simulated(COMMON).take(np.arange(0)))
    with pytest.raises(InputError, match="plain plane"):
        fitted(name, COMMON).expected_count(Window.globe())
    with pytest.raises(InputError, match="plain numbers"):
        fitted(name, COMMON).intensity(1, 1, "2020-01-01")
