"""An estimate under `adapt=True`: a pilot where one is needed, then the method that it picks.

Prior draws are wasted where the data are informative. So a pilot first finds the posterior, and
prices each method. The run that follows is frozen and uses none of the pilot's draws, which keeps
its evidence unbiased however well or badly the pilot did.
"""

import contextlib
import math
from dataclasses import replace
from typing import Any

from permsdask.analysis.estimation import Estimation
from permsdask.analysis.pilots import Pilots
from permsdask.analysis.settings import DEFAULT_SAMPLES
from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.checks.islands import FEWEST_ISLANDS
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.run import Run
from permsdask.engine.stages import Stages, spread
from permsdask.engine.tasks import Shared
from permsdask.models.contract import Summable, built_in, offer
from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import counter_for
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.results.simulated_curve import Empirical
from permsdask.sampling import choice, curves, methods
from permsdask.sampling.choice import DEFAULT_SE, Findings
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.sampling.likelihoods import (
    COORDINATES,
    MOST_ROWS,
    VALUES_IN_BLOCK,
    Space,
    Taped,
    subject_of,
)
from permsdask.simulators import calling, probing
from permsdask.simulators.replay import Untapeable
from permsdask.support.errands import here
from permsdask.support.remedies import named, option

# The share of the variance that the pilot foresees, below which a run's own is not believed.
_SURE_SHARE = 0.5
# An unbiased estimate is e times too high with probability at most 1 / e, and mostly far less.
_BELOW_THE_PILOT = 3.0
# After the tempering pilot, a run that is given no size has this effort, and from a tenth of the
# usual draws to all of them.
_EFFORT = 4e8
# After the short one its first blocks are small. Fewer draws than the least may reach a target, but
# give a poor posterior.
_FIRST_ROWS, _LEAST_ROWS = 16, 384
# With no size given, cheap draws are more: this over the root of their effort, up to ample.
_ROWS_OF_UNIT_EFFORT, _AMPLE_ROWS = 5e4, 2048

_TOO_LARGE_TO_SUM = (
    "the table has too many distinct levels to sum this model exactly. Round the levels, so that "
    "there are fewer"
)


