"""The processor time for one non-zero permutation number, as the number of trials grows.

As in the paper, the data follow a uniform curve and the draws are Beta(2, 2). Its rule of thumb
was measured on another machine: for ratios on this one, see benchmarks/.
"""

import time

import numpy as np
from reporting import options

from permsdask import Responses, log_perms

SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
PAPER_SECONDS_PER_N_SQUARED = 1.54e-8


def measure(n: int, samples: int, rng: np.random.Generator) -> tuple[int, float]:
    """How many draws were non-zero, and the time for all of them."""
    t = np.linspace(0, 1, n)
    data, x = Responses(t=t, y=rng.random(n) <= t), rng.beta(2, 2, (samples, n))
    log_perms(x[:100], data)  # Compiling is not timed.
    start = time.process_time()
    log_w = log_perms(x, data)
    return int(np.isfinite(log_w).sum()), time.process_time() - start


def main() -> None:
    args = options(__doc__, samples=10_000, largest=2000, seed=1)
    rng = np.random.default_rng(args.seed)
    print(f"Microseconds for each non-zero draw, of {args.samples:,} draws")
    print(f"{'n':>6}{'non-zero':>10}{'here':>12}{'paper':>12}")
    for n in (size for size in SIZES if size <= args.largest):
        nonzero, seconds = measure(n, args.samples, rng)
        each = seconds / nonzero if nonzero else np.nan
        paper = PAPER_SECONDS_PER_N_SQUARED * n**2
        print(f"{n:>6}{nonzero:>10}{1e6 * each:>12.2f}{1e6 * paper:>12.2f}")


if __name__ == "__main__":
    main()
