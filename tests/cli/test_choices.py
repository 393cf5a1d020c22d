"""`--model FILE.py:NAME` with a model that gives choices."""

from pathlib import Path

import pytest

from permsdask import Responses, estimate, models

MODELS = """
from scipy import stats
from permsdask import models

def simulate(rng, params, stimuli):
    signal = params["gain"][:, None] * stimuli
    return signal + rng.standard_normal(signal.shape) > 0

by_level = models.Choices({"gain": stats.norm(0, 2)}, simulate)
by_row = models.Choices({"gain": stats.norm(0, 2)}, simulate, stimuli=[1, -1, 0.2])
"""
DATA = Responses.grouped([1, -1, 0.2], [18, 3, 12], [20] * 3)


@pytest.fixture(autouse=True)
def _files(command):
    Path("own.py").write_text(MODELS)
    Path("dots.csv").write_text("level,successes,trials\n1,18,20\n-1,3,20\n0.2,12,20\n")


def test_its_evidence_and_its_dose(command):
    probit = models.Regression(DATA.t, "probit", prior_sd=2, intercept=False)
    truth = estimate(probit, DATA, adapt=True, seed=1).log_ml
    for flags in ("--model own.py:by_level --plot curve.png", "--model own.py:by_row --keep-order"):
        found = command.json(f"estimate dots.csv {flags} --seed 1")
        assert found["reliable"]
        assert abs(found["log_ml"] - truth) < 4 * found["se"] < 0.2
    assert Path("curve.png").stat().st_size


def test_stimuli_are_not_paired_with_sorted_rows_in_silence(command):
    assert "--keep-order" in command.refusal("estimate dots.csv --model own.py:by_row")


def test_a_stray_answer_is_named_by_its_level_since_the_rows_are_sorted(command):
    Path("stray.csv").write_text("level,successes,trials\n2,95,100\n0.5,6,100\n0.0001,1,1\n")
    found = command.json("estimate stray.csv --model own.py:by_level --log-level --seed 1")
    assert not found["reliable"]
    assert "in the table at level 0.0001 (1 of its 1" in str(found["warnings"])


def test_it_cannot_be_stored(command):
    refusal = command.refusal("simulate dots.csv draws.zarr --model own.py:by_level")
    assert "needs latent values" in refusal


def test_a_bare_simulate_is_told_to_become_a_model(command):
    refusal = command.refusal("estimate dots.csv --model own.py:simulate")
    assert "needs priors" in refusal
    assert "models.Choices(priors, simulate)" in refusal
