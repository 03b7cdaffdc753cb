"""Small simulated layers, one of each kind of window, and an integrator that shares no code with the models."""

from functools import cache

import numpy as np
import pyproj
import shapely
from scipy.stats import qmc

from ratefield.data import Events, Window

RADIUS_KM = 6371.0088
DAY = np.timedelta64(86_400_000_000, "us")
RING = shapely.Polygon([(0, 0), (10, 1), (9, 8), (5, 6), (1, 9)], holes=[[(3, 2), (5, 2), (5, 4), (3, 4)]])
WINDOWS = {
    "box": Window.box(100, -20, 160, 20),
    "polygon-gaps": Window.polygon(RING, start=0, end=50, gaps=[(20, 26)]),
    "globe": Window.globe("2020-01-01", "2021-01-01"),
    "across-180": Window.box(165, -50, -170, -30, crs="EPSG:4326"),
    "projected": Window.box(480e3, 5449e3, 499e3, 5463e3, "EPSG:26910", "2022-01-01", "2022-03-01"),
    "period": Window.period("2001-01-01", "2011-01-01"),
}
# Small settings, for tests of consistency and not of accuracy.
QUICK = {
    "dmpp": {"steps": 30, "points": 40},
    "dkmpp": {"steps": 30, "points": 40},
    "autostpp": {"rounds": 3, "prodnets": 2},
    "etas": {"rounds": 3},
    "nsspp": {"steps": 20, "width": 20},
    "dnsspp": {"steps": 20, "layers": (20, 15)},
    "log-linear": {"steps": 60},
    "log-linear-mixture": {"steps": 40, "width": 6},
}


def spread(window, unit):
    """Map points of the unit cube to x, y, t in the window's box, with the volume that each stands for."""
    x = y = t = None
    volume = np.ones(len(unit))
    if window.has_space:
        west, south, east, north = window.geometry.bounds
        x, y = west + unit[:, 0] * (east - west), south + unit[:, 1] * (north - south)
        volume *= (east - west) * (north - south)
        if window.crs is not None and window.crs.is_geographic:
            volume *= (RADIUS_KM * np.pi / 180) ** 2 * np.cos(np.radians(y))
        elif window.crs is not None:
            convert = pyproj.Transformer.from_crs(window.crs, 4326, always_xy=True).transform
            here, right, above = (np.array(convert(x + dx, y + dy)) for dx, dy in ((0, 0), (1, 0), (0, 1)))
            (a, b), (c, d) = right - here, above - here
            volume *= (RADIUS_KM * np.pi / 180) ** 2 * np.cos(np.radians(here[1])) * np.abs(a * d - b * c)
        volume *= shapely.intersects_xy(window.geometry, x, y)
    if window.has_time:
        t = window.start + unit[:, 2] * (window.end - window.start)
        volume *= (window.end - window.start) / (DAY if window.is_dated else 1)
        for start, end in window.gaps:
            volume *= (t < start) | (t > end)
    return x, y, t, volume


def integrate(function, window, power=16):
    x, y, t, volume = spread(window, qmc.Sobol(3, seed=0).random_base2(power))
    inside = volume > 0
    return (function(*(None if v is None else v[inside] for v in (x, y, t))) * volume[inside]).sum() / len(volume)


@cache
def simulated(name, size=260, seed=0):
    """A blob that drifts with time, over a uniform scatter."""
    rng = np.random.default_rng(seed)
    unit = rng.random((size, 3))
    blob = slice(size * 2 // 3)
    unit[blob, 2] = rng.beta(2, 3, size)[blob]
    unit[blob, :2] = rng.normal(0.55 + 0.25 * unit[blob, 2:], 0.11, unit[blob, :2].shape)
    unit = unit[((unit > 0) & (unit < 1)).all(axis=1)]
    x, y, t, volume = spread(WINDOWS[name], unit)
    return Events(*(None if v is None else v[volume > 0] for v in (x, y, t)), window=WINDOWS[name])
