"""Link functions, as the distribution of the latent values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from permsdask._types import Floats


class Link(NamedTuple):
    noise: Callable[[np.random.Generator, tuple[int, int]], Floats]
    cdf: Callable[[Floats], Floats]
    quantile: Callable[[float], float]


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


LINKS = {
    "logit": Link(_logistic, special.expit, special.logit),
    "probit": Link(lambda rng, shape: rng.standard_normal(shape), special.ndtr, special.ndtri),
    "cloglog": Link(
        _smallest_gumbel,
        lambda t: -np.expm1(-np.exp(np.minimum(t, 50))),
        lambda p: float(np.log(-np.log1p(-p))),
    ),
}


def check_link(name: str) -> str:
    if not isinstance(name, str) or name not in LINKS:
        raise ValueError(f"link must be one of {', '.join(map(repr, LINKS))}, not {name!r}.")
    return name
