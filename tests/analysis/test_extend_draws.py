"""Stores that grow, in single precision, of wide draws, and with two writers."""

import errno
import shutil
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.storage import LocalStore

from permsdask import Draws, Responses, estimate, log_perms, save_draws
from permsdask.stores.formats.claim import Claim
from tests.analysis.test_save_draws import contents
from tests.engine import long_job
from tests.problems import CHECKOUT, LARVAE, SMALL, TOY, bits, uniform

pytestmark = pytest.mark.filterwarnings("ignore:log ML", "ignore:The simulator's first n values")
MODEL = long_job.model()


def save(path, samples, model=MODEL, data=SMALL, **options):
    return save_draws(model, data, path, samples=samples, **{"scheduler": "sync"} | options)


def killed_at(write, call):
    """Run the call, and stop it just before its so-manyth write of any file."""
    writes, real = iter(range(10**6)), LocalStore.set

    async def counted(*arguments):
        if next(writes) >= write:
            raise OSError(errno.ENOSPC, "full")
        await real(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalStore, "set", counted)
        try:
            call()
        except OSError as error:
            assert "is full" in str(error)  # noqa: PT017  It may also finish.


@pytest.mark.slow
@settings(max_examples=6)
@given(
    first=st.integers(1, 2100),
    steps=st.lists(st.tuples(st.integers(0, 2500), st.integers(0, 9)), min_size=1, max_size=3),
    more=st.sampled_from([0, 1, 1024, 3000]),
)
def test_a_store_extended_in_steps_with_kills_between_equals_the_whole(first, steps, more):
    with tempfile.TemporaryDirectory() as folder:
        path, whole = Path(folder, "grown"), Path(folder, "whole")
        rows = save(path, first, seed=1)["x"].shape[0]
        for step, write in steps:
            killed_at(write, lambda: save(path, rows + step, extend=True))  # noqa: B023
            found = estimate(path, SMALL)
            assert found.samples in (rows, rows + step)
            rows = found.samples
            direct = estimate(MODEL, SMALL, samples=rows, seed=1)
            assert found.log_ml == pytest.approx(direct.log_ml, abs=1e-12)
        save(path, rows + more, extend=True)
        save(whole, rows + more, seed=1)
        assert contents(path) == contents(whole)


def test_the_same_call_resumes_and_a_longer_one_reads_no_padding(tmp_path):
    path = tmp_path / "draws"
    save(path, 1500, seed=1)
    killed_at(1 + 2 * 3, lambda: save(path, 3500, extend=True))  # Its last chunk is written.
    shutil.copytree(path, tmp_path / "longer")
    save(path, 3500, long_job.model(tmp_path), extend=True)
    assert len(long_job.calls(tmp_path)) == 2 + 1  # Two identify the model.
    save(tmp_path / "longer", 5000, extend=True)
    save(tmp_path / "whole", 5000, seed=1)
    assert contents(tmp_path / "longer") == contents(tmp_path / "whole")


@pytest.mark.parametrize("write", range(6))
def test_a_full_disk_at_any_write_of_a_new_store_is_resumed(tmp_path, write):
    killed_at(write, lambda: save(tmp_path / "draws", 2000, seed=1))
    save(tmp_path / "draws", 2000, seed=1)
    assert estimate(tmp_path / "draws", SMALL).samples == 2000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": uniform}, "is the model"),
        ({"data": Responses(t=SMALL.t, y=1 - SMALL.y)}, "is the data"),
        ({"seed": 2}, "is the seed"),
        ({"dtype": "float32"}, "is the dtype"),
        ({"width": 16}, "number of values"),
        ({"samples": 1000}, "already has 1,500"),
        ({"overwrite": True}, "only one"),
    ],
)
def test_another_call_does_not_extend_a_store(tmp_path, change, message):
    save(tmp_path, 1500, seed=1)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        save(**{"path": tmp_path, "samples": 3000, "extend": True} | change)
    assert contents(tmp_path) == before


def test_a_checkpoint_goes_on_over_the_longer_store_and_no_other(tmp_path, monkeypatch):
    path, run = tmp_path / "draws", tmp_path / "run"
    group = save(path, 14_000, data=TOY, seed=1)
    assert bits(estimate(path, TOY, checkpoint=run)) == bits(estimate(path, TOY))
    save(path, 20_000, data=TOY, extend=True)
    whole = estimate(group, TOY)
    assert whole.samples == 20_000
    read = []
    monkeypatch.setattr(
        "permsdask.stores.reading.chunk_files.read_rows", lambda *a: read.append(a[2])
    )
    assert bits(estimate(path, TOY, checkpoint=run)) == bits(whole)
    assert min(read) == 12_288
    save(path, 30_000, data=TOY, seed=2, overwrite=True)
    with pytest.raises(ValueError, match="What differs is the stored draws"):
        estimate(path, TOY, checkpoint=run)