class Adaptation(Estimation):
    """The method follows from the pilot and `samples`. A checkpoint's tally counts if it agrees."""

    adapts = True
    _pilots: Pilots | None = None
    _notes: tuple[str, ...] = ()
    _kept: dict[str, Any] | None = None
    _curves: tuple[int, Any] | None = None
    """The draws after which they were simulated, and a few curves."""

    def refuse_at_once(self) -> None:
        if not calling.is_all_ours(self.source):
            # Any other fault is for the rehearsal to show, with the user's own traceback.
            with contextlib.suppress(Untapeable):
                next(probing.probe(subject_of(self.source, self.data), 0, 0))

    def stages(self) -> Stages[None]:
        assert isinstance(self.plan.job, SimulatedJob)
        self._prior, settings = self.plan.job, self.settings
        assert isinstance(self._prior.reduction, EvidenceReduction)
        self.reduction = self._prior.reduction
        summable = offer(self.source, Summable)
        if summable and summable.is_summable(self.data):
            yield self._sum()
        elif summable or self.plan.doubts:  # Adapting cannot mend draws that are at fault.
            yield self._from_prior(_TOO_LARGE_TO_SUM if summable else None)
        elif "not adapted" in self.saved:
            yield self._from_prior(self.saved["not adapted"])
        else:
            self._pilots = Pilots(self.source, self.data, self._prior.seed, settings, self.saved)
            try:
                findings = yield from self._pilots.find()
                yield from self._sample(self._pilots.space, findings)
                yield from self._simulate_curves(self._pilots.space)
            except Untapeable as why:
                # Should prior draws fail too, the simulator is at fault, and the work so far stays.
                self._kept, self._pilots = self.state(), None
                self.saved = self.saved | {"not adapted": str(why)}
                yield self._from_prior(str(why))

    def is_out_of_time(self) -> bool:
        """A resumed pilot always ends one round, or calls too short for that would gain nothing."""
        was = self.saved.get("pilot")
        has_gained = not (self.saved and self._pilots and self._pilots.progress is was)
        return (has_gained or self.run is not None) and super().is_out_of_time()

    def state(self) -> dict[str, Any]:
        if self._kept is not None and not (self.run and self.run.rows_done):
            return self._kept
        state = super().state() | (self._pilots.state() if self._pilots else {})
        state |= {"curves": self._curves} if self._curves else {}
        return state | ({"method": self._signature} if self.run else {})

    def _run(
        self,
        model: Shared,
        reduction: EvidenceReduction,
        rows: int,
        target_se: float | None,
        least_rows: int = 0,
    ) -> Run:
        job = SimulatedJob(model, reduction, rows, self._prior.seed)
        signature = f"{reduction.method}, {job.block_rows} draws a block"
        signature += f", from {reduction.first_rows}" if reduction.first_rows else ""
        saved = self.state() if self.state().get("method") == signature else None
        self.run = Run(job, target_se, saved, least_rows=least_rows)
        self.reduction, self._signature = reduction, signature
        return self.run

    def _sum(self) -> Run:
        rows = min(max(2 * VALUES_IN_BLOCK // len(counter_for(self.data).levels), 512), MOST_ROWS)
        rows = min(rows, self.settings.samples or rows)
        exact = methods.Exact(self.data, self.reduction.with_posterior, counted=False, rows=rows)
        return self._run(self._prior.model, exact, rows, None)

    def _from_prior(self, why: str | None) -> Run:
        if why:
            text = f"{option('adapt', True)} used prior draws, since {why}."
            self._notes += (Doubt("not adapted", text),)
        reduction = EvidenceReduction(self.data, self.reduction.with_posterior)
        return self._run(self._prior.model, reduction, self._prior.rows, self.settings.target_se)

    def _sample(self, space: Space, findings: Findings) -> Stages[None]:
        settings, reduction = self.settings, self._method(space, findings)
        self._times = times = (reduction.width or self.data.n) // self.data.n
        model = self._prior.model if reduction.method == "prior" else Shared(space.widened(times))
        block = reduction.block_rows(model.value)

        def run(rows: int, target_se: float | None, least_rows: int = _LEAST_ROWS) -> Run:
            if reduction.method == "tempering":
                rows = max(rows // block, FEWEST_ISLANDS) * block
            least_rows = least_rows if reduction.first_rows else 0
            return self._run(model, reduction, rows, target_se, least_rows)

        effort, most = space.effort * times, choice.most_draws(space, times)
        if settings.samples or settings.target_se:
            yield run(settings.simulated_samples, settings.target_se)
            return
        if reduction.first_rows:
            ample = min(max(_ROWS_OF_UNIT_EFFORT / math.sqrt(effort), _LEAST_ROWS), _AMPLE_ROWS)
            yield run(most, DEFAULT_SE, int(ample))
            return
        usual = int(min(max(_EFFORT / effort, DEFAULT_SAMPLES // 10), DEFAULT_SAMPLES))
        is_ample = 3 * choice.variance_of(reduction.method, findings) / DEFAULT_SE**2 <= usual
        before = self.saved["tally"].sums(reduction) if "tally" in self.saved else None
        if (is_ample and not (before and before.draws > usual)) or not findings.is_through:
            yield (short := run(usual, None))
            sums = short.sums()
            is_enough = reduction.is_settled(sums) and reduction.measure(sums).se <= DEFAULT_SE
            if is_enough or not findings.is_through:
                return
        yield run(most, DEFAULT_SE)

    def _simulate_curves(self, space: Space) -> Stages[None]:
        if not (found := self._with_coordinates(space)):
            return
        assert isinstance(space, Taped)
        self._curves = self.saved.get("curves")
        if not self._curves or self._curves[0] != found.draws:
            errands = curves.few_curves(space, found, self._prior.seed)
            few = yield from spread("simulate-curves", "curves", errands, Shared(space))
            self._curves = found.draws, few

    def _with_coordinates(self, space: Space) -> Partial | None:
        """The run's draws, if the model needs its curves simulated and they allow that."""
        ours = built_in(self.source)
        if not (self.run and space.has_curves and self.reduction.with_posterior):
            return None
        found: Partial = self.run.total().for_posterior()
        is_usable = found.nonzero and (COORDINATES in found.moments or not space.shared)
        return found if is_usable and not (ours and ours.gives_doses) else None

    @property
    def taped(self) -> Taped | None:
        """The simulator as a function of coordinates, if it is one."""
        space = self._pilots and self._pilots.space
        return space if isinstance(space, Taped) else None

    def curve(self) -> Curve | None:
        if not ((space := self.taped) and (found := self._with_coordinates(space))):
            return super().curve()
        wide, seed = space.widened(self._times), self._prior.seed
        # There are none yet if max_time came first.
        few = self._curves[1] if self._curves else here(curves.few_curves(wide, found, seed), wide)
        return curves.simulated_curve(wide, found, seed, Empirical(*few))

    def _method(self, space: Space, findings: Findings) -> EvidenceReduction:
        name = choice.method_for(space, findings, self.settings.samples)
        # The pilot's variance includes large weights that the run's own draws may be slow to meet.
        foreseen = _SURE_SHARE * choice.variance_of(name, findings) - 1
        least_variance = foreseen if 1 < foreseen < math.inf and not findings.is_short else 0
        common = self.data, self.reduction.with_posterior, space.counted, least_variance
        self._islands_need = 0
        if name == "tempering":
            size, rows = choice.island_size(space, findings), choice.island_draws(space, findings)
            return methods.Tempering(*common, rows=rows, stages=findings.stages, population=size)
        if findings.stages:
            self._islands_need = FEWEST_ISLANDS * choice.island_draws(space, findings)
        if name == "importance":
            width = findings.times * self.data.n
            rows = space.block_rows() or calling.block_rows(self.source, self.data, width)
            return methods.Importance(
                *common,
                rows=rows,
                first_rows=min(_FIRST_ROWS, rows) if findings.is_short else None,
                width=width,
                proposal=findings.proposal,
            )
        return EvidenceReduction(*common)

    def evidence(self) -> Evidence:
        found, notes = self._pilots and self._pilots.progress, self._notes
        if not (isinstance(found, Findings) and self.run and self.run.rows_done):
            result = self.concluded()
        elif not (result := self.concluded(*self._against_pilot(found, self.run))).reliable:
            notes += self._advice(found)
        if result.samples and self.settings.width not in (None, result.width):
            text = f"{named('width')} had no effect: this model's draws could not be widened."
            notes += (Doubt("not widened", text, width=None),)
        return replace(result, warnings=result.warnings + notes)

    def _against_pilot(self, findings: Findings, run: Run) -> tuple[str, ...]:
        _, log_ml, se = run.measure()
        found = findings.log_evidence + self.data.log_binomials()
        if not log_ml + 3 * se < found - _BELOW_THE_PILOT:
            return ()
        text = (
            f"The estimate is unreliable: the pilot's own was {found:.1f}, so much higher that "
            "part of the posterior must have been missed. Try another seed."
        )
        return (Doubt("below the pilot", text, seed=self._prior.seed + 1),)

    def _advice(self, findings: Findings) -> tuple[str, ...]:
        if findings.draws_foreseen:
            needed = monte_carlo.round_up(4 * findings.draws_foreseen)
            text = (
                f"{option('adapt', True)} gave up, since it would take some "
                f"{monte_carlo.round_up(findings.draws_foreseen):,} draws. That happens when the "
                "curve is hidden in the trials' noise, as an urn's is: draw the curve first, and "
                f"then the values. To go on as it is, pass {option('samples', needed)} and "
                f"{option('target_se', DEFAULT_SE)}."
            )
            return (Doubt("pilot gave up", text, samples=needed, target_se=DEFAULT_SE),)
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
