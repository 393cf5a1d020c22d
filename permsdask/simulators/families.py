"""NumPy's distributions as rising functions of a standard normal variable z.

Each family takes z, a way to apply a standard quantile function, and NumPy's own parameters.
Both tails keep their digits, since a posterior may lie far out in the prior.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from permsdask.kernels.tabulated import Tabulated
from permsdask.support.arrays import Array, Floats

Quantile = Callable[..., Floats]
_BELOW_ONE = 1 - 2.0**-53
_NEAR = 6.0
_MOST_TABLES = 512


def exactly(quantile: Quantile, z: Floats, *shapes: Any) -> Floats:
    return quantile(z, *shapes)


def by_table(quantile: Quantile, z: Floats, *shapes: Any) -> Floats:
    """For shapes that are constants of the model. Others are not worth a table."""
    if any(map(np.ndim, shapes)):
        return quantile(z, *shapes)
    return _table(quantile, *map(float, shapes))(z)


def by_tables(quantile: Quantile, z: Floats, *shapes: Any) -> Floats:
    """For z whose first axis is the draws. Arrays of shapes are constants too if they lack that
    axis, as a stick-breaking prior's do; or if they are whole, as a mixture's may be."""
    arrays = [np.asarray(shape) for shape in shapes if np.ndim(shape)]
    if not (arrays and z.size):
        return by_table(quantile, z, *shapes)
    if not all(array.ndim < z.ndim or array.dtype.kind in "iu" for array in arrays):
        return quantile(z, *shapes)
    axes = max(array.ndim for array in arrays)
    columns = [np.broadcast_to(shape, z.shape[-axes:]).ravel() for shape in shapes]
    order = np.lexsort(columns)
    is_new = np.any([np.diff(column[order]) for column in columns], axis=0)
    groups = np.split(order, np.flatnonzero(is_new) + 1)
    if 2 * len(groups) > _MOST_TABLES:
        return quantile(z, *shapes)
    flat = z.reshape(-1, len(order))
    values = np.empty(flat.shape)
    for group in groups:
        table = _table(quantile, *(float(column[group[0]]) for column in columns))
        values[:, group] = table(flat[:, group])
    return values.reshape(z.shape)


@functools.lru_cache(maxsize=_MOST_TABLES)
def _table(quantile: Quantile, *shapes: float) -> Tabulated:
    return Tabulated(lambda z: quantile(z, *shapes))


def _from_tails(lower: Quantile, upper: Quantile) -> Quantile:
    """Both take the shapes, then the probability of their own tail."""

    def quantile(z: Floats, *shapes: Any) -> Floats:
        z, *arrays = np.broadcast_arrays(z, *shapes)
        tail, values = np.maximum(special.ndtr(-np.abs(z)), 1e-300), np.empty(z.shape)
        for inverse, side in ((lower, z < 0), (upper, z >= 0)):
            values[side] = inverse(*(a[side] for a in arrays), np.asarray(tail)[side])
        return values

    return quantile


def _scipy(name: str, method: str) -> Quantile:
    def call(*arguments: Any) -> Floats:
        from scipy import stats

        return np.asarray(getattr(getattr(stats, name), method)(arguments[-1], *arguments[:-1]))

    return call


def _inverse(name: str) -> Quantile:
    return _from_tails(_scipy(name, "ppf"), _scipy(name, "isf"))


def _bisected(
    cdf: Quantile, survival: Quantile, low: float, high: float, whole: bool = True
) -> Quantile:
    """Where SciPy's inverse takes one value at a time, or loses the tails."""

    def search(has_reached: Callable[..., Array], *arguments: Any) -> Floats:
        *shapes, tail = arguments
        below, above = np.full(tail.shape, float(low)), np.full(tail.shape, float(high))
        for _ in range(bool(tail.size) * (math.ceil(math.log2(high - low)) if whole else 52)):
            middle = np.ceil((below + above) / 2) if whole else (below + above) / 2
            reached = has_reached(tail, *shapes, middle)
            below, above = np.where(reached, below, middle), np.where(reached, middle, above)
        return above

    return _from_tails(
        functools.partial(search, lambda tail, *at: cdf(*at) >= tail),
        functools.partial(search, lambda tail, *at: survival(*at) <= tail),
    )


