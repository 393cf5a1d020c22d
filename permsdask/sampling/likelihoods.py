"""A model and its data as a likelihood of coordinates u that are N(0, I) under the prior.

The likelihood may be exact, or an unbiased estimate such as w / n!. The samplers are right with
either, as pseudo-marginal methods are (Andrieu and Roberts 2009), and never ask which they have.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.models.contract import ClosedForm, NormalPrior, offer
from permsdask.reductions.weighing import (
    Simulator,
    Weighted,
    likelihoods_of,
    simulated_fields,
    with_values,
)
from permsdask.simulators import calling
from permsdask.simulators.replay import Layout, Replay, Subject, Untapeable, agree, runs_of_rows
from permsdask.support.arrays import Floats, Params

MOST_ROWS, VALUES_IN_BLOCK = 8192, 2**21
# Beyond this many sds, which a plain run all but never reaches, a simulator may overflow or fail.
FAR_OUT = 5.0
COORDINATES, _MOST_KEPT_COORDINATES = "_coordinates", 1024

_RARELY_DEPENDENT = (
    "a few of its draws take thresholds, weights or parameters from the trials' noise. Draw the "
    "parameters first, and then the values"
)


class Likelihood(Protocol):
    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        """For each row, the log of an unbiased estimate, without binomial coefficients."""


@dataclass(frozen=True)
class Formula:
    """A model that is weighed by its curve. It is its own surrogate."""

    model: ClosedForm
    data: Responses

    @property
    def dimension(self) -> int:
        return self.model.coordinates()

    @property
    def effort(self) -> float:
        """The cost of a draw, in units of one value that is simulated and counted."""
        return 10 * (self.dimension + len(self.data.trials))

    def score(self, u: Floats) -> Floats:
        runs = runs_of_rows(len(u), len(self.data.trials), 2**16)
        return np.concatenate([self.model.log_likelihood(u[rows], self.data) for rows in runs])

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        log_w = self.score(u)
        return Weighted(log_w, self.model.parameters(rng, u[log_w > -np.inf]))

    def block_rows(self) -> int:
        params = self.model.parameters(np.random.default_rng(0), np.zeros((1, self.dimension)))
        width = len(self.data.trials) + sum(values.size for values in params.values())
        return min(1 << max(VALUES_IN_BLOCK // width, 2).bit_length() - 1, MOST_ROWS)


@dataclass(frozen=True)
class Counting:
    """A simulator, whose draws are counted. They have fresh noise, and `times` n values."""

    subject: Subject
    layout: Layout
    times: int = 1
    keeps_values: bool = False

    @property
    def effort(self) -> float:
        return self.layout.effort * self.times

    @property
    def has_curves(self) -> bool:
        """Whether its parameters hold the coordinates, at which a curve can be simulated afresh."""
        return self.layout.is_independent and self.layout.shared <= _MOST_KEPT_COORDINATES

    def block_rows(self) -> int:
        data = self.subject.data
        return calling.block_rows(self.subject.model, data, self.times * data.n)

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        blocks = map(with_values, self.draws(rng, u)) if self.keeps_values else self.draws(rng, u)
        return joined(likelihoods_of(block, self.subject.data) for block in blocks)

    def draws(self, rng: np.random.Generator, u: Floats) -> Iterator[Draws]:
        """A few rows at a time."""
        width = self.times * self.subject.data.n
        for rows in runs_of_rows(len(u), width + self.layout.shared):
            fields = sparing_far_draws(lambda some: self._fields(rng, some), u[rows])
            yield self._checked(fields, u[rows])

    def _checked(self, fields: Params, u: Floats) -> Draws:
        if self.has_curves and self.layout.shared:
            fields = fields | {f"params/{COORDINATES}": u}
        return checked_block(fields, 0)

    def _fields(self, rng: np.random.Generator, u: Floats) -> Params:
        model, data, _ = self.subject
        repeats = 1 if self.layout.takes_larger_n else self.times
        width = self.times * data.n // repeats
        if isinstance(model, _FromNormal) and model.model.dimension == self.layout.shared:
            with np.errstate(all="ignore"):  # It needs no tape, however its noise is made.
                output = model.model.from_normal(rng, u.repeat(repeats, 0), width)
            fields = simulated_fields(output, len(u) * repeats, data, width)
        else:
            fields = Replay(self.subject, self.layout)(u, rng, width, repeats)
        x = fields.pop("x").reshape(len(u), -1)
        first = {name: values[::repeats] for name, values in fields.items()}
        if repeats > 1 and not agree(first, {k: v[1::repeats] for k, v in fields.items()}):
            raise Untapeable(_RARELY_DEPENDENT)
        return {"x": x} | first


def sparing_far_draws(simulate: Callable[[Floats], Params], u: Floats) -> Params:
    """`simulate(u)`, but a draw from far out in the prior that fails or is NaN gets no weight."""
    far = np.flatnonzero(np.abs(u).max(axis=1, initial=0) > FAR_OUT)
    is_broken = np.zeros(len(u), bool)
    try:
        fields = simulate(u)
    except (Untapeable, ValueError):
        is_broken[far] = [_fails(simulate, u[[row, row]]) for row in far]
        if not is_broken.any():
            raise
        fields = simulate(np.where(is_broken[:, np.newaxis], 0.0, u))
    for values in fields.values() if len(far) else ():
        is_broken[far] |= np.isnan(values[far]).reshape(len(far), -1).any(axis=1)
    if is_broken.any():
        fields = {name: np.array(values, dtype=float) for name, values in fields.items()}
        fields.setdefault("log_weight", np.zeros(len(u)))
        for name, values in fields.items():
            values[is_broken] = -np.inf if name == "log_weight" else 0.0
    return fields


def _fails(simulate: Callable[[Floats], Params], u: Floats) -> bool:
    try:
        simulate(u)
    except (Untapeable, ValueError):
        return True
    return False


def joined(parts: Iterable[tuple[Floats, Mapping[str, Any]]]) -> Weighted:
    log_w, params = zip(*parts, strict=True)
    joined = {name: np.concatenate([each[name] for each in params]) for name in params[0]}
    return Weighted(np.concatenate(log_w), joined)


@dataclass(frozen=True)
class _FromNormal:
    """A model that says itself how its parameters follow from u, as a simulator."""

    model: NormalPrior

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        return self.model.from_normal(rng, rng.standard_normal((size, self.model.dimension)), n)


def subject_of(model: Simulator, data: Responses) -> Subject:
    named = offer(model, NormalPrior)
    return Subject(_FromNormal(named) if named and named.dimension else model, data)
