"""The Hawkes processes AutoSTPP (Zhou and Yu, 2023) and ETAS (Ogata, 1998)."""

import warnings
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.spatial import cKDTree
from typing_extensions import override

from ratefield.data import Events, InputError, Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.data.core.event_set import EventSet
from ratefield.data.core.events import check_seed, pool
from ratefield.data.geometry.surface import Surface
from ratefield.data.io.column_names import squash
from ratefield.data.out_of_core.archive import in_memory
from ratefield.data.synthetic.poisson import events_from_chart
from ratefield.models.core.model import Fit
from ratefield.models.core.options import Options, option
from ratefield.models.core.progress import Monitor
from ratefield.models.core.rate import Rate
from ratefield.models.core.training_data import TrainingData
from ratefield.models.cycles.training import DefaultNetwork
from ratefield.models.dkmpp.model import Dkmpp
from ratefield.models.dnsspp.model import Dnsspp
from ratefield.models.multiscale.baselines import constant_rate
from ratefield.models.multiscale.summary import EventSummary
from ratefield.models.product.fitting import Parts, fit_product
from ratefield.models.product.model import ProductModel
from ratefield.models.product.rate import Product
from ratefield.models.sneppp.model import Sneppp

from .families import Etas, Family, ProdNets, RoundProdNets
from .fitting import Fitter, Problem
from .influence import Axes, Parents
from .rate import MAGNITUDE_RANGE, ConditionalIntensity, HistoryRule, Triggered, near_pairs
from .rounding import with_hidden_rounding

# The marks that `magnitude=auto` takes for a magnitude.
_MAGNITUDE_NAMES = ("mag", "magnitude", "magnitud", "magnitudo", "mw", "ml")
# A judgement: with fewer, there are too few pairs to shape a kernel, or events to fit a background.
_FEWEST_EVENTS = 20
# A judgement: with more, an affordable cut would leave each event only a few possible parents.
_MOST_EVENTS = 1_000_000
# The automatic cut shrinks until about this many pairs are left. A judgement: they take 240 MB, and every round goes
# through them.
_USUAL_PAIRS = 12_000_000
# The limit for a cut that the user chose. A judgement: these pairs take 2 GB.
_MOST_PAIRS = 100_000_000
# The hidden units of all products together. A judgement: each is evaluated at every cell of every bin, at every step.
_MOST_HIDDEN = 4096
# Magnitude bins, each with its own tables in space. A judgement of resolution against the time for a step.
_BINS = 14
# Blocks of time, which alternate between the halves of the cross-fitted background. A judgement: longer ones keep more
# clusters whole, and shorter ones make the halves more alike.
_BLOCKS = 10
# About the most events in each of those halves. A judgement of sharpness against the time for six fits.
_MOST_BACKGROUND = 30_000
_BACKGROUNDS: dict[str, type[ProductModel[Any]]] = {"sneppp": Sneppp, "dnsspp": Dnsspp, "dkmpp": Dkmpp}


@dataclass(frozen=True)
class HawkesOptions(Options):
    """The options of every Hawkes process, which are all that `EtasModel` has."""

    background: str = option(
        "sneppp",
        "The model of what nothing triggers. A constant one explains lasting hot spots as triggering.",
        choices=(*_BACKGROUNDS, "constant"),
        advanced=False,
    )
    magnitude: str = option("auto", "The mark that scales an event's influence: its name, auto or none.")
    lag: float = option(0.0, "Influence is cut after this many days (or time units); 0 chooses.", bounds=(0, 1e12))
    distance: float = option(0.0, "Influence is cut beyond this many km (or input units); 0 chooses.", bounds=(0, 1e12))
    last_events: int = option(
        0, "Also cut to this many latest events, as the AutoSTPP paper does with 20.", bounds=(0, 100_000)
    )
    warm_up: float = option(0.0, "Days (or time units) at the start whose events are only parents.", bounds=(0, 1e12))
    rounds: int = option(36, "Rounds of expectation-maximisation.", bounds=(3, 10_000))


