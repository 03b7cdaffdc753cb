"""What events in memory and events on disk have in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Self

from pyproj import CRS

from .resolution import Resolution
from .window import Window

if TYPE_CHECKING:
    import pandas as pd

    from ratefield.data.io.report import Report

    from .events import Events


class EventSet(ABC):
    """Events and their window, wherever they are kept. Only `Events` has the arrays `x`, `y` and `t`.

    Attributes
    ----------
    window : Window
        The area and period that were watched.
    resolution : Resolution
        How finely positions and times were recorded.
    marks : pandas.DataFrame
        The events' other columns. An archive has none.
    report : Report or None
        The account of the reading, if the events came straight from `read_events`.
    weight : float
        How many events each one stands for.
    """

    window: Window
    resolution: Resolution
    marks: "pd.DataFrame"
    report: "Report | None"
    # How many events each one stands for: more than 1 after `thinned`.
    weight = 1.0

    @abstractmethod
    def __len__(self) -> int: ...

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.total:,} in {self.window}>"

    @property
    def total(self) -> int:
        """The number of events. It is more than `len` if rows have counts."""
        return len(self)

    @property
    def crs(self) -> CRS | None:
        """The window's CRS, or None on a plain plane."""
        return self.window.crs

    @abstractmethod
    def thinned(self, size: int, seed: int = 0) -> "Events":
        """Draw a random part of the events, and hold it in memory.

        Parameters
        ----------
        size : int
            The number of events to expect. Each is kept independently, with the same chance.
        seed : int, default 0
            The seed of the random draws.

        Returns
        -------
        Events
            The events drawn. Their `weight` makes a model fitted to them give the rate of all.
        """

    @abstractmethod
    def within(self, window: Window) -> Self:
        """Select the events inside a window.

        Parameters
        ----------
        window : Window
            The new window. If it has no area or no period, that stays as it was.

        Returns
        -------
        EventSet
            The events inside it, in its coordinates, and kept in the same way as these.
        """

    @abstractmethod
    def _divided(self, first: Window, second: Window) -> tuple[Self, Self]:
        """The events within each of two windows. One that lies in both goes to the second."""

    @abstractmethod
    def _drawing_lots(self, share: float, seed: int) -> tuple[Self, Self]:
        """The rest, and a random `share` of the events."""
