"""Whether a simulator may be asked for more values than there are trials.

Any n of m exchangeable values serve the trials as well as the first n, and the average over all
those choices is a far less noisy weight. There are two ways to more values, each with a condition:

- *Repeats* hold the coordinates and call again with fresh noise. The values must be independent
  given the coordinates, and alike in law within each stratum.
- A *larger n* needs m exchangeable values whose first n have the law that n values have.

Widening a simulator that meets neither gives a confident wrong answer. So each condition is tested
exactly, on a replayed tape. Only noise that no tape can reach is left to a statistical test.
"""

import collections
import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from permsdask.checks import exchangeability
from permsdask.data.responses import Responses
from permsdask.reductions import copies
from permsdask.reductions.weighing import Simulator, as_trials, strata_of
from permsdask.simulators import overdispersion, probing
from permsdask.simulators.replay import PARTS, Layout, Replay, Serve, Subject, Untapeable, agree
from permsdask.simulators.tape import Call
from permsdask.support.arrays import Floats, Params
from permsdask.support.parallel import Steps, here, parallel_map

_FEWEST_ROWS, _VALUES_A_PART = 2, 2**18
# Coordinates are tried this far out, where a rare component of the prior may lie. A plain run of
# the default size gets as far.
FAR = 4.2

# A prior such as P(effect) = 1 / n changes in only a sliver beyond n, but plainly down to this.
_TINY_N = 7

_Made = list[tuple[str, Floats]]
_Part = tuple[int, Floats]
"""Its number, which seeds it, and its coordinates."""

_FEW_SEEDS = (
    "its noise comes from a seed with so few values that whole draws repeat when they are made "
    "one at a time. Take the seed from a wide range, as in rng.integers(2**63)"
)


def _far_share(dimension: int) -> float:
    return min(0.4, 2 / max(dimension, 1))


def spread_out(rng: np.random.Generator, size: int, dimension: int) -> Floats:
    """Prior coordinates, but for a few in each row that are uniform out to FAR."""
    is_far = rng.random((size, dimension)) < _far_share(dimension)
    return np.where(is_far, rng.uniform(-FAR, FAR, is_far.shape), rng.standard_normal(is_far.shape))


def log_spread(u: Floats) -> Floats:
    """log(density / prior) of `spread_out`."""
    share = _far_share(u.shape[1])
    far = math.log(share * math.sqrt(2 * math.pi) / (2 * FAR)) + u**2 / 2
    each = np.logaddexp(math.log(1 - share), np.where(np.abs(u) <= FAR, far, -np.inf))
    return np.asarray(each.sum(axis=1))


