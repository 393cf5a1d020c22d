"""What travels between the client and the workers."""

import functools
import pickle
import time
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from permsdask.data.responses import Responses
from permsdask.engine.witness import Witness
from permsdask.models.blas import one_blas_thread
from permsdask.models.distribution import mend_pickling
from permsdask.support.remedies import option
from permsdask.support.warning import WorkerTraceback


def fresh_key(name: str) -> str:
    """The dashboard shows `name`. The rest is unique, so that no two jobs share a result."""
    return f"{name}-{uuid.uuid4().hex}"


@dataclass(eq=False)
class Work:
    """A small Dask graph with one result, which is an `Outcome`."""

    graph: dict[Any, Any]
    key: Any
    label: Any
    """Whatever its owner needs to recognise it."""
    seconds: float | None = None
    """How long it should take, if known."""

    @functools.cached_property
    def nbytes(self) -> int:
        """The size of the rows that its tasks carry with them."""
        arguments = (a for task in self.graph.values() for a in getattr(task, "args", ()))
        return sum(a.nbytes for a in arguments if isinstance(a, np.ndarray))


class Shared:
    """An input of many tasks. It is pickled once, and unpickled only where it is used."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._data: Responses | None = None

    def as_model_of(self, data: Responses) -> "Shared":
        """Have each worker check that its copy of this model draws what the original does."""
        self._data = data
        return self

    @functools.cached_property
    def pickled(self) -> bytes:
        witness = None if self._data is None else Witness.of(self.value, self._data)
        mend_pickling()
        try:
            return bytes(cloudpickle.dumps((self.value, witness)))
        except Exception as error:
            raise TypeError(
                f"The model cannot be sent to the workers: {error}. Open files, locks and "
                f"connections inside the simulator, or pass {option('scheduler', 'threads')}."
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _Received, (self.pickled,)


class _Received:
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _Received, (self._pickled,)

    @functools.cached_property
    def value(self) -> Any:
        try:
            value, witness = pickle.loads(self._pickled)
        except ImportError as error:
            error.add_note("A worker lacks a module that the model needs. Install it there.")
            raise
        if witness:
            witness.check(value)
        return value


@dataclass
class Outcome:
    """A task's value or its error. Errors travel as values so as to be raised in block order."""

    value: Any = None
    error: BaseException | None = None
    seconds: float = 0.0

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        return Outcome, (self.value, self.error and _portable(self.error), self.seconds)


def attempt(function: Callable[..., Any], *arguments: Any) -> Outcome:
    """The body of every task."""
    started = time.perf_counter()
    try:
        with one_blas_thread():
            values = (a.value if isinstance(a, Shared | _Received) else a for a in arguments)
            return Outcome(function(*values), seconds=time.perf_counter() - started)
    except Exception as error:
        return Outcome(error=error)


def _portable(error: BaseException) -> BaseException:
    """A copy that survives pickling, with the traceback as a note."""
    try:
        copy: BaseException = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    notes = getattr(copy, "__notes__", [])
    if error.__traceback__ and not any(isinstance(note, WorkerTraceback) for note in notes):
        frames = "".join(traceback.format_tb(error.__traceback__))
        copy.add_note(WorkerTraceback(f"On the worker:\n{frames}"))
    return copy
