"""Draws that are copies of one another, as against those of a discrete model that agree by chance.

A row is *unique* if chance could not repeat it: its values are continuous, or it has so many
orders that an exchangeable model would not hit on the same one twice.
"""

import functools
from typing import NamedTuple

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.reductions.ranks import own_generator
from permsdask.reductions.weighing import strata_of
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
    def of(cls, block: Draws, log_w: Floats, data: Responses) -> "Copies | None":
        live = np.flatnonzero(log_w > -np.inf)
        if not len(live):
            return None
        cut = np.partition(log_w[live], -min(_KEPT, len(live)))[-min(_KEPT, len(live))]
        continuous, found = _is_continuous(block.x), None
        for rows in (live[log_w[live] >= cut], live):
            x = block.x[rows]
            unique = _are_unique(x, data, continuous)
            if not unique.any():
                break
            keys = _keys(x if block.t is None else np.hstack((x, block.t[rows])))[unique]
            found = cls(log_w[rows[unique]], keys, np.ones(len(keys)), 1.0).heaviest()
            if found.most == 1 or len(found.keys) == _KEPT:
                break  # Otherwise copies crowded out other draws, so look at them all.
        return found

    def merge(self, other: "Copies") -> "Copies":
        log_w, keys, counts = map(np.concatenate, zip(self[:3], other[:3], strict=True))
        return Copies(log_w, keys, counts, max(self.most, other.most)).heaviest()

    def heaviest(self) -> "Copies":
        order = self.keys.argsort(kind="stable")
        keys = self.keys[order]
        starts = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
        log_w, counts = self.log_w[order[starts]], np.add.reduceat(self.counts[order], starts)
        kept = log_w.argsort(kind="stable")[-_KEPT:]
        most = max(self.most, float(counts.max()))
        return Copies(log_w[kept], keys[starts[kept]], counts[kept], most)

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


def are_copies(x: Floats, data: Responses) -> Array:
    """For each row, whether it is unique and yet equal to an earlier one."""
    later = np.ones(len(x), bool)
    later[np.unique(_keys(x), return_index=True)[1]] = False
    if later.any():
        later[later] = _are_unique(x[later], data, _is_continuous(x))
    return later


def _keys(x: Floats) -> Floats:
    """A hash of each row, which a float holds exactly."""
    bits = np.ascontiguousarray(x).view(np.uint64)
    hashes = np.einsum("rc,c->r", bits ^ (bits >> np.uint64(32)), _multipliers(x.shape[1]))
    return np.asarray(hashes >> np.uint64(11), np.float64)


@functools.lru_cache(8)
def _multipliers(size: int) -> Array:
    return own_generator().integers(2**64, size=size, dtype=np.uint64) | np.uint64(1)


@functools.lru_cache(8)
def _some_of(size: int, most: int) -> Ints:
    return own_generator().choice(size, min(size, most), replace=False)


def _is_continuous(x: Floats) -> bool:
    """Whether next to no value turns up in two different rows."""
    rows, columns = _some_of(len(x), _SAMPLE_ROWS), _some_of(x.shape[1], _SAMPLE_COLUMNS)
    some = np.sort(x[rows[:, np.newaxis], columns], axis=1)
    some = some[list({row.tobytes(): number for number, row in enumerate(some)}.values())]
    values = np.sort(np.concatenate((some[:, 0], some[:, 1:][some[:, 1:] != some[:, :-1]])))
    again = values[1:] == values[:-1]
    shared = np.count_nonzero(again[1:] > again[:-1]) + np.count_nonzero(again[:1])
    return len(some) >= 16 and bool(shared <= 0.03 * (len(values) - np.count_nonzero(again)))


def _are_unique(x: Floats, data: Responses, continuous: bool) -> Array:
    if continuous:
        some = np.sort(x[:, _some_of(x.shape[1], _SAMPLE_COLUMNS)], axis=1)
        return np.asarray((some[:, 1:] != some[:, :-1]).sum(axis=1) >= 2)
    if data.log_orders() <= _LOG_ORDERS:
        return np.zeros(len(x), bool)
    return np.asarray(sum(_log_orders(x[:, s.columns]) for s in strata_of(data)) > _LOG_ORDERS)


def _log_orders(x: Floats) -> Floats:
    """The log of the number of orders of each row's values; 0 for a row that has been sorted."""
    ordered, places = np.sort(x, axis=1), np.arange(1, x.shape[1])
    run_start = np.maximum.accumulate((ordered[:, 1:] != ordered[:, :-1]) * places, axis=1)
    orders = np.log((places + 1) / (places - run_start + 1)).sum(axis=1)
    is_sorted = (x == ordered).all(axis=1) | (x == ordered[:, ::-1]).all(axis=1)
    return np.where(is_sorted, 0, orders)
