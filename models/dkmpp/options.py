"""The options of DMPP and DKMPP."""

from dataclasses import dataclass

from ratefield.models.core.options import option
from ratefield.models.covariates.options import CovariateOptions
from ratefield.models.on_base.model import base_option


@dataclass(frozen=True)
class DmppOptions(CovariateOptions):
    """The options of `Dmpp`, with those of covariates."""

    points: int = option(
        0,
        "Representative points in space; 0 follows the events' number and the covariates' detail.",
        bounds=(0, 10_000),
    )
    estimator: str = option(
        "likelihood",
        "What training optimises. The score estimators fit the plain form.",
        choices=("likelihood", "score", "denoising"),
    )
    noise: float = option(
        0.04,
        "The disturbance, as a share of the window's half-width.",
        bounds=(0.001, 0.3),
        only_with=("estimator", ("denoising",)),
    )
    steps: int = option(300, "Steps of AdamW. The best on held-out events is kept.", bounds=(1, 100_000))
    learning_rate: float = option(0.01, "AdamW's step size.", bounds=(0, 10))
    base: str = base_option()


@dataclass(frozen=True)
class DkmppOptions(DmppOptions):
    """The options of `Dkmpp`: those of `Dmpp`, and the base kernel."""

    kernel: str = option("rbf", "The base kernel.", choices=("rbf", "rational-quadratic", "ornstein-uhlenbeck"))
