"""What rates with covariates share."""

from abc import abstractmethod
from dataclasses import dataclass

from ..options import Options, option
from ..rate import Rate
from .stack import NGRAMS, Stack


class ExplainedRate(Rate):
    stack: Stack

    @abstractmethod
    def under(self, stack: Stack) -> "ExplainedRate":
        """The same fit with other values of the covariates."""


@dataclass(frozen=True)
class CovariateOptions(Options):
    marks: str = option("", "Marks of nearby training events to use as covariates, separated by commas.")
    embedding: str = option(NGRAMS, "For text: ngrams, or a Transformer's folder or hub name.", names_a_path=True)
