"""A level whose column is named as a log is not logged again, and has no potency."""

import pandas as pd
import pytest

import permsdask
from permsdask import read_table
from tests.lab.fit.assays import ed50, quick


def two_strains(name, levels=(0, 1, 2, 1, 2, 3), **keywords):
    columns = {"strain": list("AAABBB"), name: levels, "dead": [2, 15, 28] * 2, "total": 30}
    return read_table(pd.DataFrame(columns), level=name, by="strain", **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log10 dose", "ln conc", "log2(dose)", "logdose", "Log Conc (M)"])
def test_logs_are_not_logged_again(name):
    result = quick(two_strains(name))
    assert [ed50(result, group)["median"] for group in (0, 1)] == pytest.approx([1, 2], abs=0.05)
    (warning,) = result.warnings
    assert repr(name) in warning
    assert "as they were applied" in warning
    assert result.to_dict()["potencies"] == []
    assert "Potency" not in result.text()
    with pytest.raises(ValueError, match="means nothing for the logarithms"):
        result.potency("A")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dose", "catalog dose", "Dose (mg/L)"])
def test_the_doses_as_applied_give_the_potency(name):
    result = quick(two_strains(name, [1, 10, 100, 10, 100, 1000]))
    assert result.potency("A")["median"][1] == pytest.approx(0.1, rel=0.1)
    assert not result.warnings


@pytest.mark.slow
def test_logs_have_no_potency_on_the_plain_scale_or_once_saved(tmp_path):
    quick(two_strains("log dose"), log_level=False).save(tmp_path / "fit")
    assert permsdask.load(tmp_path / "fit").to_dict()["potencies"] == []


@pytest.mark.slow
def test_logging_them_on_request_is_warned_of():
    result = quick(two_strains("log dose", [1, 2, 3, 2, 3, 4]), log_level=True)
    assert result.to_dict()["log_level"]
    assert "'log dose' seems to be a logarithm already, and was logged again" in result.warnings[0]
