"""Laboratories' tables at the command: the flags in each message give the clean table's digits."""

import re

import pytest

RUN = "--samples 2000 --seed 1"
PRIOR = f"--model dirichlet --alpha 2 --base norm:6,5 {RUN}"


def log_ml(command, table):
    return command.json(f"estimate {table} {PRIOR}")["log_ml"]


@pytest.mark.parametrize(
    ("name", "like"),
    [
        ("units_row.csv", "clean.csv"),
        ("header_twice.csv", "clean.csv"),
        ("mortality_counts.txt", "clean.csv"),
        ("mortality_percent.csv", "clean.csv"),
        ("names_french.csv", "clean.csv"),
        ("names_correct.csv", "clean.csv"),
        ("names_replicates.csv", "clean.csv"),
        ("names_height.csv", "clean.csv"),
        ("dilution_power.csv", "kept/dilution_e.csv"),
        ("dilution_ratio.csv", "kept/dilution_e.csv"),
    ],
)
def test_no_flag_is_needed(command, name, like):
    prior = f"--model probit --log-level {RUN}" if "dilution" in name else PRIOR
    results = [command.json(f"estimate {table} {prior}") for table in (f"kept/{name}", like)]
    assert results[0]["log_ml"] == results[1]["log_ml"] < 0
    assert not [warning for warning in results[0]["warnings"] if name in warning]


# The status without flags, the cause, and the flags with which the message ends.
NEEDS = {
    "letters_f_n": (1, "holds 'N' and 'F'", "--event F"),
    "coded_1_2": (1, "holds '1' and '2'", "--event 2"),
    "hit_miss": (1, "holds 'miss' and 'hit'", "--event hit"),
    "detected_nd": (1, "holds 'ND' and 'detected'", "--event detected"),
    "cq": (1, "cycle number", "--response Cq"),
    "moribund": (1, "'moribund' may count subjects", "--successes dead+moribund"),
    "moribund_total": (0, "'moribund' may count subjects", "--successes dead+moribund"),
    "hours_as_read": (0, "more than once", "--where 'hours>36'"),
    "hours_and_jars": (0, "more than once", "--where hours=48"),
    "na_cells": (1, "line 4.*missing.*line 8", "--drop-missing"),
    "category": (0, "'sex' has 2 values.*Only fit", "--where sex=female"),
}


@pytest.mark.parametrize("name", NEEDS)
def test_the_message_ends_with_the_flags_that_read_the_file(command, name):
    status, cause, flags = NEEDS[name]
    said = command(f"estimate kept/{name}.csv {PRIOR}", status).stderr
    assert re.search(f"{cause}.* {re.escape(flags)}\\.$", said, re.M)
    result = command.json(f"estimate kept/{name}.csv {PRIOR} {flags}")
    like = "per_trial.csv" if "response" in result["columns"] else "clean.csv"
    assert result["log_ml"] == pytest.approx(log_ml(command, like), abs=1e-9)
    about_it = [warning for warning in result["warnings"] if name in warning]
    assert len(about_it) == (flags == "--drop-missing")
    assert all("2 rows were left out" in warning for warning in about_it)


@pytest.mark.parametrize(
    ("name", "answer"), [("na_rows", "--drop-missing"), ("wide_groups", "--successes field")]
)
def test_a_question_names_the_flag_that_answers_it(command, name, answer):
    assert f"({answer.split()[0]}" in command.refusal(f"estimate kept/{name}.csv {PRIOR}")
    assert log_ml(command, f"kept/{name}.csv {answer}") == log_ml(command, "clean.csv")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("no_total", ""),
        ("hours_exposed", ""),
        ("wide_replicates", "--successes dead_1+dead_2+dead_3"),
    ],
)
def test_one_total_for_every_row(command, name, flags):
    said = command.refusal(f"estimate kept/{name}.csv {PRIOR}")
    assert re.search(r"--trials: whole numbers; a plus adds.*may be one number", said)
    assert log_ml(command, f"kept/{name}.csv {flags} --trials 12") == log_ml(command, "clean.csv")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mortality_either.csv --model logit", "counts or shares.*--successes 'mortality %'"),
        (
            "averaged.csv --model logit",
            "means of replicates or corrected.*raw counts, or their sums",
        ),
        ("book.ods --model logit", "OpenDocument.*xlsx or CSV"),
        (
            "category.csv --model logit --covariates dose,sex",
            "'sex' is a category.*0/1.*--where",
        ),
    ],
)
def test_refusals(command, line, cause):
    assert re.search(cause, command.refusal(f"estimate kept/{line}"))


@pytest.mark.parametrize("by", ["--by sex,total", "--by sex --by total"])
def test_by_takes_several_columns(command, by):
    line = f"estimate kept/category.csv --model fixed --trials 12 {by}"
    assert command.json(line)["columns"]["by"] == "sex, total"


@pytest.mark.slow
def test_fit_suggests_by_and_groups_side_by_side(command):
    assert "give --by strain." in command(f"fit two_strains.csv {RUN}", 0).stderr
    assert "a comma lists groups" in command.refusal("fit kept/wide_groups.csv")
    result = command.json(f"fit kept/wide_groups.csv --successes field,lab {RUN}")
    assert result["columns"]["successes"] == "field, lab"
