"""The candidates' likelihood and evidence, against SciPy, quadrature and counting."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Responses, estimate, log_perms
from permsdask.lab.assay import Assay
from permsdask.lab.fit.candidate_choices import Choices
from permsdask.lab.fit.candidates import Candidate
from tests.lab.fit.assays import expected, quick, table

FAMILIES = {"probit": stats.norm, "logit": stats.logistic, "cloglog": stats.gumbel_l}
# Rows out of order, a replicate and a row without trials; few trials, so that counting is precise.
SMALL = Responses.grouped(
    [4, 0, 1, 0, 4, 1, 4, 9], [2, 0, 1, 0, 1, 0, 1, 0], [2, 1, 2, 1, 1, 2, 2, 0], list("aaabbbab")
)


def standard(link):
    """With median 0 and sd 1."""
    family = FAMILIES[link]
    return family(-family.median() / family.std(), 1 / family.std())


@pytest.mark.parametrize("link", FAMILIES)
def test_the_likelihood_is_the_binomial_one_even_far_in_the_tails(link):
    data = Responses.grouped([1, 10, 100], [1, 5, 9], [10] * 3)
    model = Candidate(Assay.of(data, None), link, "same", 0.0, False, False)
    u = np.array([[0.0, 0.0], [1.0, -1.0], [-0.5, -3.5], [2.0, -3.0]])
    z = (np.array([-0.5, 0, 0.5]) - 0.75 * u[:, :1]) / (0.25 * np.exp(u[:, 1:]))
    truth = standard(link).logcdf(z) @ [1, 5, 9] + standard(link).logsf(z) @ [9, 5, 1]
    np.testing.assert_allclose(model.log_likelihood(u, data), truth, rtol=1e-8)


def test_the_priors_are_those_that_are_printed():
    model = Candidate(Assay.of(SMALL, None), "logit", "separate", None, True, False)
    params = model(np.random.default_rng(1), 20_000, SMALL.n).params
    priors = {
        "mu": stats.norm(0, 0.75),
        "sigma": stats.lognorm(1, scale=0.25),
        "floor": stats.beta(1, 4),
        "lapse": stats.beta(1, 19),
    }
    for name, prior in priors.items():
        assert stats.kstest(params[name][:, -1], prior.cdf).pvalue > 0.001, name
    pairs = params["mu"], np.log(params["sigma"]), params["floor"]
    correlations = [np.corrcoef(values.T)[0, 1] for values in pairs]
    assert correlations == pytest.approx([0.5, 0.5, 0], abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("is_falling", [False, True])
def test_each_candidates_evidence_agrees_with_counting(is_falling):
    successes = SMALL.trials - SMALL.successes if is_falling else SMALL.successes
    data = Responses.grouped(SMALL.levels, successes, SMALL.trials, SMALL.strata)
    models, errors = quick(data, seed=is_falling + 1, scatter=False).models, []
    plain = [m for m in Choices().candidates(Assay.of(data, None)) if not m.additions]
    for seed, model in enumerate(plain):
        ours = models.loc[model.name]
        if model.is_falling == is_falling:
            counted = estimate(model, data, samples=2**13, seed=seed, scheduler="synchronous")
            assert counted.se < 0.07
            errors.append((ours["log_ml"] - counted.log_ml) / np.hypot(ours["se"], counted.se))
        elif model.floor == 0:  # The controls rule it out.
            assert ours["log_ml"] == -np.inf
            assert (log_perms(model(np.random.default_rng(0), 500, data.n), data) == -np.inf).all()
    assert len(errors) == 36
    assert np.abs(errors).max() < 4
    assert np.std(errors) < 1.4
    assert abs(np.mean(errors)) < 0.55


def test_evidence_and_doses_agree_with_quadrature():
    levels, counts = np.array([1, 2, 4, 8, 16.0]), np.array([1, 4, 9, 13, 18])
    result = quick(table(counts, 20, levels), chance=0, scatter=False, target_se=0.005)
    a, b, c = np.meshgrid(*(np.linspace(-5, 5, n) for n in (601, 61, 15)), indexing="ij")
    prior = np.exp(-(a**2 + b**2 + c**2) / 2)
    z = (np.linspace(-0.5, 0.5, 5) - 0.75 * a[..., :1, None]) / (0.25 * np.exp(b[..., :1, None]))
    lapses = {"": 0.0, ", lapse": stats.beta(1, 19).ppf(special.ndtr(c[0, 0]))[:, None]}
    mass = 0
    for link in FAMILIES:
        for name, lapse in lapses.items():
            p = ((1 - lapse) * standard(link).cdf(z.clip(-50, 50))).clip(1e-30, 1 - 1e-16)
            log_l = np.log(p) @ counts + np.log1p(-p) @ (20 - counts)
            joint = np.exp(log_l) * special.comb(20, counts).prod() * prior / prior.sum()
            ours = result.models.loc[link + name]
            assert abs(ours["log_ml"] - np.log(joint.sum())) < 4 * ours["se"] < 0.06
            mass = mass + joint.sum(axis=(1, 2))
    ends = np.interp([0.5, 0.05, 0.95], (mass.cumsum() - mass / 2) / mass.sum(), a[:, 0, 0])
    found = result.effective_dose(0.5).loc[0, ["median", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(found, 4 * 16 ** (0.75 * ends), rtol=0.012)


@pytest.mark.slow
def test_integrating_out_each_group_agrees_with_the_general_pilot():
    data = table({"a": expected(3, 0.4, 0.1), "b": expected(9, 1.1, 0.2), "c": expected(5, 0.2)})
    models = quick(data).models
    model = next(m for m in Choices().candidates(Assay.of(data, None)) if m.name == models.index[0])
    other = estimate(model, data, adapt=True, target_se=0.04, seed=1)
    assert model.coordinates() >= 11
    best = models.iloc[0]
    assert abs(best["log_ml"] - other.log_ml) < 4 * np.hypot(best["se"], other.se) < 0.3
