"""Each place's own cycle, and the detail that cells keep, for events that stay on disk."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import i0

from ratefield.data import Window, read_events
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.models import create, load
from ratefield.models.multiscale.fit.streaming import Partition
from ratefield.models.multiscale.rate import MultiscaleRate
from ratefield.models.multiscale.scales import Scale
from ratefield.models.multiscale.summary import KINDS, EventSummary
from ratefield.models.multiscale.unit_maker import ScaleWeights

pytestmark = pytest.mark.slow
WINDOW = Window.box(0, 0, 40, 40, start="2020-01-01", end="2020-03-01")
START = WINDOW.spans[0, 0]
# Each of 1,600 spots has its own busy hour. That is four spots to each of the regions that a sample can give.
SPOTS = np.array(np.meshgrid(*[np.arange(40) + 0.5] * 2)).reshape(2, -1)
PEAKS = np.random.default_rng(0).uniform(0, 1, 1600)
SIZE = 120_000


def drawn(size, seed):
    rng = np.random.default_rng(seed)
    spot = rng.integers(1600, size=size)
    t = START + rng.integers(60, size=size) + (PEAKS[spot] + rng.vonmises(0, 2, size) / (2 * np.pi)) % 1
    return spot, *(SPOTS[:, spot] + rng.normal(0, 0.08, (2, size))), t


def cycle(spot, t):
    return np.exp(2 * np.cos(2 * np.pi * (t - PEAKS[spot]))) / i0(2)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    _, x, y, t = drawn(SIZE, 1)
    # Spot 820 also has one burst, at its quietest hour.
    burst = np.random.default_rng(2).normal([*SPOTS[:, 820], START + 30.5 + PEAKS[820]], [0.08, 0.08, 0.01], (400, 3))
    x, y, t = np.hstack([[x, y, t], burst.T])
    path = tmp_path_factory.mktemp("spots") / "events.parquet"
    pd.DataFrame({"x": x, "y": y, "time": times.from_numbers(t, True)}).to_parquet(path)
    create().fit(read_events(path, window=WINDOW, crs="none", hold="disk")).save(saved := path.with_name("saved"))
    return load(saved)


def test_each_place_gets_its_own_busy_hour_which_carries_into_forecasts(model):
    spot, x, y, t = drawn(3000, 3)
    for later in (0, 100):
        day = np.array([[START + later + 10, START + later + 11]])
        when = day[0, 0] + t % 1
        fitted = model._rate.at(x, y, when) / model._rate.averaged(x, y, day)
        # A flat day loses 0.57 nats. Two numbers from each spot's 75 events would lose 0.013.
        assert np.log(cycle(spot, t) / fitted).mean() < 0.06
    assert model.expected_count() == pytest.approx(SIZE + 400, rel=1e-4)
    assert model.forecast("1d").expected == pytest.approx(SIZE / 60, rel=0.05)


def test_one_burst_does_not_become_a_places_busy_hour(model):
    busy, quiet = model._rate.at(*SPOTS[:, [820, 820]], START + 100 + PEAKS[820] + np.array([0, 0.5]))
    assert busy > 3 * quiet


def test_count_intervals_hold_what_an_hour_gives_a_few_places(model):
    hour = np.array([[START + 10, START + 10 + 1 / 24]])
    scores = []
    for west in range(0, 40, 2):
        area = Window.box(west, 0, west + 2, 10)
        inside = np.flatnonzero(area.contains(*SPOTS))
        truth = cycle(inside, hour.mean()).sum() * SIZE / 1600 / 60 / 24
        scores.append((model._rate.counts(area, hour) - truth) / model._rate.count_variances(area, hour) ** 0.5)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def cells_alone(x, y, blended=True):
    """The rate that cells give with no kernel to speak of, on the unit square."""
    window = Window.box(0, 0, 1, 1)
    t = np.full(len(x), 0.5)
    cells = Partition.placed_by(EventSummary.of(window, x[:600], y[:600], t[:600]))
    cells.add(sums := cells.empty_sums(), x, y, t)
    weights = ScaleWeights((Scale(14),), np.array([np.full((KINDS, 1), 1e-9), np.ones((KINDS, 1))]))
    return MultiscaleRate(cells.summary(sums, cells.blending(sums) if blended else None), (1e-6, 1e-6), weights, None)


def test_cells_leave_no_ripples_on_even_ground():
    def ripples(blended):
        rate = cells_alone(*np.random.default_rng(0).random((2, 1_000_000)), blended)
        picture = rate.painter(Grid(rate.window.surface, 0.2, 0.2, 0.8, 0.8, 200, 200))(rate.window.spans)
        return picture.std() / picture.mean()

    # What is left is where places change in size.
    assert ripples(True) < 0.1 < 0.3 < ripples(False)


def test_cells_keep_a_street_thin_and_an_address_sharp():
    rng = np.random.default_rng(0)
    along, across = rng.uniform(0.1, 0.9, 100_000), rng.normal(0, 0.0005, 100_000)
    x, y = along, 0.2 + 0.6 * along + across
    x[::100], y[::100] = 0.3, 0.8
    rate = cells_alone(x, y)
    middle = np.linspace(0.2, 0.8, 500)
    peak = 99_000 / 0.8 / (0.0005 * np.sqrt(2 * np.pi))
    assert rate.at(middle, 0.2 + 0.6 * middle, np.full(500, 0.5)).mean() > 0.8 * peak
    assert rate.total(Window.box(0.2995, 0.7995, 0.3005, 0.8005)) == pytest.approx(1000, rel=0.01)
