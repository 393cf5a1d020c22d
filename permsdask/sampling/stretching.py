"""A likelihood for data that a model can explain only by values from far out in its tails.

A trial that needs a value six sds out meets none among any number that could be counted. So the
trials' noise is drawn several times too wide, and each value is weighted for that. Weighted values
cannot be counted. Instead each trial has many of its own, whose weighted share with the observed
response estimates its probability. Those estimates are independent, so their product is unbiased.

Every direction of the noise is stretched alike, so no way to a far value is overlooked.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from permsdask.data.draws import Draws
from permsdask.reductions.weighing import Weighted, counter_for
from permsdask.sampling.likelihoods import Taped, joined
from permsdask.sampling.sifting import cells_of
from permsdask.sampling.surrogate import EXACT, SURROGATE
from permsdask.simulators import probing
from permsdask.simulators.replay import Replay, runs_of_rows
from permsdask.support.arrays import Floats

# A trial's noise has this much more squared length than usual, on average.
_EXCESS = 15
_MOST_NUMBERS = 2**21
# The surrogate pools the trials' values, so it needs this many times fewer, if those reach far.
_POOLING_GAIN, _FEWEST_POOLED = 32, 2048


class Stretched(Taped):
    """`times` is the number of values for each trial. Each must depend on its own noise alone."""

    def __init__(self, plain: Taped) -> None:
        super().__init__(plain.subject, plain.layout)
        self.most_times = _MOST_NUMBERS // self.local
        self._stretch = math.sqrt(1 + _EXCESS * self.data.n / max(self.local - 1, 1))
        self.owners = None
        # Even trials that fit well add a variance of about 3 n / times to a log weight.
        if plain.layout.is_independent and self.most_times > 3 * self.data.n:
            self.owners = probing.owners(Replay(self.subject, self.layout), self._stretch)

    @property
    def is_possible(self) -> bool:
        if self.owners is None:
            return False
        return not np.ptp(np.bincount(self.owners, minlength=self.data.n))

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        return joined(self._weighed(rng, u, self.times, self._trial_by_trial))

    def fresh_scores(self, rng: np.random.Generator, u: Floats, counting: bool) -> Floats:
        scores = np.zeros((len(u), 3))
        repeats = math.ceil(max(self.times / _POOLING_GAIN, _FEWEST_POOLED / self.data.n))
        scores[:, SURROGATE] = joined(self._weighed(rng, u, repeats, self._pooled)).log_w
        scores[:, EXACT] = self.weigh(rng, u).log_w if counting else scores[:, SURROGATE]
        return scores

    def _weighed(
        self,
        rng: np.random.Generator,
        u: Floats,
        repeats: int,
        score: Callable[[Floats, Floats], Floats],
    ) -> Iterator[Weighted]:
        """`score` takes the values and their weights, with the axes draw, repeat, trial."""
        assert self.owners is not None
        by_trial, n = np.argsort(self.owners, kind="stable"), self.data.n
        for rows in runs_of_rows(len(u), repeats * self.local):
            z = rng.standard_normal((len(u[rows]) * repeats, self.local))
            own = z.take(by_trial, axis=1).reshape(len(u[rows]), repeats, n, -1)
            ratios = np.einsum("drtk,drtk->drt", own, own) * ((1 - self._stretch**2) / 2)
            np.exp(ratios + own.shape[3] * math.log(self._stretch), out=ratios)
            z *= self._stretch
            fields = Replay(self.subject, self.layout)(u[rows].repeat(repeats, 0), z)
            first: Draws = self.checked({k: v[::repeats] for k, v in fields.items()}, u[rows])
            log_w = score(np.asarray(fields["x"], float).reshape(ratios.shape), ratios)
            if first.log_weight is not None:
                log_w += first.log_weight
            params = {name: v[log_w > -np.inf] for name, v in (first.params or {}).items()}
            yield Weighted(log_w, params)

    @np.errstate(divide="ignore")
    def _trial_by_trial(self, x: Floats, ratios: Floats) -> Floats:
        """A value so far out that the simulator overflowed to NaN gives neither response."""
        data = self.data
        assert data.t is not None
        t, counts = data.t.repeat(data.trials), (data.successes, data.trials - data.successes)
        responded = np.tile([True, False], len(data.t)).repeat(np.column_stack(counts).ravel())
        fits = np.where(responded, x <= t, x > t)
        return np.asarray(np.log((ratios * fits).mean(axis=1)).sum(axis=1))

    def _pooled(self, x: Floats, ratios: Floats) -> Floats:
        """The log likelihood of each stratum's weighted empirical curve."""
        data, levels = self.data, counter_for(self.data).levels
        assert data.t is not None
        shape = len(x), data.stratum_of_row.max() + 1, len(levels) + 1
        cells = cells_of(data, x.reshape(-1, data.n), slice(None)).reshape(len(x), -1)
        cells += np.arange(len(x))[:, np.newaxis] * math.prod(shape[1:])
        mass = np.bincount(cells.ravel(), ratios.ravel(), math.prod(shape)).reshape(shape)
        mass /= mass.sum(axis=2, keepdims=True)
        below, above = mass.cumsum(axis=2), mass[..., ::-1].cumsum(axis=2)[..., -2::-1]
        place = slice(None), data.stratum_of_row, levels.searchsorted(data.t)
        ones = special.xlogy(data.successes, below[place])
        zeros = special.xlogy(data.trials - data.successes, above[place])
        return np.asarray((ones + zeros).sum(axis=1))
