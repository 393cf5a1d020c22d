"""Work in stages, as when a pilot makes a proposal and a run then draws from it.

A subclass of `Staged` writes its plan as a generator, in the order in which things happen. Each
stage that it yields is handed to the engine, and the plan goes on once that stage is done.
"""

from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from dask.task_spec import Task

from permsdask.engine.dispatch import Workload
from permsdask.engine.progress import Status
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work, attempt, fresh_key

Found = TypeVar("Found")


class Stage(Workload, Protocol):
    def status(self) -> Status: ...


Stages = Generator[Stage | list[Any], None, Found]
"""The stages of a list run side by side. A stage's error is raised where it was yielded."""


class Staged:
    def __init__(self, stages: Stages[None]) -> None:
        """An error before the first task is raised here, and a later one is kept in `error`."""
        self.error: BaseException | None = None
        self._stages, self._active = stages, list[Stage]()
        self._go_on(None)

    @property
    def done(self) -> bool:
        return self.error is not None or not self._active

    def status(self) -> Status:
        return (self._active or self._latest)[0].status()

    def next_work(self, scheduler: Scheduler) -> Work | None:
        for stage in self._active:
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
        return Status(len(self.results), len(self._parts), self._unit, "")

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if (number := self._handed_out) == len(self._parts):
            return None
        self._handed_out, key = number + 1, fresh_key(self._name)
        inputs = map(scheduler.refer, (*self._inputs, Shared(self._parts[number])))
        return Work({key: Task(key, attempt, self._function, *inputs)}, key, number)

    def accept(self, work: Work, outcome: Outcome) -> None:
        """In order, so that the error does not depend on timing."""
        self._arrived[work.label] = outcome
        while not self.done and (first := self._arrived.pop(len(self.results), None)):
            self.error = first.error
            self.results.append(first.value)
