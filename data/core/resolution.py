"""How finely positions and times were recorded. A model cannot honestly be sharper than this."""

from dataclasses import dataclass

import numpy as np

from ratefield.data._utils.arrays import Array

from . import times

# The events examined. It is a judgement: a larger sample finds more of the repeated sites, and takes longer to sort.
_SAMPLE = 100_000
# Fewer distinct values than this could lie on a lattice by chance.
_FEWEST_LATTICE_LINES = 6
# The steps to which clocks are commonly rounded, from a week down to a second.
_FIXED_STEPS_SECONDS = (604_800, 86_400, 43_200, 21_600, 10_800, 3600, 1800, 900, 600, 300, 60, 1)
# The share of intervals that must be whole steps. It is a judgement, set below 1 because a few exact times among
# rounded ones do not make the rest exact.
_ALIGNED_SHARE = 0.8
# The steps of decimal years, in years, with their lengths in days: digits, months, and days of a year of fixed length.
_YEAR_STEPS = {
    **{10.0**-digits: times.DAYS_PER_YEAR / 10**digits for digits in range(1, 6)},
    1 / 12: 30.0,
    **{1 / days: 1.0 for days in (365, 365.25, times.DAYS_PER_YEAR)},
}


@dataclass(frozen=True)
class Resolution:
    """How finely events were recorded. A value of 0 means exact.

    Attributes
    ----------
    position : float
        The step between recordable positions, in the events' own coordinates.
    time : float
        The step between recordable times, in days for dates and otherwise in input units.
    """

    position: float = 0.0
    time: float = 0.0


def position_resolution(x: Array, y: Array) -> float:
    """Estimate the step to which positions were rounded.

    Rounding puts all positions on a lattice. Sites that merely repeat, such as addresses or junctions, lie on none, and
    are exact.

    Parameters
    ----------
    x, y : ndarray
        Finite positions, in any coordinates.

    Returns
    -------
    float
        The step, in the same coordinates, or 0 if there is none.
    """
    x = _sample(x)
    y = _sample(y)
    return max(_decimal_step(np.concatenate([x, y])), min(_lattice_step(x), _lattice_step(y)))


def time_resolution(t: Array) -> float:
    """Estimate how finely times were recorded.

    Parameters
    ----------
    t : ndarray
        Dates or plain numbers, none of them missing.

    Returns
    -------
    float
        For dates, a step from a second to a year, in days. For plain numbers, the decimal rounding step. 0 if there is
        none.
    """
    t = np.random.default_rng(0).permutation(_sample(t))
    if not len(t):
        return 0.0
    if not times.is_dated(t):
        return _decimal_step(t)
    if len(np.unique(t)) > 1:
        for unit, days in (("Y", times.DAYS_PER_YEAR), ("M", times.DAYS_PER_MONTH)):
            if (t == t.astype(f"datetime64[{unit}]")).all():
                return days
    # Differences, since local midnights converted to UTC are whole days apart without being midnights.
    elapsed = np.diff(t).astype(np.int64)
    elapsed = elapsed[elapsed != 0]
    steps = _FIXED_STEPS_SECONDS if len(elapsed) else ()
    step = next((step / 86_400 for step in steps if (elapsed % (step * 1_000_000) == 0).mean() >= _ALIGNED_SHARE), 0.0)
    if step >= 1:
        return step
    return 1.0 if _are_local_dates(t) else max(step, _decimal_year_step(t))


def _decimal_year_step(t: Array) -> float:
    """The step, in days, of dates that were written as years such as 1851.203, and read to the second."""
    t = np.unique(t[:1000])
    if len(t) < _FEWEST_LATTICE_LINES:
        return 0.0
    year = t.astype("datetime64[Y]")
    start, end = (edge.astype(times.DATE_TYPE) for edge in (year, year + 1))
    elapsed = np.diff(year.astype(np.int64) + (t - start) / (end - start))
    # Each of two times is off by up to half a second.
    tolerance = 1.01 / (365 * 86_400)
    # Times within seconds of each other would fit any step.
    elapsed = elapsed[elapsed > 2 * tolerance]
    fitting = [
        days
        for step, days in _YEAR_STEPS.items()
        if len(elapsed) >= max(_FEWEST_LATTICE_LINES, len(t) / 2) - 1
        and (np.abs(elapsed - np.rint(elapsed / step) * step) < tolerance).all()
    ]
    return max(fitting, default=0.0)


def _are_local_dates(t: Array) -> bool:
    """Whether nearly all have one of two times of day an hour apart, as local midnights in UTC do over a year."""
    day = times.MICROSECONDS_PER_DAY
    distinct = np.unique(t).astype(times.DATE_TYPE).astype(np.int64)
    clocks, counts = np.unique(distinct % day, return_counts=True)
    apart = np.abs((clocks - clocks[counts.argmax()] + day // 2) % day - day // 2)
    second = counts[apart == day // 24].max(initial=0)
    return bool(len(distinct) >= _FEWEST_LATTICE_LINES and counts.max() + second >= _ALIGNED_SHARE * len(distinct))


def step_ends(t: Array, resolution: float) -> Array:
    """Find when the recorded step of each time ends, such as its day, month or year.

    Parameters
    ----------
    t : ndarray
        Dates or plain numbers, each taken as the start of its step.
    resolution : float
        The step, as `time_resolution` gives it. Months and years follow the calendar.

    Returns
    -------
    ndarray
        The ends, as numbers.
    """
    unit = {times.DAYS_PER_YEAR: "Y", times.DAYS_PER_MONTH: "M"}.get(resolution)
    if unit and times.is_dated(t):
        return times.to_numbers((t.astype(f"datetime64[{unit}]") + 1).astype(times.DATE_TYPE))
    return times.to_numbers(t) + resolution


def _sample(values: Array) -> Array:
    if len(values) <= _SAMPLE:
        return values
    return np.asarray(values[np.random.default_rng(0).choice(len(values), _SAMPLE, replace=False, shuffle=False)])


def _decimal_step(values: Array) -> float:
    """The largest power of ten, up to 1, of which nearly all values are multiples."""
    for digits in range(7 if len(values) else 0):
        scaled = values * 10**digits
        whole = np.rint(scaled)
        # Very small values are all close to 0 without being rounded to it.
        if (np.abs(scaled - whole) < 1e-4).mean() >= 0.99 and (whole.any() or not values.any()):
            return float(10.0**-digits)
    return 0.0


def _lattice_step(values: Array) -> float:
    """The step of any lattice that nearly all values lie on, such as quarter degrees or the centres of 500 m cells."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST_LATTICE_LINES:
        return 0.0
    gaps = np.diff(distinct)
    for step in np.quantile(gaps, [0.5, 0.1, 0], method="lower"):
        # Coordinates are written to a few digits, so a step such as one minute of arc is not exact.
        aligned = (np.abs(gaps / step - np.rint(gaps / step)) < 0.02) & (gaps > step / 2)
        if np.average(aligned, weights=np.minimum(counts[1:], counts[:-1])) >= _ALIGNED_SHARE:
            return float(f"{step:.6g}")
    return 0.0
