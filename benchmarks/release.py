"""Run the same work in this checkout and in the last release, each in a process of its own.

Nothing here may import permsdask: a process must first be told where to find it.
"""

import contextlib
import functools
import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

RELEASE = "23f63a5"
CHECKOUT = Path(__file__).parent.parent
_prepared = {}


@contextlib.contextmanager
def both_versions():
    """A temporary folder with the release in it, and this checkout."""
    command = ["git", "archive", RELEASE, "permsdask", "examples"]
    archive = subprocess.run(command, cwd=CHECKOUT, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder), CHECKOUT


@contextlib.contextmanager
def race():
    """Yields a function that times `prepare(*arguments)()` in the release and here, by turns.

    It returns the least CPU time of each, and the value of each. `prepare` may use only what the
    release has.
    """
    with both_versions() as folders, contextlib.ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        pools = [ProcessPoolExecutor(1, spawn, _enter, (folder,)) for folder in folders]
        yield functools.partial(_race, [stack.enter_context(pool) for pool in pools])


def _race(pools, prepare, *arguments, repeats=7):
    values = [pool.submit(_prepare, prepare, arguments).result() for pool in pools]
    times = [[pool.submit(_time).result() for pool in pools] for _ in range(repeats)]
    return [min(seen) for seen in zip(*times, strict=True)], values


def _enter(folder):
    sys.path.insert(0, str(folder))
    import permsdask

    if not Path(permsdask.__file__).is_relative_to(folder):
        raise ImportError(f"permsdask came from {permsdask.__file__}, not from {folder}")
    warnings.simplefilter("ignore", permsdask.EvidenceWarning)  # Only time counts.


def _prepare(prepare, arguments):
    _prepared["work"] = prepare(*arguments)
    return _prepared["work"]()


def _time():
    started = time.process_time()
    _prepared["work"]()
    return time.process_time() - started
