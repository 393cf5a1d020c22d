"""The choice of a method under `adapt=True`. `Choice.plan` is its outline.

Costs are counted in draws, never timed, so the plan depends on the seed alone. A clock only decides
whether the pilot's calls are spread over the workers, which changes no bit.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from permsdask.checks.islands import FEWEST_ISLANDS, LARGEST_SD_OF_MANY
from permsdask.data import seeds
from permsdask.data.draws import LARGEST_WIDTH, checked_block
from permsdask.data.responses import Responses
from permsdask.data.seeds import Stream
from permsdask.models.contract import ClosedForm, offer
from permsdask.reductions.resampling import effective_size
from permsdask.reductions.weighing import Simulator, simulate, weigh
from permsdask.sampling import importance, islands, peaks, pilot, width
from permsdask.sampling.growing import Growing
from permsdask.sampling.likelihoods import Counting, subject_of
from permsdask.sampling.mixture import Component
from permsdask.sampling.moves import Population
from permsdask.sampling.pilot import Pilot
from permsdask.sampling.plan import SamplingPlan
from permsdask.sampling.surrogate import Surrogate
from permsdask.sampling.target import Target, scores_of
from permsdask.simulators import calling, frozen, probing, sequences, widening
from permsdask.simulators.replay import PARTS, Subject
from permsdask.support.arrays import Floats
from permsdask.support.parallel import Steps, in_one_task, parallel_map

Found = TypeVar("Found")

# Independent draws serve if at most so many make an effective one. Beyond that, a trial of a few
# thousand could not vouch for them.
_MOST_VARIANCE = 100
# An unbiased estimate is exp(this) times too high less than once in as many tries.
LUCK = 3.0
# The posterior draws at which a simulator is tested once more.
_TESTED = 32
_DEAR_SECONDS = 0.004

_RUGGED = "importance sampling, since no mixture of t distributions fits the posterior"
_NOT_GROWN = (
    "wide draws and growing, since the simulator's values depend on each other, and a larger n "
    "does not keep the first of them"
)
_IMPOSSIBLE = "no prior draw comes near these data. Check the model against them"
_FAR_TAILS = (
    "some responses need values that the model gives too rarely to be met. Check those responses, "
    "or give the model a lapse rate or heavier tails"
)


@dataclass
class Choice:
    model: Simulator
    data: Responses
    seed: int
    times: int | None = None
    """The width over n, if the user has fixed it."""
    likely_draws: int = 0
    """It sets only how hard the simulator's faults are looked for."""

    # How far it has got.
    draft: SamplingPlan = field(default_factory=SamplingPlan)
    fineness: int = 1
    pilot: Pilot | None = None
    _is_dear: bool | None = None

    def plan(self) -> Steps[SamplingPlan]:
        """Raises `Untapeable` for a simulator that can only be given prior draws."""
        yield from self._probe()
        if self._has_dependent_values() and (plan := (yield from self._without_coordinates())):
            return plan
        if not self._target().dimension:
            return (yield from self._without_parameters())
        found = yield from self.tempered(self._target())
        if found is None:
            return replace(self.draft, method="prior", fault=_IMPOSSIBLE)
        posterior, peak = found
        u = posterior.u if peak is None else np.vstack((posterior.u, peak.u))
        if not (yield from self._set_width(u)):
            return (yield from self.plan())  # With a finer surrogate, or fewer claims.

        trial = yield from self._trial(posterior, peak)
        plan = replace(
            self.draft,
            method="importance",
            proposal=trial.proposal,
            log_evidence=trial.log_evidence,
            # The trial has met large weights that the run's own draws may be slow to meet.
            least_variance=max(min(trial.variance, 1e9) / 2 - 1, 0),
        )
        if _serves(trial, posterior) or plan.fault:
            return plan
        plan = replace(plan, reasons=(*plan.reasons, _RUGGED), log_evidence=posterior.log_evidence)
        if self._has_dependent_values() and (yield from self._can_grow()):
            return (yield from self._with_islands(replace(plan, method="growing")))
        plan = replace(plan, method="tempering", steps=posterior.steps)
        return (yield from self._with_islands(plan))

    # The simulator.

    @property
    def _subject(self) -> Subject:
        return subject_of(self.model, self.data)

    def _target(self) -> Target:
        return self.draft.target(self.model, self.data)

    def _has_dependent_values(self) -> bool:
        return self.draft.layout is not None and not self.draft.layout.is_independent

    def _probe(self) -> Steps[None]:
        if formula := offer(self.model, ClosedForm):
            probing.check_parameters(formula.coordinates())
            self._is_dear = False
            return
        subject = self._subject
        layout = self.draft.layout
        if layout is None:
            block = calling.block_rows(self.model, self.data)
            layout = yield from probing.probe(subject, block, self.likely_draws)
            rows = min(max(self.likely_draws // 256, 2 * _TESTED), 6 * _TESTED)
            layout = yield from widening.at_the_prior(subject, layout, rows)
            self.draft = SamplingPlan(layout=layout)
        if layout.is_independent and self.draft.frozen is None:
            freeze = partial(frozen.freeze, fineness=self.fineness)
            (noise,) = yield from parallel_map("freeze-noise", freeze, subject, [layout])
            self.draft = replace(self.draft, frozen=noise)
        elif not layout.is_independent:
            self.draft = replace(
                self.draft, times=(self.times or 2) if layout.takes_larger_n else 1
            )

    def _set_width(self, u: Floats) -> Steps[bool]:
        """For these posterior draws. False if they show that the pilot must start again."""
        target = self._target()
        if not isinstance(surrogate := target.surrogate, Surrogate):
            return True
        u = target.unfolded(u)
        some = u[:: len(u) // _TESTED]
        draft = self.draft
        if noise := surrogate.frozen:
            needed = yield from self._do(width.to_count, surrogate, u)
            # Stretched points resolve any tail that could be counted, and finer ones any other.
            reach = width.MOST_TIMES if noise.is_weighted else surrogate.width // self.data.n
            if needed > reach and self.fineness < (8 if noise.is_weighted else 64):
                self.fineness *= 8
                return self._start_again(SamplingPlan(layout=draft.layout))
            draft = yield from self._counted_or_stretched(needed, some)

        tests = widening.tested(surrogate.subject, surrogate.layout, some, min(draft.times + 1, 64))
        layout = yield from tests
        if layout.is_independent != surrogate.layout.is_independent:
            return self._start_again(SamplingPlan(layout=layout))
        is_wide = layout.is_independent or layout.takes_larger_n
        self.draft = replace(draft, layout=layout, times=draft.times if is_wide else 1)
        return True

    def _counted_or_stretched(self, needed: int, u: Floats) -> Steps[SamplingPlan]:
        draft = self.draft
        assert draft.layout
        assert draft.frozen
        largest = max(LARGEST_WIDTH // self.data.n, 1)
        if needed > 2 * width.USUAL_TIMES and draft.frozen.is_weighted and not self.times:
            counting = Counting(self._subject, draft.layout)
            most = min(needed // 2, largest // 2)
            if stretched := (yield from width.to_stretch(counting, u, self.seed, most)):
                return replace(draft, times=stretched.times, strays=stretched.strays)
        # Stretched points tell a large need from an impossible one, so it can be trusted further.
        most = min(width.MOST_TIMES * (8 if draft.frozen.is_weighted else 1), largest)
        if needed <= max(most, 2):
            return replace(draft, times=self.times or min(needed, most))
        return replace(draft, times=self.times or min(most, width.USUAL_TIMES), fault=_FAR_TAILS)

    def _start_again(self, draft: SamplingPlan) -> bool:
        self.draft = draft
        self.pilot = None
        return False

    def _without_parameters(self) -> Steps[SamplingPlan]:
        """There is nothing to steer, but the draws may be wide."""
        if not (yield from self._set_width(nothing := np.empty((_TESTED, 0)))):
            return (yield from self.plan())
        if self._has_dependent_values() and self.draft.times == 1:
            return self.draft
        (score, *_) = yield from scores_of(self._target(), nothing[:2])
        return replace(
            self.draft,
            method="importance",
            proposal=(Component.prior(1.0, 0),),
            log_evidence=-math.inf if self._has_dependent_values() else float(score),
        )

    # Values that depend on each other.

    def _without_coordinates(self) -> Steps[SamplingPlan | None]:
        """Prior draws or growing, unless it is the coordinates that decide the fit."""
        if not self.times:
            parts = [self._rng(Stream.PROPOSAL, 1 + part) for part in range(_TESTED)]
            log_w = yield from parallel_map("try-prior", _prior_weights, self._subject, parts)
            if effective_size(pooled := np.concatenate(log_w)) > len(pooled) / _MOST_VARIANCE:
                # Coordinates still get their pilot, since the prior draws may be on a plateau.
                return None if self._target().dimension else replace(self.draft, times=1)
        if not (yield from self._can_grow()):
            self.draft = replace(self.draft, reasons=(_NOT_GROWN,))
            return None
        assert self.draft.layout
        test = partial(sequences.has_curve_in_noise, self.draft.layout)
        votes = yield from parallel_map("test-growing", test, self._subject, range(PARTS))
        if self.draft.layout.shared and np.mean(votes) < 0.5:
            return None
        return (yield from self._with_islands(replace(self.draft, method="growing")))

    def _can_grow(self) -> Steps[bool]:
        assert self.draft.layout
        lengths = Growing(self._subject, self.draft.layout, self.draft.times).lengths()
        test = partial(sequences.keeps_first_values, self.draft.layout)
        (can_grow,) = yield from parallel_map("test-growing", test, self._subject, [lengths])
        return can_grow

    # The pilot and the islands.

    def tempered(self, target: Target) -> Steps[tuple[Pilot, Population | None] | None]:
        """The finished pilot, and any higher peak. None if every scout is impossible."""
        if self.pilot is None:
            mirrored, self.pilot = yield from self._do(
                pilot.scouted, target, self._rng(Stream.STAGES)
            )
            self.draft = replace(self.draft, mirrored=mirrored)
            target = replace(target, mirrored=mirrored)
        if self.pilot.scores.max() == -math.inf:
            return None
        while self.pilot.power < 1:
            rng = self._rng(Stream.STAGES, 1 + len(self.pilot.steps))
            self.pilot = yield from self._do(pilot.advanced, target, rng, self.pilot)
        rng = self._rng(Stream.PEAK)
        peak = yield from self._do(
            peaks.higher_peak, target, rng, self.pilot, peaks.poor_score(self.data)
        )
        return self.pilot, peak

    def _trial(self, posterior: Pilot, peak: Population | None) -> Steps[importance.Trial]:
        rng = self._rng(Stream.PROPOSAL)
        return self._do(importance.fitted_to, self._target(), rng, posterior, peak)

    def _with_islands(self, plan: SamplingPlan) -> Steps[SamplingPlan]:
        sampler = plan.sampler(self.model, self.data)
        affordable = plan.most_draws(self.model, self.data) / FEWEST_ISLANDS
        largest = int(100 * affordable / sampler.draws_weighed(100))
        size, variance = yield from islands.size_for(sampler, self.seed, largest)
        if variance > LARGEST_SD_OF_MANY**2:
            fault = (
                f"its trial islands of {plan.method} disagreed too much. Try a model that is more "
                "flexible or has fewer parameters, or a prior closer to the data"
            )
            plan = replace(plan, fault=fault)
        return replace(plan, island_size=size)

    def _rng(self, stream: Stream, number: int = 0) -> np.random.Generator:
        return seeds.generator(self.seed, number, self.fineness, stream)

    def _do(self, steps: Callable[..., Steps[Found]], subject: Any, *given: Any) -> Steps[Found]:
        """Spread over the workers if the simulator is dear, and else all in one task."""
        if self._is_dear is None:
            (self._is_dear,) = yield from parallel_map("time-model", _is_dear, subject, [8])
        if self._is_dear:
            return (yield from steps(subject, *given))
        return (yield from in_one_task("adapt-proposal", steps, subject, *given))


def _serves(trial: importance.Trial, posterior: Pilot) -> bool:
    """Whether importance sampling does. A poor fit can hide its variance, but then falls short of
    the pilot's evidence."""
    gain = trial.log_evidence - posterior.log_evidence
    if trial.variance < 5 or gain > LUCK:  # Where tempering misses a peak, islands would too.
        return True
    # A stage adds about 2 / size to the variance of the pilot's log evidence.
    tolerance = 4 * math.sqrt(2 * len(posterior.steps) / len(posterior.u))
    return trial.variance <= min(_MOST_VARIANCE, trial.draws / 50) and gain > -tolerance


def _is_dear(target: Target, rows: int) -> bool:
    u = np.zeros((rows, target.dimension))
    target.score(u[:2])  # It may compile.
    started = time.perf_counter()
    target.score(u)
    return time.perf_counter() - started > _DEAR_SECONDS


def _prior_weights(subject: Subject, rng: np.random.Generator) -> Floats:
    model, data, _ = subject
    rows = min(128, calling.block_rows(model, data))
    return weigh(checked_block(simulate(model, rng, rows, data), 0), data, 0).log_w
