"""`permsdask estimate`, from the table to what is printed."""

import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

import permsdask
from permsdask.models.defaults import BUILDERS
from tests.problems import CHECKOUT, LARVAE, LARVAE_LOG_ML, LARVAE_PRIOR, assert_near, public_path

PRIOR = "--model dirichlet --alpha 2 --base norm:6,5 --samples 3e5 --seed 1"
NODES, WEIGHTS = special.roots_hermitenorm(300)


def assert_fields_near(fields, truth, largest_se=0.03):
    assert_near(SimpleNamespace(**fields), truth, largest_se)


def log_ml_over_two_normals(curve):
    """Quadrature of the larvae's likelihood; `curve` takes two standard normal variables."""
    chance = curve(NODES[:, None, None], NODES[:, None])
    likelihood = stats.binom.pmf(LARVAE.successes, 12, chance.clip(1e-99, 1)).prod(axis=2)
    return np.log(WEIGHTS @ likelihood @ WEIGHTS / (2 * np.pi))


@pytest.mark.parametrize(
    "table",
    [
        "clean.csv",
        "spreadsheet.csv",
        "quoted.csv",
        "alive_dead.txt",
        "row_numbers.csv",
        "two_strains.csv --where strain=A",
    ],
)
def test_every_form_of_the_table_gives_the_library_s_digits(command, table):
    fields = command.json(f"estimate {table} {PRIOR}")
    result = permsdask.estimate(LARVAE_PRIOR, LARVAE, samples=3e5, seed=1)
    expected = result.fields() | {"warnings": []}
    assert {name: fields[name] for name in expected} == expected
    assert_fields_near(fields, LARVAE_LOG_ML)
    assert fields["version"] == permsdask.__version__
    assert (fields["prior"]["alpha"], fields["prior"]["base"]) == (2, "norm:6,5")


@pytest.mark.parametrize(
    ("table", "truth"), [("replicates.csv", -16.51335), ("per_trial.csv", -37.50832)]
)
def test_binomial_factors_follow_the_rows(command, table, truth):
    assert_fields_near(command.json(f"estimate {table} {PRIOR}"), truth)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("too_many.csv", "line 3: 13 successes but only 12 trials"),
        ("empty_cell.csv", "line 3: it has no 'dead'.*--drop-missing"),
        ("percent.csv", "percentages.*need the number of trials"),
        ("control.csv --log-level", "line 2.*at dose 0, which has no logarithm.*permsdask fit"),
    ],
)
def test_faulty_tables_are_refused(command, table, message):
    assert re.search(message, command.refusal(f"estimate {table} {PRIOR}"))


def test_controls_run_and_can_be_left_out(command):
    assert command.json(f"estimate control.csv {PRIOR}")["reliable"]
    without, clean = (
        command.json(f"estimate {table} --model dirichlet --log-level --seed 1")
        for table in ("control.csv --where dose>0", "clean.csv")
    )
    assert without["log_ml"] == clean["log_ml"]


def test_pooling_is_warned_of_on_stderr(command):
    result = command(f"estimate two_strains.csv {PRIOR} --progress")
    assert re.search("'strain' has 2 values.*pooled.*--where strain=A", result.stderr)
    assert "300k/300k draws" in result.stderr
    assert result.stdout.startswith("log ML")
    assert "pooled" not in result.stdout
    assert "level = dose; successes = dead; trials = total" in result.stdout


@pytest.mark.parametrize("name", ["bliss_beetles.csv", "racine_bioassay.csv", "menarche.csv"])
def test_public_tables_need_no_column_flags(command, name):
    path = shlex.quote(str(public_path(name)))
    fields = command.json(f"estimate {path} --model dirichlet --samples 2e4 --seed 1")
    assert fields["nonzero"]
    assert fields["columns"] == {role: role for role in ("level", "successes", "trials")}


