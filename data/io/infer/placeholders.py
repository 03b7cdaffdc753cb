"""Positions that stand for no position: fillers such as -1,-1, and a geocoder's default point."""

import numpy as np

from ratefield.data._utils.arrays import Array

# The positions examined. It is a judgement: enough to know a share to within a percent, at little cost for a long file.
_SAMPLE = 20_000
_REPEATED_DIGITS = [
    float(digit * whole + "." + digit * decimals) for digit in "789" for whole in range(2, 10) for decimals in range(7)
]
_FILLERS = np.array([0, -1, -9, 90, 180, -90, -180, *_REPEATED_DIGITS, *(-value for value in _REPEATED_DIGITS)])
# A filler lies this many times the others' extent away from them. It is a judgement, the same as for 0,0 on a plane.
_FAR = 3
# A default point has at least this many rows, and this many times those of any other position. It is a judgement: the
# busiest of a set of real addresses seldom leads the next by so much.
_STANDS_OUT = 5
# A default point holds at least this share of the rows. It is a judgement: a smaller pile hardly shows in a rate.
_LEAST_SHARE = 0.01


def find_placeholders(x: Array, y: Array, notices: list[str]) -> Array:
    """Find the rows at a pair of filler values, such as -1,-1 or -999,-999, however many they are.

    Such a pair is a real position if it lies among the others, unless it repeats while they are finely recorded.

    Parameters
    ----------
    x, y : ndarray
        The coordinates, with NaN where there are none.
    notices : list[str]
        Messages for the user, to which each placeholder is appended.

    Returns
    -------
    ndarray
        True for each row at a placeholder other than 0,0.
    """
    found = np.zeros(len(x), dtype=bool)
    # Pairs of equal values are sought in every row, and the rarer kinds only in a sample.
    rows = np.concatenate([np.flatnonzero((x == y) & (x != 0)), np.arange(0, len(x), len(x) // _SAMPLE + 1)])
    rows = rows[_are_fillers(x[rows], y[rows])]
    points = [point for point in np.unique(x[rows] + 1j * y[rows]) if point != 0]
    if not points:
        return found
    others = np.flatnonzero(np.isfinite(x) & np.isfinite(y) & ~_are_fillers(x, y))
    if not len(others):
        return found
    others = others[:: len(others) // _SAMPLE + 1]
    rest = np.column_stack([x[others], y[others]])
    low, high = np.quantile(rest, [0.01, 0.99], axis=0, method="nearest")
    is_fine = (np.abs(rest * 100 - np.rint(rest * 100)) > 1e-6).any(axis=1).mean() > 0.9
    are_degrees = (np.abs(rest) <= 360).mean() > 0.98
    for point in points:
        place = np.array([point.real, point.imag])
        here = (x == point.real) & (y == point.imag)
        is_far = np.maximum(low - place, place - high).max() > _FAR * (high - low).max() > 0
        is_impossible = are_degrees and np.abs(place).min() > 900
        if is_far or is_impossible or (is_fine and here.sum() > 1):
            found |= here
            notices.append(f"The position {_describe(point)} was taken to mean none, and its rows were skipped.")
    return found


def is_heap(here: Array, x: Array, y: Array) -> bool:
    """Say whether one position, such as 0,0, has far more rows than any other.

    Parameters
    ----------
    here : ndarray
        True for each row at that position.
    x, y : ndarray
        The other positions, or an even sample of them.

    Returns
    -------
    bool
        Whether it has.
    """
    if not len(x) or here.sum() < _STANDS_OUT:
        return False
    busiest = np.unique(x + 1j * y, return_counts=True)[1].max()
    is_outside = not (x.min() <= 0 <= x.max() and y.min() <= 0 <= y.max())
    # On a lattice measured from its corner, the corner is as busy as any other point.
    return bool(here.sum() >= (2 if is_outside else _STANDS_OUT) * busiest * max((~here).sum() / _SAMPLE, 1))


def note_default_point(x: Array, y: Array, notices: list[str]) -> None:
    """Tell of one position that has far more rows than any other.

    Parameters
    ----------
    x, y : ndarray
        Finite coordinates, or an even sample of them.
    notices : list[str]
        Messages for the user, to which the position is appended.
    """
    points, counts = np.unique(x + 1j * y, return_counts=True)
    if len(points) < 4:
        return
    second, first = np.sort(counts)[-2:]
    if first >= _STANDS_OUT * second and first >= _LEAST_SHARE * len(x):
        notices.append(
            f"Far more rows lie at exactly {_describe(points[counts.argmax()])} than anywhere else. They were kept. "
            "If that is a geocoder's default point, it makes a false peak, so remove those rows."
        )


def _are_fillers(x: Array, y: Array) -> Array:
    both = np.isin(x, _FILLERS)
    both[both] = np.isin(y[both], _FILLERS)
    return both


def _describe(point: complex) -> str:
    return f"{point.real:.10g}, {point.imag:.10g}"
