"""An estimate under `adapt=True`: a pilot where one is needed, then the method that it picks.

Prior draws are wasted where the data are informative. So a pilot first finds the posterior, and
prices each method. The run that follows is frozen and uses none of the pilot's draws, which keeps
its evidence unbiased however well or badly the pilot did.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis.runs import methods
from permsdask.analysis.runs.plain import Estimation
from permsdask.analysis.runs.settings import DEFAULT_SAMPLES
from permsdask.analysis.runs.staged import Batch, Stages
from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.checks.islands import FEWEST_ISLANDS
from permsdask.engine import blocks
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.reducers import EvidenceReducer
from permsdask.engine.run import Run
from permsdask.engine.tasks import Shared
from permsdask.models.contract import Summable, offer
from permsdask.reductions.weighing import counter_for
from permsdask.results.evidence import Evidence
from permsdask.sampling import choice, pilot, tempering
from permsdask.sampling.choice import Findings
from permsdask.sampling.likelihoods import MOST_ROWS, VALUES_IN_BLOCK, Space, space_of
from permsdask.sampling.pilot import Pilot
from permsdask.support.remedies import option
from permsdask.tapes.probing import Untapeable

DEFAULT_SE = 0.05
# The share of the variance that the pilot foresees, below which a run's own is not believed.
_SURE_SHARE = 0.5
# An unbiased estimate is e times too high with probability at most 1 / e, and mostly far less.
_BELOW_THE_PILOT = 3.0
# A task takes as many of the pilot's stages as fit in this time, which has no effect on the result.
_TASK_SECONDS = 0.4
# The last entry of the key of a generator. Blocks and rehearsals have others.
_STAGES, _FINDINGS, _TESTS = 1, 2, 3

_TOO_LARGE_TO_SUM = (
    "the table has too many distinct levels to sum this model exactly. Round the levels, so that "
    "there are fewer"
)


class Adaptation(Estimation):
    """The method follows from the pilot and `samples`. A checkpoint's tally counts if it agrees."""

    def stages(self) -> Stages[None]:
        assert isinstance(self.plan.job, SimulatedJob)
        self._prior, self._notes = self.plan.job, tuple[str, ...]()
        self._pilot: Pilot | Findings | None = None
        self._signature: str | None = None
        self.reducer = self._prior.reducer.value
        summable = offer(self.source, Summable)
        if summable and summable.is_summable(self.data):
            yield self._sum()
        elif summable or self.plan.doubts:  # Adapting cannot mend draws that are at fault.
            yield self._from_prior(_TOO_LARGE_TO_SUM if summable else None)
        else:
            try:
                space = Shared(space_of(self.source, self.data)).as_model_of(self.data)
            except Untapeable as why:
                yield self._from_prior(str(why))
            else:
                yield from self._sample(space, (yield from self._find(space)))

    def state(self) -> dict[str, Any]:
        state = {"pilot": self._pilot} if self._pilot else {}
        return state | ({"method": self._signature} | self.run.state() if self._signature else {})

    def _run(
        self, model: Shared, reducer: EvidenceReducer, rows: int, target_se: float | None
    ) -> Run:
        job = SimulatedJob(model, Shared(reducer), rows, self._prior.seed, reducer.task)
        signature = f"{reducer.method}, {job.block_rows} draws a block"
        saved = self.state() if self._signature else self.saved
        self.run = Run(job, reducer, target_se, saved if saved.get("method") == signature else None)
        self.reducer, self._signature = reducer, signature
        return self.run

    def _sum(self) -> Run:
        rows = min(max(2 * VALUES_IN_BLOCK // len(counter_for(self.data).levels), 512), MOST_ROWS)
        rows = min(rows, self.settings.samples or rows)
        exact = methods.Exact(self.data, self.reducer.with_posterior, counted=False, rows=rows)
        return self._run(self._prior.model, exact, rows, None)

    def _from_prior(self, why: str | None) -> Run:
        if why:
            text = f"{option('adapt', True)} used prior draws, since {why}."
            self._notes += (Doubt("not adapted", text),)
        return self._run(self._prior.model, self.reducer, self._prior.rows, self.settings.target_se)

    def _find(self, space: Shared) -> Stages[Findings]:
        """The pilot's stages in turn, then its test islands."""
        seed = self._prior.seed
        self._pilot = found = self.saved.get("pilot") or Pilot()
        while isinstance(found, Pilot):
            unit = f"tasks of the pilot, after {len(found.stages)} stages"
            (found,) = yield from Batch("adapt-proposal", unit, _go_on, [found], space, seed)
            self._pilot = found
        if found.stages and not found.is_tested:
            numbers, inputs = range(choice.TEST_ISLANDS), (space, found, seed)
            logs = yield from Batch("test-island", "test islands", _test_island, numbers, *inputs)
            self._pilot = found = choice.tested(space.value, found, logs)
        return found

    def _sample(self, shared: Shared, findings: Findings) -> Stages[None]:
        space, settings = shared.value, self.settings
        reducer = self._method(space, findings)
        model = self._prior.model if reducer.method == "prior" else shared
        block = reducer.block_rows(model.value)

        def run(rows: int, target_se: float | None) -> Run:
            if reducer.method == "tempering":
                rows = max(rows // block, FEWEST_ISLANDS) * block
            return self._run(model, reducer, rows, target_se)

        if settings.samples or settings.target_se:
            yield run(settings.simulated_samples, settings.target_se)
            return
        usual = int(min(max(4e8 / space.effort, DEFAULT_SAMPLES / 10), DEFAULT_SAMPLES))
        is_ample = 3 * choice.variance_of(reducer.method, findings) / DEFAULT_SE**2 <= usual
        has_gone_on = "tally" in self.saved and self.saved["tally"].blocks > usual // block
        if (is_ample and not has_gone_on) or not findings.is_through:
            yield run(usual, None)
            sums = self.run.tally.sums()
            is_enough = reducer.is_settled(sums) and reducer.measure(sums)[1] <= DEFAULT_SE
            if is_enough or not findings.is_through:
                return
        yield run(choice.most_draws(space), DEFAULT_SE)

    def _method(self, space: Space, findings: Findings) -> EvidenceReducer:
        name = choice.method_for(space, findings, self.settings.samples)
        # The pilot's variance includes large weights that the run's own draws may be slow to meet.
        foreseen = _SURE_SHARE * choice.variance_of(name, findings) - 1
        least_variance = foreseen if 1 < foreseen < math.inf else 0
        common = self.data, self.reducer.with_posterior, space.counted, least_variance
        self._islands_need = 0
        if name == "tempering":
            size, rows = choice.island_size(space, findings), choice.island_draws(space, findings)
            return methods.Tempering(*common, rows=rows, stages=findings.stages, population=size)
        if findings.stages:
            self._islands_need = FEWEST_ISLANDS * choice.island_draws(space, findings)
        if name == "importance":
            rows = space.block_rows() or self._prior.block_rows
            return methods.Importance(*common, rows=rows, proposal=findings.proposal)
        return EvidenceReducer(*common)

    def evidence(self) -> Evidence:
        found, notes = self._pilot, self._notes
        if not isinstance(found, Findings):
            result = self.concluded()
        elif not (result := self.concluded(*self._against_pilot(found))).reliable:
            notes += self._advice(found)
        return replace(result, warnings=result.warnings + notes)

    def _against_pilot(self, findings: Findings) -> tuple[str, ...]:
        log_ml, se = self.reducer.measure(self.run.tally.sums())
        found = findings.log_evidence + self.data.log_binomials()
        if not log_ml + 3 * se < found - _BELOW_THE_PILOT:
            return ()
        text = (
            f"The estimate is unreliable: the pilot's own was {found:.1f}, so much higher that "
            "part of the posterior must have been missed. Try another seed."
        )
        return (Doubt("below the pilot", text, seed=self._prior.seed + 1),)

    def _advice(self, findings: Findings) -> tuple[str, ...]:
        if not findings.is_through:
            text = (
                f"{option('adapt', True)} found no way from the prior to the data, so the estimate "
                "may miss most of the posterior. Check the model against the data."
            )
            return (Doubt("pilot not through", text),)
        if (self.settings.samples or math.inf) >= self._islands_need:
            return ()
        needed = monte_carlo.round_up(self._islands_need)
        text = (
            "Tempering would do better here, but needs more draws than were allowed. "
            f"For that, pass at least {option('samples', needed)}."
        )
        return (Doubt("no room for islands", text, samples=needed),)


def _go_on(space: Space, seed: int, state: Pilot) -> Pilot | Findings:
    deadline = time.monotonic() + _TASK_SECONDS
    while not choice.is_finished(space, state):
        state = pilot.advance(space, blocks.generator(seed, len(state.stages), 0, _STAGES), state)
        if time.monotonic() > deadline:
            return state
    return choice.findings_of(space, blocks.generator(seed, 0, 0, _FINDINGS), state)


def _test_island(space: Space, findings: Findings, seed: int, number: int) -> float:
    rng, size = blocks.generator(seed, number, 0, _TESTS), choice.test_size(space, findings)
    log_w = tempering.island(space, findings.stages, size, rng).log_w
    return float(np.logaddexp.reduce(log_w, initial=-np.inf))
