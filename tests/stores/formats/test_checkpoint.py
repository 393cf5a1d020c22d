import errno
import json
import os
import shutil
import subprocess
import sys
import warnings

import dask.array as da
import numpy as np
import pytest
import zarr
from scipy import stats

from permsdask import Draws, Responses, estimate, models
from permsdask.stores.formats.checkpoint import Checkpoint
from tests.engine import long_job
from tests.problems import (
    CHECKOUT,
    LARVAE,
    LARVAE_PRIOR,
    SMALL,
    SMALL_LOG_ML,
    TOY,
    assert_near,
    bits,
    uniform,
)

X = np.random.default_rng(1).random((30_000, 100))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_extending_equals_a_fresh_run_and_repeats_no_whole_block(tmp_path):
    path = tmp_path / "checkpoint"
    long_job.run(blocks=21, checkpoint=path)
    extended = long_job.run(tmp_path, blocks=42, checkpoint=path)
    assert len(long_job.calls(tmp_path)) == 21 + 2
    assert bits(extended) == bits(long_job.run(blocks=42))


def test_a_finished_run_is_only_identified(tmp_path):
    path = tmp_path / "checkpoint"
    first, before = long_job.run(blocks=9, checkpoint=path), contents(path)
    assert bits(long_job.run(tmp_path, blocks=9, checkpoint=path)) == bits(first)
    assert len(long_job.calls(tmp_path)) == 1
    assert contents(path) == before


@pytest.mark.slow
@pytest.mark.parametrize("adapt", [False, True])
def test_a_smaller_target_extends_with_the_saved_seed(tmp_path, adapt):
    model = models.Regression(np.log(LARVAE.levels))
    estimate(model, LARVAE, target_se=0.05, adapt=adapt, checkpoint=tmp_path, seed=3)
    extended = estimate(model, LARVAE, target_se=0.01, adapt=adapt, checkpoint=tmp_path)
    assert bits(extended) == bits(estimate(model, LARVAE, target_se=0.01, adapt=adapt, seed=3))


