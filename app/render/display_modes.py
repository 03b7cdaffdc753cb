"""What the map can show of a fit, and how each is painted. To add a mode, list it in `DISPLAY_MODES`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ratefield.app.formatting.dates import describe_span
from ratefield.app.formatting.numbers import describe_number
from ratefield.app.state.layers import Fitted
from ratefield.app.state.workspace import Workspace
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.data.core.grid import Grid
from ratefield.models.core.distributions import Posterior
from ratefield.models.core.internals import rate_of
from ratefield.models.core.rate import Painter, Rate, UncertainRate
from ratefield.models.hawkes.rate import ConditionalIntensity

from . import risk
from .categories import leading_raster, share_raster
from .colours.colour_scale import ColourScale, weighted_quantiles
from .raster import Canvas, Prepare, Raster, Smoothing, blurred, overview_grid
from .smoothing import Blur
from .survey import RateColours
from .time.timeline import LEVEL


@dataclass(frozen=True)
class Subject:
    """A fit as it is displayed, from which each display mode makes its raster.

    Attributes
    ----------
    workspace : Workspace
        The workspace, for its display settings and its other layers.
    fitted : Fitted
        The fit.
    rate : Rate
        Its rate, after any forecast or what-if.
    raster : Raster
        The plain raster of that rate.
    colours : RateColours
        Its colours.
    """

    workspace: Workspace
    fitted: Fitted
    rate: Rate
    raster: Raster
    colours: RateColours

    def painted(
        self, title: str, prepare: Prepare, scale: ColourScale | None = None, coarseness: int = 1, sharp: bool = False
    ) -> Raster:
        """Make a raster of something else over the same window.

        Parameters
        ----------
        title : str
            What it shows.
        prepare : Prepare
            Makes its painter.
        scale : ColourScale, optional
            Its colours. By default, those of the plain rate.
        coarseness : int, default 1
            Paint with cells this many times as wide, for what is costly or smooth.
        sharp : bool, default False
            Whether it is not made of rates, and so is never blurred.

        Returns
        -------
        Raster
            The new raster.
        """
        smoothing = Smoothing() if sharp else self.raster.smoothing
        return Raster(title, self.raster.window, prepare, smoothing, scale, coarseness)


@dataclass(frozen=True)
class DisplayMode:
    """One thing that the map can show.

    Attributes
    ----------
    label : str
        Its name in the menu.
    applies : callable
        Says whether it can be shown for a workspace.
    build : callable
        Makes its raster.
    """

    label: str
    applies: Callable[[Workspace], bool]
    build: Callable[[Subject], Raster]


def threshold_of(workspace: Workspace, colours: RateColours) -> float:
    """Find the level whose chance of being exceeded is shown.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.
    colours : RateColours
        The plain rate's colours.

    Returns
    -------
    float
        The chosen level, or else a round one near the middle of the scale, in their `sharp_unit`.
    """
    scale = colours.in_frames
    middle = np.sqrt((scale.low or scale.high / 4) * scale.high) / scale.factor
    return workspace.display.threshold or float(f"{middle * colours.sharp_unit.factor:.1g}")


def periods_of(workspace: Workspace) -> tuple[float, float, float, float]:
    """Find the two periods whose rates are compared. By default they are the halves of the fitted period.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.

    Returns
    -------
    tuple[float, float, float, float]
        The start and end of the earlier and then of the later, as numbers.
    """
    spans = workspace.layer.fitted.model.window.spans
    start = float(spans[0, 0])
    end = float(spans[-1, 1])
    return workspace.display.periods or (start, (start + end) / 2, (start + end) / 2, end)


def comparable_layers(workspace: Workspace) -> list[int]:
    """Find the other layers that have the active one's unit and share some of its area.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.

    Returns
    -------
    list[int]
        Their positions.
    """
    own = workspace.layer.fitted.model
    alike = [
        n for n, layer in enumerate(workspace.layers) if n != workspace.active and layer.fitted.model.unit == own.unit
    ]
    return [n for n in alike if own.window.clip(workspace.layers[n].fitted.model.window) is not None]


def divisor_of(workspace: Workspace) -> int:
    """Find the layer by whose rate a ratio is divided.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show, which must have `comparable_layers`.

    Returns
    -------
    int
        The chosen one's position, or else that of the one whose study area is nearest in size.
    """
    choices = comparable_layers(workspace)
    if workspace.display.other in choices:
        return workspace.display.other
    area = workspace.layer.fitted.model.window.area
    return min(choices, key=lambda n: abs(np.log(workspace.layers[n].fitted.model.window.area / area)))


def category_of(workspace: Workspace) -> str:
    """Find the value whose share is shown.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show, whose active layer has a breakdown.

    Returns
    -------
    str
        The chosen one, or else the commonest.
    """
    assert workspace.layer.breakdown is not None
    labels = workspace.layer.breakdown.labels
    return workspace.display.category if workspace.display.category in labels else labels[0]


def covariate_of(workspace: Workspace) -> str | None:
    """Find which of the active layer's covariates to show.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.

    Returns
    -------
    str or None
        The chosen one's name, or else the first's. None if the layer has no covariates.
    """
    names = [] if workspace.layer.covariates is None else [str(name) for name in workspace.layer.covariates]
    return workspace.display.covariate if workspace.display.covariate in names else next(iter(names), None)


def _from_posterior(
    subject: Subject, title: str, read: Callable[[Posterior], Array], scale: ColourScale | None = None
) -> Raster:
    rate = subject.rate
    assert isinstance(rate, UncertainRate)

    def prepare(grid: Grid, blur: Blur) -> Painter:
        paint = rate.posterior_painter(grid)
        return lambda spans: blur(read(paint(spans)))

    # Quantiles cost several times what the mean does, and are smoother.
    return subject.painted(title, prepare, scale, coarseness=2, sharp=scale is not None)


def _bound(share: float, name: str) -> DisplayMode:
    label = f"{name} end of the {LEVEL:.0%} interval"
    return DisplayMode(
        label,
        _is(UncertainRate),
        lambda subject: _from_posterior(subject, label, lambda posterior: posterior.quantile(share)),
    )


def _width(subject: Subject) -> Raster:
    def relative(posterior: Posterior) -> Array:
        low, high = posterior.interval(LEVEL)
        return np.asarray((high - low) / np.maximum(posterior.mean, 1e-30))

    return _from_posterior(
        subject,
        "Uncertainty",
        relative,
        ColourScale(0.2, 20, f"{LEVEL:.0%} interval's width over the rate", palette="plain"),
    )


def _exceedance(subject: Subject) -> Raster:
    unit = subject.colours.sharp_unit
    threshold = threshold_of(subject.workspace, subject.colours)
    title = f"Rate above {describe_number(threshold)} {unit.name}"
    chances = ColourScale(0, 1, "probability", spacing="linear", palette="plain")
    return _from_posterior(subject, title, lambda posterior: posterior.above(threshold / unit.factor), chances)


def _part(name: str) -> DisplayMode:
    label = f"{name.capitalize()} part"
    return DisplayMode(
        label, _is(ConditionalIntensity), lambda subject: subject.painted(label, blurred(getattr(subject.rate, name)))
    )


def _faint(subject: Subject) -> float:
    """A rate too low to matter, in the model's unit. The bar of an even rate is short, so its low end may not be."""
    scale = subject.colours.all_time
    return min(3 * (scale.low or scale.high / 300), scale.high / 20) / scale.factor


