"""Which covariates belong in a logistic regression? Compare every subset by its evidence.

The data are simulated: dose and weight matter, and age does not. Evidence judges the sample in
hand, where age can look useful by chance, as it does with the default options. The reference
column comes from importance sampling with the likelihood.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from reporting import options
from rivals import Logistic
from scipy import special

from permsdask import Responses, compare, estimate, models


def simulate_subjects(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    covariates = pd.DataFrame(rng.standard_normal((n, 3)), columns=["dose", "weight", "age"])
    chance = special.expit(-0.5 + 1.5 * covariates["dose"] - covariates["weight"])
    return covariates, rng.random(n) < chance.to_numpy()


def main() -> None:
    args = options(__doc__, subjects=300, se=0.02, seed=1)
    covariates, y = simulate_subjects(args.subjects, np.random.default_rng(args.seed))
    subsets = [list(subset) for size in range(4) for subset in combinations(covariates, size)]
    data, results, references = Responses(y=y), {}, {}
    # Each model has its own seed, since the errors of Bayes factors assume independent runs.
    for seed, subset in enumerate(subsets, start=args.seed + 1):
        name, model = "+".join(subset) or "none", models.Regression(covariates[subset])
        results[name] = estimate(model, data, adapt=True, target_se=args.se, seed=seed)
        references[name] = Logistic(covariates[subset], y).importance(20_000, seed)

    table = compare(results).assign(reference=pd.Series(references))
    table = table.sort_values("probability", ascending=False)
    columns = ["log_ml", "se", "reference", "log_bf", "probability", "reliable"]
    print(table[columns].to_string(float_format="{:.3f}".format))
    print("The data came from dose+weight. The probability that each covariate belongs:")
    for name in covariates:
        included = [name in label.split("+") for label in table.index]
        print(f"  {name:<7}{table['probability'][included].sum():.3f}")


if __name__ == "__main__":
    main()
