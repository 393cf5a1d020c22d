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
    PARTS,
    Layout,
    Replay,
    Subject,
    Untapeable,
    agree,
    could_be_a_retry,
)
from permsdask.simulators.tape import Call, Tape
from permsdask.support.arrays import Floats
from permsdask.support.parallel import Steps, parallel_map
from permsdask.support.remedies import named, option

MOST_PARAMETERS = 2**16
# With more random numbers for its trials than this, a draw takes them from its seed.
_MOST_LOCAL = 2**18 + 2**17
# A call that only a rarer draw than one in all these makes has no coordinates.
_ROWS_A_PART, _PROBING_EFFORT = 8, 2**24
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

_Calls = list[tuple[Call, int]]
"""Each for one draw, with the axis along which it grows for several."""


class _Recording(NamedTuple):
    calls: list[Call]
    was_bypassed: bool
    slow_values: int


def probe(subject: Subject, block_rows: int, draws: int) -> Steps[Layout]:
    """`block_rows` is the size of a plain run's calls. The `draws` of the run that is to follow
    set only how hard a fault is looked for. Raises `Untapeable` on finding one."""
    rng, least = np.random.default_rng(0), least_size(subject)
    first, few, more = (_record(subject, size, rng) for size in (least, 2, 3))
    numbers = sum(call.width for call in first.calls)
    effort = subject.n + numbers + _COST_OF_SLOW_VALUE * first.slow_values
    layout = None
    if (calls := _calls_of_a_draw(few, more)) is not None:
        layout = _laid_out(subject, calls, Layout(is_batched=True, least_size=least, effort=effort))
    if layout and not layout.is_opaque:
        test = partial(_rows_are_apart, layout)
        if all((yield from parallel_map("probe-simulator", test, subject, range(PARTS)))):
            yield from same_law.check(subject, layout, block_rows, draws)
            return layout

    effort += _COST_OF_CALL * (len(first.calls) + _CALLS_OF_A_DRAW)
    record = partial(_singles, least, _rows(effort))
    parts = yield from parallel_map("probe-simulator", record, subject, range(PARTS))
    singles = [single for part in parts for single in part]
    layout = _row_by_row(subject, singles, more, Layout(least_size=least, effort=effort))
    replay, (u, z) = Replay(subject, layout), _prior(layout, 12, rng)
    if not agree(replay(u, z), replay(u, z)):
        raise Untapeable(_OUTSIDE_RNG)
    if layout.is_opaque and not layout.slots:
        raise Untapeable(_NO_PARAMETERS)
    yield from same_law.check(subject, layout, block_rows, draws)
    return layout


def refuse_if_too_large(subject: Subject) -> None:
    """On this thread. Only a draw that takes very many numbers needs a closer look."""
    calls = _record(subject, 2, np.random.default_rng(0)).calls
    if sum(call.width for call in calls) > MOST_PARAMETERS:
        next(probe(subject, 0, 0))


def at_width(subject: Subject, layout: Layout) -> Layout | None:
    """The layout for the subject's other width, if its parameters' calls are the same there."""
    calls = _calls_at_width(subject, layout)
    if calls is None:
        return None
    is_local = [slot.is_local for slot in layout.slots if slot.call.family != OCCASIONAL]
    if len(calls) != len(is_local):  # A loop over the trials.
        parameters = collections.Counter(s.call for s in layout.slots if not s.is_local)
        is_local = _are_beyond([call for call, _ in calls], parameters)
    slots = [(*call, axis, local) for (call, axis), local in zip(calls, is_local, strict=True)]
    slots += [slot for slot in layout.calls if slot[0] == OCCASIONAL]
    wide = replace(layout, calls=tuple(slots))
    return wide if wide.shared == layout.shared else None


def _rows(effort: float) -> int:
    return int(min(max(_PROBING_EFFORT / effort / PARTS, 3), _ROWS_A_PART))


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


def _singles(least: int, rows: int, subject: Subject, number: int) -> list[_Recording]:
    rng = np.random.default_rng([1, number])
    return [_record(subject, least, rng) for _ in range(rows)]


