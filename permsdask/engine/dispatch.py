"""The loop that keeps a scheduler busy with any number of runs."""

from collections.abc import Callable, Iterable
from typing import Protocol

from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Work


class Workload(Protocol):
    error: BaseException | None

    @property
    def done(self) -> bool: ...
    def next_work(self, scheduler: Scheduler) -> Work | None: ...
    def accept(self, work: Work, outcome: Outcome) -> None: ...


def drive(workloads: Iterable[Workload], scheduler: Scheduler, tick: Callable[[], None]) -> None:
    """Work until all are done. A workload is only started when those before it leave room."""
    waiting = (workload for workload in workloads if not workload.done)
    active: list[Workload] = []
    owners: dict[Work, Workload] = {}

    def offer(workload: Workload) -> None:
        try:
            while scheduler.has_room() and (work := workload.next_work(scheduler)):
                scheduler.submit(work)
                owners[work] = workload
        except Exception as error:
            workload.error = error

    while True:
        for workload in active:
            offer(workload)
        while scheduler.has_room() and (fresh := next(waiting, None)):
            active.append(fresh)
            offer(fresh)
        if not active:
            return
        for work, outcome in scheduler.collect() if owners else []:
            owner = owners.pop(work)
            if not owner.done:
                owner.accept(work, outcome)
        active = [workload for workload in active if not workload.done]
        needless = [work for work, owner in owners.items() if owner.done]
        scheduler.cancel(needless)
        for work in needless:
            del owners[work]
        tick()
