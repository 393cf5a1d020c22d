"""Seeded calls without `adapt`, each with the few figures that show whether its digits changed.

Only public names are used, so that any release can run them. To record a new case, run this in a
checkout of the release that the record is named for. Never record an old case again.

    PYTHONPATH=. python tests/releases/seeded_figures.py > figures.json
"""

import functools
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from scipy import special, stats

import permsdask
from permsdask import Draws, Responses, models

# Several blocks for most models, and a last one that is cut short.
RUN = {"samples": 20_011, "seed": 7, "scheduler": "synchronous"}
SHORT_RUN = RUN | {"samples": 2_003}


def sequence(n, shift=0.0):
    """Single trials at distinct levels, made without a generator. `shift` moves the second half."""
    steps = np.arange(1, n + 1)
    levels = 4 * (steps * np.sqrt(2) % 1) - 2
    tolerances = special.ndtri(steps * np.sqrt(3) % 1) + shift * (steps > n // 2)
    return Responses(t=levels, y=tolerances <= levels)


def normal_table(rows, trials):
    levels = np.linspace(-1.5, 1.5, rows)
    successes = np.round(trials * special.ndtr(levels)).astype(int)
    return Responses.grouped(levels, successes, [trials] * rows)


TABLE = Responses.grouped([-2, -1, 0, 1, 2], [1, 2, 4, 6, 7], [8] * 5)
DOSES = pd.DataFrame({"dose": [1, 2, 4, 8, 16], "dead": [1, 2, 4, 6, 7], "total": 8})
STRAINS = Responses.grouped([-1, 1, -1, 1], [1, 7, 3, 5], [8] * 4, strata=["A", "A", "B", "B"])
TRIALS = sequence(24)
COVARIATES = np.column_stack([TRIALS.t, np.cos(np.arange(TRIALS.n))])
OUTCOMES = Responses(y=TRIALS.y)


def shifted_normal(rng, size, n):
    return rng.normal(0, 0.5, (size, 1)) + rng.normal(size=(size, n))


def weighted_normal(rng, size, n):
    """The mean has the prior N(0, 1), and is proposed from N(0, 0.8 ** 2)."""
    mean = rng.normal(0, 0.8, size)
    log_weight = stats.norm.logpdf(mean) - stats.norm.logpdf(mean, scale=0.8)
    values = mean[:, None] + rng.normal(size=(size, n))
    return Draws(values, log_weight=log_weight, params={"mean": mean})


def own_thresholds(rng, size, n):
    slope = rng.normal(1, 1, size)
    thresholds = slope[:, None] * TRIALS.t
    return Draws(rng.logistic(size=(size, n)), t=thresholds, params={"slope": slope})


def unlike_spreads(rng, size, n):
    spread = np.where(STRAINS.trial_strata == "A", 0.7, 2.0)
    mean = rng.normal(size=size)
    return Draws(mean[:, None] + spread * rng.normal(size=(size, n)), params={"mean": mean})


def logistic_values(rng, params, n):
    shape = len(params["mean"]), n
    return rng.logistic(params["mean"][:, None], params["scale"][:, None], shape)


def logistic_cdf(params, levels):
    return special.expit((levels - params["mean"][:, None]) / params["scale"][:, None])


def kernel(a, b=None):
    differences = a[:, None] - (a if b is None else b)
    return 2 * np.exp(-np.abs(differences).sum(axis=2) / 3)


def random_table(rng):
    return Responses.grouped([-1, 0, 1], rng.binomial(6, [0.2, 0.5, 0.8]), [6] * 3)


NORMAL = stats.norm(0, 1.5)
DIRICHLET = models.DirichletProcess(3, NORMAL)
PYRAMID = models.QuantilePyramid(-4, 4)
PARAMETRIC = models.Parametric(
    {"mean": stats.norm(0, 1), "scale": stats.lognorm(0.5)}, logistic_values, logistic_cdf
)
LOGIT = models.Regression(COVARIATES)
PROCESS = models.GaussianProcess(COVARIATES, kernel)


def moments(values):
    """The last one weighs each value by its place, so it also changes with their order."""
    values = np.ravel(values)
    if len(values) == 1:
        return values[0]
    places = np.linspace(0, 1, len(values))
    return [values.mean(), np.square(values).mean(), (places * values).mean()]


def evidence_figures(result):
    names = ("log_ml", "se", "ess", "nonzero", "samples")
    figures = {name: getattr(result, name) for name in names}
    for name in result.posterior.names:
        figures[f"mean of {name}"] = moments(result.posterior.mean(name))
        figures[f"sd of {name}"] = moments(result.posterior.sd(name))
        # Unlike those, a quantile comes from the random sample of draws that a result keeps.
        figures[f"quantile of {name}"] = moments(result.posterior.quantile(name, 0.3719))
    return figures


def estimate(source, data, **keywords):
    return evidence_figures(permsdask.estimate(source, data, **RUN | keywords))


def estimate_with_curve(model, data, **keywords):
    result = permsdask.estimate(model, data, **RUN | keywords)
    curve = result.posterior.predict()
    return evidence_figures(result) | {"mean curve": moments(curve["mean"])}


def dirichlet(alpha, base, data, **keywords):
    return estimate_with_curve(models.DirichletProcess(alpha, base), data, **keywords)


def default(name, log_level=False, **flags):
    data = permsdask.read_table(DOSES, log_level=log_level)
    return estimate_with_curve(models.default(name, data, **flags), data)


def changepoint(model):
    result = permsdask.changepoint(model, sequence(24, shift=1.0), margin=4, **SHORT_RUN)
    names = ("log_bf", "log_bf_se", "null_log_ml", "change_probability", "mode", "samples")
    figures = {name: getattr(result, name) for name in names}
    return figures | {"probability": moments(result.probability)}


def columns(frame, *more):
    return {name: frame[name].tolist() for name in ("log_ml", "se", "ess", "nonzero", *more)}


def study():
    cases = {
        "dirichlet": (DIRICHLET, TABLE),
        "regression": (LOGIT, OUTCOMES),
        "random data": (shifted_normal, random_table),
    }
    frame = permsdask.study(cases, runs=2, **SHORT_RUN)
    data_seeds = frame.loc[frame["case"] == "random data", "data_seed"]
    return columns(frame, "seed") | {"data_seed": data_seeds.tolist()}


def estimate_many(source):
    tables = [TABLE, normal_table(4, 10), normal_table(3, 4), TRIALS]
    return columns(permsdask.estimate_many(source, tables, **RUN))


def save_draws(model, data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "draws.zarr"
        permsdask.save_draws(model, data, path, **RUN)
        members = zarr.open_group(path, mode="r").members(max_depth=None)
        arrays = {name: node[:] for name, node in members if isinstance(node, zarr.Array)}
        result = permsdask.estimate(path, data, scheduler="synchronous")
    public = [name for name in sorted(arrays) if not name.startswith("params/_")]
    stored = {f"stored {name}": moments(arrays[name]) for name in public}
    return stored | evidence_figures(result)


def log_perms(data, rows=200, has_own_thresholds=False):
    rng = np.random.default_rng(7)
    values = shifted_normal(rng, rows, data.n)
    thresholds = TRIALS.t * rng.normal(1, 1, (rows, 1)) if has_own_thresholds else None
    log_w = permsdask.log_perms(Draws(values, thresholds), data)
    is_nonzero = np.isfinite(log_w)
    return {"nonzero": int(is_nonzero.sum()), "log w": moments(log_w[is_nonzero])}


case = functools.partial
CASES = {
    "fixed": case(estimate, models.Fixed(NORMAL), TABLE),
    "fixed, single trials": case(estimate, models.Fixed(stats.logistic()), TRIALS),
    "fixed, SciPy's new kind": case(estimate, models.Fixed(stats.Normal(mu=0.2, sigma=2)), TABLE),
    "dirichlet": case(dirichlet, 3, NORMAL, TABLE),
    "dirichlet, tiny alpha": case(dirichlet, 0.01, NORMAL, normal_table(2, 4)),
    "dirichlet, small alpha": case(dirichlet, 0.3, NORMAL, TABLE),
    "dirichlet, large alpha": case(dirichlet, 1000, NORMAL, TABLE),
    "dirichlet, one level": case(dirichlet, 1, NORMAL, Responses.grouped([0.3], [4], [10])),
    "dirichlet, single trials": case(dirichlet, 3, NORMAL, TRIALS),
    "dirichlet, 300 levels": case(dirichlet, 20, NORMAL, sequence(300), samples=4_001),
    "dirichlet, 1,600 trials": case(dirichlet, 20, NORMAL, normal_table(4, 400), samples=4_001),
    "dirichlet, Cauchy base": case(dirichlet, 3, stats.cauchy(), TABLE),
    "dirichlet, empty cells": case(dirichlet, 3, stats.uniform(-1.2, 2.4), normal_table(5, 4)),
    "dirichlet, discrete base": case(dirichlet, 3, stats.poisson(3, loc=-3), TABLE),
    "dirichlet, SciPy's new kind": case(dirichlet, 3, stats.Normal(mu=0.2, sigma=2), TABLE),
    "dirichlet, strata": case(estimate, DIRICHLET, STRAINS),
    "dirichlet, wide": case(estimate, DIRICHLET, TABLE, width=80, samples=2_003),
    "dirichlet, to a target": case(estimate, DIRICHLET, TABLE, samples=None, target_se=0.02),
    "pyramid": case(estimate_with_curve, PYRAMID, TABLE),
    "pyramid, single trials": case(estimate, PYRAMID, TRIALS, samples=2_003),
    "pyramid, shallow": case(estimate, models.QuantilePyramid(-3, 3, c=0.5, depth=3), TABLE),
    "parametric": case(estimate_with_curve, PARAMETRIC, TABLE),
    "regression, logit": case(estimate_with_curve, LOGIT, OUTCOMES),
    "regression, probit": case(estimate, models.Regression(COVARIATES, "probit"), OUTCOMES),
    "regression, cloglog": case(
        estimate, models.Regression(COVARIATES, "cloglog", 0.5, [1, 2], intercept=False), OUTCOMES
    ),
    "gaussian process": case(estimate_with_curve, PROCESS, OUTCOMES),
    "gaussian process, probit": case(
        estimate, models.GaussianProcess(COVARIATES, kernel, "probit"), OUTCOMES
    ),
    "default dirichlet": case(default, "dirichlet"),
    "default dirichlet, flags": case(default, "dirichlet", alpha=4, base="lognorm:1,0,4"),
    "default pyramid": case(default, "pyramid", log_level=True),
    "default pyramid, flags": case(default, "pyramid", lower=-5, upper=25, c=1, depth=5),
    "default fixed": case(default, "fixed"),
    "default fixed, flags": case(default, "fixed", base="expon:0,6"),
    "default parametric": case(default, "parametric"),
    "default parametric, flags": case(
        default, "parametric", family="logistic", location="norm:5,3", scale="expon:0,4"
    ),
    "default logit": case(default, "logit", log_level=True),
    "default logit, flags": case(
        default, "logit", prior_mean=[-1, 0], prior_sd=[2, 0.5], standardize=False, intercept=True
    ),
    "default probit": case(default, "probit"),
    "default cloglog": case(default, "cloglog"),
    "default gp": case(default, "gp"),
    "default gp, flags": case(default, "gp", link="probit", amplitude=1, length_scale=3),
    "function": case(estimate, shifted_normal, TABLE),
    "function, on threads": case(estimate, shifted_normal, TABLE, scheduler="threads"),
    "function, 800 trials": case(estimate, shifted_normal, sequence(800), samples=301),
    "function, weighted": case(estimate, weighted_normal, TABLE),
    "function, wide": case(estimate, shifted_normal, TABLE, width=160, samples=2_003),
    "function, strata": case(estimate, unlike_spreads, STRAINS),
    "function, own thresholds": case(estimate, own_thresholds, OUTCOMES),
    "changepoint, dirichlet": case(changepoint, DIRICHLET),
    "changepoint, pyramid": case(changepoint, PYRAMID),
    "changepoint, function": case(changepoint, shifted_normal),
    "study": study,
    "estimate_many, dirichlet": case(estimate_many, DIRICHLET),
    "estimate_many, function": case(estimate_many, shifted_normal),
    "save_draws, dirichlet": case(save_draws, DIRICHLET, TABLE),
    "save_draws, pyramid": case(save_draws, PYRAMID, TABLE),
    "save_draws, parametric": case(save_draws, PARAMETRIC, TABLE),
    "save_draws, regression": case(save_draws, LOGIT, OUTCOMES),
    "save_draws, weighted": case(save_draws, weighted_normal, TABLE),
    "log_perms, table": case(log_perms, TABLE),
    "log_perms, large table": case(log_perms, normal_table(4, 400)),
    "log_perms, single trials": case(log_perms, TRIALS),
    "log_perms, 800 trials": case(log_perms, sequence(800), rows=20),
    "log_perms, strata": case(log_perms, STRAINS),
    "log_perms, own thresholds": case(log_perms, OUTCOMES, has_own_thresholds=True),
}


def figures_of(name):
    """The runs are short, so that some are unreliable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", permsdask.EvidenceWarning)
        return CASES[name]()


def rounded(figures):
    """To 12 digits, which is more than the test compares."""
    return json.loads(json.dumps(figures), parse_float=lambda text: float(f"{float(text):.12g}"))


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(rounded(figures_of(name)))}" for name in CASES]
    print("{\n" + ",\n".join(lines) + "\n}")
