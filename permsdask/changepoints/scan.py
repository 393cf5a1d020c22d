"""The mergeable summary of a changepoint scan, and the Bayes factor that follows from it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import Weighted
from permsdask.support.arrays import Floats, Ints

# Draws are dealt into this many groups, whose scatter gives an error that respects their reuse.
GROUPS = 128


@dataclass(frozen=True)
class ScanPartial:
    """Weights of pairs of draws. Axes are (group,) side, column; sums are of w / exp(peak).

    Side 0 is the left segment and side 1 the right. There is a column for each tau, and a last
    one for the whole sequence, which `null` also summarises.
    """

    null: Partial
    counts: Floats
    peak: Floats
    totals: Floats
    squares: Floats

    @classmethod
    def of(cls, log_w: Floats, first_pair: int) -> "ScanPartial":
        """`log_w` has the axes pair, side, column."""
        peak = log_w.max(axis=0, initial=-np.inf)
        w = np.exp(log_w - _finite(peak))
        counts, totals = np.zeros(GROUPS), np.zeros((GROUPS, *peak.shape))
        for start in range(0, len(w), GROUPS):
            some = w[start : start + GROUPS]
            groups = (first_pair + start + np.arange(len(some))) % GROUPS
            counts[groups] += 1
            totals[groups] += some
        null = Partial.of(Weighted(log_w[:, :, -1].ravel(), {}))
        return cls(null, counts, peak, totals, np.einsum("psc,psc->sc", w, w))

    def merge(self, later: "ScanPartial") -> "ScanPartial":
        peak = np.maximum(self.peak, later.peak)
        a = np.exp(self.peak - _finite(peak))
        b = np.exp(later.peak - _finite(peak))
        return ScanPartial(
            null=self.null.merge(later.null),
            counts=self.counts + later.counts,
            peak=peak,
            totals=a * self.totals + b * later.totals,
            squares=a * a * self.squares + b * b * later.squares,
        )

    @property
    def draws(self) -> int:
        return int(self.counts.sum())


class Scan(NamedTuple):
    log_bf: float
    log_bf_se: float
    probability: Floats
    ess: Floats
    """For each tau, the smaller of its two segments' effective numbers of draws."""


@np.errstate(divide="ignore", invalid="ignore")
def summarise_scan(
    partial: ScanPartial, tau: Ints, n: int, no_change: tuple[float, float] | None = None
) -> Scan:
    """`no_change` is that evidence and its se, if it comes from other draws."""
    totals = partial.totals.sum(axis=0)
    log_factorials = np.array([math.lgamma(k + 1) + math.lgamma(n - k + 1) for k in tau])
    log_ml = (partial.peak + np.log(totals / partial.draws))[:, :-1].sum(axis=0) - log_factorials
    ess = np.nan_to_num(totals**2 / partial.squares)[:, :-1].min(axis=0)
    peak = float(log_ml.max())
    log_null = no_change[0] if no_change else partial.null.log_mean(-math.lgamma(n + 1))
    if peak == -math.inf:
        return Scan(peak - log_null, math.inf, np.full(len(tau), np.nan), ess)
    relative = np.exp(log_ml - peak)
    probability = relative / relative.sum()
    log_bf = peak + math.log(relative.mean()) - log_null
    used = partial.counts > 0
    if not log_null > -math.inf or used.sum() < 2:
        return Scan(log_bf, math.inf, probability, ess)

    # To first order, the error of log BF is a sum over draws, and so over groups.
    shares = np.nan_to_num(partial.totals / totals)[:, :, :-1]
    change = (shares * probability).sum(axis=(1, 2))
    if no_change:
        variance = ((change - 2 * partial.counts / partial.draws) ** 2).sum()
        se = math.sqrt(variance * used.sum() / (used.sum() - 1))
        return Scan(log_bf, math.hypot(se, no_change[1]), probability, ess)
    null = (partial.totals[:, :, -1] * np.exp(partial.peak[:, -1] - partial.null.peak)).sum(axis=1)
    influence = change - null / null.sum() - partial.counts / partial.draws
    se = math.sqrt((influence**2).sum() * used.sum() / (used.sum() - 1))
    return Scan(log_bf, se * math.sqrt(partial.null.inflation), probability, ess)


def _finite(peak: Floats) -> Floats:
    return np.where(peak > -np.inf, peak, 0.0)
