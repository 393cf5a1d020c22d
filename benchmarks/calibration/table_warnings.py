"""How often the reader of tables doubts a sound dose series."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.measuring import report
from permsdask import read_table

SERIES = 3000


def invent(rng):
    """4 to 12 doses of 5 to 100 subjects, on curves from nearly flat to steep."""
    steps = np.arange(rng.integers(4, 13)).repeat(rng.choice([1, 1, 1, 2, 4]))
    probits = rng.uniform(1, 6) * (steps / steps.max() - rng.uniform(0.3, 0.7))
    floor, ceiling = rng.choice([0, 0, 0.05, 0.5]), rng.choice([1, 1, 0.95])
    n = rng.choice([5, 10, 20, 25, 50, 100]) - rng.integers(rng.choice([1, 1, 3]), size=len(steps))
    dead = rng.binomial(n, floor + (ceiling - floor) * ndtr(probits))
    other = {"total": n} if rng.random() < 0.5 else {"alive": n - dead}
    return pd.DataFrame({"dose": 2.0**steps, "dead": dead, **other})


def main():
    rng, doubted = np.random.default_rng(1), 0
    for _ in range(SERIES):
        try:
            with warnings.catch_warnings(action="error"):
                read_table(invent(rng))
        except (UserWarning, ValueError) as doubt:
            doubted += 1
            print(f"  {doubt}"[:100])
    report("Sound series doubted", 100 * doubted / SERIES, "%", at_most=1, note=f"of {SERIES:,}")
