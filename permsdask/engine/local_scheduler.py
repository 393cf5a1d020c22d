"""Dask's threads, processes or synchronous scheduler, which compute one graph at a time."""

from collections.abc import Callable, Collection
from concurrent.futures import BrokenExecutor
from typing import Any

from permsdask.engine import overdue
from permsdask.engine.tasks import MOST_BYTES_CARRIED, Outcome, Shared, Work, Workers

# A longer wave idles less at its end, and a shorter one shows progress and stops sooner.
_WAVE_SECONDS = 1.0
_MOST_TASKS_A_THREAD = 64


class LocalScheduler:
    """Work is gathered into a *wave*, which `collect` computes as one graph."""

    task_seconds = 0.05
    tasks_merged = 1
    seconds_ahead = 0.0

    def __init__(self, get: Callable[..., Any], threads: int, is_remote: bool) -> None:
        self.threads = threads
        self.is_remote = is_remote
        self.overdue_rule = overdue.OverdueRule()
        self._get = get
        self._wave: list[Work] = []
        self._seconds = 0.0
        self._nbytes = 0

    def workers(self) -> Workers:
        return Workers(self.threads)

    def refer(self, shared: Shared) -> Any:
        return shared

    def has_room(self) -> bool:
        if len(self._wave) % self.threads:  # Some threads would idle at the wave's end.
            return True
        if self.is_remote and self._nbytes > MOST_BYTES_CARRIED:
            return False
        has_few_tasks = len(self._wave) < _MOST_TASKS_A_THREAD * self.threads
        return has_few_tasks and self._seconds < _WAVE_SECONDS * self.threads

    def submit(self, work: Work) -> None:
        self._wave.append(work)
        self._seconds += work.seconds or _WAVE_SECONDS
        self._nbytes += work.nbytes

    def collect(self) -> list[tuple[Work, Outcome]]:
        wave = self._take_wave()
        graph = {key: task for work in wave for key, task in work.graph.items()}
        try:
            outcomes = self._get(graph, [work.key for work in wave])
        except BrokenExecutor as error:
            error.add_note(
                "A simulator that crashes or runs out of memory is the likely cause. "
                "To see it fail in this process, choose the scheduler 'synchronous'."
            )
            raise
        self.overdue_rule.learn(max(outcome.seconds for outcome in outcomes))
        return list(zip(wave, outcomes, strict=True))

    def cancel(self, works: Collection[Work]) -> None:
        if not works:
            return
        for work in self._take_wave():
            if work not in works:
                self.submit(work)

    def _take_wave(self) -> list[Work]:
        wave = self._wave
        self._wave = []
        self._seconds = 0.0
        self._nbytes = 0
        return wave
