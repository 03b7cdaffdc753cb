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
from ratefield.data.out_of_core.archive import EVENTS_PER_BATCH, Batch, RowFilter
from ratefield.data.out_of_core.dask_map import in_waves
from ratefield.models.core.progress import Cancelled, Monitor
from ratefield.models.core.training_data import TimeRounding
from ratefield.models.multiscale.edges import Edges
from ratefield.models.multiscale.octree import LEVELS, Octree, cells_at, key_of
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.numerics.jit import compiled, plain
from ratefield.models.numerics.sphere import placement

from .repeated_rows import lots
from .trials import MOST_HELD_OUT

# A judgement: at most this much work is lost to a crash, and writing a checkpoint takes a fraction of a second.
CHECKPOINT_SECONDS = 30.0
# A place is divided until it holds about this share of the sample, and its time is cut at about this many sampled
# events in all. Together they give up to a quarter of a million cells, which fit as quickly as that many events.
_PLACE_SHARE = 1 / 40_000
_MOST_CUTS = 100_000
_FEWEST_IN_A_PLACE = 3
# Cells are also cut at the edges that fold kernels of this share of the period, which reach about a frame of playback.
_BRIEFEST_CUT = 1 / 1000
# A count; sums of x, y, z and their squared length; sums of t and its square.
_SUMS = 7
# Rows with counts are cut into about this many pieces in all. A judgement: several for each cell.
_MOST_PIECES = 2_000_000


@dataclass(frozen=True)
class Partition:
    """Cubes of an octree, small where a sample is dense, each cut into spans of time.

    Attributes
    ----------
    window : Window
        The events' window.
    octree : Octree
        The cubes' tree.
    first_keys : ndarray of shape (places,)
        The lowest Morton key of each cube, in order. Together they cover all space.
    first_cuts : ndarray of shape (places + 1,)
        Where each cube's part of `cuts` starts.
    cuts : ndarray
        The times at which cubes are cut, in order within each.
    """

    window: Window
    octree: Octree
    first_keys: Array
    first_cuts: Array
    cuts: Array

    @classmethod
    def placed_by(cls, sample: EventSummary, edges: Edges | None = None) -> Self:
        """Cells that each hold a few of the sampled events, and lie on one side of any edge that they show."""
        most = max(_FEWEST_IN_A_PLACE, int(_PLACE_SHARE * len(sample)))
        keys = sample.keys
        corners = [np.zeros(1, np.int64)]
        for level in range(LEVELS):
            cubes = cells_at(keys, level)
            # Events on one spot cannot be parted, and their mean will say where it is.
            full = np.unique(cubes[most:][(cubes[most:] == cubes[:-most]) & (keys[most:] != keys[:-most])])
            corners.append(((full[:, None] << 3) + np.arange(8)).ravel() << 3 * (LEVELS - level - 1))
        first_keys = np.unique(np.concatenate(corners))
        place = np.searchsorted(first_keys, keys, side="right") - 1
        order = np.lexsort((sample.coded[2], place))
        cutting = order[:: len(sample) // _MOST_CUTS + 1] if sample.window.has_time else order[:0]
        cuts = place[cutting] + 1j * sample.chart[2, cutting]
        if edges is not None:
            moments = edges.around(sample, _BRIEFEST_CUT * sample.window.duration)
            near, side = np.nonzero(np.isfinite(moments))
            cuts = np.union1d(cuts, place[near] + 1j * moments[near, side])
        first_cuts = np.searchsorted(cuts.real, np.arange(len(first_keys) + 1))
        return cls(sample.window, sample.octree, first_keys, first_cuts, cuts.imag.copy())

    def empty_sums(self) -> Array:
        """Room for the sums of every cell."""
        return np.zeros((len(self.first_keys) + len(self.cuts), _SUMS))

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
            sums, plain(x), plain(y), plain(t), np.empty(0) if count is None else plain(count),
            self.window.crs is not None, plain(self.octree.corner),
            2**LEVELS / self.octree.side, self.window.spans[0, 0], self.first_keys, self.first_cuts, self.cuts,
        )  # fmt: skip

    def summary(self, sums: Array) -> EventSummary:
        """A point at the mean of each cell that holds events, with their number and spread."""
        sums = sums[sums[:, 0] > 0]
        means = sums[:, 1:] / sums[:, :1]
        x, y = self.window.surface.chart(means[:, :3] + self.octree.corner)
        spreads = np.stack([(means[:, 3] - (means[:, :3] ** 2).sum(axis=1)) / 2, means[:, 5] - means[:, 4] ** 2])
        t = means[:, 4] + self.window.spans[0, 0]
        return EventSummary.of(self.window, x, y, t, sums[:, 0].astype(np.float32), spreads.clip(0).astype(np.float32))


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
    name = fingerprint(archive_fingerprint(archive), len(batches), plan.seed, layout, plan.in_happenings)
    path = cache_folder() / "checkpoints" / f"{name}.npz"
    saved = monotonic()
    done, held, sums = _resume(path) or (np.array(0), np.empty((4, 0)), plan.cells.empty_sums())
    for more_sums, more_held in in_waves(_sum_batch, batches[int(done) :], plan):
        sums = sums + more_sums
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
    sums: Array, x: Array, y: Array, t: Array, count: Array, spherical: bool, corner: Array, cells_per_unit: float,
    start: float, first_keys: Array, first_cuts: Array, cuts: Array,
) -> None:  # fmt: skip
    # A batch takes each step of its searches together, so that their fetches from memory overlap.
    points = np.empty((64, 3))
    keys = np.empty(64, np.int64)
    places = np.empty(64, np.int64)
    for begin in range(0, len(t), 64):
        size = min(64, len(t) - begin)
        for i in range(size):
            a, b, c = placement(spherical, x[begin + i], y[begin + i])[0]
            keys[i] = key_of(a, b, c, corner, cells_per_unit)
            places[i] = 0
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
            own = cuts[first_cuts[places[i]] : first_cuts[places[i] + 1]]
            places[i] += first_cuts[places[i]] + np.searchsorted(own, t[begin + i])
        for i in range(size):
            cell = sums[places[i]]
            elapsed = t[begin + i] - start
            weight = count[begin + i] if len(count) else 1.0
            cell[0] += weight
            for axis in range(3):
                cell[1 + axis] += weight * points[i, axis]
                cell[4] += weight * points[i, axis] ** 2
            cell[5] += weight * elapsed
            cell[6] += weight * elapsed**2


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
