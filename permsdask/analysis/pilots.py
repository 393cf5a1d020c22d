"""The stages that come before an adaptive run: probing, the short pilot, and the tempering one."""

import contextlib
import time
from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis import compat
from permsdask.analysis.settings import Settings
from permsdask.data import seeds
from permsdask.data.responses import Responses
from permsdask.engine.stages import Batch, Stages, spread
from permsdask.engine.tasks import Shared
from permsdask.models.contract import ClosedForm, built_in, offer
from permsdask.reductions.weighing import Simulator
from permsdask.sampling import choice, pilot, search, tempering
from permsdask.sampling.choice import Findings
from permsdask.sampling.likelihoods import Known, Space, Taped, subject_of
from permsdask.sampling.pilot import Pilot
from permsdask.sampling.search import Search
from permsdask.sampling.stretching import Stretched
from permsdask.simulators import calling, probing, widening
from permsdask.simulators.replay import Layout, Untapeable

# A task takes as many of the pilot's stages as fit in this time, which has no effect on the result.
_TASK_SECONDS = 0.4
# The last entry of the key of a generator. Blocks and rehearsals have others.
_STAGES, _FINDINGS, _TESTS, _ROUNDS, _SCOUTS = 1, 2, 3, 4, 5
_FEWEST_TESTED, _MOST_TESTED = 64, 192


