"""The time that `fit` takes on real series, and with four and fifty groups, start-up aside."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.measuring import report
from permsdask import EvidenceWarning, Responses, fit, read_table

PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "data"


def strains(groups):
    """Each has a control and six doses, and its own background, ED50 and slope."""
    rng, levels = np.random.default_rng(groups), np.array([0, 1, 2, 4, 8, 16, 32])
    mu, log_sigma = rng.normal([[[1.7]], [[-0.3]]], [[[0.7]], [[0.4]]], (2, groups, 1))
    floor = rng.uniform(0, 0.15, (groups, 1))
    with np.errstate(divide="ignore"):
        p = floor + (1 - floor) * special.ndtr((np.log(levels) - mu) / np.exp(log_sigma))
    deaths, names = rng.binomial(25, p).ravel(), np.arange(groups).repeat(len(levels))
    return Responses.grouped(np.tile(levels, groups), deaths, np.full(len(deaths), 25), names)


def timed(data):
    """The seconds, and whether the fit is reliable."""
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvidenceWarning)
        result = fit(data, seed=1, progress=False)
    return time.perf_counter() - started, result.reliable


def report_one(name, data, at_most=None):
    seconds, is_reliable = timed(data)
    report(name, seconds, "s", at_most=at_most, note="" if is_reliable else "UNRELIABLE")


def main():
    report_one("Start-up and a first fit", strains(1))
    if PUBLIC.exists():
        names = pd.read_csv(PUBLIC / "assays.csv")["assay"].unique()
        runs = [timed(read_table(PUBLIC / "assays.csv", where={"assay": name})) for name in names]
        seconds, reliable = np.array(runs).T
        report(f"Reliable, of {len(names)} real series", reliable.sum(), "", at_least=len(names))
        report("One curve, the median", np.median(seconds), "s")
        report(
            "One curve, the slowest", seconds.max(), "s", at_most=1.5, note=names[seconds.argmax()]
        )
        lamprey = read_table(PUBLIC / "lamprey.csv", by="month", where="nominal>0")
        report_one("Lamprey, four groups", lamprey, at_most=4)
    else:
        print("The real series are left out, since ../shared/data is absent.")
    report_one("Four groups with controls", strains(4), at_most=4)
    report_one("Fifty groups with controls", strains(50), at_most=30)
