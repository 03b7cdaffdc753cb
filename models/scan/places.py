"""The places that a scan joins into circles, each with its events and its share of those at risk."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ratefield.data import Events, InputError
from ratefield.data._utils.arrays import Array
from ratefield.data.core.population import Population
from ratefield.data.geometry.surface import KM_PER_DEGREE, Surface, wrap_longitude

# The finest grid tried, as a share of the places' extent, and the halvings that then find its side to within 1%.
_FINEST_GRID = 1e-7
_HALVINGS = 11


@dataclass(frozen=True)
class Places:
    """Distinct positions.

    Attributes
    ----------
    surface : Surface
        What they lie on.
    x, y : ndarray of shape (places,)
        On the chart.
    at_risk : ndarray of shape (places,)
        The people there; or the cases and controls together; or, with no population, the events. All are above 0.
    of_row : ndarray of shape (rows,)
        The place of each row of the events.
    notices : tuple of str
        What the user should know about how they were made.
    """

    surface: Surface
    x: Array
    y: Array
    at_risk: Array
    of_row: Array
    notices: tuple[str, ...] = ()


def find_places(events: Events, population: Population | None, most: int) -> Places:
    """Give every event a place.

    Parameters
    ----------
    events : Events
        Events with positions.
    population : Population or None
        People, whose places are used; or controls, whose places join the events' own.
    most : int
        More places than this are merged on a grid.

    Returns
    -------
    Places
    """
    surface = events.window.surface
    x, y, _ = events.chart
    places = Places(surface, x, y, events.count.astype(float), np.arange(len(events)))
    if population is not None:
        if population.window.surface is not surface:
            raise InputError("Only one of the events and the population has a CRS. Give both one, or neither.")
        if not population.total > 0:
            raise InputError("The population has nobody in the events' area. Check that the two cover the same ground.")
        places = _with_controls(places, population) if population.kind == "controls" else _of_people(places, population)
    if surface is Surface.SPHERE:
        places = replace(places, x=wrap_longitude(places.x, events.window._west))
    distinct, groups = np.unique(places.x + 1j * places.y, return_inverse=True)
    places = replace(_merged(places, groups), x=distinct.real, y=distinct.imag)
    return places if len(distinct) <= most else _gridded(places, most)


def _with_controls(cases: Places, controls: Population) -> Places:
    people = np.round(controls.people)
    some = people > 0
    return replace(
        cases,
        x=np.concatenate([cases.x, controls.x[some]]),
        y=np.concatenate([cases.y, controls.y[some]]),
        at_risk=np.concatenate([cases.at_risk, people[some]]),
    )


def _of_people(cases: Places, population: Population) -> Places:
    """An event belongs to the polygon that it is in, and otherwise to the nearest place where anybody lives."""
    surface = cases.surface
    x, y = population.window._rewrap(cases.x, cases.y)
    lived_in = population.people > 0
    homes = surface.embed(population.x, population.y)
    points = surface.embed(x, y)
    distance, of_row = KDTree(homes[lived_in]).query(points)
    covered = population.window.covers_chart(x, y)
    cells = population.cells_of(x, y)
    if population.kind == "points":
        stray = ~covered | (KDTree(homes).query(points)[0] < distance)
    else:
        stray = ~covered | (population.cells[cells] <= 0)
    if population.kind == "polygons" and population.owners is not None:
        owner = population.owners[cells]
        of_row = np.where(covered & (owner >= 0) & lived_in[owner], np.cumsum(lived_in)[owner] - 1, of_row)
    notice = (
        f"{cases.at_risk[stray].sum():,.0f} of {cases.at_risk.sum():,.0f} events lie where the population has nobody. "
        "They count at the nearest place with people, which can make a false cluster there."
    )
    people = population.people[lived_in].astype(float)
    notices = (notice,) if stray.any() else ()
    return Places(surface, population.x[lived_in], population.y[lived_in], people, of_row, notices)


def _merged(places: Places, groups: Array) -> Places:
    """Each group becomes one place, at its centre of mass."""
    at_risk = np.bincount(groups, places.at_risk)
    x = np.bincount(groups, places.at_risk * places.x) / at_risk
    y = np.bincount(groups, places.at_risk * places.y) / at_risk
    return replace(places, x=x, y=y, at_risk=at_risk, of_row=groups[places.of_row])


def _gridded(places: Places, most: int) -> Places:
    """Use the finest grid that has few enough cells in use. It ignores which places are cases, so p stays exact."""
    coarse = 2 * max(np.ptp(places.x), np.ptp(places.y))
    fine = coarse * _FINEST_GRID
    for _ in range(_HALVINGS):
        side = np.sqrt(coarse * fine)
        if np.count_nonzero(np.diff(np.sort(_cells(places, side)))) < most:
            coarse = side
        else:
            fine = side
    groups = np.unique(_cells(places, coarse), return_inverse=True)[1]
    width = f"{coarse * KM_PER_DEGREE:.3g} km" if places.surface is Surface.SPHERE else f"{coarse:.3g} units"
    notice = (
        f"This form scans at most {most:,} places, so the {len(places.x):,} were merged on a grid of cells {width} "
        "wide. A smaller cluster is blurred to that size."
    )
    return replace(_merged(places, groups), notices=(*places.notices, notice))


def _cells(places: Places, side: float) -> Array:
    """Number the cells of a grid that are square on the ground."""
    row = np.floor((places.y - places.y.min()) / side)
    east = places.x - places.x.min()
    if places.surface is Surface.SPHERE:
        east = east * np.cos(np.radians(places.y.min() + row * side))
    column = np.floor(east / side).astype(np.int64)
    cells: Array = row.astype(np.int64) * (column.max() + 1) + column
    return cells
