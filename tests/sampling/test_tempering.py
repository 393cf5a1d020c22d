"""Islands: their evidence is unbiased whatever the plan, and their error bars cover."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, study
from permsdask.checks.islands import are_settled, why_unsettled
from permsdask.reductions.islands import IslandPartial
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import pilot
from permsdask.sampling.choice import Choice
from permsdask.support.parallel import here
from tests.problems import assert_near, bits
from tests.sampling.cases import FAR, FAR_LOG_ML, GRID, on_the_grid, shifted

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
        (shifted, MISFIT, shift_log_ml(MISFIT)),
        (moved_thresholds, MISFIT, shift_log_ml(MISFIT)),
        (sorted_rows, MISFIT, shift_log_ml(MISFIT)),
        (shifted, SPLIT, shift_log_ml(SPLIT)),
    ],
)
def test_islands_are_unbiased_under_a_poor_plan(model, data, truth, by_islands):
    plan, rng = here(Choice(model, data, seed=1).plan()), np.random.default_rng(1)
    hurried = tuple(replace(step, sweeps=(step.sweeps + 1) // 2) for step in plan.steps)
    sampler = replace(plan, steps=hurried).sampler(model, data)
    islands = (sampler.island(rng, 300) for _ in range(100))
    ratios = [np.exp(island.log_w + data.log_binomials() - truth).sum() for island in islands]
    assert abs(np.mean(ratios) - 1) < 4 * stats.sem(ratios) < 0.6


def with_spare_parameter(rng, size, n):
    return Draws(shifted(rng, size, n), params={"spare": rng.normal(3, 2, size)})


def tempered(**options):
    return estimate(with_spare_parameter, FAR, adapt=True, seed=1, **options)


def test_a_whole_run_and_its_posterior(by_islands):
    result = tempered()
    assert (result.method, result.counted) == ("tempering", True)
    assert_near(result, FAR_LOG_ML, 0.05)
    posterior = result.posterior
    assert abs(posterior.mean("spare") - 3) < 4 * posterior.mcse("spare") < 0.4
    assert posterior.quantile("spare", 0.84) == pytest.approx(5, abs=0.25)


@pytest.mark.slow
def test_the_same_bits_on_a_cluster(client, by_islands):
    assert bits(tempered(scheduler=client)) == bits(tempered(scheduler="synchronous"))


def test_a_pilot_that_is_cut_short_goes_on_from_its_checkpoint(tmp_path, monkeypatch, by_islands):
    whole = tempered()
    advanced, begun = pilot.advanced, []

    def failing_once(target, rng, state):
        begun.append(len(state.steps))
        if begun == [0, 1]:
            raise KeyboardInterrupt
        return advanced(target, rng, state)

    monkeypatch.setattr(pilot, "advanced", failing_once)
    with pytest.raises(KeyboardInterrupt):
        tempered(checkpoint=tmp_path, scheduler="synchronous")
    assert bits(tempered(checkpoint=tmp_path, scheduler="synchronous")) == bits(whole)
    assert begun[:3] == [0, 1, 1]


@pytest.mark.slow
def test_a_study_of_islands(by_islands):
    table = study({"far": (shifted, FAR)}, 2, adapt=True, target_se=0.1, seed=1)
    assert table["reliable"].all()
    assert ((table["log_ml"] - FAR_LOG_ML).abs() < 4 * table["se"]).all()
    assert table["log_ml"].nunique() == 2


def test_too_few_samples_for_islands_and_the_remedy(by_islands):
    with pytest.warns(EvidenceWarning) as caught:
        few = tempered(samples=100)
    assert (few.samples, few.reliable) == (100, False)
    assert any("no mixture of t distributions fits" in doubt for doubt in few.warnings)
    advised = int(str(caught[-1].message).rpartition("samples=")[2].rstrip("."))
    result = tempered(samples=advised)
    assert (result.method, result.samples <= advised) == ("tempering", True)
    assert_near(result, FAR_LOG_ML, 0.1)


def merged(log_evidences, log_corrections=(0, 0, 0, 0)):
    total = None
    for number, log_w in enumerate(log_evidences):
        last = Weighted(log_w + special.log_softmax(log_corrections), {})
        island = IslandPartial.of(last, 1, number, -np.inf)
        total = island if total is None else total.merge(island)
    return total


@pytest.mark.parametrize("others", [-5, -np.inf])
def test_islands_that_agree_but_rest_on_one_draw_each_are_unreliable(others):
    evidences = np.random.default_rng(1).normal(0, 0.2, 40)
    assert are_settled(merged(evidences))
    lopsided = merged(evidences, [0, others, others, others])
    assert not are_settled(lopsided)
    assert why_unsettled(lopsided, "").code == "poor surrogate"


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "least_settled"), [(0.3, 150), (0.7, 120), (2.0, 0)])
def test_error_bars_of_skewed_islands_cover(sd, least_settled):
    rng = np.random.default_rng(1)
    runs = [merged(rng.normal(-(sd**2) / 2, sd, 32)) for _ in range(150)]
    covered = [abs(run.islands.log_mean(0)) <= 2 * run.se for run in runs if are_settled(run)]
    assert len(covered) >= least_settled
    assert np.mean(covered) >= 0.9 if least_settled else not covered
