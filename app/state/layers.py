"""Layers of events, and the fits made to them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ratefield.app.formatting.models import describe_settings, label_model
from ratefield.data import Events, InputError, Population
from ratefield.data.core.event_set import EventSet
from ratefield.models import Model, create
from ratefield.models.core.internals import fit_with_monitor, rate_of
from ratefield.models.core.progress import Monitor
from ratefield.models.core.serialization import stored
from ratefield.models.evaluation import RecordingChange, recording_changes
from ratefield.models.multiscale.rate import MultiscaleRate

from .event_index import EventIndex
from .filter_words import describe_filters
from .filters import Selection

if TYPE_CHECKING:
    import xarray

# Each layer needs a colour for its events, and `render.palettes.EVENT_COLOURS` has this many.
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
    """

    model: Model[Any]
    event_index: EventIndex | None
    selection: Selection = field(default_factory=Selection)
    covariates: tuple[str, ...] = ()

    @property
    def events(self) -> EventSet:
        """The events that the model was fitted to. Asking raises `InputError` if they were not given."""
        if self.event_index is None:
            raise InputError("That needs the events as well as the model. Give them with --events.")
        return self.event_index.events

    @cached_property
    def changes(self) -> list[RecordingChange]:
        """The changes in the recording of those events. There are none if the events were not given."""
        return [] if self.event_index is None else recording_changes(self.event_index.events)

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
        The filters for the next fit.
    fits : tuple[Fitted, ...]
        The fits, oldest first.
    current : int
        The position in `fits` of the one on show.
    shown : bool
        Whether the events are drawn over the rate.
    population : Population or None
        The population at risk, for the next fit.
    noun : str
        What its events are called, in the plural.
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

    @property
    def fitted(self) -> Fitted:
        """The fit on show. The layer must have one."""
        return self.fits[self.current]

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
        if len(self.fits) >= MAX_FITS:
            raise InputError(f"A layer keeps at most {MAX_FITS} fits. Forget some in the Compare tab.")
        monitor.report(0, "Choosing events")
        chosen = self.chosen if create(name).takes_covariates else ()
        model = create(
            name,
            covariates=self.covariates[list(chosen)] if chosen and self.covariates is not None else None,
            population=self.population if create(name).takes_population else None,
            **options,
        )
        same = [fit for fit in self.fits if fit.selection == self.selection]
        event_index = self.selected_events()
        # Only where a warm start gives exactly the cold result, so that the exported script reproduces every fit.
        warm = [fit.model for fit in same if fit.model.name == name and isinstance(rate_of(fit.model), MultiscaleRate)]
        share = _FIT_SHARE if event_index.is_slow_to_build else 1
        fit_with_monitor(model, event_index.events, monitor.part(0, share), warm[-1] if warm else None)
        if event_index.is_slow_to_build:
            # Here the work shows its progress and can be cancelled, which it could not in the first frame.
            event_index.build(monitor.part(share, 1).report)
        return self.with_fit(model, event_index, chosen)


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
