"""Whether the errors of `sensitivity` cover, for prior sds from a third to twice the original."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.measuring import report
from permsdask import Draws, Responses, estimate, models

LEVELS, FACTORS = np.linspace(-1.5, 1.5, 5), (1 / 3, 1 / 2, 0.8, 1.25, 2)
DATA = Responses.grouped(LEVELS, [2, 3, 7, 8, 10], [12] * 5)


def probit(rng, size, n):
    coef = rng.normal(size=(size, 2))
    return Draws(
        rng.normal(size=(size, n)), coef[:, :1] + coef[:, 1:] * LEVELS, params={"coef": coef}
    )


def with_sd(sd):
    return lambda p: (stats.norm.logpdf(p["coef"], 0, sd) - stats.norm.logpdf(p["coef"])).sum(
        axis=1
    )


def by_quadrature(sd):
    axis, step = np.linspace(-4, 4, 401, retstep=True)
    a, b = (part.reshape(-1, 1) for part in np.meshgrid(axis, axis))
    fit = stats.binom.logpmf(DATA.successes, DATA.trials, special.ndtr(a + b * LEVELS)).sum(axis=1)
    return special.logsumexp(fit + stats.norm.logpdf([a, b], 0, sd).sum(axis=0)[:, 0]) + 2 * np.log(
        step
    )


def main(seeds=30):
    warnings.simplefilter("ignore")
    truth = pd.Series({sd: by_quadrature(sd) for sd in FACTORS})
    for name, model, options in [
        ("prior draws", probit, {"samples": 50_000}),
        (
            "closed form",
            models.Regression(LEVELS, link="probit"),
            {"adapt": True, "samples": 50_000},
        ),
        ("adapted simulator", probit, {"adapt": True, "target_se": 0.03}),
    ]:
        results = (estimate(model, DATA, seed=s, scheduler="sync", **options) for s in range(seeds))
        found = pd.concat(r.sensitivity({sd: with_sd(sd) for sd in FACTORS}) for r in results)
        report(f"{name}: reliable", 100 * found["reliable"].mean(), "%")
        found = found[found["reliable"]]
        exact = truth[found.index]
        for what, z in {
            "log ML": (found["log_ml"] - exact) / found["se"],
            "log BF": (found["log_bf"] - exact + by_quadrature(1)) / found["log_bf_se"],
        }.items():
            note = f"rms z by sd: {np.sqrt((z**2).groupby(level=0).mean()).round(2).tolist()}"
            report(f"{name}: {what} within 2 se", 100 * (z.abs() < 2).mean(), "%", note=note)


if __name__ == "__main__":
    main()
