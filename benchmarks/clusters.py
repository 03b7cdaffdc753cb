"""The scan's speed, and how often it finds a cluster where there is none. All the data are simulated.

python -m benchmarks clusters [speed [REPLICATES] | peer | null [RUNS]]
"""

import warnings
from time import process_time

import numpy as np
from scans import FORMS, brute_force, simulated
from scipy import stats

from ratefield.models.evaluation import clusters

from ._measure import row, timed


def speed(replicates=999):
    row("Form", "Events", "Seconds", "CPU seconds")
    for name, settings in FORMS.items():
        clusters(*simulated(name, 0), replicates=9, **settings)
        for size in (25_000, 50_000, 100_000):
            given = simulated(name, 0, size=size, places=size, days=365)
            began = process_time()
            seconds, _ = timed(clusters, *given, replicates=replicates, **settings)
            row(name, f"{size:,}", seconds, process_time() - began)


def peer(replicates=999):
    """Plain NumPy, with the circles listed once, and every ratio of a replicate computed at once."""
    events, people = simulated("poisson", 0, size=2000, places=300)
    clusters(events, people, form="poisson", replicates=9)
    seconds, found = timed(clusters, events, people, form="poisson", replicates=replicates)
    assert np.isclose(found.log_likelihood_ratio[0], brute_force("poisson", events, people)[0][0])

    def plain():
        rng = np.random.default_rng(0)
        nearest = np.hypot(people.x - people.x[:, None], people.y - people.y[:, None]).argsort(axis=1)
        share = people.people[nearest].cumsum(axis=1) / people.total
        tried = share <= 0.5
        total = events.total
        expected = total * share[tried]
        for _ in range(replicates):
            inside = rng.multinomial(total, people.people / people.total)[nearest].cumsum(axis=1)[tried]
            high = inside > expected
            c = inside[high]
            e = expected[high]
            (c * np.log(c / e) + (total - c) * np.log((total - c) / (total - e))).max()

    plain_seconds, _ = timed(plain)
    row("Places", "Seconds", "Plain NumPy", "Ratio")
    row(len(people.x), seconds, plain_seconds, plain_seconds / seconds)


def null(runs=1000):
    row("Form", "Runs", "With p ≤ 0.05", "95% interval")
    for name, settings in FORMS.items():
        found = sum(
            (clusters(*simulated(name, seed), replicates=99, max_clusters=1, seed=seed, **settings).p <= 0.05).any()
            for seed in range(runs)
        )
        interval = stats.binomtest(int(found), runs).proportion_ci()
        row(name, runs, f"{found / runs:.1%}", f"{interval.low:.1%} to {interval.high:.1%}")


def main(part=None, *sizes):
    warnings.simplefilter("ignore", UserWarning)
    parts = {"speed": speed, "peer": peer, "null": null}
    for name in [part] if part else parts:
        parts[name](*map(int, sizes))
