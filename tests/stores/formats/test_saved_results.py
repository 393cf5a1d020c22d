"""Results come back whole from `save` and from pickle, where their model's code is absent."""

import dataclasses
import json
import pickle
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import special, stats

import permsdask
from permsdask import EvidenceWarning, Responses, estimate, load, models, read_table
from permsdask.stores.formats import result_tree
from tests.problems import LARVAE, SMALL, TABLES, bits, uniform

AT = [0.5, 1, 3, 4, 11.3, 20]
OWN_CODE = """
import numpy as np
from scipy import special

def simulate(rng, params, n):
    return np.exp(params["mu"][:, None] + rng.normal(size=(len(params["mu"]), n)))

def cdf(params, levels):
    return special.ndtr(np.log(levels) - params["mu"][:, None])
"""


def normal(rng, size, n):
    spread = rng.lognormal(size=size)
    return permsdask.Draws(spread[:, None] * rng.normal(size=(size, n)), params={"spread": spread})


def again(result, folder):
    result.save(folder / "result")
    return load(folder / "result")


def assert_same_curve(loaded, result, at=AT, tolerance=1e-12):
    ours, theirs = loaded.posterior, result.posterior
    np.testing.assert_allclose(ours.predict(at), theirs.predict(at), atol=tolerance)
    if result.to_dict()["ed50"]:
        doses = (posterior.effective_dose([0.1, 0.5]) for posterior in (ours, theirs))
        np.testing.assert_allclose(*doses, rtol=5 * tolerance, atol=tolerance)


@pytest.fixture(scope="module")
def small():
    return estimate(uniform, SMALL, samples=3000, seed=1)


@pytest.fixture
def own(monkeypatch):
    """A result whose functions are in a module that only this test can import."""
    module = types.ModuleType("laboratory")
    exec(OWN_CODE, vars(module))
    monkeypatch.setitem(sys.modules, "laboratory", module)
    model = models.Parametric({"mu": stats.norm(1.5)}, module.simulate, module.cdf)
    return estimate(model, LARVAE, samples=10_000, seed=1)


@pytest.mark.parametrize("name", ["dirichlet", "pyramid", "fixed", "parametric", "probit", "gp"])
@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_a_built_in_model_s_result_comes_back_to_the_bit(name, tmp_path):
    data = read_table(TABLES / "clean.csv", log_level=True)
    result = estimate(models.default(name, data), data, samples=2000, seed=1)
    loaded = again(result, tmp_path)
    assert bits(loaded) == bits(result)
    assert loaded.to_dict() == result.to_dict() == json.loads(json.dumps(result.to_dict()))
    assert loaded.trace == result.trace
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert_same_curve(loaded, result)


@pytest.mark.parametrize(
    ("name", "method"), [("dirichlet", "exact"), ("logit", "importance"), (None, "tempering")]
)
@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_every_method_comes_back_with_its_strata(name, method, tmp_path, request):
    if method == "tempering":
        request.getfixturevalue("by_islands")
    data = Responses.grouped([-1, 1] * 2, [0, 40] * 2, [40] * 4, [*"aabb"])
    model = models.default(name, data) if name else normal
    result = estimate(model, data, target_se=0.3, adapt=True, seed=1)
    assert result.method == method
    loaded = again(result, tmp_path)
    assert bits(loaded) == bits(result) == bits(pickle.loads(pickle.dumps(loaded)))
    assert loaded.data.identity() == data.identity()
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    if name:
        assert_same_curve(loaded, result)


def test_a_user_s_curve_comes_back_as_a_table(own, tmp_path):
    loaded = again(own, tmp_path)
    assert bits(loaded) == bits(own)
    assert_same_curve(loaded, own, tolerance=2e-3)
    with pytest.raises(ValueError, match="knows its curve only at levels from 0"):
        loaded.posterior.predict([-1])


@pytest.mark.slow
def test_both_forms_load_in_another_process(own, tmp_path):
    own.save(tmp_path / "saved")
    code = """import pickle, sys, permsdask
for result in permsdask.load(sys.argv[1]), pickle.load(sys.stdin.buffer):
    print(result.log_ml, result.posterior.effective_dose(0.5).median)"""
    line = [sys.executable, "-c", code, tmp_path / "saved"]
    printed = subprocess.run(line, input=pickle.dumps(own), capture_output=True, check=True).stdout
    expected = [own.log_ml, own.posterior.effective_dose(0.5).median]
    assert list(map(float, printed.split())) == pytest.approx(2 * expected, rel=2e-3)


