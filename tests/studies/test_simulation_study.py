import functools
import os
import signal
import subprocess
import sys
import time
import warnings

import dask
import distributed  # noqa: F401  Its settings must exist before one is changed.
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permsdask import (
    EvidenceWarning,
    Responses,
    changepoint,
    estimate,
    fit,
    local_cluster,
    models,
    performance,
    simulation_study,
)
from permsdask.support.fingerprint import fingerprint
from tests.problems import CHECKOUT, SMALL, uniform

GRID = {"n": [20, 80], "p": [0.3, 0.5]}
SHRINKAGE = 1
same = pd.testing.assert_frame_equal


def coins(rng, scenario):
    n, p = scenario["n"], scenario["p"]
    return Responses.grouped([0], [rng.binomial(n, p)], [n]), {"p": p}


def share(data, seed, scenario):
    return {"p": data.successes[0] / data.n, "noise": np.random.default_rng(seed).random()}


def shrunk(data, seed, scenario):
    return {"p": (data.successes[0] + SHRINKAGE) / (data.n + 2 * SHRINKAGE)}


def touchy(data, seed, scenario):
    if data.successes[0] % 3 == 0:
        warnings.warn("a multiple of three", stacklevel=1)
    return {"odd": True, "p": 1 / (int(data.successes[0]) % 2)}


METHODS = {"share": share, "shrunk": shrunk}


def test_rows_are_paired_and_each_is_repeated_alone():
    table = simulation_study(coins, METHODS, GRID, 5, seed=1)
    assert " ".join(table) == "n p run method seed data_seed true_p result_p noise warnings error"
    assert (len(table), table["data_seed"].nunique()) == (40, 20)
    for row in table.itertuples():
        scenario = {"n": row.n, "p": row.p}
        data, _ = coins(np.random.default_rng(row.data_seed), scenario)
        assert METHODS[row.method](data, row.seed, scenario)["p"] == row.result_p
    listed = pd.DataFrame({"p": [0.5], "n": [80.0]})
    alone = simulation_study(coins, {"other": shrunk}, listed, 2, seed=1)
    assert alone["result_p"].tolist() == table["result_p"][[31, 33]].tolist()


def test_errors_and_warnings_stay_in_their_rows_on_any_scheduler(scheduler):
    with pytest.warns(EvidenceWarning, match=r"\d+ of 400 runs failed") as caught:
        table = simulation_study(
            coins, METHODS | {"shrunk": touchy}, GRID, 50, seed=1, scheduler=scheduler
        )
    assert len(caught) == 1
    plain, odd = table[::2], table[1::2]
    counts = (plain["result_p"] * plain["n"]).round().to_numpy()
    assert odd["error"].str.startswith("ZeroDivision").eq(True).tolist() == list(counts % 2 == 0)
    assert odd["warnings"].tolist() == [("a multiple of three",) * int(k % 3 == 0) for k in counts]
    assert odd["odd"].sum() == np.sum(counts % 2)
    assert not plain["warnings"].map(len).any()
    assert (
        plain["noise"].tolist()
        == simulation_study(coins, {"a": share}, GRID, 50, seed=1)["noise"].tolist()
    )


@pytest.mark.slow
def test_results_are_flattened():
    data = Responses.grouped([1, 2, 4, 8] * 2, [1, 4, 7, 9, 0, 2, 4, 8], [10] * 8, list("aaaabbbb"))
    probit = models.Regression(data.levels, link="probit")
    methods = {
        "estimate": lambda data, seed, _: estimate(probit, data, samples=300, seed=seed),
        "fit": lambda data, seed, _: fit(data, chance=0, seed=seed),
        "change": lambda _, seed, __: changepoint(uniform, SMALL, 2, samples=5000, seed=seed),
    }
    first, second, third = simulation_study(lambda *_: data, methods, runs=1, seed=1).iloc
    with pytest.warns(EvidenceWarning, match="unreliable"):
        alone = methods["estimate"](data, first["seed"], {})
    assert (first["log_ml"], first["warnings"]) == (alone.log_ml, alone.warnings)
    assert first["ed50_upper"] == alone.posterior.unwarned().effective_dose(0.5).upper
    assert (first["result_method"], first["result_seed"]) == ("prior", first["seed"])
    doses = methods["fit"](data, second["seed"], {}).effective_dose()
    assert [second["ed50[a]"], second["ed50_lower[b]"]] == [doses["median"][0], doses["lower"][1]]
    assert third["log_bf"] == methods["change"](data, third["seed"], {}).log_bf


