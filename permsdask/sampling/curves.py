"""After an adaptive run: the response curves of a simulator, at its posterior's coordinates."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from permsdask.checks.doubts import Doubt, warn_of
from permsdask.data import seeds
from permsdask.reductions.partial import Partial
from permsdask.reductions.resampling import systematic
from permsdask.results.simulated_curve import KNOTS, Empirical, SimulatedCurve
from permsdask.sampling.likelihoods import COORDINATES, Taped
from permsdask.simulators import widening
from permsdask.simulators.replay import are_close
from permsdask.support.arrays import Floats
from permsdask.support.blas import one_blas_thread
from permsdask.support.errands import Errands, here

_FEW_CURVES, _LEAST_TIMES = 32, 20
# The many curves cost ten times a short run, and more times a longer one, within these bounds.
_TIMES_THE_RUN, _SHORT_RUN = 10, 400
_FEWEST_CURVES, _MOST_CURVES = 400, 2000
_FEWEST_VALUES, _MOST_VALUES, _MOST_IN_ALL = 2000, 10**4, 2e7
_MOST_CALLS_A_CURVE, _MOST_KNOTS = 100, 2**23
# The last entry of the key of a generator.
_FEW, _MANY = 6, 7

_CHANGED = Doubt(
    "simulator changed",
    "The simulator no longer gives the draws that it gave in the run, as when a variable that it "
    f"uses has changed. So the curve rests on only {_FEW_CURVES} posterior draws. Run it again.",
)


def few_curves(space: Taped, found: Partial, seed: int) -> Errands[Empirical]:
    """For the checks on the fit. Its subject is the space."""
    rows = enumerate(_chosen(space, found, _FEW_CURVES)[:, np.newaxis])
    return Empirical.joined((yield [partial(_one_of_few, u, seed, i) for i, u in rows]))


def simulated_curve(space: Taped, found: Partial, seed: int, few: Empirical) -> SimulatedCurve:
    return SimulatedCurve(few, partial(_many_curves, space, found, seed, few))


def _many_curves(space: Taped, found: Partial, seed: int, few: Empirical) -> Empirical:
    n, some = space.data.n, _chosen(space, found, _FEW_CURVES)
    again = _one_of_few(some[:1], seed, 0, space)
    if not all(are_close(a[:1], b[:1]).all() for a, b in zip(again, few, strict=True)):
        warn_of([_CHANGED])
        return few
    factor = _TIMES_THE_RUN * max(found.draws / _SHORT_RUN, 1)
    affordable = min(factor * found.draws * space.times * n, _MOST_IN_ALL)
    times = math.ceil(min(max(affordable / _FEWEST_CURVES, _FEWEST_VALUES), _MOST_VALUES) / n)
    times = max(times, _LEAST_TIMES)
    if space.layout.takes_larger_n:  # That was shown only for the run's width.
        hoped = replace(space.layout, is_independent=False)
        tests = widening.tested(hoped, space.data, some, times)
        space = space if here(tests, space.subject).takes_larger_n else _by_repeats(space)
    if not (space.layout.is_batched or space.layout.takes_larger_n):
        times, affordable = min(times, _MOST_CALLS_A_CURVE), 0
    count = min(max(affordable / (times * n), _FEWEST_CURVES), _MOST_CURVES)
    count = max(min(count, _MOST_KNOTS / KNOTS / len(few.ranks)), _FEW_CURVES)
    return _curves(_chosen(space, found, int(count)), times, (seed, 0, 0, _MANY), space)


def _chosen(space: Taped, found: Partial, count: int) -> Floats:
    """Equally weighted coordinates. Resampling in order of one of them spreads them more evenly."""
    if not space.shared:
        return np.empty((count, 0))
    assert found.reservoir
    params, w = found.reservoir.sample()
    order = np.argsort(params[COORDINATES][:, 0], kind="stable")
    return params[COORDINATES][order[systematic(w[order], count)]]


def _by_repeats(space: Taped) -> Taped:
    return Taped(space.subject, replace(space.layout, takes_larger_n=False))


def _one_of_few(u: Floats, seed: int, number: int, space: Taped) -> Empirical:
    return _curves(u, _LEAST_TIMES, (seed, number, 0, _FEW), _by_repeats(space))


def _curves(u: Floats, times: int, key: tuple[int, ...], space: Taped) -> Empirical:
    with one_blas_thread():
        draws = space.widened(times).fresh(seeds.generator(*key), u)
        return Empirical.joined([Empirical.of(block, space.data) for block in draws])
