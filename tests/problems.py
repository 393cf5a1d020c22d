"""Problems with known answers, and assertions that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permsdask import Responses, models

CHECKOUT = Path(__file__).parent.parent
TABLES = CHECKOUT / "tests" / "lab" / "tables" / "files"

TOY = Responses(t=np.linspace(0, 1, 100), y=np.arange(100) >= 50)
TOY_LOG_ML = -30.3751

BIOASSAY = Responses.grouped(
    np.linspace(-1, 1, 10), [10, 26, 10, 20, 20, 19, 29, 24, 31, 33], [50] * 10
)
BIOASSAY_LOG_ML = -38.98615
DIRICHLET = models.DirichletProcess(1, stats.norm(0, 1))

SMALL = Responses(t=np.linspace(0.1, 0.9, 8), y=[0, 0, 1, 0, 1, 0, 1, 1])
SMALL_LOG_ML = float(np.log(np.where(SMALL.y, SMALL.t, 1 - SMALL.t)).sum())

LARVAE = Responses.grouped([1, 2, 4, 8, 16], [1, 3, 5, 8, 10], [12] * 5)
LARVAE_LOG_ML = -12.56101
LARVAE_PRIOR = models.DirichletProcess(2, stats.norm(6, 5))

IRIS_LOG_ML = -11.009


def uniform(rng, size, n):
    return rng.random((size, n))


def iris():
    from sklearn.datasets import load_iris

    covariates, species = load_iris(return_X_y=True)
    return models.Regression(stats.zscore(covariates)), Responses(y=species == 0)


def public_path(name):
    path = CHECKOUT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with this project, and ../shared/data is absent")
    return path


def public_table(name):
    return pd.read_csv(public_path(name))


def public_bioassay(name):
    table = public_table(name)
    return Responses.grouped(table["level"], table["successes"], table["trials"])


def assert_near(result, truth, largest_se, truth_se=0.0):
    """Within 4 se, and with an se small enough for that to mean something."""
    assert result.reliable
    assert result.se <= largest_se
    assert abs(result.log_ml - truth) <= 4 * np.hypot(result.se, truth_se), (result, truth)


def assert_same_table(data, expected):
    assert data.is_grouped == expected.is_grouped
    for field in ("t", "successes", "trials"):
        assert getattr(data, field).tolist() == getattr(expected, field).tolist()


def bits(result):
    """Everything that a result says, in a form that compares exactly."""
    posterior = result.posterior
    summaries = [
        np.asarray(summary).tobytes()
        for name in posterior.names
        for summary in (posterior.mean(name), posterior.sd(name), posterior.draws[name])
    ]
    return result.fields(), summaries
