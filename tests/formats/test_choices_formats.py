"""The first saved result and checkpoint of a `Choices` model. Never write them again."""

import shutil
from pathlib import Path

import pytest

from permsdask import Responses, estimate, load, models
from tests.formats import figures
from tests.formats.resuming import no_work
from tests.formats.test_release_0_2 import assert_as_recorded, recorded

FOLDER = Path(__file__).parent / "choices-4"
DATA = Responses.grouped([-1, 0, 1], [2, 6, 9], [10] * 3)


def priors(rng, size):
    return {"gain": rng.lognormal(0, 1, size)}


def simulate(rng, params, stimuli):
    signal = params["gain"][:, None] * stimuli
    return signal + rng.standard_normal(signal.shape) > 0


MODEL = models.Choices(priors, simulate)


def test_a_saved_result_gives_its_curve():
    found = figures.of_evidence(load(FOLDER / "result"), has_curve=True)
    assert_as_recorded(found, recorded(FOLDER, "result"))


def test_a_checkpoint_gives_its_answer_and_goes_on(tmp_path):
    copy = shutil.copytree(FOLDER / "checkpoint", tmp_path / "copy")
    log_ml, se, *_ = recorded(FOLDER, "result")["evidence"]
    again = estimate(MODEL, DATA, samples=512, checkpoint=copy, scheduler=no_work)
    assert again.log_ml == pytest.approx(log_ml)
    longer = estimate(MODEL, DATA, samples=4096, checkpoint=copy)
    assert abs(longer.log_ml - log_ml) < 4 * se
    assert longer.se < se / 2
