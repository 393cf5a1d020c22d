"""How often the truth lies within 2 se, among the runs marked reliable."""

from scipy import stats

from benchmarks.measuring import report
from examples import problems
from permsdask import Responses, models, study


def tied():
    """Its weights climb in a few large steps, so the largest ones tie."""
    data = Responses.grouped([-1, 1], [0, 50], [50, 50])
    return problems.Problem(models.Fixed(stats.norm()), data, 100 * stats.norm.logcdf(1))


# The runs at each size, from where few are reliable to where most are.
SIZES = {
    "Toy problem": (problems.toy, {2_000: 300, 5_000: 200, 20_000: 100, 70_000: 60}),
    "Tied weights": (tied, {20_000: 50, 50_000: 50, 120_000: 50, 240_000: 70}),
    "Iris": (problems.iris, {50_000: 20, 700_000: 70}),
    "Dirichlet bioassay": (problems.bioassay, {500_000: 20, 2_000_000: 80}),
}
_FEWEST_RELIABLE = 50


def calibrate(name):
    problem, sizes = SIZES[name]
    model, data, truth = problem()
    covered, ample = [], []
    for seed, (size, runs) in enumerate(sizes.items()):
        table = study({name: (model, data)}, runs, samples=size, seed=seed)
        within = ((table["log_ml"] - truth).abs() <= 2 * table["se"])[table["reliable"]]
        covered += within.tolist()
        ample += table.query("ess >= 1000 and pareto_k < 0.5")["reliable"].tolist()
        work = f"  S = {size:,}: {within.sum()} of {len(within)} reliable, in {runs} runs"
        if len(within) >= _FEWEST_RELIABLE:
            report(work, 100 * within.mean(), "%", at_least=88)
        else:
            print(work, flush=True)
    note = f"of {len(covered)} reliable runs among {sum(sizes.values())}"
    report(name, 100 * sum(covered) / len(covered), "%", at_least=93, note=note)
    if ample:
        share, note = 100 * sum(ample) / len(ample), f"of {len(ample)}"
        report("  reliable, with an ESS of 1,000 and k < 0.5", share, "%", at_least=100, note=note)


def main():
    for name in SIZES:
        calibrate(name)
