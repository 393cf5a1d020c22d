"""The built-in models, from flags.

A builder is never shown the responses, so a default prior cannot depend on them.
"""

import functools
import math
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from permsdask import models
from permsdask.cli.options import MODEL_FLAGS, Options, flag, list_of, number
from permsdask.cli.scaled_models import LocationScale, SquaredExponential, StandardizedRegression
from permsdask.support.arrays import Floats


@dataclass
class Prior:
    """A model's name with every one of its flags, and which of them were left to their default."""

    model: str
    flags: Options
    defaults: tuple[str, ...] = ()

    def settle(self, name: str, default: Callable[[], Any]) -> Any:
        if name not in self.flags:
            self.flags[name] = default()
            self.defaults += (name,)
        return self.flags[name]

    def __str__(self) -> str:
        """As flags that give the same prior again."""
        words = [self.model]
        for name in filter(self.flags.__contains__, MODEL_FLAGS):
            if isinstance(value := self.flags[name], bool):
                words.append(flag(name if value else f"no_{name}"))
            else:
                words += [flag(name), _written(value)]
        return shlex.join(words)


def _written(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_written, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _distribution(text: str, name: str) -> Any:
    family_name, _, arguments = text.partition(":")
    family = getattr(stats, family_name.strip(), None)
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(
            f"{flag(name)} {text}: SciPy has no continuous distribution {family_name!r}. "
            "Write, say, norm:MEAN,SD, logistic:LOCATION,SCALE or uniform:START,WIDTH."
        )
    shapes = family.shapes.split(", ") if family.shapes else []
    form = f"{family.name}:{','.join([*shapes, 'location', 'scale']).upper()}"
    try:
        values = list_of(number)(arguments) if arguments else []
    except ValueError as error:
        raise ValueError(f"{flag(name)} {text}: {error} Write {form}.") from None
    # With only one of the two, it is too easy to mean the scale and give the location.
    if len(values) not in (len(shapes), len(shapes) + 2):
        raise ValueError(f"{flag(name)} {text} has the wrong number of parameters. Write {form}.")
    if np.isnan(family.support(*values)).any():
        raise ValueError(f"{flag(name)} {text} has a parameter out of range. The form is {form}.")
    return family(*values)


def _round(value: float, scale: float) -> float:
    """To three digits of `scale`, so that the printed prior is exactly the one used."""
    return round(float(value), 2 - math.floor(math.log10(scale))) + 0.0


class _Span(NamedTuple):
    middle: float
    half: float


def _span(levels: Floats, name: str) -> _Span:
    low, high = float(levels.min()), float(levels.max())
    if low == high:
        raise ValueError(f"One level gives no scale for a default prior. Give {flag(name)}.")
    half = (high - low) / 2
    return _Span(_round((low + high) / 2, half), _round(half, half))


def _over_levels(prior: Prior, levels: Floats, name: str) -> Any:
    text = prior.settle(name, lambda: f"norm:{_written(list(_span(levels, name)))}")
    return _distribution(text, name)


def _fixed(prior: Prior, levels: Floats) -> Any:
    return models.Fixed(_over_levels(prior, levels, "base"))


def _dirichlet(prior: Prior, levels: Floats) -> Any:
    alpha = prior.settle("alpha", lambda: 1.0)
    return models.DirichletProcess(alpha, _over_levels(prior, levels, "base"))


def _pyramid(prior: Prior, levels: Floats) -> Any:
    def bound(name: str, side: int) -> float:
        middle, half = _span(levels, name)
        return _round(middle + 2 * side * half, half)

    lower = prior.settle("lower", lambda: bound("lower", -1))
    upper = prior.settle("upper", lambda: bound("upper", 1))
    if upper <= lower:
        raise ValueError(f"--upper ({upper:g}) must be above --lower ({lower:g}).")
    c, depth = prior.settle("c", lambda: 2.5), prior.settle("depth", lambda: 12)
    return models.QuantilePyramid(lower, upper, c, depth)


def _parametric(prior: Prior, levels: Floats) -> Any:
    def default_scale() -> str:
        half = _span(levels, "scale").half
        return f"lognorm:1,0,{_written(_round(half / 2, half))}"

    name = prior.settle("family", lambda: "norm")
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous) or family.shapes:
        raise ValueError(
            f"--family {name} is not a SciPy distribution with only a location and a scale, "
            "such as norm, logistic or gumbel_l."
        )
    location = _over_levels(prior, levels, "location")
    scale = _distribution(prior.settle("scale", default_scale), "scale")
    if scale.support()[0] < 0:
        raise ValueError(
            f"--scale {prior.flags['scale']} allows negative scales. Use, say, expon:0,MEAN."
        )
    curve = LocationScale(name)
    return models.Parametric({"location": location, "scale": scale}, curve.simulate, curve.cdf)


