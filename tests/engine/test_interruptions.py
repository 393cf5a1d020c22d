"""Real signals to real processes."""

import contextlib
import ctypes
import os
import re
import signal
import sys

import numpy as np
import pytest

from permsdask import estimate
from permsdask.stores.formats import records
from permsdask.stores.formats.checkpoint import Checkpoint
from tests.engine import long_job
from tests.problems import SMALL, bits

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@contextlib.contextmanager
def running(folder, more_calls, *workers):
    wanted = len(long_job.calls(folder)) + more_calls
    with long_job.start(folder, *workers) as process:
        try:
            long_job.wait_until(
                lambda: len(long_job.calls(folder)) >= wanted or process.poll() is not None
            )
            assert process.poll() is None, process.stderr.read()
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def saved_blocks(folder):
    return records.decode(Checkpoint(folder / "checkpoint").runs[""])["tally"].blocks


def assert_resumes(folder, **options):
    saved, before = saved_blocks(folder), len(long_job.calls(folder))
    assert 0 < saved < 600
    resumed = long_job.run(folder, checkpoint=folder / "checkpoint", **options)
    # One call identifies the model, and one makes the last five draws.
    assert len(long_job.calls(folder)) - before == 600 - saved + 2
    assert bits(resumed) == bits(long_job.run())


@pytest.mark.slow
def test_sigkill_at_random_moments_with_changing_workers(tmp_path, client):
    moments = np.random.default_rng(1).integers([2, 100, 20, 60], [20, 150, 100, 140])
    for more_calls, workers in zip(moments, [(), (2,), (1,), ()], strict=True):
        with running(tmp_path, more_calls, *workers):
            pass
    assert_resumes(tmp_path, scheduler=client)


@pytest.mark.parametrize(
    ("number", "workers", "status"),
    [
        (signal.SIGINT, (), -signal.SIGINT),
        pytest.param(signal.SIGTERM, (), 143, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, (2,), 143, marks=pytest.mark.slow),
    ],
)
def test_a_signal_saves_reports_and_raises(tmp_path, number, workers, status):
    with running(tmp_path, 40, *workers) as process:
        process.send_signal(number)
        output, errors = process.communicate(timeout=60)
    assert (process.returncode, output) == (status, "")
    draws = re.search(r"Interrupted after ([\d,]+) draws. So far, log ML = -4\.\d+ \+/-", errors)
    assert int(draws[1].replace(",", "")) == saved_blocks(tmp_path) * long_job.BLOCK
    assert_resumes(tmp_path)


def test_a_live_process_holds_its_checkpoint(tmp_path):
    with running(tmp_path, 5), pytest.raises(ValueError, match="in use by a live process"):
        long_job.run(checkpoint=tmp_path / "checkpoint")


@pytest.mark.parametrize("module", ["llvmlite.binding", "anywhere"])
def test_a_signal_in_a_callback_from_c_is_not_lost(tmp_path, monkeypatch, module):
    """LLVM calls back so while Numba compiles. What a callback raises is printed and dropped."""
    scope = {"__name__": module, "signal": signal}
    callback = ctypes.CFUNCTYPE(None)(eval("lambda: signal.raise_signal(signal.SIGTERM)", scope))
    dropped = []

    def model(rng, size, n):
        if size == 1024 and signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:  # A block.
            callback()
        return rng.random((size, n))

    monkeypatch.setattr(sys, "unraisablehook", dropped.append)
    with pytest.raises(SystemExit) as raised:
        estimate(model, SMALL, samples=1e6, scheduler="sync", checkpoint=tmp_path / "checkpoint")
    assert raised.value.code == 143
    assert saved_blocks(tmp_path) == 1
    assert len(dropped) == (module == "anywhere")
