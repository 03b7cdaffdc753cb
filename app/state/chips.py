"""What narrows the view, as the chips on the map say it."""

from typing import Any

from ratefield.app.formatting.dates import describe_span
from ratefield.app.formatting.windows import describe_window

from .address import Region
from .periods import AGAINST
from .workspace import Workspace


def list_chips(workspace: Workspace, region: Region | None) -> list[dict[str, Any]]:
    """List the filters, the period, the region and the split.

    Parameters
    ----------
    workspace : Workspace
        The workspace on show.
    region : tuple of str and Window, or None
        The named region.

    Returns
    -------
    list of dict
        Each has a "name", a "text", the "label" of the button that removes it, and that button's "action".
    """
    selection, display = workspace.layer.selection, workspace.display
    dated = workspace.layer.events.window.is_dated
    chips = []

    def add(name: str, text: str, label: str, do: str, **more: Any) -> None:
        chips.append({"name": name, "text": text, "label": label, "action": {"do": do, **more}})

    for name in selection.columns:
        add(name, selection.describe_column(name), f"Remove filter {name}", "unfilter", column=name)
    if selection.hours:
        add("Hours", selection.describe_hours(), "Remove filter Hours", "hours", hours=[])
    if selection.area is not None:
        add(
            "Study area",
            describe_window(selection.area).removeprefix("over "),
            "Clear study area",
            "study area",
        )
    if selection.period is not None:
        spans = selection.period.spans
        gaps = f", less {len(spans) - 1} gap{'s' * (len(spans) > 2)}" * (len(spans) > 1)
        text = describe_span(spans[0, 0], spans[-1, 1], dated) + gaps
        add("Study period", text, "Clear study period", "study period")
    if display.period:
        add("Period", describe_span(*display.period, dated), "Clear period", "period", period=None)
    if display.against:
        add("Against", AGAINST[display.against], "Clear comparison", "against", against=None)
    if region:
        add("Region", region[0], "Clear region", "clear region")
    if display.split is not None:
        add("Split by", display.split, "Clear split", "split", column=None)
    return chips
