"""Summarise very many events. A sample places cells, and one pass then adds every event to its cell."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any, Self
from zipfile import BadZipFile
from zlib import crc32

import numpy as np

from ratefield.data import Archive, Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.atomic import write_atomically
from ratefield.data._utils.cache import cache_folder, fingerprint
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.geometry.surface import Surface
from ratefield.data.out_of_core.archive import EVENTS_PER_BATCH, Batch, RowFilter
from ratefield.data.out_of_core.dask_map import in_waves
from ratefield.models.core.progress import Cancelled, Monitor
from ratefield.models.core.training_data import TimeRounding
from ratefield.models.multiscale.edges import Edges
from ratefield.models.multiscale.modulation import Modulation
from ratefield.models.multiscale.octree import LEVELS, Octree, cells_at, key_of
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.numerics.jit import compiled, plain
from ratefield.models.numerics.sphere import placement

from .blending import blending_kernels, covariances
from .repeated_rows import lots
from .trials import MOST_HELD_OUT

# A judgement: at most this much work is lost to a crash, and writing a checkpoint takes a fraction of a second.
CHECKPOINT_SECONDS = 30.0
# A million events are given about this many places, and more events get this power of their number, up to the limit.
# Time is cut at about `_MOST_CUTS` sampled events besides. The rest of a fit takes as long as on that many events.
_PLACES_OF_A_MILLION = 100_000
_GROWTH = 1 / 3
_MOST_PLACES = 290_000
_MOST_CUTS = 100_000
# A cube is divided while it holds more sampled events than this, at the least, and then once more. That last division
# is blind, since the sample's chance clumps would make places of uneven size.
# A full cube comes to about this many places. The sphere runs aslant through cubes, and so meets more of them.
_FEWEST_IN_A_CUBE = 8
_PLACES_PER_FULL_CUBE = {Surface.PLANE: 9, Surface.SPHERE: 20}
# A cube is also divided if a part of it, a quarter as wide, holds over one in this many of the events that would fill
# it. A small hot spot would otherwise be lost in a large cube.
_CLUMP = 7
_FEWEST_IN_A_CLUMP = 3
# The phases in which each cycle's events are counted.
_PHASES = {"daily": 24, "weekly": 7, "yearly": 24}
# Cells are also cut at the edges that fold kernels of this share of the period, which reach about a frame of playback.
_BRIEFEST_CUT = 1 / 1000
# A count; sums of x, y and z; of xx, xy, xz, yy, yz and zz; and of t and its square.
_SUMS = 12
# Rows with counts are cut into about this many pieces in all. A judgement: several for each cell.
_MOST_PIECES = 2_000_000


@dataclass(frozen=True)
class PlaceCounts:
    """Every event but those held out, by place and by phase of each cycle.

    Attributes
    ----------
    window : Window
        The events' window.
    places : ndarray of shape (n, 3)
        The mean of each place's events, embedded.
    events : ndarray of shape (n,)
        Their number.
    phases : dict of ndarray of shape (n, 2, phases)
        By the cycle's name. Even and odd turns are counted apart.
    held : ndarray of shape (4, m)
        The points that are held out, on the chart, and how much each counts.
    """

    window: Window
    places: Array
    events: Array
    phases: dict[str, Array]
    held: Array


@dataclass(frozen=True)
class Partition:
    """Cubes of an octree, small where a sample is dense, each divided into places that are cut into spans of time.

    Attributes
    ----------
    window : Window
        The events' window.
    octree : Octree
        The cubes' tree.
    first_keys : ndarray of shape (cubes,)
        The lowest Morton key of each cube, in order. Together they cover all space.
    layout : ndarray of shape (cubes, 4)
        Each cube's first place; the shift and the mask that take a key to its place within the cube; and the cube's row
        of counts by phase. A cube with no sampled event is one place, and all such share row 0, which is not used.
    first_cuts : ndarray of shape (places + 1,)
        Where each place's part of `cuts` starts.
    cuts : ndarray
        The times at which places are cut, in order within each.
    periods : dict
        The length of a turn of each cycle whose phases are counted.
    """

    window: Window
    octree: Octree
    first_keys: Array
    layout: Array
    first_cuts: Array
    cuts: Array
    periods: dict[str, float]

    @classmethod
    def placed_by(
        cls, sample: EventSummary, edges: Edges | None = None, total: int = 0, cycles: Modulation | None = None
    ) -> Self:
        """Cells for a `total` of events, which each hold a few of the sample, and lie on one side of any edge."""
        places = min(_PLACES_OF_A_MILLION * max(total / 1e6, 1) ** _GROWTH, _MOST_PLACES)
        most = max(_FEWEST_IN_A_CUBE, int(_PLACES_PER_FULL_CUBE[sample.window.surface] * len(sample) / places))
        keys = sample.keys
        corners = [np.zeros(1, np.int64)]
        for level in range(LEVELS):
            finer = min(level + 2, LEVELS)
            clumps = _holding_over(keys, finer, max(most // _CLUMP, _FEWEST_IN_A_CLUMP)) >> 3 * (finer - level)
            full = np.union1d(_holding_over(keys, level, most), clumps)
            corners.append(((full[:, None] << 3) + np.arange(8)).ravel() << 3 * (LEVELS - level - 1))
        first_keys = np.unique(np.concatenate(corners))
        sides = np.diff(first_keys.astype(np.uint64), append=np.uint64(8**LEVELS))
        cube = np.searchsorted(first_keys, keys, side="right") - 1
        occupied = np.bincount(cube, minlength=len(sides)) > 0
        # On a plane the third coordinate, which is the lowest of three bits, is always 0.
        flat = sample.window.surface is Surface.PLANE
        mask = occupied * (sides > 1) * (7 >> flat)
        shift = np.maximum(np.rint(np.log2(sides)).astype(np.int64) - 3, 0) + flat
        layout = np.column_stack([np.cumsum(mask + 1) - mask - 1, shift, mask, np.cumsum(occupied) * occupied])
        place = layout[cube, 0] + (keys >> shift[cube] & mask[cube])
        order = np.lexsort((sample.coded[2], place))
        cutting = order[:: len(sample) // _MOST_CUTS + 1] if sample.window.has_time else order[:0]
        cuts = place[cutting] + 1j * sample.chart[2, cutting]
        if edges is not None:
            moments = edges.around(sample, _BRIEFEST_CUT * sample.window.duration)
            near, side = np.nonzero(np.isfinite(moments))
            cuts = np.union1d(cuts, place[near] + 1j * moments[near, side])
        first_cuts = np.searchsorted(cuts.real, np.arange((mask + 1).sum() + 1))
        periods = {factor.name: factor.step * factor.values.shape[1] for factor in cycles.factors} if cycles else {}
        return cls(sample.window, sample.octree, first_keys, layout, first_cuts, cuts.imag.copy(), periods)

    def empty_sums(self) -> Array:
        """Room for the sums of every cell, and after them the counts by phase of every cube."""
        phases = 2 * sum(_PHASES[name] for name in self.periods)
        return np.zeros(self._size * _SUMS + self._rows * phases)

    def add(self, sums: Array, x: Array, y: Array, t: Array, count: Array | None = None) -> None:
        """Add events, on the chart and with times as numbers, to the sums of their cells.

        Parameters
        ----------
        sums : ndarray
            From `empty_sums`. They are added to in place.
        x, y : ndarray
            Positions on the chart.
        t : ndarray
            Times, as numbers.
        count : ndarray, optional
            The events that each point stands for. By default, 1.
        """
        _add(
            *self._tables(sums), plain(x), plain(y), plain(t), np.empty(0) if count is None else plain(count),
            self.window.crs is not None, plain(self.octree.corner),
            2**LEVELS / self.octree.side, self.window.spans[0, 0], self.first_keys, self.first_cuts, self.cuts,
            self.layout, np.array([*self.periods.values()], float),
            np.array([_PHASES[name] for name in self.periods], int),
        )  # fmt: skip

    def summary(self, sums: Array, blending: Array | None = None) -> EventSummary:
        """A point at the mean of each cell that holds events, with their number and spread, and any `blending`."""
        cells = self._tables(sums)[0]
        used = np.flatnonzero(cells[:, 0] > 0)
        cells = cells[used]
        x, y = self.window.surface.chart(cells[:, 1:4] / cells[:, :1] + self.octree.corner)
        covariance = (covariances(cells[:, :10]) + (0 if blending is None else blending[self._place[used]])).T
        elapsed, squared = cells[:, 10:].T / cells[:, 0]
        variances = np.stack([covariance[[0, 3, 5]].sum(axis=0) / 2, squared - elapsed**2]).clip(0)
        spreads = np.vstack([variances, covariance], dtype=np.float32)
        t = elapsed + self.window.spans[0, 0]
        return EventSummary.of(self.window, x, y, t, cells[:, 0].astype(np.float32), spreads)

    def blending(self, sums: Array) -> Array:
        """The covariance that each place needs besides its own, for the cells to merge into a smooth picture."""
        moments = np.add.reduceat(
            self._tables(sums)[0][:, :10], np.arange(len(self.first_cuts) - 1) + self.first_cuts[:-1]
        )
        cube = np.repeat(np.arange(len(self.layout)), self.layout[:, 2] + 1)
        side = self.octree.side / 2**LEVELS * 2.0 ** (self.layout[:, 1] // 3 + (self.layout[:, 2] == 0))
        return blending_kernels(moments, cube, side[cube])

    def by_place(self, sums: Array, held: Array) -> PlaceCounts:
        """The counts by phase of each cube that the sample met. The sums must leave out those that are `held`."""
        cells, phases = self._tables(sums)
        row = np.repeat(self.layout[:, 3], self.layout[:, 2] + 1)[self._place]
        events, *moments = (np.bincount(row, column) for column in cells[:, :4].T)
        used = np.flatnonzero(events[1:] > 0.5) + 1
        places = np.column_stack(moments)[used] / events[used, None] + self.octree.corner
        tables = np.split(phases[used].astype(np.float32), np.cumsum([2 * _PHASES[name] for name in self.periods]), 1)
        by_name = {name: table.reshape(len(table), 2, -1) for name, table in zip(self.periods, tables, strict=False)}
        return PlaceCounts(self.window, places, events[used], by_name, held)

    @property
    def _place(self) -> Array:
        """That of each cell."""
        return np.repeat(np.arange(len(self.first_cuts) - 1), np.diff(self.first_cuts) + 1)

    @property
    def _size(self) -> int:
        return len(self.first_cuts) - 1 + len(self.cuts)

    @property
    def _rows(self) -> int:
        return int(self.layout[:, 3].max()) + 1

    def _tables(self, sums: Array) -> tuple[Array, Array]:
        cells, phases = np.split(sums, [self._size * _SUMS])
        return cells.reshape(-1, _SUMS), phases.reshape(self._rows, len(phases) // self._rows)


def _holding_over(keys: Array, level: int, most: int) -> Array:
    """The cubes of a level that hold more than so many keys. Events on one spot cannot be parted, and do not count."""
    cubes = cells_at(keys, level)
    return np.asarray(np.unique(cubes[most:][(cubes[most:] == cubes[:-most]) & (keys[most:] != keys[:-most])]))


@dataclass(frozen=True)
class _Plan:
    """All that a worker needs."""

    cells: Partition
    row_filter: RowFilter | None
    rounding: TimeRounding
    in_happenings: bool
    held_share: float
    seed: int


def sum_events(
    events: EventSet, cells: Partition, rounding: TimeRounding, in_happenings: bool, seed: int, monitor: Monitor
) -> tuple[Array, Array]:
    """Add every event to its cell, and pick a few thousand to hold out. An archive's pass resumes if it was cut short.

    Parameters
    ----------
    events : Events or Archive
        The events.
    cells : Partition
        The cells.
    rounding : TimeRounding
        As a sample shows it.
    in_happenings : bool
        Whether rows at one place and instant are one happening, which is held out whole.
    seed : int
        Chooses the events that are held out, and spreads rounded times.
    monitor : Monitor
        Takes progress, and may cancel.

    Returns
    -------
    sums : ndarray
        For `Partition.summary`.
    held : ndarray of shape (4, n)
        The points to hold out, on the chart, and their counts. They are in the sums too.
    """
    row_filter = events._row_filter if isinstance(events, Archive) else None
    plan = _Plan(cells, row_filter, rounding, in_happenings, min(MOST_HELD_OUT / events.total, 0.2), seed)
    if isinstance(events, Archive):
        return _sum_batches(events, plan, monitor)
    assert isinstance(events, Events)
    if events.total > len(events):
        return _sum_counted(events, plan)
    x, y, _ = events.chart
    rows = [slice(start, start + EVENTS_PER_BATCH) for start in range(0, len(events), EVENTS_PER_BATCH)]
    return _sum_pieces(
        (
            (number, (x[part], y[part], None if events.t is None else events.t[part]))
            for number, part in enumerate(monitor.each(rows, "Counting every event"))
        ),
        plan,
    )


def archive_fingerprint(archive: Archive) -> str:
    """A name that changes if the archive's files, filters or window do."""
    row_filter = archive._row_filter
    windows = [(window.to_json(), inside) for window, inside in ((archive.window, True), *row_filter.windows)]
    return fingerprint(archive._pieces, windows, row_filter.lots)


