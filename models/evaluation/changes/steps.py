"""Abrupt, lasting steps in the overall rate.

Events are counted in calendar blocks, and the test works on the logarithm of each block's rate. Its noise is measured
on the blocks themselves, so that clustered events need a larger step than independent ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ratefield.data import Events
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.time_bins import Frames, days_in

# Each length of block, the most of them to take, and how many make a cycle. Hours give way to days as soon as there
# are enough days for a test, since whole days hold no daily cycle.
_BLOCKS = (("hour", 6 * 24 - 1, 24), ("day", 130, 7), ("week", 160, 52), ("month", 360, 12), ("year", np.inf, 0))
# For times that are plain numbers. A judgement: each block is long enough to hold a burst.
_PLAIN_BLOCKS = 100
# The mean count below which blocks are lengthened, because the logarithm of a smaller count is mostly noise.
_LEAST_MEAN_COUNT = 4
# The fewest blocks on either side of a step. Two would make a step of a weekend.
_LEAST_SIDE = 3
# A judgement: a smaller step matters less to a forecast than the ordinary drift of real events does.
_LEAST_FACTOR = 1.3
# A judgement: a larger step is more likely an outage than a season, even if the rate comes back within the year.
_OUTAGE_FACTOR = 10
# The chance of a false alarm in one record, if the blocks' noise is normal. It is low because real noise is not.
_FALSE_ALARM = 0.002
# The part of a step that must come at once, and must still be there at the far end of each side. A half sine wave,
# which is the steepest smooth season, has a fifth of its rise at once.
_KEPT_SHARE = 0.6
# The standard errors by which a step must stand out from a straight trend. At 3, steep trends gave false alarms.
_LEAST_ABRUPTNESS = 4.0
# A judgement: a rate that steps more often than this is switching by its own nature.
_MOST_STEPS = 3
# The largest jumps that are examined at each width. It bounds the cost on long records.
_CANDIDATES = 6


class Step(NamedTuple):
    """A step in the rate.

    Attributes
    ----------
    moment : float
        When it came, as a numeric time.
    factor : float
        The rate after it over the rate before.
    block : float
        The length of the blocks in which it was found.
    """

    moment: float
    factor: float
    block: float


@dataclass(frozen=True)
class _Series:
    """The well watched blocks: their spans, counts and log rates, and the number in a cycle (0 for none)."""

    spans: Array
    counts: Array
    level: Array
    cycle: int
    least_side: int


def find_steps(events: Events, t: Array) -> list[Step]:
    """Find where the overall rate steps, and stays.

    Parameters
    ----------
    events : Events
        With times.
    t : ndarray
        Their numeric times, in increasing order.

    Returns
    -------
    list of Step
        The clearest first.
    """
    series = _series(events, t)
    if series is None:
        return []
    size = len(series.level)
    reach = max(size // 4, 2 * series.least_side)
    widths = {reach, max(reach // 2, 2 * _LEAST_SIDE)}
    tested = [(*_test(series, cut, width, reach), cut) for width in widths for cut in _largest_jumps(series, width)]
    found: dict[int, float] = {}
    for chance, jump, cut in sorted(tested):
        apart = all(abs(cut - other) >= reach // 2 for other in found)
        if apart and chance < _FALSE_ALARM / (size * len(widths)):
            found[cut] = jump
    if len(found) > _MOST_STEPS:
        return []
    return [_located(series, t, cut, jump) for cut, jump in found.items()]


def _series(events: Events, t: Array) -> _Series | None:
    window = events.window
    period = float(np.ptp(window.spans))
    resolution = events.resolution.time
    shortest = max(0.9 * resolution, _LEAST_MEAN_COUNT * window.duration / len(t))
    length: str | float = max(period / _PLAIN_BLOCKS, shortest)
    cycle = 0
    if window.is_dated:
        suitable = [(name, each) for name, most, each in _BLOCKS if max(shortest, period / most) <= days_in(name)]
        years = float(np.ceil(shortest / times.DAYS_PER_YEAR))
        length, cycle = suitable[0] if suitable else (years * times.DAYS_PER_YEAR, 0)
    elif resolution:
        length = float(np.ceil(days_in(length) / resolution) * resolution)
    edges = Frames.over(window, length).edges()
    watched = times.time_within(edges, window.spans)
    # February is the shortest whole block, at 0.92 of the usual month.
    whole = watched > 0.9 * days_in(length)
    counts = np.diff(np.searchsorted(t, edges - 1e-9 * days_in(length)))[whole]
    # In hours, a side is at least a day, or else nightfall would be a step.
    least_side = cycle if length == "hour" else max(_LEAST_SIDE, len(counts) // 20)
    if len(counts) < 2 * least_side:
        return None
    level = _without_cycle(np.log((counts + 0.5) / watched[whole]), np.flatnonzero(whole), cycle)
    spans = np.column_stack([edges[:-1], edges[1:]])[whole]
    return _Series(spans, counts, level, cycle, least_side)


def _without_cycle(level: Array, position: Array, cycle: int) -> Array:
    """Take out each phase's median departure from the running level, given enough cycles for a median to be robust."""
    if not cycle or len(level) < 4 * cycle:
        return level
    departure = level - ndimage.uniform_filter1d(level, cycle, mode="reflect")
    phase = position % cycle
    usual = np.zeros(cycle)
    for each in np.unique(phase):
        usual[each] = np.median(departure[phase == each])
    return np.asarray(level - usual[phase])


