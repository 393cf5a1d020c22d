"""The probability of an event so rare that plain simulation would never see it."""

import problems
from reporting import options, print_beside

from permsdask import estimate


def main() -> None:
    args = options(__doc__, samples=1_000_000, seed=1)
    model, data, exact = problems.toy()
    result = estimate(model, data, samples=args.samples, seed=args.seed)
    print_beside(result, exact)
    print(f"{result.nonzero:,} of the draws had a non-zero permutation number.")


if __name__ == "__main__":
    main()
