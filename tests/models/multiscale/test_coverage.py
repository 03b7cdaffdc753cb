"""The default's 90% intervals hold a simulated true rate about as often as docs/benchmarks.md says."""

import numpy as np
import pytest
from truths import AREA, YEARS, coast, coverage, hills, monsoon, towns


# Between towns, a gentle slope behind sharp peaks is fitted as flat, which is a known limit. It may get no worse.
@pytest.mark.parametrize(("truth", "least"), [(hills, 0.85), (coast, 0.85), (monsoon, 0.85), (towns, 0.68)])
def test_intervals_hold_the_true_rate(truth, least):
    held = np.mean([coverage(truth, YEARS if truth is monsoon else AREA, 3000, seed) for seed in range(4)])
    # One fit's share varies by about 0.04. Intervals that always held would be too wide.
    assert least < held < 0.975
