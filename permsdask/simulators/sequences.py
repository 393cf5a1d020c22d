"""A population of a simulator's draws that can be made longer, and copied on the way.

Each member is the random numbers that its calls have taken so far. Asked for more values, the
simulator runs again from its start: a call gets the numbers that it had before, and fresh ones for
the rest. Every number is used once, so the draws have the simulator's own law at any length. If a
larger n keeps the first values, as an urn's does, they also continue the shorter ones.
"""

import collections
from dataclasses import dataclass

import numpy as np

from permsdask.simulators.replay import Layout, Replay, Subject, Untapeable, agree
from permsdask.simulators.tape import Call, Tape
from permsdask.support.arrays import Floats, Ints, Params

Numbers = dict[str, list[Floats]]
"""For each family, those of its calls in turn, with the draws along the first axis."""


@dataclass
class Sequences:
    subject: Subject
    layout: Layout
    groups: list[Numbers]
    """One for all the members if the simulator takes many at a time, and else one for each."""
    size: int

    @classmethod
    def empty(cls, subject: Subject, layout: Layout, size: int) -> "Sequences":
        return cls(subject, layout, [{}] * (1 if layout.is_batched else size), size)

    def take(self, members: Ints) -> "Sequences":
        if self.layout.is_batched:
            (numbers,) = self.groups
            groups = [{name: [z[members] for z in calls] for name, calls in numbers.items()}]
        else:
            groups = [self.groups[member] for member in members]
        return Sequences(self.subject, self.layout, groups, len(members))

    @np.errstate(all="ignore")
    def grow(self, rng: np.random.Generator, length: int) -> Params:
        """The fields of the members' draws at this length. Raises `Untapeable`."""
        parts = [self._run(rng, length, numbers) for numbers in self.groups]
        self.groups = [numbers for numbers, _ in parts]
        if self.layout.is_batched:
            return parts[0][1]
        return {name: np.stack([fields[name][0] for _, fields in parts]) for name in parts[0][1]}

    def _run(self, rng: np.random.Generator, length: int, old: Numbers) -> tuple[Numbers, Params]:
        is_batched = self.layout.is_batched
        size = self.size if is_batched else self.layout.least_size
        axes = {(call.family, len(call.shape)): axis for call, axis, _, _ in self.layout.slots}
        new: Numbers = collections.defaultdict(list)

        def serve(call: Call) -> Floats:
            before = old.get(call.family, ())
            turn = len(new[call.family])
            kept = before[turn] if turn < len(before) else None
            if not is_batched:
                new[call.family].append(z := _extended(rng, kept, call.shape))
                return z
            axis = axes.get((call.family, len(call.shape)), 0)
            shape = list(call.shape)
            if not shape or shape[axis] % size:
                raise ValueError("a call is not made for every draw")
            shape[axis] //= size
            new[call.family].append(z := _extended(rng, kept, (size, *shape)))
            return (np.moveaxis(z, 0, axis) if axis else z).reshape(call.shape)

        tape = Tape(serve, rng, rng.bit_generator, constant=is_batched)
        return new, self.subject.on(tape, size, length)


def _extended(rng: np.random.Generator, kept: Floats | None, shape: tuple[int, ...]) -> Floats:
    """Standard normals whose corner is the kept ones, if these fit."""
    if kept is not None and kept.shape == shape:
        return kept
    z = rng.standard_normal(shape)
    if kept is not None and kept.ndim == z.ndim and all(np.less_equal(kept.shape, shape)):
        z[tuple(map(slice, kept.shape))] = kept
    return z


def keeps_first_values(layout: Layout, subject: Subject, lengths: list[int]) -> bool:
    """Whether a few draws begin as they did, at each of these rising lengths."""
    if subject.data.strata is not None:  # Code that knows them may crash at another n.
        return False
    rng = np.random.default_rng(10)
    sequences = Sequences.empty(subject, layout, 7)
    x = np.empty((7, 0))
    for length in lengths:
        try:
            longer = sequences.grow(rng, length)["x"]
        except Untapeable:
            return False
        if not agree({"x": x}, {"x": longer[:, : x.shape[1]]}):
            return False
        x = longer
    return True


def has_curve_in_noise(layout: Layout, subject: Subject, number: int) -> bool:
    """Whether a prior draw's coordinates put values among the levels, and leave the rest to the
    noise: its repeats then differ far more than samples from one curve would."""
    rng = np.random.default_rng([11, number])
    x = Replay(subject, layout)(rng.standard_normal((1, layout.shared)), rng, repeats=8)["x"]
    t = subject.data.t
    if t is not None and not ((t.min() < x) & (x <= t.max())).any():
        return False
    ranks = np.searchsorted(np.sort(x, axis=None), x)
    return bool(subject.n * ranks.mean(axis=1).var(ddof=1) > 3 * ranks.var())
