"""Checkpoints of the first 110,000 of some draws in memory. Never write them again.

Up to format version 3 their blocks were all of one size, and since then later ones are larger.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from permsdask import estimate
from tests.formats.resuming import no_work
from tests.problems import TOY

X = np.random.default_rng(2).random((140_000, 100))
STOPS = {
    "even-blocks-3": [125_808, 136_292, 140_000],
    "enlarged-blocks-4": [83_872, 131_050, 140_000],
}


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
@pytest.mark.parametrize("name", STOPS)
def test_a_checkpoint_keeps_the_blocks_that_it_began_with(name, layout, tmp_path):
    copy = shutil.copytree(Path(__file__).parent / name, tmp_path / "copy")
    saved = estimate(layout(X), TOY, samples=110_000, checkpoint=copy, scheduler=no_work)
    assert [saved.log_ml, saved.se] == pytest.approx([-30.3942804421, 0.0171967274], rel=1e-8)
    resumed, fresh = estimate(layout(X), TOY, checkpoint=copy), estimate(X, TOY)
    assert [resumed.log_ml, resumed.se] == pytest.approx([fresh.log_ml, fresh.se], rel=1e-12)
    assert [draws for draws, _, _ in resumed.trace[-3:]] == STOPS[name]
