"""Choosing what the map shows."""

from typing import Any

import numpy as np
from typing_extensions import override

from ratefield.app.formatting.numbers import describe_length, round_step
from ratefield.app.render.colours.colour_scale import SPACINGS
from ratefield.app.render.colours.palettes import RATE_PALETTES
from ratefield.app.render.display_modes import (
    DISPLAY_MODES,
    category_of,
    comparable_layers,
    covariate_of,
    divisor_of,
    threshold_of,
)
from ratefield.app.render.raster import overview_grid
from ratefield.app.render.scene import Scene
from ratefield.app.render.smoothing import cell_height
from ratefield.app.state.columns import columns_of
from ratefield.app.state.workspace import Workspace
from ratefield.app.views.components.base import View
from ratefield.app.views.components.text import Note
from ratefield.app.views.components.widgets import row, widget
from ratefield.data import InputError


class DisplayView(View):
    """The menu of display modes that apply, and the settings of the chosen one.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    @override
    def key(self, workspace: Workspace) -> Any:
        scene = self.store.scene
        return (
            workspace.display.quantity,
            _choices(workspace),
            workspace.layer.name,
            id(workspace.layer.events),
            covariate_of(workspace),
            workspace.display.colour_by,
            workspace.display.quantity == "share" and workspace.layer.breakdown and workspace.layer.breakdown.labels,
            (workspace.display.other, workspace.display.category, workspace.display.threshold),
            [layer.name for layer in workspace.layers],
            scene.colours.sharp_unit if scene and scene.colours and workspace.display.quantity == "above" else None,
        )

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        redisplay = self.store.redisplay
        choices = _choices(workspace)
        scene = self.store.scene
        if scene is None or scene.colours is None:
            return [Note("These events have no positions, so the curve is all there is to show.", tone="quiet")]
        quantity = workspace.display.quantity if workspace.display.quantity in choices.values() else "rate"
        widgets = [
            widget(
                "Select",
                "Picture",
                lambda name: self.store.change(lambda latest: latest.picturing(name)),
                options=choices,
                value=quantity,
                css_classes=["unlabelled"],
            )
        ]
        if quantity == "above":
            level = threshold_of(workspace, scene.colours)
            widgets.append(
                widget(
                    "FloatInput",
                    f"Level, in {scene.colours.sharp_unit.name}",
                    lambda new: redisplay(threshold=new),
                    value=level,
                    start=0,
                    step=level / 10,
                )
            )
        elif quantity == "ratio":
            others = {workspace.layers[position].name: position for position in comparable_layers(workspace)}
            divisor = divisor_of(workspace)
            widgets.append(widget("Select", "Divided by", lambda n: redisplay(other=n), options=others, value=divisor))
        elif quantity == "covariate" and workspace.layer.covariates is not None:
            names = list(map(str, workspace.layer.covariates))
            widgets.append(
                widget(
                    "Select",
                    "Covariate",
                    lambda name: redisplay(covariate=name, shift=0.0),
                    options=names,
                    value=covariate_of(workspace),
                )
            )
        elif quantity == "share" and (breakdown := workspace.layer.breakdown):
            values, chosen = list(breakdown.labels), category_of(workspace)
            widgets.append(widget("Select", "Share of", lambda v: redisplay(category=v), options=values, value=chosen))
        if names := columns_of(workspace.layer.events).names:
            colour_by = workspace.display.colour_by
            dots = widget(
                "Select",
                "Colour dots by",
                lambda place: redisplay(colour_by=None if place < 0 else names[place]),
                options={"Plain dots": -1} | {f"Dots by {name}": place for place, name in enumerate(names)},
                value=names.index(colour_by) if colour_by in names else -1,
                css_classes=["unlabelled"],
                margin=(4, 10, 4, 0),
            )
            widgets[0] = row(widgets[0], dots)
        return widgets


class ColoursView(View):
    """The smoothing and the colours of the picture.

    Parameters
    ----------
    store : Store
        The state of the browser tab.
    """

    @override
    def key(self, workspace: Workspace) -> Any:
        display = workspace.display
        return (
            id(workspace.layer.events),
            display.smoothing,
            display.spacing,
            display.palette,
            display.low,
            display.high,
        )

    @override
    def build(self, workspace: Workspace) -> list[Any]:
        scene = self.store.scene
        if scene is None or scene.colours is None:
            return [Note("These events have no positions, so there is no map to colour.", tone="quiet")]
        return [self._smoothing_widget(workspace, scene), *self._colour_widgets()]

    def _smoothing_widget(self, workspace: Workspace, scene: Scene) -> Any:
        """Round distances from a fraction of a pixel in the first view to a tenth of it."""
        assert scene.bulk is not None
        pixel = cell_height(overview_grid(scene.window, scene.bulk))
        chosen = workspace.display.smoothing
        lengths = {round_step(length) for length in np.geomspace(pixel / 4, 60 * pixel, 20)} | {chosen or 0.0}
        on_earth = scene.window.crs is not None
        choices = {"To suit the view": -1.0, "None": 0.0} | {
            describe_length(n, on_earth): n for n in sorted(lengths) if n
        }
        return widget(
            "Select",
            "Smoothing",
            lambda length: self.store.redisplay(smoothing=None if length < 0 else length),
            options=choices,
            value=-1.0 if chosen is None else chosen,
        )

    def _colour_widgets(self) -> list[Any]:
        assert self.store.workspace is not None
        display = self.store.workspace.display
        redisplay = self.store.redisplay

        def set_range() -> None:
            try:
                low, high = (float(end.value) if end.value.strip() else None for end in ends)
            except ValueError as error:
                raise InputError("The ends of the colour bar must be numbers, or empty.") from error
            redisplay(low=low, high=high)

        ends = [
            widget(
                "TextInput",
                label,
                lambda _: self.attempt(set_range),
                value="" if value is None else f"{value:g}",
                placeholder="automatic",
            )
            for label, value in (("Lowest rate", display.low), ("Highest rate", display.high))
        ]
        spacings = {label: name for name, label in SPACINGS.items()}
        palettes = {name.capitalize(): name for name in RATE_PALETTES}
        return [
            row(
                widget(
                    "Select", "Scale", lambda name: redisplay(spacing=name), options=spacings, value=display.spacing
                ),
                widget(
                    "Select", "Palette", lambda name: redisplay(palette=name), options=palettes, value=display.palette
                ),
            ),
            row(*ends),
        ]


def _choices(workspace: Workspace) -> dict[str, str]:
    return {mode.label: name for name, mode in DISPLAY_MODES.items() if mode.applies(workspace)}
