"""Groups share one ceiling, so `fit` says when one of them levels off lower."""

import numpy as np
import pandas as pd
import pytest

from permsdask import read_table
from tests.fit.assays import LEVELS, ed50, expected, quick, table


def said(result):
    return [warning for warning in result.warnings if "share one ceiling" in warning]


@pytest.mark.parametrize("counted", ["dead", "survivors"])
def test_a_plateau_is_named_in_a_small_assay(counted):
    counts = {"a": np.array([0, 0, 1, 10, 25, 30, 30]), "b": np.array([0, 0, 1, 7, 17, 21, 21])}
    if counted == "survivors":
        counts = {name: 30 - dead for name, dead in counts.items()}
    (warning,) = said(quick(table(counts, 30)))
    assert "near 0.70 in 'b', lower than in 'a'" in warning


def test_fitting_the_group_alone_gives_its_dose_and_ceiling():
    full = expected(5, 0.5, n=100)
    columns = {"dose": np.tile(LEVELS, 2), "dead": [*full, *np.round(0.7 * full)], "total": 100}
    frame = pd.DataFrame(columns | {"strain": np.repeat(["a", "b"], len(LEVELS))})
    (warning,) = said(quick(read_table(frame, by="strain")))
    assert "read_table's where" in warning
    alone = quick(read_table(frame, where="strain=b"))
    assert ed50(alone)["median"] == pytest.approx(5, rel=0.1)
    assert alone.ceiling()["median"][0] == pytest.approx(0.7, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize(
    ("middle", "sigma", "both_reach"), [(10, 1.8, 1), (24, 0.5, 1), (5, 0.5, 0.7), (20, 0.7, 0.8)]
)
def test_shallow_late_or_equally_low_curves_are_no_unlike_ceilings(n, middle, sigma, both_reach):
    counts = {
        "a": expected(3, 0.5, n=n * both_reach),
        "b": expected(middle, sigma, n=n * both_reach),
    }
    assert not said(quick(table(counts, n)))
