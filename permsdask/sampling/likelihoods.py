"""A model and its data as scores of coordinates that are N(0, I) under the prior.

`u` holds the coordinates that a draw's trials share, and `z` those of single trials.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.models.contract import ClosedForm, NormalPrior, offer
from permsdask.reductions.weighing import Simulator, Weighted, simulated_fields, weigh
from permsdask.sampling import surrogate
from permsdask.support.arrays import Floats, Ints, Params
from permsdask.tapes import probing
from permsdask.tapes.replay import Replay, runs_of_rows

# Beyond this many sds, which the prior all but never reaches, a simulator may overflow to NaN.
_FAR_OUT = 6.0


@dataclass(frozen=True)
class Known:
    """A model that is weighed by its likelihood."""

    model: ClosedForm
    data: Responses
    counted = False
    local = 0

    @property
    def shared(self) -> int:
        return self.model.coordinates()

    @property
    def effort(self) -> float:
        return 10 * (self.shared + len(self.data.trials))

    def scores(self, u: Floats, z: Floats, counting: bool) -> Floats:
        scores = np.zeros((len(u), 3))
        for some in runs_of_rows(len(u), len(self.data.trials), 2**16):
            scores[some, surrogate.GUIDE] = self.model.log_likelihood(u[some], self.data)
        scores[:, surrogate.EXACT] = scores[:, surrogate.GUIDE]
        return scores

    def revisit(self, rng: np.random.Generator, u: Floats, z: Floats) -> tuple[Floats, Params]:
        """The exact scores once more, and the parameters."""
        return self.scores(u, z, True)[:, surrogate.EXACT], self.model.parameters(rng, u)

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        """On the scale of permutation numbers, whose expectation this is."""
        log_w = self.scores(u, u[:, :0], True)[:, surrogate.EXACT] + self.data.log_orders()
        return Weighted(log_w, self.model.parameters(rng, u[log_w > -np.inf]))


@dataclass(frozen=True)
class Named:
    """A model that says itself how its parameters follow from u. It can only be weighed."""

    model: NormalPrior
    data: Responses

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        return self.model.from_normal(rng, rng.standard_normal((size, self.model.dimension)), n)

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        with np.errstate(all="ignore"):
            draws = self.model.from_normal(rng, u, self.data.n)
        return weigh(_checked(simulated_fields(draws, len(u), self.data), u), self.data, 0)


@dataclass(frozen=True)
class Taped:
    """A simulator, whose draws are counted."""

    replay: Replay
    effort: float
    owners: Ints | None
    counted = True

    @property
    def data(self) -> Responses:
        return self.replay.data

    @property
    def shared(self) -> int:
        return self.replay.width(False)

    @property
    def local(self) -> int:
        return self.replay.width(True) + 1

    def runs(self, rows: int) -> list[slice]:
        return list(runs_of_rows(rows, max(self.shared + self.local, self.data.n)))

    def draws(self, u: Floats, z: Floats | np.random.Generator) -> Draws:
        return _checked(self.replay(u, z), u)

    def scores(self, u: Floats, z: Floats, counting: bool) -> Floats:
        blocks = (self.draws(u[some], z[some]) for some in self.runs(len(u)))
        return np.concatenate([surrogate.scores_of(block, self.data, counting) for block in blocks])

    def revisit(self, rng: np.random.Generator, u: Floats, z: Floats) -> tuple[Floats, Params]:
        exact, params = [], []
        for some in self.runs(len(u)):
            block = self.draws(u[some], z[some])
            exact.append(surrogate.scores_of(block, self.data, True)[:, surrogate.EXACT])
            params.append(dict(block.params or {}))
        return np.concatenate(exact), {k: np.concatenate([p[k] for p in params]) for k in params[0]}

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        named = self.replay.model
        if isinstance(named, Named) and named.model.dimension == self.shared:
            return named.weigh(rng, u)
        return weigh(self.draws(u, rng), self.data, 0)


Space = Known | Taped


def space_of(model: Simulator, data: Responses) -> Space:
    """Raises `Untapeable` for a simulator whose draws cannot be moved."""
    if known := offer(model, ClosedForm):
        if known.coordinates() > probing.MOST_PARAMETERS:
            raise ValueError(probing.too_many_parameters(known.coordinates()))
        return Known(known, data)
    named = offer(model, NormalPrior)
    return Taped(*probing.probe(Named(named, data) if named and named.dimension else model, data))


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
