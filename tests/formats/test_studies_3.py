"""Checkpoints of studies in format 3 must open whole, and resume. Never write them again."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from permsdask import Responses, estimate_many, simulation_study
from tests.formats.resuming import no_work
from tests.formats.test_formats import UNIFORM
from tests.problems import SMALL

FOLDER = Path(__file__).parent / "studies-3"


def coins(rng, scenario):
    return Responses.grouped([0], [rng.binomial(scenario["n"], 0.3)], [scenario["n"]]), {"p": 0.3}


def share(data, seed, scenario):
    return {"p": data.successes[0] / data.n}


def simulated(runs=3, **options):
    table = simulation_study(coins, {"share": share}, {"n": [20, 80], "a": "b"}, runs, **options)
    return table[table["run"] < 3][["n", "run", "data_seed", "true_p", "p"]].to_numpy().tolist()


def many(**options):
    return estimate_many(UNIFORM, [SMALL], samples=500, **options)["log_ml"].tolist()


def test_they_give_what_they_gave(tmp_path):
    copy, recorded = shutil.copytree(FOLDER, tmp_path / "copy"), FOLDER / "figures.json"
    figures = json.loads(recorded.read_text())
    if sys.version_info[:2] != (3, 11):  # The functions are known by their compiled code.
        (copy / "simulated" / "same-model").touch()
    assert simulated(checkpoint=copy / "simulated", scheduler=no_work) == figures["simulated"]
    assert simulated(5, checkpoint=copy / "simulated") == figures["simulated"]
    assert many(checkpoint=copy / "many", scheduler=no_work) == pytest.approx(figures["many"])