@dataclass(frozen=True)
class AutoStppOptions(HawkesOptions):
    """The options of `AutoStpp`: those of every Hawkes process, and the networks'."""

    prodnets: int = option(4, "Products of networks in the sum.", bounds=(1, 32))
    layers: tuple[int, ...] = option((12, 8), "Hidden widths of each network.", bounds=(1, 256))
    integral: str = option(
        "exact", "Monte Carlo is there for comparison, and implies kernel=products.", choices=("exact", "monte-carlo")
    )
    kernel: str = option(
        "adaptive",
        "Adaptive follows the events before each parent. Products is the paper's, which favours the axes.",
        choices=("adaptive", "round", "products"),
    )


OptionsT = TypeVar("OptionsT", bound=HawkesOptions)


class Hawkes(ProductModel[OptionsT], Generic[OptionsT]):
    """A Hawkes (self-exciting) process in space and time. A subclass supplies the triggering kernel f.

    The conditional intensity, which is the rate given the events before t, is

        λ*(s, t) = μ(s, t) + Σ f(s − sᵢ, t − tᵢ, mᵢ),    over tᵢ < t,

    where μ is the background and mᵢ an optional magnitude. The kernel is zero beyond some distance and lag, and is
    fitted by expectation-maximisation.

    It assumes that each event adds to the rate after it, and near it, by one law everywhere. It cannot describe
    events that inhibit others. `history=` in `intensity`, `expected_count` and `forecast` replaces the fitted events as
    the past.
    """

    quick = False
    conditional = True

    @abstractmethod
    def _family(self, axes: Axes, sizes: Array, length: float, wait: float) -> Family:
        """The triggering kernel's form, at its starting parameters. The arguments are those of `Family`."""

    @property
    def _reads_settings(self) -> bool:
        """Whether a parent's kernel depends on the events before it."""
        return False

    @override
    def objection(self, events: EventSet) -> str | None:
        window = events.window
        if not (window.has_space and window.has_time):
            return f"{self.name} needs both positions and times, to tell which events came first."
        if events.total > _MOST_EVENTS:
            return (
                f"{self.name} takes at most {_MOST_EVENTS:,} events, and thinning would break the cascades. Keep "
                "the larger events, or a smaller window."
            )
        if self.options.warm_up >= np.ptp(window.spans):
            return "warm_up covers the whole period. Shorten it."
        if self.options.background == "constant" and self._has_factors:
            return "A constant background cannot follow covariates or a population. Use background=sneppp."
        wanted = self.options.magnitude
        if wanted not in ("auto", "none") and (
            wanted not in events.marks or events.marks[wanted].dtype.kind not in "iuf"
        ):
            return (
                f"There is no numeric mark {wanted!r} for magnitude. The marks are: "
                f"{', '.join(events.marks) or 'none'}."
            )
        return super().objection(events) or (
            f"{self.name} needs at least {_FEWEST_EVENTS} events." if events.total < _FEWEST_EVENTS else None
        )

    @override
    def simulate(self, window: Window | None = None, seed: int = 0) -> Events:
        """A fresh cascade, which follows on from the fitted events before the window's start."""
        rate = self._conditional_intensity
        window = self._simulated_region(window)
        drawn = rate.sample_with_magnitudes(window, np.random.default_rng(check_seed(seed)))
        return events_from_chart(
            drawn.x, drawn.y, drawn.t, window, {rate.rule.mark: drawn.magnitude} if rate.rule.mark else {}
        )

    @property
    def _conditional_intensity(self) -> ConditionalIntensity:
        assert isinstance(self._rate, ConditionalIntensity)
        return self._rate

    def _rate_given(self, history: Events | None) -> Rate:
        if history is not None and (not isinstance(history, Events) or history.window.rate_unit != self.unit):
            raise InputError(f"history must be Events with positions and times like the fitted ones ({self.unit}).")
        return self._rate if history is None else self._conditional_intensity.given(in_memory(history))

    def _rate_for(self, events: Events) -> Rate:
        return self._conditional_intensity.following(events)

    def _fit(self, events: Events, monitor: Monitor, previous: Fit | None) -> Fit:
        return self._fit_several([events], monitor)

    def _fit_several(self, several: list[Events], monitor: Monitor) -> Fit:
        options = self.options
        rng = np.random.default_rng(self.seed)
        window = several[0].window
        events = several[0] if len(several) == 1 else pool(several)
        events = with_hidden_rounding(events)
        training = TrainingData.of(events, rng)
        run = np.repeat(np.arange(len(several)), [len(part) for part in several])
        shift = run * 3 * np.ptp(window.spans)
        axes = _choose_cut(training, shift, options, rng)
        rule = _history_rule(events, options, axes.lag)
        if self._reads_settings:
            rule = replace(rule, surface=window.surface, limits=tuple(map(float, axes[1:])))
        own = [rule.parents(part) for part in several]
        parents = Parents.end_to_end(own)
        parents = replace(parents, t=parents.t + shift, until=parents.until + shift)
        watched = (
            window.during(
                times.from_numbers(window.spans[0, 0] + options.warm_up, window.is_dated).flat[0],
                window.end,
                gaps=window.gaps,
            )
            if options.warm_up
            else window
        )
        targets = np.flatnonzero(watched.contains(None, None, events.t))
        if len(targets) < _FEWEST_EVENTS:
            raise InputError(f"warm_up leaves fewer than {_FEWEST_EVENTS} events to fit. Shorten it.")
        monitor.report(0.02, "Finding neighbours")
        problem = _problem(training, targets, shift, parents, axes, watched, len(several), rng)
        family = self._family(axes, problem.magnitudes - rule.usual_magnitude, *_typical_pair(training, shift, axes))
        setting = parents.setting if self._reads_settings else None
        if setting is not None and isinstance(family, RoundProdNets):
            family.read_settings(setting, self.seed)
        fitter = Fitter(problem, family, getattr(options, "integral", "") == "monte-carlo", rng, options.rounds)
        fitted = events.take(targets, watched)
        chance = np.ones(len(targets))
        parts = self._background_parts(fitted, monitor.part(0.04, 0.05))
        # The default's parts stand in for the chosen model's while the kernel is fitted, since they are fitted often.
        quick = (
            parts
            if options.background == "sneppp"
            else self._background_parts(fitted, monitor.part(0.05, 0.05), "sneppp")
        )
        for sweep, part in monitor.part(0.05, 0.9).split(range(3)):
            crossed = replace(quick, detail=-2.0 * (sweep == 0))
            density = self._crossed_background(fitted, chance, crossed, rng, part.part(0, 0.3)) / len(several)
            if sweep == 1 and setting is not None:
                fitter.use_settings(density)
            chance = fitter.run(density, options.rounds // 3, part.part(0.3, 1), final=sweep == 2)
        fit = self._background(fitted.take(_thin(chance, rng)), parts, monitor.part(0.9, 1))
        background = fit.rate
        background = background.scaled(chance.sum() / len(several) / background.total(watched))
        # Units that were scaled twice would differ in their last digit from those that a saved fit makes.
        background.release()
        triggered = Triggered(fitter.influence, own[0])
        rate = ConditionalIntensity(window, background, triggered, rule, parents.magnitude, setting)
        details: dict[str, Any] = {
            "branching ratio": round(rate.branching_ratio, 3),
            "share triggered": round(1 - float(chance.mean()), 3),
            "scaled by the mark": rule.mark or "none",
            "longest lag": f"{axes.lag:.3g}" + " days" * window.is_dated,
            "longest distance": f"{axes.reach * window.surface.unit_length:.3g}" + " km" * bool(window.crs),
        }
        details |= {key: fit.details[key] for key in ("covariates", "population", "controls") if key in fit.details}
        if setting is not None:
            details["stretch"] = fitter.stretch
        if rule.mark and (missing := int(events.marks[rule.mark].isna().sum())):
            details["given the median magnitude"] = missing
        return Fit(rate, details | family.details(window.surface.unit_length))

    def _background_parts(self, events: Events, monitor: Monitor, name: str = "") -> Parts:
        """The parts of a model, less its bursts and its trend, which triggering is there to explain."""
        name = name or self.options.background
        model = _BACKGROUNDS.get(name, Sneppp)(name, self.seed, covariates=self.covariates, population=self.population)
        parts = model._parts(events, monitor)
        return replace(parts, network=replace(parts.network, trend=False), bursts=False)

    def _background(self, events: Events, parts: Parts, monitor: Monitor) -> Fit:
        if self.options.background == "constant":
            return Fit(constant_rate(events))
        return fit_product(events, parts, self.seed, monitor)

    def _crossed_background(
        self, events: Events, chance: Array, parts: Parts, rng: np.random.Generator, monitor: Monitor
    ) -> Array:
        """The background's density at each event, from other blocks of time, so that no cluster vouches for itself."""
        window = events.window
        x, y, t = events.chart
        block = np.argsort(np.argsort(t)) * _BLOCKS // len(t)
        density = np.empty(len(t))
        for side, part in monitor.split((0, 1)):
            own = block % 2 == side
            rows = np.flatnonzero(~own)
            others = events.take(
                rows[_thin(chance[rows] * (_MOST_BACKGROUND / max(chance[rows].sum(), _MOST_BACKGROUND)), rng)]
            )
            if parts.has_factors:
                # Factors may change with time, so the events keep theirs.
                others = _without_blocks(others, np.sort(t)[np.arange(_BLOCKS) * len(t) // _BLOCKS], side)
            else:
                others = Events(
                    others.x, others.y, window=window.during(None, None), resolution=replace(events.resolution, time=0)
                )
            with warnings.catch_warnings():
                # The final fit gives the same notices.
                warnings.simplefilter("ignore", UserWarning)
                rate = self._background(others, replace(parts, network=replace(parts.network, cycles=False)), part).rate
            whole = window if parts.has_factors else others.window
            when = t[own] if parts.has_factors else np.full(own.sum(), 0.5)
            density[own] = rate.at(x[own], y[own], when) / rate.total(whole) * whole.duration
        if self.options.background != "constant":
            network = replace(parts.network, offset=rate.factor if isinstance(rate, Product) else parts.network.offset)
            density *= _cycles_at(events, chance, network, rng, monitor.part(1, 1))
        return np.asarray((0.99 * density + 0.01 / window.area) / window.duration)


class AutoStpp(Hawkes[AutoStppOptions]):
    """The Hawkes process whose triggering kernel is learned by automatic integration.

    The paper's conditional intensity, which `kernel="products"` keeps, is

        λ*(s, t) = μ(s, t) + Σᵢ Σₖ Aₖ′(x − xᵢ) Bₖ′(y − yᵢ) Cₖ′(t − tᵢ),    over tᵢ < t,

    where A, B and C are monotone networks. So the kernel is never negative, and the networks themselves give its
    integral.

    Such products draw arms along the axes, and can learn the rounding of positions. So by default Aₖ′ Bₖ′ is replaced
    by a mixture of round Gaussians, whose widths a monotone network weighs. The events before each parent then stretch
    its kernel along their line, and scale its offspring at each width and delay; `kernel="round"` leaves that out.

    It also departs from the paper in that μ is a SNEPPP and not a constant, every event within a lag and distance is a
    parent, and a magnitude scales and widens the kernel. See `Hawkes` for what it assumes.

    References
    ----------
    Zhou and Yu (2023). Automatic integration for spatiotemporal neural point processes.
    """

    summary = "Events trigger events, in a shape that networks learn."
    option_type = AutoStppOptions

    @override
    def objection(self, events: EventSet) -> str | None:
        if self.options.prodnets * sum(self.options.layers) > _MOST_HIDDEN:
            return f"prodnets times the sum of layers may be at most {_MOST_HIDDEN:,}. Lower either."
        return super().objection(events)

    @property
    def _reads_settings(self) -> bool:
        options = self.options
        return options.kernel == "adaptive" and options.integral == "exact" and not options.last_events

    def _family(self, axes: Axes, sizes: Array, length: float, wait: float) -> Family:
        options = self.options
        family = ProdNets if options.kernel == "products" or options.integral == "monte-carlo" else RoundProdNets
        return family(axes, sizes, length, wait, options.prodnets, options.layers, self.seed)


class EtasModel(Hawkes[HawkesOptions]):
    """The epidemic-type aftershock sequence (ETAS) model: the Hawkes process that seismologists use.

    With rᵢ the distance from event i and mᵢ its magnitude, the conditional intensity is

        λ*(s, t) = μ(s, t) + Σᵢ K exp(a mᵢ) g(t − tᵢ) h(rᵢ, mᵢ),    over tᵢ < t,
        g(t) ∝ (1 + t/c)^-p,    h(r, m) ∝ (1 + r²/d(m)²)^-q,

    where g is the Omori law, d grows exponentially with magnitude, and g and h are densities within the cut. See
    `Hawkes` for what it assumes.

    References
    ----------
    Ogata (1998). Space-time point-process models for earthquake occurrences. Annals of the Institute of Statistical
        Mathematics 50(2), 379-402.
    """

    summary = "Events trigger events, by the laws that seismologists use."
    option_type = HawkesOptions

    def _family(self, axes: Axes, sizes: Array, length: float, wait: float) -> Family:
        return Etas(axes, sizes, length, wait)


def _cycles_at(
    events: Events, chance: Array, network: DefaultNetwork, rng: np.random.Generator, monitor: Monitor
) -> Array:
    """The background's cycles at each event, over their mean. A season that they left out would pass for triggering."""
    window = events.window
    training = TrainingData.of(events, rng)
    drawn = training.take(_thin(chance, rng))
    cycles = network(drawn, *EventSummary.of(window, drawn.x, drawn.y, drawn.t).classified(), monitor)
    if cycles is None:
        return np.ones(len(events))
    profiles = cycles.profiles_at(training.embedded.T)
    return np.asarray(profiles.of_units(training.t) * window.duration / profiles.integral(window.spans))


def _without_blocks(events: Events, starts: Array, side: int) -> Events:
    """The events in a window that has gaps for every other block of time, or as they are if that would leave none."""
    window = events.window
    edges = times.from_numbers(np.append(starts, window.spans.max()), window.is_dated)
    gaps = [(start, end) for start, end in zip(edges[side::2], edges[side + 1 :: 2], strict=False) if start < end]
    with suppress(InputError):
        watched = window.during(window.start, window.end, gaps=[*window.gaps, *gaps])
        if (kept := watched.contains(None, None, events.t)).any():
            return events.take(kept, watched)
    return events


def _thin(chance: Array, rng: np.random.Generator) -> Array:
    """Systematic thinning, which keeps at least one event."""
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0))
    return kept if len(kept) else np.array([chance.argmax()])


def _history_rule(events: Events, options: HawkesOptions, lag: float) -> HistoryRule:
    """Find the mark that is the magnitude, if any, and settle how events become parents."""
    numeric = [
        name for name in events.marks if events.marks[name].dtype.kind in "iuf" and events.marks[name].nunique() > 1
    ]
    found = next((name for name in numeric if squash(str(name)) in _MAGNITUDE_NAMES), None)
    mark = {"auto": found, "none": None}.get(options.magnitude, options.magnitude)
    if mark is not None and events.marks[mark].isna().all():
        raise InputError(f"The mark {mark!r} has no values. Name another as the magnitude, or use magnitude=none.")
    if mark is not None and events.marks[mark].max() - events.marks[mark].min() > MAGNITUDE_RANGE:
        raise InputError(
            f"Influence grows exponentially with {mark!r}, whose range is too wide for that. Use its logarithm."
        )
    usual = 0.0 if mark is None else float(events.marks[mark].median())
    return HistoryRule(mark, usual, events.resolution.time, lag, options.last_events)


def _choose_cut(training: TrainingData, shift: Array, options: HawkesOptions, rng: np.random.Generator) -> Axes:
    """The longest lag and distance that keep the number of pairs affordable."""
    window = training.window
    spherical = training.window.surface is Surface.SPHERE
    period = float(np.ptp(window.spans))
    size = np.sqrt(window.area) / window.surface.unit_length
    sample = rng.permutation(len(training))[:300]
    t = training.t + shift
    for share in 0.8 ** np.arange(60):
        lag = min(options.lag or period * share / (1 if shift.any() else 6), period)
        reach = options.distance / window.surface.unit_length or size * share**1.5 / (1 if shift.any() else 2)
        reach = max(min(reach, 0.3) if spherical else reach, 4 * training.narrowest)
        lag = max(lag, min(8 * training.briefest, period))
        points = np.column_stack([training.embedded.T / reach, 2 * t / lag])
        pairs = cKDTree(points, balanced_tree=False).query_ball_point(
            points[sample] - [0, 0, 0, 1], 1, p=np.inf, return_length=True
        ).mean() * len(t)
        if pairs <= _USUAL_PAIRS or (options.lag and options.distance):
            break
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"That cut leaves about {pairs:,.0f} pairs of events; the limit is {_MOST_PAIRS:,}. Shorten lag "
            "or distance."
        )
    return Axes(
        spherical, max(training.narrowest, reach * 3e-4), float(reach), max(training.briefest, lag * 1e-7), float(lag)
    )


