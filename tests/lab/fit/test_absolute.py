"""Absolute doses, one-sided bounds, slopes, and the choice of curve."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from permsdask import Responses, estimate, fit, models, read_table
from tests.lab.fit.assays import LEVELS, expected, quick, table
from tests.problems import public_path

TEXTBOOK = {"links": "probit", "chance": 0, "lapse": False}
PLATEAU = Responses.grouped([1, 2.5, 5, 10, 25, 50, 100], [3, 10, 17, 18, 19, 18, 19], [20] * 7)


@functools.cache
def fitted(is_falling, log_level):
    counts = np.round(0.93 * expected(6, floor=0.1))
    return quick(table(40 - counts if is_falling else counts), log_level=log_level, links="logit")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(0.001, 0.999), st.booleans(), st.booleans())
def test_a_one_sided_bound_is_where_the_band_meets_the_rate(p, is_falling, log_level):
    result = fitted(is_falling, log_level)
    dose = result.effective_dose(p, 0.95, absolute=True, one_sided=True).iloc[0]
    ends = ("lower", "upper") if is_falling else ("upper", "lower")
    for bound, end in zip(("lower", "upper"), ends, strict=True):
        level = dose[bound]
        if np.isfinite(level) and (level or not log_level):
            assert result.predict([level], 0.9)[end][0] == pytest.approx(p, abs=2e-3)
        else:  # Then the band never gets there.
            assert dose["unreached"] >= 0.05
            far = result.predict([level if np.isfinite(level) else np.sign(level) * 1e200], 0.9)
            assert (far[end][0] < p) == ((level > 0) != is_falling)


def test_a_rate_beyond_the_ceiling_is_unreached_and_a_relative_dose_says_what_it_is():
    result = quick(PLATEAU)
    relative = result.effective_dose(0.95)["median"][0]
    (dose,) = result.to_dict(0.95)["effective_doses"]
    assert dose["rate"] == pytest.approx(result.predict([relative])["mean"][0], abs=0.025)
    assert dose["rate"] < 0.92
    for output in (result.text(0.95), dose["note"], result.table(0.95)["doubts"][0]):
        assert f"true rate {100 * dose['rate']:.0f}%" in output
        assert "absolute=True" in output
    absolute = result.effective_dose(0.97, absolute=True).iloc[0]
    assert absolute["unreached"] > 0.5
    assert absolute["median"] == np.inf
    assert "never reached" in result.text(0.97, absolute=True)
    assert [doubt.code for doubt in result.extrapolations([0.97], True)] == ["never reached"]


def test_the_true_rate_is_judged_by_the_nearer_tail():
    result = quick(table(expected(6, floor=0.03, n=100), 100), links="probit", lapse=False)
    doses = result.to_dict([0.001, 0.5, 0.999])["effective_doses"]
    assert ["note" in dose for dose in doses] == [True, False, False]
    assert doses[0]["rate"] == pytest.approx(0.03, abs=0.015)
    assert "absolute" not in quick(PLATEAU, **TEXTBOOK).text([0.001, 0.999])


def test_a_posterior_of_estimate_has_bounds_and_knows_what_it_never_reaches():
    def cdf(params, levels):
        return params["top"][:, None] * special.ndtr(levels - 1)

    def simulate(rng, params, n):
        top = params["top"][:, None]
        return np.where(rng.random((len(top), n)) < top, rng.normal(1, 1, (len(top), n)), np.inf)

    model = models.Parametric({"top": stats.uniform()}, simulate, cdf)
    posterior = estimate(model, Responses.grouped([50], [8], [10]), samples=2e4, seed=1).posterior
    dose, top = posterior.effective_dose(0.5, 0.9, absolute=True, one_sided=True), stats.beta(9, 3)
    assert dose.unreached == pytest.approx(top.cdf(0.5), abs=0.012)
    bounds = 1 + special.ndtri(0.5 / top.ppf([0.9, 0.1]))
    assert [dose.lower, dose.upper] == pytest.approx(bounds, abs=0.08)
    assert "unreached" not in posterior.effective_dose([0.5])


def test_the_textbook_probit_has_the_textbook_slope():
    counts = {"a": expected(5, 0.5, n=400), "b": expected(8, 1.1, n=400)}
    result = quick(table(counts, 400), **TEXTBOOK, scatter=False)
    assert {name.split(",")[0] for name in result.models.index} == {"probit"}
    assert not result.models.index.str.contains("lapse|floor|scatter").any()
    assert result.slope()["median"].tolist() == pytest.approx(np.log(10) / [0.5, 1.1], rel=0.04)
    plain = table(expected(np.e**3, 2, n=400, levels=np.exp(LEVELS / 4)), 400, LEVELS / 4)
    assert quick(plain, **TEXTBOOK, log_level=False).slope()["median"][0] == pytest.approx(
        0.5, 0.04
    )


def test_one_hit_needs_only_one_level():
    result = quick(
        Responses.grouped([1000], [300], [1000]),
        links="one-hit",
        chance=0,
        lapse=False,
        scatter=False,
    )
    (scale,) = result.to_dict()["one_hit_scale"]
    truth = -1000 / np.log1p(-stats.beta(300.5, 700.5).ppf([0.5, 0.95, 0.05]))
    assert [scale[end] for end in ("median", "lower", "upper")] == pytest.approx(truth, rel=0.015)
    assert "One-hit scale" in result.text()


def holds(frame, values):
    return ((frame["lower"] < values) & (values < frame["upper"])).all()


@pytest.mark.slow
def test_published_slopes_and_doses():
    path = public_path("three_insecticides.csv")
    result = quick(read_table(path, by="strain", where="insecticide=bendiocarb"), **TEXTBOOK)
    assert holds(result.slope(), [7.69, 5.88, 8.52])
    assert holds(result.effective_dose(0.5), [0.273, 57, 79])
    assert holds(result.potency("Kisumu")[1:], 1 / np.array([207, 290]))
    shots = quick(read_table(public_path("neyer.csv")), **TEXTBOOK, log_level=False)
    assert holds(shots.slope(), 1 / 1.04)
    assert holds(shots.effective_dose([0.5, 0.999], absolute=True), [5.39, 8.61])
    cells = read_table(public_path("limiting_dilution.csv"), by="group")
    dilution = quick(cells, **TEXTBOOK | {"links": "one-hit"})
    assert holds(dilution.effective_dose(1 - np.exp(-1)), [31_863, 4509, 22_490, 1369])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"links": "weibull"}, "links must name some of probit, logit, cloglog, one-hit"),
        ({"links": []}, "links must name"),
        ({"links": "one-hit", "log_level": False}, "one-hit.*leave log_level=False out"),
        ({"lapse": 0.02}, "lapse must be True, False or None"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fit(PLATEAU, **keywords)
