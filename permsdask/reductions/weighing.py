"""From a block of draws to its log weights.

A *wide* draw has m > n values. Its weight is the average, over all ways to pick n of them, of their
permutation number. That needs no other kernel: m - n dummy trials accept any value that is left,
and w / m! is the same as that average over n!.
"""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws, check_shapes, fields_of
from permsdask.data.responses import Responses
from permsdask.kernels.columns import at_most as values_at_most
from permsdask.kernels.counter import Counter
from permsdask.reductions.tail import Tail
from permsdask.support.arrays import Floats, Ints, Params

Simulator = Callable[[np.random.Generator, int, int], Any]

_COUNTERS: weakref.WeakKeyDictionary[Responses, Counter] = weakref.WeakKeyDictionary()
_STRATA: weakref.WeakKeyDictionary[Responses, dict[int, list["Stratum"]]]
_STRATA = weakref.WeakKeyDictionary()
# From so many values for each row, and in all, a draw with its own thresholds is counted by cells.
_VALUES_A_ROW, _MANY_VALUES = 16, 1024


class Weighted(NamedTuple):
    """The log weight of every draw in a block, and the parameters of those above zero."""

    log_w: Floats
    params: Params


class Stratum(NamedTuple):
    """Its rows of the data, and its columns of a draw."""

    rows: Ints
    columns: Ints | slice
    counter: Counter
    log_orders_ratio: float
    """log n! / m!, for its n trials and m columns."""


def strata_of(data: Responses, width: int | None = None) -> list[Stratum]:
    """Those that have trials. Without strata, there is one.

    Column j of a wide draw belongs where column j % n does, and its counter has the dummy trials.
    """
    known, width = _STRATA.get(data) or _STRATA.setdefault(data, {}), width or data.n
    if width not in known:
        of_row, found = data.stratum_of_row, []
        rows_of = _members(of_row)
        for number, columns in _members(np.resize(of_row.repeat(data.trials), width)).items():
            rows, is_run = rows_of[number], columns[-1] - columns[0] == len(columns) - 1
            ones, t = data.successes[rows], None if data.t is None else data.t[rows]
            if width > data.n:
                counter = _with_dummies(ones, data.trials[rows] - ones, t, len(columns))
            elif data.strata is None:
                counter = counter_for(data)
            else:
                counter = Counter(ones, data.trials[rows] - ones, t)
            run = slice(columns[0], columns[-1] + 1)
            ratio = math.lgamma(data.trials[rows].sum() + 1) - math.lgamma(len(columns) + 1)
            found.append(Stratum(rows, run if is_run else columns, counter, ratio))
        known[width] = found
    return known[width]


def _with_dummies(ones: Ints, zeros: Ints, t: Floats | None, values: int) -> Counter:
    """They succeed at an infinite threshold, which even an infinite value is at most."""
    spare = values - ones.sum() - zeros.sum()
    levels = None if t is None else np.append(t, np.inf)
    return Counter(np.append(ones, spare), np.append(zeros, 0), levels)


@functools.lru_cache(2)
def as_trials(data: Responses, width: int | None) -> Responses:
    """The data, or for wide draws a table with a trial for each column, for checks on the draws."""
    if width is None or width == data.n:
        return data
    wide = Responses.__new__(Responses)
    wide.t, wide.is_grouped = None, False
    wide.successes, wide.trials = np.zeros(width, np.int64), np.ones(width, np.int64)
    if data.strata is not None:
        wide.strata = np.resize(data.stratum_of_row.repeat(data.trials), width)
    return wide


def _members(numbers: Ints) -> dict[int, Ints]:
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=True))


def counter_for(data: Responses) -> Counter:
    """It ignores the strata."""
    if data not in _COUNTERS:
        _COUNTERS[data] = Counter(data.successes, data.trials - data.successes, data.t)
    return _COUNTERS[data]


def simulate(
    model: Simulator, rng: np.random.Generator, size: int, data: Responses, width: int | None = None
) -> Params:
    """Call a model, and return the fields of its draws with their shapes checked."""
    return simulated_fields(model(rng, size, width or data.n), size, data, width)


def simulated_fields(output: Any, size: int, data: Responses, width: int | None = None) -> Params:
    if output is None:
        raise TypeError("The model returned None; it must return a size x n matrix or Draws.")
    fields = {name: validate.as_array(values, name) for name, values in fields_of(output).items()}
    shape, n = fields["x"].shape, width or data.n
    if shape != (size, n):
        transposed = " It looks transposed." if shape == (n, size) else ""
        raise ValueError(
            f"The model, called with size={size} and n={n}, returned values of shape "
            f"{shape}; it must return shape (size, n).{transposed}"
        )
    check_shapes({name: values.shape for name, values in fields.items()}, data, width)
    return fields


