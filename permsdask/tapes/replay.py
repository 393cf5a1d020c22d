"""A simulator as a function of coordinates: `u` for a draw's parameters, `z` for its trials.

Called for one draw at a time, any simulator is such a function: each coordinate serves at most
one call, and whatever has none comes from a generator seeded by the last column of z. Calling it
for many draws at once is a speed-up, used only if row i depends on row i of the tape alone.
"""

import collections
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permsdask.data.responses import Responses
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.support.arrays import Floats, Params
from permsdask.tapes.tape import Call, Tape

# The family of a slot that serves, in turn, the small calls that only some draws make.
OCCASIONAL, WIDEST_OCCASIONAL = "occasional", 64


class Slot(NamedTuple):
    """The coordinates of one call. Its shape is that for one draw, and grows along `axis`."""

    call: Call
    axis: int
    is_local: bool
    columns: slice

    def shape_for(self, size: int) -> tuple[int, ...]:
        return tuple(m * size if i == self.axis else m for i, m in enumerate(self.call.shape))

    def arranged(self, rows: Floats) -> Floats:
        by_draw = rows[:, self.columns].reshape(len(rows), *self.call.shape)
        by_draw = np.moveaxis(by_draw, 0, self.axis) if self.axis else by_draw
        return by_draw.reshape(self.shape_for(len(rows)))


class _Departure(BaseException):
    """A call that is not the next in the layout. No `except Exception` may swallow it."""


@dataclass(frozen=True)
class Replay:
    model: Simulator
    data: Responses
    slots: tuple[Slot, ...]
    is_batched: bool
    least_size: int = 1
    """Some simulators cannot make a single draw. The rest of their call is then thrown away."""

    @property
    def retries(self) -> slice:
        """The columns of u that serve the occasional calls."""
        return next((s.columns for s in self.slots if s.call.family == OCCASIONAL), slice(0))

    def width(self, is_local: bool) -> int:
        return sum(math.prod(s.call.shape) for s in self.slots if s.is_local == is_local)

    def __call__(self, u: Floats, z: Floats | np.random.Generator) -> Params:
        """The fields of the draws. A generator in the place of z makes the trials' noise afresh."""
        with np.errstate(all="ignore"):
            if self.is_batched and (fields := self.together(u, z)):
                return fields
            each = z if isinstance(z, np.ndarray) else [z] * len(u)
            rows = [self._alone(*coordinates) for coordinates in zip(u, each, strict=True)]
        if any(row.keys() != rows[0].keys() for row in rows):
            raise ValueError("The model must return the same params from every call.")
        return {name: np.stack([row[name][0] for row in rows]) for name in rows[0]}

    def together(self, u: Floats, z: Floats | np.random.Generator) -> Params | None:
        """None if the simulator departed from its usual calls, as a rare rejection makes it."""
        size, slots = len(u), iter(self.slots)
        if size < self.least_size:
            return None

        def serve(call: Call) -> Floats | None:
            slot = next(slots, None)
            if slot is None or call != (slot.call.family, slot.shape_for(size)):
                raise _Departure
            source = z if slot.is_local else u
            return slot.arranged(source) if isinstance(source, np.ndarray) else None

        raw = np.random.PCG64(0)
        spare = np.random.Generator(raw) if isinstance(z, np.ndarray) else z
        tape = Tape(serve, spare, raw, constant=True)
        try:
            fields = simulate(self.model, tape, size, self.data)
        except _Departure:
            return None
        return None if tape.was_bypassed or next(slots, None) else fields

    def _alone(self, u: Floats, z: Floats | np.random.Generator) -> Params:
        copies = self.least_size if self.is_batched else 1
        unused: dict[Call, collections.deque[Slot]] = collections.defaultdict(collections.deque)
        for slot in self.slots:
            unused[Call(slot.call.family, slot.shape_for(copies))].append(slot)
        pool = u[self.retries]

        def serve(call: Call) -> Floats | None:
            nonlocal pool
            if not unused[call]:
                if (width := math.prod(call.shape)) > min(len(pool), WIDEST_OCCASIONAL):
                    return None
                taken, pool = pool[:width], pool[width:]
                return taken.reshape(call.shape)
            slot = unused[call].popleft()
            source = z if slot.is_local else u
            if not isinstance(source, np.ndarray):
                return None
            if copies == 1:
                return source[slot.columns].reshape(call.shape)
            return slot.arranged(np.tile(source, (copies, 1)))

        spare = np.random.default_rng(z[-1:].view(np.uint32)) if isinstance(z, np.ndarray) else z
        tape = Tape(serve, spare, spare.bit_generator, constant=self.is_batched)
        return simulate(self.model, tape, self.least_size, self.data)


def runs_of_rows(rows: int, width: int, values: int = 2**18) -> Iterator[slice]:
    """Runs of nearly equal length that fit the processor's cache, two rows or more if possible."""
    count = max(min(math.ceil(rows * width / values), rows // 2), 1)
    return (slice(rows * i // count, rows * (i + 1) // count) for i in range(count))
