"""A test for draws that are plainly not exchangeable.

If they are, each row's ranks are a uniformly random permutation. A pattern is learnt from some
rows and scored on the others, each against a random permutation. The differences are then
independent and symmetric, so sum / sqrt(sum of squares) exceeds 6 with probability below
2 exp(-18), whatever the model and however many ties it has.
"""

import math

import numpy as np

from permsdask.support.arrays import Array, Floats

ROWS = 384
_COLUMNS, _RUNS = 128, 8
_LIMIT = 6.0

NOT_EXCHANGEABLE = (
    "The draws are not exchangeable: the order of a draw's values depends on the trial. "
    "Permutation counting then gives a confident wrong answer. Covariates belong in the "
    "thresholds t, never in x. If the values are only stored in some order, shuffle each row."
)


def has_sorted_rows(x: Floats) -> bool:
    """Whether every row is monotone, in more rows than chance could explain."""
    x = x[:ROWS]
    rises, falls = (x[:, 1:] > x[:, :-1]).any(axis=1), (x[:, 1:] < x[:, :-1]).any(axis=1)
    one_way = np.count_nonzero(rises) * np.count_nonzero(falls) == 0
    chance = math.log((1 if one_way else 2) / x.shape[1])
    return not (rises & falls).any() and int(np.count_nonzero(rises | falls)) * chance < -20


def some_columns(n: int) -> Array:
    """Runs of neighbours from all along a row. Part of an exchangeable row is exchangeable."""
    if n <= _COLUMNS:
        return np.arange(n)
    length = _COLUMNS // _RUNS
    starts = np.linspace(0, n - length, _RUNS).astype(int)
    return np.ravel(starts[:, np.newaxis] + np.arange(length))


def doubts_about(x: Floats, t: Floats | None = None) -> tuple[str, ...]:
    columns = some_columns(x.shape[1])
    t = t[:ROWS, columns] if t is not None and t.shape == x.shape else None
    x = x[:ROWS, columns]
    learnt = len(x) // 4
    if len(x) - learnt <= _LIMIT**2 or len(columns) < 2 or has_sorted_rows(x):
        return ()
    rng = np.random.default_rng(0)
    ranks = _centred_ranks(x, rng)
    seen, fresh = ranks[:learnt], ranks[learnt:]
    location, spread = seen.mean(axis=0), np.abs(seen).mean(axis=0)
    factor = np.linalg.eigh(seen.T @ seen)[1][:, -1]
    thresholds = np.zeros(1) if t is None else _centred_ranks(t[learnt:], rng)

    def scores(rows: Floats) -> Floats:
        return np.stack(
            [
                rows @ location,
                np.abs(rows) @ (spread - spread.mean()),
                (rows @ factor) ** 2,
                (rows[:, 1:] * rows[:, :-1]).sum(axis=1),
                (rows * thresholds).sum(axis=1),
            ]
        )

    differences = scores(fresh) - scores(rng.permuted(fresh, axis=1))
    extreme = differences.sum(axis=1) ** 2 > _LIMIT**2 * (differences**2).sum(axis=1)
    return (NOT_EXCHANGEABLE,) if extreme.any() else ()


def _centred_ranks(matrix: Floats, rng: np.random.Generator) -> Floats:
    """Ranks within each row, with ties broken at random."""
    order = np.lexsort((rng.random(matrix.shape), matrix))
    return np.asarray(order.argsort(axis=1) - (matrix.shape[1] - 1) / 2)
