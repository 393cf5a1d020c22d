"""The choice of a method for a `Choices` model: the usual one, with more answers as it goes on.

Its surrogate is noisy, and at the power b that noise has b ** 2 times its variance. So the early
stages need few answers. Before each, the answers are raised to what the pilot's draws call for.
The last stages would then take most of them, so an emulator stands in there if it can.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from permsdask.checks.answers import why_dependent
from permsdask.data.seeds import Stream
from permsdask.models.choices import responder_of
from permsdask.models.responder import ANSWERS_A_CALL, usual_answers
from permsdask.reductions.resampling import log_mean
from permsdask.sampling import emulation, importance, mixture, peaks, pilot
from permsdask.sampling.answers import (
    MOST_NOISE_TO_MEASURE,
    Answering,
    answers_for,
    ones_of,
    surprises,
)
from permsdask.sampling.choice import Choice
from permsdask.sampling.emulator import can_be_fitted
from permsdask.sampling.moves import Population
from permsdask.sampling.pilot import Pilot
from permsdask.sampling.plan import SamplingPlan
from permsdask.sampling.target import Target, scores_of
from permsdask.simulators.prior_coordinates import PriorCoordinates
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps, parallel_map

# The variance of a log weight. With more, the weights' long tail takes more draws than it saves.
# Steered answers shorten that tail.
_VARIANCE, _STEERED_VARIANCE = 0.5, 1.0
# That of a tempered score: what is aimed at, and what is put up with. With more, moves stick.
_NOISE, _MOST_NOISE = 2.0, 2.75
# A stage may ask for about so many times the answers of the last. With few answers, a curve that is
# far too steep scores well. The draws should leave it before they pay to measure how bad it is.
_MOST_GROWTH = 4
# From this power on, a stage takes more answers than it does to try an emulator.
_EMULATED_FROM = 1 / 3
# The fewest answers, at each stimulus and in all. Fewer would save little, for a draw's overhead.
_FEWEST_EACH, _FEWEST_IN_ALL = 4, 1024
# A likelihood may take so many times the answers of a model that fits, or so many in all.
_MOST_TIMES, _ALWAYS_AFFORDABLE = 16, 2**17
# The draws at which surprises are measured, and the scouts that are scored again.
_MEASURED, _SCOUTS_KEPT = 32, 32
# The test of independence: its rounds, its stimuli, and the fewest answers to each in a round.
_ROUNDS, _TESTED_STIMULI, _FEWEST_REPEATS = 32, 16, 128
# The answers by which it picks those stimuli.
_FIRST_REPEATS = 32


class _Hopeless(Exception):
    """The text says why no number of draws would help."""


@dataclass
class AnswersChoice(Choice):
    _emulated: emulation.Emulated | None = None

    def plan(self) -> Steps[SamplingPlan]:
        try:
            plan = yield from super().plan()
        except _Hopeless as why:
            return self._cheapest(str(why))
        if self._emulated:
            return replace(plan, emulator=self._emulated.emulator)
        # Without coordinates there was no pilot, and one rough score is no check on a run.
        return plan if self.pilot else replace(plan, log_evidence=-np.inf)

    def _probe(self) -> Steps[None]:
        if self.draft.answers is not None:
            return
        responder = responder_of(self.model)
        assert responder
        trials = responder.stimuli.cells(self.data).trials
        self.draft = SamplingPlan(
            prior_layout=PriorCoordinates.of(responder).layout,
            answers=2 * trials,
            surrogate_answers=_fewest(len(trials)),
            noise=_NOISE,
        )
        yield from ()

    def tempered(self, target: Target) -> Steps[tuple[Pilot, Population | None] | None]:
        if self.pilot is None:
            _, scouts = yield from self._do(pilot.scouted, target, self._rng(Stream.STAGES))
            self.pilot = scouts
        if not self.pilot.steps:
            yield from self._test_independence(self.pilot.u[[self.pilot.scores.argmax()]])
        while True:
            start = self.pilot
            draft = yield from self._with_enough_answers(start)
            # Even at the power 1 it goes on while it needs more answers, which may meet a rare one.
            if draft.surrogate_answers is not self.draft.surrogate_answers:
                if _next_power(start) > _EMULATED_FROM:
                    self._emulated = yield from self._by_emulator(start)
                if self._emulated:
                    return self._emulated.posterior, None
                start = yield from self._scored_anew(start, draft)
            elif start.power == 1:
                self.draft = draft
                return start, (yield from self._higher_peak(start))
            target = draft.target(self.model, self.data)
            rng = self._rng(Stream.STAGES, 1 + len(start.steps))
            self.pilot = yield from self._do(pilot.advanced, target, rng, start)
            self.draft = draft  # Only now, since a checkpoint must hold both or neither.

    def _by_emulator(self, start: Pilot) -> Steps[emulation.Emulated | None]:
        """The pilot as an emulator finishes it, if one serves. No checkpoint holds that part."""
        if not can_be_fitted(start.u):
            return None
        surrogate = self._surrogate()
        v = yield from self._surprises(surrogate, start.u)
        answers = np.maximum(answers_for(v, _NOISE), surrogate.answers)
        if not self._is_affordable(answers):
            return None
        rng = self._rng(Stream.PROPOSAL, len(start.steps))
        found = yield from emulation.finished(replace(surrogate, answers=answers), rng, start)
        if found is None or (yield from self._higher_peak(found.posterior)) is not None:
            return None
        return found

    def _trial(self, posterior: Pilot, peak: Population | None) -> Steps[importance.Trial]:
        if self._emulated:
            return self._emulated.trial
        return (yield from super()._trial(posterior, peak))

    def _scored_anew(self, now: Pilot, draft: SamplingPlan) -> Steps[Pilot]:
        best = np.argsort(-now.scout_scores, kind="stable")[:_SCOUTS_KEPT]
        u = np.vstack((now.u, now.scouts[best]))
        scores = yield from self._do(scores_of, draft.target(self.model, self.data), u)
        scores, scout_scores = np.split(scores, [len(now.u)])
        return replace(
            now,
            scores=scores,
            scouts=now.scouts[best],
            scout_scores=scout_scores,
            scout_log_weights=now.scout_log_weights[best],
            log_evidence=now.log_evidence + log_mean(now.power * (scores - now.scores)),
        )

    def _with_enough_answers(self, now: Pilot) -> Steps[SamplingPlan]:
        """The draft, with a surrogate whose noise is bearable in the next stage."""
        if not now.steps:
            return self.draft
        power = _next_power(now)
        surrogate = self._surrogate()
        v = yield from self._surprises(surrogate, now.u)
        answers = self.draft.surrogate_answers
        assert answers is not None
        # While the scores still differ by far more than their noise, it does not hold the draws up.
        if (v / answers).sum() > max(_MOST_NOISE / power**2, now.scores.var() / 4):
            wanted = answers_for(v, _NOISE / power**2)
            share = min(_MOST_GROWTH * answers.sum() / wanted.sum(), 1)
            answers = np.maximum((share * wanted).astype(np.int64), surrogate.answers)
            self._check_cost(answers, v)
        noise = min(float((v / answers).sum()), _MOST_NOISE)
        return replace(self.draft, surrogate_answers=answers, noise=noise)

    def _higher_peak(self, found: Pilot) -> Steps[Population | None]:
        """The search takes many scouts, so it has only the fewest answers."""
        fewest = _fewest(len(self._surrogate().answers))
        rough = replace(self.draft, surrogate_answers=fewest).target(self.model, self.data)
        scores = yield from self._do(scores_of, rough, found.u)
        rough = replace(rough, noise=float(scores.var()))
        poor = peaks.poor_score(self.data) + float(np.median(scores - found.scores))
        start = replace(found, scores=scores, scouts=found.u[:0], scout_scores=scores[:0])
        peak = yield from self._do(peaks.higher_peak, rough, self._rng(Stream.PEAK), start, poor)
        if peak is None:
            return None
        peak.scores = yield from self._do(scores_of, self._target(), peak.u)
        return peak

    def _set_width(self, u: Floats) -> Steps[bool]:
        yield from self._test_independence(u[:1])
        measured = self._surrogate()
        trials = measured.cells.trials
        least = np.maximum(2 * trials, _fewest(len(trials)))
        while True:
            v = yield from self._surprises(measured, u)
            more = answers_for(v, _NOISE)
            self._check_cost(more, v)
            if (v / measured.answers).sum() <= MOST_NOISE_TO_MEASURE:
                variance = _STEERED_VARIANCE if self._emulated else _VARIANCE
                answers = np.maximum(answers_for(v, variance), least)
                self.draft = replace(self.draft, answers=answers)
                return True
            measured = replace(measured, answers=np.maximum(more, measured.answers))

    def _surrogate(self) -> Answering:
        surrogate = self._target().surrogate
        assert isinstance(surrogate, Answering)
        return surrogate

    def _surprises(self, answering: Answering, u: Floats) -> Steps[Floats]:
        some = u[np.linspace(0, len(u) - 1, _MEASURED).astype(int)]
        ones = yield from ones_of(answering, self._rng(Stream.WIDTH), some)
        return surprises(ones, answering.answers, answering.cells)

    def _is_affordable(self, answers: Ints) -> bool:
        usual = usual_answers(self._surrogate().cells.trials)
        return bool(answers.sum() <= max(_MOST_TIMES * usual, _ALWAYS_AFFORDABLE))

    def _check_cost(self, answers: Ints, v: Floats) -> None:
        if self._is_affordable(answers):
            return
        misfit = v / self._surrogate().cells.trials
        worst = np.argsort(-misfit, kind="stable")[:3]
        named = [self._named(cell) for cell in worst if misfit[cell] >= misfit.max() / 4]
        raise _Hopeless(
            f"the simulator almost never gives what was observed in {' and '.join(named)}. "
            "Check those responses. If a few are stray, give the model a lapse rate: a small "
            "chance of a random answer. If its curve misses the data by far, use a more flexible "
            "model"
        )

    def _named(self, cell: int) -> str:
        """Of single trials at one stimulus, those with the rarer response are the suspects."""
        surrogate = self._surrogate()
        cells = surrogate.cells
        counts = f"{cells.successes[cell]:,} of its {cells.trials[cell]:,} responses are 1"
        # A table's rows may have been sorted or left out, so their numbers are not the file's.
        if self.data.columns and not surrogate.responder.stimuli.are_given:
            (level,) = np.exp(cells.points[cell]) if self.data.log_level else cells.points[cell]
            return f"the table at level {level:g} ({counts})"
        rows = np.flatnonzero(cells.of_row == cell)
        if not self.data.is_grouped and 0 < cells.successes[cell] < cells.trials[cell]:
            rarer = 2 * cells.successes[cell] < cells.trials[cell]
            rows = rows[self.data.successes[rows] == rarer]
        shown = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
        stimulus = ", ".join(f"{value:g}" for value in cells.points[cell])
        noun = "row" if len(rows) == 1 else "rows"
        return f"{noun} {shown} (counting from 0; stimulus {stimulus}; {counts})"

    def _test_independence(self, u: Floats) -> Steps[None]:
        test = partial(why_not_independent, self._rng(Stream.WIDTH, 1))
        (why,) = yield from parallel_map("test-answers", test, self._surrogate(), [u])
        if why:
            raise _Hopeless(why)

    def _cheapest(self, fault: str) -> SamplingPlan:
        """A short run, near wherever the pilot has got to."""
        dimension = self._target().dimension
        proposal: mixture.Mixture = (mixture.Component.prior(1.0, dimension),)
        if self.pilot:
            u = self.pilot.u
            if not self.pilot.steps:
                u = u[np.argsort(-self.pilot.scores, kind="stable")[: len(u) // 16]]
            close = mixture.fitted(u, np.full(len(u), 1 / len(u)))
            proposal = importance.proposal(close, [mixture.broadened(close)])
        trials = self._surrogate().cells.trials
        answers = np.maximum(answers_for(trials.astype(float), _NOISE), 2 * trials)
        return replace(
            self.draft, method="importance", proposal=proposal, answers=answers, fault=fault
        )


def _next_power(now: Pilot) -> float:
    """A stage keeps half of the effective draws, so it raises the power by about 1 / sd."""
    return min(now.power + 1 / max(float(now.scores.std()), 1e-9), 1)


def _fewest(stimuli: int) -> Ints:
    return np.full(stimuli, max(_FEWEST_EACH, _FEWEST_IN_ALL // stimuli))


@np.errstate(all="ignore")
def why_not_independent(rng: np.random.Generator, answering: Answering, u: Floats) -> str | None:
    """At the stimuli whose answers vary most. Each round asks for them in another order, and cuts
    them into two calls at random, so that an answer which depends on its company shows too."""
    responder, points = answering.responder, answering.cells.points
    first = np.full(len(points), _FIRST_REPEATS)
    twice = answering.prior.parameters(u[[0, 0]])
    ones = responder.ones(rng, twice, points, first).sum(axis=0)
    varied = np.argsort(np.abs(ones - first), kind="stable")
    varied = varied[: max(_TESTED_STIMULI, len(points) // 2)]
    points = points[rng.permutation(varied)[:_TESTED_STIMULI]]
    # The more trials there are, the smaller the dependence that would matter.
    in_all = max(_TESTED_STIMULI * _FEWEST_REPEATS, min(4 * answering.data.n, ANSWERS_A_CALL // 2))
    repeats = np.full(len(points), in_all // len(points))
    answers = np.empty((_ROUNDS, 2, len(points), repeats[0]), bool)
    for one_round in answers:
        parts = np.split(rng.permutation(len(points)), [rng.integers(len(points))])
        for part in filter(len, parts):
            given = responder.answers(rng, twice, points[part], repeats[part])
            one_round[:, part] = given.reshape(2, len(part), -1)
    return why_dependent(answers)
