"""The emulator of a `Choices` model: its fit, when it stands in, and the answers that it steers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from examples import choice_problems
from examples.choice_problems import probit_answers, probit_chance
from permsdask import Responses, estimate, models
from permsdask.sampling import emulation, importance, mixture, pilot
from permsdask.sampling.answers import Answering
from permsdask.sampling.emulator import Emulator
from permsdask.sampling.steering import Steered
from permsdask.sampling.target import Target
from permsdask.support.parallel import here

PROBIT = choice_problems.probit(np.linspace(-1.2, 1.2, 40), 1)


class Counted:
    """A simulator with these chances."""

    def __init__(self, chance):
        self.chance = chance
        self.answers = 0

    def __call__(self, rng, params, stimuli):
        levels, places = np.unique(stimuli, return_inverse=True)
        p = self.chance(params, levels)[:, places]
        self.answers += p.size
        return rng.random(p.shape) < p


def answering_of(chance, answers, data=PROBIT.data):
    model = models.Choices(PROBIT.priors, Counted(chance))
    return Answering(model, data, None, np.full(len(data.trials), answers))


def exact_scores(answering, chance, u):
    cells = answering.cells
    p = chance(answering.prior.parameters(u), cells.points[:, 0])
    failures = cells.trials - cells.successes
    return (special.xlogy(cells.successes, p) + special.xlog1py(failures, -p)).sum(axis=1)


def near_the_truth(rng, size):
    return rng.normal([0.2, 0.8], 0.2, (size, 2))


def emulator_of(answering, rng, u):
    return Emulator.fitted(answering.cells, u, answering.ones(rng, u), answering.answers)


def stepped(params, stimuli):
    bias = 0.2 + 0.4 * np.sign(np.sin(20 * params["bias"]))
    return probit_chance(params | {"bias": bias}, stimuli)


def test_it_pools_the_answers_of_many_draws():
    rng = np.random.default_rng(1)
    answering = answering_of(probit_chance, 30)
    emulator = emulator_of(answering, rng, near_the_truth(rng, 128))
    u = near_the_truth(rng, 200)
    exact = exact_scores(answering, probit_chance, u)
    assert (emulator.score(u) - exact).var() < (answering.score(u) - exact).var() / 10


def test_its_errors_are_told_from_the_noise_of_the_counts():
    rng = np.random.default_rng(1)
    u = near_the_truth(rng, 8000)
    answering = answering_of(probit_chance, 30)
    right = emulator_of(answering, rng, u)
    ones = answering.ones(rng, u)
    assert abs(right.errors(u, ones, answering.answers).mean()) < 0.05

    wrong = replace(right, centre=right.centre + np.array([0.1, 0]))
    differences = wrong.log_likelihoods(u) - right.log_likelihoods(u)
    expected = (differences**2).sum(axis=1).mean()
    assert wrong.errors(u, ones, answering.answers).mean() == pytest.approx(expected, rel=0.3)


def finished(answering):
    """From a pilot of one stage."""
    rng = np.random.default_rng(1)
    rough = replace(answering, answers=answering.answers // 8)
    target = Target(answering, rough, noise=2.0)
    _, scouts = here(pilot.scouted(target, rng))
    return here(emulation.finished(answering, rng, here(pilot.advanced(target, rng, scouts))))


LEVELS = np.linspace(-1, 1, 5)
TABLE = Responses.grouped(LEVELS, [4, 20, 55, 86, 97], [100] * 5)


def test_it_finishes_the_pilot_of_a_smooth_model():
    found = finished(answering_of(probit_chance, 400, TABLE))
    truth = choice_problems.on_a_grid(PROBIT.priors, probit_chance, LEVELS, TABLE, nodes=401)
    assert found.trial.log_evidence + TABLE.log_binomials() == pytest.approx(truth, abs=0.5)


@pytest.mark.parametrize(
    ("chance", "data"),
    [
        (stepped, TABLE),
        (probit_chance, Responses.grouped([*LEVELS, -4], [*TABLE.successes, 1], [100] * 5 + [1])),
        (probit_chance, Responses.grouped(LEVELS, [50] * 5, [100] * 5)),
    ],
    ids=["steps", "an answer not yet met", "a plateau"],
)
def test_it_gives_way_to_the_simulator(chance, data):
    assert finished(answering_of(chance, 400, data)) is None


@pytest.mark.parametrize("shift", [0, 0.3], ids=["right", "wrong"])
def test_steered_weights_are_unbiased_and_a_right_emulator_makes_them_cheaper(shift):
    rng = np.random.default_rng(1)
    counted = Counted(probit_chance)
    plain = Answering(models.Choices(PROBIT.priors, counted), PROBIT.data, None, np.full(40, 24))
    u = rng.normal(size=(20_000, 2))
    w = special.softmax(exact_scores(plain, probit_chance, u))
    close = mixture.fitted(u, w)
    proposal = importance.proposal(close, [mixture.broadened(close)])
    emulator = emulator_of(plain, rng, mixture.draw(close, rng, 256))
    emulator = replace(emulator, centre=emulator.centre + shift)
    truth = PROBIT.log_ml()

    def cost_of(likelihood):
        counted.answers = 0
        w = np.exp(importance.weighed(likelihood, proposal, rng, 20_000).log_w - truth)
        assert abs(w.mean() - 1) < 4 * stats.sem(w) < 0.12
        return w.var() * counted.answers

    steered = cost_of(Steered.by(emulator, plain, proposal, truth))
    assert shift or steered < 0.7 * cost_of(plain)


@pytest.mark.parametrize("table", [(11, 100), (200, 1)], ids=["grouped", "single trials"])
def test_the_random_walk_takes_under_fifty_million_answers(table):
    problem = choice_problems.walk(*table)
    counted = Counted(choice_problems.walk_chance)
    model = models.Choices(problem.priors, counted)
    found = estimate(model, problem.data, seed=1, scheduler="synchronous")
    assert found.reliable
    assert abs(found.log_ml - problem.log_ml()) < 4 * found.se <= 0.2
    assert counted.answers < 5e7


def test_an_emulated_run_has_the_same_bits_when_it_is_spread_or_resumed(tmp_path, monkeypatch):
    def run(**keywords):
        model = models.Choices(PROBIT.priors, probit_answers)
        return estimate(model, TABLE, seed=1, **keywords)

    whole = run(samples=1024, scheduler="synchronous")
    monkeypatch.setattr("permsdask.sampling.choice._DEAR_SECONDS", 0)
    run(samples=512, checkpoint=tmp_path, scheduler="threads")
    assert run(samples=1024, checkpoint=tmp_path, scheduler="threads").log_ml == whole.log_ml
