"""Blurring, regridding and shading, against sums and formulas."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from ratefield.app.exports.viewpoint import Viewpoint
from ratefield.app.render.colours.colour_scale import ColourScale
from ratefield.app.render.raster import Canvas, overview_grid, regrid
from ratefield.app.render.scene import ALL_TIME
from ratefield.app.render.smoothing import Blur, usual_pixels
from ratefield.app.render.staging import build_scene
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data import Events, InputError, Window, read_population
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import KM_PER_DEGREE, Surface
from ratefield.models.core.internals import rate_of
from ratefield.models.core.progress import Monitor
from ratefield.models.multiscale.mixture.time_profiles import Pulses

WORLD = Grid(Surface.SPHERE, -180, -90, 180, 90, 360, 180)


@given(st.integers(0, 1000), st.floats(60, 500))
def test_a_blur_keeps_the_total_and_an_even_rate_inside_any_window(seed, km):
    rng = np.random.default_rng(seed)
    grid = Grid(Surface.SPHERE, 0, 20, 60, 75, 60, 55)
    watched = grid.watched(Window.polygon(shapely.MultiPoint(rng.uniform((0, 20), (60, 75), (9, 2))).convex_hull, 4326))
    values = rng.random(grid.shape) ** 30
    blur = Blur(grid, watched, km)
    assert (blur(values) * grid.cell_area).sum() == pytest.approx((values * watched * grid.cell_area).sum(), rel=2e-3)
    np.testing.assert_allclose(blur(np.ones(grid.shape))[watched], 1, rtol=0.01)


@pytest.mark.parametrize("latitude", [0, 60])
def test_a_blur_is_round_on_the_ground_and_crosses_180(latitude):
    values = np.zeros(WORLD.shape)
    values[90 + latitude, 0] = 1
    events = Blur(WORLD, np.ones(WORLD.shape, bool), 300)(values) * WORLD.cell_area
    east = (WORLD.x % 360 - 180.5) * np.cos(np.radians(latitude + 0.5)) * KM_PER_DEGREE
    north = (WORLD.y - latitude - 0.5) * KM_PER_DEGREE
    for axis, offsets in enumerate((east, north)):
        assert np.average(offsets**2, weights=events.sum(axis=axis)) ** 0.5 == pytest.approx(300, rel=0.06)


def test_threads_are_blurred_until_they_merge_and_a_smooth_rate_is_not():
    x = np.arange(400)
    hill = np.exp(-((x - 200) ** 2 + (x[:, None] - 200) ** 2) / 2e4)
    assert usual_pixels(hill, 1) == 0
    assert 0 < usual_pixels(hill * (x % 4 == 0), 1) < usual_pixels(hill * (x % 12 == 0), 1)


@pytest.mark.parametrize(("spacing", "place"), [("log", np.log10), ("linear", lambda v: (v - 1) / 9)])
def test_levels_follow_the_scale(spacing, place):
    values = np.linspace(1, 10, 50)
    levels = ColourScale(2, 20, "", 2.0, spacing).levels(np.r_[values, 0, 99, np.nan][None])[0]
    np.testing.assert_allclose(levels[:-3], 1 + 254 * place(values), atol=1.01)
    assert levels[-3:].tolist() == [1, 255, 0]


def test_an_equalised_scale_gives_each_colour_as_much_ground():
    values = np.random.default_rng(0).lognormal(2.3, 0.3, (100, 100))
    levels = ColourScale(1, 100, "", spacing="equalised").equalised(values, np.ones((100, 1))).levels(values)
    np.testing.assert_allclose(np.histogram(levels, 4, (1, 256))[0], 2500, rtol=0.15)


def test_regridding_takes_means():
    values = np.random.default_rng(0).random((6, 8))
    merged = regrid(values, Grid(Surface.PLANE, 0, 0, 1, 1, 4, 3))
    np.testing.assert_allclose(merged, values.reshape(3, 2, 4, 2).mean(axis=(1, 3)), rtol=1e-5)


def test_many_spans_of_pulses_are_summed_closely():
    rng = np.random.default_rng(0)
    pulses, weights = Pulses(rng.uniform(0, 100, 500), np.exp(rng.uniform(-4, 2, 500))), rng.random(500)
    spans = np.arange(2400)[:, None] / 24 + np.array([0, 1 / 24])
    exact = np.concatenate([pulses.weighted_integrals(weights, part) for part in np.split(spans, 2)])
    np.testing.assert_allclose(pulses.weighted_integrals(weights, spans), exact, rtol=0.01)
    live, shares = pulses.alive(spans[::24], roughly=True)
    assert weights[live] @ shares == pytest.approx(exact[::24].sum(), rel=0.003)


@cache
def town():
    """Evenings in a town of sharp sites, watched in a box that two strays make far too large."""
    rng = np.random.default_rng(0)
    places = rng.normal(50, 1, (300, 2))[rng.integers(300, size=6000)]
    places[:2] = (1, 1), (99, 99)
    days = rng.integers(28, size=6000) + rng.normal(0.77, 0.05, 6000) % 1
    when = np.datetime64("2024-01-03", "s") + (86400 * days).astype("timedelta64[s]")
    events = Events(*places.T, when, Window.box(0, 0, 100, 100, start="2024-01-03", end="2024-01-31"))
    return Workspace((Layer("town", events).refitted("sneppp", {}, Monitor()),))


def test_the_first_view_frames_the_bulk_and_not_the_strays():
    np.testing.assert_allclose(build_scene(town()).bulk, (47, 47, 53, 53), atol=1.2)


@pytest.mark.parametrize("smoothing", [None, 0.0, 0.3, 5.0])
def test_a_picture_holds_all_the_events_at_any_smoothing(smoothing):
    scene = build_scene(town().showing(smoothing=smoothing))
    canvas = scene.overview[0].canvas
    total = np.nansum(canvas.values(scene.spans(ALL_TIME)) * canvas.grid.cell_area) * 28
    assert total == pytest.approx(6000, rel=0.01)


def test_a_close_view_is_blurred_with_the_events_just_outside_it():
    scene = build_scene(town().showing(smoothing=0.5))
    wide = Grid(Surface.PLANE, 44, 44, 56, 56, 240, 240)
    close = replace(wide, west=50.5, east=52.5, columns=40)
    whole, part = (scene.pictures(view, 1)[0].canvas.values(scene.spans(ALL_TIME)) for view in (wide, close))
    np.testing.assert_allclose(part, whole[:, 130:170], atol=0.04 * whole.max())


def test_zooming_in_raises_the_colours_unless_their_range_is_set():
    close = Grid(Surface.PLANE, 49.5, 49.5, 50.5, 50.5, 800, 800)
    scene = build_scene(town())
    first = scene.pictures(overview_grid(scene.window, scene.bulk))[0].all_time
    assert scene.pictures(close)[0].all_time.high > 3 * first.high
    fixed = build_scene(town().showing(low=2.0, high=30.0)).pictures(close)[0].all_time
    assert (fixed.low, fixed.high) == (2, 30)


@pytest.mark.parametrize("ends", [{"low": 0.0}, {"low": 5.0, "high": 2.0}, {"smoothing": -1.0}])
def test_impossible_settings_are_refused(ends):
    with pytest.raises(InputError, match="must"):
        build_scene(town().showing(**ends))


def test_an_average_day_and_week_match_the_events():
    t = town().layer.events.t
    hours = t.astype("datetime64[h]").astype(int)
    day, week = (build_scene(town().showing(cycle=cycle)) for cycle in ("day", "week"))
    np.testing.assert_allclose(day.timeline.observed, np.bincount(hours % 24, minlength=24) / 28)
    # 1970 began on a Thursday.
    np.testing.assert_allclose(week.timeline.observed, np.bincount((hours + 72) % 168, minlength=168) / 4)
    assert (day.cycles, week.label(24 + 18)) == (("day", "week"), "Tuesdays, 18:00")
    canvas = day.overview[0].canvas
    painted = np.nansum(canvas.values(day.spans(18)) * canvas.grid.cell_area) / 24
    assert (
        painted == pytest.approx(day.timeline.fitted[18], rel=0.01) == pytest.approx(day.timeline.observed[18], rel=0.1)
    )
    assert day.tally.week.argmax() % 24 == 18


def test_it_opens_on_all_time_only_where_frames_are_nearly_empty():
    assert build_scene(town().showing(length=0.02)).opens_on_all_time
    assert not build_scene(town().showing(length="day")).opens_on_all_time


@pytest.mark.parametrize("ends", [{"low": np.nan}, {"high": np.inf}, {"low": 1e300}, {"high": 1e-300}])
def test_ends_that_cannot_be_shaded_are_refused(ends):
    with pytest.raises(InputError, match="between"):
        build_scene(town().showing(**ends))


@pytest.mark.parametrize(
    ("start", "end", "title"),
    [
        (1609459211e3, 1609459231e3, "1.609459221e+12 to 1.609459231e+12, over 1.609459211e+12 to 1.609459221e+12"),
        ("2024-01-01T06", "2024-01-01T18", "1 Jan 2024, 12:00 – 18:00, over 1 Jan 2024, 06:00 – 12:00"),
        ("2024-01-01T06", "2024-01-21T06", "11 – 21 Jan 2024, over 1 – 11 Jan 2024"),
    ],
)
def test_a_change_names_its_periods(start, end, title):
    window = Window.box(0, 0, 1, 1, start=start, end=end)
    layer = Layer("one", Events([0.5], [0.5], np.array([window.start]), window)).refitted("constant", {}, Monitor())
    assert build_scene(Workspace((layer,)).showing(quantity="change")).rasters[0].title.startswith(title)


def test_a_frame_of_risk_paints_its_posterior_once(monkeypatch):
    x, y = np.random.default_rng(0).uniform(0, 10, (2, 80))
    events = Events(x, y, window=Window.box(0, 0, 10, 10))
    people = read_population(pd.DataFrame({"x": x, "y": y, "population": 100}), events.window)
    layer = Layer("cases", events, population=people).refitted("sneppp", {}, Monitor())
    kind, painted = type(rate_of(layer.fitted.model).risk), []
    painter = kind.risk_painter

    def counting(rate, grid):
        paint = painter(rate, grid)
        return lambda spans: painted.append(grid) or paint(spans)

    monkeypatch.setattr(kind, "risk_painter", counting)
    scene = build_scene(Workspace((layer,)).with_usual_picture())
    pictures = scene.pictures(Grid(Surface.PLANE, 2, 2, 6, 6, 80, 80))
    painted.clear()
    assert scene.frame(0, pictures)["panes"][0]["ink"]
    assert len(painted) == 1


def test_a_set_range_prepares_no_painter_to_raise_it(monkeypatch):
    scene = build_scene(town().showing(high=30.0))
    kind, grids = type(rate_of(town().layer.fitted.model)), []
    painter = kind.painter
    monkeypatch.setattr(kind, "painter", lambda rate, grid: grids.append(grid) or painter(rate, grid))
    scene.pictures(Grid(Surface.PLANE, 49, 49, 51, 51, 80, 80))
    assert len(grids) == 1


def test_a_still_of_an_average_day_is_at_the_hour_asked_for():
    moment = float(times.to_numbers(np.datetime64("2024-01-05T06:30")))
    day, week = (build_scene(town().showing(cycle=cycle)) for cycle in ("day", "week"))
    assert day.label(Viewpoint.parse(f"time={moment}", day).frame) == "06:00"
    assert week.label(Viewpoint.parse(f"time={moment}", week).frame) == "Fridays, 06:00"


def test_a_still_says_if_its_time_has_no_frame_and_refuses_an_absurd_zoom():
    scene = build_scene(town())
    with pytest.warns(UserWarning, match="nearest"):
        assert Viewpoint.parse("time=0", scene).frame == 0
    with pytest.raises(InputError, match="zoom"):
        Viewpoint.parse("view=map,50,50,1e20", scene)


@pytest.mark.parametrize(("later", "end"), [(60, 10), (2000, 100)])
def test_the_bar_of_a_change_widens_for_a_great_one(later, end):
    rng = np.random.default_rng(0)
    t = np.r_[rng.uniform(0, 4, 30), rng.uniform(6, 10, later)]
    events = Events(*rng.random((2, len(t))), t, Window.box(0, 0, 1, 1, start=0, end=10))
    layer = Layer("one", events).refitted("multiscale", {}, Monitor())
    assert build_scene(Workspace((layer,)).showing(quantity="change")).rasters[0].scale.high == end


def test_a_change_in_an_even_rate_is_shown_at_its_true_size():
    rng = np.random.default_rng(0)
    t = np.r_[rng.uniform(0, 5, 1000), rng.uniform(5, 10, 3000)]
    events = Events(*rng.random((2, len(t))), t, Window.box(0, 0, 1, 1, start=0, end=10))
    layer = Layer("one", events).refitted("sneppp", {}, Monitor())
    (raster,) = build_scene(Workspace((layer,)).showing(quantity="change")).rasters
    canvas = Canvas(raster.prepare, Grid(Surface.PLANE, 0, 0, 1, 1, 20, 20), events.window, 0, 1)
    assert np.median(canvas.values(events.window.spans)) == pytest.approx(3, rel=0.1)


def test_a_day_that_lacks_only_its_last_minutes_is_no_forecast():
    window = Window.box(0, 0, 1, 1, start="2024-01-01", end="2024-01-10T23:53")
    layer = Layer("one", Events([0.5], [0.5], np.array([window.end]), window)).refitted("constant", {}, Monitor())
    scene = build_scene(Workspace((layer,)).showing(length="day", horizon=1.0))
    assert [scene.label(9), scene.label(10)] == ["Wed 10 Jan 2024", "Thu 11 Jan 2024 (forecast)"]
    assert scene.timeline.observed[9] == 1
