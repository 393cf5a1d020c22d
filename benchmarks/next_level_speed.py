"""The time of one call of `next_level` after 50 shots, start-up aside."""

import functools

import numpy as np

from benchmarks.measuring import best_times, report
from permsdask import Responses, next_level


def tolerances(rng, size, n):
    sd = rng.lognormal(2.3, 1, (size, 1))
    return rng.normal(50, 35, (size, 1)) + sd * rng.normal(size=(size, n))


def main():
    levels, fired = [], []
    for tolerance in np.random.default_rng(1).normal(42, 7, 50):
        levels.append(next_level(Responses(levels, fired) if levels else None, 0, 100, 0.9).level)
        fired.append(tolerance <= levels[-1])
    call = functools.partial(next_level, Responses(levels, fired), 0, 100, 0.9, seed=1)
    default, plain = best_times(call, functools.partial(call, tolerances), repeats=3)
    report("The default model", default, "s", at_most=0.1)
    report("A plain function", plain, "s", at_most=3)
