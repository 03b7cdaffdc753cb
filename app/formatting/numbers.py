"""Numbers as people read them: in a handy unit, to a few digits, and in round steps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ratefield.data import Window
from ratefield.data.core import times

_POWERS = {6: "million", 12: "trillion"}


@dataclass(frozen=True)
class DisplayUnit:
    """A unit in which rates are easy to read.

    Attributes
    ----------
    factor : float
        A rate in the model's unit, times this, is in this unit.
    name : str
        Such as "events per million km² per year".
    """

    factor: float
    name: str

    @classmethod
    def suiting(cls, window: Window, typical: float) -> Self:
        """Choose a time that suits the period, and an area that makes a typical rate a number near 1.

        Parameters
        ----------
        window : Window
            The model's window.
        typical : float
            A typical rate, in the model's unit.

        Returns
        -------
        DisplayUnit
            The unit.
        """
        factor = 1.0
        name = "events"
        period = ""
        if window.is_dated:
            days = window.duration
            factor, period = (
                (times.DAYS_PER_YEAR, "year") if days > 540 else (1.0, "day") if days > 1.5 else (1 / 24, "hour")
            )
        elif window.has_time:
            period = "time unit"
        if window.has_space:
            power = int(np.clip(2 * np.round(-np.log10(max(typical * factor, 1e-300)) / 2), 0, 6 if window.crs else 12))
            area = "km²" if window.crs else "unit²"
            factor = factor * 10**power
            name = f"events per {_POWERS.get(power) or f'{10**power:,}'} {area}" if power else f"events per {area}"
        return cls(factor, f"{name} per {period}" if period else name)


def round_step(least: float) -> float:
    """Round a step up to 1, 2 or 5 times a power of ten.

    Parameters
    ----------
    least : float
        The smallest step that would do. It must be positive.

    Returns
    -------
    float
        The round step.
    """
    power = 10 ** np.floor(np.log10(least))
    return float(next(power * size for size in (1, 2, 5, 10) if power * size >= least * 0.999))


def describe_length(length: float, on_earth: bool) -> str:
    """Write a distance to two digits, with its unit.

    Parameters
    ----------
    length : float
        In km, or in the input's own units.
    on_earth : bool
        Whether it is in km.

    Returns
    -------
    str
        Such as "150 m" or "20 units".
    """
    length = float(f"{length:.2g}")
    if not on_earth:
        return f"{describe_number(length)} unit{'s' * (length != 1)}"
    return f"{describe_number(length)} km" if length >= 1 else f"{describe_number(1000 * length)} m"


def describe_number(value: float, digits: int = 3) -> str:
    """Write a number to a few digits, with commas between thousands.

    Parameters
    ----------
    value : float
        The number.
    digits : int, default 3
        The significant digits. A number under a trillion keeps all those before the point.

    Returns
    -------
    str
        The text, or a dash if the number is not finite.
    """
    if not np.isfinite(value):
        return "–"
    if abs(value) >= 10**digits:
        return f"{value:,.0f}" if abs(value) < 1e12 else f"{value:.{digits}g}"
    return f"{value:,.{digits}g}" if abs(value) < 999.5 else f"{value:,.0f}"
