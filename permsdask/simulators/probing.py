"""Find out how a simulator uses its random numbers, by calling it a few times."""

import collections
import functools
import operator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from permsdask.data.responses import Responses
from permsdask.reductions.weighing import simulate
from permsdask.simulators import same_law
from permsdask.simulators.replay import (
    OCCASIONAL,
    Layout,
    Replay,
    Subject,
    Untapeable,
    agree,
    could_be_a_retry,
)
from permsdask.simulators.tape import Call, Tape
from permsdask.support.arrays import Floats, Ints
from permsdask.support.errands import Errands
from permsdask.support.remedies import named, option

MOST_PARAMETERS = 2**16
# With more random numbers for its trials than this, a draw takes them from its seed.
_MOST_LOCAL = 2**18 + 2**17
# A call that only a rarer draw than one in all these makes has no coordinates.
_PARTS, _ROWS_A_PART, _PROBING_EFFORT = 8, 16, 2**24
_MOST_OCCASIONAL = 1024
# Costs, in units of one value that is simulated and counted.
_COST_OF_SLOW_VALUE, _COST_OF_CALL, _CALLS_OF_A_DRAW = 200, 1000, 8

_OUTSIDE_RNG = (
    "its draws are not fixed by the numbers that it takes from rng. Take all randomness from the "
    "rng argument"
)
_NO_PARAMETERS = (
    "its random numbers do not come through the methods of rng, but from its raw bits: a "
    "generator seeded from it, say, or compiled code. Draw the parameters from rng itself, as in "
    "rng.normal(size=(size, 1)), and pass them on"
)


class _Recording(NamedTuple):
    calls: list[Call]
    was_bypassed: bool
    slow_values: int


def probe(subject: Subject, block_rows: int, draws: int) -> Errands[Layout]:
    """`block_rows` is the size of a plain run's calls. The `draws` of the run that is to follow
    set only how hard a fault is looked for. Raises `Untapeable` on finding one."""
    rng, least = np.random.default_rng(0), least_size(subject)
    first, few, more = (_record(subject, size, rng) for size in (least, 2, 3))
    numbers = sum(call.width for call in first.calls)
    effort = subject.data.n + numbers + _COST_OF_SLOW_VALUE * first.slow_values
    layout = _batched(subject.data, few, more, Layout(least_size=least, effort=effort))
    if layout and not all((yield [partial(_rows_are_apart, layout, i) for i in range(_PARTS)])):
        layout = None
    if not layout:
        effort += _COST_OF_CALL * (len(first.calls) + _CALLS_OF_A_DRAW)
        parts = yield [partial(_singles, least, _rows(effort), i) for i in range(_PARTS)]
        singles = [single for part in parts for single in part]
        layout = _row_by_row(subject.data, singles, more, Layout(least_size=least, effort=effort))
        replay, (u, z) = Replay(subject, layout), _prior(layout, 12, rng)
        if not agree(replay(u, z), replay(u, z)):
            raise Untapeable(_OUTSIDE_RNG)
        if layout.is_opaque and not layout.slots:
            raise Untapeable(_NO_PARAMETERS)
    yield from same_law.check(layout, block_rows, draws)
    return layout


def _rows(effort: float) -> int:
    return int(min(max(_PROBING_EFFORT / effort / _PARTS, 3), _ROWS_A_PART))


def least_size(subject: Subject) -> int:
    try:
        simulate(subject.model, np.random.default_rng(0), 1, subject.data)
    except Exception:  # A squeezed axis, most likely. Any other fault shows again.
        return 2
    return 1


@np.errstate(all="ignore")
def _record(subject: Subject, size: int, rng: np.random.Generator) -> _Recording:
    calls = []

    def serve(call: Call) -> Floats:
        calls.append(call)
        return rng.standard_normal(call.shape)

    tape = Tape(serve, rng, np.random.PCG64(rng.integers(2**62)), constant=False)
    subject.on(tape, size)
    return _Recording(calls, tape.was_bypassed, tape.slow_values)


def _singles(least: int, rows: int, number: int, subject: Subject) -> list[_Recording]:
    rng = np.random.default_rng([1, number])
    return [_record(subject, least, rng) for _ in range(rows)]