LOGS, STANDARD = np.log(LARVAE.t), stats.zscore(LARVAE.t, ddof=1)
CURVES = {
    "logit": lambda a, b: special.expit(2.5 * a + 2.5 * b * STANDARD),
    "probit --log-level --prior-sd 2,1": lambda a, b: special.ndtr(2 * a + b * LOGS),
    "cloglog --log-level --prior-sd 1 --prior-mean -1,1": (
        lambda a, b: stats.gumbel_l.cdf((a - 1 + (b + 1) * LOGS).clip(max=50))
    ),
    "fixed --base logistic:6,4": lambda a, b: special.expit((LARVAE.t - 6) / 4) + 0 * a * b,
    "parametric --family logistic --location norm:6,3 --scale lognorm:0.5,0,4": (
        lambda a, b: special.expit((LARVAE.t - 6 - 3 * a) / (4 * np.exp(b / 2)))
    ),
    # So long a length scale makes the process a constant.
    "gp --amplitude 1.5 --length-scale 1e9": lambda a, b: special.expit(1.5 * a + 0 * b * LOGS),
}


@pytest.mark.parametrize("model", CURVES)
def test_flags_give_the_prior_that_they_name(command, model):
    fields = command.json(f"estimate clean.csv --model {model} --target-se 0.02 --seed 1")
    assert_fields_near(fields, log_ml_over_two_normals(CURVES[model]), largest_se=0.02)


@pytest.mark.parametrize("model", BUILDERS)
def test_a_default_prior_ignores_the_responses_and_can_be_typed_back(command, model):
    def run(table, flags):
        printed = command(f"estimate {table} --model {flags} --samples 3000 --seed 1").stdout
        prior = re.search(r"^prior +(.*?)(  \(by default.*)?$", printed, re.MULTILINE)
        return printed.splitlines()[0], prior[1], bool(prior[2])

    Path("other.csv").write_text("dose,dead,n\n1,0,3\n2,0,9\n4,0,4\n8,1,7\n16,2,2\n")
    log_ml, prior, says_default = run("clean.csv", model)
    assert says_default
    assert run("other.csv", model)[1] == prior
    assert run("clean.csv", prior) == (log_ml, prior, False)


@pytest.mark.parametrize("log_level", [False, True])
@pytest.mark.parametrize("name", [name for name in BUILDERS if name != "rate"])  # It has no level.
@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_python_gets_the_command_s_model_by_name(command, name, log_level):
    flags = f"--model {name} --samples 2000 --seed 1" + " --log-level" * log_level
    fields = command.json(f"estimate clean.csv {flags}")
    data = permsdask.read_table("clean.csv", log_level=log_level)
    result = permsdask.estimate(permsdask.models.default(name, data), data, samples=2000, seed=1)
    expected = result.to_dict() | {"warnings": fields["warnings"]}  # There they name flags.
    assert {key: fields[key] for key in expected} == expected
    if name != "gp":
        dose = result.posterior.effective_dose(0.5, table_units=True)
        assert 3 < dose.median == fields["ed50"]["median"] < 9


def test_one_dose_gives_no_curve_unless_the_prior_is_given_in_full(command):
    Path("one.csv").write_text("dose,dead,total\n4,3,12\n4,5,12\n")
    line = "estimate one.csv --model logit --samples 2e4 --seed 1"
    assert re.search("single 'dose' of 4, from which no curve.*--prior-sd", command.refusal(line))
    assert command.json(f"{line} --prior-sd 1,0.1")["reliable"]


def test_the_command_imports_no_scipy():
    for path in (CHECKOUT / "permsdask" / "cli").glob("*.py"):
        assert not re.search(r"^\s*(from|import) scipy", path.read_text(), re.MULTILINE), path


def test_effective_doses_are_in_the_table_s_units(command):
    flags = "--log-level --adapt --seed 1"
    dose = command.json(f"estimate clean.csv --model logit --prior-sd 3 {flags}")["ed50"]
    model = permsdask.models.Regression(LOGS, prior_sd=3)
    logged = permsdask.estimate(model, LARVAE, adapt=True, seed=1).posterior.effective_dose(0.5)
    for name in ("median", "lower", "upper"):
        assert dose[name] == pytest.approx(np.exp(getattr(logged, name)))
    # Standardising changes the prior but not the units: half of the larvae die between 4 and 8.
    assert 4 < command.json(f"estimate clean.csv --model logit {flags}")["ed50"]["median"] < 8


