"""A cluster on this machine that no other machine can reach."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from permsdask.data import validate
from permsdask.support.warning import warn

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# Apple's Accelerate can be held to one thread only by this, and only before it loads.
_ACCELERATE = "VECLIB_MAXIMUM_THREADS"
# The scheduler shares the workers' cores, and by default wakes 150 times a second when idle.
_CALMER = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.interval": "100ms",
}
# A worker's restart sets this timer. If it fires during a later restart, Dask drops the worker.
_KEEPS_WORKERS = {"distributed.deploy.lost-worker-timeout": "8760h"}
# A worker takes 340 MB once it has compiled, and Dask pauses it at 80% of its share of the memory.
_LEAST_BYTES_A_WORKER = 600_000_000


@contextlib.contextmanager
def local_cluster(workers: int | None = None) -> Iterator[Any]:
    """Start one-thread worker processes, one a core by default, and yield their `Client`.

    It starts no more than one for each 600 MB of memory.
    Everything listens on loopback only, the dashboard too, and is closed afterwards.
    In a script, call this under `if __name__ == "__main__":`.
    """
    import dask.config
    from distributed import Client, LocalCluster

    count = _worker_count(workers)
    names = (*_THREAD_SETTINGS, "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED", "__DASK_PARENT_PID")
    before = {name: os.environ.get(name) for name in (*names, _ACCELERATE)}
    try:
        with dask.config.set(_CALMER | {f"distributed.nanny.pre-spawn-environ.{_ACCELERATE}": 1}):
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
            )
        with dask.config.set(_KEEPS_WORKERS), cluster, Client(cluster) as client:
            yield client
    finally:  # Dask leaves its workers' settings in this process's environment.
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


def _worker_count(workers: int | None) -> int:
    import dask.system
    import distributed.system

    memory = distributed.system.MEMORY_LIMIT
    fitting = max(int(memory) // _LEAST_BYTES_A_WORKER, 1)
    if workers is None:
        return min(dask.system.CPU_COUNT, fitting)
    count = validate.as_whole(workers, "workers")
    if count > fitting:
        warn(
            f"{count:,} workers would not fit in {memory / 1e9:.1f} GB of memory, so the cluster "
            f"has {fitting:,}. The results are the same.",
            UserWarning,
        )
    return min(count, fitting)
