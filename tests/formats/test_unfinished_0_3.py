"""What release 0.3.0 left half done must resume. Never write these fixtures again.

That is commit 5f53edd. It calls itself 0.2.0, in `written_by` too, although it is the third.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Responses, estimate, save_draws
from tests.formats import simulators
from tests.formats.resuming import Meter

CHECKPOINTS = Path(__file__).with_name("checkpoints-0.3.0")
HALF_WRITTEN = Path(__file__).with_name("draws-0.3.0") / "half-written"

RARE = Responses.grouped([0.2, 0.5, 0.8], [7, 8, 3], [8] * 3)
OUTLIERS = Responses.grouped([-6, 0, 6], [1, 2, 3], [4] * 3)
SHOTS = Responses(t=[2, 5, 9], y=[0, 1, 1])


def rare_log_ml():
    return stats.binom.logpmf(RARE.successes, RARE.trials, RARE.levels).sum()


def outliers_log_ml():
    means, step = np.linspace(-9, 9, 3601, retstep=True)
    z = OUTLIERS.levels - means[:, None]
    ones, zeros = OUTLIERS.successes, OUTLIERS.trials - OUTLIERS.successes
    log_likelihood = special.log_ndtr(z) @ ones + special.log_ndtr(-z) @ zeros
    orders = special.comb(OUTLIERS.trials, ones).prod()
    return special.logsumexp(log_likelihood + stats.norm.logpdf(means), b=step * orders)


# Each has a fixed size, since timing decides how far a run goes past a target se.
RUNS = {
    # It holds 22 of 32 islands.
    "mid-tempering": (simulators.uniform, RARE, {"samples": 450_000, "width": 24}, rare_log_ml),
    # It holds 704 of 1,024 importance draws, whose noise is stretched.
    "mid-stretched": (simulators.shifted, OUTLIERS, {"samples": 1024}, outliers_log_ml),
}


@pytest.mark.filterwarnings("ignore:The curve fits badly:permsdask.EvidenceWarning")
@pytest.mark.parametrize(
    "name", [pytest.param("mid-tempering", marks=pytest.mark.slow), "mid-stretched"]
)
def test_an_adaptive_run_keeps_its_work_and_ends_at_the_truth(name, tmp_path):
    simulate, data, options, truth = RUNS[name]
    recorded = json.loads((CHECKPOINTS / "figures.json").read_text())[name]
    copy = shutil.copytree(CHECKPOINTS / name, tmp_path / name)
    meter = Meter(simulate)
    result = estimate(
        meter.model, data, adapt=True, checkpoint=copy, scheduler=meter.scheduler, **options
    )

    saved = recorded["last saved estimate"]
    assert result.seed == 1
    assert result.samples > saved[0]
    assert pytest.approx(saved, rel=1e-9) in [list(step) for step in result.trace]
    # The same seed would give that estimate again, so only the work shows that it was kept.
    least_redone = min(recorded["simulated by the pilot"], recorded["simulated in saved blocks"])
    assert 0 < meter.draws < recorded["simulated on resuming"] + least_redone / 2

    assert result.reliable
    assert abs(result.log_ml - truth()) < 4 * result.se < 0.2


def test_a_half_written_store_becomes_that_of_an_uninterrupted_call(tmp_path):
    """It holds two of four blocks, which have 1,024 draws each."""
    copy = shutil.copytree(HALF_WRITTEN, tmp_path / "copy")
    meter = Meter(simulators.scaled)
    resumed = save_draws(meter.model, SHOTS, copy, samples=4000, seed=1, scheduler=meter.scheduler)
    assert 0 < meter.draws <= 2048

    whole = save_draws(meter.model, SHOTS, tmp_path / "whole", samples=4000, seed=1)
    for name in ("x", "params/scale"):
        np.testing.assert_allclose(resumed[name][:], whole[name][:], rtol=1e-12)
    assert resumed.attrs.keys() == whole.attrs.keys()
    for name in resumed.attrs.keys() - {"id", "written_by"}:
        assert resumed.attrs[name] == whole.attrs[name]
    expected = estimate(tmp_path / "whole", SHOTS).log_ml
    assert estimate(copy, SHOTS).log_ml == pytest.approx(expected, rel=1e-12)


def test_a_half_written_store_is_not_taken_for_a_whole_one():
    with pytest.raises(ValueError, match="half-written"):
        estimate(HALF_WRITTEN, SHOTS)
