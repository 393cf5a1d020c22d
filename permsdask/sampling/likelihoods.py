"""A model and its data as a likelihood of coordinates that are N(0, I) under the prior.

The likelihood may be exact, or an unbiased estimate such as w / n!. Importance sampling and
tempering are right with either, as pseudo-marginal methods are, and never ask which they have.
`u` holds the coordinates that a draw's trials share, and `z` the noise of single trials.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.models.contract import ClosedForm, NormalPrior, offer
from permsdask.reductions.weighing import Simulator, Weighted, likelihoods_of, simulated_fields
from permsdask.sampling.surrogate import EXACT, SURROGATE, scores_of
from permsdask.support.arrays import Floats, Ints, Params
from permsdask.tapes import probing
from permsdask.tapes.replay import Replay, runs_of_rows

MOST_ROWS, VALUES_IN_BLOCK = 8192, 2**21
# Beyond this many sds, which the prior all but never reaches, a simulator may overflow to NaN.
_FAR_OUT = 6.0


class Likelihood(Protocol):
    """All that importance sampling needs."""

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        """For each row, the log of an unbiased estimate, without binomial coefficients."""


class Space(Likelihood):
    """A likelihood whose draws can also be moved, as tempering needs."""

    data: Responses
    shared: int
    """The columns of u."""
    local = 0
    """The columns of z."""
    effort: float
    """The cost of a draw, in units of one value that is simulated and counted."""
    overhead = 1.5
    """That of a proposed draw over a prior one."""
    counted = False
    retries = slice(0)
    """The columns of u that serve a rejection loop's further tries."""
    owners: Ints | None = None
    """The trial that each column of z belongs to, if each value depends on its own alone."""

    def scores(self, u: Floats, z: Floats, counting: bool) -> Floats:
        """Those of sampling/surrogate.py, a row for each draw."""
        raise NotImplementedError

    def draws(self, u: Floats, z: Floats | np.random.Generator) -> Draws:
        """Only where there is noise. A generator in the place of z makes it afresh."""
        raise NotImplementedError

    def revisit(self, rng: np.random.Generator, u: Floats, z: Floats) -> tuple[Floats, Params]:
        """The exact scores once more, and the parameters. None of the scores was -inf."""
        return self.weigh(rng, u)

    def block_rows(self) -> int | None:
        """None for as many as a block of prior draws has."""
        return None

    def runs(self, rows: int) -> list[slice]:
        return list(runs_of_rows(rows, max(self.shared + self.local, self.data.n)))


class Known(Space):
    """A model that is weighed by its curve."""

    def __init__(self, model: ClosedForm, data: Responses) -> None:
        self.model, self.data, self.shared = model, data, model.coordinates()
        self.effort = 10 * (self.shared + len(data.trials))
        probing.check_parameters(self.shared)

    def scores(self, u: Floats, z: Floats, counting: bool) -> Floats:
        scores = np.zeros((len(u), 3))
        for some in runs_of_rows(len(u), len(self.data.trials), 2**16):
            scores[some, SURROGATE] = self.model.log_likelihood(u[some], self.data)
        scores[:, EXACT] = scores[:, SURROGATE]
        return scores

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        log_w = self.scores(u, u[:, :0], True)[:, EXACT]
        return Weighted(log_w, self.model.parameters(rng, u[log_w > -np.inf]))

    def block_rows(self) -> int:
        params = self.model.parameters(np.random.default_rng(0), np.zeros((1, self.shared)))
        width = len(self.data.trials) + sum(values.size for values in params.values())
        return min(1 << max(VALUES_IN_BLOCK // width, 2).bit_length() - 1, MOST_ROWS)


class Taped(Space):
    """A simulator, whose draws are counted."""

    counted = True

    def __init__(self, replay: Replay, effort: float, owners: Ints | None) -> None:
        self.replay, self.data, self.effort, self.owners = replay, replay.data, effort, owners
        self.shared, self.local = replay.width(False), replay.width(True) + 1
        self.retries, self.overhead = replay.retries, 1.5 if replay.is_batched else 4.0

    def draws(self, u: Floats, z: Floats | np.random.Generator) -> Draws:
        return _checked(self.replay(u, z), u)

    def scores(self, u: Floats, z: Floats, counting: bool) -> Floats:
        blocks = (self.draws(u[some], z[some]) for some in self.runs(len(u)))
        return np.concatenate([scores_of(block, self.data, counting) for block in blocks])

    def revisit(self, rng: np.random.Generator, u: Floats, z: Floats) -> tuple[Floats, Params]:
        exact, params = [], []
        for some in self.runs(len(u)):
            block = self.draws(u[some], z[some])
            exact.append(scores_of(block, self.data, True)[:, EXACT])
            params.append(dict(block.params or {}))
        return np.concatenate(exact), {k: np.concatenate([p[k] for p in params]) for k in params[0]}

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        named = self.replay.model
        if not (isinstance(named, _FromNormal) and named.model.dimension == self.shared):
            return likelihoods_of(self.draws(u, rng), self.data)
        with np.errstate(all="ignore"):  # It needs no tape, however its noise is made.
            fields = simulated_fields(
                named.model.from_normal(rng, u, self.data.n), len(u), self.data
            )
        return likelihoods_of(_checked(fields, u), self.data)


@dataclass(frozen=True)
class _FromNormal:
    """A model that says itself how its parameters follow from u, as a simulator."""

    model: NormalPrior

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        return self.model.from_normal(rng, rng.standard_normal((size, self.model.dimension)), n)


def space_of(model: Simulator, data: Responses) -> Space:
    """Raises `Untapeable` for a simulator whose draws cannot be moved."""
    if known := offer(model, ClosedForm):
        return Known(known, data)
    named = offer(model, NormalPrior)
    return Taped(*probing.probe(_FromNormal(named) if named and named.dimension else model, data))


def _checked(fields: dict[str, Any], u: Floats) -> Draws:
    """A draw from far out in the prior that has overflowed gets no weight."""
    broken = np.zeros(len(u), bool)
    for row in np.flatnonzero(np.abs(u).max(axis=1, initial=0) > _FAR_OUT):
        broken[row] = any(np.isnan(values[row]).any() for values in fields.values())
    if broken.any():
        fields = {name: np.array(values, dtype=float) for name, values in fields.items()}
        fields.setdefault("log_weight", np.zeros(len(u)))
        for name, values in fields.items():
            values[broken] = -np.inf if name == "log_weight" else 0.0
    return checked_block(fields, 0)
