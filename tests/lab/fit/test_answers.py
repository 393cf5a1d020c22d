"""Published answers, and what must not change an answer."""

import numpy as np
import pandas as pd
import pytest

from permsdask import Responses, fit, load, read_table
from tests.lab.fit.assays import LEVELS, STRAINS, ed50, expected, quick, strains, table
from tests.problems import public_path

ENDS = ["median", "lower", "upper"]


def assert_covers(frame, published, within=np.inf):
    assert (frame["lower"] < published).all(), frame
    assert (published < frame["upper"]).all(), frame
    assert (abs(frame["median"] / published - 1) < within).all(), frame


@pytest.mark.slow
def test_budworm():
    result = quick(read_table(public_path("budworm.csv"), by="sex"), target_se=None)
    assert_covers(result.effective_dose(0.5), [4.689, 9.604], 0.05)
    assert_covers(result.potency("female")[:1], 2.048, 0.05)
    assert result.structure.idxmax() == "parallel"
    assert result.reliable
    assert not result.warnings


@pytest.mark.slow
def test_lamprey():
    result = quick(
        read_table(public_path("lamprey.csv"), by="month", where="nominal>0"), target_se=None
    )
    assert_covers(result.effective_dose(0.5), [1.250, 2.659, 4.009, 2.120], 0.05)
    assert result.structure["separate"] > 0.9
    assert 0.002 < result.misfit < 0.025
    assert not result.warnings
    doses = result.effective_dose(0.5, 0.95)
    published = np.array([1.306 - 1.184, 2.737 - 2.590, 4.348 - 3.651, 2.233 - 1.981])
    assert ((doses["upper"] - doses["lower"]) / published).min() >= 0.8


@pytest.mark.parametrize(
    ("name", "chance", "p", "published", "within"),
    [
        ("hoekstra_earthworms", None, 0.5, [28.28], np.inf),
        ("forced_choice", 0.5, 0.5, [0.004645], 0.05),
        ("benchmark_dose", None, 0.1, [2.20, 2.02], np.inf),
    ],
)
def test_single_curves(name, chance, p, published, within):
    result = quick(read_table(public_path(f"{name}.csv")), chance=chance)
    for figure in published:
        assert_covers(result.effective_dose(p), figure, within)
    if name == "hoekstra_earthworms":
        assert_covers(result.background(), 0.100)


@pytest.mark.parametrize("log_level", [None, False])
def test_the_unit_changes_nothing_else(log_level):
    counts = expected(6, floor=0.1)
    plain, scaled = (
        quick(table(counts, levels=k * LEVELS), log_level=log_level) for k in (1, 1000)
    )
    doses = [result.effective_dose([0.1, 0.5, 0.9])[ENDS] for result in (plain, scaled)]
    np.testing.assert_allclose(1000 * doses[0], doses[1], rtol=1e-9)
    pd.testing.assert_frame_equal(plain.models, scaled.models)


def test_survivors_give_the_doses_of_deaths():
    counts = expected(6, floor=0.1)
    deaths, survivors = quick(table(counts)), quick(table(40 - counts))
    assert (deaths.direction, survivors.direction) == ("rising", "falling")
    for ask in (lambda r: r.effective_dose([0.5, 0.9]), lambda r: r.background()):
        np.testing.assert_allclose(ask(deaths)[ENDS], ask(survivors)[ENDS], rtol=1e-3)
    np.testing.assert_allclose(deaths.predict()["mean"], 1 - survivors.predict()["mean"], atol=1e-3)
    assert deaths.priors == survivors.priors
    assert not survivors.warnings


def test_tenfold_doses_need_no_flag():
    levels = 10.0 ** np.arange(-2, 4)
    result = quick(table(expected(3, sigma=2.5, levels=levels), levels=levels))
    assert ed50(result)["median"] == pytest.approx(3, rel=0.1)
    assert not result.warnings


def test_control_deaths_do_not_bias_the_dose():
    result = quick(table(expected(8, floor=0.2, n=200), 200))
    assert ed50(result)["median"] == pytest.approx(8, rel=0.04)
    assert result.background()["median"][0] == pytest.approx(0.2, abs=0.015)
    assert result.effective_dose(0.9)["median"][0] == pytest.approx(
        8 * np.exp(0.7 * 1.2816), rel=0.06
    )
    assert not result.warnings


