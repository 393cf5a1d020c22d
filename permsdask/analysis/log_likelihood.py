"""The count as a likelihood, for use in a sampler of one's own."""

import weakref
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import check_shapes, checked_width, fields_of
from permsdask.data.responses import Responses, check_responses
from permsdask.reductions.weighing import count_values
from permsdask.support.arrays import Floats

_FACTORS: weakref.WeakKeyDictionary[Responses, dict[Any, float]] = weakref.WeakKeyDictionary()


def log_likelihood(x: Any, data: Responses) -> Floats:
    """The log of an unbiased estimate of the likelihood, for each row of simulated values.

    A row holds m >= n exchangeable values, simulated at one set of parameters. The estimate is the
    share of all ways to hand n of them to the trials in which every response is as observed, times
    a grouped table's binomial coefficients. Its log has a variance of about V n / m, where V grows
    with the misfit, so widen the rows until that is near 1.

    Only the exponential is unbiased: the log is low by about half its variance. So it is exact in
    a pseudo-marginal sampler, which keeps the value of its current state, as emcee does.

    x     a matrix in memory, or `Draws` for thresholds of the rows' own. With strata, m is a
          multiple of n, and column j belongs to `data.trial_strata[j % n]`

    >>> data = Responses(t=[0.5, 0.5], y=[0, 1])
    >>> np.exp(log_likelihood([[0.1, 0.2, 0.7, 0.9]], data)).round(4)
    array([0.3333])
    """
    check_responses(data)
    given = fields_of(x)
    values, t = validate.as_floats(given["x"], "x"), given.get("t")
    shapes = {"x": values.shape}
    if t is not None:
        t = validate.as_complete(t, "t", rounding=False)
        shapes["t"] = t.shape
    log_factor = _checked_factor(data, shapes)
    if not len(values):
        return np.empty(0)
    return count_values(values, t, data, 0) + log_factor


def _checked_factor(data: Responses, shapes: dict[str, tuple[int, ...]]) -> float:
    """Worked out once, since a sampler calls again and again with the same data and shapes."""
    known, key = _FACTORS.setdefault(data, {}), tuple(shapes.values())
    if key not in known:
        x = shapes["x"]
        width = checked_width(x[1], data) if len(x) == 2 and x[1] > data.n else None
        check_shapes(shapes, data, width)
        known[key] = data.log_factor()
    return known[key]
