"""The next level of a sensitivity test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permsdask import EvidenceWarning, Responses, models, next_level, plots, read_table

LEVELS = [50, 30, 40, 46, 37, 43, 39, 44, 35, 48]
SHOTS = Responses(LEVELS, [1, 0, 0, 1, 0, 0, 1, 1, 0, 1])
GUESS = Responses([0, 100], [0, 1])
FAMILIES = stats.norm(), stats.logistic(), stats.gumbel_l()


def brute_force(data, chance, medians, scores=(-5, 4)):
    """The stated prior on a plain grid: weights, and each point's curve and its inverse."""
    mu, score = (a.ravel() for a in np.meshgrid(medians, np.linspace(*scores, 60)))
    sd = 10 * np.exp(1.25 * score)

    def curve(level):
        rises = [f.cdf(f.median() + f.std() * (level - mu) / sd) for f in FAMILIES]
        return chance + (1 - chance) * np.concatenate(rises)

    def dose(p):
        share = (p - chance) / (1 - chance)
        return np.concatenate([mu + sd * (f.ppf(share) - f.median()) / f.std() for f in FAMILIES])

    w = np.tile(stats.t(2, 50, 35).pdf(mu) * stats.norm.pdf(score), 3)
    w *= np.resize(np.gradient(medians), len(w))
    with np.errstate(over="ignore"):
        for level, s, m in zip(data.t, data.successes, data.trials, strict=True):
            w = w * curve(level) ** s * (1 - curve(level)) ** (m - s)
    return w / w.sum(), curve, dose


def fired(truth, count, low=0, high=100, **keywords):
    levels, responses = [], []
    for tolerance in truth.rvs(count, random_state=1):
        data = Responses(levels, responses) if levels else None
        levels.append(next_level(data, low, high, **keywords).level)
        responses.append(tolerance <= levels[-1])
    return Responses(levels, responses)


FAR_OFF = Responses([290, 301, 300.2, 305, 300, 299], [0, 1, 1, 1, 0, 0])
MANY = Responses.grouped([30, 40, 50], [30, 210, 380], [400] * 3)
GUESSED = Responses.grouped([20, 35, 50, 65], [9, 12, 17, 20], [20] * 4)


@pytest.mark.parametrize(
    ("data", "chance", "p", "grid"),
    [
        (SHOTS, 0, 0.9, [42 + np.sinh(np.linspace(-7, 7, 300))]),
        (FAR_OFF, 0, 0.5, [300 + np.sinh(np.linspace(-10, 10, 900)) / 10]),
        (MANY, 0, 0.99, [np.linspace(37, 42, 100), (-0.6, -0.1)]),
        (GUESSED, 0.5, 0.75, [45 + np.sinh(np.linspace(-6, 6, 300))]),
    ],
)
def test_the_doses_are_those_of_the_stated_prior(data, chance, p, grid):
    w, _, dose = brute_force(data, chance, *grid)
    expected = np.quantile(dose(p), [0.5, 0.05, 0.95], weights=w, method="inverted_cdf")
    found = next_level(data, 0, 100, p, chance=chance).doses.iloc[0]
    width = expected[2] - expected[1]
    assert list(found[["median", "lower", "upper"]]) == pytest.approx(expected, abs=0.06 * width)


@np.errstate(over="ignore")
def test_the_level_leaves_nearly_the_least_expected_variance():
    w, curve, dose = brute_force(SHOTS, 0, 42 + np.sinh(np.linspace(-6, 6, 120)))
    order, scores = np.argsort(dose(0.9)), np.empty(len(w))
    scores[order] = stats.norm.ppf((np.cumsum(w[order]) - w[order] / 2).clip(1e-9, 1 - 1e-9))

    def left(level):
        outcomes = w * curve(level), w * (1 - curve(level))
        return sum(v @ (scores - np.average(scores, weights=v)) ** 2 for v in outcomes)

    now, best = w @ (scores - w @ scores) ** 2, min(map(left, np.arange(20, 90, 2)))
    assert now - left(next_level(SHOTS, 0, 100, 0.9).level) > 0.9 * (now - best) > 0


@pytest.mark.parametrize("truth", [stats.norm(-200, 8), stats.norm(63, 1)])
def test_a_wrong_guess_does_not_trap_the_test(truth):
    dose = next_level(fired(truth, 30), 0, 100).doses["median"][0]
    assert dose == pytest.approx(truth.mean(), abs=truth.std())


def test_it_keeps_no_state_and_the_prior_does_not_move():
    first, later = next_level(None, 0, 100), next_level(SHOTS, 0, 100)
    assert first.level == pytest.approx(50, abs=3)
    assert first.priors == later.priors
    backwards = Responses(SHOTS.t[::-1], SHOTS.y[::-1])
    assert next_level(backwards, 0, 100).level == later.level


def test_a_log_scale_is_the_plain_one_in_logs():
    table = pd.DataFrame({"dose": np.exp(SHOTS.t / 10), "response": SHOTS.y})
    plain = next_level(SHOTS, 0, 100, 0.9).doses["median"][0]
    for data in read_table(table), read_table(table, log_level=True):
        logged = next_level(data, 1, np.exp(10), 0.9, log_level=True).doses["median"][0]
        assert 10 * np.log(logged) == pytest.approx(plain, abs=0.05)


def test_levels_fall_on_the_step_and_within_the_limits():
    shots = fired(stats.norm(5, 1), 12, 0, 10, p=0.99, step=0.1, limits=(3.25, 5.7))
    assert set(shots.t) <= {k / 10 for k in range(33, 58)}
    assert shots.t.max() == 5.7
    advice = next_level(shots, 0, 10, 0.99, limits=(3.25, 5.7))
    assert any("beyond the limits" in note for note in advice.notes)
    assert next_level(Responses([1] * 5, [1] * 5), 1, 9, log_level=True, step=1).level == 1


