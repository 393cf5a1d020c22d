"""S3, on a mock server of the tests' own on loopback, with dummy keys."""

import os
import uuid
from pathlib import Path

import dask.array as da
import fsspec
import numpy as np
import pytest
import s3fs
import zarr
from moto.server import ThreadedMotoServer

from permsdask import estimate, load, log_perms, save_draws
from permsdask.stores.formats.draw_writer import DrawWriter
from tests.analysis.test_extend_draws import meanwhile, save
from tests.engine import long_job
from tests.problems import SMALL, bits, uniform

X = np.random.default_rng(1).random((3000, 8))


@pytest.fixture(scope="module")
def files(client):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    settings["AWS_ENDPOINT_URL_S3"] = settings["AWS_ENDPOINT_URL"]
    client.run(lambda: os.environ.update(settings))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(use_listings_cache=False)
    server.stop()


@pytest.fixture
def bucket(files):
    files.mkdir(name := f"s3://{uuid.uuid4().hex}")
    return name


@pytest.mark.slow
def test_workers_write_and_read_their_own_chunks(bucket, client, monkeypatch, tmp_path, capsys):
    options = {"samples": 5000, "seed": 1}
    save_draws(long_job.model(), SMALL, tmp_path / "here", **options)
    monkeypatch.setattr(DrawWriter, "write", None)
    group = save_draws(long_job.model(), SMALL, f"{bucket}/draws", scheduler=client, **options)
    result = estimate(f"{bucket}/draws", SMALL, scheduler=client)
    assert bits(result) == bits(estimate(tmp_path / "here", SMALL))
    lazy = da.from_zarr(f"{bucket}/draws/x") + 0
    there = log_perms(lazy, SMALL).compute(scheduler=client)
    np.testing.assert_array_equal(there, log_perms(group["x"][:], SMALL))
    assert "cannot read" not in capsys.readouterr().err


@pytest.mark.slow
def test_saving_draws_resumes_and_replaces_only_draws(bucket, files, tmp_path):
    def interrupted(rng, size, n):
        if len(long_job.calls(tmp_path)) == 4:
            raise KeyboardInterrupt
        return long_job.model(tmp_path)(rng, size, n)

    url, options = f"{bucket}/draws", {"samples": 6 * 1024, "scheduler": "sync"}
    with pytest.raises(KeyboardInterrupt):
        save_draws(interrupted, SMALL, url, seed=1, **options)
    with pytest.raises(ValueError, match="half-written"):
        estimate(url, SMALL)
    save_draws(long_job.model(tmp_path), SMALL, url, **options)
    assert len(long_job.calls(tmp_path)) == 6 + 2  # Each call also identifies the model.
    assert estimate(url, SMALL).log_ml == pytest.approx(
        estimate(uniform, SMALL, seed=1, **options).log_ml, abs=1e-12
    )
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_draws(uniform, SMALL, url)
    with pytest.raises(FileExistsError, match="not a store of draws"):
        save_draws(uniform, SMALL, bucket, overwrite=True)
    save_draws(uniform, SMALL, url, overwrite=True, samples=10)
    left = {name.partition("draws/")[2] for name in files.find(bucket)}
    assert left == {"zarr.json", "x/zarr.json", "x/c/0/0"}


def test_a_result_is_saved_and_loaded(bucket, files):
    first, second = (long_job.run(blocks=blocks) for blocks in (2, 3))
    with pytest.raises(ValueError, match="does not exist"):
        load(f"{bucket}/result")
    first.save(f"{bucket}/result")
    assert bits(load(f"{bucket}/result")) == bits(first)
    with pytest.raises(ValueError, match="overwrite=True"):
        second.save(f"{bucket}/result")
    second.save(f"{bucket}/result/", overwrite=True)
    assert bits(load(f"{bucket}/result")) == bits(second)
    files.rm(f"{bucket}/result/floats/c/0")
    with pytest.raises(ValueError, match="damaged or incomplete"):
        load(f"{bucket}/result")


def put_npy(files, url, values):
    with files.open(url, "wb") as file:
        np.save(file, values)


