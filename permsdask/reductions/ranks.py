"""What the tests on draws share: ranks with a known law, and a bound on what chance can do."""

import math
from typing import Any

import numpy as np

from permsdask.kernels.rank_sums import untied_scores
from permsdask.support.arrays import Array, Floats, Ints

# One test raises a false alarm with probability below exp(-SURPRISE), and mostly a tenth of that.
SURPRISE = 14.0


def own_generator() -> np.random.Generator:
    """Its seed is one that no simulator is likely to have used."""
    return np.random.default_rng(0x7E57_0F_D8A35)


def scores_in_rows(matrix: Floats, by_rank: Array, rng: np.random.Generator) -> Array:
    """For each row of `by_rank`, a matrix in which a value has the score of its rank in its row."""
    scores = untied_scores(matrix, by_rank)
    return by_rank.take(ranks_of_tied_rows(matrix, rng), axis=1) if scores is None else scores


def ranks_of_tied_rows(matrix: Floats, rng: np.random.Generator) -> Ints:
    """From 0, with ties broken at random, so that exchangeable values have any order alike."""
    places = np.broadcast_to(np.arange(matrix.shape[1]), matrix.shape)
    rows, shuffled = np.arange(len(matrix))[:, np.newaxis], rng.permuted(places, axis=1)
    ranks = np.empty(matrix.shape, np.int64)
    ranks[rows, shuffled[rows, matrix[rows, shuffled].argsort(axis=1)]] = places
    return ranks


def standard_scores(size: int) -> Floats:
    """For each rank, a score. Together they have mean 0 and variance 1."""
    return (np.arange(size) - (size - 1) / 2) / math.sqrt((size * size - 1) / 12)


def surprise(ratio: Any, freedom: Any) -> Any:
    """Chernoff's bound on minus the log tail of chi-square / freedom; negative below 1."""
    return np.copysign(freedom * (ratio - 1 - np.log(np.maximum(ratio, 1e-300))) / 2, ratio - 1)
