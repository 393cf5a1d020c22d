"""A test for draws that are not exchangeable within their strata.

If they are, the ranks within each stratum of each row are a uniformly random permutation, whatever
the model and however many ties it has. So a sum of ranks over any columns has a known mean and
variance, and tails no heavier than a normal's. An effect in x moves the mean of some such sum; a
cluster, or an effect of random sign, changes its variance.
"""

import math
from collections.abc import Iterator

import numpy as np

from permsdask.checks.doubts import Doubt
from permsdask.data.responses import Responses
from permsdask.kernels.rank_sums import sums_between
from permsdask.reductions import copies
from permsdask.reductions.ranks import (
    SURPRISE,
    own_generator,
    scores_in_rows,
    standard_scores,
    surprise,
)
from permsdask.reductions.weighing import as_trials, strata_of
from permsdask.support.arrays import Array, Floats, Ints

# The rows that the first block of stored draws should have, for the test to be of use.
ROWS = 384
_FEWEST_ROWS, _VALUES = 16, 2**22
_MANY_ORDERS = math.lgamma(7 + 1) - 0.1

_CAUSE = (
    "The draws are not exchangeable: the order of a draw's values depends on the trial. "
    "Permutation counting then gives a confident wrong answer. Covariates belong in the "
    "thresholds t, never in x. If the values are only stored in some order, shuffle each row."
)
NOT_EXCHANGEABLE_IN_A_SCAN = Doubt("not exchangeable", _CAUSE)
NOT_EXCHANGEABLE = Doubt(
    "not exchangeable",
    f"{_CAUSE} If groups or clusters of trials differ in x, make each a stratum: "
    "Responses(..., strata=labels), or by= in read_table (--by in the command).",
)
SORTED_ACROSS_STRATA = Doubt(
    "not exchangeable",
    "The draws are not exchangeable: each row is sorted across the strata, which hands one of "
    "them the lowest values. Leave the rows unsorted, or sort each stratum's columns alone.",
)


