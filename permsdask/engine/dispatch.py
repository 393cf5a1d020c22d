"""The loop that keeps a scheduler busy with any number of runs."""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from permsdask.engine.tasks import ClusterError, Outcome, Scheduler, Work


class Workload(Protocol):
    """Anything that hands out work and takes its results, such as a `Run`.

    It may also have a `title`, with which its tasks' names then begin on the dashboard.
    """

    error: BaseException | None

    @property
    def done(self) -> bool: ...
    def next_work(self, scheduler: Scheduler) -> Work | None: ...
    def accept(self, work: Work, outcome: Outcome) -> None: ...


@dataclass
class _Started:
    workload: Workload
    in_flight: set[Work] = field(default_factory=set)
    is_ready: bool = False


def drive(workloads: Iterable[Workload], scheduler: Scheduler, tick: Callable[[], None]) -> None:
    """Work until all are done. A workload is only started when those before it leave room.

    A result concerns only its own workload, so its cost does not grow with the work in flight.
    """
    dispatcher = _Dispatcher(workloads, scheduler)
    while dispatcher.hand_out():
        dispatcher.take_in()
        tick()


class _Dispatcher:
    """Workloads go by their numbers. Those that may have work are *ready*, the earliest first."""

    def __init__(self, workloads: Iterable[Workload], scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._waiting = enumerate(workload for workload in workloads if not workload.done)
        self._started: dict[int, _Started] = {}
        self._owners: dict[Work, int] = {}
        self._ready: list[int] = []
        self._results_since_review = 0

    def hand_out(self) -> bool:
        """Fill the scheduler. False once nothing is left to do."""
        while self._scheduler.has_room() and (self._ready or self._start_another()):
            number = self._ready[0]
            started = self._started.get(number)
            if started is None or not self._offer(number, started):
                heapq.heappop(self._ready)
                if started:
                    started.is_ready = False
        return bool(self._started)

    def take_in(self) -> None:
        results = self._scheduler.collect() if self._owners else []
        for work, outcome in results:
            if (number := self._owners.pop(work, None)) is not None:
                started = self._started[number]
                started.in_flight.remove(work)
                if not started.workload.done:
                    started.workload.accept(work, outcome)
                self._review(number)
        # A clock or a growing cluster may also change a workload, so all are looked at in turn.
        self._results_since_review += len(results)
        if not results or self._results_since_review >= len(self._started):
            self._results_since_review = 0
            for number in list(self._started):
                self._review(number)

    def _start_another(self) -> bool:
        for number, workload in self._waiting:
            self._started[number] = _Started(workload)
            self._mark_ready(number)
            return True
        return False

    def _offer(self, number: int, started: _Started) -> bool:
        workload = started.workload
        try:
            if work := workload.next_work(self._scheduler):
                work.title = work.title or getattr(workload, "title", None)
                self._scheduler.submit(work)
                self._owners[work] = number
                started.in_flight.add(work)
                return True
        except ClusterError:
            raise
        except Exception as error:
            workload.error = error
        if workload.done:
            self._retire(number)
        return False

    def _review(self, number: int) -> None:
        if self._started[number].workload.done:
            self._retire(number)
        else:
            self._mark_ready(number)

    def _mark_ready(self, number: int) -> None:
        if not self._started[number].is_ready:
            self._started[number].is_ready = True
            heapq.heappush(self._ready, number)

    def _retire(self, number: int) -> None:
        needless = self._started.pop(number).in_flight
        self._scheduler.cancel(needless)
        for work in needless:
            del self._owners[work]
