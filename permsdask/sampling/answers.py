"""The likelihood of a `Choices` model, from simulated answers, and its surrogate.

With a stratum for each stimulus, wide counting has a closed form. Of m simulated answers, let c be
1. The chance that k of them, picked in order, are the s ones and k - s zeros that were observed is

    c! / (c - s)!  x  (m - c)! / (m - c - k + s)!  /  (m! / (m - k)!)

and its mean is p^s (1 - p)^(k - s). Its log has a variance near v / m, where the stimulus's
*surprise* is v = (s - k p)^2 / (p (1 - p)). So a given total variance costs the fewest answers if
each m goes as the root of its v. Every m is fixed before its answers are drawn: to go on until
there are ones enough would be biased.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from permsdask.data.responses import Responses
from permsdask.models.choices import Choices, responder_of
from permsdask.models.responder import Responder
from permsdask.models.stimuli import Cells
from permsdask.reductions.weighing import Simulator, Weighted
from permsdask.sampling.likelihoods import COORDINATES, sparing_far_draws
from permsdask.simulators.prior_coordinates import PriorCoordinates, generator_of
from permsdask.simulators.replay import Layout, runs_of_rows
from permsdask.support.arrays import Array, Floats, Ints, Params
from permsdask.support.parallel import Steps, parallel_map

# A block is short, since nothing can be saved or stopped within one.
_ANSWERS_IN_BLOCK, _FEWEST_ROWS, _MOST_ROWS = 2**20, 4, 128
# The draws whose answers are pooled to measure a surprise, so that rarer answers are met.
_POOLED = 4
# With more noise in a score, some answer may be too rare yet for its surprise to be measured.
MOST_NOISE_TO_MEASURE = 5.5
_ROWS_A_TASK = 32


def log_weight(ones: Array, answers: Array, successes: Array, trials: Array) -> Floats:
    """The log of the formula above, for each entry."""
    ways = _log_falling(ones, successes) + _log_falling(answers - ones, trials - successes)
    return np.asarray(ways - _log_falling(answers, trials))


def _log_falling(top: Array, terms: Array) -> Floats:
    """log(top (top - 1) ...), with so many terms. It is -inf if they reach zero."""
    return np.asarray(special.gammaln(top + 1) - special.gammaln(np.maximum(top - terms + 1, 0)))


def shares(ones: Array, answers: Array) -> tuple[Floats, Floats]:
    """Of ones and of zeros. An answer that was never given counts as half of one."""
    return np.maximum(ones, 0.5) / answers, np.maximum(answers - ones, 0.5) / answers


def surprises(ones: Ints, answers: Ints, cells: Cells) -> Floats:
    """Each stimulus's mean v over some draws, from their counts."""
    pooled = ones.reshape(-1, _POOLED, ones.shape[1]).sum(axis=1)
    p, q = shares(pooled, _POOLED * answers)
    failures = cells.trials - cells.successes
    v = ((cells.successes * q - failures * p) ** 2 / (p * q)).mean(axis=0)
    # Counts that are just as expected have no first-order noise, but some of the second order.
    return np.asarray(v + np.minimum(cells.successes, failures) / 2)


def answers_for(v: Floats, variance: float) -> Ints:
    """The fewest, for which the sum of v / m is this."""
    root = np.sqrt(v)
    return np.asarray(np.ceil(root * root.sum() / variance), np.int64)