def test_single_precision_halves_a_store_and_keeps_ties(tmp_path):
    def on_the_levels(rng, size, n):
        return rng.choice([*SMALL.t, *np.nextafter(SMALL.t, 1)], (size, n))

    for dtype in ("float32", "float64"):
        save(tmp_path / dtype, 1000, on_the_levels, seed=1, dtype=dtype)
        assert save(tmp_path / dtype, 3000, on_the_levels, extend=True)["x"].dtype == dtype
    single, double = tmp_path / "float32", tmp_path / "float64"
    assert (single / "x/c/0/0").stat().st_size < 0.51 * (double / "x/c/0/0").stat().st_size
    exact = log_perms(double, SMALL).compute()
    np.testing.assert_array_equal(log_perms(single, SMALL).compute(), exact)
    naive = log_perms(zarr.open_group(double)["x"][:].astype("f4"), SMALL)
    assert not np.array_equal(naive, exact)


def test_a_dtype_with_too_few_digits_is_refused(tmp_path):
    far = Responses(t=SMALL.t + 1e9, y=SMALL.y)
    with pytest.raises(ValueError, match="too few digits"):
        save(tmp_path, 10, lambda rng, size, n: 1e9 + rng.random((size, n)), far, dtype="f4")
    with pytest.raises(ValueError, match="must be 'float32' or 'float64'"):
        save(tmp_path, 10, dtype="int8")


def test_wide_draws_give_what_the_model_gives(tmp_path):
    def model(rng, size, n):
        return rng.exponential(rng.lognormal(2, 1, (size, 1)), (size, n))

    save(tmp_path, 1000, model, LARVAE, seed=1, width=120)
    save(tmp_path, 3000, model, LARVAE, extend=True)
    direct = estimate(model, LARVAE, samples=3000, seed=1, width=120)
    assert estimate(tmp_path, LARVAE, width=120).log_ml == pytest.approx(direct.log_ml, abs=1e-12)


def meanwhile(action):
    """A model that does this once, when the store's first chunks are written."""
    blocks = []

    def model(rng, size, n):
        blocks.extend([size] * (size == long_job.BLOCK))
        if len(blocks) == 3 and size == long_job.BLOCK:
            action()
        return MODEL(rng, size, n)

    return model


@pytest.mark.parametrize("mode", ["new", "overwrite", "extend"])
def test_a_second_writer_is_refused(tmp_path, mode):
    def second():
        with pytest.raises(FileExistsError, match="being written by another call"):
            save(tmp_path / "draws", 2000, uniform, overwrite=True, seed=2)

    if mode != "new":
        save(tmp_path / "draws", 1000, seed=1)
    options = {} if mode == "new" else {mode: True}
    save(tmp_path / "draws", 5000, meanwhile(second), seed=1, **options)
    save(tmp_path / "whole", 5000, seed=1)
    assert contents(tmp_path / "draws") == contents(tmp_path / "whole")


@pytest.mark.parametrize("replaces", [False, True])
def test_a_writer_that_another_machine_has_displaced_stops(tmp_path, replaces):
    def second():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(socket, "gethostname", lambda: "elsewhere")
            save(tmp_path / "draws", 5000, uniform, overwrite=True, seed=2)

    if replaces:
        save(tmp_path / "draws", 1000, seed=3)
    with pytest.raises(FileExistsError, match="taken over by another writer"):
        save(tmp_path / "draws", 5000, meanwhile(second), overwrite=True, seed=1)
    save(tmp_path / "whole", 5000, uniform, seed=2)
    assert contents(tmp_path / "draws") == contents(tmp_path / "whole")


def test_of_writers_that_start_together_at_most_one_owns_the_store(tmp_path):
    def owns(_):
        try:
            Claim(str(tmp_path)).acquire()
        except FileExistsError:
            return False
        return True

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(owns, range(4))) <= 1


@pytest.mark.slow
def test_the_claim_of_another_process_ends_with_it(tmp_path):
    script = (
        "import sys; from permsdask.stores.formats.claim import Claim; "
        "Claim(sys.argv[1]).acquire(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=CHECKOUT, **pipes) as other:
        other.stdout.readline()
        with pytest.raises(FileExistsError, match=f"in process {other.pid}"):
            save(tmp_path, 10)
        other.kill()
    save(tmp_path, 10)
    assert not list(tmp_path.glob(".*"))


def test_parameters_have_folders_that_every_disk_tells_apart(tmp_path):
    names = ["K", "k", "aB", "Ab", "aux", "Mu"]

    def model(rng, size, n):
        params = {name: np.full(size, place) for place, name in enumerate(names)}
        return Draws(rng.random((size, n)), params=params)

    save(tmp_path, 2000, model, seed=1)
    folders = {path.name.lower() for path in (tmp_path / "params").iterdir() if path.is_dir()}
    assert len(folders) == len(names)
    assert "aux" not in folders
    assert "mu" in folders
    posterior = estimate(tmp_path, SMALL).posterior
    assert [posterior.mean(name) for name in names] == list(range(len(names)))
