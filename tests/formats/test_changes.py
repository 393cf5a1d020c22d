"""Checkpoints and results of searches for changes must open whole. Never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from permsdask import Responses, changepoint, load, segment
from tests.formats.resuming import Meter, no_work

ADAPTED = Path(__file__).parent / "changepoints-0.3.0"
SEGMENTS = Path(__file__).parent / "segments-4"
DATA = Responses(t=np.resize([-0.5, 0.5], 12), y=[0, 0, 0, 1, 0, 0, 1, 1, 1, 1, 0, 1])


def model(rng, size, n):
    return rng.normal(rng.normal(0, 1, (size, 1)), 1, (size, n))


def recorded(folder):
    return json.loads((folder / "figures.json").read_text())


def adapted(name, tmp_path, model, scheduler):
    copy = shutil.copytree(ADAPTED / name, tmp_path / name)
    run = {"samples": 4096, "checkpoint": copy, "scheduler": scheduler}
    result = changepoint(model, DATA, 4, adapt=True, **run)
    return [result.log_bf, result.log_bf_se, result.null_log_ml, *result.probability]


def test_a_finished_adaptive_scan_gives_what_it_gave(tmp_path):
    expected = recorded(ADAPTED)["adapted"]
    assert adapted("finished", tmp_path, model, no_work) == pytest.approx(expected)


def test_an_unfinished_one_goes_on_with_its_proposal_and_its_draws(tmp_path):
    """A whole run simulates 8,192 draws for the scan alone."""
    meter = Meter(model)
    found = adapted("mid-scan", tmp_path, meter.model, meter.scheduler)
    assert 0 < meter.draws < 8192
    assert found == pytest.approx(recorded(ADAPTED)["adapted"])


def assert_as_recorded(result):
    expected = recorded(SEGMENTS)
    found = result.to_dict()
    for table in "changes", "segments":
        assert found[table] == [pytest.approx(row) for row in expected[table]]
    assert found["probability"] == pytest.approx(expected["probability"])
    assert found["best"] == expected["best"]


def test_a_saved_segmentation():
    assert_as_recorded(load(SEGMENTS / "result"))


@pytest.mark.filterwarnings("ignore:The likeliest number")
def test_a_finished_checkpoint_of_segment(tmp_path):
    copy = shutil.copytree(SEGMENTS / "finished", tmp_path / "copy")
    assert_as_recorded(segment(model, DATA, 3, 3, samples=3200, checkpoint=copy, scheduler=no_work))
