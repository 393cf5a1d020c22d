"""`adapt=True` on priors with many parameters, and on urns: its seconds and its draws' worth."""

import math
from functools import partial

import numpy as np
from scipy import special, stats

from benchmarks import priors, published
from benchmarks.measuring import report
from benchmarks.wide import Costly, timed
from examples import problems
from permsdask import Draws, Responses, models

# By SMC on each prior's own distribution function, with no simulator. Their se is about 0.03.
ANSWERS = {
    "paper": {"sticks": -38.967, "mixture": -37.264, "polya_tree": -37.052, "bernstein": -36.286},
    "salt_lc50": {
        "sticks": -20.526,
        "mixture": -17.226,
        "polya_tree": -16.357,
        "bernstein": -26.557,
    },
    "turbine_fissures": {
        "sticks": -30.037,
        "mixture": -28.200,
        "polya_tree": -28.629,
        "bernstein": -28.481,
    },
    "varicella_flanders": {"mixture": -68.707},
}


def scaled(name):
    """A published table, with its levels running from -1 to 1."""
    if name == "paper":
        return problems.bioassay().data
    data = next(data for found, _, data, *_ in published.series("normal") if found == name)
    levels, row = np.unique(data.t, return_inverse=True)
    counts = (np.bincount(row, each).astype(int) for each in (data.successes, data.trials))
    return Responses.grouped(np.interp(levels, levels[[0, -1]], [-1, 1]), *counts)


def on_table(prior, table):
    return getattr(priors, prior), scaled(table), ANSWERS[table][prior], 0.03


def pitman_yor():
    rows = published.table("assays").query("assay == 'turbine_fissures'")
    data = Responses.grouped(3 + np.log(rows["level"] / 3000), rows["successes"], rows["trials"])
    return priors.pitman_yor, data, -26.81, 0.03


def hepatitis():
    rows = published.table("hepatitis_a")
    data = Responses.grouped(np.log(rows["level"]), rows["successes"], rows["trials"])
    return priors.centred_tree, data, -124.95, 0.05


def observers():
    """Twelve, each with a bias and a gain of their own."""
    who = np.arange(12).repeat(7)
    stimuli = np.tile([-0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5], 12)
    rng = np.random.default_rng(0)
    biases = 0.3 * rng.normal(size=12)
    gains = np.exp(1 + 0.3 * rng.normal(size=12))
    answers = rng.binomial(20, special.ndtr(biases[who] + gains[who] * stimuli))

    def model(rng, size, n):
        mean = rng.normal(1, 0.5, (size, 1))
        sds = np.abs(rng.normal(0, 0.5, (size, 2)))
        biases = sds[:, :1] * rng.normal(size=(size, 12))
        gains = np.exp(mean + sds[:, 1:] * rng.normal(size=(size, 12)))
        return Draws(rng.normal(size=(size, n)), t=biases[:, who] + gains[:, who] * stimuli)

    return model, Responses.grouped(None, answers, [20] * 84), -195.742, 0


def summed(data, alpha):
    return timed(models.DirichletProcess(alpha, stats.norm()), data, seed=1)[0].log_ml


def urn(table):
    data = scaled(table)
    return priors.urn, data, summed(data, 1), 0


def urn_with_unknown_alpha(table):
    data = scaled(table)
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    logs = [summed(data, alpha) for alpha in np.exp(z[np.abs(z) < 6])]
    truth = special.logsumexp(logs, b=weights[np.abs(z) < 6] / weights.sum())
    return priors.urn_with_unknown_alpha, data, truth, 0


# For each: what makes it, the se that is asked for, and the seconds allowed on two cores.
PROBLEMS = {
    f"{prior}, {table}": (partial(on_table, prior, table), 0.05, 60 if len(answers) == 1 else 20)
    for table, answers in ANSWERS.items()
    for prior in answers
} | {
    "Pitman-Yor, turbine_fissures": (pitman_yor, 0.05, 60),
    "Polya tree, hepatitis_a": (hepatitis, 0.05, 60),
    "Twelve observers": (observers, 0.1, 120),
    "urn, paper": (partial(urn, "paper"), 0.1, 60),
    "urn, permethrin_mosquitoes": (partial(urn, "permethrin_mosquitoes"), 0.1, 60),
    "urn with unknown alpha, paper": (partial(urn_with_unknown_alpha, "paper"), 0.1, 60),
}


def main():
    timed(priors.sticks, Responses([0.0], [1]), seed=0)  # Loads the kernels.
    for name, (make, target_se, most_seconds) in PROBLEMS.items():
        model, data, answer, answer_se = make()
        result, seconds = timed(counted := Costly(model), data, seed=1, target_se=target_se)
        error = result.log_ml - answer
        is_right = result.reliable and abs(error) <= 4 * math.hypot(result.se, answer_se)
        note = f"{result.method}, {error:+.3f} +/- {result.se:.3f}, "
        note += (
            f"{sum(counted.calls) / data.n:,.0f} draws' worth{'' if is_right else ', NOT RIGHT'}"
        )
        report(name, seconds, "s", at_most=most_seconds, note=note)
