"""Tables as laboratories keep them: read rightly, or with a message whose remedy does so."""

import re

import pytest

from tests.lab.tables.forms import ROWS, SINGLE, attempt, remedies, single, text
from tests.problems import LARVAE, TABLES, assert_same_table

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
    "DDT dose,dead nymphs,n per group",
    "mg/L,No. response,Initial number",
    "Spannung (V),Treffer,Wiederholungen",
    "presión,larvas muertas,individuos",
    "SNR (dB),nYes,n_rep",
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
    "units and fractions, and no bare number": text("dose\tdead", "{0} mg\t{1}/{2}"),
    "a time among the units": text("dose,dead,n\nmg/L,48 h,"),
    "units in the cells": text(row="{0} mg/L,{1},{2}"),
    "a time with the total's name": text("dose,days treated,dead,n", "{0},14,{1},{2}"),
    "new names beside old": text("dose,height,replicates,dead,total", "{0},5,3,{1},{2}"),
    "a status beside the counts": text("dose,status,dead,total", "{0},ok,{1},{2}"),
    "yes and no": text("dose,yes,no", "{0},{1},{alive}"),
    "numbers of yes and no": text("stimLevel,nYes,nNo", "{0},{1},{alive}"),
    "out of a number": text("StimLevels,NumPos,OutOfNum"),
    "a unit for a name": text("IU/mL,No. detected,No. tested"),
    "so many of so many": text("dose,dead", "{0},{1} of {2}"),
    "so many in French": text("dose,morts", "{0},{1} sur {2}"),
    "response and no response": text("dose,response,no response", "{0},{1},{alive}"),
    "measurements that could be counts": text(
        "dose,dead,n,weight,Temperatur", "{0},{1},{2},{rest},{alive}"
    ),
    "units in a fence": text("dose,dead,n\nmg,n,n", before="```\n", after="```\n"),
    "filled down past units and a header": text(
        "dose,dead,n,lab\nmg,n,n,A", "{0},{1},{2},A"
    ).replace("\n8,", "\ndose,dead,n,A\n8,"),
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


@pytest.mark.parametrize(
    "name", ["hours exposed", "Exposed (h)", "total days", "Total (mg)", "number"]
)
def test_a_time_amount_or_serial_number_is_not_the_trials(read, name):
    content = text(f"dose,{name},dead", "{0},4{i},{1}" if name == "number" else "{0},48,{1}")
    with pytest.raises(ValueError, match=r"need the number of trials\. Its columns hold"):
        read(content)
    assert_same_table(read(content, trials=12), LARVAE)


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A", "NaN", "-", "."])
def test_missing_cells_go_aloud(read, mark):
    content = text(after=f"3,{mark},12\n{mark},7,12\n5,1,{mark}\n")
    assert re.search("line 8.*controls.*drop_missing", attempt(read, content)[1])
    assert remedies(attempt(read, text(after=f"3,{mark},12\n"))[1]) == [{"drop_missing": True}]
    data, message = attempt(read, content, drop_missing=True)
    assert_same_table(data, LARVAE)
    assert re.search("3 rows were left out.*lines 7, 8, 9", message)


def test_a_third_outcome_is_never_taken_for_no_response_unasked(read):
    content = single("dose,status", "dead", "alive").replace("16,dead", "16,moribund")
    data, message = attempt(read, content, event="dead")
    assert data is None
    assert re.search("'moribund'.*say which are responses", message)
    assert read(content, event="=dead").successes.sum() == 17
    for event in ("dead+moribund", ["Dead", "moribund"], "!=alive"):
        assert_same_table(read(content, event=event), SINGLE)
    with pytest.raises(ValueError, match="never 'ded'"):
        read(content, event="ded")


def test_codes_are_judged_on_the_whole_table(read):
    with pytest.raises(ValueError, match="holds '1' and '2'"):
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
    assert not remedies(message)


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
