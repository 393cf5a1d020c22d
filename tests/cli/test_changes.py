"""`permsdask changepoint` on sequences with no level, on lots, and with --most."""

from pathlib import Path

import pytest

import permsdask
from permsdask import Responses, models

Y = [0] * 20 + [1] * 20 + [0] * 20


def write(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path("table.csv").write_text("\n".join([header, *rows]))


@pytest.mark.parametrize("header", ["trial,correct", "t,y", "x,blink", "level,response"])
def test_a_row_counter_is_no_level_and_a_rate_is_the_default(command, header):
    write(header, range(1, 61), Y)
    fields = command.json("changepoint table.csv --most 3 --change-prior 0.3 --beta 2,1")
    expected = permsdask.segment(models.Rate(2, 1), Responses(y=Y), 3, prior=0.3).to_dict()
    assert {name: fields[name] for name in expected} == expected
    assert "level" not in fields["columns"]


def test_one_change_points_to_most(command):
    write("correct", Y)
    (warning,) = command.json("changepoint table.csv")["warnings"]
    assert "--most 4" in warning
    assert command.json("changepoint table.csv --most 4 --plot a.png")["best"] == [20, 40]
    assert Path("a.png").stat().st_size


def test_lots_keep_their_order(command):
    doses, dead = [3, 1, 2] * 4, [9, 5, 8] * 2 + [3, 0, 1] * 2
    write("dose,dead,total", doses, dead, [10] * 12)
    line = "changepoint table.csv --model dirichlet --margin 2 --samples 3200 --seed 1"
    assert command.json(line)["mode"] == 6
    assert command.json(f"{line} --most 2")["best"] == [6]
    assert command.json("changepoint table.csv --model rate --margin 2")["mode"] == 6
