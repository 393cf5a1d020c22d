"""The paper's two studies of how much log ML varies between runs, at its numbers of draws.

So few draws are flagged as unreliable, and the mean falls short of the truth because the log of
an unbiased estimate is biased low.
"""

import problems
from reporting import options

from permsdask import study

# The problem, and the paper's number of draws, mean and sd over 250 runs.
PAPER = {
    "Iris": (problems.iris, 50_000, -11.077, 0.328),
    "bioassay": (problems.bioassay, 20_000, -39.263, 0.634),
}


def main() -> None:
    args = options(__doc__, runs=250, seed=1)
    heads = ("draws", "mean", "paper", "sd", "paper", "truth", "reliable")
    print(f"{args.runs} runs of each\n{'':<9}", *(f"{head:>8}" for head in heads))
    for name, (problem, samples, paper_mean, paper_sd) in PAPER.items():
        model, data, truth = problem()
        table = study({name: (model, data)}, runs=args.runs, samples=samples, seed=args.seed)
        log_ml = table["log_ml"].to_numpy()  # NumPy, unlike pandas, lets no failed run drop out.
        figures = (log_ml.mean(), paper_mean, log_ml.std(ddof=1), paper_sd, truth)
        cells = " ".join(f"{figure:8.3f}" for figure in figures)
        print(f"{name:<9} {samples:>8,} {cells} {table['reliable'].sum():>8}")


if __name__ == "__main__":
    main()
