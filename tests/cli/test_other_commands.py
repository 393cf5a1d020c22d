"""compare, changepoint and simulate, and the mistakes that can be made with any command."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import permsdask
from tests.problems import CHECKOUT, LARVAE_LOG_ML

DIRICHLET = "dirichlet --alpha 2 --base norm:6,5"


def test_compare_agrees_with_separate_estimates(command):
    models = f"--model '{DIRICHLET}' --model 'logit --log-level --name log-dose'"
    line = f"compare clean.csv {models} --adapt --model-odds 3,1 --seed 7"
    first, second = command.json(line)["models"]
    alone = command.json("estimate clean.csv --model logit --log-level --adapt --seed 8")
    assert (second["name"], second["log_ml"]) == ("log-dose", alone["log_ml"])
    assert (first["method"], first["counted"], first["se"]) == ("exact", False, 0)
    assert first["log_ml"] == pytest.approx(LARVAE_LOG_ML, abs=1e-5)
    odds = 3 * np.exp(first["log_ml"] - second["log_ml"])
    assert first["probability"] == pytest.approx(odds / (1 + odds))
    printed = command(f"{line} --plot models.png").stdout
    assert re.search(rf"^log-dose .* {1 / (1 + odds):.3g} ", printed, re.MULTILINE)
    assert Path("models.png").stat().st_size


def test_changepoint_agrees_with_the_library(command):
    shutil.copy(CHECKOUT / "examples" / "data" / "changepoint.csv", ".")
    line = "changepoint changepoint.csv --model pyramid --lower -2 --upper 2 --samples 500 --seed 1"
    fields = command.json(f"{line} --margin 10 --change-prior 0.2")
    t, y = np.loadtxt("changepoint.csv", delimiter=",", skiprows=1).T
    model, data = permsdask.models.QuantilePyramid(-2, 2), permsdask.Responses(t, y)
    with pytest.warns(permsdask.EvidenceWarning):
        expected = permsdask.changepoint(model, data, 10, 0.2, samples=500, seed=1)
    assert fields["change_probability"] == expected.change_probability
    assert fields["probability"] == expected.probability.tolist()
    assert not fields["reliable"]
    printed = command(f"{line} --margin 10 --plot change.pdf").stdout
    assert f"after trial {expected.mode} " in printed
    assert Path("change.pdf").read_bytes().startswith(b"%PDF")


def test_changepoint_adapts(command):
    t, y = np.tile([-1.0, 1.0], 6), np.repeat([1, 0], 6)
    np.savetxt("shots.csv", np.column_stack((t, y)), "%g", ",", header="level,y", comments="")
    fields = command.json(f"changepoint shots.csv --model {DIRICHLET} --adapt --margin 2 --seed 1")
    model, data = permsdask.models.DirichletProcess(2, stats.norm(6, 5)), permsdask.Responses(t, y)
    expected = permsdask.changepoint(model, data, 2, adapt=True, seed=1)
    assert fields["log_bf"] == expected.log_bf
    exact = permsdask.estimate(model, data, adapt=True, seed=1).log_ml
    assert abs(fields["null_log_ml"] - exact) < 4 * expected.log_bf_se


def test_simulated_draws_serve_estimate(command):
    line = f"simulate clean.csv draws.zarr --model {DIRICHLET} --samples 5e4 --seed 1"
    assert "50,000 draws of 60 values" in command(line).stdout
    assert "--overwrite" in command.refusal(line)
    assert command.json(f"{line} --overwrite")["samples"] == 50_000
    assert "--adapt needs a model" in command.refusal(
        "estimate clean.csv --draws draws.zarr --adapt"
    )
    fields = command.json("estimate quoted.csv --draws draws.zarr")
    assert fields["reliable"]
    assert abs(fields["log_ml"] - LARVAE_LOG_ML) < 4 * fields["se"]


def test_stores_grow_and_pool_and_so_do_their_saved_results(command):
    for seed, name in enumerate("ab"):
        line = f"simulate clean.csv {name} --model {DIRICHLET}"
        command(f"{line} --samples 5000 --seed {seed} --dtype float32")
        assert command.json(f"{line} --samples 2e4 --extend")["seed"] == seed
        command(f"estimate clean.csv --draws {name} --save {name}.result")
    whole = command.json("estimate clean.csv --draws a --draws b")
    assert whole["samples"] == 40_000
    assert whole["ed50"]["approximate"]
    assert "the same draws" in command.refusal("estimate clean.csv --draws a --draws ./a")
    assert "already exists" in command.refusal("estimate clean.csv --draws a --save b.result")
    for name in "ab":
        shutil.rmtree(name)
    pooled = command.json("combine a.result b.result --save both")
    assert [pooled["log_ml"], pooled["se"]] == pytest.approx([whole["log_ml"], whole["se"]])
    assert "ED90" in command("combine both --ed 50,90").stdout
    assert "the same draws" in command.refusal("combine both a.result")


def test_stored_thresholds_are_not_paired_with_unsorted_rows_by_guess(command):
    command("simulate quoted.csv draws.zarr --model logit --samples 1000 --seed 1")
    assert "--keep-order" in command.refusal("estimate quoted.csv --draws draws.zarr")


MISTAKES = {
    "estimate clean.csv": "either --model NAME",
    "estimate nowhere.csv --model logit": "no file nowhere.csv",
    "estimate . --model logit": "cannot be read",
    "estimate clean.csv --model logti": "no model 'logti'. Choose from",
    "estimate clean.csv --model logit --alpha 2": "--alpha does not apply",
    "estimate clean.csv --model dirichlet --base normal:0,1": "no continuous distribution",
    "estimate clean.csv --model dirichlet --base norm:5": "norm:LOCATION,SCALE",
    "estimate clean.csv --model dirichlet --base norm:0,-1": "out of range",
    "estimate clean.csv --model pyramid --depth 21": "limit is 20",
    "estimate clean.csv --model pyramid --lower 3 --upper 1": "must be above --lower",
    "estimate clean.csv --model logit --prior-sd 1,2,3": "Give one, or 2",
    "estimate clean.csv --model logit --level dosis": "no column 'dosis'",
    "estimate clean.csv --model logit --plot curve.doc": "picture format",
    "estimate clean.csv --model logit --plot clean.csv/curve.png": "cannot be written",
    "estimate clean.csv --model logit --workers 1 --scheduler threads": "only one",
    "estimate clean.csv --model logit --scheduler there": "is no address",
    "estimate clean.csv --model logit --checkpoint .": "is not a checkpoint",
    "estimate clean.csv --model none.py:model": "no model file",
    "estimate clean.csv --draws none.zarr": "no draws at",
    "estimate clean.csv --draws clean.csv": "holds no array",
    "compare clean.csv --model logit": "at least two",
    "compare clean.csv --model logit --model logit": "--name",
    "compare clean.csv --model logit --model 'probit --sd 1'": "In --model 'probit --sd 1'",
    "changepoint clean.csv --model pyramid --margin 2 --no-adapt": "lost their order",
    "changepoint per_trial.csv": "give --model rate",
    "changepoint per_trial.csv --model rate --most 11": "--most is 11, and the limit is 10",
    "changepoint per_trial.csv --model rate --max-time 9": "needs --most",
    "changepoint per_trial.csv --model logit": "dirichlet, pyramid",
    "changepoint per_trial.csv --model pyramid --margin 31": "--margin 31 leaves no tau",
    "simulate clean.csv draws.zarr": "Give the model",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_a_mistake_gets_one_message(command, line):
    assert MISTAKES[line] in command.refusal(line)


@pytest.mark.parametrize("flag", ["--samples 0", "--samples 1.5", "--alpha nan", "--seed -1"])
def test_a_bad_value_names_its_flag(command, flag):
    assert flag.split()[0] in command.refusal(f"estimate clean.csv --model dirichlet {flag}", 2)


def test_plotting_without_the_extra_says_what_to_install(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "permsdask[plot]" in command.refusal("estimate clean.csv --model logit --plot a.png")