def _problem(
    training: TrainingData,
    targets: Array,
    shift: Array,
    parents: Parents,
    axes: Axes,
    window: Window,
    runs: int,
    rng: np.random.Generator,
) -> Problem:
    # Rounded positions would put every offset on a lattice, which the influence would learn.
    jitter = training.narrowest * rng.uniform(-1, 1, (2, len(targets)))
    x, y = window.surface.move(training.x[targets], training.y[targets], *jitter)
    t = (training.t + shift)[targets]
    pairs = np.concatenate([np.empty((0, 5), np.int32), *near_pairs(window.surface, axes, parents, x, y, t)])
    low = parents.magnitude.min()
    high = parents.magnitude.max()
    # The bins reach past the largest event, since a larger one may come.
    magnitudes = np.linspace(low, high + 0.15 * (high - low), _BINS if high > low else 1)
    spans = np.concatenate([window.spans + offset for offset in np.arange(runs) * 3 * np.ptp(training.window.spans)])
    return Problem(window, spans, (x, y, t), parents, pairs, magnitudes)


def _typical_pair(training: TrainingData, shift: Array, axes: Axes) -> tuple[float, float]:
    """A starting distance and lag: those of the closest of each event's last few predecessors."""
    order = np.argsort(training.t + shift)
    points = training.embedded.T[order]
    t = (training.t + shift)[order]
    distance = np.stack([np.linalg.norm(points[5:] - points[5 - back : -back], axis=1) for back in range(1, 6)])
    lag = t[5:] - t[np.arange(5, len(t)) - 1 - distance.argmin(axis=0)]
    length = float(np.clip(np.quantile(distance.min(axis=0), 0.3), 2 * axes.fine_space, axes.reach / 4))
    return length, float(np.clip(np.quantile(lag, 0.3), 2 * axes.fine_time, axes.lag / 10))