def _batched(data: Responses, few: _Recording, more: _Recording, bare: Layout) -> Layout | None:
    """If every call grows with the number of draws along one axis."""
    if len(few.calls) != len(more.calls) or few.was_bypassed:
        return None
    calls, axes = [], []
    for (family, a), (_, b) in zip(few.calls, more.calls, strict=True):
        grown = [i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y]
        if len(grown) != 1 or 3 * a[grown[0]] != 2 * b[grown[0]]:
            return None
        calls.append(Call(family, tuple(m // 2 if i in grown else m for i, m in enumerate(a))))
        axes += grown
    layout = _laid_out(calls, axes, data, replace(bare, is_batched=True))
    return None if layout.is_opaque else layout


@np.errstate(all="ignore")
def _rows_are_apart(layout: Layout, number: int, subject: Subject) -> bool:
    """Whether rows of the tape give the same draws in another order and other company."""
    replay, rng = Replay(subject, layout), np.random.default_rng([2, number])
    u, z = _prior(layout, _rows(layout.effort), rng)
    some = rng.permutation(len(u))[: max(len(u) // 2, 2)]
    whole, part = replay.together(u, z), replay.together(u[some], z[some])
    return bool(whole and part and agree(part, {name: v[some] for name, v in whole.items()}))


def _row_by_row(
    data: Responses, singles: list[_Recording], more: _Recording, bare: Layout
) -> Layout:
    """The calls that were made every time get coordinates, and further tries share some.

    A parameter that is redrawn after a rejection must be as free to move as its first try. A call
    that is made once for any number of draws is a seed, of which no small change exists.
    """
    always = functools.reduce(operator.and_, (collections.Counter(s.calls) for s in singles))
    for_three = collections.Counter(more.calls)
    seeds = {call for call in always if call.width == 1 and for_three[call] == always[call] == 1}
    calls = [call for call in always.elements() if call not in seeds]
    usual = _laid_out(calls, [0] * len(calls), data, bare)
    occasional = (_occasional(single.calls, usual, seeds, data) for single in singles)
    retries, has_other = zip(*occasional, strict=True)
    if most := max(retries):
        calls.append(Call(OCCASIONAL, (min(most + most // 4 + 1, _MOST_OCCASIONAL),)))
    is_opaque = any(has_other) or any(single.was_bypassed for single in singles)
    return _laid_out(calls, [0] * len(calls), data, replace(bare, is_opaque=is_opaque))


def _occasional(
    calls: list[Call], usual: Layout, seeds: set[Call], data: Responses
) -> tuple[int, bool]:
    """The numbers that a draw took for further tries, and whether it took others without a slot."""
    used, is_in_noise, retries, has_other = collections.Counter[Call](), False, 0, False
    for call in calls:
        slots = usual.by_call.get(call, ())
        used[call] += 1
        if used[call] <= len(slots):
            is_in_noise = slots[used[call] - 1].is_local
        elif is_in_noise or call in seeds or not could_be_a_retry(call, data):
            is_in_noise = has_other = True
        else:
            retries += call.width
    return retries, has_other


def _laid_out(calls: list[Call], axes: list[int], data: Responses, bare: Layout) -> Layout:
    """A call is local if it has numbers for every trial, or for those of a row or a stratum.

    That is a guess, on which only efficiency depends.
    """
    parts = {*data.trials.tolist(), *np.bincount(data.stratum_of_row, data.trials).tolist()}
    repeats = collections.Counter(calls)
    in_parts = sum(call.width for call in calls if call.width in parts and call.width > 1) >= data.n
    local, seen = [], collections.Counter[Call]()
    for call in calls:
        # In a loop over the trials, the first few calls of a kind may be for parameters.
        is_in_loop = repeats[call] >= data.n and seen[call] >= min(repeats[call] % data.n, 64)
        is_part = in_parts and call.width in parts and call.width > 1
        is_local = is_in_loop or is_part or call.width * repeats[call] % data.n == 0
        local.append(is_local and data.n > 1 and call.family != OCCASIONAL)
        seen[call] += 1
    kinds = zip(calls, axes, local, strict=True)
    layout = replace(bare, calls=tuple((*call, axis, kind) for call, axis, kind in kinds))
    check_parameters(layout.shared)
    if layout.local > _MOST_LOCAL:
        return replace(layout, calls=tuple(c for c in layout.calls if not c[3]), is_opaque=True)
    return layout


def check_parameters(count: int) -> None:
    if count > MOST_PARAMETERS:
        raise ValueError(
            f"The model takes {count:,} random numbers a draw besides those of its trials, and "
            f"the limit for {option('adapt', True)} is {MOST_PARAMETERS:,}. "
            f"Leave {named('adapt')} out, or use a smaller model."
        )


@np.errstate(all="ignore")
def owners(replay: Replay, stretch: float = 1.0) -> Ints | None:
    """The trial that each column of z belongs to, if each value depends on its own alone.

    That is tested with noise that is `stretch` times too wide.
    """
    n, parts, offset, rng = replay.subject.data.n, [], 0, np.random.default_rng(3)
    for call in (slot.call for slot in replay.layout.slots if slot.is_local):
        if n in call.shape:
            parts.append(np.indices(call.shape)[call.shape.index(n)].ravel())
        else:
            parts.append((offset + np.arange(call.width)) % n)
            offset += call.width
    if not (parts and replay.layout.is_batched):
        return None
    guess, (u, z) = np.concatenate(parts), _prior(replay.layout, 3 * _ROWS_A_PART, rng)
    other, swapped = rng.standard_normal(z.shape), rng.random((len(z), n)) < 0.5
    mixed = np.where(np.pad(swapped[:, guess], ((0, 0), (0, 1))), other, z)
    first, second, third = (replay.together(u, stretch * noise) for noise in (z, other, mixed))
    if not (first and second and third) or "t" in first:
        return None
    expected = {"x": np.where(swapped, second["x"], first["x"])}
    expected |= {name: first[name] for name in first.keys() & {"log_weight"}}
    return guess if agree(expected, third) else None


def _prior(layout: Layout, rows: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    rows = min(rows, max(2**21 // (layout.shared + layout.local), 4))
    return rng.standard_normal((rows, layout.shared)), rng.standard_normal((rows, layout.local))
