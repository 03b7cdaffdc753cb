"""All that a tab has made. A workspace never changes; each action makes a new one, so a failure loses nothing."""

from dataclasses import dataclass, field, replace
from typing import Any

from ratefield.data import InputError
from ratefield.models.core.serialization import stored

from .layers import MAX_LAYERS, Layer


@stored("display")
@dataclass(frozen=True)
class Display:
    """What to show of the current fit.

    Attributes
    ----------
    quantity : str
        A key of `render.display_modes.DISPLAY_MODES`.
    length : str or float or None
        A frame's length: a name such as "month", or a number in the unit of time. None chooses one.
    threshold : float or None
        The level whose chance of being exceeded is shown, in a unit that suits the unblurred rate.
    horizon : float
        How far the frames run on past the period, in days or the events' own unit of time.
    beside : int or None
        The position of another fit of the layer, to show side by side.
    other : int or None
        The position of the layer by whose rate a ratio is divided.
    periods : tuple[float, float, float, float] or None
        The start and end of an earlier span and then of a later one, as numbers.
    covariate : str or None
        The covariate that is shown or shifted.
    shift : float
        The amount added to that covariate for a what-if, in its own unit.
    smoothing : float or None
        The standard deviation of the picture's blur, in km or input units. None suits it to the view.
    spacing : str
        How rates are spread along the colour bar: a key of `render.colour_scale.SPACINGS`.
    palette : str
        A key of `render.palettes.RATE_PALETTES`.
    low, high : float or None
        The ends of the rate's colour bar, in its unit. None chooses one.
    cycle : str or None
        "day", "week" or "year", to play an average one in place of the period.
    title : str
        The heading of the picture and its exports. If empty, it is the layer's name.
    period : tuple[float, float] or None
        The start and end of the period that is chosen on the timeline, as numbers. The rate is not fitted again for it.
    split : str or None
        The column whose values are fitted apart, for the pictures that compare them.
    category : str or None
        The value of that column whose share is shown.
    colour_by : str or None
        The column by which the dots are coloured.
    """

    quantity: str = "rate"
    length: str | float | None = None
    threshold: float | None = None
    horizon: float = 0.0
    beside: int | None = None
    other: int | None = None
    periods: tuple[float, float, float, float] | None = None
    covariate: str | None = None
    shift: float = 0.0
    smoothing: float | None = None
    spacing: str = "log"
    palette: str = "heat"
    low: float | None = None
    high: float | None = None
    cycle: str | None = None
    title: str = ""
    period: tuple[float, float] | None = None
    split: str | None = None
    category: str | None = None
    colour_by: str | None = None


@dataclass(frozen=True, eq=False)
class Workspace:
    """The layers of one browser tab, and what is shown of them.

    Attributes
    ----------
    layers : tuple[Layer, ...]
        At least one layer, each with at least one fit.
    active : int
        The position of the layer whose rate is shown.
    display : Display
        What is shown of that layer's current fit.
    """

    layers: tuple[Layer, ...]
    active: int = 0
    display: Display = field(default_factory=Display)

    @property
    def layer(self) -> Layer:
        """The active layer."""
        return self.layers[self.active]

    def position_of(self, layer: Layer) -> int | None:
        """Find a layer, which may have been edited, refitted or moved since it was taken from a workspace.

        Parameters
        ----------
        layer : Layer
            The layer as it was.

        Returns
        -------
        int or None
            Its position, or None if it has been removed.
        """
        same = (n for n, now in enumerate(self.layers) if now.events is layer.events and now.name == layer.name)
        return next(same, None)

    def showing(self, **changes: Any) -> "Workspace":
        """Change what is displayed.

        Parameters
        ----------
        **changes
            New values for fields of `Display`.

        Returns
        -------
        Workspace
            A new workspace.
        """
        return replace(self, display=replace(self.display, **changes))

    def with_usual_picture(self) -> "Workspace":
        """Show the relative risk if the active fit has a population, and otherwise the rate.

        Returns
        -------
        Workspace
            A new workspace.
        """
        return self.showing(quantity="rate" if self.layer.fitted.model.population is None else "risk", beside=None)

    def with_layer(self, layer: Layer, position: int | None = None) -> "Workspace":
        """Replace a layer.

        Parameters
        ----------
        layer : Layer
            The new layer.
        position : int, optional
            The position of the one to replace. By default, the active layer's.

        Returns
        -------
        Workspace
            A new workspace.
        """
        position = self.active if position is None else position
        return replace(self, layers=(*self.layers[:position], layer, *self.layers[position + 1 :]))

    def adding(self, layer: Layer) -> "Workspace":
        """Add a layer and make it active. Earlier layers are kept, with their events hidden.

        Parameters
        ----------
        layer : Layer
            The new layer. Its name gains a number if it is taken.

        Returns
        -------
        Workspace
            A new workspace, with the default display.

        Raises
        ------
        InputError
            If there are already `MAX_LAYERS` layers.
        """
        if len(self.layers) >= MAX_LAYERS:
            raise InputError(f"A tab holds at most {MAX_LAYERS} layers. Remove one first.")
        return self.joined(Workspace((layer,)).with_usual_picture())

    def joined(self, other: "Workspace") -> "Workspace":
        """Add the layers of a project, and show what it showed. Earlier layers are kept, with their events hidden.

        Parameters
        ----------
        other : Workspace
            The project's workspace. Each layer's name gains a number if it is taken.

        Returns
        -------
        Workspace
            A new workspace.

        Raises
        ------
        InputError
            If there would be more than `MAX_LAYERS` layers.
        """
        own = len(self.layers)
        if (excess := own + len(other.layers) - MAX_LAYERS) > 0:
            raise InputError(
                f"The project was not opened: a tab holds at most {MAX_LAYERS} layers, and it would add "
                f"{len(other.layers)} to the {own} here. Remove {excess}, or drop it in a new browser tab."
            )
        layers = [replace(layer, shown=False) for layer in self.layers]
        for layer in other.layers:
            taken = {earlier.name for earlier in layers}
            names = (layer.name, *(f"{layer.name} ({copy})" for copy in range(2, MAX_LAYERS + 2)))
            layers.append(replace(layer, name=next(name for name in names if name not in taken)))
        divisor = other.display.other
        display = replace(other.display, other=None if divisor is None else own + divisor)
        return Workspace(tuple(layers), own + other.active, display)

    def switched(self, position: int) -> "Workspace":
        """Make another layer active, and draw its events in place of the active one's.

        Parameters
        ----------
        position : int
            The layer's position.

        Returns
        -------
        Workspace
            A new workspace, with the default display.
        """
        layers = tuple(
            replace(layer, shown=True) if n == position else replace(layer, shown=False) if n == self.active else layer
            for n, layer in enumerate(self.layers)
        )
        return Workspace(layers, position).with_usual_picture()