def rows_to_test(n: int) -> int:
    return min(max(_VALUES // n, 2 * _FEWEST_ROWS), 1024)


def has_sorted_rows(x: Floats) -> bool:
    """Whether every row is monotone, in more rows than chance could explain."""
    x = x[:ROWS]
    if (x[:1, 1:] > x[:1, :-1]).any() and (x[:1, 1:] < x[:1, :-1]).any():
        return False
    rises, falls = (x[:, 1:] > x[:, :-1]).any(axis=1), (x[:, 1:] < x[:, :-1]).any(axis=1)
    one_way = np.count_nonzero(rises) * np.count_nonzero(falls) == 0
    chance = math.log((1 if one_way else 2) / x.shape[1])
    return not (rises & falls).any() and int(np.count_nonzero(rises | falls)) * chance < -20


def doubts_about_any_width(x: Floats, t: Floats | None, data: Responses) -> tuple[str, ...]:
    """Of a wide draw, the first n values are tested against the trials, and then all alike."""
    doubts = doubts_about(x[:, : data.n], t, data)
    if doubts or x.shape[1] == data.n:
        return doubts
    return doubts_about(x, None, as_trials(data, x.shape[1]))


def doubts_about(x: Floats, t: Floats | None, data: Responses) -> tuple[str, ...]:
    rng, every = own_generator(), np.arange(data.n)
    rows = np.sort(rng.permutation(len(x))[: rows_to_test(data.n)])
    x = x[rows] if len(rows) < len(x) else x
    if (are_copies := copies.are_copies(x, data)).any():
        x, rows = x[~are_copies], rows[~are_copies]
    strata = [every[stratum.columns] for stratum in strata_of(data)]
    if 1 < len(strata) < data.n and has_sorted_rows(x):
        return (SORTED_ACROSS_STRATA,)
    strata = [
        some for some in strata if len(some) > 1 and not has_sorted_rows(_part(x[:ROWS], some))
    ]
    if not strata or len(x) < _FEWEST_ROWS:
        return ()

    level, spread = _scores(x, strata, rng)
    kept = _unrelated_rows(level, strata, rng)
    both = (level, spread) if len(kept) == len(x) else (level[kept], spread[kept])
    found = _is_off(*_group_sums(both, strata, data), len(kept))
    if t is not None:
        thresholds = _scores(np.repeat(t[rows[kept]], data.trials, axis=1), strata, rng)[0]
        products = [(scores * thresholds).sum(axis=1, dtype=float) for scores in both]
        z = np.array(products) / math.sqrt(_product_variance(strata))
        sums, squares = z.sum(axis=1, keepdims=True), (z * z).sum(axis=1, keepdims=True)
        found |= _is_off(sums, squares, np.zeros(1, int), len(kept))
    found = found or any(_columns_correlate(scores, strata) for scores in both)
    return (NOT_EXCHANGEABLE,) if found else ()


def _scores(x: Floats, strata: list[Ints], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Ranks from the lowest value, and from the middle one. Columns in no stratum get 0."""
    if len(strata[0]) == x.shape[1]:
        return _scores_within(x, rng)
    level, spread = np.zeros((2, *x.shape), np.float32)
    for columns in strata:
        level[:, columns], spread[:, columns] = _scores_within(x[:, columns], rng)
    return level, spread


def _scores_within(x: Floats, rng: np.random.Generator) -> tuple[Array, Array]:
    scores = standard_scores(x.shape[1]).astype(np.float32)
    from_middle = scores[np.abs(scores).argsort(kind="stable").argsort()]
    level, spread = scores_in_rows(x, np.array([scores, from_middle]), rng)
    return level, spread


def _part(x: Floats, columns: Ints) -> Floats:
    return x if len(columns) == x.shape[1] else x[:, columns]


def _unrelated_rows(scores: Floats, strata: list[Ints], rng: np.random.Generator) -> Ints:
    """Antithetic draws, or those that reuse their noise, have one order between them: keep one."""
    multipliers = np.asarray(rng.random(scores.shape[1]), np.float32)
    keys = np.abs(np.einsum("rc,c->r", scores, multipliers))  # BLAS may round two rows unalike.
    first = np.sort(np.unique(keys, return_index=True)[1])
    orders = sum(math.lgamma(len(columns) + 1) for columns in strata)
    return first if orders > _MANY_ORDERS and len(first) >= _FEWEST_ROWS else np.arange(len(keys))


def _groupings(data: Responses) -> Iterator[tuple[Ints, list[Ints]]]:
    """Orders of the columns, each with ways to cut it into groups, given by their edges."""
    n, row = data.n, np.repeat(np.arange(len(data.trials)), data.trials)
    halvings = [np.arange(2**k + 1) * n // 2**k for k in range(1, (n - 1).bit_length())]

    def edges(labels: Ints | Floats) -> Ints:
        return np.flatnonzero(np.concatenate(([True], labels[1:] != labels[:-1], [True])))

    t = np.zeros(n) if data.t is None else data.t[row]
    as_given = [np.arange(n + 1), *halvings, *[edges(row)] * data.is_grouped]
    if (t[1:] < t[:-1]).any():
        order = np.argsort(t, kind="stable")
        yield order, [edges(t[order]), *halvings]
    elif len(edges(t)) <= n:
        as_given.append(edges(t))
    yield np.arange(n), as_given
    share = data.successes[row] / data.trials[row]
    order = np.lexsort((t, share))
    yield order, [edges(share[order]), *halvings[:3]]


def _group_sums(
    both: tuple[Floats, Floats], strata: list[Ints], data: Responses
) -> tuple[Floats, Floats, Ints]:
    """For each kind of score and each group, its standardised sum of scores in a row: the total
    over the rows, and that of its square. Last, the first group of each grouping."""
    stratum, sizes = np.full(data.n, len(strata)), np.array([*map(len, strata), 0])
    for number, columns in enumerate(strata):
        stratum[columns] = number
    # All the cuts of all the orders in one pass. The step from one to the next is in no group.
    orders, cuts_of_each = zip(*_groupings(data), strict=True)
    cuts = [edges + i * data.n for i, own in enumerate(cuts_of_each) for edges in own]
    order, edges = np.concatenate(orders), np.concatenate(cuts)
    variance = _sum_variances(np.diff(edges).clip(0), stratum[order], edges[:-1], sizes)
    varying = np.flatnonzero(variance)
    sums, squares = np.stack([sums_between(scores, order, edges)[:, varying] for scores in both], 1)
    grouping = np.repeat(np.arange(len(cuts)), [len(cut) for cut in cuts])[varying]
    firsts = np.flatnonzero(np.diff(grouping, prepend=-1))
    return sums / np.sqrt(variance[varying]), squares / variance[varying], firsts


def _sum_variances(lengths: Ints, stratum: Ints, starts: Ints, sizes: Ints) -> Floats:
    """Of the sums over these runs of places. Each takes its scores without replacement."""
    if not stratum.any():
        return np.asarray(lengths * (sizes[0] - lengths) / (sizes[0] - 1))
    group = np.repeat(np.arange(len(lengths)), lengths)
    places = np.arange(len(group)) + (starts + lengths - lengths.cumsum())[group]
    cells, taken = np.unique(group * len(sizes) + stratum[places], return_counts=True)
    size = sizes[cells % len(sizes)]
    parts = np.where(size > 0, taken * (size - taken) / (size - 1), 0)
    return np.bincount(cells // len(sizes), parts, len(lengths)).astype(float)


def _is_off(sums: Floats, squares: Floats, firsts: Ints, rows: int) -> bool:
    """Whether a mean or a variance is wrong, in one group or in all those of a grouping."""
    groups, means, variances = np.diff(firsts, append=sums.shape[1]), sums**2 / rows, squares / rows
    alone = np.maximum(means / 2, np.abs(surprise(variances, rows)))
    if (np.maximum.reduceat(alone, firsts, axis=1) > SURPRISE + np.log(2 * groups)).any():
        return True
    mean, variance = np.add.reduceat([means, variances], firsts, axis=2) / groups
    freedom = groups / 2  # A stratum's groups add up to zero, which at worst halves them.
    together = np.maximum(surprise(mean, freedom), np.abs(surprise(variance, freedom * rows)))
    return bool(together.max() > SURPRISE)


def _product_variance(strata: list[Ints]) -> float:
    """That of the inner product of two independent rows of scores."""
    return sum(len(columns) ** 2 / (len(columns) - 1) for columns in strata)


def _columns_correlate(scores: Floats, strata: list[Ints]) -> bool:
    """Clusters anywhere: the squared correlations of all pairs of columns add up to too much.

    The same sum comes from all pairs of rows, which is cheaper for long draws. Its law is that of
    a weighted sum of chi-squares, and the limit is Laurent and Massart's.
    """
    rows, n = scores.shape
    products = scores.T @ scores if n < rows else scores @ scores.T
    own = products.trace(dtype=float) / rows  # Every row has the same scores, in its own order.
    pairs = rows * (rows - 1) / 2
    all_squares = np.vecdot(products, products).sum(dtype=float)
    squares = (all_squares - rows * own**2) / 2 / _product_variance(strata)
    freedom = min(sum(len(columns) - 1 for columns in strata), rows - 1)
    limit = math.sqrt(2 * SURPRISE) + SURPRISE * math.sqrt(2 / freedom)
    return bool(squares - pairs > limit * math.sqrt(2 * pairs))
