"""Draw stores of version 2, and the first results and checkpoints that can be pooled.

Never write them again.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from permsdask import combine, estimate, load, save_draws
from tests.formats import figures
from tests.formats.resuming import no_work
from tests.formats.simulators import coarse, twins
from tests.formats.test_release_0_2 import assert_as_recorded, recorded
from tests.problems import LARVAE, SMALL

FOLDER = Path(__file__).parent
DRAWS, RESULTS, CHECKPOINT = (FOLDER / name for name in ("draws-2", "results-3", "picked-rows-4"))

# The runs were kept short, so that the fixtures are small.
pytestmark = pytest.mark.filterwarnings(
    "ignore::permsdask.EvidenceWarning", "ignore:This curve is approximate"
)


def test_a_store_that_was_killed_while_it_grew_is_read_and_finished(tmp_path):
    copy = shutil.copytree(DRAWS / "growing", tmp_path / "copy")
    found = figures.of_evidence(estimate(copy, SMALL), has_curve=False)
    assert_as_recorded(found, recorded(DRAWS, "growing"))
    grown = save_draws(twins, SMALL, copy, samples=1100, extend=True)
    whole = save_draws(twins, SMALL, tmp_path / "whole", samples=1100, seed=1, dtype="float32")
    np.testing.assert_array_equal(grown["x"][:], whole["x"][:])


@pytest.mark.parametrize("name", ["stored", "combined"])
def test_a_saved_result_gives_its_curve_and_can_be_pooled(name):
    result = load(RESULTS / name)
    assert_as_recorded(figures.of_evidence(result, has_curve=True), recorded(RESULTS, name))
    pooled = combine([result, estimate(coarse, LARVAE, samples=3000, seed=9)])
    assert pooled.samples == result.samples + 3000
    with pytest.raises(ValueError, match="the same draws"):
        combine([result, estimate(coarse, LARVAE, samples=100, seed=1)])


def test_a_checkpoint_knows_the_draws_for_its_curve(tmp_path):
    copy = shutil.copytree(CHECKPOINT, tmp_path / "copy")
    result = estimate(coarse, LARVAE, samples=1024, checkpoint=copy, scheduler="synchronous")
    afresh = estimate(coarse, LARVAE, samples=1024, seed=1)
    assert result.posterior.effective_dose(0.5) == afresh.posterior.effective_dose(0.5)
    again = estimate(coarse, LARVAE, samples=1024, checkpoint=copy, scheduler=no_work)
    assert again.log_ml == pytest.approx(afresh.log_ml)


def test_results_of_earlier_releases_are_pooled_too():
    old = load(FOLDER / "results-1" / "regression")
    new = estimate(old.posterior.curve, old.data, samples=3 * old.samples, seed=old.seed + 1)
    shares = np.array([old.samples, new.samples]) / (old.samples + new.samples)
    expected = np.log(shares @ np.exp([old.log_ml, new.log_ml]))
    assert combine([old, new]).log_ml == pytest.approx(expected)
