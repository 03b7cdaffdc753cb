"""How often 90% intervals cover simulated truths; and, given a folder with coal.csv and redwoodfull.csv (from the R
packages boot and spatstat.data), the DNSSPP paper's L_test.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from ratefield.data import Events, Window
from ratefield.data.synthetic.poisson import poisson
from ratefield.models import create

from ._measure import mean_and_error, row

MODELS = ("nsspp", "dnsspp", "sneppp")


def truth(kind, rng):
    """The paper's (f + 2)², with f drawn through 500 random waves. The cubic kernel is a sum of four such draws."""

    def draw(inputs):
        frequency, phase = rng.standard_normal((500, inputs)), rng.uniform(0, 2 * np.pi, 500)
        weight = rng.standard_normal(500) / np.sqrt(250)
        return lambda *axes: (
            np.cos(np.column_stack(axes).astype(np.float32) @ frequency.T.astype(np.float32) + phase.astype(np.float32))
            @ weight
        )

    if kind == "space-time":
        f = draw(3)
        return (lambda x, y, t: 4 * (f(x, y, t) + 2) ** 2), Window.box(0, 0, 3, 3, start=0, end=3)
    terms = [(np.sqrt(c), p, draw(1)) for p, c in enumerate((1, 3, 3, 1) if kind == "nonstationary" else (1,))]
    return (lambda x, y, t: (sum(c * (t / 10) ** p * f(t) for c, p, f in terms) + 2) ** 2), Window.period(0, 10)


def coverage(name, kind, seed):
    rng = np.random.default_rng(seed)
    rate, window = truth(kind, rng)
    model = create(name, seed=seed).fit(poisson(rate, window, seed))
    x, y, t = window.scatter(400, rng)
    low, high = model.interval(x, y, t) if window.has_space else model.interval(t=t)
    return np.mean((low <= rate(x, y, t)) & (rate(x, y, t) <= high))


def half_splits(events, seed, discarded):
    """The ten splits of the authors' script, which draws them as scikit-learn does."""
    rng = np.random.RandomState(seed)
    orders = [rng.permutation(len(events)) for _ in range(discarded + 10)]
    half = (len(events) + 1) // 2
    return [(events.take(order[half:]), events.take(order[:half])) for order in orders[discarded:]]


def l_test(name, fitted, tested, **options):
    score = create(name, **options).fit(fitted).score(tested)
    return score.expected_log_likelihood, score.log_likelihood


def paper_scores(folder):
    dates, trees = pd.read_csv(Path(folder) / "coal.csv").date, pd.read_csv(Path(folder) / "redwoodfull.csv")
    # The period is taken in whole years.
    coal = Events(t=4 * (dates - 1851) / (1963 - 1851) - 2, window=Window.period(-2, 2))
    redwoods = Events(4 * trees.x - 2, 4 * trees.y - 2, window=Window.box(-2, -2, 2, 2))
    row("data", "options", "L_test", "log-likelihood of the mean rate")
    for label, splits in (("coal", half_splits(coal, 150, 1)), ("redwoods", half_splits(redwoods, 125, 0))):
        for options in ({}, {"base": "none"}, {"base": "none", "parsimony": 1}):
            scores = np.array([l_test("dnsspp", *split, **options) for split in splits])
            row(label, str(options), *(f"{s.mean():.1f} ± {s.std(ddof=1):.1f}" for s in scores.T))


def main(folder=None, repeats=30):
    row("truth", "repeats", *MODELS)
    seeds = range(int(repeats))
    for kind in ("stationary", "nonstationary", "space-time"):
        row(kind, repeats, *(mean_and_error([coverage(name, kind, seed) for seed in seeds]) for name in MODELS))
    if folder:
        paper_scores(folder)
