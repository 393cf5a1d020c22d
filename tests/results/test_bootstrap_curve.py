"""The curve from the draws' own values, and doses and pictures over several results."""

import gc
import pickle
import shutil
import weakref

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

from permsdask import (
    Draws,
    Responses,
    effective_dose_averaged,
    estimate,
    load,
    models,
    plots,
    save_draws,
)
from tests.problems import LARVAE, LARVAE_PRIOR

pytestmark = pytest.mark.filterwarnings("ignore:This curve is approximate")


def shifted(rng, size, n):
    return rng.normal(6, 3, (size, 1)) + 5 * rng.normal(size=(size, n))


def test_where_the_data_fix_every_rank_the_rate_is_rubins_beta():
    data = Responses.grouped([0.5], [7], [20])
    result = estimate(lambda rng, size, n: rng.random((size, n)), data, samples=40_000, seed=1)
    with pytest.warns(UserWarning, match="approximate"):
        band = result.posterior.predict()
    rubin = stats.beta(7, 13)
    assert band.iloc[0].tolist() == pytest.approx([rubin.mean(), *rubin.interval(0.9)], abs=0.015)


def test_a_stored_dirichlet_process_gives_nearly_its_exact_curve(tmp_path):
    save_draws(LARVAE_PRIOR, LARVAE, tmp_path, samples=60_000, seed=1)
    found = estimate(tmp_path, LARVAE).posterior
    exact = estimate(LARVAE_PRIOR, LARVAE, adapt=True, seed=1).posterior
    np.testing.assert_allclose(found.predict(), exact.predict(), atol=0.04)
    ours, theirs = found.effective_dose(0.5), exact.effective_dose(0.5)
    assert (ours.approximate, theirs.approximate) == (True, False)
    assert "approximate" in ours._repr_html_()
    width = theirs.upper - theirs.lower
    assert 0.9 < (ours.upper - ours.lower) / width < 1.35
    assert abs(ours.median - theirs.median) < 0.12 * width


def test_a_model_a_store_and_an_array_give_one_curve(tmp_path, scheduler):
    group = save_draws(shifted, LARVAE, tmp_path, samples=9000, seed=1)
    direct = estimate(shifted, LARVAE, samples=9000, seed=1, scheduler=scheduler)
    for source in (tmp_path, group["x"][:]):
        stored = estimate(source, LARVAE, scheduler=scheduler)
        assert stored.posterior.effective_dose(0.5) == direct.posterior.effective_dose(0.5)


def test_a_curve_outlives_its_source_once_saved_or_pickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_draws(shifted, LARVAE, "draws", samples=9000, seed=1)
    saved, pickled, extended, late = (estimate("draws", LARVAE) for _ in range(4))
    saved.save("result")
    raw = pickle.dumps(pickled)
    save_draws(shifted, LARVAE, "draws", samples=12_000, extend=True)
    monkeypatch.chdir(tmp_path.parent)
    expected = extended.posterior.effective_dose(0.5)
    save_draws(shifted, LARVAE, tmp_path / "draws", samples=9000, seed=2, overwrite=True)
    with pytest.raises(ValueError, match="source of the draws has changed"):
        late.posterior.predict()
    shutil.rmtree(tmp_path / "draws")
    for result in (load(tmp_path / "result"), pickle.loads(raw)):
        assert result.posterior.effective_dose(0.5) == expected
    with pytest.warns(UserWarning, match="has gone"):
        late.save(tmp_path / "late")
    with pytest.raises(ValueError, match="has gone"):
        load(tmp_path / "late").posterior.effective_dose(0.5)


def test_a_simulator_runs_again_only_for_a_curve_and_must_be_unchanged():
    settings, sizes = {"shift": 0}, []

    def model(rng, size, n):
        sizes.append(size)
        return shifted(rng, size, n) + settings["shift"]

    result = estimate(model, LARVAE, samples=8 * 1024, seed=1)
    assert sizes.count(1024) == 8
    settings["shift"] = 0.01
    with pytest.raises(ValueError, match="has changed"):
        result.posterior.predict()


def test_a_result_does_not_keep_its_array_alive():
    x = shifted(np.random.default_rng(1), 9000, LARVAE.n)
    result, held = estimate(x, LARVAE), weakref.ref(x)
    del x
    gc.collect()
    assert held() is None
    assert 4 < result.posterior.effective_dose(0.5).median < 8


