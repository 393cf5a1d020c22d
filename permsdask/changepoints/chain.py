"""Sums over all the placements of changes, with weighted draws as the states of a Markov chain.

A forward pass costs rows times draws for each segment (Fearnhead 2006; Chib 1998). If each segment
has draws of its own, the sum is unbiased for the evidence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from permsdask.kernels.segments import step_by_draws
from permsdask.support.arrays import Floats, Ints

IMPOSSIBLE = -1e6
"""It stands for the log of zero, which a running sum could not undo."""


class States(NamedTuple):
    running: Floats
    """For each draw, the log likelihood of the first 0, 1, ... rows."""
    log_w: Floats
    """The draw's share of the prior's mass."""

    def of_rows(self, start: int, stop: int) -> Floats:
        """Each draw's term in the evidence of this segment."""
        return np.asarray(self.running[:, stop] - self.running[:, start] + self.log_w)


class Piece(NamedTuple):
    """A segment of a history, which follows this draw among the states of its own place."""

    draw: int
    start: int
    stop: int


def nothing_covered(rows: int) -> Floats:
    return np.append(0.0, np.full(rows, -np.inf))


class Chain:
    """`sums[k][b]` is the log sum over the ways in which k segments cover the first b rows."""

    def __init__(self, states: Sequence[States], margin: int) -> None:
        self.states = states
        self.margin = margin
        self.sums = [nothing_covered(states[0].running.shape[1] - 1)]
        self._terms = []
        for each in states:
            sums, terms = step_by_draws(each.running, each.log_w, self.sums[-1], margin)
            self.sums.append(np.where(sums > IMPOSSIBLE / 2, sums, -np.inf))
            self._terms.append(terms)

    def totals(self) -> Floats:
        """The log sum over all the placements, by number of changes."""
        return np.array([sums[-1] for sums in self.sums[1:]])

    def history(self, rng: np.random.Generator, changes: int) -> list[Piece]:
        """Draws and a placement from the posterior, sampled from the last segment to the first."""
        stop = len(self.sums[0]) - 1
        pieces = []
        for place in range(changes, -1, -1):
            draw = _chosen(rng, self._terms[place][:, stop])
            starts = slice(stop - self.margin + 1)
            start = _chosen(
                rng, self.sums[place][starts] - self.states[place].running[draw, starts]
            )
            pieces.append(Piece(draw, start, stop))
            stop = start
        return pieces[::-1]

    def sums_from_the_end(self) -> list[Floats]:
        """Like `sums`, for the rows from b on. The states are taken from the last, so those before
        and after a change are never the same."""
        found = [self.sums[0]]
        for each in self.states[:0:-1]:
            backwards = -each.running[:, ::-1]
            found.append(step_by_draws(backwards, each.log_w, found[-1], self.margin)[0])
        return [sums[::-1] for sums in found]


def _chosen(rng: np.random.Generator, log_w: Floats) -> int:
    edges = np.exp(log_w - log_w.max()).cumsum()
    return int(edges[:-1].searchsorted(rng.random() * edges[-1], "right"))


def sums_by_place(before: Sequence[Floats], after: Sequence[Floats]) -> Floats:
    """By number of changes and tau, the log sum over the placements with a change there."""
    found = np.full((len(after), len(before[0])), -np.inf)
    for changes in range(1, len(after)):
        for earlier in range(1, changes + 1):
            found[changes] = np.logaddexp(
                found[changes], before[earlier] + after[changes + 1 - earlier]
            )
    return found


def likeliest_cuts(states: States, edges: Ints, changes: int, margin: int) -> Ints:
    """Which of the `edges`, the rows at which `running` is known, make the likeliest placement.
    The first and the last are among them. It is Viterbi's recursion."""
    evidence = np.full((len(edges), len(edges)), -np.inf)
    for start in range(len(edges)):
        stops = np.flatnonzero(edges >= edges[start] + margin)
        terms = states.running[:, stops] - (states.running[:, start] - states.log_w)[:, np.newaxis]
        evidence[start, stops] = special.logsumexp(terms, axis=0)
    best = nothing_covered(len(edges) - 1)
    starts = []
    for _ in range(changes + 1):
        joined = best[:, np.newaxis] + evidence
        starts.append(joined.argmax(axis=0))
        best = joined.max(axis=0)
    return traced_back(starts)


def traced_back(starts: Sequence[Ints]) -> Ints:
    """The edges of the segments, from each one's best start for every stop."""
    cuts = [len(starts[0]) - 1]
    for best in reversed(starts):
        cuts.append(int(best[cuts[-1]]))
    return np.array(cuts[::-1])
