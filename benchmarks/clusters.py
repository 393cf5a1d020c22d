"""A scheduler and workers in processes of their own, on loopback."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from distributed import Client

CHECKOUT = Path(__file__).parent.parent


def start(stack, *command, **options):
    """A process that ends with the stack."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    # Dask's profiler would look at each of a worker's many threads a hundred times a second.
    quiet["env"] = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    process = stack.enter_context(subprocess.Popen(command, cwd=CHECKOUT, **quiet | options))
    stack.callback(process.kill)
    return process


def dask_command(role, host="127.0.0.1"):
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    return sys.executable, "-m", "dask", role, "--host", host, *quiet


@contextlib.contextmanager
def separate_cluster(workers, threads):
    """The client, and the processes of the scheduler and the workers."""
    with contextlib.ExitStack() as stack:
        file = f"{stack.enter_context(tempfile.TemporaryDirectory())}/scheduler.json"
        scheduler = start(
            stack, *dask_command("scheduler"), "--port", "0", "--scheduler-file", file
        )
        options = "--scheduler-file", file, "--nthreads", str(threads), "--no-nanny"
        workers = [
            start(stack, *dask_command("worker"), *options, "--memory-limit", "0")
            for _ in range(workers)
        ]
        client = stack.enter_context(Client(scheduler_file=file, timeout=120))
        client.wait_for_workers(workers, timeout=120)
        client.run(sys.setswitchinterval, 0.25)  # Or hundreds of threads would queue for the GIL.
        yield client, psutil.Process(scheduler.pid), [psutil.Process(w.pid) for w in workers]


def processor_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)
