"""What a table is read for is an argument. Whether a command is running changes only words."""

import ast

import pandas as pd
import pytest

from permsdask import next_level, read_table, read_tables
from tests.lab.tables.forms import attempt, single
from tests.problems import CHECKOUT

PACKAGE = CHECKOUT / "permsdask"
ASSAYS = pd.DataFrame({"drug": list("aabb"), "dose": [1, 2, 5, 9], "dead": [1, 6, 2, 9], "n": 10})


def names_in(path):
    for node in ast.walk(ast.parse(path.read_text())):
        for field in ("id", "attr", "name"):
            yield getattr(node, field, None)


def test_nothing_outside_the_command_can_ask_whether_it_is_running():
    hidden = {"subcommand", "at_command", "_AT_COMMAND", "get_current_context"}
    asking = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if hidden & set(names_in(path))
    }
    assert {place for place in asking if not place.startswith("cli/")} == {"support/remedies.py"}


@pytest.mark.parametrize(
    ("purpose", "error"), [("fits", ValueError), ("", ValueError), (["fit"], TypeError)]
)
def test_an_unknown_purpose_is_refused_with_the_known_ones(purpose, error):
    known = "purpose must be 'fit', 'next_level', 'changepoint', 'estimate' or None, not "
    with pytest.raises(error, match=known):
        read_table(ASSAYS, purpose=purpose)
    with pytest.raises(error, match=known):
        read_tables(ASSAYS, "drug", purpose=purpose)


@pytest.mark.parametrize("name", ["compare", "simulate", "save_draws"])
def test_other_analyses_read_as_estimate_does(name):
    said = attempt(read_table, ASSAYS, purpose=name)[1]
    assert said == attempt(read_table, ASSAYS, purpose="estimate")[1]
    assert said != attempt(read_table, ASSAYS)[1]


@pytest.mark.parametrize("purpose", ["next_level", "next"])
def test_a_log_before_its_first_shot_gives_the_first_level(read, purpose):
    shots = read("level,response\n", purpose=purpose)
    assert shots is None
    assert 0 < next_level(shots, 0, 100).level < 100
    assert read_table(pd.DataFrame(columns=["level", "response"]), purpose=purpose) is None


@pytest.mark.parametrize("purpose", [None, "fit", "changepoint", "estimate"])
def test_any_other_table_needs_rows(read, purpose):
    with pytest.raises(ValueError, match="no rows below its header"):
        read("level,response\n", purpose=purpose)


def test_counts_of_shots_keep_their_order_unless_told(read):
    content = "dose,dead,total\n4,2,3\n1,0,3\n2,1,3\n"
    assert read(content, purpose="next_level").t.tolist() == [4, 1, 2]
    assert read(content, purpose="next_level", keep_order=False).t.tolist() == [1, 2, 4]


def test_a_changepoint_takes_trials_or_lots_in_their_order(read):
    assert read(single("dose,dead", 1, 0), purpose="changepoint").n == 60
    lots = read("dose,dead,n\n4,9,10\n1,2,10\n2,5,10", purpose="changepoint")
    assert lots.levels.tolist() == [4, 1, 2]


def test_each_may_be_given_by_position():
    assert read_tables(ASSAYS, "drug")["b"].successes.tolist() == [2, 9]


def test_the_purpose_reaches_each_assay(tmp_path):
    backwards = tmp_path / "assays.csv"
    ASSAYS[::-1].to_csv(backwards, index=False)
    assert read_tables(backwards, "drug", purpose="changepoint")["b"].successes.tolist() == [9, 2]
