"""How often the log ML of a `Choices` model is within 2 se of quadrature."""

import warnings

import numpy as np

from benchmarks.measuring import report
from examples import choice_problems
from permsdask import EvidenceWarning, estimate

TABLES, RUNS_A_TABLE = 5, 10
PROBLEMS = {
    "probit, 7 stimuli of 30": lambda seed: choice_problems.probit(np.linspace(-1, 1, 7), 30, seed),
    "race, 60 pairs of contrasts": lambda seed: choice_problems.race(60, seed),
    "hierarchy of 3 observers": lambda seed: choice_problems.observers(3, 3, 15, seed),
    "random walk, 7 stimuli of 20": lambda seed: choice_problems.walk(7, 20, seed),
    # These are dear enough for an emulator.
    "probit, 11 stimuli of 100": lambda seed: choice_problems.probit(
        np.linspace(-1, 1, 11), 100, seed
    ),
    "race, 120 pairs of contrasts": lambda seed: choice_problems.race(120, seed),
}


def errors(make):
    """In units of the se, and NaN for a run that is not reliable."""
    for table in range(TABLES):
        problem = make(table)
        truth = problem.log_ml()
        for seed in range(table * RUNS_A_TABLE, (table + 1) * RUNS_A_TABLE):
            result = estimate(problem.model(), problem.data, seed=seed, scheduler="synchronous")
            yield (result.log_ml - truth) / result.se if result.reliable else np.nan


def report_coverage(name, z, **target):
    note = (
        f"{len(z)} runs, {np.isnan(z).sum()} unreliable; z has mean {np.nanmean(z):.2f}, "
        f"sd {np.nanstd(z):.2f} and largest size {np.nanmax(np.abs(z)):.1f}"
    )
    report(f"Within 2 se: {name}", 100 * np.mean(np.abs(z) < 2), "%", note=note, **target)


def main():
    warnings.simplefilter("ignore", EvidenceWarning)
    found = []
    for name, make in PROBLEMS.items():
        found.append(np.array(list(errors(make))))
        report_coverage(name, found[-1])
    report_coverage("all", np.concatenate(found), at_least=93)
