"""Link functions, as the distribution of the latent values."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from permsdask.data.responses import Responses
from permsdask.support.arrays import Array, Floats


def log_likelihood(
    log_p: Callable[[Array], Floats], log_q: Callable[[Array], Floats], data: Responses
) -> Floats:
    """Without binomial coefficients, from each draw's log P(y = 1) and log P(y = 0) at given rows.

    Each is asked only for the rows that have such a response, where -inf means what it says.
    """
    sides = (log_p, data.successes), (log_q, data.trials - data.successes)
    with np.errstate(divide="ignore"):
        ones, zeros = (log(counts > 0) @ counts[counts > 0].astype(float) for log, counts in sides)
    return np.asarray(ones + zeros)


class Link(NamedTuple):
    noise: Callable[[np.random.Generator, tuple[int, int]], Floats]
    cdf: Callable[[Floats], Floats]
    quantile: Callable[[Any], Any]
    log_cdf: Callable[[Floats], Floats]
    log_survival: Callable[[Floats], Floats]
    median: float
    sd: float

    def standard_cdf(self, z: Floats) -> Floats:
        """With median 0 and sd 1, so that the links can share their parameters."""
        return self.cdf(self.median + self.sd * z)

    def log_likelihood(self, t: Floats, data: Responses) -> Floats:
        """Given a threshold for each draw and row of the data."""
        return log_likelihood(
            lambda rows: self.log_cdf(t[:, rows]), lambda rows: self.log_survival(t[:, rows]), data
        )


@np.errstate(divide="ignore")
def _logistic(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """log(1/u - 1), in place: several times faster than `rng.logistic`."""
    values = rng.random(shape)
    np.reciprocal(values, out=values)
    values -= 1
    return np.log(values, out=values)


@np.errstate(divide="ignore")
def _smallest_gumbel(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """P(value <= t) = 1 - exp(-exp(t)). `rng.gumbel` is the other one, for maxima."""
    values = rng.standard_exponential(shape)
    return np.log(values, out=values)


def _log_smallest_gumbel(t: Floats) -> Floats:
    """Far below zero, 1 - exp(-exp(t)) is exp(t)."""
    return np.asarray(np.log(-np.expm1(-np.exp(t.clip(-40, 50)))) + np.minimum(t + 40, 0))


LINKS = {
    "logit": Link(
        _logistic,
        special.expit,
        special.logit,
        special.log_expit,
        lambda t: special.log_expit(-t),
        0.0,
        math.pi / math.sqrt(3),
    ),
    "probit": Link(
        lambda rng, shape: rng.standard_normal(shape),
        special.ndtr,
        special.ndtri,
        special.log_ndtr,
        lambda t: special.log_ndtr(-t),
        0.0,
        1.0,
    ),
    "cloglog": Link(
        _smallest_gumbel,
        lambda t: -np.expm1(-np.exp(np.minimum(t, 50))),
        lambda p: np.log(-np.log1p(-p)),
        _log_smallest_gumbel,
        lambda t: -np.exp(np.minimum(t, 200)),
        math.log(math.log(2)),
        math.pi / math.sqrt(6),
    ),
}

ONE_HIT = "one-hit"
"""1 - exp(-level / scale), which is the cloglog in the log of the level, with a slope of 1."""


def link_of(name: str) -> str:
    """The link that a curve of `fit` has."""
    return "cloglog" if name == ONE_HIT else name


def check_link(name: str) -> str:
    if not isinstance(name, str) or name not in LINKS:
        raise ValueError(f"link must be one of {', '.join(map(repr, LINKS))}, not {name!r}.")
    return name
