"""Simulated true rates, and how often the default's 90% intervals hold them."""

import numpy as np
from scipy.spatial import cKDTree

from ratefield.data import Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create

AREA = Window.box(0, 0, 3, 2)
YEARS = AREA.during("2012", "2020")


def hills(rng):
    """Eight broad, overlapping hills with heavy tails."""
    centres = rng.uniform(0, [3, 2], (8, 2))
    widths = rng.uniform(0.25, 0.6, 8)
    return lambda x, y, t: (
        (1 + (np.hypot(x[:, None] - centres[:, 0], y[:, None] - centres[:, 1]) / widths) ** 2) ** -3
    ).sum(1)


def waves(rng):
    """A product of two slow waves, which varies twentyfold."""
    first, second = rng.uniform(0, 2 * np.pi, 2)
    return lambda x, y, t: np.exp(1.5 * np.sin(2 * x + first) * np.cos(2.5 * y + second))


def faults(rng):
    """Two thin, bent lines over a gently sloping background."""
    along = np.linspace(0, 1, 400)[:, None]
    corners = rng.uniform(0, [3, 2], (2, 3, 2))
    lines = cKDTree(
        np.vstack([(1 - along) ** 2 * a + 2 * along * (1 - along) * b + along**2 * c for a, b, c in corners])
    )
    return lambda x, y, t: 0.3 + 0.2 * x + 15 * np.exp(-lines.query(np.column_stack([x, y]))[0] / 0.03)


def towns(rng):
    """Twelve towns, whose rates fall off as a power of the distance."""
    centres = cKDTree(rng.uniform(0, [3, 2], (12, 2)))
    return lambda x, y, t: (1 / (centres.query(np.column_stack([x, y]), 12)[0] ** 2 + 0.04**2)).sum(axis=1)


def coast(rng):
    """A trace at sea, and on land a rate that falls away from a wavy shore."""
    phase = rng.uniform(0, 2 * np.pi)

    def rate(x, y, t):
        inland = y - 0.6 - 0.25 * np.sin(3 * x + phase)
        return np.where(inland > 0, 0.5 + 6 * np.exp(-np.abs(inland) / 0.15), 0.1)

    return rate


def summers(rng):
    """Hills, with one short season."""
    space = hills(rng)
    return lambda x, y, t: space(x, y, t) * np.exp(1.5 * np.cos(2 * np.pi * t / 365.2425 - 1))


def monsoon(rng):
    """Waves, with a season that comes later in the north."""
    space = waves(rng)
    return lambda x, y, t: space(x, y, t) * (1.1 + np.sin(2 * np.pi * t / 365.2425 - 1.2 * y))


TRUTHS = {"smooth": (hills, waves), "sharp": (faults, towns, coast), "seasonal": (summers, monsoon)}


def coverage(truth, window, size, seed):
    rng = np.random.default_rng([seed, size])
    shape = truth(rng)
    factor = size / window.volume / shape(*window.scatter(50_000, rng)).mean()
    model = create(seed=seed).fit(poisson(lambda *point: factor * shape(*point), window, seed))
    x, y, t = window.scatter(1000, rng)
    low, high = model.interval(x, y, (t * 86_400).astype("datetime64[s]") if window.has_time else None)
    true = factor * shape(x, y, t)
    return np.mean((low <= true) & (true <= high))
