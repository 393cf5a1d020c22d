"""A model as a curve for each point u of coordinates that are N(0, I) under the prior.

A built-in model's curve is its formula. A simulator's is a surrogate, which `counting.py` corrects.
"""

import functools
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from permsdask.changepoints.chain import IMPOSSIBLE, States
from permsdask.changepoints.findings import QUANTILES
from permsdask.changepoints.sequence import Sequence
from permsdask.models.contract import KnownCurves, built_in
from permsdask.results.curve_formula import weighted_quantile
from permsdask.sampling import mixture
from permsdask.sampling.mixture import Mixture
from permsdask.simulators.replay import runs_of_rows
from permsdask.support.arrays import Floats, Ints, Params


class Rates(NamedTuple):
    """With a row for each draw, and a column for each distinct level."""

    log_p: Floats
    log_q: Floats
    """Of no response."""
    log_weight: Floats
    """Each draw's own, if a simulator gives one."""


class Drawn(NamedTuple):
    u: Floats
    rates: Rates
    states: States


@dataclass(frozen=True)
class Curves(ABC):
    model: Any
    sequence: Sequence

    is_surrogate = False
    histories = 3
    """If so, those that a block corrects for each number of changes."""

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def rates(self, rng: np.random.Generator, u: Floats) -> Rates:
        """`rng` is for whatever part of a curve the coordinates leave open."""

    @abstractmethod
    def ed50(self, rng: np.random.Generator, u: Floats, log_w: Floats, rows: slice) -> Floats:
        """Its QUANTILES, given these rows, from draws that have these weights before any data."""

    def log_likelihood(
        self, rng: np.random.Generator, u: Floats, rates: Rates, rows: slice, variance: float
    ) -> float:
        """If the curves are a surrogate: for one draw, the log of an unbiased estimate of these
        rows' likelihood, with about this variance. `rates` are the draw's."""
        raise NotImplementedError

    @functools.cached_property
    def levels(self) -> Floats:
        assert self.sequence.data.t is not None
        return np.unique(self.sequence.data.t)

    @functools.cached_property
    def level_of_row(self) -> Ints:
        assert self.sequence.data.t is not None
        return self.levels.searchsorted(self.sequence.data.t)

    def counts(self, rows: slice) -> tuple[Ints, Ints]:
        """The ones and the zeros of these rows, by level."""
        ones, zeros = (
            np.bincount(self.level_of_row[rows], each[rows], len(self.levels)).astype(np.int64)
            for each in (self.sequence.ones, self.sequence.zeros)
        )
        return ones, zeros

    def drawn(self, rng: np.random.Generator, proposal: Mixture, size: int) -> Drawn:
        u = mixture.draw(proposal, rng, size)
        rates = self.rates(rng, u)
        by_row = rates.log_p.clip(IMPOSSIBLE).take(self.level_of_row, axis=1)
        by_row *= self.sequence.ones
        by_row += rates.log_q.clip(IMPOSSIBLE).take(self.level_of_row, axis=1) * self.sequence.zeros
        running = np.zeros((size, self.sequence.rows + 1))
        by_row.clip(IMPOSSIBLE, out=by_row).cumsum(axis=1, out=running[:, 1:])
        log_w = rates.log_weight - mixture.log_ratio(proposal, u) - np.log(size)
        return Drawn(u, rates, States(running, log_w))

    def pool(
        self, rng: np.random.Generator, proposal: Mixture, size: int, edges: Ints
    ) -> tuple[Floats, States]:
        """Many draws, whose running likelihood is kept only after these numbers of rows."""
        parts = []
        for rows in runs_of_rows(size, self.sequence.rows):
            count = rows.stop - rows.start
            u, _, states = self.drawn(rng, proposal, count)
            parts.append((u, states.running[:, edges], states.log_w + np.log(count / size)))
        u, running, log_w = (np.concatenate(each) for each in zip(*parts, strict=True))
        return u, States(np.ascontiguousarray(running), log_w)


@dataclass(frozen=True)
class OfRows:
    """The log likelihood of one segment, for the pilot."""

    curves: Curves
    rows: slice

    @property
    def dimension(self) -> int:
        return self.curves.dimension

    def score(self, u: Floats) -> Floats:
        rng = np.random.default_rng(zlib.crc32(u.tobytes()))
        runs = runs_of_rows(len(u), len(self.curves.levels))
        return np.concatenate([self.of(self.curves.rates(rng, u[some])) for some in runs])

    def of(self, rates: Rates) -> Floats:
        ones, zeros = self._counts
        terms = rates.log_p.clip(IMPOSSIBLE) * ones + rates.log_q.clip(IMPOSSIBLE) * zeros
        return np.asarray(terms.sum(axis=1) + rates.log_weight)

    @functools.cached_property
    def _counts(self) -> tuple[Ints, Ints]:
        return self.curves.counts(self.rows)


@dataclass(frozen=True)
class FormulaCurves(Curves):
    model: KnownCurves

    @property
    def dimension(self) -> int:
        return self.model._curve_coordinates(self.levels)  # noqa: SLF001

    def _curves(self, rng: np.random.Generator, u: Floats) -> tuple[Floats, Floats, Params]:
        return self.model._curves(rng, u, self.levels)  # noqa: SLF001

    def rates(self, rng: np.random.Generator, u: Floats) -> Rates:
        log_p, log_q, _ = self._curves(rng, u)
        return Rates(log_p, log_q, np.zeros(len(u)))

    def ed50(self, rng: np.random.Generator, u: Floats, log_w: Floats, rows: slice) -> Floats:
        model = built_in(self.model)
        assert model
        data = self.sequence.data
        doses, scores = [], []
        for some in runs_of_rows(len(u), len(self.levels)):
            log_p, log_q, params = self._curves(rng, u[some])
            scores.append(OfRows(self, rows).of(Rates(log_p, log_q, log_w[some])))
            doses.append(np.broadcast_to(model.doses(params, 0.5, data), len(log_p)))
        return quantiles_of(np.concatenate(doses), np.concatenate(scores))


def quantiles_of(values: Floats, log_w: Floats) -> Floats:
    return weighted_quantile(values, QUANTILES, np.exp(log_w - log_w.max()))
