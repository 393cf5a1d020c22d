"""What release 0.3.0 pickled must load and work. Never write these fixtures again.

That is commit 5f53edd. It calls itself 0.2.0, although it is the third release. A pickle names the
module of each of its classes, so these fail if a class moves and leaves no way to find it.
"""

import json
import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

from permsdask import EvidenceWarning, TableWarning, compare, fit, load, performance
from tests.formats.answers import answers

FOLDER = Path(__file__).with_name("pickles-0.3.0")
RECORDED = json.loads((FOLDER / "figures.json").read_text())
WITH_FIGURES = [name for name in RECORDED if "figures" in RECORDED[name]]
RESULTS = [name for name in RECORDED if "reliable" in RECORDED[name]]
FRAMES = [name for name in RECORDED if "columns" in RECORDED[name]]

# A table stands in for their curves once they are saved, or under another Python.
WITH_USER_CODE = ("evidence-parametric", "evidence-own-kernel")
TABLE_TOLERANCE = 0.01

# The runs were kept short, so that the fixtures are small.
pytestmark = pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")


def unpickled(name):
    return pickle.loads(lzma.decompress((FOLDER / f"{name}.pickle.xz").read_bytes()))


def assert_as_recorded(result, name, rtol=1e-7):
    if name in WITH_USER_CODE and sys.version_info[:2] != (3, 11):
        rtol = TABLE_TOLERANCE
    expected = RECORDED[name]["figures"]
    found = answers(result, **RECORDED[name].get("asked", {}))
    assert found.keys() == expected.keys()
    if name == "fit-extra":  # That release gave its slope too narrow an interval.
        _, lower, upper = expected["slope"]
        found["slope"] = np.clip(found["slope"], lower, upper)
    for question, values in expected.items():
        np.testing.assert_allclose(found[question], values, rtol, atol=1e-10, err_msg=question)


@pytest.mark.parametrize("name", WITH_FIGURES)
def test_it_gives_what_it_gave_and_can_be_pickled_again(name):
    result = unpickled(name)
    assert_as_recorded(result, name)
    assert_as_recorded(pickle.loads(pickle.dumps(result)), name)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_keeps_its_verdict_and_can_be_saved(name, tmp_path):
    result = unpickled(name)
    result.save(tmp_path / "saved")
    loaded = load(tmp_path / "saved")
    assert_as_recorded(loaded, name, TABLE_TOLERANCE if name in WITH_USER_CODE else 1e-5)
    for each in (result, loaded):
        assert each.reliable == RECORDED[name]["reliable"]
        assert list(each.warnings) == RECORDED[name]["warnings"]


@pytest.mark.parametrize("name", [name for name in RESULTS if name.startswith("evidence")])
def test_evidence_shows_its_figures(name):
    result, recorded = unpickled(name), RECORDED[name]
    assert result.to_dict()["method"] == recorded["method"]
    assert result.to_dict()["log_ml"] == pytest.approx(recorded["figures"]["evidence"][0])
    assert "log ML" in repr(result)
    assert ("UNRELIABLE" in repr(result)) != recorded["reliable"]


@pytest.mark.parametrize("name", [name for name in RESULTS if name.startswith("fit")])
def test_a_fit_shows_its_doses(name):
    result = unpickled(name)
    assert "ED50" in repr(result)
    assert "ED90" in result.text(0.9)


@pytest.mark.parametrize("name", ["changepoint-plain", "changepoint-adapted"])
def test_a_changepoint_shows_its_figures(name):
    result = unpickled(name)
    assert result.to_dict()["log_bf"] == pytest.approx(RECORDED[name]["figures"]["evidence"][0])
    assert len(result.summary()) == 3
    assert "Bayes factor" in repr(result)


@pytest.mark.parametrize("name", ["next-level", "next-level-model"])
def test_advice_shows_its_level(name):
    advice = unpickled(name)
    assert [advice.to_dict()["level"]] == pytest.approx(RECORDED[name]["figures"]["level"])
    assert "Next level" in repr(advice)


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_keeps_its_columns(name):
    assert list(unpickled(name).columns) == RECORDED[name]["columns"]


def test_evidence_can_be_compared():
    results = {name: unpickled(f"evidence-{name}") for name in ("dirichlet", "pyramid")}
    assert_as_recorded(compare(results), "compare")


def test_a_simulation_study_can_be_measured():
    measures = performance(unpickled("simulation-study"))
    assert_as_recorded(measures[measures["method"] == "normal"], "performance")


def test_tables_keep_what_was_refused_and_can_be_fitted():
    tables = unpickled("tables")
    assert list(tables.refused) == ["c"]
    fits = fit(tables, chance=0, samples=200, links=["logit"], lapse=False, scatter=False, seed=1)
    for name in "ab":
        median = RECORDED["fits"]["figures"][f"{name}: doses"][0]
        assert fits[name].effective_dose(0.5)["median"].item() == pytest.approx(median, rel=0.15)


@pytest.mark.parametrize(
    ("name", "category"), [("warning-evidence", EvidenceWarning), ("warning-table", TableWarning)]
)
def test_a_warning_keeps_its_class_and_text(name, category):
    warning = unpickled(name)
    assert type(warning) is category
    assert str(warning) == RECORDED[name]["text"]
