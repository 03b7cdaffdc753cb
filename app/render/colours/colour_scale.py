"""From values to the 255 levels of a palette, by datashader. Level 0 is kept for cells that were not watched."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ratefield.app.formatting.numbers import DisplayUnit, describe_number, round_step
from ratefield.data._utils.arrays import Array

SPACINGS = {"log": "Logarithmic", "linear": "Linear", "equalised": "Equalised"}
# Over this many decades, these multiples of each power of ten leave room for their labels.
_TICK_STEPS = ((2.4, (1,)), (1.6, (1, 3)), (0.9, (1, 2, 5)), (0, (1, 1.5, 2, 3, 5, 7)))
# The digits that would fill the shortest colour bar, which is about 190 pixels.
_BAR_LETTERS = 28
# The fewest and most decades on a rate's colour bar. A judgement: fewer make noise look like structure, and more
# leave too few colours for each decade.
_DECADES = (0.5, 5.0)
# The shares of the events that lie where the rate is below the bar's low end, and below its high end. A linear bar
# has the third as its top, since the peaks would leave all else clear. All are judgements.
_LOW_SHARE = 0.03
HIGH_SHARE = 0.995
_LINEAR_SHARE = 0.93
# The stretches of an equalised bar, and of the table by which the browser reads a level back.
_STRETCHES = 16


@dataclass(frozen=True)
class ColourScale:
    """A mapping from values to the levels of a palette.

    Attributes
    ----------
    low, high : float
        The ends of the colour bar, in `unit`.
    unit : str
        The unit written on the colour bar.
    factor : float
        Painted values times this are in `unit`.
    spacing : str
        A key of `SPACINGS`.
    palette : str
        A name that `palettes.palette_colours` takes.
    stops : tuple of float
        For an equalised scale, the values that lie evenly along the bar, from `low` to `high`.
    """

    low: float
    high: float
    unit: str
    factor: float = 1.0
    spacing: str = "log"
    palette: str = "heat"
    stops: tuple[float, ...] = ()

    @classmethod
    def for_rate(cls, mean: Array, busiest: Array, area: Array, unit: DisplayUnit, spacing: str = "log") -> Self:
        """Span the rates at which the events happen, with headroom for the busiest frame.

        Parameters
        ----------
        mean : ndarray
            Each cell's mean rate over the whole period, in the model's unit. NaN is ignored.
        busiest : ndarray
            The same over the busiest frame.
        area : ndarray
            The cells' areas, which broadcast against the rates.
        unit : DisplayUnit
            The unit of the bar.
        spacing : str, default "log"
            A key of `SPACINGS`. An equalised scale still needs `equalised`.

        Returns
        -------
        ColourScale
        """
        share = _LINEAR_SHARE if spacing == "linear" else HIGH_SHARE
        low, middle, high = weighted_quantiles(mean, mean * area, [_LOW_SHARE, 0.5, share])
        high = float(np.clip(weighted_quantiles(busiest, busiest * area, [share - 0.01])[0], high, 10 * high))
        decades = np.clip(np.log10(high / low), *_DECADES)
        top = float(max(high, middle * 10 ** (_DECADES[0] / 2)) * unit.factor)
        return cls(0.0 if spacing == "linear" else float(top / 10**decades), top, unit.name, unit.factor, spacing)

    def equalised(self, mean: Array, area: Array) -> Self:
        """Give each colour an equal share of the ground whose mean rate is on the bar.

        Parameters
        ----------
        mean, area : ndarray
            As for `for_rate`.

        Returns
        -------
        ColourScale
            With its `stops`, which then serve every frame.
        """
        values = mean * self.factor
        on_bar = (values > self.low) & (values < self.high)
        even = np.geomspace(self.low, self.high, _STRETCHES + 1)
        shares = np.linspace(0, 1, _STRETCHES + 1)
        stops = weighted_quantiles(values, on_bar * area, list(shares)) if on_bar.any() else even
        stops = np.r_[self.low, stops[1:-1], self.high]
        # A little of the even spacing keeps the stops apart where the rate is flat.
        return replace(self, stops=tuple((stops**0.99 * even**0.01).tolist()))

    def times(self, ratio: float) -> Self:
        """Move the whole bar.

        Parameters
        ----------
        ratio : float
            The new ends over the old.

        Returns
        -------
        ColourScale
        """
        stops = tuple(stop * ratio for stop in self.stops)
        return replace(self, low=self.low * ratio, high=self.high * ratio, stops=stops)

    def levels(self, values: Array) -> Array:
        """Shade values with datashader.

        It shades in opacity alone, which is the level. So a frame takes one byte a cell, and serves both themes.

        Parameters
        ----------
        values : ndarray
            A grid as painted, before `factor`. Values beyond the ends take the ends' levels.

        Returns
        -------
        ndarray
            Bytes from 1 to 255, and 0 for NaN.
        """
        import xarray
        from datashader.transfer_functions import shade

        low = np.float32(self.low / self.factor)

        def how(above_low: Any, _: Any) -> Array:
            return self._position((np.asarray(above_low, np.float32) + low) * np.float32(self.factor))

        grid = xarray.DataArray(values.astype(np.float32, copy=False))
        shaded = shade(grid, cmap="#000000", how=how, span=(low, np.float32(self.high / self.factor)), min_alpha=1)
        return np.asarray(shaded.data.view(np.uint8)[:, 3::4])

    def ticks(self) -> list[tuple[float, str]]:
        """Choose round values to mark on the colour bar.

        Returns
        -------
        list[tuple[float, str]]
            Each one's place along the bar, from 0 to 1, and its label.
        """
        if self.stops:
            values = np.unique([float(f"{stop:.2g}") for stop in self.stops[2::4]])
        elif self.spacing == "linear":
            step = round_step((self.high - self.low) / 5)
            values = np.arange(np.ceil(self.low / step), self.high / step + 1) * step
        else:
            powers = 10.0 ** np.arange(np.floor(np.log10(self.low)), np.log10(self.high) + 1)
            decades = np.log10(self.high / self.low)
            values = np.outer(powers, next(steps for least, steps in _TICK_STEPS if decades > least)).ravel()
            values = values[:: int(decades // 6) + 1]
        low, high = self._position(np.array([self.low, self.high]))
        places = (self._position(values) - low) / (high - low)
        ticks = [(float(p), describe_number(v)) for p, v in zip(places, values, strict=True) if -1e-9 <= p <= 1 + 1e-9]
        return next(some for some in _thinnings(ticks) if _have_room(some))

    def to_json(self) -> dict[str, Any]:
        """Describe the scale for the browser.

        Returns
        -------
        dict
            Its unit and ticks, and values that lie evenly along it, between which it is linear or logarithmic.
        """
        stops = self.stops or (self.low, self.high)
        return {"stops": stops, "logarithmic": self.spacing != "linear", "unit": self.unit, "ticks": self.ticks()}

    def _position(self, values: Array) -> Array:
        if self.spacing == "linear":
            return values
        if self.stops:
            return np.interp(np.log(values), np.log(self.stops), np.arange(len(self.stops)))
        return np.log(values)


def _thinnings(ticks: list[tuple[float, str]]) -> Iterator[list[tuple[float, str]]]:
    """All the ticks, and then ever fewer. They keep 1, which is the middle of a ratio, or else a power of ten."""
    labels = [label for _, label in ticks]
    one = labels.index("1") if "1" in labels else next((n for n, t in enumerate(labels) if t.strip("0.,") == "1"), 0)
    for every in range(1, len(ticks) + 2):
        yield ticks[one % every :: every]


def _have_room(ticks: list[tuple[float, str]]) -> bool:
    widths = [(place, sum(0.5 if letter in ".," else 1 for letter in label)) for place, label in ticks]
    return all((right - left) * _BAR_LETTERS >= (one + two) / 2 + 1 for (left, one), (right, two) in pairwise(widths))


def weighted_quantiles(values: Array, weights: Array, shares: list[float]) -> Array:
    """Approximate weighted quantiles, from 5,000 values picked at even steps of the running weight.

    Parameters
    ----------
    values : ndarray
        The values. Those that are not finite are ignored.
    weights : ndarray
        Their weights, in the same shape.
    shares : list[float]
        The probabilities, from 0 to 1.

    Returns
    -------
    ndarray
        One quantile for each share. They are all 1 if no value has any weight.
    """
    known = np.flatnonzero(np.isfinite(values) & (weights > 0))
    if not len(known):
        return np.ones(len(shares))
    running = np.cumsum(weights.ravel()[known])
    drawn = known[np.searchsorted(running, (np.arange(5000) + 0.5) / 5000 * running[-1])]
    return np.asarray(np.quantile(values.ravel()[drawn], shares), dtype=float)
