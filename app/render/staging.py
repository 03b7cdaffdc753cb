"""Building the scene of a workspace, and remembering what is slow to make."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ratefield.app.formatting.numbers import describe_number
from ratefield.app.state.address import Region, write_address
from ratefield.app.state.chips import list_chips
from ratefield.app.state.event_index import EventIndex
from ratefield.app.state.layers import Fitted
from ratefield.app.state.tally import Tally
from ratefield.app.state.workspace import Workspace
from ratefield.data import Window
from ratefield.data.core import times
from ratefield.data.core.events import fill_window
from ratefield.models.core.internals import rate_of, takes_history
from ratefield.models.core.rate import Rate
from ratefield.models.core.time_bins import Frames, days_in

from .display_modes import DISPLAY_MODES, Subject, shiftable
from .dots import choose_dots
from .raster import Raster, blurred
from .scene import Painting, Scene, Source
from .survey import RateColours, Survey
from .time.cycles import Cycle, cycles_to_play
from .time.timeline import Timeline, frame_lengths, frames_of

# What is slow to make of a fit's own rate. Each entry lasts as long as its fit, so no value may refer to that fit.
_SURVEYS: WeakKeyDictionary[Fitted, Survey] = WeakKeyDictionary()
_TIMELINES: WeakKeyDictionary[Fitted, dict[Any, Timeline]] = WeakKeyDictionary()


def build_scene(workspace: Workspace, region: Region | None = None, earlier: Sequence[Painting] = ()) -> Scene:
    """Build the scene for a workspace's active layer. This can be slow, so keep it off the event loop.

    The counts and dots follow the layer's filters, even where its fit has yet to. The survey and the timelines are
    remembered for as long as the fit lasts. A display mode that does not apply falls back to the rate.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.
    region : tuple of str and Window, optional
        The counts, dots and timeline are then of this area alone.
    earlier : sequence of Painting, optional
        Those of other scenes. One of them is used if it would be the same.

    Returns
    -------
    Scene
    """
    layer, display = workspace.layer, workspace.display
    fitted = layer.fitted
    window = fitted.model.window
    area = region and fill_window(region[1], window).clip(window)
    tally = Tally.of(workspace, region and region[1])
    index = tally.index(workspace)
    shortest = _shortest_frame(fitted.selection.hours)
    length = display.length if display.length is None or days_in(display.length) >= shortest else None
    frames = frames_of(fitted, length, display.horizon, shortest)
    cycles = {name: own for name, own in cycles_to_play(fitted).items() if days_in(own) >= shortest}
    cycle = Cycle.of(window, display.cycle, cycles[display.cycle]) if display.cycle in cycles else None
    source = Source.of(workspace)
    painting = next((each for each in earlier if each.source == source), None)
    rate = painting.rate if painting else _displayed_rate(workspace, fitted)
    if painting is None and window.has_space:
        painting = _paint(workspace, rate, frames, cycle, source)
        # Paint once here, so that the slow first frame does not hold up the viewer.
        for picture in painting.overview:
            picture.canvas.values(cycle.spans(0) if cycle else frames.span(0))
    is_behind = layer.is_stale or (display.split is not None and not layer.is_split_by(display.split))
    return Scene(
        title=display.title or layer.name,
        credit=layer.credit,
        noun=layer.noun,
        window=window,
        timeline=_timeline_on_show(fitted, rate, frames, cycle, area, index if layer.is_stale else None),
        lengths=tuple(each for each in frame_lengths(window) if days_in(each) >= shortest),
        changes=() if cycle or layer.is_stale else tuple(fitted.changes),
        cycles=tuple(cycles),
        cycle=cycle,
        painting=painting,
        tally=tally,
        index=index,
        dots=choose_dots(workspace, tally, index),
        display=display,
        zone=layer.time_zone,
        hours=layer.selection.hours,
        chips=list_chips(workspace, region),
        address=write_address(workspace, region),
        is_stale=is_behind,
        is_hidden=not layer.shown,
    )


def forget_survey(fitted: Fitted) -> None:
    """Free the survey that `build_scene` remembers for a fit. It is made again when it is next needed.

    Parameters
    ----------
    fitted : Fitted
        The fit.
    """
    _SURVEYS.pop(fitted, None)


def _shortest_frame(hours: tuple[int, ...]) -> float:
    """In days. A frame that is shorter than a filter's own cycle would draw a rate in hours that were left out."""
    return 0 if not hours else 1 if set(hours) == {(hour + 24) % 168 for hour in hours} else 7


def _timeline_on_show(
    fitted: Fitted, rate: Rate, frames: Frames, cycle: Cycle | None, area: Window | None, ahead: EventIndex | None
) -> Timeline:
    """`ahead` has the events of filters that the fit has yet to follow. Their bars then stand alone, with no curve."""
    window = fitted.model.window
    if cycle:
        timeline = cycle.timeline(rate.near(area) if area else rate, window, ahead or fitted.event_index, area)
        return replace(timeline, has_curve=ahead is None)
    timeline = _timeline(fitted, rate, frames, None if ahead else area)
    return timeline.recounted(ahead) if ahead else timeline


def _timeline(fitted: Fitted, rate: Rate, frames: Frames, area: Window | None = None) -> Timeline:
    """Only the timelines of the fit's own rate are kept, and not those of a forecast or a what-if."""
    kept = _TIMELINES.setdefault(fitted, {}) if rate is rate_of(fitted.model) else {}
    if (frames, area) not in kept:
        window = fitted.model.window
        near = rate.near(area) if area else rate
        kept[frames, area] = Timeline.of(near, window, fitted.event_index, frames, area or window, not fitted.is_sketch)
    return kept[frames, area]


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


def _paint(workspace: Workspace, rate: Rate, frames: Frames, cycle: Cycle | None, source: Source) -> Painting:
    layer, display = workspace.layer, workspace.display

    def look_at(fitted: Fitted) -> tuple[Raster, RateColours]:
        own, window = rate_of(fitted.model), fitted.model.window
        if fitted not in _SURVEYS:
            busiest = _timeline(fitted, own, frames).busiest
            _SURVEYS[fitted] = Survey.of(own, window, busiest, coarseness=2 if fitted.is_sketch else 1)
        colours = RateColours(_SURVEYS[fitted], window, display)
        if cycle and not colours.is_set:
            colours.in_frames = colours.all_time.times(_headroom(cycle.timeline(own, window, None)))
        unit = layer.noun + colours.all_time.unit.removeprefix("events")
        colours.in_frames, colours.all_time = (replace(s, unit=unit) for s in (colours.in_frames, colours.all_time))
        return Raster("", window, blurred(own), colours.smoothing), colours

    plain, colours = look_at(layer.fitted)
    bulk = _SURVEYS[layer.fitted].bulk
    if display.quantity == "split" and display.beside is None and DISPLAY_MODES["split"].applies(workspace):
        assert layer.breakdown is not None
        looks = [look_at(fit) for fit in layer.breakdown.fits]
        rasters = tuple(replace(own, title=name) for name, (own, _) in zip(layer.breakdown.labels, looks, strict=True))
        return Painting(rasters, plain, colours, bulk, rate, source, tuple(own for _, own in looks))
    return Painting(_rasters(workspace, rate, plain, colours), plain, colours, bulk, rate, source)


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
