"""How often the truth lies within 2 se, among the runs marked reliable."""

from benchmarks.measuring import report
from examples import problems
from permsdask import study

# The runs at each size, and sizes from where few runs are reliable to where all are. The toy
# problem's coverage is near the target, so it needs many runs to tell on which side.
SIZES = {
    "Toy problem": (problems.toy, 1_000, [2_000, 5_000, 20_000, 200_000]),
    "Iris": (problems.iris, 100, [50_000, 300_000, 600_000, 2_000_000]),
    "Dirichlet bioassay": (problems.bioassay, 100, [20_000, 1_000_000, 2_000_000, 6_000_000]),
}


def main():
    for name, (problem, runs, sizes) in SIZES.items():
        model, data, truth = problem()
        covered = []
        for seed, size in enumerate(sizes):
            table = study({name: (model, data)}, runs, samples=size, seed=seed)
            within = (table["log_ml"] - truth).abs() <= 2 * table["se"]
            covered += within[table["reliable"]].tolist()
            print(
                f"  S = {size:>9,}: {table['reliable'].sum():>3} of {runs} reliable; within 2 se: "
                f"{within[table['reliable']].sum()} of those, {within.sum()} of all",
                flush=True,
            )
        note = f"of {len(covered)} reliable runs among {runs * len(sizes)}"
        report(name, 100 * sum(covered) / len(covered), "%", at_least=90, note=note)