def _telling_ratio(above: Array, below: Array, faint: float) -> Array:
    """One rate over another. Where both are faint it means little, and fades to 1."""
    larger = np.maximum(above, below) / faint
    return np.asarray(((above + faint / 100) / (below + faint / 100)) ** (1 - 1 / (1 + larger**2)))


def _ratio_scale(middle: float, unit: str, reach: float = 10) -> ColourScale:
    return ColourScale(middle / reach, middle * reach, unit, palette="diverging")


def _ratio(subject: Subject) -> Raster:
    """Where both rates are negligible, the ratio falls back to that of the totals."""
    workspace = subject.workspace
    own = subject.fitted.model
    layer = workspace.layers[divisor_of(workspace)]
    other = layer.fitted.model
    faint = _faint(subject)
    shared = own.window.clip(other.window) or own.window
    usual = rate_of(own).total(shared) / rate_of(other).total(shared)

    def prepare(grid: Grid, blur: Blur) -> Painter:
        above = blurred(subject.rate)(grid, blur)
        below = blurred(rate_of(other))(grid, blur)
        known = grid.watched(other.window)
        return lambda spans: np.where(known, usual * _telling_ratio(above(spans), usual * below(spans), faint), np.nan)

    above, below = (" · ".join([each.name, *each.fitted.selection.describe()]) for each in (workspace.layer, layer))
    return subject.painted(f"{above}, over {below}"[:160], prepare, _ratio_scale(usual, "times that layer's rate"))


