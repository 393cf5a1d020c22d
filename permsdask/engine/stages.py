"""Work in stages, as when a pilot makes a proposal and a run then draws from it.

A subclass of `Staged` writes its plan as a generator, in the order in which things happen. Each
stage that it yields is handed to the engine, and the plan goes on once that stage is done.
"""

import math
import time
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from dask.task_spec import Task

from permsdask.engine.dispatch import Workload
from permsdask.engine.progress import Status
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work, attempt, fresh_key
from permsdask.support.errands import Errands

Found = TypeVar("Found")
_TASKS_A_THREAD = 2
now = time.monotonic


class Stage(Workload, Protocol):
    def status(self) -> Status: ...


Stages = Generator[Stage | list[Any], None, Found]
"""The stages of a list run side by side. A stage's error is raised where it was yielded."""


class Staged:
    def __init__(self, stages: Stages[None], deadline: float = math.inf) -> None:
        """An error before the first task is raised here, and a later one is kept in `error`.

        At `deadline`, on the clock of `now`, it is done with what it has.
        """
        self._deadline = deadline
        self.error: BaseException | None = None
        self._stages, self._active = stages, list[Stage]()
        self._go_on(None)

    @property
    def done(self) -> bool:
        return self.error is not None or not self._active or self.is_out_of_time()

    def is_out_of_time(self) -> bool:
        return now() > self._deadline

    def status(self) -> Status:
        return (self._active or self._latest)[0].status()

    def next_work(self, scheduler: Scheduler) -> Work | None:
        for stage in () if self.done else self._active:
            if work := stage.next_work(scheduler):
                return replace(work, label=(stage, work.label))
        return None

    def accept(self, work: Work, outcome: Outcome) -> None:
        stage, label = work.label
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
                stages = self._stages.throw(error) if error else next(self._stages)
            except StopIteration:
                return
            self._latest, error = stages if isinstance(stages, list) else [stages], None
            self._active = [stage for stage in self._latest if not stage.done]


class Batch:
    """Independent calls `function(*inputs, part)`. `name` is for the dashboard, and `unit` for
    the progress bar."""

    def __init__(
        self, name: str, unit: str, function: Callable[..., Any], parts: Iterable[Any], *inputs: Any
    ) -> None:
        self._name, self._unit, self._function, self._parts = name, unit, function, list(parts)
        # Dask would look inside a tuple or a dataclass for its own keys.
        self._inputs = [each if isinstance(each, Shared) else Shared(each) for each in inputs]
        self._handed_out, self._arrived = 0, dict[int, Outcome]()
        self.results: list[Any] = []
        self.error: BaseException | None = None

    def __iter__(self) -> Stages[list[Any]]:
        """`results = yield from Batch(...)`."""
        yield self
        return self.results

    @property
    def done(self) -> bool:
        return self.error is not None or len(self.results) == len(self._parts)

    def status(self) -> Status:
        return Status(len(self.results), len(self._parts), self._unit)

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if (first := self._handed_out) == len(self._parts):
            return None
        self._handed_out += math.ceil(len(self._parts) / (_TASKS_A_THREAD * scheduler.threads))
        self._handed_out, key = min(self._handed_out, len(self._parts)), fresh_key(self._name)
        calls = Shared((self._function, self._parts[first : self._handed_out]))
        inputs = map(scheduler.refer, (calls, *self._inputs))
        return Work({key: Task(key, attempt, _in_turn, *inputs)}, key, first)

    def accept(self, work: Work, outcome: Outcome) -> None:
        """In order, so that the error does not depend on timing."""
        self._arrived[work.label] = outcome
        while not self.done and (first := self._arrived.pop(len(self.results), None)):
            self.error = first.error
            self.results += first.value or []


def _in_turn(calls: tuple[Callable[..., Any], list[Any]], *inputs: Any) -> list[Any]:
    function, parts = calls
    return [function(*inputs, part) for part in parts]


def spread(name: str, unit: str, errands: Errands[Found], subject: Shared) -> Stages[Found]:
    """Each list of calls as a batch."""
    try:
        calls = next(errands)
        while True:
            calls = errands.send((yield from Batch(name, unit, _on_subject, calls, subject)))
    except StopIteration as end:
        found: Found = end.value
        return found


def _on_subject(subject: Any, call: Callable[[Any], Any]) -> Any:
    return call(subject)
