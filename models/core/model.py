"""The model contract. A model supplies `_fit`; it inherits everything that users call."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from threading import Event
from time import perf_counter
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ratefield.data import Archive, Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.atomic import write_atomically
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import MOST_REPEATED, check_seed, fill_window, pool
from ratefield.data.out_of_core.archive import in_memory
from ratefield.data.synthetic.poisson import events_from_chart
from ratefield.models.numerics.devices import CPU, check_device, default_device

from . import serialization
from .distributions import Posterior
from .options import Options
from .progress import Monitor
from .queries.arguments import checked_region, locate, one_by_one, realisations
from .queries.forecasts import Forecast, horizon_length
from .queries.scores import Score, scaled_up, score_rate
from .rate import Rate, UncertainRate
from .training_data import check_events

if TYPE_CHECKING:
    import xarray

    from ratefield.models.covariates.grids import CovariateGrids

OptionsT = TypeVar("OptionsT", bound=Options)
# A judgement: the positions and times of this many events alone take about half a gigabyte.
MAX_SIMULATED = 20_000_000


@dataclass(frozen=True)
class Fit:
    """What a model's `_fit` returns.

    Attributes
    ----------
    rate : Rate
        The fitted rate.
    details : dict
        What the fit found and used, to show to the user.
    reusable : object
        Choices that a warm start may reuse. They are saved with the model.
    """

    rate: Rate
    details: dict[str, Any] = field(default_factory=dict)
    reusable: Any = None


class Model(ABC, Generic[OptionsT]):
    """A rate model. Make one with `create`, or read one with `load`.

    A model estimates the rate (intensity) λ of a point process, whose integral over a region and period is the number
    of events to expect there. Rates are per km² of true ground where there is a CRS, otherwise per squared input unit;
    with times, also per day (per input unit for plain numbers). `unit` says which.

    Parameters
    ----------
    name : str
        The model's name in `create`.
    seed : int, default 0
        Fixes the fit's random draws.
    device : str, default CPU
        Where torch trains a network.
    covariates : xarray.Dataset, optional
        Layers that may explain the rate, for the models that take them.
    population : object, optional
        Those at risk, as anything that `read_population` reads, for the models that take one.
    **options : object
        The model's own options.

    Attributes
    ----------
    summary : str
        One line on what the model is for.
    quick : bool
        Whether it fits in seconds, and so belongs in a leaderboard by default.
    conditional : bool
        Whether its rate depends on the events before, so that a score has seen the past of each held-out event.
    takes_covariates : bool
        Whether it accepts `covariates`.
    takes_population : bool
        Whether it accepts a `population`.
    options : Options
        The value of every option.

    Examples
    --------
    >>> from ratefield.data import Events, Window
    >>> from ratefield.models import create
    >>> events = Events([1, 2, 3, 4], [1, 3, 2, 4], window=Window.box(0, 0, 5, 5))
    >>> model = create("constant").fit(events)
    >>> model.unit
    'events/unit²'
    >>> model.intensity(2, 2).round(2).item()
    0.16
    """

    summary: ClassVar[str]
    quick: ClassVar[bool] = True
    conditional: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False
    takes_population: ClassVar[bool] = False
    # Whether a score includes the posterior mean of the log-likelihood, which takes several times as long.
    _scores_posterior: ClassVar[bool] = False
    option_type: type[OptionsT]

    def __init__(
        self,
        name: str,
        seed: int = 0,
        device: str = CPU,
        covariates: Any = None,
        *,
        population: Any = None,
        **options: Any,
    ) -> None:
        if population is not None and not self.takes_population:
            raise InputError(f"{name} takes no population. Use sneppp, dnsspp, dkmpp, autostpp or etas.")
        if covariates is not None and not self.takes_covariates:
            raise InputError(f"{name} takes no covariates. Use sneppp, dnsspp, dkmpp, autostpp or etas.")
        self.name = name
        self.seed = check_seed(seed)
        self.covariates = covariates
        self.population = population
        self._device = check_device(device)
        self.options: OptionsT = self.option_type.build(name, options)
        # The options with which `ratefield fit` read the events, for commands that read more like them.
        self._reading: dict[str, Any] = {}
        self._fitted: tuple[Fit, Window] | None = None

    @abstractmethod
    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        """Fit one realisation, without changing the model. `previous` is a warm start's fit."""

    def _fit_several(self, several: list[Events], monitor: Monitor) -> Fit:
        """The likelihood of Poisson realisations in one window is that of their union, at a multiple of the rate."""
        fit = self._fit(pool(several), monitor, None)
        return Fit(fit.rate.scaled(1 / len(several)), fit.details, fit.reusable)

    @property
    def _fits_archives(self) -> bool:
        """Whether `_fit` may be given an `Archive`, in which case it must take any `EventSet`."""
        return False

    def objection(self, events: EventSet) -> str | None:
        """Why this model, with these options, cannot be fitted to these events.

        Parameters
        ----------
        events : EventSet
            The events that `fit` would be given.

        Returns
        -------
        str or None
            A message for the user, or None if it can be fitted.
        """
        if isinstance(events, Archive) and not self._fits_archives:
            return (
                f"This model cannot take {events.total:,} events from disk, as the plain default can. Read a "
                "random part with --thin N, or events.thinned(n); the rate is then scaled up to all."
            )
        if self.conditional and events.weight != 1:
            return "Thinning breaks the cascades that this model describes. Fit a smaller area or period instead."
        if self.conditional and events.total > max(len(events), MOST_REPEATED):
            return "The counts are too large for a model of single events. Fit a smaller area or period instead."
        if (self.covariates is not None or getattr(self.options, "marks", False)) and not events.window.has_space:
            return "Covariates need events with positions."
        return None if len(events) else "There are no events to fit. Widen the window or the filters."

    def fit(
        self,
        events: EventSet | Sequence[Events],
        *,
        progress: Callable[[float, str], None] | None = None,
        cancel: Event | None = None,
        warm_start: "Model[Any] | None" = None,
    ) -> Self:
        """Fit the rate to events.

        The events are taken to be all that happened in their window, or a random part of them if they were thinned. If
        the fit fails or is cancelled, the model stays as it was.

        Parameters
        ----------
        events : Events or Archive or list of Events
            A list holds independent realisations of one rate.
        progress : callable, optional
            Called with the fraction done, from 0 to 1, and a few words on the current step.
        cancel : threading.Event, optional
            Setting it stops the work, which raises `Cancelled`.
        warm_start : Model, optional
            An earlier fit to like events, whose choices are reused where they apply.

        Returns
        -------
        Model
            This model.

        Raises
        ------
        InputError
            If the model cannot take these events (see `objection`), or the fit diverges.
        Cancelled
            If `cancel` is set.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> events = Events([1, 2, 3, 4], [1, 3, 2, 4], window=Window.box(0, 0, 5, 5))
        >>> create("constant").fit(events).details["events"]
        4
        """
        return self._fit_under(Monitor(progress, cancel), events, warm_start)

    def _fit_under(
        self, monitor: Monitor, events: EventSet | Sequence[Events], warm_start: "Model[Any] | None"
    ) -> Self:
        several = realisations(events)
        total = sum(item.total for item in several)
        if reason := self.objection(max(several, key=len)):
            raise InputError(reason)
        if len(several) > 1 or not self._fits_archives:
            several = one_by_one(several)
        first = several[0]
        began = perf_counter()
        monitor.report(0, "Starting")
        previous = None
        if warm_start is not None and warm_start.name == self.name and warm_start.unit == first.window.rate_unit:
            previous = warm_start._state[0]
        with default_device(self._device):
            fit = self._fit(first, monitor, previous) if len(several) == 1 else self._fit_several(several, monitor)
        if self._device != CPU:
            fit = replace(fit, rate=serialization.on_cpu(fit.rate))
        if len(several) == 1 and not self.conditional:
            _check_total(fit.rate, first)
        if (weight := sum(item.weight * item.total for item in several) / sum(item.total for item in several)) != 1:
            fit = Fit(fit.rate.scaled(weight), fit.details | {"scaled by": round(weight, 3)}, fit.reusable)
        monitor.report(1, "Done")
        fit.details.update({"events": total, "seconds": round(perf_counter() - began, 2)})
        self._fitted = fit, first.window
        return self

    @property
    def window(self) -> Window:
        """The window of the fitted events."""
        return self._state[1]

    @property
    def unit(self) -> str:
        """The unit of the rate, such as "events/km²/day"."""
        return self.window.rate_unit

    @property
    def details(self) -> dict[str, Any]:
        """What the fit found and used, such as its readout and its time features."""
        return dict(self._state[0].details)

    @property
    def _rate(self) -> Rate:
        return self._state[0].rate

    @property
    def _fitted_covariates(self) -> "CovariateGrids":
        if self._rate.covariates is None:
            raise InputError("This fit has no covariates. Pass covariates= to create, or --covariate.")
        return self._rate.covariates

    def _rate_given(self, history: Events | None) -> Rate:
        """The rate with other events as its past, which only a Hawkes process allows."""
        if history is not None:
            raise InputError(
                f"{self.name} does not depend on past events, so it takes no history. Try autostpp or etas."
            )
        return self._rate

    def _checked_history(self, history: Events) -> Events:
        """The events in the fitted area, over their own period."""
        if not isinstance(history, Events) or history.window.rate_unit != self.unit:
            raise InputError(f"history must be Events with the model's kind of positions and times ({self.unit}).")
        # An archive has no times to give, and says what to do.
        _ = history.t
        return in_memory(history.within(self.window.during(None, None)) if self.window.has_space else history)

    def _rate_for(self, events: Events) -> Rate:
        """The rate against which these events are judged."""
        return self._rate

    def intensity(self, x: Any = None, y: Any = None, t: Any = None, *, history: Events | None = None) -> Array:
        """The rate at points. For a Hawkes process, it is the conditional intensity.

        Parameters
        ----------
        x, y : array-like, optional
            Positions in the events' own coordinates. Leave them out for a model of time alone.
        t : array-like, optional
            Times of the events' own kind, which broadcast with the positions. Without them, the rate is its mean over
            the watched period.
        history : Events, optional
            For a Hawkes process, the past events to use in place of the fitted ones. Other models refuse it.

        Returns
        -------
        ndarray
            In `unit`, with the broadcast shape of the arguments.

        Raises
        ------
        InputError
            If the arguments do not suit the fitted events, or are not finite.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
        >>> model.intensity(t=[2, 7]).round(2).tolist()
        [0.5, 0.5]
        """
        x, y, t, shape = locate(x, y, t, self.window)
        rate = self._rate_given(history)
        return (rate.averaged(x, y, self.window.spans) if t is None else rate.at(x, y, t)).reshape(shape)

    def interval(self, x: Any = None, y: Any = None, t: Any = None, level: float = 0.9) -> tuple[Array, Array]:
        """The central interval of the rate at points, where the model has a posterior.

        Parameters
        ----------
        x, y : array-like, optional
            Positions in the events' own coordinates. Leave them out for a model of time alone.
        t : array-like, optional
            Times of the events' own kind, which broadcast with the positions. Without them, the rate is its mean over
            the watched period.
        level : float, default 0.9
            The probability that the interval holds, between 0 and 1.

        Returns
        -------
        low, high : ndarray
            In `unit`, with the broadcast shape of the arguments.

        Raises
        ------
        InputError
            If the fit has no posterior.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
        >>> low, high = model.interval(t=5)
        >>> bool(low < model.intensity(t=5) < high)
        True
        """
        rate = self._rate
        if not isinstance(rate, UncertainRate):
            raise InputError(f"This {self.name} fit has no posterior, so no intervals. The default sneppp has one.")
        x, y, t, shape = locate(x, y, t, self.window)
        posterior = rate.posterior_averaged(x, y, self.window.spans) if t is None else rate.posterior_at(x, y, t)
        low, high = posterior.interval(level)
        return low.reshape(shape), high.reshape(shape)

    def relative_risk(self, x: Any, y: Any, t: Any = None) -> Array:
        """The risk to one member of the population at points, over that to the whole population in the whole period.

        Parameters
        ----------
        x, y : array_like
            Positions, in the events' own coordinates. Where nobody lives, the risk is carried over from nearby.
        t : array_like, optional
            Times. By default, the mean over the fitted period.

        Returns
        -------
        ndarray
            With the shape to which the arguments broadcast.

        Raises
        ------
        InputError
            If the model was made with no `population`.

        Examples
        --------
        >>> from ratefield.data.synthetic.outbreak import outbreak
        >>> from ratefield.models import create
        >>> cases, people = outbreak()
        >>> model = create(population=people).fit(cases)
        >>> model.relative_risk(cases.x, cases.y).shape == cases.x.shape
        True
        """
        posterior, shape = self._risk(x, y, t)
        return posterior.mean.reshape(shape)

    def relative_risk_interval(self, x: Any, y: Any, t: Any = None, level: float = 0.9) -> tuple[Array, Array]:
        """The central interval of the relative risk at points.

        Parameters
        ----------
        x, y, t : array_like
            As for `relative_risk`.
        level : float, default 0.9
            The probability that each interval holds the true risk.

        Returns
        -------
        low, high : ndarray
        """
        posterior, shape = self._risk(x, y, t)
        low, high = posterior.interval(level)
        return low.reshape(shape), high.reshape(shape)

    def _risk(self, x: Any, y: Any, t: Any) -> tuple[Posterior, tuple[int, ...]]:
        if (risk := self._rate.risk) is None:
            raise InputError("This fit has no population, so it has no risk per head. Give one with --population.")
        x, y, t, shape = locate(x, y, t, self.window)
        return risk.risk_posterior(x, y, t, self.window.spans), shape

    def expected_count(self, window: Window | None = None, *, history: Events | None = None) -> float:
        """The expected number of events: the integral of the rate.

        It warns if over 1% of the region lies outside the fitted area, where the rate is extrapolated.

        Parameters
        ----------
        window : Window, optional
            The region and period. What it leaves out, area or period, is the fitted window's.
        history : Events, optional
            For a Hawkes process, the past events to use in place of the fitted ones. Other models refuse it.

        Returns
        -------
        float

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
        >>> round(model.expected_count(Window.period(0, 4)), 2)
        2.0
        """
        return self._rate_given(history).total(checked_region(window, self.window))

    def count_interval(self, window: Window | None = None, level: float = 0.9) -> tuple[int, int]:
        """The central interval of the number of events.

        It allows for Poisson noise, and for the model's own uncertainty where it has a posterior.

        Parameters
        ----------
        window : Window, optional
            The region and period. What it leaves out, area or period, is the fitted window's.
        level : float, default 0.9
            The probability that the interval holds, between 0 and 1.

        Returns
        -------
        low, high : int
            Both ends are included.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
        >>> model.count_interval(level=0.9)
        (1, 11)
        """
        return self._rate.count_distribution(checked_region(window, self.window)).interval(level)

    def forecast(
        self,
        horizon: Any,
        *,
        start: Any = None,
        region: Window | None = None,
        level: float = 0.9,
        history: Events | None = None,
        seed: int = 0,
    ) -> Forecast:
        """The number of events to expect over a coming period.

        The default, `multiscale` and the networks on its base measure weigh the latest events, and take their interval
        from how far such forecasts strayed in the past. A Hawkes process simulates the cascades that follow the events
        before `start`, and those of any time between the record's end and `start`. Other models take events to be
        independent, so their intervals are too narrow for clustered events.

        Parameters
        ----------
        horizon : str or timedelta or float
            The period's length, such as "7d", or a number of days (input units for plain numbers).
        start : date or float, optional
            By default, the end of the fitted period or of `history`. One inside the fitted period gives a warning.
        region : Window, optional
            By default, the fitted area.
        level : float, default 0.9
            The probability that the interval holds, between 0 and 1.
        history : Events, optional
            The past events to use in place of the fitted ones. Models that ignore the latest events refuse it.
        seed : int, default 0
            Fixes the simulations of a Hawkes process.

        Returns
        -------
        Forecast

        Raises
        ------
        InputError
            If the model has no times, or the horizon is not valid.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
        >>> forecast = model.forecast(4)
        >>> round(forecast.expected, 2), round(forecast.chance, 2)
        (2.0, 0.81)
        """
        own = self.window
        if history is not None and self._rate.follows_the_present:
            rate = self._rate.with_history(self._checked_history(history))
        else:
            rate = self._rate_given(history)
        length = horizon_length(horizon, own)
        first = float(own.to_numbers((own if history is None else history.window).end if start is None else start))
        if first < own.spans[-1, 1] - 1e-9:
            warnings.warn(
                "The forecast starts inside the fitted period, so the model has seen its events.", stacklevel=2
            )
        window = checked_region(region, own).during(*times.from_numbers([first, first + length], own.is_dated))
        mean, count = rate.predictive(window, np.random.default_rng(check_seed(seed)))
        return Forecast(window, count.mean, *count.interval(level), level, count.chance_of_any, mean)

    def score(self, held_out: EventSet, *, scale: float = 1.0) -> Score:
        """How well the rate predicts events that it was not fitted to.

        Parameters
        ----------
        held_out : Events or Archive
            They are scored in their own window. An archive is scored on its sample.
        scale : float, default 1.0
            Multiplies the rate. After a split by thinning, it is the held-out share over the fitted share.

        Returns
        -------
        Score

        Raises
        ------
        InputError
            If there are no events, they are of another kind, or a Hawkes process is given thinned ones.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
        >>> score = model.score(Events(t=[11, 12, 15, 19], window=Window.period(10, 20)))
        >>> round(score.expected, 2), score.observed
        (5.0, 4)
        """
        check_events(held_out, "score")
        given = held_out
        held_out = in_memory(held_out)
        scale /= held_out.weight
        window = fill_window(held_out.window, self.window)
        if held_out.window.rate_unit != self.unit:
            raise InputError(f"The model is in {self.unit}, but these events are in {held_out.window.rate_unit}.")
        if self.conditional and scale != 1:
            raise InputError("Thinning breaks the cascades that this model describes. Split by time instead.")
        score = score_rate(self._rate_for(held_out), held_out, window, scale, self._scores_posterior)
        return score if given.total == len(given) else scaled_up(score, given.total)

    def simulate(self, window: Window | None = None, seed: int = 0) -> Events:
        """Draw simulated events from the fitted rate.

        Parameters
        ----------
        window : Window, optional
            The region and period. What it leaves out, area or period, is the fitted window's.
        seed : int, default 0
            Fixes the random draws.

        Returns
        -------
        Events
            One realisation.

        Raises
        ------
        InputError
            If over 20 million events are expected.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> model = create("constant").fit(Events(t=[1, 3, 4, 8, 9], window=Window.period(0, 10)))
        >>> 400 < len(model.simulate(Window.period(0, 1000))) < 600
        True
        """
        window = self._simulated_region(window)
        return events_from_chart(*self._rate.sample(window, np.random.default_rng(check_seed(seed))), window)

    def to_xarray(self, window: Window | None = None, *, size: int = 360, frame: Any = None) -> "xarray.DataArray":
        """The mean rate of each cell and frame, as a labelled grid in the events' own coordinates.

        Parameters
        ----------
        window : Window, optional
            The region and period. What it leaves out, area or period, is the fitted window's.
        size : int, default 360
            Cells along the longer side.
        frame : str or float, optional
            "hour", "day", "week", "month" or "year", or a length in days or input units. By default, one that gives a
            few dozen frames.

        Returns
        -------
        xarray.DataArray
            In `unit`, with dimensions (time, y, x) where the events have them. Unwatched cells and frames are NaN.

        Examples
        --------
        >>> from ratefield.data import Events, Window
        >>> from ratefield.models import create
        >>> events = Events([1, 2, 3, 4], [1, 3, 2, 4], window=Window.box(0, 0, 5, 5))
        >>> rate = create("constant").fit(events).to_xarray(size=10)
        >>> dict(rate.sizes), round(float((rate * rate.cell_area).sum()))
        ({'y': 10, 'x': 10}, 4)
        """
        from .queries.dataarray import to_dataarray

        return to_dataarray(self._rate, checked_region(window, self.window), size, frame, self.name)

    def shifted(self, covariate: str, amount: float) -> Self:
        """A copy whose rate is what the fit gives if a numeric covariate is higher everywhere.

        The fit describes an association, so this need not be what such a change would cause.

        Parameters
        ----------
        covariate : str
            The covariate's name.
        amount : float
            The rise, in the covariate's own unit. Values are held within four standard deviations of the fitted mean.

        Returns
        -------
        Model

        Raises
        ------
        InputError
            If the fit has no such numeric covariate.
        """
        rate = self._rate.under(self._fitted_covariates.shifted(covariate, amount))
        other = copy(self)
        other._fitted = Fit(rate, self.details), self.window
        return other

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to a file, which `load` reads.

        The file may reveal single events. If writing fails, an earlier file of that name stays whole.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        write_atomically(Path(path), serialization.encode("model", self._to_stored()))

    def __repr__(self) -> str:
        return f"<{self.name}: " + ("not fitted>" if self._fitted is None else f"{self.unit} in {self.window}>")

    def _unfitted(self) -> Self:
        """A model with the same settings, to fit to other events."""
        other = copy(self)
        other._fitted = None
        return other

    def _to_stored(self) -> dict[str, Any]:
        fit, window = self._state
        identity = {"name": self.name, "seed": self.seed, "options": asdict(self.options), "reading": self._reading}
        return identity | {"window": window, "rate": fit.rate, "details": fit.details, "reusable": fit.reusable}

    def _restore(self, content: dict[str, Any]) -> Self:
        self._fitted = Fit(content["rate"], content["details"], content["reusable"]), content["window"]
        self._reading = content.get("reading", {})
        self.covariates = self._rate.covariates
        self.population = self._rate.risk and self._rate.risk.population
        return self

    @property
    def _state(self) -> tuple[Fit, Window]:
        if self._fitted is None:
            raise InputError(f"This {self.name} model is not fitted yet. Call fit(events) first.")
        return self._fitted

    def _simulated_region(self, window: Window | None) -> Window:
        window = checked_region(window, self.window)
        if (expected := self._rate.total(window)) > MAX_SIMULATED:
            raise InputError(
                f"That would simulate about {expected:,.0f} events; the limit is {MAX_SIMULATED:,}. Use a "
                "smaller window."
            )
        return window


def _check_total(rate: Rate, events: Events) -> None:
    """Training can run away and yet stay finite. A sound fit expects about as many events as it was given."""
    expected = rate.total(events.window)
    count = events.total
    if not abs(expected - count) < count / 2 + 10 * count**0.5:
        raise InputError(
            f"The fit diverged: it expects {expected:,.0f} events where there are {count:,}. Lower learning_rate, "
            "or use fewer units."
        )
