"""Clusters in words."""

from typing import Any

import numpy as np
import pandas as pd

from ratefield.data import Window
from ratefield.data.core import times
from ratefield.data.datasets.places import name_spot

from .numbers import describe_length, describe_number

P_CAUTION = (
    "A small p says that independent events would rarely bunch like this, not that the place is the cause: events that "
    "trigger each other cluster anyway."
)
NO_CLUSTERS = "No circle has two or more events and more than expected."
FORM_NAMES = {
    "poisson": "Places, against the population",
    "bernoulli": "Places, against the controls",
    "space-time": "Places and times, against the population",
    "permutation": "Flare-ups, against each place's usual share",
}
# The usual level, at which a cluster is drawn on the map.
SIGNIFICANT = 0.05


def describe_clusters(table: Any, window: Window) -> list[list[str]]:
    """Put each cluster into words.

    Parameters
    ----------
    table : geopandas.GeoDataFrame
        The result of `evaluation.clusters`.
    window : Window
        The events'.

    Returns
    -------
    list of list of str
        For each: its place, its radius, its period or nothing, the counts observed and expected, and p.
    """
    on_earth = window.crs is not None
    rows = []
    for found in table.itertuples():
        x, y = window.to_chart(np.array([found.x]), np.array([found.y]))
        place = name_spot(x[0], y[0], found.radius) if on_earth else f"x {found.x:.7g}, y {found.y:.7g}"
        reach = f"within {describe_length(found.radius, on_earth)}" if found.radius else "one place"
        period = "" if pd.isna(found.start) else " to ".join(map(_describe_instant, (found.start, found.end)))
        rows.append([place, reach, period, f"{found.observed:,}", describe_number(found.expected), f"{found.p:.3g}"])
    return rows


def _describe_instant(instant: Any) -> str:
    return times.describe_instant(instant.floor("s").to_datetime64() if isinstance(instant, pd.Timestamp) else instant)
