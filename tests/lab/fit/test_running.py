"""Seeds, schedulers, checkpoints, the user's own models, many groups, and saved fits."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from permsdask import Responses, load, models
from permsdask.lab.fit import rounds
from permsdask.lab.fit.nested import Nested
from tests.lab.fit.assays import LEVELS, ed50, expected, quick, strains, table
from tests.problems import CHECKOUT

DATA = table(expected(6, n=8)[1:], 8, LEVELS[1:])
SAVED = CHECKOUT / "tests" / "formats" / "fit-1"


def log_normal(rng, size, n):
    """The candidate "probit", written as a user would."""
    span = np.log(32)
    mu = rng.normal(span / 2, 0.75 * span, (size, 1))
    sigma = rng.lognormal(np.log(0.25 * span), 1, (size, 1))
    return np.exp((mu + sigma * rng.standard_normal((size, n))).clip(-500, 500))


@pytest.mark.slow
def test_a_seed_fixes_the_fit_on_any_scheduler(client):
    alone = quick(DATA, seed=None)
    for scheduler in ("threads", client):
        assert quick(DATA, seed=alone.seed, scheduler=scheduler).to_dict() == alone.to_dict()


def test_an_interrupted_fit_resumes_to_the_same_figures(tmp_path, monkeypatch):
    keywords = {"extra": {"mine": log_normal}, "adapt": False, "target_se": 0.04}
    accept, seen, stop = rounds.Rounds.accept, [], 60

    def counting(self, work, outcome):
        seen.append(work)
        if len(seen) == stop:
            raise KeyboardInterrupt
        accept(self, work, outcome)

    monkeypatch.setattr(rounds.Rounds, "accept", counting)
    with pytest.raises(KeyboardInterrupt):
        quick(DATA, checkpoint=tmp_path, **keywords)
    resumed = quick(DATA, checkpoint=tmp_path, **keywords | {"seed": None})
    in_two_goes = len(seen)
    assert quick(DATA, **keywords).to_dict() == resumed.to_dict()
    assert in_two_goes <= len(seen) - in_two_goes + 3
    with pytest.raises(ValueError, match=r"chance 0\.2"):
        quick(DATA, chance=0.2, checkpoint=tmp_path, **keywords)


def test_a_smaller_target_extends_a_checkpointed_fit(tmp_path, monkeypatch):
    keywords = {"links": "probit", "chance": 0, "lapse": False, "checkpoint": tmp_path}
    rough, sizes, weigh = quick(DATA, target_se=0.01, **keywords), [], Nested.weigh
    monkeypatch.setattr(Nested, "weigh", lambda *a: sizes.append(len(a[2])) or weigh(*a))
    fine = quick(DATA, target_se=0.006, **keywords)
    extending = sum(sizes)
    quick(DATA, target_se=0.006, **keywords | {"checkpoint": None})
    assert 0 < extending < 0.8 * (sum(sizes) - extending)
    assert fine.models["se"].iloc[0] < 0.8 * rough.models["se"].iloc[0]
    assert np.linalg.norm(fine.models["se"] * fine.models["probability"]) < 0.006


def test_a_cap_that_comes_before_the_target_is_told():
    keywords = {"links": "probit", "chance": 0, "lapse": False, "target_se": 0.005}
    result = quick(DATA, samples=2000, **keywords)
    (doubt,) = result.warnings
    assert doubt.code == "cap came first"
    assert not quick(DATA, **keywords | doubt.remedy).warnings


@pytest.mark.slow
def test_a_model_that_the_data_rule_out_leaves_the_doses_reliable():
    result = quick(DATA, extra={"none respond": models.Fixed(stats.uniform(100, 1))})
    assert result.reliable
    assert result.models.loc["none respond", "probability"] == 0
    pd.testing.assert_frame_equal(result.effective_dose(0.5), quick(DATA).effective_dose(0.5))


@pytest.mark.slow
def test_without_adapting_a_simulator_is_compared_but_not_averaged():
    plain, result = quick(DATA), quick(DATA, extra={"mine": log_normal}, adapt=False)
    mine, ours = result.models.loc["mine"], result.models.loc["probit"]
    assert abs(mine["log_ml"] - ours["log_ml"]) < 4 * np.hypot(mine["se"], ours["se"]) < 0.3
    pd.testing.assert_frame_equal(result.effective_dose(0.5), plain.effective_dose(0.5))
    (warning,) = result.warnings
    assert "'mine' is compared but not averaged" in warning


def test_a_simulator_is_averaged_by_group(tmp_path):
    levels, strata = np.tile([1.0, 2, 4, 8, 16], 2), list("bbbbbaaaaa")
    spread, median = np.repeat([0.4, 1.2], 5), np.repeat([3.0, 6.0], 5)
    dead = np.rint(40 * special.ndtr(np.log(levels / median) / spread))
    data = Responses.grouped(levels, dead, [40] * 10, strata)

    def sharp(rng, size, n):
        noise = np.repeat(spread, 40) * rng.normal(size=(size, n))
        return np.repeat(median, 40) * np.exp(rng.normal(0, 0.01, (size, 1)) + noise)

    result = quick(data, extra={"sharp": sharp})
    assert result.models.loc["sharp", "probability"] > 0.95
    doses = result.effective_dose(0.9).set_index("group")["median"]
    assert doses[["b", "a"]].tolist() == pytest.approx([3, 6] * np.exp([0.513, 1.538]), rel=0.03)
    assert result.potency("b")["median"].iloc[-1] == pytest.approx(0.5, rel=0.03)
    result.save(tmp_path / "fit")
    assert load(tmp_path / "fit").to_dict() == result.to_dict()


def test_a_model_with_a_curve_is_averaged_and_saved_without_its_code(tmp_path):
    sharp = models.Parametric(
        {"mu": stats.norm(np.log(6), 0.01)},
        lambda rng, p, n: np.exp(p["mu"][:, None] + 0.7 * rng.standard_normal((len(p["mu"]), n))),
        lambda p, levels: special.ndtr((np.log(levels) - p["mu"][:, None]) / 0.7),
    )
    result = quick(DATA, extra={"sharp": sharp}, adapt=False)
    share = result.models.loc["sharp", "probability"]
    assert share > 0.6
    assert not result.warnings
    inner = result.effective_dose([0.5, 0.9], interval=0.5)
    for end in ("lower", "upper"):
        np.testing.assert_allclose(inner[end], [6, 6 * np.exp(0.7 * 1.2816)], rtol=0.025)
    assert ed50(result)["upper"] > 6.3  # The candidates keep their share.
    result.save(tmp_path / "fit")
    assert load(tmp_path / "fit").to_dict() == result.to_dict()


@pytest.mark.slow
def test_fifty_groups():
    rng = np.random.default_rng(1)
    truth, levels = rng.lognormal(np.log(6), 0.5, 50), np.array([1, 3, 10, 30.0])
    p = special.ndtr(np.log(levels / truth[:, None]) / 0.8)
    counts = dict(enumerate(rng.binomial(30, p)))
    result = quick(table(counts, 30, levels), chance=0, target_se=0.04)
    assert result.reliable
    assert not result.warnings
    assert result.structure["parallel"] > 0.99
    doses = result.effective_dose(0.5)
    assert 40 <= ((doses["lower"] < truth) & (truth < doses["upper"])).sum() <= 49
    assert result.text().count("\n  49 ") == 3


def test_a_second_mode_is_found():
    """A steep rise to a low ceiling, or a shallow one to 1: quadrature has both."""
    levels = np.array([90, 180, 360, 720, 1440, 2880])
    data = Responses.grouped(levels, [35, 36, 33, 38, 165, 290], [440] * 6)
    ours = quick(data, chance=0.08, target_se=0.01).models.loc["probit, lapse"]
    axes = np.linspace(0.2, 0.8, 121), np.linspace(-3.5, 0.8, 87), np.linspace(-3.5, 4.6, 136)
    a, b, c = (axis[..., None] for axis in np.meshgrid(*axes, indexing="ij", sparse=True))
    rise = special.ndtr((np.linspace(-0.5, 0.5, 6) - 0.75 * a) / (0.25 * np.exp(b)))
    p = 0.08 + 0.92 * (1 - stats.beta(1, 19).isf(special.ndtr(-c))) * rise
    logs = np.log(p) @ data.successes + np.log1p(-p) @ (440 - data.successes)
    logs += data.log_binomials() + sum(stats.norm.logpdf(axis[..., 0]) for axis in (a, b, c))
    truth = special.logsumexp(logs) + sum(np.log(axis[1] - axis[0]) for axis in axes)
    steep = np.exp(special.logsumexp(logs[..., axes[2] > 2.5]) - special.logsumexp(logs))
    assert 0.1 < steep < 0.9
    assert abs(ours["log_ml"] - truth) < 4 * ours["se"] < 0.08


def test_a_fit_saves_and_pickles(tmp_path):
    result = strains()
    result.save(tmp_path / "fit")
    for copy in (load(tmp_path / "fit"), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict([0.1, 0.9]) == result.to_dict([0.1, 0.9])
        assert copy.predict([0, 3]).equals(result.predict([0, 3]))
        assert repr(copy) == repr(result)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("name", ["strains", "own-model"])
def test_a_fit_of_format_version_1_opens(name):
    result, figures = load(SAVED / name), json.loads((SAVED / "figures.json").read_text())[name]
    for ask, values in figures.items():
        np.testing.assert_allclose(getattr(result, ask)().select_dtypes("number"), values)
    assert "ED50" in result.text()
