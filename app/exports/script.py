"""The Python script that reproduces a fit. Everything from a user's file goes in through `repr`, and so stays text."""

import math

from ratefield.app.state.filters import Selection
from ratefield.app.state.layers import Layer
from ratefield.data import InputError, Window
from ratefield.models.core.internals import rate_of, reading_options_of


def reproduce(layer: Layer) -> str:
    """Write a script that reads a layer's events, filters them, and makes its current fit again.

    Parameters
    ----------
    layer : Layer
        The layer. If its origin names no example or file, the script expects `events` to be defined.

    Returns
    -------
    str
        Python source, which saves the model as ``rate.model``.

    Raises
    ------
    InputError
        If the fit came from a model file and has covariates, whose own files are then unknown.
    """
    origin = layer.origin
    fitted = layer.fitted
    rate = rate_of(fitted.model)
    # Covariates that are made from marks need no file.
    from_files = rate.covariates is not None and any(
        not c.name.startswith("nearby ") for c in rate.covariates.covariates
    )
    if from_files and not fitted.covariates:
        raise InputError(
            "A model file does not name its covariates' files. Fit with them in the dashboard, and export the script "
            "from there."
        )
    options = fitted.model.options
    lines = ['"""Fit the rate again, and save it. Run this in the folder that holds the data."""', ""]
    lines += ["import pandas"] * bool(fitted.selection.hours)
    lines += [
        "from ratefield.data import Window, example, read_covariates, read_events",
        "from ratefield.models import create",
    ]
    thinning = [f"events = events.thinned({origin.thin!r}, {fitted.model.seed})"] if origin.thin else []
    # `ratefield fit` thins what the filters keep. The page filters what was thinned, since its filters change.
    thins_last = bool(reading_options_of(fitted.model).get("thin"))
    if origin.example:
        lines += ["", f"events = example({origin.example!r})"]
    elif origin.files:
        given = [
            f"{n}={_expression(v) if isinstance(v, Window) else repr(v)}"
            for n, v in origin.options.items()
            if n.isidentifier()
        ]
        lines += ["", f"events = read_events({', '.join([repr(list(origin.files)), *given])})"]
        lines += thinning * (not thins_last)
    else:
        lines += ["", "# The dashboard was given its events in Python. Run this where `events` holds them."]
    arguments = [repr(fitted.model.name), f"seed={fitted.model.seed}"]
    if fitted.covariates:
        sources = [repr(name) for name in origin.covariate_files]
        if origin.example == "landscape":
            lines.insert(3, "from ratefield.data.synthetic.landscape import landscape")
            sources.insert(0, "landscape()[1]")
        lines.append(
            f"covariates = read_covariates([{', '.join(sources)}], events.window)[{list(fitted.covariates)!r}]"
        )
        arguments.append("covariates=covariates")
    if fitted.model.population is not None:
        lines.insert(3, "from ratefield.data import read_population")
        if origin.population:
            source, column, density = (origin.population[name] for name in ("source", "column", "density"))
            lines.append(f"people = read_population({source!r}, events.window, column={column!r}, density={density!r})")
        elif origin.example == "outbreak":
            lines.insert(3, "from ratefield.data.synthetic.outbreak import outbreak")
            lines.append("people = read_population(outbreak()[1], events.window)")
        else:
            lines.append("# Run this where `people` holds the population, as read_population gives it.")
        arguments.append("population=people")
    lines += _filtering(fitted.selection) + thinning * thins_last
    arguments += [f"{name}={value!r}" for name, value in options.changed().items()]
    lines += [
        f"model = create({', '.join(arguments)}).fit(events)",
        'model.save("rate.model")',
        "print(model, model.details)",
    ]
    return "\n".join(lines) + "\n"


def _filtering(selection: Selection) -> list[str]:
    tests = []
    for name, ends in selection.ranges.items():
        low, high = (repr(float(end)) if math.isfinite(end) else f"float('{end}')" for end in ends)
        tests.append(f"events.marks[{name!r}].between({low}, {high}).to_numpy(bool, na_value=False)")
    for sign, named in (("", selection.categories), ("~", selection.excluded)):
        for name, values in named.items():
            tests.append(f"{sign}events.marks[{name!r}].astype('str').fillna('').isin({list(values)!r}).to_numpy()")
    clock = f".tz_localize('UTC').tz_convert({selection.zone!r})" * bool(selection.zone)
    hours = [
        f"when = pandas.DatetimeIndex(events.t){clock}",
        f"events = events.take((24 * when.day_of_week + when.hour).isin({list(selection.hours)!r}))",
    ]
    windows = [window for window in (selection.area, selection.period) if window]
    return [
        *(f"events = events.take({test})" for test in tests),
        *hours * bool(selection.hours),
        *(f"events = events.within({_expression(window)})" for window in windows),
    ]


def _expression(window: Window) -> str:
    if window.has_space:
        return f"Window.from_json({window.to_json()!r})"
    stored = window.to_json()
    return "Window.period({!r}, {!r}, gaps={!r})".format(*stored["period"], stored["gaps"])
