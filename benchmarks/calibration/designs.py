"""`next_level` against the usual rules for a sensitivity test, and the coverage of its bounds.

The tester guesses 0 to 100. The true median is uniform on 25 to 75, and the true sd log-uniform on
2.5 to 20. Every design meets the same subjects, and its shots are analysed by `next_level` itself.
"""

import functools
import math
import warnings

import numpy as np
from scipy import special, stats

from benchmarks.measuring import report
from permsdask import EvidenceWarning, Responses, next_level

LOW, HIGH, SHOTS = 0, 100, 30
FAMILIES = {"normal": stats.norm(), "logistic": stats.logistic(0, math.sqrt(3) / math.pi)}
DOUBTED = []
RATES = [0.5, 0.9, 0.99, 0.999]


def advice(shots, p):
    data = Responses(*map(list, zip(*shots, strict=True))) if shots else None
    return next_level(data, LOW, HIGH, p)


@functools.cache
def ours(p, shots):
    """Tests that have gone alike so far get the same level, which saves a third of the calls."""
    given = advice(shots, p)
    if given.warnings:
        DOUBTED.append(shots)
    return given.level


def bruceton(shots):
    """Down a step of the guessed sd after a response, and otherwise up."""
    return shots[-1][0] + (-10 if shots[-1][1] else 10) if shots else 50


def langlie(shots):
    """Halfway to the latest shot since which the two outcomes balance, or else to a limit."""
    if not shots:
        return 50
    (last, responded), balance = shots[-1], 0
    for level, outcome in reversed(shots):
        balance += 1 if outcome else -1
        if not balance:
            return (last + level) / 2
    return (last + (LOW if responded else HIGH)) / 2


MEDIANS, LOG_SDS = np.meshgrid(np.linspace(0, 100, 101), np.log(10) + np.linspace(-3, 2, 21))


@functools.lru_cache(SHOTS)
def log_posterior(shots):
    if not shots:
        return -(((MEDIANS - 50) / 35) ** 2 + (LOG_SDS - np.log(10)) ** 2) / 2
    z = (shots[-1][0] - MEDIANS) / np.exp(LOG_SDS)
    return log_posterior(shots[:-1]) + special.log_ndtr(z if shots[-1][1] else -z)


def d_optimal(shots):
    """As in Neyer's test, the level that adds most to the determinant of a probit's information.

    Posterior means stand for the maximum likelihood, which needs the outcomes to overlap.
    """
    if len({outcome for _, outcome in shots}) < 2:
        return langlie(shots)
    w = special.softmax(log_posterior(shots))
    median, sd = (w * MEDIANS).sum(), math.exp((w * LOG_SDS).sum())
    offered, done = np.linspace(-3, 3, 61), (np.array([level for level, _ in shots]) - median) / sd

    def information(z):
        weight = np.exp(-(z**2) - special.log_ndtr(z) - special.log_ndtr(-z))
        return np.array([weight, weight * z, weight * z * z])

    a, b, c = information(done).sum(axis=1, keepdims=True) + information(offered)
    return median + sd * offered[np.argmax(a * c - b * b)]


def fired(design, tolerances):
    shots = ()
    for tolerance in tolerances:
        level = design(shots)
        shots += ((level, bool(tolerance <= level)),)
    return shots


def outcomes(design, family, runs, median=None, sd=None):
    """As runs x rates x (median, lower, upper), in true sds from the true doses."""
    found = []
    for run in range(runs):
        rng = np.random.default_rng(run)
        middle, spread = rng.uniform(25, 75), 10 * 2 ** rng.uniform(-2, 1)
        middle, spread = median[run % 2] if median else middle, sd or spread
        shots = fired(design, middle + spread * family.ppf(rng.random(SHOTS)))
        doses = advice(shots, RATES).doses[["median", "lower", "upper"]].to_numpy()
        found.append((doses - middle) / spread - family.ppf(RATES)[:, np.newaxis])
    return np.array(found)


def rms(errors, p):
    return math.sqrt(np.mean(errors[:, RATES.index(p), 0] ** 2))


def main(runs=1000):
    warnings.simplefilter("ignore", EvidenceWarning)
    # For each dose, the most that our error may be of D-optimal's, and of the two others'.
    for name, family in FAMILIES.items():
        rules = [outcomes(rule, family, runs) for rule in (d_optimal, bruceton, langlie)]
        for p, limits in {0.9: (0.85, 0.75, 0.75), 0.5: (1, 1, 1), 0.999: (1.05,) * 3}.items():
            errors = outcomes(functools.partial(ours, p), family, runs)
            report(f"{name}, ED{100 * p:g}: RMS error", rms(errors, p), "sd")
            for label, theirs, limit in zip(
                ("D-optimal", "Bruceton", "Langlie"), rules, limits, strict=True
            ):
                ratio, note = rms(errors, p) / rms(theirs, p), f"{rms(theirs, p):.2f} sd"
                report(f"  over {label}'s", ratio, at_most=limit, note=note)
            for bounded in (0.9, 0.99) if p > 0.5 else ():
                _, lower, upper = errors[:, RATES.index(bounded)].T
                for side, holds in (("lower", lower <= 0), ("upper", upper >= 0)):
                    label = f"  {side} bound on the ED{100 * bounded:g} holds"
                    report(label, 100 * holds.mean(), "%", at_least=92)
        for label, truth in (("two ranges off", {"median": (-200, 300)}), ("sd of 1", {"sd": 1})):
            errors = outcomes(functools.partial(ours, 0.5), family, runs // 5, **truth)
            found = 100 * np.mean(np.abs(errors[:, 0, 0]) <= 1)
            report(f"{name}, {label}: ED50 within one sd", found, "%", at_least=90)
    report("Calls on these sound tests that gave a warning", len(DOUBTED), "")
