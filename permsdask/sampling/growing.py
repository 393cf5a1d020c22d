"""Growing, for urns and other sequences whose curve lives in their noise.

The first k values of an exchangeable sequence foretell its curve, the better the larger k is. So a
population is made longer a little at a time, and resampled by how well each member's empirical
curve fits, at a power that rises with k. At the end the draws are counted and that fit is divided
out again. It is a twisted particle filter (Whiteley and Lee 2014), and needs no moves.
"""

import math
from dataclasses import dataclass

import numpy as np

from permsdask.data.draws import checked_block
from permsdask.reductions.resampling import log_mean, normalised, systematic
from permsdask.reductions.weighing import Weighted, likelihoods_of, with_values
from permsdask.sampling.surrogate import Curve, curves_of
from permsdask.simulators.replay import Layout, Subject
from permsdask.simulators.sequences import Sequences
from permsdask.support.arrays import Floats, Params

# A smaller factor selects more gently, but each length runs the simulator from its start.
_GROWTH = 1.4
_SHORTEST = 3


@dataclass(frozen=True)
class Growing:
    subject: Subject
    layout: Layout
    times: int
    """The last length, over n."""
    keeps_values: bool = False

    def lengths(self) -> list[int]:
        longest = self.times * self.subject.data.n
        shortest = min(_SHORTEST, longest)
        count = 1 + round(math.log(longest / shortest, _GROWTH))
        return sorted({round(k) for k in np.geomspace(longest, shortest, count).tolist()})

    def members(self, size: int) -> list[int]:
        """At each length. Short sequences are cheap, and that is where most are found wanting."""
        lengths = self.lengths()
        return [round(size * math.sqrt(lengths[-1] / length)) for length in lengths]

    def draws_weighed(self, size: int) -> int:
        """In units of n values."""
        return math.ceil(int(np.dot(self.lengths(), self.members(size))) / self.subject.data.n)

    def island(self, rng: np.random.Generator, size: int) -> Weighted:
        *lengths, longest = self.lengths()
        first, *later = self.members(size)
        sequences = Sequences.empty(self.subject, self.layout, first)
        before = np.zeros(first)
        log_evidence = 0.0
        for length, members in zip(lengths, later, strict=True):
            twists = self._twists(sequences.grow(rng, length))
            log_evidence += log_mean(twists - before)
            kept = systematic(normalised(twists - before), members, rng.random())
            sequences = sequences.take(kept)
            before = twists[kept]
        draws = checked_block(sequences.grow(rng, longest), 0)
        if self.keeps_values:
            draws = with_values(draws)
        likelihoods, params = likelihoods_of(draws, self.subject.data)
        return Weighted(log_evidence + likelihoods - before - math.log(size), params)

    def _twists(self, fields: Params) -> Floats:
        """The curve of k values errs as that of so many trials would, which blurs the fit."""
        data = self.subject.data
        k = fields["x"].shape[1]
        curves = curves_of(fields, data, np.full(k, 1 / k), floor=0.5 / k)
        return np.asarray(k / (k + data.n / 2) * sum(map(Curve.log_likelihood, curves)))
