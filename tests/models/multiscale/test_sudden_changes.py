"""A step in the rate is drawn as a step, and a ramp as a ramp."""

import numpy as np
import pytest

from ratefield.data import Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create, load

WINDOW = Window.box(0, 0, 1, 1, start=0, end=100)


def counted(model, west, east, start, end):
    return model.expected_count(Window.box(west, 0, east, 1, start=start, end=end))


def test_the_rate_does_not_rise_before_a_step(tmp_path):
    events = poisson(lambda x, y, t: np.where(t < 61.3, 30.0, 180.0), WINDOW, 0)
    model = create().fit(events)
    assert counted(model, 0, 1, 57, 60.5) == pytest.approx(3.5 * 30, rel=0.3)
    assert counted(model, 0, 1, 62.5, 66) == pytest.approx(3.5 * 180, rel=0.15)
    low, high = model.interval(0.5, 0.5, 59.0)
    assert low < 30 < high
    model.save(tmp_path / "step.model")
    assert load(tmp_path / "step.model").intensity(0.5, 0.5, 59.0) == model.intensity(0.5, 0.5, 59.0)


def test_a_fall_in_one_half_is_sharp_and_leaves_the_other_half_alone():
    events = poisson(lambda x, y, t: np.where((t > 40) & (x < 0.5), 40.0, 240.0), WINDOW, 0)
    model = create().fit(events)
    assert counted(model, 0, 0.4, 41, 44) == pytest.approx(3 * 0.4 * 40, rel=0.4)
    for start in (36, 41):
        assert counted(model, 0.6, 1, start, start + 3) == pytest.approx(3 * 0.4 * 240, rel=0.15)


def test_a_ramp_gets_no_step():
    events = poisson(lambda x, y, t: 60 + 300 / (1 + np.exp((50 - t) / 6)), WINDOW, 0)
    model = create().fit(events)
    counts = [counted(model, 0, 1, t, t + 0.5) for t in np.arange(20, 80, 0.5)]
    assert counts[-1] > 4 * counts[0]
    assert np.abs(np.diff(np.log(counts))).max() < 0.08