def test_a_checkpoint_is_extended_and_a_finished_one_calls_no_method(tmp_path, capsys):
    calls = []

    def counted(*arguments):
        calls.append(1)
        return share(*arguments)

    simulation_study(
        coins, {"share": counted}, {"n": 80, "p": GRID["p"]}, 3, seed=1, checkpoint=tmp_path
    )
    whole = simulation_study(coins, METHODS, GRID, 5, seed=1)
    for _ in range(2):
        methods = METHODS | {"share": counted}
        same(simulation_study(coins, methods, GRID, 5, checkpoint=tmp_path, progress=True), whole)
        assert len(calls) == 20
    assert "4 of 4 scenarios done" in capsys.readouterr().err
    fewer = simulation_study(coins, {"shrunk": shrunk}, GRID, 2, checkpoint=tmp_path)
    same(fewer, simulation_study(coins, {"shrunk": shrunk}, GRID, 2, seed=1))


def test_an_edit_is_refused_and_the_remedies_work(tmp_path, monkeypatch):
    resume = functools.partial(simulation_study, grid=GRID, runs=2, seed=1, checkpoint=tmp_path)
    first = resume(coins, METHODS)
    with pytest.raises(ValueError, match=r"code in method 'share'.*new name"):
        resume(coins, {"share": shrunk})
    with pytest.raises(ValueError, match="code in generate"):
        resume(lambda rng, scenario: SMALL, METHODS)
    monkeypatch.setitem(globals(), "SHRINKAGE", 2)
    with pytest.raises(ValueError, match="SHRINKAGE in method 'shrunk': it was 1 and is now 2"):
        resume(coins, METHODS)
    same(resume(coins, {"new": shrunk}), resume(coins, {"new": shrunk}, checkpoint=None))
    (tmp_path / "same-model").touch()
    same(resume(coins, METHODS), first)


class Rival:
    def __init__(self, setting):
        self.setting = setting

    def __call__(self, data):
        return self.setting


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lambda: k,
        lambda k: lambda default=k: default,
        lambda k: functools.partial(share, scenario={"deep": [{"k": k}]}),
        lambda k: Rival(np.arange(5000) == 2500 + k).__call__,
        lambda k: Rival(pd.DataFrame({"x": np.arange(5000) == 2500 + k})),
        lambda k: functools.cache(lambda: k),
        lambda k: models.DirichletProcess(1, stats.norm(k)),
        lambda k: models.Parametric({"mu": stats.norm(0, k)}, uniform),
        lambda k: stats.norm(scale=k),
        lambda k: eval(f"lambda: [({k}, None) for _ in 'ab']"),
    ],
)
def test_a_fingerprint_sees_a_setting_wherever_it_is(make):
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_a_setting_that_the_workers_lack_is_refused(client, monkeypatch):
    monkeypatch.setitem(globals(), "SHRINKAGE", 2)
    with pytest.raises(
        ValueError, match="SHRINKAGE in method 'shrunk' is not the same on a worker"
    ):
        simulation_study(coins, METHODS, GRID, 2, scheduler=client)


def test_ctrl_c_keeps_the_finished_rows(tmp_path):
    calls = []

    def impatient(*arguments):
        calls.append(1)
        if len(calls) == 6:
            signal.raise_signal(signal.SIGINT)
        return share(*arguments)

    run = functools.partial(
        simulation_study, coins, {"a": impatient}, {"n": 20, "p": 0.5}, 36, seed=1
    )
    with pytest.warns(UserWarning, match="interrupted"):
        part = run(scheduler="synchronous")
    whole = run()
    assert len(part) == 5
    same(part, whole.loc[part["run"]].reset_index(drop=True))
    calls.clear()
    with pytest.raises(KeyboardInterrupt):
        run(scheduler="synchronous", checkpoint=tmp_path)
    same(run(checkpoint=tmp_path), whole)
    assert len(calls) == 36 + 1


