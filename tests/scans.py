"""Simulated cases for each form of the scan, and the scan by brute force. The benchmarks use this too."""

import itertools

import numpy as np
from scipy.special import xlogy

from ratefield.data import Events, Window
from ratefield.data.core.population import Population

FORMS = {
    "poisson": {"form": "poisson"},
    "bernoulli": {"form": "bernoulli"},
    "space-time": {"form": "space-time"},
    "permutation": {"form": "permutation"},
    "prospective": {"form": "permutation", "prospective": True},
}
AREA = Window.box(0, 0, 10, 10)


def simulated(name, seed, size=400, places=30, days=10, risk=1.0):
    """Uneven towns. The risk is `risk` within 2.5 of (3, 3): in the last fifth of the time, if the form has time."""
    rng = np.random.default_rng([seed, 20])
    x, y = rng.uniform(0, 10, (2, places))
    people = np.ceil(rng.lognormal(6, 0.7, places))
    in_time = name not in ("poisson", "bernoulli")
    planted = np.outer(np.hypot(x - 3, y - 3) < 2.5, (np.arange(days) >= 0.8 * days) | (not in_time))
    # A trend that all places share is no cluster to the permutation form.
    trend = np.linspace(1, 3 if FORMS[name]["form"] == "permutation" else 1, days)
    chances = np.outer(people, trend) * np.where(planted, risk, 1)
    place, day = np.divmod(rng.choice(chances.size, size, p=chances.ravel() / chances.sum()), days)
    events = Events(x[place], y[place], day, AREA.during(0, days))
    if name == "bernoulli":
        people = rng.multinomial(2 * size, people / people.sum()).astype(float)
    kind = "controls" if name == "bernoulli" else "points"
    return events, Population(kind, AREA, x, y, people, np.full((1, 1), people.sum(), np.float32))


def brute_force(name, events, population):
    """(ratio, observed, expected, x, y, radius) of each cluster, from the papers' likelihoods, on whole days."""
    total = len(events)
    days = int(events.window.end)
    x, y, weight = population.x, population.y, population.people
    if name == "bernoulli":
        x, y, weight = np.append(x, events.x), np.append(y, events.y), np.append(weight, np.ones(total))
    if FORMS[name]["form"] == "permutation":
        x, y, weight = events.x, events.y, np.ones(total)
    short = [(a, b) for a, b in itertools.combinations(range(days + 1), 2) if b - a <= days / 2]
    periods = {
        "space-time": [*short, (0, days)],
        "permutation": short,
        "prospective": [(a, b) for a, b in short if b == days],
    }.get(name, [(0, days)])

    def binomial(cases, among):
        return xlogy(cases, cases / among) + xlogy(among - cases, 1 - cases / among)

    found = []
    everyone = weight.sum()
    for east, north in set(zip(x[weight > 0], y[weight > 0], strict=True)):
        distance = np.hypot(x - east, y - north)
        for radius in np.unique(distance[weight > 0]):
            if (inside := weight[distance <= radius].sum()) > everyone / 2:
                break
            near = np.hypot(events.x - east, events.y - north) <= radius
            for start, end in periods:
                during = (events.t >= start) & (events.t < end)
                c = (near & during).sum()
                e = inside / everyone * (during.sum() if x is events.x else total * (end - start) / days)
                if c <= e or c < 2:
                    continue
                ratio = xlogy(c, c / e) + xlogy(total - c, (total - c) / (total - e))
                if name == "bernoulli":
                    ratio = binomial(c, inside) + binomial(total - c, everyone - inside) - binomial(total, everyone)
                found.append((ratio, c, e, east, north, radius))
    apart = []
    for one in sorted(found, key=lambda each: (-round(each[0], 9), each[5])):
        if all(np.hypot(one[3] - other[3], one[4] - other[4]) > one[5] + other[5] + 1e-9 for other in apart):
            apart.append(one)
    return apart
