"""Three nonparametric priors and a normal one, each a plain function, on a real table.

The data are the 569 breast masses of Wolberg, Street and Mangasarian (1995), as scikit-learn ships
them, in ten bands by the size of their cell nuclei. The level is the standardised log radius, and
a mass responds if it is malignant.
"""

import numpy as np
import pandas as pd
from reporting import options
from scipy import special, stats
from sklearn.datasets import load_breast_cancer

from permsdask import Responses, compare, estimate, plots

STICKS, DEPTH = 20, 5


def masses() -> Responses:
    table = load_breast_cancer()
    level = stats.zscore(np.log(table.data[:, 0]))
    bands = pd.DataFrame({"level": level, "malignant": table.target == 0}).groupby(
        pd.qcut(level, 10), observed=True
    )
    return Responses.grouped(bands["level"].mean(), bands["malignant"].sum(), bands.size())


def pick(rng: np.random.Generator, weights: np.ndarray, n: int) -> np.ndarray:
    """For each row of weights, n of its columns."""
    ends = weights[:, :-1].cumsum(axis=1)
    return np.array(list(map(np.searchsorted, ends, rng.random((len(weights), n)))))


def broken_stick(fractions: np.ndarray) -> np.ndarray:
    return -np.diff(np.cumprod(1 - fractions, axis=1), prepend=1, append=0)


def pitman_yor(rng: np.random.Generator, size: int, n: int) -> np.ndarray:
    weights = broken_stick(rng.beta(0.75, 2 + 0.25 * np.arange(1, STICKS), (size, STICKS - 1)))
    atoms = rng.normal(size=(size, STICKS))
    return np.take_along_axis(atoms, pick(rng, weights, n), axis=1)


def dirichlet_mixture(rng: np.random.Generator, size: int, n: int) -> np.ndarray:
    weights = broken_stick(rng.beta(1, 1, (size, STICKS - 1)))
    means = rng.normal(size=(size, STICKS))
    sd = rng.lognormal(-1, 0.5, (size, 1))
    return rng.normal(np.take_along_axis(means, pick(rng, weights, n), axis=1), sd)


def polya_tree(rng: np.random.Generator, size: int, n: int) -> np.ndarray:
    weights = np.ones((size, 1))
    for level in range(1, DEPTH + 1):
        left = weights * rng.beta(level**2, level**2, weights.shape)
        weights = np.dstack((left, weights - left)).reshape(size, -1)
    return special.ndtri((pick(rng, weights, n) + rng.random((size, n))) / 2**DEPTH)


def normal(rng: np.random.Generator, size: int, n: int) -> np.ndarray:
    return rng.normal(rng.normal(size=(size, 1)), rng.lognormal(-0.5, 1, (size, 1)), (size, n))


def main() -> None:
    args = options(__doc__, se=0.1, seed=1, plot="nonparametric.png")
    data = masses()
    results = {
        model.__name__: estimate(model, data, adapt=True, target_se=args.se, seed=seed)
        for seed, model in enumerate((pitman_yor, dirichlet_mixture, polya_tree, normal), args.seed)
    }
    print(compare(results).round(2).to_string())

    curves = {name: result.posterior.predict()["mean"] for name, result in results.items()}
    observed = {"level": data.levels, "observed": data.successes / data.trials}
    print(pd.DataFrame(observed | curves).round(2).to_string(index=False))
    plots.curve(results).figure.savefig(args.plot)
    print(f"The curves are drawn in {args.plot}.")


if __name__ == "__main__":
    main()
