"""Resume the checkpoints of earlier releases.

An `adapt=True` run of 0.1.0 finishes with the proposal that it saved. It resumes to that release's
answer, so no draw of it may change.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.analysis.estimation import Estimation
from permsdask.analysis.settings import DEFAULT_SAMPLES
from permsdask.checks.doubts import Doubt
from permsdask.data.draws import checked_block
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.run import Run
from permsdask.engine.stages import Stages
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import Block, SimulatedBlock
from permsdask.reductions.weighing import Weighted, likelihoods_of, simulated_fields
from permsdask.results.evidence import Evidence
from permsdask.sampling import mixture
from permsdask.sampling.choice import Findings
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.sampling.methods import Importance, partial_of
from permsdask.sampling.mixture import Component
from permsdask.simulators import probing
from permsdask.simulators.replay import OCCASIONAL, Layout, Subject
from permsdask.support.arrays import Floats
from permsdask.support.errands import here

_PRIOR_SHARE = 0.1
_NEVER_SETTLED = Doubt(
    "older proposal",
    "No proposal was found that fits, by the older method that this checkpoint began with. "
    "The estimate may miss most of the posterior. Start again with a new checkpoint.",
)


def has_proposal(saved: Any) -> bool:
    """A pilot that had not ended holds none of the estimate, and today's takes its place."""
    return bool(saved.get("untempered", 0) >= 2 or saved.get("rounds", 0) >= 80)


def layout_for(subject: Subject, block_rows: int, found: Findings) -> Layout | None:
    """Release 0.2.0 kept no layout, and never widened. None if its proposal no longer fits.

    Its pool for further tries was larger, and any size is valid.
    """
    layout = here(probing.probe(subject, block_rows, DEFAULT_SAMPLES), subject)
    usual = replace(layout, calls=tuple(call for call in layout.calls if call[0] != OCCASIONAL))
    pool = len(found.proposal[0].centre) - usual.shared
    if pool > 0 and not layout.is_batched:
        return replace(usual, calls=(*usual.calls, (OCCASIONAL, (pool,), 0, False)))
    return None if pool else usual


@dataclass(kw_only=True)
class _FirstImportance(Importance):
    """Today's method, but for the order in which it takes its random numbers."""

    root: Floats

    def block(self, block: Block) -> Partial:
        assert isinstance(block, SimulatedBlock)
        return partial_of(self, block, self._likelihoods(block.model, block.rng, block.size))

    def _likelihoods(self, model: Any, rng: np.random.Generator, size: int) -> Weighted:
        normal = rng.standard_normal((size, len(self.root)))
        scales = mixture.t_scales(rng, mixture.DEGREES, (size, 1))
        from_prior = rng.random((size, 1)) < _PRIOR_SHARE
        u = np.where(from_prior, normal, self.proposal[0].centre + scales * normal @ self.root.T)
        fields = simulated_fields(model.from_normal(rng, u, self.data.n), size, self.data)
        log_w, params = likelihoods_of(checked_block(fields, 0), self.data)
        return Weighted(log_w - mixture.log_ratio(self.proposal, u), params)


class FirstAdaptation(Estimation):
    def stages(self) -> Stages[None]:
        prior, centre, root = self.plan.job, self.saved["centre"], self.saved["root"]
        assert isinstance(prior, SimulatedJob)
        directions, scales, _ = np.linalg.svd(root)
        own = Component(1 - _PRIOR_SHARE, centre, directions.T, scales, is_heavy=True)
        assert isinstance(prior.reduction, EvidenceReduction)
        reduction = _FirstImportance(
            self.data,
            prior.reduction.with_posterior,
            rows=prior.block_rows,
            proposal=(own, Component.prior(_PRIOR_SHARE, len(centre))),
            root=root,
        )
        job = SimulatedJob(prior.model, reduction, prior.rows, prior.seed)
        self.run = Run(job, self.settings.target_se, self.saved)
        yield self.run

    def evidence(self) -> Evidence:
        if (
            not self.run
            or self.saved["untempered"]
            or self.run.reduction.is_settled(self.run.sums())
        ):
            return self.concluded()
        return self.concluded(_NEVER_SETTLED)
