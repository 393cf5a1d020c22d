"""What `adapt=True` costs on one thread, against prior draws."""

import functools
import time
import warnings
from unittest import mock

import numpy as np

from benchmarks import published
from benchmarks.measuring import best_times, report
from examples import problems
from permsdask import Draws, EvidenceWarning, estimate, log_perms
from permsdask.analysis.adaptation import Adaptation
from permsdask.sampling import choice, likelihoods, pilot, tempering


def variance_times_seconds(model, data, **options):
    """The clock starts again when the pilot is done."""
    started, start = [time.process_time()], Adaptation._run

    def restart(*arguments):
        started.append(time.process_time())
        return start(*arguments)

    with (
        mock.patch.object(Adaptation, "_run", restart),
        warnings.catch_warnings(action="ignore", category=EvidenceWarning),
    ):
        result = estimate(model, data, seed=1, scheduler="synchronous", **options)
    # Too few prior draws understate their variance, which favours them.
    return min(result.se, 1) ** 2 * (time.process_time() - started[-1])


def gain(model, data, samples=100_000):
    adapted = variance_times_seconds(model, data, adapt=True)
    return variance_times_seconds(model, data, samples=samples) / adapted


def iris():
    covariates, data = problems.iris_table()[0], problems.iris().data

    def model(rng, size, n):
        coef = rng.standard_normal((size, 5))
        return Draws(rng.logistic(size=(size, n)), t=coef[:, :1] + coef[:, 1:] @ covariates.T)

    return model, data


def tempered_draw(name, model, data, size=128):
    space, rng, state = likelihoods.space_of(model, data), np.random.default_rng(1), pilot.Pilot()
    while not choice.is_finished(space, state):
        state = pilot.advance(space, rng, state)
    draws = size * tempering.draws_weighed(space, state.stages)
    island, prior = best_times(
        functools.partial(tempering.island, space, state.stages, size, rng),
        lambda: [log_perms(model(rng, size, data.n), data) for _ in range(draws // size)],
        repeats=5,
    )
    note = f"{1e6 * island / draws:.1f} against {1e6 * prior / draws:.1f} µs"
    report(f"A draw in tempering over a prior one: {name}", island / prior, note=note)


def main():
    tempered_draw("menarche", *published.menarche()[:2])
    tempered_draw("Iris", *iris())
    series = {name: problem for name, *problem in published.series("pyramid")}
    tempered_draw("pyramid", *series["salt_lc50"][:2], size=256)
    report("Gain on menarche", gain(*published.menarche()[:2], samples=400_000), at_least=100)
    for model in ("probit", "pyramid", "normal"):
        gain(*next(published.series(model))[1:3])  # Loads the kernels.
        gains = {name: gain(source, data) for name, source, data, *_ in published.series(model)}
        least = min(gains, key=gains.get)
        note = f"on {least}; the median is {np.median(list(gains.values())):,.0f}"
        report(f"Least gain of 24 series: {model}", gains[least], at_least=0.5, note=note)
