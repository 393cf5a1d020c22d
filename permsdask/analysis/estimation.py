"""One estimate from prior or stored draws, as work for the engine and then as `Evidence`."""

import math
from dataclasses import replace
from typing import Any

from permsdask.analysis.settings import Plan, Settings
from permsdask.checks.doubts import Doubt, code_of, warn_of
from permsdask.data.responses import Responses
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.run import Pace, Run
from permsdask.engine.stages import Staged, Stages, spread
from permsdask.models.contract import Shortcut, built_in, offer
from permsdask.reductions.partial import Partial
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import Posterior
from permsdask.sampling.prior import EvidenceReducer
from permsdask.simulators import rehearsal
from permsdask.support.errands import here
from permsdask.support.remedies import named

_GO_ON = "With a checkpoint, the same call goes on from there."


class Estimation(Staged):
    """`saved` is what `state` gave before."""

    run: Run | None = None
    adapts = False

    def __init__(
        self,
        plan: Plan,
        source: Any,
        data: Responses,
        settings: Settings,
        saved: Any = None,
        pace: Pace | None = None,
    ) -> None:
        self.plan, self.source, self.data, self.settings = plan, source, data, settings
        self.saved: dict[str, Any] = saved or {}
        self.reducer, self._pace = EvidenceReducer(data, width=settings.width), pace
        self._rehearsed = self.saved.get("rehearsal")
        super().__init__(self._rehearsal_first(), settings.deadline)

    def stages(self) -> Stages[None]:
        saved = self.saved if "tally" in self.saved else None
        self.run = Run(self.plan.job, self.reducer, self.settings.target_se, saved, self._pace)
        yield self.run

    def refuse_at_once(self) -> None:
        """Raise for a model past a limit, before any task."""

    def _rehearsal_first(self) -> Stages[None]:
        """On the workers, and only once for a checkpoint unless its run has grown."""
        if not self.plan.is_rehearsed:
            assert isinstance(self.plan.job, SimulatedJob)
            model, draws = self.plan.job.model, self.settings.likely_draws(self.adapts)
            width = None if self.adapts else self.settings.width
            rows = rehearsal.rows_for(width or self.data.n, draws)
            if not self._rehearsed or self._rehearsed[0] < rows:
                self.refuse_at_once()
                errands = rehearsal.rehearse(self.source, self.data, rows, width)
                if "tally" in self.saved:  # A run that is finished needs no worker.
                    doubts = here(errands, self.source)
                else:
                    doubts = yield from spread("rehearse", "trial calls", errands, model)
                self._rehearsed = rows, tuple((code_of(doubt), doubt) for doubt in doubts)
            found = tuple(Doubt(*doubt) for doubt in self._rehearsed[1])
            self.plan = replace(self.plan, doubts=found)
            warn_of(found)  # Now, not after a night's work.
        yield from self.stages()

    def state(self) -> dict[str, Any]:
        state = self.saved | ({"rehearsal": self._rehearsed} if self._rehearsed else {})
        return state | (self.run.state() if self.run else {})

    def evidence(self) -> Evidence:
        return self.concluded(could_adapt=self.plan.seed is not None)

    def curve(self) -> Curve | None:
        # Only its shortcut gives such a model's curve, and a width takes whole draws.
        if self.settings.width and offer(self.source, Shortcut):
            return None
        return built_in(self.source)

    def concluded(self, *doubts: str, could_adapt: bool = False) -> Evidence:
        if ours := built_in(self.source):
            doubts += ours.doubts_about(self.data)
        if not (self.run and self.run.rows_done):
            return self._without_draws()
        evidence = self.reducer.conclude(
            self.run.tally,
            seed=self.plan.seed,
            curve=self.curve(),
            doubts=self.plan.doubts + doubts,
            could_adapt=could_adapt,
            target_se=self.run.target_se if self.run.done else None,
        )
        if self.run.done:
            return evidence
        text = f"{named('max_time')} stopped the run after {evidence.samples:,} draws. {_GO_ON}"
        return replace(evidence, warnings=(*evidence.warnings, Doubt("out of time", text)))

    def _without_draws(self) -> Evidence:
        text = f"{named('max_time')} came before the estimate's first draw, so there is none."
        faults = (*self.plan.doubts, Doubt("out of time", f"{text} {_GO_ON}"))
        posterior = Posterior(Partial(), self.data, None, faults)
        figures = math.nan, math.inf, 0.0, math.nan, 0, 0, self.plan.seed
        return Evidence(*figures, False, faults, posterior, self.data, ())
