"""What is painted for one view of a scene: a canvas for each raster, and its colours."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ratefield.app.formatting.numbers import describe_length
from ratefield.data._utils.arrays import Array
from ratefield.data.geometry.surface import Surface

from . import risk, tiles
from .categories import CategoryScale
from .colours.colour_scale import ColourScale
from .raster import Canvas, regrid


@dataclass(frozen=True, eq=False)
class Picture:
    """One raster in one view. Its colours stay the same in every frame.

    Attributes
    ----------
    canvas : Canvas
        Paints its values.
    in_frames, all_time : ColourScale
        The colours of a frame, and of the whole period, whose peaks are lower.
    evidence : Canvas or None
        For a risk, paints what its outlines and hatching are drawn from.
    """

    canvas: Canvas
    in_frames: ColourScale
    all_time: ColourScale
    evidence: Canvas | None = None

    def scale(self, whole: bool) -> ColourScale:
        """The colours of the whole period, or of a frame."""
        return self.all_time if whole else self.in_frames

    def levels(self, spans: Array, whole: bool) -> Array:
        """Paint and shade some spans of time, with the colours that `scale` gives."""
        return self.scale(whole).levels(self.canvas.values(spans))

    def tile(self, canvas: Canvas, spans: Array, whole: bool, coarseness: int) -> dict[str, Any]:
        """Paint this canvas or a wider one for the browser, merging `coarseness` cells along each side."""
        scale = self.scale(whole)
        # Categories have no mean to merge to.
        grid = canvas.grid.coarser(1 if isinstance(scale, CategoryScale) else coarseness)
        return tiles.tile(grid, scale.levels(regrid(canvas.values(spans), grid)))

    def ink(self, spans: Array) -> Array | None:
        """The opacity of any outlines and hatching, in each cell of the view."""
        return None if self.evidence is None else risk.ink_of(self.evidence.values(spans))

    @property
    def note(self) -> str:
        """How much the picture is blurred, if at all, or what its ink means."""
        if self.evidence is not None:
            return risk.KEY
        length = describe_length(self.canvas.length, self.canvas.grid.surface is Surface.SPHERE)
        return f"smoothed over {length}" if self.canvas.length else ""

    @cached_property
    def legends(self) -> dict[bool, Any]:
        """The colour bar for the browser, for a frame and for the whole period. As text it is quick to send."""
        return {whole: json.dumps(self.scale(whole).to_json() | {"note": self.note}) for whole in (False, True)}
