"""How often `fit`'s 95% intervals and bounds hold where binomial curves with one lapse fail.

The jars and days are six doses, four jars and 25 insects. Their shifts have an sd of 0.42 probits.
Every true curve is a probit, and only that link is fitted, which takes a third of the time.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import special

from benchmarks.measuring import report
from permsdask import EvidenceWarning, Responses, fit

# The priors were chosen with the first hundred seeds in view, so those cannot judge them.
SEEDS, SHIFT, LINKS = range(1000, 1300), 0.42, ["probit"]
DOSES, JAR = np.repeat(2.0 ** np.arange(6), 4), np.tile(np.arange(4), 6)
CONTRASTS = np.geomspace(1, 16, 8)


def fitted(data, seed, **keywords):
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        run = {"seed": seed, "target_se": 0.04, "scheduler": "synchronous"}
        return fit(data, links=LINKS, **run, **keywords)


def judged(result, truth):
    """The share of ED50 intervals that hold, their mean log width, and whether it warned."""
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        lower, upper = result.effective_dose(0.5, 0.95)[["lower", "upper"]].to_numpy().T
    lower, upper = lower[: np.size(truth)], upper[: np.size(truth)]
    holds, widths = (lower <= truth) & (truth <= upper), np.log(upper / lower)
    return holds.mean(), widths.mean(), bool(result.warnings), result.reliable


def insects(seed, shifts, **keywords):
    rng = np.random.default_rng(seed)
    median, sigma = rng.uniform(4, 8), rng.uniform(0.6, 1.0)
    deaths = rng.binomial(25, special.ndtr(np.log(DOSES / median) / sigma + shifts(rng)))
    return Responses.grouped(DOSES, deaths, np.full(len(DOSES), 25), **keywords), median


def jars(seed):
    data, median = insects(seed, lambda rng: rng.normal(0, SHIFT, len(DOSES)))
    return judged(fitted(data, seed), median)


def days(seed):
    data, median = insects(seed, lambda rng: rng.normal(0, SHIFT, 4)[JAR], batches=JAR)
    return judged(fitted(data, seed), median)


def binomial(seed):
    """With, last, the width of the interval if scatter is ruled out."""
    data, median = insects(seed, lambda rng: 0)
    return *judged(fitted(data, seed), median), judged(fitted(data, seed, scatter=False), median)[1]


def observers(seed):
    """Of six observers, the first two err on 6% to 10% of easy trials. Only those are judged."""
    rng = np.random.default_rng(seed)
    thresholds, errors = rng.lognormal(np.log(3.5), 0.2, (6, 1)), np.zeros((6, 1))
    errors[:2] = rng.uniform(0.06, 0.1, (2, 1))
    p = 0.5 + (0.5 - errors) * special.ndtr(np.log(CONTRASTS / thresholds) / 0.45)
    correct, names = rng.binomial(60, p).ravel(), np.arange(6).repeat(len(CONTRASTS))
    data = Responses.grouped(np.tile(CONTRASTS, 6), correct, np.full(len(correct), 60), names)
    return judged(fitted(data, seed, chance=0.5), thresholds[:2, 0])


def shots(seed):
    """Whether the upper and the lower bound on the 99% level hold, after 30 shots up and down.

    Even seeds take Bruceton's fixed steps, and odd ones Langlie's halving within limits.
    """
    rng = np.random.default_rng(seed)
    mu, sigma, levels, fired = rng.uniform(9, 11), rng.uniform(0.7, 1.4), [10.0], []
    for _ in range(30):
        fired.append(rng.normal(mu, sigma) <= levels[-1])
        step = -1 if fired[-1] else 1
        balanced = np.flatnonzero(np.cumsum(2 * np.array(fired[::-1]) - 1) == 0)
        other = levels[-1 - balanced[0]] if len(balanced) else 10 + 5 * step
        levels.append((levels[-1] + other) / 2 if seed % 2 else levels[-1] + step)
    data = Responses(t=levels[:-1], y=fired)
    result = fitted(data, seed, chance=0, lapse=False, log_level=False)
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        dose = result.effective_dose(0.99, 0.95, absolute=True, one_sided=True).iloc[0]
    truth = mu + sigma * special.ndtri(0.99)
    return truth <= dose["upper"], dose["lower"] <= truth


def main():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def means(trial):
            return np.mean(list(pool.map(trial, SEEDS, chunksize=10)), axis=0)

        for name, trial in ("Jars", jars), ("Days", days), ("Lapsing observers", observers):
            covered, _, warned, reliable = 100 * means(trial)
            note = f"{warned:.1f}% warned, {reliable:.1f}% reliable"
            report(f"{name}: ED50 within its 95% interval", covered, "%", at_least=90, note=note)
        covered, width, warned, _, narrow = means(binomial)
        report("No scatter: ED50 within its 95% interval", 100 * covered, "%", at_least=93)
        report("  and not more often than", 100 * covered, "%", at_most=99)
        report("  its width over that with scatter ruled out", width / narrow, at_most=1.15)
        report("  any warning", 100 * warned, "%")
        for side, held in zip(("upper", "lower"), means(shots), strict=True):
            report(f"30 shots: the {side} bound on the 99% level", 100 * held, "%", at_least=92)
