"""The likelihood of a `Choices` model, and the checks on its answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from examples import choice_problems
from permsdask import Responses, log_likelihood, models
from permsdask.checks.answers import why_dependent
from permsdask.models.responder import ANSWERS_A_CALL
from permsdask.sampling.answers import Answering, answers_for, log_weight, surprises

rows = st.integers(1, 5).flatmap(lambda k: st.tuples(st.integers(0, k), st.just(k)))


@given(st.lists(st.tuples(st.integers(0, 2), rows), min_size=1, max_size=5), st.integers(1, 4))
def test_a_weight_is_the_count_of_the_same_answers_as_infinities(table, times):
    stimuli = np.array([stimulus for stimulus, _ in table])
    successes, trials = np.array([counts for _, counts in table]).T
    data = Responses.grouped(np.zeros(len(table)), successes, trials, strata=stimuli)
    calls = []

    def simulate(rng, params, asked):
        calls.append((asked, rng.random((len(params["p"]), len(asked))) < params["p"][:, None]))
        return calls[-1][1]

    model = models.Choices({"p": stats.uniform()}, simulate, stimuli)
    answers = times * np.bincount(stimuli, trials)[np.unique(stimuli)].astype(int)
    rng = np.random.default_rng(1)
    log_w = Answering(model, data, None, answers).weigh(rng, rng.normal(size=(20, 1))).log_w

    ((asked, given_answers),) = calls
    x = np.empty(given_answers.shape)
    places = np.argsort(np.tile(data.trial_strata, times), kind="stable")
    assert np.array_equal(np.tile(data.trial_strata, times)[places], asked)
    x[:, places] = np.where(given_answers, -np.inf, np.inf)
    np.testing.assert_allclose(log_w + data.log_binomials(), log_likelihood(x, data), atol=1e-9)


@given(rows, st.integers(0, 40), st.floats(0.001, 0.999))
def test_its_mean_is_the_binomial_probability(row, spare, p):
    successes, trials = row
    ones = np.arange(trials + spare + 1)
    weights = np.exp(log_weight(ones, trials + spare, successes, trials))
    mean = special.comb(trials, successes) * weights @ stats.binom.pmf(ones, trials + spare, p)
    assert mean == pytest.approx(stats.binom.pmf(successes, trials, p), rel=1e-9)


def test_surprising_stimuli_get_the_answers_and_the_variance_is_as_planned():
    problem, rng = choice_problems.probit(np.linspace(-1.5, 1.5, 60), 1), np.random.default_rng(1)
    u = np.tile([0.2, 0.9], (1024, 1))
    first = Answering(problem.model(), problem.data, None, np.full(60, 500))
    answers = answers_for(surprises(first.ones(rng, u[:32]), first.answers, first.cells), 0.5)
    chosen = Answering(problem.model(), problem.data, None, answers)
    p = choice_problems.probit_chance(chosen.prior.parameters(u[:1]), problem.data.t)[0]
    observed = np.where(problem.data.successes, p, 1 - p)
    relative_variance = (1 - observed) / observed
    assert (relative_variance / answers).sum() == pytest.approx(0.5, rel=0.1)
    assert answers.sum() < 0.7 * 60 * relative_variance.sum() / 0.5  # What equal shares would take.
    assert chosen.weigh(rng, u).log_w.var() == pytest.approx(0.5, rel=0.25)


def test_calls_are_bounded_and_every_answer_is_counted_once():
    sizes = []

    def simulate(rng, params, stimuli):
        sizes.append(len(params["limit"]) * len(stimuli))
        return stimuli > params["limit"][:, None]

    model = models.Choices({"limit": stats.norm()}, simulate)
    answers = np.array([5, 3 * ANSWERS_A_CALL + 7, 1, ANSWERS_A_CALL])
    answering = Answering(model, Responses([-1, 0, 1, 2], [0, 1, 1, 1]), None, answers)
    u = np.array([[-2.0], [-0.5], [1.5]])
    ones = answering.ones(np.random.default_rng(1), u)
    np.testing.assert_array_equal(ones, (np.arange(-1, 3) > u) * answers)
    assert max(sizes) <= ANSWERS_A_CALL
    assert sum(sizes) == 3 * answers.sum()


def test_a_score_does_not_depend_on_the_other_rows():
    problem = choice_problems.walk(5, 20)
    answering = Answering(problem.model(), problem.data, None, np.full(5, 40))
    u = np.random.default_rng(1).normal(size=(9, 3))
    np.testing.assert_array_equal(answering.score(u)[[7, 2]], answering.score(u[[7, 2]]))


SHAPE = 32, 2, 16, 128
RATES = np.linspace(0.02, 0.9, 16)[:, None]


def sticky(rng):
    answers = rng.random(SHAPE) < RATES
    repeats = rng.random(SHAPE) < 0.04
    return np.where(repeats, np.roll(answers, 1, axis=3), answers)


def shifted(rng, shape):
    return special.ndtri(RATES) + rng.normal(0, 0.1, shape) + rng.normal(size=SHAPE) > 0


@pytest.mark.parametrize(
    ("answers", "advice"),
    [
        (lambda rng: shifted(rng, (32, 2, 1, 1)), "move it into priors"),
        (lambda rng: shifted(rng, (32, 2, 16, 1)), "move it into priors"),
        (
            lambda rng: (
                rng.permuted(np.indices(SHAPE)[3] + rng.random(SHAPE), axis=3) < 128 * RATES
            ),
            "balance",
        ),
        (sticky, "history"),
        (lambda rng: (rng.random((32, 1, 16, 128)) < RATES).repeat(2, axis=1), "share their noise"),
    ],
)
def test_dependent_answers_are_told_by_their_kind(answers, advice):
    assert advice in why_dependent(answers(np.random.default_rng(1)))


def test_independent_answers_pass_however_rare():
    rng = np.random.default_rng(1)
    for _ in range(200):
        rates = special.expit(rng.normal(0, 4, (16, 1)))
        assert why_dependent(rng.random(SHAPE) < rates) is None
