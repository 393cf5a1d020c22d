"""`segment` for models that are sampled."""

import itertools
import json

import numpy as np
import pytest
from scipy import special, stats

from examples import change_problems as cases
from permsdask import (
    Draws,
    EvidenceWarning,
    Responses,
    changepoint,
    estimate,
    load,
    models,
    plots,
    segment,
)
from permsdask.changepoints.outline import further_changes, outline_of
from permsdask.changepoints.reduction import ScanReduction
from permsdask.changepoints.scan import ScanPartial
from permsdask.changepoints.search import _candidates
from permsdask.changepoints.sequence import Sequence
from permsdask.reductions.reduction import RunFacts
from tests.formats.resuming import no_work

pytestmark = pytest.mark.filterwarnings("ignore:The likeliest number")

RNG = np.random.default_rng(3)
SHIFTED = cases.shifting(RNG, RNG.choice([-1, -0.5, 0, 0.5, 1], 60), [-0.7, 0.7], 0.4)
LEVELS = RNG.choice([-1, 0, 1], 12)
RATES = cases.curve(LEVELS, np.repeat([-0.6, 0.6, -0.3], 4), 0.6)
LOTS = Responses.grouped(LEVELS, RNG.binomial(30, RATES), [30] * 12)
FORMULA = cases.formula(LOTS)
QUICK = {"samples": 3200, "seed": 1}


def assert_right(result, truth):
    assert result.reliable
    assert (abs(result.changes.log_ml - truth) < 4 * result.changes.se).all()


def urn(rng, size, n):
    return models.DirichletProcess(2, stats.norm())(rng, size, n)


@pytest.fixture(scope="module")
def counted():
    return segment(cases.normal, SHIFTED, most=2, **QUICK)


def test_a_simulator_against_quadrature(counted):
    assert_right(counted, cases.by_quadrature(cases.normal, SHIFTED, 2, 5))
    evidence = cases.segment_evidence(cases.normal, SHIFTED)
    places = np.zeros(60)
    for changes in 1, 2:
        every = cases.every_placement(lambda a, b: evidence[a, b], 60, changes, 5)
        for taus, p in zip(every, special.softmax([*every.values()]), strict=True):
            places[list(taus)] += p * counted.changes.probability[changes]
    np.testing.assert_allclose(counted.probability, places[counted.tau], atol=0.05)
    assert counted.best == max(every, key=every.get)


@pytest.mark.parametrize("model", [cases.normal, FORMULA], ids=["counted", "formula"])
def test_lots_with_their_best_placement_and_its_doses(model, monkeypatch):
    if model is FORMULA:  # No error is then left but that of Monte Carlo.
        monkeypatch.setattr("permsdask.changepoints.search._FITTING_DRAWS", 2**16)
    result = segment(model, LOTS, most=2, margin=2, **QUICK)
    assert_right(result, cases.by_quadrature(cases.normal, LOTS, 2, 2))
    evidence = cases.segment_evidence(cases.normal, LOTS)
    every = cases.every_placement(lambda a, b: evidence[a, b], 12, 2, 2)
    assert result.best == max(every, key=every.get)
    for row in result.segments.itertuples():
        rows = slice(row.start, row.stop)
        own = Responses.grouped(LEVELS[rows], LOTS.successes[rows], LOTS.trials[rows])
        location = np.linspace(-3, 3, 601)[:, None, None]
        spread = np.linspace(-4, 4, 41)[:, None]
        p = cases.curve(own.t, location, np.exp(0.5 * spread - 0.5))
        w = (p**own.successes * (1 - p) ** (30 - own.successes)).prod(axis=2) @ stats.norm.pdf(
            spread[:, 0]
        )
        cdf = (w * stats.norm.pdf(location.ravel())).cumsum()
        exact = np.interp([0.5, 0.05, 0.95], cdf / cdf[-1], location.ravel())
        np.testing.assert_allclose([row.ed50, row.lower, row.upper], exact, atol=0.05)


