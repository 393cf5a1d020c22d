"""A simulation study knows a value by its content, and has limits in rows and in time."""

import functools
import logging
import subprocess
import sys
import time
import types

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import interpolate, sparse, stats

from permsdask import Responses, performance, plots, simulation_study
from permsdask.support.fingerprint import fingerprint, fingerprint_for_seeds
from tests.problems import CHECKOUT

X = np.linspace(-2, 2, 5)
same = pd.testing.assert_frame_equal


def spline(k):
    return interpolate.PchipInterpolator(X, k * np.linspace(0.1, 0.9, 5))


def in_the_middle(k):
    return np.where(np.arange(5000) == 2500, k, 0.0)


LIBRARY_OBJECTS = {
    "spline": (spline, lambda value: value(X)),
    "interp1d": (lambda k: interpolate.interp1d(X, k * X), lambda value: value(X)),
    "density": (lambda k: stats.gaussian_kde(k * X), lambda value: value(X)),
    "multivariate": (lambda k: stats.multivariate_normal(k, 1), lambda value: value.cdf(X)),
    "histogram": (lambda k: stats.rv_histogram(np.histogram(X + k)), lambda value: value.rvs()),
    "frozen": (lambda k: stats.rv_histogram(np.histogram(X + k))(), lambda value: value.rvs()),
    "Normal": (lambda k: stats.Normal(mu=k), lambda value: value.moment(3)),
    "namespace": (lambda k: types.SimpleNamespace(f=lambda: k), lambda value: value.f()),
    "xarray": (lambda k: xr.DataArray(in_the_middle(k)), lambda value: value.mean()),
    "sparse": (lambda k: sparse.csr_array(k * np.eye(2)), lambda value: value @ value),
}


@pytest.mark.parametrize("kind", LIBRARY_OBJECTS)
def test_a_librarys_object_is_known_by_what_it_holds_however_it_was_used(kind):
    make, use = LIBRARY_OBJECTS[kind]
    use(used := make(1.0))
    assert fingerprint(used) == fingerprint(make(1.0)) != fingerprint(make(0.2))


def from_curve(rng, scenario):
    rates = scenario["curve"](X)
    return Responses.grouped(X, rng.binomial(20, rates), [20] * 5), {"rate": rates.mean()}


def rate(data, seed, scenario):
    return {"rate": data.successes.sum() / data.n}


def run(curves, runs=4, **options):
    return simulation_study(from_curve, {"a": rate}, {"curve": curves}, runs, seed=1, **options)


def test_an_edited_spline_gives_no_old_rows(tmp_path):
    def study(curve):
        def generate(rng, scenario):
            return from_curve(rng, {"curve": curve})

        return simulation_study(generate, {"a": rate}, runs=2, checkpoint=tmp_path)

    same(study(spline(1)), study(spline(1)))
    with pytest.raises(ValueError, match=r"What differs is the curve\.\w+ in generate"):
        study(spline(0.2))


def test_values_that_print_alike_are_scenarios_of_their_own(tmp_path):
    first = run([spline(1)], checkpoint=tmp_path)
    both = run([spline(0.2), spline(1)], checkpoint=tmp_path)
    assert both["data_seed"].nunique() == 8
    assert both["rate"][4:].tolist() == first["rate"].tolist()
    assert both["rate"][:4].max() < 0.25 < first["rate"].min()
    ax = plots.performance(performance(both), ax=Figure().subplots())
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert names == ["curve=PchipInterpolator (1)", "curve=PchipInterpolator (2)"]

    near = [np.poly1d([0.5 + gap]) for gap in (0, 1e-12)]
    assert run(near)["data_seed"].nunique() == 8
    run(near[:1], checkpoint=tmp_path)
    with pytest.raises(ValueError, match="content of the scenario"):
        run(near[1:], checkpoint=tmp_path)


@pytest.mark.slow
def test_another_process_gives_a_spline_the_same_seeds():
    script = f"import {__name__} as t; print(t.fingerprint_for_seeds(t.spline(1)))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=CHECKOUT, text=True)
    assert printed.strip() == fingerprint_for_seeds(spline(1))


