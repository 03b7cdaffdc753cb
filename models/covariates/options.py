"""The options that models with covariates share."""

from dataclasses import dataclass

from ratefield.models.core.options import Options, option

# The name of the text embedding that needs no download.
NGRAMS = "ngrams"


@dataclass(frozen=True)
class CovariateOptions(Options):
    """How marks and text become covariates."""

    marks: str = option("", "Marks of nearby training events to use as covariates, separated by commas.")
    embedding: str = option(NGRAMS, "For text: ngrams, or a Transformer's folder or hub name.", names_a_path=True)