@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
@pytest.mark.parametrize("levels", [3, 36], ids=["all coordinates", "some left to chance"])
def test_a_dirichlet_process_against_its_exact_sums(levels):
    model = models.DirichletProcess(3, stats.norm())
    t = np.random.default_rng(1).permutation(np.resize(np.linspace(-1, 1, levels), 36))
    data = cases.shifting(np.random.default_rng(2), t, [0, 0.5], 1)

    def evidence(start, stop):
        rows = Responses(t[start:stop], data.y[start:stop])
        return model.summed(np.random.default_rng(0), 1, rows)[0]

    every = (cases.every_placement(evidence, 36, changes, 15) for changes in (0, 1))
    truth = [special.logsumexp([*each.values()], b=1 / len(each)) for each in every]
    assert_right(segment(model, data, most=1, margin=15, **QUICK), truth)


def test_choices_against_quadrature_and_with_stimuli_of_their_own():
    truth = cases.by_quadrature(cases.normal, SHIFTED, 2, 5)
    result = segment(cases.CHOICES, SHIFTED, most=2, **QUICK)
    assert_right(result, truth)
    by_formula = segment(FORMULA, SHIFTED, most=2, **QUICK).segments
    np.testing.assert_allclose(result.segments.ed50[1:], by_formula.ed50[1:], atol=0.1)

    one = changepoint(
        models.Choices(cases.PRIORS, cases.chooses, SHIFTED.t), Responses(y=SHIFTED.y), **QUICK
    )
    assert abs(one.log_bf - (truth[1] - truth[0])) < 4 * one.log_bf_se


def test_choices_that_share_an_effect_are_refused():
    def with_a_bias(rng, params, stimuli):
        return cases.chooses(rng, params, stimuli + rng.normal())

    with pytest.raises(ValueError, match="not independent"):
        segment(models.Choices(cases.PRIORS, with_a_bias), SHIFTED, seed=1)


def test_a_curve_with_no_parameters_gives_no_evidence_either_way():
    exact = estimate(models.Fixed(stats.norm()), SHIFTED, adapt=True).log_ml
    result = segment(models.Fixed(stats.norm()), SHIFTED, **QUICK)
    np.testing.assert_allclose(result.changes.log_ml, exact)


@pytest.mark.filterwarnings("ignore:.*log_weight:permsdask.EvidenceWarning")
def test_a_vague_prior_with_a_mirror_and_weights_of_its_own():
    """It is `cases.normal`, drawn from a far wider proposal."""

    def model(rng, size, n):
        location = rng.normal(0, 50, size)
        spread = special.ndtri(2 * special.ndtr(abs(rng.normal(size=size))) - 1)
        x = rng.normal(location[:, None], np.exp(0.5 * spread - 0.5)[:, None], (size, n))
        log_weight = stats.norm.logpdf(location) - stats.norm.logpdf(location, 0, 50)
        return Draws(x, log_weight=log_weight)

    result = segment(model, LOTS, most=1, margin=2, **QUICK)
    truth = cases.by_quadrature(cases.normal, LOTS, 1, 2)
    assert (abs(result.changes.log_ml - truth) < 4 * result.changes.se).all()
    assert (result.changes.se < 0.15).all()


def test_an_early_stray_response_is_weighed_by_stretched_noise():
    data = cases.early_stray(-1.65)
    null, change = cases.by_quadrature(cases.narrow, data, 1, 5)
    result = changepoint(cases.narrow, data, adapt=True, **QUICK)
    assert (result.reliable, result.mode) == (True, 31)
    assert abs(result.log_bf - (change - null)) < 4 * result.log_bf_se


def test_a_scan_flags_a_tau_that_no_draw_fits_though_all_else_is_well():
    """The first trial needs a rare value, which few draws have among their first few."""
    x = np.random.default_rng(1).random((4000, 40))
    x[np.random.default_rng(2).random(x.shape) < 0.05] = -2
    x[:, 0] = 0.5
    data = Responses(np.r_[-1, np.ones(39)], np.ones(40))
    with pytest.warns(EvidenceWarning) as caught:
        changepoint(x, data, margin=1)
    assert "hardly any draw fits a change at 1 of the places" in str(caught[-1].message)


