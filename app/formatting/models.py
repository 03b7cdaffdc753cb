"""Models and fits as the page names them: by what they are for, with the paper's name beside."""

from typing import Any

MODEL_LABELS = {
    "sneppp": "Automatic (SNEPPP)",
    "multiscale": "Hot spots, no seasons (multiscale)",
    "dnsspp": "Smooth, few events (DNSSPP)",
    "nsspp": "Smooth, simpler (NSSPP)",
    "autostpp": "Aftershocks, learned (AutoSTPP)",
    "etas": "Aftershocks, classic (ETAS)",
    "dkmpp": "From covariates (DKMPP)",
    "dmpp": "From covariates, simpler (DMPP)",
    "kde": "Plain heat map (KDE)",
    "log-linear": "One gradient (log-linear)",
    "log-linear-mixture": "Gradients (log-linear mixture)",
    "constant": "Same everywhere (constant)",
}


def label_model(description: str) -> str:
    """Put a model's label in place of the name that begins a description.

    Parameters
    ----------
    description : str
        A model's name, alone or followed by a space or a semicolon and more text.

    Returns
    -------
    str
        The same, beginning with the label. An unknown name is left as it is.
    """
    name = description.split(";")[0].split(" ")[0]
    return MODEL_LABELS.get(name, name) + description.removeprefix(name)


def label_option(name: str) -> str:
    """Name the control of an option.

    Parameters
    ----------
    name : str
        The option's name in Python.

    Returns
    -------
    str
        Its label.
    """
    return name.replace("_", " ").capitalize()


def describe_settings(settings: dict[str, Any]) -> list[str]:
    """Write a model's options, or the details of its fit, with the labels of the page.

    Parameters
    ----------
    settings : dict[str, object]
        Values, by their names in Python.

    Returns
    -------
    list of str
        A phrase for each.
    """
    return [
        f"{label_option(name)}: {value:,}" if type(value) is int else f"{label_option(name)}: {value}"
        for name, value in settings.items()
    ]
