"""Fitting the triggering kernel of a Hawkes process by expectation-maximisation.

A compiled pass shares each event among its possible parents and the background. The family's parameters then climb the
expected likelihood, which needs only the tables of those shares.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ratefield.data import InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.models.core.hold_out import is_clearly_better
from ratefield.models.core.progress import Monitor
from ratefield.models.core.rate import Points

from . import loops
from .families import Family, SettingNetwork, Tables
from .influence import CELLS, Influence, Parents, cell_edges, flatten, nearest_bin
from .rate import Triggered, near_pairs

# Steps of Adam in each round. A judgement: the attribution soon changes, so climbing further is wasted.
_STEPS = 8
# Steps in the first round, when the parameters are furthest from the attribution. A judgement.
_FIRST_STEPS = 60
# Uniform points for each parent and axis, with `integral=monte-carlo`. A judgement of noise against time.
_MONTE_CARLO_POINTS = 16
# The powers of a setting's aspect among which the stretch is chosen.
_STRETCHES = (0.0, 0.25, 0.5, 0.75, 1.0)
# The events on which it is chosen. A judgement: they tell gains of 0.01 apart, in a fraction of the time for all.
_STRETCH_EVENTS = 8000
# Influence at the longest lags looks just like background. This surcharge on it, at the cut, settles the tie: without
# it, a simulated branching ratio of 0.5 came out as 0.87. Its size is a judgement: more would shorten true long tails.
# It only shapes the kernel. The final strength, and every score and count, use the plain integral.
_LAG_SURCHARGE = 0.15


@dataclass(frozen=True)
class Problem:
    """Events, their possible parents, and the pairs of the two.

    Attributes
    ----------
    window : Window
        Where and when the events were watched.
    spans : ndarray
        The watched spans, with several realisations laid end to end in time.
    events : tuple of ndarray
        The chart positions and numeric times of the events to explain.
    parents : Parents
        The events that may have triggered them.
    pairs : ndarray
        As `near_pairs` gives them, all together.
    magnitudes : ndarray
        The magnitude of each bin.
    """

    window: Window
    spans: Array
    events: Points
    parents: Parents
    pairs: Array
    magnitudes: Array


class Fitter:
    """Fits a triggering kernel, against a background whose shape is given.

    Parameters
    ----------
    problem : Problem
        The events and their pairs.
    family : Family
        The kernel's form. Its parameters are trained in place.
    monte_carlo : bool
        Whether to take the integral from uniform points, for comparison, and not exactly.
    rng : numpy.random.Generator
        The source of random draws.
    rounds : int
        The rounds of all runs together. The step size decays over the last third of them.

    Attributes
    ----------
    influence : Influence
        The kernel as it stands.
    """

    def __init__(
        self, problem: Problem, family: Family, monte_carlo: bool, rng: np.random.Generator, rounds: int
    ) -> None:
        self.problem = problem
        self.family = family
        self.monte_carlo = monte_carlo
        self.rng = rng
        self.bins = nearest_bin(problem.magnitudes, problem.parents.magnitude)
        self.excess = problem.parents.magnitude - problem.magnitudes[self.bins]
        self.by_bin = torch.as_tensor(np.argsort(self.bins, kind="stable"))
        self.bin_sizes = np.bincount(self.bins, minlength=len(problem.magnitudes)).tolist()
        self.optimiser = torch.optim.Adam(family.parameters(), lr=family.learning_rate)
        self.scheduler = torch.optim.lr_scheduler.LambdaLR(
            self.optimiser, lambda done: min(1, 0.1 + 2.7 * (1 - done / rounds))
        )
        self.stretch = 0.0
        self.reader: SettingNetwork | None = None
        self.influence = self._freeze(family.start())
        self.started = False
        self.background_count = len(problem.events[2]) / 2
        self._find_limits()
        self.edge_factor = self._edge_factor()

    def use_settings(self, background: Array) -> None:
        """From now on, let each parent's setting stretch its kernel and scale its offspring.

        The plain kernel should have settled first. Otherwise slow offspring of crowded parents pass for the background.

        Parameters
        ----------
        background : ndarray
            As for `run`.
        """
        self.reader = self.family.reader
        self._choose_stretch(background)

    def _choose_stretch(self, background: Array) -> None:
        """Stretch the kernels along their settings' directions, as far as the events clearly prefer.

        A stretch keeps areas, so the likelihood's integral changes only at the window's edge, and is left out.
        """
        problem = self.problem
        rows = self.rng.permutation(len(background))[:_STRETCH_EVENTS]
        points = [axis[rows] for axis in problem.events]
        rates = [Triggered(replace(self.influence, stretch=power), problem.parents).at(*points) for power in _STRETCHES]
        logs = np.log(self.background_count * background[rows] + rates)
        gains = logs - logs[0]
        best = gains.sum(axis=1).argmax()
        if not is_clearly_better(gains[best]):
            return
        self.stretch = _STRETCHES[best]
        self.influence = replace(self.influence, stretch=self.stretch)
        batches = near_pairs(problem.window.surface, self.family.axes, problem.parents, *problem.events, self.stretch)
        self.problem = replace(problem, pairs=np.concatenate([problem.pairs[:0], *batches]))
        self.edge_factor = self._edge_factor()

    def run(self, background: Array, rounds: int, monitor: Monitor, final: bool) -> Array:
        """Take some rounds of expectation-maximisation, going on from any earlier ones.

        Parameters
        ----------
        background : ndarray
            The background's density at each event, which integrates to 1 over the spans and the area.
        rounds : int
            The number of rounds.
        monitor : Monitor
            Receives progress, and may cancel the work.
        final : bool
            Whether these are the last, after which the integral sets the overall strength.

        Returns
        -------
        ndarray
            Each event's probability of being a background event.

        Raises
        ------
        InputError
            If the fit diverges.
        """
        if not self.family.fixed_in_space:
            self.edge_factor = self._edge_factor()
        for _ in monitor.each(range(rounds), "Attributing events"):
            chance, counts = self._attribute(background)
            for _step in range(_STEPS if self.started else _FIRST_STEPS):
                self.optimiser.zero_grad()
                loss = -self._expected_likelihood(self.family(), counts) / len(chance)
                if not loss.isfinite():
                    raise InputError("The fit diverged. Try a shorter lag or distance, or fewer prodnets.")
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.family.parameters(), 1.0)
                self.optimiser.step()
            self.scheduler.step()
            self.started = True
            self.influence = self._freeze(self.family())
        if final and not self.monte_carlo:
            # Gradient steps leave the overall strength a little off its optimum, which has a closed form.
            expected = (
                Triggered(self.influence, self.problem.parents).counts(self.problem.window, self.problem.spans).sum()
            )
            factor = (1 - self._attribute(background)[0]).sum() / max(expected, 1e-300)
            self.influence = replace(self.influence, amplitude=self.influence.amplitude * factor)
        return self._attribute(background)[0]

    def _attribute(self, background: Array) -> tuple[Array, list[Tensor]]:
        """The E step: each event's probability of being background, and the expected offspring by cell and parent."""
        influence = self.influence
        pairs = self.problem.pairs
        strength = influence.strengths(self.problem.parents.magnitude, self.problem.parents.setting)[1]
        densities = *influence.shape_densities, influence.densities[2]
        triggered = np.zeros(len(background))
        loops.add_rates(triggered, pairs, self.bins, strength, *densities)
        # The background's share costs no pass over the pairs, so it takes several steps for each.
        for _ in range(5):
            chance = self.background_count * background / (self.background_count * background + triggered)
            self.background_count = max(chance.sum(), 0.5)
        across, up, later, of_parent = loops.attribute(
            self.background_count * background + triggered, pairs, self.bins, strength, *densities
        )
        of_bin = np.stack([of_parent[self.bins == size].sum(axis=0) for size in range(len(self.bin_sizes))])
        by_shape = of_parent.reshape(len(of_parent), -1, influence.timings)
        if self.family.fixed_in_space:
            later = later.reshape(CELLS, -1, influence.timings).sum(axis=1)
        of_factor = np.hstack([by_shape.sum(axis=2), by_shape.sum(axis=1)]).astype(np.float32)
        counts = across, up, later, of_bin, np.array(of_parent.sum(axis=1) @ self.excess), of_factor
        return chance, [torch.as_tensor(table) for table in counts]

    def _expected_likelihood(self, tables: Tables, counts: list[Tensor]) -> Tensor:
        """The M step's objective. Its integral is over every parent, and is a product of masses in space and time."""
        family = self.family
        *in_cells, of_bin, excess, of_factor = counts
        total: Tensor = (of_bin * (tables.amplitude + 1e-300).log()).sum() + family.slope * excess
        for table, logs in zip(in_cells, tables.log_cells, strict=True):
            total = total + (table * logs).sum()
        surcharge = 1 + _LAG_SURCHARGE * (self.family.lags[1:, None] / self.family.axes.lag).sqrt()
        later = torch.nn.functional.pad((tables.running[2].diff(dim=0) * surcharge).cumsum(dim=0), (0, 0, 1, 0))
        bins = torch.as_tensor(self.bins)
        in_space = self.edge_factor
        in_time = self._mass(later[None], bins * 0, 2)
        if not family.fixed_in_space:
            boxed = self._mass(tables.running[0], bins, 0) * self._mass(tables.running[1], bins, 1)
            in_space = in_space * boxed * in_time
            in_time = torch.ones(len(bins), 1, dtype=torch.float64)
        in_time = in_time * (family.slope * torch.as_tensor(self.excess)).exp()[:, None]
        if self.reader is not None:
            logs = self.reader()
            total = total + (of_factor * logs).sum() - self.reader.penalty()
            by_width, by_timing = logs.exp().split([in_space.shape[1], family.timings], dim=1)
            in_space = in_space * by_width
            in_time = in_time * by_timing
        parts = (masses.index_select(0, self.by_bin).split(self.bin_sizes) for masses in (in_space, in_time))
        exposure = torch.stack([space.T @ time for space, time in zip(*parts, strict=True)])
        return total - (tables.amplitude * exposure.flatten(1)).sum()

    def _mass(self, running: Tensor, bins: Tensor, axis: int) -> Tensor:
        """Each parent's mass between its limits on one axis: exact, or for the comparison by uniform points."""
        edges = cell_edges(self.family.axes)[axis // 2]
        limits = self.limits[axis]
        first = bins[:, None, None] * (CELLS + 1)

        def at(cell: Tensor) -> Tensor:
            return running.flatten(0, 1).index_select(0, (first + cell).flatten()).reshape(*cell.shape, -1)

        if self.monte_carlo:
            points = limits[..., :1] + np.diff(limits) * self.rng.random((*limits.shape[:2], _MONTE_CARLO_POINTS))
            cell = np.clip(np.searchsorted(edges, points) - 1, 0, CELLS - 1)
            weight = torch.as_tensor(np.diff(limits) / np.diff(edges)[cell] / _MONTE_CARLO_POINTS)
            return ((at(torch.as_tensor(cell + 1)) - at(torch.as_tensor(cell))) * weight[..., None]).sum(dim=(1, 2))
        cell, part = self.places[axis]
        values = torch.lerp(at(cell), at(cell + 1), part[..., None])
        return (values[:, :, 1] - values[:, :, 0]).sum(dim=1)

    def _find_limits(self) -> None:
        """The offsets and lags between which each parent's kernel lies in the window's bounding box and spans."""
        problem = self.problem
        axes = self.family.axes
        surface = self.problem.window.surface
        parents = problem.parents
        x, y, squeeze, _ = parents.frames(axes).T[:, :, None]
        box = flatten(surface, *np.reshape(problem.window.outline.bounds, (2, 2)).T)
        wraps = axes.spherical and np.ptp(box[:, 0]) > 6.28
        across = (np.array([-np.pi, np.pi]) if wraps else box[:, 0] - x) * squeeze
        # The few spans that a parent's life can touch.
        first = np.searchsorted(problem.spans[:, 1], parents.t)
        touched = first[:, None] + np.arange(
            max((np.searchsorted(problem.spans[:, 0], parents.until) - first).max(), 1)
        )
        spans = np.vstack([problem.spans, [[np.inf, np.inf]]])[touched.clip(max=len(problem.spans))]
        later = spans.clip(parents.t[:, None, None], parents.until[:, None, None]) - parents.t[:, None, None]
        self.limits = [
            across[:, None].clip(-axes.reach, axes.reach),
            ((box[:, 1] - y) / squeeze)[:, None].clip(-axes.reach, axes.reach),
            later,
        ]
        self.places = []
        for axis, limits in enumerate(self.limits):
            place = np.interp(limits, cell_edges(axes)[axis // 2], np.arange(CELLS + 1)).clip(max=CELLS - 1e-9)
            self.places.append((torch.as_tensor(place.astype(np.int64)), torch.as_tensor(place % 1)))

    @torch.no_grad()
    def _edge_factor(self) -> Tensor:
        """Each parent's mass in the window, by shape. For shapes that are trained, it is over that in the bounding box.

        That ratio is 1 for a box, and otherwise is held fixed through a run.
        """
        influence = self.influence
        problem = self.problem
        if self.monte_carlo:
            return torch.ones(1)
        masses = Triggered(influence, problem.parents).masses(problem.window, np.arange(len(self.bins)))
        exact = torch.as_tensor(masses[:, :: influence.timings].copy())
        if self.family.fixed_in_space:
            return exact
        bins = torch.as_tensor(self.bins)
        across = self._mass(torch.as_tensor(influence.across), bins, 0)
        up = self._mass(torch.as_tensor(influence.up), bins, 1)
        return (exact / (across * up).clamp(min=1e-9)).clamp(max=1)

    def _freeze(self, tables: Tables) -> Influence:
        def running(table: Tensor, least: float = 1e-12) -> Array:
            # Rounding must not leave a trained cell with no mass, or a negative one.
            cells = np.diff(table.numpy(force=True), axis=-2).clip(least).cumsum(axis=-2)
            return np.ascontiguousarray(np.insert(cells / cells[..., -1:, :], 0, 0, axis=-2))

        family = self.family
        amplitude = tables.amplitude.numpy(force=True).copy()
        later = running(tables.running[2])
        if family.fixed_in_space:
            across = up = np.repeat(running(tables.running[0], 0), family.timings, axis=2)
            later = np.tile(later, amplitude.shape[1] // family.timings)
        else:
            across, up = map(running, tables.running[:2])
        return Influence(
            self.problem.window.surface,
            family.axes[1:],
            self.problem.magnitudes,
            float(family.slope.detach()),
            amplitude,
            across,
            up,
            later,
            family.timings,
            self.stretch,
            None if self.reader is None else self.reader.frozen(),
        )
