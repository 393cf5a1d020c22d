"""Weigh one block of draws against many tables.

A draw's w is near the binomial likelihood of its own distribution function. That *score* needs
only its tallies at the levels, which the tables share. Each table counts a Poisson sample of the
draws, chosen by score, and divides each count by its chance of being chosen (Horvitz and Thompson).
So the mean stays unbiased however poor the score, and the usual se covers the sampling too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.kernels import thinning
from permsdask.kernels.counter import Counter
from permsdask.reductions.weighing import count
from permsdask.support.arrays import Floats, Ints

# Tables are tallied together up to this many distinct levels, which bounds the memory.
_MOST_LEVELS = 256


class _Tallies(NamedTuple):
    """Of one stratum, as `add_scores` takes them."""

    at_most: Floats
    log_below: Floats
    log_above: Floats

    @classmethod
    def of(cls, x: Floats, t: Floats | None, levels: Floats, first_row: int) -> "_Tallies":
        if t is None:
            each = np.ones(len(levels), np.int64)
            at_most = Counter(each, each, levels).at_most(x)
        else:
            at_most = np.empty((len(x), len(levels)))
            own = t.take(levels.astype(np.int64), axis=1)
            thinning.tally_at_own(np.ascontiguousarray(np.sort(x, axis=1)), own, at_most)
        if t is not None or np.isnan(at_most[:, 0]).any():
            validate.refuse_nan(x, "x", first_row)
        at_most = np.ascontiguousarray(at_most.T)
        logs = np.log((np.arange(x.shape[1] + 1) + 0.5) / (x.shape[1] + 1))
        counts = at_most.astype(np.int64)
        return cls(at_most, logs[counts], logs[::-1][counts])


class Bundle:
    """Tables that are tallied together. Their trials lie in the same strata."""

    def __init__(self, tables: list[Responses], width: int, own_thresholds: bool) -> None:
        self._tables, first = tables, tables[0]
        of_column = np.resize(np.repeat(first.stratum_of_row, first.trials), width)
        self._strata: list[tuple[Ints | slice, Floats, list[Floats]]] = []
        for stratum in np.unique(of_column):
            columns = np.flatnonzero(of_column == stratum)
            terms = [_terms(table, stratum, len(columns), own_thresholds) for table in tables]
            levels = np.unique(np.concatenate([some[:, 0] for some in terms]))
            for some in terms:
                some[:, 0] = levels.searchsorted(some[:, 0])
            self._strata.append((columns if len(columns) < width else slice(None), levels, terms))

    def weigh(
        self, block: Draws, first_row: int, uniforms: Floats, best: Floats
    ) -> Iterator[Floats]:
        """The log weights that each table counted. `best` rises to each draw's highest score."""
        x, t, size = block.x, block.t, len(block.x)
        tallies = [_Tallies.of(x[:, c], t, levels, first_row) for c, levels, _ in self._strata]
        base = np.zeros(size) if block.log_weight is None else block.log_weight
        room, chances = np.empty(size, np.int64), np.empty(size)
        for number, table in enumerate(self._tables):
            scores = np.array(base)
            for tally, (_, _, terms) in zip(tallies, self._strata, strict=True):
                thinning.add_scores(*tally, terms[number], scores)
            np.maximum(best, scores, out=best)
            rows = room[: thinning.choose(scores, uniforms, room, chances)]
            log_w = base[rows] - np.log(chances[: len(rows)])
            if len(rows):
                log_w += count(Draws(x[rows], None if t is None else t[rows]), table, first_row)
            yield log_w


def bundles_of(tables: list[Responses], width: int, own_thresholds: bool) -> list[Bundle]:
    members: list[list[Responses]] = []
    levels: set[float] = set()
    for table in tables:
        own = set() if own_thresholds or table.t is None else set(table.t.tolist())
        if not members or len(levels | own) > max(_MOST_LEVELS, len(levels)):
            members.append([])
            levels = set()
        members[-1].append(table)
        levels |= own
    return [Bundle(some, width, own_thresholds) for some in members]


def _terms(table: Responses, stratum: int, width: int, own_thresholds: bool) -> Floats:
    """With the draws' own thresholds, a level is a row's number, and their order is unknown."""
    rows = np.flatnonzero(table.stratum_of_row == stratum)
    levels, place = np.unique(
        rows if own_thresholds or table.t is None else table.t[rows], return_inverse=True
    )
    ones = np.bincount(place, table.successes[rows])
    zeros = np.bincount(place, table.trials[rows]) - ones
    below, above = (ones, zeros) if own_thresholds else (ones.cumsum(), zeros[::-1].cumsum()[::-1])
    return np.column_stack((levels, ones, zeros, below, width - above))
