"""Filters in words, for the sidebar and the tabs."""

from dataclasses import replace

from ratefield.app.formatting.windows import describe_window
from ratefield.app.state.filters import Selection


def describe_filters(selection: Selection) -> list[str]:
    """Put filters into plain words, with an area's size in place of its coordinates.

    Parameters
    ----------
    selection : Selection
        The filters.

    Returns
    -------
    list of str
        A short phrase for each.
    """
    area = [] if selection.area is None else [f"study area {describe_window(selection.area)}"]
    return [*replace(selection, area=None).describe(), *area]
