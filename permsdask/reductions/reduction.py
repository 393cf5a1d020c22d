"""A reduction: all that the engine must be told to turn blocks of draws into a result.

Each is one subclass of `Reduction`, with four steps:

    block     one block of draws gives a *partial*, a summary that can be merged. On a worker
    merge     two partials give one, in the tree of `tree.py`. On a worker or the client
    measure   a partial gives the estimate so far, for the progress line and the early stop
    conclude  the partial of all the blocks gives the result, with its warnings

`sampling/estimator.py` has the one for the log ML.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from permsdask.data.responses import Responses
from permsdask.support.arrays import Params

Summary = TypeVar("Summary")


class StoredBlock(NamedTuple):
    """Draws that were read from a store."""

    fields: Params
    first_row: int
    floor: float
    """Draws of no higher priority cannot enter the posterior's sample, and need not travel."""
    piece_rows: int
    """It is checked in pieces of so many rows, since a whole large one would hide a short fault."""
    begins_a_source: bool = False
    """Whether it is the first block of a further source, which must be tested as the first was."""


class SimulatedBlock(NamedTuple):
    """Draws that are yet to be made, by a model and the block's own generator."""

    model: Any
    rng: np.random.Generator
    size: int
    """The draws to simulate. It is always a whole block's, so that a longer run agrees."""
    wanted: int
    """How many of them belong to the run: fewer than `size` in its last block."""
    first_row: int
    floor: float


Block = StoredBlock | SimulatedBlock


class Measure(NamedTuple):
    draws: int
    value: float
    se: float


@dataclass(frozen=True, kw_only=True)
class RunFacts:
    """What a result must know of its run, besides the partial."""

    seed: int | None
    doubts: tuple[str, ...] = ()
    """Those that were raised outside the blocks, as by the simulator's rehearsal."""
    target_se: float | None = None
    could_adapt: bool = False
    """Whether `adapt=True` would be a remedy for too few draws."""
    trace: tuple[tuple[int, float, float], ...] = ()
    """The measures along the run."""


@dataclass
class Reduction(ABC, Generic[Summary]):
    data: Responses
    width: int | None = field(default=None, kw_only=True)
    """The values in a draw, if not n."""
    first_rows: int | None = field(default=None, kw_only=True)
    """The draws in each of the first blocks, if these are smaller than the rest."""

    name = "log ML"
    """What it estimates, for the progress line."""
    task = "count"
    """What its tasks are called on the dashboard."""
    block_multiple = 1
    """How many times the usual size its blocks are."""
    has_quick_blocks = False
    """Whether a block of stored draws takes so little time that its fixed cost matters."""

    @abstractmethod
    def block_rows(self, model: Any) -> int:
        """The draws in a simulated block. It may depend on the problem, never on the machine."""

    @abstractmethod
    def block(self, block: Block) -> Summary: ...

    @staticmethod
    @abstractmethod
    def merge(earlier: Summary, later: Summary) -> Summary: ...

    @abstractmethod
    def measure(self, partial: Summary) -> Measure: ...

    @abstractmethod
    def conclude(self, partial: Summary, run: RunFacts) -> Any: ...

    def is_settled(self, partial: Summary) -> bool:
        """Whether the se can be believed. Only then may a run stop at its target."""
        return False

    def split(self, partial: Summary) -> tuple[Summary, Summary | None]:
        """Set apart any bulky part that merges to the same bits in every order.

        The run keeps that once, and not in each subtree.
        """
        return partial, None

    def floor(self, partial: Summary) -> float:
        """The `floor` that this partial sets for later blocks."""
        return -math.inf

    @property
    def calls_model_plainly(self) -> bool:
        """Whether a block is one call `model(rng, size, n)`, which a user can then repeat."""
        return False
