"""Forecasts of where and when cyclones form, one ocean basin at a time: a smooth seasonal rate with few events."""

import numpy as np

from ratefield.data import Events, Window, example
from ratefield.models import create
from ratefield.models.evaluation import split

from ._measure import mean_and_error, row

MODELS = ("sneppp", "dnsspp", "dkmpp")
# Every basin with more than a handful of cyclones.
BASINS = ("NA", "EP", "WP", "NI", "SI", "SP")


def basin(cyclones, code):
    own = cyclones.take(np.flatnonzero(cyclones.marks.basin == code))
    x = own.x % 360 if code.endswith("P") else own.x
    return Events(
        x, own.y, own.t, Window.box(x.min() - 1, own.y.min() - 1, x.max() + 1, own.y.max() + 1, 4326, "1980", "2025")
    )


def main():
    cyclones, gains = example("cyclones"), []
    row("basin", "events", *MODELS)
    for code in BASINS:
        parts = split(events := basin(cyclones, code), "time")
        gains.append([create(name).fit(parts.train).score(parts.test).gain for name in MODELS])
        row(code, len(events), *(f"{gain:.3f}" for gain in gains[-1]))
    leads = np.array(gains) - np.array(gains)[:, :1]
    row("lead over the default", "", *map(mean_and_error, leads.T))