def test_it_says_when_the_doses_are_the_priors_and_when_the_shapes():
    apart = Responses([50, 30, 40, 46], [1, 0, 0, 1])
    for data in None, apart:
        assert "mostly the prior's" in repr(next_level(data, 0, 100))
    assert not next_level(SHOTS, 0, 100, [0.5, 0.9]).notes
    (note,) = next_level(MANY, 0, 100, 0.999).notes
    assert "ED99.9 lies in a far tail" in note
    assert "ED99.9 is still mostly the prior's" in next_level(SHOTS, 0, 100, 0.999).notes[0]


def tolerances(rng, size, n):
    sd = 10 * rng.lognormal(0, 1.25, (size, 1))
    return 50 + 35 * rng.standard_t(2, (size, 1)) + sd * rng.normal(size=(size, n))


def test_a_plain_function_gives_the_advice_of_its_prior():
    """It is the default prior, but for the link."""
    shots = Responses(np.tile(SHOTS.t, 5), np.tile(SHOTS.y, 5))
    ours, default = (next_level(shots, 0, 100, 0.8, model, seed=1) for model in (tolerances, None))
    ends = ["median", "lower", "upper"]
    np.testing.assert_allclose(ours.doses[ends], default.doses[ends], atol=2)
    assert ours.level == pytest.approx(default.level, abs=6)


@pytest.mark.slow
def test_a_plain_function_before_the_first_shot_and_its_seed():
    first, again = (next_level(None, 0, 100, model=tolerances, seed=1) for _ in range(2))
    assert first.level == again.level == pytest.approx(50, abs=15)


@pytest.mark.parametrize(
    "name", ["dirichlet", "probit", "parametric", pytest.param("pyramid", marks=pytest.mark.slow)]
)
def test_built_in_models(name):
    model = models.default(name, GUESS)
    assert next_level(None, 0, 100, model=model, seed=1).doses["median"][0] == pytest.approx(
        50, abs=10
    )
    sharp = Responses.grouped([10, 25, 35, 50], [0, 3, 9, 12], [12] * 4)
    advice = next_level(sharp, 0, 100, model=model, seed=1)
    assert 15 < advice.level < 45
    assert advice.doses["lower"][0] < 30 < advice.doses["upper"][0]


def test_a_known_curve_is_tested_at_its_dose():
    advice = next_level(None, 0, 100, 0.9, models.Fixed(stats.norm(40, 5)), seed=1)
    assert advice.level == pytest.approx(stats.norm.ppf(0.9, 40, 5), abs=0.3)


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (None, {"low": 100, "high": 0}, "reversed"),
        (None, {"log_level": True}, "log scale cannot reach 0"),
        (None, {"p": 0.4, "chance": 0.5}, "never as low as 0.4"),
        (None, {"p": 90}, "^p "),
        (None, {"limits": (5, 1)}, "^limits"),
        (None, {"limits": (1.1, 1.9), "step": 1}, "No level"),
        (Responses([0, 5], [1, 1]), {"low": 1, "log_level": True}, "level 0 responded"),
        (Responses([-1], [0]), {"low": 1, "log_level": True}, "no logarithm"),
        (SHOTS, {"model": models.Fixed(stats.uniform(60, 5))}, "rules these shots out"),
        (SHOTS, {"model": models.Regression(np.log(LEVELS))}, "level itself"),
        (SHOTS, {"model": models.default("gp", SHOTS)}, "gives no doses"),
        (Responses([1, 2], [0, 1], ["a", "b"]), {}, "groups"),
    ],
)
def test_refusals(data, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        next_level(data, **{"low": 0, "high": 100} | keywords)


def test_falling_responses_are_warned_of():
    with pytest.warns(EvidenceWarning, match="fall as the level rises"):
        advice = next_level(Responses(SHOTS.t, 1 - SHOTS.y), 0, 100)
    assert advice.to_dict()["warnings"] == list(advice.warnings)


def test_the_plot_has_the_shots_in_order_and_the_band():
    from matplotlib.figure import Figure

    advice = next_level(SHOTS, 0, 100)
    ax = plots.shots(advice, Figure().add_subplot())
    assert ax.lines[0].get_ydata().tolist() == LEVELS
    (band,) = ax.patches
    ends = band.get_y(), band.get_y() + band.get_height()
    assert ends == pytest.approx(advice.doses[["lower", "upper"]].to_numpy()[0])


@pytest.mark.parametrize(("low", "high", "step"), [(2020, 2021, None), (1e9, 2e9, 1)])
def test_the_level_is_shown_with_all_its_digits(low, high, step):
    advice = next_level(Responses([(low + high) / 2], [1]), low, high, step=step)
    assert float(repr(advice).split()[2]) == advice.level
    (label,) = (text for text in plots.shots(advice).get_legend_handles_labels()[1] if ":" in text)
    assert float(label.split()[1]) == advice.level
    assert "After 1 shot\n" in repr(advice)


def test_a_narrow_range_keeps_its_digits_in_words():
    advice = next_level(None, 2020, 2021, limits=(2020.8, 2021))
    assert "centre 2020.5 " in advice.priors["mu"]
    assert "near 2020.5" in advice.notes[-1]


def test_a_guess_in_other_units_is_refused():
    with pytest.raises(ValueError, match="in the units of the table"):
        next_level(SHOTS, 0, 0.001)


def test_chance_is_refused_for_a_model_without_that_floor():
    with pytest.raises(ValueError, match="fall below chance"):
        next_level(None, 0, 100, model=models.default("probit", GUESS), chance=0.5)
