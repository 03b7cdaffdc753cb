"""The colours of the map in each theme, for the page and for exports alike."""

from collections.abc import Sequence
from functools import cache

import colorcet
import numpy as np
from bokeh.palettes import Inferno256, Viridis256

from ratefield.data._utils.arrays import Array

THEMES = {
    "dark": {
        "paper": "#121317",
        "ink": "#ece9e4",
        "quiet": "#a5a3ab",
        "water": "#0a1120",
        "land": "#272930",
        "shores": "#8496ad99",
        "rivers": "#4a6a9480",
        "borders": "#b9b4c48c",
        "provinces": "#b9b4c440",
        "edge": "#aab4c8b0",
        "halo": "#14141be0",
        "region": "#3ddc84",
        "flags": "#5fe3ff",
    },
    "light": {
        "paper": "#ffffff",
        "ink": "#1d1b22",
        "quiet": "#5d5a66",
        "water": "#cfdfea",
        "land": "#f6f5f1",
        "shores": "#5f7f9999",
        "rivers": "#86aecbb0",
        "borders": "#5c566899",
        "provinces": "#5c566848",
        "edge": "#4a5568b0",
        "halo": "#fffffff0",
        "region": "#087a3f",
        "flags": "#0069a8",
    },
}
# As red, green and blue, on the dark map and the light one, in the order of the layers. The active layer comes first.
EVENT_COLOURS = (
    ("150, 235, 255", "0, 70, 120"),
    ("140, 255, 150", "0, 120, 40"),
    ("255, 255, 255", "0, 0, 0"),
    ("255, 150, 230", "170, 0, 140"),
    ("255, 230, 110", "130, 100, 0"),
    ("130, 160, 255", "40, 60, 230"),
    ("200, 200, 200", "110, 110, 110"),
    ("255, 130, 130", "200, 0, 0"),
)
# The same for the values of a column. They differ to colour-blind eyes too, as far as seven colours can.
KIND_COLOURS = (
    ("86, 180, 233", "0, 114, 178"),
    ("255, 159, 64", "213, 94, 0"),
    ("64, 214, 160", "0, 140, 100"),
    ("240, 130, 200", "190, 70, 150"),
    ("240, 228, 66", "150, 125, 0"),
    ("170, 150, 255", "100, 70, 210"),
    ("255, 255, 255", "20, 20, 20"),
)
# For classes of a number, from the lowest, and for whatever has no colour of its own.
ORDERED_COLOURS = (
    ("70, 110, 220", "130, 185, 235"),
    ("60, 170, 235", "60, 150, 215"),
    ("70, 220, 210", "20, 105, 180"),
    ("170, 245, 170", "10, 60, 130"),
    ("255, 255, 255", "0, 10, 40"),
)
REST_COLOUR = ("150, 150, 155", "140, 140, 145")
# In the palette of categories, each has this many levels, from clear to strong.
CATEGORY_LEVELS = 42
# Each runs from dark to light, evenly to the eye.
RATE_PALETTES = {"heat": Inferno256, "viridis": Viridis256, "ice": colorcet.CET_L6, "grey": colorcet.CET_L1}
DIVERGING = list(colorcet.CET_D4)
# The part of a palette that stands out from each theme's ground. On a light map the highest rates are the darkest.
_STRETCH = {"dark": (0.16, 1.0), "light": (0.97, 0.1)}
# A rate fades in over this share of the colour bar, up to this opacity. Judgements: the ground still shows through.
_FADE = 0.36
_OPACITY = 0.94


@cache
def palette_colours(name: str, theme: str) -> Array:
    """Look up a palette's colours.

    Parameters
    ----------
    name : str
        A key of `RATE_PALETTES`, whose low end is clear; "diverging", whose middle nearly is; "plain"; or
        "categories".
    theme : str
        A key of `THEMES`.

    Returns
    -------
    ndarray of shape (256, 4)
        Bytes of red, green, blue and opacity for each level. Level 0, for cells that were not watched, is clear.
    """
    share = np.linspace(0, 1, 255)
    source: Sequence[str]
    if name == "categories":
        kind, step = np.divmod(np.arange(255), CATEGORY_LEVELS)
        source = ["#{:02x}{:02x}{:02x}".format(*map(int, KIND_COLOURS[n][theme == "light"].split(","))) for n in kind]
        source, along = [*source, source[-1]], np.arange(255) / 255
        opacity = _OPACITY * np.sin(np.minimum(step / CATEGORY_LEVELS / 0.45, 1) * np.pi / 2) ** 2
    elif name == "diverging":
        source, along = DIVERGING if theme == "dark" else colorcet.CET_D1, share
        opacity = np.interp(np.abs(share - 0.5), (0, 0.2), (0.25, _OPACITY))
    elif name == "plain":
        source, along = Viridis256, share
        opacity = np.full(255, 0.8)
    else:
        source, along = RATE_PALETTES[name], np.interp(share, (0, 1), _STRETCH[theme])
        opacity = _OPACITY * np.sin(np.minimum(share / _FADE, 1) * np.pi / 2) ** 2
    colours = np.array([channels(source[round(255 * place)])[:3] for place in along])
    return np.vstack([np.zeros(4), np.column_stack([colours, 255 * opacity])]).round().astype(np.uint8)


def channels(colour: str) -> tuple[int, ...]:
    """Read a colour.

    Parameters
    ----------
    colour : str
        As #rrggbb or #rrggbbaa.

    Returns
    -------
    tuple of int
        Red, green, blue and opacity.
    """
    return tuple(bytes.fromhex(f"{colour[1:]}ff"[:8]))
