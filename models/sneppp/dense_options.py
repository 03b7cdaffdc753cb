"""The options of the paper's dense networks. They need no torch, since the default model lists them too."""

from dataclasses import dataclass
from typing import Any

from ratefield.models.core.options import Options, option

# The activations of a dense layer.
UNITS = ("exp", "gaussian", "cosine", "erf", "relu", "leaky-relu")
# Marks the options that matter only with a dense layer.
_DENSE: dict[str, Any] = {"only_with": ("units", UNITS)}
# A judgement: K and a full readout grow as the square of the features.
MOST_FEATURES = 2000


@dataclass(frozen=True)
class NetworkOptions(Options):
    """The options of a dense SNEPPP, as in its paper."""

    units: str = option(
        "local", "Local units, or a dense hidden layer of this activation as in the paper.", choices=("local", *UNITS)
    )
    width: int = option(100, "Units in the hidden layer.", bounds=(1, MOST_FEATURES), **_DENSE)
    power: int = option(1, "The power of each ReLU.", bounds=(1, 3), only_with=("units", ("relu",)))
    hidden: str = option("learned", "Whether the hidden layer is trained.", choices=("learned", "fixed"), **_DENSE)
    sharpness: float = option(1.0, "Scales the units' starting frequencies or slopes.", bounds=(0, 20), **_DENSE)
    readout: str = option("full", "The form of V.", choices=("full", "low-rank", "diagonal"), **_DENSE)
    rank: int = option(8, "Rows of a low-rank V.", bounds=(1, MOST_FEATURES), only_with=("readout", ("low-rank",)))
    alpha: float = option(0.0, "The scale α; 0 sets it from the count.", bounds=(0, 1e30), **_DENSE)
    base: str = option(
        "lebesgue",
        "The base measure. A Gaussian mixture is integrated over the window, or as in the paper over the whole plane.",
        choices=("lebesgue", "gaussian-mixture", "gaussian-mixture-whole-plane"),
        only_with=("units", ("cosine", "erf")),
    )
    components: int = option(
        2, "Gaussians in the base measure.", bounds=(1, 16), only_with=("units", ("cosine", "erf"))
    )
    form: str = option(
        "entrywise",
        "How features of space and time are joined.",
        choices=("entrywise", "outer", "additive", "stacked", "separable"),
        **_DENSE,
    )
    time_units: str = option("relu", "The activation in time.", choices=("relu", "exp", "gaussian", "cosine"), **_DENSE)
    time_width: int = option(
        8, "Units in time.", bounds=(1, 200), only_with=("form", ("outer", "stacked", "separable"))
    )
    optimiser: str = option(
        "adamw",
        "Minibatch AdamW, or projected gradient descent on a fixed layer.",
        choices=("adamw", "convex"),
        **_DENSE,
    )
    prior: float = option(
        0.0,
        "The weight ε₂ of the Gaussian prior on VᵀV; 0 is maximum likelihood.",
        bounds=(0, 1e6),
        only_with=("optimiser", ("convex",)),
    )
    steps: int = option(400, "Steps of the optimiser.", bounds=(1, 1_000_000), **_DENSE)
    learning_rate: float = option(0.03, "AdamW's step size.", bounds=(0, 10), only_with=("optimiser", ("adamw",)))
    batch: int = option(2048, "Events in a minibatch.", bounds=(1, 100_000), **_DENSE)
