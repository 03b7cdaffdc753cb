"""Building the scene of a workspace, and remembering what is slow to make."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ratefield.app.formatting.numbers import describe_number
from ratefield.app.state.layers import Fitted
from ratefield.app.state.workspace import Workspace
from ratefield.data._utils.arrays import Array
from ratefield.data.core import times
from ratefield.models.core.internals import rate_of, takes_history
from ratefield.models.core.rate import Rate
from ratefield.models.core.time_bins import Frames

from .cycles import MONDAY, Cycle, cycles_to_play
from .display_modes import DISPLAY_MODES, Subject, shiftable
from .raster import Raster, blurred
from .scene import Scene
from .survey import RateColours, Survey
from .timeline import Timeline, frames_of

# What is slow to make of a fit's own rate. Each entry lasts as long as its fit, so no value may refer to that fit.
_SURVEYS: WeakKeyDictionary[Fitted, Survey] = WeakKeyDictionary()
_TIMELINES: WeakKeyDictionary[Fitted, dict[Any, Any]] = WeakKeyDictionary()


def build_scene(workspace: Workspace) -> Scene:
    """Build the scene for a workspace's active layer. This can be slow, so keep it off the event loop.

    The survey and the timelines are remembered for as long as the fit lasts. A display mode that does not apply
    falls back to the rate.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.

    Returns
    -------
    Scene
        A scene whose overview has been painted once.
    """
    layer = workspace.layer
    display = workspace.display
    fitted = layer.fitted
    window = fitted.model.window
    rate = _displayed_rate(workspace, fitted)
    through_time = _timeline(fitted, rate, frames_of(fitted, display.length, display.horizon))
    cycles = cycles_to_play(fitted)
    cycle = Cycle.of(window, display.cycle, cycles[display.cycle]) if display.cycle in cycles else None
    others = [
        other for other in workspace.layers if other is not layer and other.fitted.model.unit == fitted.model.unit
    ]
    event_layers = tuple(
        (other.name, other.fitted.event_index) for other in (layer, *others) if other.shown and other.fitted.event_index
    )
    scene = Scene(
        display.title or layer.name,
        layer.credit,
        window,
        cycle.timeline(rate, window, fitted.event_index) if cycle else through_time,
        event_layers,
        () if cycle else tuple(fitted.changes),
        tuple(cycles),
        cycle,
        _week(fitted) if cycles.get("week") == "hour" else None,
        noun=layer.noun,
    )
    if not window.has_space:
        return scene
    if fitted not in _SURVEYS:
        _SURVEYS[fitted] = Survey.of(rate_of(fitted.model), window, through_time.busiest)
    survey = _SURVEYS[fitted]
    colours = RateColours(survey, window, display)
    if cycle and not colours.is_set:
        colours.in_frames = colours.all_time.times(_headroom(scene.timeline))
    plain = Raster("", window, blurred(rate_of(fitted.model)), colours.smoothing)
    rasters = _rasters(workspace, rate, plain, colours)
    scene = replace(scene, rasters=rasters, plain=plain, colours=colours, bulk=survey.bulk)
    # Paint once here, so that the slow first frame does not hold up the viewer.
    for picture in scene.overview:
        picture.canvas.values(scene.spans(0))
    return scene


def forget_survey(fitted: Fitted) -> None:
    """Free the survey that `build_scene` remembers for a fit. It is made again when it is next needed.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    """
    _SURVEYS.pop(fitted, None)


def _timeline(fitted: Fitted, rate: Rate, frames: Frames) -> Timeline:
    """Only the timelines of the fit's own rate are kept, and not those of a forecast or a what-if."""
    kept = _TIMELINES.setdefault(fitted, {}) if rate is rate_of(fitted.model) else {}
    if frames not in kept:
        window = fitted.model.window
        kept[frames] = Timeline.of(rate, window, fitted.event_index, frames, window)
    timeline: Timeline = kept[frames]
    return timeline


def _displayed_rate(workspace: Workspace, fitted: Fitted) -> Rate:
    model = fitted.model
    display = workspace.display
    if display.shift and display.covariate in shiftable(fitted):
        model = model.shifted(display.covariate, display.shift)
    if not (display.horizon and takes_history(model)):
        return rate_of(model)
    end = model.window.spans[-1, 1]
    ahead = model.window.during(*times.from_numbers([end, end + display.horizon], model.window.is_dated))
    return rate_of(model).predictive(ahead, np.random.default_rng(0))[0]


def _week(fitted: Fitted) -> Array | None:
    """Just past the period the rate has its cycles, and no bursts."""
    rate = rate_of(fitted.model)
    window = fitted.model.window
    if not {"daily", "weekly"} & set(rate.cycles):
        return None
    kept = _TIMELINES.setdefault(fitted, {})
    if "week" not in kept:
        monday = MONDAY + 7 * np.ceil((window.spans[-1, 1] - MONDAY) / 7)
        counts = rate.counts(window, monday + (np.arange(168)[:, None] + np.arange(2)) / 24)
        kept["week"] = counts / counts.sum() * 7 * rate.total(window) / window.duration
    return np.asarray(kept["week"])


def _headroom(timeline: Timeline) -> float:
    """An average turn has no bursts to make room for, but only its own peak."""
    return float(np.sqrt(timeline.fitted.max() / timeline.fitted.mean()))


def _rasters(workspace: Workspace, rate: Rate, plain: Raster, colours: RateColours) -> tuple[Raster, ...]:
    layer = workspace.layer
    display = workspace.display
    if display.beside is not None and display.beside < len(layer.fits):
        fits = {number: layer.fits[number] for number in (layer.current, display.beside)}
        return tuple(
            replace(
                plain,
                title=f"Fit {number + 1}: {fits[number].describe()}"[:80],
                window=fits[number].model.window,
                prepare=blurred(_displayed_rate(workspace, fits[number])),
            )
            for number in (layer.current, display.beside)
        )
    way = "higher" if display.shift > 0 else "lower"
    title = f"If {display.covariate} were {describe_number(abs(display.shift))} {way}" if display.shift else ""
    shown = replace(plain, title=title, prepare=blurred(rate))
    mode = DISPLAY_MODES[display.quantity]
    mode = mode if mode.applies(workspace) else DISPLAY_MODES["rate"]
    return (mode.build(Subject(workspace, layer.fitted, rate, shown, colours)),)
