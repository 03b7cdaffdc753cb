"""Counts in regions beside those that their population would give."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

from ratefield.app.render.time.timeline import LEVEL
from ratefield.data import Window
from ratefield.data._utils.arrays import Array
from ratefield.models.core.rate import Rate

# The prior of a region's ratio is a gamma with mean 1 and one of these shapes, which is how many events' worth it
# weighs. At the largest, regions still differ by 14%, so that a table never claims that they cannot. A judgement.
_SHAPES = np.geomspace(0.5, 50, 40)
# With fewer regions than this their spread cannot be judged, and the prior weighs as one event.
_FEWEST_REGIONS = 5
COLUMNS = ("population", "expected_from_population", "ratio", "ratio_low", "ratio_high")


def against_population(rate: Rate, whole: Window, regions: list[Window], observed: Array) -> pd.DataFrame:
    """Compare each region's count with its share of the population, shrinking the ratios of small ones towards 1.

    The shrinkage is empirical Bayes (Clayton and Kaldor, 1987): the regions themselves say how much ratios differ.

    Parameters
    ----------
    rate : Rate
        A fit with a population.
    whole : Window
        The fit's window.
    regions : list[Window]
        Parts of it.
    observed : ndarray
        The events in each. Where they are NaN, there is no ratio.

    Returns
    -------
    pandas.DataFrame
        With the `COLUMNS`. Against controls, "population" is the number of controls.
    """
    risk = rate.risk
    assert risk is not None
    shares = np.array([risk.share_of_people(region) for region in regions])
    total = rate.total(whole)
    expected = shares * total
    # Controls are themselves a sample, so each case says less.
    noise = 1 + (risk.population.kind == "controls") * total / risk.population.total
    known = np.isfinite(observed) & (expected > 0)
    shape = _prior_shape(observed[known] / noise, expected[known] / noise)
    posterior = stats.gamma(np.where(known, shape + observed / noise, np.nan), scale=1 / (shape + expected / noise))
    values = (shares * risk.population.total, expected, posterior.mean(), *posterior.interval(LEVEL))
    return pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))


def _prior_shape(observed: Array, expected: Array) -> float:
    if len(observed) < _FEWEST_REGIONS:
        return 1.0
    shape = _SHAPES[:, None]
    likelihood = (
        gammaln(shape + observed)
        - gammaln(shape)
        + shape * np.log(shape)
        - (shape + observed) * np.log(shape + expected)
    )
    return float(_SHAPES[likelihood.sum(axis=1).argmax()])
