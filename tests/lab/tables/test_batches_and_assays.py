"""Rows tested together, and files that hold several assays."""

import pickle

import numpy as np
import pandas as pd
import pytest

from permsdask import Responses, TableWarning, read_table, read_tables
from permsdask.support.remedies import at_command
from tests.lab.tables.forms import ROWS, attempt, remedies
from tests.problems import assert_same_table

pytestmark = pytest.mark.filterwarnings("error::permsdask.TableWarning")


def test_batches_stay_with_their_rows(read):
    data = read("day,dose,dead,n\nmon,4,7,9\nmon,1,1,9\ntue,2,3,9\n", batch="day")
    assert (data.batches.tolist(), data.columns["batch"]) == (["mon", "tue", "mon"], "day")
    data = read("day,dose,y,n\n1,4,yes,2\n2,1,no,1\n", batch="day", response="y", trials="n")
    assert data.batches.tolist() == ["1", "1", "2"]


def test_batches_are_saved_but_are_no_part_of_the_identity():
    counts = [1, 2], [3, 5], [9, 9]
    data = Responses.grouped(*counts, batches=["a", "b"])
    assert data.identity() == Responses.grouped(*counts).identity()
    for again in (Responses.from_record(**data.record()), pickle.loads(pickle.dumps(data))):
        assert again.batches.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="batches must be a list with a label for each of the 2"):
        Responses.grouped(*counts, batches=["a"])


def assays(name="insecticide"):
    rows = [
        (drug, strain, dose * scale, dead // weaker, n)
        for drug, scale in (("a", 1), ("b", 100), ("c", 10_000))
        for strain, weaker in (("lab", 1), ("field", 2))
        for dose, dead, n in ROWS
    ]
    return pd.DataFrame(rows, columns=[name, "strain", "dose", "dead", "n"])


def test_each_assay_is_read_as_it_would_be_alone():
    tables = read_tables(assays(), each="insecticide", by="strain")
    assert (list(tables), tables.refused) == (["a", "b", "c"], {})
    for name, data in tables.items():
        assert_same_table(data, read_table(assays(), by="strain", where={"insecticide": name}))
        assert data.strata.tolist() == ["lab"] * 5 + ["field"] * 5


def test_a_faulty_assay_does_not_stop_the_others():
    frame = assays()
    frame.loc[12, "dead"] = 13
    with pytest.warns(TableWarning, match="'b' was left out.*row 13: 13 successes"):
        tables = read_tables(frame, each="insecticide", by="strain")
    assert (list(tables), list(tables.refused)) == (["a", "c"], ["b"])
    with pytest.raises(ValueError, match="assay 'a', row 1: 99 successes"):
        read_tables(frame.assign(dead=99), each="insecticide", by="strain")


def test_an_assay_past_the_limit_does_not_stop_the_others():
    frame = pd.DataFrame({"drug": list("aabb"), "dose": [1, 2] * 2, "dead": [1, 6, 2, 9]})
    with pytest.warns(TableWarning, match="'b' was left out.*the limit is") as caught:
        tables = read_tables(frame.assign(total=[10, 10, 10, 10**6]), each="drug")
    assert (list(tables), list(tables.refused)) == (["a"], ["b"])
    assert [warning.filename for warning in caught] == [__file__]


def test_a_doubt_about_every_assay_is_told_once():
    _, message = attempt(read_tables, assays(), each="insecticide")
    assert "Likewise for 'b' and 'c'." in message
    assert remedies(message) == [{"by": "strain"}]


def test_assays_under_an_unknown_name_are_named_and_never_offered_as_groups():
    _, message = attempt(read_table, assays("middel"), by="strain")
    assert "'middel' has 3 values" in message
    assert ("unrelated assays" in message, remedies(message)) == (True, [])


def test_unrelated_assays_are_offered_apart():
    name = "insecticide"
    _, message = attempt(read_table, assays(name))
    assert "use read_tables with" in message
    assert remedies(message)[-1] == {"each": name, "by": "strain"}
    with at_command():
        assert "--each" not in attempt(read_table, assays(name), purpose="estimate")[1]
        assert "give --each" in attempt(read_table, assays(name), purpose="fit")[1]


@pytest.mark.parametrize(
    ("name", "labels"), [("dag", "2024-05-0{}"), ("Labor", "L{}"), ("day", "{}")]
)
def test_dates_and_laboratories_are_offered_as_batches(name, labels):
    shifts = 0.8, -0.8, 0.4, -0.4
    rows = [
        (labels.format(day), strain, 2**x, round(40 / (1 + np.exp(middle + shift - x))), 40)
        for day, shift in enumerate(shifts, 1)
        for strain, middle in (("lab", 1.5), ("field", 2.5))
        for x in range(5)
    ]
    frame = pd.DataFrame(rows, columns=[name, "strain", "dose", "dead", "n"])
    _, message = attempt(read_table, frame)
    assert f"{name!r} has 4 values" in message
    assert remedies(message) == [{"by": "strain", "batch": name}]
    assert len(set(read_table(frame, **remedies(message)[0]).batches)) == 4
