"""How often adaptive runs that were pooled by `combine` lie within 2 se of the truth."""

import functools
import itertools
import warnings

import numpy as np

from benchmarks.calibration import own_values
from benchmarks.calibration.islands import of_series, two_modes
from benchmarks.calibration.wide_draws import far_tails, own_thresholds
from benchmarks.measuring import report
from permsdask import EvidenceWarning, combine, estimate

RUNS = 40
POOLED = 3


def urn():
    name, model, data, _ = next(p for p in own_values.urn_problems() if p[0] == "gap_detection")
    return model, data, of_series("dirichlet", name)[2]


PROBLEMS = {
    "aflatoxin_tumours, normal": functools.partial(of_series, "normal", "aflatoxin_tumours"),
    "Two separate modes": two_modes,
    "Own thresholds": own_thresholds,
    "Far tails": far_tails,
    "gap_detection, an urn": urn,
}


def pooled(model, data, seeds):
    """Each stops at a target, which is where a bias would come from."""
    options = {"adapt": True, "target_se": 0.1, "scheduler": "synchronous", "progress": False}
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        return combine(estimate(model, data, seed=seed, **options) for seed in seeds)


def main():
    everything = []
    seeds = itertools.count()
    for name, problem in PROBLEMS.items():
        model, data, truth, *_ = problem()
        results = [pooled(model, data, itertools.islice(seeds, POOLED)) for _ in range(RUNS)]
        z = np.array([(result.log_ml - truth) / result.se for result in results])
        reliable = sum(result.reliable for result in results)
        methods = ", ".join(sorted({result.method for result in results}))
        note = f"{reliable} of {RUNS} reliable; z {z.mean():+.2f} +/- {z.std():.2f}; {methods}"
        report(name, 100 * np.mean(np.abs(z) <= 2), "%", note=note)
        everything += z.tolist()
    covered = 100 * np.mean(np.abs(everything) <= 2)
    report("All", covered, "%", at_least=93, note=f"of {len(everything)} combined results")
