"""Layers of events, and the fits made to them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any
from zoneinfo import available_timezones

from ratefield.app.formatting.models import describe_settings, label_model
from ratefield.data import Events, InputError, Population
from ratefield.data.core.event_set import EventSet
from ratefield.models import Model, create
from ratefield.models.core.internals import fit_with_monitor, rate_of
from ratefield.models.core.progress import Monitor
from ratefield.models.core.serialization import stored
from ratefield.models.evaluation import RecordingChange, recording_changes
from ratefield.models.multiscale.rate import MultiscaleRate

from .columns import columns_of
from .event_index import EventIndex
from .filters import Selection, describe_filters

if TYPE_CHECKING:
    import xarray

# Each layer needs a colour for its events, and `render.colours.palettes.EVENT_COLOURS` has this many.
MAX_LAYERS = 8
# A judgement: enough for a long comparison, while bounding the memory that one layer holds.
MAX_FITS = 30
# The part of the progress bar that the fit takes when an archive must be indexed afterwards. It is a rough guess.
_FIT_SHARE = 0.65


@stored("origin")
@dataclass(frozen=True)
class Origin:
    """Where a layer came from, for the script that reproduces a fit.

    Attributes
    ----------
    example : str or None
        The name of a bundled example, if it is one.
    files : tuple[str, ...]
        Otherwise, the files that were read. There are none if the events were given in Python.
    options : dict
        The arguments that `read_events` was given.
    covariate_files : tuple[str, ...]
        The files that covariates were read from.
    thin : int or None
        About how many events were kept at random, if they were thinned.
    population : dict
        The `source`, `column` and `density` with which the population was read.
    """

    example: str | None = None
    files: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    covariate_files: tuple[str, ...] = ()
    thin: int | None = None
    population: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model, and the events that it was fitted to.

    It is compared and hashed by identity, so other modules can remember results for it in a `WeakKeyDictionary`.

    Attributes
    ----------
    model : Model
        The fitted model.
    event_index : EventIndex or None
        The events, or None if only a model file was given.
    selection : Selection
        The filters that chose those events from the layer's.
    covariates : tuple[str, ...]
        The names of the covariates that the model was given.
    follows_filters : bool
        Whether it was made unasked, to follow a filter. The next such fit takes its place.
    is_sketch : bool
        Whether it has an earlier fit's scales, and only stands in until the full fit is ready.
    """

    model: Model[Any]
    event_index: EventIndex | None
    selection: Selection = field(default_factory=Selection)
    covariates: tuple[str, ...] = ()
    follows_filters: bool = False
    is_sketch: bool = False

    @property
    def events(self) -> EventSet:
        """The events that the model was fitted to. Asking raises `InputError` if they were not given."""
        if self.event_index is None:
            raise InputError("That needs the events as well as the model. Give them with --events.")
        return self.event_index.events

    @cached_property
    def changes(self) -> list[RecordingChange]:
        """The changes in the recording of those events. There are none if the events were not given."""
        return [] if self.event_index is None or self.is_sketch else recording_changes(self.event_index.events)

    def describe(self) -> str:
        """Say what sets this fit apart.

        Returns
        -------
        str
            The model's name, its changed options, the filters and the covariates.
        """
        settings = describe_settings(self.model.options.changed())
        covariates = [f"+ {name}" for name in (*self.covariates, *["population"] * (self.model.population is not None))]
        return "; ".join([label_model(self.model.name), *settings, *describe_filters(self.selection), *covariates])


@dataclass(frozen=True, eq=False)
class Breakdown:
    """A fit for each value of a column.

    Attributes
    ----------
    column : str
        The column.
    selection : Selection
        The filters that chose the events of all the fits together.
    labels : tuple[str, ...]
        The values, commonest first. The last may stand for all the rest.
    fits : tuple[Fitted, ...]
        The fit of each.
    """

    column: str
    selection: Selection
    labels: tuple[str, ...]
    fits: tuple[Fitted, ...]


