"""Logistic regression on Iris, then a race at equal time against methods that use the likelihood.

The paper's rivals are the naive and bridge estimators. Importance sampling is here too, because
it is the fair match for adapt=True.
"""

import problems
from equal_time import counting, race
from reporting import options, print_beside
from rivals import Logistic

from permsdask import estimate


def main() -> None:
    args = options(__doc__, samples=200_000, seconds=0.3, runs=20, seed=1)
    problem = problems.iris()
    result = estimate(problem.model, problem.data, samples=args.samples, seed=args.seed, adapt=True)
    print_beside(result, problem.log_ml)
    print("coefficients", *(f"{value:7.3f}" for value in result.posterior.mean("coef")))
    print("reference   ", *(f"{value:7.3f}" for value in problems.IRIS_COEFFICIENTS))

    rival = Logistic(*problems.iris_table())
    estimators = {
        "permutation counting": counting(problem),
        "adapt=True, by the closed form": counting(problem, adapt=True),
        "naive": rival.naive,
        "bridge sampling": rival.bridge,
        "importance sampling": rival.importance,
    }
    race(estimators, problem.log_ml, args.seconds, args.runs)


if __name__ == "__main__":
    main()
