"""The mean of each unit over each cell of a grid, as a sparse matrix.

Every unit is sampled on a lattice suited to its own width. Narrow ones are sampled within cells and summed, so none
falls between cell centres. Wide ones go to a coarser level of a pyramid, which is enlarged smoothly afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import sparse

from ratefield.data.arrays import Array
from ratefield.data.surface import Surface

from ..grid import Grid
from .bumps import Bumps, principal_variances

# Standard deviations. Beyond them lies 4e-5 of a unit's mass.
_REACH = 4.5
_MARGIN = 2
_LEVELS = 10
_SAMPLES_AT_ONCE = 250_000
_SIZES = np.unique(np.ceil(1.25 ** np.arange(60)).astype(np.int64))


@dataclass(frozen=True)
class Pyramid:
    """A grid and its halvings, each with a margin, laid end to end in one vector."""

    grid: Grid

    @cached_property
    def shapes(self) -> Array:
        return -(-np.array(self.grid.shape) // 2 ** np.arange(_LEVELS)[:, None]) + 2 * _MARGIN

    @cached_property
    def starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.shapes.prod(axis=1))])

    def collapse(self, cells: Array) -> Array:
        picture = None
        for level in reversed(range(_LEVELS)):
            rows, columns = self.shapes[level]
            layer = cells[self.starts[level] : self.starts[level + 1]].reshape(rows, columns)
            if picture is not None:
                doubled = _double(_double(picture, 1)[:, _MARGIN:][:, :columns], 0)
                layer += doubled[_MARGIN:][:rows]
            picture = layer
        return np.asarray(layer[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN])


def _double(values: Array, axis: int) -> Array:
    """Linear interpolation to cells of half the size, less the outermost on each side."""
    shape = list(values.shape)
    shape[axis] *= 2
    doubled = np.zeros(shape, dtype=values.dtype)
    source, target = np.moveaxis(values, axis, 0), np.moveaxis(doubled, axis, 0)
    change = (source[1:] - source[:-1]) * np.float32(0.25)
    np.add(source[:-1], change, out=target[1:-1:2])
    np.subtract(source[1:], change, out=target[2::2])
    return doubled


def footprints(bumps: Bumps, pyramid: Pyramid) -> sparse.csc_array:
    """A (pyramid cells × units) matrix."""
    unit, patches = _patches(bumps, pyramid)
    order, cells, values, lengths = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)], [np.zeros(0, np.float32)], [[0]]
    for batch in patches.batches():
        new_cells, new_values, new_lengths = patches.sample(batch)
        order.append(unit[batch])
        cells.append(new_cells)
        values.append(new_values)
        lengths.append(new_lengths)
    owner, ends = np.concatenate(order), np.cumsum(np.concatenate(lengths), dtype=np.int32)
    by_patch = sparse.csc_array((np.concatenate(values), np.concatenate(cells), ends), (pyramid.starts[-1], len(owner)))
    # Reordering columns is a plain copy. A unit has two patches where it crosses the grid's seam, or none.
    by_unit = by_patch[:, np.argsort(owner, kind="stable")]
    first_patch = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=len(bumps)))])
    return sparse.csc_array(
        (by_unit.data, by_unit.indices, by_unit.indptr[first_patch]), (by_patch.shape[0], len(bumps))
    )


@dataclass(frozen=True)
class _Patches:
    """Lattices of samples. The per-axis arrays are (patches, 2), x then y; a sample is 2**level cells wide."""

    pyramid: Pyramid
    centre: Array
    covariance: Array
    level: Array
    first: Array
    size: Array

    def batches(self) -> Iterator[Array]:
        """Patches of like size, so that each batch is one dense tensor."""
        rounded = np.searchsorted(_SIZES, self.size)
        key = (rounded[:, 0] * len(_SIZES) + rounded[:, 1]) * 2 + (self.level < 0).any(axis=1)
        order = np.argsort(key, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(order) else ():
            each = max(1, _SAMPLES_AT_ONCE // _SIZES[rounded[alike[0]]].prod())
            yield from np.split(alike, range(each, len(alike), each))

    def sample(self, batch: Array) -> tuple[Array, Array, Array]:
        grid, level, size = self.pyramid.grid, self.level[batch], self.size[batch]
        index = [self.first[batch, axis, None] + np.arange(size[:, axis].max()) for axis in (0, 1)]
        x, y = (
            origin + (index[axis] + 0.5) * 2.0 ** level[:, axis, None] * grid.step[axis]
            for axis, origin in enumerate((grid.west, grid.south))
        )
        finer = np.maximum(-level, 0)
        cell = [index[axis] >> finer[:, axis, None] for axis in (0, 1)]
        across, up = ((np.arange(index[a].shape[1]) < size[:, a, None]) * 0.5 ** finer[:, a, None] for a in (0, 1))
        if grid.surface is Surface.SPHERE and finer[:, 1].any():
            # Samples within a cell count by their area.
            rows = cell[1].clip(0, grid.rows - 1)
            by_area = np.cos(np.radians(y)).clip(0) * np.radians(grid.step[0]) * np.radians(grid.step[1])
            up = up * np.where(finer[:, 1:] > 0, by_area * grid.surface.unit_length**2 / grid.cell_area[rows, 0], 1)
        values = self._density(batch, x, y, up).mul_(_single(across)[:, None, :])
        if finer.any():
            for dim, local in ((2, cell[0] - cell[0][:, :1]), (1, cell[1] - cell[1][:, :1])):
                shape = list(values.shape)
                shape[dim] = int(local.max()) + 1
                target = torch.from_numpy(local).unsqueeze(3 - dim).expand_as(values)
                values = torch.zeros(shape).scatter_add_(dim, target, values)
        coarser = np.maximum(level[:, 0], 0)
        width = self.pyramid.shapes[coarser, 1]
        corner = self.pyramid.starts[coarser] + (cell[1][:, 0] + _MARGIN) * width + cell[0][:, 0] + _MARGIN
        row_starts = (corner[:, None] + width[:, None] * np.arange(values.shape[1])).astype(np.int32)
        dense = values.numpy()
        kept = dense > 0
        cells = row_starts[:, :, None] + np.arange(dense.shape[2], dtype=np.int32)
        return cells[kept], dense[kept], kept.sum(axis=(1, 2))

    def _density(self, batch: Array, x: Array, y: Array, row_weight: Array) -> torch.Tensor:
        """Offsets are taken in double precision along each axis, so the lattice itself can be single precision."""
        surface = self.pyramid.grid.surface
        x0, y0 = self.centre[batch].T[:, :, None]
        ee, en, nn = self.covariance[batch].T[:, :, None]
        east, north = np.sqrt(ee), np.sqrt(nn - en**2 / ee)
        shear = en / ee
        if surface is Surface.SPHERE:
            turn, lat, lat0 = np.radians(x - x0), np.radians(y), np.radians(y0)
            offset, versine, ring, rise = np.sin(turn), 2 * np.sin(turn / 2) ** 2, np.cos(lat), np.sin(lat - lat0)
            lift = _outer(-ring * np.cos(lat0), versine).add_(_single(1 + np.cos(lat - lat0))[:, :, None])
            sideways = np.sin(lat0) * versine - shear * offset
        else:
            offset, ring, rise = x - x0, np.ones_like(y), y - y0
            lift, sideways = torch.tensor(2.0), -shear * offset
        u = _outer(ring, offset / east)
        v = _outer(ring, sideways / north).add_(_single(rise / north)[:, :, None])
        exponent = u.square_().addcmul_(v, v).add_(1e-6).div_(lift.clamp_(min=1e-12)).clamp_(max=_REACH**2)
        shape = torch.threshold_(exponent.neg_().exp_(), np.exp(-(_REACH**2) / 2), 0.0)
        return shape.mul_(_single(row_weight / (2 * np.pi * east * north * surface.unit_length**2))[:, :, None])


def _patches(bumps: Bumps, pyramid: Pyramid) -> tuple[Array, _Patches]:
    grid, spherical = pyramid.grid, bumps.surface is Surface.SPHERE
    unit, centre = np.arange(len(bumps)), np.column_stack([bumps.x, bumps.y])
    major, minor = principal_variances(bumps.covariance)
    half = _REACH * np.sqrt(bumps.covariance[:, [0, 2]])
    cell = np.tile(grid.step, (len(bumps), 1))
    if spherical:
        half = _half_extent_degrees(half, _REACH * np.sqrt(major), bumps.y)
        cell = np.radians(cell)
        cell[:, 0] *= np.cos(np.radians(np.maximum(np.abs(bumps.y) - half[:, 1] / 2, 0)))
    # A sample is at most one standard deviation wide, and on coarser levels at most half of one.
    level = np.floor(np.log2(np.sqrt(minor)[:, None] / cell)).astype(np.int64)
    coarser = np.clip(level.min(axis=1, keepdims=True) - 1, 0, _LEVELS - 1)
    level = np.where(coarser > 0, coarser, np.minimum(level, 0))
    # Widen to turn a sample into a mean over its own extent; narrow to undo the blur of enlarging a coarse level.
    blur = cell**2 * np.where(level > 0, 1 / 12 - (4.0**level - 1) / 4, 4.0**level / 12)
    if spherical:
        blur[:, 0] *= (np.cos(np.radians(bumps.y)) * np.radians(grid.step[0]) / cell[:, 0]) ** 2
        turns = np.arange(np.floor((grid.west - 720) / 360), np.ceil((grid.east + 720) / 360) + 1) * 360
        reaches = (bumps.x + half[:, 0] + turns[:, None] > grid.west) & (
            bumps.x - half[:, 0] + turns[:, None] < grid.east
        )
        copy, unit = np.nonzero(reaches)
        centre = centre[unit] + turns[copy, None] * [1, 0]
    covariance = (bumps.covariance + np.insert(blur, 1, 0, axis=1))[unit]
    level, spacing = level[unit], 2.0 ** level[unit] * grid.step
    origin, margin = (grid.west, grid.south), np.where(level > 0, _MARGIN, 0)
    first = np.maximum(np.ceil((centre - half[unit] - origin) / spacing - 0.5), -margin).astype(np.int64)
    limit = np.ceil(np.array([grid.columns, grid.rows]) / 2.0**level) + margin
    size = np.minimum(np.ceil((centre + half[unit] - origin) / spacing - 0.5), limit).astype(np.int64) - first
    seen = (size > 0).all(axis=1)
    return unit[seen], _Patches(pyramid, centre[seen], covariance[seen], level[seen], first[seen], size[seen])


def _half_extent_degrees(half: Array, longest: Array, lat: Array) -> Array:
    """Parallels curve away from a unit's east axis, and one that reaches a pole spans every longitude."""
    radius = 2 * np.arcsin(np.minimum(longest / 2, 1))
    stretch = radius / longest
    to_pole = np.pi / 2 - np.abs(np.radians(lat))
    up = np.minimum(half[:, 1] * stretch + radius**2 / 2 * np.tan(np.minimum(np.abs(np.radians(lat)), 1.5)), radius)
    nearest = np.sin(np.maximum(to_pole - half[:, 1] * stretch, 1e-12))
    circle = np.arcsin(np.minimum(np.sin(radius) / np.maximum(np.sin(to_pole), 1e-12), 1))
    across = np.where(radius >= to_pole, np.pi, np.minimum(half[:, 0] * stretch / nearest, circle))
    return np.degrees(np.column_stack([across, up]))


def _single(values: Array) -> torch.Tensor:
    return torch.from_numpy(values.astype(np.float32))


def _outer(rows: Array, columns: Array) -> torch.Tensor:
    return _single(rows)[:, :, None] * _single(columns)[:, None, :]
