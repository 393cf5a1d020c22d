"""A likelihood for data with *stray* responses, which need values from far out in the tails.

A trial that needs a value six sds out meets none among any number that could be counted. So only
the other trials are counted. For the strays, noise is drawn several times too wide, and each value
is weighted for that. Each stray has many such values of its own, whose weighted share with its
response estimates its probability. The estimates are independent, so their product is unbiased.

Every direction of the noise is stretched alike, so no way to a far value is overlooked.
"""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.reductions.weighing import Weighted, likelihoods_of, strata_of
from permsdask.sampling.likelihoods import Counting, joined
from permsdask.simulators.replay import Replay
from permsdask.support.arrays import Floats, Ints, Params

# A trial's noise has this much more squared length than usual, on average.
_EXCESS = 15


def strays_at(counting: Counting, rng: np.random.Generator, u: Floats) -> Ints:
    """For each row, its ones and its zeros if they lie beyond every value of one of these draws."""
    data = counting.subject.data
    is_beyond = np.zeros((len(data.trials), 2), bool)
    for draws in counting.draws(rng, u):
        t = np.asarray(data.t if draws.t is None else draws.t)
        for rows, columns, *_ in strata_of(data, draws.x.shape[1]):
            x = draws.x[:, columns]
            is_beyond[rows, 0] |= (t[..., rows] < x.min(axis=1, keepdims=True)).any(axis=0)
            is_beyond[rows, 1] |= (t[..., rows] >= x.max(axis=1, keepdims=True)).any(axis=0)
    return np.where(is_beyond, np.column_stack((data.successes, data.trials - data.successes)), 0)


@dataclass(frozen=True)
class Stretched(Counting):
    """It takes `times` n values to count, and as many stretched. Each value must depend on its own
    noise alone."""

    strays: Ints = field(kw_only=True)

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        return joined(map(self._counted, self.draws(rng, u)))

    @functools.cached_property
    def _others(self) -> tuple[Responses | None, Ints, Ints]:
        """The data without the strays, if any are left, and their rows and their columns."""
        data = self.subject.data
        trials = data.trials - self.strays.sum(axis=1)
        rows = np.flatnonzero(trials)
        is_kept = np.tile([True, False], len(trials))
        is_kept = is_kept.repeat(np.column_stack((trials, data.trials - trials)).ravel())
        columns = np.flatnonzero(np.tile(is_kept, self.times))
        if not len(rows):
            return None, rows, columns
        t = None if data.t is None else data.t[rows]
        ones = data.successes - self.strays[:, 0]
        return (
            Responses.grouped(t, ones[rows], trials[rows], data.stratum_of_row[rows]),
            rows,
            columns,
        )

    def _counted(self, draws: Draws) -> tuple[Floats, Params]:
        others, rows, columns = self._others
        if others is None:
            log_w = np.asarray(draws.log_weight)
            return log_w, {name: v[log_w > -np.inf] for name, v in (draws.params or {}).items()}
        t = None if draws.t is None else draws.t.take(rows, axis=1)
        return likelihoods_of(replace(draws, x=draws.x.take(columns, axis=1), t=t), others)

    @np.errstate(divide="ignore")
    def _fields(self, rng: np.random.Generator, u: Floats) -> Params:
        """With the strays' probability in `log_weight`."""
        data = self.subject.data
        fields = super()._fields(rng, u)
        log_weight = fields.get("log_weight", np.zeros(len(u)))
        x, ratios = self._stretched_values(rng, u)
        for rows, columns, *_ in strata_of(data, x.shape[1]):
            counts = self.strays[rows].ravel()
            if not (strays := int(counts.sum())):
                continue
            t = np.asarray(fields.get("t", data.t))[..., np.newaxis, rows.repeat(2).repeat(counts)]
            own = np.arange(x.shape[1])[columns]
            own = own[: len(own) // strays * strays].reshape(-1, strays)
            # A value so far out that the simulator overflowed to NaN gives neither response.
            responded = np.tile([True, False], len(rows)).repeat(counts)
            fits = np.where(responded, x[:, own] <= t, x[:, own] > t)
            log_weight = log_weight + np.log((ratios[:, own] * fits).mean(axis=1)).sum(axis=1)
        return fields | {"log_weight": log_weight}

    def _stretched_values(self, rng: np.random.Generator, u: Floats) -> tuple[Floats, Floats]:
        """The values, and their weights."""
        n = self.subject.data.n
        owners = self.layout.owners(n, in_turn=True)
        dimension = len(owners) // n
        stretch = math.sqrt(1 + _EXCESS / dimension)
        z = rng.standard_normal((len(u) * self.times, self.layout.local))
        own = z.take(np.argsort(owners, kind="stable"), axis=1).reshape(len(u), -1, dimension)
        log_ratios = np.einsum("dvk,dvk->dv", own, own) * ((1 - stretch**2) / 2)
        x = Replay(self.subject, self.layout)(u.repeat(self.times, axis=0), stretch * z)["x"]
        return x.reshape(len(u), -1), np.exp(log_ratios + dimension * math.log(stretch))
