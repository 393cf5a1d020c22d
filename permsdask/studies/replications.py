"""The many small runs of a study, in batches that are each done whole on a worker.

A batch is sized from the pace so far, and ends early if that proves wrong. What it has not done
is handed out again. A run depends only on its seeds, so none of this changes a result.
"""

import collections
import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dask.task_spec import Task

from permsdask.checks.doubts import EvidenceWarning
from permsdask.engine import stages
from permsdask.engine.tasks import Outcome, Scheduler, Shared, Work, attempt, fresh_key
from permsdask.support.warning import warn

# A batch lasts this many of the scheduler's usual tasks. Longer ones cost the client less, and an
# interruption more.
_LONGEST, _SHORTEST, _MOST_SECONDS = 4.0, 0.1, 10.0
_BATCHES_BEFORE_DEADLINE = 8


def seeds_of(seed: int, key: str, run: int) -> tuple[int, int]:
    """Those of the analysis and the data. They follow from a digest of the scenario, not from its
    place, so that adding one leaves the others' rows as they were."""
    seeds = np.random.SeedSequence(seed, spawn_key=(int(key, 16), run)).generate_state(2, np.uint64)
    return int(seeds[0]) >> 11, int(seeds[1]) >> 11


@dataclass
class Backlog:
    """What all the scenarios of a study share."""

    runs: int
    """Those not handed out."""
    seconds: float | None = None
    """What a run last took."""
    deadline: float = math.inf
    """On the clock of `stages.now`."""

    @property
    def seconds_left(self) -> float:
        return self.deadline - stages.now()


@dataclass(eq=False)
class _Batch:
    perform: Callable[..., Iterator[Any]]
    runs: list[Any]
    seconds: float
    results: list[Any] = field(default_factory=list)

    def do(self, *inputs: Any) -> list[Any]:
        self.results, deadline = [], time.monotonic() + self.seconds
        for result in self.perform(self.runs, *inputs):
            self.results.append(result)
            if time.monotonic() > deadline:
                break
        return self.results


class Replications:
    """The workload of one scenario. On a worker, `perform(runs, *inputs)` yields a result a run."""

    def __init__(
        self,
        title: str,
        runs: Iterable[Any],
        backlog: Backlog,
        perform: Callable[..., Iterator[Any]],
        *inputs: Shared,
    ) -> None:
        self.title = title
        self.error: BaseException | None = None
        self._backlog = backlog
        self._unlisted = iter(runs)
        self._waiting = collections.deque(itertools.islice(self._unlisted, 1))
        self._perform, self._inputs = perform, inputs
        self._in_flight: set[_Batch] = set()
        self._seconds: float | None = None
        self._suspects: list[Any] = []

    def keep(self, runs: list[Any], results: list[Any]) -> None:
        raise NotImplementedError

    def fail(self, runs: list[Any], error: BaseException) -> None:
        """A whole batch was lost, as when its worker died."""
        raise NotImplementedError

    def retry_singly(self, runs: list[Any]) -> None:
        self._suspects += runs

    @property
    def done(self) -> bool:
        if self.error is not None or self._backlog.seconds_left <= 0:
            return True
        return not (self._waiting or self._suspects or self._in_flight)

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if not (self._waiting or self._suspects):
            return None
        inputs = [scheduler.refer(shared) for shared in self._inputs]
        pace = self._seconds or self._backlog.seconds
        limit = min(_LONGEST * scheduler.task_seconds, _MOST_SECONDS)
        # Several batches wait for each thread, and those that miss the deadline are lost.
        limit = min(limit, max(self._backlog.seconds_left, 0) / _BATCHES_BEFORE_DEADLINE)
        if self._suspects:
            runs = [self._suspects.pop()]
        else:
            size = 1
            if pace:  # Towards the end, batches shrink so that the threads finish together.
                share = self._backlog.runs * pace / (2 * scheduler.threads)
                size = int(min(limit, max(share, _SHORTEST * scheduler.task_seconds)) / pace) + 1
            # One more is listed, which shows whether any are left.
            self._waiting += itertools.islice(self._unlisted, max(size + 1 - len(self._waiting), 0))
            runs = [self._waiting.popleft() for _ in range(min(size, len(self._waiting)))]
            self._backlog.runs -= len(runs)
        key, batch = fresh_key("runs"), _Batch(self._perform, runs, 2 * limit)
        self._in_flight.add(batch)
        task = Task(key, attempt, _Batch.do, Shared(batch), *inputs)
        return Work({key: task}, key, batch, pace and pace * len(runs))

    def accept(self, work: Work, outcome: Outcome) -> None:
        self._in_flight.remove(work.label)
        runs = work.label.runs
        if outcome.error is not None:
            self.fail(runs, outcome.error)
            return
        count = len(outcome.value)
        self.keep(runs[:count], outcome.value)
        self._waiting.extendleft(reversed(runs[count:]))
        self._backlog.runs += len(runs) - count
        self._seconds = self._backlog.seconds = max(outcome.seconds / count, 1e-6)

    def salvage(self) -> None:
        """After an interruption, keep what the batches in this process had finished."""
        for batch in [batch for batch in self._in_flight if batch.results]:
            self._in_flight.remove(batch)
            results = batch.results.copy()
            self.keep(batch.runs[: len(results)], results)


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def warn_of_failures(table: Any) -> None:
    if len(failed := table["error"].dropna()):
        message = f"{len(failed):,} of {len(table):,} runs failed; see the error column."
        warn(f"{message} The first: {failed.iloc[0]}", EvidenceWarning)
