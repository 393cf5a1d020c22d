"""`Fit.band` means what it meant in release 0.2.0."""

import json
import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from permsdask import load
from tests.lab.fit import assays

FORMATS = Path(__file__).parents[1] / "formats"
# By release 0.2.0 itself: `band(group, levels, 0.8)` for each group of its stored fits.
RECORDED = json.loads(Path(__file__).with_name("bands-ac0a7b9.json").read_text())


def stored_fit(name):
    path = FORMATS / name
    return load(path) if path.is_dir() else pickle.loads(lzma.decompress(path.read_bytes()))


@pytest.mark.parametrize("name", RECORDED["bands"])
def test_an_old_fit_gives_the_bands_that_it_gave(name):
    result = stored_fit(name)
    levels = np.array(RECORDED["levels"])
    bands = [result.band(group, levels, 0.8) for group in range(len(result.groups))]
    np.testing.assert_allclose(bands, RECORDED["bands"][name], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("is_falling", [False, True])
def test_a_large_assay_has_the_band_of_a_probit_analysis(is_falling):
    """With 2,000 trials, the posterior is near the normal that the Fisher information gives."""
    tested = np.array([1, 2, 4, 8, 16.0])
    coefficients = np.array([-1.3, 0.9]) * (-1 if is_falling else 1)
    design = np.column_stack([np.ones(5), np.log(tested)])
    rates = stats.norm.cdf(design @ coefficients)
    weights = 400 * stats.norm.pdf(design @ coefficients) ** 2 / (rates * (1 - rates))
    covariance = np.linalg.inv(design.T * weights @ design)
    levels = [1.5, 5, 12]
    wanted = np.column_stack([np.ones(3), np.log(levels)])
    sd = np.sqrt(np.diag(wanted @ covariance @ wanted.T))
    sides = stats.norm.ppf([0.5, 0.1, 0.9])
    expected = stats.norm.cdf(wanted @ coefficients + np.outer(sides, sd))

    data = assays.table(np.round(400 * rates).astype(int), n=400, levels=tested)
    only_probit = {"links": ["probit"], "chance": 0, "lapse": False, "scatter": False}
    result = assays.quick(data, log_level=True, target_se=0.01, **only_probit)
    band = result.band(group=0, levels=levels, interval=0.8)
    np.testing.assert_allclose(band, expected, atol=0.002)


def test_a_group_is_found_by_its_place():
    result = assays.strains()
    table = result.predict([2, 8], 0.5)
    last = table.loc[table["group"] == result.groups[-1], ["mean", "lower", "upper"]]
    for place in (len(result.groups) - 1, -1):
        np.testing.assert_array_equal(result.band(place, [2, 8], 0.5), last.T)


@pytest.mark.parametrize(
    ("group", "levels", "interval", "message"),
    [
        (2, [1], 0.9, "from 0 to 1, but is 2"),
        ("field", [1], 0.9, "a place in `groups`"),
        (0, [-1], 0.9, "has no logarithm"),
        (0, [np.nan], 0.9, "levels"),
        (0, [[1, 2]], 0.9, "must be a list of levels"),
        (0, [1], 90, "interval"),
    ],
)
def test_bad_input_is_refused(group, levels, interval, message):
    with pytest.raises(ValueError, match=message):
        assays.strains().band(group, levels, interval)