class Pilots:
    """The run's size sets only how hard faults are looked for, and whether to give up."""

    space: Space

    def __init__(
        self,
        model: Simulator,
        data: Responses,
        seed: int,
        settings: Settings,
        saved: dict[str, Any],
    ) -> None:
        self._model, self._data, self._seed, self._settings = model, data, seed, settings
        self._draws = settings.likely_draws(adapt=True)
        self.layout: Layout | None = saved.get("layout")
        self.progress: Search | Pilot | Findings | None = saved.get("pilot")
        self._is_stretched: bool = saved.get("stretched", False)

    def state(self) -> dict[str, Any]:
        state = {"layout": self.layout, "pilot": self.progress, "stretched": self._is_stretched}
        return {name: value for name, value in state.items() if value}

    def find(self) -> Stages[Findings]:
        """Raises `Untapeable`."""
        if known := offer(self._model, ClosedForm):
            self.space = Known(known, self._data)
            return (yield from self._by_tempering())
        subject = subject_of(self._model, self._data)
        shared = Shared(subject).as_model_of(self._data)
        block = calling.block_rows(self._model, self._data)
        if self.layout is None and isinstance(self.progress, Findings):
            self.layout = compat.layout_for(subject, block, self.progress)
        if self.layout is None:
            trials, self.progress = probing.probe(subject, block, self._draws), None
            layout = yield from spread("probe-simulator", "trials of the simulator", trials, shared)
            rows = min(max(self._draws // 256, _FEWEST_TESTED), _MOST_TESTED)
            tests = widening.at_the_prior(layout, self._data, rows)
            self.layout = yield from spread("test-width", "tests of wide draws", tests, shared)
        times = self._settings.width and self._settings.width // self._data.n
        while True:
            self.space = space = Taped(subject, self.layout, times)
            if self.progress is None and search.is_worth_trying(space):
                self.progress = Search(times=space.fixed_times or 1)
            if isinstance(self.progress, Search) and not self._is_stretched:
                yield from self._by_search(space, self.progress)
            yield from self._by_stretching(space)
            found = yield from self._by_tempering()
            if (yield from self._holds_at_the_posterior(shared, found)):
                return found

    def _by_stretching(self, plain: Taped) -> Stages[None]:
        """The short pilot once more, if it has failed even with the widest draws."""
        is_wanted = isinstance(self.progress, Search) and self.progress.times == plain.most_times
        if plain.fixed_times or not (is_wanted or self._is_stretched):
            return
        if not (space := Stretched(plain)).is_possible:
            return
        if not self._is_stretched:
            self._is_stretched, self.progress = True, Search()
        if isinstance(self.progress, Search):
            with contextlib.suppress(Untapeable):  # It may fail on numbers so far out.
                yield from self._by_search(space, self.progress)
        if isinstance(self.progress, Findings):
            self.space = space
        else:
            self._is_stretched, self.progress = False, Pilot()

    def _by_search(self, space: Taped, state: Search) -> Stages[None]:
        shared = Shared(space).as_model_of(self._data)
        while not (state.findings or state.has_failed):
            rng = seeds.generator(self._seed, state.rounds, 0, _ROUNDS)
            unit = f"parts of the pilot's round {state.rounds + 1}"
            errands = search.advance(space, rng, state)
            state = yield from spread("pilot-round", unit, errands, shared)
            if state.findings:
                rng = seeds.generator(self._seed, 0, 0, _SCOUTS)
                scouts = search.scouted(space, rng, state, self._draws)
                state = yield from spread("scout", "parts of the search for modes", scouts, shared)
            self.progress = state.findings or state

    def _by_tempering(self) -> Stages[Findings]:
        """The pilot's stages in turn, then its test islands."""
        found, seed = self.progress, self._seed
        may_give_up = self._may_give_up()
        if isinstance(found, Findings) and found.draws_foreseen and not may_give_up:
            found = None
        if not isinstance(found, Findings) or found.stages:
            self.space.prepare_to_move()
        space = Shared(self.space).as_model_of(self._data)
        if not isinstance(found, Findings | Pilot):
            found = Pilot()
        while isinstance(found, Pilot):
            unit = f"tasks of the pilot, after {len(found.stages)} stages"
            inputs = space, seed, may_give_up
            (found,) = yield from Batch("adapt-proposal", unit, _go_on, [found], *inputs)
            self.progress = found
        if found.stages and not found.is_tested:
            numbers, given = range(choice.TEST_ISLANDS), (space, found, seed)
            logs = yield from Batch("test-island", "test islands", _test_island, numbers, *given)
            self.progress = found = choice.tested(self.space, found, logs)
        return found

    def _may_give_up(self) -> bool:
        """Only tempering can steer a curve that lives in the noise, so only its price counts."""
        is_patient = (self._settings.samples or 0) > choice.most_draws(self.space)
        is_hidden = self.layout is not None and not self.layout.is_independent
        return is_hidden and not (is_patient or built_in(self._model))

    def _holds_at_the_posterior(self, shared: Shared, found: Findings) -> Stages[bool]:
        """A simulator may behave otherwise there. If its width rested on that, all starts again."""
        if found.posterior is None:
            return True
        space = self.space
        assert isinstance(space, Taped)
        tests = widening.tested(space.layout, self._data, found.posterior, max(found.times, 2))
        self.layout = yield from spread("test-width", "tests of wide draws", tests, shared)
        if self.layout != space.layout:
            self.space = Taped(space.subject, self.layout, space.fixed_times)
            self.space.owners = space.owners
        holds = found.times == 1 or self.layout.is_independent or self.layout.takes_larger_n
        self.progress = replace(found, posterior=None) if holds else None
        self._is_stretched &= self.space is space
        return holds


def _go_on(space: Space, seed: int, may_give_up: bool, state: Pilot) -> Pilot | Findings:
    deadline, foreseen = time.monotonic() + _TASK_SECONDS, 0.0
    while not choice.is_finished(space, state):
        needed = choice.draws_foreseen(space, state)
        if may_give_up and needed > choice.most_draws(space):
            foreseen = needed
            break
        state = pilot.advance(space, seeds.generator(seed, len(state.stages), 0, _STAGES), state)
        if time.monotonic() > deadline:
            return state
    found = choice.findings_of(space, seeds.generator(seed, 0, 0, _FINDINGS), state)
    return replace(found, draws_foreseen=foreseen)


def _test_island(space: Space, findings: Findings, seed: int, number: int) -> float:
    rng, size = seeds.generator(seed, number, 0, _TESTS), choice.test_size(space, findings)
    log_w = tempering.island(space, findings.stages, size, rng).log_w
    return float(np.logaddexp.reduce(log_w, initial=-np.inf))