def slow(data, seed, scenario):
    time.sleep(0.02 if os.environ.get("IS_SLOW") else 0)
    return share(data, seed, scenario)


KILLED = """
import sys
from distributed import Client
from permsdask import simulation_study
from tests.studies.test_simulation_study import GRID, coins, slow
with Client(sys.argv[2]):
    simulation_study(coins, {"a": slow}, GRID, 200, seed=1, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_study_resumes_on_a_cluster(client, tmp_path, capsys):
    client.run(lambda: os.environ.update(IS_SLOW="1"))
    command = [sys.executable, "-c", KILLED, tmp_path, client.scheduler.address]
    with subprocess.Popen(command, cwd=CHECKOUT) as process:
        while not (tmp_path / "state-1").exists() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    client.run(lambda: os.environ.pop("IS_SLOW"))
    assert process.returncode == -signal.SIGKILL
    run = functools.partial(simulation_study, coins, {"a": slow}, GRID, 200)
    same(run(checkpoint=tmp_path, scheduler=client), run(seed=1))


@pytest.mark.slow
def test_a_run_that_kills_its_worker_is_a_row():
    methods = {"share": share, "fatal": lambda *_: os._exit(1)}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1),
        pytest.warns(EvidenceWarning, match="1 of 2 runs failed.*crashed its worker"),
    ):
        table = simulation_study(coins, methods, {"n": 80, "p": 0.5}, 1, seed=1)
    assert table["error"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"seed": [1]}, "key 'seed'"),
        ({"n": []}, "no scenarios"),
        ({"n": [20, 20.0]}, "twice"),
        ([20, 80], "list of dicts"),
        (GRID | {"true_p": 1}, "key 'true_p'"),
    ],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulation_study(coins, METHODS, grid, 1)


def toy(rng, runs, studies=1):
    """Errors are 0.5 + a centred exponential. The interval holds the truth if that is below 2."""
    truth = rng.normal(size=runs * studies)
    guess = truth - 0.5 + rng.exponential(size=len(truth))
    width = 2.5 + rng.exponential(size=len(truth))
    columns = {"study": np.arange(len(truth)) // runs, "run": 0, "method": "a", "true_x": truth}
    ends = {"x_lower": guess - 1.5, "x_upper": guess - 1.5 + width}
    return pd.DataFrame(columns | {"x": guess} | ends | {"error": None})


def test_performance_agrees_with_closed_forms_and_its_errors_with_the_scatter():
    found = performance(toy(np.random.default_rng(1), 1000, 400))
    exact = {
        "bias": 0.5,
        "empirical_se": 1,
        "rmse": 1.25**0.5,
        "coverage": 1 - np.exp(-2),
        "width": 3.5,
    }
    for name, value in exact.items():
        assert found[name].mean() == pytest.approx(value, abs=4 * found[name].std() / 20)
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.12)


def test_performance_counts_failures_and_survives_a_csv(tmp_path):
    methods = METHODS | {"touchy": touchy, "silent": lambda *_: {}}
    with pytest.warns(EvidenceWarning):
        table = simulation_study(coins, methods, GRID | {"levels": [[1, 2]]}, 300, seed=1)
    found = performance(table)
    assert found["method"].tolist() == ["share", "shrunk", "touchy"] * 4
    assert found["failures"].sum() == table["error"].notna().sum()
    rows = found[found["method"] == "shrunk"]
    assert (abs(rows["bias"] - (1 - 2 * rows["p"]) / (rows["n"] + 2)) < 4 * rows["bias_mcse"]).all()
    assert (rows["rmse"] > 0.04).all()  # Not that of the grid's own column p.
    table.to_csv(tmp_path / "table.csv")
    again = performance(pd.read_csv(tmp_path / "table.csv"))
    same(again.drop(columns="levels"), found.drop(columns="levels"))


def test_a_fingerprint_does_not_change_with_use():
    data = Responses.grouped([1, 2], [1, 3], [4, 4])
    before = fingerprint(data)
    assert (data.n, data.stratum_of_row.tolist()) == (8, [0, 0])
    assert fingerprint(data) == before
