"""A simulator's curves: a surrogate on frozen noise, and wide counting to correct it."""

import math
from dataclasses import dataclass

import numpy as np

from permsdask.changepoints.curves import Curves, OfRows, Rates, quantiles_of
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.reductions.resampling import log_mean
from permsdask.reductions.weighing import likelihoods_of
from permsdask.sampling.likelihoods import Counting, sparing_far_draws, subject_of
from permsdask.sampling.stretching import Stretched
from permsdask.sampling.surrogate import Curve, curves_of
from permsdask.simulators.frozen import FrozenNoise
from permsdask.simulators.replay import Layout, Subject, runs_of_rows
from permsdask.support.arrays import Floats, Ints, Params

# A response that is rarer than this is weighed by stretched noise, and not counted.
_STRAY = 2e-3
# The most values that one segment of one history is given. If it would need the second figure,
# that many would be of no more use than a few.
_MOST_VALUES, _HOPELESS = 2**18, 2**25
# Within this factor of the surrogate's floor, a probability may really be far smaller.
_NEAR_THE_FLOOR = 10


@dataclass(frozen=True)
class SimulatedCurves(Curves):
    layout: Layout
    frozen: FrozenNoise

    is_surrogate = True

    @property
    def subject(self) -> Subject:
        return subject_of(self.model, self.sequence.data)

    @property
    def dimension(self) -> int:
        return self.layout.shared

    def _fields(self, u: Floats) -> Params:
        return sparing_far_draws(lambda some: self.frozen.fields(self.subject, some), u)

    def _rates_of(self, fields: Params) -> Rates:
        (curve,) = curves_of(fields, self.sequence.data, self.frozen.weights, self.frozen.floor)
        log_weight = fields.get("log_weight", np.zeros(len(curve.below)))
        return Rates(np.log(curve.below), np.log(curve.above), log_weight)

    def _runs(self, u: Floats) -> list[slice]:
        return list(runs_of_rows(len(u), len(self.frozen.weights) + self.dimension, 2**16))

    def rates(self, rng: np.random.Generator, u: Floats) -> Rates:
        parts = [self._rates_of(self._fields(u[some])) for some in self._runs(u)]
        return Rates(*map(np.concatenate, zip(*parts, strict=True)))

    def ed50(self, rng: np.random.Generator, u: Floats, log_w: Floats, rows: slice) -> Floats:
        """The median of a draw's frozen values."""
        segment = OfRows(self, rows)
        scores = segment.score(u) + log_w
        likely = np.flatnonzero(scores >= min(scores.max() - 10, np.sort(scores)[-2]))
        medians = []
        for some in self._runs(u[likely]):
            x = np.asarray(self._fields(u[likely[some]])["x"], float)
            order = x.argsort(axis=1)
            middle = (self.frozen.weights[order].cumsum(axis=1) < 0.5).sum(axis=1)
            draws = np.arange(len(x))
            medians.append(x[draws, order[draws, middle]])
        return quantiles_of(np.concatenate(medians), scores[likely])

    def is_too_coarse(self, u: Floats, segments: list[slice]) -> bool:
        """Whether a segment has a response beyond the reach of its draw's frozen values."""
        rates = self.rates(np.random.default_rng(0), u)
        reach = math.log(_NEAR_THE_FLOOR * self.frozen.floor)
        for log_p, log_q, rows in zip(rates.log_p, rates.log_q, segments, strict=True):
            ones, zeros = self.counts(rows)
            if ones[log_p < reach].any() or zeros[log_q < reach].any():
                return True
        return False

    def log_likelihood(
        self, rng: np.random.Generator, u: Floats, rates: Rates, rows: slice, variance: float
    ) -> float:
        """The width and the strays follow from the surrogate, before any fresh value is drawn."""
        p = np.exp(rates.log_p)
        q = np.exp(rates.log_q)
        ones, zeros = self.counts(rows)
        is_stray = (np.column_stack((p, q)) < _STRAY) & self.frozen.is_weighted
        strays = np.column_stack((ones, zeros)) * is_stray
        ones = ones - strays[:, 0]
        zeros = zeros - strays[:, 1]
        counted = int(ones.sum() + zeros.sum())

        values = _values_for_strays(np.column_stack((rates.log_p, rates.log_q)), strays)
        if counted:
            curve = Curve(p[np.newaxis], q[np.newaxis], ones[np.newaxis], zeros[np.newaxis])
            values += counted * float(curve.noise()[0])
        values /= variance
        values = counted + (min(values, _MOST_VALUES) if values < _HOPELESS else 0)
        # Two rows are simulated and pooled, since a simulator may need two.
        times = max(math.ceil(values / (2 * self.sequence.data.n)), 1)
        counting = Counting(self.subject, self.layout, times)
        if strays.any():
            by_row = np.zeros((self.sequence.rows, 2), np.int64)
            by_row[rows] = np.column_stack((self.sequence.ones[rows], self.sequence.zeros[rows]))
            by_row *= is_stray[self.level_of_row]
            counting = Stretched(self.subject, self.layout, times, strays=by_row)
        (draws,) = counting.draws(rng, np.tile(u, (2, 1)))
        log_weight = 0.0 if draws.log_weight is None else log_mean(draws.log_weight)
        if not counted:
            return log_weight
        used = np.flatnonzero(ones + zeros)
        others = Responses.grouped(self.levels[used], ones[used], (ones + zeros)[used])
        pooled = Draws(draws.x.reshape(1, -1))
        return log_weight + float(likelihoods_of(pooled, others).log_w[0])


def _values_for_strays(log_p: Floats, strays: Ints) -> float:
    """How many stretched values give the strays' log probability a variance of 1.

    The strays share them evenly. For a normal value z sds out, and noise that is four times too
    wide, one value's weight has a relative variance near 5 z exp(z^2 / 32).
    """
    squares = -2 * log_p[strays > 0]
    variances = 5 * np.sqrt(squares) * np.exp(squares / 32)
    return float(strays.sum() * (variances @ strays[strays > 0]))
