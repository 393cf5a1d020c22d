"""`Rate`, whose changes are summed exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from examples import change_problems as cases
from permsdask import (
    EvidenceWarning,
    Responses,
    changepoint,
    estimate,
    load,
    models,
    read_table,
    save_draws,
    segment,
    study,
)
from tests.problems import CHECKOUT

SHARED = CHECKOUT.parent / "shared" / "data"
TWICE = Responses(y=[0] * 20 + [1] * 20 + [0] * 20)
lots = st.integers(0, 6).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))
trials = st.tuples(st.integers(0, 1), st.just(1))


@pytest.mark.filterwarnings("ignore:The likeliest number")
@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    rows=st.lists(trials, min_size=4, max_size=10) | st.lists(lots, min_size=4, max_size=9),
    shapes=st.tuples(st.floats(0.1, 20), st.floats(0.1, 20)),
    most=st.integers(1, 4),
    margin=st.integers(1, 2),
)
def test_it_equals_brute_force(rows, shapes, most, margin):
    ones, counts = np.array([(1, 1), *rows]).T
    data = Responses(y=ones) if (counts == 1).all() else Responses.grouped(None, ones, counts)
    a, b = shapes

    def evidence(start, stop):
        s, n = ones[start:stop].sum(), counts[start:stop].sum()
        return special.betaln(a + s, b + n - s) - special.betaln(a, b)

    every = [cases.every_placement(evidence, len(ones), k, margin) for k in range(most + 1)]
    every = [each for each in every if each]
    log_ml = np.array([special.logsumexp([*each.values()], b=1 / len(each)) for each in every])
    numbers = special.softmax(log_ml + np.log([len(every) - 1, *[1] * (len(every) - 1)]))
    places = np.zeros(len(ones))
    for share, each in zip(numbers, every, strict=True):
        for taus, p in zip(each, special.softmax([*each.values()]), strict=True):
            places[list(taus)] += share * p

    result = segment(models.Rate(a, b), data, most, margin)
    found = result.changes
    np.testing.assert_allclose(found.log_ml[: len(every)], log_ml + cases.log_binomials(data))
    np.testing.assert_allclose(found.probability, np.pad(numbers, (0, most + 1 - len(every))))
    np.testing.assert_allclose(result.probability, places[result.tau])
    assert numbers[len(result.best)] == pytest.approx(numbers.max())
    likeliest = every[len(result.best)]
    assert likeliest[result.best] == pytest.approx(max(likeliest.values()))


@pytest.mark.skipif(not SHARED.exists(), reason="needs ../shared/data")
def test_published_sequences():
    blinks, signs = (
        read_table(SHARED / f"{name}.csv", purpose="changepoint")
        for name in ("eyeblink", "page_signs")
    )
    with pytest.warns(EvidenceWarning, match="largest that was allowed"):
        two = segment(models.Rate(), blinks, most=2)
    log_bf = two.changes.log_ml - two.changes.log_ml[0]
    assert log_bf.tolist() == pytest.approx([0, 68.425, 146.066], abs=5e-4)
    assert two.best == (65, 419)
    one = changepoint(models.Rate(), signs)
    assert (one.log_bf, one.mode) == (pytest.approx(1.572, abs=5e-4), 17)
    assert one.probability.max() == pytest.approx(0.222, abs=5e-4)


def test_each_segment_has_its_counts_and_its_rate():
    row = segment(models.Rate(2, 3), TWICE).segments.loc[1]
    assert row[["start", "stop", "trials", "successes"]].tolist() == [20, 40, 20, 20]
    expected = stats.beta(22, 3).ppf([0.5, 0.05, 0.95])
    np.testing.assert_allclose(row[["rate", "lower", "upper"]], expected)


def test_a_prior_for_each_number_is_kept_to_those_with_room():
    found = segment(models.Rate(), TWICE, 3, 20, prior=[0.4, 0.4, 0, 0.2]).changes
    assert found.prior.tolist() == [0.5, 0.5, 0, 0]
    assert found.probability[2:].tolist() == [0, 0]


def test_the_largest_number_being_the_likeliest_is_warned_of_with_a_remedy_that_works():
    with pytest.warns(EvidenceWarning, match="Try most=5"):
        assert segment(models.Rate(), TWICE, most=2).reliable
    assert not segment(models.Rate(), TWICE, most=5).warnings


def test_lots_in_order_of_level_may_be_a_table_that_was_sorted():
    with pytest.warns(EvidenceWarning, match="in order of level"):
        segment(models.Rate(), Responses.grouped([1, 2, 3, 4], [5] * 4, [10] * 4), margin=1)


@pytest.mark.parametrize("levels", [None, [1, 2]])
def test_estimate_sums_it(levels, tmp_path):
    data = Responses.grouped(levels, [3, 4], [10, 10])
    exact = special.betaln(9, 16) - special.betaln(2, 3) + cases.log_binomials(data)
    estimate(models.Rate(2, 3), data, seed=1).save(tmp_path / "saved")
    result = load(tmp_path / "saved")
    assert (result.log_ml, result.se, result.method) == (pytest.approx(exact), 0, "exact")
    assert result.posterior.mean("rate") == pytest.approx(9 / 25, abs=0.005)
    assert study({"rate": (models.Rate(2, 3), data)}, 1, seed=1).log_ml[0] == pytest.approx(exact)


def test_its_draws_have_the_same_evidence():
    data = Responses(y=[0, 1, 1, 0, 0, 0])
    result = estimate(models.Rate(2, 3)(np.random.default_rng(1), 20_000, 6), data)
    assert abs(result.log_ml - special.betaln(4, 7) + special.betaln(2, 3)) < 4 * result.se


def test_its_draws_are_not_saved_for_lots(tmp_path):
    with pytest.raises(ValueError, match="give the model itself to estimate"):
        save_draws(models.Rate(), Responses.grouped(None, [3, 4], [10, 10]), tmp_path / "draws")
    assert not (tmp_path / "draws").exists()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TWICE, {"most": 11}, "the limit is 10"),
        (TWICE, {"most": 0}, "most must be"),
        (TWICE, {"margin": 31}, "leaves no tau"),
        (TWICE, {"prior": [0.5, 0.5]}, "5 probabilities"),
        (TWICE, {"prior": [0, 0, 0, 0, 1], "margin": 20}, "room for at most 2"),
        (Responses(y=np.zeros(20_001)), {}, "the limit is 20,000"),
        (Responses(y=[0, 1] * 6, strata=[0, 1] * 6), {}, "have strata"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        segment(models.Rate(), data, **options)
