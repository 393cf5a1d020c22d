"""How many blocks a task takes. That follows from timing, and has no effect on any result."""

import math
from dataclasses import dataclass

from permsdask.engine.tasks import Outcome, Scheduler


@dataclass
class Pace:
    seconds: float | None = None
    """What a block last took, or for stored draws what the largest would."""

    def learn(self, outcome: Outcome, blocks: float) -> None:
        if outcome.error is None:
            self.seconds = max(outcome.seconds / blocks, 1e-6)

    def seconds_for(self, blocks: int) -> float | None:
        return None if self.seconds is None else self.seconds * blocks

    def blocks_for(self, scheduler: Scheduler, blocks_left: int) -> int:
        """A usual task's worth. Near the end, tasks shrink so that the threads finish together."""
        if self.seconds is None:
            return 1
        usual = scheduler.task_seconds / self.seconds
        fair_share = math.ceil(blocks_left / scheduler.threads)
        blocks = min(usual, max(fair_share, usual / 10))
        return max(1, min(blocks_left, int(blocks)))
