"""One more segment in a sum over the placements of changes: the forward recursion.

`before[a]` is the log of the sum over the ways in which the earlier segments cover the first a
rows. A step gives the same for the first b rows, with a further segment from a to b.
"""

import math

import numpy as np

from permsdask.kernels.compiling import IN_1D, IN_2D, INT, INTS_IN, OUT_1D, OUT_2D, kernel
from permsdask.support.arrays import Floats, Ints

# A term this far below the largest is lost in the sum's rounding.
_NEGLIGIBLE = 45.0


def step_by_draws(
    running: Floats, log_w: Floats, before: Floats, margin: int
) -> tuple[Floats, Floats]:
    """The new sums, and each draw's term in them. The segment follows one of some weighted draws,
    and `running[d, i]` is the log likelihood of the first i rows under draw d."""
    terms = np.empty(running.shape)
    peaks = np.full(len(before), -np.inf)
    totals = np.zeros(len(before))
    _by_draws(np.ascontiguousarray(running), log_w, before, margin, terms, peaks, totals)
    with np.errstate(divide="ignore"):
        return peaks + np.log(totals), terms


@kernel(IN_2D, IN_1D, IN_1D, INT, OUT_2D, OUT_1D, OUT_1D)
def _by_draws(
    running: Floats,
    log_w: Floats,
    before: Floats,
    margin: int,
    terms: Floats,
    peaks: Floats,
    totals: Floats,
) -> None:
    for draw in range(len(running)):
        # The sum over the starts so far is begun * exp(scale).
        scale = -math.inf
        begun = 0.0
        log_begun = -math.inf
        for stop in range(len(before)):
            terms[draw, stop] = -math.inf
            if stop < margin:
                continue
            start = before[stop - margin] - running[draw, stop - margin]
            if start > scale:
                begun = begun * math.exp(scale - start) + 1
                scale = start
                log_begun = math.nan
            elif start > scale - _NEGLIGIBLE:
                begun += math.exp(start - scale)
                log_begun = math.nan
            rough = scale + running[draw, stop] + log_w[draw]
            if not rough > peaks[stop] - _NEGLIGIBLE:
                continue
            if math.isnan(log_begun):
                log_begun = math.log(begun)
            term = rough + log_begun
            terms[draw, stop] = term
            if term > peaks[stop]:
                totals[stop] = totals[stop] * math.exp(peaks[stop] - term) + 1
                peaks[stop] = term
            else:
                totals[stop] += math.exp(term - peaks[stop])


def step_by_counts(
    ones: Ints, zeros: Ints, tables: Floats, before: Floats, margin: int
) -> tuple[Floats, Floats, Ints]:
    """The new sums, the largest term of each, and that term's start.

    `ones` and `zeros` are running counts. A segment with s ones and f zeros has the log evidence
    tables[0, s] + tables[1, f] - tables[2, s + f].
    """
    found = np.empty((3, len(before)))
    starts = np.flatnonzero(before > -np.inf)
    _by_counts(ones, zeros, tables, before, starts, margin, np.empty(len(before)), found)
    return found[0], found[1], found[2].astype(np.int64)


@kernel(INTS_IN, INTS_IN, IN_2D, IN_1D, INTS_IN, INT, OUT_1D, OUT_2D)
def _by_counts(
    ones: Ints,
    zeros: Ints,
    tables: Floats,
    before: Floats,
    starts: Ints,
    margin: int,
    terms: Floats,
    found: Floats,
) -> None:
    usable = 0
    for stop in range(len(before)):
        while usable < len(starts) and starts[usable] <= stop - margin:
            usable += 1
        peak = -math.inf
        best = 0
        for i in range(usable):
            start = np.uint64(starts[i])
            s = np.uint64(ones[stop] - ones[start])
            f = np.uint64(zeros[stop] - zeros[start])
            terms[i] = before[start] + tables[0, s] + tables[1, f] - tables[2, s + f]
            if terms[i] > peak:
                peak = terms[i]
                best = starts[i]
        total = 0.0
        for i in range(usable):
            if terms[i] > peak - _NEGLIGIBLE:
                total += math.exp(terms[i] - peak)
        found[0, stop] = peak + math.log(total) if usable else -math.inf
        found[1, stop] = peak
        found[2, stop] = best
