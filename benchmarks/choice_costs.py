"""What `Choices` costs: whole estimates, more trials, and one likelihood against PyIBS's."""

import time
import tracemalloc

import numpy as np

from benchmarks.measuring import report
from examples import choice_problems
from permsdask import estimate, models
from permsdask.sampling.answers import Answering, answers_for, surprises

TABLES = {"11 stimuli of 100": (11, 100), "200 stimuli of 1": (200, 1)}
# The coordinates of the parameters that made the walk's tables.
TRUTH = np.array([[0.2, 0.5, -0.3]])


class Counted:
    def __init__(self, simulate):
        self.simulate, self.sizes = simulate, []

    def __call__(self, *arguments):
        answers = self.simulate(*arguments)
        self.sizes.append(answers.size)
        return answers


def whole_estimate(name, problem, **keywords):
    counted = Counted(problem.simulate)
    model = models.Choices(problem.priors, counted, problem.stimuli)
    started, processor = time.perf_counter(), time.process_time()
    result = estimate(model, problem.data, seed=1, **keywords)
    seconds, processor = time.perf_counter() - started, time.process_time() - processor
    z = (result.log_ml - problem.log_ml()) / result.se
    note = (
        f"{processor:.1f} s of processor, {sum(counted.sizes):.2g} answers, se {result.se:.3f}, "
        f"z {z:.1f}, reliable {result.reliable}"
    )
    report(name, seconds, "s", note=note)


def against_ibs(name, problem, repeats=400):
    from pyibs import IBS

    data, rng = problem.data, np.random.default_rng(1)
    order = np.argsort(data.t)
    first = Answering(problem.model(), data, None, 16 * data.trials[order] + 64)
    v = surprises(first.ones(rng, TRUTH.repeat(32, axis=0)), first.answers, first.cells)
    answers = np.maximum(answers_for(v, 1.0), 2 * first.cells.trials)
    likelihood = Answering(problem.model(), data, None, answers)
    log_w = likelihood.weigh(rng, TRUTH.repeat(repeats, axis=0)).log_w
    # A weight can be zero. This is the variance of the log of a lognormal that is as noisy.
    w = np.exp(log_w - log_w.max())
    ours = np.log1p(w.var(ddof=1) / w.mean() ** 2) * answers.sum()

    counts = np.column_stack((data.successes, data.trials - data.successes)).ravel()
    y, t = np.tile([True, False], len(data.t)).repeat(counts), data.t.repeat(data.trials)
    params = likelihood.prior.parameters(TRUTH)

    @Counted
    def counted(levels, rng):
        """The same law as the walk's, in less time."""
        return rng.random(len(levels)) < choice_problems.walk_chance(params, levels.ravel())[0]

    def respond(theta, levels, rng):
        return counted(levels, rng)

    # Unvectorised, it simulates no answer that it does not use.
    ibs = IBS(respond, y, t, vectorized=False, random_seed=1)
    values = [ibs(TRUTH[0], num_reps=1) for _ in range(repeats)]
    theirs = np.var(values, ddof=1) * sum(counted.sizes) / repeats
    least = 20 if data.trials.max() > 1 else 0.5
    note = f"{theirs:,.0f} and {ours:,.0f}"
    report(f"PyIBS over Choices: {name}", theirs / ours, at_least=least, note=note)


def cost(trials, seeds=3):
    """Processor seconds and peak bytes, over a few tables."""
    seconds = 0.0
    for seed in range(seeds):
        problem = choice_problems.probit(np.linspace(-1, 1, 11), trials, seed)
        started = time.process_time()
        estimate(problem.model(), problem.data, seed=seed, scheduler="synchronous")
        seconds += time.process_time() - started
    tracemalloc.start()
    estimate(problem.model(), problem.data, seed=0, scheduler="synchronous")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([seconds, peak])


def main():
    for name, table in TABLES.items():
        against_ibs(name, choice_problems.walk(*table))
    for name, table in TABLES.items():
        whole_estimate(f"Random walk: {name}", choice_problems.walk(*table))
    whole_estimate("Six observers", choice_problems.observers(6, 7, 30), target_se=0.1)
    few, many = cost(100), cost(1000)
    for name, ratio in zip(("Time", "Memory"), many / few, strict=True):
        report(f"{name} for ten times the trials", ratio, at_most=12)
