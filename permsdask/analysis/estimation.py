"""One estimate from prior or stored draws: a rehearsal, a run, and then `Evidence`."""

import math
from dataclasses import replace
from typing import Any

from permsdask.analysis.plan import Plan
from permsdask.analysis.settings import Settings
from permsdask.checks.doubts import Doubt, code_of, warn_of
from permsdask.data.responses import Responses
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.pace import Pace
from permsdask.engine.run import Run
from permsdask.engine.stages import Staged
from permsdask.engine.tasks import Shared
from permsdask.models.contract import Shortcut, built_in, offer
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import RunFacts
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import Posterior
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators import rehearsal
from permsdask.support.parallel import Steps, here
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
        self.plan = plan
        self.source = source
        self.data = data
        self.settings = settings
        self.saved: dict[str, Any] = saved or {}
        self._pace = pace
        self._rehearsed = self.saved.get("rehearsal")
        super().__init__(self._all_stages(), settings.deadline)

    def _all_stages(self) -> Steps[None]:
        if not self.plan.is_rehearsed:
            doubts = yield from self._rehearse()
            self.plan = replace(self.plan, doubts=doubts)
            warn_of(doubts)  # Now, not after a night's work.
        yield from self.stages()

    def stages(self) -> Steps[None]:
        """Those after the rehearsal."""
        saved = self.saved if "tally" in self.saved else None
        self.run = Run(self.plan.job, self.settings.target_se, saved, self._pace)
        yield self.run

    def share(self, subject: Any) -> Shared:
        assert isinstance(self.plan.job, SimulatedJob)
        if subject is self.source:
            return self.plan.job.model
        return Shared(subject, self.source).as_model_of(self.data)

    def source_of_values(self) -> Any:
        """What gives the run's blocks again, with the values of their draws."""
        return self.source

    def refuse_at_once(self) -> None:
        """Raise for a model past a limit, before any task."""

    def _rehearse(self) -> Steps[tuple[str, ...]]:
        """On the workers, and only once for a checkpoint unless its run has grown."""
        assert isinstance(self.plan.job, SimulatedJob)
        width = None if self.adapts else self.settings.width
        rows = rehearsal.rows_for(width or self.data.n, self.settings.likely_draws(self.adapts))
        rows_before, doubts_before = self._rehearsed or (0, ())
        if rows_before >= rows:
            return tuple(Doubt(code, text) for code, text in doubts_before)
        self.refuse_at_once()
        calls = rehearsal.rehearse(self.source, self.data, rows, width)
        if "tally" in self.saved:  # A run that is finished needs no worker.
            doubts = here(calls)
        else:
            doubts = yield from calls
        self._rehearsed = rows, tuple((code_of(doubt), doubt) for doubt in doubts)
        return doubts

    def state(self) -> dict[str, Any]:
        state = dict(self.saved)
        if self._rehearsed:
            state["rehearsal"] = self._rehearsed
        if self.run:
            state |= self.run.state()
        return state

    def evidence(self) -> Evidence:
        return self.concluded(could_adapt=self.plan.seed is not None)

    def curve(self) -> Curve | None:
        # Only its shortcut gives such a model's curve, and a width takes whole draws.
        if self.settings.width and offer(self.source, Shortcut):
            return None
        return built_in(self.source)

    def concluded(self, *doubts: str, could_adapt: bool = False) -> Evidence:
        run = self.run
        if run is None or not run.rows_done:
            return self._without_draws()
        if ours := built_in(self.source):
            doubts += ours.doubts_about(self.data)
        facts = RunFacts(
            seed=self.plan.seed,
            doubts=self.plan.doubts + doubts,
            target_se=run.target_se if run.done else None,
            could_adapt=could_adapt,
            trace=run.tally.trace,
        )
        assert isinstance(run.reduction, EvidenceReduction)
        evidence = run.reduction.conclude(run.total(), facts, self.curve())
        if run.done:
            return evidence
        text = f"{named('max_time')} stopped the run after {evidence.samples:,} draws. {_GO_ON}"
        return replace(evidence, warnings=(*evidence.warnings, Doubt("out of time", text)))

    def how_far(self) -> str:
        """A sentence on the work before the run, if it was stopped there."""
        return ""

    def _without_draws(self) -> Evidence:
        text = f"{named('max_time')} came before the estimate's first draw, so there is none."
        text += self.how_far()
        faults = (*self.plan.doubts, Doubt("out of time", f"{text} {_GO_ON}"))
        return Evidence(
            log_ml=math.nan,
            se=math.inf,
            ess=0.0,
            pareto_k=math.nan,
            samples=0,
            nonzero=0,
            seed=self.plan.seed,
            reliable=False,
            warnings=faults,
            posterior=Posterior(Partial(), self.data, None, faults),
            data=self.data,
            trace=(),
        )
