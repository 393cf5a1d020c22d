"""Data that need values from far out in a simulator's tails."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate
from permsdask.engine import stages
from permsdask.sampling.stretching import Stretched
from permsdask.simulators import frozen
from tests import oracles
from tests.problems import assert_near, bits
from tests.sampling.cases import GRID, on_the_grid, probed, shifted, urn

# Whatever the mean is, one of the outer rows needs a value six sds out.
OUTLIERS = Responses.grouped([-6, 0, 6], [1, 2, 3], [4, 4, 4])
STRATA = Responses.grouped([-6, 12, 1], [1, 1, 2], [3, 2, 3], strata=list("aba"))
QUICK = {"adapt": True, "target_se": 0.05, "seed": 1, "scheduler": "synchronous"}


def stretched(model, data, is_stray=True):
    counts = np.column_stack((data.successes, data.trials - data.successes))
    return Stretched(*probed(model, data), times=1024, strays=counts * is_stray)


def two_sided(rng, size, n):
    """A large value comes from either sign of the noise."""
    return rng.normal(size=(size, 1)) + np.abs(rng.normal(size=(size, n)))


def two_noises(rng, size, n):
    return rng.normal(size=(size, 1)) + rng.normal(size=(size, n, 2)) @ [0.6, 0.8]


def own_thresholds(rng, size, n):
    return Draws(rng.normal(size=(size, n)), t=OUTLIERS.t - rng.normal(size=(size, 1)))


def by_stratum(rng, size, n):
    spread = np.where(STRATA.trial_strata == "a", 1, 2)
    return rng.normal(size=(size, 1)) + spread * rng.normal(size=(size, n))


def reweighted(rng, size, n):
    mean = rng.normal(size=(size, 1))
    return Draws(mean + rng.normal(size=(size, n)), log_weight=0.6 * mean[:, 0] - 0.18)


def through_uniforms(rng, size, n):
    return rng.normal(size=(size, 1)) + special.logit(rng.random((size, n))) / 3


@pytest.mark.parametrize(
    ("model", "data", "cdf"),
    [
        (shifted, OUTLIERS, special.ndtr),
        (two_sided, Responses.grouped([1, 6], [2, 3], [4, 4]), stats.halfnorm.cdf),
        (two_noises, OUTLIERS, special.ndtr),
        (own_thresholds, OUTLIERS, special.ndtr),
        (by_stratum, STRATA, lambda gaps: special.ndtr(gaps / [1, 2, 1])),
        (through_uniforms, OUTLIERS, lambda gaps: special.expit(3 * gaps)),
    ],
)
@pytest.mark.parametrize("are_all_stray", [True, False])
def test_the_likelihood_is_unbiased(model, data, cdf, are_all_stray):
    is_stray = are_all_stray | (np.column_stack((-data.t, data.t)) > 5)
    log_w, _ = stretched(model, data, is_stray).weigh(
        np.random.default_rng(1), np.full((200, 1), 0.3)
    )
    truth = oracles.log_likelihood(cdf(data.t - 0.3), data.successes, data.trials)
    ratios = np.exp(log_w + data.log_binomials() - truth)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.35


def test_a_draws_own_weight_counts():
    plain, weighted = (
        stretched(model, OUTLIERS).weigh(np.random.default_rng(1), np.ones((2, 1)))
        for model in (shifted, reweighted)
    )
    assert weighted.log_w - plain.log_w == pytest.approx([0.42, 0.42])


def sorted_rows(rng, size, n):
    return np.sort(shifted(rng, size, n))


@pytest.mark.parametrize("model", [urn, sorted_rows])
def test_a_value_must_come_from_its_own_noise(model):
    assert frozen.owners_of_noise(*probed(model, OUTLIERS)) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The curve fits badly:permsdask.EvidenceWarning")
@pytest.mark.filterwarnings("ignore:.*trend:permsdask.EvidenceWarning")
def test_a_whole_run_is_right_and_resumes_anywhere(tmp_path, monkeypatch):
    truth, posterior = on_the_grid(special.ndtr(OUTLIERS.t - GRID[:, None]), OUTLIERS)
    whole = estimate(shifted, OUTLIERS, **QUICK)
    assert_near(whole, truth, 0.05)
    assert whole.posterior.unwarned().predict([0.5])["mean"][0] == pytest.approx(
        posterior @ special.ndtr(0.5 - GRID), abs=0.03
    )

    calls, stops = [], []
    monkeypatch.setattr(stages, "now", lambda: len(calls))

    def counted(*request):
        calls.append(None)
        return shifted(*request)

    with pytest.warns(EvidenceWarning):  # noqa: PT031
        while not stops or any(doubt.code == "out of time" for doubt in stops[-1].warnings):
            stops.append(estimate(counted, OUTLIERS, max_time=150, checkpoint=tmp_path, **QUICK))
            assert len(stops) < 30
    assert len(stops) > 3
    assert bits(stops[-1]) == bits(whole)


@pytest.mark.slow
def test_one_stray_response_does_not_hide_the_main_mode():
    """Counting sees only the wide component, which has a twentieth of the evidence."""

    def model(rng, size, n):
        spread = np.where(rng.random((size, 1)) < 0.5, 1.0, 3.0)
        return rng.normal(size=(size, 1)) + spread * rng.normal(size=(size, n))

    data = Responses.grouped([-5, -2, -1, 0, 1, 2], [1, 0, 3, 10, 17, 20], [1, *[20] * 5])
    each = [on_the_grid(special.ndtr((data.t - GRID[:, None]) / s), data)[0] for s in (1, 3)]
    with pytest.warns(EvidenceWarning, match="fits badly"):
        result = estimate(model, data, **QUICK)
    assert_near(result, special.logsumexp(each, b=0.5), 0.05)
