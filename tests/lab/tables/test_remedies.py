"""The remedy in each message is run, and must give the right table."""

import re

import pytest

from permsdask import read_table
from tests.lab.tables.forms import ROWS, SINGLE, attempt, remedies, single, text
from tests.problems import LARVAE, TABLES, assert_same_table

pytestmark = pytest.mark.filterwarnings("error::permsdask.TableWarning")


def twice(header, row, first, second):
    """An earlier reading, and then the larvae."""
    early = text(header, row.replace("@", first).replace("{1}", "{early}"))
    return early + text("", row.replace("@", second)).lstrip()


def percentages(header):
    return header + "\n" + "".join(f"{d},{100 * k / n:.1f},{n}\n" for d, k, n in ROWS)


THIRD = "{0},{rest},{some},{alive}"
# The content, and what the message says. Its last remedy must give the larvae, with no more words.
ADVICE = {
    "knocked down": (text("dose,dead,knocked down,alive", THIRD), "'knocked down'"),
    "an unknown third": (text("dose,dead,ataxic,alive", THIRD), "'ataxic'"),
    "moribund in Spanish": (text("dosis,muertos,moribundos,vivos", THIRD), "'moribundos'"),
    "equivocal": (text("conc,pos,equivocal,n", "{0},{rest},{some},{2}"), "'equivocal'"),
    "a third that makes the total": (text("dose,dead,sick,alive,n", THIRD + ",{2}"), "difference"),
    "days": (twice("dose,day,dead,n", "{0},@,{1},{2}", "1", "7"), "more than once"),
    "times as text": (twice("dose,Zeit,tot,n", "{0},@,{1},{2}", "96 h", "120 h"), "more than once"),
    "times in two units": (twice("dose,time,dead,n", "{0},@,{1},{2}", "30 min", "2 h"), "'time'"),
    "minutes by the clock": (twice("dose,min,dead,n", "{0},@{i},{1},{2}", "6", "18"), "'min'"),
    "an unknown clock": (twice("dose,elapsed,dead,n", "{0},@.{i},{1},{2}", "24", "48"), "elapsed"),
    "tanks": (twice("tank,dose,h,dead,n", "T{i},{0},@,{1},{2}", "24", "96"), "'h'"),
    "percentages called dead": (percentages("dose,dead,n"), "counts or shares"),
    "t beside a level": (text("t,intensity,yes,n", "1{i},{0},{1},{2}"), "'t' was taken"),
    "an unknown level": (text("age,dead,n"), "usual name for the level"),
    "go": (single("height,result", "go", "no-go"), "'go' and 'no-go'"),
    "fire": (single("level,result", "Fire", "No Fire"), "'Fire' and 'No Fire'"),
    "X and O": (single("height,outcome", "X", "O"), "'X' and 'O'"),
    "German": (single("Dosis;Ergebnis", "nachweisbar", "n.n.", "{0};{1}"), "'nachweisbar'"),
    "a dash for none": (single("conc,result", "band", "-"), "'band' and '-'"),
    "2 for no": (single("dose,response", "1", "2"), "'1' and '2'"),
    "two failures": (single("dose,status", "failure", "survived"), "'failure' and 'survived'"),
    "Ct": (single("copies,Ct", "31.4", "No Ct"), "cycle number"),
    "the last cycle": (single("copies,Cq", "31.4", "45"), "45 in 'Cq' may stand for no"),
    "numbered trials": (single("dose,dead,n", 1, 0, "{0},{1},{i}"), "number the rows"),
    "frequencies": (
        text("dose,status,count", "{0},dead,{1}\n{0},alive,{alive}"),
        "several trials",
    ),
    "frequencies called n": (text("dose,y,n", "{0},yes,{1}\n{0},no,{alive}"), "several trials"),
    "frequencies as weights": (text("dose,y,weight", "{0},1,{1}\n{0},0,{alive}"), "how many had"),
    "frequencies by any name": (
        text("dose,status,pupae", "{0},dead,{1}\n{0},alive,{alive}"),
        "'pupae' was not used",
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_the_last_remedy_gives_the_right_table(read, case):
    content, cause = ADVICE[case]
    data, message = attempt(read, content)
    if case == "the last cycle":
        data, message = attempt(read, content, response="Cq")
    assert re.search(cause, message)
    assert re.search(r"=\S.*['\]e]\.$", message)
    *others, last = remedies(message)
    data = read(content, **last)
    assert_same_table(data, LARVAE if data.is_grouped else SINGLE)
    for remedy in (r for r in others if ... not in r.values()):
        data, said = attempt(read, content, **remedy)
        assert data is not None, said


# Nothing proves a remedy for these. The content, what the question says, and the author's answer.
ASKED = {
    "an unknown count": (
        text("dose,dead,limp,n", "{0},{rest},{some},{2}"),
        "'limp' may count subjects",
        {"successes": "dead+limp"},
    ),
    "a rival count": (
        text("dose,dead,limp,n", "{0},{1},{early},{2}"),
        "'limp' may count subjects",
        {"successes": "dead"},
    ),
    "escaped": (
        text("dose,dead,escaped,n", "{0},{1},2,14"),
        "'escaped' may count subjects",
        {"trials": "n-escaped"},
    ),
    "no for none": (
        text("dose,no response,n", "{0},{alive},{2}"),
        "number, or for none. Its columns hold",
        {"failures": "no response"},
    ),
    "two words for levels": (
        text(after="spiked,9,9\nlost,5,9\n"),
        "line 7: 'spiked'.*line 8.*never by their outcomes",
        {"where": ["dose!=spiked", "dose!=lost"]},
    ),
}


@pytest.mark.parametrize("case", ASKED)
def test_what_is_not_proved_is_asked(read, case):
    content, question, answer = ASKED[case]
    _, message = attempt(read, content)
    assert re.search(question, message)
    assert not remedies(message)
    assert_same_table(read(content, **answer), LARVAE)


GROUPS = {
    "blocks": (text() + text(row="{0},0,9"), ["1", "2"]),
    "titled blocks": (
        text(before="Field\n") + text(row="{0},0,9", before="\nLab\n"),
        ["Field", "Lab"],
    ),
    "sections": (text("dose,dead,n\nField", after="Lab\n3,0,9\n5,1,9\n"), ["Field", "Lab"]),
    "numbered strains": (
        text("strain,dose,dead,n", "1,{0},{1},{2}", after="2,3,0,9\n2,5,1,9\n"),
        ["1", "2"],
    ),
}


@pytest.mark.parametrize("case", GROUPS)
def test_groups_get_a_curve_each_or_are_taken_one_at_a_time(read, case):
    content, groups = GROUPS[case]
    (apart,) = remedies(attempt(read, content, purpose="fit")[1])
    assert list(dict.fromkeys(read(content, **apart).strata)) == groups
    (first,) = remedies(attempt(read, content, purpose="estimate")[1])
    assert_same_table(read(content, **first), LARVAE)


def test_several_faults_are_told_in_turn(read):
    content, keywords = text(after="* a footnote\n* another\nTotal,27,60\n"), {}
    for cause in ("totals row", "footnote"):
        _, message = attempt(read, content, **keywords)
        assert cause in message
        keywords = remedies(message)[-1]
    assert_same_table(read(content, **keywords), LARVAE)


# Leaving out any of these rows would choose by the response, or lose what is known.
NO_DROPPING = {
    "too many": (text(after="32,13,12\n64,14,12\n"), "line 7: 13 successes.*Likewise line 8"),
    "means": (text(row="{0},{1}.5,{2}"), "means of replicates"),
    "proportions, or means": ("dose,correct,n\n1,0.5,12\n2,0.75,12\n", "proportions.*means"),
    "a third word": (single("dose,y", "dead", "alive", after="3,moribund\n"), "line 62"),
    "a third code": (single("dose,y", 1, 0, after="3,2\n"), "line 62"),
    "a failed test": (single("dose,y", "positive", "negative", after="3,fail\n"), "line 62"),
    "only responses are marked": (single("dose,dead", "x", ""), "otherwise only 'x'"),
    "controls that died": (text(after="Control,2,12\n"), "level 0, give controls='Control'"),
    "merged cells": ("dose,dead,n\n1,0,6\n,1,6\n2,1,6\n,2,6\n", "Fill it in on every row"),
    "a total written once": ("dose,dead,n\n1,0,6\n2,1,\n4,1,\n", "Fill it in on every row"),
    "two units": ("dose,dead,n\n500 ug,0,6\n1 mg,1,6\n2 mg,3,6\n", "in one unit"),
    "a header in other units": (
        text("dose (ug),dead,n", after="dose (mg),dead,n\n1,12,12\n"),
        "line 7: a second header",
    ),
    "a header in another order": (text(after="dose,total,dead\n32,12,12\n"), "second header"),
}


@pytest.mark.parametrize("case", NO_DROPPING)
def test_no_remedy_drops_rows_for_their_responses(read, case):
    content, cause = NO_DROPPING[case]
    data, message = attempt(read, content)
    assert data is None
    assert re.search(cause, message)
    assert not re.search("skip_lines|where|drop_missing", message)


def test_control_deaths_on_a_log_scale_point_to_fit():
    _, message = attempt(read_table, TABLES / "control.csv", log_level=True)
    assert re.search(r"Keep these controls.* with fit\.$", message)
    assert not re.search("skip_lines|where", message)


STRAINS = text("strain,dose,dead,n", "A,{0},{1},{2}", after="B,1,0,9\nB,2,4,9\n")
# The content and keywords; then the responses and trials, counted by hand, after each remedy.
CHOICES = {
    "a third outcome": (text("dose,dead,sick,alive", THIRD), {}, "20/60 27/60"),
    "a third in the total": (
        text("dose,dead,sick,alive,n", THIRD + ",{2}"),
        {},
        "20/60 27/60",
    ),
    "a third beside survivors": (
        text("dose,alive,sick,n", "{0},{rest},{some},{2}"),
        {},
        "33/60",
    ),
    "groups": (STRAINS, {}, "31/78"),
    "totals that were overruled": (text(), {"trials": 20}, "27/60"),
    "totals that are empty": ("dose,dead,n\n1,0,\n2,1,\n", {}, "1/2"),
    "a row of totals": (text(after="31,27,60\n"), {}, "54/120 27/60"),
    "a commented row": (
        text("id,dose,dead,n", "a,{0},{1},{2}", after="#a,3,1,9\n"),
        {"by": "id"},
        "28/69 27/60",
    ),
    "a missing cell": (text(after="3,NA,9\n"), {}, "27/60"),
    "the last cycle": (single("copies,Cq", "31.4", "45"), {"response": "Cq"}, "60/60 27/60"),
    "controls on a log scale": (text(after="0,0,9\n"), {"log_level": True}, "27/60"),
}


@pytest.mark.parametrize("case", CHOICES)
def test_each_remedy_does_what_it_says(read, case):
    content, keywords, expected = CHOICES[case]
    offered = [r for r in remedies(attempt(read, content, **keywords)[1]) if ... not in r.values()]
    found = []
    for remedy in offered:
        data, _ = attempt(read, content, **keywords | remedy)
        found.append(f"{data.successes.sum()}/{data.n}")
    assert found == expected.split()
