"""What is painted for one view of a scene: a canvas for each raster, and its colours."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ratefield.app.formatting.numbers import describe_length
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface

from .colour_scale import ColourScale
from .raster import Canvas


@dataclass(frozen=True, eq=False)
class Picture:
    """One raster in one view. Its colours stay the same in every frame.

    Attributes
    ----------
    canvas : Canvas
        Paints its values.
    in_frames, all_time : ColourScale
        The colours of a frame, and of the whole period, whose peaks are lower.
    """

    canvas: Canvas
    in_frames: ColourScale
    all_time: ColourScale

    def scale(self, whole: bool) -> ColourScale:
        """The colours of the whole period, or of a frame."""
        return self.all_time if whole else self.in_frames

    def levels(self, spans: Array, whole: bool) -> Array:
        """Paint and shade some spans of time, with the colours that `scale` gives."""
        return self.scale(whole).levels(self.canvas.values(spans))

    @property
    def note(self) -> str:
        """How much the picture is blurred, in words, if at all."""
        length = describe_length(self.canvas.length, self.canvas.grid.surface is Surface.SPHERE)
        return f"smoothed over {length}" if self.canvas.length else ""

    @cached_property
    def legends(self) -> dict[bool, Any]:
        """The colour bar for the browser, for a frame and for the whole period. As text it is quick to send."""
        return {whole: json.dumps(self.scale(whole).to_json() | {"note": self.note}) for whole in (False, True)}
