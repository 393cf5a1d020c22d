"""The problems of Christensen and Moen, "perms" (arXiv:2309.01536), with their known answers."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from permsdask import Responses, models, read_table

DATA = Path(__file__).parent / "data"

# The likelihood, averaged over 1.6 million pyramids, gave these and `changepoint().log_ml`.
CHANGE_BAYES_FACTOR = 5.20
CHANGE_MODE = 120
# By importance sampling with the likelihood, intercept first.
IRIS_COEFFICIENTS = (-1.692, -0.895, 1.527, -1.841, -1.657)
# The exact posterior mean of the response curve at the ten levels.
BIOASSAY_CURVE = (
    *(0.25713, 0.35584, 0.35853, 0.37803, 0.39271),
    *(0.41138, 0.53161, 0.54504, 0.59528, 0.61638),
)


class Problem(NamedTuple):
    model: Any
    data: Responses
    log_ml: float


def toy() -> Problem:
    """100 uniform values, which must lie above the lower thresholds and below the upper ones."""
    t = np.linspace(0, 1, 100)
    y = t > 0.5
    exact = np.log(np.where(y, t, 1 - t)).sum()
    return Problem(models.Fixed(stats.uniform()), Responses(t=t, y=y), float(exact))


def iris_table() -> tuple[np.ndarray, np.ndarray]:
    """The four measurements, standardised, and whether each flower is a setosa."""
    from sklearn.datasets import load_iris

    measurements, species = load_iris(return_X_y=True)
    return stats.zscore(measurements), species == 0


def iris() -> Problem:
    """Logistic regression with N(0, 1) priors. The reference has a standard error of 0.0005."""
    covariates, is_setosa = iris_table()
    return Problem(models.Regression(covariates), Responses(y=is_setosa), -11.009)


def bioassay() -> Problem:
    """50 trials at each of ten levels, under a Dirichlet process. The reference is exact."""
    data = read_table(DATA / "bioassay.csv")
    return Problem(models.DirichletProcess(alpha=1, base=stats.norm()), data, -38.98615)


def changepoint() -> Problem:
    """200 trials in order, under a quantile pyramid. The reference is for no change."""
    return Problem(models.QuantilePyramid(-2, 2), read_table(DATA / "changepoint.csv"), -133.589)
