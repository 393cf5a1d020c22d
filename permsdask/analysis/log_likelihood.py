"""The count as a likelihood, for use in a sampler of one's own."""

from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import check_shapes, checked_block, checked_width, fields_of
from permsdask.data.responses import Responses, check_responses
from permsdask.reductions.weighing import count
from permsdask.support.arrays import Floats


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
    given = {k: v for k, v in fields_of(x).items() if k in ("x", "t")}
    fields = {name: validate.as_array(values, name) for name, values in given.items()}
    shape = fields["x"].shape
    width = checked_width(shape[1], data) if len(shape) == 2 and shape[1] > data.n else None
    check_shapes({name: values.shape for name, values in fields.items()}, data, width)
    if not shape[0]:
        return np.empty(0)
    return count(checked_block(fields, 0), data, 0) + data.log_factor()
