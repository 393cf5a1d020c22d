"""Test whether the rows that hold only a file's fill value were ever written.

A row that was never written reads as the fill value, usually 0. But a real draw may be all zeros
too, so such *blank* rows prove nothing by themselves. Independent draws are exchangeable, so given
the number of blank rows, every placing of them is equally likely. Two patterns are tested against
that null hypothesis: a long run, which a writer leaves by stopping early, and an exact period,
which one of several interleaved writers leaves by failing.
"""

import math
from typing import Any

import numpy as np

from permsdask.support.arrays import Array, Ints

# This is the level of each test on each block. A lower one refuses fewer sound files, and lets
# longer runs of unwritten rows pass.
_SIGNIFICANCE_LEVEL = 1e-12

# A period is sought with up to this many blank rows in it. More would find more failed writers,
# at the cost of one pass over the blank rows for each.
_MOST_FAILED_WRITERS = 64


def refuse_unwritten(rows: Array, fill_value: Any, name: str, first_row: int, advice: str) -> None:
    """Raise a ValueError, ending in `advice`, if the blank rows of a matrix are beyond chance."""
    blank_rows = _blank_rows(rows, fill_value)
    if len(blank_rows) == 0:
        return
    if len(blank_rows) == len(rows) and name != "x":
        return  # Thresholds and log weights may well be the same in every draw.
    run_start, run_length = _longest_run(blank_rows)
    if _log_p_value_of_run(len(rows), len(blank_rows), run_length) < math.log(_SIGNIFICANCE_LEVEL):
        first = first_row + run_start
        raise ValueError(
            f"{name} looks half-written: rows {first:,} to {first + run_length - 1:,} hold only "
            f"{fill_value}, as unwritten rows do. Finish writing it, or use only the rows "
            f"before them.{advice}"
        )
    if name != "x":
        return
    period = _significant_period(len(rows), blank_rows)
    if period is not None:
        raise ValueError(
            f"x looks half-written: from row {first_row + int(blank_rows[0]):,}, rows that hold "
            f"only {fill_value} recur every {period:,}, as if one of several writers had "
            f"failed. Finish writing it.{advice}"
        )


def _blank_rows(rows: Array, fill_value: Any) -> Ints:
    # The first column rules out nearly every row, which saves a pass over the whole matrix.
    candidates = np.flatnonzero(rows[:, 0] == fill_value)
    blank_rows: Ints = candidates[(rows[candidates] == fill_value).all(axis=1)]
    return blank_rows


def _longest_run(blank_rows: Ints) -> tuple[int, int]:
    """Return the first row and the length of the longest run of consecutive blank rows."""
    begins_run = np.diff(blank_rows, prepend=-2) > 1  # The -2 makes even row 0 begin a run.
    starts = np.flatnonzero(begins_run)
    lengths = np.diff(starts, append=len(blank_rows))
    longest = lengths.argmax()
    return int(blank_rows[starts[longest]]), int(lengths[longest])


def _log_p_value_of_run(row_count: int, blank_count: int, run_length: int) -> float:
    """Return the log of a union bound on the chance of so long a run, in a random order of rows."""
    if blank_count == row_count:
        # The order says nothing here, so suppose that a draw is blank with probability 1/2.
        return -run_length * math.log(2)
    taken = np.arange(run_length)
    log_chance_at_one_place = np.log((blank_count - taken) / (row_count - taken)).sum()
    places = row_count - run_length + 1
    return math.log(places) + float(log_chance_at_one_place)


def _significant_period(row_count: int, blank_rows: Ints) -> int | None:
    """Return the period with which the blank rows recur exactly, if that is beyond chance."""
    most_per_period = min(len(blank_rows) // 2, _MOST_FAILED_WRITERS)
    for per_period in range(1, most_per_period + 1):
        period = int(blank_rows[per_period] - blank_rows[0])
        covers_all_rows = blank_rows[0] < period and blank_rows[-per_period] + period >= row_count
        if covers_all_rows and (blank_rows[per_period:] - blank_rows[:-per_period] == period).all():
            # The first period fixes a periodic placing, and there are under `row_count` periods.
            log_periodic_placings = math.log(row_count) + _log_binomial(period, per_period)
            log_p_value = log_periodic_placings - _log_binomial(row_count, len(blank_rows))
            return period if log_p_value < math.log(_SIGNIFICANCE_LEVEL) else None
    return None


def _log_binomial(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
