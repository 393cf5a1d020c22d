"""A bioassay under a Dirichlet process, then a race at equal time against stick-breaking.

The paper breaks off 1,000 sticks. With alpha = 1, 40 leave a mass of about 1e-17, and drawing
the masses between the levels needs no sticks at all, so both of those run as well.
"""

from functools import partial

import problems
from equal_time import counting, race
from reporting import options, print_beside
from rivals import Dirichlet

from permsdask import estimate


def main() -> None:
    args = options(__doc__, samples=20_000_000, seconds=0.3, runs=20, seed=1)
    problem = problems.bioassay()
    result = estimate(problem.model, problem.data, samples=args.samples, seed=args.seed)
    print_beside(result, problem.log_ml)
    print("mean curve", *(f"{value:.3f}" for value in result.posterior.predict()["mean"]))
    print("reference ", *(f"{value:.3f}" for value in problems.BIOASSAY_CURVE))
    dose = result.posterior.effective_dose(0.5)
    print(f"ED50 {dose.median:.2f} (90% interval {dose.lower:.2f} to {dose.upper:.2f})")

    rival = Dirichlet(problem.data)
    estimators = {
        "permutation counting": counting(problem),
        "stick-breaking, 1,000 sticks": partial(rival.stick_breaking, 1000),
        "stick-breaking, 40 sticks": partial(rival.stick_breaking, 40),
        "likelihood of cell masses": rival.cell_masses,
    }
    race(estimators, problem.log_ml, args.seconds, args.runs)


if __name__ == "__main__":
    main()
