import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

from permsdask import Draws, estimate, load, models, save_draws
from tests.engine import long_job
from tests.engine.clusters import hiding
from tests.problems import CHECKOUT, LARVAE, SMALL, TOY, uniform


@pytest.fixture
def saved(tmp_path):
    save_draws(uniform, TOY, tmp_path / "draws.zarr", samples=10_000, seed=1)
    return tmp_path / "draws.zarr"


def test_saved_draws_give_what_the_model_gives(tmp_path, scheduler):
    model, options = models.Regression(np.log(LARVAE.levels)), {"samples": 40_001, "seed": 1}
    save_draws(model, LARVAE, tmp_path / "a", scheduler=scheduler, **options)
    stored, direct = estimate(tmp_path / "a", LARVAE), estimate(model, LARVAE, **options)
    assert stored.log_ml == pytest.approx(direct.log_ml, abs=1e-12)
    np.testing.assert_allclose(stored.posterior.mean("coef"), direct.posterior.mean("coef"))


def test_odd_parameter_names_and_all_zero_chunks_survive(tmp_path):
    names = ["a/b", "..", "zarr.json", "__é"]

    def model(rng, size, n):
        return Draws(rng.random((size, n)), params=dict.fromkeys(names, np.zeros(size)))

    save_draws(model, SMALL, tmp_path / "a", samples=2000, seed=1)
    posterior = estimate(tmp_path / "a", SMALL).posterior
    assert [posterior.mean(name) for name in names] == [0] * 4


def test_nothing_is_overwritten_unasked(saved, tmp_path):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_draws(uniform, TOY, saved)
    assert save_draws(uniform, TOY, saved, overwrite=True, samples=10)["x"].shape == (10, 100)
    with pytest.raises(FileExistsError, match="not a store of draws"):
        save_draws(uniform, TOY, tmp_path, overwrite=True)


def test_a_failed_overwrite_keeps_the_old_store(saved):
    def failing(rng, size, n):
        assert size < 500
        return rng.random((size, n))

    before = estimate(saved, TOY)
    with pytest.raises(AssertionError):
        save_draws(failing, TOY, saved, overwrite=True)
    assert estimate(saved, TOY) == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_half_written_store_names_its_missing_chunks(saved):
    (saved / "x/c/3/0").unlink()
    (saved / "x/c/7/0").unlink()
    with pytest.raises(ValueError, match="missing the chunks x/c/3/0, x/c/7/0"):
        estimate(saved, TOY)


def test_a_corrupted_store_names_its_chunks(saved, scheduler):
    raw = bytearray((saved / "x/c/2/0").read_bytes())
    raw[1000] ^= 1
    (saved / "x/c/2/0").write_bytes(raw)
    (saved / "x/c/8/0").write_bytes(raw[:-9])
    with pytest.raises(ValueError, match="corrupted in the chunks x/c/2/0, x/c/8/0"):
        estimate(saved, TOY, scheduler=scheduler)


def test_a_newer_format_is_refused(saved):
    zarr.open_group(saved).attrs["format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade permsdask"):
        estimate(saved, TOY)


def contents(folder):
    """All but the store's random id, and the name of the model's function."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        p.relative_to(folder): re.sub(rb'"(id|model)": "\w+"', b"", p.read_bytes()) for p in files
    }


def stopping(folder, blocks):
    """It identifies itself with one block, and is interrupted after so many more."""

    def model(rng, size, n):
        if len(long_job.calls(folder)) > blocks:
            raise KeyboardInterrupt
        return long_job.model(folder)(rng, size, n)

    return model


@pytest.mark.parametrize("replaces", [False, True])
def test_an_interrupted_call_goes_on_where_it_stopped(tmp_path, replaces, capsys):
    path, options = tmp_path / "out" / "draws", {"samples": 9 * 1024 + 5, "scheduler": "sync"}
    if replaces:
        save_draws(uniform, SMALL, path, samples=1000, seed=2)
    with pytest.raises(KeyboardInterrupt):
        save_draws(stopping(tmp_path, 6), SMALL, path, replaces, seed=1, **options)
    assert "The same call goes on" in capsys.readouterr().err
    if replaces:
        assert estimate(path, SMALL).samples == 1000
    else:
        with pytest.raises(ValueError, match=r"half-written.*goes on where it stopped"):
            estimate(path, SMALL)
        for other in {"seed": 2}, {"samples": 5000}, {"model": uniform}:
            with pytest.raises(FileExistsError, match="unfinished draws of another"):
                save_draws(
                    **{"model": long_job.model(), "data": SMALL, "path": path} | options | other
                )
    chunk = min(path.parent.glob("*/params/mean/c/*"))
    chunk.write_bytes(chunk.read_bytes()[:100])  # As after a power cut.
    chunk.with_suffix(f".{'0' * 32}.partial").touch()  # As after a kill in the middle of a write.

    save_draws(long_job.model(tmp_path), SMALL, path, replaces, **options)
    assert len(long_job.calls(tmp_path)) == (1 + 6) + (1 + 4 + 1)
    save_draws(long_job.model(), SMALL, tmp_path / "whole", seed=1, **options)
    assert contents(path) == contents(tmp_path / "whole")
    assert list(path.parent.iterdir()) == [path]


def test_a_kill_between_the_renames_of_an_overwrite_loses_nothing(tmp_path, monkeypatch):
    path, rename = tmp_path / "out" / "draws", Path.rename
    save_draws(uniform, SMALL, path, samples=1000, seed=2)

    def killed(source, target):
        rename(source, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", killed)
    with pytest.raises(KeyboardInterrupt):
        save_draws(long_job.model(), SMALL, path, True, samples=3000, seed=1)
    monkeypatch.undo()
    assert save_draws(long_job.model(tmp_path), SMALL, path, True, samples=3000).attrs["seed"] == 1
    assert len(long_job.calls(tmp_path)) == 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_call_goes_on_once_there_is_room(tmp_path):
    script = """
import pathlib, sys, pytest
from permsdask import estimate, save_draws
from tests.engine import long_job
from tests.problems import SMALL, uniform

folder = pathlib.Path(sys.argv[1])
(folder / "ballast").write_bytes(bytes(1_500_000))
with pytest.raises(OSError, match="disk that holds .*draws is full.*same call goes on"):
    save_draws(uniform, SMALL, folder / "draws", samples=20_000, seed=1)
with pytest.raises(OSError, match="disk that holds .*result is full"):
    long_job.run(blocks=20).save(folder / "result")
(folder / "ballast").unlink()
save_draws(uniform, SMALL, folder / "draws", samples=20_000)
assert estimate(folder / "draws", SMALL).reliable
assert [path.name for path in folder.iterdir()] == ["draws"]
"""
    command = [*hiding(tmp_path, "2m"), sys.executable, "-c", script, tmp_path]
    assert subprocess.run(command, cwd=CHECKOUT).returncode == 0


def test_the_users_zarr_settings_change_nothing_that_is_written(tmp_path):
    def write(folder):
        save_draws(long_job.model(), SMALL, folder / "draws", samples=2000, seed=1)
        result = estimate(folder / "draws", SMALL, checkpoint=tmp_path / f"{folder.name}-run")
        result.save(folder / "result")
        assert (
            estimate(folder / "draws", SMALL, checkpoint=tmp_path / f"{folder.name}-run") == result
        )
        assert load(folder / "result") == result
        return contents(folder)

    with zarr.config.set({"default_zarr_format": 2, "array.order": "F"}):
        unusual = write(tmp_path / "a")
    assert unusual == write(tmp_path / "b")
