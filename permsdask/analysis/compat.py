"""Resume the `adapt=True` checkpoints of earlier releases.

A pilot that had not ended holds none of the estimate, so today's takes its place. A run of 0.1.0
finishes with the proposal that it saved, and to that release's answer, so no draw of it may change.
Later importance runs go on with their own layout and proposal. A tempering run keeps its islands
and adds others under a new plan, which is sound since every island is unbiased.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.analysis.adaptation import DEFAULT_SE, Adaptation
from permsdask.analysis.estimation import Estimation
from permsdask.analysis.settings import DEFAULT_SAMPLES
from permsdask.checks.doubts import Doubt
from permsdask.data.draws import checked_block
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.run import Run
from permsdask.models.contract import ClosedForm, offer
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import Block, SimulatedBlock
from permsdask.reductions.weighing import Weighted, likelihoods_of, simulated_fields
from permsdask.results.evidence import Evidence
from permsdask.sampling import importance, mixture
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.sampling.islands import Sampler
from permsdask.sampling.likelihoods import subject_of
from permsdask.sampling.methods import Importance, Islands, partial_of
from permsdask.sampling.mixture import Component, Mixture
from permsdask.sampling.plan import SamplingPlan
from permsdask.sampling.target import Target
from permsdask.simulators import calling, probing
from permsdask.simulators.replay import OCCASIONAL, Layout
from permsdask.support.arrays import Floats
from permsdask.support.parallel import Steps, here

_PRIOR_SHARE = 0.1
_NEVER_SETTLED = Doubt(
    "older proposal",
    "No proposal was found that fits, by the older method that this checkpoint began with. "
    "The estimate may miss most of the posterior. Start again with a new checkpoint.",
)
_DISAGREE = Doubt(
    "older islands",
    "The estimate is unreliable: the islands that an older release left in this checkpoint "
    "disagree with those added since. Start again with a new checkpoint.",
)


def adaptation_for(saved: dict[str, Any]) -> type[Estimation]:
    if saved.get("untempered", 0) >= 2 or saved.get("rounds", 0) >= 80:
        return FirstAdaptation
    has_draws = "tally" in saved and (saved["tally"].blocks or saved["tally"].tail_rows)
    is_former = isinstance(saved.get("pilot"), Findings) and "not adapted" not in saved
    return FormerAdaptation if is_former and has_draws else Adaptation


@dataclass(init=False)
class Dropped:
    """Stands for the insides of an earlier pilot, and for its moves."""

    def __init__(self, **fields: Any) -> None:
        pass


@dataclass(frozen=True)
class Findings:
    """What the pilots of 0.2.0 and 0.3.0 ended with. Variances are of one draw's weight."""

    log_evidence: float
    prior_variance: float
    proposal: Mixture
    proposal_variance: float
    stages: tuple[Dropped, ...]
    island_variance: float
    is_through: bool = True
    is_tested: bool = False
    times: int = 1
    is_short: bool = False
    posterior: Floats | None = None
    draws_foreseen: float = 0.0