def _sum_counted(events: Events, plan: _Plan) -> tuple[Array, Array]:
    """A row is cut into a bounded number of equal pieces, so that its events spread over their day or month."""
    rng = np.random.default_rng([plan.seed, 0, 2])
    if plan.in_happenings:
        return _sum_pieces(iter([(0, (*events.chart[:2], events.t))]), plan, events.count.astype(np.float64))
    pieces = np.ceil(events.count * min(_MOST_PIECES / events.total, 1)).astype(np.int64)
    rows = np.repeat(np.arange(len(events)), pieces)
    count = (events.count / pieces)[rows]
    x, y, t = (axis[rows] for axis in events.chart)
    if events.t is not None:
        t = plan.rounding.spread(events.t[rows], rng)
    plan.cells.add(sums := plan.cells.empty_sums(), x, y, t, count)
    held = np.repeat(np.arange(len(t)), rng.binomial(count.astype(np.int64), plan.held_share))
    return sums, np.stack([x[held], y[held], t[held], np.ones(len(held))])


def _sum_batches(archive: Archive, plan: _Plan, monitor: Monitor) -> tuple[Array, Array]:
    batches = archive._batches()
    layout = [crc32(part.tobytes()) for part in (plan.cells.first_keys, plan.cells.cuts)]
    name = fingerprint(
        archive_fingerprint(archive), len(batches), plan.seed, layout, plan.cells.periods, plan.in_happenings
    )
    path = cache_folder() / "checkpoints" / f"{name}.npz"
    saved = monotonic()
    done, held, sums = _resume(path) or (np.array(0), np.empty((4, 0)), plan.cells.empty_sums())
    for more_sums, more_held in in_waves(_sum_batch, batches[int(done) :], plan):
        sums += more_sums
        held = np.hstack([held, more_held])
        done = done + 1
        if monotonic() - saved > CHECKPOINT_SECONDS:
            saved = _save(path, [done, held, sums])
        try:
            monitor.report(int(done) / len(batches), "Counting every event")
        except Cancelled:
            _save(path, [done, held, sums])
            raise
    with suppress(OSError):
        path.unlink()
    return sums, held


