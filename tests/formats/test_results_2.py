"""Saved results of format 2 must load whole. Never write them again."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

from permsdask import Evidence, load
from tests.formats import figures
from tests.formats.test_release_0_2 import assert_as_recorded, recorded

RESULTS = Path(__file__).with_name("results-2")

# The runs were kept short, so that the fixtures are small.
pytestmark = pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")


def answers(result):
    if isinstance(result, Evidence):
        return figures.of_evidence(result, has_curve=True) | {"width": [result.width]}
    if isinstance(result, Mapping):
        return {name: figures.of_fit(one)["doses"] for name, one in result.items()}
    more = result.slope(), result.scatter()
    numbers = np.hstack([frame.select_dtypes("number").to_numpy().ravel() for frame in more])
    return figures.of_fit(result) | {"slope and scatter": numbers.tolist()}


@pytest.mark.parametrize("name", ["simulator", "batches", "assays"])
def test_a_saved_result_gives_what_it_gave(name):
    # A simulator's curves are kept in single precision.
    assert_as_recorded(answers(load(RESULTS / name)), recorded(RESULTS, name), rtol=1e-5)
