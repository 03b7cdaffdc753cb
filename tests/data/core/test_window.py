import json

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import assume, given
from hypothesis import strategies as st
from layouts import RADIUS_KM, WINDOWS

from ratefield.data import Events, InputError, Window, example
from ratefield.data.datasets.boundaries import BUNDLED, outlines

SPHERE = pyproj.Geod(a=RADIUS_KM, f=0)


def geodesic_area(geometry, crs):
    dense = shapely.segmentize(geometry, geometry.length / 20_000)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*dense.exterior.xy)
    return abs(SPHERE.polygon_area_perimeter(lon, lat)[0])


@pytest.mark.parametrize(
    ("geometry", "crs"),
    [
        (shapely.Polygon([(0, 10), (40, 20), (10, 70)]), 4326),
        (shapely.box(480e3, 5449e3, 499e3, 5463e3), 26910),
        (shapely.box(9e5, 1e5, 1.1e6, 3e5), 2263),
        (shapely.box(-1e6, -2e6, 2e6, 1e6), 3413),
        (shapely.box(1e6, 4.7e6, 3e6, 6.2e6), 2193),
    ],
    ids=["degrees", "utm", "feet", "round-the-pole", "across-180"],
)
def test_area_is_true_ground_area(geometry, crs):
    assert Window.polygon(geometry, crs).area == pytest.approx(geodesic_area(geometry, crs), rel=1e-5)


@given(st.floats(-180, 180), st.floats(1, 179), st.floats(-90, 80), st.floats(0.1, 0.9))
def test_boxes_add_up_and_hold_their_own_points(west, width, south, share):
    whole, left, right = (
        Window.box(west + a * width, south, west + b * width, south + 10, 4326)
        for a, b in ((0, 1), (0, share), (share, 1))
    )
    assert left.area + right.area == pytest.approx(whole.area)
    x, y, _ = left.scatter(20, np.random.default_rng(0))
    assert whole.contains((x + 180) % 360 - 180, y).all()
    assert not right.contains(x, y).any()
    assert whole.clip(left).area == pytest.approx(left.area)


@given(st.lists(st.tuples(st.integers(1, 120), st.integers(1, 30)), max_size=5))
def test_gaps_may_overlap_and_overhang(gaps):
    window = Window.period(0, 100, gaps=[(start, start + length) for start, length in gaps])
    watched = [not any(start <= t < start + length for start, length in gaps) for t in range(100)]
    assert window.duration == sum(watched)
    assert window.contains(None, None, np.arange(100) + 0.5).tolist() == watched


@given(
    st.lists(st.tuples(st.floats(-170, 190), st.floats(-85, 85)), min_size=3, max_size=8),
    st.lists(st.datetimes(), min_size=4, max_size=4, unique_by=lambda moment: moment.date()).map(sorted),
)
def test_any_polygon_has_its_geodesic_area_and_survives_saving(corners, moments):
    shape = shapely.MultiPoint(corners).convex_hull
    assume(shape.area > 1 and shape.area < 10_000)
    window = Window.polygon(shape, 4326, moments[0], moments[3], gaps=[moments[1:3]])
    assert window.area == pytest.approx(geodesic_area(shape, 4326), rel=1e-3)
    assert Window.from_json(json.loads(json.dumps(window.to_json()))) == window


@pytest.mark.parametrize("window", WINDOWS.values(), ids=WINDOWS)
def test_json_round_trip(window):
    assert Window.from_json(window.to_json()) == window


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Window.box(1, 0, 0, 1), "xmin < xmax"),
        (lambda: Window.box(0, 0, 5e5, 5e6, crs=4326), "not longitudes"),
        (lambda: Window.box(0, 0, 1, 1, crs="mars"), "not a known CRS"),
        (lambda: Window.globe("2020"), "both start and end"),
        (lambda: Window.period("2021", "2020"), "start before"),
        (lambda: Window.period("2020", 5), "all be dates"),
        (lambda: Window.period(0, 1, gaps=[(0, 1)]), "whole period"),
        (lambda: Window.polygon(shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 1)])), "make_valid"),
        (lambda: Events([0, 1], [0]), "lengths"),
        (lambda: Events([0, np.nan], [0, 1]), "position 1"),
        (lambda: Events([0, 5], [0, 1], window=Window.box(0, 0, 1, 1)), "1 of 2 events"),
        (lambda: Events([1, 1], [2, 2]), "one place"),
        (lambda: Events([0], [0], window=Window.globe(0, 1)), "no times"),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_an_inferred_period_covers_the_last_recorded_step():
    events = Events(t=np.array(["2020-01", "2020-02"] * 20, dtype="datetime64[M]"))
    assert (events.window.start, events.window.end) == (np.datetime64("2020-01-01"), np.datetime64("2020-03-01"))


def test_within_converts_to_the_windows_coordinates():
    events = Events([-123.1, 0], [49.25, 0], window=Window.globe(), marks={"name": ["in", "out"]})
    inside = events.within(Window.box(480e3, 5449e3, 499e3, 5463e3, 26910))
    assert inside.marks.name.tolist() == ["in"]
    assert inside.x[0] == pytest.approx(492_722, abs=5)


def test_bundled_data():
    assert sum(file.stat().st_size for file in BUNDLED.iterdir()) < 15e6
    quakes, japan, cyclones = map(example, ("earthquakes", "japan", "cyclones"))
    assert len(quakes.within(japan.window)) == len(japan) > 10_000
    assert quakes.marks.magnitude.min() == 4.5
    assert quakes.t[quakes.marks.magnitude.to_numpy() > 9.05][-1].astype("datetime64[D]") == np.datetime64("2011-03-11")
    assert "NA" in set(cyclones.marks.basin)
    fiji = np.vstack(outlines("shores", (176, -20, 183, -15), 0.01))
    assert fiji[:, 0].min() < 180 < fiji[:, 0].max()


@pytest.mark.parametrize(
    ("window", "t"),
    [
        (Window.period(0, 10), np.array([1, np.nan, 9])),
        (Window.period("2020", "2021"), np.array(["2020-02-01", "NaT", "2020-12-01"], "datetime64[us]")),
        (Window(None).during(0, 10, gaps=[(4, 6)]), np.array([1.0, 5, 9])),
    ],
    ids=["missing number", "missing date", "gap"],
)
def test_times_between_two_watched_ones_need_not_be_watched(window, t):
    assert window.contains(None, None, t).tolist() == [True, False, True]
