import numpy as np
import pandas as pd
import pytest
import shapely

from ratefield.data import Events, InputError, Window, read_events
from ratefield.models import create
from ratefield.models.core.model import Model
from ratefield.models.evaluation import backtest, top_cells
from ratefield.models.evaluation.recent_counts import interval_score, recent_counts

SQUARE = Window.box(0, 0, 10, 10, start=0, end=200)


@pytest.fixture(scope="module")
def events():
    """Half of them lie in the unit square at (2, 7), and the rest anywhere."""
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.uniform(0, 10, (2, 3000)), rng.random((2, 3000)) + np.array([[2], [7]])])
    return Events(x, y, rng.uniform(0, 200, 6000), SQUARE)


def test_the_peer_is_the_quantiles_of_the_regions_last_52_counts(events):
    table = backtest(create("constant"), events, 2, region=Window.box(0, 0, 5, 10), origins=4)
    assert list(table)[:6] == ["start", "expected", "low", "high", "observed", "held"]
    t = events.t[events.x < 5]
    for row in table.itertuples():
        counts = sorted(((t >= row.start - 2 * back) & (t < row.start - 2 * back + 2)).sum() for back in range(1, 53))
        low, high = np.interp([0.05 * 53, 0.95 * 53], np.arange(1, 53), counts)
        assert (row.peer_low, row.peer_high) == pytest.approx((low, high))
        assert row.peer_held == (low <= row.observed <= high)


def test_the_interval_score_adds_twenty_times_a_miss():
    assert interval_score(4, 16, [9, 25, 0], 0.9) == pytest.approx([2, 22, 42])


def test_blocks_that_a_gap_cuts_are_not_counted_as_quiet():
    t = np.r_[0:40, 55:100] + 0.5
    (recent,) = recent_counts(Events(t=t, window=Window.period(0, 100, gaps=[(40, 55)])), [100], 10)
    np.testing.assert_array_equal(recent.counts, [10] * 4 + [np.nan] * 2 + [10] * 4)
    assert recent.plain_interval(0.9) == (10, 10)


def test_an_archive_is_counted_in_full(events, tmp_path):
    pd.DataFrame({"x": events.x, "y": events.y, "t": events.t}).to_parquet(tmp_path / "events.parquet")
    archive = read_events(tmp_path / "events.parquet", hold="disk", crs="none", time_unit="number", window=SQUARE)
    (recent,) = recent_counts(archive.within(Window.box(0, 0, 5, 10)), [200], 20)
    np.testing.assert_array_equal(recent.counts, np.histogram(events.t[events.x < 5], 10, (0, 200))[0])


def test_the_top_cell_and_its_hit_rate_are_the_planted_ones(events):
    cells = top_cells(create("kde").fit(events).forecast(10), 0.01, size=10)
    assert cells.geometry.item().equals(shapely.box(2, 7, 3, 8))
    table = backtest(create("kde"), events, 10, origins=3, top=0.01, size=10)
    planted = (events.x // 1 == 2) & (events.y // 1 == 7)
    shares = [planted[(events.t >= start) & (events.t < start + 10)].mean() for start in table.start]
    np.testing.assert_allclose(table.hit_rate, shares)
    np.testing.assert_allclose(table.peer_hit_rate, shares)
    np.testing.assert_allclose(table.pai, 100 * np.array(shares))


def test_the_share_is_of_true_area_inside_the_boundary():
    window = Window.polygon(shapely.Polygon([(0, 0), (60, 0), (0, 80)]), "EPSG:4326", 0, 10)
    forecast = create("constant").fit(Events(*window.scatter(500, np.random.default_rng(0)), window)).forecast(10)
    cells = top_cells(forecast, 0.3, size=60)
    true_area = cells.segmentize(0.1).to_crs("EPSG:6933").area.sum() / 1e6
    # A cell is 0.1% of the area, and the ellipsoid differs from the sphere by about 0.4%.
    assert true_area == pytest.approx(0.3 * window.area, rel=0.01)
    assert cells["expected"].sum() == pytest.approx(0.3 * forecast.expected, rel=0.01)
    assert window.outline.buffer(1e-9).covers(cells.union_all())
    with pytest.raises(InputError, match="between 0 and 1"):
        top_cells(forecast, 5)


def test_the_default_is_given_every_earlier_event_and_no_later_one(events, monkeypatch):
    histories = []
    forecast = Model.forecast

    def spy(self, horizon, **options):
        histories.append(len(options["history"]))
        return forecast(self, horizon, **options)

    monkeypatch.setattr(Model, "forecast", spy)
    table = backtest(create("multiscale"), events, 10, origins=4)
    assert histories == [(events.t < start).sum() for start in table.start]


@pytest.mark.parametrize(
    ("step", "periods", "horizon"), [("MS", 60, "1mo"), ("MS", 60, "3mo"), ("YS", 20, "1y"), ("D", 400, "1mo")]
)
def test_rounded_times_are_forecast_and_counted_in_whole_steps(step, periods, horizon):
    """There are 100 events a day, so a constant rate is exact."""
    edges = pd.date_range("1980", periods=periods + 1, freq=step)
    events = Events(t=edges[:-1], window=Window.period(edges[0], edges[-1]), count=100 * edges.diff()[1:].days)
    table = backtest(create("constant"), events, horizon)
    assert len(table) > 4
    assert table.start.is_unique
    np.testing.assert_allclose(table.observed, table.expected, rtol=1e-6)


def test_a_horizon_shorter_than_the_recorded_step_is_refused():
    with pytest.raises(InputError, match="Lengthen"):
        backtest(create("constant"), Events(t=pd.date_range("1980", periods=100)), "6h")


@pytest.mark.parametrize("origins", [1, 2.5, "3"])
def test_bad_origins_are_not_blamed_on_the_horizon(events, origins):
    with pytest.raises(InputError, match="origins must be"):
        backtest(create("constant"), events, 5, origins=origins)


@pytest.mark.parametrize(("days", "months"), [(31, 1), (28, 1), (91, 3)])
def test_monthly_times_are_counted_in_calendar_months(days, months):
    starts = np.arange("2019-01", "2020-01", dtype="datetime64[M]").astype("datetime64[us]")
    events = Events(t=np.repeat(starts, np.arange(1, 13)), window=Window.period("2019-01-01", "2020-01-01"))
    (recent,) = recent_counts(events, [events.window.spans[-1, 1]], days)
    assert recent.counts.tolist() == np.arange(1, 13).reshape(-1, months).sum(axis=1).tolist()
    assert recent.months == months
