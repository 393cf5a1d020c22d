"""A group whose response levels off lower gets a ceiling of its own."""

import numpy as np
import pytest

from permsdask import Responses
from tests.lab.fit.assays import expected, quick, table

PROBIT = {"links": "probit", "chance": 0, "target_se": 0.04}


@pytest.mark.parametrize("counted", ["dead", "survivors"])
def test_a_plateau_is_fitted_and_named(counted):
    full = expected(5, 0.5, n=100)
    counts = {"a": full, "b": np.round(0.7 * full)}
    if counted == "survivors":
        counts = {name: 100 - dead for name, dead in counts.items()}
    result = quick(table(counts, 100), **PROBIT)
    assert result.ceiling()["median"].tolist() == pytest.approx([1, 0.7], abs=0.03)
    assert result.effective_dose(0.5)["median"].tolist() == pytest.approx([5, 5], rel=0.05)
    (warning,) = result.warnings
    assert "in 'b'" in warning
    assert ["low ceiling" in doubts for doubts in result.table()["doubts"]] == [False, True]


@pytest.mark.parametrize(("middle", "sigma"), [(10, 1.8), (20, 0.5)])
def test_a_shallow_or_late_curve_is_no_low_ceiling(middle, sigma):
    counts = {"a": expected(3, 0.5, n=30), "b": expected(middle, sigma, n=30)}
    assert not quick(table(counts, 30), **PROBIT).warnings


def test_an_observer_who_lapses_keeps_the_threshold_of_those_who_do_not():
    levels = np.geomspace(1, 16, 8)
    seen = expected(3.5, 0.45, n=10_000, levels=levels) / 10_000
    correct = np.round([80 * (0.5 + (0.5 - errors) * seen) for errors in (0.1, 0, 0, 0)]).ravel()
    data = Responses.grouped(np.tile(levels, 4), correct, [80] * 32, np.arange(4).repeat(8))
    keywords = PROBIT | {"chance": 0.5, "scatter": False}
    result, unlapsed = quick(data, **keywords), quick(data, lapse=False, **keywords)
    assert "own lapse" in result.models.index[0]
    doses = result.effective_dose(0.5, interval=0.5)
    assert ((doses["lower"] < 3.5) & (doses["upper"] > 3.5)).all()
    assert unlapsed.effective_dose(0.5)["median"][0] > 4.2
