"""A likelihood from simulated answers, which spends them on the draws that will weigh most.

A weight is a product over stimuli, so its factors' noises multiply, and the luckiest draws make a
long tail. Here the stimuli are simulated a group at a time. Before each group, a draw's weight is
foretold from the factors that it has, and an emulator's for the rest, and its answers are made
proportional to that. Then the variances only add, and a hopeless draw is cheap.

Each factor's answers are still fixed before they are drawn. So its mean, given all that went
before, is its binomial probability, and the product is unbiased whatever the emulator says.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from permsdask.sampling import mixture
from permsdask.sampling.answers import Answering, log_weight
from permsdask.sampling.emulator import Emulator
from permsdask.sampling.likelihoods import sparing_far_draws
from permsdask.sampling.mixture import Mixture
from permsdask.support.arrays import Floats, Ints, Params

# More groups would steer more closely, in smaller calls.
_GROUPS = 8
# Answers are doubled or halved, so that many draws share a call; and at most so often. A draw that
# the emulator wrongly takes for hopeless must not be left with a very noisy weight.
_MOST_DOUBLINGS, _MOST_HALVINGS = 2, 1


@dataclass(frozen=True)
class Steered(Answering):
    """`answers` are those of a draw from `proposal` whose weight is the mean, `log_evidence`."""

    emulator: Emulator
    proposal: Mixture
    log_evidence: float

    @classmethod
    def by(
        cls, emulator: Emulator, plain: Answering, proposal: Mixture, log_evidence: float
    ) -> "Steered":
        own = plain.model, plain.data, plain.prior_layout, plain.answers
        return cls(*own, emulator, proposal, log_evidence)

    def log_weights(self, rng: np.random.Generator, u: Floats) -> Floats:
        return sparing_far_draws(functools.partial(self._in_groups, rng), u)["log_weight"]

    def _in_groups(self, rng: np.random.Generator, u: Floats) -> Params:
        params = self.prior.parameters(u)
        log_factors = self.emulator.log_likelihoods(u)  # Until each is simulated.
        log_usual = mixture.log_ratio(self.proposal, u) + self.log_evidence
        order = np.argsort(-self.answers, kind="stable")
        for first in range(min(_GROUPS, len(order))):
            group = np.sort(order[first::_GROUPS])
            foretold = log_factors.sum(axis=1) - log_usual
            doublings = np.rint(foretold / math.log(2)).clip(-_MOST_HALVINGS, _MOST_DOUBLINGS)
            for times in np.unique(doublings):
                rows = np.flatnonzero(doublings == times)
                some = {name: values[rows] for name, values in params.items()}
                log_factors[np.ix_(rows, group)] = self._log_factors(rng, some, group, 2**times)
        return {"log_weight": log_factors.sum(axis=1)}

    def _log_factors(
        self, rng: np.random.Generator, params: Params, group: Ints, times: float
    ) -> Floats:
        successes, trials = self.cells.successes[group], self.cells.trials[group]
        answers = np.maximum(np.ceil(times * self.answers[group]).astype(np.int64), 2 * trials)
        ones = self.responder.ones(rng, params, self.cells.points[group], answers)
        return log_weight(ones, answers, successes, trials)
