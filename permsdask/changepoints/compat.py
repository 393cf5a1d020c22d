"""Resume the adaptive changepoint scans of 0.3.0, whose draws came from a saved proposal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.analysis.adaptation import Adaptation
from permsdask.analysis.estimation import Estimation
from permsdask.data.draws import Draws, fields_of
from permsdask.sampling import mixture
from permsdask.sampling.likelihoods import Counting, subject_of
from permsdask.sampling.mixture import Mixture


@dataclass(frozen=True)
class Proposed:
    """The simulator, with its coordinates drawn from a proposal and weighted for that."""

    counting: Counting
    proposal: Mixture

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        u = mixture.draw(self.proposal, rng, size)
        parts = [fields_of(replace(block, params=None)) for block in self.counting.draws(rng, u)]
        fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        log_weight = fields.get("log_weight", 0) - mixture.log_ratio(self.proposal, u)
        return Draws(fields["x"], fields.get("t"), log_weight)


def proposed(null: Estimation, saved: dict[str, Any]) -> Proposed:
    """The proposal is in the coordinates of the estimate for no change."""
    assert isinstance(null, Adaptation)
    layout = saved["no change"].get("layout") or (null.sampling and null.sampling.layout)
    assert layout
    return Proposed(Counting(subject_of(null.source, null.data), layout), saved["proposal"])
