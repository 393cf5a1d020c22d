"""Each example runs at a small size, and what it prints agrees with the known answers."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from permsdask import EvidenceWarning, Responses

EXAMPLES = Path(__file__).parents[1] / "examples"
TOY, IRIS, BIOASSAY = -30.3751, -11.009, -38.98615


@pytest.fixture
def load(monkeypatch):
    """Import an example as its script would, with `perms` out of reach."""
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setitem(sys.modules, "perms", None)
    yield importlib.import_module
    for script in EXAMPLES.glob("*.py"):
        sys.modules.pop(script.stem, None)


@pytest.fixture
def run(load, monkeypatch, capsys):
    def run(command):
        monkeypatch.setattr(sys, "argv", command.split())
        load(sys.argv[0]).main()
        return capsys.readouterr().out

    return run


def numbers(printed, label):
    """The numbers on the first line that starts with this label."""
    line = re.search(rf"^ *{re.escape(label)} (.*)", printed, re.MULTILINE)[1]
    return [float(text) for text in re.findall(r"-?\d+\.?\d*", line.replace(",", ""))]


def assert_estimates(printed, truth, reliable=True):
    log_ml, se, *_ = numbers(printed, "log ML")
    assert abs(log_ml - truth) < 4 * se
    assert numbers(printed, "reference")[0] == round(truth, 3)
    assert (", reliable)" if reliable else ", UNRELIABLE)") in printed


def race_errors(printed, truth):
    rows = re.findall(r"^(\S.*?) +2,000 +\S+ +(\S+) +(\S+)$", printed, re.MULTILINE)
    errors = {name: float(error) for name, _, error in rows}
    for name, mean, _ in rows:
        assert abs(float(mean) - truth) <= errors[name] + 0.001
    assert f"Smallest error: {min(errors, key=errors.get)}." in printed
    return errors


def assert_unbiased(estimator, truth, runs=20):
    ratios = np.exp([estimator(seed) - truth for seed in range(runs)])
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.5


def test_the_readme_lists_every_file():
    listed = set(re.findall(r"`(\w+\.(?:py|ipynb))`", (EXAMPLES / "README.md").read_text()))
    assert listed == {file.name for file in EXAMPLES.iterdir() if file.suffix in (".py", ".ipynb")}


def test_toy(run):
    printed = run("toy --samples 5e4")
    assert_estimates(printed, TOY)
    assert "50,000 draws" in printed


@pytest.mark.slow
def test_iris(run):
    printed = run("iris --samples 2e4 --seconds 0 --runs 3")
    assert_estimates(printed, IRIS)
    # Each posterior sd is below one.
    bound = 4 / np.sqrt(numbers(printed, "log ML")[3])
    expected = [-1.692, -0.895, 1.527, -1.841, -1.657]
    assert numbers(printed, "coefficients") == pytest.approx(expected, abs=bound)
    errors = race_errors(printed, IRIS)
    assert len(errors) == 5
    assert errors["adapt=True, by the closed form"] < min(errors["naive"], 0.1)
    assert errors["bridge sampling"] < errors["permutation counting"]


@pytest.mark.slow
def test_iris_from_zarr():
    command = [sys.executable, EXAMPLES / "iris_from_zarr.py", "--samples", "100000"]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert "Dashboard: http://127.0.0.1:" in finished.stdout
    assert "100,000 draws to Zarr (120 MB)" in finished.stdout
    assert_estimates(finished.stdout, IRIS, reliable=False)
    assert "is unreliable" in finished.stderr


@pytest.mark.slow
def test_bioassay(run):
    printed = run("bioassay --samples 3e6 --seconds 0 --runs 3")
    assert_estimates(printed, BIOASSAY)
    # Each posterior sd is below 0.1.
    bound = 0.4 / np.sqrt(numbers(printed, "log ML")[3])
    expected = [0.257, 0.356, 0.359, 0.378, 0.393, 0.411, 0.532, 0.545, 0.595, 0.616]
    assert numbers(printed, "mean curve") == pytest.approx(expected, abs=bound)
    assert 0.11 < numbers(printed, "ED50")[0] < 0.34  # Where that curve crosses one half.
    assert len(race_errors(printed, BIOASSAY)) == 4


@pytest.mark.parametrize("method", ["naive", "bridge", "importance"])
def test_the_logistic_rivals_agree_with_quadrature(load, method):
    x, y = np.linspace(-2, 2, 12), np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1, 1])
    nodes, weights = special.roots_hermitenorm(80)
    chance = special.expit(nodes[:, None, None] + nodes[:, None] * x)
    likelihood = np.where(y, chance, 1 - chance).prod(axis=2)
    truth = np.log(weights @ likelihood @ weights / (2 * np.pi))
    estimator = getattr(load("rivals").Logistic(x, y), method)
    assert_unbiased(lambda seed: estimator(10_000, seed), truth)


def test_the_dirichlet_rivals_agree_with_a_closed_form(load):
    # A group of no trials adds a cell and no information, so the count is beta-binomial.
    rival = load("rivals").Dirichlet(Responses.grouped([-1, 0.5], [0, 3], [0, 10]))
    truth = stats.betabinom.logpmf(3, 10, special.ndtr(0.5), special.ndtr(-0.5))
    assert_unbiased(lambda seed: rival.stick_breaking(40, 2200, seed), truth)
    assert_unbiased(lambda seed: rival.cell_masses(2200, seed), truth)


def test_a_race_gives_equal_time_despite_fixed_costs(load, monkeypatch, capsys):
    equal_time, clock = load("equal_time"), [0.0]
    monkeypatch.setattr(equal_time.time, "process_time", lambda: clock[0])

    def costing(fixed, each):
        def estimator(draws, seed):
            clock[0] += fixed + each * draws
            return (-1) ** seed / np.sqrt(draws)

        return estimator

    equal_time.race({"slow": costing(0.2, 1e-4), "fast": costing(0, 1e-6)}, 0, seconds=1, runs=2)
    printed = capsys.readouterr().out
    assert numbers(printed, "slow") == pytest.approx([8000, 1, 0, 8000**-0.5], rel=0.01)
    assert numbers(printed, "fast") == pytest.approx([1e6, 1, 0, 1e-3], rel=0.01)
    assert "Smallest error: fast." in printed


def test_changepoint(run):
    with pytest.warns(EvidenceWarning, match="unreliable"):
        printed = run("changepoint --samples 3000")
    assert "The 200 simulated trials equal data/changepoint.csv." in printed
    bayes_factor, se, reference = numbers(printed, "Bayes factor")
    assert abs(bayes_factor - 5.20) < 4 * se < 4
    assert reference == 5.20
    assert "UNRELIABLE" in printed
    assert numbers(printed, "trials before change") == [120, 120]


def test_changepoint_stops_if_the_stored_data_differ(load, run, monkeypatch, tmp_path):
    stored = (EXAMPLES / "data" / "changepoint.csv").read_text()
    (tmp_path / "changepoint.csv").write_text(stored.replace("\n0.5,1\n", "\n0.5,0\n", 1))
    monkeypatch.setattr(load("problems"), "DATA", tmp_path)
    with pytest.raises(SystemExit, match="differ"):
        run("changepoint")


@pytest.mark.slow
def test_paper_studies(run):
    printed = run("paper_studies --runs 10")
    paper = {"Iris": (50_000, -11.077, 0.328), "bioassay": (20_000, -39.263, 0.634)}
    for name, figures in paper.items():
        draws, mean, paper_mean, sd, paper_sd, _, reliable = numbers(printed, name)
        assert (draws, paper_mean, paper_sd) == figures
        assert abs(mean - paper_mean) < 4 * paper_sd / np.sqrt(10)
        assert paper_sd / 3 < sd < paper_sd * 3
        assert reliable == 0


def test_time_against_n(run):
    rows = np.loadtxt(run("time_against_n --samples 500 --largest 200").splitlines()[2:])
    n, nonzero, here, paper = rows.T
    assert n.tolist() == [10, 20, 50, 100, 200]
    assert 0 < nonzero.sum() < 500 * len(n)
    assert (np.isfinite(here) == (nonzero > 0)).all()
    assert paper == pytest.approx(0.0154 * n**2)


@pytest.mark.slow
def test_choose_covariates(run):
    printed = run("choose_covariates --subjects 150 --se 0.05")
    rows = [line.split() for line in printed.splitlines() if line.endswith("True")]
    log_ml, se, reference, _, probability = np.array([row[1:6] for row in rows], dtype=float).T
    assert len(rows) == 8
    assert (np.abs(log_ml - reference) < 4 * se).all()
    assert probability.sum() == pytest.approx(1, abs=0.004)
    included = {name: numbers(printed, f" {name}")[0] for name in ("dose", "weight", "age")}
    assert min(included["dose"], included["weight"]) > max(included["age"], 0.9)


def test_simulator(run):
    printed = run("simulator --samples 5000")
    log_ml, se, *_ = numbers(printed, "log ML")
    # The reference is simulated from as many values, so it is allowed as much error.
    assert abs(log_ml - numbers(printed, "reference")[0]) < 4 * np.hypot(se, se)
    assert ", reliable)" in printed
    mean, sd, truth = numbers(printed, "drift")
    assert abs(mean - truth) < 3 * sd < 0.5


@pytest.mark.slow
def test_ropes(run):
    printed = run("ropes --ropes 400 --samples 3000")
    log_ml, se, *_ = numbers(printed, "log ML")
    # The reference is simulated from many more values, so it is allowed as much error.
    assert abs(log_ml - numbers(printed, "reference")[0]) < 4 * np.hypot(se, se) < 0.3
    assert ", reliable)" in printed
    assert numbers(printed, "From the prior,")[1] < 100
    for name in ("scale", "shape"):
        mean, sd, truth = numbers(printed, name)
        assert abs(mean - truth) / 3 < sd < truth / 2


@pytest.mark.slow
def test_nonparametric(run, load, tmp_path, monkeypatch):
    monkeypatch.setattr(load("nonparametric"), "STICKS", 5)
    monkeypatch.setattr(load("nonparametric"), "DEPTH", 4)
    printed = run(f"nonparametric --se 0.3 --plot {tmp_path / 'curves.png'}")
    data = load("nonparametric").masses()
    means, log_sds = np.linspace(-1, 1, 201)[:, None], np.linspace(-2, 1, 151)
    curves = special.ndtr((data.t - means[..., None]) / np.exp(log_sds)[:, None])
    logs = stats.binom.logpmf(data.successes, data.trials, curves).sum(axis=2)
    prior = stats.norm.pdf(means) * stats.norm.pdf(log_sds, -0.5) * 0.01 * 0.02
    log_ml, se, *_ = numbers(printed, "normal")
    assert abs(log_ml - special.logsumexp(logs, b=prior)) < 4 * se
    assert printed.count("True") == 4
    observed, *fitted = numbers(printed, "0.62")
    assert fitted == pytest.approx([observed] * 4, abs=0.12)
    assert (tmp_path / "curves.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The curve fits badly")  # The probit observer has no lapses.
def test_choices(run):
    printed = run("choices --se 0.1")
    assert printed.count("True") == 2
    for name in ("gain", "start", "lapse"):
        mean, sd, truth = numbers(printed, name)
        assert abs(mean - truth) < 3 * sd
    log_ml, se, *_ = numbers(printed, "log ML")
    assert abs(log_ml - numbers(printed, "reference")[0]) < 4 * se <= 0.4
