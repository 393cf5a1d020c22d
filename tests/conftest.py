import signal

import pytest
from hypothesis import settings

from tests.browser import page  # noqa: F401  It is a fixture.

pytest.register_assert_rewrite("tests.problems")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_is_heeded():
    """A shell's background job ignores it, and so would the tests and their children."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def client():
    """A real cluster. It is not the default, so tests that do not ask for it run on threads."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def cluster(tmp_path):
    from tests.engine.clusters import SeparateCluster

    with SeparateCluster(tmp_path) as separate:
        yield separate


@pytest.fixture(params=["synchronous", "threads", "cluster"])
def scheduler(request):
    return request.getfixturevalue("client") if request.param == "cluster" else request.param


@pytest.fixture
def by_islands(monkeypatch):
    """Small problems take the way that only rugged posteriors need."""
    monkeypatch.setattr("permsdask.sampling.choice._serves", lambda *_: False)
