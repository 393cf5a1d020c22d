"""Tests for dependence that the scatter between a run's batch means would not show."""

import math
from collections.abc import Iterator

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.kernels.consecutive import never_turns, runs_one_way
from permsdask.reductions.ranks import (
    SURPRISE,
    own_generator,
    ranks_of_tied_rows,
    standard_scores,
    surprise,
)
from permsdask.reductions.weighing import strata_of
from permsdask.support.arrays import Floats

_MOST_ROWS, _SHORTEST_CYCLE = 2**15, 9
_ROWS_IN_ORDER = 24


def calls_differ(draws: Draws, calls: int, data: Responses) -> bool:
    """Whether rows from one call of a simulator are more alike than rows from different calls.

    It is Kruskal and Wallis's test, on each of several summaries of a row.
    """
    matrices = [draws.x] if draws.t is None else [draws.x, draws.t]
    if data.strata is not None:
        matrices += [draws.x[:, stratum.columns] for stratum in strata_of(data)[:8]]
    with np.errstate(invalid="ignore", over="ignore"):
        summaries = np.stack([row for matrix in matrices for row in summaries_of(matrix)])
    scores = standard_scores(len(draws.x))[ranks_of_tied_rows(summaries, own_generator())]
    between = (scores.reshape(len(scores), calls, -1).sum(axis=2) ** 2).sum(axis=1)
    ratio = between.max() / (len(draws.x) // calls) / (calls - 1)
    return bool(surprise(ratio, calls - 1) > SURPRISE + math.log(len(scores)))


def summaries_of(matrix: Floats) -> Iterator[Floats]:
    ordered, tenth = np.sort(matrix, axis=1), matrix.shape[1] // 10
    low, middle, high = ordered[:, [tenth, matrix.shape[1] // 2, -1 - tenth]].T
    yield from (low, middle, high, high - low, matrix.mean(axis=1), matrix[:, 0] - matrix[:, -1])
    yield (ordered[:, 1:] != ordered[:, :-1]).sum(axis=1)
    yield np.isinf(matrix).sum(axis=1)


def cycle_in(log_w: Floats) -> int | None:
    """The distance, if any, at which stored draws come round again or share a parameter."""
    _, level, counts = np.unique(log_w[:_MOST_ROWS], return_inverse=True, return_counts=True)
    rows = len(level)
    if len(counts) < 2 or rows < 4 * _SHORTEST_CYCLE:
        return None
    scores = (counts.cumsum() - counts / 2)[level] - rows / 2
    scores /= scores.std()
    lags = np.arange(1, rows // 2 + 1)
    products = np.fft.irfft(np.abs(np.fft.rfft(scores, 2 << rows.bit_length())) ** 2)[lags]
    correlation = products / (rows - lags)
    lag = 1 + int(np.argmax(correlation >= 0.8 * correlation.max()))
    is_clear = products[lag - 1] > 8 * math.sqrt(rows - lag) + 12 * (scores**2).max()
    # Near neighbours are for the batch means to judge, and Sobol' points resemble those 2^k away.
    is_design = lag < _SHORTEST_CYCLE or correlation[0] > correlation[lag - 1] / 2
    is_design |= lag.bit_count() == 1 and not np.array_equal(level[lag:], level[:-lag])
    return lag if is_clear and not is_design else None


def are_in_order(block: Draws, log_w: Floats, start: int = 0) -> bool:
    """Whether stored draws were sorted, which makes neighbours alike and does no harm.

    The weights are those of the block's rows from `start` on.
    """
    if len(log_w) < _ROWS_IN_ORDER:
        return False
    first_rows = slice(start, start + _ROWS_IN_ORDER)
    x = block.x[first_rows]
    if runs_one_way(x, 0, 1) or runs_one_way(x, 0, x.shape[1]):
        return True
    for values in (block.params or {}).values():
        keys = values[first_rows].reshape(_ROWS_IN_ORDER, -1)[:, :8]
        if any(runs_one_way(keys, column, column + 1) for column in range(keys.shape[1])):
            return True
    # Weights that are all zero are in no order. They may be rows that were never written.
    return never_turns(np.ascontiguousarray(log_w)) and bool(log_w.max() > -math.inf)
