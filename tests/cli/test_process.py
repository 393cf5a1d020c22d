"""The command as a process of its own: start-up, a user's model, clusters and Ctrl-C."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

from tests.problems import LARVAE

PERMSDASK = [sys.executable, "-m", "permsdask"]
MODELS = """\
from shape import SCALE

def logistic(rng, size, n):
    print("chatter")
    return rng.logistic(6, SCALE, (size, n))

def broken(rng, size, n):
    return {}["missing"]
"""


@pytest.fixture
def own(command):
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(MODELS)
    Path("lab/shape.py").write_text("SCALE = 4\n")
    yield "estimate clean.csv --samples 2e4 --seed 1 --model lab/mine.py"
    sys.modules.pop("shape", None)


def test_help_has_examples_and_loads_nothing_heavy():
    line = [sys.executable, "-X", "importtime", *PERMSDASK[1:], "estimate", "--help"]
    finished = subprocess.run(line, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "dask", "numpy"}
    assert "permsdask estimate assay.csv" in finished.stdout


@pytest.mark.slow
@pytest.mark.parametrize("model", ["dirichlet", "probit"])
def test_a_small_estimate_loads_neither_scipy_stats_nor_pandas(command, model):
    line = f"-X importtime -m permsdask estimate clean.csv --model {model} --samples 2000"
    finished = subprocess.run([sys.executable, *line.split()], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "ED50" in finished.stdout
    assert not loaded & {"scipy.stats", "pandas", "zarr"}


@pytest.mark.slow
def test_a_small_fit_loads_neither_pandas_nor_what_only_compiling_needs(command):
    line = [sys.executable, "-X", "importtime", *PERMSDASK[1:], "fit", "clean.csv", "--link=probit"]
    subprocess.run(line, capture_output=True, check=True)  # This one may have to compile.
    finished = subprocess.run([*line, "--json"], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "numba" in loaded
    assert not loaded & {"pandas", "scipy.linalg", "numba.np.linalg"}


@pytest.mark.slow
def test_an_own_model_gives_the_same_bits_wherever_it_runs(command, own, client):
    here = command.json(f"{own}:logistic")
    truth = stats.binom.logpmf(LARVAE.successes, 12, stats.logistic.cdf(LARVAE.t, 6, 4)).sum()
    assert abs(here["log_ml"] - truth) < 4 * here["se"] < 0.1
    for flags in ("--workers 2", f"--scheduler {client.scheduler.address}"):
        line = [*PERMSDASK, *f"{own}:logistic {flags} --json".split()]
        finished = subprocess.run(line, capture_output=True, text=True, check=True)
        assert json.loads(finished.stdout) == here
        assert "Dashboard: http://127.0.0.1:" in finished.stderr


def test_a_fault_in_an_own_model_names_its_line(command, own):
    assert "lab/mine.py, line 8: KeyError: 'missing'" in command.refusal(f"{own}:broken")
    assert "It has: logistic, broken" in command.refusal(f"{own}:other")
    Path("lab/mine.py").write_text("\ndef logistic(:\n")
    assert "line 2: SyntaxError" in command.refusal(f"{own}:logistic")


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_saves_and_prints_no_result(command, stop):
    line = "estimate clean.csv --model dirichlet --samples 1e12 --progress --checkpoint saved"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*PERMSDASK, *line.split()], **pipes) as process:
        assert "draws" in process.stderr.readline()
        process.send_signal(stop)
        printed, remarks = process.communicate(timeout=120)
    assert (process.returncode, printed) == (128 + stop, "")
    assert "The checkpoint is saved" in remarks
    assert "Traceback" not in remarks
