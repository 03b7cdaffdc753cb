"""The population at risk: who, or what, the events could have happened to."""

from dataclasses import dataclass

from ratefield.data._utils.arrays import Array

from .grid import Grid
from .window import Window


@dataclass(frozen=True, eq=False)
class Population:
    """A population at risk inside a window, both at its own places and on a grid. `read_population` makes one.

    Attributes
    ----------
    kind : {"points", "polygons", "raster", "controls"}
        What it was given as. Controls are a sample of the population, so their number is no number of people.
    window : Window
        The area that it was cut to. It has no period.
    x, y : ndarray of shape (places,)
        On the window's chart: the points, the controls, or the middles of the polygons or of the raster's cells.
    people : ndarray of shape (places,)
        How many are at each of those places, inside the window.
    cells : ndarray of shape (rows, columns)
        The same people on a regular grid over the bounds of the window's outline, in single precision. Rows run from
        south to north. Controls are simply counted in their cells.
    owners : ndarray of shape (rows, columns), or None
        For points and polygons, the place whose people each cell holds, or -1.
    notices : tuple of str
        What the user should know about the reading.
    starts : ndarray of shape (times,), or None
        For a population that changes, the numeric time from which each slice holds. The first also holds before that.
    slices : ndarray of shape (times, rows, columns), or None
        Its cells at those times. `cells` and `people` are then their mean.
    dated : bool
        Whether `starts` stand for dates.
    """

    kind: str
    window: Window
    x: Array
    y: Array
    people: Array
    cells: Array
    owners: Array | None = None
    notices: tuple[str, ...] = ()
    starts: Array | None = None
    slices: Array | None = None
    dated: bool = False

    @property
    def total(self) -> float:
        """The number of people, or of controls."""
        return float(self.people.sum())

    @property
    def _grid(self) -> Grid:
        """The grid of `cells`."""
        west, south, east, north = self.window.outline.bounds
        return Grid(self.window.surface, west, south, east, north, self.cells.shape[1], self.cells.shape[0])

    def cells_of(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Find places of the chart in the grid.

        Parameters
        ----------
        x, y : ndarray
            The places. Longitudes may be in any turn of the globe. One outside the grid gets the nearest cell.

        Returns
        -------
        row, column : ndarray
        """
        return self._grid.locate(x, y)