@dataclass(frozen=True, eq=False)
class Layer:
    """One set of events, with every fit that has been made to it.

    Attributes
    ----------
    name : str
        The name on the page, which no other layer of the workspace has.
    events : EventSet
        All the events, before any filter.
    origin : Origin
        Where they came from.
    credit : str
        A line about the source, shown with the map.
    covariates : xarray.Dataset or None
        Every covariate that has been read for the layer.
    chosen : tuple[str, ...]
        The names of the covariates for the next fit.
    selection : Selection
        The filters. They are ahead of the fit on show until it has followed them.
    fits : tuple[Fitted, ...]
        The fits, oldest first.
    current : int
        The position in `fits` of the one on show.
    shown : bool
        Whether it is drawn: its events, and its rate too if it is the active layer.
    population : Population or None
        The population at risk, for the next fit.
    noun : str
        What its events are called, in the plural.
    facets : tuple[str, ...] or None
        The columns on show as filters. None chooses the useful ones.
    zone : str or None
        The time zone in which hours of the week are counted, or "" if the times have none. None asks the reader.
    breakdown : Breakdown or None
        The fits of the column that it was last split by.
    key : object
        Stays the same through every edit, so that work in the background can find the layer again.
    """

    name: str
    events: EventSet
    origin: Origin = field(default_factory=Origin)
    credit: str = ""
    covariates: "xarray.Dataset | None" = None
    chosen: tuple[str, ...] = ()
    selection: Selection = field(default_factory=Selection)
    fits: tuple[Fitted, ...] = ()
    current: int = 0
    shown: bool = True
    population: Population | None = None
    noun: str = "events"
    facets: tuple[str, ...] | None = None
    zone: str | None = None
    breakdown: Breakdown | None = None
    key: object = field(default_factory=object)

    @property
    def fitted(self) -> Fitted:
        """The fit on show. The layer must have one."""
        return self.fits[self.current]

    @property
    def is_stale(self) -> bool:
        """Whether the fit on show was made under other filters."""
        return self.fitted.selection != self.selection

    @property
    def shown_columns(self) -> tuple[str, ...]:
        """The columns on show as filters."""
        return columns_of(self.events).useful if self.facets is None else self.facets

    @property
    def time_zone(self) -> str:
        """The zone in which hours of the week are counted. It is empty where the times are as the file wrote them."""
        if self.zone is not None:
            return self.zone
        named = self.origin.options.get("timezone")
        if named and named in available_timezones():
            return str(named)
        return "UTC" if named or (self.events.report and self.events.report.in_utc) else ""

    def is_split_by(self, column: str) -> bool:
        """Whether the breakdown is of this column, under the present filters and with the settings on show."""
        parts, model = self.breakdown, self.fitted.model
        if parts is None or (parts.column, parts.selection) != (column, self.selection):
            return False
        return not model.quick or all(same_settings(fit.model, model) for fit in parts.fits)

    def selecting(self, selection: Selection) -> "Layer":
        """Change the filters, and go back to a fit like the one on show if one was made under the new ones."""
        alike = [n for n, fit in enumerate(self.fits) if same_settings(fit.model, self.fitted.model)]
        matching = [number for number in alike if self.fits[number].selection == selection]
        return replace(self, selection=selection, current=matching[-1] if matching else self.current)

    def selected_events(self) -> EventIndex:
        """Apply the layer's filters, or reuse the events of an earlier fit that had the same ones.

        Returns
        -------
        EventIndex
            The events for the next fit. Their index may not be built yet.
        """
        for fit in self.fits:
            if fit.selection == self.selection and fit.event_index is not None:
                return fit.event_index
        return EventIndex(self.selection.apply(self.events))

    def with_fit(self, model: Model[Any], event_index: EventIndex | None, covariates: tuple[str, ...] = ()) -> "Layer":
        """Add a model that is already fitted, under the layer's present filters.

        Parameters
        ----------
        model : Model
            The fitted model.
        event_index : EventIndex or None
            The events that it was fitted to, or None if they are not at hand.
        covariates : tuple[str, ...], optional
            The names of the covariates that it was given.

        Returns
        -------
        Layer
            A new layer, with this fit on show.
        """
        fitted = Fitted(model, event_index, self.selection, covariates)
        return replace(self, fits=(*self.fits, fitted), current=len(self.fits))

    def refitted(self, name: str, options: dict[str, Any], monitor: Monitor) -> "Layer":
        """Fit a model to the events that pass the filters, with the chosen covariates if it takes any.

        Parameters
        ----------
        name : str
            The model's name in the registry.
        options : dict
            Keyword arguments for `create`.
        monitor : Monitor
            Receives progress, and may cancel the work.

        Returns
        -------
        Layer
            A new layer, with this fit added and on show.

        Raises
        ------
        InputError
            If the layer already has `MAX_FITS` fits, no event passes the filters, or the model refuses them.
        """
        if sum(not fit.follows_filters for fit in self.fits) >= MAX_FITS:
            raise InputError(f"A layer keeps at most {MAX_FITS} fits. Forget some in the Compare tab.")
        monitor.report(0, "Choosing events")
        chosen = self.chosen if create(name).takes_covariates else ()
        model = create(
            name,
            covariates=self.covariates[list(chosen)] if chosen and self.covariates is not None else None,
            population=self.population if create(name).takes_population else None,
            **options,
        )
        same = [fit for fit in self.fits if fit.selection == self.selection and not fit.is_sketch]
        event_index = self.selected_events()
        # Only where a warm start gives exactly the cold result, so that the exported script reproduces every fit.
        warm = [fit.model for fit in same if fit.model.name == name and isinstance(rate_of(fit.model), MultiscaleRate)]
        share = _FIT_SHARE if event_index.is_slow_to_build else 1
        fit_with_monitor(model, event_index.events, monitor.part(0, share), warm[-1] if warm else None)
        if event_index.is_slow_to_build:
            # Here the work shows its progress and can be cancelled, which it could not in the first frame.
            event_index.build(monitor.part(share, 1).report)
        return self.with_fit(model, event_index, chosen)


def same_settings(first: Model[Any], second: Model[Any]) -> bool:
    """Say whether two models would give the same fit to the same events.

    Parameters
    ----------
    first, second : Model
        The models.

    Returns
    -------
    bool
    """
    alike = (first.name, first.seed, first.options) == (second.name, second.seed, second.options)
    return alike and first.covariates is second.covariates and first.population is second.population


def layer_without_events(name: str, model: Model[Any]) -> Layer:
    """Make a layer of a fitted model whose events are not at hand.

    Parameters
    ----------
    name : str
        The layer's name.
    model : Model
        The fit.

    Returns
    -------
    Layer
    """
    window = model.window
    place: list[float] | None = [] if window.has_space else None
    return Layer(name, Events(place, place, [] if window.has_time else None, window)).with_fit(model, None)
