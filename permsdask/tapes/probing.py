"""Find out how a simulator uses its random numbers, by calling it a few times."""

import collections
import functools
import math
import operator
from typing import NamedTuple

import numpy as np

from permsdask.data.responses import Responses
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.support.arrays import Array, Floats, Ints, Params
from permsdask.support.remedies import named, option
from permsdask.tapes.replay import OCCASIONAL, WIDEST_OCCASIONAL, Replay, Slot
from permsdask.tapes.same_law import has_same_law
from permsdask.tapes.tape import Call, Tape

MOST_PARAMETERS = 2**16
# With more random numbers for its trials than this, a draw takes them from its seed.
_MOST_LOCAL = 2**18 + 2**17
# A call that one draw in a hundred makes must be seen, or the draws that make it could be lost.
_TEST_ROWS, _MOST_PROBES, _PROBING_EFFORT = 48, 512, 2**24
_MOST_OCCASIONAL = 1024
# Costs, in units of one value that is simulated and counted.
_COST_OF_SLOW_VALUE, _COST_OF_CALL, _CALLS_OF_A_DRAW = 200, 1000, 8

_OUTSIDE_RNG = (
    "its draws are not fixed by the numbers that it takes from rng. Take all randomness from the "
    "rng argument"
)
_OTHER_LAW = (
    "its draws are distributed otherwise when they are made one at a time, from given random "
    "numbers. Let no row depend on size or on another row: pick each row's component at random, "
    "and do not normalise weights over the rows"
)
_NO_PARAMETERS = (
    "its random numbers do not come through the methods of rng, but from its raw bits: a "
    "generator seeded from it, say, or compiled code. Draw the parameters from rng itself, as in "
    "rng.normal(size=(size, 1)), and pass them on"
)


class Untapeable(Exception):
    """The text says why, and how to rewrite the simulator."""


class Probed(NamedTuple):
    replay: Replay
    effort: float
    """The cost of a draw."""
    owners: Ints | None
    """The trial that each column of z belongs to, if each value depends on its own alone."""


class _Recording(NamedTuple):
    calls: list[Call]
    was_bypassed: bool
    slow_values: int


def probe(model: Simulator, data: Responses) -> Probed:
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        least = _least_size(model, data, rng)
        calls, _, slow = _record(model, least, data, rng)
        effort = data.n + sum(math.prod(call.shape) for call in calls) + _COST_OF_SLOW_VALUE * slow
        replay = _batched(model, data, least, _probes(effort), rng)
        if replay is None:
            effort += _COST_OF_CALL * (len(calls) + _CALLS_OF_A_DRAW)
            singles = [_record(model, least, data, rng) for _ in range(_probes(effort))]
            replay = _row_by_row(model, data, least, singles)
            u, z = _prior(replay, 4, rng)
            if not _agree(replay(u, z), replay(u, z)):
                raise Untapeable(_OUTSIDE_RNG)
            if not replay.slots and any(single.was_bypassed for single in singles):
                raise Untapeable(_NO_PARAMETERS)
        if not has_same_law(replay, effort, rng):
            raise Untapeable(_OTHER_LAW)
        owners = _owners(replay, rng) if replay.is_batched else None
    return Probed(replay, effort, owners)


def _probes(effort: float) -> int:
    return int(min(max(_PROBING_EFFORT / effort, 8), _MOST_PROBES))


def _least_size(model: Simulator, data: Responses, rng: np.random.Generator) -> int:
    try:
        simulate(model, rng, 1, data)
    except Exception:  # A squeezed axis, most likely. Any other fault shows again.
        return 2
    return 1


def _record(model: Simulator, size: int, data: Responses, rng: np.random.Generator) -> _Recording:
    calls = []

    def serve(call: Call) -> Floats:
        calls.append(call)
        return rng.standard_normal(call.shape)

    tape = Tape(serve, rng, np.random.PCG64(rng.integers(2**62)), constant=False)
    simulate(model, tape, size, data)
    return _Recording(calls, tape.was_bypassed, tape.slow_values)


