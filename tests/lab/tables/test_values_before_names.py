"""Each kind of table that names alone get wrong, in several languages and layouts."""

import re

import numpy as np
import pandas as pd
import pytest

from permsdask import read_table
from permsdask.support.remedies import at_command
from tests.lab.tables.forms import ROWS, attempt, remedies, text
from tests.problems import LARVAE, assert_same_table

pytestmark = pytest.mark.filterwarnings("error::permsdask.TableWarning")

DOSES, RATES = [0.5, 1, 2, 4, 8], [0.1, 0.3, 0.6, 0.85, 0.98]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


SILENT = {
    "tot within a name": text("conc,alive,tot_larvae", "{0},{alive},{2}"),
    "tot for dead, beside English": text("dose,tot Larven,alive", "{0},{1},{alive}"),
    "a total known by its sum": text("conc,Nsurv,Ninit,Nmort", "{0},{alive},{2},{1}"),
    "cells and wells": text("cells per well,positive wells,wells"),
    "cells beside another level": text("dilution,pos,n,cells", "{0},{1},{2},{0}000"),
    "parts of the deaths": text("dose,dead,n,hann,hunn", "{0},{1},{2},{some},{rest}"),
}
PROVED = {
    "an unknown partner": (text("dose,nb_vi,nb_mt", "{0},{alive},{1}"), "add up to the same"),
    "an unknown level": (text("Age,positive,total"), "name for the level"),
    "no known name": (text("dawka,zywe,martwe", "{0},{alive},{1}"), "add up to the same"),
    "a total of unknown name": (text("dose,zle,dobre,razem", "{0},{1},{alive},{2}"), "to 'razem'"),
}
COUNTS = {"successes": "#2", "trials": "#3"}
ASKED = {
    "constant deaths": (
        text("Dosis,lebend,tot_Larven", "{0},{alive},{2}"),
        {"failures": "#2", "trials": "#3"},
    ),
    "two names with tot": (text("conc,tot_dode,tot_larvae"), COUNTS),
    "constant survivors": (text("dose,dead,live"), COUNTS),
    "unknown survivors": (text("dose,levend,n", "{0},{alive},{2}"), {"failures": "levend"}),
    "a constant that is no total": (text("dose,dead,Temperatuur", "{0},{1},25"), {"trials": 12}),
    "levels or numbers of rows": (text("nr,Age,pos,n", "{i},{0},{1},{2}"), {"level": "Age"}),
}


@pytest.mark.parametrize("case", SILENT)
def test_the_values_tell_the_roles(read, case):
    assert_same_table(read(SILENT[case]), LARVAE)


@pytest.mark.parametrize("case", PROVED)
def test_one_command_has_all_that_is_needed(read, case):
    content, cause = PROVED[case]
    data, message = attempt(read, content)
    assert (data, cause in message) == (None, True)
    (remedy,) = remedies(message)
    assert_same_table(read(content, **remedy), LARVAE)


@pytest.mark.parametrize("case", ASKED)
def test_short_of_a_proof_the_columns_are_listed(read, case):
    content, answer = ASKED[case]
    data, message = attempt(read, content)
    assert (data, remedies(message)) == (None, [])
    listing = message.partition("Its columns hold")[2]
    assert all(f"'{name}' (" in listing for name in content.split()[0].split(","))
    assert_same_table(read(content, **answer), LARVAE)


def test_a_remedy_is_one_that_the_subcommand_takes(read):
    assert "covariates" in attempt(read, text("Age,positive,total"))[1]
    assert "covariates" not in attempt(read, text("Age,positive,total"), purpose="fit")[1]
    trials = table("g,x,y", [(who, x, int(x > 1)) for who in "ab" for x in (1, 2, 3)])
    with at_command():
        _, message = attempt(read, trials, purpose="changepoint")
    assert message.endswith("For one set, give --where g=a.")
    many = table("who,x,y", [(f"p{who}", x, x) for who in range(101) for x in (0, 1)])
    assert not remedies(attempt(read, many)[1])  # fit takes at most 100 groups.


