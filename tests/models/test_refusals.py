import numpy as np
import pytest
from scipy import stats

from permsdask import Responses, estimate, models
from tests.problems import SMALL, uniform


def never_called(*points):
    raise AssertionError("The limit must be checked before the kernel is evaluated.")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.Fixed("normal"), "must be a SciPy distribution"),
        (lambda: models.Fixed(stats.norm(0, -1)), "out of range"),
        (lambda: models.Fixed(stats.beta), "lacks its parameters"),
        (lambda: models.Fixed(stats.norm([0, 1], 1)), "a single number"),
        (lambda: models.DirichletProcess(0, stats.norm()), "alpha must be a finite number above 0"),
        (lambda: models.DirichletProcess(np.nan, stats.norm()), "alpha must be"),
        (lambda: models.QuantilePyramid(1, 1), "upper must be"),
        (lambda: models.QuantilePyramid(0, 1, c=-1), "c must be"),
        (lambda: models.QuantilePyramid(0, 1, depth=21), "limit is 20"),
        (lambda: models.QuantilePyramid(0, 1, depth=2.5), "whole number"),
        (lambda: models.Regression([1, 2], link="log"), "link must be one of"),
        (lambda: models.Regression([1, 2], prior_sd=0), "prior_sd"),
        (lambda: models.Regression([1, 2], prior_mean=[1, 2, 3]), "intercept first"),
        (lambda: models.Regression([1, np.nan]), r"covariates\[1\] is NaN"),
        (lambda: models.GaussianProcess(np.arange(10_001), never_called), "limit is 10,000"),
        (
            lambda: models.GaussianProcess([0, 1], lambda a: -np.ones((len(a),) * 2)),
            "semi-definite",
        ),
        (lambda: models.Parametric({}, uniform), "priors is empty"),
        (lambda: models.Parametric({"a": 3}, uniform), r"priors\['a'\]"),
        (lambda: estimate(models.Regression([1, 2]), SMALL), "covariates has 2 rows"),
        (lambda: estimate(models.Fixed(stats.norm()), Responses(y=[1])), "needs thresholds"),
        (lambda: estimate(models.Fixed, SMALL), "is a class"),
        (lambda: estimate(stats.norm(), SMALL), "Wrap it"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
