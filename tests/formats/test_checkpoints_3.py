"""Checkpoints of format version 3 must open whole, and resume. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest

from permsdask import estimate, load
from tests.formats.resuming import no_work
from tests.problems import assert_near
from tests.sampling.cases import FAR, FAR_LOG_ML, shifted

FOLDER = Path(__file__).parent / "checkpoints-3"
RECORDED = json.loads((FOLDER / "figures.json").read_text())


def test_a_finished_wide_run_gives_what_it_gave(tmp_path):
    copy = shutil.copytree(FOLDER / "wide", tmp_path / "copy")
    result = estimate(shifted, FAR, adapt=True, target_se=0.05, checkpoint=copy, scheduler=no_work)
    assert [result.log_ml, result.se, result.width] == pytest.approx(RECORDED["wide"])


def test_an_unfinished_pilot_starts_again_with_its_seed(tmp_path):
    copy = shutil.copytree(FOLDER / "mid-search", tmp_path / "copy")
    result = estimate(shifted, FAR, adapt=True, target_se=0.05, checkpoint=copy)
    assert result.seed == 1
    assert_near(result, FAR_LOG_ML, 0.05)


def test_a_saved_simulated_curve_gives_what_it_gave():
    dose = load(FOLDER / "saved").posterior.effective_dose(0.5)
    assert [dose.median, dose.lower, dose.upper] == pytest.approx(RECORDED["ed50"])
