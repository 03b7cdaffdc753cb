"""The size of a hot spot: a distance, a word for one, or the values of a column."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ratefield.app.formatting.numbers import describe_length, round_step
from ratefield.app.state.layers import Layer
from ratefield.app.state.where import find_mark
from ratefield.data import InputError
from ratefield.data.geometry.surface import KM_PER_DEGREE, Surface
from ratefield.data.out_of_core.archive import in_memory

from .place_columns import PlaceColumns

# In km: a junction with its stop lines, and a city block. On a plain plane they are these shares of an area's width.
ADDRESS = 0.04
BLOCK = 0.2
# This many areas would span the events. A risk is smoother than a rate, and so has fewer. Judgements.
_AREAS_ACROSS = 35
_RISKS_ACROSS = 14
# A scale is offered first only if its busiest place has this many records. A judgement.
_ENOUGH_RECORDS = 10
# In km. Events that spread further open on areas. A judgement: a country is not first asked about by the block.
_WIDEST_FOR_STREETS = 200
_KM_PER_UNIT = {"m": 0.001, "km": 1.0, "ft": 0.0003048, "yd": 0.0009144, "mi": 1.609344}
# In km. Places are recorded no finer than the first, and the second is a quarter of the way round the Earth.
_WIDTHS = (0.001, 10_000)


@dataclass(frozen=True)
class Scale:
    """What counts as one place.

    Attributes
    ----------
    width : float
        The diameter of a circle, in km or input units. It is 0 for a column.
    column : str or None
        The column, each of whose values is a place.
    """

    width: float = 0.0
    column: str | None = None

    @classmethod
    def read(cls, text: str | None, layer: Layer, by_risk: bool = False, column: str | None = None) -> Self:
        """Read a scale as it was typed.

        Parameters
        ----------
        text : str or None
            "address", "block", "area", a distance such as "40m", or a column's name. None takes `usual_scale`.
        layer : Layer
            The layer, which must have positions.
        by_risk : bool, default False
            Whether places are to be ranked by relative risk.
        column : str, optional
            A column to take in place of `text`, even one that is called "area".

        Returns
        -------
        Scale

        Raises
        ------
        InputError
            If it is none of those, or the distance is out of range.
        """
        window = layer.events.window
        if not window.has_space:
            raise InputError("These events have no positions, so they have no hot spots.")
        if column is not None:
            if text is not None:
                raise InputError("Places are either of one scale or the values of a column. Give one of the two.")
            return cls(column=find_mark(column, layer.events))
        word = (usual_scale(layer, by_risk) if text is None else text).strip().lower()
        extent = _extent(layer)
        area = round_step(extent / (_RISKS_ACROSS if by_risk else _AREAS_ACROSS))
        unit = 1 if window.crs else area
        named = {"address": ADDRESS * unit, "junction": ADDRESS * unit, "block": BLOCK * unit, "area": area}
        if word in named:
            return cls(named[word])
        forms = "a distance such as 40m, 2km or 500ft" if window.crs else "a plain number in the events' own unit"
        if (match := re.fullmatch(r"(-?\d*\.?\d+(?:e[+-]?\d+)?) ?([a-z]{0,2})", word)) is None:
            try:
                return cls(column=find_mark(text or "", layer.events))
            except InputError as error:
                raise InputError(f"A scale is address, block, area, {forms}, or a column. {error}") from error
        if match[2] not in (_KM_PER_UNIT if window.crs else ("",)):
            raise InputError(f"The scale must be {forms}, but got {text!r}.")
        width = float(match[1]) * _KM_PER_UNIT.get(match[2], 1)
        least, most = _WIDTHS if window.crs else (extent / 1e6, extent * 10)
        if not least <= width <= most:
            ends = " to ".join(describe_length(end, window.crs is not None) for end in (least, most))
            raise InputError(f"The scale must be from {ends}, but got {text!r}.")
        return cls(width)


def usual_scale(layer: Layer, by_risk: bool = False) -> str:
    """Choose the finest scale at which a layer's own columns name places.

    Parameters
    ----------
    layer : Layer
        The layer.
    by_risk : bool, default False
        Whether places are to be ranked by relative risk, which needs areas.

    Returns
    -------
    {"address", "block", "area"}
        The first needs two columns that name a junction, and the second one that names a street or a site. Each also
        needs a place with enough records that its list is not one of chance highs.
    """
    sites = () if by_risk or layer.events.crs is None else PlaceColumns.of(layer.events).sites
    if not sites or layer.fitted.event_index is None or _extent(layer) > _WIDEST_FOR_STREETS:
        return "area"
    x, y, _ = in_memory(layer.fitted.events).chart
    points = Surface.SPHERE.embed(x, y) * Surface.SPHERE.unit_length
    for name, width in (("address", ADDRESS), ("block", BLOCK))[2 - len(sites) :]:
        if pd.DataFrame(np.floor(points / width)).value_counts().max() >= _ENOUGH_RECORDS:
            return name
    return "area"


def _extent(layer: Layer) -> float:
    """The side of a square as large as the box round nearly all the events."""
    window = layer.events.window
    west, south, east, north = window.outline.bounds
    if len(layer.events):
        (west, east), (south, north) = np.quantile(in_memory(layer.events).chart[:2], [0.01, 0.99], axis=1).T
    squeeze = np.cos(np.radians((south + north) / 2)) * KM_PER_DEGREE**2 if window.crs else 1
    return float(np.sqrt((east - west) * (north - south) * squeeze) or np.sqrt(window.area))
