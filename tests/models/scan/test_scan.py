"""Kulldorff's scan, against brute force and on simulated cases."""

import itertools
from dataclasses import replace
from threading import Event

import numpy as np
import pandas as pd
import pyproj
import pytest
from scans import FORMS, brute_force, simulated

from ratefield.data import Events, InputError, Window
from ratefield.models import Cancelled
from ratefield.models.evaluation import clusters
from ratefield.models.scan.monte_carlo import Scan

each_form = pytest.mark.parametrize("name", FORMS)


@each_form
def test_clusters_are_those_of_brute_force(name):
    given = simulated(name, 1, places=20, risk=2)
    found = clusters(*given, replicates=9, max_clusters=3, **FORMS[name])
    columns = ["log_likelihood_ratio", "observed", "expected", "radius"]
    np.testing.assert_allclose(found[columns], np.array(brute_force(name, *given))[:3, [0, 1, 2, 5]])
    assert not any(a.intersects(b) for a, b in itertools.combinations(found.geometry, 2))


@each_form
def test_the_screen_loses_no_replicates_maximum(name, monkeypatch):
    draw, by_chance = Scan.draw, Scan.by_chance
    drawn, maxima = [], []
    monkeypatch.setattr(
        Scan, "draw", lambda scan, rng: drawn.append(replace(scan, table=draw(scan, rng))) or drawn[-1].table
    )
    monkeypatch.setattr(Scan, "by_chance", lambda *given: maxima.extend(by_chance(*given)) or np.array(maxima))
    clusters(*simulated(name, 2), replicates=70, **FORMS[name])
    assert len(maxima) == 70
    np.testing.assert_allclose(maxima, [scan.observed()[0].max() for scan in drawn])


@each_form
def test_a_planted_cluster_is_found(name):
    found = clusters(*simulated(name, 3, size=2000, places=60, risk=4), replicates=99, **FORMS[name]).iloc[0]
    assert found.p == 0.01
    assert np.hypot(found.x - 3, found.y - 3) < 1.5
    assert (found.start, found.end) == ((None, None) if name in ("poisson", "bernoulli") else (8, 10))


@each_form
def test_one_run_in_twenty_finds_a_cluster_where_there_is_none(name):
    runs = [clusters(*simulated(name, s), replicates=19, max_clusters=1, seed=s, **FORMS[name]) for s in range(120)]
    p = np.array([run.p[0] for run in runs])
    # 6 are expected, and over 14 has a chance of 0.001. The mean is 0.525, with a standard error of 0.026.
    assert 1 <= (p <= 0.05).sum() <= 14
    assert p.mean() == pytest.approx(0.525, abs=0.08)


def test_counts_are_repeated_rows_and_the_seed_fixes_p():
    events, _ = simulated("permutation", 4)
    rows, count = np.unique(np.column_stack([events.x, events.y, events.t]), axis=0, return_counts=True)
    counted = Events(*rows.T, events.window, count=count)
    assert clusters(counted).equals(clusters(events))
    assert not clusters(events, seed=1).p.equals(clusters(events).p)


def test_many_places_are_gridded_with_a_notice():
    given = simulated("poisson", 5, size=5000, places=4000, risk=2)
    with pytest.warns(UserWarning, match="at most 3,000 places, so the 4,000 were merged"):
        found = clusters(*given, form="poisson", replicates=19).iloc[0]
    assert (found.x, found.y, found.radius) == pytest.approx((3, 3, 2.5), abs=0.3)


def test_a_circle_crosses_the_date_line():
    lon = [179.9, -179.9, 178.0, -178.0, 177.0]
    window = Window.box(176, -20, 184, -10, crs="EPSG:4326")
    people = pd.DataFrame({"lon": lon, "lat": -15.0, "population": 1000})
    found = clusters(Events(lon, [-15] * 5, window=window, count=[40, 40, 5, 5, 5]), people).iloc[0]
    assert (found.observed, found.expected) == (80, pytest.approx(38))
    assert found.radius == pytest.approx(pyproj.Geod(a=6371.0088, f=0).inv(179.9, -15, -179.9, -15)[2])
    assert found.geometry.bounds[2] - found.geometry.bounds[0] == pytest.approx(0.4, abs=0.01)


def test_months_and_gaps_get_their_true_share_of_time():
    events, people = simulated("poisson", 6, places=4)
    months = pd.date_range("2001-01-01", periods=24, freq="MS").delete(slice(5, 9))
    window = events.window.during("2001-01-01", "2003-01-01", gaps=[("2001-06-01", "2001-10-01")])
    count = np.outer(people.people, months.days_in_month).ravel()
    even = Events(people.x.repeat(20), people.y.repeat(20), np.tile(months, 4), window, count=count)
    assert clusters(even, people, replicates=9).empty


def test_progress_and_cancel():
    cancel = Event()
    with pytest.raises(Cancelled):
        clusters(*simulated("poisson", 0), progress=lambda done, _: done > 0.1 and cancel.set(), cancel=cancel)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"form": "bernoulli"}, "needs controls"),
        ({"form": "oval"}, "must be one of"),
        ({"form": "poisson", "prospective": True}, "cannot be prospective"),
        ({"max_share": 50}, "max_share"),
        ({"max_share": 1e-6}, "no circle"),
        ({"replicates": 0}, "replicates"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        clusters(*simulated("poisson", 0), **settings)
