"""Stores that earlier releases wrote must open whole. Never write these fixtures again.

A new format version gets a new folder beside them.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy import stats

from permsdask import changepoint, estimate, models, study
from tests import oracles
from tests.formats.resuming import no_work
from tests.problems import LARVAE, LARVAE_PRIOR, SMALL

VERSION_1 = Path(__file__).parent / "version-1"
REGRESSION = models.Regression(SMALL.t)
UNIFORM = models.Fixed(stats.uniform())

# What each checkpoint was made by, and the figures to compare with those recorded then.
CALLS = {
    "dirichlet": lambda **k: figures(estimate(LARVAE_PRIOR, LARVAE, samples=40_000, **k), "cdf"),
    "adapted": lambda **k: figures(estimate(REGRESSION, SMALL, samples=600, adapt=True, **k)),
    "changepoint": lambda **k: [
        *changepoint(models.QuantilePyramid(0, 1), SMALL, 3, samples=1_000, **k).probability
    ],
    "study": lambda **k: [*study({"uniform": (UNIFORM, SMALL)}, 2, samples=9_000, **k).log_ml],
}


def figures(result, name="coef"):
    summaries = result.posterior.mean(name), result.posterior.quantile(name, 0.25)
    return [result.log_ml, result.se, result.pareto_k, *np.concatenate(summaries)]


@pytest.mark.parametrize("name", CALLS)
def test_a_finished_checkpoint_gives_what_it_gave(name, tmp_path):
    copy = shutil.copytree(VERSION_1 / name, tmp_path / name)
    recorded = json.loads((VERSION_1 / "figures.json").read_text())[name]
    assert CALLS[name](checkpoint=copy, scheduler=no_work) == pytest.approx(recorded, rel=1e-12)


def test_a_checkpoint_extends(tmp_path):
    copy = shutil.copytree(VERSION_1 / "dirichlet", tmp_path / "copy")
    extended = estimate(LARVAE_PRIOR, LARVAE, samples=80_000, checkpoint=copy)
    fresh = estimate(LARVAE_PRIOR, LARVAE, samples=80_000, seed=1)
    assert extended.log_ml == pytest.approx(fresh.log_ml, rel=1e-12)


def test_results_pickled_by_the_first_release_load():
    folder = VERSION_1.with_name("pickles-0.1.0")
    results = pickle.loads((folder / "results.pickle").read_bytes())
    recorded = json.loads((folder / "figures.json").read_text())
    assert [results.pop("changepoint").log_bf] == recorded["changepoint"]
    for name, result in results.items():
        dose, curve = result.posterior.effective_dose(0.5), result.posterior.predict()
        assert [result.log_ml, dose.median, *curve["mean"]] == pytest.approx(recorded[name])
        assert "reliable" in repr(result)


def test_a_draw_store_opens_whole():
    group = zarr.open_group(VERSION_1 / "draws", mode="r")
    x, t, coef = (group[name][:] for name in ("x", "t", "params/coef"))
    w = np.array([float(oracles.integer_count(*row, SMALL.y)) for row in zip(x, t, strict=True)])
    result = estimate(VERSION_1 / "draws", SMALL)
    assert result.samples == 800
    assert result.log_ml == pytest.approx(np.log(w.mean() / 40_320), rel=1e-12)
    assert result.posterior.mean("coef") == pytest.approx(w @ coef / w.sum())
