"""Adaptive checkpoints of version 4 must open whole, and resume. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest
from scipy import special

from permsdask import Responses, estimate
from tests.formats import simulators
from tests.formats.resuming import Meter, no_work
from tests.problems import assert_near
from tests.sampling.cases import FAR, FAR_LOG_ML, GRID, RARE, RARE_LOG_ML, on_the_grid

FOLDER = Path(__file__).parent / "checkpoints-4"
STRAY = Responses.grouped([-6, 0, 1], [1, 5, 9], [10] * 3)
STRAY_LOG_ML, _ = on_the_grid(special.ndtr(STRAY.t - GRID[:, None]), STRAY)

RUNS = {
    "mirrored": (simulators.half_normal, FAR, FAR_LOG_ML + 0.6931),
    "stray": (simulators.shifted, STRAY, STRAY_LOG_ML),
    "tempering": (simulators.shifted, FAR, FAR_LOG_ML),
    "growing": (simulators.with_sample_mean, RARE, RARE_LOG_ML),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*(fits badly|trend):permsdask.EvidenceWarning")


@pytest.mark.parametrize("name", RUNS)
def test_it_gives_what_it_gave_and_goes_on_without_a_pilot(name, tmp_path):
    simulate, data, truth = RUNS[name]
    recorded = json.loads((FOLDER / "figures.json").read_text())[name]
    options = {"adapt": True, "checkpoint": shutil.copytree(FOLDER / name, tmp_path / name)}
    saved = estimate(simulate, data, target_se=0.1, scheduler=no_work, **options)
    assert (saved.method, saved.samples) == (recorded["method"], recorded["samples"])
    assert [saved.log_ml, saved.se] == pytest.approx(recorded["estimate"])

    meter = Meter(simulate)
    samples = 2 * saved.samples
    longer = estimate(meter.model, data, samples=samples, scheduler=meter.scheduler, **options)
    assert pytest.approx(saved.trace[-1], rel=1e-9) in longer.trace
    assert 0 < meter.draws <= recorded["simulated on doubling"] * 1.2
    assert_near(longer, truth, 0.1)


def test_an_unfinished_pilot_goes_on_or_starts_again(tmp_path):
    copy = shutil.copytree(FOLDER / "mid-pilot", tmp_path / "copy")
    result = estimate(simulators.shifted, FAR, adapt=True, target_se=0.05, checkpoint=copy)
    assert result.seed == 1
    assert_near(result, FAR_LOG_ML, 0.05)
