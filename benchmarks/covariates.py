"""Held-out gains with and without covariates, and each estimator's time to a given accuracy.

Give the folder that holds bei and clmfires with their covariates (spatstat.data), and nyc_collisions.csv.gz.
"""

import warnings
from pathlib import Path

import numpy as np

from ratefield.data import read_covariates, read_events
from ratefield.data.synthetic.landscape import landscape
from ratefield.models import create
from ratefield.models.evaluation import split

from ._measure import mean_and_error, row

DRAWS = 10


def estimators():
    """The first of doubling step counts at which an estimator has 80% of the likelihood fit's held-out gain."""
    events, layers = landscape()
    parts, target = split(events, "block"), None
    row("estimator", "steps", "gain", "seconds")
    for estimator, ladder in (
        ("likelihood", (160,)),
        *((name, (10, 20, 40, 80, 160)) for name in ("likelihood", "score", "denoising")),
    ):
        for steps in ladder:
            model = create("dkmpp", covariates=layers, base="none", estimator=estimator, steps=steps).fit(parts.train)
            if (gain := model.score(parts.test).gain) >= (target or 0):
                break
        row(estimator, steps, gain, model.details["seconds"])
        target = target or 0.8 * gain


def compare(label, draws, **extra):
    """Each model's gain without and with `extra`. Differences are taken within a draw, since draws vary most."""
    default = None
    for name in ("sneppp", "dmpp", "dkmpp"):
        gains, longest = [], 0.0
        for parts in draws:
            models = [create(name, **options).fit(parts.train) for options in ({}, extra)]
            gains.append([model.score(parts.test).gain for model in models])
            longest = max(longest, *(model.details["seconds"] for model in models))
        without, with_them = np.transpose(gains)
        default = with_them if default is None else default
        row(label, name, *map(mean_and_error, (without, with_them, with_them - without, with_them - default)), longest)


def main(folder=None):
    warnings.simplefilter("ignore", UserWarning)
    if folder is None:
        return estimators()
    folder = Path(folder)
    bei = read_events(folder / "bei.csv", window=(0, 0, 1000, 500))
    fires = read_events(folder / "clmfires.csv", window=folder / "clmfires_window.csv", time="none")
    row("data", "model", "gain without", "gain with", "rise", "lead over the default", "longest fit, s")
    for label, events, layers in (
        ("bei", bei, "bei_covariates.csv"),
        ("clmfires", fires, "clmfires_covariates200.csv.gz"),
    ):
        draws = [split(events, "block", seed=seed) for seed in range(DRAWS)]
        compare(label, draws, covariates=read_covariates(folder / layers, events.window))
    collisions = read_events(folder / "nyc_collisions.csv.gz")
    compare("NYC, ahead", [split(collisions, "time")], marks="ON STREET NAME,CONTRIBUTING FACTOR VEHICLE 1")
    return None
