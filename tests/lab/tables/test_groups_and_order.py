"""Strata, groups side by side, and which row goes where."""

import subprocess
import sys

import pandas as pd
import pytest

from permsdask import TableWarning, read_table
from permsdask.support.remedies import at_command
from tests.lab.tables.forms import attempt
from tests.problems import CHECKOUT, TABLES

pytestmark = pytest.mark.filterwarnings("error::permsdask.TableWarning")

MIXED = "sex,age,dose,dead,n\nm,2,4,3,9\nf,2,4,4,9\nm,2,1,1,9\nNA,3,1,0,9\nf,2,1,2,9\n"


@pytest.mark.parametrize("by", [["sex", "age"], "sex,age", ("Sex", "#2")])
def test_strata_come_in_order_of_appearance_each_sorted_by_level(read, by):
    data = read(MIXED, by=by)
    assert data.strata.tolist() == ["m, 2", "m, 2", "f, 2", "f, 2", "NA, 3"]
    assert (data.successes.tolist(), data.columns["by"]) == ([1, 3, 2, 4, 0], "sex, age")
    assert read(MIXED, by=by, keep_order=True).successes.tolist() == [3, 4, 1, 0, 2]


def test_single_trials_keep_their_order_across_strata(read):
    data = read("who,x,y\nb,2,1\na,1,0\nb,1,0\n", by="who")
    assert (data.strata.tolist(), data.t.tolist()) == (["b", "a", "b"], [2, 1, 1])


def test_labels_are_neither_merged_nor_split_in_silence(read):
    content = 'a,b,x,y\n"p, q",r,1,0\np,"q, r",2,1\n'
    assert len(set(read(content, by="a,b").strata)) == 2
    with pytest.warns(TableWarning, match="'m' and 'M' in 'sex' were taken as different"):
        read(MIXED.replace("NA", "M"), by="sex,age")
    with pytest.raises(ValueError, match="Fill it in on every row"):
        read("g,x,y\nA,1,0\n,2,1\nB,1,0\n,2,1\n", by="g", drop_missing=True)


@pytest.mark.parametrize(
    "keywords", [{"successes": "field,lab"}, {"successes": ["field", "lab"]}, {"by": "field,lab"}]
)
def test_groups_side_by_side(keywords):
    data = read_table(TABLES / "kept" / "wide_groups.csv", **keywords)
    assert data.strata.tolist() == ["field"] * 5 + ["lab"] * 5
    assert data.successes.tolist() == [1, 3, 5, 8, 10, 0, 1, 3, 4, 7]
    assert (data.t.tolist(), data.n) == ([1, 2, 4, 8, 16] * 2, 120)


def test_a_gap_in_one_group_leaves_the_other_whole(read):
    content = "dose,a,na,b,nb\n1,1,8,,\n2,3,9,2,7\n"
    with pytest.warns(TableWarning, match="1 row was left out"):
        data = read(content, successes="a,b", trials="na,nb", drop_missing=True)
    assert (data.strata.tolist(), data.trials.tolist()) == (["a", "a", "b"], [8, 9, 7])


def test_fit_is_told_to_give_by_and_the_others_to_use_fit():
    def said(purpose):
        return attempt(read_table, TABLES / "two_strains.csv", purpose=purpose)[1]

    with at_command():
        assert "Only fit gives each group a curve" in said("estimate")
        assert "give --by strain." in said("fit")
    assert "give where='strain=A'." in said("estimate")
    assert "give by='strain'." in said("fit")


def test_a_frame_keeps_its_order_and_its_labels():
    frame = pd.DataFrame(
        {
            "g": list("abab"),
            "dose": [8, 4, 2, 1],
            "age": [5, 7, 6, 9],
            "dead": [4, 3, 2, 0],
            "n": 9,
        },
        index=[13, 2, 11, 0],
    )
    data = read_table(frame, by="g", covariates="age")
    assert (data.t.tolist(), data.strata.tolist()) == ([8, 4, 2, 1], list("abab"))
    data = read_table(frame, covariates="age", where="g=a", keep_order=False)
    assert data.covariates["age"].to_dict() == {11: 6, 13: 5}


def test_sorting_a_file_away_from_a_possible_covariate_is_announced(read):
    content = "dose,weight,dead,n\n4,1.5,3,9\n1,2.5,1,9\n"
    with pytest.warns(TableWarning, match="no longer line up with 'weight'"):
        read(content)
    assert read(content, keep_order=True).t.tolist() == [4, 1]
    assert read(content, keep_order=False).t.tolist() == [1, 4]
    assert read(content, covariates="weight").covariates["weight"].tolist() == [2.5, 1.5]
    assert read(content.replace("weight", "nominal")).t.tolist() == [1, 4]


def test_a_text_file_is_read_without_pandas():
    code = (
        "import sys, permsdask; permsdask.read_table(sys.argv[1]); print('pandas' in sys.modules)"
    )
    command = [sys.executable, "-c", code, TABLES / "clean.csv"]
    assert subprocess.check_output(command, cwd=CHECKOUT, text=True).strip() == "False"
