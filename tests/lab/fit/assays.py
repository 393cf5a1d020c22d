"""Invented assays, and fits of them that several tests share."""

import functools
import warnings

import numpy as np
from scipy import special

from permsdask import EvidenceWarning, Responses, fit, read_table
from tests.problems import CHECKOUT

STRAINS = CHECKOUT / "examples" / "data" / "strains.csv"
LEVELS = np.array([0, 1, 2, 4, 8, 16, 32.0])


def expected(ed50, sigma=0.7, floor=0.0, n=40, levels=LEVELS):
    """Counts with no noise, so that the truth is what a fit should find."""
    with np.errstate(divide="ignore"):
        p = floor + (1 - floor) * special.ndtr(np.log(levels / ed50) / sigma)
    return np.round(n * p).astype(int)


def table(successes, n=40, levels=LEVELS):
    """From a list of counts, or a dict of them by group."""
    if not isinstance(successes, dict):
        return Responses.grouped(levels, successes, np.full(len(levels), n))
    strata = [name for name in successes for _ in levels]
    counts = np.concatenate(list(successes.values()))
    return Responses.grouped(np.tile(levels, len(successes)), counts, [n] * len(counts), strata)


def quick(data, **keywords):
    """A rough fit, whose warnings are left in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvidenceWarning)
        return fit(data, **{"seed": 1, "target_se": 0.03, "scheduler": "synchronous"} | keywords)


def ed50(result, group=0):
    return result.effective_dose(0.5).iloc[group]


@functools.cache
def strains():
    return fit(read_table(STRAINS, by="Strain"), seed=1)
