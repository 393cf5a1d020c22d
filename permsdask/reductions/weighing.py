"""From a block of draws to its log weights."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws, check_shapes, fields_of
from permsdask.data.responses import Responses
from permsdask.kernels.counter import Counter
from permsdask.support.arrays import Floats, Ints, Params

Simulator = Callable[[np.random.Generator, int, int], Any]

_COUNTERS: weakref.WeakKeyDictionary[Responses, Counter] = weakref.WeakKeyDictionary()
_STRATA: weakref.WeakKeyDictionary[Responses, list["Stratum"]] = weakref.WeakKeyDictionary()


class Weighted(NamedTuple):
    """The log weight of every draw in a block, and the parameters of those above zero."""

    log_w: Floats
    params: Params


class Stratum(NamedTuple):
    """Its rows of the data, and its columns of a draw."""

    rows: Ints
    columns: Ints | slice
    counter: Counter


def strata_of(data: Responses) -> list[Stratum]:
    """Those that have trials. Without strata, there is one."""
    if data not in _STRATA:
        of_row, found = data.stratum_of_row, []
        rows_of, columns_of = (_members(of) for of in (of_row, np.repeat(of_row, data.trials)))
        for number, columns in columns_of.items():
            rows, is_run = rows_of[number], columns[-1] - columns[0] == len(columns) - 1
            if data.strata is None:
                counter = counter_for(data)
            else:
                ones, t = data.successes[rows], None if data.t is None else data.t[rows]
                counter = Counter(ones, data.trials[rows] - ones, t)
            run = slice(columns[0], columns[-1] + 1)
            found.append(Stratum(rows, run if is_run else columns, counter))
        _STRATA[data] = found
    return _STRATA[data]


def _members(numbers: Ints) -> dict[int, Ints]:
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=True))


def counter_for(data: Responses) -> Counter:
    """It ignores the strata."""
    if data not in _COUNTERS:
        _COUNTERS[data] = Counter(data.successes, data.trials - data.successes, data.t)
    return _COUNTERS[data]


def simulate(model: Simulator, rng: np.random.Generator, size: int, data: Responses) -> Params:
    """Call a model, and return the fields of its draws with their shapes checked."""
    return simulated_fields(model(rng, size, data.n), size, data)


def simulated_fields(output: Any, size: int, data: Responses) -> Params:
    if output is None:
        raise TypeError("The model returned None; it must return a size x n matrix or Draws.")
    fields = {name: validate.as_array(values, name) for name, values in fields_of(output).items()}
    shape = fields["x"].shape
    if shape != (size, data.n):
        transposed = " It looks transposed." * (shape == (data.n, size))
        raise ValueError(
            f"The model, called with size={size} and n={data.n}, returned values of shape "
            f"{shape}; it must return shape (size, n).{transposed}"
        )
    check_shapes({name: values.shape for name, values in fields.items()}, data)
    return fields


def count(block: Draws, data: Responses, first_row: int) -> Floats:
    """log w of each draw of a checked block: the product of its strata's counts."""
    log_w = np.zeros(len(block.x))
    for rows, columns, counter in strata_of(data):
        # Indexing by an array would leave the result in column order, to be copied again.
        x = block.x[:, columns] if isinstance(columns, slice) else block.x.take(columns, axis=1)
        t = block.t if block.t is None or data.strata is None else block.t.take(rows, axis=1)
        log_w += counter(x, t)
    if np.isnan(log_w).any():
        validate.refuse_nan(block.x, "x", first_row)
        raise ArithmeticError("A permutation number left its proven range. Please report this.")
    return log_w


def weigh(block: Draws, data: Responses, first_row: int) -> Weighted:
    log_w = count(block, data, first_row)
    if block.log_weight is not None:
        log_w += block.log_weight
    live = np.flatnonzero(log_w > -np.inf)
    return Weighted(log_w, {name: values[live] for name, values in (block.params or {}).items()})


def likelihoods_of(block: Draws, data: Responses) -> Weighted:
    """With w / n! for w: an unbiased estimate of the likelihood, without binomial coefficients."""
    log_w, params = weigh(block, data, 0)
    return Weighted(log_w - data.log_orders(), params)