def _change(subject: Subject) -> Raster:
    window = subject.fitted.model.window
    spans = np.reshape(periods_of(subject.workspace), (2, 1, 2))
    faint = _faint(subject)

    def prepare(grid: Grid, blur: Blur) -> Painter:
        paint = blurred(subject.rate)(grid, blur)
        before, after = (paint(span) for span in spans)
        return lambda _: _telling_ratio(after, before, faint)

    first, second = (_describe_span(span[0], window) for span in spans)
    scale = _ratio_scale(1, "times the earlier rate", _reach_of_change(subject.rate, window, spans, faint))
    return replace(subject.painted(f"{second}, over {first}", prepare, scale), is_still=True)


def _reach_of_change(rate: Rate, window: Window, spans: Array, faint: float) -> float:
    """The least of twofold, tenfold and a hundredfold that leaves nine events in ten short of the bar's end."""
    canvas = Canvas(blurred(rate), overview_grid(window), window, 0, 4)
    before, after = (canvas.values(span) for span in spans)
    decades = np.abs(np.log10(_telling_ratio(after, before, faint)))
    most = 10 ** weighted_quantiles(decades, (before + after) * canvas.grid.cell_area, [0.9])[0]
    return next((reach for reach in (2, 10) if most <= reach), 100)


def _describe_span(span: Array, window: Window) -> str:
    return describe_span(span[0], span[1], window.is_dated)


def _leading(subject: Subject) -> Raster:
    assert subject.workspace.layer.breakdown is not None
    return leading_raster(subject.workspace.layer.breakdown, subject.raster, subject.colours.all_time)


def _share(subject: Subject) -> Raster:
    layer = subject.workspace.layer
    assert layer.breakdown is not None
    return share_raster(layer.breakdown, category_of(subject.workspace), subject.raster, _faint(subject), layer.noun)


def _is_split(workspace: Workspace) -> bool:
    breakdown = workspace.layer.breakdown
    return breakdown is not None and breakdown.column == workspace.display.split and bool(breakdown.fits)


def _forecast(subject: Subject) -> Raster:
    window = subject.fitted.model.window
    span = window.spans[-1, 1] + np.array([0, subject.workspace.display.horizon])

    def prepare(grid: Grid, blur: Blur) -> Painter:
        mean = blurred(subject.rate)(grid, blur)(span[None])
        return lambda _: mean

    return replace(subject.painted(f"Forecast, {_describe_span(span, window)}", prepare), is_still=True)


