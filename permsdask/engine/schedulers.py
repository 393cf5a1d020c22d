"""Hand work to Dask a little at a time, so that the graph stays small however long the run."""

import contextlib
import functools
import math
import queue
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import dask.base
import dask.config
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta

from permsdask.engine.tasks import Outcome, Shared, Work, fresh_key
from permsdask.support.catching import inside_a_run
from permsdask.support.threads import fresh_threads, is_orphaned

_WAVE_SECONDS = 1.0
_MOST_TASKS_A_THREAD = 64
_MOST_BYTES_CARRIED = 2**27
_SMALL_ENOUGH_TO_REPEAT = 2**14
_PATIENCE_SECONDS, _UNKNOWN_SECONDS = 2.0, 0.5
_NO_WORKERS = (
    "Waiting for a worker: the cluster has none. Start one, as with cluster.scale(2), "
    "or interrupt and run on threads."
)
_SUBMITTING = threading.Lock()


class Waves:
    """A local scheduler computes one graph at a time, so work goes in waves of about a second."""

    task_seconds, seconds_ahead = 0.05, 0.0

    def __init__(self, get: Callable[..., Any], threads: int, is_remote: bool) -> None:
        self._get, self.threads, self.is_remote = get, threads, is_remote
        self._wave: list[Work] = []

    def refer(self, shared: Shared) -> Any:
        return shared

    def has_room(self) -> bool:
        if len(self._wave) % self.threads:
            return True
        if self.is_remote and sum(work.nbytes for work in self._wave) > _MOST_BYTES_CARRIED:
            return False
        planned = sum(work.seconds or _WAVE_SECONDS for work in self._wave)
        few = len(self._wave) < _MOST_TASKS_A_THREAD * self.threads
        return few and planned < _WAVE_SECONDS * self.threads

    def submit(self, work: Work) -> None:
        self._wave.append(work)

    def collect(self) -> list[tuple[Work, Outcome]]:
        wave, self._wave = self._wave, []
        graph = {key: task for work in wave for key, task in work.graph.items()}
        return list(zip(wave, self._get(graph, [work.key for work in wave]), strict=True))

    def cancel(self, works: list[Work]) -> None:
        self._wave = [work for work in self._wave if work not in works]


class Stream:
    """A cluster is kept some tasks ahead of its threads, however many it has just now."""

    is_remote = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self._running: dict[Work, Any] = {}
        self._finished: queue.SimpleQueue[Work] = queue.SimpleQueue()
        self._sent: weakref.WeakKeyDictionary[Shared, Any] = weakref.WeakKeyDictionary()
        self._queued_seconds, self._queued_bytes = 0.0, 0
        self._started = self._staffed = time.monotonic()
        self._count_threads()

    def _count_threads(self) -> None:
        threads, now = sum(self._client.nthreads().values()), time.monotonic()
        if threads:
            self._staffed = now
        elif now - self._staffed > _PATIENCE_SECONDS:
            print(_NO_WORKERS, file=sys.stderr, flush=True)
            self._staffed = math.inf  # Said once, until a worker has come and gone.
        self.threads = max(threads, 1)
        # Longer tasks on a larger cluster keep the scheduler's share of the time small.
        self.task_seconds = min(max(0.25, 0.04 * self.threads), 2.0)
        # An adaptive cluster grows only if each thread has more than `target` seconds waiting.
        target = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        self.seconds_ahead = self.threads * min(2.5 * target, 4 * (now - self._started))
        self._counted = now

    def refer(self, shared: Shared) -> Any:
        """A large input becomes a task, not scattered data, so that it outlives any worker."""
        if len(shared.pickled) <= _SMALL_ENOUGH_TO_REPEAT:
            return shared
        if shared not in self._sent:
            with _large_graphs_allowed():
                self._sent[shared] = self._client.submit(_same, shared, key=fresh_key("send-input"))
        return self._sent[shared]

    def has_room(self) -> bool:
        # With more than two tasks a thread, Dask queues them centrally for whoever is idle.
        if len(self._running) < 3 * self.threads + 1:
            return True
        few = len(self._running) < 8 * self.threads + 512
        light = self._queued_bytes < _MOST_BYTES_CARRIED
        return few and light and self._queued_seconds < self.seconds_ahead

    def _count(self, work: Work, sign: int) -> None:
        self._queued_seconds += sign * (work.seconds or _UNKNOWN_SECONDS)
        self._queued_bytes += sign * work.nbytes

    def submit(self, work: Work) -> None:
        with _large_graphs_allowed():  # Results are taken in order, so the first in goes first.
            future = self._client.get(work.graph, work.key, sync=False, fifo_timeout=0)
        self._count(work, 1)
        work.graph = {}
        self._running[work] = future
        future.add_done_callback(lambda _: self._finished.put(work))

    def collect(self) -> list[tuple[Work, Outcome]]:
        if time.monotonic() - self._counted > 1:
            self._count_threads()
        try:
            work = self._finished.get(timeout=0.5)
        except queue.Empty:
            return []
        if work not in self._running:
            return []
        future = self._running[work]
        try:
            outcome = future.result()
        except Exception as error:
            if future.status != "error":  # The cluster has gone; that is no fault of this task.
                raise
            outcome = Outcome(error=error)
        del self._running[work]
        self._count(work, -1)
        return [(work, outcome)]

    def cancel(self, works: list[Work]) -> None:
        for work in works:
            if work in self._running:
                self._running.pop(work).release()
                self._count(work, -1)

    def close(self) -> None:
        self.cancel(list(self._running))
        for future in self._sent.values():
            future.release()


Scheduler = Waves | Stream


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
    if hasattr(owner, "nthreads"):
        with contextlib.closing(Stream(owner)) as stream:
            yield stream
    elif get is dask.multiprocessing.get:
        # One pool for the whole run: Dask would start another for every wave.
        with ProcessPoolExecutor(threads, dask.multiprocessing.get_context()) as pool:
            yield Waves(functools.partial(get, pool=pool, chunksize=1), threads, is_remote=True)
    elif get is dask.threaded.get and pool is None:
        with fresh_threads(threads) as pool:
            yield Waves(functools.partial(get, pool=pool), threads, is_remote=False)
    else:
        is_remote = isinstance(choice, ProcessPoolExecutor)
        yield Waves(get, 1 if get is dask.local.get_sync else threads, is_remote)


def _resolve(choice: Any) -> Any:
    """Dask would import `distributed` to look for a Client, but without it there can be none."""
    if "distributed" not in sys.modules:
        name = choice or dask.config.get("scheduler", None) or "threads"
        if isinstance(name, str) and name in dask.base.named_schedulers:
            return dask.base.named_schedulers[name]
    get = dask.base.get_scheduler(scheduler=choice)
    return dask.threaded.get if get is None or is_orphaned(get) else get


@contextlib.contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    """Dask's advice is to scatter, but scattered data is lost with the worker that holds it."""
    with _SUBMITTING, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}):
        yield


def _inside_a_task() -> bool:
    distributed = sys.modules.get("distributed")
    with contextlib.suppress(ValueError):
        return distributed is not None and distributed.get_worker() is not None
    return False


def _same(value: Any) -> Any:
    return value
