"""The candidates' evidence as work for the engine, with precision spent where it matters.

The first round gives each plain candidate a proposal at its modes and a few draws. The others, with
scatter or own lapses, are many and dear. One is weighed only once it differs by a single choice
from one of the leading candidates, as in Madigan and Raftery's Occam's window.

In later rounds, those that lack the effective draws that their probability calls for have their
proposal refitted, and start afresh. Every choice follows from the rounds before, and so from the
seed alone. A saved run keeps its proposal, and is extended if more is now wanted of it.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from permsdask.analysis.settings import Settings
from permsdask.checks import monte_carlo
from permsdask.data import seeds
from permsdask.data.responses import Responses
from permsdask.engine.jobs import SimulatedJob
from permsdask.engine.progress import Status
from permsdask.engine.run import Run
from permsdask.engine.stages import Staged
from permsdask.engine.tasks import Shared
from permsdask.lab.fit import laplace, refitting
from permsdask.lab.fit.candidates import Candidate
from permsdask.lab.fit.laplace import Proposal
from permsdask.lab.fit.nested import Inner, Nested
from permsdask.reductions.partial import Partial
from permsdask.sampling import methods
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.support.arrays import Array, Floats
from permsdask.support.digest import digest
from permsdask.support.parallel import Steps, parallel_map

MATTERS = 1e-3
"""A candidate with this probability must have a reliable estimate."""

_MOST_ATTEMPTS = 7
# A candidate leads if it has this share of the best one's probability.
_WINDOW = 1 / 20
# With this share of effective draws a first proposal is sound: its estimate needs only a small
# margin, and a minor candidate keeps it, since refitting costs more than its draws do.
_SOUND, _SOUND_MARGIN, _MINOR = 0.12, 1.0, 0.1
_FIRST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 256, 512, 2**18
_CELLS_IN_BLOCK, _MOST_CELLS = 2**21, 2**29
_EFFECTIVE_DRAWS, _FEWEST_EFFECTIVE = 12_000, 2500
# The binomial curves beside a fit with scatter serve only its checks, which need less precision.
_BINOMIAL_DRAWS, _BINOMIAL_MATTERS = 1500, 0.05
# How far a first estimate may be too low: in all, and for each group.
_MARGIN, _MARGIN_A_GROUP = 3.0, 0.2


def seed_for(seed: int, *names: Any) -> int:
    """By name, not position, so that a further model leaves the others' draws as they were."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(digest(*names), 16),))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 11


