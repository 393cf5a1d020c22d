"""The first rows of a block, without the cost of simulating the rest.

A run shorter than a block must still give the draws that a longer one starts with. So after each of
the simulator's calls, the generator passes over the numbers that the other rows would have taken.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.data.responses import Responses
from permsdask.reductions.weighing import Simulator
from permsdask.simulators import families
from permsdask.simulators.replay import Subject, Untapeable, agree
from permsdask.simulators.tape import Tape
from permsdask.support.arrays import Params


def of_block(
    model: Simulator, data: Responses, rng: np.random.Generator, rows: int, size: int
) -> Params | None:
    """None unless a small trial shows that this gives the same rows. `rng` is left as it was."""
    subject = Subject(model, data)
    try:
        whole = _skipping(subject, rng, 7, 7)
        if agree({name: v[:3] for name, v in whole.items()}, _skipping(subject, rng, 3, 7)):
            return _skipping(subject, rng, rows, size)
    except Untapeable:
        pass
    return None


def _skipping(subject: Subject, rng: np.random.Generator, rows: int, size: int) -> Params:
    spare: Any = _Skipper(copy.deepcopy(rng), rows, size)
    tape = Tape(lambda call: None, spare, np.random.PCG64(0), constant=False)
    fields = subject.on(tape, rows)
    if tape.was_bypassed:
        raise Untapeable
    return fields


@dataclass
class _Skipper:
    rng: np.random.Generator
    rows: int
    size: int

    def __getattr__(self, family: str) -> Callable[..., Any]:
        """The tape passes keywords for the calls that it leaves as they are. Others then fail."""

        def draw(**keywords: Any) -> Any:
            values = getattr(self.rng, family)(**keywords)
            arrays = {k: np.ravel(v)[0] for k, v in keywords.items() if k != "size" and np.ndim(v)}
            # Rejection samplers take more numbers or fewer, by their parameters.
            is_steady = not arrays or family in families.QUICK.keys() - families.WHOLE
            if not is_steady or np.shape(values)[:1] != (self.rows,) or "out" in keywords:
                raise ValueError
            rest = self.size - self.rows, *values.shape[1:]
            getattr(self.rng, family)(**keywords | arrays | {"size": rest})
            return values

        return draw
