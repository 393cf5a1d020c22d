"""The candidates' evidence as work for the engine, with precision spent where it matters.

In the first round every candidate gets a proposal at its modes and a few draws. In each later one,
those that lack the effective draws that their probability calls for have their proposal refitted,
and start afresh. Every choice follows from the rounds before, and so from the seed alone.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import Task

from permsdask.analysis.runs import methods
from permsdask.analysis.runs.plain import LogML
from permsdask.analysis.runs.settings import Settings
from permsdask.checks import monte_carlo
from permsdask.data.responses import Responses
from permsdask.engine import blocks
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.progress import Status
from permsdask.engine.run import Run
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work, attempt, fresh_key
from permsdask.models.candidates import Candidate
from permsdask.reductions.partial import Partial
from permsdask.sampling import laplace, refitting
from permsdask.sampling.laplace import Proposal
from permsdask.sampling.nested import Inner, Nested
from permsdask.support.arrays import Floats
from permsdask.support.digest import digest

MATTERS = 1e-3
"""A candidate with this probability must have a reliable estimate."""

_MOST_ROUNDS = 7
_FIRST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 256, 512, 2**18
_CELLS_IN_BLOCK, _MOST_CELLS = 2**21, 2**29
_EFFECTIVE_DRAWS, _FEWEST_EFFECTIVE = 12_000, 2500
# How far a first estimate may be too low: in all, and for each group.
_MARGIN, _MARGIN_A_GROUP = 3.0, 0.2


def seed_for(seed: int, *names: Any) -> int:
    """By name, not position, so that a further model leaves the others' draws as they were."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(digest(*names), 16),))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 11


