import numpy as np
import pytest
import zarr

from permsdask import Draws, estimate, models, save_draws
from tests.problems import LARVAE, SMALL, TOY, uniform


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
