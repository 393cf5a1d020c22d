"""What travels between the client and the workers."""

import functools
import pickle
import re
import time
import traceback
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import cloudpickle

from permsdask.data.responses import Responses
from permsdask.engine import overdue
from permsdask.models.distribution import mend_pickling
from permsdask.simulators.worker_copy import ReferenceDraws
from permsdask.support.blas import one_blas_thread
from permsdask.support.remedies import option
from permsdask.support.warning import WorkerTraceback

MOST_BYTES_CARRIED = 2**27
"""The most rows that may be on their way from the client to the workers."""

_TITLED_CASES = 12


class ClusterError(ConnectionError):
    """The cluster cannot go on, whatever the work."""


def fresh_key(name: str) -> str:
    """The dashboard shows a dozen letters of `name`, so put the word that differs first.

    The rest is unique, so that no two jobs share a result.
    """
    return f"{name}-{uuid.uuid4().hex}"


def case_title(number: int, name: object) -> str:
    """One word, which begins with the case's number since names often begin alike.

    >>> case_title(0, "Dirichlet, alpha = 1"), case_title(12, "probit")
    ('1_Dirichlet_alpha_1', 'other_cases')
    """
    if number >= _TITLED_CASES:
        return "other_cases"
    return "_".join([str(number + 1), *re.findall(r"[^\W_]+", str(name))])[:40]


class TaskDescription(NamedTuple):
    """What to say of a task that hangs, or kills its worker."""

    what: str = "A task"
    advice: str = "To see it fail in this process, choose the scheduler 'synchronous'."


@dataclass(eq=False)
class Work:
    """A small Dask graph with one result, which is an `Outcome`."""

    graph: dict[Any, Any]
    key: Any
    label: Any
    """Whatever its owner needs to recognise it."""
    seconds: float | None = None
    """How long it should take on one thread, if known."""
    tasks: int = 1
    """How many threads it can keep busy."""
    nbytes: int = 0
    """The size of the rows that it carries."""
    title: str | None = None
    descriptions: dict[Any, TaskDescription] = field(default_factory=dict)
    """By the key of the task."""


class Scheduler(Protocol):
    """What `dispatch.py` needs of a local scheduler or a cluster."""

    @property
    def threads(self) -> int: ...
    @property
    def is_remote(self) -> bool:
        """Whether tasks run in other processes, so that their inputs are pickled."""

    @property
    def task_seconds(self) -> float:
        """How long a task should last."""

    @property
    def tasks_merged(self) -> int:
        """How many tasks should merge their results before these travel to the client."""

    @property
    def seconds_ahead(self) -> float:
        """How much work it would like to have waiting."""

    def refer(self, shared: "Shared") -> Any:
        """What stands for this input among a task's arguments."""

    def has_room(self) -> bool: ...
    def submit(self, work: Work) -> None: ...
    def collect(self) -> list[tuple[Work, "Outcome"]]: ...
    def cancel(self, works: Collection[Work]) -> None: ...
    def workers(self) -> "Workers": ...


class Workers(NamedTuple):
    """Who does the work, for the person who watches."""

    threads: int
    processes: int | None = None
    """Those of a cluster."""
    dashboard: str | None = None


class Shared:
    """An input of many tasks. It is pickled once, and unpickled only where it is used."""

    def __init__(self, value: Any, model: Any = None) -> None:
        """If the value is no model but holds one, as a likelihood does, that is `model`."""
        self.value = value
        self._model = value if model is None else model
        self._data: Responses | None = None

    def as_model_of(self, data: Responses) -> "Shared":
        """Have each worker check that its copy of this model draws what the original does."""
        assert callable(self._model)
        self._data = data
        return self

    @functools.cached_property
    def pickled(self) -> bytes:
        reference = None if self._data is None else ReferenceDraws.of(self._model, self._data)
        mend_pickling()
        try:
            return bytes(cloudpickle.dumps((self.value, self._model, reference)))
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
            value, model, reference = pickle.loads(self._pickled)
        except ImportError as error:
            raise type(error)(
                f"{error}. A worker lacks a module that the model needs. Install it on the "
                "workers, send it with client.upload_file, or choose the scheduler 'threads'.",
                name=error.name,
            ) from error
        if reference:
            reference.check(model)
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
        with one_blas_thread(), overdue.underway():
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