class Attempt(Staged):
    """One candidate in one round: a task that makes its proposal, then a run."""

    def __init__(
        self,
        rounds: "Rounds",
        model: Candidate,
        last: "Attempt | None",
        wanted: float,
        is_minor: bool,
    ) -> None:
        self.model, self._data, self._wanted = model, rounds.data, wanted
        self.number: int = last.number + 1 if last else 0
        self.name = f"{model.name}/{self.number}"
        # By the counts and not the direction, so that survivors get the very draws that deaths do.
        self._seed = seed_for(rounds.seed, model.shape, *model.counts(self._data), self.number)
        self._rounds = rounds
        proposal = last.proposal if last else None
        is_kept = is_minor and last is not None and not last.number and last.efficiency >= _SOUND
        if last and is_kept:
            proposal = last.proposal._replace(efficiency=last.efficiency)
        super().__init__(self._stages_after(proposal, is_kept))

    def _stages_after(self, last: Proposal | None, is_kept: bool) -> Steps[None]:
        if saved := self._rounds.saved(self.name):
            components, inner, *figures = saved["proposal"]
            self.proposal = Proposal(components, Inner(*inner), *figures)
        elif last and is_kept:
            self.proposal = last
        else:
            inputs = self.model, self._data, last, self._seed
            proposing = parallel_map("adapt-proposal", _propose, inputs, [self.number])
            (self.proposal,) = yield from proposing
        self.run = self._run(self.proposal, saved)
        self._rounds.started.append(self)
        yield self.run

    @functools.cached_property
    def partial(self) -> Partial:
        """Of the finished run."""
        partial: Partial = self.run.total()
        return partial

    @functools.cached_property
    def efficiency(self) -> float:
        sums = self.run.sums()
        return float(sums.ess / sums.draws)

    def _run(self, proposal: Proposal, saved: Any) -> Run:
        cells = len(self.model.assay.cell_levels) * proposal.inner.draws
        draws = _FIRST_DRAWS
        if self.number:
            wanted = max(self._wanted / proposal.efficiency, _FEWEST_DRAWS)
            draws = 2 ** math.ceil(math.log2(wanted))
        most = min(_MOST_DRAWS, max(_MOST_CELLS // cells, 4096)) * self._rounds.ambition
        draws = min(draws, self._rounds.cap or most)
        block = min(2 ** max(_CELLS_IN_BLOCK // cells, 64).bit_length() // 2, 4096, draws)
        if saved and (tally := saved["tally"]).blocks:
            held = tally.sums(EvidenceReduction(self._data)).draws
            draws, block = max(draws, held), (held - tally.tail_rows) // tally.blocks
        method = methods.Importance(
            self._data, bool(self.number), counted=False, rows=block, proposal=proposal.components
        )
        likelihood = Shared(Nested(self.model, self._data, proposal.inner), self.model)
        job = SimulatedJob(likelihood, method, draws, self._seed)
        return Run(job, saved=saved)


def _propose(inputs: tuple[Candidate, Responses, Proposal | None, int], number: int) -> Proposal:
    model, data, last, seed = inputs
    if last is None:
        return laplace.at_modes(model, data)
    rng = seeds.generator(seed, 0, 0, 1)
    return refitting.refitted(model, data, rng, last, effort=2 ** min(number - 1, 3))


class Shares(NamedTuple):
    """For each candidate that was weighed."""

    probability: Floats
    highest: Floats
    """The most that it may be, given how roughly some are known."""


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
        self.data, self.seed, self.saved = data, seed, saved
        self.cap, self.target_se = settings.samples, settings.target_se
        groups = len(candidates[0].assay.groups)
        self.effective_draws = usual = max(_EFFECTIVE_DRAWS / math.sqrt(groups), _FEWEST_EFFECTIVE)
        if self.target_se:
            self.effective_draws = max(self.target_se**-2, _FEWEST_DRAWS)
        self.ambition = math.ceil(self.effective_draws / usual)
        self._margin = _MARGIN + _MARGIN_A_GROUP * groups
        self.started: list[Attempt] = []
        """Those whose runs may have changed since `states` was last asked."""
        self.latest: list[Attempt] = []
        """The last attempt of each candidate that was weighed."""
        self._waiting, self._round = list(candidates), 0
        super().__init__(self._in_rounds())

    def _in_rounds(self) -> Steps[None]:
        plainest = min(model.additions for model in self._waiting)
        self._attempts = self._begin([m for m in self._waiting if m.additions == plainest])
        while self._attempts:
            self._round += 1
            yield self._attempts
            self._attempts = self._begin(self._neighbours()) or self._refine()

    def _begin(self, models: list[Candidate]) -> list[Attempt]:
        attempts = [Attempt(self, model, None, 0, False) for model in models]
        self.latest += attempts
        self._waiting = [model for model in self._waiting if model not in models]
        return attempts

    def _refine(self) -> list[Attempt]:
        lacking = self._lacking()
        p = np.max(self.shares(), axis=0)[0]
        for place, wanted in lacking.items():
            last = self.latest[place]
            self.latest[place] = Attempt(self, last.model, last, wanted, p[place] < _MINOR)
        return [self.latest[place] for place in lacking]

    def states(self) -> dict[str, Any]:
        changed, self.started = self.started, [each for each in self.started if not each.done]
        return {each.name: {"proposal": each.proposal} | each.run.state() for each in changed}

    def status(self) -> Status:
        done, unit = sum(each.done for each in self._attempts), f"candidates in round {self._round}"
        return Status(done, len(self._attempts), unit)

    def _logs(self, margin: float) -> Floats:
        """Each candidate's log posterior odds, and the most that they may be."""
        logs, highest = np.empty((2, len(self.latest)))
        for place, last in enumerate(self.latest):
            sums, odds = last.run.sums(), math.log(last.model.prior_odds)
            logs[place] = highest[place] = odds + sums.log_mean()
            if not last.number:
                at_mode = odds + last.proposal.log_evidence + self.data.log_orders()
                own = min(margin, _SOUND_MARGIN) if last.efficiency >= _SOUND else margin
                highest[place] = max(logs[place], at_mode) + own
            elif sums.ess < monte_carlo.LEAST_ESS:
                highest[place] += _MARGIN
        return np.array([logs, highest])

    def _among(self, logs: Floats, is_among: Callable[[Candidate], bool]) -> list[Shares]:
        """Among some of those in the likelier direction, if there are any."""
        falls = np.array([last.model.is_falling for last in self.latest])
        chosen: Array = falls == (_shares(*logs).probability[falls].sum() > 0.5)
        chosen &= [is_among(last.model) for last in self.latest]
        return [_shares(*np.where(chosen, logs, -np.inf))] if chosen.any() else []

    def shares(self, margin: float | None = None) -> list[Shares]:
        """Among all candidates and then among those whose groups differ, which give the figures."""
        logs = self._logs(self._margin if margin is None else margin)
        return [_shares(*logs), *self._among(logs, lambda model: model.structure != "same")]

    @property
    def se(self) -> float:
        """The Monte Carlo error of the averaged log ML."""
        errors = [min(last.partial.se, 1.0) for last in self.latest]
        return float(np.linalg.norm(self.shares()[0].probability * errors))

    def _neighbours(self) -> list[Candidate]:
        shares = self.shares(margin=0)
        leads = np.any([among.highest >= _WINDOW * among.probability.max() for among in shares], 0)
        leading = [self.latest[place].model for place in np.flatnonzero(leads)]
        return [model for model in self._waiting if any(map(model.is_next_to, leading))]

    def _lacking(self) -> dict[int, float]:
        """The effective draws wanted of each candidate that has too few."""
        p, highest = np.max(self.shares(), axis=0)
        due, matters = p * self.effective_draws, highest >= MATTERS
        for binomial in self._among(self._logs(0), _is_binomial_reference):
            due = np.maximum(due, binomial.probability * min(_BINOMIAL_DRAWS, self.effective_draws))
            matters |= binomial.probability >= _BINOMIAL_MATTERS
        lacking, enough = {}, 1.0 if self.target_se and self.se > self.target_se else 0.5
        for place in np.flatnonzero(matters).tolist():
            last = self.latest[place]
            sums, wanted = last.partial, max(due[place], 2 * monte_carlo.LEAST_ESS)
            is_capped = sums.draws >= (self.cap or math.inf) and last.number > 1
            if is_capped or last.number + 1 == _MOST_ATTEMPTS:
                continue
            if not last.number or sums.ess < enough * wanted:
                lacking[place] = wanted * 1.5**last.number
            elif not monte_carlo.is_settled(sums):
                lacking[place] = max(wanted, 1.5 * sums.ess)
        return lacking


def _is_binomial_reference(model: Candidate) -> bool:
    """One of those that would give the figures if scatter were ruled out."""
    return not model.scatters and (model.structure != "same" or len(model.assay.groups) == 1)


def _shares(logs: Floats, highest: Floats) -> Shares:
    total = np.logaddexp.reduce(logs)
    return Shares(np.exp(logs - total), np.exp(np.minimum(highest - total, 0)))
