import numpy as np
import pytest
from scipy import special, stats

from examples.sound_simulators import SOUND, data_for, unlike_strata
from permsdask import Draws, EvidenceWarning, Responses, changepoint, estimate, models
from permsdask.checks import exchangeability
from permsdask.checks.exchangeability import NOT_EXCHANGEABLE, doubts_about
from tests.problems import assert_near

SIZE = 384
VALID = {
    "independent": lambda rng, n: rng.random((SIZE, n)),
    "shared mean": lambda rng, n: rng.normal(rng.normal(0, 5, (SIZE, 1)), 1, (SIZE, n)),
    "heavy ties": lambda rng, n: rng.integers(0, 2, (SIZE, n)).astype(float),
    "constant": lambda rng, n: np.ones((SIZE, n)),
    "sorted": lambda rng, n: np.sort(rng.random((SIZE, n))),
    "urn": lambda rng, n: models.DirichletProcess(1, stats.norm())(rng, SIZE, n),
}
INVALID = {
    "trend": lambda rng, n: rng.normal(np.linspace(0, 1, n), 1, (SIZE, n)),
    "spread": lambda rng, n: rng.normal(0, np.linspace(1, 4, n), (SIZE, n)),
    "walk": lambda rng, n: rng.normal(0, 1, (SIZE, n)).cumsum(axis=1),
    "covariates in x": lambda rng, n: (
        rng.logistic(size=(SIZE, n)) - rng.normal(size=(SIZE, 3)) @ rng.normal(size=(3, n))
    ),
    "scattered clusters": lambda rng, n: rng.normal(
        rng.normal(size=(SIZE, n // 5))[:, rng.permutation(n) // 5]
    ),
    "one trial": lambda rng, n: rng.normal(np.arange(n) == 17, 1, (SIZE, n)),
}


def any_data(n):
    return Responses(np.linspace(0, 1, n), np.arange(n) % 2)


@pytest.mark.parametrize("name", VALID)
def test_valid_draws_pass(name):
    rng = np.random.default_rng(1)
    for n in [1, 2, 3, 10, 50, 300] * 3:
        assert not doubts_about(VALID[name](rng, n), None, any_data(n))


@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize("name", INVALID)
def test_invalid_draws_are_caught(name, n):
    x = INVALID[name](np.random.default_rng(1), n)
    assert doubts_about(x, None, any_data(n)) == (NOT_EXCHANGEABLE,)


def test_values_that_follow_their_own_thresholds_are_caught():
    rng, data = np.random.default_rng(1), Responses(y=np.arange(40) % 2)
    t = rng.normal(size=(SIZE, 40))
    assert doubts_about(t + rng.normal(size=t.shape), t, data)
    assert not doubts_about(rng.normal(size=t.shape), t, data)


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_simulator_is_reliable_and_unwarned(name):
    model = SOUND[name]
    data = data_for(model, trials=8)
    for source in (model, model(np.random.default_rng(1), 10_000, data.n)):
        result = estimate(source, data, samples=10_000, seed=1 if source is model else None)
        assert (result.reliable, result.warnings) == (True, ())


def litters(rng, size, n):
    return rng.normal(0, 0.7, (size, 20))[:, np.arange(n) % 20] + rng.normal(size=(size, n))


def either_group(rng, size, n):
    return rng.normal(rng.choice([-0.15, 0.15], (size, 1)) * np.repeat([1, -1], 20))


def few_of_many(rng, size, n):
    return rng.normal(np.repeat([0, -1.5, 0], [20, 30, 350]), 1, (size, n))


# Each model, its data with the given strata, the strata that mend it, and its log ML.
GROUP_EFFECTS = {
    "litters": (
        litters,
        lambda strata: Responses(np.zeros(60), np.arange(60) % 2, strata),
        np.arange(60) % 20,
        20 * np.log(1 / 8 + 3 * np.arcsin(0.49 / 1.49) / (4 * np.pi)),
    ),
    "random sign": (
        either_group,
        lambda strata: Responses.grouped([0, 0], [15, 5], [20, 20], strata),
        [0, 1],
        np.log(np.mean(stats.binom.pmf(15, 20, special.ndtr([-0.15, 0.15])) ** 2)),
    ),
    "few of many": (
        few_of_many,
        lambda strata: Responses.grouped([0, 0, 0], [10, 28, 175], [20, 30, 350], strata),
        [0, 1, 0],
        stats.binom.logpmf([10, 28, 175], [20, 30, 350], special.ndtr([0, 1.5, 0])).sum(),
    ),
}


@pytest.mark.parametrize("name", GROUP_EFFECTS)
def test_an_effect_in_x_is_flagged_however_it_is_run(name):
    model, data_with, _, _ = GROUP_EFFECTS[name]
    data = data_with(None)
    stored = model(np.random.default_rng(1), 3000, data.n)
    for source, options in [
        (model, {"seed": 1}),
        (model, {"seed": 1, "adapt": True}),
        (stored, {}),
    ]:
        with pytest.warns(EvidenceWarning) as caught:
            assert not estimate(source, data, samples=3000, **options).reliable
        assert "strata=labels" in str(caught[0].message)
        assert not any("adapt=True" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("name", "samples"), [("random sign", 200_000), ("few of many", 20_000)])
def test_strata_are_a_remedy(name, samples):
    model, data_with, strata, truth = GROUP_EFFECTS[name]
    assert_near(estimate(model, data_with(strata), samples=samples, seed=1), truth, 0.1)


@pytest.mark.slow
def test_litters_as_strata_pass_and_give_the_right_answer():
    def six_litters(rng, size, n):
        return litters(rng, size, 60)[:, np.arange(60) % 20 < 6]

    data = Responses(np.zeros(18), np.arange(18) % 2, np.arange(18) % 6)
    truth = GROUP_EFFECTS["litters"][-1] * 6 / 20
    assert_near(estimate(six_litters, data, adapt=True, seed=1), truth, 0.06)


def test_an_effect_within_one_stratum_is_flagged():
    rng, data = np.random.default_rng(1), data_for(unlike_strata, trials=10)
    x = unlike_strata(rng, SIZE, 30)
    assert not doubts_about(x, None, data)
    x[:, 20:25] += 1
    assert doubts_about(x, None, data)


def test_rows_may_be_sorted_within_strata_but_not_across_them():
    rng, data = np.random.default_rng(1), data_for(unlike_strata, trials=10)
    x = unlike_strata(rng, SIZE, 30)
    assert not doubts_about(np.c_[np.sort(x[:, :20]), np.sort(x[:, 20:])], None, data)
    assert "sorted across the strata" in doubts_about(np.sort(x), None, data)[0]


def test_changepoint_flags_them_too_and_offers_no_strata():
    def drifting(rng, size, n):
        return Draws(rng.normal(np.linspace(0, 1, n), 1, (size, n)))

    with pytest.warns(EvidenceWarning, match="not exchangeable") as caught:
        assert not changepoint(drifting, any_data(8), 2, samples=4000, seed=1).reliable
    assert "strat" not in str(caught[0].message)


@pytest.mark.parametrize("arrange", [np.sort, np.flip])
def test_the_trials_at_each_level_form_a_group_in_any_order(arrange):
    t = arrange(np.repeat([1.0, 2.0, 3.0], [3, 10, 4]))
    groupings = exchangeability._groupings(Responses(t, np.arange(17) % 2))
    assert [0, 3, 13, 17] in [edges.tolist() for _, cuts in groupings for edges in cuts]


def test_the_second_scores_are_ranks_from_the_middle_value():
    x, rng = np.array([[0.5, 0.9, 0.1, 0.3, 0.7]]), np.random.default_rng(1)
    level, spread = exchangeability._scores(x, [np.arange(5)], rng)
    assert (level.argsort().tolist(), spread.argsort().tolist()) == (
        [[2, 3, 0, 4, 1]],
        [[0, 3, 4, 2, 1]],
    )


def test_each_grouping_is_judged_by_itself():
    """Single columns, halves and quarters; then the two responses, and halves and quarters."""
    strata, rng = [np.arange(8)], np.random.default_rng(1)
    both = exchangeability._scores(rng.random((20, 8)), strata, rng)
    sums, _, firsts = exchangeability._group_sums(both, strata, any_data(8))
    assert np.diff(firsts, append=sums.shape[1]).tolist() == [8, 2, 4, 2, 2, 4]


@pytest.mark.parametrize("kind", [0, 1])
@pytest.mark.parametrize(
    ("groups", "z", "variance", "is_off"),
    [
        (100, 1, 1, False),
        (1, 5, 1, False),
        (1, 7, 1, True),
        (1, 1, 1.6, True),
        (1, 1, 0.6, True),
        (100, 1.8, 1, True),
        (100, 1, 1.07, True),
        (100, 1, 0.93, True),
    ],
)
def test_a_large_fault_in_one_group_or_a_small_one_in_all(kind, groups, z, variance, is_off):
    """A grouping of 100 groups, after a larger one that is sound."""
    rows, faulty = 400, slice(5000, 5000 + groups)
    sums, squares = np.full((2, 5100), rows**0.5), np.full((2, 5100), float(rows))
    sums[kind, faulty] *= z
    squares[kind, faulty] *= variance
    assert exchangeability._is_off(sums, squares, np.array([0, 5000]), rows) == is_off
