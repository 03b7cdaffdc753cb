"""Add units to a grid, each as its mean over every cell.

Each unit is sampled on a lattice suited to its own width. Narrow ones are sampled within cells and summed, so that none
falls between cell centres. Wide ones go to a coarser level of a pyramid, which is enlarged smoothly at the end. The
loops are compiled, because a frame has tens of thousands of small patches of different shapes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.data.geometry.surface import Surface
from ratefield.models.numerics.exponential import exp
from ratefield.models.numerics.jit import compiled

from .gaussians import Gaussians

# Standard deviations. Beyond them lies 1.5e-4 of a unit's mass, which is judged too little to see.
_REACH = 4.2
# The peak over the edge of the faintest units, which keep two standard deviations.
_LEAST_BRIGHTNESS = math.e**2
# The coarsest level's cells are 512 of the grid's across. A judgement: on a grid the size of a screen, that level is
# already only a few cells.
_LEVELS = 10
# The cells round each level, which enlarging reads beyond the grid's edge.
_MARGIN = 2


class _Axis(NamedTuple):
    """Samples `first` to `end` lie `origin + i * size` from a unit's centre, `finer` halvings finer than a cell."""

    first: int
    end: int
    finer: int
    origin: float
    size: float


@dataclass(frozen=True)
class Pyramid:
    """A grid and its halvings, each with a margin, laid end to end in one vector.

    Attributes
    ----------
    grid : Grid
        The finest level.
    """

    grid: Grid

    @cached_property
    def shapes(self) -> Array:
        """The rows and columns of each level, margins included."""
        return np.asarray(-(-np.array(self.grid.shape) // 2 ** np.arange(_LEVELS)[:, None]) + 2 * _MARGIN)

    @cached_property
    def starts(self) -> Array:
        """Where each level starts in the vector, and then the vector's length."""
        return np.concatenate([[0], np.cumsum(self.shapes.prod(axis=1))])

    def blank(self) -> Array:
        """A vector of zeros for every level, in single precision.

        Returns
        -------
        ndarray
        """
        return np.zeros(self.starts[-1], dtype=np.float32)

    def add(self, cells: Array, gaussians: Gaussians, units: Array, mass: Array, faint: float = 0.0) -> int:
        """Add units to the levels that suit their widths.

        Parameters
        ----------
        cells : ndarray
            A vector from `blank`, changed in place.
        gaussians : Gaussians
            The shapes.
        units : ndarray
            The indices of those to draw.
        mass : ndarray
            The integral over space of each one drawn.
        faint : float, default 0.0
            A density, per squared embedded unit of length, below which tails are folded back into their unit.

        Returns
        -------
        int
            How many patches were drawn.
        """
        grid = self.grid
        spherical = self.grid.surface is Surface.SPHERE
        frame = np.array([grid.west, grid.south, *grid.step]) * (np.pi / 180 if spherical else 1)
        mass = mass / grid.surface.unit_length**2
        faint = max(faint, 1e-300)
        return _splat(
            cells,
            self.starts,
            self.shapes,
            frame,
            spherical,
            gaussians.x,
            gaussians.y,
            gaussians.covariance,
            units,
            mass,
            faint,
        )

    def collapse(self, cells: Array) -> Array:
        """Sum the levels into one raster.

        Parameters
        ----------
        cells : ndarray
            The vector, which is used up.

        Returns
        -------
        ndarray of shape (rows, columns)
            Mass per km² or squared input unit.
        """
        _collapse(cells, self.starts, self.shapes)
        return cells[: self.starts[1]].reshape(self.shapes[0])[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]


@compiled
def _collapse(cells: Array, starts: Array, shapes: Array) -> None:
    """Add each level to the next finer one by linear interpolation, which repeated is a quadratic spline."""
    for level in range(_LEVELS - 1, 0, -1):
        coarse = cells[starts[level] : starts[level + 1]].reshape(shapes[level, 0], shapes[level, 1])
        fine = cells[starts[level - 1] : starts[level]].reshape(shapes[level - 1, 0], shapes[level - 1, 1])
        blend = np.empty(coarse.shape[1], np.float32)
        width = fine.shape[1]
        for row in range(fine.shape[0]):
            near = (row + _MARGIN) // 2
            first = coarse[near]
            second = coarse[near + 2 * (row % 2) - 1]
            target = fine[row]
            for column in range(len(blend)):
                blend[column] = np.float32(0.75) * first[column] + np.float32(0.25) * second[column]
            for pair in range(width // 2):
                middle = np.float32(0.75) * blend[pair + 1]
                target[2 * pair] += middle + np.float32(0.25) * blend[pair]
                target[2 * pair + 1] += middle + np.float32(0.25) * blend[pair + 2]
            if width % 2:
                target[width - 1] += np.float32(0.75) * blend[width // 2 + 1] + np.float32(0.25) * blend[width // 2]


@compiled
def _splat(
    cells: Array, starts: Array, shapes: Array, frame: Array, spherical: bool,
    xs: Array, ys: Array, covariance: Array, units: Array, mass: Array, faint: float,
) -> int:  # fmt: skip
    """Choose each unit's level and lattice, and draw it once for each turn of the globe that meets the grid."""
    west, south, step_x, step_y = frame
    columns = shapes[0, 1] - 2 * _MARGIN
    rows = shapes[0, 0] - 2 * _MARGIN
    east = west + columns * step_x
    north = south + rows * step_y
    drawn = 0
    for number in range(len(units)):
        unit = units[number]
        x, y = (math.radians(xs[unit]), math.radians(ys[unit])) if spherical else (xs[unit], ys[unit])
        ee = covariance[unit, 0]
        en = covariance[unit, 1]
        nn = covariance[unit, 2]
        bound = 1.2 * _REACH * math.sqrt(ee + nn)
        if y + bound < south or y - bound > north:
            continue
        spread = math.sqrt((ee - nn) ** 2 / 4 + en * en)
        major = math.sqrt((ee + nn) / 2 + spread)
        minor = math.sqrt((ee + nn) / 2 - spread)
        brightness = mass[number] / (2 * math.pi * major * minor * faint)
        reach = min(math.sqrt(2 * math.log(max(brightness, _LEAST_BRIGHTNESS))), _REACH)
        whole = mass[number] / (1 - exp(-reach * reach / 2))
        half_x = reach * math.sqrt(ee)
        half_y = reach * math.sqrt(nn)
        squeeze = 1.0
        bend = 0.0
        if spherical:
            squeeze = math.cos(y)
            half_x, half_y, bend = _extent_on_sphere(half_x, half_y, reach * major, y)
        # A sample is at most 1.8 standard deviations wide, and on coarser levels at most 1.
        ground_x = step_x * min(squeeze + half_y / 2, 1.0) if spherical else step_x
        # Round a pole, where the lattice itself bends, it is twice as fine.
        level = min(math.frexp(minor / max(ground_x, step_y))[1] - 1 - (spherical and half_x > 3), _LEVELS - 1)
        level_x = level if level > 0 else min(math.frexp(1.8 * minor / ground_x)[1] - 1, 0)
        level_y = level if level > 0 else min(math.frexp(1.8 * minor / step_y)[1] - 1, 0)
        size_x = math.ldexp(step_x, level_x)
        size_y = math.ldexp(step_y, level_y)
        # Widen to make a sample the mean over its extent; narrow to undo the blur of enlarging a coarse level.
        blur = (1 / 3 / 4.0**level - 1 / 4) if level > 0 else 1 / 12
        shape = (ee + blur * (size_x * squeeze) ** 2, en, nn + blur * size_y**2)
        level = max(level, 0)
        margin = _MARGIN * (level > 0)
        first_row = max(math.ceil((y - half_y - south) / size_y - 0.5), -margin)
        end_row = min(math.ceil((y + half_y - south) / size_y - 0.5), math.ceil(rows * step_y / size_y - 1e-9) + margin)
        most_columns = math.ceil(columns * step_x / size_x - 1e-9) + margin
        turns = math.ceil((west - margin * size_x - x - half_x) / (2 * math.pi)) if spherical else 0
        centre = x + 2 * math.pi * turns
        target = (starts[level] + _MARGIN * (shapes[level, 1] + 1), shapes[level, 1])
        while centre - half_x < east + margin * size_x:
            first = max(math.ceil((centre - half_x - west) / size_x - 0.5), -margin)
            end = min(math.ceil((centre + half_x - west) / size_x - 0.5), most_columns)
            across = _Axis(first, end, max(-level_x, 0), west + size_x / 2 - centre, size_x)
            up = _Axis(first_row, end_row, max(-level_y, 0), south + size_y / 2 - y, size_y)
            _patch(cells, target, spherical, bend < minor, shape, whole, reach, y, across, up)
            drawn += 1
            centre += 2 * math.pi if spherical else 1e300
    return drawn


@compiled
def _extent_on_sphere(half_x: float, half_y: float, longest: float, lat: float) -> tuple[float, float, float]:
    """Half extents in longitude and latitude, and how far the parallels bend away from the unit's own plane."""
    radius = 2 * math.asin(min(longest / 2, 1.0))
    to_pole = math.pi / 2 - abs(lat)
    if radius >= to_pole:
        return math.pi, radius, 1e9
    clearance = math.sin(to_pole - radius)
    bend = radius**2 / 2 * math.cos(to_pole - radius) / clearance
    across = min(half_x * radius / longest / clearance, math.asin(math.sin(radius) / math.sin(to_pole)))
    return across, min(half_y * radius / longest + bend, radius), bend + radius**3


@compiled
def _patch(
    cells: Array, target: tuple[int, int], spherical: bool, flat: bool, shape: tuple[float, float, float],
    mass: float, reach: float, y0: float, across: _Axis, up: _Axis,
) -> None:  # fmt: skip
    """`target` is the place of the level's first cell, and its row length. A `flat` unit hardly feels the curvature."""
    ee, en, nn = shape
    inverse_ee = 1 / ee
    shear = en / ee
    inverse_rest = 1 / (nn - en * en / ee)
    peak = math.ldexp(mass * math.sqrt(inverse_ee * inverse_rest) / (2 * math.pi), -across.finer - up.finer)
    sin0 = 0.0
    cos0 = 1.0
    rise = up.origin + up.first * up.size
    level = 1.0
    climb_sine = up.size
    climb_cosine = 1.0
    if spherical:
        sin0 = math.sin(y0)
        cos0 = math.cos(y0)
        level = math.cos(rise)
        rise = math.sin(rise)
        climb_sine = math.sin(up.size)
        climb_cosine = math.cos(up.size)
    turn_sine, turn_cosine = (0.0, 1.0) if flat else (math.sin(across.size), math.cos(across.size))
    narrowest = math.sqrt(ee / inverse_rest / (ee + nn))
    cell_ring = 1.0
    cell_row = -(2**40)
    for row in range(up.first, up.end):
        ring = cos0 * level - sin0 * rise
        height = peak
        if spherical and up.finer:
            # Samples within a cell count by their area.
            if row >> up.finer != cell_row:
                cell_row = row >> up.finer
                size = math.ldexp(up.size, up.finer)
                cell_ring = math.cos(y0 + up.origin - up.size / 2 + (cell_row + 0.5) * size) * (1 - size * size / 24)
            height *= ring / cell_ring
        base = target[0] + (row >> up.finer) * target[1]
        if flat:
            # Along a row the exponent is a parabola, so each sample is the last one times a ratio that shrinks evenly.
            middle = rise * en / nn / ring
            slope = ring * (sin0 * middle - shear)
            offset = rise - ring * sin0 * (middle * middle / 2 - ee / (2 * ring * ring) * (1 - shear * en / nn))
            curvature = ring * ring * inverse_ee + slope * slope * inverse_rest
            vertex = -slope * offset * inverse_rest / curvature
            room = reach**2 - (offset * offset * inverse_rest - curvature * vertex * vertex)
            if room > 0:
                half = math.sqrt(room / curvature)
                first = max(math.ceil((vertex - half - across.origin) / across.size), across.first)
                end = min(math.ceil((vertex + half - across.origin) / across.size), across.end)
                away = across.origin + first * across.size - vertex
                value = height * exp((room - reach**2 - curvature * away * away) / 2)
                ratio = exp(-curvature * across.size * (away + across.size / 2))
                shrink = exp(-curvature * across.size * across.size)
                for column in range(first, end):
                    cells[np.uint64(base + (column >> across.finer))] += np.float32(value)
                    value = value * ratio
                    ratio = ratio * shrink
        else:
            column = across.first
            aimed = False
            sine = 0.0
            cosine = 1.0
            while column < across.end:
                if not aimed:
                    turn = across.origin + column * across.size
                    sine = math.sin(turn)
                    cosine = math.cos(turn)
                    aimed = True
                u = ring * sine
                sag = ring * (1 - cosine)
                v = rise + sin0 * sag - shear * u
                squared = u * u * inverse_ee + v * v * inverse_rest
                lift = 1 + level - cos0 * sag
                step = 1
                if squared + 1e-9 < lift * reach**2 / 2:
                    cells[np.uint64(base + (column >> across.finer))] += np.float32(height * exp(-squared / lift))
                else:
                    # No sample nearer than this can be within reach.
                    step = max(int((math.sqrt(squared) - reach) * narrowest / (abs(ring) * across.size + 1e-12)), 1)
                column = column + step
                aimed = step == 1
                sine, cosine = sine * turn_cosine + cosine * turn_sine, cosine * turn_cosine - sine * turn_sine
        if spherical:
            rise, level = rise * climb_cosine + level * climb_sine, level * climb_cosine - rise * climb_sine
        else:
            rise += up.size
