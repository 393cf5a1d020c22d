"""Islands: their evidence is unbiased whatever the plan, and their error bars cover."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, study
from permsdask.analysis import pilots
from permsdask.checks.islands import are_settled
from permsdask.reductions.islands import IslandPartial
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import choice, likelihoods, pilot, tempering
from tests.problems import assert_near, bits, uniform
from tests.sampling.cases import FAR, FAR_LOG_ML, GRID, RARE, RARE_LOG_ML, on_the_grid, shifted

MISFIT = Responses.grouped([-1.0, 0.0, 1.0], [11, 12, 13], [24] * 3)
SPLIT = Responses.grouped([-1.0, 1.0] * 2, [7, 5, 0, 12], [12] * 4, strata=list("aabb"))


def shift_log_ml(data):
    return on_the_grid(special.ndtr(data.levels - GRID[:, None]), data)[0]


def moved_thresholds(rng, size, n):
    return Draws(rng.normal(size=(size, n)), t=MISFIT.levels - rng.normal(size=(size, 1)))


def sorted_rows(rng, size, n):
    return np.sort(shifted(rng, size, n))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data", "truth"),
    [
        (shifted, FAR, FAR_LOG_ML),
        (uniform, RARE, RARE_LOG_ML),
        (shifted, MISFIT, shift_log_ml(MISFIT)),
        (moved_thresholds, MISFIT, shift_log_ml(MISFIT)),
        (sorted_rows, MISFIT, shift_log_ml(MISFIT)),
        (shifted, SPLIT, shift_log_ml(SPLIT)),
    ],
)
def test_islands_are_unbiased_under_a_poor_plan(model, data, truth):
    space, rng, state = likelihoods.space_of(model, data), np.random.default_rng(1), pilot.Pilot()
    while not choice.is_finished(space, state):
        state = pilot.advance(space, rng, state)
    hurried = tuple(replace(stage, sweeps=(stage.sweeps + 1) // 2) for stage in state.stages)
    islands = (tempering.island(space, hurried, 100, rng) for _ in range(50))
    ratios = [np.exp(island.log_w + data.log_binomials() - truth).sum() for island in islands]
    assert abs(np.mean(ratios) - 1) < 4 * stats.sem(ratios) < 0.6


def with_mean(rng, size, n):
    """A parameter that is taken from the values forbids wide draws, which would need no islands."""
    x = uniform(rng, size, n)
    return Draws(x, params={"own": rng.normal(3, 2, size), "sample mean": x.mean(axis=1)})


@pytest.fixture(scope="module")
def tempered():
    return estimate(with_mean, RARE, adapt=True, seed=1, scheduler="synchronous")


def test_a_rare_event(tempered):
    assert (tempered.method, tempered.counted) == ("tempering", True)
    assert_near(tempered, RARE_LOG_ML, 0.05)


def test_a_parameter_that_the_data_do_not_touch_keeps_its_prior(tempered):
    posterior = tempered.posterior
    assert abs(posterior.mean("own") - 3) < 4 * posterior.mcse("own") < 0.3
    assert posterior.quantile("own", 0.84) == pytest.approx(5, abs=0.25)


@pytest.mark.slow
def test_the_same_bits_on_a_cluster(tempered, client):
    assert bits(estimate(with_mean, RARE, adapt=True, seed=1, scheduler=client)) == bits(tempered)


@pytest.mark.slow
def test_a_pilot_that_is_cut_short_goes_on_from_its_checkpoint(tempered, tmp_path, monkeypatch):
    monkeypatch.setattr(pilots, "_TASK_SECONDS", 0)
    advance, begun = pilot.advance, []

    def failing_once(space, rng, state):
        begun.append(len(state.stages))
        if begun == [0, 1, 2]:
            raise KeyboardInterrupt
        return advance(space, rng, state)

    monkeypatch.setattr(pilot, "advance", failing_once)
    options = {"adapt": True, "checkpoint": tmp_path, "scheduler": "synchronous"}
    with pytest.raises(KeyboardInterrupt):
        estimate(with_mean, RARE, seed=1, **options)
    assert bits(estimate(with_mean, RARE, **options)) == bits(tempered)
    assert begun[:5] == [0, 1, 2, 2, 3]


@pytest.mark.slow
def test_a_study_of_islands():
    table = study({"rare": (with_mean, RARE)}, 2, adapt=True, target_se=0.1, seed=1)
    assert table["reliable"].all()
    assert ((table["log_ml"] - RARE_LOG_ML).abs() < 4 * table["se"]).all()
    assert table["log_ml"].nunique() == 2


@pytest.mark.slow
def test_too_few_samples_for_islands_and_the_remedy():
    with pytest.warns(EvidenceWarning) as caught:
        few = estimate(with_mean, RARE, adapt=True, samples=5000, seed=1)
    assert (few.samples, few.reliable) == (5000, False)
    advised = int(str(caught[-1].message).rpartition("samples=")[2].rstrip("."))
    result = estimate(with_mean, RARE, adapt=True, samples=advised, seed=1)
    assert result.samples <= advised
    assert_near(result, RARE_LOG_ML, 0.1)


def merged(log_evidences):
    total = None
    for number, log_w in enumerate(log_evidences):
        island = IslandPartial.of(Weighted(np.array([log_w]), {}), 1, number, -np.inf)
        total = island if total is None else total.merge(island)
    return total


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "least_settled"), [(0.3, 150), (0.7, 120), (2.0, 0)])
def test_error_bars_of_skewed_islands_cover(sd, least_settled):
    rng = np.random.default_rng(1)
    runs = [merged(rng.normal(-(sd**2) / 2, sd, 32)) for _ in range(150)]
    covered = [abs(run.islands.log_mean(0)) <= 2 * run.se for run in runs if are_settled(run)]
    assert len(covered) >= least_settled
    assert np.mean(covered) >= 0.9 if least_settled else not covered
