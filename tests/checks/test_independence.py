"""Draws that share a parameter or repeat are flagged, or get the se that they deserve."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

from examples.sound_simulators import LEVELS, independent, shifted, table
from permsdask import Draws, EvidenceWarning, Responses, changepoint, estimate
from permsdask.reductions.batch_means import BatchMeans
from permsdask.reductions.weighing import Weights
from tests.problems import assert_near, bits

DATA = table(5)
_MU = np.linspace(-8, 8, 1601)[:, np.newaxis]
_LIKELIHOOD = stats.binom.pmf(DATA.successes, 5, special.ndtr((LEVELS - _MU) / 2)).prod(axis=1)
TRUTH = np.log(_LIKELIHOOD @ stats.norm.pdf(_MU[:, 0]) * 0.01)


def sharing(rows):
    """`shifted`, with one parameter for so many rows."""

    def model(rng, size, n):
        mu = np.repeat(rng.normal(size=size // rows + 1), rows)[:size]
        return mu[:, np.newaxis] + independent(rng, size, n)

    return model


def stored(model, size, seed=1):
    return model(np.random.default_rng(seed), size, DATA.n)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        return estimate(*arguments, **options)


def scale_once(rng, size, n):
    return shifted(rng, size, n) * rng.lognormal(0, 0.3)


def rows_twice(rng, size, n):
    return shifted(rng, size, n)[np.arange(size) // 2]


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("model", [sharing(10**4), sharing(20), scale_once, rows_twice])
def test_a_simulator_whose_rows_are_alike_is_flagged(model, adapt):
    with pytest.warns(EvidenceWarning, match="not independent") as caught:
        assert not estimate(model, DATA, samples=20_000, seed=1, adapt=adapt).reliable
    assert not any("adapt=True" in str(warning.message) for warning in caught)


def test_thresholds_drawn_once_a_call_are_flagged():
    def model(rng, size, n):
        return Draws(independent(rng, size, n), np.tile(LEVELS + rng.normal(), (size, 1)))

    with pytest.warns(EvidenceWarning, match="not independent"):
        estimate(model, Responses.grouped(None, DATA.successes, DATA.trials), seed=1)


def test_the_remedy_gives_the_right_answer():
    assert_near(estimate(shifted, DATA, samples=20_000, seed=1), TRUTH, 0.01)


@pytest.mark.parametrize("rows", [4, 40])
def test_the_se_covers_when_stored_neighbours_share_a_parameter(rows):
    results = [quietly(stored(sharing(rows), 20_000, seed), DATA) for seed in range(25)]
    errors = np.array([(result.log_ml - TRUTH) / result.se for result in results])
    assert 0.6 < np.sqrt((errors**2).mean()) < 1.3


def test_the_se_of_a_parameter_drawn_once_a_call_comes_from_the_blocks():
    results = [quietly(sharing(10**4), DATA, samples=2**14, seed=seed) for seed in range(20)]
    errors = np.array([(result.log_ml - TRUTH) / result.se for result in results])
    assert 0.5 < np.sqrt((errors**2).mean()) < 1.5


def test_stored_draws_from_a_few_calls_are_unreliable():
    with pytest.warns(EvidenceWarning, match="not independent"):
        assert not estimate(stored(sharing(5000), 40_000), DATA).reliable


REPEATS = {
    "tiled": lambda x: np.tile(x, (20, 1)),
    "side by side": lambda x: np.repeat(x, 20, axis=0),
    "shuffled": lambda x: np.random.default_rng(2).permutation(np.tile(x, (20, 1))),
    "twice": lambda x: np.tile(x, (2, 1)),
}


@pytest.mark.parametrize("name", REPEATS)
def test_rows_that_repeat_have_the_se_of_the_distinct_ones(name):
    x = stored(shifted, 3000)
    distinct, result = estimate(x, DATA), quietly(REPEATS[name](x), DATA)
    assert result.log_ml == pytest.approx(distinct.log_ml)
    assert 0.95 < result.se / distinct.se < 1.3


def test_a_few_rows_repeated_often_are_flagged():
    with pytest.warns(EvidenceWarning, match="repeat, each about 200 times"):
        assert not estimate(np.tile(stored(shifted, 200), (200, 1)), DATA).reliable


def test_parameters_that_come_round_again_are_flagged():
    mu = np.tile(np.random.default_rng(2).normal(size=(50, 1)), (400, 1))
    with pytest.warns(EvidenceWarning, match="50 rows apart"):
        assert not estimate(mu + stored(independent, 20_000), DATA).reliable


def test_stored_draws_in_the_order_of_their_parameter_are_sound():
    mu = np.sort(np.random.default_rng(2).normal(size=20_000))
    x = mu[:, np.newaxis] + stored(independent, 20_000)
    assert_near(estimate(Draws(x, params={"mu": mu}), DATA), TRUTH, 0.01)


def test_pairs_of_equal_weight_double_the_variance_and_stay_settled():
    rng = np.random.default_rng(1)
    for _ in range(300):
        log_w = np.repeat(rng.normal(0, 1, 4000), 2)
        found = BatchMeans.of(Weights.of(log_w), 0, 0).dependence(np.sort(log_w))
        assert found.is_measured
        assert 1.9 < found.inflation < 4


def test_a_checkpoint_keeps_what_was_watched(tmp_path):
    x, path = stored(shifted, 4000), tmp_path / "run"
    draws = Draws(np.tile(x, (30, 1)), log_weight=np.zeros(120_000))
    quietly(draws, DATA, samples=90_000, checkpoint=path)
    assert bits(quietly(draws, DATA, checkpoint=path)) == bits(quietly(draws, DATA))


def test_changepoint_flags_stored_draws_that_repeat():
    data = Responses(np.linspace(-1, 1, 8), [0, 1, 0, 0, 1, 1, 0, 1])
    x = np.tile(shifted(np.random.default_rng(1), 2000, 8), (10, 1))
    with pytest.warns(EvidenceWarning, match="stored draws repeat"):
        assert not changepoint(x, data, 2).reliable
