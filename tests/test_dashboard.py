"""The live Dask dashboard, seen through a browser, names each stage of the work."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from permsdask import (
    EvidenceWarning,
    Responses,
    changepoint,
    estimate,
    local_cluster,
    models,
    save_draws,
)
from tests.browser import PATIENCE_MS

# Bokeh draws on a canvas, so the names are read from the data behind the task stream.
NAMES_IN_TASK_STREAM = """() => (window.Bokeh?.documents ?? [])
    .flatMap(page => [...page.all_models])
    .filter(model => model.type === "ColumnDataSource" && "worker_thread" in model.data)
    .flatMap(source => [...source.data.name])"""
POLL_MS = 200


def stages(client, store):
    """Small jobs, by the task names that each should show."""
    t = np.linspace(-1, 1, 20)
    data = Responses(t=t, y=np.arange(20) % 3 == 0)
    normal, settings = models.Fixed(stats.norm()), {"samples": 5000, "seed": 1, "scheduler": client}
    return {
        ("count-simulated",): lambda: estimate(normal, data, **settings),
        ("save-draws",): lambda: save_draws(normal, data, store, overwrite=True, **settings),
        ("count-stored",): lambda: estimate(store, data, scheduler=client),
        ("adapt-proposal",): lambda: estimate(models.Regression(t), data, adapt=True, **settings),
        ("scan-simulated",): lambda: changepoint(normal, data, **settings),
    }


def names_shown_while_running(page, job, wanted):
    """The job repeats until the page shows its names, so a slow browser cannot miss them."""
    enough, shown = threading.Event(), set()

    def repeat():
        job()
        while not enough.wait(POLL_MS / 1000):
            job()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            for _ in range(PATIENCE_MS // POLL_MS):
                shown |= set(page.evaluate(NAMES_IN_TASK_STREAM))
                if shown >= set(wanted) or running.done():
                    break
                page.wait_for_timeout(POLL_MS)
        finally:
            enough.set()
        running.result()
    return shown


@pytest.mark.slow
def test_the_task_stream_names_every_stage(page, tmp_path):
    with local_cluster(1) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", EvidenceWarning)
        assert client.dashboard_link.startswith("http://127.0.0.1:")
        page.goto(client.dashboard_link, timeout=PATIENCE_MS)
        for names, job in stages(client, tmp_path / "draws.zarr").items():
            assert set(names) <= names_shown_while_running(page, job, names)
        page.goto("about:blank")


@pytest.mark.parametrize(
    ("required", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)]
)
def test_a_missing_browser_skips_unless_it_is_required(request, monkeypatch, required, outcome):
    monkeypatch.setenv("REQUIRE_BROWSER", required)
    monkeypatch.setenv("PATH", "")
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as raised:
        request.getfixturevalue("page")
    assert raised.type is outcome
    assert "chromium is not on PATH" in str(raised.value)
