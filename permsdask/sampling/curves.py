"""After an adaptive run: the response curves of a simulator, at its posterior's coordinates."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from permsdask.checks.doubts import Doubt, warn_of
from permsdask.data import seeds
from permsdask.data.seeds import Stream
from permsdask.reductions.partial import Partial
from permsdask.reductions.resampling import systematic
from permsdask.results.simulated_curve import KNOTS, Empirical, SimulatedCurve
from permsdask.sampling.likelihoods import COORDINATES, Counting
from permsdask.sampling.width import USUAL_TIMES
from permsdask.simulators import widening
from permsdask.simulators.replay import are_close
from permsdask.support.arrays import Floats
from permsdask.support.blas import one_blas_thread
from permsdask.support.parallel import Steps, here, parallel_map

_FEW_CURVES = 32
# A run gets about a curve for each of its draws, and five values in each curve for each of those.
_FEWEST_CURVES, _MOST_CURVES = 400, 2000
_MOST_CALLS_A_CURVE, _MOST_KNOTS = 100, 2**23

_CHANGED = Doubt(
    "simulator changed",
    "The simulator no longer gives the draws that it gave in the run, as when a variable that it "
    f"uses has changed. So the curve rests on only {_FEW_CURVES} posterior draws. Run it again.",
)


def few_curves(counting: Counting, found: Partial, seed: int) -> Steps[Empirical]:
    """For the checks on the fit."""
    rows = enumerate(_chosen(counting, found, _FEW_CURVES))
    curves = yield from parallel_map("simulate-curves", partial(_one_of_few, seed), counting, rows)
    return Empirical.joined(curves)


def simulated_curve(
    counting: Counting, found: Partial, seed: int, few: Empirical
) -> SimulatedCurve:
    return SimulatedCurve(few, partial(_many_curves, counting, found, seed, few))


def _many_curves(counting: Counting, found: Partial, seed: int, few: Empirical) -> Empirical:
    n, some = counting.subject.data.n, _chosen(counting, found, _FEW_CURVES)
    again = _one_of_few(seed, counting, (0, some[0]))
    if not all(are_close(a[:1], b[:1]).all() for a, b in zip(again, few, strict=True)):
        warn_of([_CHANGED])
        return few
    count = min(max(found.draws, _FEWEST_CURVES), _MOST_CURVES)
    times = max(math.ceil(5 * count / n), USUAL_TIMES)
    count = max(5 * count**2 // (times * n), _FEWEST_CURVES)
    if counting.layout.takes_larger_n:  # That was shown only for the run's width.
        hoped = replace(counting.layout, is_independent=False)
        tests = widening.tested(counting.subject, hoped, some, times)
        counting = counting if here(tests).takes_larger_n else _by_repeats(counting)
    if not (counting.layout.is_batched or counting.layout.takes_larger_n):
        times = min(times, _MOST_CALLS_A_CURVE)
        count = _FEWEST_CURVES
    count = max(min(count, _MOST_KNOTS // (KNOTS * len(few.ranks))), _FEW_CURVES)
    return _curves(
        _chosen(counting, found, count), times, (seed, 0, 0, Stream.MANY_CURVES), counting
    )


def _chosen(counting: Counting, found: Partial, count: int) -> Floats:
    """Equally weighted coordinates. Resampling in order of one of them spreads them more evenly."""
    if not counting.layout.shared:
        return np.empty((count, 0))
    assert found.reservoir
    params, w = found.reservoir.sample()
    order = np.argsort(params[COORDINATES][:, 0], kind="stable")
    return params[COORDINATES][order[systematic(w[order], count)]]


def _by_repeats(counting: Counting) -> Counting:
    return Counting(counting.subject, replace(counting.layout, takes_larger_n=False))


def _one_of_few(seed: int, counting: Counting, row: tuple[int, Floats]) -> Empirical:
    number, u = row
    key = seed, number, 0, Stream.FEW_CURVES
    return _curves(u[np.newaxis], USUAL_TIMES, key, _by_repeats(counting))


def _curves(u: Floats, times: int, key: tuple[int, ...], counting: Counting) -> Empirical:
    with one_blas_thread():
        draws = replace(counting, times=times).draws(seeds.generator(*key), u)
        return Empirical.joined([Empirical.of(block, counting.subject.data) for block in draws])
