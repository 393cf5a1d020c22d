"""An estimate under `adapt=True`: a plan, a run of it, and the curves at its posterior.

Prior draws are wasted where the data are informative. So a pilot first finds the posterior
(`sampling/choice.py`). The run that follows is frozen and uses none of the pilot's draws, which
keeps its evidence unbiased however well or badly the pilot did.
"""

import contextlib
import math
from dataclasses import replace
from typing import Any

from permsdask.analysis.estimation import Estimation
from permsdask.analysis.settings import DEFAULT_SAMPLES
from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.checks.islands import FEWEST_ISLANDS
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.run import Run
from permsdask.models.contract import Summable, built_in, offer
from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import counter_for
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.results.simulated_curve import Empirical
from permsdask.sampling import curves, methods
from permsdask.sampling.choice import LUCK, Choice
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.sampling.likelihoods import (
    COORDINATES,
    MOST_ROWS,
    VALUES_IN_BLOCK,
    Counting,
    subject_of,
)
from permsdask.sampling.pilot import Pilot
from permsdask.sampling.plan import SamplingPlan
from permsdask.simulators import calling, probing
from permsdask.simulators.replay import Layout, Untapeable
from permsdask.support.parallel import Steps, here
from permsdask.support.remedies import named, option

DEFAULT_SE = 0.05
# A simulator's first blocks are this small, so that a short run has work for many threads.
_FIRST_DRAWS = 32
# Fewer draws may reach a target, but give a poor posterior. Noise that no coordinate leads to may
# hide a rare component of the prior, so it gets as many as an ample run has.
_LEAST_DRAWS, _AMPLE_DRAWS = 384, 2048
# A checkpoint's unfinished pilot is dropped unless it has this version.
_PILOT_VERSION = 1
_OF_A_PLAN = "method", "tally", "curves", "pilot", "layout", "stretched"

_TOO_LARGE_TO_SUM = (
    "the table has too many distinct levels to sum this model exactly. Round the levels, so that "
    "there are fewer"
)


