"""Make sure that a worker's copy of a model draws what the client's does.

Pickling can lose state without an error, and a module that a worker imports afresh has none of
the changes that the client made to it.
"""

import collections
import time
import uuid
from dataclasses import dataclass, field

import numpy as np

from permsdask.data import seeds
from permsdask.data.responses import Responses
from permsdask.models.choices import responder_of
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.simulators import calling
from permsdask.support.blas import one_blas_thread
from permsdask.support.digest import alike, sketch

# The client waits for these, so a dear simulator gets only a few.
_FEW_ROWS = 8
_MANY_ROWS = 256
_DEAR_SECONDS = 0.01
_PASSED: collections.deque[str] = collections.deque(maxlen=256)
"""Every task brings its own copy, but a process checks only the first."""


@dataclass(frozen=True)
class ReferenceDraws:
    """A sketch of a few of the client's draws, which travels with the model."""

    data: Responses
    rows: int
    draws: str
    numpy: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, model: Simulator, data: Responses) -> "ReferenceDraws | None":
        """None if the model raises or ignores its rng. The run reports both in their place."""
        try:
            rows = _FEW_ROWS
            draws = _sketch_draws(model, data, rows)
            started = time.perf_counter()
            again = _sketch_draws(model, data, rows)
            if time.perf_counter() - started < _DEAR_SECONDS:
                rows = _MANY_ROWS
                draws = _sketch_draws(model, data, rows)
                again = _sketch_draws(model, data, rows)
        except Exception:
            return None
        return cls(data, rows, draws, np.__version__) if alike(draws, again) else None

    def check(self, copy: Simulator) -> None:
        if self.token in _PASSED:
            return
        if alike(self.draws, _sketch_draws(copy, self.data, self.rows)):
            _PASSED.append(self.token)
            return
        cause = (
            "Either it does not survive pickling, or it depends on something that the worker "
            "lacks, such as a module's variable set at run time. Give it all its settings as "
            "plain numbers and arrays"
        )
        if np.__version__ != self.numpy:
            cause = (
                f"The worker has NumPy {np.__version__}, and the client {self.numpy}. "
                "Install the same versions everywhere"
            )
        raise ValueError(
            "On a worker, the model gives other draws from the same seed than it does on the "
            f"client. {cause}, or choose the scheduler 'threads'."
        )


def _sketch_draws(model: Simulator, data: Responses, rows: int) -> str:
    if responder := responder_of(model):
        return sketch(responder.telling_draws(data))
    size = min(calling.block_rows(model, data), rows)
    with one_blas_thread():
        return sketch(simulate(model, seeds.generator(0, 0, 0, 0), size, data))
