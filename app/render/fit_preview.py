"""Small images of a fit in progress."""

import base64
import io
from collections.abc import Callable
from contextlib import nullcontext
from time import monotonic

import numpy as np
from PIL import Image

from ratefield.app.formatting.numbers import DisplayUnit
from ratefield.data import Window
from ratefield.data.core.grid import Grid
from ratefield.models.core.rate import Rate
from ratefield.models.numerics.devices import loaded_torch

from .colours.colour_scale import ColourScale
from .colours.palettes import THEMES, palette_colours

# Cells along the longer side of a preview: about the width of the sidebar, in pixels.
_SIZE = 260
# The least wait before a preview. A judgement: often enough to show movement, and a quick fit draws none.
_PAUSE_SECONDS = 0.7
# The wait is also this many times the last preview's cost, so that previews take about a ninth of the time at most.
_PAUSE_OVER_COST = 8


class FitPreview:
    """Draws the rate during a fit, seldom enough to take only a small share of its time.

    Parameters
    ----------
    window : Window
        The window to draw. Nothing is drawn for time alone.
    send : callable
        Is given each image as a PNG data address, on the fit's thread.
    """

    def __init__(self, window: Window, send: Callable[[str], None]) -> None:
        self.window = window
        self.send = send
        self.due = monotonic() + _PAUSE_SECONDS

    def __call__(self, current: Callable[[], Rate]) -> None:
        """Draw the rate in the middle of a watched span, if a preview is due.

        Parameters
        ----------
        current : callable
            Makes the rate as it stands. It is called only when a preview is drawn.
        """
        if (began := monotonic()) < self.due or not self.window.has_space:
            return
        grid = Grid.fitting(self.window.surface, self.window.outline.bounds, _SIZE)
        start, end = self.window.spans[len(self.window.spans) // 2]
        torch = loaded_torch()
        with torch.no_grad() if torch else nullcontext(), np.errstate(all="ignore"):
            values = current().painter(grid)(np.array([[0.51 * start + 0.49 * end, 0.49 * start + 0.51 * end]]))
        if not np.isfinite(values).all():
            # The fit is diverging, and will say so itself.
            return
        levels = ColourScale.for_rate(values, values, grid.cell_area, DisplayUnit(1, "")).levels(values)
        rate = Image.fromarray(palette_colours("heat", "dark")[levels[::-1]])
        Image.alpha_composite(Image.new("RGBA", rate.size, THEMES["dark"]["land"]), rate).save(
            file := io.BytesIO(), "png"
        )
        self.send("data:image/png;base64," + base64.b64encode(file.getvalue()).decode())
        self.due = monotonic() + max(_PAUSE_SECONDS, _PAUSE_OVER_COST * (monotonic() - began))
