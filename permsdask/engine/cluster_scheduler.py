"""Keep a cluster some tasks ahead of its threads, however many it has and however far it is.

Nothing here waits for the scheduler. Tasks are sent in batches, and coroutines on the client's
own event loop fetch the results and look after the workers.
"""

import asyncio
import contextlib
import functools
import math
import queue
import sys
import threading
import time
import weakref
from collections.abc import Collection, Coroutine, Iterator
from dataclasses import dataclass
from typing import Any

import dask.config
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import parse_timedelta

from permsdask.engine import parcels
from permsdask.engine.monitor import ClusterMonitor
from permsdask.engine.tasks import MOST_BYTES_CARRIED, Outcome, Shared, Work, Workers, fresh_key

# An input of up to so many bytes travels with each task, which spares the scheduler a dependency.
_SMALL_ENOUGH_TO_REPEAT = 2**14
# What a task is taken to last, until one has come back.
_UNKNOWN_SECONDS = 0.5
_SUBMITTING = threading.Lock()


@dataclass
class _InFlight:
    inputs: list[Any]
    """The futures of its large inputs, which must last as long as it does."""
    future: Any = None
    is_being_fetched: bool = False


class ClusterScheduler:
    is_remote = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self._started = time.monotonic()
        self._monitor = ClusterMonitor(client)
        self._in_flight: dict[Work, _InFlight] = {}
        self._unsent: list[Work] = []
        self._finished: queue.SimpleQueue[tuple[Work, Any]] = queue.SimpleQueue()
        self._sent: weakref.WeakKeyDictionary[Shared, Any] = weakref.WeakKeyDictionary()
        self._referred: list[Any] = []
        # Totals over the work in flight.
        self._tasks = 0
        self._seconds = 0.0
        self._nbytes = 0
        self._target = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        self._monitoring = self._in_background(self._monitor.watch())

    @property
    def threads(self) -> int:
        return max(self._monitor.threads, 1)

    # Both grow as the root of the threads, so about eight results a second reach the client.
    @property
    def task_seconds(self) -> float:
        return max(1.0, math.sqrt(self.threads) / 4)

    @property
    def tasks_merged(self) -> int:
        return 1 << max(math.isqrt(self.threads).bit_length() - 2, 0)

    @property
    def seconds_ahead(self) -> float:
        """An adaptive cluster grows only if each thread has more than its target waiting."""
        return float(self.threads * min(2.5 * self._target, 4 * (time.monotonic() - self._started)))

    def workers(self) -> Workers:
        return self._monitor.workers()

    def refer(self, shared: Shared) -> Any:
        """A large input becomes a task, not scattered data, so that it outlives any worker."""
        if len(shared.pickled) <= _SMALL_ENOUGH_TO_REPEAT:
            return shared
        if shared not in self._sent:
            key = fresh_key("send-input")
            graph, _ = parcels.packed({key: Task(key, _same, shared)}, None)
            (self._sent[shared],) = self._send(graph, [key])
        self._referred.append(self._sent[shared])
        return TaskRef(self._sent[shared].key)

    def has_room(self) -> bool:
        # With more than two tasks a thread, Dask queues them centrally for whoever is idle.
        if self._nbytes > MOST_BYTES_CARRIED:
            return len(self._in_flight) < 2
        if self._tasks <= 3 * self.threads:
            return True
        return self._tasks < 8 * self.threads + 512 and self._seconds < self.seconds_ahead

    def submit(self, work: Work) -> None:
        work.graph, keys = parcels.packed(work.graph, work.title)
        work.key = keys.get(work.key, work.key)
        work.descriptions = {keys[key]: text for key, text in work.descriptions.items()}
        self._in_flight[work] = _InFlight(inputs=self._referred)
        self._referred = []
        self._count(work, 1)
        self._unsent.append(work)
        # Results are taken in order, and Dask keeps the order of batches but not that within one.
        if len(self._unsent) * self.tasks_merged >= min(self.threads, 64):
            self._flush()

    def collect(self) -> list[tuple[Work, Outcome]]:
        self._flush()
        self._monitor.waits_for(next(iter(self._in_flight), None))
        arrived = []
        with contextlib.suppress(queue.Empty):
            arrived.append(self._finished.get(timeout=0.5))
            while True:
                arrived.append(self._finished.get_nowait())
        while self._monitor.messages:
            print(self._monitor.messages.pop(0), file=sys.stderr, flush=True)
        self._monitor.raise_any_fault()
        results = [(work, outcome) for work, outcome in arrived if work in self._in_flight]
        self.cancel([work for work, _ in results])
        return results

    def cancel(self, works: Collection[Work]) -> None:
        for work in works:
            if flight := self._in_flight.pop(work, None):
                self._count(work, -1)
                if flight.future is not None and not flight.is_being_fetched:
                    flight.future.release()

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop of a closed client takes nothing more.
            self._monitoring.cancel()
            self.cancel(list(self._in_flight))
            for future in self._sent.values():
                future.release()

    def _count(self, work: Work, sign: int) -> None:
        self._tasks += sign * work.tasks
        self._seconds += sign * (work.seconds or _UNKNOWN_SECONDS * work.tasks)
        self._nbytes += sign * work.nbytes

    def _flush(self) -> None:
        works = [work for work in self._unsent if work in self._in_flight]
        self._unsent = []
        if not works:
            return
        graph = {key: task for work in works for key, task in work.graph.items()}
        for work, future in zip(works, self._send(graph, [w.key for w in works]), strict=True):
            work.graph = {}  # It may hold rows, which the scheduler has now.
            self._in_flight[work].future = future
            future.add_done_callback(functools.partial(self._on_done, work))

    def _send(self, graph: dict[Any, Any], keys: list[Any]) -> Any:
        self._monitor.raise_any_fault()
        try:
            with _large_graphs_allowed():
                # Dask would hash all that a plain dict holds.
                layered = HighLevelGraph.from_collections(fresh_key("batch"), graph)
                return self._client.get(layered, keys, sync=False, fifo_timeout=0)
        except Exception:
            self._monitor.raise_any_fault()
            raise

    def _on_done(self, work: Work, future: Any) -> None:
        if flight := self._in_flight.get(work):
            flight.is_being_fetched = True
            self._in_background(self._fetch(work, future))

    async def _fetch(self, work: Work, future: Any) -> None:
        """Dask joins the requests that come while others are out, so none may be cancelled."""
        try:
            outcome = await self._client.gather(future, asynchronous=True)
            self._monitor.overdue_rule.learn(outcome.seconds / work.tasks)
        except Exception as error:
            outcome = Outcome(error=error)
            if work in self._in_flight:
                outcome.error = await self._monitor.explained(error, work, future)
        self._finished.put((work, outcome))
        future.release()

    def _in_background(self, coroutine: Coroutine[Any, Any, None]) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)


@contextlib.contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    """Dask's advice is to scatter, but scattered data is lost with the worker that holds it."""
    with _SUBMITTING, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}):
        yield


def _same(value: Any) -> Any:
    return value
