"""Saved results and checkpoints of a `Choices` model. Never write them again."""

import shutil
from pathlib import Path

import pytest

from permsdask import Responses, estimate, load, models
from tests.formats import figures
from tests.formats.resuming import no_work
from tests.formats.test_release_0_2 import assert_as_recorded, recorded

FOLDER = Path(__file__).parent / "choices-4"
DATA = Responses.grouped([-1, 0, 1], [2, 6, 9], [10] * 3)
# Its plan has an emulator.
STEERED = Path(__file__).parent / "emulator-4"
LARGER = Responses.grouped([-1, -0.5, 0, 0.5, 1], [30, 62, 97, 141, 166], [200] * 5)


def priors(rng, size):
    return {"gain": rng.lognormal(0, 1, size)}


def simulate(rng, params, stimuli):
    signal = params["gain"][:, None] * stimuli
    return signal + rng.standard_normal(signal.shape) > 0


MODEL = models.Choices(priors, simulate)


def test_a_saved_result_gives_its_curve():
    found = figures.of_evidence(load(FOLDER / "result"), has_curve=True)
    assert_as_recorded(found, recorded(FOLDER, "result"))


@pytest.mark.parametrize(("folder", "data"), [(FOLDER, DATA), (STEERED, LARGER)])
def test_a_checkpoint_gives_its_answer_and_goes_on(folder, data, tmp_path):
    copy = shutil.copytree(folder / "checkpoint", tmp_path / "copy")
    log_ml, se, *_ = recorded(folder, "result")["evidence"]
    again = estimate(MODEL, data, samples=512, checkpoint=copy, scheduler=no_work)
    assert again.log_ml == pytest.approx(log_ml)
    longer = estimate(MODEL, data, samples=4096, checkpoint=copy)
    assert abs(longer.log_ml - log_ml) < 4 * se
    assert longer.se < se / 2
