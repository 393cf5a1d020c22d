"""One table in the forms that people save it in: each reads alike, or says what is in doubt."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsdask import TableWarning, read_table
from tests.lab.tables.forms import ROWS, text
from tests.problems import LARVAE, TABLES, assert_same_table

pytestmark = pytest.mark.filterwarnings("error::permsdask.TableWarning")


FORMS = {
    "bars": text("dose|dead|total", "{0}|{1}|{2}"),
    "single spaces": text("dose dead total", "{0} {1} {2}"),
    "aligned": text("dose (mg)   no. dead   total", "{0:>9}   {1:>8}   {2:>5}"),
    "padded": text(" dose , dead , total ", " {0} ,\u00a0{1} , {2} "),
    "declared separator": text("dose;dead;total", "{0};{1};{2}", before="sep=;\n"),
    "quoted decimal commas": text(row='"{0},0",{1},{2}'),
    "decimal counts": text(row="{0}.0,{1}.0,{2}.00"),
    "scientific": text(row="{0}00e-2,{1},{2}"),
    "protected cells": text(row='="{0}",\'{1},{2}'),
    "titles": text(before="Assay 7\nRun on 2024-03-01, 20 C\n\n"),
    "comments": text(before="# dose in mg, 24 h\n", after="# end\n"),
    "blank rows and columns": text(",dose,,dead,total,", ",{0},,{1},{2},\n,,,,,", before=",,\n"),
    "row of units": text("dose,dead,total\n(mg),(larvae),(larvae)"),
    "units with dashes": text("dose,dead,total\n(mg),-,-"),
    "ruled header": text("dose dead total\n---- ---- -----", "{0} {1} {2}"),
    "pasted with a fence": text(before="```csv\n", after="```\n"),
    "full-width digits": text().replace("16,", "\uff11\uff16\uff0e\uff10,"),
    "row numbers called X": text("X,dose,dead,total", "{i},{0},{1},{2}"),
    "long names": text("Concentration [ug/L],No. of larvae dead at 24 h,Number tested"),
    "camel case": text("DoseLevel,NumDead,SampleSize"),
    "no total": text("dose,dead,alive", "{0},{1},{alive}"),
    "no successes": text("dose,survived,n", "{0},{alive},{2}"),
    "all three counts": text("dose,dead,alive,total", "{0},{1},{alive},{2}"),
    "remarks": text("dose,dead,total,notes", '{0},{1},{2},"dish {i}, all fine"'),
    "numpy header": text("# dose dead total", "{0} {1} {2}"),
    "end-of-file mark": text(after="\x1a"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(read, form):
    assert_same_table(read(FORMS[form]), LARVAE)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings_and_line_ends(read, encoding, end):
    data = read(text("Dose (µg);Dead;Total", "{0},0;{1};{2}").replace("\n", end).encode(encoding))
    assert_same_table(data, LARVAE)
    assert data.columns == {"level": "Dose (µg)", "successes": "Dead", "trials": "Total"}


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_needs_its_name(read, encoding):
    with pytest.raises(ValueError, match=f"encoding='{encoding}'"):
        read(text().encode(encoding))
    assert_same_table(read(text().encode(encoding), encoding=encoding), LARVAE)


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Ѓдоза"), ("cp1250", "ťřída"), ("shift_jis", "濃度")]
)
def test_another_code_page_keeps_its_numbers(read, encoding, word):
    content = text(f"{word},dead,total").encode(encoding)
    assert_same_table(read(content, level="#1"), LARVAE)
    assert_same_table(read(content, level=word, encoding=encoding), LARVAE)
    with pytest.raises(ValueError, match="name the code page"):
        read(content, level=word)


@given(
    st.lists(
        st.tuples(st.floats(-1e6, 1e6), st.integers(0, 40), st.integers(1, 40)),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
)
def test_what_pandas_writes_reads_back_exactly_or_is_called_doubtful(tmp_path_factory, rows, style):
    frame = pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=["dose", "dead", "alive"])
    path = tmp_path_factory.mktemp("table") / "table.txt"
    frame.to_csv(path, sep=style[0], decimal=style[1], index=False)
    keywords = {"keep_lines": [2, len(rows) + 1], "successes": "dead", "failures": "alive"}
    try:
        data = read_table(path, **keywords)
    except ValueError as error:
        if "Say which" not in str(error):
            raise
        data = read_table(path, decimal=style[1], **keywords)
    assert data.t.tolist() == frame["dose"].tolist()
    assert data.successes.tolist() == frame["dead"].tolist()
    assert data.trials.tolist() == (frame["dead"] + frame["alive"]).tolist()


# The content, what the refusal says, and the keywords that settle it, where some do.
DOUBTS = {
    "two levels": (
        text("dose,conc,dead,total", "{0},{0}0,{1},{2}"),
        "could be any of 'dose' and 'conc'. Its columns hold",
        {"level": "dose"},
    ),
    "two counts": (
        text("dose,dead 24h,dead 48h,total", "{0},0,{1},{2}"),
        "could be any of 'dead 24h' and 'dead 48h'",
        {"successes": "dead 48h"},
    ),
    "one name twice": (
        text("dose,dead,dead,total", "{0},{1},0,{2}"),
        "could be any of '#2' and '#3'",
        {"successes": "#2"},
    ),
    "unknown names": (
        text("Menge,tot,Anzahl"),
        "no column with a usual name.*level='Menge'",
        {"level": "menge", "successes": "tot", "trials": "Anzahl"},
    ),
    "no header": (
        text("").lstrip(),
        "no header.*header_line=0",
        {"header_line": 0, "level": "#1", "successes": "#2", "trials": "#3"},
    ),
    "comma or thousands": (
        text("dose\tdead\ttotal", "{0},000\t{1}\t{2}"),
        r"line 2: '1,000'.* is 1000 with a decimal point but 1 with a decimal comma",
        {"decimal": ","},
    ),
    "point or thousands": (
        text("dose;dead;total", "{0}.000;{1};{2}"),
        "line 2: '1.000'.*Say which",
        {"decimal": "."},
    ),
    "labelled totals": (
        text(after="Total,27,60\n"),
        r"line 7: this looks like a totals row.*skip_lines=\[7\]",
        {"skip_lines": [7]},
    ),
    "unlabelled totals": (text(after="31,27,60\n"), "line 7.*sums of all", {"skip_lines": [7]}),
    "footnote": (text(after="* counted twice\n"), "line 7.*footnote", {"skip_lines": [7]}),
    "data above the header": (text(before="32,12,12\n"), "line 1.*above", {"skip_lines": [1]}),
    "control in words": (
        text(after="control,0,12\n"),
        "line 7: 'control' in 'dose' is no level",
        {"where": "dose!=control"},
    ),
    "mortality": (
        text("dose,mortality,alive", "{0},{1},{alive}"),
        "may be a count, or a percentage",
        {"successes": "mortality"},
    ),
    "bare decimal commas": (text(row="{0},5,{1},{2}"), "line 2.*need quotes", None),
    "open quote": (text().replace("\n4,", '\n"4,'), "line 4.*quotation mark", None),
    "not available": (text().replace(",5,", ",NA,"), "line 4: 'NA' in 'dead'", None),
    "censored level": (text().replace("\n1,", "\n<1,"), "line 2: '<1' in 'dose'", None),
    "infinite level": (text().replace("16,", "inf,"), "line 6: 'inf'", None),
    "fractional count": (text().replace(",5,", ",5.5,"), "line 4.*whole number", None),
    "negative count": (text().replace(",5,", ",-5,"), "line 4.*not negative", None),
    "counts disagree": (
        text("dose,dead,alive,total", "{0},{1},2,{2}"),
        "line 2: 1 successes and 2 failures do not make 12",
        None,
    ),
    "no totals": (text("dose,dead", "{0},{1}"), "need the number of trials", None),
    "vague share": ("dose,dead %,n\n1,12,1000\n", "any count from 115 to 125", None),
    "frequencies": ("dose,response,count\n1,0,9\n1,1,3\n", "several trials", None),
    "odd response": ("dose,response\n1,yes\n2,maybe\n", "line 3: 'maybe'", None),
    "three codes": ("dose,y\n1,0\n2,1\n3,-1\n", "line 4: '-1'", None),
    "too many trials": ("dose,dead,n\n1,5,1e12\n", "200,000", None),
    "empty": ("\n\n", "is empty", None),
    "header only": ("dose,dead,total\n", "no rows below its header", None),
    "binary": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text table", None),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as xlsx", None),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_named_and_its_remedy_works(read, doubt):
    content, message, remedy = DOUBTS[doubt]
    with pytest.raises(ValueError, match=message):
        read(content)
    if remedy:
        assert_same_table(read(content, **remedy), LARVAE)


def test_a_row_that_only_looks_like_totals_can_be_kept(read):
    assert read(text(after="31,27,60\n"), keep_lines=[7]).n == 120


@pytest.mark.parametrize("row", ["#32,12,12\n", ",,,one dish was spilt\n"])
def test_a_commented_row_or_lone_note_is_left_out_aloud(read, row):
    with pytest.warns(TableWarning, match=r"skip_lines=\[7\]"):
        assert_same_table(read(text("dose,dead,total,note", after=row)), LARVAE)


def test_row_names_as_r_writes_them(read):
    with pytest.warns(TableWarning, match="number the rows"):
        assert_same_table(read(text('"dose" "dead" "total"', '"{i}" {0} {1} {2}')), LARVAE)


def test_percentages_with_totals_give_the_counts(read):
    rows = "".join(f"{dose},{100 * dead / n:.1f}%,{n}\n" for dose, dead, n in ROWS)
    assert_same_table(read("dose,mortality,n\n" + rows), LARVAE)


@pytest.mark.parametrize("codes", ["1 0", "1 -1", "Yes no", "DEAD alive", "TRUE FALSE", "1.0 0.0"])
def test_single_trials_keep_their_order(read, codes):
    one, zero = codes.split()
    data = read(f"dose,response\n3,{one}\n1,{zero}\n2,{one}\n")
    assert (data.t.tolist(), data.y.tolist(), data.is_grouped) == ([3, 1, 2], [1, 0, 1], False)


def test_covariates_stay_with_their_rows(read):
    content = "dose,male,acid,dead,n\n4,yes,1,3,5\n0,no,7,0,5\n2,no,100,1,5\n"
    with pytest.warns(TableWarning, match="line 3: controls at dose 0 were left out"):
        data = read(content, covariates=["dose", "male", "log(acid)"], log_level=True)
    assert list(data.covariates) == ["log(dose)", "male", "log(acid)"]
    np.testing.assert_allclose(data.covariates, [[np.log(2), 0, np.log(100)], [np.log(4), 1, 0]])
    assert data.successes.tolist() == [1, 3]
    assert read(content, covariates="male", keep_order=True).t.tolist() == [4, 0, 2]


@pytest.mark.parametrize(
    "where", [{"strain": "A"}, "strain=a", "Strain!=B", ["strain=A", "dose>0"]]
)
def test_where(where):
    assert_same_table(read_table(TABLES / "two_strains.csv", where=where), LARVAE)


def test_where_refuses_what_would_select_the_wrong_rows(read):
    with pytest.raises(ValueError, match=r"never 'C'\. Its values are 'A' and 'B'"):
        read_table(TABLES / "two_strains.csv", where="strain=C")
    with pytest.raises(ValueError, match="line 3: it has no 'strain'"):
        read("strain,dose,dead,n\nA,1,1,9\n,2,3,9\nB,1,2,9\n", where="strain=A")


def test_a_dataframe_is_read_and_left_alone():
    frame = pd.DataFrame(ROWS[::-1], columns=["Dose", "Dead", "N"]).set_index("Dose")
    before = frame.copy()
    assert read_table(frame).t.tolist() == frame.index.tolist()
    assert_same_table(read_table(frame, keep_order=False), LARVAE)
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(ValueError, match="row 2: it has no 'Dead'"):
        read_table(frame.astype("Int64").replace({"Dead": {8: pd.NA}}))


def test_a_huge_file_and_a_missing_one_are_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="There is no file"):
        read_table(tmp_path / "huge.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        read_table(tmp_path / "huge.csv")
