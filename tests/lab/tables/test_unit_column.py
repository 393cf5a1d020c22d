"""A column of units that varies is never ignored, nor taken for groups."""

import pytest

from tests.lab.tables.forms import ROWS, attempt
from tests.problems import LARVAE, assert_same_table

pytestmark = pytest.mark.filterwarnings("error::permsdask.TableWarning")

DRUGS = "drug,conc,unit,dead,n\nA,1,nM,1,20\nA,3,nM,9,20\nB,1,uM,1,20\nB,3,uM,9,20\n"


def larvae(name, low, high, level="conc"):
    rows = (f"{d},{low if d < 4 else high},{k},{n}\n" for d, k, n in ROWS)
    return f"{level},{name},dead,n\n" + "".join(rows)


@pytest.mark.parametrize("name", ["Unit", "units", "Unité", "Einheit", "unidad", "dose unit", "u"])
@pytest.mark.parametrize(
    "units", [("nM", "µM"), ("ug/L", "mg/L"), ("mM", "M"), ("ppm", "%"), ("ng/bee", "ug/bee")]
)
def test_a_curve_in_several_units_is_refused(read, name, units):
    data, message = attempt(read, larvae(name, *units))
    assert data is None
    assert f"line 4: 'conc' is in {units[1]!r} here, but {name!r} has several units" in message
    assert message.endswith("Write the levels in one unit.")


@pytest.mark.parametrize(
    "units", [("nM", "nM"), ("uM", "µM"), ("uM", "µmol/L"), ("mg/l", "ug/mL"), ("ppm", "mg L-1")]
)
def test_one_unit_in_any_spelling_is_silent(read, units):
    assert_same_table(read(larvae("unit", *units)), LARVAE)


@pytest.mark.parametrize("unit", ["", "-", "control", "mM"])
def test_a_control_needs_no_unit(read, unit):
    data = read(larvae("unit", "nM", "nM") + f"0,{unit},0,12\n")
    assert data.levels.tolist() == [0, 1, 2, 4, 8, 16]


@pytest.mark.parametrize(
    ("name", "values"),
    [("unit", "1 2"), ("unit", "A B"), ("unit", "L M"), ("who", "MG NG"), ("weight unit", "mg g")],
)
def test_other_labels_are_not_the_levels_units(read, name, values):
    data, message = attempt(read, larvae(name, *values.split()))
    assert_same_table(data, LARVAE)
    assert "several units" not in message


def test_units_that_may_be_of_something_else_are_only_warned_of(read):
    data, message = attempt(read, larvae("unit", "nM", "uM", level="conc (nM)"))
    assert_same_table(data, LARVAE)
    assert "If they are those of 'conc (nM)'" in message
    assert "by=" not in message


@pytest.mark.parametrize("by", ["drug", "unit", ["drug", "unit"]])
def test_a_unit_for_each_group_spoils_only_the_potencies(read, by):
    data, message = attempt(read, DRUGS, by=by)
    assert data.levels.tolist() == [1, 3, 1, 3]
    assert "potencies between groups are not valid" in message


@pytest.mark.parametrize("where", ["drug=B", "unit=uM"])
def test_rows_chosen_in_one_unit_are_silent(read, where):
    assert read(DRUGS, where=where).levels.tolist() == [1, 3]