def test_a_pickle_keeps_the_exact_curve_where_it_can():
    model = models.Parametric(
        {"mu": stats.norm(0.5, 0.2)},
        lambda rng, params, n: rng.logistic(params["mu"][:, None], 0.2, (len(params["mu"]), n)),
        lambda params, levels: special.expit((levels - params["mu"][:, None]) / 0.2),
    )
    result = estimate(model, SMALL, samples=2000, seed=1)
    assert_same_curve(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize(
    "base", [stats.Normal(mu=6, sigma=5), stats.rv_histogram(([3, 2, 1], [-9, 4, 17, 30]))]
)
@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_a_distribution_without_a_name_is_tabulated(base, tmp_path):
    result = estimate(models.Fixed(base), LARVAE, samples=2000, seed=1)
    assert_same_curve(again(result, tmp_path), result, tolerance=1e-3)


def test_a_dirichlet_process_on_such_a_distribution_keeps_its_doses(tmp_path):
    model = models.DirichletProcess(2, stats.Normal(mu=6, sigma=5))
    result = estimate(model, LARVAE, adapt=True, seed=1)
    ours, theirs = again(result, tmp_path).posterior, result.posterior
    np.testing.assert_allclose(ours.predict(AT), theirs.predict(AT), atol=0.01)
    # Each splits the cells by draws of its own; a quantile's Monte Carlo error is up to 0.05.
    np.testing.assert_allclose(ours.effective_dose([0.5]), theirs.effective_dose([0.5]), atol=0.2)


def test_a_user_s_kernel_still_predicts_at_the_data(tmp_path):
    covariates = pd.DataFrame({"a": SMALL.t, "b": [0, 1] * 4})
    model = models.GaussianProcess(covariates, lambda a, b=None: 1 + a @ (a if b is None else b).T)
    result = estimate(model, SMALL, samples=3000, seed=1)
    loaded = again(result, tmp_path)
    assert_same_curve(loaded, result, covariates[::-1], tolerance=3e-3)
    with pytest.raises(ValueError, match="only at the data's own covariates"):
        loaded.posterior.predict([9, 9])


def test_labels_and_tables_come_back(small, tmp_path):
    days = pd.date_range("2020-01-01", periods=8).date
    data = Responses(SMALL.t, pd.Series(SMALL.y, days), strata=["<b>", 2] * 4)
    data.covariates = pd.DataFrame({"log(a)": SMALL.t, "b/c": range(8)})
    loaded = again(dataclasses.replace(small, data=data), tmp_path).data
    assert loaded.identity() == data.identity()
    assert loaded.strata.tolist() == ["<b>", 2] * 4
    pd.testing.assert_frame_equal(loaded.covariates, data.covariates)


def test_a_result_with_no_posterior_keeps_its_warning(tmp_path):
    with pytest.warns(EvidenceWarning):
        result = estimate(models.Fixed(stats.uniform(9, 1)), SMALL, samples=100, seed=1)
    loaded = again(result, tmp_path)
    assert loaded == result
    assert (loaded.log_ml, loaded.to_dict()["log_ml"]) == (-np.inf, None)
    assert loaded.summary().empty


def test_a_changepoint(tmp_path):
    result = permsdask.changepoint(uniform, SMALL, 3, samples=3000, seed=1)
    loaded = again(result, tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert loaded.summary()["probability"].to_dict() == dict(enumerate(result.probability, 3))


def test_a_fit(tmp_path):
    result = permsdask.fit(LARVAE, extra={"own": models.Fixed(stats.lognorm(1.3, 0, 5))}, seed=1)
    loaded = again(result, tmp_path)
    assert loaded.to_dict() == result.to_dict()
    pd.testing.assert_frame_equal(loaded.predict(AT), result.predict(AT))
    pd.testing.assert_frame_equal(loaded.effective_dose(0.2), result.effective_dose(0.2))


def test_a_summary_names_the_coefficients():
    result = estimate(models.Regression(pd.Series(SMALL.t, name="dose")), SMALL, seed=1)
    summary = result.summary(interval=0.5)
    assert summary.index.tolist() == ["(intercept)", "dose"]
    assert summary["mean"].tolist() == result.posterior.mean("coef").tolist()
    assert summary["upper"].tolist() == result.posterior.quantile("coef", 0.75).tolist()


def test_nothing_is_replaced_unasked(small, tmp_path):
    small.save(tmp_path / "a")
    other = dataclasses.replace(small, seed=2)
    with pytest.raises(ValueError, match="overwrite=True"):
        other.save(tmp_path / "a")
    with pytest.raises(ValueError, match="is no saved result"):
        other.save(tmp_path, overwrite=True)
    with pytest.raises(TypeError, match="function cannot be saved"):
        dataclasses.replace(small, trace=uniform).save(tmp_path / "a", overwrite=True)
    assert load(tmp_path / "a").seed == 1
    other.save(tmp_path / "a", overwrite=True)
    assert load(tmp_path / "a").seed == 2
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_what_cannot_be_loaded_says_why(small, tmp_path):
    small.save(path := tmp_path / "a")
    (path / "floats" / "c" / "0").unlink()
    for given, message in ((path, "damaged"), (tmp_path, "not a saved"), (path / "b", "not exist")):
        with pytest.raises(ValueError, match=message):
            load(given)
    zarr.open_group(path).attrs["format_version"] = 99
    with pytest.raises(ValueError, match="newer format version 99"):
        load(path)


def test_only_the_listed_types_are_made():
    with pytest.raises(KeyError):
        result_tree.decode({"type": "cli.resources.Picture", "number": 0, "fields": {}}, {})