def test_other_doses_and_intervals(command):
    line = "estimate clean.csv --model fixed --base norm:2,1 --log-level --samples 3e4 --seed 1"
    fields = command.json(f"{line} --ed 10,90 --interval 0.975")
    medians = [dose["median"] for dose in (*fields["effective_doses"], fields["ed50"])]
    assert medians == pytest.approx(np.exp(stats.norm.ppf([0.1, 0.9, 0.5], 2)))
    printed = command(f"{line} --ed 10,90 --interval 0.975").stdout
    assert re.search(r"ED10 +2.051  \(97.5% interval.*\nED90 +26.62", printed)
    assert "such as 0.95" in command.refusal(f"{line} --interval 95", 2)


def test_a_doubt_s_remedy_is_a_command(command):
    Path("guess.csv").write_text("level,correct,trials\n1,21,40\n2,22,40\n3,31,40\n4,39,40\n")
    line = "estimate guess.csv --model dirichlet --adapt --seed 1"
    assert command.json(line)["warnings"][0].endswith("Use permsdask fit --chance 0.5.")


def test_covariates(command):
    path = shlex.quote(str(public_path("nodal.csv")))
    prior = "--model probit --covariates log(acid),xray,size --prior-mean 0.75 --prior-sd 5"
    fields = command.json(f"estimate {path} {prior} --adapt --target-se 0.02 --seed 1")
    assert_fields_near(fields, -34.549)
    assert list(fields["coefficients"]) == ["(intercept)", "log(acid)", "xray", "size"]


def test_an_impossible_model_is_null_in_json_and_still_plots(command):
    line = "estimate clean.csv --model fixed --base uniform:99,1 --no-adapt"
    fields = command.json(f"{line} --plot none.png")
    assert (fields["log_ml"], fields["se"], fields["reliable"]) == (None, None, False)
    assert "none of the 100,000 draws" in fields["warnings"][0]
    assert Path("none.png").read_bytes().startswith(b"\x89PNG")


def test_advice_is_given_as_flags(command):
    result = command("estimate clean.csv --model logit --samples 300 --seed 1")
    assert re.search(r"--samples \d+ or --target-se 0.05.*--adapt", result.stderr)
    assert re.search("reliable +NO", result.stdout)


def test_a_column_s_name_stays_text(command):
    Path("odd.csv").write_text("dose $x^$ <b>\x1b[2J,dead,n\n1,1,9\n2,5,9\n")
    printed = command(f"estimate odd.csv {PRIOR} --plot odd.svg").stdout
    assert r"dose $x^$ <b>\x1b[2J" in printed
    assert "dose $x^$ &lt;b&gt;" in Path("odd.svg").read_text()


def test_a_checkpoint_keeps_its_seed_and_extends(command):
    line = "estimate clean.csv --model dirichlet"
    command(f"{line} --checkpoint saved --seed 5")
    longer = command.json(f"{line} --checkpoint saved --samples 2e5")
    assert longer == command.json(f"{line} --seed 5 --samples 2e5")
    assert "differs is the model" in command.refusal(f"{line} --checkpoint saved --alpha 9")


SIMULATOR = """
def model(rng, size, n):
    return rng.lognormal(1.5, 1, (size, 1)) * rng.lognormal(0, 1, (size, n))
"""
OWN = "estimate clean.csv --model own.py:model --seed 1"


def test_a_simulator_has_doses_and_a_plot_under_adapt(command):
    Path("own.py").write_text(SIMULATOR)
    medians = 1.5 + NODES
    curves = special.ndtr(np.log(LARVAE.t) - medians[:, None])
    w = WEIGHTS * stats.binom.pmf(LARVAE.successes, LARVAE.trials, curves).prod(axis=1)
    fields = command.json(f"{OWN} --adapt --width 240 --ed 50 --plot own.png")
    assert_fields_near(fields, np.log(w.sum() / WEIGHTS.sum()), 0.05)
    assert fields["width"] == 240
    median = np.exp(np.average(medians, weights=w))
    assert fields["effective_doses"][0]["median"] == pytest.approx(median, rel=0.05)
    assert Path("own.png").stat().st_size
    plain = command(f"{OWN} --ed 50,99 --samples 2e4")
    assert "approximate, from the draws' own values" in plain.stdout
    assert "too few values beyond" in plain.stderr


def test_max_time_ends_an_endless_run(command):
    Path("own.py").write_text(SIMULATOR)
    fields = command.json(f"{OWN} --samples 1e13 --max-time 1")
    assert fields["samples"] < 1e13
    assert any(text.startswith("--max-time") for text in fields["warnings"])
