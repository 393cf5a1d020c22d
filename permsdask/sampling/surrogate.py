"""A simulator's *surrogate likelihood*: that of the empirical curve of some of its values.

Unlike a permutation number it is never zero, and it is a fixed function of the coordinates, so an
ordinary sampler can follow it. It only guides: the evidence comes from the likelihood itself.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.kernels import empirical
from permsdask.reductions.weighing import strata_of
from permsdask.sampling.likelihoods import sparing_far_draws
from permsdask.simulators.frozen import FrozenNoise, equal_weights
from permsdask.simulators.replay import Layout, Replay, Subject, runs_of_rows
from permsdask.support.arrays import Floats, Ints, Params

# A matrix product's last bits depend on its number of rows. Scores are rounded to this, so that
# they do not depend on how the rows are shared among the workers.
_RESOLUTION = 2.0**-12


class Curve(NamedTuple):
    """One stratum's, with a row for each draw and a column for each of its rising thresholds."""

    below: Floats
    above: Floats
    ones: Ints
    zeros: Ints

    def log_likelihood(self) -> Floats:
        terms = self.ones * np.log(self.below) + self.zeros * np.log(self.above)
        return np.asarray(terms.sum(axis=1))

    def noise(self) -> Floats:
        """The variance of a log weight, times the values of a wide draw over the trials.

        By the delta method, the log weight of m values varies as the mean over them of
        sum_j slope_j 1(x <= t_j), with the slopes of the log likelihood in the curve.
        """
        slopes = self.ones / self.below - self.zeros / self.above
        lower = slopes * self.below
        variance = (slopes * self.above * (2 * lower.cumsum(axis=1) - lower)).sum(axis=1)
        return np.asarray(variance / (self.ones[0] + self.zeros[0]).sum())


def curves_of(fields: Params, data: Responses, weights: Floats, floor: float) -> Iterator[Curve]:
    """Of each stratum, from draws whose columns have these weights."""
    for rows, columns, counter, _ in strata_of(data):
        x = np.asarray(fields["x"], float)
        own = weights
        if data.strata is not None:
            columns = np.resize(np.isin(np.arange(data.n), np.r_[columns]), x.shape[1])
            x = x[:, columns]
            own = weights[columns]
        if "t" in fields:
            order = np.argsort(fields["t"][:, rows], axis=1)
            t = np.take_along_axis(np.asarray(fields["t"][:, rows], float), order, axis=1)
            validate.refuse_nan(t, "The model's t")
            ones = data.successes[rows][order]
            zeros = data.trials[rows][order] - ones
        else:
            t = counter.levels[np.newaxis]
            ones = np.diff(counter.ones_to)[np.newaxis]
            zeros = np.diff(counter.zeros_to)[np.newaxis]
        below, above = empirical.tails(x, own, t, floor)
        if np.isnan(below[:, 0] + above[:, 0]).any():
            validate.refuse_nan(x, "The model's x")
        yield Curve(below, above, ones, zeros)


@dataclass(frozen=True)
class Surrogate:
    subject: Subject
    layout: Layout
    frozen: FrozenNoise | None
    """None if the values depend on each other. The noise may then hide a parameter, so each point
    of the coordinates has noise of its own, seeded by itself."""

    @property
    def data(self) -> Responses:
        return self.subject.data

    @property
    def dimension(self) -> int:
        return self.layout.shared

    @property
    def width(self) -> int:
        return len(self.frozen.weights) if self.frozen else self.subject.data.n

    def score(self, u: Floats) -> Floats:
        """The log likelihood of each row, without binomial coefficients."""
        scores = []
        for fields, curves in self._curves(u):
            scores.append(sum(map(Curve.log_likelihood, curves), fields.get("log_weight", 0)))
        return np.round(np.concatenate(scores) / _RESOLUTION) * _RESOLUTION

    def noise(self, u: Floats) -> Floats:
        """For each row, the width over n at which a counted log weight has a variance near 1."""
        return np.concatenate([sum(map(Curve.noise, curves)) for _, curves in self._curves(u)])

    def _curves(self, u: Floats) -> Iterator[tuple[Params, Iterator[Curve]]]:
        weights = self.frozen.weights if self.frozen else equal_weights(self.subject, self.width)
        floor = self.frozen.floor if self.frozen else weights.min() / 2
        for rows in runs_of_rows(len(u), self.width + self.dimension, 2**16):
            fields = sparing_far_draws(self._fields, u[rows])
            yield fields, curves_of(fields, self.data, weights, floor)

    def _fields(self, u: Floats) -> Params:
        if self.frozen:
            return self.frozen.fields(self.subject, u)
        generators = (np.random.default_rng(zlib.crc32(row.tobytes())) for row in u)
        z = np.array([rng.standard_normal(self.layout.local) for rng in generators])
        return Replay(self.subject, self.layout)(u, z)
