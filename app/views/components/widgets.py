"""Widgets in the house style, and the ones built from a model's declared options."""

from collections.abc import Callable
from typing import Any

import panel as pn

from ratefield.app.browser import assets
from ratefield.app.formatting.messages import for_page
from ratefield.app.formatting.models import label_option
from ratefield.models.core.options import Option

_STYLE = {"sizing_mode": "stretch_width", "margin": (4, 10), "stylesheets": [assets.asset("ui/controls.css")]}


def column(*objects: Any, **params: Any) -> pn.Column:
    """Stack objects from top to bottom, at full width and with no margin.

    Parameters
    ----------
    *objects
        Panel objects.
    **params
        Panel parameters, which override the house style.

    Returns
    -------
    panel.Column
        The layout.
    """
    return pn.Column(*objects, **{"sizing_mode": "stretch_width", "margin": 0, **params})


def row(*objects: Any, **params: Any) -> pn.Row:
    """Set objects side by side, at full width and with no margin.

    Parameters
    ----------
    *objects
        Panel objects.
    **params
        Panel parameters, which override the house style.

    Returns
    -------
    panel.Row
        The layout.
    """
    return pn.Row(*objects, **{"sizing_mode": "stretch_width", "margin": 0, **params})


def widget(kind: str, label: str, changed: Callable[[Any], Any] | None = None, **params: Any) -> Any:
    """Make a widget in the house style.

    Parameters
    ----------
    kind : str
        The name of a class in `panel.widgets`.
    label : str
        Its label.
    changed : callable, optional
        Is given each new value. A slider reports only when it is let go.
    **params
        Panel parameters, which override the house style.

    Returns
    -------
    object
        The widget.
    """
    made = getattr(pn.widgets, kind)(label=label, **_STYLE | params)
    if changed is not None:
        made.param.watch(lambda event: changed(event.new), "value_throttled" if "Slider" in kind else "value")
    return made


def button(label: str, clicked: Callable[[], Any], **params: Any) -> Any:
    """Make a button in the house style.

    Parameters
    ----------
    label : str
        Its label.
    clicked : callable
        Is called with no arguments at each click.
    **params
        Panel parameters, which override the house style.

    Returns
    -------
    object
        The button.
    """
    return widget("Button", label, on_click=lambda _: clicked(), **params)


def checkbox(label: str, ticked: bool = False, changed: Callable[[bool], Any] | None = None, **params: Any) -> Any:
    """Make a checkbox in the house style. It is a group of one, since Bokeh's lone checkbox has no accessible name.

    Parameters
    ----------
    label : str
        Its label.
    ticked : bool, default False
        Whether it starts ticked.
    changed : callable, optional
        Is told whether it is ticked, at each change.
    **params
        Panel parameters, which override the house style.

    Returns
    -------
    object
        The widget. Read it with `value_of`.
    """
    report = None if changed is None else lambda chosen: changed(bool(chosen))
    style = {"stylesheets": [*_STYLE["stylesheets"], "label { white-space: normal }"]}
    return widget("CheckBoxGroup", label, report, options=[label], value=[label] * ticked, **style | params)


def value_of(control: Any) -> Any:
    """Read a widget made by `checkbox` or `option_widget`.

    Parameters
    ----------
    control : object
        The widget.

    Returns
    -------
    object
        Its value, which for a checkbox is whether it is ticked.
    """
    return bool(control.value) if isinstance(control, pn.widgets.CheckBoxGroup) else control.value


def option_widget(option: Option, value: Any) -> Any:
    """Make the widget that suits one of a model's options.

    Parameters
    ----------
    option : Option
        The option's declaration.
    value : object
        The value to start with.

    Returns
    -------
    object
        A menu, checkbox, slider or text box. The value of a text box is not checked here.
    """
    label = label_option(option.name)
    explanation = for_page(option.help)
    if option.choices:
        return widget("Select", label, options=list(option.choices), value=value, description=explanation)
    if isinstance(option.default, bool):
        return checkbox(f"{label}: {option.help[0].lower()}{option.help[1:-1]}", value)
    if isinstance(option.default, float) and option.bounds and option.bounds[0] < 0:
        return widget("FloatSlider", label, start=option.bounds[0], end=option.bounds[1], step=0.5, value=value)
    # Text, so that the model's own check explains a value that is out of range.
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return widget("TextInput", label, value=text, description=explanation)
