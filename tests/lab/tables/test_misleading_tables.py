"""Tables in which a wrong choice of columns reads well. Each is tried in other words too."""

import numpy as np
import pandas as pd
import pytest

from permsdask import read_table
from tests.lab.tables.forms import attempt, remedies
from tests.problems import TABLES


def as_frame(path):
    return pd.read_csv(path, sep=None, engine="python")


def hard(name, **other_words):
    path = TABLES / "hard" / f"{name}.csv"
    return as_frame(path).rename(columns=other_words) if other_words else path


def read(table, **keywords):
    return attempt(read_table, table, purpose="fit", **keywords)


def totals(table, **keywords):
    data, _ = read(table, **keywords)
    return data.successes.sum(), data.n


@pytest.mark.parametrize(
    "words",
    [
        {},
        {
            "Knockdown_1h": "nede",
            "Mortality_48h": "døde",
            "Alive": "levende",
            "total_flies": "ialt",
        },
    ],
)
def test_an_earlier_reading_is_never_added_to_the_survivors(words):
    table = hard("earlier_reading", **words)
    (remedy,) = remedies(read(table)[1])
    data, message = read(table, **remedy)
    assert (data.successes.sum(), data.n, message) == (230, 511, "")
    assert data.unused_counts == (words.get("Knockdown_1h", "Knockdown_1h"),)


@pytest.mark.parametrize("other", ["Alive", "total_flies"])
def test_a_name_alone_does_not_prove_further_subjects(other):
    frame = as_frame(hard("earlier_reading")).query("concentration < 0.05")
    frame = frame[["concentration", "Knockdown_1h", "Mortality_48h", other]]
    names = ["dose", "knockdown", "dead", "alive" if other == "Alive" else "n"]
    data, message = read(frame.set_axis(names, axis=1))
    assert (data is None) == (other == "Alive")  # Without totals, subjects could be lost.
    assert ("'knockdown' may count" in message, remedies(message)) == (True, [])


def test_the_total_alone_settles_an_earlier_reading():
    data, message = read(hard("earlier_reading"), trials="total_flies")
    assert (data.successes.sum(), data.n, message) == (230, 511, "")


@pytest.mark.parametrize("words", [{}, {"normal": "gesund", "mild": "leicht", "severe": "schwer"}])
def test_three_grades_are_named_and_no_sum_loses_one(words):
    table = hard("three_grades", **words)
    _, message = read(table)
    assert "ordered grades" in message
    assert [totals(table, **remedy) for remedy in remedies(message)] == [(101, 411), (152, 411)]
    _, message = read(table, level="dust", successes="#4", failures="#2")
    assert f"{words.get('mild', 'mild')!r} may count subjects" in message
    assert "ordered grades" in message


@pytest.mark.parametrize("mild", [[3, 2, 14, 30, 19, 5, 12], [9, 9, 6, 11, 19, 5, 12]])
def test_grades_are_shown_by_a_clear_rise_or_by_their_total(mild):
    frame = as_frame(hard("three_grades")).assign(mild=mild)
    assert ("ordered grades" in read(frame)[1]) == (mild[0] == 3)
    assert "ordered grades" in read(frame.assign(men=frame.iloc[:, 1:].sum(axis=1)))[1]


def test_an_earlier_reading_is_no_grade():
    frame = as_frame(hard("earlier_reading"))
    frame = frame[["concentration", "Alive", "Knockdown_1h", "Mortality_48h"]]
    _, message = read(frame.set_axis(["dose", "pa", "pb", "pc"], axis=1))
    assert ("grades" in message, remedies(message)) == (False, [])


@pytest.mark.parametrize(
    "keywords",
    [{}, {"level": "#4", "successes": "#5", "failures": "#3"}, {"level": "#3", "trials": 20}],
)
@pytest.mark.parametrize("words", [{}, {"start": "fra", "end": "til"}])
def test_times_between_inspections_are_named_and_nothing_is_offered(words, keywords):
    _, message = read(hard("interval_counts", **words), **keywords)
    assert "interval-censored" in message
    assert not [remedy for remedy in remedies(message) if remedy.keys() - {"by", "batch"}]


def test_a_life_table_is_named_but_bands_of_age_are_not():
    ends = {"from": [0, 5, 10, 15, 20, 25], "to": [5, 10, 15, 20, 25, 30]}
    life = pd.DataFrame(ends | {"dead": [2, 5, 9, 7, 4, 1], "n": [30, 28, 23, 14, 7, 3]})
    assert "interval-censored" in read(life, level="to")[1]
    bands = pd.DataFrame(ends | {"positive": [2, 9, 8, 25, 24, 40], "n": [30, 41, 23, 44, 37, 45]})
    assert "interval-censored" not in read(bands, level="to")[1]
    assert "interval-censored" not in read(bands.assign(n=45), level="to")[1]
    assert "interval-censored" not in read(bands.set_axis([*ends, "pa", "pb"], axis=1))[1]


