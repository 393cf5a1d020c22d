"""A model and its data as a likelihood of coordinates that are N(0, I) under the prior.

The likelihood may be exact, or an unbiased estimate such as w / n!. Importance sampling and
tempering are right with either, as pseudo-marginal methods are, and never ask which they have.
`u` holds the coordinates that a draw's trials share, and `z` the noise of single trials.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from permsdask.data.draws import LARGEST_WIDTH, Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.models.contract import ClosedForm, NormalPrior, offer
from permsdask.reductions.weighing import Simulator, Weighted, likelihoods_of, simulated_fields
from permsdask.sampling.surrogate import EXACT, SURROGATE, scores_of
from permsdask.simulators import probing
from permsdask.simulators.replay import Layout, Replay, Subject, Untapeable, agree, runs_of_rows
from permsdask.support.arrays import Floats, Ints, Params
from permsdask.support.errands import here

MOST_ROWS, VALUES_IN_BLOCK = 8192, 2**21
# Beyond this many sds, which the prior all but never reaches, a simulator may overflow to NaN.
_FAR_OUT = 6.0
# An urn's curve lives in its noise, so more of its values soon stop helping.
_MOST_TIMES, _MOST_TIMES_IF_DEPENDENT = 256, 4
COORDINATES, _MOST_KEPT_COORDINATES = "_coordinates", 1024

_RARELY_DEPENDENT = (
    "a few of its draws take thresholds, weights or parameters from the trials' noise. Draw the "
    "parameters first, and then the values"
)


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
    most_times = 1
    """How many times n values a draw may have."""
    fixed_times: int | None = None
    has_curves = False
    """Whether its parameters hold the coordinates, at which a curve can be simulated afresh."""

    def widened(self, times: int) -> "Space":
        """The same likelihood, estimated from times x n values. Only `weigh` is the better."""
        return self

    def prepare_to_move(self) -> None:
        """Find out what only the moves need to know."""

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

    def __init__(self, subject: Subject, layout: Layout, fixed_times: int | None = None) -> None:
        self.model, self.data = subject
        self.subject, self.layout, self.times = subject, layout, 1
        self.shared, self.local, self.effort = layout.shared, layout.local, layout.effort
        self.retries, self.overhead = layout.retries, 1.5 if layout.is_batched else 4.0
        self.has_curves = layout.is_independent and self.shared <= _MOST_KEPT_COORDINATES
        # A rare component may then be chosen in the noise, where no coordinate leads to it.
        self.may_hide = layout.is_opaque or not layout.is_independent
        if layout.is_independent or layout.takes_larger_n:
            most = _MOST_TIMES if layout.is_independent else _MOST_TIMES_IF_DEPENDENT
            self.most_times, self.fixed_times = min(most, LARGEST_WIDTH // self.data.n), fixed_times

    def widened(self, times: int) -> "Taped":
        wide = copy.copy(self)
        wide.times = times
        return wide

    def prepare_to_move(self) -> None:
        self.owners = probing.owners(Replay(self.subject, self.layout))

    def draws(self, u: Floats, z: Floats | np.random.Generator) -> Draws:
        return self.checked(Replay(self.subject, self.layout)(u, z), u)

    def scores(self, u: Floats, z: Floats, counting: bool) -> Floats:
        blocks = (self.draws(u[some], z[some]) for some in self.runs(len(u)))
        return np.concatenate([scores_of(block, self.data, counting) for block in blocks])

    def revisit(self, rng: np.random.Generator, u: Floats, z: Floats) -> tuple[Floats, Params]:
        blocks = (self.draws(u[some], z[some]) for some in self.runs(len(u)))
        return joined((scores_of(b, self.data, True)[:, EXACT], b.params or {}) for b in blocks)

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        return joined(likelihoods_of(block, self.data) for block in self.fresh(rng, u))

    def fresh_scores(self, rng: np.random.Generator, u: Floats, counting: bool) -> Floats:
        """As `scores`, for wide draws with fresh noise."""
        parts = []
        for block in self.fresh(rng, u):
            parts.append(scores_of(block, self.data, False))
            if counting:
                parts[-1][:, EXACT] = likelihoods_of(block, self.data).log_w
        return np.vstack(parts)

    def fresh(self, rng: np.random.Generator, u: Floats) -> Iterator[Draws]:
        """Wide draws with fresh noise, a few rows at a time."""
        layout, width = self.layout, self.times * self.data.n
        repeats = 1 if layout.takes_larger_n else self.times
        for rows in runs_of_rows(len(u), width + self.shared):
            some, model = u[rows], self.model
            if isinstance(model, _FromNormal) and model.model.dimension == self.shared:
                with np.errstate(all="ignore"):  # It needs no tape, however its noise is made.
                    output = model.model.from_normal(rng, some.repeat(repeats, 0), width // repeats)
                fields = simulated_fields(output, len(some) * repeats, self.data, width // repeats)
            else:
                fields = Replay(self.subject, layout)(some, rng, width // repeats, repeats)
            x = fields.pop("x").reshape(len(some), width)
            first = {name: values[::repeats] for name, values in fields.items()}
            if repeats > 1 and not agree(first, {k: v[1::repeats] for k, v in fields.items()}):
                raise Untapeable(_RARELY_DEPENDENT)
            yield self.checked({"x": x} | first, some)

    def checked(self, fields: dict[str, Any], u: Floats) -> Draws:
        """A draw from far out in the prior that has overflowed gets no weight."""
        broken = np.zeros(len(u), bool)
        for row in np.flatnonzero(np.abs(u).max(axis=1, initial=0) > _FAR_OUT):
            broken[row] = any(np.isnan(values[row]).any() for values in fields.values())
        if broken.any():
            fields = {name: np.array(values, dtype=float) for name, values in fields.items()}
            fields.setdefault("log_weight", np.zeros(len(u)))
            for name, values in fields.items():
                values[broken] = -np.inf if name == "log_weight" else 0.0
        if self.has_curves and self.shared:
            fields = fields | {f"params/{COORDINATES}": u}
        return checked_block(fields, 0)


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


def space_of(model: Simulator, data: Responses) -> Space:
    """For tempering, probed on this thread. Raises `Untapeable`."""
    if known := offer(model, ClosedForm):
        return Known(known, data)
    subject = subject_of(model, data)
    space = Taped(subject, here(probing.probe(subject, 1024, 0), subject))
    space.prepare_to_move()
    return space
