"""A rate times the covariates' factor, and the posterior of that product."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from typing_extensions import override

from ratefield.data import Events, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.data.synthetic.poisson import thin
from ratefield.models.core.distributions import CountDistribution, Gamma, Posterior
from ratefield.models.core.rate import ExplainedRate, Painter, Points, Rate, UncertainRate
from ratefield.models.core.serialization import stored
from ratefield.models.covariates.grids import CovariateGrids
from ratefield.models.multiscale.posterior import SmoothedRate
from ratefield.models.multiscale.rate import MultiscaleRate

from .covariate_factor import GridFactor

# Cells along the longer side of the grid on which the factor is averaged under the base. A judgement of accuracy
# against the time to paint it.
_COUNTING_CELLS = 560
# Random places over which a variance is averaged. A judgement: it needs only a few per cent of accuracy.
_PROBES = 2048


@stored("modulated")
@dataclass(frozen=True)
class Modulated(ExplainedRate):
    """A base rate times the covariates' factor.

    Attributes
    ----------
    base : Rate
        What the covariates leave unexplained.
    factor : GridFactor
        The covariates' factor.
    window : Window
        The fitted window.
    level : float
        The constant that stands for the base outside the fitted area, where only the covariates are known.
    """

    base: Rate
    factor: GridFactor
    window: Window
    level: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "stack", self.factor.stack)

    @override
    def under(self, stack: CovariateGrids) -> "Modulated":
        return replace(self, factor=self.factor.under(stack))

    @override
    def scaled(self, factor: float) -> "Modulated":
        return replace(self, base=self.base.scaled(factor), level=self.level * factor)

    @property
    def follows_the_present(self) -> bool:
        """Forecasts look at the latest events if the base's do."""
        return self.base.follows_the_present

    @property
    def cycles(self) -> tuple[str, ...]:
        """Those of the base."""
        return self.base.cycles

    @override
    def release(self) -> None:
        self.base.release()

    @override
    def with_history(self, history: Events) -> "Modulated":
        assert isinstance(self.base, MultiscaleRate)
        return replace(self, base=self.base.with_history(history, self.level * self.window.volume))

    @override
    def predictive(self, window: Window, rng: np.random.Generator) -> tuple[Rate, CountDistribution]:
        if not isinstance(self.base, MultiscaleRate) or not self.base.is_ahead(window):
            return super().predictive(window, rng)
        rate = replace(self, base=self.base.forecast_rate(window))
        return rate, self.base.forecast_distribution(window, rate.total(window))

    @override
    def at(self, x: Array, y: Array, t: Array) -> Array:
        return np.asarray(
            np.where(self.window.covers_chart(x, y), self.base.at(x, y, t), self.level) * self.factor(x, y, t)
        )

    @override
    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        inside = self.window.covers_chart(x, y)
        total = np.zeros(len(x))
        for piece in self.factor.slices(spans):
            base = np.where(inside, self.base.averaged(x, y, piece), self.level)
            total += base * self.factor(x, y, np.full(len(x), piece[0].mean())) * times.span_length(piece)
        return total / times.span_length(spans)

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        """The base's exact count, times the factor's mean under it on a grid."""
        grid = Grid.fitting(area.surface, area.outline.bounds, _COUNTING_CELLS // (1 + (len(spans) > 20)))
        cells = np.flatnonzero(grid.watched(area))
        x, y = grid.centres()
        cells = cells if len(cells) else np.arange(len(x))
        weight = grid.cell_area[cells // grid.columns, 0]
        _, row, column = self.stack.locate(x[cells], y[cells], np.zeros(len(cells)))
        inside = self.window.covers_chart(x[cells], y[cells])
        watched = area.clip(self.window)
        pieces = [(number, piece) for number, span in enumerate(spans) for piece in self.factor.slices(span[None])]
        paint = self.base.painter(grid)
        counts = np.zeros(len(spans))
        exact = (
            self.base.counts(watched, np.vstack([p for _, p in pieces]))
            if watched and pieces
            else np.zeros(len(pieces))
        )
        for (number, piece), count in zip(pieces, exact, strict=True):
            factor = self.factor.during(piece)[row, column]
            if inside.any():
                counts[number] += count * np.average(
                    factor[inside], weights=paint(piece).ravel()[cells[inside]] * weight[inside] + 1e-300
                )
            if not inside.all():
                outside = area.area - (watched.area if watched else 0)
                counts[number] += (
                    self.level
                    * outside
                    * times.span_length(piece)
                    * np.average(factor[~inside], weights=weight[~inside])
                )
        return counts

    @override
    def painter(self, grid: Grid) -> Painter:
        """Cells coarser than the covariates' are painted finer and averaged, as the two vary together within them."""
        split = -(-_COUNTING_CELLS // max(grid.shape))
        fine = Grid(grid.surface, *grid.bounds, grid.columns * split, grid.rows * split)
        paint = self.base.painter(fine)
        inside = fine.watched(self.window)
        _, row, column = self.stack.locate(*fine.centres(), np.zeros(1))

        def painted(spans: Array) -> Array:
            total = np.zeros(fine.shape)
            for piece in self.factor.slices(spans):
                factor = self.factor.during(piece)[row, column].reshape(fine.shape)
                total += np.where(inside, paint(piece), self.level) * factor * times.span_length(piece)
            held = (total * fine.cell_area).reshape(grid.rows, split, grid.columns, split).sum(axis=(1, 3))
            return np.asarray(held / grid.cell_area / times.span_length(spans), dtype=np.float32)

        return painted

    @override
    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        peak = float(self.factor.values.max())
        x, y, t = self.base.scaled(peak).sample(window, rng)
        keep = self.window.covers_chart(x, y) & (rng.random(len(t)) * peak < self.factor(x, y, t))
        beyond = thin(lambda *p: self.level * self.factor(*p) * ~self.window.covers_chart(*p[:2]), window, rng)
        x, y, t = (np.append(a[keep], b) for a, b in zip((x, y, t), beyond, strict=True))
        return x, y, t


@stored("uncertain modulated")
@dataclass(frozen=True)
class UncertainModulated(Modulated, UncertainRate):
    """A `Modulated` whose base has a posterior. The relative variances of the base and of the factor add.

    Attributes
    ----------
    unexplained : float
        The variance of the true base about `level` outside the fitted area, over the square of `level`.
    """

    base: SmoothedRate
    unexplained: float

    @override
    def posterior_at(self, x: Array, y: Array, t: Array) -> Posterior:
        of_base = self._relative(self._exposed.posterior_at(x, y, t), self.window.covers_chart(x, y))
        mean = self.at(x, y, t)
        return Gamma(mean, mean**2 * (of_base + np.square(self.factor.errors(x, y, t)).sum(axis=1)))

    @override
    def posterior_averaged(self, x: Array, y: Array, spans: Array) -> Posterior:
        of_base = self._relative(self._exposed.posterior_averaged(x, y, spans), self.window.covers_chart(x, y))
        mean = self.averaged(x, y, spans)
        return Gamma(mean, mean**2 * (of_base + np.square(self._errors_over(x, y, spans)).sum(axis=1)))

    @override
    def posterior_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        paint = self.painter(grid)
        paint_base = self._exposed.posterior_painter(grid)
        inside = grid.watched(self.window)
        x, y = grid.centres()

        def painted(spans: Array) -> Posterior:
            of_factor = np.square(self._errors_over(x, y, spans)).sum(axis=1).reshape(grid.shape)
            mean = paint(spans).astype(np.float64)
            return Gamma(mean, mean**2 * (self._relative(paint_base(spans), inside) + of_factor))

        return painted

    @override
    def count_variances(self, area: Window, spans: Array) -> Array:
        watched = area.clip(self.window)
        of_base = np.zeros(len(spans))
        if watched:
            of_base = self.base.count_variances(watched, spans)
            of_base = of_base / np.maximum(self.base.counts(watched, spans), 1e-150)
        return self._count_variance(area, spans, self.counts(area, spans), of_base)

    @override
    def count_distribution(self, window: Window) -> CountDistribution:
        watched = window.clip(self.window)
        of_base = np.zeros(1)
        if watched:
            posterior = self.base._count_posterior(watched, window.spans, together=True)
            of_base += posterior.variance / np.maximum(posterior.mean, 1e-150)
        mean = np.array([self.total(window)])
        return Gamma(mean[0], self._count_variance(window, window.spans, mean, of_base)[0]).count_distribution()

    def _count_variance(self, area: Window, spans: Array, mean: Array, dispersion: Array) -> Array:
        """`dispersion` is the variance of the base's count over its mean, which the factor leaves as it is."""
        x, y, _ = area.scatter(_PROBES, np.random.default_rng(0))
        weight = self.averaged(x, y, spans) + 1e-300
        outside = np.average(~self.window.covers_chart(x, y), weights=weight)
        of_factor = np.square(np.average(self._errors_over(x, y, spans), axis=0, weights=weight)).sum()
        return np.asarray(mean * (1 - outside) * dispersion + mean**2 * (of_factor + outside**2 * self.unexplained))

    @cached_property
    def _exposed(self) -> SmoothedRate:
        """The base, with each unit known better where the factor gave it more events."""
        modifier = getattr(self.base, "modifier", None) or self.factor
        return self.base.with_parts(
            tuple(
                part if part.even else replace(part, exposure=part.exposure * part.units.mean_of(modifier, self.window))
                for part in self.base.parts
            )
        )

    def _relative(self, of_base: Posterior, inside: Array) -> Array:
        assert isinstance(of_base, Gamma)
        return np.where(inside, of_base.variance / np.maximum(of_base.mean, 1e-150) ** 2, self.unexplained)

    def _errors_over(self, x: Array, y: Array, spans: Array) -> Array:
        total = np.zeros(1)
        for piece in self.factor.slices(spans):
            total = total + self.factor.errors(x, y, np.full(len(x), piece[0].mean())) * times.span_length(piece)
        return total / times.span_length(spans)


def modulate(base: Rate, factor: GridFactor, events: Events) -> Modulated:
    """Multiply a base by the factor that it was fitted with, and set the level from the count.

    Parameters
    ----------
    base : Rate
        Fitted with the factor as its modifier.
    factor : GridFactor
        The covariates' factor.
    events : Events
        The fitted events.

    Returns
    -------
    Modulated
        It has a posterior if the base is a sum of kernels with one.
    """
    window = events.window
    level = len(events) / window.volume
    base = base.scaled(len(events) / Modulated(base, factor, window, level).total(window))
    if isinstance(base, MultiscaleRate) and base.unwatched is not None:
        # The long-run map has other units, which misjudge a sharp factor by another amount.
        base = base.with_long_run_scaled(len(events) / Modulated(base.long_run(), factor, window, level).total(window))
    if not isinstance(base, SmoothedRate):
        return Modulated(base, factor, window, level)
    # New ground is taken to differ from the level as much as the fitted ground does.
    x, y, _ = window.scatter(_PROBES, np.random.default_rng(0))
    unexplained = np.square(base.averaged(x, y, window.spans) / level - 1).mean() + 1 / len(events)
    return UncertainModulated(base, factor, window, level, float(unexplained))
