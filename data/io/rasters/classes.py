"""Rasters whose values name classes, such as land cover."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratefield.data._utils.arrays import Array

if TYPE_CHECKING:
    import xarray

# Bare integers with no more values than this are taken as classes. A judgement: a measurement seldom has so few.
_FEW_CLASSES = 16
# With up to this many they are classes if they lie in patches. CORINE, among the longest legends in use, has 44.
MOST_CLASSES = 64


def declares_classes(variable: "xarray.DataArray") -> bool:
    """Say whether a variable holds text, or is marked as holding classes.

    Parameters
    ----------
    variable : xarray.DataArray
        A band or variable.

    Returns
    -------
    bool
    """
    marks = {"flag_values", "flag_meanings", "flag_masks", "classes"}
    return variable.dtype.kind not in "biuf" or bool(marks & set(variable.attrs))


def resembles_classes(variable: "xarray.DataArray") -> bool:
    """Say whether a file's bare integers, which have no unit, look like codes. Zeros and ones alone do not.

    Parameters
    ----------
    variable : xarray.DataArray
        A band or variable from `open_raster`, whose values are read.

    Returns
    -------
    bool
    """
    if "whole_numbers" not in variable.attrs or variable.attrs.get("units", "") not in ("", "1", "class", "none"):
        return False
    values = variable.to_numpy()
    distinct = np.sort(pd.unique(values.ravel()))
    distinct = distinct[np.isfinite(distinct)]
    if len(distinct) > MOST_CLASSES or np.isin(distinct, (0, 1)).all():
        return False
    if len(distinct) <= _FEW_CLASSES:
        return True
    # A measurement is either rough, or passes through the values between. A class borders on any other.
    steps = np.abs(np.diff(np.searchsorted(distinct, values[np.isfinite(values)])))
    return bool((steps == 0).mean() > 0.5 and (steps > 1).sum() > (steps == 1).sum())


def commonest(values: Array, block: int) -> tuple[Array, Array]:
    """Find the commonest class in each square of cells. Missing cells have no vote.

    Parameters
    ----------
    values : ndarray of shape (..., rows, columns)
        Codes or text.
    block : int
        The cells along a square's side. Squares at the far edges may be cut short.

    Returns
    -------
    winners : ndarray
        For each square, an index into `labels`.
    labels : ndarray
        The classes as text. The last is "", for a square with no class.
    """
    codes, distinct = pd.factorize(values.ravel())
    labels = [str(int(v)) if isinstance(v, float | np.floating) and v % 1 == 0 else str(v) for v in distinct]
    if block == 1:
        return codes.reshape(values.shape), np.array([*labels, ""])
    if "" in labels:
        codes[codes == labels.index("")] = -1
    row, column = (np.arange(size) // block for size in values.shape[-2:])
    shape = row[-1] + 1, column[-1] + 1
    square = (row[:, None] * shape[1] + column).ravel()
    slices = codes.reshape(-1, len(square))
    winners = np.full((len(slices), shape[0] * shape[1]), -1)
    for winner, own in zip(winners, slices, strict=True):
        pairs, votes = np.unique((square * len(labels) + own)[own >= 0], return_counts=True)
        place, code = np.divmod(pairs[np.argsort(-votes, kind="stable")], max(len(labels), 1))
        place, first = np.unique(place, return_index=True)
        winner[place] = code[first]
    return winners.reshape(*values.shape[:-2], *shape), np.array([*labels, ""])
