"""All that a tab has made. A workspace never changes; each action makes a new one, so a failure loses nothing."""

from dataclasses import dataclass, field, replace
from typing import Any

from ratefield.data import InputError
from ratefield.models.core.serialization import stored

from .columns import columns_of
from .filters import Selection
from .layers import MAX_LAYERS, Layer
from .periods import AGAINST, Span, check_period, earlier_period

# The pictures that compare the values of a column.
SPLIT_PICTURES = ("split", "leading", "share")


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
        How rates are spread along the colour bar: a key of `render.colours.colour_scale.SPACINGS`.
    palette : str
        A key of `render.colours.palettes.RATE_PALETTES`.
    low, high : float or None
        The ends of the rate's colour bar, in its unit. None chooses one.
    cycle : str or None
        "day", "week" or "year", to play an average one in place of the period.
    title : str
        The heading of the picture and its exports. If empty, it is the layer's name.
    period : tuple[float, float] or None
        The start and end of the period that is chosen on the timeline, as numbers. The rate is not fitted again for it.
    against : str or None
        What that period is set against, as a key of `periods.AGAINST`. `periods` then holds the two.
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
    against: str | None = None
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
        return next((n for n, now in enumerate(self.layers) if now.key is layer.key), None)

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

    def picturing(self, quantity: str) -> "Workspace":
        """Show another picture, and drop what only the old one used.

        Parameters
        ----------
        quantity : str
            A key of `render.display_modes.DISPLAY_MODES`.

        Returns
        -------
        Workspace
            A new workspace.
        """
        display = self.display
        if quantity == "change" and display.period:
            return self.during(display.period, display.against or "before")
        split = display.split if quantity in SPLIT_PICTURES else None
        periods = None if display.against else display.periods
        return self.showing(quantity=quantity, beside=None, split=split, against=None, periods=periods)

    def selecting(self, selection: Selection) -> "Workspace":
        """Change the active layer's filters.

        Parameters
        ----------
        selection : Selection
            The new filters.

        Returns
        -------
        Workspace
            A new workspace, whose fit may now be stale. A chosen period goes if it is outside a new study period.
        """
        if selection == self.layer.selection:
            return self
        selected = self.with_layer(self.layer.selecting(selection)).showing(beside=None)
        return selected.during(None) if selection.period != self.layer.selection.period else selected

    def as_fitted(self) -> "Workspace":
        """Set the filters back to those of the fit on show, so that an export never mixes two.

        Returns
        -------
        Workspace
            A new workspace.
        """
        return self.with_layer(replace(self.layer, selection=self.layer.fitted.selection))

    def during(self, period: Span | None, against: str | None = None) -> "Workspace":
        """Choose a period, and perhaps set it against an earlier one.

        Parameters
        ----------
        period : tuple[float, float] or None
            Its start and end, as numbers. None chooses all time.
        against : str, optional
            A key of `periods.AGAINST`.

        Returns
        -------
        Workspace
            A new workspace.

        Raises
        ------
        InputError
            If either period lies outside the record.
        """
        window = self.layer.fitted.model.window
        if period is not None:
            check_period(period, window)
        if period is None or against not in AGAINST:
            plain = self.with_usual_picture() if self.display.against else self
            return plain.showing(period=period, cycle=None if period else self.display.cycle)
        if (earlier := earlier_period(period, against, window)) is None:
            raise InputError(f"Nothing was recorded in {AGAINST[against]}. Choose a later period.")
        both = {"period": period, "against": against, "periods": (*earlier, *period)}
        return self.showing(quantity="change", beside=None, split=None, cycle=None, **both)

    def splitting(self, column: str | None) -> "Workspace":
        """Give each value of a column a map of its own.

        Parameters
        ----------
        column : str or None
            The column. None goes back to one map.

        Returns
        -------
        Workspace
            A new workspace.

        Raises
        ------
        InputError
            If the layer has no such column, or no positions.
        """
        if column is None:
            return self.with_usual_picture()
        columns_of(self.layer.events).cells(column)
        if not self.layer.events.window.has_space:
            raise InputError("These events have no positions, so they cannot be split into maps. Use a filter.")
        quantity = self.display.quantity
        return self.picturing(quantity if quantity in SPLIT_PICTURES else "split").showing(split=column)

    def with_usual_picture(self) -> "Workspace":
        """Show the relative risk if the active fit has a population, and otherwise the rate.

        Returns
        -------
        Workspace
            A new workspace.
        """
        return self.picturing("rate" if self.layer.fitted.model.population is None else "risk")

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
            key = layer.key if self.position_of(layer) is None else object()
            layers.append(replace(layer, name=next(name for name in names if name not in taken), key=key))
        divisor = other.display.other
        display = replace(other.display, other=None if divisor is None else own + divisor)
        return Workspace(tuple(layers), own + other.active, display)

    def editing(self, layer: Layer, /, **changes: Any) -> "Workspace":
        """Change fields of a layer.

        Parameters
        ----------
        layer : Layer
            The layer, as it is or was. If it has been removed, nothing changes.
        **changes
            New values for fields of `Layer`.

        Returns
        -------
        Workspace
            A new workspace.

        Raises
        ------
        InputError
            If the new name is empty, or is another layer's.
        """
        if (position := self.position_of(layer)) is None:
            return self
        taken = {"", *(other.name for other in self.layers if other.key is not layer.key)}
        if changes.get("name") in taken:
            raise InputError("Each layer needs a name of its own. Choose another.")
        return self.with_layer(replace(self.layers[position], **changes), position)

    def removing(self, position: int) -> "Workspace":
        """Remove a layer. If it was the active one, the last of the others becomes active.

        Parameters
        ----------
        position : int
            The layer's position.

        Returns
        -------
        Workspace
            A new workspace.

        Raises
        ------
        InputError
            If it is the only layer.
        """
        rest = self.layers[:position] + self.layers[position + 1 :]
        if not rest:
            raise InputError("The only layer cannot be removed. Add another first.")
        if position == self.active:
            return Workspace(rest, len(rest) - 1).switched(len(rest) - 1)
        other = self.display.other
        other = None if other is None or other == position else other - (other > position)
        return Workspace(rest, self.active - (self.active > position), replace(self.display, other=other))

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