def _batched(
    model: Simulator, data: Responses, least: int, probes: int, rng: np.random.Generator
) -> Replay | None:
    """If every call grows with the number of draws along one axis, and rows do not mix."""
    few, more = (_record(model, size, data, rng) for size in (2, 3))
    if len(few.calls) != len(more.calls) or few.was_bypassed:
        return None
    calls, axes = [], []
    for (family, a), (_, b) in zip(few.calls, more.calls, strict=True):
        grown = [i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y]
        if len(grown) != 1 or 3 * a[grown[0]] != 2 * b[grown[0]]:
            return None
        calls.append(Call(family, tuple(m // 2 if i in grown else m for i, m in enumerate(a))))
        axes += grown
    replay = Replay(model, data, _slots(calls, axes, data), True, least)
    if len(replay.slots) < len(calls):
        return None
    u, z = _prior(replay, _TEST_ROWS, rng)
    some = rng.permutation(len(u) - 1) + 1
    whole, part = replay.together(u, z), replay.together(u[some], z[some])
    if not (whole and part and _agree(part, _rows(whole, some))):
        return None
    others = (replay.together(*_prior(replay, len(u), rng)) for _ in range(probes // len(u)))
    return replay if all(others) else None


def _row_by_row(model: Simulator, data: Responses, least: int, singles: list[_Recording]) -> Replay:
    """The calls that were made every time get coordinates, and the other small ones share some.

    A parameter that is redrawn after a rejection must be as free to move as its first try.
    """
    made = [collections.Counter(single.calls) for single in singles]
    always = functools.reduce(operator.and_, made)
    widths = ([math.prod(call.shape) for call in (each - always).elements()] for each in made)
    most = max(sum(width for width in some if width <= WIDEST_OCCASIONAL) for some in widths)
    calls = list(always.elements())
    if most:
        calls.append(Call(OCCASIONAL, (min(most + most // 4 + 1, _MOST_OCCASIONAL),)))
    return Replay(model, data, _slots(calls, [0] * len(calls), data), False, least)


def _slots(calls: list[Call], axes: list[int], data: Responses) -> tuple[Slot, ...]:
    """A call is local if it has numbers for every trial, or for those of a row or a stratum.

    That is a guess, on which only the efficiency of the moves depends.
    """
    parts = {*data.trials.tolist(), *np.bincount(data.stratum_of_row, data.trials).tolist()}
    repeats, widths = collections.Counter(calls), [math.prod(call.shape) for call in calls]
    in_parts = sum(width for width in widths if width in parts and width > 1) >= data.n
    local, seen = [], collections.Counter[Call]()
    for call, width in zip(calls, widths, strict=True):
        # In a loop over the trials, the first few calls of a kind may be for parameters.
        is_in_loop = repeats[call] >= data.n and seen[call] >= min(repeats[call] % data.n, 64)
        is_part = in_parts and width in parts and width > 1
        is_local = is_in_loop or is_part or width * repeats[call] % data.n == 0
        local.append(is_local and data.n > 1 and call.family != OCCASIONAL)
        seen[call] += 1
    totals = [sum(w for w, kind in zip(widths, local, strict=True) if kind == k) for k in (0, 1)]
    check_parameters(totals[0])
    slots, used = [], [0, 0]
    for call, axis, width, is_local in zip(calls, axes, widths, local, strict=True):
        if not is_local or totals[1] <= _MOST_LOCAL:
            slots.append(Slot(call, axis, is_local, slice(used[is_local], used[is_local] + width)))
            used[is_local] += width
    return tuple(slots)


def check_parameters(count: int) -> None:
    if count > MOST_PARAMETERS:
        raise ValueError(
            f"The model takes {count:,} random numbers a draw besides those of its trials, and "
            f"the limit for {option('adapt', True)} is {MOST_PARAMETERS:,}. "
            f"Leave {named('adapt')} out, or use a smaller model."
        )


def _owners(replay: Replay, rng: np.random.Generator) -> Ints | None:
    n, parts, offset = replay.data.n, [], 0
    for slot in (slot for slot in replay.slots if slot.is_local):
        shape, width = slot.call.shape, math.prod(slot.call.shape)
        if n in shape:
            parts.append(np.indices(shape)[shape.index(n)].ravel())
        else:
            parts.append((offset + np.arange(width)) % n)
            offset += width
    if not parts:
        return None
    owners, (u, z) = np.concatenate(parts), _prior(replay, _TEST_ROWS, rng)
    other, swapped = rng.standard_normal(z.shape), rng.random((len(z), n)) < 0.5
    mixed = np.where(np.pad(swapped[:, owners], ((0, 0), (0, 1))), other, z)
    first, second, third = (replay.together(u, noise) for noise in (z, other, mixed))
    if not (first and second and third) or "t" in first:
        return None
    expected = {"x": np.where(swapped, second["x"], first["x"])}
    expected |= {name: first[name] for name in first.keys() & {"log_weight"}}
    return owners if _agree(expected, third) else None


def _prior(replay: Replay, rows: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    shared, local = replay.width(False), replay.width(True) + 1
    rows = max(min(rows, 2**21 // (shared + local + replay.data.n)), 4)
    return rng.standard_normal((rows, shared)), rng.standard_normal((rows, local))


def _rows(fields: Params, rows: Array) -> Params:
    return {name: values[rows] for name, values in fields.items()}


def _agree(expected: Params, found: Params) -> bool:
    """A matrix product's last bits depend on its number of rows."""
    return all(
        name in found and np.allclose(values, found[name], 1e-9, 1e-12 * _size(values), True)
        for name, values in expected.items()
    )


def _size(values: Array) -> float:
    finite = np.abs(values[np.isfinite(values)].astype(float))
    return float(np.median(finite)) if finite.size else 0.0
