"""A seed gives the digits that it gave in release 5f53edd, wherever no pilot is involved."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.releases import seeded_figures

RECORDED = json.loads(Path(__file__).with_name("figures-5f53edd.json").read_text())

# Processors differ in the last bits. Another random stream differs in the first few digits.
TOLERANCE = 1e-9


def differences(found, recorded):
    """The names of the figures that differ. Whole numbers, such as seeds, must be equal."""

    def agree(name):
        if np.shape(found[name]) != np.shape(recorded[name]):
            return False
        if np.asarray(recorded[name]).dtype.kind != "f":
            return found[name] == recorded[name]
        return np.allclose(found[name], recorded[name], rtol=TOLERANCE, atol=1e-11)

    return [name for name in recorded if name not in found or not agree(name)]


@pytest.mark.parametrize("name", RECORDED | seeded_figures.CASES)
def test_a_seed_gives_the_recorded_figures(name):
    found = seeded_figures.figures_of(name)
    recorded = RECORDED[name]
    changed = {key: (recorded[key], found.get(key)) for key in differences(found, recorded)}
    assert not changed


@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_another_random_stream_changes_the_figures():
    found = seeded_figures.CASES["dirichlet"](seed=8)
    changed = differences(found, RECORDED["dirichlet"])
    assert set(changed) == set(found) - {"samples"}
