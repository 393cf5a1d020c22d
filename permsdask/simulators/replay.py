"""A simulator as a function of coordinates: `u` for a draw's parameters, `z` for its trials.

Called for one draw at a time, any simulator is such a function: each coordinate serves at most
one call, and whatever has none comes from a generator seeded by the last column of z. Calling it
for many draws at once is a speed-up, used only if row i depends on row i of the tape alone.
"""

import collections
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permsdask.data.responses import Responses
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.simulators.tape import Call, Tape
from permsdask.support.arrays import Floats, Ints, Params

# The family of a slot that serves, in turn, the small calls that only some draws make.
OCCASIONAL, WIDEST_OCCASIONAL = "occasional", 64
# A test of a simulator is made in so many independent parts.
PARTS = 16

Noise = Floats | np.random.Generator
"""The rows of z, or a generator that makes the trials' noise afresh and at full speed."""
Serve = Callable[[Call], Floats | None]


class Untapeable(Exception):
    """The text says why, and how to rewrite the simulator."""


class Subject(NamedTuple):
    model: Simulator
    data: Responses
    width: int | None = None
    """The values that it is asked for, if not one for each trial."""

    @property
    def n(self) -> int:
        return self.width or self.data.n

    def on(self, tape: Tape, size: int, width: int | None = None) -> Params:
        """The fields of its draws. A plain call has been seen to work before this is made."""
        try:
            return simulate(self.model, tape, size, self.data, width or self.width)
        except Exception as error:
            raise Untapeable(
                f"it fails when it is given its random numbers, in a call of size {size} "
                f"({type(error).__name__}: {str(error).rstrip('.')}). Make it work for any size "
                "and any random numbers"
            ) from error


class Slot(NamedTuple):
    """The coordinates of one call. Its shape is that for one draw, and grows along `axis`."""

    call: Call
    axis: int
    is_local: bool
    columns: slice

    def call_for(self, size: int) -> Call:
        shape = list(self.call.shape)
        if shape:
            shape[self.axis] *= size
        return Call(self.call.family, tuple(shape))

    def arranged(self, rows: Floats) -> Floats:
        by_draw = rows[:, self.columns].reshape(len(rows), *self.call.shape)
        by_draw = np.moveaxis(by_draw, 0, self.axis) if self.axis else by_draw
        return by_draw.reshape(self.call_for(len(rows)).shape)


