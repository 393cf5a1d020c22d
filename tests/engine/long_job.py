"""A slow job for tests to disturb, in this process or as a script: FOLDER [WORKERS]."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from permsdask import Draws, estimate, local_cluster
from tests.problems import CHECKOUT, SMALL

BLOCK = 1024


def model(folder=None, pause=0.0):
    """Each call for a whole block leaves a line in `folder`, with the process that made it."""

    def simulate(rng, size, n):
        x = rng.random((size, n))
        if folder is not None and size == BLOCK:
            time.sleep(pause)
            with open(Path(folder) / "calls", "a") as calls:
                print(os.getpid(), file=calls)
        return Draws(x, params={"mean": x.mean(axis=1)})

    return simulate


def calls(folder):
    path = Path(folder) / "calls"
    return path.read_text().split() if path.exists() else []


def run(folder=None, pause=0.0, blocks=600, **options):
    return estimate(model(folder, pause), SMALL, samples=blocks * BLOCK + 5, seed=1, **options)


def start(folder, *workers):
    """In a process group of its own, so that a test can kill its workers along with it."""
    command = [sys.executable, "-m", "tests.engine.long_job", str(folder), *map(str, workers)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=CHECKOUT, start_new_session=True, **pipes)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "The awaited state never came."
        time.sleep(0.01)


if __name__ == "__main__":
    # A shell's background jobs ignore SIGINT, and their children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    folder, *workers = sys.argv[1:]
    with local_cluster(int(workers[0])) if workers else contextlib.nullcontext():
        print(json.dumps(run(folder, 0.05, checkpoint=Path(folder) / "checkpoint").log_ml))