def tested(subject: Subject, layout: Layout, u: Floats, times: int) -> Steps[Layout]:
    """The layout, without the claims that fail at these coordinates or at `times` n values."""
    data = subject.data
    size = max(len(u) // PARTS, _FEWEST_ROWS)
    rows = min(size, max(_VALUES_A_PART // (layout.local + data.n), 2))
    parts = list(enumerate(u[start : start + rows] for start in range(0, len(u), size)))
    if layout.is_independent and layout.is_opaque:
        # The wider the draws, the worse the fit, and the more a slight dependence would matter.
        count = PARTS * (1 if layout.takes_larger_n else min(max(times // 2, 1), 16))
        each = [(number, u[number % len(u)]) for number in range(count)]
        scatter = yield from parallel_map("test-width", partial(_scatter, layout), subject, each)
        layout = replace(layout, is_independent=overdispersion.is_absent(scatter))
    elif layout.is_independent:
        test = partial(_is_trial_by_trial, layout)
        passed = yield from parallel_map("test-width", test, subject, parts)
        layout = replace(layout, is_independent=all(passed))
    # Repeats come first where they are shown exactly: a prior may depend on n in a sliver too thin
    # for any test to meet.
    is_exact = layout.is_independent and (layout.is_batched or not layout.is_opaque)
    if not layout.takes_larger_n or is_exact:
        return replace(layout, takes_larger_n=False)
    nested = partial(_nested, layout, times * data.n)
    found = yield from parallel_map("test-width", nested, subject, parts)
    is_valid = all(is_prefix for is_prefix, _, _ in found) and _are_alike(found, data)
    return replace(layout, takes_larger_n=is_valid)


def at_the_prior(subject: Subject, layout: Layout, rows: int) -> Steps[Layout]:
    """Code that knows the strata is not asked for another n, which it may not survive."""
    has_noise = layout.local > 1 or layout.is_opaque
    hoped = replace(layout, is_independent=has_noise, takes_larger_n=subject.data.strata is None)
    return tested(subject, hoped, spread_out(np.random.default_rng(5), rows, layout.shared), 2)


def takes_larger_n(model: Simulator, data: Responses, width: int) -> bool:
    """Whether a call with n=width is shown to give a valid wide draw for these data."""
    subject, rows = Subject(model, data), min(max(2**22 // width, 16), 64)
    try:
        layout = here(probing.probe(subject, 1024, 0))
    except (Untapeable, ValueError):  # It is then tried as it is, with no coordinates.
        layout = Layout(least_size=probing.least_size(subject))
    u = spread_out(np.random.default_rng(5), rows, layout.shared)
    try:
        is_prefix, is_subset, _ = found = _nested(layout, width, subject, (0, u))
        if is_prefix or not is_subset:
            return is_prefix and _are_alike([found], data)
        # Rows that are sorted or shuffled keep their values, but not their places.
        return here(at_the_prior(subject, layout, 64)).is_independent
    except Untapeable:
        return False


def _is_trial_by_trial(layout: Layout, subject: Subject, part: _Part) -> bool:
    """Whether each value is one function, its stratum's, of u and of noise that is its own.

    Values are compared as sets, since a simulator may sort or shuffle them.
    """
    number, u = part
    replay, rng, data = Replay(subject, layout), np.random.default_rng([6, number]), subject.data
    units = layout.owners(data.n, in_turn=False)

    def values(*blocks: Params) -> Params:
        pooled = (np.hstack([b["x"][:, s.columns] for b in blocks]) for s in strata_of(data))
        return {str(stratum): np.sort(x) for stratum, x in enumerate(pooled)}

    # Two draws that trade some trials' noise have the same values between them, and all else stays.
    z, other = rng.standard_normal((2, len(u), layout.local))
    traded = np.pad((rng.random((len(u), units.max() + 1)) < 0.5)[:, units], ((0, 0), (0, 1)))
    noises = z, other, np.where(traded, other, z), np.where(traded, z, other)
    first, *others = (replay(u, noise) for noise in noises)
    rest = {name: field for name, field in first.items() if name != "x"}
    if not all(agree(rest, block) for block in others):
        return False
    if not agree(values(first, others[0]), values(*others[1:])):
        return False
    # One number moves at most one value.
    u = u[: (len(u) + 1) // 2]
    nudged = z[: len(u)].copy()
    nudged[np.arange(len(u)), rng.integers(len(units), size=len(u))] *= -1
    before = values(first)
    for stratum, b in values(replay(u, nudged)).items():
        a = before[stratum][: len(u)]
        slack = 1e-9 * np.abs(np.nan_to_num(a[:, 1:], posinf=0, neginf=0))
        if (a[:, :-1] > b[:, 1:] + slack).any() or (b[:, :-1] > a[:, 1:] + slack).any():
            return False
    # Trials with the same noise have the same value.
    same = values(replay(u, np.repeat(z[: len(u), :1], layout.local, axis=1)))
    return agree({k: x[:, 0] for k, x in same.items()}, {k: x[:, -1] for k, x in same.items()})


def _scatter(layout: Layout, subject: Subject, part: _Part) -> Floats | None:
    """Of many calls at one u. None if more than their values differs."""
    number, u = part
    rng = np.random.default_rng([7, number])
    fields = Replay(subject, layout)(u[np.newaxis], rng, repeats=overdispersion.CALLS)
    x = np.asarray(fields.pop("x"), float)
    if copies.are_copies(x, subject.data).any():
        raise Untapeable(_FEW_SEEDS)
    is_steady = agree(fields, {name: values[::-1] for name, values in fields.items()})
    return overdispersion.between_calls(x, subject.data) if is_steady else None


@np.errstate(all="ignore")
def _nested(layout: Layout, width: int, subject: Subject, part: _Part) -> tuple[bool, bool, Floats]:
    """Whether narrower calls' values are the wide one's first, when their noise is; whether they
    are at least among them; and the wide values."""
    number, u = part
    replay, rng, n = Replay(subject, layout), np.random.default_rng([8, number]), subject.data.n
    is_prefix, is_subset, rows = True, True, []
    for row in u:
        made, seed = list[tuple[str, Floats]](), rng.integers(2**62)

        def afresh(call: Call, made: _Made = made) -> Floats:
            made.append((call.family, rng.standard_normal(call.shape)))
            return made[-1][1]

        try:
            wide = replay.one(row, np.random.default_rng(seed), width, noise=afresh)
        except Untapeable:
            return False, False, np.empty((0, width))
        x, narrower = wide.pop("x"), []
        narrower.append(replay.one(row, np.random.default_rng(seed), noise=_corners(made)))
        if n > _TINY_N:
            with contextlib.suppress(Untapeable):  # It need not work for so few.
                tiny = replay.one(row, np.random.default_rng(seed), _TINY_N, noise=_corners(made))
                narrower.append(tiny)
        for narrow in narrower:
            few = narrow.pop("x")
            is_subset = is_subset and agree(narrow, wide)
            is_prefix = is_prefix and is_subset and agree({"x": few}, {"x": x[:, : few.shape[1]]})
            is_subset = is_subset and (is_prefix or bool(np.isin(few, x).all()))
        rows.append(x[0])
        if not is_subset:
            break
    return is_prefix, is_subset, np.array(rows, float)


def _corners(made: _Made) -> Serve:
    """Serves each call the corner of the next array that was made for its family."""
    queues = collections.defaultdict[str, collections.deque[Floats]](collections.deque)
    for family, normals in made:
        queues[family].append(normals)

    def corner(call: Call) -> Floats | None:
        whole = queues[call.family].popleft() if queues[call.family] else np.empty(0)
        fits = whole.ndim == len(call.shape) and all(np.greater_equal(whole.shape, call.shape))
        return np.asarray(whole[tuple(map(slice, call.shape))]) if fits else None

    return corner


def _are_alike(found: list[tuple[bool, bool, Floats]], data: Responses) -> bool:
    """Whether the further values are exchangeable with the first."""
    x = np.concatenate([rows for _, _, rows in found])
    wide = as_trials(data, x.shape[1])
    return not (np.isnan(x).any() or exchangeability.doubts_about(x, None, wide))
