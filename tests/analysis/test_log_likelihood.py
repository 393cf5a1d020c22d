"""Wide draws against the brute-force average over all ways to pick and order n of m values."""

import gc
import itertools
import math
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from permsdask import Draws, EvidenceWarning, Responses, estimate, log_likelihood
from tests import oracles
from tests.problems import (
    LARVAE,
    LARVAE_LOG_ML,
    LARVAE_PRIOR,
    SMALL,
    SMALL_LOG_ML,
    assert_near,
    uniform,
)

NUMBERS = st.sampled_from([-np.inf, 0.0, 1.0, 1.5, 2.0, np.inf])


def share_of_ways(x, t, y):
    ways = list(itertools.permutations(x, len(t)))
    return sum(all((v <= a) == b for v, a, b in zip(w, t, y, strict=True)) for w in ways) / len(
        ways
    )


@given(st.data(), st.integers(1, 3), st.booleans(), st.booleans())
def test_it_is_the_average_over_all_ways(data, n, has_strata, has_own_thresholds):
    def listed(elements, size):
        return np.array(data.draw(st.lists(elements, min_size=size, max_size=size)))

    width = n * data.draw(st.integers(1, 2)) if has_strata else data.draw(st.integers(n, 7))
    x, t, y = listed(NUMBERS, width), listed(NUMBERS, n), listed(st.booleans(), n)
    strata = listed(st.integers(0, 1), n) if has_strata else np.zeros(n, int)
    of_column = np.resize(strata, width)
    expected = math.prod(
        share_of_ways(x[of_column == s], t[strata == s], y[strata == s]) for s in set(strata)
    )
    responses = Responses(None if has_own_thresholds else t, y, strata if has_strata else None)
    draws = Draws(x[None], t=t[None]) if has_own_thresholds else x[None]
    assert np.exp(log_likelihood(draws, responses)) == pytest.approx([expected], rel=1e-12)


@pytest.mark.parametrize("width", [1500, 1_000_000])
@pytest.mark.parametrize("own", [False, True])
def test_one_level_is_hypergeometric_at_any_width(width, own):
    x = np.random.default_rng(1).normal(size=(2, width))
    x[:, :5] = np.inf
    data = Responses.grouped([0.3, 0.3], [7, 12], [10, 30])
    below = (x <= 0.3).sum(axis=1)
    ways = [
        math.perm(k, 19) * math.perm(width - k, 21) / math.perm(width, 40) for k in below.tolist()
    ]
    expected = np.log(ways) + oracles.log_binomials([7, 12], [10, 30])
    found = log_likelihood(Draws(x, t=np.full((2, 2), 0.3)) if own else x, data)
    assert found == pytest.approx(expected, abs=1e-7)


def test_own_thresholds_in_any_order_count_as_fixed_ones_do():
    rng = np.random.default_rng(1)
    x, t = rng.normal(size=(6, 2000)), rng.choice([-1, 0, 0.5, np.inf], (6, 3))
    s, m = [2, 5, 4], [4, 5, 9]
    fixed = [log_likelihood(x[[i]], Responses.grouped(t[i], s, m))[0] for i in range(6)]
    assert log_likelihood(Draws(x, t=t), Responses.grouped(None, s, m)) == pytest.approx(fixed)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros((2, 3)), "4 trials"),
        (np.zeros((2, 6)), "multiple of the 4"),
        (np.full((2, 8), np.nan), r"x\[0, 0\] is NaN"),
        (np.zeros(8), r"x\[None, :\]"),
    ],
)
def test_bad_rows_are_refused(x, message):
    with pytest.raises(ValueError, match=message):
        log_likelihood(x, Responses.grouped([0, 1], [1, 1], [2, 2], strata=["a", "b"]))


def test_one_store_serves_a_smaller_table():
    x = uniform(np.random.default_rng(1), 2000, 61)
    wide, narrow = estimate(x, SMALL, width=61), estimate(x[:, :8], SMALL)
    assert_near(wide, SMALL_LOG_ML, narrow.se / 3)
    assert (wide.width, narrow.width) == (61, 8)
    assert wide.log_ml == pytest.approx(special.logsumexp(log_likelihood(x, SMALL), b=1 / 2000))
    with pytest.raises(ValueError, match="width=61"):
        estimate(x, SMALL)
    with pytest.raises(ValueError, match="width=61"):
        estimate(x, SMALL, width=60)


def test_further_columns_of_another_law_are_flagged():
    x = uniform(np.random.default_rng(1), 2000, 32) * np.repeat([1, 0.8], [8, 24])
    with pytest.warns(EvidenceWarning, match="not exchangeable"):
        assert not estimate(x, SMALL, width=32).reliable


@pytest.mark.parametrize("model", [uniform, lambda *request: np.sort(uniform(*request))])
def test_a_simulator_is_called_with_the_width(model):
    assert_near(estimate(model, SMALL, width=50, samples=2000, seed=1), SMALL_LOG_ML, 0.02)


def test_a_built_in_model_takes_a_width():
    result = estimate(LARVAE_PRIOR, LARVAE, width=90, seed=1)
    assert_near(result, LARVAE_LOG_ML, 0.1)


def test_a_simulator_that_changes_with_n_is_flagged():
    with pytest.warns(EvidenceWarning, match="first n values change"):
        result = estimate(lambda rng, s, n: rng.random((s, n)) ** (8 / n), SMALL, width=16, seed=1)
    assert not result.reliable


def test_an_unwrapped_simulator_is_told_how():
    def simulator(theta, n, seed):
        return np.random.default_rng(seed).uniform(0, theta, n)

    def prior(rng):
        return rng.choice([1.0])

    with pytest.raises(TypeError, match="Wrap it: lambda") as caught:
        estimate(simulator, SMALL)
    remedy = str(caught.value).partition("Wrap it: ")[2].partition(", where")[0]
    wrapped = eval(remedy, {"np": np, "simulator": simulator, "prior": prior})
    assert_near(estimate(wrapped, SMALL, samples=2000, seed=1), SMALL_LOG_ML, 0.05)


def test_what_is_kept_between_calls_belongs_to_its_data_and_shapes():
    one, other = (Responses.grouped([0.5], [ones], [3]) for ones in (1, 2))
    x = np.array([[0.1, 0.7, 0.8, 0.9]])
    for _ in range(2):
        assert np.exp(log_likelihood(x, one)) == pytest.approx(3 / 4)
        assert np.exp(log_likelihood(x[:, :3], one)) == pytest.approx(1)
        assert np.exp(log_likelihood(1 - x, other)) == pytest.approx(3 / 4)
        with pytest.raises(ValueError, match="must have shape"):
            log_likelihood(Draws(x, t=[[0.5, 0.5]]), one)
        with pytest.raises(ValueError, match="NaN"):
            log_likelihood(x * np.nan, one)
    alive = weakref.ref(one)
    del one
    gc.collect()
    assert alive() is None
