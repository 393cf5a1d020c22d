"""Whether the errors of `estimate_many` cover, and how they compare with those of `estimate`.

The tables of a run share their draws and err together, so it takes many seeds to tell.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.measuring import report
from permsdask import Responses, estimate, estimate_many, models

LEVELS = np.linspace(-2, 2, 8)


def normal_tolerances(rng, size, n):
    scale = rng.lognormal(-0.3, 0.7, (size, 1))
    return rng.normal(0, 1.5, (size, 1)) + scale * rng.standard_normal((size, n))


def tables_of(rates, count, size=100):
    successes = np.random.default_rng(1).binomial(size, rates, (count, len(LEVELS)))
    return [Responses.grouped(LEVELS, row, [size] * len(LEVELS)) for row in successes]


def by_quadrature(tables):
    axis, step = np.linspace(-4, 4, 801, retstep=True)
    mean, log_scale = (part.reshape(-1, 1) for part in np.meshgrid(axis / 2, axis))
    z = (LEVELS - mean) / np.exp(log_scale)
    prior = (stats.norm.logpdf(mean, 0, 1.5) + stats.norm.logpdf(log_scale, -0.3, 0.7)).ravel()
    yes, no = special.log_ndtr(z), special.log_ndtr(-z)
    terms = (prior + yes @ t.successes + no @ (t.trials - t.successes) for t in tables)
    binomials = [table.log_binomials() for table in tables]
    return np.array(list(map(special.logsumexp, terms))) + np.log(step**2 / 2) + binomials


def calibrate(name, model, tables, truth, samples, seeds, compared):
    options = {"samples": samples, "scheduler": "synchronous"}
    runs = [estimate_many(model, tables, seed=seed, **options) for seed in range(seeds)]
    found = pd.concat(run.assign(z=(run["log_ml"] - truth) / run["se"]) for run in runs)
    z = found["z"][found["reliable"]]
    note = f"{len(z):,} of {len(found):,} are reliable; worst {z.abs().max():.1f} se"
    report(f"{name}: within 2 se", 100 * (z.abs() < 2).mean(), "%", at_least=93, note=note)
    alone = [estimate(model, t, seed=seed, **options) for seed, t in enumerate(tables[:compared])]
    ratio = found["se"][found.index < compared].median()
    report(
        f"{name}: median se over estimate's", ratio / np.median([a.se for a in alone]), at_most=1.5
    )
    if sound := [number for number, result in enumerate(alone) if result.reliable]:
        share, note = (
            found["reliable"].loc[sound].mean(),
            f"estimate is on {len(sound)} of {compared}",
        )
        report(f"{name}: reliable where estimate is", 100 * share, "%", at_least=90, note=note)


def main(seeds=8):
    warnings.simplefilter("ignore")
    probit, floor = special.ndtr(LEVELS), 0.1 + 0.9 * special.ndtr(1.5 * LEVELS)
    process = models.DirichletProcess(10, stats.norm(0, 1.5))
    for name, model, tables, samples in [
        ("misfit, 8 x 25", normal_tolerances, tables_of(floor, 100, 25), 2**18),
        ("Dirichlet, 8 x 25", process, tables_of(probit, 100, 25), 2**18),
        (
            "misfit, 8 x 100",
            normal_tolerances,
            tables_of(0.03 + 0.97 * special.ndtr(1.2 * LEVELS), 50),
            2**19,
        ),
        ("Dirichlet, 8 x 100", process, tables_of(probit, 50), 2**19),
        ("good fit, 8 x 100", normal_tolerances, tables_of(probit, 50), 2**18),
    ]:
        if model is process:
            truth = [estimate(model, t, adapt=True, samples=2, seed=1).log_ml for t in tables]
        else:
            truth = by_quadrature(tables)
        calibrate(name, model, tables, truth, samples, seeds, compared=10)


if __name__ == "__main__":
    main()
