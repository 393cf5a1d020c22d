"""From whatever Dask accepts as a scheduler to one that takes our work a little at a time.

So the graph stays small however long the run is.
"""

import contextlib
import functools
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import dask.base
import dask.config
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.system import CPU_COUNT

from permsdask.engine import overdue
from permsdask.engine.local_scheduler import LocalScheduler
from permsdask.engine.tasks import Scheduler
from permsdask.support.blas import one_blas_thread
from permsdask.support.catching import inside_a_run
from permsdask.support.threads import fresh_threads, is_orphaned
from permsdask.support.warning import warn

_DEFAULT_CLIENT: list[Any] = []
"""The Client that the last call found by itself. Dask forgets one that loses its scheduler."""


@contextlib.contextmanager
def open_scheduler(choice: Any) -> Iterator[Scheduler]:
    """By default the active Client, else threads."""
    if choice is None and (inside_a_run() or _inside_a_task()):
        choice = "synchronous"  # Waiting on the cluster from one of its threads can deadlock.
    get = _resolve(choice)
    owner = getattr(get, "__self__", None)
    client = owner if hasattr(owner, "nthreads") else None
    if choice is None:
        _note_default(client)
    if client is not None:
        # `distributed` is slow to import.
        from permsdask.engine.cluster_scheduler import ClusterScheduler

        with contextlib.closing(ClusterScheduler(client)) as cluster:
            yield cluster
    elif get is dask.multiprocessing.get:
        # One pool for the whole run: Dask would start another for every wave.
        threads = _threads_of(choice)
        with ProcessPoolExecutor(threads, dask.multiprocessing.get_context()) as pool:
            in_pool = functools.partial(get, pool=pool, chunksize=1)
            yield LocalScheduler(in_pool, threads, is_remote=True)
    elif isinstance(choice, ProcessPoolExecutor):
        yield LocalScheduler(get, _threads_of(choice), is_remote=True)
    else:
        with _in_this_process(get, _threads_of(choice)) as local:
            yield local


@contextlib.contextmanager
def _in_this_process(get: Any, threads: int) -> Iterator[Scheduler]:
    with contextlib.ExitStack() as held:
        if get is dask.local.get_sync:
            threads = 1
        elif get is dask.threaded.get and dask.config.get("pool", None) is None:
            get = functools.partial(get, pool=held.enter_context(fresh_threads(threads)))
        local = LocalScheduler(get, threads, is_remote=False)
        # Each of these starts a thread, which costs more than a small wave does.
        held.enter_context(one_blas_thread())
        held.enter_context(overdue.watched_here(local.overdue_rule))
        yield local


def _threads_of(choice: Any) -> int:
    """An executor tells its size only privately. A wrong guess costs speed, and changes no bit."""
    usual = dask.config.get("num_workers", None) or CPU_COUNT
    return int(getattr(choice or dask.config.get("pool", None), "_max_workers", usual))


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
