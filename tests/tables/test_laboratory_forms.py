"""Tables as laboratories keep them: read rightly, or with a message whose remedy does so."""

import re

import pytest

from permsdask import read_table
from tests.problems import LARVAE, TABLES, assert_same_table
from tests.tables.forms import ROWS, SINGLE, attempt, remedies, single, text

pytestmark = pytest.mark.filterwarnings("error::permsdask.TableWarning")

HEADERS = [
    "Konzentration (µg/l),Anzahl tot,Anzahl eingesetzt",
    "Dosis,tot,Gesamt",
    "dose,dead,tot",
    "Verdünnung,positiv,getestet",
    "Concentración,Nº de muertos,Expuestos",
    "nivel,aciertos,ensayos",
    "Hauteur de chute (cm),Nombre de positifs,Effectif",
    "contrast,n_correct,n_trials",
    "StimIntensity,NumYes,OutOf",
    "drop height,fires,shots",
    "flaw size (mm),hits,attempts",
    "copies/reaction,detected,reps",
    "nominal conc,dead fish,No. of fish",
    "height_cm,dead48,n",
    "dose,Mortalité,n",
    "dose,dead by day 4,n",
    "dose,dead,total\nµM,n,n",
    "dose,dead,total\nmg/kg,,",
    "Dosis,tot,n\nmg/l,Tiere,Tiere",
]
FORMS = {header: text(header) for header in HEADERS} | {
    "German survivors": text("Dosis;tot;lebend", "{0};{1};{alive}"),
    "Spanish survivors": text("dosis,muertos,vivos", "{0},{1},{alive}"),
    "tot beside survivors": text("dose,alive,tot", "{0},{alive},{2}"),
    "survival": text("dose,survival,n", "{0},{alive},{2}"),
    "fractions": text("dose,positive/tested", "{0},{1}/{2}"),
    "fractions beside totals": text("dose,dead,n", "{0},{1}/{2},{2}"),
    "dead and alive in a cell": text("dose,dead/total", "{0},{1} / {2}"),
    "units in the cells": text(row="{0} mg/L,{1},{2}"),
    "a time with the total's name": text("dose,days treated,dead,n", "{0},14,{1},{2}"),
    "new names beside old": text("dose,height,replicates,dead,total", "{0},5,3,{1},{2}"),
    "a status beside the counts": text("dose,status,dead,total", "{0},ok,{1},{2}"),
    "vessels": text("jar,dose,dead,total", "{i},{0},{1},{2}"),
    "one reading, a little late": text("dose,hours,dead,total", "{0},48.{i},{1},{2}"),
    "header and units twice": text("dose,dead,n\nmg,,").replace("\n8,", "\nDose,Dead,N\nmg,,\n8,"),
    "proportions": "dose,mortality,n\n" + "".join(f"{d},{k / n:.2f},{n}\n" for d, k, n in ROWS),
    "percent in the units": "dose,dead,n\n,%,\n"
    + "".join(f"{d},{100 * k / n:.0f},{n}\n" for d, k, n in ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_it_is_read_with_no_keywords(read, form):
    assert_same_table(read(FORMS[form]), LARVAE)


@pytest.mark.parametrize(
    "levels",
    [
        "10^-3 10^-2 10^0",
        "10^(-3) 10**-2 1",
        "10⁻³ 10⁻² 10⁰",
        "1x10^-3 0.1\u00d710^\u22121 1",
        "1:1000 1:100 1:1",
        "1/1,000 1/100 neat",
        "1:1.000 1:10^2 undiluted",
    ],
)
def test_dilutions(read, levels):
    rows = "".join(f"{level}\t{k}\t9\n" for k, level in enumerate(levels.split()))
    assert read("dilution\tpos\tn\n" + rows).t.tolist() == [0.001, 0.01, 1]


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
    "an unknown count": (text("dose,dead,limp,n", "{0},{rest},{some},{2}"), "'limp'"),
    "a third that makes the total": (text("dose,dead,sick,alive,n", THIRD + ",{2}"), "difference"),
    "escaped": (text("dose,dead,escaped,n", "{0},{1},2,14"), "'escaped'"),
    "days": (twice("dose,day,dead,n", "{0},@,{1},{2}", "1", "7"), "more than once"),
    "times as text": (twice("dose,Zeit,tot,n", "{0},@,{1},{2}", "96 h", "120 h"), "more than once"),
    "minutes by the clock": (twice("dose,min,dead,n", "{0},@{i},{1},{2}", "6", "18"), "'min'"),
    "an unknown clock": (twice("dose,elapsed,dead,n", "{0},@.{i},{1},{2}", "24", "48"), "elapsed"),
    "tanks": (twice("tank,dose,h,dead,n", "T{i},{0},@,{1},{2}", "24", "96"), "'h'"),
    "blocks": (text() + text(row="{0},0,9"), "'block'.*2 values"),
    "titled blocks": (
        text(before="Field\n") + text(row="{0},0,9", before="\nLab\n"),
        "'Field', 'Lab'",
    ),
    "sections": (
        text("dose,dead,n\nField", after="Lab\n3,0,9\n5,1,9\n"),
        "'Field', 'Lab'",
    ),
    "numbered strains": (
        text("strain,dose,dead,n", "1,{0},{1},{2}", after="2,3,0,9\n2,5,1,9\n"),
        "'strain'",
    ),
    "two factors": (
        text("sex,diet,dose,dead,n", "f,a,{0},{1},{2}", after="m,a,1,0,9\nf,b,2,0,9\nm,b,4,1,9\n"),
        "'sex'.*'diet'",
    ),
    "two words for controls": (
        text(after="Témoin,0,9\nacetone,0,9\n"),
        "line 7: 'Témoin'.*Likewise line 8",
    ),
    "percentages called dead": (percentages("dose,dead,n"), "fit percentages"),
    "t beside a level": (text("t,intensity,yes,n", "1{i},{0},{1},{2}"), "'t' was taken"),
    "an unknown level": (text("age,dead,n"), "usual name for the level"),
    "three causes": (
        text(after="Control,0,9\n* a footnote\n* another\nTotal,27,69\n"),
        "(?s)totals row.*footnote.*line 9.*'Control'.*In all",
    ),
    "go": (single("height,result", "go", "no-go"), "'go', 'no-go'"),
    "fire": (single("level,result", "Fire", "No Fire"), "'Fire', 'No Fire'"),
    "X and O": (single("height,outcome", "X", "O"), "'X', 'O'"),
    "German": (single("Dosis;Ergebnis", "nachweisbar", "n.n.", "{0};{1}"), "'nachweisbar'"),
    "a dash for none": (single("conc,result", "band", "-"), "'band', '-'"),
    "2 for no": (single("dose,response", "1", "2"), "'1', '2'"),
    "two failures": (single("dose,status", "failure", "survived"), "'failure', 'survived'"),
    "Ct": (single("copies,Ct", "31.4", "No Ct"), "cycle number"),
    "the last cycle": (single("copies,Cq", "31.4", "45"), "45 in 'Cq' may stand for no"),
    "numbered trials": (single("dose,dead,n", 1, 0, "{0},{1},{i}"), "number the rows"),
    "frequencies": (
        text("dose,status,count", "{0},dead,{1}\n{0},alive,{alive}"),
        "several trials",
    ),
    "frequencies called n": (text("dose,y,n", "{0},yes,{1}\n{0},no,{alive}"), "several trials"),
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
    if "In all" not in message:
        for remedy in (r for r in others if ... not in r.values() and case != "frequencies"):
            data, said = attempt(read, content, **remedy)
            assert data is not None or case in ("numbered trials", "frequencies called n"), said


@pytest.mark.parametrize("name", ["hours exposed", "Exposed (h)", "total days", "Total (mg)"])
def test_a_time_or_amount_is_not_the_trials(read, name):
    content = text(f"dose,{name},dead", "{0},48,{1}")
    with pytest.raises(ValueError, match=r"need the number of trials.*trials=\.\.\."):
        read(content)
    assert_same_table(read(content, trials=12), LARVAE)


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A", "NaN", "-", "."])
def test_missing_cells_go_aloud(read, mark):
    content = text(after=f"3,{mark},12\n{mark},1,12\n5,1,{mark}\n")
    assert remedies(attempt(read, content)[1])[-1] == {"drop_missing": True}
    data, message = attempt(read, content, drop_missing=True)
    assert_same_table(data, LARVAE)
    assert re.search("3 rows were left out.*lines 7, 8, 9", message)


# Leaving out any of these rows would choose by the response, or lose what is known.
NO_DROPPING = {
    "too many": (text(after="32,13,12\n64,14,12\n"), "line 7: 13 successes.*Likewise line 8"),
    "means": (text(row="{0},{1}.5,{2}"), "means of replicates"),
    "a third word": (single("dose,y", "dead", "alive", after="3,moribund\n"), "line 62"),
    "a third code": (single("dose,y", 1, 0, after="3,2\n"), "line 62"),
    "a failed test": (single("dose,y", "positive", "negative", after="3,fail\n"), "line 62"),
    "only responses are marked": (single("dose,dead", "x", ""), "otherwise only 'x'"),
    "controls that died": (text(after="Control,2,12\n"), "with 0 for.*permsdask.fit"),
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
    with pytest.raises(ValueError, match=r"would bias.*permsdask\.fit\.$"):
        read_table(TABLES / "control.csv", log_level=True)


def test_a_third_outcome_is_never_taken_for_no_response_unasked(read):
    content = single("dose,status", "dead", "alive").replace("16,dead", "16,moribund")
    data, message = attempt(read, content, event="dead")
    assert data is None
    assert remedies(message) == [{"event": "=dead"}, {"event": "dead+moribund"}]
    assert read(content, event="=dead").successes.sum() == 17
    for event in ("dead+moribund", ["Dead", "moribund"], "!=alive"):
        assert_same_table(read(content, event=event), SINGLE)
    with pytest.raises(ValueError, match="never 'ded'"):
        read(content, event="ded")


def test_codes_are_judged_on_the_whole_table(read):
    with pytest.raises(ValueError, match="holds '1', '2'"):
        read("dose,y\n1,1\n1,1\n1,1\n2,2\n2,1\n", where="dose=1")
    assert read("dose,y\n1,F\n1,F\n2,T\n", where="dose=1").y.tolist() == [0, 0]


def test_cycles(read):
    content = "conc,Cq\n1,Undetermined\n1,39.2\n2,0\n2,33.1\n4,>40\n4,NA\n"
    data, message = attempt(read, content, response="Cq", drop_missing=True)
    assert (data.y.tolist(), "1 row was" in message) == ([0, 1, 0, 1, 0], True)
    assert read(content, event="<38", skip_lines=7).y.tolist() == [0, 0, 0, 1, 0]
    data, message = attempt(read, single("conc,Cq", "31.4", "N/A"), response="Cq")
    assert_same_table(data, SINGLE)
    assert "read as no amplification" in message


def test_mortality_that_fits_two_readings(read):
    content = (TABLES / "kept" / "mortality_either.csv").read_text()
    counts, percent = (read(content, **r).successes for r in remedies(attempt(read, content)[1]))
    assert (counts.tolist(), percent.tolist()) == ([2, 6, 10, 16, 20], [1, 3, 5, 8, 10])
    assert read(content.replace(",50,", ",100,")).successes.tolist() == counts.tolist()


def test_counts_at_two_times_are_never_offered_as_a_sum(read):
    assert "+" not in attempt(read, text("dose,dead24,dead48,n", "{0},{early},{1},{2}"))[1]


def test_signs_within_names_divide_nothing(read):
    content = text('dose,"IgG+, weak",IgG+,n-total', "{0},{some},{rest},{2}")
    assert_same_table(read(content, successes="IgG++IgG+, weak", trials="n-total"), LARVAE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("jar,dose,dead,n\nA,1,0,6\nA,1,1,6\nB,2,1,6\nB,2,3,6\n", "same subjects again"),
        ("dose,dead,n\n10E-2,1,6\n10E-1,2,6\n", r"write 10\^-2"),
        ("dose,response,correct\n1,0,1\n1,1,1\n2,1,0\n", "'correct'.*another outcome"),
        ("dose,hours,dead,n\n1,24,0,6\n2,24,1,6\n3,48,1,6\n4,48,3,6\n", "'hours' has 2 values"),
    ],
)
def test_other_warnings(read, content, cause):
    data, message = attempt(read, content)
    assert data is not None
    assert re.search(cause, message)


def test_a_time_of_death_is_never_offered_as_a_filter(read):
    rows = "1,48,no\n1,48,no\n1,24,yes\n2,24,yes\n2,24,yes\n2,48,no\n"
    data, message = attempt(read, "dose,hours,dead\n" + rows)
    assert data.n == 6
    assert "where" not in message


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"trials": 0}, "at least 1"),
        ({"trials": "2.5"}, "whole number"),
        ({"successes": "dead+dead"}, "twice"),
        ({"successes": "dead+ded"}, "no column 'ded'"),
        ({"successes": "dead", "event": 1}, "one kind only"),
        ({"by": "dose", "level": "dose"}, "two roles"),
        ({"successes": "dead", "trials": "total,dose"}, "a column each"),
    ],
)
def test_keywords_that_cannot_be_meant(read, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        read(text(), **keywords)
