"""The built-in models by name, with priors that suit the levels or covariates.

A builder is never shown the responses, so a default prior cannot depend on them.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.labels import in_order
from permsdask.data.responses import Responses, check_responses
from permsdask.models.covariates import Columns
from permsdask.models.dirichlet import DirichletProcess
from permsdask.models.fixed import Fixed
from permsdask.models.gaussian_process import GaussianProcess, SquaredExponential
from permsdask.models.location_scale import LocationScale
from permsdask.models.notation import parse_distribution, scipy_family
from permsdask.models.pyramid import QuantilePyramid
from permsdask.models.rate import Rate
from permsdask.models.regression import Regression, StandardizedRegression
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option


def default(name: str, data: Responses, **flags: Any) -> Any:
    """The model that `permsdask estimate --model NAME` uses for these data.

    `flags` are the command's prior flags, as `alpha=2` or `prior_sd=[2, 1]`; a distribution is
    SciPy's, or text such as "norm:0,1". The log level and the covariates are the data's: choose
    them in `read_table`.

    >>> default("dirichlet", Responses.grouped([1, 4, 16], [1, 5, 10], [12] * 3), alpha=2)
    DirichletProcess(alpha=2, base=norm(8.5, 7.5))
    """
    if name not in BUILDERS:
        raise ValueError(f"There is no model {name!r}. Choose from {', '.join(BUILDERS)}.")
    known = [flag for flag in BUILDERS[name].flags if flag != "covariates"]
    for flag in flags:
        if flag in ("covariates", "log_level"):
            raise TypeError(f"{flag} belongs to the data: pass it to read_table.")
        if flag not in known:
            raise TypeError(f"{flag} does not apply to {name}, which takes {', '.join(known)}.")
    return Prior(name, flags).build(check_responses(data))


@dataclass
class Prior:
    """A model's name with every one of its flags, and which of them were left to their default."""

    model: str
    flags: dict[str, Any]
    defaults: tuple[str, ...] = ()

    def build(self, data: Responses) -> Any:
        builder = BUILDERS[self.model]
        if builder.build is _rate:
            return _rate(self, None)
        regresses = "covariates" in builder.flags
        if regresses and data.covariates is not None:
            return builder.build(self, Columns(data.covariates, list(data.covariates.columns)))
        if data.t is None:
            raise ValueError(
                f"The table has no column of levels, which {self.model} needs. For one chance of "
                f"success, whatever the level, give {option('model', 'rate')}."
            )
        level = (data.columns or {}).get("level", "level")
        columns = Columns(data.t[:, np.newaxis], [f"log({level})" if data.log_level else level])
        return builder.build(self, columns if regresses else data.t)

    def settle(self, name: str, default: Callable[[], Any]) -> Any:
        if name not in self.flags:
            self.flags[name] = default()
            self.defaults += (name,)
        return self.flags[name]