def _covariate(subject: Subject) -> Raster:
    layer = subject.workspace.layer
    name = covariate_of(subject.workspace)
    assert layer.covariates is not None
    variable = layer.covariates[name]
    window = layer.events.window
    values = variable.to_numpy().reshape(-1, *variable.shape[-2:])
    unit = str(name)
    if values.dtype.kind != "f":
        labels, codes = np.unique(values, return_inverse=True)
        unit = ", ".join(f"{code} {label}" for code, label in enumerate(labels[:12]) if label)
        values = np.where(values == "", np.nan, codes.reshape(values.shape))
    moments = window.to_numbers(variable.time.to_numpy()) if "time" in variable.dims else np.zeros(1)

    def prepare(grid: Grid, blur: Blur) -> Painter:
        own = window.from_chart(*grid.centres())
        column, row = (
            np.searchsorted((axis[1:] + axis[:-1]) / 2, v)
            for axis, v in zip((variable.x.to_numpy(), variable.y.to_numpy()), own, strict=True)
        )
        return lambda spans: values[max(np.searchsorted(moments, spans.mean(), "right") - 1, 0), row, column].reshape(
            grid.shape
        )

    low, high = np.nanquantile(values, [0.005, 0.995])
    scale = ColourScale(
        float(low), float(max(high, low + 1e-9 + abs(low) * 1e-6)), unit, spacing="linear", palette="plain"
    )
    return subject.painted(f"Covariate: {name}", prepare, scale, sharp=True)


def _risk(subject: Subject, per_head: bool) -> Raster:
    rate = subject.rate.risk
    assert rate is not None
    scale = risk.risk_scale(rate, subject.raster.window, per_head, subject.workspace.layer.noun)
    painters = risk.RiskPainters(rate)
    raster = subject.painted("" if per_head else "Relative risk", painters.risk, scale, 2, sharp=True)
    return replace(raster, evidence=painters.evidence)


def _has_risk(workspace: Workspace) -> bool:
    return rate_of(workspace.layer.fitted.model).risk is not None


def _counts_people(workspace: Workspace) -> bool:
    rate = rate_of(workspace.layer.fitted.model)
    return rate.risk is not None and rate.risk.population.kind != "controls"


def _is(kind: type) -> Callable[[Workspace], bool]:
    return lambda workspace: isinstance(rate_of(workspace.layer.fitted.model), kind)


def shiftable(fitted: Fitted) -> list[str]:
    """Find the covariates that a what-if can shift: those of the fit that are numbers.

    Parameters
    ----------
    fitted : Fitted
        The fit.

    Returns
    -------
    list[str]
        Their names.
    """
    rate = rate_of(fitted.model)
    return [c.name for c in rate.covariates.covariates if c.kind == "number"] if rate.covariates else []


DISPLAY_MODES = {
    "rate": DisplayMode("Rate", lambda _: True, lambda subject: subject.raster),
    # Its maps each have colours of their own, so `staging` makes them.
    "split": DisplayMode("Small maps", _is_split, lambda subject: subject.raster),
    "leading": DisplayMode("Leading value", _is_split, _leading),
    "share": DisplayMode("Share", _is_split, _share),
    "risk": DisplayMode("Relative risk", _has_risk, partial(_risk, per_head=False)),
    "per-head": DisplayMode("Events per 100,000", _counts_people, partial(_risk, per_head=True)),
    "low": _bound((1 - LEVEL) / 2, "Low"),
    "high": _bound((1 + LEVEL) / 2, "High"),
    "width": DisplayMode("Relative width of the interval", _is(UncertainRate), _width),
    "above": DisplayMode("Chance of exceeding a level", _is(UncertainRate), _exceedance),
    "background": _part("background"),
    "triggered": _part("triggered"),
    "forecast": DisplayMode("Forecast over the horizon", lambda workspace: workspace.display.horizon > 0, _forecast),
    "change": DisplayMode("Change", lambda workspace: workspace.layer.fitted.model.window.has_time, _change),
    "ratio": DisplayMode("Ratio to another layer", lambda workspace: bool(comparable_layers(workspace)), _ratio),
    "covariate": DisplayMode("A covariate", lambda workspace: covariate_of(workspace) is not None, _covariate),
}
