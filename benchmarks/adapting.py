"""`adapt=True` on published tables: how often it is right, and how fast, on all cores."""

import math
import time
import warnings

import numpy as np
from scipy import special, stats

from benchmarks import published
from benchmarks.measuring import report
from permsdask import EvidenceWarning, estimate

# The se that counts as a success, and the seconds allowed for it.
LIMITS = {"dirichlet": (0.03, 3), "probit": (0.03, 3), "normal": (0.05, 30), "pyramid": (0.1, 60)}
# A pyramid's answer with a larger se is rough, and likely low.
ROUGH = 0.15


def timed(name, model, data, answer, answer_se=1e-4, seed=1):
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        result = estimate(model, data, adapt=True, seed=seed, progress=False)
    seconds, error = time.perf_counter() - started, result.log_ml - answer
    is_right = abs(error) <= 4 * math.hypot(result.se, answer_se)
    verdict = "unreliable" if not result.reliable else "" if is_right else "DIFFERS"
    print(
        f"  {name:<26}{result.method:<11}{error:+.3f} +/- {result.se:.3f} {seconds:5.1f} s "
        f"{verdict}",
        flush=True,
    )
    return result, seconds, is_right


def pyramid_by_scipy(result, draws=50_000):
    """A second opinion: importance sampling of the splits' logits, in code of its own.

    Only the proposal comes from the result, and it cannot raise the expectation.
    """
    data, (params, w) = result.data, result.posterior.sample
    edges, depths = params["_edges"], np.repeat(np.arange(1, 8), 2 ** np.arange(7))
    spans, firsts = 2 ** (8 - depths), np.concatenate([np.arange(2**m) for m in range(7)])
    left, middle, right = (firsts * spans + spans * half // 2 for half in range(3))
    seen = np.log((edges[:, middle] - edges[:, left]) / (edges[:, right] - edges[:, middle]))
    proposal = stats.multivariate_t(np.average(seen, 0, w), np.cov(seen.T, aweights=w), df=100)
    logits = proposal.rvs(draws, np.random.default_rng(1))
    splits, edges = special.expit(logits), np.tile(np.linspace(0, 1, 129), (draws, 1))
    for node, (a, b, c) in enumerate(zip(left, middle, right, strict=True)):
        edges[:, b] = edges[:, a] + splits[:, node] * (edges[:, c] - edges[:, a])
    levels = 0.25 + 0.5 * (data.t - data.t.min()) / np.ptp(data.t)
    curves = [np.interp(levels, row, np.linspace(0, 1, 129)) for row in edges]
    shapes = 2.5 * depths**3 / 2
    log_w = (shapes * np.log(splits * (1 - splits)) - special.betaln(shapes, shapes)).sum(axis=1)
    log_w += stats.binom.logpmf(data.successes, data.trials, curves).sum(axis=1)
    log_w -= proposal.logpdf(logits)
    shares = special.softmax(log_w)
    return special.logsumexp(log_w) - math.log(draws), math.sqrt(shares @ shares)


def main():
    for model, (largest_se, most_seconds) in LIMITS.items():
        _, source, data, *_ = next(published.series(model))
        with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
            estimate(source, data, adapt=True, samples=5_000, seed=0)  # Loads the kernels.
        good, wrong, times = 0, 0, []
        for seed, (name, *problem) in enumerate(published.series(model)):
            result, seconds, is_right = timed(name, *problem, seed=seed)
            if not is_right and problem[-1] > ROUGH:
                second, se = pyramid_by_scipy(result)
                is_right = abs(result.log_ml - second) <= 4 * math.hypot(result.se, se)
                print(f"    the answer is rough; by SciPy {second - problem[2]:+.3f} +/- {se:.3f}")
            is_good = result.reliable and is_right and result.se <= largest_se
            good += is_good and seconds <= most_seconds
            wrong += result.reliable and not is_right
            times.append(seconds)
        note = f"median {np.median(times):.2f} s, longest {max(times):.1f} s"
        report(f"{model}: right, se <= {largest_se}, in {most_seconds} s", good, "", note=note)
        report(f"{model}: reliable and wrong", wrong, "", at_most=0)
    timed("turtles", *published.turtles(False))
    timed("turtles, with clutches", *published.turtles(True))
    timed("the bioassay, 30 sticks", *published.sticks())
    timed("menarche", *published.menarche())
