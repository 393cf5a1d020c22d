"""`dask scheduler` and `dask worker` on loopback, started as a user would."""

import contextlib
import os
import shutil
import subprocess
import sys

import pytest
from distributed import Client

from tests.problems import CHECKOUT

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class SeparateCluster(contextlib.ExitStack):
    def __init__(self, folder, default=True):
        super().__init__()
        self._file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0")
        self.client = Client(scheduler_file=str(self._file), timeout=120, set_as_default=default)
        self.callback(self.client.close)

    def _start(self, *arguments, prefix=(), folder=CHECKOUT, **environment):
        command = [*prefix, sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        command += ["--scheduler-file", self._file]
        process = subprocess.Popen(command, cwd=folder, env=os.environ | environment)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def add_worker(self, **options):
        """It imports from its `folder` first."""
        return self._start("worker", "--nthreads", "1", "--no-nanny", **options)


def hiding(folder, size="64m"):
    """What to put before a command, for it to see an empty disk of its own in the folder."""
    script = f'mount -t tmpfs -o size={size} none "$0" && exec "$@"'
    prefix = ["unshare", "-rm", "sh", "-c", script, str(folder)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("this system cannot hide a folder from a process")
    return prefix