def test_a_response_that_the_model_cannot_give_is_flagged_after_a_short_run():
    def bounded(rng, size, n):
        return rng.uniform(-0.5, 0.5, (size, 1)) + rng.uniform(-1, 1, (size, n))

    data = Responses(t=np.r_[-3, np.zeros(19)], y=[1, 0] * 10)
    with pytest.warns(EvidenceWarning) as caught:
        result = segment(bounded, data, most=1, seed=1)
    assert "too rarely to be met" in str(caught[0].message)
    assert (result.reliable, result.samples) == (False, 8000)
    assert result.segments.empty
    assert plots.changepoint(result).get_title().startswith("UNRELIABLE")


def test_the_same_bits_on_a_cluster_and_from_a_checkpoint(counted, client, tmp_path):
    given = cases.normal, SHIFTED, 2
    with pytest.warns(EvidenceWarning, match="max_time came before"):
        segment(*given, max_time=1e-3, checkpoint=tmp_path, **QUICK)
    resumed = segment(*given, samples=3200, checkpoint=tmp_path, scheduler=client)
    finished = segment(*given, samples=3200, checkpoint=tmp_path, scheduler=no_work)
    assert resumed.to_dict() == finished.to_dict() == counted.to_dict()
    with pytest.raises(ValueError, match="of another run"):
        segment(*given, margin=4, checkpoint=tmp_path)


def test_a_checkpoint_grows_to_a_longer_run(tmp_path):
    given = FORMULA, SHIFTED, 1
    segment(*given, samples=8000, seed=1, checkpoint=tmp_path)
    longer = segment(*given, samples=9000, checkpoint=tmp_path)
    assert longer.to_dict() == segment(*given, samples=9000, seed=1).to_dict()


def test_it_is_saved_whole(counted, tmp_path):
    counted.save(tmp_path / "saved")
    loaded = load(tmp_path / "saved")
    assert json.dumps(loaded.to_dict(), allow_nan=False) == json.dumps(counted.to_dict())
    assert loaded.summary().equals(counted.changes)
    assert repr(loaded) == repr(counted)


def test_the_picture_has_the_responses_the_fits_and_the_places(counted):
    ax = plots.changepoint(counted)
    responses, *_, fits = ax.collections
    assert responses.get_offsets().tolist() == [*map(list, zip(itertools.count(1), SHIFTED.t))]
    assert [line[0, 1] for line in fits.get_segments()] == counted.segments.ed50.tolist()
    (bars,) = ax.figure.axes[1].patches
    np.testing.assert_array_equal(bars.get_data().values, counted.probability)


def test_a_drawn_interval_stops_short_only_at_the_edge_of_the_picture():
    data = Responses(np.zeros(20), [1] * 10 + [0] * 10)
    result = segment(FORMULA, data, most=1, **QUICK)
    ax = plots.changepoint(result)
    (band,) = ax.patches
    np.testing.assert_allclose(band.get_data().baseline, result.segments.lower.clip(*ax.get_ylim()))


def test_changepoint_adapts_as_segment_with_one_change():
    one = changepoint(FORMULA, LOTS, 2, adapt=True, **QUICK | {"seed": 2})
    several = segment(FORMULA, LOTS, 1, 2, **QUICK | {"seed": 2})
    assert one.log_bf == several.changes.log_ml.diff()[1]
    np.testing.assert_allclose(one.probability * one.change_probability, several.probability)


def test_a_model_that_segment_refuses_gets_the_scan():
    def seeded(rng, size, n):
        own = np.random.default_rng(rng.bit_generator.random_raw())
        return own.random((size, n)) - own.random((size, 1))

    data = Responses(t=np.zeros(12), y=[0] * 6 + [1] * 6)
    with pytest.raises(ValueError, match=r"from its raw bits.*changepoint takes it"):
        segment(seeded, data, margin=2)
    result = changepoint(seeded, data, 2, adapt=True, seed=1)
    assert result.reliable
    assert abs(result.log_bf - changepoint(models.Rate(), data, 2).log_bf) < 4 * result.log_bf_se


