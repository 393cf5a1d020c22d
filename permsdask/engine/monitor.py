"""Look after a cluster during a run, and put into words whatever goes wrong with it."""

import asyncio
import contextlib
import functools
import math
import pkgutil
import time
from typing import Any

from distributed import KilledWorker

from permsdask._version import __version__
from permsdask.engine import overdue, parcels
from permsdask.engine.tasks import ClusterError, TaskDescription, Work, Workers

_ROUND_SECONDS = 1.0
_SECONDS_WITHOUT_WORKERS = 2.0
_SECONDS_TO_ANSWER = 5.0
# Dask may pause a worker for a moment, and asking them all costs a message each.
_SECONDS_BEFORE_PAUSE_IS_SOUGHT = 5.0
_NO_WORKERS = (
    "Waiting for a worker: the cluster has none. Start one, as with cluster.scale(2), "
    "or interrupt and run on threads."
)


class WorkerCrashed(KilledWorker):
    description = TaskDescription()

    def __str__(self) -> str:
        return (
            f"{self.description.what} brought down {self.allowed_failures + 1} workers in a row, "
            f"the last at {self.last_worker.address}. The likely cause is a simulator or a reader "
            f"that crashes or runs out of memory there. {self.description.advice}"
        )


class ClusterMonitor:
    """The coroutines run on the client's loop. The caller's thread only reads what they find."""

    def __init__(self, client: Any) -> None:
        self.overdue_rule = overdue.OverdueRule()
        self.messages: list[str] = []
        self._client = client
        self._address = getattr(client.scheduler, "address", None)
        self._fault: ClusterError | None = None
        self._asked: set[str] = set()
        self._paused: set[str] = set()
        self._last_sought_pauses = 0.0
        self._oldest: tuple[Work | None, float] = None, 0.0
        self._last_had_workers = time.monotonic()
        self.raise_any_fault()
        try:
            self._count_threads(client.nthreads())
        except OSError as error:
            raise self._lost() from error

    def workers(self) -> Workers:
        return Workers(self.threads, len(self._workers), self._dashboard)

    @functools.cached_property
    def _dashboard(self) -> str | None:
        with contextlib.suppress(Exception):  # The scheduler may serve none.
            return str(self._client.dashboard_link) if self._client.status == "running" else None
        return None

    def waits_for(self, work: Work | None) -> None:
        if work is not self._oldest[0]:
            self._oldest = work, time.monotonic()

    def raise_any_fault(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        if self._fault:
            raise self._fault

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_SECONDS)
            with contextlib.suppress(Exception):  # A lost scheduler shows in the client's status.
                self._count_threads(await self._client.nthreads())
                await self._check_versions(self._workers - self._asked)
                await self._look_for_overdue()
                await self._look_for_paused()

    async def explained(self, error: Exception, work: Work, future: Any) -> Exception:
        """The error of a task that Dask could not finish, or of fetching its result."""
        if isinstance(error, KilledWorker):
            crash = WorkerCrashed(*error.args)
            crash.description = work.descriptions.get(error.task, TaskDescription())
            return crash
        if future.status == "error":
            with contextlib.suppress(Exception):
                await self._check_versions(set(await self._client.nthreads()))
        elif isinstance(error, OSError) or self._client.status != "running":
            self._fault = self._lost()
        elif future.status == "cancelled":
            self._fault = ClusterError(f"The cluster was restarted, or gave up a task: {error}")
        return error

    def _lost(self) -> ClusterError:
        if self._address is None:
            return ClusterError("The Client is closed, or has lost its scheduler. Make a new one.")
        return ClusterError(
            f"The connection to the Dask scheduler at {self._address} is lost. "
            "See that it is running, and make a new Client."
        )

    def _count_threads(self, threads: dict[str, int]) -> None:
        self._workers = set(threads)
        self.threads = sum(threads.values())
        now = time.monotonic()
        if threads:
            self._last_had_workers = now
        elif now - self._last_had_workers > _SECONDS_WITHOUT_WORKERS:
            self.messages.append(_NO_WORKERS)
            self._last_had_workers = math.inf  # Said once, until a worker has come and gone.

    async def _ask(self, workers: set[str], *call: Any) -> dict[str, Any]:
        """Each worker's answer or error. Raises TimeoutError if one is silent."""
        if not workers:
            return {}
        asking = self._client.run(*call, workers=sorted(workers), on_error="return")
        return dict(await asyncio.wait_for(asking, _SECONDS_TO_ANSWER))

    async def _check_versions(self, workers: set[str]) -> None:
        self._asked |= workers
        answers = await self._ask(workers, pkgutil.resolve_name, parcels.VERSION)
        differing = {
            worker: f"permsdask {found}" if isinstance(found, str) else f"no permsdask ({found})"
            for worker, found in answers.items()
            if isinstance(found, str | ImportError | AttributeError) and found != __version__
        }
        if differing:
            worker = min(differing)
            others = f" {len(differing):,} workers differ in all." if len(differing) > 1 else ""
            self._fault = ClusterError(
                f"The worker at {worker} has {differing[worker]}, and this client has permsdask "
                f"{__version__}.{others} Install the same version everywhere, and restart them."
            )

    async def _look_for_paused(self) -> None:
        work, since = self._oldest
        waited = time.monotonic() - max(since, self._last_sought_pauses)
        if work is None or waited < _SECONDS_BEFORE_PAUSE_IS_SOUGHT:
            return
        self._last_sought_pauses = time.monotonic()
        answers = await self._ask(self._workers, overdue.is_paused)
        paused = {worker for worker, answer in answers.items() if answer is True}
        if newly_paused := paused - self._paused:
            self.messages.append(
                f"Dask has paused {len(paused):,} of {len(answers):,} workers for lack of memory, "
                f"among them {min(newly_paused)}. If the run stalls, interrupt it. Then use fewer "
                "workers with more memory each, or a simulator that keeps less between calls."
            )
        self._paused |= paused

    async def _look_for_overdue(self) -> None:
        work, since = self._oldest
        waited = time.monotonic() - since
        if work is None or waited < self.overdue_rule.seconds:
            return
        keys = {work.key, *work.descriptions}
        for worker, processing in (await self._client.processing()).items():
            for key in keys.intersection(processing):
                try:
                    answers = await self._ask({worker}, overdue.longest_underway)
                    seconds, what = answers[worker]
                    where = f"on the worker at {worker}"
                except (TimeoutError, TypeError):  # It holds the GIL, or its link is cut.
                    seconds = waited
                    what = work.descriptions.get(key, TaskDescription()).what
                    where = f"on the worker at {worker}, which does not answer"
                if complaint := self.overdue_rule.complaint(seconds, what, where):
                    self.messages.append(complaint)
                break
