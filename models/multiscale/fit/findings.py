"""What a fit of the base measure found, as `Model.details` gives it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ratefield.data import Events
from ratefield.data.core.heaps import Heap
from ratefield.models.multiscale.rate import MultiscaleRate

_WORDS = {"daily": "a daily cycle", "weekly": "a weekly cycle", "yearly": "a yearly season", "trend": "a slow trend"}
# Bursts that hold less than this share of the events are too faint to notice in the picture.
_NOTICEABLE_SHARE = 0.02
# A burst is short if it lasts under this share of the period, which is about one frame of playback.
_SHORT = 1 / 300


def describe_fit(rate: MultiscaleRate, explained: Sequence[str] = ()) -> dict[str, Any]:
    """Say what a fit found.

    Parameters
    ----------
    rate : MultiscaleRate
        The fitted rate.
    explained : sequence of str, optional
        What its factors hold. The base describes only the rest, so a flat one does not mean that the events are even.

    Returns
    -------
    dict
        "found" is in plain words, such as "hot spots, a yearly season, and short bursts". The rest are for experts.
    """
    window = rate.summary.window
    factors = rate.modulation.factors if rate.modulation else ()
    shares = rate.watched.totals(rate.summary)[1:]
    durations = np.array([scale.duration for scale in rate.watched.scales])
    in_bursts = float(shares[durations > 0].sum())
    found = [*explained] + ["hot spots"] * bool(window.has_space and shares[durations == 0].sum() >= _NOTICEABLE_SHARE)
    found += [_WORDS[factor.name] for factor in factors]
    if in_bursts >= _NOTICEABLE_SHARE:
        short = shares[(durations > 0) & (durations < _SHORT * window.duration)].sum() > in_bursts / 2
        found.append("short bursts" if short else "busier and quieter spells")
    details: dict[str, Any] = {"found": _listed(found), "units": rate.size, "readout": "diagonal"}
    if rate.summary.spreads is not None:
        details["cells placed by"] = "a sample, and filled by every event"
    if window.has_time:
        details["time features"] = ", ".join(factor.name for factor in factors) or "none"
        details["share in bursts"] = round(in_bursts, 3)
    if rate.remarks:
        details["records"] = "; ".join(rate.remarks)
    return details


def describe_records(heaps: tuple[Heap, ...], happenings: Events | None, sampled: bool) -> tuple[str, ...]:
    """Say which habits of the record-keeping a fit allowed for.

    Parameters
    ----------
    heaps : tuple of Heap
        Those of the times.
    happenings : Events or None
        The merged rows, if any were.
    sampled : bool
        Whether they are only a sample's, whose share of repeats is too low.

    Returns
    -------
    tuple of str
    """
    if happenings is None:
        return tuple(map(str, heaps))
    repeated = "some" if sampled else f"{happenings.count[happenings.count > 1].sum():,}"
    return *map(str, heaps), f"{repeated} events share a place and an instant, and each such set is one happening"


def _listed(found: list[str]) -> str:
    if len(found) < 2:
        return found[0] if found else "no pattern: the events look evenly spread"
    return ", ".join(found[:-1]) + ", and " + found[-1]
