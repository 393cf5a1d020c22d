"""How often `fit`'s 90% intervals hold the truth, and how often it doubts a sound curve.

The assays are of two strains, as a laboratory would design them, and not draws from fit's prior.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

from benchmarks.measuring import report
from permsdask import EvidenceWarning, Responses, fit

ASSAYS = 400
FAMILIES = stats.norm, stats.logistic, stats.gumbel_l


def simulated(rng):
    """The data, and each strain's true log tolerances as a SciPy distribution."""
    doses = rng.choice([1.5, 2, 3, 10]) ** np.arange(rng.integers(5, 9))
    span, family = np.log(doses[-1]), FAMILIES[rng.integers(3)]
    medians = span * rng.uniform(0.25, 0.75, 2)
    sds = span * rng.uniform(0.1, 0.3) * np.exp(rng.normal(0, 0.3, 2) * rng.integers(2))
    scales = sds / family.std()
    truths = [family(m - s * family.median(), s) for m, s in zip(medians, scales, strict=True)]
    floors = rng.uniform(0, 0.15, 2) * rng.integers(2)
    replicates = rng.choice([1, 1, 3])
    levels = np.repeat([0, *doses], replicates)
    n = rng.choice([10, 20] if replicates > 1 else [20, 30, 50])
    with np.errstate(divide="ignore"):
        p = [
            c + (1 - c) * truth.cdf(np.log(levels)) for c, truth in zip(floors, truths, strict=True)
        ]
    deaths, strains = rng.binomial(n, np.concatenate(p)), np.repeat(["a", "b"], len(levels))
    return Responses.grouped(np.tile(levels, 2), deaths, np.full(len(deaths), n), strains), truths


def trial(seed):
    data, (first, second) = simulated(np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvidenceWarning)
        result = fit(data, seed=seed, scheduler="synchronous")
        rows = [result.effective_dose(p).iloc[0] for p in (0.5, 0.1, 0.9)]
        rows.append(result.potency("a").iloc[1])
    truths = np.exp([*first.ppf([0.5, 0.1, 0.9]), first.median() - second.median()])
    covered = [
        row["lower"] <= truth <= row["upper"] for row, truth in zip(rows, truths, strict=True)
    ]
    has_misfit = any(doubt.code in ("misfit", "scatter") for doubt in result.warnings)
    return *covered, has_misfit, bool(result.warnings), result.reliable


def alike(seed, groups=5):
    """Strains that differ too little for the table to show it."""
    rng, doses = np.random.default_rng([seed, groups]), 2.0 ** np.arange(5)
    medians = rng.normal(np.log(4), 0.1, (groups, 1))
    deaths = rng.binomial(30, stats.norm.cdf(np.log(doses) - medians)).ravel()
    strains = np.arange(groups).repeat(len(doses))
    data = Responses.grouped(np.tile(doses, groups), deaths, np.full(len(deaths), 30), strains)
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        row = fit(data, seed=seed, scheduler="synchronous").potency(0).iloc[1]
    return row["lower"] <= np.exp(medians[0, 0] - medians[1, 0]) <= row["upper"]


def main():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        outcomes = list(pool.map(trial, range(ASSAYS), chunksize=10))
        among_alike = 100 * np.mean(list(pool.map(alike, range(ASSAYS // 2), chunksize=10)))
    ed50, ed10, ed90, potency, misfit, warned, reliable = 100 * np.mean(outcomes, axis=0)
    for name, covered in (("ED50", ed50), ("Potency", potency), ("Alike: potency", among_alike)):
        report(f"{name} within its 90% interval", covered, "%", at_least=86)
        report("  and not more often than", covered, "%", at_most=95)
    report("ED10 within its 90% interval", ed10, "%")
    report("ED90 within its 90% interval", ed90, "%")
    report("False warnings of misfit or scatter", misfit, "%", at_most=2)
    report("Any warning", warned, "%")
    report("Reliable", reliable, "%")
