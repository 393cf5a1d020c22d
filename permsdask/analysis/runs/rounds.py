"""The candidates' evidence as work for the engine, with precision spent where it matters.

In the first round every candidate gets a proposal at its modes and a few draws. In each later one,
those that lack the effective draws that their probability calls for have their proposal refitted,
and start afresh. Every choice follows from the rounds before, and so from the seed alone.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from permsdask.analysis.runs import methods
from permsdask.analysis.runs.settings import Settings
from permsdask.analysis.runs.staged import Batch, Staged, Stages
from permsdask.checks import monte_carlo
from permsdask.data.responses import Responses
from permsdask.engine import blocks
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.progress import Status
from permsdask.engine.run import Run
from permsdask.engine.tasks import Shared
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


class Attempt(Staged):
    """One candidate in one round: a task that makes its proposal, then a run."""

    def __init__(
        self, rounds: "Rounds", model: Candidate, last: "Attempt | None", wanted: float
    ) -> None:
        self.model, self._data, self._cap, self._wanted = model, rounds.data, rounds.cap, wanted
        self.number: int = last.number + 1 if last else 0
        self.name = f"{model.name}/{self.number}/{rounds.effective_draws:.0f}/{self._cap}"
        # By the counts and not the direction, so that survivors get the very draws that deaths do.
        self._seed = seed_for(rounds.seed, model.shape, *model.counts(self._data), self.number)
        self._rounds = rounds
        super().__init__(self._stages_after(last.proposal if last else None))

    def _stages_after(self, last: Proposal | None) -> Stages[None]:
        if saved := self._rounds.saved(self.name):
            components, inner, *figures = saved["proposal"]
            self.proposal = Proposal(components, Inner(*inner), *figures)
        else:
            inputs = self.model, self._data, last, self._seed
            batch = Batch("adapt-proposal", "proposals", _propose, [self.number], inputs)
            (self.proposal,) = yield from batch
        self.run = self._run(self.proposal, saved)
        self._rounds.started.append(self)
        yield self.run

    @property
    def partial(self) -> Partial:
        partial: Partial = self.run.tally.total()
        return partial

    def _run(self, proposal: Proposal, saved: Any) -> Run:
        cells = len(self.model.assay.cell_levels) * proposal.inner.draws
        draws = _FIRST_DRAWS
        if self.number:
            wanted = max(self._wanted / proposal.efficiency, _FEWEST_DRAWS)
            draws = 2 ** math.ceil(math.log2(wanted))
        draws = min(draws, self._cap or min(_MOST_DRAWS, max(_MOST_CELLS // cells, 4096)))
        block = min(2 ** max(_CELLS_IN_BLOCK // cells, 64).bit_length() // 2, 4096, draws)
        method = methods.Importance(
            self._data, bool(self.number), counted=False, rows=block, proposal=proposal.components
        )
        likelihood = Shared(Nested(self.model, self._data, proposal.inner))
        job = SimulatedJob(likelihood, Shared(method), draws, self._seed, method.task)
        return Run(job, method, None, saved)


def _propose(inputs: tuple[Candidate, Responses, Proposal | None, int], number: int) -> Proposal:
    model, data, last, seed = inputs
    if last is None:
        return laplace.at_modes(model, data)
    rng = blocks.generator(seed, 0, 0, 1)
    return refitting.refitted(model, data, rng, last, effort=2 ** min(number - 1, 3))


def _shares(logs: Floats, highest: Floats) -> tuple[Floats, Floats]:
    total = np.logaddexp.reduce(logs)
    return np.exp(logs - total), np.exp(np.minimum(highest - total, 0))


class Rounds(Staged):
    """`saved` gives a checkpoint's state for a name, or None."""

    title = "fit"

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
        self.started: list[Attempt] = []
        """Those whose runs may have changed since `states` was last asked."""
        self.latest = [Attempt(self, model, None, 0) for model in candidates]
        super().__init__(self._in_rounds())

    def _in_rounds(self) -> Stages[None]:
        self._round, self._attempts = 1, list(self.latest)
        yield self._attempts
        while self._round < _MOST_ROUNDS and (lacking := self._lacking()):
            for place, wanted in lacking.items():
                last = self.latest[place]
                self.latest[place] = Attempt(self, last.model, last, wanted)
            self._round, self._attempts = self._round + 1, [self.latest[at] for at in lacking]
            yield self._attempts

    def states(self) -> dict[str, Any]:
        changed, self.started = self.started, [each for each in self.started if not each.done]
        return {each.name: {"proposal": each.proposal} | each.run.state() for each in changed}

    def status(self) -> Status:
        done, unit = sum(each.done for each in self._attempts), f"candidates in round {self._round}"
        return Status(done, len(self._attempts), unit, "")

    def probabilities(self) -> list[tuple[Floats, Floats]]:
        """Each candidate's, and the most that it may be, given how roughly some are known.

        They are among all candidates and then, for potencies, among those whose groups differ.
        """
        logs, highest = np.empty((2, len(self.latest)))
        for place, last in enumerate(self.latest):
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
