"""The Check tab's map of residuals, with its coast and its colour bar."""

from typing import Any

import holoviews as hv
import numpy as np
from holoviews.plotting import bokeh as _bokeh_backend  # noqa: F401
from panel.pane import HoloViews

from ratefield.app.analysis.checks import geography_of
from ratefield.app.render.colours.palettes import palette_colours
from ratefield.data import Window

_GREY = "#8a8794"
# The middle is nearly clear, and so suits both themes.
_COLOURS = [f"#{colour.tobytes().hex()}" for colour in palette_colours("diverging", "light")[1:]]
# The room for the colour bar, and the map's greatest width and height, in pixels.
_BAR = 60
_MOST = np.array([270, 260])


def residual_map(residual: Any, window: Window) -> HoloViews:
    """Map residuals under the coast, in colours that run from -4 to 4.

    Parameters
    ----------
    residual : xarray.DataArray
        Over `y` and `x`, in standard deviations. Its cells are about square on the ground.
    window : Window
        The fit's window.

    Returns
    -------
    HoloViews
        The chart.
    """

    def style(rendered: Any, _: Any) -> None:
        clear = dict.fromkeys(("background_fill_color", "border_fill_color", "outline_line_color", "toolbar_location"))
        rendered.state.update(tools=[], **clear)

    bar = {
        "height": 8,
        "padding": 4,
        "background_fill_alpha": 0,
        "title_text_font_style": "normal",
        "title_text_font_size": "11px",
        **dict.fromkeys(("title_text_color", "major_label_text_color"), _GREY),
        **dict.fromkeys(("bar_line_color", "major_tick_line_color")),
    }
    image = hv.Image((residual.x.to_numpy(), residual.y.to_numpy(), residual.to_numpy())).opts(
        cmap=_COLOURS,
        clim=(-4, 4),
        colorbar=True,
        colorbar_position="bottom",
        colorbar_opts=bar,
        cticks=[(-3, "3 fewer"), (0, "as fitted"), (3, "3 more")],
        clabel="Standard deviations from the fit",
        backend="bokeh",
    )
    coast = hv.Path(geography_of(residual, window)).opts(color=_GREY, line_width=1, apply_ranges=False, backend="bokeh")
    cells = np.array(residual.shape[::-1])
    width, height = np.maximum(cells * (_MOST / cells).min(), (180, 60)).astype(int).tolist()
    plot = (image * coast).opts(
        hooks=[style],
        width=width + 10,
        height=height + _BAR,
        xaxis=None,
        yaxis=None,
        shared_axes=False,
        backend="bokeh",
    )
    return HoloViews(
        plot, width=width + 10, height=height + _BAR, sizing_mode="fixed", linked_axes=False, backend="bokeh"
    )
