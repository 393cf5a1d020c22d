"""Two thousand proof tests of ropes, under a model that has no likelihood.

A rope has four strands of unlike thickness and strength, which share the load by thickness. When
one breaks, the others take its part. A test records only whether the rope broke under its load, so
the latent value is the largest load that it can bear.
"""

import warnings

import numpy as np
from reporting import options, print_beside
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate

STRANDS, LOADS = 4, np.linspace(14, 35, 8)
SCALE_PRIOR, SHAPE_PRIOR = stats.lognorm(1, scale=20), stats.lognorm(0.7, scale=3)
TRUE_SCALE, TRUE_SHAPE = 9.0, 5.0


def strengths(rng: np.random.Generator, shape: np.ndarray, n: int) -> np.ndarray:
    """A row of n ropes for each Weibull shape, with a scale of one."""
    size = (STRANDS, len(shape), n)
    thickness, limits = rng.uniform(0.5, 1.5, size), rng.weibull(shape[:, np.newaxis], size)
    return np.max([limit * (thickness * (limits >= limit)).sum(axis=0) for limit in limits], axis=0)


def ropes(rng: np.random.Generator, size: int, n: int) -> Draws:
    scale, shape = SCALE_PRIOR.rvs(size, rng), SHAPE_PRIOR.rvs(size, rng)
    x = scale[:, np.newaxis] * strengths(rng, shape, n)
    return Draws(x, params={"scale": scale, "shape": shape})


def run_experiment(rng: np.random.Generator, each: int) -> Responses:
    borne = TRUE_SCALE * strengths(rng, np.full(len(LOADS), TRUE_SHAPE), each)
    return Responses.grouped(LOADS, (borne <= LOADS[:, None]).sum(axis=1), [each] * len(LOADS))


def log_ml_on_a_grid(data: Responses, simulated: int, rng: np.random.Generator) -> float:
    """A check that needs few parameters, and a good idea of where they are."""
    scales, shapes = np.linspace(7, 12, 400), np.linspace(2.5, 9, 40)
    terms = []
    for shape in shapes:
        ordered = np.sort(strengths(rng, np.array([shape]), simulated)[0])
        curves = np.searchsorted(ordered, data.levels / scales[:, np.newaxis]) / simulated
        log_likelihood = stats.binom.logpmf(data.successes, data.trials, curves).sum(axis=1)
        terms.append(log_likelihood + SCALE_PRIOR.logpdf(scales) + SHAPE_PRIOR.logpdf(shape))
    return float(special.logsumexp(terms) + np.log(np.diff(scales)[0] * np.diff(shapes)[0]))


def main() -> None:
    args = options(__doc__, ropes=2_000, samples=20_000, seed=1)
    rng = np.random.default_rng(args.seed)
    data = run_experiment(rng, args.ropes // len(LOADS))
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        plain = estimate(ropes, data, samples=args.samples, seed=args.seed)
    print(f"From the prior, {plain.samples:,} draws amount to {plain.ess:.0f} effective ones.")
    result = estimate(ropes, data, adapt=True, samples=args.samples, seed=args.seed)
    print(f"With adapt=True, the pilot picked the method {result.method!r}.")
    print_beside(result, log_ml_on_a_grid(data, 100 * args.ropes, rng))
    print("The reference is simulated too, so it has an error of its own.")
    for name, truth in {"scale": TRUE_SCALE, "shape": TRUE_SHAPE}.items():
        mean, sd = result.posterior.mean(name), result.posterior.sd(name)
        print(f"{name:<10} {mean:.2f} +/- {sd:.2f} (posterior sd; the data came from {truth})")


if __name__ == "__main__":
    main()
