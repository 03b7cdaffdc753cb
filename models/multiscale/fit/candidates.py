"""The scales that are worth trying on some events."""

from itertools import pairwise

import numpy as np

from ratefield.models.multiscale.mixture.gaussians import WIDEST_ON_SPHERE
from ratefield.models.multiscale.octree import LEVELS, cells_at
from ratefield.models.multiscale.scales import Scale
from ratefield.models.multiscale.summary import EventSummary

# Finding directions costs about ten times as much as merging, and the finest scales have too few events to show any.
_MOST_ORIENTED = 25_000
# A level with fewer occupied cells than this is as broad as a region of the map. It is a judgement.
_FEW_CELLS = 250
# Where more than this share of events repeat another's place, as at addresses, stray duplicate rows cannot be the
# cause.
_REPEATED_SHARE = 0.02
# Such sites may be this many halvings narrower than the closest distinct places, so that each stays on its own spot.
_SITE_LEVELS = 4


def candidate_scales(summary: EventSummary, narrowest: tuple[float, float], bursts: bool) -> list[Scale]:
    """Widths that halve from the window's size to the events' spacing or rounding; and for bursts, durations too.

    Parameters
    ----------
    summary : EventSummary
        The events.
    narrowest : tuple[float, float]
        The least standard deviation in space, in embedded units, and in time.
    bursts : bool
        Whether units may be local in time.

    Returns
    -------
    list[Scale]
    """
    window = summary.window
    levels = _levels(summary, narrowest[0]) if window.has_space else [0]
    scales = [Scale(level) for level in levels if window.has_space]
    # Where most places have a cell to themselves, they are too far apart to show a line.
    most = min(_MOST_ORIENTED, 0.8 * _cells(summary, LEVELS))
    scales += [Scale(s.level, oriented=True) for s in scales if _FEW_CELLS / 8 < _cells(summary, s.level) < most]
    if window.has_time and bursts:
        # In time alone, durations do all the work, so their ladder is finer.
        ladder = np.ptp(window.spans) / 4 / (4.0 ** np.arange(10) if window.has_space else 2.0 ** np.arange(19))
        # The widest bursts are the costliest to try and the least used, so every other one of them is enough.
        levels = [level for level in levels if level % 2 == levels[0] % 2 or _cells(summary, level) > _FEW_CELLS]
        scales += [Scale(level, float(d)) for level in levels for d in np.unique(ladder.clip(narrowest[1]))]
    return scales


def unit_counts(summary: EventSummary, scales: list[Scale]) -> list[float]:
    """About how many units each scale would have. For bursts, it is as if the events fell at random times.

    Parameters
    ----------
    summary : EventSummary
        The events.
    scales : list[Scale]
        The candidates.

    Returns
    -------
    list[float]
    """
    cells = {level: _cells(summary, level) for level in {scale.level for scale in scales}}
    slots = [cells[s.level] * (1 + summary.window.duration / 2 / s.duration if s.duration else 1) for s in scales]
    return [min(count, len(summary)) for count in slots]


def _levels(summary: EventSummary, narrowest: float) -> list[int]:
    octree = summary.octree
    differences = np.bitwise_xor(summary.keys[1:], summary.keys[:-1])
    # The level at which each distinct place parts from the next. Repeated sites have no say, so they stay sharp.
    parting = LEVELS - np.log2(differences[differences > 0]) // 3
    finest = min(int(np.quantile(parting, 0.98)) + 1, LEVELS) if len(parting) else LEVELS // 2
    widest = np.inf if summary.window.crs is None else WIDEST_ON_SPHERE
    levels = [level for level in range(1, max(finest, 3) + 1) if octree.width(level) <= widest]
    repeated = (differences == 0).sum() / max(len(differences), 1)
    if summary.spreads is not None:
        # A cell has merged the repeats of its site, and shows them by having next to no spread.
        on_a_site = (summary.spreads[0] < octree.width(levels[-1] + _SITE_LEVELS) ** 2) & (summary.count > 1)
        repeated = max(repeated, np.average(on_a_site, weights=summary.count))
    if repeated > _REPEATED_SHARE:
        levels += range(levels[-1] + 2, min(levels[-1] + _SITE_LEVELS, LEVELS) + 1, 2)
    return [level for before, level in pairwise([-1, *levels]) if before < 0 or octree.width(before) > narrowest]


def _cells(summary: EventSummary, level: int) -> int:
    return 1 + int(np.count_nonzero(np.diff(cells_at(summary.keys, level))))