@pytest.mark.parametrize("header", ["Delta,response,EstimatedThreshold", "Abstand,correct,level"])
def test_a_running_estimate_is_not_the_level(read, header):
    rng = np.random.default_rng(1)
    x = rng.normal(5, 5, 60).round(1)
    y = rng.binomial(1, 1 / (1 + np.exp(5 - x)))
    estimate = np.cumsum((0.5 - y) / np.arange(1, 61) ** 0.5).round(3)
    data, message = attempt(read, table(header, zip(x, y, estimate, strict=True)))
    assert (data, remedies(message)) == (None, [{"level": header.split(",")[0]}])
    _, message = attempt(read, table(header, zip(x, y, np.arange(60) // 15 + 3, strict=True)))
    assert "was taken for the level" in message


def test_a_staircase_after_a_screen_of_instructions(read):
    rng, level, rows = np.random.default_rng(2), 4.0, [("space", "", "", "", "", "p0")]
    for trial in range(40):
        correct = int(rng.random() < level / 5)
        rows.append(("", trial, level, correct, round(rng.random(), 2), "p0"))
        level += -0.5 if correct else 0.5
    content = table("keys,loop.thisN,loop.intensity,response,rt,participant", rows)
    _, message = attempt(read, content)
    assert "footnote" not in message
    assert remedies(message)[-1] == {"drop_missing": True, "level": "loop.intensity"}
    data, _ = attempt(read, content, **remedies(message)[-1])
    assert data.t.tolist() == [row[2] for row in rows[1:]]


@pytest.mark.parametrize("dates", ["2024-03-0{0}", "0{0}.03.2024", "{0} Mar 2024", "serie {0}"])
def test_a_date_does_not_hide_a_strain(read, dates):
    rng = np.random.default_rng(3)
    rows = [
        (dates.format(day), "AB"[day > 2], dose, rng.binomial(40, p / (day // 3 + 1)), 40)
        for day in (1, 2, 3, 4)
        for dose, p in zip(DOSES, RATES, strict=True)
    ]
    _, message = attempt(read, table("dag,stam,dose,dead,n", rows))
    assert re.search("'stam' has 2 values.*'dag' has 4 values", message)
    assert remedies(message) == [{"by": "stam"} | ({} if "serie" in dates else {"batch": "dag"})]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("date,hpe,conc,dead,n", [0, 24, 48, 72]),
        ("data,godz,conc,alive,n", ["1 h", "2 h", "4 h", "8 h"]),
        ("Datum,wann,conc,tot,n", ["D1", "D2", "D3", "D7"]),
    ],
)
def test_a_date_does_not_hide_the_time_of_reading(read, header, times):
    rng, rows = np.random.default_rng(4), []
    for start, dose, p in zip([1, 1, 11, 11, 1], DOSES, RATES, strict=True):
        fates = rng.random(10)
        for step, time in enumerate(times):
            dead = (fates < p * step / 3).sum()
            count = 10 - dead if "alive" in header else dead
            rows.append((f"2024-05-{start + step:02}", time, dose, count, 10))
    date, name, *_ = header.split(",")
    _, message = attempt(read, table(header, rows))
    assert re.search(f"'{name}' has 4 values.*'{date}' has 8 values.*more than once", message)
    assert remedies(message)[-1] == {"where": f"{name}={times[-1]}"}


GERMINATED = [0, 1, 2, 4, 7, 11, 15, 19, 23, 27, 30, 33, 35, 37, 38, 39]


@pytest.mark.parametrize(
    ("header", "counts", "is_doubted"),
    [
        ("tunnit,germinated,n", GERMINATED, True),
        ("tunnit,alive,n", [40 - count for count in GERMINATED], True),
        ("Tag,tot,n", GERMINATED[::3], True),
        ("dose,dead,n", GERMINATED[::3], False),
        ("duration (ms),correct,n", GERMINATED[::3], False),
        ("hours,dead,n", [2, 9, 7, 20, 31], False),
    ],
)
def test_the_same_subjects_along_the_level(read, header, counts, is_doubted):
    content = table(header, [(6 * i + 6, count, 40) for i, count in enumerate(counts)])
    _, message = attempt(read, content, level="#1")
    assert ("same 40 subjects were counted again" in message) == is_doubted == bool(message)


def test_the_same_subjects_in_several_dishes(read):
    dishes = np.random.default_rng(5).multinomial(25, [0.1] * 10, 4).cumsum(axis=1)[:, :-1]
    rows = [(day, count, 25) for dish in dishes for day, count in enumerate(dish, 1)]
    _, message = attempt(read, table("giorni,germinated,n", rows), level="giorni")
    assert "same 100 subjects" in message


def test_tot_is_asked_about_where_uneven_totals_leave_it_open(read):
    rows = [(1, 50, 52), (2, 25, 31), (4, 33, 60), (8, 9, 44), (16, 1, 25)]
    data, message = attempt(read, table("Konz,lebend,Tot_Anzahl", rows))
    assert (data, "behaves like the total" in message) == (None, True)


@pytest.mark.parametrize("mark", ["blank,", "NTC,NA", "control,-", "woda,NTC", "eau,Témoin"])
def test_rows_that_are_labelled_as_controls_are_offered_as_such(read, mark):
    content = text("kind,dose,dead,n", "std,{0},{1},{2}", after=f"{mark},0,12\n")
    (remedy,) = remedies(attempt(read, content)[1])
    data = read(content, **remedy)
    assert (data.t.tolist(), data.n) == ([0, 1, 2, 4, 8, 16], 72)


def test_unknown_samples_are_not_taken_for_controls(read):
    others = "NTC,,0,12\nunknown,,7,12\n"
    content = text("task,copies,pos,n", "std,{0},{1},{2}", after=others)
    logs = text("log dose,dead,n", after="control,0,12\n")
    for unproved in (content, logs, text(after=",7,12\n"), text(after="kontrola,0,12\n")):
        data, message = attempt(read, unproved)
        assert (data, remedies(message), "(controls;" in message) == (None, [], True)
    assert remedies(attempt(read, content, where="task!=unknown")[1]) == [{"controls": "NA"}]


def test_controls_that_are_dropped_are_told_of(read):
    data, message = attempt(
        read, text("dose,dead,n,note", after="NA,0,12,blank\n"), drop_missing=True
    )
    assert (data.n, remedies(message)) == (60, [{"controls": "NA"}])


@pytest.mark.parametrize("other", ["lab.", "\uff4c\uff41\uff42", "lab\u3002"])
def test_labels_that_differ_by_a_slip_are_doubted(read, other):
    content = text("g,dose,dead,n", "lab,{0},{1},{2}", after=f"{other},3,4,12\n")
    assert "spell them alike" in attempt(read, content, by="g")[1]
    assert "also holds" in attempt(read, content, where="g=lab")[1]


@pytest.mark.parametrize("names", [["Dose (mg)", "dead", "total"], ["dawka", "martwe", "razem"]])
@pytest.mark.parametrize("header", ["Assay 7", ",A,B,C,D,E"])
def test_a_transposed_table_is_told_to_be_one(read, names, header):
    with pytest.raises(ValueError, match="seems to be transposed"):
        read(table(header, zip(names, *ROWS, strict=True)))


def test_a_nan_that_pandas_does_not_call_missing_is_a_missing_cell():
    """Arrow columns keep NaN apart from NA in the same way."""
    sex = pd.arrays.FloatingArray(np.array([1.0] * 5 + [2.0] * 4 + [np.nan]), np.zeros(10, bool))
    frame = pd.DataFrame(ROWS * 2, columns=["dose", "dead", "n"]).assign(sex=sex)
    assert frame.sex.notna().all()
    with pytest.raises(ValueError, match="row 10: it has no 'sex'"):
        read_table(frame, by="sex")


@pytest.mark.parametrize("unit", [1e-2, 1e-9])
@pytest.mark.parametrize("misses", [0, 1])
def test_small_levels_are_no_echo_of_outcomes_that_are_nearly_all_alike(read, unit, misses):
    rows = [f"{(i + 1) * unit:.3g},{int(i >= misses)},{300 + i * 37 % 101}" for i in range(20)]
    assert read("\n".join(["contrast,correct,rt", *rows])).columns["level"] == "contrast"


@pytest.mark.parametrize("header", ["energy,result,side", "energia,esito,lato"])
def test_a_row_of_letters_is_not_taken_for_the_header(read, header):
    level = header.split(",")[0]
    text = f"{header}\n5,X,R\n4,O,R\n6,X,R\n"
    assert read(text, event="X", **({"level": level} if "esito" in header else {})).n == 3