class FormerAdaptation(Adaptation):
    """Its blocks and its size by default are those of the release that began it."""

    _former: SamplingPlan | None = None

    @property
    def _findings(self) -> Findings:
        found: Findings = self.saved["pilot"]
        return found

    @property
    def _method(self) -> str:
        return str(self.saved["method"]).partition(",")[0]

    @property
    def _variance(self) -> float:
        found = self._findings
        known = {"prior": found.prior_variance, "importance": found.proposal_variance}
        return known.get(self._method, math.inf)

    def choose(self, width: int | None, layout: Layout | None = None) -> Steps[SamplingPlan]:
        found = self._findings
        foreseen = self._variance / 2 - 1
        is_importance = self._method == "importance"
        every_trial = np.column_stack((self.data.successes, self.data.trials - self.data.successes))
        self._former = SamplingPlan(
            method=self._method,
            layout=self.saved.get("layout") or self._layout_of_0_2(),
            times=found.times if is_importance else 1,
            strays=every_trial if self.saved.get("stretched") else None,
            proposal=found.proposal if is_importance else (),
            log_evidence=found.log_evidence,
            least_variance=foreseen if 1 < foreseen < math.inf and not found.is_short else 0,
            fault="" if found.is_through else "an older pilot gave up. Use a new checkpoint",
        )
        if self._method != "tempering" or all(run.done for run in self.sample(self._former)):
            return self._former
        self.run = None
        sums = self.saved["tally"].sums(Islands(self.data, rows=0, size=0))
        self.saved = self.saved | {"former islands": sums.islands}
        return (yield from super().choose(None, self.saved.get("layout")))

    def _layout_of_0_2(self) -> Layout | None:
        """That release kept none, and never widened. Its pool for further tries was larger."""
        if offer(self.source, ClosedForm):
            return None
        block = calling.block_rows(self.source, self.data)
        layout = here(probing.probe(subject_of(self.source, self.data), block, DEFAULT_SAMPLES))
        usual = replace(layout, calls=tuple(call for call in layout.calls if call[0] != OCCASIONAL))
        coordinates = len(self._findings.proposal[0].centre)
        if usual.shared == coordinates:
            return usual
        if usual.shared > coordinates or usual.is_batched:  # It took other calls for parameters.
            usual = replace(usual, calls=(), is_batched=False, is_opaque=True)
        pool = OCCASIONAL, (coordinates - usual.shared,), 0, False
        return replace(usual, calls=(*usual.calls, pool))

    def state(self) -> dict[str, Any]:
        state = super().state()
        if self.sampling is self._former:
            state.pop("plan", None)
        return state

    def method(self, plan: SamplingPlan) -> tuple[Any, EvidenceReduction]:
        rows, *first_rows = map(int, re.findall(r"\d+", self.saved["method"]))
        if self._method == "tempering":
            common = self.data, self.with_posterior, plan.layout is not None
            return self._further_islands(plan, rows), Islands(*common, rows=rows, size=0)
        model, reduction = super().method(plan)
        if isinstance(reduction, Importance):
            reduction = replace(reduction, rows=rows, first_rows=min(first_rows, default=None))
        return model, reduction

    def _further_islands(self, plan: SamplingPlan, rows: int) -> "_FurtherIslands":
        former = self.saved.get("former islands")
        return _FurtherIslands(
            plan,
            plan.target(self.source, self.data),
            plan.sampler(self.source, self.data),
            draws=min(rows // plan.times, 2**14),
            names=tuple(former.moments) if former and former.nonzero else None,
        )

    def sizes(self, plan: SamplingPlan, reduction: EvidenceReduction) -> tuple[int, int]:
        effort = plan.likelihood(self.source, self.data).effort
        if reduction.first_rows:
            has_size = self.settings.samples or self.settings.target_se
            return 384 if has_size else int(min(max(5e4 / math.sqrt(effort), 384), 2048)), 0
        usual = int(min(max(4e8 / effort, DEFAULT_SAMPLES // 10), DEFAULT_SAMPLES))
        return 0, usual if 3 * self._variance / DEFAULT_SE**2 <= usual or plan.fault else 0

    def faults(self, plan: SamplingPlan, run: Run) -> tuple[str, ...]:
        former = self.saved.get("former islands")
        is_torn = former and _disagree(former, run.sums().islands)
        return super().faults(plan, run) + ((_DISAGREE,) if is_torn else ())


@dataclass(frozen=True)
class _FurtherIslands:
    """If the new plan has none, so many importance draws make one."""

    plan: SamplingPlan
    target: Target
    sampler: Sampler
    draws: int
    names: tuple[str, ...] | None
    """Of the parameters that the former islands have."""

    def island(self, rng: np.random.Generator, size: int) -> Weighted:
        if self.plan.island_size:
            log_w, params = self.sampler.island(rng, self.plan.island_size)
        else:
            proposal = self.plan.proposal or (Component.prior(1.0, self.target.dimension),)
            log_w, params = importance.weighed(self.target, proposal, rng, self.draws)
            log_w = log_w - math.log(self.draws)
        kept = params if self.names is None else params.keys() & self.names
        return Weighted(log_w, {name: params[name] for name in params if name in kept})


def _disagree(former: Partial, every: Partial) -> bool:
    """By more than four standard errors of a two-sample t test."""
    added = every.draws - former.draws
    if not (added and every.nonzero and every.draws > 2):
        return False
    former_total = former.total * math.exp(former.peak - every.peak)
    means = former_total / former.draws, (every.total - former_total) / added
    scatter = every.squares - former.draws * means[0] ** 2 - added * means[1] ** 2
    variance = scatter / (every.draws - 2) * (1 / former.draws + 1 / added)
    return (means[0] - means[1]) ** 2 > 16 * variance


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
    def stages(self) -> Steps[None]:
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
