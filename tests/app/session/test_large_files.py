"""The commands and the page, on simulated events that stay on disk."""

import os
import subprocess

import numpy as np
import pandas as pd
import pytest
import shapely
from browsing import RATEFIELD, Tab, serve
from playwright.sync_api import expect

from ratefield.app.analysis.hotspots import hot_spots
from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Layer
from ratefield.app.state.workspace import Workspace
from ratefield.data import Window, read_events
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import Surface
from ratefield.models import create, load

SIZE = 9000


@pytest.fixture(scope="module")
def frame():
    """Across 180°, where tiles and views can disagree about longitudes."""
    rng = np.random.default_rng(0)
    when = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 400 * 86400, SIZE), "s")
    return pd.DataFrame({"lon": (rng.normal(0, 2, SIZE) % 360) - 180, "lat": rng.normal(-17, 1, SIZE), "time": when})


@pytest.fixture(scope="module")
def folder(frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    for number in range(3):
        frame[number::3].to_parquet(folder / f"{number}.parquet", index=False)
    return folder


@pytest.mark.parametrize("hold", ["memory", "disk"])
def test_the_index_counts_every_event(frame, folder, hold, monkeypatch):
    monkeypatch.setattr("ratefield.data.out_of_core.archive.EVENTS_PER_BATCH", 3000)
    monkeypatch.setattr("ratefield.app.state.event_index._MOST_AT_ONCE", 500)
    event_index, lon, t = EventIndex(read_events(folder, hold=hold)), frame.lon % 360, times.to_numbers(frame.time)
    edges = np.linspace(*event_index.events.window.spans[0], 8)
    assert event_index.between(edges).tolist() == np.histogram(t, edges)[0].tolist()
    triangle = shapely.Polygon([(-184, -20), (-176, -19), (-179, -14)])
    inside = shapely.contains_xy(triangle, lon - 360, frame.lat)
    assert (
        event_index.between(edges, Window.polygon(triangle, 4326)).tolist()
        == np.histogram(t[inside], edges)[0].tolist()
    )
    during = (t >= edges[1]) & (t < edges[5])
    expected = np.histogram2d(frame.lat[during], lon[during], (4, 6), ((-18, -16), (179, 182)))[0]
    for west in (179, -181):
        assert (
            event_index.counts(Grid(Surface.SPHERE, west, -18, west + 3, -16, 6, 4), edges[[1, 5]]) == expected
        ).all()
    x, y, when = frame.iloc[7]
    assert (
        event_index.describe_near([x - 0.1, y - 0.1, x + 0.1, y + 0.1], edges[[0, -1]])[0]
        == f"{when.day} {when:%b %Y, %X}"
    )


def test_hot_spots_have_the_same_rate_from_disk_and_after_thinning(folder):
    archive = read_events(folder, hold="disk")
    model = create().fit(archive)
    layers = (Layer("", events).with_fit(model, EventIndex(events)) for events in (archive, archive.thinned(4500)))
    whole, thinned = (hot_spots(Workspace((layer,)), most=1).spots[0] for layer in layers)
    assert whole.observed == len(archive.within(whole.area))
    assert thinned.observed == pytest.approx(whole.observed, rel=0.25)


def test_inspect_and_thin(run, folder, tmp_path):
    on_disk, held = (run("inspect", folder, "--hold", hold, "--json") for hold in ("disk", "memory"))
    for fact in ("rows", "located", "events", "bounds", "first", "last", "crs"):
        assert on_disk[fact] == held[fact], fact
    fit = ("fit", folder, "--hold", "disk", "--model", "kde", "-o", tmp_path / "rate.model")
    assert "--thin" in run(*fit, code=2)
    assert run(*fit, "--thin", 500, "--json")["events"] == pytest.approx(500, rel=0.2)
    assert load(tmp_path / "rate.model").expected_count() == pytest.approx(SIZE)
    assert "Use cpu" in run(*fit, "--device", "abacus", code=2)


def test_the_scheduler_flag_sends_the_work_to_a_cluster(folder, tmp_path):
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(**settings) as cluster:
        command = [RATEFIELD, "fit", folder, "--hold", "disk", "-o", tmp_path / "rate.model"]
        subprocess.run([*command, "--scheduler", cluster.scheduler_address], check=True, capture_output=True)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 3
    assert load(tmp_path / "rate.model").expected_count() == pytest.approx(SIZE, rel=1e-4)


@pytest.mark.browser
def test_the_page_counts_and_checks_from_disk(browser, frame, folder):
    with serve(folder, "--hold", "disk") as (url, _):
        tab = Tab(browser, url)
        tab.button("Region").click()
        tab.page.get_by_label("Or type a place or a box").fill("179, -18, -179, -16")
        tab.page.keyboard.press("Enter")
        count = ((frame.lon.abs() >= 179) & frame.lat.between(-18, -16)).sum()
        tab.page.get_by_text(f"{count:,} observed").wait_for()
        tab.button("Check").click()
        tab.page.get_by_text("interval held the count").wait_for()
        tab.button("Export").click()
        tab.button("Save project").click()
        expect(tab.page.get_by_role("alert")).to_contain_text("Export the model file", timeout=20_000)
        assert tab.errors == []
        tab.page.close()


def test_a_cache_whose_times_have_changed_is_made_again(frame, tmp_path, monkeypatch):
    monkeypatch.setenv("RATEFIELD_CACHE", str(tmp_path / "cache"))
    frame.to_csv(file := tmp_path / "events.csv", index=False)
    read_events(file, hold="disk")
    (converted,) = tmp_path.rglob("*.parquet")
    os.utime(converted, (1e9, 1e9))
    assert len(read_events(file, hold="disk").thinned(SIZE)) == SIZE


@pytest.mark.parametrize("given", [{"window": "0,40,2,60"}, {"start": "2020-01-01", "end": "2020-02-01"}])
def test_the_rest_of_a_window_comes_from_the_events_inside_it(frame, tmp_path, given):
    drifting = frame.assign(lon=np.linspace(0, 20, SIZE), lat=frame.lat + 67, time=frame.time.sort_values().to_numpy())
    drifting.to_parquet(file := tmp_path / "events.parquet")
    on_disk, held = (read_events(file, hold=hold, **given) for hold in ("disk", "memory"))
    assert len(on_disk) == len(on_disk.thinned(SIZE)) == len(held)
    assert on_disk.window.volume == pytest.approx(held.window.volume, rel=0.01)