def written(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(written, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _round(value: float, scale: float) -> float:
    """To three digits of `scale`, so that the printed prior is exactly the one used."""
    return round(float(value), 2 - math.floor(math.log10(scale))) + 0.0


def _span(levels: Floats, name: str) -> list[float]:
    """The middle of the levels, and half their range."""
    low, high = float(levels.min()), float(levels.max())
    if not 0 < high - low < math.inf:
        cause = "One level" if low == high else "An infinite level"
        raise ValueError(f"{cause} gives no scale for a default prior. Give {option(name)}.")
    half = (high - low) / 2
    return [_round((low + high) / 2, half), _round(half, half)]


def _over_levels(prior: Prior, levels: Floats, name: str) -> Any:
    text = prior.settle(name, lambda: f"norm:{written(_span(levels, name))}")
    return parse_distribution(text, name)


def _fixed(prior: Prior, levels: Floats) -> Any:
    return Fixed(_over_levels(prior, levels, "base"))


def _rate(prior: Prior, levels: None) -> Any:
    shapes = prior.settle("beta", lambda: [1.0, 1.0])
    if np.size(shapes) != 2:
        raise ValueError(f"{option('beta')} takes two numbers: the a and b of a Beta prior.")
    return Rate(*shapes)


def _dirichlet(prior: Prior, levels: Floats) -> Any:
    return DirichletProcess(prior.settle("alpha", lambda: 1.0), _over_levels(prior, levels, "base"))


def _pyramid(prior: Prior, levels: Floats) -> Any:
    def bound(name: str, side: int) -> float:
        middle, half = _span(levels, name)
        return _round(middle + 2 * side * half, half)

    lower = prior.settle("lower", lambda: bound("lower", -1))
    upper = prior.settle("upper", lambda: bound("upper", 1))
    if upper <= lower:
        raise ValueError(f"{option('upper', upper)} must be above {option('lower', lower)}.")
    c, depth = prior.settle("c", lambda: 2.5), prior.settle("depth", lambda: 12)
    return QuantilePyramid(lower, upper, c, depth)


def _parametric(prior: Prior, levels: Floats) -> Any:
    def default_scale() -> str:
        half = _span(levels, "scale")[1]
        return f"lognorm:1,0,{written(_round(half / 2, half))}"

    name = prior.settle("family", lambda: "norm")
    if (family := scipy_family(name)) is None or family.shapes:
        raise ValueError(
            f"{option('family', name)} is not a SciPy distribution with only a location and a "
            "scale, such as norm, logistic or gumbel_l."
        )
    location = _over_levels(prior, levels, "location")
    scale = parse_distribution(prior.settle("scale", default_scale), "scale")
    if scale.support()[0] < 0:
        given = option("scale", prior.flags["scale"])
        raise ValueError(f"{given} allows negative scales. Use, say, expon:0,MEAN.")
    return LocationScale(family(), location, scale)


def _spreads(covariates: Columns, full_prior: str) -> list[float]:
    values = validate.as_finite(covariates, "covariates")
    for name, column in zip(covariates.columns, values.T, strict=True):
        if np.ptp(column) == 0 and len(covariates.columns) == 1:
            raise ValueError(
                f"Every row has the single {name!r} of {column[0]:g}, from which no curve can be "
                f"estimated. Test more levels, or give the prior in full: {full_prior}."
            )
        if np.ptp(column) == 0:
            raise ValueError(
                f"{name!r} has one value only, so it has no scale. Leave it out, or give "
                f"{full_prior}."
            )
    return [float(spread) for spread in values.std(axis=0, ddof=1)]


def _one_or_each(values: Any, count: int, name: str, each: str) -> Any:
    if hasattr(values, "keys"):  # Labelled, for the model to match.
        return values
    if np.size(values) not in (1, count):
        raise ValueError(
            f"{option(name)} has {np.size(values)} numbers. Give one, or {count}: one for each "
            f"{each}."
        )
    return np.resize(values, count)


def _regression(link: str, prior: Prior, covariates: Columns) -> Any:
    standardize = prior.settle("standardize", lambda: "prior_sd" not in prior.flags)
    intercept, sd_flag = bool(prior.flags.get("intercept", True)), option("prior_sd")
    if "prior_sd" not in prior.flags and not standardize:
        raise ValueError(f"No default prior suits covariates in their own units. Give {sd_flag}.")
    is_implied = standardize and "standardize" in prior.defaults
    if is_implied and ("prior_mean" in prior.flags or not intercept):
        raise ValueError(
            f"Say which scale the coefficients are on: give {sd_flag} for the covariates' own "
            f"units, or {option('standardize', True)}."
        )
    count = len(covariates.columns) + intercept
    each = "coefficient" + ", the intercept first" * intercept
    mean = _one_or_each(prior.settle("prior_mean", lambda: [0.0]), count, "prior_mean", each)
    sd = _one_or_each(prior.settle("prior_sd", lambda: [2.5]), count, "prior_sd", each)
    if standardize:
        _spreads(covariates, f"{sd_flag} without {option('standardize', True)}")
    kind = StandardizedRegression if standardize else Regression
    return kind(covariates, link, mean, sd, intercept)


def _gaussian_process(prior: Prior, covariates: Columns) -> Any:
    def default_scales() -> list[float]:
        return [_round(s, s) for s in _spreads(covariates, option("length_scale"))]

    link, amplitude = prior.settle("link", lambda: "logit"), prior.settle("amplitude", lambda: 2.0)
    scales = in_order(
        prior.settle("length_scale", default_scales), covariates.columns, "length_scale"
    )
    scales = _one_or_each(scales, len(covariates.columns), "length_scale", "covariate")
    return GaussianProcess(covariates, SquaredExponential(amplitude, scales), link)


class Builder(NamedTuple):
    """`build` gets the covariates if "covariates" is among `flags`, else the levels."""

    build: Callable[[Prior, Any], Any]
    flags: tuple[str, ...]


_REGRESSION = ("covariates", "prior_mean", "prior_sd", "standardize", "intercept")
BUILDERS = {
    "dirichlet": Builder(_dirichlet, ("alpha", "base")),
    "pyramid": Builder(_pyramid, ("lower", "upper", "c", "depth")),
    "fixed": Builder(_fixed, ("base",)),
    "rate": Builder(_rate, ("beta",)),
    "parametric": Builder(_parametric, ("family", "location", "scale")),
    **{
        link: Builder(functools.partial(_regression, link), _REGRESSION)
        for link in ("logit", "probit", "cloglog")
    },
    "gp": Builder(_gaussian_process, ("covariates", "link", "amplitude", "length_scale")),
}
