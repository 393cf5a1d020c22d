"""What a column's values say of it, whatever it is called and in whatever language."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats

Key = TypeVar("Key", bound=Hashable)
Keys = Sequence[Hashable]
"""For each row, all that the analysis knows of it: its level, covariates and group."""


class Outcomes(NamedTuple):
    """For each row: its counts, and its group where groups stand side by side."""

    successes: list[int]
    trials: list[int]
    sides: list[str | None]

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


def echoes(table: Table, columns: Sequence[int], outcomes: Outcomes) -> dict[int, bool]:
    """Columns that say the counts again: as they are, as shares, or as a sum or difference.

    Each with whether that explains it. A part of the failures may still be a third outcome.
    """
    k, n, share = np.array(outcomes.successes), np.array(outcomes.trials), outcomes.shares
    values = {c: v for c in columns if spread(v := table.floats(c)) > 0}
    # Beside single trials, any two dummy variables would add up to n.
    counts = [v for v in values.values() if n.max() > 1 and agree(v, v.round().clip(0, n))]
    found = {}
    for column, v in values.items():
        others = [w for w in counts if w is not v]
        if (
            any(_is_rounded(v / whole, s) for s in (share, 1 - share) for whole in (1, 100))
            or any(agree(v, count) for count in (k, n - k, n))
            or any(agree(v + w, count) for w in others for count in (k, n))
        ):
            found[column] = True
        elif any(agree(abs(v - w), k) or agree(v + w, n - k) for w in others):
            found[column] = False
    return found


def _is_rounded(values: Floats, shares: Floats, slack: float = 1 / 199) -> bool:
    """More than one share must match: any small level is near 0, and most outcomes may be 0."""
    return agree(values, shares, slack) and len(set(shares[np.abs(values - shares) <= slack])) > 1


def is_of_shares(values: Floats, outcomes: Outcomes) -> bool:
    """As a corrected mortality or a probit is: rows with the same share have the same value."""
    shares, known = (column[~np.isnan(values)].tolist() for column in (outcomes.shares, values))
    return len(set(shares)) < len(shares) - 1 and not splits(shares, known)


def follows_outcome(values: Keys, keys: Keys, outcomes: Outcomes) -> bool:
    """Whether to choose rows by these values is to choose them by their outcomes.

    Such a value holds the highest or the lowest shares, at levels that have others too. A wholly
    resistant strain does as well, but it was planned, and so is spread evenly over the levels.
    """
    shares, rows = outcomes.shares, defaultdict(list)
    for row, value in enumerate(values):
        rows[value].append(row)
    spans = sorted(((shares[r].min(), shares[r].max()), r) for r in rows.values())
    is_graded = all(a[1] <= b[0] for (a, _), (b, _) in itertools.pairwise(spans))
    everywhere = Counter(keys)
    for (low, high), own in spans[:1] + sorted(spans, key=lambda span: span[0][::-1])[-1:]:
        rest, here = np.delete(shares, own), Counter(keys[row] for row in own)
        parts = [here[key] / count for key, count in everywhere.items()]
        is_extreme = len(own) > 1 and ((high <= rest).all() or (low >= rest).all())
        is_mixed = any(0 < part < 1 for part in parts)
        if 1.5 * min(parts) < max(parts) and (is_graded or (is_extreme and is_mixed)):
            return True
    return False


def agree_by_chance(values: Keys, keys: Keys, outcomes: Outcomes) -> bool:
    """Whether the rows of each value respond as others with their keys do, by a chi-square at 5%.

    False too where no two values share a key, since then nothing shows it.
    """
    pooled, sums = outcomes.pooled(keys), dict[Hashable, tuple[float, float, float]]()
    for (key, value), (k, n) in outcomes.pooled(zip(keys, values, strict=True)).items():
        rate, part = pooled[key][0] / pooled[key][1], n / pooled[key][1]
        variance = n * rate * (1 - rate)
        excess, total, left = sums.get(value, (0, 0, 0))
        sums[value] = excess + k - n * rate, total + variance, left + variance * (1 - part)
    chi2 = sum(excess**2 / variance for excess, variance, _ in sums.values() if variance)
    df = sum(left / variance for _, variance, left in sums.values() if variance)
    return bool(df > 0.5 and chi2 < chi_square_quantile(df, 1.645))


def chi_square_quantile(df: float, z: float) -> float:
    """At a normal score, by Wilson and Hilferty: importing SciPy takes longer than reading."""
    return df * (1 - 2 / (9 * df) + z * math.sqrt(2 / (9 * df))) ** 3


def trend(values: Floats, outcomes: Outcomes) -> float:
    """The Cochran-Armitage z for a rate that rises with the ranks of these values."""
    known = ~np.isnan(values)
    k, n = np.array(outcomes.successes)[known], np.array(outcomes.trials)[known]
    if not 0 < k.sum() < n.sum() or np.ptp(values[known][n > 0]) == 0:
        return 0.0
    ranks, rate = np.unique(values[known], return_inverse=True)[1], k.sum() / n.sum()
    centred = ranks - np.average(ranks, weights=n)
    return float(centred @ k / math.sqrt(rate * (1 - rate) * (n @ centred**2)))