@pytest.mark.parametrize("words", [{}, {"X": "stimulus"}, {"X": "t", "toneLen": "kesto"}])
def test_a_counter_that_is_named_like_a_level_is_refused(words):
    data, message = read(hard("counter_named_x", **words), response="saidLong")
    assert (data, remedies(message)) == (None, [{"level": words.get("toneLen", "toneLen")}])


@pytest.mark.parametrize("purpose", ["fit", "changepoint"])
def test_the_counter_of_a_sequence_is_never_offered_as_its_level(purpose):
    _, message = attempt(read_table, hard("sequence_without_level"), purpose=purpose)
    assert not remedies(message)


@pytest.mark.parametrize("words", [{}, {"amplitude_kN": "svingning", "censor": "brudd"}])
def test_loads_are_never_offered_as_counts(words):
    table = hard("fatigue_loads", **words)
    _, message = read(table)
    assert "'peak' (378 to 462)" in message
    assert not remedies(message)
    assert totals(table, level="#2", response="#3") == (12, 24)


def test_measurements_that_add_up_are_not_counts():
    frame = as_frame(hard("fatigue_loads"))
    assert not remedies(read(frame.assign(span=frame.peak - frame.trough))[1])


def test_a_lone_pair_of_values_that_goes_with_the_level_is_the_response():
    rng = np.random.default_rng(1)
    height = rng.uniform(10, 50, 60).round()
    frame = pd.DataFrame(
        {"height": height, "pang": np.where(height > rng.normal(30, 5, 60), "B", "S")}
    )
    assert remedies(read(frame)[1]) == [{"response": "pang", "event": "B"}]
    assert not remedies(read(frame.assign(pang=rng.permutation(frame.pang)))[1])
    assert not remedies(read(frame.assign(pang=np.where(height > 30, "high", "low")))[1])


def test_an_identity_never_overrules_the_caller():
    table = hard("earlier_reading", Mortality_48h="pa", Alive="pb", total_flies="pc")
    assert totals(table, successes="pa") == (230, 511)
    assert not remedies(read(table, successes="Knockdown_1h")[1])


@pytest.mark.parametrize("words", [{}, {"strength": "group"}])
def test_a_label_of_the_dose_makes_no_groups(words):
    data, message = read(hard("label_of_dose", **words))
    assert (data.n, message) == (108, "")


def test_groups_that_would_have_no_curve_are_not_offered():
    frame = pd.DataFrame({"strain": list("aabbc"), "dose": [1, 2, 1, 2, 2], "dead": 3, "n": 9})
    _, message = read(frame)
    assert ("'strain' has 3 values" in message, remedies(message)) == (True, [])


def test_spare_columns_are_named_without_the_error_of_a_trial():
    _, message = read(hard("unsettled"))
    assert all(repr(name) in message for name in ("scorer", "room", "humidity", "shelf"))
    assert "Every level is 0" not in message
    assert "count subjects" not in message


@pytest.mark.parametrize("scale", [1, 100])
def test_a_share_that_is_named_like_a_count_is_passed_over(scale):
    frame = as_frame(hard("share_named_negative"))
    frame["seronegative"] = (scale * frame.seronegative).round(0 if scale > 1 else 3)
    assert totals(frame, level="age") == (378, 563)


def test_earlier_days_side_by_side_make_no_groups():
    data, message = read(hard("days_across"), level="salt", successes="D6", trials="seeds")
    assert remedies(message) == [{"by": "lamp"}]
    assert data.unused_counts == ("D1", "D2", "D3", "D4")


@pytest.mark.parametrize("words", [{}, {"season": "vuosi", "hour": "tunti"}])
def test_the_time_is_offered_as_the_level_where_each_group_has_one_dose(words):
    table = hard("time_is_the_level", **words)
    remedy = {"level": words.get("hour", "hour"), "by": words.get("season", "season")}
    assert remedy in remedies(read(table)[1])
    assert words or "counted again" in read(table, **remedy)[1]


def test_the_groups_along_a_time_may_be_numbers_but_not_the_names_of_rows():
    frame = as_frame(hard("time_is_the_level"))
    frame.insert(0, "tag", [f"r{row}" for row in frame.index])
    frame["season"] = frame.season.map({"a": 2019, "b": 2021, "c": 2022})
    assert remedies(read(frame)[1])[0] == {"level": "hour", "by": "season"}


def test_a_message_about_very_many_lines_or_long_names_fits_on_a_screen():
    rows = np.arange(3000)
    notes = pd.DataFrame(
        {"dose": np.where(rows % 2, "note", rows), "y": np.where(rows % 2, "", "1")}
    )
    wordy = pd.DataFrame({f"{c} " + "long " * 60: [c, 2 * c, 7, 9] for c in range(50)})
    for frame in (notes, wordy):
        assert 0 < len(read(frame)[1]) <= 1200


DOSES = [0.5, 1, 2, 4, 8, 16]
UNEVEN = {"dose": DOSES, "dead": [2, 6, 14, 22, 30, 41], "alive": [40, 31, 29, 12, 9, 2]}
BOTH = {"successes": "dead", "failures": "alive"}