def _calls_of_a_draw(few: _Recording, more: _Recording) -> _Calls | None:
    """From calls for two draws and for three, if each grows with the draws along one axis."""
    if len(few.calls) != len(more.calls) or few.was_bypassed:
        return None
    calls = []
    for (family, a), (_, b) in zip(few.calls, more.calls, strict=True):
        grown = [i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y]
        if len(grown) != 1 or 3 * a[grown[0]] != 2 * b[grown[0]]:
            return None
        shape = tuple(m // 2 if i in grown else m for i, m in enumerate(a))
        calls.append((Call(family, shape), grown[0]))
    return calls


def _usual_calls(singles: list[_Recording], more: _Recording) -> tuple[_Calls, set[Call]]:
    """The calls that every single draw made; and apart from them the seeds, which are made once
    for any number of draws, and of which no small change exists."""
    always = functools.reduce(operator.and_, (collections.Counter(s.calls) for s in singles))
    for_three = collections.Counter(more.calls)
    seeds = {call for call in always if call.width == 1 and for_three[call] == always[call] == 1}
    return [(call, 0) for call in always.elements() if call not in seeds], seeds


def _calls_at_width(subject: Subject, layout: Layout) -> _Calls | None:
    """None if it fails at this width. Code that knows the strata is not asked: it may crash."""
    if subject.data.strata is not None:
        return None
    rng = np.random.default_rng(0)
    try:
        more = _record(subject, 3, rng)
        if layout.is_batched:
            return _calls_of_a_draw(_record(subject, 2, rng), more)
        return _usual_calls(_singles(layout.least_size, 2 * _ROWS_A_PART, subject, 0), more)[0]
    except Untapeable:
        return None


@np.errstate(all="ignore")
def _rows_are_apart(layout: Layout, subject: Subject, number: int) -> bool:
    """Whether rows of the tape give the same draws in another order and other company."""
    replay, rng = Replay(subject, layout), np.random.default_rng([2, number])
    u, z = _prior(layout, _rows(layout.effort), rng)
    some = rng.permutation(len(u))[: max(len(u) // 2, 2)]
    whole, part = replay.together(u, z), replay.together(u[some], z[some])
    return bool(whole and part and agree(part, {name: v[some] for name, v in whole.items()}))


def _row_by_row(
    subject: Subject, singles: list[_Recording], more: _Recording, bare: Layout
) -> Layout:
    """The calls that were made every time get coordinates, and further tries share some.

    A parameter that is redrawn after a rejection must be as free to move as its first try.
    """
    calls, seeds = _usual_calls(singles, more)
    usual = _laid_out(subject, calls, bare)
    occasional = (_occasional(single.calls, usual, seeds, subject.n) for single in singles)
    retries, has_other = zip(*occasional, strict=True)
    slots = usual.calls
    if most := max(retries):
        slots += ((OCCASIONAL, (min(most + most // 4 + 1, _MOST_OCCASIONAL),), 0, False),)
    is_opaque = usual.is_opaque or any(has_other) or any(each.was_bypassed for each in singles)
    return replace(usual, calls=slots, is_opaque=is_opaque)


def _occasional(calls: list[Call], usual: Layout, seeds: set[Call], n: int) -> tuple[int, bool]:
    """The numbers that a draw took for further tries, and whether it took others without a slot."""
    used, is_in_noise, retries, has_other = collections.Counter[Call](), False, 0, False
    for call in calls:
        slots = usual.by_call.get(call, ())
        used[call] += 1
        if used[call] <= len(slots):
            is_in_noise = slots[used[call] - 1].is_local
        elif is_in_noise or call in seeds or not could_be_a_retry(call, n):
            is_in_noise = has_other = True
        else:
            retries += call.width
    return retries, has_other


def _laid_out(subject: Subject, calls: _Calls, bare: Layout) -> Layout:
    """Which calls are the trials' noise is a guess, on which only efficiency depends."""
    larger = subject._replace(width=2 * subject.n + 1)
    at_larger = _calls_at_width(larger, bare)
    own = [call for call, _ in calls]
    if at_larger is None:
        is_local = _noise_by_shape(own, subject.data)
    else:
        is_local = _noise_by_growth(own, [call for call, _ in at_larger], subject.n)
    slots = ((*call, axis, local) for (call, axis), local in zip(calls, is_local, strict=True))
    layout = replace(bare, calls=tuple(slots))
    check_parameters(layout.shared)
    if layout.local > _MOST_LOCAL:
        return replace(layout, calls=tuple(c for c in layout.calls if not c[3]), is_opaque=True)
    return layout


def _noise_by_growth(calls: list[Call], at_larger: list[Call], n: int) -> list[bool]:
    """Noise is what grows from n values to 2 n + 1: a call's shape, or how often it is made."""
    if [call.family for call in calls] == [call.family for call in at_larger]:
        return [call != other for call, other in zip(calls, at_larger, strict=True)]
    counts, larger_counts = collections.Counter(calls), collections.Counter(at_larger)
    parameters = collections.Counter[Call]()
    for call, count in counts.items():
        for_each_trial = max(round((larger_counts[call] - count) / (n + 1)), 0)
        parameters[call] = min(count - for_each_trial * n, larger_counts[call])
    return _are_beyond(calls, parameters)


def _noise_by_shape(calls: list[Call], data: Responses) -> list[bool]:
    """For code that works at one n alone. Noise is a call with numbers for every trial, or a whole
    set of calls: one for each stratum, for each row, or for each trial."""
    counts = collections.Counter(calls)
    parameters = collections.Counter({c: k for c, k in counts.items() if c.width % data.n})
    for sizes in (np.bincount(data.stratum_of_row, data.trials), data.trials):
        needed = collections.Counter(int(size) for size in sizes if size)
        for family in {call.family for call in parameters}:
            by_width = {call.width: call for call in parameters if call.family == family}
            if by_width.keys() >= needed.keys():
                sets = min(parameters[by_width[width]] // count for width, count in needed.items())
                parameters.subtract({by_width[w]: sets * count for w, count in needed.items()})
    return _are_beyond(calls, collections.Counter({c: k % data.n for c, k in parameters.items()}))


def _are_beyond(calls: list[Call], parameters: collections.Counter[Call]) -> list[bool]:
    """The first so many calls of each kind are for parameters. Says which are the others."""
    seen = collections.Counter[Call]()
    are_beyond = []
    for call in calls:
        seen[call] += 1
        are_beyond.append(seen[call] > parameters[call])
    return are_beyond


def check_parameters(count: int) -> None:
    if count > MOST_PARAMETERS:
        raise ValueError(
            f"The model takes {count:,} random numbers a draw besides those of its trials, and "
            f"the limit for {option('adapt', True)} is {MOST_PARAMETERS:,}. "
            f"Leave {named('adapt')} out, or use a smaller model."
        )


def _prior(layout: Layout, rows: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    rows = min(rows, max(2**21 // (layout.shared + layout.local), 4))
    return rng.standard_normal((rows, layout.shared)), rng.standard_normal((rows, layout.local))
