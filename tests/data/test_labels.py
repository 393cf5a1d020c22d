"""What carries labels is matched by them, or refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from permsdask import Draws, Responses, estimate, models
from tests.problems import LARVAE, assert_near

TABLE = pd.DataFrame({"dose": np.log2(LARVAE.t) - 2, "age": [1, -1, 0, 1, -1]})
COUNTS = pd.DataFrame({"dead": LARVAE.successes, "total": 12})
SD = pd.Series({"age": 0.1, "dose": 2.0})


@pytest.fixture(scope="module")
def result():
    return estimate(models.Regression(TABLE, prior_sd=SD, intercept=False), LARVAE, seed=1)


def test_a_series_of_priors_is_matched_by_label(result):
    assert_near(result, -9.135, 0.02)
    expected = models.Regression(TABLE, prior_mean=[3, 2, 0.1]).identity()
    for labelled in ({**SD, "Intercept": 3}, pd.Series({"a": 3, **SD}), pd.Series([3, 2, 0.1])):
        assert models.Regression(TABLE, prior_mean=labelled).identity() == expected
    with pytest.raises(ValueError, match=r"must have exactly \['\(intercept\)', 'dose', 'age'\]"):
        models.Regression(TABLE, prior_sd=SD)


def test_a_point_is_matched_by_label(result):
    at = pd.Series({"age": 0.0, "dose": 2.0})
    expected = special.expit(2 * result.posterior.draws["coef"][:, 0]).mean()
    for given in (at, at[::-1], dict(at), at.to_frame().T):
        assert result.posterior.predict(given)["mean"][0] == pytest.approx(expected, abs=0.003)
    with pytest.raises(ValueError, match=r"lacks the covariates \['dose'\]"):
        result.posterior.predict(at.rename({"dose": "dosis"}))


@pytest.mark.parametrize(
    "pair",
    [
        lambda rows: Responses(t=rows["dose"], y=COUNTS["dead"] > 4),
        lambda rows: Responses(y=COUNTS["dead"] > 4, strata=rows["age"]),
        lambda rows: Responses.grouped(rows["dose"], COUNTS["dead"], COUNTS["total"]),
        lambda rows: models.Regression(rows).check(Responses(y=COUNTS["dead"] > 4)),
        lambda rows: Draws(COUNTS, log_weight=rows["age"]),
    ],
)
def test_rows_shuffled_against_each_other_are_refused(pair):
    shuffled = TABLE.iloc[[3, 1, 0, 4, 2]]
    with pytest.raises(ValueError, match="same row labels in different orders"):
        pair(shuffled)
    pair(shuffled.loc[COUNTS.index])
    pair(TABLE.set_axis(list("abcde")))
