"""rate = exposure × factors × base. It is the only thing that integrates, paints and samples a factor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.ndimage import maximum_filter
from typing_extensions import override

from ratefield.data import Events, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.grid import Grid
from ratefield.models.core.distributions import CountDistribution, Gamma, Posterior
from ratefield.models.core.rate import Painter, Points, Rate, UncertainRate
from ratefield.models.core.serialization import stored
from ratefield.models.factors.contract import Factors
from ratefield.models.multiscale.mixture.rate import Mixture
from ratefield.models.multiscale.posterior import SmoothedRate
from ratefield.models.multiscale.rate import MultiscaleRate

from .cells import ProductOnCells
from .risk import RelativeRisk

if TYPE_CHECKING:
    from ratefield.models.covariates.grids import CovariateGrids

# Cells along the longer side of the grids on which factors are read. It is as many as a population has, and over twice
# as many as covariates have.
_CELLS = 512
# Random places over which a variance is averaged. A judgement: it needs only a few per cent of accuracy.
_PROBES = 2048
# The most points that are proposed at once in a simulation, which bounds its memory.
_MOST_PROPOSED = 2_000_000


@stored("product")
@dataclass(frozen=True)
class Product(UncertainRate):
    """A base times its factors. The relative variances of the two add.

    Attributes
    ----------
    base : SmoothedRate
        What the factors leave unexplained, with its cycles and trend. Files of version 1 hold a `Mixture`.
    factor : Factors
        The exposure and the learned factors.
    window : Window
        The fitted window.
    level : float
        The mean rate over that window. It stands for the base outside the fitted area, where only factors are known.
    """

    base: SmoothedRate | Mixture
    factor: Factors
    window: Window
    level: float

    @classmethod
    def holding(cls, count: float, base: MultiscaleRate, factor: Factors) -> "Product":
        """The product whose base is scaled so that the fitted window, and as long a time outside it, hold a count."""
        window = base.window
        level = count / window.volume
        base = base.scaled(count / cls(base, factor, window, level).total(window))
        if base.unwatched is not None:
            # The long-run map has other units, which misjudge a sharp factor by another amount.
            base = base.with_long_run_scaled(count / cls(base.long_run(), factor, window, level).total(window))
        return cls(base, factor, window, level)

    @property
    @override
    def covariates(self) -> "CovariateGrids | None":
        return self.factor.covariates

    @cached_property
    @override
    def risk(self) -> RelativeRisk | None:
        return None if self.factor.exposure is None else RelativeRisk(self, self.factor.exposure)

    @property
    @override
    def follows_the_present(self) -> bool:
        return self.base.follows_the_present

    @property
    @override
    def cycles(self) -> tuple[str, ...]:
        return self.base.cycles

    @override
    def under(self, covariates: "CovariateGrids") -> Self:
        return replace(self, factor=self.factor.under(covariates))

    @override
    def scaled(self, factor: float) -> Self:
        return replace(self, base=self.base.scaled(factor), level=self.level * factor)  # type: ignore[arg-type]

    @override
    def release(self) -> None:
        self.base.release()
        for name in ("_on_cells", "exposed_base"):
            vars(self).pop(name, None)

    @override
    def with_history(self, history: Events) -> Self:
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
        base = np.where(self.window.covers_chart(x, y), self.base.at(x, y, t), self.level)
        return np.asarray(base * self.factor(x, y, t))

    @override
    def averaged(self, x: Array, y: Array, spans: Array) -> Array:
        inside = self.window.covers_chart(x, y)
        factor = self.factor.at_places(x, y)
        return self.factor.mean_over(
            spans, lambda moment, parts: np.where(inside, self.base.averaged(x, y, parts), self.level) * factor(moment)
        )

    @override
    def counts(self, area: Window, spans: Array) -> Array:
        watched = area.clip(self.window)
        counts = self._on_cells.counts(watched, spans) if watched else np.zeros(len(spans))
        if (beyond := area.area - (watched.area if watched else 0)) > 1e-6 * area.area:
            grid = Grid.fitting(area.surface, area.outline.bounds, _CELLS)
            ground = (grid.area_inside(area) - (grid.area_inside(watched) if watched else 0)).clip(0).ravel() + 1e-300
            factor = self.factor.at_places(*grid.centres())
            for moment, rows, parts in self.factor.steps(spans):
                counts[rows] += self.level * beyond * np.average(factor(moment), weights=ground) * np.diff(parts)[:, 0]
        return counts

    @override
    def painter(self, grid: Grid) -> Painter:
        """Coarse cells are painted finer and averaged, since the factors and the base vary together within them."""
        fine = grid.finer(*[-(-_CELLS // max(grid.shape))] * 2)
        cells = ProductOnCells(self.base.parts, self.factor, self.window, fine)
        paint = cells.painter()
        inside = fine.watched(self.window)

        def during(moment: float, spans: Array) -> Array:
            return np.where(inside, paint(moment, spans), self.level * cells.factor_at(moment).reshape(fine.shape))

        return lambda spans: grid.pooled(fine, self.factor.mean_over(spans, during))

    @override
    def sample(self, window: Window, rng: np.random.Generator) -> Points:
        """Units on events are drawn at the factor's peak and thinned. What is even is drawn cell by cell instead."""
        grid = Grid.fitting(window.surface, window.outline.bounds, _CELLS)
        factor = self.factor.at_places(*grid.centres())
        highest = np.zeros(grid.shape)
        for moment, _, _ in self.factor.steps(window.spans):
            highest = np.maximum(highest, maximum_filter(factor(moment).reshape(grid.shape), 3))
        floor, units = (Mixture(tuple(p for p in self.base.parts if p.even == even)) for even in (True, False))
        ceiling = max(1.3 * floor.at(*window.scatter(10 * _PROBES, rng)).max(), self.level)
        evenly = ceiling * highest * grid.cell_area * window.duration
        peak = float(highest.max())
        batches = int((evenly.sum() + peak * units.total(window)) // _MOST_PROPOSED) + 1
        drawn = []
        for _ in range(batches):
            row, column = np.unravel_index(
                np.repeat(np.arange(evenly.size), rng.poisson(evenly / batches).ravel()), grid.shape
            )
            across, up, share = rng.random((3, len(row)))
            x = grid.x[column] + (across - 0.5) * grid.step[0]
            y = grid.y[row] + (up - 0.5) * grid.step[1]
            points = np.array([x, y, times.along_spans(share, window.spans)])
            even = np.where(self.window.covers_chart(x, y), floor.at(*points), self.level) * window.covers_chart(x, y)
            drawn.append(points[:, rng.random(len(x)) * ceiling * highest[row, column] < even * self.factor(*points)])
            if units.parts:
                points = np.array(units.scaled(peak / batches).sample(window, rng))
                chance = self.window.covers_chart(*points[:2]) * self.factor(*points) / peak
                drawn.append(points[:, rng.random(len(chance)) < chance])
        x, y, t = np.hstack(drawn)
        return x, y, t

    @override
    def posterior_at(self, x: Array, y: Array, t: Array) -> Posterior:
        base = self.exposed_base.posterior_at(x, y, t)
        return self._posterior(self.at(x, y, t), base, self.window.covers_chart(x, y), self.factor.errors(x, y, t))

    @override
    def posterior_averaged(self, x: Array, y: Array, spans: Array) -> Posterior:
        base = self.exposed_base.posterior_averaged(x, y, spans)
        errors = self.factor.errors_averaged(x, y, spans)
        return self._posterior(self.averaged(x, y, spans), base, self.window.covers_chart(x, y), errors)

    @override
    def posterior_painter(self, grid: Grid) -> Callable[[Array], Posterior]:
        paint = self.painter(grid)
        paint_base = self.exposed_base.posterior_painter(grid)
        inside = grid.watched(self.window)
        return lambda spans: self._posterior(
            paint(spans).astype(float), paint_base(spans), inside, self.factor.errors_averaged(*grid.centres(), spans)
        )

    @override
    def count_variances(self, area: Window, spans: Array) -> Array:
        return self._count_posterior(area, spans, self.counts(area, spans), together=False).variance

    @override
    def count_distribution(self, window: Window) -> CountDistribution:
        total = np.array(self.total(window))
        return self._count_posterior(window, window.spans, total, together=True).count_distribution()

    @cached_property
    def exposed_base(self) -> SmoothedRate | Mixture:
        """The base, with each unit known better where the factors gave it more events."""
        fitted_with = getattr(self.base, "modifier", None) or self.factor
        return self.base.with_parts(
            tuple(
                p if p.even else replace(p, exposure=p.exposure * p.units.mean_of(fitted_with, self.window))
                for p in self.base.parts
            )
        )

    def _posterior(self, mean: Array, base: Posterior, inside: Array, errors: Array) -> Gamma:
        assert isinstance(base, Gamma)
        of_base = np.where(inside, base.relative_variance, 0 if inside.all() else self._unexplained)
        return Gamma(mean, mean**2 * (of_base + np.square(errors).sum(axis=1).reshape(mean.shape)))

    def _count_posterior(self, area: Window, spans: Array, mean: Array, together: bool) -> Gamma:
        """The factors leave the variance of the base's count, over its mean, as it is."""
        dispersion = np.zeros(mean.shape)
        if watched := area.clip(self.window):
            base = self.base._count_posterior(watched, spans, together)
            dispersion = base.variance / np.maximum(base.mean, 1e-150)
        x, y, _ = area.scatter(_PROBES, np.random.default_rng(0))
        weight = self.averaged(x, y, spans) + 1e-300
        outside = np.average(~self.window.covers_chart(x, y), weights=weight)
        relative = np.square(np.average(self.factor.errors_averaged(x, y, spans), axis=0, weights=weight)).sum()
        relative += outside and outside**2 * self._unexplained
        if self.factor.exposure is None:
            return Gamma(mean, mean * (1 - outside) * dispersion + mean**2 * relative)
        # A risk's errors at distant places are not one error, and an area's own cases fix its count as well as √n.
        cases = np.sum(mean) * self.window.duration / times.span_length(spans)
        return Gamma(mean, mean * dispersion + mean**2 * min(relative, 1 / max(cases, 1e-300)))

    @cached_property
    def _unexplained(self) -> float:
        """The relative variance of the base on new ground, which is taken to differ as much as the fitted ground."""
        x, y, _ = self.window.scatter(_PROBES, np.random.default_rng(0))
        spread = np.square(self.base.averaged(x, y, self.window.spans) / self.level - 1).mean()
        return float(spread + 1 / (self.level * self.window.volume))

    @cached_property
    def _on_cells(self) -> ProductOnCells:
        """Every count uses this one grid, whatever its area and period."""
        window = self.window
        grid = Grid.fitting(window.surface, window.outline.bounds, _CELLS)
        exposure = self.factor.exposure
        if exposure is not None:
            own = exposure.population._grid
            grid = own.finer(*[max(_CELLS // max(own.shape), 1)] * 2)
        return ProductOnCells(self.base.parts, self.factor, window, grid)
