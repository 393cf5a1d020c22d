"""Hand work to Dask a little at a time, so that the graph stays small however long the run."""

import contextlib
import functools
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

import dask.base
import dask.config
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.system import CPU_COUNT

from permsdask.engine import overdue
from permsdask.engine.tasks import MOST_BYTES_CARRIED, Crew, Outcome, Scheduler, Shared, Work
from permsdask.support.blas import one_blas_thread
from permsdask.support.catching import inside_a_run
from permsdask.support.threads import fresh_threads, is_orphaned
from permsdask.support.warning import warn

__all__ = ["Scheduler", "open_scheduler"]

_WAVE_SECONDS = 1.0
_MOST_TASKS_A_THREAD = 64
_DEFAULT_CLIENT: list[Any] = []
"""The Client that the last call found by itself. Dask forgets one that loses its scheduler."""


class Waves:
    """A local scheduler computes one graph at a time, so work goes in waves of about a second."""

    task_seconds, tasks_merged, seconds_ahead = 0.05, 1, 0.0

    def __init__(self, get: Callable[..., Any], threads: int, is_remote: bool) -> None:
        self._get, self.threads, self.is_remote = get, threads, is_remote
        self._wave: list[Work] = []
        self._seconds, self._nbytes = 0.0, 0
        self.patience = overdue.Patience()

    def crew(self) -> Crew:
        return Crew(self.threads)

    def refer(self, shared: Shared) -> Any:
        return shared

    def has_room(self) -> bool:
        if len(self._wave) % self.threads:
            return True
        if self.is_remote and self._nbytes > MOST_BYTES_CARRIED:
            return False
        few = len(self._wave) < _MOST_TASKS_A_THREAD * self.threads
        return few and self._seconds < _WAVE_SECONDS * self.threads

    def submit(self, work: Work) -> None:
        self._wave.append(work)
        self._seconds += work.seconds or _WAVE_SECONDS
        self._nbytes += work.nbytes

    def collect(self) -> list[tuple[Work, Outcome]]:
        wave = self._emptied()
        graph = {key: task for work in wave for key, task in work.graph.items()}
        try:
            outcomes = self._get(graph, [work.key for work in wave])
        except BrokenExecutor as error:
            error.add_note(
                "A simulator that crashes or runs out of memory is the likely cause. "
                "To see it fail in this process, choose the scheduler 'synchronous'."
            )
            raise
        self.patience.learn(max(outcome.seconds for outcome in outcomes))
        return list(zip(wave, outcomes, strict=True))

    def cancel(self, works: Collection[Work]) -> None:
        for work in self._emptied() if works else ():
            if work not in works:
                self.submit(work)

    def _emptied(self) -> list[Work]:
        wave, self._wave, self._seconds, self._nbytes = self._wave, [], 0.0, 0
        return wave


@contextlib.contextmanager
def open_scheduler(choice: Any) -> Iterator[Scheduler]:
    """Whatever Dask accepts; by default the active Client, else threads."""
    if choice is None and (inside_a_run() or _inside_a_task()):
        choice = "synchronous"  # Waiting on the cluster from one of its threads can deadlock.
    get = _resolve(choice)
    owner = getattr(get, "__self__", None)
    pool = dask.config.get("pool", None)
    threads = dask.config.get("num_workers", None) or CPU_COUNT
    threads = getattr(choice or pool, "_max_workers", threads)
    is_cluster = hasattr(owner, "nthreads")
    if choice is None:
        _note_default(owner if is_cluster else None)
    if is_cluster:
        from permsdask.engine.stream import Stream  # `distributed` is slow to import.

        with contextlib.closing(Stream(owner)) as stream:
            yield stream
    elif get is dask.multiprocessing.get:
        # One pool for the whole run: Dask would start another for every wave.
        with ProcessPoolExecutor(threads, dask.multiprocessing.get_context()) as pool:
            yield Waves(functools.partial(get, pool=pool, chunksize=1), threads, is_remote=True)
    elif isinstance(choice, ProcessPoolExecutor):
        yield Waves(get, threads, is_remote=True)
    else:
        with contextlib.ExitStack() as held:
            if get is dask.threaded.get and pool is None:
                get = functools.partial(get, pool=held.enter_context(fresh_threads(threads)))
            waves = Waves(get, 1 if get is dask.local.get_sync else threads, is_remote=False)
            # Each of these starts a thread, which costs more than a small wave does.
            held.enter_context(one_blas_thread())
            held.enter_context(overdue.watched_here(waves.patience))
            yield waves


def _note_default(client: Any) -> None:
    # A Client that was closed on purpose keeps its connection, in a closed state.
    if client is None and _DEFAULT_CLIENT and _DEFAULT_CLIENT[0].scheduler_comm is None:
        warn(
            "The last Client lost its Dask scheduler, so this call runs on this machine alone. "
            "To use the cluster, make a new Client first.",
            UserWarning,
        )
    _DEFAULT_CLIENT[:] = [] if client is None else [client]


def _resolve(choice: Any) -> Any:
    """Dask would import `distributed` to look for a Client, but without it there can be none."""
    if "distributed" not in sys.modules:
        name = choice or dask.config.get("scheduler", None) or "threads"
        if isinstance(name, str) and name in dask.base.named_schedulers:
            return dask.base.named_schedulers[name]
    get = dask.base.get_scheduler(scheduler=choice)
    return dask.threaded.get if get is None or is_orphaned(get) else get


def _inside_a_task() -> bool:
    distributed = sys.modules.get("distributed")
    with contextlib.suppress(ValueError):
        return distributed is not None and distributed.get_worker() is not None
    return False
