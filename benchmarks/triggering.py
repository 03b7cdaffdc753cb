"""AutoSTPP and ETAS on the paper's simulations.

Given a folder, it runs real catalogues instead: EarthquakeNPP's eqnpp_NAME_km.csv.gz (with columns days, x, y,
magnitude and test) and eqnpp_japan.csv.gz, and the paper's sequences in stpp_japan_eq.csv.gz.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from ratefield.data import Events, Window, read_events
from ratefield.data.synthetic.hawkes import HAWKES, SELF_CORRECTING
from ratefield.models import create
from ratefield.models.evaluation import hellinger, split

from ._measure import row

CATALOGUES = {
    "eqnpp_japan": ((122, 22, 150, 46), ("1990", "1992", "2011", "2020")),
}
# The days of warm-up in each of EarthquakeNPP's Californian catalogues.
WARM_UP_DAYS = {"sanjac_10": 366, "white_06": 366, "comcat_25": 3653}
# All keep the whole history. The last two differ only in how they integrate.
VARIANTS = {
    "autostpp": {},
    "products": {"kernel": "products"},
    "Monte Carlo": {"kernel": "products", "integral": "monte-carlo"},
}


def simulations():
    row("simulation", "model", "test LL", "true LL", "Hellinger", "branching", "true branching", "seconds")
    for process in (*HAWKES, *SELF_CORRECTING):
        events, excites = process.simulate(), process in HAWKES
        train, test = split(events, "time", share=0.2).train, split(events, "time", share=0.1).test
        x, y, _ = events.window.scatter(600, np.random.default_rng(0))
        true = np.nan
        if excites:
            logs = [np.log(process.rate(events, test.x[[i]], test.y[[i]], test.t[i])) for i in range(len(test))]
            true = (np.sum(logs) - process.count(events, 9000, 10_000)) / len(test)
        for label, options in list(VARIANTS.items())[: 3 if excites else 1]:
            model = create("autostpp", **options).fit(train)
            logs = np.log(model.intensity(test.x, test.y, test.t, history=events))
            likelihood = (logs.sum() - model.expected_count(test.window, history=events)) / len(test)
            distance = np.mean(
                [
                    hellinger(model.intensity(x, y, t, history=events), process.rate(events, x, y, t))
                    for t in np.linspace(9010, 9990, 25)
                ]
            )
            kind = (
                f"Hawkes {HAWKES.index(process) + 1}"
                if excites
                else f"self-correcting {SELF_CORRECTING.index(process) + 1}"
            )
            facts = (
                model.details["branching ratio"],
                process.branching_ratio if excites else "",
                model.details["seconds"],
            )
            row(kind, label, f"{likelihood:.3f}", f"{true:.3f}", float(distance), *facts)


def earthquake_npp(folder):
    row("catalogue", "test LL, per km² and day", "branching", "seconds")
    for name, warm_up in WARM_UP_DAYS.items():
        table = pd.read_csv(folder / f"eqnpp_{name}_km.csv.gz")
        # Every place moves by up to 55 m, which undoes rounding to 0.001°, and a repeated one by up to 250 m.
        reach = np.where(table.duplicated(["x", "y"]), 0.25, 0.055)[:, None]
        places = table[["x", "y"]].to_numpy() + np.random.default_rng(0).uniform(-1, 1, (len(table), 2)) * reach
        points = np.column_stack([places, table.days])
        low, high = points.min(axis=0) - 1e-6, points.max(axis=0) + 1e-6
        window = Window.box(*low[:2], *high[:2], start=low[2], end=high[2])
        events = Events(*points.T, window, marks={"magnitude": table.magnitude.to_numpy()})
        cut = table.days[table.test == 0].max() + 1e-7
        model = create("autostpp", warm_up=warm_up).fit(events.within(window.during(low[2], cut)))
        test = events.within(window.during(cut, high[2]))
        logs = np.log(model.intensity(test.x, test.y, test.t, history=events))
        likelihood = (logs.sum() - model.expected_count(test.window, history=events)) / len(test)
        row(name, f"{likelihood:.3f}", model.details["branching ratio"], model.details["seconds"])


def catalogues(folder):
    row("catalogue", "model", "test LL, per km² and day", "count error", "branching", "seconds")
    for name, (box, (warm, start, cut, end)) in CATALOGUES.items():
        events = read_events(folder / f"{name}.csv.gz", window=Window.box(*box, 4326, warm, end))
        warm_up = Window.period(warm, start).duration
        for label, first, options in (
            ("sneppp", start, {}),
            ("etas", warm, {"warm_up": warm_up}),
            ("autostpp", warm, {"warm_up": warm_up}),
        ):
            model = create(label, **options).fit(events.within(Window.period(first, cut)))
            score = model.score(events.within(Window.period(cut, end)))
            facts = score.count_error, model.details.get("branching ratio", ""), model.details["seconds"]
            row(name, label, f"{score.log_likelihood / score.observed:.3f}", *facts)
    table = pd.read_csv(folder / "stpp_japan_eq.csv.gz")
    window = Window.box(122, 22, 150, 46, start=0, end=30)
    parts = {
        name: [Events(s.lon, s.lat, s.t, window) for _, s in part.groupby("seq")]
        for name, part in table.groupby("split")
    }
    model = create("autostpp").fit(parts["train"])
    scores = [model.score(sequence) for sequence in parts["test"]]
    likelihood = sum(s.log_likelihood for s in scores) / sum(s.observed for s in scores)
    standardised = likelihood + np.log(table.lon.std() * table.lat.std())
    row(
        "sequences",
        "autostpp",
        f"{likelihood:.3f} per degree² and day; {standardised:.3f} standardised",
        "",
        model.details["branching ratio"],
        model.details["seconds"],
    )


def main(folder=None):
    if folder:
        earthquake_npp(Path(folder))
        catalogues(Path(folder))
    else:
        simulations()
