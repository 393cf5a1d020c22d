"""Finish an `adapt=True` run of release 0.1.0 with the proposal that it saved.

It resumes to that release's answer, so no draw here may change.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from permsdask.analysis.runs.methods import Method
from permsdask.analysis.runs.plain import Estimation, LogML
from permsdask.data.draws import Draws, checked_block
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.run import Pace, Run
from permsdask.engine.tasks import Shared
from permsdask.models.contract import NormalPrior
from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import simulate, weigh
from permsdask.results.evidence import Evidence
from permsdask.support.arrays import Floats

_SAVED = ("centre", "root", "rounds", "untempered")
_DEGREES, _PRIOR_SHARE = 8, 0.1
_NEVER_SETTLED = (
    "adapt=True found no proposal that fits, by the older method that this checkpoint began with. "
    "The estimate may miss most of the posterior. Start again with a new checkpoint."
)


def has_proposal(saved: Any) -> bool:
    """A pilot that had not ended holds none of the estimate, and today's takes its place."""
    return bool(saved.get("untempered", 0) >= 2 or saved.get("rounds", 0) >= 80)


@dataclass(frozen=True)
class _Proposed:
    """A model whose coordinates come from a t with scale root @ root.T, mixed with the prior."""

    model: NormalPrior
    centre: Floats
    root: Floats

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        normal = rng.standard_normal((size, len(self.centre)))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (size, 1)))
        from_prior = rng.random((size, 1)) < _PRIOR_SHARE
        u = np.where(from_prior, normal, self.centre + stretch * normal @ self.root.T)
        draws, log_weight = self.model.from_normal(rng, u, n), self._log_weight(u)
        if draws.log_weight is not None:
            log_weight = log_weight + np.asarray(draws.log_weight)
        return Draws(draws.x, draws.t, log_weight, draws.params)

    def _log_weight(self, u: Floats) -> Floats:
        dimension = len(self.centre)
        white = linalg.solve_triangular(self.root, (u - self.centre).T, lower=True)
        log_t = (
            math.lgamma((_DEGREES + dimension) / 2)
            - math.lgamma(_DEGREES / 2)
            - dimension / 2 * math.log(_DEGREES * math.pi)
            - np.log(self.root.diagonal()).sum()
            - (_DEGREES + dimension) / 2 * np.log1p((white**2).sum(axis=0) / _DEGREES)
        )
        log_prior = -((u**2).sum(axis=1) + dimension * math.log(2 * math.pi)) / 2
        log_rest = math.log1p(-_PRIOR_SHARE) + log_t - log_prior
        return np.asarray(-np.logaddexp(math.log(_PRIOR_SHARE), log_rest))


class _Counting(Method):
    """The draws are ours, so they are spared the checks of a user's simulator."""

    def simulated(
        self, model: Any, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Partial:
        fields = {k: v[: len(rows)] for k, v in simulate(model, rng, size, self.data).items()}
        weighted = weigh(checked_block(fields, rows.start), self.data, rows.start)
        return Partial.of(self.kept(weighted), rows.start, floor)


class FirstAdaptation(Estimation):
    def begin(self, saved: Any, pace: Pace | None) -> None:
        self._proposal, prior = {key: saved[key] for key in _SAVED}, self.plan.job
        assert isinstance(prior, SimulatedJob)
        proposed = _Proposed(self.source, saved["centre"], saved["root"])
        reducer = _Counting(self.data, prior.block_rows, prior.reducer.value.with_posterior)
        job = SimulatedJob(Shared(proposed), Shared(reducer), prior.rows, prior.seed, "count")
        self.run = Run(job, LogML(self.data), self.settings.target_se, saved)

    def state(self) -> dict[str, Any]:
        return super().state() | self._proposal

    def evidence(self) -> Evidence:
        is_settled = self.run.quantity.is_settled(self.run.tally.sums())
        is_lost = not (self._proposal["untempered"] or is_settled)
        result = self.concluded((_NEVER_SETTLED,) * is_lost, could_adapt=False)
        return replace(result, method="importance")
