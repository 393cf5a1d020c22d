"""Release 0.1.0 began these runs, and its own answers on finishing them are recorded."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from permsdask import estimate, models, study
from tests.formats.resuming import no_work
from tests.problems import LARVAE

FOLDER = Path(__file__).parent / "version-1" / "unfinished-adapted"


def shifted(rng, params, n):
    return np.exp(params["mu"][:, None] + rng.normal(size=(len(params["mu"]), n)))


def rounded_otherwise(rng, params, n):
    """As on a processor whose exp differs in the last bit."""
    return np.nextafter(shifted(rng, params, n), np.inf)


REGRESSION = models.Regression(np.log2(LARVAE.levels), prior_sd=20)


def figures(model, name, **options):
    result = estimate(model, LARVAE, samples=9000, **options)
    assert result.reliable
    assert result.seed == 1  # It is the checkpoint's.
    assert result.method == "importance"
    return [result.log_ml, result.se, *np.ravel(result.posterior.mean(name))]


CALLS = {
    "after-pilot": lambda m, **k: figures(m, "mu", **k),
    "in-a-study": lambda m, **k: [*study({"a": (m, LARVAE)}, 2, samples=5000, **k).log_ml],
}


@pytest.mark.parametrize("simulate", [shifted, rounded_otherwise])
@pytest.mark.parametrize("name", CALLS)
def test_it_resumes_to_the_answer_of_that_release(name, simulate, tmp_path):
    model = models.Parametric({"mu": stats.norm(0, 5)}, simulate)
    copy = shutil.copytree(FOLDER / name, tmp_path / name)
    recorded = json.loads((FOLDER / "figures.json").read_text())[name]
    # That release knew a simulator by a digest of its draws, last bits of np.exp and all.
    (copy / "same-model").touch()
    assert CALLS[name](model, adapt=True, checkpoint=copy) == pytest.approx(recorded, rel=1e-9)
    # Now it is of version 2, finished, and knows the simulator by a sketch.
    assert not (copy / "same-model").exists()
    again = CALLS[name](model, adapt=True, checkpoint=copy, scheduler=no_work)
    assert again == pytest.approx(recorded, rel=1e-9)


def test_an_unfinished_pilot_gives_way_to_the_present_one(tmp_path):
    copy = shutil.copytree(FOLDER / "mid-pilot", tmp_path / "copy")
    recorded, recorded_se, *_ = json.loads((FOLDER / "figures.json").read_text())["mid-pilot"]
    log_ml, se, *_ = figures(REGRESSION, "coef", adapt=True, checkpoint=copy)
    assert abs(log_ml - recorded) < 4 * np.hypot(se, recorded_se) < 0.1
