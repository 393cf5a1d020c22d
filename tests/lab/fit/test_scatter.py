"""Scatter between rows and batches: the likelihood against SciPy, and what a fit makes of it."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Responses, estimate, fit
from permsdask.lab.assay import Assay
from permsdask.lab.fit.candidate_choices import Choices
from permsdask.lab.fit.candidates import Candidate
from tests.lab.fit.assays import LEVELS, ed50, expected, quick, table
from tests.lab.fit.test_candidates import standard

DOSES, DAYS = np.tile(LEVELS[1:], 4), np.repeat(["mon", "tue", "wed", "thu"], 6)
PROBIT = {"links": "probit", "chance": 0, "lapse": False, "target_se": 0.04}


def by_day(n, batches=DAYS):
    counts = np.concatenate([expected(m, n=n)[1:] for m in (4, 5, 7.2, 9)])
    return Responses.grouped(DOSES, counts, [n] * 24, batches=batches)


@pytest.mark.parametrize("link", ["probit", "logit", "cloglog"])
@pytest.mark.parametrize(("rows", "batches"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("n", [3, 25, 2000])
def test_the_likelihood_is_that_of_scipy_with_a_fine_grid(link, rows, batches, n):
    data = by_day(n)
    model = Candidate(Assay.of(data, None), link, "same", None, True, False, False, rows, batches)
    u = np.random.default_rng(n).normal(0, 0.3, (4, model.coordinates()))
    u[:, 2:4] -= 1.5
    u[:2, 4] -= 3
    params, shifts = model.parameters(None, u), np.linspace(-7, 7, 1401 if batches else 1)
    for row, ours in enumerate(model.log_likelihood(u, data)):
        v = {"rho": 0, "tau": 0} | {name: values[row, 0] for name, values in params.items()}
        z = (model.assay.positions(DOSES) - v["mu"]) / v["sigma"] + v["tau"] * shifts[:, None]
        p = v["floor"] + (1 - v["floor"]) * (1 - v["lapse"]) * standard(link).cdf(z)
        law = stats.binom(n, p)
        if rows:
            law = stats.betabinom(n, p * (1 / v["rho"] - 1), (1 - p) * (1 / v["rho"] - 1))
        logs = law.logpmf(data.successes).reshape(-1, 4, 6).sum(axis=2)
        weights = special.softmax(-(shifts[:, None] ** 2) / 2)
        truth = special.logsumexp(logs, 0, weights).sum() - data.log_binomials()
        assert ours == pytest.approx(truth, abs=0.01 if batches else 1e-5)


@pytest.mark.slow
def test_the_evidence_of_the_added_candidates_agrees_with_counting():
    data = Responses.grouped(
        [1, 1, 4, 4, 1, 4, 4], [0, 2, 3, 1, 0, 2, 0], [2, 2, 3, 2, 2, 2, 1], list("aaaabbb"),
        batches=list("xyxyxxy"),
    )  # fmt: skip
    table = quick(data, links=["logit", "one-hit"], chance=0, target_se=0.01).models
    every = Choices(0, ("logit", "one-hit")).candidates(Assay.of(data, None))
    added = [model for model in every if model.additions and model.name in table.index]
    errors = []
    for seed, model in enumerate(added[:: len(added) // 14]):
        ours = table.loc[model.name]
        counted = estimate(model, data, target_se=0.08, seed=seed, scheduler="synchronous")
        errors.append((ours["log_ml"] - counted.log_ml) / np.hypot(ours["se"], counted.se))
    assert np.abs(errors).max() < 4
    assert np.std(errors) < 1.5


def test_batches_widen_the_interval_to_about_that_of_four_means():
    keywords = PROBIT | {"scatter": False}
    binomial, days = quick(by_day(200, None), **keywords), quick(by_day(200), **PROBIT)
    width = np.log(ed50(days)["upper"] / ed50(days)["lower"])
    se = np.log([4, 5, 7.2, 9]).std(ddof=1) / 2
    assert 2 * stats.norm.ppf(0.95) * se < width < 2 * stats.t.ppf(0.95, 3) * se
    scatter = days.scatter().iloc[0]
    assert scatter["batch_sd"] == pytest.approx(2 * se / 0.7, rel=0.2)
    narrow = np.log(ed50(binomial)["upper"] / ed50(binomial)["lower"])
    assert scatter["widening"] == pytest.approx(width / narrow, rel=0.25)
    assert "sd between batches" in days.text()
    assert not days.warnings
    with pytest.raises(ValueError, match="Leave one of the two out"):
        fit(by_day(200), scatter=False)


def test_each_group_has_its_own_scatter_and_a_good_one_hides_no_bad_one():
    calm = expected(6, n=50).repeat(4)
    wild = calm + np.outer([0, 0, 1, 3, 3, 1, 0], [-3, 3, -2, 2]).ravel()
    bent = np.repeat([0, 0, 12, 38, 26, 44, 50], 4)
    data = table({"calm": calm, "wild": wild, "also calm": calm}, 50, LEVELS.repeat(4))
    factors = quick(data, **PROBIT).scatter()["heterogeneity"]
    assert factors[1] > 2.5
    assert factors[[0, 2]].max() < 1.4
    (warning,) = quick(data, **PROBIT, scatter=False).warnings
    assert "Replicates in 'wild'," in warning
    result = quick(
        table({"wild": wild, "bent": bent, "calm": calm}, 50, LEVELS.repeat(4)), **PROBIT
    )
    (warning,) = result.warnings
    assert "fits badly in 'bent' (" in warning
    assert "does not mend a wrong shape" in warning
    assert (result.table()["misfit"] < 0.01).tolist() == [False, True, False]
