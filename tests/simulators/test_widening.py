"""Which simulators may be widened. One that is widened wrongly gives a confident wrong answer."""

import numpy as np
import pytest
from scipy import special

from permsdask import Draws, Responses
from permsdask.simulators import widening
from permsdask.simulators.replay import Untapeable
from tests.sampling.cases import FAR, probed, shifted, urn

STRATA = Responses.grouped([0, 1, 0], [2, 5, 4], [8, 8, 10], strata=list("aba"))


def layout_of(model, data=FAR):
    return probed(model, data)[1]


def with_a_child(model):
    """The same noise, out of the tape's reach."""

    def seeded(rng, size, n):
        return rng.normal(size=(size, 1)) + model(
            np.random.default_rng(rng.integers(2**63)), size, n
        )

    return seeded


def standardised(rng, size, n):
    z = rng.normal(size=(size, n))
    return rng.normal(size=(size, 1)) + z - z.mean(axis=1, keepdims=True)


def fixed_share(rng, size, n):
    return rng.permuted(rng.normal(size=(size, n)) + 2 * (np.arange(n) < 0.3 * n), axis=1)


def share_by_rank(rng, size, n):
    return rng.normal(size=(size, n)) + 2 * (rng.random((size, n)).argsort(axis=1) < n // 3)


def without_replacement(rng, size, n):
    population = special.ndtri((np.arange(2 * n) + 0.5) / (2 * n))
    return np.array([rng.choice(population, n, replace=False) for _ in range(size)])


def fixed_quantiles(rng, size, n):
    return rng.normal(size=(size, 1)) + special.ndtri((np.arange(n) + 0.5) / n)


def parameter_from_the_noise(rng, size, n):
    z = rng.normal(size=(size, n))
    return z + 0.01 * z.sum(axis=1, keepdims=True)


def twins(rng, size, n):
    return np.sort(np.repeat(rng.normal(size=(size, n)), 2, axis=1)[:, :n])


def reports_its_sample(rng, size, n):
    x = shifted(rng, size, n)
    return Draws(x, params={"mean": x.mean(axis=1)})


def sometimes_standardised(rng, size, n):
    z = rng.normal(size=(size, n))
    return z - (rng.random((size, 1)) < 0.002) * z.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "model",
    [
        *(standardised, fixed_share, share_by_rank, without_replacement, fixed_quantiles),
        *(parameter_from_the_noise, twins, reports_its_sample, sometimes_standardised),
        *map(with_a_child, (standardised, fixed_share, without_replacement)),
    ],
)
def test_neither_way_is_open(model):
    layout = layout_of(model)
    assert (layout.is_independent, layout.takes_larger_n) == (False, False)
    assert not widening.takes_larger_n(model, FAR, 90)


@pytest.mark.parametrize("model", [urn, with_a_child(shifted)], ids=["urn", "hidden parameter"])
def test_only_a_larger_n_is(model):
    layout = layout_of(model)
    assert (layout.is_independent, layout.takes_larger_n) == (False, True)


def prior_that_depends_on_n(rng, size, n):
    return rng.normal(0, 5 / np.sqrt(n), (size, 1)) + rng.normal(size=(size, n))


def drifting_beyond_n(rng, size, n):
    return shifted(rng, size, n) + (np.arange(n) >= FAR.n)


@pytest.mark.parametrize("model", [prior_that_depends_on_n, drifting_beyond_n])
def test_only_repeats_are(model):
    assert layout_of(model).is_independent
    assert not widening.takes_larger_n(model, FAR, 60)


def trial_by_trial(rng, size, n):
    rows = (
        [mu + rng.normal() * rng.exponential() for _ in range(n)] for mu in rng.normal(size=size)
    )
    return np.array(list(rows))


def stratum_by_stratum(rng, size, n):
    x = np.empty((size, n))
    for label in "ba":
        shape = size, np.sum(own := STRATA.trial_strata == label)
        x[:, own] = rng.normal(size=(size, 1)) + rng.normal(size=shape) * rng.normal(size=shape)
    return x


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (lambda *request: np.sort(shifted(*request)), FAR),
        (lambda rng, size, n: rng.permuted(shifted(rng, size, n), axis=1), FAR),
        (lambda rng, size, n: rng.gamma(2, 1, (size, n, 3)).max(axis=2), FAR),
        (with_a_child(lambda rng, *shape: rng.normal(size=shape) * rng.random(shape)), FAR),
        (trial_by_trial, Responses.grouped([0, 1], [1, 4], [5, 5])),
        (stratum_by_stratum, STRATA),
    ],
)
def test_independent_values_however_they_are_written(model, data):
    assert layout_of(model, data).is_independent


def small_seed(rng, size, n):
    return shifted(np.random.default_rng(rng.integers(1000)), size, n)


def small_seed_for_the_noise(rng, size, n):
    own = np.random.default_rng(int(1000 * rng.random()))
    return rng.normal(size=(size, 1)) + own.normal(size=(size, n))


def a_share_of_each_call(rng, size, n):
    x = shifted(rng, size, n)
    x[: size // 500] += 3
    return x


def a_call_for_a_share(rng, size, n):
    few = round(0.01 * size)
    mean = np.append(rng.normal(-3, 1, size - few), rng.normal(0, 2, few))
    return mean[:, None] + np.random.default_rng(rng.integers(2**63)).normal(size=(size, n))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (small_seed, "a generator seeded from it"),
        (small_seed_for_the_noise, "seed with so few values"),
        (a_share_of_each_call, "depend on size"),
        (a_call_for_a_share, "depend on size"),
    ],
)
def test_a_replay_that_would_be_another_model_is_refused(model, cause):
    with pytest.raises(Untapeable, match=cause):
        layout_of(model)


def test_a_loop_whose_prior_depends_slightly_on_n_is_widened_by_repeats():
    def spike_and_slab(rng, size, n):
        rows = []
        for _ in range(size):
            has_effect, effect = rng.random() < 1e-4 / n, rng.normal()
            rows.append(has_effect * effect + rng.normal(size=n))
        return np.array(rows)

    layout = layout_of(spike_and_slab)
    assert (layout.is_independent, layout.takes_larger_n) == (True, False)


def rare_effect(rng, size, n):
    return (rng.random((size, 1)) < 1 / n) * rng.normal(size=(size, 1)) + rng.normal(size=(size, n))


@pytest.mark.parametrize(
    "model",
    [with_a_child(rare_effect), lambda *request: urn(*request) + rare_effect(*request)],
    ids=["seeded", "urn"],
)
def test_a_prior_of_one_over_n_rules_out_a_larger_n(model):
    assert not layout_of(model, Responses.grouped([0], [300], [600])).takes_larger_n


def test_a_rejection_loop_takes_a_larger_n():
    def truncated(rng, size, n):
        rows = []
        for _ in range(size):
            while (spread := rng.normal(1, 1)) <= 0:
                pass
            rows.append(spread * rng.normal(size=n))
        return np.array(rows)

    assert widening.takes_larger_n(truncated, FAR, 90)
