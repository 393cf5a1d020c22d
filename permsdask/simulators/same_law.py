"""Whether a replayed simulator's draws are distributed as those of a plain run are.

A plain run calls it for a thousand draws at a time, and a replay for one or a few. The exact test
gives every row of a large call the same random numbers: each must then be the single call's draw.
A two-sample test covers what that cannot, such as weights that are normalised over the rows.
"""

import contextlib
import math
import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from permsdask.checks import independence
from permsdask.data.draws import fields_of
from permsdask.reductions.ranks import SURPRISE
from permsdask.reductions.weighing import simulate
from permsdask.simulators.replay import PARTS, Layout, Replay, Subject, Untapeable, are_close
from permsdask.simulators.tape import Call, Tape
from permsdask.support.arrays import Floats, Params
from permsdask.support.parallel import Steps, parallel_map

_FEWEST_ROWS, _MOST_ROWS, _EFFORT = 64, 2048, 2**24
# The places at which a summary is cut amount to about this many separate tests.
_CUTS = 30
# Antithetic and stratified draws differ by row too, but in half the rows or more, and there the
# two-sample test has power.
_MINORITY = 0.25
# Rows are compared with each other, so a few values in each will do.
_FEW_VALUES, _MOST_CALLS = 3, 2**15

_OTHER_LAW = (
    "its draws are distributed otherwise when they are made one at a time, from given random "
    "numbers. Let no row depend on size or on another row: pick each row's component at random, "
    "and do not normalise weights over the rows"
)


class _Endless(BaseException):
    """A loop that rejects the one number that it is given."""


def check(subject: Subject, layout: Layout, block_rows: int, draws: int) -> Steps[None]:
    """Raises `Untapeable`."""
    test = partial(_share_of_unlike_rows, layout)
    (unlike,) = yield from parallel_map("probe-simulator", test, subject, [block_rows])
    if unlike and (unlike < _MINORITY or layout.is_batched):
        raise Untapeable(_OTHER_LAW)
    rows = min(_EFFORT / layout.effort, _MOST_ROWS, draws / 32 if unlike == 0 else math.inf)
    if rows < _FEWEST_ROWS and layout.is_batched and unlike == 0:
        return  # Both exact tests have passed, and so few draws could add nothing.
    size = int(max(rows, _FEWEST_ROWS)) // PARTS
    both_ways = partial(_both_ways, layout, size)
    parts = yield from parallel_map("probe-simulator", both_ways, subject, range(PARTS))
    plain, replayed = zip(*parts, strict=True)
    if len({len(summaries) for summaries in plain + replayed}) > 1:
        raise Untapeable(_OTHER_LAW)
    pooled = np.hstack(plain + replayed)
    if max(map(_surprise, pooled)) > SURPRISE + math.log(_CUTS * len(pooled)):
        raise Untapeable(_OTHER_LAW)


def _share_of_unlike_rows(layout: Layout, subject: Subject, size: int) -> float | None:
    """None if the simulator cannot run on constant random numbers."""
    size = min(size, max(_MOST_CALLS // (len(layout.calls) + 1), 128))
    # Compiled code, and code that knows the strata, may not survive another n.
    is_free = subject.data.strata is None and not layout.is_opaque
    most_calls = 20 * len(layout.calls) + 200
    for n in (_FEW_VALUES, subject.data.n) if is_free else (subject.data.n,):
        for level in (0.4, -0.4, 1.3):
            with contextlib.suppress(Exception, _Endless):
                one, usual = _on_constants(subject, level, layout.least_size, n, most_calls)
                many, calls = _on_constants(subject, level, size, n, most_calls * size)
                if few := [c.width for c in calls - usual if 0 < c.width < _MINORITY * size]:
                    return min(few) / size  # A call for only some of the rows.
                if layout.is_opaque:
                    return 0.0
                alike = [are_close(many[name], one[name][:1]).all(axis=1) for name in one]
                return 1 - float(np.all(alike, axis=0).mean())
    return None


@np.errstate(all="ignore")
def _on_constants(
    subject: Subject, level: float, size: int, n: int, most_calls: int
) -> tuple[Params, set[Call]]:
    """Each family has a constant of its own, lest two be compared and tie."""
    calls = []

    def serve(call: Call) -> Floats:
        calls.append(call)
        if len(calls) > most_calls:
            raise _Endless
        return np.full(call.shape, level + zlib.crc32(call.family.encode()) / 2**34)

    rng = np.random.default_rng(0)
    fields = fields_of(subject.model(Tape(serve, rng, rng.bit_generator, False), size, n))
    names = fields.keys() & {"x", "t", "log_weight"}
    rows = {name: np.sort(np.asarray(fields[name], float).reshape(size, -1)) for name in names}
    return rows, set(calls)


def _both_ways(layout: Layout, size: int, subject: Subject, number: int) -> list[list[Floats]]:
    rng = np.random.default_rng([4, number])
    u, z = (rng.standard_normal((size, width)) for width in (layout.shared, layout.local))
    both = simulate(subject.model, rng, size, subject.data), Replay(subject, layout)(u, z)
    with np.errstate(all="ignore"):
        return [list(_summaries(fields)) for fields in both]


def _summaries(fields: Params) -> Iterator[Floats]:
    for name in ("x", "t"):
        yield from independence.summaries_of(fields[name] * 1.0) if name in fields else ()
    if "log_weight" in fields:
        yield np.asarray(fields["log_weight"], dtype=float)


def _surprise(values: Floats) -> float:
    """The largest log likelihood ratio that any cut gives for the two halves being unlike."""
    finite = np.abs(values[np.isfinite(values)])
    scale = max(float(np.quantile(finite, 0.9)) if finite.size else 0.0, 1e-9)
    # Rounded, since a value that is often the same may differ in its last bits.
    values = np.round(np.nan_to_num(values / scale).clip(-1e9, 1e9), 5)
    order, half = np.argsort(values), len(values) // 2
    cuts = np.flatnonzero(np.diff(values[order])) + 1
    first = np.cumsum(order < half)[cuts - 1]
    counts = np.stack((first, cuts - first, half - first, half - cuts + first))
    expected = np.repeat([cuts / 2, half - cuts / 2], 2, axis=0)
    return float(special.rel_entr(counts, expected).sum(axis=0).max(initial=0))
