"""What release 0.2.0 pickled, saved and left unfinished. Never write these fixtures again."""

import json
import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from permsdask import fit, load
from tests.formats import figures
from tests.formats.resuming import Meter
from tests.problems import LARVAE

PICKLES, RESULTS, CHECKPOINTS = (
    Path(__file__).with_name(f"{kind}-0.2.0") for kind in ("pickles", "results", "checkpoints")
)

# The runs were kept short, so that the fixtures are small.
pytestmark = pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")


def recorded(folder, name):
    return json.loads((folder / "figures.json").read_text())[name]


def assert_as_recorded(found, expected, rtol=1e-9):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=rtol, atol=1e-12, err_msg=name)


def unpickled(name):
    return pickle.loads(lzma.decompress((PICKLES / f"{name}.pickle.xz").read_bytes()))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("prior", "prior"),
        ("importance", "importance"),
        ("tempering", "tempering"),
        ("exact", "exact"),
        ("parametric", "prior"),
        ("function", "prior"),
    ],
)
def test_pickled_evidence_gives_what_it_gave(name, method, tmp_path):
    result, expected = unpickled(name), recorded(PICKLES, name)
    # Under another Python a user's cdf is not unpickled, and its table stands in.
    rtol = 1e-3 if name == "parametric" else 1e-9
    assert_as_recorded(figures.of_evidence(result, "curve" in expected), expected, rtol)
    assert result.method == result.to_dict()["method"] == method
    assert ("UNRELIABLE" in repr(result)) == (name in ("prior", "parametric"))
    result.save(tmp_path / "saved")
    assert load(tmp_path / "saved").summary().equals(result.summary())


def test_a_pickled_changepoint_gives_what_it_gave():
    result = unpickled("changepoint")
    assert_as_recorded(figures.of_changepoint(result), recorded(PICKLES, "changepoint"))
    assert result.summary().shape[0] == len(result.tau) == 3


@pytest.mark.parametrize("name", ["fit-groups", "fit-extra"])
def test_a_pickled_fit_gives_what_it_gave(name, tmp_path):
    result = unpickled(name)
    assert_as_recorded(figures.of_fit(result), recorded(PICKLES, name))
    assert "ED50" in repr(result)
    result.save(tmp_path / "saved")
    assert load(tmp_path / "saved").to_dict() == result.to_dict()


def test_a_saved_fit_keeps_the_curves_of_its_potencies():
    """One shared curve is the most probable, so they come from the curves in `differing`."""
    result = load(RESULTS / "differing")
    assert result.structure["same"] > 0.5
    assert_as_recorded(figures.of_fit(result), recorded(RESULTS, "differing"))


def spread(rng, size, n):
    return 20 * rng.random((size, n)) * rng.random((size, 1))


def metered_fit(**options):
    meter = Meter(spread)
    options |= {"extra": {"mine": meter.model}, "scheduler": meter.scheduler}
    return fit(LARVAE, chance=0, target_se=0.03, adapt=False, **options), meter


@pytest.mark.parametrize("scatter", [False, None])
def test_an_unfinished_fit_resumes(scatter, tmp_path):
    """It was interrupted in its second round. What is recorded is a run that was not.

    The same call now weighs candidates with scatter too, which adds to both runs' tasks.
    """
    copy = shutil.copytree(CHECKPOINTS / "mid-fit", tmp_path / "copy")
    result, resumed = metered_fit(checkpoint=copy, scatter=scatter)
    afresh, plain = (metered_fit(seed=1, scatter=each)[1] for each in (scatter, False))
    assert 0 < resumed.tasks < afresh.tasks - plain.tasks / 2
    assert resumed.draws < afresh.draws / 2
    for name, (log_ml, se) in recorded(CHECKPOINTS, "mid-fit").items():
        is_unfinished = name in ("logit, lapse", "cloglog, lapse")
        tolerance = 4 * se if is_unfinished else 1e-9
        assert result.models.loc[name, "log_ml"] == pytest.approx(log_ml, abs=tolerance), name