class Adaptation(Estimation):
    """The method follows from the plan and `samples`. A checkpoint's tally counts if it agrees."""

    adapts = True
    chooser = Choice
    sampling: SamplingPlan | None = None
    _choice: Choice | None = None
    _notes: tuple[str, ...] = ()
    _kept: dict[str, Any] | None = None
    _curves: tuple[int, Any] | None = None
    """The draws after which they were simulated, and a few curves."""

    def refuse_at_once(self) -> None:
        if not calling.is_all_ours(self.source):
            # Any other fault is for the rehearsal to show, with the user's own traceback.
            with contextlib.suppress(Untapeable):
                probing.refuse_if_too_large(subject_of(self.source, self.data))

    def stages(self) -> Steps[None]:
        assert isinstance(self.plan.job, SimulatedJob)
        assert isinstance(self.plan.job.reduction, EvidenceReduction)
        self._prior = self.plan.job
        self.with_posterior = self.plan.job.reduction.with_posterior
        summable = offer(self.source, Summable)
        if summable and summable.is_summable(self.data):
            yield self._sum()
        elif summable or self.plan.doubts:  # Adapting cannot mend draws that are at fault.
            yield self._from_prior(_TOO_LARGE_TO_SUM if summable else None)
        elif "not adapted" in self.saved:
            yield self._from_prior(self.saved["not adapted"])
        else:
            try:
                self.sampling = self.saved.get("plan") or (
                    yield from self.choose(self.settings.width)
                )
                yield from self.sample(self.sampling)
                yield from self._simulate_curves()
            except Untapeable as why:
                # Should prior draws fail too, the simulator is at fault, and the work so far stays.
                self._kept = self.state()
                self.sampling = self._choice = None
                self.saved = self.saved | {"not adapted": str(why)}
                yield self._from_prior(str(why))

    # The pilot.

    def choose(self, width: int | None, layout: Layout | None = None) -> Steps[SamplingPlan]:
        self._choice = choice = self.chooser(
            self.source,
            self.data,
            self._prior.seed,
            times=width and width // self.data.n,
            likely_draws=self.settings.likely_draws(adapt=True),
            draft=SamplingPlan(layout=layout),
        )
        saved = self.saved.get("unfinished pilot", {})
        if saved.get("version") == _PILOT_VERSION:
            choice.draft = saved["draft"]
            choice.fineness = saved["fineness"]
            choice.pilot = saved["pilot"] and Pilot(**saved["pilot"])
        self._resumed_at = choice.pilot
        if "former islands" not in self.saved:  # A tally counts only under the plan that made it.
            self.saved = {k: v for k, v in self.saved.items() if k not in _OF_A_PLAN}
        return choice.plan()

    def is_out_of_time(self) -> bool:
        """A resumed pilot always gets further, or calls too short for a stage would never end."""
        choice = None if self.run else self._choice
        must_go_on = self.saved and choice and choice.pilot is self._resumed_at
        return not must_go_on and super().is_out_of_time()

    def how_far(self) -> str:
        pilot = self._choice and self._choice.pilot
        if not pilot:
            return " The pilot was still trying the model out."
        if pilot.power == 1:
            return " The pilot had reached the posterior, and was choosing a method."
        return (
            f" After {len(pilot.steps)} stages, the pilot had raised the likelihood to the power "
            f"{pilot.power:.2g}, on its way to 1."
        )

    def state(self) -> dict[str, Any]:
        if self._kept is not None and not (self.run and self.run.rows_done):
            return self._kept
        state = super().state()
        if self.sampling:
            state.pop("unfinished pilot", None)
            state["plan"] = self.sampling
        elif choice := self._choice:
            state["unfinished pilot"] = {
                "version": _PILOT_VERSION,
                "draft": choice.draft,
                "fineness": choice.fineness,
                "pilot": choice.pilot and vars(choice.pilot),
            }
        if self._curves:
            state["curves"] = self._curves
        if self.run:
            state["method"] = self._signature
        return state

    # The run.

    def start(
        self,
        model: Any,
        reduction: EvidenceReduction,
        rows: int,
        target_se: float | None,
        least_rows: int = 0,
    ) -> Run:
        job = SimulatedJob(self.share(model), reduction, rows, self._prior.seed)
        signature = f"{reduction.method}, {job.block_rows} draws a block"
        signature += f", from {reduction.first_rows}" if reduction.first_rows else ""
        saved = self.state() if self.state().get("method") == signature else None
        self.run = Run(job, target_se, saved, least_rows=least_rows)
        self._signature = signature
        return self.run

    def _sum(self) -> Run:
        levels = 1 if self.data.t is None else len(counter_for(self.data).levels)
        rows = min(max(2 * VALUES_IN_BLOCK // levels, 512), MOST_ROWS)
        rows = min(rows, self.settings.samples or rows)
        exact = methods.Exact(self.data, self.with_posterior, counted=False, rows=rows)
        return self.start(self.source, exact, rows, None)

    def _from_prior(self, why: str | None) -> Run:
        if why:
            text = f"{option('adapt', True)} used prior draws, since {why}."
            self._notes += (Doubt("not adapted", text),)
        reduction = EvidenceReduction(self.data, self.with_posterior)
        return self.start(self.source, reduction, self._prior.rows, self.settings.target_se)

    def sample(self, plan: SamplingPlan) -> Steps[None]:
        """As the call asks. Otherwise an ample run, which goes on if it lacks the default se."""
        settings = self.settings
        model, reduction = self.method(plan)
        least, ample = self.sizes(plan, reduction)

        def run(rows: int, target_se: float | None) -> Run:
            if isinstance(reduction, methods.Islands):
                rows = max(rows // reduction.rows, FEWEST_ISLANDS) * reduction.rows
            return self.start(model, reduction, rows, target_se, least)

        if settings.samples or (settings.target_se and not plan.fault):
            yield run(settings.simulated_samples, settings.target_se)
            return
        held = self.saved["tally"].sums(reduction) if "tally" in self.saved else None
        if (ample and not (held and held.draws > ample)) or plan.fault:
            yield (short := run(ample, None))
            sums = short.sums()
            if plan.fault or (reduction.is_settled(sums) and short.measure().se <= DEFAULT_SE):
                return
        yield run(plan.most_draws(self.source, self.data), DEFAULT_SE)

    def sizes(self, plan: SamplingPlan, reduction: EvidenceReduction) -> tuple[int, int]:
        """The draws before which a run stops at no target, and those of an ample run."""
        if isinstance(reduction, methods.Islands):
            return 0, 0
        if reduction.method == "prior":
            return 0, DEFAULT_SAMPLES
        effort = plan.likelihood(self.source, self.data).effort
        if plan.layout is None:
            return 0, int(min(max(4e8 / effort, DEFAULT_SAMPLES // 10), DEFAULT_SAMPLES))
        may_hide = plan.layout.is_opaque or not plan.layout.is_independent
        least = _AMPLE_DRAWS if may_hide else _LEAST_DRAWS
        return least, min(max(int(5e4 / math.sqrt(effort)), least), _AMPLE_DRAWS)

    def method(self, plan: SamplingPlan) -> tuple[Any, EvidenceReduction]:
        """What makes the blocks, and their reduction."""
        common = self.data, self.with_posterior, plan.layout is not None
        width = plan.times * self.data.n
        likelihood = plan.likelihood(self.source, self.data) if plan.layout else None
        lacks_curves = isinstance(likelihood, Counting) and not likelihood.has_curves
        keeps_rows = self.with_posterior and lacks_curves
        if plan.island_size:
            sampler = plan.sampler(self.source, self.data)
            rows = sampler.draws_weighed(plan.island_size)
            if (self.settings.samples or math.inf) >= FEWEST_ISLANDS * rows:
                return sampler, methods.Islands(
                    *common,
                    method=plan.method,
                    rows=rows,
                    size=plan.island_size,
                    width=width,
                    keeps_rows=keeps_rows,
                )
        if not plan.proposal:
            return self.source, EvidenceReduction(*common, plan.least_variance)
        rows = plan.likelihood(self.source, self.data).block_rows()
        first_rows = 2 ** math.ceil(math.log2(max(_FIRST_DRAWS / plan.times, 8)))
        return plan.target(self.source, self.data), methods.Importance(
            *common,
            plan.least_variance,
            rows=rows,
            first_rows=min(first_rows, rows) if plan.layout else None,
            width=width,
            proposal=plan.proposal,
            keeps_rows=keeps_rows,
        )

    # The curves.

    def source_of_values(self) -> Any:
        reduction = self.run and self.run.reduction
        if not (self.sampling and isinstance(reduction, methods.Sampled)):
            return self.source
        make = (
            self.sampling.sampler
            if isinstance(reduction, methods.Islands)
            else self.sampling.target
        )
        return make(self.source, self.data, keeps_values=True)

    def _simulate_curves(self) -> Steps[None]:
        if not (simulable := self._simulable()):
            return
        counting, found = simulable
        self._curves = self.saved.get("curves")
        if not self._curves or self._curves[0] != found.draws:
            few = yield from curves.few_curves(counting, found, self._prior.seed)
            self._curves = found.draws, few

    def _simulable(self) -> tuple[Counting, Partial] | None:
        """The simulator and the run's draws, if curves must be simulated and these allow that."""
        plan, ours = self.sampling, built_in(self.source)
        if not (plan and plan.layout and self.run and self.with_posterior):
            return None
        counting = Counting(subject_of(self.source, self.data), plan.layout, plan.times)
        if not counting.has_curves or (ours and ours.gives_doses):
            return None
        found: Partial = self.run.total().for_posterior()
        is_usable = found.nonzero and (COORDINATES in found.moments or not plan.layout.shared)
        return (counting, found) if is_usable else None

    def curve(self) -> Curve | None:
        if not (simulable := self._simulable()):
            return super().curve()
        seed = self._prior.seed
        # There are none yet if max_time came first.
        few = self._curves[1] if self._curves else here(curves.few_curves(*simulable, seed))
        return curves.simulated_curve(*simulable, seed, Empirical(*few))

    # The result.

    def evidence(self) -> Evidence:
        plan, notes = self.sampling, self._notes
        if not (plan and self.run and self.run.rows_done):
            result = self.concluded()
        elif not (result := self.concluded(*self.faults(plan, self.run))).reliable:
            notes += self._advice(plan, result)
        if result.samples and self.settings.width not in (None, result.width):
            text = f"{named('width')} had no effect: this model's draws could not be widened."
            notes += (Doubt("not widened", text, width=None),)
        return replace(result, warnings=result.warnings + notes)

    def faults(self, plan: SamplingPlan, run: Run) -> tuple[str, ...]:
        if plan.fault:
            text = f"The estimate is unreliable, and probably too low: {plan.fault}."
            return (Doubt("pilot gave up", text),)
        _, log_ml, se = run.measure()
        expected = plan.log_evidence + self.data.log_binomials()
        # Where a surrogate has only a draw's own n values, it flatters a model. A run that grew
        # has no other guard against missing the peak that its pilot found.
        is_flattering = plan.layout and not plan.layout.is_independent and plan.method != "growing"
        if is_flattering or not log_ml + 3 * se < expected - LUCK:
            return ()
        text = (
            f"The estimate is unreliable: the pilot's own was {expected:.1f}, so much higher that "
            "part of the posterior must have been missed. Try another seed."
        )
        return (Doubt("below the pilot", text, seed=self._prior.seed + 1),)

    def _advice(self, plan: SamplingPlan, result: Evidence) -> tuple[str, ...]:
        adapt = option("adapt", True)
        advice = [Doubt("method given up", f"{adapt} gave up {why}.") for why in plan.reasons]
        if plan.island_size and result.method != plan.method:
            rows = plan.sampler(self.source, self.data).draws_weighed(plan.island_size)
            needed = monte_carlo.round_up(FEWEST_ISLANDS * rows)
            text = (
                f"{plan.method.capitalize()} would do better here, but needs more draws than were "
                f"allowed. For that, pass at least {option('samples', needed)}."
            )
            advice.append(Doubt("no room for islands", text, samples=needed))
        return tuple(advice)
