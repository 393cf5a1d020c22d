"""A proposal for the segments of a changepoint scan, under `adapt=True`.

One set of draws serves every tau. So the proposal is a mixture of the posteriors of a few first and
last segments, each of which also covers those that are somewhat longer.
"""

from dataclasses import dataclass, replace

import numpy as np

from permsdask.data import seeds
from permsdask.data.draws import Draws, fields_of
from permsdask.data.responses import Responses
from permsdask.engine.stages import Stages, spread
from permsdask.engine.tasks import Shared
from permsdask.sampling import importance, mixture, scouting, search
from permsdask.sampling.likelihoods import Taped
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.surrogate import scores_of
from permsdask.support.arrays import Floats

_SHARES_OF_THE_TRIALS, _MOST_ROUNDS = (1 / 16, 1 / 5, 1 / 2), 10
# The last entry of the key of a generator.
_SEGMENTS = 8


class _Segment(Taped):
    """A draw's n values are a wide draw for some of the trials."""

    def __init__(self, whole: Taped, trials: slice) -> None:
        super().__init__(whole.subject, whole.layout)
        assert self.data.t is not None
        self._trials = Responses(self.data.t[trials], self.data.successes[trials])
        self.most_times = 1

    def fresh_scores(self, rng: np.random.Generator, u: Floats, counting: bool) -> Floats:
        scores = (scores_of(block, self._trials, False) for block in self.fresh(rng, u))
        return np.vstack(list(scores))


def proposal_for(space: Taped, seed: int) -> Stages[Mixture]:
    """Empty if there is nothing to propose."""
    if not space.shared or not search.is_worth_trying(space):
        return ()
    lengths = sorted({max(int(share * space.data.n), 1) for share in _SHARES_OF_THE_TRIALS})
    found = []
    for number, trials in enumerate(s for k in lengths for s in (slice(k), slice(-k, None))):
        segment, state = _Segment(space, trials), search.Search()
        shared = Shared(segment).as_model_of(space.data)
        while state.power < 1 and state.rounds < _MOST_ROUNDS and not state.has_failed:
            rng = seeds.generator(seed, state.rounds, number, _SEGMENTS)
            errands = search.advance(segment, rng, state)
            state = yield from spread("pilot-round", "parts of a segment's pilot", errands, shared)
        found.append(state.fitted)
    fitted = scouting.joined(*found)
    return importance.proposal(fitted, [importance.broadened(fitted)]) if fitted else ()


@dataclass(frozen=True)
class Proposed:
    """The simulator, with its coordinates drawn from a proposal and weighted for that."""

    space: Taped
    proposal: Mixture

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        u = mixture.draw(self.proposal, rng, size)
        parts = [fields_of(replace(block, params=None)) for block in self.space.fresh(rng, u)]
        fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        log_weight = fields.get("log_weight", 0) - mixture.log_ratio(self.proposal, u)
        return Draws(fields["x"], fields.get("t"), log_weight)
