"""Work in stages, as when a pilot makes a proposal and a run then draws from it.

A subclass of `Staged` writes its plan as a generator, in the order in which things happen. It
yields a run, a list of stages that go side by side, or the calls of a parallel map
(`support/parallel.py`). The plan goes on once that is done, and an error is raised at the yield.
"""

import math
import time
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from dask.task_spec import Task

from permsdask.engine.dispatch import Workload
from permsdask.engine.progress import Status
from permsdask.engine.tasks import Outcome, Scheduler, Shared, Work, attempt, fresh_key
from permsdask.support.blas import one_blas_thread
from permsdask.support.parallel import Calls, Steps

_TASKS_A_THREAD = 2
now = time.monotonic


class Stage(Workload, Protocol):
    def status(self) -> Status: ...


class Staged:
    title: str | None = None
    """The names of its tasks begin with this on the dashboard."""
    task_seconds = 0.0
    """What its tasks have taken so far, together."""

    def __init__(self, stages: Steps[None], deadline: float = math.inf) -> None:
        """An error before the first task is raised here, and a later one is kept in `error`.

        At `deadline`, on the clock of `now`, it is done with what it has.
        """
        self._deadline = deadline
        self.error: BaseException | None = None
        self._stages = stages
        self._active: list[Stage] = []
        self._latest: list[Stage] = []
        self._subject: Shared | None = None
        self._go_on(None)

    def share(self, subject: Any) -> Shared:
        """The subject of a parallel map, as it is to travel."""
        return Shared(subject)

    @property
    def done(self) -> bool:
        return self.error is not None or not self._active or self.is_out_of_time()

    def is_out_of_time(self) -> bool:
        return now() > self._deadline

    def status(self) -> Status:
        return (self._active or self._latest)[0].status()

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if self.done:
            return None
        for stage in self._active:
            if work := stage.next_work(scheduler):
                return replace(work, label=(stage, work.label))
        return None

    def accept(self, work: Work, outcome: Outcome) -> None:
        stage, label = work.label
        self.task_seconds += outcome.seconds
        if stage in self._active:  # It may have ended with tasks still on their way.
            stage.accept(replace(work, label=label), outcome)
            try:
                self._go_on(stage.error)
            except Exception as error:
                self.error = error

    def _go_on(self, error: BaseException | None) -> None:
        self._active = [] if error else [stage for stage in self._active if not stage.done]
        while not self._active:
            try:
                wanted = self._stages.throw(error) if error else self._resume()
            except StopIteration:
                return
            error = None
            if isinstance(wanted, Calls):
                if self._subject is None or self._subject.value is not wanted.subject:
                    self._subject = self.share(wanted.subject)
                wanted = _Map(wanted, self._subject)
            self._latest = wanted if isinstance(wanted, list) else [wanted]
            self._active = [stage for stage in self._latest if not stage.done]

    def _resume(self) -> Any:
        if not (self._latest and isinstance(self._latest[0], _Map)):
            return next(self._stages)
        with one_blas_thread():  # The same steps must give the same bits inside a task.
            return self._stages.send(self._latest[0].results)


class _Map:
    """The calls of a parallel map, as a few tasks for each thread."""

    def __init__(self, calls: Calls, subject: Shared) -> None:
        self._calls = calls
        self._subject = subject
        self._parts: list[list[Any]] | None = None if len(calls.items) else []
        self._handed_out = 0
        self._taken = 0
        self._arrived: dict[int, Outcome] = {}
        self.results: list[Any] = []
        self.error: BaseException | None = None

    @property
    def done(self) -> bool:
        is_complete = self._parts is not None and self._taken == len(self._parts)
        return self.error is not None or is_complete

    def status(self) -> Status:
        return Status(
            self._taken, len(self._parts) if self._parts else 1, f"tasks ({self._calls.name})"
        )

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if self._parts is None:
            self._parts = _in_parts(self._calls.items, scheduler.threads)
        number = self._handed_out
        if number == len(self._parts):
            return None
        self._handed_out += 1
        key = fresh_key(self._calls.name)
        # Dask would look inside a tuple or a dataclass for its own keys.
        part = Shared((self._calls.function, self._parts[number]))
        inputs = map(scheduler.refer, (part, self._subject))
        return Work({key: Task(key, attempt, _in_turn, *inputs)}, key, label=number)

    def accept(self, work: Work, outcome: Outcome) -> None:
        """In order, so that the error does not depend on timing."""
        self._arrived[work.label] = outcome
        while not self.done and (first := self._arrived.pop(self._taken, None)):
            self._taken += 1
            self.error = first.error
            self.results += first.value or []


def _in_parts(items: Any, threads: int) -> list[list[Any]]:
    """The items of each task. A run of rows has at least two, since some simulators need that."""
    if isinstance(items, np.ndarray):
        return [[rows] for rows in np.array_split(items, max(min(threads, len(items) // 2), 1))]
    length = math.ceil(len(items) / (_TASKS_A_THREAD * threads))
    return [items[first : first + length] for first in range(0, len(items), length)]


def _in_turn(part: tuple[Any, list[Any]], subject: Any) -> list[Any]:
    function, items = part
    return [function(subject, item) for item in items]
