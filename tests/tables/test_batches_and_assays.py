"""Rows tested together, and files that hold several assays."""

import pickle

import pytest

from permsdask import Responses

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