@dataclass(frozen=True)
class Layout:
    """What probing found out about a simulator. Checkpoints keep it."""

    calls: tuple[tuple[str, tuple[int, ...], int, bool], ...] = ()
    """For each slot: its family, its shape, its axis, and whether it is the trials' noise."""
    is_batched: bool = False
    least_size: int = 1
    """Some simulators cannot make a single draw. The rest of their call is then thrown away."""
    effort: float = 1.0
    """The cost of a draw."""
    is_opaque: bool = False
    """Whether some of its noise has no slot, as that of Numba or a child generator."""
    is_independent: bool = False
    """Whether its values are, given u. See widening.py, also for the next."""
    takes_larger_n: bool = False

    @functools.cached_property
    def slots(self) -> tuple[Slot, ...]:
        slots, used = [], [0, 0]
        for family, shape, axis, is_local in self.calls:
            columns = slice(used[is_local], used[is_local] + math.prod(shape))
            slots.append(Slot(Call(family, shape), axis, is_local, columns))
            used[is_local] = columns.stop
        return tuple(slots)

    @functools.cached_property
    def shared(self) -> int:
        return sum(slot.call.width for slot in self.slots if not slot.is_local)

    @functools.cached_property
    def local(self) -> int:
        """With the seed."""
        return sum(slot.call.width for slot in self.slots if slot.is_local) + 1

    @functools.cached_property
    def parameter_calls(self) -> int:
        return sum(not s.is_local and s.call.family != OCCASIONAL for s in self.slots)

    @functools.cached_property
    def retries(self) -> slice:
        """The columns of u that serve the occasional calls."""
        return next((s.columns for s in self.slots if s.call.family == OCCASIONAL), slice(0))

    @functools.cached_property
    def draws_first(self) -> bool:
        """Whether every call has the draws along its first axis."""
        return not any(slot.axis for slot in self.slots)

    def owners(self, n: int, in_turn: bool) -> Ints:
        """A guess at the trial that each column of z belongs to, the seed's apart.

        Calls for only some of the trials, as for a stratum, take them `in_turn` or else all start
        from the first.
        """
        calls = [slot.call for slot in self.slots if slot.is_local]
        repeats = collections.Counter(calls)
        seen = collections.Counter[Call]()
        owners = [np.empty(0, int)]
        start = 0
        for call in calls:
            if n in call.shape:
                owners.append(np.indices(call.shape)[call.shape.index(n)].ravel())
            elif repeats[call] >= n:  # A loop over the trials.
                owners.append(np.full(call.width, seen[call] // (repeats[call] // n) % n))
            else:
                owners.append((start + np.arange(call.width)) % n)
                start += call.width if in_turn else 0
            seen[call] += 1
        return np.concatenate(owners)

    @functools.cached_property
    def by_call(self) -> dict[Call, list[Slot]]:
        """In a call for one draw, and in the order in which they are used."""
        found = collections.defaultdict(list)
        for slot in sorted(self.slots, key=lambda slot: slot.is_local):
            found[slot.call_for(self.least_size if self.is_batched else 1)].append(slot)
        return dict(found)


class _Departure(BaseException):
    """A call that is not the next in the layout. No `except Exception` may swallow it."""


@dataclass(frozen=True)
class Replay:
    subject: Subject
    layout: Layout

    def __call__(self, u: Floats, z: Noise, width: int | None = None, repeats: int = 1) -> Params:
        """The fields of the draws, with `repeats` rows for each of u.

        A `width` other than n, and repeats, need fresh noise.
        """
        state = None if isinstance(z, np.ndarray) else z.bit_generator.state
        try:
            return self._fields(u, z, width, repeats)
        except Untapeable as refusal:
            if not isinstance(z, np.ndarray):
                z.bit_generator.state = state or {}
            self._fields(u, z, width, repeats)
            # It did not happen again, so the tape was not at fault.
            raise refusal.__cause__ or refusal from None

    @np.errstate(all="ignore")
    def _fields(self, u: Floats, z: Noise, width: int | None, repeats: int) -> Params:
        if self.layout.is_batched and (fields := self.together(u.repeat(repeats, 0), z, width)):
            return fields
        rows = []
        for number, row in enumerate(u):
            if isinstance(z, np.ndarray):
                seeded = np.random.default_rng(z[number, -1:].view(np.uint32))
                rows.append(self.one(row, seeded, z=z[number]))
            else:  # Repeats must also share a parameter's tries beyond those that u has.
                tries = z.standard_normal(2 * WIDEST_OCCASIONAL if repeats > 1 else 0)
                rows += [self.one(row, z, width, tries=tries) for _ in range(repeats)]
        if any(row.keys() != rows[0].keys() for row in rows):
            raise ValueError("The model must return the same params from every call.")
        return {name: np.stack([row[name][0] for row in rows]) for name in rows[0]}

    def together(self, u: Floats, z: Noise, width: int | None = None) -> Params | None:
        """None if the simulator departed from its usual calls, as a rare rejection makes it."""
        size, is_wide = len(u), width not in (None, self.subject.n)
        if size < self.layout.least_size:
            return None
        # At another width, the calls for noise have other shapes and may be more.
        noisy = {slot.call.family for slot in self.layout.slots if slot.is_local and is_wide}
        slots = collections.deque(s for s in self.layout.slots if not (s.is_local and is_wide))

        def serve(call: Call) -> Floats | None:
            if slots and call == slots[0].call_for(size):
                slot = slots.popleft()
                source = z if slot.is_local else u
                return slot.arranged(source) if isinstance(source, np.ndarray) else None
            if call.family in noisy and call.width % size == 0:
                return None
            raise _Departure

        raw = np.random.PCG64(_NO_SEED)
        spare = np.random.Generator(raw) if isinstance(z, np.ndarray) else z
        tape = Tape(serve, spare, raw, constant=True, draws_first=self.layout.draws_first)
        try:
            fields = self.subject.on(tape, size, width)
        except _Departure:
            return None
        return None if tape.was_bypassed or slots else fields

    def one(
        self,
        u: Floats,
        spare: np.random.Generator,
        width: int | None = None,
        *,
        z: Floats | None = None,
        tries: Floats | None = None,
        noise: Serve | None = None,
    ) -> Params:
        """A single draw. The trials' noise comes from z, else from `noise`, else from `spare`."""
        layout, used, is_in_noise = self.layout, collections.Counter[Call](), False
        pool = u[layout.retries] if tries is None else np.append(u[layout.retries], tries)
        copies = layout.least_size if layout.is_batched else 1
        unused = layout.parameter_calls

        def from_noise(call: Call) -> Floats | None:
            tape.is_spent = is_in_noise and not unused and z is None and noise is None
            return noise(call) if noise else None

        def serve(call: Call) -> Floats | None:
            nonlocal pool, is_in_noise, unused
            slots = layout.by_call.get(call, ())
            used[call] += 1
            if used[call] <= len(slots):
                slot = slots[used[call] - 1]
                is_in_noise, source = slot.is_local, z if slot.is_local else u
                unused -= not slot.is_local
                if source is None:
                    return from_noise(call)
                if copies == 1:
                    return source[slot.columns].reshape(call.shape)
                return slot.arranged(np.tile(source, (copies, 1)))
            is_in_noise |= width in call.shape or not could_be_a_retry(call, self.subject.n)
            if is_in_noise or call.width > len(pool):
                return from_noise(call)
            taken, pool = pool[: call.width], pool[call.width :]
            return taken.reshape(call.shape)

        tape = Tape(serve, spare, spare.bit_generator, constant=layout.is_batched)
        return self.subject.on(tape, layout.least_size, width)


_NO_SEED = np.random.SeedSequence(0)


def could_be_a_retry(call: Call, n: int) -> bool:
    """Whether an occasional call may be a parameter's further try, unless it follows noise."""
    return call.width <= min(WIDEST_OCCASIONAL, max(n - 1, 1))


def runs_of_rows(rows: int, width: int, values: int = 2**18) -> Iterator[slice]:
    """Runs of nearly equal length that fit the processor's cache, two rows or more if possible."""
    count = max(min(math.ceil(rows * width / values), rows // 2), 1)
    return (slice(rows * i // count, rows * (i + 1) // count) for i in range(count))


def agree(expected: Params, found: Params) -> bool:
    """A matrix product's last bits depend on its number of rows."""
    return all(
        name in found
        and values.shape == found[name].shape
        and (np.array_equal(values, found[name]) or are_close(values, found[name]).all())
        for name, values in expected.items()
    )


def are_close(expected: Floats, found: Floats) -> Floats:
    finite = np.abs(expected[np.isfinite(expected)].astype(float))
    size = float(np.median(finite)) if finite.size else 0.0
    return np.asarray(np.isclose(expected, found, 1e-9, 1e-12 * size, equal_nan=True))
