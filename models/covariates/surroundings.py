"""Covariates on the ground round a window, in cells that grow with the distance from it."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.crs import is_lonlat
from ratefield.data.io.covariates import read_covariates

if TYPE_CHECKING:
    import xarray

# How far each ring of coarser cells reaches past the window, in its own widths and heights. A judgement: each ring can
# add two thirds to the cells along each side.
_REACHES = (1, 4)
# No ring is added that would take the layers past this many values. A judgement: as features they take 80 MB.
_MOST_VALUES = 20_000_000


def with_surroundings(aligned: "xarray.Dataset", source: "xarray.Dataset", window: Window) -> "xarray.Dataset":
    """Add the rows and columns beyond a window's `target_grid` in which the source has values.

    Parameters
    ----------
    aligned : xarray.Dataset
        The source on the window's `target_grid`.
    source : xarray.Dataset
        The layers as they were given.
    window : Window
        The events' window.

    Returns
    -------
    xarray.Dataset
        With the cells of `aligned` unchanged in its middle.
    """
    for reach in _REACHES:
        known = _known(aligned)
        if not (known[[0, -1]].any() or known[:, [0, -1]].any()):
            break
        try:
            wide = read_covariates(source, _widened(window, reach))
        except InputError:
            # The source is too small to show on the wider grid, or too large to read there.
            break
        if any((wide[name].dtype.kind == "f") != (aligned[name].dtype.kind == "f") for name in aligned.data_vars):
            # Whole numbers look like classes on one grid and like amounts on the other.
            break
        known = _known(wide)
        x, left = _extended(aligned.x.to_numpy(), wide.x.to_numpy()[known.any(axis=0)])
        y, below = _extended(aligned.y.to_numpy(), wide.y.to_numpy()[known.any(axis=1)])
        growth = len(x) * len(y) / aligned.sizes["x"] / aligned.sizes["y"]
        if growth == 1 or growth * sum(layer.size for layer in aligned.data_vars.values()) > _MOST_VALUES:
            break
        wide = wide.sel(x=x, y=y, method="nearest").assign_coords(x=x, y=y)
        for name, layer in aligned.data_vars.items():
            values = wide[name].to_numpy().astype(np.result_type(wide[name].dtype, layer.dtype))
            values[..., below : below + layer.sizes["y"], left : left + layer.sizes["x"]] = layer.to_numpy()
            wide[name] = layer.dims, values
        aligned = wide
    return aligned


def _known(layers: "xarray.Dataset") -> Array:
    """The cells in which any layer ever has a value."""
    shape = layers.sizes["y"], layers.sizes["x"]
    every = (layer.to_numpy().reshape(-1, *shape) for layer in layers.data_vars.values())
    return np.asarray(np.any([(pd.notna(v) if v.dtype.kind == "f" else v != "").any(axis=0) for v in every], axis=0))


def _widened(window: Window, reach: float) -> Window:
    assert window.geometry is not None
    west, south, east, north = window.geometry.bounds
    across = reach * (east - west)
    up = reach * (north - south)
    limit = np.inf
    if is_lonlat(window.crs):
        across = min(across, (360 - east + west) / 2)
        limit = 90
    bounds = west - across, max(south - up, -limit), east + across, min(north + up, limit)
    return Window.box(*bounds, window.crs, window.start, window.end)


def _extended(axis: Array, coarse: Array) -> tuple[Array, int]:
    """An axis with the coarse centres that lie clear of its ends, and the number of them that come before it."""
    step = np.diff(axis).max()
    before = coarse[coarse < axis[0] - 2 * step]
    return np.concatenate([before, axis, coarse[coarse > axis[-1] + 2 * step]]), len(before)
