"""`fit` says when not to believe it, and refuses what it cannot do."""

import numpy as np
import pytest

from permsdask import EvidenceWarning, Responses, fit
from tests.lab.fit.assays import LEVELS, ed50, expected, quick, strains, table

DOSES = LEVELS[1:]


@pytest.mark.parametrize(
    ("data", "shown", "cause"),
    [
        (table([0] * 6, levels=DOSES), "above 32", "No trial responded"),
        (table([40] * 7), "above 32", "No trial responded"),  # Survivors, as the control shows.
        (table([1] + [40] * 6), "below 1", "Every dosed trial responded"),
        (table([20, 19, 22, 18, 21, 20], levels=DOSES), "not determined", "no clear trend"),
        (table([1, 15], levels=[0, 5]), "not determined", "only one level"),
    ],
)
def test_a_dose_that_only_the_prior_tells_is_not_shown(data, shown, cause):
    with pytest.warns(EvidenceWarning, match=cause):
        result = fit(data, seed=1, target_se=0.04)
    assert result.reliable
    assert result.text().splitlines()[2].split(None, 1) == ["ED50", shown]
    assert result.summary()["note"].tolist() == [shown]
    (dose,) = result.to_dict()["effective_doses"]
    assert (dose["median"], dose["text"]) == (None, shown)
    assert dose["outside"] > 0.25


@pytest.mark.slow
def test_one_groups_trouble_leaves_the_others_their_doses():
    counts = [2, *expected(5)[1:], *[0] * 6, *expected(5)[:0:-1]]
    names = ["control"] + [name for name in ("sound", "immune", "reversed") for _ in DOSES]
    result = quick(Responses.grouped([0, *np.tile(DOSES, 3)], counts, [40] * 19, names))
    figures = result.to_dict()
    assert figures["reference"] == "sound"
    assert [row["median"] for row in figures["potencies"]] == [None, 1, None, None]
    assert result.effective_dose(0.5)["median"].isna().tolist() == [True, False, False, False]
    for cause in ("only controls in 'control'", "responded in 'immune'", "way in 'reversed'"):
        assert any(cause in warning for warning in result.warnings)


def test_a_dose_beyond_those_tested():
    result = quick(table(expected(70, sigma=1, n=100), 100))
    assert ed50(result)["outside"] > 0.9
    assert ed50(result)["lower"] < 70 < ed50(result)["upper"]
    (warning,) = result.warnings
    assert "outside the tested levels" in warning
    assert "extrapolated" in result.text()


def test_a_response_that_turns_back_is_a_misfit_and_not_scatter():
    counts = np.repeat([0, 2, 14, 30, 38, 22, 36], 2)
    result = quick(table(counts, levels=LEVELS.repeat(2)))
    assert result.misfit < 0.01
    assert result.reliable
    (warning,) = result.warnings
    assert "fits badly" in warning
    assert "level 16: 22 of 40" in warning


def test_replicates_that_scatter_are_no_misfit_of_the_curve():
    counts = expected(6).repeat(2) + np.array([0, 0, 0, 0, -2, 3, -7, 7, -8, 8, 3, -4, 0, 0])
    data = table(counts, levels=LEVELS.repeat(2))
    assert not quick(data).warnings
    (warning,) = quick(data, scatter=False).warnings
    assert "Replicates" in warning
    assert "too narrow" in warning
    assert "Leave scatter=False out" in warning


def test_a_low_ceiling_is_reported():
    result = quick(table(np.round(0.6 * expected(3, 0.4, n=400)), 400))
    assert (ceiling := result.ceiling()["median"][0]) == pytest.approx(0.6, abs=0.02)
    assert ed50(result)["median"] == pytest.approx(3, rel=0.05)
    assert ed50(result)["upper"] < 3.5  # Scatter is not taken to explain the plateau.
    assert f"level off near {ceiling:.2f}" in result.warnings[0]


@pytest.mark.slow
def test_unlike_controls_that_must_share_a_background():
    counts = [*expected(6, floor=0.02), *expected(6, floor=0.3), *expected(6)[1:]]
    levels, names = [*LEVELS, *LEVELS, *DOSES], ["a"] * 7 + ["b"] * 7 + ["c"] * 6
    result = quick(Responses.grouped(levels, counts, [40] * 20, names))
    assert any("no control in 'c'" in warning for warning in result.warnings)


def test_too_few_draws_are_unreliable_and_every_summary_says_so():
    result = quick(table(expected(6)), samples=64)
    assert not result.reliable
    with pytest.warns(EvidenceWarning, match="unreliable.*samples=64"):
        result.effective_dose(0.5)


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (table({name: expected(6) for name in range(101)}), {}, "101 groups.*at most 100"),
        (Responses(t=np.arange(5001), y=np.arange(5001) % 2), {}, "5,001 distinct.*Round"),
        (Responses(y=[0, 1]), {}, "needs a level"),
        (Responses(t=[-np.inf, 1], y=[0, 1]), {}, "finite levels"),
        (Responses(t=[0, 0], y=[0, 1]), {}, "Every level is 0"),
        (Responses(t=[-1, 1], y=[0, 1]), {"log_level": True}, "-1 has no logarithm"),
        (table(expected(6)), {"chance": 50}, "chance"),
        (table(expected(6)), {"chance": -0.5}, "chance"),
        (table(expected(6, floor=0.1)), {"chance": 0}, "controls responded"),
        (table(expected(6)), {"extra": {"probit": print}}, "Rename"),
    ],
)
def test_refusals(data, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        fit(data, **keywords)


def test_refusals_of_a_result():
    asks = {
        "They are 'lab', 'field'": lambda: strains().potency("Lab"),
        "^p ": lambda: strains().effective_dose([0.5, 90]),
        "^interval": lambda: strains().background(95),
        "negative": lambda: strains().predict([-1]),
    }
    for cause, ask in asks.items():
        with pytest.raises(ValueError, match=cause):
            ask()