def _spreads(covariates: Any, remedy: str) -> list[float]:
    for name, values in covariates.items():
        if values.nunique() < 2:
            raise ValueError(f"{name!r} has one value only, so it has no scale. {remedy}")
    return [float(spread) for spread in covariates.std(ddof=1)]


def _one_or_each(values: list[float], count: int, name: str, each: str) -> Any:
    if len(values) not in (1, count):
        raise ValueError(
            f"{flag(name)} has {len(values)} numbers. Give one, or {count}: one for each {each}."
        )
    return np.resize(values, count)


def _regression(link: str, prior: Prior, covariates: Any) -> Any:
    standardize = prior.settle("standardize", lambda: "prior_sd" not in prior.flags)
    is_chosen = "standardize" not in prior.defaults
    if "prior_sd" not in prior.flags and not standardize:
        raise ValueError("No default prior suits covariates in their own units. Give --prior-sd.")
    if standardize and not is_chosen and ("prior_mean" in prior.flags or _has_no_intercept(prior)):
        raise ValueError(
            "Say which scale the coefficients are on: give --prior-sd for the covariates' own "
            "units, or --standardize."
        )
    intercept = prior.flags.get("intercept", True)
    count = covariates.shape[1] + intercept
    each = "coefficient" + ", the intercept first" * intercept
    mean = _one_or_each(prior.settle("prior_mean", lambda: [0.0]), count, "prior_mean", each)
    sd = _one_or_each(prior.settle("prior_sd", lambda: [2.5]), count, "prior_sd", each)
    if standardize:
        _spreads(covariates, "Leave it out, or give --prior-sd without --standardize.")
    kind = StandardizedRegression if standardize else models.Regression
    return kind(covariates, link, mean, sd, intercept)


def _has_no_intercept(prior: Prior) -> bool:
    return prior.flags.get("intercept") is False


def _gaussian_process(prior: Prior, covariates: Any) -> Any:
    def default_scales() -> list[float]:
        return [_round(s, s) for s in _spreads(covariates, "Leave it out, or give --length-scale.")]

    link, amplitude = prior.settle("link", lambda: "logit"), prior.settle("amplitude", lambda: 2.0)
    scales = prior.settle("length_scale", default_scales)
    scales = _one_or_each(scales, covariates.shape[1], "length_scale", "covariate")
    kernel = SquaredExponential(amplitude, tuple(scales.tolist()))
    return models.GaussianProcess(covariates, kernel, link)


class Builder(NamedTuple):
    """`build` gets a DataFrame of covariates if "covariates" is among `flags`, else the levels."""

    build: Callable[[Prior, Floats | pd.DataFrame], Any]
    flags: tuple[str, ...]


_REGRESSION = ("covariates", "prior_mean", "prior_sd", "standardize", "intercept")
BUILDERS = {
    "dirichlet": Builder(_dirichlet, ("alpha", "base")),
    "pyramid": Builder(_pyramid, ("lower", "upper", "c", "depth")),
    "fixed": Builder(_fixed, ("base",)),
    "parametric": Builder(_parametric, ("family", "location", "scale")),
    **{
        link: Builder(functools.partial(_regression, link), _REGRESSION)
        for link in ("logit", "probit", "cloglog")
    },
    "gp": Builder(_gaussian_process, ("covariates", "link", "amplitude", "length_scale")),
}