@pytest.mark.parametrize("form", ["NumPy", "Zarr", "Dask"])
def test_stored_draws_extend_and_are_refused_once_changed(tmp_path, form):
    x, path = X.copy(), tmp_path / "checkpoint"
    if form != "NumPy":
        x = zarr.create_array(tmp_path / "x", data=X, chunks=(6000, 100), compressors=None)
    source = da.from_zarr(x) if form == "Dask" else x
    estimate(source, TOY, samples=15_000, checkpoint=path)
    assert estimate(source, TOY, checkpoint=path) == estimate(source, TOY)
    x[20_000, 5] = 0.5
    with pytest.raises(ValueError, match="What differs is the stored draws"):
        estimate(source, TOY, checkpoint=path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "the seed: it was 1 and is now 2"),
        ({"data": Responses.grouped(LARVAE.t, [1, 3, 5, 8, 11], LARVAE.trials)}, "the data"),
        ({"data": Responses.grouped(LARVAE.t + 1, LARVAE.successes, LARVAE.trials)}, "the data"),
        ({"source": models.DirichletProcess(3, stats.norm(6, 5))}, "the model.*alpha=2.*alpha=3"),
        ({"source": models.DirichletProcess(2, stats.norm(6, 5.001))}, "the model"),
        ({"source": uniform}, "the model"),
        ({"source": X[:, :60], "samples": None}, "the source"),
        ({"samples": 1000}, "already holds"),
    ],
)
def test_another_run_is_refused_and_the_checkpoint_left_untouched(tmp_path, change, message):
    call = {"source": LARVAE_PRIOR, "data": LARVAE, "seed": 1, "samples": 50_000}
    estimate(**call, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        estimate(**call | change, checkpoint=tmp_path)
    assert contents(tmp_path) == before


def test_a_rarely_felt_edit_of_a_simulator_is_noticed(tmp_path):
    estimate(uniform, SMALL, seed=1, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="the model"):
        estimate(lambda *request: uniform(*request).clip(0, 0.999), SMALL, checkpoint=tmp_path)


def rounded_otherwise(dtype, ulps, shift=0.0):
    """As on another processor: every value may be off in its last bits."""

    def model(rng, size, n):
        x = rng.random((size, n)).astype(dtype)
        error = 1 + np.finfo(dtype).eps * ulps * np.random.default_rng(0).choice([-1, 1], x.shape)
        params = {"far": (1e9 + x[:, 0].astype(float)) * (1 + 2**-52 * ulps) + shift}
        return Draws((x * error).astype(dtype), params=params | {"zero": np.zeros(size)})

    return model


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_draws_that_differ_by_rounding_resume_and_others_do_not(tmp_path, dtype):
    estimate(rounded_otherwise(dtype, 0), SMALL, samples=5000, seed=1, checkpoint=tmp_path)
    resumed = estimate(rounded_otherwise(dtype, 2), SMALL, samples=9000, checkpoint=tmp_path)
    fresh = estimate(rounded_otherwise(dtype, 0), SMALL, samples=9000, seed=1)
    assert resumed.log_ml == pytest.approx(fresh.log_ml, abs=1e-4)
    with pytest.raises(ValueError, match="the model"):
        estimate(rounded_otherwise(dtype, 0, shift=0.001), SMALL, checkpoint=tmp_path)


def test_version_1_of_a_simulator_resumes_and_takes_todays_version(tmp_path):
    path = shutil.copytree(CHECKOUT / "tests/formats/version-1/own-simulator", tmp_path / "copy")
    with pytest.raises(ValueError, match="same-model"):  # It has only the exact digest.
        estimate(lambda *request: uniform(*request) * (1 + 2**-52), SMALL, checkpoint=path)
    assert zarr.open_group(path).attrs["format_version"] == 1
    resumed = estimate(uniform, SMALL, samples=9000, checkpoint=path)
    assert resumed.log_ml == pytest.approx(estimate(uniform, SMALL, samples=9000, seed=1).log_ml)
    assert json.loads((path / "zarr.json").read_text())["attributes"]["format_version"] == 4
    last_bit = estimate(lambda *request: uniform(*request) * (1 + 2**-52), SMALL, checkpoint=path)
    assert last_bit.log_ml == pytest.approx(estimate(uniform, SMALL, seed=1).log_ml)


def test_another_numpy_is_named_and_the_way_to_resume_works(tmp_path, monkeypatch):
    def new_stream(rng, size, n):
        return 1 - rng.random((size, n))

    with monkeypatch.context() as patch:
        patch.setattr(np, "__version__", "2.0.0rc1")
        estimate(uniform, SMALL, samples=50_000, seed=1, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=r"NumPy 2\.0\.0rc1.*empty file .*same-model"):
        estimate(new_stream, SMALL, checkpoint=tmp_path)
    (tmp_path / "same-model").touch()
    with pytest.raises(ValueError, match="the seed"):
        estimate(new_stream, SMALL, seed=2, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match=r"NumPy 2\.0\.0rc1.*stays valid"):
        resumed = estimate(new_stream, SMALL, checkpoint=tmp_path)
    assert_near(resumed, SMALL_LOG_ML, 0.01)
    assert estimate(new_stream, SMALL, checkpoint=tmp_path) == resumed
    with pytest.raises(ValueError, match="the model"):  # The file counts only once.
        estimate(uniform, SMALL, checkpoint=tmp_path)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    held, owner = Checkpoint(tmp_path), tmp_path / ".owner"
    held.claim({})
    with pytest.raises(ValueError, match="in use by a live process"):
        long_job.run(blocks=2, checkpoint=tmp_path)
    signature = owner.read_text()
    held.release()
    long_job.run(blocks=2, checkpoint=tmp_path)

    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    owner.write_text(signature.replace(f"\n{os.getpid()} ", f"\n{ended.pid} "))
    assert bits(long_job.run(blocks=4, checkpoint=tmp_path)) == bits(long_job.run(blocks=4))
    owner.write_text("other-" + signature)
    with pytest.raises(ValueError, match=r"a process on other-.*delete .*\.owner"):
        long_job.run(blocks=4, checkpoint=tmp_path)


def test_other_folders_and_newer_formats_are_left_untouched(tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("Do not lose me.")
    zarr.create_group(tmp_path / "group")
    estimate(uniform, SMALL, seed=1, checkpoint=tmp_path / "newer")
    zarr.open_group(tmp_path / "newer").attrs["format_version"] = 99
    before = contents(tmp_path)
    for name in ("thesis", "thesis/draft.tex", "group", "newer"):
        with pytest.raises(ValueError, match="Upgrade" if name == "newer" else "not a checkpoint"):
            estimate(uniform, SMALL, checkpoint=tmp_path / name)
    assert contents(tmp_path) == before


def damaged_versions(raw):
    yield None
    for length in {0, len(raw) // 2, max(len(raw) - 1, 0)}:
        yield raw[:length]
    for place in np.linspace(0, len(raw) - 1, 12 if raw else 0).astype(int):
        yield raw[:place] + bytes([raw[place] ^ 1]) + raw[place + 1 :]


@pytest.mark.slow
def test_no_damage_to_any_file_gives_a_wrong_number(tmp_path):
    whole, copy = tmp_path / "whole", tmp_path / "copy"
    long_job.run(blocks=2, checkpoint=whole)
    long_job.run(blocks=3, checkpoint=whole)
    expected, files, refused = bits(long_job.run(blocks=4)), contents(whole), set()
    assert len(files) >= 5
    for path, raw in files.items():
        for damaged in damaged_versions(raw):
            shutil.rmtree(copy, ignore_errors=True)
            target = shutil.copytree(whole, copy) / path.relative_to(whole)
            target.unlink() if damaged is None else target.write_bytes(damaged)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Part of the checkpoint")
                try:
                    assert bits(long_job.run(blocks=4, checkpoint=copy)) == expected
                except ValueError:
                    refused.add(path.relative_to(whole).as_posix())
    assert refused == {"zarr.json"}


def test_a_write_that_fails_part_way_leaves_the_last_good_state(tmp_path):
    """A limit on file sizes fails a write as a full disk does, and needs no privileges."""
    resource = pytest.importorskip("resource")
    path = tmp_path / "checkpoint"
    long_job.run(blocks=2, checkpoint=path)
    before, limits = contents(path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(OSError, match="last good state is intact") as caught:
            long_job.run(blocks=4, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.strerror(errno.EFBIG) in str(caught.value)
    assert contents(path) == before
    assert bits(long_job.run(blocks=4, checkpoint=path)) == bits(long_job.run(blocks=4))
