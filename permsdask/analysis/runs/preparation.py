"""The pilot of `adapt=True` as work for the engine: its stages in turn, then its test islands."""

import math
import time
from typing import Any

import numpy as np
from dask.task_spec import Task

from permsdask.engine import blocks
from permsdask.engine.progress import Status
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work, attempt, fresh_key
from permsdask.sampling import choice, path, pilot, tempering
from permsdask.sampling.choice import Findings
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.pilot import Pilot

# A task takes as many stages as fit in this time, which has no effect on the result.
_TASK_SECONDS = 0.4
# The last entry of the key of a generator. Blocks and rehearsals have others.
_STAGES, _FINDINGS, _TESTS = 1, 2, 3


class Piloting:
    def __init__(self, space: Shared, seed: int, saved: Pilot | Findings | None) -> None:
        self._space, self._seed = space.as_model_of(space.value.data), seed
        self.progress: Pilot | Findings = saved or Pilot()
        self._handed_out = 0
        self._tests: dict[int, float] = {}

    @property
    def findings(self) -> Findings | None:
        """Once they are final."""
        found = self.progress
        is_final = isinstance(found, Findings) and (found.is_tested or not found.stages)
        return found if isinstance(found, Findings) and is_final else None

    def next_work(self, scheduler: Scheduler) -> Work | None:
        is_testing, number = isinstance(self.progress, Findings), self._handed_out
        if number == (choice.TEST_ISLANDS if is_testing else 1):
            return None
        self._handed_out += 1
        key = fresh_key("test-island" if is_testing else "adapt-proposal")
        step: Any = _test_island if is_testing else _go_on
        # Dask would look inside a dataclass for its own keys.
        inputs = scheduler.refer(self._space), scheduler.refer(Shared(self.progress))
        return Work({key: Task(key, attempt, step, *inputs, self._seed, number)}, key, number)

    def accept(self, work: Work, outcome: Outcome) -> None:
        if isinstance(self.progress, Pilot):
            self.progress, self._handed_out = outcome.value, 0
            return
        self._tests[work.label] = outcome.value
        if len(self._tests) == choice.TEST_ISLANDS:
            logs = [self._tests[number] for number in sorted(self._tests)]
            self.progress = choice.tested(self._space.value, self.progress, logs)

    def status(self) -> Status:
        if isinstance(self.progress, Findings):
            return Status(len(self._tests), choice.TEST_ISLANDS, "test islands", "")
        done, way = len(self.progress.stages), self.progress.at / path.end_of(self._space.value)
        return Status(done, done + math.ceil(10 * (1 - way)), "pilot stages", "")


def _go_on(space: Space, state: Pilot, seed: int, _: int) -> Pilot | Findings:
    deadline = time.monotonic() + _TASK_SECONDS
    while not choice.is_finished(space, state):
        state = pilot.advance(space, blocks.generator(seed, len(state.stages), 0, _STAGES), state)
        if time.monotonic() > deadline:
            return state
    return choice.findings_of(space, blocks.generator(seed, 0, 0, _FINDINGS), state)


def _test_island(space: Space, findings: Findings, seed: int, number: int) -> float:
    rng, size = blocks.generator(seed, number, 0, _TESTS), choice.test_size(space, findings)
    log_w = tempering.island(space, findings.stages, size, rng).log_w
    return float(np.logaddexp.reduce(log_w, initial=-np.inf))