@pytest.mark.slow
@pytest.mark.parametrize("order", "CF")
def test_a_npy_file_is_read_in_parts(bucket, files, client, order):
    put_npy(files, url := f"{bucket}/x.npy", np.asarray(X, order=order))
    assert estimate(url, SMALL, samples=2900, scheduler=client) == estimate(X[:2900], SMALL)
    files.pipe(url, files.cat(url)[:-8])
    for faulty, cause in (url, "too short"), (f"{bucket}/absent.npy", "no readable array"):
        with pytest.raises(ValueError, match=cause):
            estimate(faulty, SMALL)


@pytest.mark.parametrize("form", ["Zarr", "Dask", ".npy"])
@pytest.mark.parametrize("place", ["folder", pytest.param("S3", marks=pytest.mark.slow)])
def test_a_checkpoint_is_refused_once_the_store_behind_a_url_is_rewritten(
    request, tmp_path, place, form
):
    url = f"{request.getfixturevalue('bucket') if place == 'S3' else tmp_path.as_uri()}/x{form}"

    def written(values):
        if form == ".npy":
            put_npy(fsspec.url_to_fs(url)[0], url, values)
        else:
            target = url.removeprefix("file://")
            zarr.create_array(
                target, data=values, chunks=(1000, 8), compressors=None, overwrite=True
            )
        return da.from_zarr(url, name="x") if form == "Dask" else url

    source = written(X)
    assert estimate(source, SMALL, checkpoint=tmp_path / "run") == estimate(source, SMALL)
    assert estimate(source, SMALL, checkpoint=tmp_path / "run").reliable
    source = written(np.vstack((X[:1000], X[1000:] ** 1.1)))
    with pytest.raises(ValueError, match="What differs is the stored draws"):
        estimate(source, SMALL, checkpoint=tmp_path / "run")


def test_a_url_that_went_through_pathlib_makes_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, result = Path("s3://bucket/result"), estimate(X, SMALL)
    for use in (
        result.save,
        load,
        lambda path: save_draws(uniform, SMALL, path),
        lambda path: estimate(path, SMALL),
        lambda path: estimate(X, SMALL, checkpoint=path),
    ):
        with pytest.raises(ValueError, match="URL as a string"):
            use(path)
    assert not os.listdir()


@pytest.mark.slow
def test_a_name_is_no_pattern(bucket, files):
    for name in ("run1", "run[1]", "ru*"):
        save_draws(uniform, SMALL, f"{bucket}/{name}", samples=2000, seed=1)
        estimate(X, SMALL).save(f"{bucket}/result/{name}")
    before = [files.find(f"{bucket}/{folder}", detail=True) for folder in ("run1", "result/run1")]
    for name in ("run[1]", "ru*"):
        save_draws(uniform, SMALL, f"{bucket}/{name}", overwrite=True, samples=1000, seed=2)
        estimate(X, SMALL).save(f"{bucket}/result/{name}", overwrite=True)
        assert len(files.find(f"{bucket}/{name}")) == 3
    assert [files.find(f"{bucket}/{f}", detail=True) for f in ("run1", "result/run1")] == before


@pytest.mark.slow
def test_a_store_grows_and_has_one_writer(bucket, tmp_path):
    def second():
        with pytest.raises(FileExistsError, match="being written by another call"):
            save(url, 9000, extend=True)
        assert estimate(url, SMALL).samples == 1500

    url = f"{bucket}/draws"
    save(url, 1500, seed=1)
    estimate(url, SMALL, checkpoint=tmp_path / "run")
    save(url, 4000, meanwhile(second), extend=True)
    save(tmp_path / "whole", 4000, seed=1)
    grown = estimate(url, SMALL, checkpoint=tmp_path / "run")
    assert bits(grown) == bits(estimate(tmp_path / "whole", SMALL))


@pytest.mark.slow
def test_a_chunk_that_is_replaced_during_a_run_is_refused(bucket):
    array = zarr.create_array(f"{bucket}/x", data=X, chunks=(1000, 8), compressors=None)
    lazy = log_perms(f"{bucket}/x", SMALL)
    array[1000:2000] = X[:1000]
    with pytest.raises(ValueError, match="changed while they were being read"):
        lazy.compute()
