"""Small HoloViews charts, in colours that suit both themes."""

from typing import Any

import holoviews as hv
import numpy as np
from holoviews.plotting import bokeh as _bokeh_backend  # noqa: F401
from panel.pane import HoloViews

from ratefield.data.core import times
from ratefield.models.core.queries.forecasts import Forecast
from ratefield.models.evaluation.recent_counts import RecentCounts

_GREY = "#8a8794"
_ACCENT = "#e0792a"
# A judgement: two years of months, and few enough to leave the forecast's own block ten pixels wide.
_CHARTED_BLOCKS = 24


def _pane(plot: Any, height: int = 160, **options: Any) -> HoloViews:
    def style(rendered: Any, _: Any) -> None:
        figure = rendered.state
        figure.update(
            toolbar_location=None, tools=[], background_fill_color=None, border_fill_color=None, outline_line_color=None
        )
        for axis in figure.axis:
            axis.update(axis_line_color=_GREY, major_tick_line_color=_GREY, minor_tick_line_color=None)
            axis.update(
                major_label_text_color=_GREY,
                axis_label_text_color=_GREY,
                axis_label_text_font_style="normal",
                axis_label_text_font_size="11px",
                axis_label_text_font="Inter",
                major_label_text_font="Inter",
            )

    plot = plot.opts(
        hooks=[style],
        responsive=True,
        height=height,
        show_legend=False,
        shared_axes=False,
        border=4,
        backend="bokeh",
        **options,
    )
    return HoloViews(
        plot, sizing_mode="stretch_width", height=height, margin=(4, 10), linked_axes=False, backend="bokeh"
    )


def _line(x: Any, y: Any, colour: str = _ACCENT, **options: Any) -> Any:
    return hv.Curve((x, y)).opts(color=colour, line_width=1.5, backend="bokeh", **options)


def _band(x: Any, low: Any, high: Any) -> Any:
    area = hv.Area((x, low, high), vdims=["y", "high"])
    return area.opts(color=_ACCENT, alpha=0.3, line_alpha=0, backend="bokeh")


def into_forecast(recent: RecentCounts, forecast: Forecast, unit: str) -> HoloViews:
    """Chart recent counts in grey, running into a forecast's expected count and interval in orange.

    Parameters
    ----------
    recent : RecentCounts
        Counts in blocks as long as the forecast.
    forecast : Forecast
        The forecast.
    unit : str
        The label of the counts, which must not hold text from a user's file.

    Returns
    -------
    HoloViews
        The chart.
    """
    dated = forecast.window.is_dated
    counts = recent.counts[-_CHARTED_BLOCKS:]
    edges = times.from_numbers(recent.edges[-len(counts) - 1 :], dated)
    ahead = times.from_numbers(forecast.window.spans[0], dated)
    layers = [
        _band(ahead, [forecast.low] * 2, [forecast.high] * 2).opts(alpha=0.4, backend="bokeh"),
        _line(np.repeat(edges, 2)[1:-1], np.repeat(counts, 2), _GREY),
        _line(ahead, [forecast.expected] * 2).opts(line_width=3, backend="bokeh"),
    ]
    top = 1.08 * np.nanmax([*counts, forecast.high, forecast.expected, 1])
    return _pane(hv.Overlay(layers), 150, xlabel="", ylabel=unit, xticks=4, ylim=(0, top), padding=(0.02, 0))


def curve(x: Any, y: Any, xlabel: str, ylabel: str, **options: Any) -> HoloViews:
    """Chart one line.

    Parameters
    ----------
    x, y : object
        Its points.
    xlabel, ylabel : str
        The axes' labels, which must not hold text from a user's file.
    **options
        HoloViews options for the plot.

    Returns
    -------
    HoloViews
        The chart.
    """
    return _pane(hv.Overlay([_line(x, y)]), xlabel=xlabel, ylabel=ylabel, **options)


def against_diagonal(values: Any) -> HoloViews:
    """Chart rescaled waits against the quantiles of a uniform distribution.

    Parameters
    ----------
    values : object
        The waits, from 0 to 1 and in increasing order.

    Returns
    -------
    HoloViews
        The chart.
    """
    lines = [
        _line([0, 1], [0, 1], _GREY, line_dash="dashed"),
        _line((np.arange(len(values)) + 0.5) / len(values), values),
    ]
    return _pane(hv.Overlay(lines), xlabel="if the model is right", ylabel="rescaled waits")


def calibration(places: Any) -> HoloViews:
    """Chart a histogram that is flat if counts vary as the model says.

    Parameters
    ----------
    places : object
        Each count's place in its predicted distribution, from 0 to 1.

    Returns
    -------
    HoloViews
        The chart.
    """
    bars = hv.Histogram(np.histogram(places, 10, (0, 1))).opts(
        color=_ACCENT, line_color=None, alpha=0.8, backend="bokeh"
    )
    level = _line([0, 1], [len(places) / 10] * 2, _GREY, line_dash="dashed")
    return _pane(hv.Overlay([bars, level]), 140, xlabel="each count's place in its predicted range", ylabel="counts")
