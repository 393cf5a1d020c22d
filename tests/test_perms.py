"""The stand-in for `perms`, with a test for each input that the original gets wrong or refuses."""

import math

import numpy as np
import pytest

from permsdask import perms
from tests import oracles
from tests.problems import TOY, TOY_LOG_ML

T, Y = np.linspace(0.1, 0.9, 12), np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1], dtype=np.int32)
X = np.random.default_rng(1).random((200, 12))


def expected(x, t=T, y=Y):
    log_w = np.array([oracles.log_count(row, t, y) for row in x])
    return np.where(log_w > -np.inf, log_w, np.nan)


def test_a_script_for_the_original_runs():
    x = np.random.default_rng(2).random((20_000, 100))
    log_perms = perms.get_log_perms(x, TOY.t, TOY.y.astype(np.int32), False)
    assert perms.get_log_ML(log_perms, 100, False) == pytest.approx(TOY_LOG_ML, abs=0.2)


def test_zero_is_nan_and_counts_as_a_draw():
    log_perms = perms.get_log_perms(X, T, Y)
    assert 0 < np.isnan(log_perms).sum() < len(X)
    np.testing.assert_allclose(log_perms, expected(X), rtol=1e-10)
    mean = sum(oracles.integer_count(row, T, Y) for row in X) / len(X)
    assert perms.get_log_ML(log_perms, 12) == pytest.approx(math.log(mean / math.factorial(12)))
    assert math.isnan(perms.get_log_ML([math.nan, math.nan], 12))
    assert perms.log_sum_exp([1000, math.nan, 1000]) == pytest.approx(1000 + math.log(2))


def test_bioassay_has_its_binomial_coefficients():
    levels, successes, trials = [0.3, 0.7], [2, 4], [5, 7]
    log_perms = perms.get_log_perms_bioassay(X, levels, successes, trials, False)
    y = [1, 1, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0]
    np.testing.assert_allclose(log_perms, expected(X, np.repeat(levels, trials), y), rtol=1e-10)
    grouped = perms.get_log_ML_bioassay(log_perms, successes, trials, False)
    assert grouped - perms.get_log_ML(log_perms, 12) == pytest.approx(math.log(10 * 35))


@pytest.mark.parametrize("options", [{}, {"parallel": True, "num_cores": 2}])
def test_thresholds_per_draw_in_parallel_or_not(options):
    t = T + np.random.default_rng(3).normal(0, 0.1, X.shape)
    wanted = [expected([row], levels)[0] for row, levels in zip(X, t, strict=True)]
    np.testing.assert_allclose(perms.get_log_perms(X, t, Y, **options), wanted, rtol=1e-10)


def test_values_equal_to_thresholds():
    rng = np.random.default_rng(4)
    for n in rng.integers(1, 7, 300):
        x, t, y = rng.integers(0, 3, (2, n)), rng.integers(0, 3, n), rng.integers(0, 2, n)
        w = np.nan_to_num(np.exp(perms.get_log_perms(x, t, y)))
        np.testing.assert_allclose(w, [oracles.brute_force(row, t, y) for row in x])


def test_one_row():
    singly = [perms.get_log_perms(row[np.newaxis], T, Y)[0] for row in X]
    np.testing.assert_allclose(singly, expected(X), rtol=1e-10)


def test_a_column_slice_is_right_and_left_unsorted():
    x = X.copy()
    log_perms = perms.get_log_perms(x[:, :7], T[:7], Y[:7])
    np.testing.assert_allclose(log_perms, expected(X[:, :7], T[:7], Y[:7]), rtol=1e-10)
    np.testing.assert_array_equal(x, X)


def test_nan_and_non_binary_responses_are_named():
    def spoilt(array, index, value):
        array = array.copy()
        array[index] = value
        return array

    with pytest.raises(ValueError, match=r"x\[3, 4\] is NaN"):
        perms.get_log_perms(spoilt(X, (3, 4), np.nan), T, Y)
    with pytest.raises(ValueError, match=r"t\[5\] is NaN"):
        perms.get_log_perms(X, spoilt(T, 5, np.nan), Y)
    with pytest.raises(ValueError, match=r"y\[6\] is 2"):
        perms.get_log_perms(X, T, spoilt(Y, 6, 2))


def test_more_successes_than_trials_names_the_row():
    with pytest.raises(ValueError, match="row 1 has only 6 trials"):
        perms.get_log_perms_bioassay(X, [0.3, 0.7], [2, 7], [6, 6])


@pytest.mark.parametrize("y", [Y.tolist(), Y.astype(bool), Y.astype(np.int64)])
def test_lists_other_types_and_keywords(y):
    for x in (X.tolist(), X.astype(np.float32)):
        log_perms = perms.get_log_perms(X=x, t=T.tolist(), y=y, debug=False)
        np.testing.assert_allclose(log_perms, expected(x), rtol=1e-10)
