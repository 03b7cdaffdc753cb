from itertools import pairwise

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, maximum_filter

from ratefield.app.render.colours.colour_scale import ColourScale
from ratefield.app.render.smoothing import usual_pixels
from ratefield.app.render.survey import _bulk
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import Surface


def test_few_events_are_blurred_until_they_are_not_a_spike_each():
    x = np.arange(800)
    hill = np.exp(-((x - 400) ** 2 + (x[:, None] - 400) ** 2) / 6e4)
    spikes = np.histogram2d(*np.random.default_rng(0).normal(400, 170, (2, 1000)), 800, [(0, 800)] * 2)[0]
    rate = 0.8 * hill / hill.sum() + 0.2 * spikes / spikes.sum()

    def peaks(total):
        picture = gaussian_filter(rate, usual_pixels(rate, 1, total))
        return ((picture == maximum_filter(picture, 3)) & (picture > 1.3 * hill / hill.sum())).sum()

    assert peaks(1000) < 100 < 200 < peaks(10**6)


@pytest.mark.parametrize(("island", "west"), [(0.01, 37), (0.1, 0)])
def test_the_first_view_leaves_out_a_far_island_only_if_it_has_few_events(island, west):
    mean = np.zeros((50, 100))
    mean[:, 40:] = (1 - island) / 60
    mean[:, 1] = island
    assert _bulk(mean, Grid(Surface.PLANE, 0, 0, 100, 50, 100, 50))[0] == pytest.approx(west, abs=2)


@pytest.mark.parametrize("middle", [1, 0.00037, 4.2e5, 3e-9])
def test_the_ticks_of_a_ratio_have_room(middle):
    ticks = ColourScale(middle / 10, middle * 10, "").ticks()
    assert len(ticks) >= 2
    # Digits of 6.5 pixels, on a bar of 190.
    assert all(190 * (b - a) > 6.5 * (len(one) + len(two)) / 2 for (a, one), (b, two) in pairwise(ticks))