def _searched(name: str, low: float, high: float, whole: bool = True) -> Quantile:
    return _bisected(_scipy(name, "cdf"), _scipy(name, "sf"), low, high, whole)


def _count(name: str) -> Quantile:
    """SciPy's inverses of these work with 1 - tail, and give NaN for very large counts."""
    near, far = _inverse(name), _searched(name, -1, 2**52)

    def quantile(z: Floats, *shapes: Any) -> Floats:
        z, *arrays = np.broadcast_arrays(z, *shapes)
        values = near(z.clip(-_NEAR, _NEAR), *arrays)
        lost = (np.abs(z) > _NEAR) | ~np.isfinite(values)
        values[lost] = far(z[lost], *(a[lost] for a in arrays))
        return values

    return quantile


def _beyond_zipf(a: Any, k: Floats) -> Floats:
    return np.asarray(special.zeta(a, k + 1) / special.zeta(a))


def _beyond_logseries(p: Any, k: Floats) -> Floats:
    """The sum of p^j / j over j > k is an incomplete beta function, whose second shape is 0."""
    nearly_zero, p = 1e-100, np.maximum(p, 1e-300)
    return np.asarray(special.betainc(k + 1, nearly_zero, p) / nearly_zero / -np.log1p(-p))


def _unbounded(survival: Quantile) -> Quantile:
    """For counts from 1 whose first is the likeliest, so that they have no lower tail."""
    return _bisected(lambda *at: 1 - survival(*at), survival, 0, 2**52)


def uniform(z: Floats) -> Floats:
    return np.asarray(np.clip(special.ndtr(z), 1e-300, _BELOW_ONE))


def exponential(z: Floats) -> Floats:
    return np.asarray(-special.log_ndtr(-z))


def _logistic(z: Floats) -> Floats:
    return exponential(z) - exponential(-z)


def gumbel(z: Floats) -> Floats:
    return np.asarray(-np.log(exponential(-z)))


def _laplace(z: Floats) -> Floats:
    return np.asarray(np.sign(z) * (exponential(np.abs(z)) - math.log(2)))


def _student(z: Floats, df: Any) -> Floats:
    return np.asarray(-np.sign(z) * special.stdtrit(df, uniform(-np.abs(z))))


_positive_gamma = _from_tails(special.gammaincinv, special.gammainccinv)
beta = _from_tails(special.betaincinv, special.betainccinv)
_f, _ncf, _ncx2, _wald = map(_inverse, ("f", "ncf", "ncx2", "invgauss"))
_binomial, _poisson, _nbinom = map(_count, ("binom", "poisson", "nbinom"))
_hypergeometric = _searched("hypergeom", -1, 10**9)
_logseries, _zipf = map(_unbounded, (_beyond_logseries, _beyond_zipf))
_von_mises = _searched("vonmises", -math.pi, math.pi, whole=False)


def gamma(z: Floats, shape: Any) -> Floats:
    return np.where(np.equal(shape, 0), 0.0, _positive_gamma(z, shape))


def binomial(z: Floats, n: Any, p: Any) -> Array:
    n = np.trunc(n)  # As NumPy does.
    if np.all(np.equal(n, 1)):
        return np.asarray(z > -special.ndtri(p), dtype=np.int64)
    return _binomial(z, n, p).astype(np.int64)


def _drawn_good(z: Floats, q: Quantile, ngood: Any, nbad: Any, nsample: Any) -> Floats:
    good, bad, sample = np.trunc(ngood), np.trunc(nbad), np.trunc(nsample)
    drawn = _hypergeometric(z, good + bad, good, sample)
    return np.asarray(np.minimum(drawn, np.minimum(good, sample)))


