"""Several assays in one call, and the table."""

import csv
import functools
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

from permsdask import Responses, fit, load
from tests.formats.resuming import no_work
from tests.lab.fit.assays import expected, quick, table

PROBIT = {"links": "probit", "lapse": False, "chance": 0, "target_se": 0.04}
NAMES = ["=1+1", "-20", "@x\x1b", "µ"]
TABLES = {
    "first": table({"lab": expected(3), "field": expected(9)}),
    "empty": Responses.grouped([0, 0], [0, 0], [5, 5]),
    "second": table({"field": expected(12, 0.5), "lab": expected(2, 0.5), "immune": [0] * 7}),
    "third": table({name: expected(4 + place) for place, name in enumerate(NAMES)}),
}


@functools.cache
def each():
    return quick(TABLES, **PROBIT)


def test_an_assay_gets_the_figures_that_it_would_get_alone():
    assert list(each()) == ["first", "second", "third"]
    assert each()["second"].to_dict() == quick(TABLES["second"], **PROBIT).to_dict()
    assert "Every level is 0" in each().refused["empty"]
    assert any(warning.startswith("second: No trial responded") for warning in each().warnings)
    with pytest.raises(ValueError, match="No assay can be fitted: 'empty': Every level is 0"):
        fit({"empty": TABLES["empty"]})


def test_the_table_has_a_row_for_each_group_and_for_an_assay_that_failed():
    rows = each().table([0.5, 0.9], 0.995, "lab")
    assert rows["assay"].tolist() == ["first"] * 2 + ["empty"] + ["second"] * 3 + ["third"] * 4
    assert rows["doubts"][2].startswith("not fitted: Every level is 0")
    assert rows["n"][0] == 280
    assert rows["interval"][0] == "99.5% interval"
    assert rows["ED50_ratio"][[0, 1, 3, 4]].tolist() == pytest.approx([1, 3, 6, 1], rel=0.08)
    dose = each()["first"].effective_dose(0.9, 0.995).iloc[1]
    assert rows.loc[1, ["ED90", "ED90_lower", "ED90_upper"]].tolist() == dose[2:5].tolist()
    assert rows["slope"][1] == each()["first"].slope()["median"][1]
    assert rows.loc[5, ["slope", "ED50", "ED50_ratio"]].isna().all()
    assert "ED50 above 32" in rows["doubts"][5]
    assert "no response" not in rows["doubts"][4]
    assert np.isnan(rows["ED50_ratio"][7])
    assert "no group 'lab'" in rows["doubts"][7]
    assert each().table()["reference"][[0, 3, 6]].tolist() == ["lab", "field", NAMES[0]]
    with pytest.raises(ValueError, match="no group 'Lab'"):
        each().table(reference="Lab")


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    result = each()["third"]
    result.write_table(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8-sig") as file:
        assert [row["group"] for row in csv.DictReader(file)] == ["'=1+1", "-20", "'@x\\x1b", "µ"]
    assert pd.read_csv(tmp_path / "a.csv")["ED50"].tolist() == pytest.approx(result.table()["ED50"])
    result.write_table(tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:3]] == [
        ("=1+1", "s"),
        ("-20", "s"),
    ]
    assert sheet["C2"].value == pytest.approx(result.slope()["median"][0])


def test_they_save_and_pickle_as_one_result(tmp_path):
    each().save(tmp_path / "fits")
    for copy in load(tmp_path / "fits"), pickle.loads(pickle.dumps(each())):
        assert copy.to_dict() == each().to_dict()
        assert copy.table().equals(each().table())
        assert repr(copy) == repr(each())


def test_a_checkpoint_holds_them_all_and_takes_a_further_one(tmp_path):
    two = {"a": table(expected(3)), "b": table(expected(9))}
    first = quick({"a": two["a"]}, checkpoint=tmp_path, **PROBIT)
    both = quick(two, checkpoint=tmp_path, **PROBIT)
    assert both["a"].to_dict() == first["a"].to_dict()
    assert quick(two, checkpoint=tmp_path, scheduler=no_work, **PROBIT).to_dict() == both.to_dict()
    with pytest.raises(ValueError, match="the data of 'a'"):
        quick({"a": two["b"]}, checkpoint=tmp_path, **PROBIT)
