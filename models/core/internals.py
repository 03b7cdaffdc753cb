"""What the app and the evaluation need of a model, beyond its public interface.

These are functions and not methods, because every plain member of `Model` is public for good.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from ratefield.data.core.event_set import EventSet

from .model import Fit, Model
from .progress import Monitor
from .queries.arguments import share_outside as share_outside
from .rate import Rate

if TYPE_CHECKING:
    from ratefield.models.covariates.grids import CovariateGrids

ModelT = TypeVar("ModelT", bound=Model[Any])


def rate_of(model: Model[Any]) -> Rate:
    """The fitted rate, on the chart and with times as numbers.

    Parameters
    ----------
    model : Model
        A fitted model.

    Returns
    -------
    Rate
    """
    return model._rate


def rate_for(model: Model[Any], events: Any) -> Rate:
    """The rate against which some events are judged. A Hawkes process takes them as its history.

    Parameters
    ----------
    model : Model
        A fitted model.
    events : Events
        The events to judge. Only a Hawkes process reads them.

    Returns
    -------
    Rate
    """
    return model._rate_for(events)


def takes_history(model: Model[Any]) -> bool:
    """Whether a fitted model's forecasts use the events so far, and so take a `history`.

    Parameters
    ----------
    model : Model
        A fitted model.

    Returns
    -------
    bool
    """
    return model.conditional or model._rate.follows_the_present


def covariate_rate_of(model: Model[Any]) -> Rate:
    """The fitted rate, which must have covariates.

    Parameters
    ----------
    model : Model
        A fitted model.

    Returns
    -------
    Rate

    Raises
    ------
    InputError
        If the model was fitted without covariates.
    """
    covariates_of(model)
    return model._rate


def covariates_of(model: Model[Any]) -> "CovariateGrids":
    """A fit's covariates.

    Parameters
    ----------
    model : Model
        A fitted model, which is refused if it has none.

    Returns
    -------
    CovariateGrids
    """
    return model._fitted_covariates


def unfitted_copy(model: ModelT) -> ModelT:
    """A model with the same options, to fit to other events.

    Parameters
    ----------
    model : Model
        Fitted or not. It is not changed.

    Returns
    -------
    Model
    """
    return model._unfitted()


def fit_with_monitor(model: ModelT, events: EventSet, monitor: Monitor, warm_start: Model[Any] | None = None) -> ModelT:
    """`Model.fit`, reporting to a monitor that may also draw previews.

    Parameters
    ----------
    model : Model
        The model to fit, in place.
    events : EventSet
        The events and their window.
    monitor : Monitor
        Receives progress, and may cancel the work.
    warm_start : Model, optional
        An earlier fit to like events.

    Returns
    -------
    Model
        The same model.
    """
    return model._fit_under(monitor, events, warm_start)


def release_units(model: Model[Any]) -> None:
    """Free what a fitted rate can make again when it is next asked.

    Parameters
    ----------
    model : Model
        A fitted model.
    """
    model._rate.release()


def to_stored(model: Model[Any]) -> dict[str, Any]:
    """The content of a model file, which `registry.restore` reads.

    Parameters
    ----------
    model : Model
        A fitted model.

    Returns
    -------
    dict
    """
    return model._to_stored()


def reading_options_of(model: Model[Any]) -> dict[str, Any]:
    """The options with which `ratefield fit` read the events.

    Parameters
    ----------
    model : Model
        A fitted model.

    Returns
    -------
    dict
        A copy. It is empty if none were remembered.
    """
    return dict(model._reading)


def remember_reading_options(model: Model[Any], options: dict[str, Any]) -> None:
    """Keep reading options with the model, for commands that read more events like its own.

    Parameters
    ----------
    model : Model
        A fitted model.
    options : dict
        Keyword arguments of `read_events`. They are saved with the model.
    """
    model._reading = dict(options)


def with_rate(model: ModelT, rate: Rate, details: dict[str, Any]) -> ModelT:
    """A model with the same options and window, and another rate.

    Parameters
    ----------
    model : Model
        A fitted model. It is not changed.
    rate : Rate
        The rate.
    details : dict
        What `Model.details` is to give.

    Returns
    -------
    Model
    """
    other = model._unfitted()
    other._fitted = Fit(rate, details), model.window
    return other
