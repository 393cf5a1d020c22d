"""Zarr over HTTP, from a server of the test's own on loopback."""

import collections
import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import zarr

from permsdask import Draws, estimate, save_draws
from tests.problems import TOY, uniform

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:log ML")

X = np.random.default_rng(1).random((18_000, 100))


class Handler(SimpleHTTPRequestHandler):
    """It lists no folders, as many servers do not."""

    def send_head(self):
        self.server.requests[self.path] += 1
        return self.send_error(500) if self.path in self.server.broken else super().send_head()

    def list_directory(self, path):
        self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    handler = functools.partial(Handler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as http:
        http.requests, http.broken = collections.Counter(), set()
        http.url = f"http://127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        yield http
        http.shutdown()


@pytest.fixture
def group(tmp_path):
    made = zarr.create_group(tmp_path / "draws")
    made.create_array("x", data=X, chunks=(6000, 100), compressors=None)
    return made


def test_a_chunk_costs_one_request(server, group, scheduler):
    result = estimate(f"{server.url}/draws", TOY, scheduler=scheduler)
    assert result.log_ml == pytest.approx(estimate(X, TOY).log_ml, abs=1e-12)
    asked = {path: count for path, count in server.requests.items() if "/c/" in path}
    assert asked == {f"/draws/x/c/{row}/0": 1 for row in range(3)}


def test_every_array_is_found_without_a_listing(server, group, tmp_path):
    group.create_array("params/first", data=X[:, 0])
    zarr.consolidate_metadata(tmp_path / "draws")
    log_weight = np.log(2 * np.random.default_rng(2).random(len(X)))
    group.create_array("log_weight", data=log_weight)
    result = estimate(f"{server.url}/draws", TOY)
    expected = estimate(Draws(X, log_weight=log_weight, params={"first": X[:, 0]}), TOY)
    assert result.log_ml == pytest.approx(expected.log_ml, abs=1e-12)
    assert result.posterior.mean("first") == pytest.approx(expected.posterior.mean("first"))


def test_a_missing_chunk_is_never_read_as_fill_values(server, tmp_path, scheduler):
    save_draws(uniform, TOY, tmp_path / "saved", samples=4000, seed=1)
    (tmp_path / "saved/x/c/2/0").unlink()
    with pytest.raises(ValueError, match="lacks the chunk x/c/2/0"):
        estimate(f"{server.url}/saved", TOY, scheduler=scheduler)


def test_a_run_resumes_after_the_server_failed(server, group, tmp_path):
    call = functools.partial(estimate, f"{server.url}/draws/x", TOY, checkpoint=tmp_path / "run")
    call(samples=12_000)
    server.broken.add("/draws/x/c/2/0")
    with pytest.raises(ValueError, match=r"Rows 12,000 to 17,999 of x .* could not be read.*500"):
        estimate(f"{server.url}/draws/x", TOY)
    server.broken.clear()
    assert call() == estimate(group, TOY)
