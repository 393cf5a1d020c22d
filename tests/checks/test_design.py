import numpy as np
import pytest
from scipy import special

from permsdask import EvidenceWarning, Responses, estimate, estimate_many, models, save_draws

EVEN, UNEVEN = np.linspace(-1.5, 1.5, 5), np.array([-3.0, -2, -1, 0, 3])
DOSES = np.array([0.1, 0.25, 0.3, 0.7, 0.95])


def table(levels):
    return Responses.grouped(levels, [1, 2, 3, 4, 5], [6] * 5)


def test_a_store_made_for_other_levels_is_flagged(tmp_path):
    save_draws(models.Regression(EVEN), table(EVEN), tmp_path, samples=10_000, seed=1)
    for analysis in (estimate, lambda path, data: estimate_many(path, [data], seed=1).loc[0]):
        with pytest.warns(EvidenceWarning, match=r"made for the levels \[-1.5, -0.75"):
            assert not analysis(tmp_path, table(2 * EVEN)).reliable
        assert analysis(tmp_path, table(EVEN)).reliable
    assert estimate(tmp_path, table(None)).reliable


def test_a_regression_on_other_levels_is_flagged():
    model = models.Regression(EVEN)
    with pytest.warns(EvidenceWarning, match="made for other levels"):
        assert not estimate(model, table(UNEVEN), adapt=True, samples=2000, seed=1).reliable
    with pytest.warns(EvidenceWarning, match="made for other levels"):
        estimate_many(model, [table(UNEVEN)], samples=20_000, seed=1)
    assert estimate(model, table(None), samples=20_000, seed=1).reliable


@pytest.mark.parametrize(
    ("levels", "covariate"),
    [
        (DOSES, 5 - 2 * DOSES),
        (DOSES, np.log10(DOSES).round(2)),
        (DOSES, np.sqrt(DOSES)),
        (DOSES, 1 / DOSES),
        (DOSES, special.logit(DOSES)),
        (np.log(DOSES), DOSES),
        (1000 * DOSES, np.log1p(1000 * DOSES)),
        ([0, 1, 3, 30, 100], np.log([0.01, 1, 3, 30, 100])),
        (10.0 ** np.array([-9, -7, -6, -2, 0]), [-9, -7, -6, -2, 0]),
        (DOSES, [61, 70, 58, 66, 64]),
    ],
)
def test_a_scale_of_the_levels_or_another_covariate_is_not(levels, covariate):
    assert models.Regression(covariate).doubts_about(table(levels)) == ()