def test_seeds_are_those_of_release_0_3():
    values = [stats.norm.cdf, functools.partial(stats.t.cdf, df=4), np.poly1d([0.5]), range(3)]
    grid = {"value": [*values, stats.norm(1, 2), np.exp]}
    table = simulation_study(lambda *_: Responses([1], [1]), {"a": rate}, grid, 1, seed=1)
    assert (table["data_seed"] % 1000).tolist() == [251, 823, 681, 249, 369, 843]


def test_joined_studies_must_not_share_runs_and_their_labels_are_short():
    curves = [functools.partial(stats.t.cdf, df=df) for df in (1, 4)]
    longer = run(curves, 6)
    with pytest.raises(ValueError, match="8 rows repeat"):
        performance(pd.concat([run(curves), longer]))
    other = simulation_study(from_curve, {"a": rate}, {"curve": curves}, 4, seed=2)
    measures = performance(pd.concat([other, longer]))
    assert measures["runs"].tolist() == [10, 10]
    ax = plots.performance(measures, ax=Figure().subplots())
    assert [t.get_text() for t in ax.get_yticklabels()] == ["curve=cdf(df=1)", "curve=cdf(df=4)"]


class Settings:
    def __init__(self, scale):
        self.scale = scale


LINK, RATES, OPTIONS, CURVE, SETTINGS = "steep", np.full(5, 0.5), {}, spline(1), Settings(1)
CACHE, CALLS, LOG = {}, [], logging.getLogger(__name__)


def from_settings(rng, scenario):
    CALLS.append(1)
    LOG.debug("Making data")
    if "trials" not in CACHE:
        CACHE["trials"] = [20] * 5
    rates = RATES * CURVE(X) * OPTIONS.get("scale", 1) * SETTINGS.scale / len(LINK)
    return Responses.grouped(X, rng.binomial(20, rates), CACHE["trials"])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("LINK", "flat"),
        ("RATES", np.full(5, 0.1)),
        ("OPTIONS", {"scale": 0.2}),
        ("CURVE", spline(0.2)),
        ("SETTINGS", Settings(0.2)),
    ],
)
def test_any_setting_that_the_workers_lack_is_refused(client, monkeypatch, name, value):
    monkeypatch.setitem(globals(), name, value)
    with pytest.raises(ValueError, match=rf"The {name}\S* in generate is not the same on a worker"):
        simulation_study(from_settings, {"a": rate}, runs=2, scheduler=client)


def test_caches_counters_and_loggers_are_no_settings(client, caplog):
    caplog.set_level(logging.INFO, __name__)
    here = simulation_study(from_settings, {"a": rate}, runs=20, seed=1, scheduler="threads")
    same(simulation_study(from_settings, {"a": rate}, runs=20, seed=1, scheduler=client), here)


@pytest.mark.parametrize(("grid", "runs"), [(None, 10**9), (dict.fromkeys("abcd", range(999)), 1)])
def test_too_many_rows_are_refused_at_once(grid, runs):
    with pytest.raises(ValueError, match="the limit is 10,000,000"):
        simulation_study(from_settings, {"a": rate}, grid, runs)


def slow(data, seed, scenario):
    time.sleep(0.01)
    return rate(data, seed, scenario)


def test_max_time_gives_the_finished_rows_and_a_checkpoint_goes_on(tmp_path, scheduler):
    study = functools.partial(simulation_study, from_curve, {"a": slow}, {"curve": spline(1)})
    options = {"seed": 1, "checkpoint": tmp_path, "scheduler": scheduler}
    with pytest.warns(UserWarning, match="after 0 of 10,000,000 rows"):
        assert study(10**7, max_time=1e-9, **options).empty
    first = study(3, max_time=600, **options)
    with pytest.warns(UserWarning, match="max_time stopped the study"):
        part = study(10**7, max_time=0.5, **options)
    same(part[:3], first)
    whole = run([spline(1)], part["run"].max() + 1)
    assert part["rate"].tolist() == whole["rate"][part["run"]].tolist()
