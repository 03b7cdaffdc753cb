"""Simulated cases of a disease, with the population that they arose in."""

from typing import TYPE_CHECKING

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core.events import Events
from ratefield.data.core.window import Window

if TYPE_CHECKING:
    import xarray

OUTBREAK = Window.box(0, 0, 80, 60, start="2023-01-01", end="2025-01-01")
# The story's figures are invented. Lengths are in km.
_CELL = 0.5
_RURAL_PEOPLE = 90_000
# Each town's x, y, standard deviation and people.
_TOWNS = (
    (22, 38, 3.5, 160_000),
    (58, 17, 2.6, 60_000),
    (62, 46, 2.2, 45_000),
    (17, 12, 1.8, 25_000),
    (41, 27, 1.6, 20_000),
)
_STEADY_CASES = 2_950
# The lasting area: its x, y and standard deviation, and the risk at its middle as a multiple of that far away.
LASTING = (55, 19, 4.0, 3.0)
# The flare-up: its x, y and standard deviation, the cases that it adds, and the days that it lasts.
FLARE = (63, 45, 1.5, 50, 21)


def outbreak() -> "tuple[Events, xarray.DataArray]":
    """Simulate two years of cases among 400,000 people, on a plain plane in km. The draw is the same each time.

    Five towns stand on a rural floor, and the largest, at (22, 38), has the most cases but an ordinary risk. Around
    (55, 19) the risk is up to three times as high throughout. Around (63, 45) cases flare up in the last three weeks.

    Returns
    -------
    cases : Events
        About 3,000 dated cases.
    population : xarray.DataArray
        The number of people in each cell of 0.5 km by 0.5 km.

    Examples
    --------
    >>> from ratefield.data.synthetic.outbreak import outbreak
    >>> cases, population = outbreak()
    >>> int(population.sum()), round(len(cases), -3)
    (400000, 3000)
    """
    import xarray

    rng = np.random.default_rng(0)
    _, _, width, height = OUTBREAK.outline.bounds
    x = np.arange(_CELL / 2, width, _CELL)
    y = np.arange(_CELL / 2, height, _CELL)

    def bump(east: float, north: float, spread: float) -> Array:
        return np.asarray(np.exp(-((x - east) ** 2 + (y[:, None] - north) ** 2) / (2 * spread**2))).ravel()

    def allot(number: int, weights: Array) -> Array:
        return rng.multinomial(number, weights / weights.sum())

    # Everywhere has someone, so that the risk is defined over the whole map.
    floor = np.ones(len(x) * len(y), np.int64)
    people = floor + allot(_RURAL_PEOPLE - len(floor), floor)
    for east, north, spread, size in _TOWNS:
        people += allot(size, bump(east, north, spread))
    risk = 1 + (LASTING[3] - 1) * bump(*LASTING[:3])
    steady = allot(rng.poisson(_STEADY_CASES), people * risk)
    flaring = allot(rng.poisson(FLARE[3]), people * bump(*FLARE[:3]))
    cell = np.concatenate([np.repeat(np.arange(len(people)), cases) for cases in (steady, flaring)])
    days = int(OUTBREAK.duration)
    day = np.concatenate([rng.integers(0, days, steady.sum()), rng.integers(days - FLARE[4], days, flaring.sum())])
    order = np.argsort(day, kind="stable")
    row, column = np.divmod(cell[order], len(x))
    across, up = rng.uniform(-_CELL / 2, _CELL / 2, (2, len(cell)))
    dates = np.asarray(OUTBREAK.start) + day[order].astype("timedelta64[D]")
    population = xarray.DataArray(
        people.reshape(len(y), len(x)).astype(np.float64),
        [("y", y), ("x", x)],
        name="population",
        attrs={"units": "people per cell"},
    )
    return Events(x[column] + across, y[row] + up, dates, OUTBREAK), population
