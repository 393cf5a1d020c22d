"""The ED50 from the draws' own values against the exact one, on the twelve smallest series."""

import functools
import warnings

import numpy as np

from benchmarks import published
from benchmarks.measuring import report
from benchmarks.wide import doses_by_quadrature
from permsdask import estimate

LEAST_ESS = 1000


def polya_urn(middle, spread, rng, size, n):
    """A Dirichlet process with alpha 1 and a normal base, as its marginal samples."""
    x = rng.normal(middle, spread, (n, size))
    picks, draws = rng.random((n, size)), np.arange(size)
    for step in range(1, n):
        x[step] = x[(picks[step] * (step + 1)).astype(int), draws]
    return np.ascontiguousarray(x.T)


def smallest(model):
    return sorted(published.series(model), key=lambda series: series[2].n)[:12]


def normal_problems():
    for name, model, data, *_ in smallest("normal"):
        yield name, model, data, doses_by_quadrature(data, [0.5])[0]


def urn_problems():
    """The exact posterior is drawn between the levels too, so its ED50 is the urn's own."""
    for name, process, data, *_ in smallest("dirichlet"):
        dose = estimate(process, data, adapt=True, seed=1).posterior.effective_dose(0.5)
        urn = functools.partial(polya_urn, (data.t.max() + data.t.min()) / 2, np.ptp(data.t) / 2)
        yield name, urn, data, (dose.median, dose.lower, dose.upper)


def compare(title, problems, **options):
    widths, shifts = [], []
    for seed, (name, model, data, (median, lower, upper)) in enumerate(problems):
        result = estimate(model, data, seed=seed, progress=False, **options)
        with warnings.catch_warnings(action="ignore"):
            dose = result.posterior.effective_dose(0.5)
        widths.append((dose.upper - dose.lower) / (upper - lower))
        shifts.append(abs(dose.median - median) / (upper - lower))
        print(
            f"  {name:<24}{widths[-1]:.2f} times as wide, median off by {shifts[-1]:.3f}; "
            f"{result.method}, ESS {result.ess:,.0f} of {result.samples:,}",
            flush=True,
        )
    widths, shifts = np.array(widths), np.array(shifts)
    good = np.sum((widths >= 0.9) & (widths <= 1.35) & (shifts <= 0.12))
    report(f"{title}: 0.9 to 1.35 as wide, median within 0.12", good, "", at_least=10)
    report("  the narrowest", widths.min(), at_least=0.8, note=f"the widest {widths.max():.2f}")


def main():
    # The se is at least one over the root of the ESS, less a little.
    enough = 0.95 * LEAST_ESS**-0.5
    compare("Normal", normal_problems(), target_se=enough)
    compare("Urn", urn_problems(), target_se=enough)
    compare("Urn, adaptive", urn_problems(), target_se=enough, adapt=True)