def _scaled(values: Floats, loc: Any, scale: Any) -> Floats:
    """In place: `values` are the caller's own."""
    if np.ndim(scale) or scale != 1:
        values *= scale
    if np.ndim(loc) or loc != 0:
        values += loc
    return values


def _located(quantile: Quantile) -> Quantile:
    return lambda z, q, loc=0.0, scale=1.0: _scaled(q(quantile, z), loc, scale)


def _triangular(z: Floats, q: Quantile, left: Any, mode: Any, right: Any) -> Floats:
    u, width = q(uniform, z), 1.0 * right - left
    rising = left + np.sqrt(u * width * (mode - left))
    falling = right - np.sqrt((1 - u) * width * (right - mode))
    return np.asarray(np.where(u * width < mode - left, rising, falling))


def _geometric(z: Floats, q: Quantile, p: Any) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.ceil(q(exponential, z) / -np.log1p(-p))).clip(1, 2.0**62)


QUICK: dict[str, Quantile] = {
    "standard_normal": lambda z, q: np.array(z),
    "normal": lambda z, q, loc=0.0, scale=1.0: _scaled(np.array(z), loc, scale),
    "lognormal": lambda z, q, mean=0.0, sigma=1.0: np.exp(_scaled(np.array(z), mean, sigma)),
    "random": lambda z, q: q(uniform, z),
    "uniform": lambda z, q, low=0.0, high=1.0: _scaled(q(uniform, z), low, 1.0 * high - low),
    "standard_exponential": lambda z, q: q(exponential, z),
    "exponential": lambda z, q, scale=1.0: _scaled(q(exponential, z), 0, scale),
    "logistic": _located(_logistic),
    "gumbel": _located(gumbel),
    "laplace": _located(_laplace),
    "standard_cauchy": lambda z, q: q(_student, z, 1),
    "rayleigh": lambda z, q, scale=1.0: scale * np.sqrt(2 * q(exponential, z)),
    "weibull": lambda z, q, a: q(exponential, z) ** (1 / a) if np.any(a) else 0 * z,
    "pareto": lambda z, q, a: np.expm1(q(exponential, z) / a),
    "power": lambda z, q, a: np.exp(-q(exponential, -z) / a),
    "triangular": _triangular,
    "geometric": _geometric,
}
# These cost about a microsecond a value, unless their shapes are constants.
SLOW: dict[str, Quantile] = {
    "standard_gamma": lambda z, q, shape: q(gamma, z, shape),
    "gamma": lambda z, q, shape, scale=1.0: _scaled(q(gamma, z, shape), 0, scale),
    "chisquare": lambda z, q, df: 2 * q(gamma, z, df / 2),
    "beta": lambda z, q, a, b: q(beta, z, a, b),
    "standard_t": lambda z, q, df: q(_student, z, df),
    "f": lambda z, q, dfnum, dfden: q(_f, z, dfnum, dfden),
    "noncentral_f": lambda z, q, dfnum, dfden, nonc: q(_ncf, z, dfnum, dfden, nonc + 1e-300),
    "noncentral_chisquare": lambda z, q, df, nonc: q(_ncx2, z, df, nonc),
    "wald": lambda z, q, mean, scale: scale * q(_wald, z, mean / scale),
    "vonmises": lambda z, q, mu, kappa: (q(_von_mises, z, kappa) + mu + np.pi) % math.tau - np.pi,
}
_COUNTS: dict[str, Quantile] = {
    "binomial": lambda z, q, n, p: binomial(z, n, p),
    "poisson": lambda z, q, lam=1.0: _poisson(z, lam),
    "negative_binomial": lambda z, q, n, p: _nbinom(z, n, p),
    "hypergeometric": _drawn_good,
    "logseries": lambda z, q, p: _logseries(z, p),
    "zipf": lambda z, q, a: _zipf(z, a),
}
SLOW |= _COUNTS
WHOLE = {"geometric", *_COUNTS}
