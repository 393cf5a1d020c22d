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
from permsdask.engine.tasks import Outcome, Scheduler, Shared, Work, attempt, fresh_key
from permsdask.support.errands import Errands

Found = TypeVar("Found")
_TASKS_A_THREAD = 2
now = time.monotonic


class Stage(Workload, Protocol):
    def status(self) -> Status: ...


Stages = Generator[Stage | list[Any], None, Found]
"""The stages of a list run side by side. A stage's error is raised where it was yielded."""


class Staged:
    title: str | None = None
    """The names of its tasks begin with this on the dashboard."""
    task_seconds = 0.0
    """What its tasks have taken so far, together."""

    def __init__(self, stages: Stages[None], deadline: float = math.inf) -> None:
        """An error before the first task is raised here, and a later one is kept in `error`.

        At `deadline`, on the clock of `now`, it is done with what it has.
        """
        self._deadline = deadline
        self.error: BaseException | None = None
        self._stages = stages
        self._active: list[Stage] = []
        self._go_on(None)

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
                stages = self._stages.throw(error) if error else next(self._stages)
            except StopIteration:
                return
            error = None
            self._latest = stages if isinstance(stages, list) else [stages]
            self._active = [stage for stage in self._latest if not stage.done]


class Batch:
    """Independent calls `function(*inputs, item)`. `name` is for the dashboard, and `unit` for
    the progress bar."""

    def __init__(
        self, name: str, unit: str, function: Callable[..., Any], items: Iterable[Any], *inputs: Any
    ) -> None:
        self._name = name
        self._unit = unit
        self._function = function
        self._items = list(items)
        # Dask would look inside a tuple or a dataclass for its own keys.
        self._inputs = [each if isinstance(each, Shared) else Shared(each) for each in inputs]
        self._handed_out = 0
        self._arrived: dict[int, Outcome] = {}
        self.results: list[Any] = []
        self.error: BaseException | None = None

    def __iter__(self) -> Stages[list[Any]]:
        """`results = yield from Batch(...)`."""
        yield self
        return self.results

    @property
    def done(self) -> bool:
        return self.error is not None or len(self.results) == len(self._items)

    def status(self) -> Status:
        return Status(len(self.results), len(self._items), self._unit)

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if (first := self._handed_out) == len(self._items):
            return None
        calls_a_task = math.ceil(len(self._items) / (_TASKS_A_THREAD * scheduler.threads))
        self._handed_out = min(first + calls_a_task, len(self._items))
        key = fresh_key(self._name)
        calls = Shared((self._function, self._items[first : self._handed_out]))
        inputs = map(scheduler.refer, (calls, *self._inputs))
        return Work({key: Task(key, attempt, _in_turn, *inputs)}, key, label=first)

    def accept(self, work: Work, outcome: Outcome) -> None:
        """In order, so that the error does not depend on timing."""
        self._arrived[work.label] = outcome
        while not self.done and (first := self._arrived.pop(len(self.results), None)):
            self.error = first.error
            self.results += first.value or []


def _in_turn(calls: tuple[Callable[..., Any], list[Any]], *inputs: Any) -> list[Any]:
    function, items = calls
    return [function(*inputs, item) for item in items]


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
