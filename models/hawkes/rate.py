"""The conditional intensity of a Hawkes process: λ* = μ + Σ f(s - sᵢ, t - tᵢ), over the events before t."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from typing_extensions import override

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.core.resolution import step_ends
from ratefield.data.geometry import polygons
from ratefield.data.geometry.surface import Surface
from ratefield.models.core.distributions import CountDistribution
from ratefield.models.core.rate import Painter, Points, Rate
from ratefield.models.core.serialization import stored
from ratefield.models.numerics.jit import plain
from ratefield.models.numerics.neighbours import Sites, nearby_blocks

from . import loops
from .influence import Axes, Influence, Parents, cell_edges, flatten
from .setting import settings

if TYPE_CHECKING:
    from ratefield.models.covariates.grids import CovariateGrids
    from ratefield.models.product.risk import RelativeRisk

# The widest range of magnitudes. A judgement: past it, they are surely no logarithms, or hold a code such as 999.
MAGNITUDE_RANGE = 15
# Cascades start at most this many longest lags before a window. A judgement: earlier ones have all but died out.
_RUN_IN = 3
# A cascade stops at this many times the events that a stationary one would have. A judgement: it leaves room for a
# large sequence, and still ends an explosive one soon.
_RUNAWAY = 50
# A cascade also stops at this many events in all. A judgement of memory and time.
_MOST_SIMULATED = 3_000_000
# The most cascades in a forecast. A judgement: 20 then lie in each tail of a 90% interval.
_MOST_RUNS = 400
# A forecast takes fewer cascades where they would hold more events than this together. A judgement of time.
_FORECAST_EVENTS = 1_000_000
# The simulated events kept for a forecast's mean rate. A judgement: more give a smoother map, more slowly.
_MAP_PARENTS = 15_000
# The share of a frame's triggered events that may be left out of the raster, in the faintest tails. A judgement: more
# makes patches smaller and painting quicker.
_UNPAINTED_SHARE = 0.003


@stored("history rule")
@dataclass(frozen=True)
class HistoryRule:
    """How events become the parents of a Hawkes process.

    Attributes
    ----------
    mark : str or None
        The name of the magnitude, if one is used.
    usual_magnitude : float
        The fitted events' median, which stands in for a missing one.
    time_step : float
        The precision of the recorded times, in days or input units.
    lag : float
        How long a parent acts, in days or input units.
    last : int
        The history holds at most this many latest events; 0 sets no limit.
    surface : Surface or None
        The plane or the sphere, if parents are to know their settings.
    limits : tuple of float
        For the settings, the fields of `Axes` after the first.
    """

    mark: str | None
    usual_magnitude: float
    time_step: float
    lag: float
    last: int
    surface: Surface | None = None
    limits: tuple[float, ...] = ()

    def parents(self, events: Events) -> Parents:
        """Events as parents, sorted by time.

        Parameters
        ----------
        events : Events
            With positions and times.

        Returns
        -------
        Parents

        Raises
        ------
        InputError
            If they are thinned, or lack usable magnitudes.
        """
        if events.weight != 1:
            raise InputError("Thinning breaks the cascades that this model describes. Give it all of the events.")
        x, y, t = events.chart
        if self.time_step and events.t is not None:
            # An event acts from the end of its recorded second or day, so that tied times never trigger each other.
            t = t + (step_ends(events.t, self.time_step) - t) * (1 - 1e-3)
        order = np.argsort(t, kind="stable")
        return self.living(x[order], y[order], t[order], self._magnitudes(events)[order])

    def _magnitudes(self, events: Events) -> Array:
        if self.mark is None:
            return np.zeros(len(events))
        need = f"The model scales influence by the mark {self.mark!r}"
        if self.mark not in events.marks:
            raise InputError(f"{need}, which this history lacks.")
        try:
            sizes = events.marks[self.mark].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{need}, whose values here are not all numbers. Mend them or blank them.") from error
        if (huge := sizes > self.usual_magnitude + MAGNITUDE_RANGE).any():
            raise InputError(f"{need}, and {sizes[huge][0]:g} is far above its fitted values. Mend it or blank it.")
        return np.asarray(np.nan_to_num(sizes, nan=self.usual_magnitude))

    def living(self, x: Array, y: Array, t: Array, magnitude: Array, setting: Array | None = None) -> Parents:
        """Parents that act until the lag has passed, or until later ones push them out of the history.

        Parameters
        ----------
        x, y, t : ndarray of shape (n,)
            Chart positions, and the numeric times at which they start to act, in rising order.
        magnitude : ndarray
            That of each.
        setting : ndarray, optional
            That of each, if it is known already.

        Returns
        -------
        Parents
        """
        until = t + self.lag
        if 0 < self.last < len(t):
            until[: -self.last] = np.minimum(until[: -self.last], t[self.last :])
        if setting is None and self.surface is not None:
            points = plain(self.surface.embed(x, y))
            setting = settings(points, plain(self.surface.axes(x, y)), plain(t), plain(magnitude), self.limits)
        parents = Parents(x, y, t, until, magnitude, np.ones(len(t)))
        return parents if setting is None else replace(parents, setting=setting)


def near_pairs(
    surface: Surface, axes: Axes, parents: Parents, x: Array, y: Array, t: Array | None, stretch: float = 0.0
) -> Iterator[Array]:
    """Find the pairs of a point and a parent that lie inside the cut, through the spatial index.

    Parameters
    ----------
    surface : Surface
        The plane or the sphere.
    axes : Axes
        The cut, and the cells of the tables.
    parents : Parents
        The history.
    x, y : ndarray of shape (n,)
        The points' chart positions.
    t : ndarray or None
        Their numeric times. With none, the cut is in space alone.
    stretch : float, default 0.0
        As for `Parents.frames`.

    Yields
    ------
    ndarray of shape (pairs, 5)
        A batch, as `loops.find_pairs` gives it.
    """
    if not (len(x) and len(parents)):
        return
    centre = surface.embed(parents.x, parents.y)
    frames = parents.frames(axes, stretch)
    tall = frames[:, 2] / parents.frames(axes)[:, 2]
    extent = np.maximum(tall, (1 + np.abs(frames[:, 3])) / tall)[:, None]
    # A parent's plane is stretched away from the sphere, the more so near a pole.
    half = axes.reach * extent * (np.where(np.abs(parents.y) > 55, 3.2, 1.9)[:, None] if axes.spherical else 1)
    lives = np.column_stack([parents.t, parents.until])
    timed = t is not None
    when = np.zeros(len(x)) if t is None else t
    # Blocks take the proportions of a typical parent's box.
    life = max(float(np.mean(parents.until - parents.t)), axes.fine_time)
    blocks = Sites(x, y, when).blocks(surface, 2 * float(np.mean(half)) / life if timed else 0.0)
    rows = blocks.order[: len(x)]
    points = np.column_stack([flatten(surface, x, y), when])[rows]
    for parent, block in nearby_blocks(blocks, np.hstack([centre - half, centre + half]), lives if timed else None):
        yield loops.find_pairs(axes, points, rows, frames, lives, parent, block, timed)


@stored("triggered")
@dataclass(frozen=True)
class Triggered(Rate):
    """The triggered part of the conditional intensity: the sum over parents, with no background.

    Attributes
    ----------
    influence : Influence
        The triggering kernel.
    parents : Parents
        The history, sorted by time.
    """

    influence: Influence
    parents: Parents

    @override
    def at(self, x: Array, y: Array, t: Array) -> Array:
        return self._sum(x, y, t, self._strengths[1], self.influence.densities[2])

    @override
    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        held = self._offspring(spans, self._strengths[1])[1] / times.span_length(spans)
        return self._sum(x, y, None, held, np.ones((1, held.shape[1])))

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        alive = np.flatnonzero((self.parents.t < spans.max()) & (self.parents.until > spans.min()))
        held = np.zeros_like(self._strengths[1])
        held[alive] = self._strengths[1][alive] * self.masses(area, alive)
        return self._offspring(spans, held)[0]

    def masses(self, area: Window, rows: Array) -> Array:
        """The share of each component of each parent that falls in an area.

        Parameters
        ----------
        area : Window
            Its area is used, and its period ignored.
        rows : ndarray
            The indices of the parents in question.

        Returns
        -------
        ndarray of shape (rows, components)
        """
        influence = self.influence
        surface = self.influence.surface
        # Slanted edges are straight in longitude and latitude, and so curved in a parent's plane.
        corners = polygons.edges(
            area.outline, 0.5 if surface is Surface.SPHERE and not polygons.is_box(area.outline) else np.inf
        )
        sides = flatten(surface, corners[..., 0], corners[..., 1])
        masses = loops.masses_in_polygon(
            influence.axes,
            cell_edges(influence.axes)[0],
            sides,
            self._frames[rows],
            self._strengths[0][rows],
            *influence.shapes,
        )
        return np.repeat(masses, influence.timings, axis=1)

    @override
    def painter(self, grid: Grid) -> Painter:
        influence = self.influence
        bins, strength = self._strengths
        xs = flatten(influence.surface, *[np.linspace(grid.west, grid.east, grid.columns + 1)] * 2)[:, 0].copy()
        ys = influence.surface.to_equal_area(np.linspace(grid.south, grid.north, grid.rows + 1))

        def paint(spans: Array) -> Array:
            held = self._offspring(spans, strength)[1]
            held = held.reshape(len(held), influence.shapes[0].shape[2], influence.timings).sum(axis=2)
            raster = np.zeros(grid.shape, np.float32)
            live = np.flatnonzero(held.any(axis=1))
            faint = _UNPAINTED_SHARE * float(held[live].mean()) if len(live) else 0.0
            loops.paint(
                raster,
                xs,
                ys,
                influence.axes,
                cell_edges(influence.axes)[0],
                self._frames[live],
                bins[live],
                held[live],
                *influence.shapes,
                faint,
            )
            return np.asarray(raster / (grid.cell_area * times.span_length(spans)).astype(np.float32))

        return paint

    @override
    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        raise InputError("Triggered events can only be simulated together with their background.")

    @cached_property
    def _strengths(self) -> tuple[Array, Array]:
        bins, strength = self.influence.strengths(self.parents.magnitude, self.parents.setting)
        return bins, strength * self.parents.weight[:, None]

    @cached_property
    def _frames(self) -> Array:
        return self.parents.frames(self.influence.axes, self.influence.stretch)

    def _offspring(self, spans: Array, strength: Array) -> tuple[Array, Array]:
        by_span = np.zeros(len(spans))
        by_parent = np.zeros(strength.shape)
        lives = np.asfortranarray(np.column_stack([self.parents.t, self.parents.until]))
        loops.add_offspring(
            by_span,
            by_parent,
            np.ascontiguousarray(spans),
            lives,
            strength,
            cell_edges(self.influence.axes)[1],
            self.influence.later,
        )
        return by_span, by_parent

    def _sum(self, x: Array, y: Array, t: Array | None, strength: Array, later: Array) -> Array:
        rates = np.zeros(len(x))
        influence = self.influence
        for pairs in near_pairs(influence.surface, influence.axes, self.parents, x, y, t, influence.stretch):
            loops.add_rates(rates, pairs, self._strengths[0], strength, *influence.shape_densities, later)
        return rates


@stored("excited")
@dataclass(frozen=True)
class ConditionalIntensity(Rate):
    """The rate of a Hawkes process, given one history.

    Attributes
    ----------
    window : Window
        The fitted area, over which cascades are simulated, during the period of the history.
    background : Rate
        The rate μ of the events that nothing triggers.
    triggered : Triggered
        The kernel and the history.
    rule : HistoryRule
        How other events become a history.
    magnitudes : ndarray
        The fitted events', from which simulated ones draw theirs.
    settings : ndarray or None
        The fitted events', if the kernel reads them. A simulated event takes the one that goes with its magnitude.
    """

    window: Window
    background: Rate
    triggered: Triggered
    rule: HistoryRule
    magnitudes: Array
    settings: Array | None = None

    @cached_property
    def branching_ratio(self) -> float:
        """The events that an event triggers directly, on average. At 1 or more, cascades need not end."""
        return float(self.triggered.influence.strengths(self.magnitudes, self.settings)[1].sum(axis=1).mean())

    @override
    def at(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(self.background.at(x, y, t) + self.triggered.at(x, y, t))

    @override
    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        return np.asarray(self.background.averaged(x, y, spans) + self.triggered.averaged(x, y, spans))

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        return np.asarray(self.background.counts(area, spans) + self.triggered.counts(area, spans))

    @override
    def painter(self, grid: Grid) -> Painter:
        first = self.background.painter(grid)
        second = self.triggered.painter(grid)
        return lambda spans: first(spans) + second(spans)

    @property
    @override
    def covariates(self) -> "CovariateGrids | None":
        return self.background.covariates

    @property
    @override
    def risk(self) -> "RelativeRisk | None":
        return self.background.risk

    @override
    def under(self, covariates: "CovariateGrids") -> "ConditionalIntensity":
        return replace(self, background=self.background.under(covariates))

    @override
    def near(self, area: Window) -> "ConditionalIntensity":
        return replace(self, background=self.background.near(area))

    def given(self, history: Events) -> "ConditionalIntensity":
        """The conditional intensity under another history.

        Parameters
        ----------
        history : Events
            They replace the fitted events.

        Returns
        -------
        ConditionalIntensity
        """
        window = self.window.during(history.window.start, history.window.end)
        return replace(self._with(self.rule.parents(history)), window=window)

    def following(self, events: Events) -> "ConditionalIntensity":
        """The conditional intensity whose history is the fitted events before some others, and then those.

        Parameters
        ----------
        events : Events
            Such as held-out events.

        Returns
        -------
        ConditionalIntensity
        """
        own = self.triggered.parents
        both = own.take(own.t < events.window.spans[0, 0] + self.rule.time_step / 2).join(self.rule.parents(events))
        return self._with(self.rule.living(both.x, both.y, both.t, both.magnitude))

    @override
    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        drawn = self.sample_with_magnitudes(window, rng)
        return drawn.x, drawn.y, drawn.t

    def sample_with_magnitudes(self, window: Window, rng: np.random.Generator) -> Parents:
        """Simulate one cascade, which follows on from the history before the window.

        Parameters
        ----------
        window : Window
            The area and period to keep.
        rng : numpy.random.Generator
            The source of random draws.

        Returns
        -------
        Parents
            The simulated events, generation by generation.
        """
        drawn, _ = self._cascades(self._unknown_from(window.spans[0, 0]), window.spans[-1, 1], 1, rng)
        return drawn.take(window.covers_chart(drawn.x, drawn.y) & times.in_spans(drawn.t, window.spans))

    def predictive(self, window: Window, rng: np.random.Generator) -> tuple[Rate, CountDistribution]:
        """Forecast a window by simulating cascades from the history before it.

        Parameters
        ----------
        window : Window
            The area and period.
        rng : numpy.random.Generator
            The source of random draws.

        Returns
        -------
        mean : Rate
            The expected rate, in which the simulated events are parents of small weight.
        count : CountDistribution
            The cascades' counts in the window.
        """
        start = window.spans[0, 0]
        end = window.spans[-1, 1]
        first = self._unknown_from(start)
        runs = int(np.clip(_FORECAST_EVENTS / self._stationary_count(first, end), 20, _MOST_RUNS))
        drawn, run = self._cascades(first, end, runs, rng)
        inside = window.covers_chart(drawn.x, drawn.y) & times.in_spans(drawn.t, window.spans)
        counts = np.bincount(run[inside], minlength=runs)
        # Large events are all kept for the map, as they carry most of its structure; small ones are thinned.
        strength = self.triggered.influence.strengths(drawn.magnitude, drawn.setting)[1].sum(axis=1)
        # One from before the window matters only by the share of its offspring that come during it.
        lags = cell_edges(self.triggered.influence.axes)[1]
        running = self.triggered.influence.later.mean(axis=1)
        during = np.interp(end - drawn.t, lags, running) - np.interp(start - drawn.t, lags, running)
        strength *= np.where(drawn.t < start, during, 1)
        chance = np.minimum(_MAP_PARENTS * strength / max(strength.sum(), 1e-300), 1)
        kept = rng.random(len(chance)) < chance
        mean = self._with(self._before(first).join(replace(drawn.take(kept), weight=1 / runs / chance[kept])))
        return mean, CountDistribution(mean.total(window), lambda count: float((counts <= count).mean()))

    def _with(self, parents: Parents) -> "ConditionalIntensity":
        return replace(self, triggered=Triggered(self.triggered.influence, parents))

    def _unknown_from(self, start: float) -> float:
        """When cascades must begin, since events between the end of the history and `start` trigger others too."""
        return float(np.clip(self.window.spans[-1, 1], start - _RUN_IN * self.rule.lag, start))

    def _before(self, start: float) -> Parents:
        own = self.triggered.parents
        own = own.take(own.t < start + self.rule.time_step / 2)
        return self.rule.living(own.x, own.y, own.t, own.magnitude, own.setting)

    def _stationary_count(self, start: float, end: float) -> float:
        direct = self._with(self._before(start)).counts(self.window, np.array([[start, end]]))[0]
        return float(direct / max(1 - self.branching_ratio, 0.1) + 1)

    def _cascades(self, start: float, end: float, runs: int, rng: np.random.Generator) -> tuple[Parents, Array]:
        """Independent runs at once, generation by generation, over the fitted area. Also each event's run."""
        influence = self.triggered.influence
        area = self.window.during(*times.from_numbers([start, end], self.window.is_dated))
        room = min(_RUNAWAY * runs * self._stationary_count(start, end), _MOST_SIMULATED)
        x, y, t = self.background.scaled(runs).sample(area, rng)
        run = rng.integers(runs, size=len(t))
        past = self._before(start)
        past = past.take(past.until > start)
        _, *first = influence.draw(replace(past, weight=past.weight * runs), rng, start, np.inf) or ()
        x, y, t = (np.append(a, b) for a, b in zip((x, y, t), first, strict=True))
        run = np.append(run, rng.integers(runs, size=len(first[0])))
        generations = []
        owners = []
        while True:
            keep = (t <= end) & area.covers_chart(x, y)
            # With a limit on the history's length, a simulated parent lasts as long as a fitted one typically does.
            life = (
                float(np.median(self.triggered.parents.until - self.triggered.parents.t))
                if self.rule.last
                else self.rule.lag
            )
            like = rng.choice(len(self.magnitudes), keep.sum())
            born = Parents(x[keep], y[keep], t[keep], t[keep] + life, self.magnitudes[like], np.ones(keep.sum()))
            generations.append(born if self.settings is None else replace(born, setting=self.settings[like]))
            owners.append(run[keep])
            room -= keep.sum()
            if not keep.any():
                break
            offspring = influence.draw(
                replace(generations[-1], until=generations[-1].until.clip(max=end)), rng, start, room
            )
            if offspring is None:
                warnings.warn(
                    f"The cascade is explosive or very large (branching ratio {self.branching_ratio:.2f}), and was cut "
                    "short, so counts are too low. Use a shorter horizon.",
                    stacklevel=2,
                )
                break
            parent, x, y, t = offspring
            run = owners[-1][parent]
        return Parents.end_to_end(generations), np.concatenate(owners)