@pytest.mark.parametrize("options", [{"samples": 50}, {"adapt": True, "samples": 50}])
def test_a_second_change_is_pointed_out(options):
    t = np.resize([-0.5, 0, 0.5], 90)
    data = cases.shifting(np.random.default_rng(1), t, [-0.8, 0.8, -0.8])
    with pytest.warns(EvidenceWarning) as caught:
        changepoint(FORMULA, data, seed=1, **options)
    assert "segment(model, data, most=4)" in str(caught[-1].message)


@pytest.mark.parametrize("changes", [0, 1, 2])
def test_large_lots_are_no_second_change_though_no_curve_of_the_grid_fits_them(changes):
    rng = np.random.default_rng(changes)
    locations = np.repeat([0.1, 0.5 if changes else 0.1, 0.5 if changes == 1 else 0.1], 13)
    for _ in range(5):
        t = rng.choice(np.linspace(-1.5, 1.5, 7), 39)
        lots = Responses.grouped(t, rng.binomial(2000, cases.curve(t, locations, 0.6)), [2000] * 39)
        outline = outline_of(Sequence(lots, margin=5, most=1), has_levels=True, can_fall=False)
        assert bool(further_changes(outline)) == (changes == 2)


def test_a_sharp_change_in_a_long_sequence_is_only_one():
    assert not changepoint(models.Rate(), Responses(y=np.arange(10_000) >= 5005)).warnings


def test_a_vague_change_is_placed_though_another_has_all_the_likeliest_places():
    places = np.zeros(1001)
    places[200:240] = 1 / 40
    places[500:900] = special.softmax(-(np.linspace(-1, 1, 400) ** 2))
    assert 500 + places[500:].argmax() in _candidates(places, changes=2, margin=5)


def test_a_segment_may_hold_only_lots_with_no_trials():
    lots = Responses.grouped([0, 1, -1, 0, 1, 0], [0, 0, 2, 4, 8, 0], [0, 0, 9, 9, 9, 0])
    result = segment(cases.normal, lots, most=1, margin=1, **QUICK)
    assert_right(result, cases.by_quadrature(cases.normal, lots, 1, 1))


@pytest.mark.parametrize("in_lots", [False, True])
def test_a_row_counter_that_is_given_as_the_level_is_pointed_out(in_lots):
    t, y = np.arange(30), [0] * 15 + [1] * 15
    data = Responses.grouped(t, y, [2] * 30) if in_lots else Responses(t, y)
    with pytest.warns(EvidenceWarning, match=r"only number the rows.*models.Rate\(\)"):
        segment(models.Fixed(stats.norm(15, 5)), data, most=1, **QUICK)


@pytest.mark.parametrize(("expected", "is_reliable"), [([0.5, 0.5, 0], True), ([0, 0, 1], False)])
def test_after_an_obvious_change_only_an_expected_tau_needs_draws(expected, is_reliable):
    log_w = np.random.default_rng(1).normal(0, 0.1, (1024, 2, 4))
    log_w[:, 0, 2] = -np.inf
    scan = ScanReduction(Responses(np.zeros(4), [0, 0, 1, 1]), np.arange(1, 4), 0.5, (-3.0, 0.01))
    null = estimate(models.Rate(), scan.data, seed=1)
    result = scan.conclude(ScanPartial.of(log_w, 0), RunFacts(seed=1), null, np.array(expected))
    assert result.reliable == is_reliable


def test_levels_that_move_are_no_second_change():
    t = np.repeat([-1.0, 1.0, -1.0], 30)
    data = cases.shifting(np.random.default_rng(1), t, [0])
    assert not changepoint(FORMULA, data, adapt=True, **QUICK).warnings


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (np.zeros((10, 60)), SHIFTED, "stored draws are fixed"),
        (urn, SHIFTED, "values depend on each other"),
        (models.Regression(SHIFTED.t), SHIFTED, "draws its own"),
        (cases.normal, Responses(y=SHIFTED.y), r"use models.Rate\(\)"),
        (cases.normal, Responses.grouped([0] * 10, [0] * 10, [10_001] * 10), "is 100,000"),
    ],
)
def test_refusals(model, data, message):
    with pytest.raises(ValueError, match=message):
        segment(model, data)
