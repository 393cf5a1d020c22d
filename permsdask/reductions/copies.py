"""Draws that are copies of one another, as against those of a discrete model that agree by chance.

A row is *unique* if chance could not repeat it: its values are continuous, or it has so many
orders that an exchangeable model would not hit on the same one twice.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.kernels import repeats
from permsdask.reductions.ranks import own_generator
from permsdask.reductions.weighing import Weights, strata_of
from permsdask.support.arrays import Array, Floats, Ints

_KEPT = 64
_LOG_ORDERS = 25
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 48, 12


class Copies(NamedTuple):
    """The heaviest unique draws, each with how often it occurs.

    Copies have one weight, so a draw kept in the end was kept in every block and its count is
    exact, however far apart they lie. `most` is the highest count of any draw while it was kept.
    """

    log_w: Floats
    keys: Floats
    counts: Floats
    most: float

    @classmethod
    def of(
        cls, block: Draws, weights: Weights, data: Responses, edges: Sequence[int]
    ) -> "Copies | None":
        """`edges` cut the block into pieces, each of which puts its heaviest rows forward."""
        log_w, live = weights.log_w, weights.live
        if not len(live):
            return None
        continuous, found = _is_continuous(block.x), None
        for rows in (_suspects(weights, edges), live):
            unique = _unique_among(rows, block.x, data, continuous)
            if not len(unique):
                break
            keys = _keys(block.x, unique, block.t)
            found = _heaviest(log_w[unique], keys, np.ones(len(keys)), 1.0)
            if found.most == 1:
                break  # Otherwise look at all: copies crowd others out, and more may be lighter.
        return found

    def merge(self, other: "Copies") -> "Copies":
        log_w, keys, counts = map(np.concatenate, zip(self[:3], other[:3], strict=True))
        return _heaviest(log_w, keys, counts, max(self.most, other.most))

    @property
    def usual(self) -> float:
        """How often the draw in a random row occurs."""
        return float((self.counts**2).sum() / self.counts.sum())

    @property
    def is_uneven(self) -> bool:
        """Whether some draws repeat far more than those kept, which then do not speak for all."""
        return self.most > 4 * self.usual + 4

    def inflation(self, peak: float, squares: float) -> float:
        """The factor by which copies raise the variance of the total weight."""
        if self.most == 1:
            return 1.0
        shares = self.counts * np.exp(2 * (self.log_w - peak)) / squares
        return float((shares * self.counts).sum() + max(1 - shares.sum(), 0) * self.usual)


def _suspects(weights: Weights, edges: Sequence[int]) -> Ints:
    """The block's heaviest rows, and any of a piece's that share a weight, as copies would."""
    heavy = []
    for start, stop in itertools.pairwise(weights.live.searchsorted(edges).tolist()):
        piece = weights.log_live[start:stop]
        least = np.partition(piece, -_KEPT)[-_KEPT] if len(piece) > _KEPT else -np.inf
        heavy.append(weights.live[start:stop][piece >= least])
    rows = np.concatenate(heavy)
    rows = rows[weights.log_w[rows].argsort()]
    log_w, is_suspect = weights.log_w[rows], np.zeros(len(rows), bool)
    is_suspect[1:] = log_w[1:] == log_w[:-1]
    is_suspect[:-1] |= is_suspect[1:]
    is_suspect[-_KEPT:] = True
    return np.asarray(rows[is_suspect])


def _heaviest(log_w: Floats, keys: Floats, counts: Floats, most: float) -> Copies:
    kept = np.empty((3, _KEPT))
    first, top = repeats.keep_heaviest(log_w, keys, counts, repeats.table_for(len(keys)), kept)
    return Copies(kept[0, first:], kept[1, first:], kept[2, first:], max(most, top))


def are_copies(x: Floats, data: Responses) -> Array:
    """For each row, whether it is unique and yet equal to an earlier one."""
    if len(np.unique(x[:, 0])) == len(x):
        return np.zeros(len(x), bool)
    later = np.ones(len(x), bool)
    later[np.unique(_keys(x, np.arange(len(x))), return_index=True)[1]] = False
    if len(rows := np.flatnonzero(later)):
        later[:] = False
        later[_unique_among(rows, x, data, _is_continuous(x))] = True
    return later


def _keys(x: Floats, rows: Ints, t: Floats | None = None) -> Floats:
    """A hash of each of these rows, which a float holds exactly."""
    keys, t = np.empty(len(rows)), x[:, :0] if t is None else t
    repeats.hash_rows(x, t, rows, _multipliers(x.shape[1] + t.shape[1]), keys)
    return keys


@functools.lru_cache(8)
def _multipliers(size: int) -> Ints:
    return own_generator().integers(2**64, size=size, dtype=np.uint64).view(np.int64) | 1


@functools.lru_cache(64)
def _some_of(size: int, most: int) -> Ints:
    return own_generator().choice(size, min(size, most), replace=False)


def _is_continuous(x: Floats) -> bool:
    """Whether next to no value turns up in two different rows."""
    rows, columns = _some_of(len(x), _SAMPLE_ROWS), _some_of(x.shape[1], _SAMPLE_COLUMNS)
    table = repeats.table_for(len(rows) * (len(columns) + 1))
    distinct_rows, values, shared = repeats.count_shared(x, rows, columns, table)
    return distinct_rows >= 16 and shared <= 0.03 * values


def _unique_among(rows: Ints, x: Floats, data: Responses, continuous: bool) -> Ints:
    if continuous:
        varied, columns = np.empty_like(rows), _some_of(x.shape[1], _SAMPLE_COLUMNS)
        return varied[: repeats.find_varied(x, rows, columns, varied)]
    if data.log_orders() <= _LOG_ORDERS:
        return rows[:0]
    x = x[rows]
    return rows[
        np.asarray(sum(_log_orders(x[:, s.columns]) for s in strata_of(data))) > _LOG_ORDERS
    ]


def _log_orders(x: Floats) -> Floats:
    """The log of the number of orders of each row's values; 0 for a row that has been sorted."""
    ordered, places = np.sort(x, axis=1), np.arange(1, x.shape[1])
    run_start = np.maximum.accumulate((ordered[:, 1:] != ordered[:, :-1]) * places, axis=1)
    orders = np.log((places + 1) / (places - run_start + 1)).sum(axis=1)
    is_sorted = (x == ordered).all(axis=1) | (x == ordered[:, ::-1]).all(axis=1)
    return np.where(is_sorted, 0, orders)
