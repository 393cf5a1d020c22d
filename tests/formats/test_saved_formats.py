"""Results that earlier releases saved must load whole. Never write these fixtures again."""

import json
from pathlib import Path

import numpy as np
import pytest

import permsdask

VERSION_1 = Path(__file__).parent / "results-1"
RECORDED = json.loads((VERSION_1 / "figures.json").read_text())

# The runs were kept short, so that the fixtures are small.
pytestmark = pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")


@pytest.mark.parametrize("name", RECORDED)
def test_a_saved_result_gives_what_it_gave(name):
    result, recorded = permsdask.load(VERSION_1 / name), RECORDED[name]
    fields = result.to_dict()
    assert {key: fields[key] for key in recorded["fields"]} == recorded["fields"]
    summary = result.summary()
    assert summary.index.tolist() == recorded["rows"]
    np.testing.assert_allclose(summary.to_numpy().ravel(), recorded["summary"], rtol=1e-12)
    if "data" in recorded:
        assert result.data.identity() == recorded["data"]
    if "curve" in recorded:
        np.testing.assert_allclose(result.posterior.predict()["mean"], recorded["curve"], rtol=1e-4)
    if "ed50" in recorded:
        # Between levels a Dirichlet process is drawn afresh, and NumPy may change its streams.
        tolerance = 0.1 if name == "dirichlet" else 1e-4
        assert fields["ed50"]["median"] == pytest.approx(recorded["ed50"], rel=tolerance)