@pytest.mark.parametrize("third", [[1, 3, 6, 9, 7, 3], [0, 1, 0, 2, 1, 0], [4, 5, 7, 6, 8, 5]])
@pytest.mark.parametrize("keywords", [{}, BOTH])
def test_a_small_third_grade_is_warned_of_until_the_total_is_given(third, keywords):
    frame = pd.DataFrame(UNEVEN | {"stunted": third})
    _, message = read(frame, **keywords)
    assert "'stunted' may count subjects" in message
    assert "give the sum of both as the trials" in message
    data, message = read(frame, **BOTH, trials="dead+alive")
    assert (data.n, data.unused_counts, message) == (238, ("stunted",), "")


def test_named_counts_settle_an_earlier_reading_and_a_total_settles_any():
    assert read(pd.DataFrame(UNEVEN | {"early": [0, 1, 4, 10, 19, 35]}), **BOTH)[1] == ""
    frame = pd.DataFrame(UNEVEN | {"males": [20, 14, 25, 19, 17, 22]})
    assert "'males' may count" in read(frame, **BOTH)[1]
    assert read(frame.assign(ialt=frame.dead + frame.alive), **BOTH)[1] == ""


@pytest.mark.parametrize(
    ("name", "third"), [("M", [1, 3, 6, 9, 7, 3]), ("weak", [1, 2, 3, 4, 5, 6])]
)
def test_a_grade_that_evens_the_rows_is_a_count_whatever_it_resembles(name, third):
    frame = pd.DataFrame(UNEVEN | {name: third})
    frame["alive"] = 50 - frame.dead - frame[name]
    offers = remedies(read(frame, **BOTH)[1])
    assert [totals(frame, **BOTH | offer)[1] for offer in offers] == [300, 300]


def test_a_sum_proves_no_outcome_without_a_trend_or_beside_a_later_reading():
    n, k = np.array([20, 19, 20, 20, 18, 20]), np.array([1, 3, 8, 12, 15, 19])
    males, early = np.array([9, 11, 8, 12, 7, 11]), np.array([0, 1, 3, 6, 11, 16])

    def offered(part, **more):
        frame = pd.DataFrame({"dose": DOSES, "pa": part, "pb": n - part, "celkem": n, **more})
        return remedies(read(frame)[1])

    assert offered(k, rano=early) == [{"successes": "pa", "trials": "celkem"}]
    assert offered(males, mrtvi=k) == offered(early, mrtvi=k) == []


def test_percentages_beside_a_count_are_not_added_to_it():
    dead = np.array([0, 3, 8, 12, 15, 19])
    frame = pd.DataFrame({"dose": DOSES, "dead": dead, "alive": 100 - 5 * dead})
    assert "'alive' may be a count, or a percentage" in read(frame)[1]
    assert totals(frame.assign(alive=100 - dead)) == (57, 600)


def test_cycles_called_n_are_not_silently_the_trials():
    broke = np.array([0, 0, 1, 0, 1, 1, 0, 1])
    frame = pd.DataFrame({"stress": [280, 290, 300, 290, 300, 290, 280, 290], "failure": broke})
    frame["N"] = np.where(broke, 300 + 70 * np.arange(8), 5000)
    assert "'N' was read as the trials" in read(frame)[1]
    assert totals(frame, response="failure") == (4, 8)
    assert read(frame.assign(N=200))[1] == ""


@pytest.mark.parametrize("order", [["start", "germinated", "end"], ["end", "start", "germinated"]])
def test_inspections_are_named_in_any_order_of_columns(order):
    assert "interval-censored" in read(as_frame(hard("interval_counts"))[order])[1]


def test_with_one_dose_the_time_is_offered_as_the_level():
    frame = as_frame(hard("time_is_the_level")).query("season == 'a'")
    assert {"level": "hour"} in remedies(read(frame)[1])


def test_row_numbers_with_gaps_are_doubted_though_the_responses_drift():
    rng = np.random.default_rng(0)
    rows, gap = 3 * np.arange(400), rng.choice([10, 20, 30, 40, 50], 400)
    frame = pd.DataFrame({"X": rows, "gap": gap, "y": gap + rows / 60 > rng.normal(40, 5, 400)})
    assert remedies(read(frame)[1]) == [{"level": "gap"}]


def test_doses_that_run_1_2_3_are_read_beside_a_later_measurement():
    rng = np.random.default_rng(0)
    dose = np.tile(np.arange(1, 26), 4)
    harm = dose + rng.normal(0, 20, 100)
    frame = pd.DataFrame({"dose": dose, "response": harm > 13, "score": harm.round(1)})
    data, message = read(frame)
    assert (data.columns["level"], "'dose' was taken for the level" in message) == ("dose", True)


def test_two_row_counters_are_no_inspections():
    frame = pd.DataFrame({"": range(8), "stok": [10, 30, 50, 90] * 2, "nr": range(1, 9), "pa": 1})
    assert "interval-censored" not in read(frame)[1]
