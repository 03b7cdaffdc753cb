"""The error and coverage of the relative risk on simulated towns, beside a ratio of two kernel estimates."""

import numpy as np
import xarray
from scipy.ndimage import gaussian_filter

from ratefield.data import Events, Window
from ratefield.models import create

from ._measure import mean_and_error, row

CELLS = 200
WINDOW = Window.box(0, 0, 100, 100)
AXIS = (np.arange(CELLS) + 0.5) * 100 / CELLS
X, Y = np.meshgrid(AXIS, AXIS)
BANDWIDTHS = np.geomspace(1.5, 60, 14)


def hill(x, y, width):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 2 / width**2)


def towns(rng):
    return 5 + sum(rng.lognormal(4.5, 0.8) * hill(*rng.uniform(5, 95, 2), rng.uniform(1.5, 6)) for _ in range(12))


TRUTHS = {
    "flat": lambda rng: np.ones_like(X),
    "slope": lambda rng: np.exp((X - 50) / 60),
    "one hill": lambda rng: 1 + 2 * hill(*rng.uniform(25, 75, 2), 12),
    "three spots": lambda rng: 1 + sum(2.5 * hill(*rng.uniform(10, 90, 2), 6) for _ in range(3)),
    "a district": lambda rng: 1.0 + (np.maximum(*np.abs([X, Y] - rng.uniform(30, 70, (2, 1, 1)))) < 20),
    "waves": lambda rng: np.exp(0.6 * np.sin(X / 9 + rng.uniform(0, 6)) * np.cos(Y / 12)),
}


def scatter(counts, rng):
    x, y = (np.repeat(axis.ravel(), counts.ravel()) for axis in (X, Y))
    return Events(*np.array([x, y]) + rng.uniform(-50, 50, (2, len(x))) / CELLS, window=WINDOW)


def kernel_ratios(cases, exposed, controls):
    """For each bandwidth: the ratio of the two estimates, and its leave-one-out log-likelihood."""
    usual = cases.sum() / exposed.sum()
    for bandwidth in BANDWIDTHS * CELLS / 100:
        # A twentieth of a case at the usual risk keeps empty ground from giving 0.
        own = 1 / (2 * np.pi * bandwidth**2)
        above, below = (
            gaussian_filter(n, bandwidth, mode="constant") + own / 20 for n in (1.0 * cases, usual * exposed)
        )
        risk = above / below
        left_out = np.maximum(above - own, own / 20) / below
        if controls:
            without = above / np.maximum(below - usual * own, own / 20)
            score = cases * np.log(left_out / (1 + usual * left_out)) - exposed * np.log1p(usual * without)
        else:
            score = cases * np.log(left_out) - usual * exposed * risk
        yield risk, score.sum()


def trial(truth, seed, size, controls):
    rng = np.random.default_rng(seed)
    people = towns(rng)
    risk = TRUTHS[truth](rng)
    risk /= np.average(risk, weights=people)
    cases = rng.poisson(size * people * risk / people.sum())
    exposed = rng.poisson(2 * size * people / people.sum()) if controls else people
    source = scatter(exposed, rng) if controls else xarray.DataArray(people, {"y": AXIS, "x": AXIS}, name="population")
    model = create(population=source, seed=seed).fit(scatter(cases, rng))
    low, high = model.relative_risk_interval(X, Y)

    def error(estimate):
        return np.average(np.log(estimate / risk) ** 2, weights=people) ** 0.5

    peers = list(kernel_ratios(cases, exposed, controls))
    tuned = max(peers, key=lambda peer: peer[1])[0]
    held = (low <= risk) & (risk <= high)
    ours = error(model.relative_risk(X, Y))
    return ours, error(tuned), min(error(peer) for peer, _ in peers), np.average(held, weights=people), held.mean()


def main(repeats=8, size=2000, first_seed=0):
    row("against", "truth", "error", "kernels, tuned", "kernels, best in hindsight", "people covered", "ground covered")
    for controls in (False, True):
        for truth in TRUTHS:
            seeds = int(first_seed) + np.arange(int(repeats))
            found = np.array([trial(truth, int(seed), int(size), controls) for seed in seeds])
            row("controls" if controls else "population", truth, *map(mean_and_error, found.T))
