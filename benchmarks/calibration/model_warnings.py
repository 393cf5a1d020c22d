"""How often `estimate` doubts a sound model, how often it misses a fault, and what that costs."""

import collections
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special

import permsdask
from benchmarks.measuring import report
from permsdask.analysis.curve_checks import doubts_about_model

MODELS = ("probit", "logit", "parametric", "dirichlet", "pyramid")


def assay(rng, kind):
    """A probit in the log dose, with its ED50 in the middle half of the range, and then a fault."""
    count, trials = rng.integers(5, 9), rng.choice([10, 20, 50])
    doses = (10.0 if kind == "tenfold" else 2.0) ** np.arange(count)
    place, middle = np.linspace(0, 1, count), rng.uniform(0.25, 0.75)
    p = special.ndtr((place - middle) / rng.uniform(0.1, 0.35))
    if kind in ("misfit", "two alternatives"):
        trials = 50
    if kind == "misfit":
        p[[1, -2]] = p[[-2, 1]]
    faulty = {"falling": 1 - p, "no deaths": 0 * p, "two alternatives": (1 + p) / 2}
    p = faulty.get(kind, p)
    if kind == "control deaths":
        doses, p = np.append(0, doses), 0.2 + 0.8 * np.append(0, p)
    table = pd.DataFrame({"dose": doses, "dead": rng.binomial(trials, p), "total": trials})
    return permsdask.read_table(table, log_level=kind not in ("tenfold", "control deaths"))


def from_the_prior(rng, name):
    """Single trials, from the very model that is then fitted."""
    t = np.linspace(-1, 1, 40)
    model = permsdask.models.default(name, permsdask.Responses(t, t > 0))
    draw = model(rng, 1, len(t))
    x, thresholds = getattr(draw, "x", draw), getattr(draw, "t", None)
    return permsdask.Responses(t, (x <= (t if thresholds is None else thresholds))[0])


def doubts(kind, runs, names=MODELS):
    """The codes of each run's doubts, and the checks' share of the time."""
    found, checking, start = [], 0.0, time.process_time()
    for seed in range(runs):
        rng, name = np.random.default_rng(seed), names[seed % len(names)]
        data = from_the_prior(rng, name) if kind == "prior" else assay(rng, kind)
        model = permsdask.models.default(name, data)
        adapt = kind != "prior" and name != "pyramid"
        result = permsdask.estimate(model, data, samples=20_000, adapt=adapt, seed=seed)
        before = time.process_time()
        found.append([doubt.code for doubt in doubts_about_model(result)])
        checking += time.process_time() - before
    return found, checking / (time.process_time() - start - checking)


def main(runs=400):
    warnings.simplefilter("ignore")
    found, cost = doubts("sound", runs)
    note = str(dict(collections.Counter(doubt for some in found for doubt in some)))
    report("sound assays warned of", 100 * np.mean([*map(bool, found)]), "%", at_most=2, note=note)
    report("time in the checks at 20,000 draws", 100 * cost, "%")
    found = doubts("prior", runs)[0]
    misfits = ["misfit" in some for some in found]
    report("tables from the prior called a misfit", 100 * np.mean(misfits), "%", at_most=2)
    able = {"falling": MODELS[2:], "misfit": MODELS[:3]}  # Other models can fit such tables.
    for kind in ("falling", "no deaths", "control deaths", "two alternatives", "tenfold", "misfit"):
        found = doubts(kind, runs // 8, able.get(kind, MODELS))[0]
        report(f"{kind}: warned of", 100 * np.mean([*map(bool, found)]), "%")
