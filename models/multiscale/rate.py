"""The fitted base measure, alone or times the squared network. It keeps the events, and makes its units from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ratefield.data import Events, Window
from ratefield.data.core import times
from ratefield.models.core.distributions import CountDistribution
from ratefield.models.core.rate import Rate
from ratefield.models.core.serialization import stored
from ratefield.models.core.training_data import TrainingData
from ratefield.models.factors.contract import Factor

from .edges import Edges
from .forecast.forecaster import Forecaster
from .forecast.nowcast import recent_levels
from .forecast.record import PastEvents
from .mixture.part import ALWAYS, Part
from .mixture.rate import Mixture
from .modulation import Modulation
from .posterior import SmoothedRate
from .summary import EventSummary
from .unit_maker import ScaleWeights, UnitMaker

# With fewer events there are no past errors to measure, and a forecast is the fitted rate with its posterior.
_FEWEST_RECORDED = 8


@stored("multiscale")
@dataclass(frozen=True)
class MultiscaleRate(SmoothedRate):
    """μ, or ‖Vψ‖² μ where there is a `modulation`.

    Attributes
    ----------
    summary, narrowest, modulation, modifier, edges
        As in `UnitMaker`.
    watched, unwatched : ScaleWeights
        The weights inside the watched period, and outside it. Events with no times have only the first.
    detail : float
        Each step halves the area of every unit.
    level : float
        The mean rate outside the watched period, over the mean inside it.
    factor : float
        Multiplies the whole rate, after thinning or pooling.
    single_events : EventSummary, optional
        A sample for forecasts to look back on, where `summary` holds cells.
    remarks : tuple of str
        The habits of the record-keeping that the fit allowed for, in plain words.
    """

    summary: EventSummary
    narrowest: tuple[float, float]
    watched: ScaleWeights
    unwatched: ScaleWeights | None
    modulation: Modulation | None = None
    modifier: Factor | None = None
    detail: float = 0.0
    level: float = 1.0
    factor: float = 1.0
    single_events: EventSummary | None = None
    edges: Edges | None = None
    remarks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", self.summary.window)
        object.__setattr__(self, "weights_variance", self.watched.variance)

    @cached_property
    def parts(self) -> tuple[Part, ...]:  # type: ignore[override]
        """The weighted units. They are many times larger than the events, so they are made here and never saved."""
        return *self._watched_parts, *(part.scaled(self.level) for part in self._long_run)

    def release(self) -> None:
        """Free the units, which are made again when they are next needed."""
        for name in ("parts", "_watched_parts", "_long_run", "_forecaster", "_smoothed_again"):
            vars(self).pop(name, None)

    def scaled(self, factor: float) -> "MultiscaleRate":
        """The rate times a factor. Each unit still rests on as many events."""
        other = replace(self, factor=self.factor * factor)
        for name in {"_watched_parts", "_long_run"} & vars(self).keys():
            vars(other)[name] = [part.scaled(factor) for part in vars(self)[name]]
        return other

    def long_run(self) -> Mixture:
        """The long-run map and its cycles at all times, at the mean level of the watched period."""
        return Mixture(tuple(replace(part, active=ALWAYS) for part in self._long_run))

    def with_long_run_scaled(self, factor: float) -> "MultiscaleRate":
        """The rate times a factor outside the watched period, and as it was inside."""
        assert self.unwatched is not None
        other = replace(self, unwatched=replace(self.unwatched, weights=self.unwatched.weights * factor))
        vars(other)["_watched_parts"] = self._watched_parts
        return other

    @property
    def cycles(self) -> tuple[str, ...]:
        """Those of the network."""
        return tuple(factor.name for factor in self._cycles.factors) if self._cycles else ()

    @property
    def follows_the_present(self) -> bool:
        """Forecasts look at the latest events."""
        return self.unwatched is not None

    def with_history(self, history: Events, total: float | None = None) -> "MultiscaleRate":
        """The same rate, whose forecasts look back on these events in place of the fitted ones.

        Parameters
        ----------
        history : Events
            The events so far, in the fitted area.
        total : float, optional
            Where another factor multiplies this rate, the count that their product gives the fitted window.

        Returns
        -------
        MultiscaleRate
        """
        training = TrainingData.of(history, np.random.default_rng(0))
        summary = EventSummary.of(history.window, training.x, training.y, training.t)
        other = replace(self)
        vars(other).update(_watched_parts=self._watched_parts, _long_run=self._long_run)
        own = self.factor * self.summary.count.sum()
        weight = history.weight * own / (total or own)
        # Recent levels are measured against the history's own mean, so the long-run map must be at that mean too.
        expected = own / weight * self._exposure(history.window) / self._exposure(self.window)
        level = float(recent_levels(summary.count.sum(), np.asarray(expected)))
        vars(other)["_forecaster"] = self._forecaster_for(summary, weight, level)
        return other

    def predictive(self, window: Window, rng: np.random.Generator) -> tuple[Rate, CountDistribution]:
        """The forecast for a window after the record. For an earlier one, the fitted rate."""
        if not self.is_ahead(window):
            return self, self.count_distribution(window)
        rate = self.forecast_rate(window)
        return rate, self.forecast_distribution(window, rate.total(window))

    def forecast_rate(self, window: Window) -> SmoothedRate:
        """The fitted rate up to the end of the period, and then the mean to expect over a window that `is_ahead`."""
        coming = self._forecaster.parts(window.spans[0, 0], window.spans[-1, 1])
        later = np.array([[np.nextafter(self.window.spans[-1, 1], np.inf), np.inf]])
        earlier = [replace(part, active=times.overlap(part.active, times.unwatched(later))) for part in self.parts]
        return self.with_parts((*earlier, *(replace(part, active=later) for part in coming)))

    def forecast_distribution(self, window: Window, expected: float) -> CountDistribution:
        """The distribution of the count in a window that `is_ahead`, about its expected value.

        Parameters
        ----------
        window : Window
            The area and period.
        expected : float
            The count that is expected.

        Returns
        -------
        CountDistribution
        """
        return self._forecaster.distribution(window, expected)

    def is_ahead(self, window: Window) -> bool:
        """Whether a window follows a record that has enough events to try forecasts on."""
        if self.unwatched is None or len(self._forecaster.record.summary) < _FEWEST_RECORDED:
            return False
        return bool(window.spans[0, 0] >= self._forecaster.record.summary.window.spans[-1, 1] - 1e-9)

    @cached_property
    def _watched_parts(self) -> list[Part]:
        maker = UnitMaker(self.summary, self.narrowest, self.modulation, self.modifier, self.edges)
        return [part.scaled(self.factor) for part in maker.parts(self.watched, self.detail, self.summary.window.spans)]

    @cached_property
    def _long_run(self) -> list[Part]:
        """The rate outside the watched period, at the mean level inside it."""
        if self.unwatched is None:
            return []
        maker = UnitMaker(self.summary, self.narrowest, self._cycles, self.modifier)
        outside = times.unwatched(self.summary.window.spans)
        return [part.scaled(self.factor) for part in maker.parts(self.unwatched, self.detail, outside)]

    @cached_property
    def _cycles(self) -> Modulation | None:
        return self.modulation and self.modulation.cycles()

    @cached_property
    def _forecaster(self) -> Forecaster:
        summary = self.single_events or self.summary
        return self._forecaster_for(summary, self.factor * self.summary.count.sum() / summary.count.sum())

    def _forecaster_for(self, summary: EventSummary, weight: float, level: float = 1.0) -> Forecaster:
        assert self.unwatched is not None
        if self.modifier is not None and len(self.modifier.changes):
            # The record is thinned to what a steady modifier would have given, since its changes multiply the forecast.
            x, y, t = summary.chart
            share = self.modifier.averaged(x, y, self.window.spans) / self.modifier(x, y, t)
            most = float(np.quantile(share, 0.99))
            summary = summary.take(np.random.default_rng(0).random(len(t)) * most < share)
            weight *= most
        maker = UnitMaker(summary, self.narrowest, self._cycles, self.modifier)
        long_run = [part.scaled(level) for part in self._long_run]
        return Forecaster(PastEvents(summary, weight, self._cycles), maker, self.unwatched, long_run)

    def _exposure(self, window: Window) -> float:
        """A window's duration, with each moment weighted by the cycles."""
        return float(self._cycles.mean_profile().integral(window.spans)[0]) if self._cycles else window.duration
