"""What to say when a population and a window do not match."""

import re

from ratefield.data._utils.arrays import Array
from ratefield.data._utils.errors import InputError

from .grid import PopulationGrid

# The share of people outside the window that is worth a notice. It is a judgement: less is a sliver along the border.
_NOTABLE = 0.001
# Past this share of the people left out, or of the window left blank, the overlap is called poor. It is a judgement,
# and the same as for covariates.
_POOR = 0.3
_ABOUT_A_WINDOW = re.compile(
    r"[\d.]+% of the population is outside|The population has no data for|[\d,]+ of the population's points"
)


class NobodyInside(InputError):
    """A population has nobody inside the window."""


def no_overlap(name: str) -> InputError:
    """Make the error for a population that has nobody inside the window."""
    return NobodyInside(
        f"{name} has no population inside the events' window. Check its CRS and extent, or give another --population."
    )


def people_outside(inside: float, total: float) -> list[str]:
    """Give a notice of the share of the population that the window leaves out, if it is worth one."""
    share = 1 - inside / total
    if share < _NOTABLE:
        return []
    poor = " If the window is not meant to be so small a part, check the population's CRS." if share > _POOR else ""
    return [f"{share:.1%} of the population is outside the window, and is left out.{poor}"]


def ground_without_data(grid: PopulationGrid, known: Array) -> list[str]:
    """Give a notice if the population says nothing of much of the window, from the share of each cell that it knows."""
    share = 1 - float((grid.area * known).sum() / grid.area.sum())
    if share < _POOR:
        return []
    return [
        f"The population has no data for {share:.0%} of the window, where nobody is taken to live. "
        "If people do live there, check its CRS and extent."
    ]


def points_nearby(people: Array) -> list[str]:
    """Give a notice of the points that lie just outside the window, from the people at each."""
    if not len(people):
        return []
    return [
        f"{len(people):,} of the population's points, with {people.sum():,.0f} people, lie just outside the window. "
        "If events were recorded there too, give a wider --window."
    ]


def for_any_window(notices: tuple[str, ...]) -> tuple[str, ...]:
    """Leave out the notices of this module, which hold only for the window that they were made for."""
    return tuple(notice for notice in notices if not _ABOUT_A_WINDOW.match(notice))