class Attempt:
    """One candidate in one round: a task that makes its proposal, then a run."""

    def __init__(
        self, rounds: "Rounds", model: Candidate, last: "Attempt | None", wanted: float
    ) -> None:
        self.model, self._data, self._cap, self._wanted = model, rounds.data, rounds.cap, wanted
        self.number: int = last.number + 1 if last else 0
        self.name = f"{model.name}/{self.number}/{rounds.effective_draws:.0f}/{self._cap}"
        # By the counts and not the direction, so that survivors get the very draws that deaths do.
        self._seed = seed_for(rounds.seed, model.shape, *model.counts(self._data), self.number)
        self._last = last and last.proposal
        self.proposal: Proposal | None = None
        self.run: Run | None = None
        self._is_asked = False
        if saved := rounds.saved(self.name):
            bumps, inner, *figures = saved["proposal"]
            self._start(Proposal(bumps, Inner(*inner), *figures), saved)

    @property
    def done(self) -> bool:
        return self.run is not None and self.run.done

    @property
    def partial(self) -> Partial:
        assert self.run
        partial: Partial = self.run.tally.total()
        return partial

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if self.run:
            return self.run.next_work(scheduler)
        if self._is_asked:
            return None
        self._is_asked, key = True, fresh_key("adapt-proposal")
        inputs = scheduler.refer(Shared((self.model, self._data, self._last)))
        return Work({key: Task(key, attempt, _propose, inputs, self._seed, self.number)}, key, None)

    def accept(self, work: Work, outcome: Outcome) -> None:
        if self.run:
            self.run.accept(work, outcome)
        else:
            self._start(outcome.unwrap(), None)

    def _start(self, proposal: Proposal, saved: Any) -> None:
        cells = len(self.model.assay.cell_levels) * proposal.inner.draws
        draws = _FIRST_DRAWS
        if self.number:
            draws = 2 ** math.ceil(
                math.log2(max(self._wanted / proposal.efficiency, _FEWEST_DRAWS))
            )
        draws = min(draws, self._cap or min(_MOST_DRAWS, max(_MOST_CELLS // cells, 4096)))
        block = min(2 ** max(_CELLS_IN_BLOCK // cells, 64).bit_length() // 2, 4096, draws)
        method = methods.Importance(self._data, block, bool(self.number), proposal.bumps)
        space = Nested(self.model, self._data, proposal.inner)
        job = SimulatedJob(Shared(space), Shared(method), draws, self._seed, "weigh")
        self.proposal, self.run = proposal, Run(job, LogML(self._data), None, saved)

    def state(self) -> dict[str, Any]:
        assert self.run
        return {"proposal": self.proposal} | self.run.state()


def _propose(
    inputs: tuple[Candidate, Responses, Proposal | None], seed: int, number: int
) -> Proposal:
    (model, data, last), rng = inputs, blocks.generator(seed, 0, 0, 1)
    if last is None:
        return laplace.at_modes(model, data)
    return refitting.refitted(model, data, rng, last, effort=2 ** min(number - 1, 3))


def _shares(logs: Floats, highest: Floats) -> tuple[Floats, Floats]:
    total = np.logaddexp.reduce(logs)
    return np.exp(logs - total), np.exp(np.minimum(highest - total, 0))


class Rounds:
    """A workload. `saved` gives a checkpoint's state for a name, or None."""

    def __init__(
        self,
        candidates: list[Candidate],
        data: Responses,
        settings: Settings,
        seed: int,
        saved: Callable[[str], Any],
    ) -> None:
        self.data, self.seed, self.saved, self.cap = data, seed, saved, settings.samples
        groups = len(candidates[0].assay.groups)
        self.effective_draws = max(_EFFECTIVE_DRAWS / math.sqrt(groups), _FEWEST_EFFECTIVE)
        if settings.target_se:
            self.effective_draws = max(settings.target_se**-2, _FEWEST_DRAWS)
        self._margin = _MARGIN + _MARGIN_A_GROUP * groups
        self.error: BaseException | None = None
        self.latest = [Attempt(self, model, None, 0) for model in candidates]
        self._round, self._size = 1, len(self.latest)
        self._active, self._unsaved = list(self.latest), list[Attempt]()
        self._move_on()

    @property
    def done(self) -> bool:
        return self.error is not None or not self._active

    def next_work(self, scheduler: Scheduler) -> Work | None:
        for active in self._active:
            if work := active.next_work(scheduler):
                return replace(work, label=(active, work.label))
        return None

    def accept(self, work: Work, outcome: Outcome) -> None:
        if outcome.error is not None:
            self.error = outcome.error
            return
        active, label = work.label
        active.accept(replace(work, label=label), outcome)
        if active not in self._unsaved:
            self._unsaved.append(active)
        self._move_on()

    def states(self) -> dict[str, Any]:
        changed, self._unsaved = self._unsaved, []
        return {active.name: active.state() for active in changed}

    def status(self) -> Status:
        return Status(
            self._size - len(self._active), self._size, f"candidates in round {self._round}", ""
        )

    def _move_on(self) -> None:
        while True:
            self._active = [active for active in self._active if not active.done]
            if self._active or self._round == _MOST_ROUNDS:
                return
            for place, wanted in self._lacking().items():
                last = self.latest[place]
                self.latest[place] = Attempt(self, last.model, last, wanted)
                self._active.append(self.latest[place])
            if not self._active:
                return
            self._round, self._size = self._round + 1, len(self._active)

    def probabilities(self) -> list[tuple[Floats, Floats]]:
        """Each candidate's, and the most that it may be, given how roughly some are known.

        They are among all candidates and then, for potencies, among those whose groups differ.
        """
        logs, highest = np.empty((2, len(self.latest)))
        for place, last in enumerate(self.latest):
            assert last.proposal
            assert last.run
            sums, odds = last.run.tally.sums(), math.log(last.model.prior_odds)
            logs[place] = highest[place] = odds + sums.log_mean()
            if not last.number:
                at_mode = odds + last.proposal.log_evidence + self.data.log_orders()
                highest[place] = max(logs[place], at_mode) + self._margin
            elif sums.ess < monte_carlo.LEAST_ESS:
                highest[place] += _MARGIN
        everyone = _shares(logs, highest)
        falls = np.array([last.model.is_falling for last in self.latest])
        differ = np.array([last.model.structure != "same" for last in self.latest])
        differ &= falls == (everyone[0][falls].sum() > 0.5)
        if not differ.any():
            return [everyone]
        return [everyone, _shares(*np.where(differ, (logs, highest), -np.inf))]

    def _lacking(self) -> dict[int, float]:
        """The effective draws wanted of each candidate that has too few."""
        lacking = {}
        for place, (p, most) in enumerate(np.max(self.probabilities(), axis=0).T):
            last = self.latest[place]
            if most < MATTERS:
                continue
            sums, wanted = last.partial, max(p * self.effective_draws, 2 * monte_carlo.LEAST_ESS)
            is_capped = sums.draws == self.cap and last.number > 1
            if not last.number or (sums.ess < wanted / 2 and not is_capped):
                lacking[place] = wanted * 1.5**last.number
            elif not monte_carlo.is_settled(sums) and not is_capped:
                lacking[place] = max(wanted, 1.5 * sums.ess)
        return lacking
