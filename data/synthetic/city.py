"""Simulated crimes in a city: several kinds, each with its own places, hours, weekdays and seasons."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from ratefield.data._utils.arrays import Array
from ratefield.data.core.events import Events
from ratefield.data.core.window import Window
from ratefield.data.geometry.surface import KM_PER_DEGREE

# The ground is Chicago's, so that the map has a shore and place names. All that happens on it is invented.
_SHORE = (
    (-87.586, 41.78),
    (-87.592, 41.80),
    (-87.613, 41.84),
    (-87.621, 41.87),
    (-87.626, 41.90),
    (-87.639, 41.93),
    (-87.650, 41.96),
    (-87.664, 42.00),
)
_WEST = -87.77
CITY = Window.polygon(shapely.Polygon([*_SHORE, (_WEST, 42.00), (_WEST, 41.78)]), "EPSG:4326").during(
    "2023-01-01", "2025-01-01"
)
# Places below are in km east and north of this point, and the streets are this many km apart.
_CENTRE = (-87.635, 41.882)
_BLOCK = 0.2
_TREES = "Alder Aspen Beech Birch Cedar Elm Fir Hazel Holly Larch Laurel Linden Maple Oak Poplar Rowan Spruce Willow"
_SUFFIXES = ("Street", "Road", "Lane", "Row", "Way", "Walk", "Drive")
_DISTRICTS = {
    "Centre": (0, 0),
    "Old Town": (-1, 4),
    "North Shore": (-2.5, 9.5),
    "North West": (-8, 8),
    "Market": (-4, 2.5),
    "West End": (-8.5, 0),
    "Canal": (-3, -3.5),
    "South West": (-7.5, -7.5),
    "University": (2, -8.5),
}


@dataclass(frozen=True)
class _Kind:
    """`areas` are (east, north, spread, share), and `hours` (peak, spread, share). What is left over is even."""

    events: int
    areas: tuple[tuple[float, float, float, float], ...]
    hours: tuple[tuple[float, float, float], ...]
    weekend: float
    summer: float
    yearly_growth: float
    usual_loss: float


_KINDS = {
    "Theft from vehicle": _Kind(
        9500, ((0, 0.5, 1.3, 0.35), (-1.3, 6.5, 1.2, 0.2), (-4, 2.5, 1.5, 0.2)), ((19, 3, 0.6),), 1.1, 0.1, -0.15, 350
    ),
    "Shoplifting": _Kind(
        7000, ((0.3, 0.8, 0.6, 0.5), (-7, 7.5, 0.5, 0.2), (-6.5, -7, 0.5, 0.2)), ((15, 2.8, 0.96),), 0.9, 0, 0.2, 60
    ),
    "Vandalism": _Kind(5000, ((-3, -3.5, 1.8, 0.3), (-4, 3, 1.6, 0.25)), ((23, 3, 0.6),), 1.5, 0.2, 0, 250),
    "Burglary": _Kind(
        4000, ((-8, 6, 2.2, 0.3), (-7, -6, 2.2, 0.3)), ((12, 2.5, 0.45), (3, 2, 0.3)), 0.7, -0.2, 0, 1400
    ),
    "Bicycle theft": _Kind(
        3000, ((2.5, -9.5, 0.8, 0.35), (-1, 4, 1.2, 0.3), (0, 0, 0.9, 0.2)), ((17, 3, 0.7),), 0.8, 0.7, 0, 600
    ),
    "Assault": _Kind(2000, ((-3.5, 3, 0.5, 0.35), (0, 1.2, 0.5, 0.3)), ((0.5, 2, 0.75),), 2.4, 0.25, 0, 0),
}
# Bicycle thefts flare up here, within this spread, by this many, in this many last days.
FLARE = (-2.6, 10, 0.25, 90, 45)


def city() -> Events:
    """Simulate two years of crimes on an invented grid of streets. The draw is the same each time.

    Returns
    -------
    Events
        About 30,000 crimes, in local time, with the columns "type", "district", "street", "cross street" and "loss".
        An assault has no loss. Bicycle thefts flare up in the North Shore district in the last 45 days.
    """
    rng = np.random.default_rng(0)
    km_per_degree = KM_PER_DEGREE * np.array([np.cos(np.radians(_CENTRE[1])), 1])
    avenue, street = (axis.ravel() for axis in np.meshgrid(np.arange(-55, 21), np.arange(-56, 66)))
    junctions = np.column_stack([avenue, street]) * _BLOCK
    inland = shapely.contains_xy(CITY.outline.buffer(-0.001), *(junctions / km_per_degree + _CENTRE).T)
    avenue, street, junctions = avenue[inland], street[inland], junctions[inland]
    # A few junctions draw far more than their neighbours, as a station or a car park does.
    appeal = rng.lognormal(0, 0.7, len(junctions))

    def around(east: float, north: float, spread: float) -> Array:
        weights = appeal * np.exp(-((junctions - [east, north]) ** 2).sum(axis=1) / (2 * spread**2))
        return np.asarray(weights / weights.sum())

    parts = []
    for name, kind in _KINDS.items():
        chances = sum(share * around(*area) for *area, share in kind.areas)
        chances = chances + (1 - np.sum(chances)) * around(-2, 0, 7)
        at = rng.choice(len(junctions), rng.poisson(kind.events), p=chances)
        parts.append(_draw(name, at, _hourly(kind), rng))
    at = rng.choice(len(junctions), FLARE[3], p=around(*FLARE[:3]))
    hourly = _hourly(_KINDS["Bicycle theft"])
    parts.append(_draw("Bicycle theft", at, hourly * (np.arange(len(hourly)) >= len(hourly) - 24 * FLARE[4]), rng))
    table = pd.concat(parts).sort_values("minute", kind="stable", ignore_index=True)

    at = table["junction"].to_numpy()
    along = np.eye(2)[rng.integers(2, size=len(at))] * rng.laplace(0, 0.025, (len(at), 1)).clip(-0.08, 0.08)
    x, y = ((junctions[at] + along) / km_per_degree + _CENTRE).round(5).T
    nearest = np.linalg.norm(junctions[:, None] - np.array(list(_DISTRICTS.values())), axis=2).argmin(axis=1)
    streets = np.array([f"{tree} {suffix}" for suffix in _SUFFIXES for tree in _TREES.split()])
    marks = {
        "type": table["type"],
        "district": np.array(list(_DISTRICTS))[nearest[at]],
        "street": streets[street[at] - street.min()],
        "cross street": np.array([f"{_ordinal(n + 1)} Avenue" for n in range(np.ptp(avenue) + 1)])[
            avenue.max() - avenue[at]
        ],
        "loss": table["loss"],
    }
    return Events(x, y, np.asarray(CITY.start) + table["minute"].to_numpy().astype("timedelta64[m]"), CITY, marks=marks)


def _hourly(kind: _Kind) -> Array:
    """The relative rate in each hour of the period, which starts on a Sunday."""
    hour = np.arange(24 * int(CITY.duration))
    daily = np.full(len(hour), (1 - sum(share for *_, share in kind.hours)) / 24)
    for peak, spread, share in kind.hours:
        apart = (hour + 0.5 - peak + 12) % 24 - 12
        daily += share * np.exp(-(apart**2) / (2 * spread**2)) / (spread * np.sqrt(2 * np.pi))
    # The weekend runs from Friday evening to Sunday evening.
    is_weekend = (hour + 30) % 168 < 48
    years = hour / (24 * 365.25)
    slow = kind.summer * np.cos(2 * np.pi * (years - 0.55)) + kind.yearly_growth * years
    return np.asarray(daily * np.where(is_weekend, kind.weekend, 1) * np.exp(slow))


def _draw(name: str, junctions: Array, hourly: Array, rng: np.random.Generator) -> pd.DataFrame:
    size = len(junctions)
    minute = 60 * rng.choice(len(hourly), size, p=hourly / hourly.sum()) + rng.integers(60, size=size)
    loss = np.ceil((_KINDS[name].usual_loss or np.nan) * rng.lognormal(0, 0.7, size))
    return pd.DataFrame({"type": name, "junction": junctions, "minute": minute, "loss": loss})


def _ordinal(number: int) -> str:
    return f"{number}{'th' if number // 10 == 1 else {1: 'st', 2: 'nd', 3: 'rd'}.get(number % 10, 'th')}"