def count(block: Draws, data: Responses, first_row: int) -> Floats:
    """log w of each draw of a checked block: the product of its strata's counts."""
    return count_values(block.x, block.t, data, first_row)


def count_values(x: Floats, t: Floats | None, data: Responses, first_row: int) -> Floats:
    log_w: Any = None
    for stratum in strata_of(data, x.shape[1]):
        counted = _count_stratum(stratum, x, t, data)
        log_w = counted if log_w is None else log_w + counted
    if np.count_nonzero(np.isnan(log_w)):
        validate.refuse_nan(x, "x", first_row)
        if t is not None:
            validate.refuse_nan(t, "t", first_row)
        raise ArithmeticError("A permutation number left its proven range. Please report this.")
    return cast(Floats, log_w)


def _count_stratum(stratum: Stratum, x: Floats, t: Floats | None, data: Responses) -> Floats:
    (rows, columns, counter, log_orders_ratio), is_wide = stratum, x.shape[1] > data.n
    if data.strata is not None:
        # Indexing by an array would leave the result in column order, to be copied again.
        x = x[:, columns] if isinstance(columns, slice) else x.take(columns, axis=1)
        t = None if t is None else t.take(rows, axis=1)
    if not is_wide:
        return counter(x, t)
    if t is None:
        log_w = counter(x)
    elif x.shape[1] >= max(_VALUES_A_ROW * len(rows), _MANY_VALUES):
        log_w = _by_cells(x, t, data.successes[rows], data.trials[rows] - data.successes[rows])
    else:
        log_w = counter(x, np.column_stack((t, np.full(len(t), np.inf))))
    return log_w + log_orders_ratio


def _by_cells(x: Floats, t: Floats, ones: Ints, zeros: Ints) -> Floats:
    """Draws whose thresholds are in the same order share a counter, whose levels are ranks."""
    ordered, log_w = np.sort(x, axis=1), np.empty(len(x))
    at_most = np.full((len(x), t.shape[1] + 1), float(x.shape[1]))
    at_most[:, :-1] = values_at_most(ordered, np.sort(t, axis=1))
    at_most[np.isnan(ordered[:, -1])] = np.nan
    orders, which = np.unique(t.argsort(axis=1, kind="stable"), axis=0, return_inverse=True)
    for number, order in enumerate(orders):
        counter = _ranked(tuple(ones[order].tolist()), tuple(zeros[order].tolist()), x.shape[1])
        log_w[which.ravel() == number] = counter.from_cells(at_most[which.ravel() == number])
    return log_w


@functools.lru_cache(8)
def _ranked(ones: tuple[int, ...], zeros: tuple[int, ...], values: int) -> Counter:
    return _with_dummies(np.array(ones), np.array(zeros), np.arange(len(ones), dtype=float), values)


def weigh(block: Draws, data: Responses, first_row: int) -> Weighted:
    log_w = count(block, data, first_row)
    if block.log_weight is not None:
        log_w += block.log_weight
    if not block.params:
        return Weighted(log_w, {})
    live = np.flatnonzero(log_w > -np.inf)
    return Weighted(log_w, {name: values[live] for name, values in block.params.items()})


def with_values(block: Draws) -> Draws:
    """With its x and t as the parameters `_x` and `_t`, which every sampler hands on."""
    values = {"_x": block.x} if block.t is None else {"_x": block.x, "_t": block.t}
    return Draws(block.x, block.t, block.log_weight, values)


def likelihoods_of(block: Draws, data: Responses) -> Weighted:
    """With w / n! for w: an unbiased estimate of the likelihood, without binomial coefficients."""
    log_w, params = weigh(block, data, 0)
    return Weighted(log_w - data.log_orders(), params)


class Weights(NamedTuple):
    log_w: Floats
    """Of every draw. The other fields are of those whose weight is above zero."""
    live: Ints
    """Their rows in the block."""
    log_live: Floats
    peak: float
    w: Floats
    """Over exp(peak)."""
    tail: Tail

    @classmethod
    def of(cls, log_w: Floats) -> "Weights":
        live = (log_w > -math.inf).nonzero()[0]
        log_live = log_w if len(live) == len(log_w) else log_w[live]
        if not len(live):
            return cls(log_w, live, log_live, -math.inf, log_live, Tail(log_live))
        tail = Tail.of(log_live)
        peak = float(tail.largest[-1])
        return cls(log_w, live, log_live, peak, np.exp(log_live - peak), tail)