def _sides(values: Array, cut: int, width: int) -> tuple[Array, Array]:
    return values[max(cut - width, 0) : cut], values[cut : cut + width]


def _largest_jumps(series: _Series, width: int) -> list[int]:
    size = len(series.level)
    cuts = np.arange(series.least_side, size - series.least_side + 1)
    total = np.concatenate([[0], np.cumsum(series.level)])
    before = np.minimum(cuts, width)
    after = np.minimum(size - cuts, width)
    jump = (total[cuts + after] - total[cuts]) / after - (total[cuts] - total[cuts - before]) / before
    strength = np.abs(jump) / np.sqrt(1 / before + 1 / after)
    peak = (strength == ndimage.maximum_filter1d(strength, 3)) & (np.abs(jump) > np.log(_LEAST_FACTOR))
    return [int(cut) for cut in cuts[peak][np.argsort(-strength[peak])[:_CANDIDATES]]]


def _test(series: _Series, cut: int, width: int, reach: int) -> tuple[float, float]:
    """The chance of such a jump from noise, or 1 if it is no step; and the jump in the log rate."""
    before, after = _sides(series.level, cut, width)
    jump = float(after.mean() - before.mean())
    residual = np.concatenate([before - before.mean(), after - after.mean()])
    freedom = len(residual) - 2
    poisson = np.mean(1 / (np.concatenate(_sides(series.counts, cut, width)) + 1))
    variance = max(residual @ residual / freedom, poisson)
    # Blocks that follow their neighbours tell less. This is the factor for an autoregression of the first order.
    memory = np.clip(residual[1:] @ residual[:-1] / (variance * freedom), 0, 0.9)
    error = np.sqrt(variance * (1 + memory) / (1 - memory) * (1 / len(before) + 1 / len(after)))
    is_step = (
        _is_abrupt(before, after, jump, poisson)
        and _lasts(series.level, cut, reach, jump)
        and not _recurs(series, cut, width, jump)
        and _outlasts_cycle(series, cut, reach, jump)
    )
    return (float(2 * special.stdtr(freedom, -abs(jump) / error)) if is_step else 1.0), jump


def _is_abrupt(before: Array, after: Array, jump: float, least_variance: float) -> bool:
    """Whether most of the jump remains when a straight trend is fitted with it."""
    level = np.concatenate([before, after])
    position = np.arange(len(level))
    design = np.column_stack([position >= len(before), position, np.ones(len(level))])
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ design.T @ level
    residual = level - design @ coefficients
    variance = max(residual @ residual / (len(level) - 3), least_variance)
    at_once = coefficients[0] * np.sign(jump)
    return bool(at_once > max(_KEPT_SHARE * abs(jump), _LEAST_ABRUPTNESS * np.sqrt(variance * inverse[0, 0])))


def _lasts(level: Array, cut: int, reach: int, jump: float) -> bool:
    """Whether the jump is the same between the far thirds of both sides, which a decaying burst's is not."""
    before, after = _sides(level, cut, reach)
    first = np.median(before[: max(len(before) // 3, 1)])
    last = np.median(after[-max(len(after) // 3, 1) :])
    near = np.median(after[: max(len(after) // 3, 1)])
    kept = (last - first) / jump > _KEPT_SHARE
    decays = jump > 0 and near - last > (1 - _KEPT_SHARE) * jump
    return bool(kept and not decays)


def _outlasts_cycle(series: _Series, cut: int, reach: int, jump: float) -> bool:
    """Whether the jump remains between whole cycles, which the fall of a season does not."""
    before, after = _sides(series.level, cut, max(series.cycle, 1))
    if series.cycle <= reach or abs(jump) > np.log(_OUTAGE_FACTOR):
        return True
    return bool((after.mean() - before.mean()) / jump > _KEPT_SHARE)


def _recurs(series: _Series, cut: int, width: int, jump: float) -> bool:
    """Whether other cycles have half of the jump at the same phase."""
    if not series.cycle:
        return False
    others = [
        _sides(series.level, other, min(width, series.cycle // 2))
        for other in range(cut % series.cycle, len(series.level), series.cycle)
        if other not in (0, cut)
    ]
    return bool(others) and bool(np.median([after.mean() - before.mean() for before, after in others]) / jump > 0.5)


def _located(series: _Series, t: Array, cut: int, jump: float) -> Step:
    """Place the step within the two blocks beside the cut, at the event where its Poisson likelihood is highest."""
    start = series.spans[cut - 1, 0]
    end = series.spans[cut, 1]
    near = t[np.searchsorted(t, start) : np.searchsorted(t, end)]
    block = float(end - series.spans[cut, 0])
    moment = series.spans[cut, 0]
    if len(near) and series.spans[cut - 1, 1] == moment:
        counts = np.concatenate(_sides(series.counts, cut, _LEAST_SIDE))
        rate_before = 2 * counts.mean() / block / (1 + np.exp(jump))
        earlier = np.searchsorted(near, near)
        likelihood = rate_before * np.expm1(jump) * (near - start) - jump * earlier
        moment = near[np.argmax(likelihood)]
    return Step(float(moment), float(np.exp(jump)), block)
