"""Whether a replayed simulator's draws are distributed as those of a plain run are."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from permsdask.checks import independence
from permsdask.reductions.ranks import SURPRISE
from permsdask.reductions.weighing import simulate
from permsdask.support.arrays import Floats, Params
from permsdask.tapes.replay import Replay, runs_of_rows

_FEWEST_ROWS, _MOST_ROWS, _EFFORT = 64, 2048, 2**24
# The places at which a summary is cut amount to about this many separate tests.
_CUTS = 30


def has_same_law(replay: Replay, effort: float, rng: np.random.Generator) -> bool:
    rows = int(min(max(_EFFORT / effort, _FEWEST_ROWS), _MOST_ROWS))
    widths = replay.width(False), replay.width(True) + 1
    plain, replayed = [], []
    for some in runs_of_rows(rows, sum(widths) + replay.data.n, 2**20):
        size = some.stop - some.start
        plain.append([*_summaries(simulate(replay.model, rng, size, replay.data))])
        replayed.append([*_summaries(replay(*(rng.standard_normal((size, w)) for w in widths)))])
    if len({len(summaries) for summaries in plain + replayed}) > 1:
        return False
    pooled = np.hstack(plain + replayed)
    return max(map(_surprise, pooled)) < SURPRISE + math.log(_CUTS * len(pooled))


def _summaries(fields: Params) -> Iterator[Floats]:
    for name in ("x", "t"):
        yield from independence.summaries_of(fields[name] * 1.0) if name in fields else ()
    if "log_weight" in fields:
        yield np.asarray(fields["log_weight"], dtype=float)


def _surprise(values: Floats) -> float:
    """The largest log likelihood ratio that any cut gives for the two halves being unlike."""
    finite = np.abs(values[np.isfinite(values)])
    scale = max(float(np.quantile(finite, 0.9)) if finite.size else 0.0, 1e-9)
    # Rounded, since a value that is often the same may differ in its last bits.
    values = np.round(np.nan_to_num(values / scale).clip(-1e9, 1e9), 5)
    order, half = np.argsort(values), len(values) // 2
    cuts = np.flatnonzero(np.diff(values[order])) + 1
    first = np.cumsum(order < half)[cuts - 1]
    counts = np.stack((first, cuts - first, half - first, half - cuts + first))
    expected = np.repeat([cuts / 2, half - cuts / 2], 2, axis=0)
    return float(special.rel_entr(counts, expected).sum(axis=0).max(initial=0))