def _sum_batch(batch: Batch, plan: _Plan) -> tuple[Array, Array]:
    row_filter = plan.row_filter
    assert row_filter is not None
    return _sum_pieces(((number, row_filter.chart(number, piece, plan.cells.window)) for number, piece in batch), plan)


def _sum_pieces(
    pieces: Iterator[tuple[int, tuple[Array, Array, Any]]], plan: _Plan, count: Array | None = None
) -> tuple[Array, Array]:
    sums = plan.cells.empty_sums()
    held = [np.empty((4, 0))]
    for number, (x, y, recorded) in pieces:
        if not len(x):
            continue
        rng = np.random.default_rng([plan.seed, number, 2])
        t = np.full(len(x), 0.5) if recorded is None else plan.rounding.spread(recorded, rng)
        if plan.in_happenings:
            lot = lots(x, y, times.to_numbers(recorded), plan.seed)
            drawn = np.flatnonzero(lot < plan.held_share)
            _, first, happening = np.unique(lot[drawn], return_index=True, return_inverse=True)
            rows = drawn[first]
            size = np.bincount(happening, None if count is None else count[drawn])
            t = t.copy()
            t[drawn] = t[rows][happening]
        else:
            rows = rng.choice(len(x), rng.binomial(len(x), plan.held_share), replace=False)
            size = np.ones(len(rows), np.int64)
        held.append(np.stack([x[rows], y[rows], t[rows], size]))
        plan.cells.add(sums, x, y, t, count)
    return sums, np.hstack(held)


