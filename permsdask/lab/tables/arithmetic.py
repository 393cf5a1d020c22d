"""What a column's values say of it, whatever it is called and in whatever language."""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.grid import Cell
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats

Key = TypeVar("Key", bound=Hashable)
Keys = Sequence[Hashable]
"""For each row, all that the analysis knows of it: its level, covariates and group."""

CLEAR_TREND = 3.0
"""As a z score, which chance seldom reaches in any of a dozen columns."""


class Outcomes(NamedTuple):
    """For each row: its counts, and its group where groups stand side by side."""

    successes: list[int]
    trials: list[int]
    sides: list[str | None]

    @classmethod
    def of(cls, successes: Floats, trials: Floats) -> "Outcomes":
        """A row that lacks either has no trials."""
        both = np.where(np.isnan(successes + trials), 0, [successes, trials]).astype(int)
        return cls(both[0].tolist(), both[1].tolist(), [])

    @classmethod
    def of_value(cls, table: Table, column: int, value: Cell) -> "Outcomes":
        """Single trials, which succeed where the column holds this value."""
        hits = {cell for cell in table.distinct(column) if cells.code(cell) == cells.code(value)}
        return cls([int(cell in hits) for cell in table.column(column)], [1] * len(table.rows), [])

    def contain(self, values: Floats) -> bool:
        """Whether these could count some of the successes, or of the failures, in every row."""
        k, n = np.array(self.successes), np.array(self.trials)
        is_whole = n.max() > 1 and (values == values.round().clip(0)).all()
        return bool(is_whole and ((values <= k).all() or (values <= n - k).all()))

    def follow(self, values: Floats) -> bool:
        """An earlier reading's part of the successes grows with them. A milder grade's shrinks."""
        k = np.array(self.successes, float)
        return bool((values <= k).all() and trend(self.shares, Outcomes.of(values, k)) > 0)

    def update(self, values: Floats) -> bool:
        """A running estimate moves with its own trial's response; a staircase, with the last's."""
        steps, signs = np.sign(np.nan_to_num(np.diff(values))), 2 * self.shares - 1
        own, last, moves = abs(steps @ signs[1:]), abs(steps @ signs[:-1]), np.abs(steps).sum()
        return bool(max(self.trials) == 1 and moves >= 20 and own >= 0.9 * moves and own > last)

    def are_used_up(self, times: Floats) -> bool:
        """Whether each series of times could follow one lot of subjects, each counted once."""
        goes_on = np.diff(times) > 0
        never_grow = (np.diff(self.trials)[goes_on] <= 0).all() and max(self.trials) > 1
        series = 1 + np.sum(~goes_on)
        return bool(never_grow and sum(self.successes) <= series * max(self.trials))

    @property
    def shares(self) -> Floats:
        return np.asarray(np.array(self.successes, float) / np.array(self.trials, float).clip(1))

    def pooled(self, keys: Iterable[Key]) -> dict[Key, tuple[int, int]]:
        """The successes and trials of the rows with each key."""
        sums: dict[Key, tuple[int, int]] = {}
        for (key, k, n), rows in Counter(zip(keys, *self[:2], strict=True)).items():
            if n:
                before = sums.get(key, (0, 0))
                sums[key] = before[0] + rows * k, before[1] + rows * n
        return sums


def paired(keys: Keys, values: Keys) -> Keys:
    """As numbers, which are quicker to compare."""
    numbers: dict[Hashable, int] = {}
    return list(map(numbers.setdefault, zip(keys, values, strict=True), itertools.count()))


def splits(keys: Keys, values: Keys) -> bool:
    return len(set(zip(keys, values, strict=True))) > len(set(keys))


def agree(a: Floats, b: Floats, slack: float = 0) -> bool:
    """In the rows that have both, but for the odd slip."""
    gaps = np.abs(a - b)[~np.isnan(a - b)]
    return len(gaps) > 2 and bool(np.mean(gaps <= slack) >= 0.9)


def spread(totals: Floats) -> float:
    """Assays put about as many subjects in each row, so of rival totals the steadier is right."""
    known = totals[~np.isnan(totals)]
    return float(known.var()) if len(known) > 2 else math.nan


def echoes(table: Table, columns: Sequence[int], outcomes: Outcomes) -> set[int]:
    """Columns that say the counts again: as they are, as shares, or as the terms of a sum."""
    k, n, share = np.array(outcomes.successes), np.array(outcomes.trials), outcomes.shares
    values = {c: v for c in columns if spread(v := table.floats(c)) > 0}
    # Beside single trials, any two dummy variables would add up to n.
    counts = [v for v in values.values() if n.max() > 1 and agree(v, v.round().clip(0, n))]
    return {
        column
        for column, v in values.items()
        if any(is_rounded(v / whole, s) for s in (share, 1 - share) for whole in (1, 100))
        or any(agree(v, count) for count in (k, n - k, n))
        or any(agree(v + w, count) for w in counts if w is not v for count in (k, n))
    }


def is_rounded(values: Floats, shares: Floats, slack: float = 1 / 199) -> bool:
    """More than one share must match: any small level is near 0, and most outcomes may be 0."""
    return agree(values, shares, slack) and len(set(shares[np.abs(values - shares) <= slack])) > 1


def is_planned(table: Table, roles: Roles, column: int) -> bool:
    """Whether the table shows that the column's values were fixed before any outcome was known.

    Either each run of a value goes over levels that the last went over, or all levels have the
    values far more evenly than chance would deal them.
    """
    code_of = {cell: code for code, cell in enumerate(table.distinct(column))}
    codes = np.fromiter(map(code_of.__getitem__, table.column(column)), int)
    levels = roles.levels(table)
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    low, high = np.minimum.reduceat(levels, starts), np.maximum.reduceat(levels, starts)
    overlap = np.maximum(low[1:], low[:-1]) < np.minimum(high[1:], high[:-1])
    if overlap.all() and len(codes) >= 3 * len(starts):
        return True
    places = np.unique(levels, return_inverse=True)[1]
    pairs, counts = np.unique(codes * len(codes) + places, return_counts=True)
    own, at = np.divmod(pairs, len(codes))
    expected = np.bincount(codes)[own] * np.bincount(places)[at] / len(codes)
    chi2 = (counts**2 / expected).sum() - len(codes)
    return bool(chi2 <= codes.max() * places.max() / 5 + 1e-9)


def trend(values: Floats, outcomes: Outcomes) -> float:
    """The Cochran-Armitage z for a rate that rises with the ranks of these values."""
    known = ~np.isnan(values)
    k, n = np.array(outcomes.successes)[known], np.array(outcomes.trials)[known]
    if not 0 < k.sum() < n.sum() or np.ptp(values[known][n > 0]) == 0:
        return 0.0
    ranks, rate = np.unique(values[known], return_inverse=True)[1], k.sum() / n.sum()
    centred = ranks - np.average(ranks, weights=n)
    return float(centred @ k / math.sqrt(rate * (1 - rate) * (n @ centred**2)))