def test_unlike_controls_do_not_make_a_potency():
    result = quick(
        table({"a": expected(6, floor=0.02, n=100), "b": expected(6, floor=0.3, n=100)}, 100)
    )
    assert result.potency("a")["median"].tolist() == pytest.approx([1, 1], abs=0.03)
    assert result.background()["median"].tolist() == pytest.approx([0.02, 0.3], abs=0.02)
    assert result.structure.idxmax() == "same"


def test_a_forced_choice():
    data = table(expected(6, floor=0.5, n=100)[1:], 100, LEVELS[1:])
    told, untold = quick(data, chance=0.5), quick(data)
    assert ed50(told)["median"] == pytest.approx(6, rel=0.05)
    assert told.background()[ENDS].to_numpy().tolist() == [[0.5] * 3]
    assert not told.warnings
    assert ed50(untold)["lower"] < 6 < ed50(untold)["upper"]
    assert "chance=0.5" in untold.warnings[0]


@pytest.mark.slow
def test_the_form_of_the_data_changes_no_dose():
    counts = expected(6, n=8)
    y = (np.arange(8) < counts[:, None]).ravel()[::-1]
    grouped, single = quick(table(counts, 8)), quick(Responses(t=LEVELS.repeat(8)[::-1], y=y))
    np.testing.assert_allclose(ed50(grouped)[ENDS].tolist(), ed50(single)[ENDS].tolist())
    assert grouped.misfit == single.misfit
    frame = pd.DataFrame({"dose": LEVELS[1:], "dead": counts[1:], "total": 8})
    plain, logged = (quick(read_table(frame, log_level=flag)) for flag in (False, True))
    pd.testing.assert_frame_equal(plain.effective_dose(0.5), logged.effective_dose(0.5))


def test_signed_levels_are_taken_as_they_are_and_have_no_ratio():
    levels = np.arange(-3.0, 4)
    counts = {
        name: expected(np.exp(mu), 1, levels=np.exp(levels)) for name, mu in (("a", -1), ("b", 1))
    }
    result = quick(table(counts, levels=levels))
    assert result.effective_dose(0.5)["median"].tolist() == pytest.approx([-1, 1], abs=0.1)
    assert "Potency" not in result.text()
    with pytest.raises(ValueError, match="signed levels"):
        result.potency("a")


def test_the_frames():
    result = strains()
    doses = result.effective_dose([0.5, 0.99], interval=0.8)
    assert list(doses) == ["group", "p", *ENDS, "outside"]
    assert doses["group"].tolist() == ["lab", "lab", "field", "field"]
    assert doses["outside"].round().tolist() == [0, 1, 0, 1]
    assert ed50(result)["lower"] < doses["lower"][0] < doses["upper"][0] < ed50(result)["upper"]
    potency = result.potency("field")
    assert list(potency) == list(result.background()) == ["group", *ENDS]
    assert potency["median"][0] == pytest.approx(doses["median"][2] / doses["median"][0], rel=0.02)
    predicted = result.predict()
    assert list(predicted) == ["group", "level", "mean", "lower", "upper"]
    seen = pd.read_csv(STRAINS)
    np.testing.assert_allclose(predicted["mean"], seen["Dead"] / seen["Total"], atol=0.05)
    assert result.predict([0, 3])["level"].tolist() == [0, 3, 0, 3]
    assert list(result.models) == ["log_ml", "se", "log_bf", "log_bf_se", "probability", "reliable"]
    assert result.models["probability"].sum() == pytest.approx(1)
    assert result.structure.index.tolist() == ["same", "parallel", "separate"]
    assert result.summary()["median"].tolist() == doses["median"][::2].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("groups", "same"), [("ab", 0.7), ("abcdef", 0.999)])
def test_a_potency_allows_for_a_difference_that_the_table_cannot_rule_out(groups, same, tmp_path):
    data = table(dict.fromkeys(groups, (2, 6, 10, 14, 18)), n=20, levels=[1, 2, 4, 8, 16])
    result = fit(data, seed=1)
    assert result.reliable
    assert result.structure["same"] > same
    # By the delta method, the log of the ratio has an sd of 0.23.
    ends = result.potency("a").loc[1, ["lower", "upper"]].to_numpy(float)
    assert np.log(ends) == pytest.approx([-0.38, 0.38], abs=0.07)
    # Nor does a group borrow the others' precision: alone, its log ED50 has an sd of 0.16 or more.
    assert np.log(ed50(result)["upper"] / ed50(result)["lower"]) > 2 * 1.645 * 0.16
    result.save(tmp_path / "fit")
    assert load(tmp_path / "fit").potency("a").equals(result.potency("a"))
