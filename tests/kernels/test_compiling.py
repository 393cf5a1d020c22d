"""A bad cache costs a recompile, never a crash or a wrong number."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.problems import CHECKOUT

CALL = """
import numpy as np
from permsdask.kernels.urn import label_atoms
print(label_atoms(np.array([0.5, 0.9, 0.1]), 1.0, 3, np.empty(3, dtype=np.int64)))
"""
# `tally` calls `total`, from another file.
TALLY = """
import numpy as np
from permsdask.kernels.cells import tally
at_most = np.empty((1, 4))
tally(np.arange(8.0)[np.newaxis], np.full(4, 1.5), np.empty(4), at_most)
print(int(at_most[0, 0]))
"""
FIRST_ESTIMATE = """
from permsdask import Responses, estimate
def tolerances(rng, size, n):
    return rng.lognormal(1.5, 1, (size, 1)) * rng.lognormal(0, 1, (size, n))
data = Responses.grouped([1, 2, 4, 8, 16], [1, 3, 5, 8, 10], [12] * 5)
print(estimate(tolerances, data, seed=1).reliable)
"""
ON_A_CLUSTER = """
import numpy as np
from permsdask import Responses, local_cluster, log_perms
with local_cluster(2) as client:
    counts = client.run(log_perms, np.array([[0.2, 0.7]]), Responses(t=[0.5, 0.5], y=[0, 1]))
print(len(counts))
"""


def copy_package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(CHECKOUT / "permsdask", folder / "permsdask", ignore=ignored)
    return folder / "permsdask" / "kernels"


def run(folder, code=CALL, prints="2", **settings):
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"} | settings
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == prints
    return done.stdout.count("data saved")


def flipped(raw):
    middle = len(raw) // 2
    return raw[:middle] + bytes([raw[middle] ^ 1]) + raw[middle + 1 :]


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "damage"), [("nbi", lambda raw: raw[:20]), ("nbc", flipped)])
def test_a_damaged_cache_is_replaced(tmp_path, suffix, damage):
    assert run(CHECKOUT, NUMBA_CACHE_DIR=str(tmp_path))
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert run(CHECKOUT, NUMBA_CACHE_DIR=str(tmp_path))
    assert not run(CHECKOUT, NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.slow
def test_an_edit_to_a_callee_in_another_file_is_seen(tmp_path):
    lanes, cache = copy_package(tmp_path) / "lanes.py", str(tmp_path / "cache")
    assert run(tmp_path, TALLY, NUMBA_CACHE_DIR=cache)
    summing, taking_least = "emit_fold(ir.IRBuilder.fadd)", "emit_fold(lowering.emit_minimum)"
    lanes.write_text(lanes.read_text().replace(summing, taking_least))
    assert run(tmp_path, TALLY, prints="8", NUMBA_CACHE_DIR=cache)


@pytest.mark.slow
def test_a_first_estimate_compiles_two_kernels(tmp_path):
    assert run(CHECKOUT, FIRST_ESTIMATE, "True", NUMBA_CACHE_DIR=str(tmp_path)) == 2


@pytest.mark.slow
def test_of_two_workers_with_an_empty_cache_only_one_compiles(tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONUNBUFFERED": "1"}
    assert run(CHECKOUT, ON_A_CLUSTER, **settings) == 1


def test_no_cache_folder_is_writable(tmp_path):
    """A file stands where each folder would go, which stops even the superuser."""
    blocker = copy_package(tmp_path) / "__pycache__"
    blocker.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocker))
    assert not run(tmp_path, **places)