def test_a_tail_with_too_few_values_is_refused_and_a_width_mends_that():
    def widenable(rng, size, n):
        return rng.normal(6, 3, (size, 1)) + 5 * rng.normal(size=(n, size)).T

    with pytest.raises(ValueError, match=r"too few for an ED99.*width of 300"):
        estimate(widenable, LARVAE, samples=9000, seed=1).posterior.effective_dose(0.99)
    wide = estimate(widenable, LARVAE, samples=4000, seed=1, width=300).posterior
    gap = wide.effective_dose(0.99).median - wide.effective_dose(0.5).median
    assert gap == pytest.approx(5 * stats.norm.ppf(0.99), rel=0.1)


@pytest.mark.parametrize("kind", ["thresholds", "strata"])
def test_with_thresholds_or_strata_there_is_a_rate_for_each_row(kind):
    successes, trials = np.array([5, 15]), np.array([20, 20])
    rng = np.random.default_rng(1)
    x = rng.random((60_000, 40))
    if kind == "thresholds":
        data, draws = Responses.grouped(None, successes, trials), Draws(x, rng.random((60_000, 2)))
    else:
        data = Responses.grouped([0.5, 0.5], successes, trials, strata=["a", "b"])
        draws = x + np.repeat(rng.uniform(-0.5, 0.5, (60_000, 2)), 20, axis=1)
    posterior = estimate(draws, data).posterior
    np.testing.assert_allclose(posterior.predict()["mean"], successes / trials, atol=0.03)
    with pytest.raises(ValueError, match="rate at each row"):
        posterior.effective_dose(0.5)


def known_sd(sd):
    return models.Parametric(
        {"mean": stats.norm(6, 3)},
        lambda rng, params, n: rng.normal(params["mean"][:, None], sd, (len(params["mean"]), n)),
        cdf=lambda params, levels: special.ndtr((levels - params["mean"][:, None]) / sd),
    )


def test_an_averaged_dose_is_that_of_the_mixed_posterior():
    sds, odds, means = (6, 10), (2, 1), np.linspace(-10, 25, 7001)
    results = {sd: estimate(known_sd(sd), LARVAE, samples=30_000, seed=sd) for sd in sds}
    doses, masses = [], []
    for sd, weight in zip(sds, odds, strict=True):
        rates = special.ndtr((LARVAE.levels - means[:, None]) / sd)
        likelihood = stats.binom.pmf(LARVAE.successes, LARVAE.trials, rates).prod(axis=1)
        masses.append(weight * likelihood * stats.norm.pdf(means, 6, 3))
        doses.append(means + sd * stats.norm.ppf(0.9))
    weights = np.concatenate(masses)
    exact = np.quantile(
        np.concatenate(doses), [0.5, 0.05, 0.95], weights=weights, method="inverted_cdf"
    )
    found = effective_dose_averaged(results, 0.9, prior=odds)
    assert [found.median, found.lower, found.upper] == pytest.approx(exact, abs=0.15)


def test_doses_on_different_scales_are_not_averaged_or_overlaid():
    results = {
        name: estimate(models.Regression(levels), LARVAE, samples=5000, seed=seed, adapt=True)
        for seed, (name, levels) in enumerate({"a": LARVAE.t, "b": np.log(LARVAE.t)}.items())
    }
    with pytest.raises(ValueError, match="different scales"):
        effective_dose_averaged(results, 0.5)
    with pytest.raises(ValueError, match="different data or scales"):
        plots.curve(results, Figure().subplots())


def test_several_curves_have_their_own_colours_and_one_set_of_data():
    results = {
        "_exact $": estimate(LARVAE_PRIOR, LARVAE, adapt=True, seed=1, samples=1000),
        "normal": estimate(shifted, LARVAE, samples=9000, seed=2),
    }
    ax = plots.curve(results, Figure().subplots())
    assert len({line.get_color() for line in ax.lines}) == 2
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["_exact $", "normal (approximate)", "observed"]
    assert effective_dose_averaged(results, [0.5])["approximate"].all()
    for plot in (plots.curve, plots.convergence):
        assert "+/-" not in plot(results["_exact $"], Figure().subplots()).get_title()