@dataclass(frozen=True)
class Answering:
    """So many `answers` are simulated at each distinct stimulus, for every draw."""

    model: Choices
    data: Responses
    prior_layout: Layout | None
    answers: Ints

    @classmethod
    def of(cls, model: Simulator, data: Responses, layout: Layout | None, m: Array) -> "Answering":
        assert isinstance(model, Choices)
        return cls(model, data, layout, m.astype(np.int64))  # A checkpoint holds arrays as floats.

    @property
    def responder(self) -> Responder:
        responder = responder_of(self.model)
        assert responder
        return responder

    @functools.cached_property
    def prior(self) -> PriorCoordinates:
        return PriorCoordinates(self.responder, self.prior_layout)

    @functools.cached_property
    def cells(self) -> Cells:
        return self.responder.stimuli.cells(self.data)

    @property
    def dimension(self) -> int:
        return self.prior.dimension

    @property
    def effort(self) -> float:
        return float(self.answers.sum())

    def block_rows(self) -> int:
        fitting = int(max(_ANSWERS_IN_BLOCK / self.effort, _FEWEST_ROWS))
        return min(1 << fitting.bit_length() - 1, _MOST_ROWS)

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        log_w = self.log_weights(rng, u)
        is_live = log_w > -np.inf
        # The others may lie where the priors fail, and a function for them needs some rows.
        params = self.prior.parameters(u * is_live[:, np.newaxis]) | {COORDINATES: u}
        return Weighted(log_w, {name: values[is_live] for name, values in params.items()})

    def log_weights(self, rng: np.random.Generator, u: Floats) -> Floats:
        """Unbiased, if no stimulus has fewer answers than trials."""
        ones, log_w = self.counted(rng, u)
        log_w += log_weight(ones, self.answers, self.cells.successes, self.cells.trials).sum(axis=1)
        return log_w

    def score(self, u: Floats) -> Floats:
        """The surrogate: the binomial likelihood of the simulated shares.

        A loop's noise cannot be frozen, so each row has a call of its own, seeded by itself.
        """
        runs = runs_of_rows(len(u), len(self.answers), 2**16)
        return np.concatenate([self._scores(u[rows]) for rows in runs])

    def _scores(self, u: Floats) -> Floats:
        ones, scores = self._counted(self._one_by_one, u)
        p, q = shares(ones, self.answers)
        failures = self.cells.trials - self.cells.successes
        return np.asarray(scores + (self.cells.successes * np.log(p) + failures * np.log(q)).sum(1))

    def ones(self, rng: np.random.Generator, u: Floats) -> Ints:
        """Draws x stimuli: how many of the answers are 1."""
        return self.counted(rng, u)[0]

    def counted(self, rng: np.random.Generator, u: Floats) -> tuple[Ints, Floats]:
        """The ones, and a log weight that is -inf for a draw at which the simulator fails."""
        return self._counted(functools.partial(self._together, rng), u)

    def _counted(self, count: Callable[[Floats], Params], u: Floats) -> tuple[Ints, Floats]:
        """The ones, and -inf for each draw so far out in the prior that the simulator fails."""
        fields = sparing_far_draws(count, u)
        return fields["ones"].astype(np.int64), fields.get("log_weight", np.zeros(len(u)))

    def _together(self, rng: np.random.Generator, u: Floats) -> Params:
        params = self.prior.parameters(u)
        return {"ones": self.responder.ones(rng, params, self.cells.points, self.answers)}

    def _one_by_one(self, u: Floats) -> Params:
        params = self.prior.parameters(u)
        ones = np.empty((len(u), len(self.answers)), np.int64)
        for number, row in enumerate(u):
            own = {name: values[number : number + 1] for name, values in params.items()}
            rng = generator_of(-row)  # The row itself may have seeded its parameters.
            ones[number] = self.responder.ones(rng, own, self.cells.points, self.answers)
        return {"ones": ones}


def ones_of(answering: Answering, rng: np.random.Generator, u: Floats) -> Steps[Ints]:
    """`answering.ones`, on the workers."""
    parts = np.split(u, range(_ROWS_A_TASK, len(u), _ROWS_A_TASK))
    given = zip(rng.spawn(len(parts)), parts, strict=True)
    return np.vstack((yield from parallel_map("count-answers", _ones, answering, given)))


def _ones(answering: Answering, given: tuple[np.random.Generator, Floats]) -> Ints:
    return answering.ones(*given)
