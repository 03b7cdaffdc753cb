"""The default's 90% intervals hold a simulated true rate about as often as docs/benchmarks.md says."""

import numpy as np
import pytest
from truths import AREA, YEARS, coast, coverage, hills, monsoon, towns


@pytest.mark.parametrize(("truth", "window"), [(hills, AREA), (towns, AREA), (coast, AREA), (monsoon, YEARS)])
def test_intervals_hold_the_true_rate(truth, window):
    held = np.mean([coverage(truth, window, 3000, seed) for seed in range(4)])
    # One fit's share varies by about 0.04. Intervals that always held would be too wide.
    assert 0.85 < held < 0.975