@compiled
def _add(
    sums: Array, by_phase: Array, x: Array, y: Array, t: Array, count: Array, spherical: bool, corner: Array,
    cells_per_unit: float, start: float, first_keys: Array, first_cuts: Array, cuts: Array, layout: Array,
    periods: Array, phases: Array,
) -> None:  # fmt: skip
    # A batch takes each step of its searches together, so that their fetches from memory overlap.
    points = np.empty((64, 3))
    keys = np.empty(64, np.int64)
    places = np.empty(64, np.int64)
    rows = np.empty(64, np.uint64)
    columns = np.empty(64, np.uint64)
    weights = np.empty(64)
    for begin in range(0, len(t), 64):
        size = min(64, len(t) - begin)
        for i in range(size):
            a, b, c = placement(spherical, x[begin + i], y[begin + i])[0]
            keys[i] = key_of(a, b, c, corner, cells_per_unit)
            places[i] = 0
            weights[i] = count[begin + i] if len(count) else 1.0
            points[i, 0] = a - corner[0]
            points[i, 1] = b - corner[1]
            points[i, 2] = c - corner[2]
        left = len(first_keys)
        while left > 1:
            half = left // 2
            for i in range(size):
                places[i] += half * (first_keys[np.uint64(places[i] + half)] <= keys[i])
            left -= half
        for i in range(size):
            cube = layout[places[i]]
            rows[i] = cube[3]
            places[i] = cube[0] + (keys[i] >> cube[1] & cube[2])
        first = 0
        for cycle in range(len(periods)):
            for i in range(size):
                turns = t[begin + i] / (2 * periods[cycle])
                columns[i] = first + min(int((turns - np.floor(turns)) * 2 * phases[cycle]), 2 * phases[cycle] - 1)
            for i in range(size):
                by_phase[rows[i], columns[i]] += weights[i]
            first += 2 * phases[cycle]
        for i in range(size):
            own = cuts[first_cuts[places[i]] : first_cuts[places[i] + 1]]
            places[i] += first_cuts[places[i]] + np.searchsorted(own, t[begin + i])
        # A cell spans two lines of the cache. This short loop fetches both, for many cells at once.
        for i in range(size):
            sums[places[i], 0] += weights[i]
            sums[places[i], 11] += weights[i] * (t[begin + i] - start) ** 2
        for i in range(size):
            cell = sums[places[i]]
            a, b, c = points[i, 0], points[i, 1], points[i, 2]
            elapsed = t[begin + i] - start
            for number, value in enumerate((a, b, c, a * a, a * b, a * c, b * b, b * c, c * c, elapsed)):
                cell[1 + number] += weights[i] * value


def _resume(path: Path) -> list[Array] | None:
    try:
        with np.load(path) as stored:
            return list(stored.values())
    except (OSError, ValueError, EOFError, BadZipFile):
        return None


def _save(path: Path, arrays: list[Array]) -> float:
    np.savez(content := io.BytesIO(), *arrays)
    # A checkpoint only saves time, so a folder that cannot be written is no error.
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content.getvalue())
    return monotonic()
