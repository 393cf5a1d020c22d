"""Published tables from ../shared/data, with models written as users would, and their answers."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import priors
from examples import problems
from permsdask import Draws, Responses, models

FOLDER = Path(__file__).parents[2] / "shared" / "data"


def table(name):
    if not FOLDER.is_dir():
        raise SystemExit(f"This benchmark reads public data sets from {FOLDER}, which is absent.")
    return pd.read_csv(FOLDER / f"{name}.csv")


def normal_tolerances(middle, spread, rng, size, n):
    mu = rng.normal(middle, spread, (size, 1))
    sigma = np.exp(rng.normal(math.log(spread / 2), 1, (size, 1)))
    return mu + sigma * rng.standard_normal((size, n))


def series(model):
    """For each of the 24 series: its name, the model, the data, the answer and the answer's se."""
    answers = table("assays_answers").set_index("assay")
    for name, rows in table("assays").groupby("assay", sort=False):
        t = np.log(rows["level"].to_numpy()) if rows["log"].all() else rows["level"].to_numpy()
        data = Responses.grouped(t, rows["successes"], rows["trials"])
        m, h = (t.max() + t.min()) / 2, np.ptp(t) / 2
        if model == "probit":
            data = Responses.grouped(None, rows["successes"], rows["trials"])
        source = {
            "dirichlet": models.DirichletProcess(1, stats.norm(m, h)),
            "probit": models.Regression(stats.zscore(t, ddof=1)[:, None], "probit", prior_sd=2.5),
            "normal": functools.partial(normal_tolerances, m, h),
            "pyramid": models.QuantilePyramid(m - 2 * h, m + 2 * h, depth=7),
        }[model]
        error = answers.loc[name, "pyramid_se"] if model == "pyramid" else 1e-4
        yield name, source, data, answers.loc[name, model], error


def menarche():
    rows = table("menarche")
    data = Responses.grouped(rows["level"], rows["successes"], rows["trials"])
    return problems.Problem(functools.partial(normal_tolerances, 13, 4), data, -61.7144)


def turtles(with_clutches):
    rows = table("turtles")
    weight, clutch = rows["weight"].to_numpy(), rows["clutch"].factorize()[0]

    def model(rng, size, n):
        coef = rng.normal(0, math.sqrt(10), (size, 2))
        t = coef[:, :1] + coef[:, 1:] * weight
        if with_clutches:
            u = rng.random((size, 1))
            t += (np.sqrt(u / (1 - u)) * rng.standard_normal((size, clutch.max() + 1)))[:, clutch]
        return Draws(rng.standard_normal((size, n)), t=t)

    answer = -156.7196 if with_clutches else -156.4786
    return problems.Problem(model, Responses(y=rows["survived"]), answer)


def sticks():
    return problems.bioassay()._replace(model=priors.sticks)
