"""Checkpoints of format version 2 must open whole, and resume. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest

from permsdask import changepoint, estimate, fit, models, study
from tests.formats.resuming import Meter, no_work
from tests.formats.test_formats import REGRESSION, UNIFORM, figures
from tests.problems import LARVAE, SMALL, assert_near, uniform
from tests.sampling.cases import RARE

FOLDER = Path(__file__).parent / "checkpoints-2"


def evidence(source, data, **options):
    result = estimate(source, data, **options)
    assert result.reliable
    return [result.log_ml, result.se]


def doses(**options):
    result = fit(LARVAE, chance=0, target_se=0.05, scatter=False, **options)
    return [*result.effective_dose(0.5)["median"], *result.models["log_ml"][:3]]


FINISHED = {
    "own-simulator": lambda **k: evidence(uniform, SMALL, samples=20_000, **k),
    "importance": lambda **k: figures(estimate(REGRESSION, SMALL, samples=600, adapt=True, **k)),
    "changepoint": lambda **k: [
        *changepoint(models.QuantilePyramid(0, 1), SMALL, 3, samples=1_000, **k).probability
    ],
    "study": lambda **k: [*study({"uniform": (UNIFORM, SMALL)}, 2, samples=9_000, **k).log_ml],
    "fit": doses,
}


def recorded(name):
    return json.loads((FOLDER / "figures.json").read_text())[name]


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_one_gives_what_it_gave(name, tmp_path):
    copy = shutil.copytree(FOLDER / name, tmp_path / name)
    assert FINISHED[name](checkpoint=copy, scheduler=no_work) == pytest.approx(recorded(name))


def test_a_finished_fit_keeps_its_work_beside_the_candidates_that_are_new(tmp_path):
    copy = shutil.copytree(FOLDER / "fit", tmp_path / "fit")
    table = fit(LARVAE, chance=0, target_se=0.05, checkpoint=copy).models
    is_new = table.index.str.contains("scatter|wide")
    assert is_new.any()
    assert table["log_ml"][~is_new][:3].tolist() == pytest.approx(recorded("fit")[1:], abs=1e-9)


# The next two were interrupted. What is recorded is the answer of a run that was not.


@pytest.mark.filterwarnings("ignore:The curve fits badly:permsdask.EvidenceWarning")
def test_an_unfinished_one_resumes(tmp_path):
    """It holds 16 of its 32 islands. The rest simulate 563,200 draws, and a whole run 1,061,888."""
    copy, meter = shutil.copytree(FOLDER / "mid-tempering", tmp_path / "copy"), Meter(uniform)
    result = estimate(meter.model, RARE, adapt=True, checkpoint=copy, scheduler=meter.scheduler)
    assert 0 < meter.draws < 700_000
    assert (result.method, result.seed) == ("tempering", 1)
    assert_near(result, recorded("mid-tempering")[0], 0.05)


def test_an_unfinished_pilot_may_start_again_but_keeps_its_seed(tmp_path):
    copy = shutil.copytree(FOLDER / "mid-pilot", tmp_path / "copy")
    result = estimate(REGRESSION, SMALL, samples=5_000, adapt=True, checkpoint=copy)
    assert result.seed == 1
    assert_near(result, recorded("mid-pilot")[0], 0.05)
