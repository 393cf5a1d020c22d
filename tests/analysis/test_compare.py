import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permsdask import EvidenceWarning, Responses, compare, estimate, models, predict_averaged
from tests import oracles
from tests.problems import LARVAE, LARVAE_PRIOR, SMALL, uniform

RIVALS = {"wide": stats.norm(6, 8), "skewed": stats.expon(0, 8)}
LOG_ML = np.array(
    [
        oracles.log_likelihood(d.cdf(LARVAE.t), LARVAE.successes, LARVAE.trials)
        for d in RIVALS.values()
    ]
)


@pytest.fixture(scope="module")
def results():
    numbered = enumerate(RIVALS.items())
    return {name: estimate(models.Fixed(d), LARVAE, seed=i) for i, (name, d) in numbered}


def test_bayes_factors_and_probabilities(results):
    table = compare(results, prior={"skewed": 1, "wide": 9})
    assert list(table) == ["log_ml", "se", "log_bf", "log_bf_se", "probability", "reliable"]
    assert (np.abs(table["log_bf"] - (LOG_ML - LOG_ML.max())) <= 4 * table["log_bf_se"]).all()
    assert table["log_bf_se"].max() == pytest.approx(np.hypot(*table["se"]))
    odds = np.exp(LOG_ML) * [9, 1]
    np.testing.assert_allclose(table["probability"], odds / odds.sum(), atol=0.01)


def test_averaged_predictions_mix_the_curves(results):
    curves = np.array([d.cdf([3, 12]) for d in RIVALS.values()])
    table = predict_averaged(results, [3, 12], interval=0.999)
    np.testing.assert_allclose(table["mean"], compare(results)["probability"] @ curves)
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.sort(curves, axis=0))


def test_a_model_against_itself():
    table = compare({seed: estimate(LARVAE_PRIOR, LARVAE, seed=seed) for seed in range(5)})
    assert (table["log_bf"].abs() <= 4 * table["log_bf_se"]).all()


def test_the_thresholds_may_differ_but_not_the_responses_or_grouping():
    seeds = iter(range(9))

    def result(t, y, trials=None):
        data = Responses(t, y) if trials is None else Responses.grouped(t, y, trials)
        return estimate(uniform, data, samples=5000, seed=next(seeds))

    plain = result(SMALL.t, SMALL.y)
    assert len(compare({"dose": plain, "root": result(np.sqrt(SMALL.t), SMALL.y)})) == 2
    with pytest.raises(ValueError, match="responses"):
        compare({"a": plain, "b": result(SMALL.t, [0, 0, 0, 1, 1, 0, 1, 1])})
    with pytest.raises(ValueError, match="one is grouped"):
        compare({"a": plain, "b": result(SMALL.t, SMALL.y, [1] * 8)})


def test_the_unreliable_flag_is_carried(results):
    with pytest.warns(EvidenceWarning):
        short = estimate(LARVAE_PRIOR, LARVAE, samples=300, seed=2)
    with pytest.warns(EvidenceWarning, match="the estimate for short is"):
        assert compare(results | {"short": short})["reliable"].tolist() == [True, True, False]


def test_equal_seeds_are_warned_of_unless_a_result_is_exact(results):
    again = estimate(LARVAE_PRIOR, LARVAE, seed=1)
    with pytest.warns(EvidenceWarning, match="'skewed' and 'again' have the same seed, 1"):
        compare(results | {"again": again})
    exact = dataclasses.replace(again, se=0.0, method="exact")
    table = compare(results | {"a": exact, "b": dataclasses.replace(exact)})
    assert table["log_bf_se"]["a"] == table["se"].iloc[table["log_ml"].argmax()] > 0


def test_a_series_of_prior_weights_is_matched_by_name(results):
    weights = pd.Series({"skewed": 1, "wide": 9})
    pd.testing.assert_frame_equal(compare(results, weights), compare(results, [9, 1]))


def test_results_with_and_without_strata_are_of_the_same_data():
    model = models.Fixed(stats.norm(1.5, 1))
    whole = Responses.grouped([1, 1, 2, 2], [1, 2, 3, 4], [5] * 4)
    apart = Responses.grouped([1, 2, 1, 2], [1, 3, 2, 4], [5] * 4, strata=list("aabb"))
    other = Responses.grouped([1, 2, 1, 2], [3, 1, 2, 4], [5] * 4, strata=list("aabb"))
    a, b, c = (estimate(model, data, seed=i) for i, data in enumerate((whole, apart, other)))
    table = compare({"whole": a, "apart": b})
    assert (table["log_bf"].abs() <= 4 * table["log_bf_se"]).all()
    assert predict_averaged({"whole": a, "apart": b}, [1.5])["mean"][0] == pytest.approx(0.5)
    with pytest.raises(ValueError, match="different orders"):
        predict_averaged({"whole": a, "apart": b})
    with pytest.raises(ValueError, match="different data"):
        compare({"whole": a, "other": c})


def test_one_place_for_models_on_two_scales_is_refused_unless_it_names_them():
    scales = pd.DataFrame({"dose": LARVAE.t, "log": np.log(LARVAE.t)})
    fits = {
        name: estimate(models.Regression(scales[[name]]), LARVAE, samples=5e4, seed=seed)
        for seed, name in enumerate(scales)
    }
    with pytest.raises(ValueError, match="'dose' and 'log' take different covariates or scales"):
        predict_averaged(fits, [4])
    at_four = predict_averaged(fits).iloc[2].tolist()
    for at in ({"dose": [4], "log": [np.log(4)]}, scales.iloc[[2]], scales.iloc[2, ::-1]):
        assert predict_averaged(fits, at).iloc[0].tolist() == pytest.approx(at_four)


@pytest.mark.parametrize("prior", [[1], [1, -1], [0, 0], {"wide": 1, "other": 1}])
def test_a_bad_prior(results, prior):
    with pytest.raises(ValueError, match="prior must"):
        compare(results, prior)
