import numpy as np
import pandas as pd
import pytest

from ratefield.data.core.resolution import position_resolution, time_resolution


@pytest.mark.parametrize(("step", "offset", "digits"), [(0.25, 0.125, 3), (500, 250, 0), (1 / 60, 0, 4)])
def test_any_lattice_is_rounding(step, offset, digits):
    x, y = (np.random.default_rng(0).integers(0, 40, (2, 500)) * step + offset).round(digits)
    assert position_resolution(x, y) == pytest.approx(step, rel=0.01)


@pytest.mark.parametrize("sites", [3, 8, 200])
def test_repeated_sites_are_exact(sites):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(40, 41, (2, sites)).round(5)[:, rng.integers(sites, size=2000)]
    assert position_resolution(x, y) == 1e-5


@pytest.mark.parametrize("zone", ["America/Toronto", "Europe/London", "Australia/Adelaide"])
def test_local_midnights_through_summer_time_are_dates(zone):
    days = pd.date_range("2021-01-01", periods=365, tz=zone).tz_convert(None).as_unit("us")
    hours = pd.to_timedelta(np.random.default_rng(0).integers(24, size=365), "h")
    assert time_resolution(days.to_numpy()) == 1
    assert time_resolution((days + hours).to_numpy()) == 1 / 24


def test_small_numbers_are_not_taken_for_zeros():
    x, y = np.random.default_rng(0).random((2, 500)) * 5e-5
    assert position_resolution(x, y) == time_resolution(x) == 0
    assert position_resolution(x.round(6), y.round(6)) == 1e-6
