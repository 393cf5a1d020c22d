"""A cluster on this machine that no other machine can reach."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from permsdask.data import validate

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# The scheduler shares the workers' cores, and by default wakes 150 times a second when idle.
_CALMER = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.interval": "100ms",
}


@contextlib.contextmanager
def local_cluster(workers: int | None = None) -> Iterator[Any]:
    """Start one-thread worker processes, one a core by default, and yield their `Client`.

    Everything listens on loopback only, the dashboard too, and is closed afterwards.
    In a script, call this under `if __name__ == "__main__":`.
    """
    import dask.config
    import dask.system
    from distributed import Client, LocalCluster

    count = dask.system.CPU_COUNT if workers is None else validate.as_whole(workers, "workers")
    names = (*_THREAD_SETTINGS, "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED", "__DASK_PARENT_PID")
    before = {name: os.environ.get(name) for name in names}
    try:
        with dask.config.set(_CALMER):
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
            )
        with cluster, Client(cluster) as client:
            yield client
    finally:  # Dask leaves its workers' settings in this process's environment.
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
