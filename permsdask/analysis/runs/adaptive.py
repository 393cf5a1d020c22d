"""An estimate under `adapt=True`: a pilot where one is needed, then the method that it picks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis.runs import methods
from permsdask.analysis.runs.plain import Estimation, LogML
from permsdask.analysis.runs.preparation import Piloting
from permsdask.analysis.runs.settings import DEFAULT_SAMPLES
from permsdask.checks import monte_carlo
from permsdask.checks.islands import FEWEST_ISLANDS, are_settled, why_unsettled
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.progress import Status
from permsdask.engine.run import Pace, Quantity, Run
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work
from permsdask.models.contract import Summable, built_in, offer
from permsdask.reductions.islands import IslandPartial
from permsdask.reductions.weighing import counter_for
from permsdask.results.conclusion import cap_came_first
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import Posterior
from permsdask.sampling import choice
from permsdask.sampling.choice import Findings
from permsdask.sampling.likelihoods import Known, Space, space_of
from permsdask.support.wording import with_error
from permsdask.tapes.probing import Untapeable

DEFAULT_SE = 0.05
_SURE_SHARE = 0.5
_MOST_ROWS, _VALUES_IN_BLOCK = 8192, 2**21
# An unbiased estimate is e times too high with probability at most 1 / e, and mostly far less.
_BELOW_THE_PILOT = 3.0

_TOO_LARGE_TO_SUM = (
    "adapt=True used prior draws: the table has too many distinct levels to sum this model "
    "exactly. Round the levels, so that there are fewer."
)
_NOT_THROUGH = (
    "adapt=True found no way from the prior to the data, so the estimate may miss most of the "
    "posterior. Check the model against the data."
)
_LARGER_WEIGHTS = "The estimate is unreliable: the pilot met far larger weights than the run has."
_IMPOSSIBLE = (
    "log ML = -inf: the model gives these data a probability of zero, or too small to hold. "
    "y = 1 must mean value <= threshold, and the prior must cover the levels."
)


class Adaptation(Estimation):
    """The method follows from the pilot and `samples`. A checkpoint's tally counts if it agrees."""

    def begin(self, saved: Any, pace: Pace | None) -> None:
        assert isinstance(self.plan.job, SimulatedJob)
        self._prior_job, self._saved = self.plan.job, saved or {}
        self._piloting: Piloting | None = None
        self._notes: tuple[str, ...] = ()
        self._method, self._counted = "", True
        self._reserve: SimulatedJob | None = None
        summable = offer(self.source, Summable)
        if summable and summable.is_summable(self.data):
            self._sum()
        elif summable or self.plan.doubts:  # Adapting cannot mend draws that are at fault.
            self._draw_from_prior(*[_TOO_LARGE_TO_SUM] * bool(summable))
        else:
            try:
                self._space = Shared(space_of(self.source, self.data))
            except Untapeable as why:
                self._draw_from_prior(f"adapt=True used prior draws, since {why}.")
            else:
                self._piloting = Piloting(
                    self._space, self._prior_job.seed, self._saved.get("pilot")
                )
                self._follow_pilot()

    @property
    def done(self) -> bool:
        return super().done if self._method else self.error is not None

    def next_work(self, scheduler: Scheduler) -> Work | None:
        return (self.run if self._method or not self._piloting else self._piloting).next_work(
            scheduler
        )

    def accept(self, work: Work, outcome: Outcome) -> None:
        if self._method or not self._piloting:
            super().accept(work, outcome)
            self._go_on_if_short()
        elif outcome.error is not None:
            self.error = outcome.error
        else:
            self._piloting.accept(work, outcome)
            self._follow_pilot()

    def state(self) -> dict[str, Any]:
        state = {"pilot": self._piloting.progress} if self._piloting else {}
        if not self._method:
            return state
        return state | {"method": self._signature(self.run.job.block_rows)} | super().state()

    def status(self) -> Status:
        return (self.run if self._method or not self._piloting else self._piloting).status()

    def _signature(self, block_rows: int) -> str:
        return f"{self._method}, {block_rows} draws a block"

    def _start(self, job: SimulatedJob, quantity: Quantity, target_se: float | None) -> None:
        signature = self._signature(job.block_rows)
        is_same = self._saved.get("method") == signature
        self.run = Run(job, quantity, target_se, self._saved if is_same else None)

    def _job(self, model: Shared, method: methods.Method, rows: int, task: str) -> SimulatedJob:
        return SimulatedJob(model, Shared(method), rows, self._prior_job.seed, task)

    @property
    def _with_posterior(self) -> bool:
        return bool(self._prior_job.reducer.value.with_posterior)

    def _sum(self) -> None:
        rows = min(max(2 * _VALUES_IN_BLOCK // len(counter_for(self.data).levels), 512), _MOST_ROWS)
        rows = min(rows, self.settings.samples or rows)
        self._method, self._counted = "exact", False
        method = methods.Exact(self.data, rows, self._with_posterior)
        self._start(self._job(self._prior_job.model, method, rows, "sum"), LogML(self.data), None)

    def _draw_from_prior(self, *notes: str) -> None:
        self._method, self._notes = "prior", notes
        self._start(self._prior_job, LogML(self.data), self.settings.target_se)

    def _follow_pilot(self) -> None:
        assert self._piloting
        if (findings := self._piloting.findings) is None:
            return
        space: Space = self._space.value
        self._method = choice.method_for(space, findings, self.settings.samples)
        self._counted = space.counted
        # The pilot's variance includes large weights that the run's own draws may be slow to meet.
        foreseen = _SURE_SHARE * choice.variance_of(self._method, findings) - 1
        quantity: Quantity = LogML(self.data, foreseen if 1 < foreseen < math.inf else 0)
        if self._method == "tempering":
            quantity = methods.IslandsLogML(self.data)
        if self.settings.samples or self.settings.target_se:
            job = self._sampling(findings, self.settings.simulated_samples)
            self._start(job, quantity, self.settings.target_se)
            return
        usual = int(min(max(4e8 / space.effort, DEFAULT_SAMPLES / 10), DEFAULT_SAMPLES))
        short, long = (self._sampling(findings, n) for n in (usual, choice.most_draws(space)))
        is_ample = 3 * choice.variance_of(self._method, findings) / DEFAULT_SE**2 <= usual
        has_gone_on = "tally" in self._saved and self._saved["tally"].blocks > short.blocks
        if (is_ample and not has_gone_on) or not findings.is_through:
            self._start(short, quantity, None)
            self._reserve = long if findings.is_through else None
            self._go_on_if_short()
        else:
            self._start(long, quantity, DEFAULT_SE)

    def _go_on_if_short(self) -> None:
        """The pilot can be wrong that the usual number of draws is ample."""
        if self._reserve is None or not self.run.done or self.error:
            return
        job, self._reserve = self._reserve, None
        quantity, sums = self.run.quantity, self.run.tally.sums()
        if not quantity.is_settled(sums) or quantity.measure(sums)[1] > DEFAULT_SE:
            self.run = Run(job, quantity, DEFAULT_SE, self.run.state())

    def _sampling(self, findings: Findings, rows: int) -> SimulatedJob:
        space: Space = self._space.value
        if self._method == "tempering":
            size, block = choice.island_size(space, findings), choice.island_draws(space, findings)
            islands = methods.Tempering(
                self.data, block, self._with_posterior, findings.stages, size
            )
            rows = max(rows // block, FEWEST_ISLANDS) * block
            return self._job(self._space, islands, rows, "temper")
        if self._method == "importance":
            block = self._block_rows(space)
            method = methods.Importance(self.data, block, self._with_posterior, findings.proposal)
            return self._job(self._space, method, rows, "count" if space.counted else "weigh")
        prior = self._prior_job
        return SimulatedJob(prior.model, prior.reducer, rows, prior.seed, "count")

    def _block_rows(self, space: Space) -> int:
        if not isinstance(space, Known):
            return self._prior_job.block_rows
        params = space.model.parameters(np.random.default_rng(0), np.zeros((1, space.shared)))
        width = len(self.data.trials) + sum(values.size for values in params.values())
        return min(1 << max(_VALUES_IN_BLOCK // width, 2).bit_length() - 1, _MOST_ROWS)

    def evidence(self) -> Evidence:
        findings = self._piloting.findings if self._piloting else None
        log_ml, se = self.run.quantity.measure(self.run.tally.sums())
        doubts = self._against_pilot(findings, log_ml, se) if findings else ()
        if self._method == "exact":
            result = self._exact_evidence()
        elif self._method == "tempering":
            result = self._island_evidence(doubts)
        else:
            sums = self.run.tally.sums()
            if se > monte_carlo.LARGEST_SE and monte_carlo.is_settled(sums):
                needed = monte_carlo.round_up(sums.draws * (se / DEFAULT_SE) ** 2)
                doubts += (f"{_LARGER_WEIGHTS} {monte_carlo.advice(needed, enough=False)}",)
            result = self.concluded(doubts, could_adapt=False)
            result = replace(
                result, se=se, trace=(*result.trace[:-1], (result.samples, log_ml, se))
            )
            if findings and not result.reliable:
                self._notes += self._advice(findings)
        warnings = result.warnings + self._notes
        return replace(result, warnings=warnings, method=self._method, counted=self._counted)

    def _against_pilot(self, findings: Findings, log_ml: float, se: float) -> tuple[str, ...]:
        found = findings.log_evidence + self.data.log_binomials()
        if not log_ml + 3 * se < found - _BELOW_THE_PILOT:
            return ()
        return (
            f"The estimate is unreliable: the pilot's own was {found:.1f}, so much higher that "
            "part of the posterior must have been missed. Try another seed.",
        )

    def _advice(self, findings: Findings) -> tuple[str, ...]:
        if not findings.stages:
            return (_NOT_THROUGH,) * (not findings.is_through)
        needed = FEWEST_ISLANDS * choice.island_draws(self._space.value, findings)
        if (self.settings.samples or needed) >= needed:
            return ()
        return (
            "Tempering would do better here, but needs more draws than were allowed. "
            f"For that, pass at least samples={monte_carlo.round_up(needed):_}.",
        )

    def _exact_evidence(self) -> Evidence:
        partial = self.run.tally.total()
        faults = () if partial.nonzero else (_IMPOSSIBLE,)
        log_ml, count = partial.log_mean(self.data.log_factor()), partial.nonzero
        posterior = Posterior(partial, self.data, built_in(self.source), faults)
        figures = log_ml, 0.0, float(count), 0.0, partial.draws, count, self.plan.seed
        trace = ((partial.draws, log_ml, 0.0),)
        return Evidence(*figures, not faults, faults, posterior, self.data, trace)

    def _island_evidence(self, doubts: tuple[str, ...]) -> Evidence:
        partial: IslandPartial = self.run.tally.total()
        log_ml, se = self.run.quantity.measure(partial)
        faults = (*doubts, *dict.fromkeys(partial.islands.doubts))
        if not are_settled(partial):
            faults += (why_unsettled(partial, f"log ML = {with_error(log_ml, se)}"),)
        warnings, target_se = faults, self.run.target_se or math.inf
        if are_settled(partial) and se > target_se:
            warnings += (cap_came_first(partial.draws, se, target_se),)
        trace = tuple(point for point in self.run.tally.trace if point[0] < partial.draws)
        return Evidence(
            log_ml,
            se,
            methods.equivalent_draws(partial),
            monte_carlo.pareto_k(partial.islands.largest),
            partial.draws,
            partial.last.nonzero,
            self.plan.seed,
            not faults,
            warnings,
            Posterior(partial.for_posterior(), self.data, built_in(self.source), faults),
            self.data,
            (*trace, (partial.draws, log_ml, se)),
        )
