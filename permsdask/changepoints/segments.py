"""A proposal for the segments of a changepoint scan, under `adapt=True`.

One set of draws serves every tau. So the proposal is a mixture of the posteriors of a few first and
last segments, each of which also covers those that are somewhat longer.
"""

from dataclasses import dataclass, replace

import numpy as np

from permsdask.data import seeds
from permsdask.data.draws import Draws, fields_of
from permsdask.data.responses import Responses
from permsdask.sampling import importance, mixture
from permsdask.sampling.choice import Choice
from permsdask.sampling.likelihoods import Counting
from permsdask.sampling.mixture import Component, Mixture
from permsdask.sampling.surrogate import Surrogate
from permsdask.sampling.target import Target
from permsdask.simulators.frozen import FrozenNoise
from permsdask.support.parallel import Steps

_SHARES_OF_THE_TRIALS = 1 / 16, 1 / 5, 1 / 2
# In more, a mixture for a few segments covers none of the others.
_MOST_COORDINATES = 64


@dataclass(frozen=True)
class _OfSegment(Surrogate):
    trials: Responses

    @property
    def data(self) -> Responses:
        return self.trials


def proposal_for(counting: Counting, frozen: FrozenNoise | None, seed: int) -> Steps[Mixture]:
    """Empty if there is nothing to propose."""
    if not 0 < counting.layout.shared <= _MOST_COORDINATES:
        return ()
    data = counting.subject.data
    assert data.t is not None
    lengths = sorted({max(int(share * data.n), 1) for share in _SHARES_OF_THE_TRIALS})
    components: list[Component] = []
    for number, rows in enumerate(s for k in lengths for s in (slice(k), slice(-k, None))):
        trials = Responses(data.t[rows], data.successes[rows])
        target = Target(counting, _OfSegment(counting.subject, counting.layout, frozen, trials))
        rng = seeds.generator(seed, 0, number, seeds.Stream.SEGMENTS)
        choice = Choice(counting.subject.model, data, seed=int(rng.integers(2**53)))
        if found := (yield from choice.tempered(target)):
            pilot, peak = found
            u = pilot.u if peak is None else np.vstack((pilot.u, peak.u))
            u = replace(target, mirrored=choice.draft.mirrored).unfolded(u, rng)
            components += mixture.fitted(u, np.full(len(u), 1 / len(u)))
    if not components:
        return ()
    total = sum(component.share for component in components)
    fitted = tuple(replace(component, share=component.share / total) for component in components)
    return importance.proposal(fitted, [mixture.broadened(fitted)])


@dataclass(frozen=True)
class Proposed:
    """The simulator, with its coordinates drawn from a proposal and weighted for that."""

    counting: Counting
    proposal: Mixture

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        u = mixture.draw(self.proposal, rng, size)
        parts = [fields_of(replace(block, params=None)) for block in self.counting.draws(rng, u)]
        fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        log_weight = fields.get("log_weight", 0) - mixture.log_ratio(self.proposal, u)
        return Draws(fields["x"], fields.get("t"), log_weight)
