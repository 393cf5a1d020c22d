"""Changes in a `Rate`, summed exactly. A segment's evidence is a ratio of Beta functions."""

import numpy as np
from scipy import special

from permsdask.changepoints import chain
from permsdask.changepoints.findings import QUANTILES, Findings, Fits
from permsdask.changepoints.sequence import Sequence
from permsdask.kernels.segments import step_by_counts
from permsdask.models.rate import Rate
from permsdask.support.arrays import Floats, Ints


class ExactSums:
    def __init__(self, model: Rate, sequence: Sequence) -> None:
        self._sequence = sequence
        self._a = model.record()["a"]
        self._b = model.record()["b"]
        self._ones = np.append(0, sequence.ones.cumsum())
        self._zeros = np.append(0, sequence.zeros.cumsum())
        shapes = np.array([[self._a], [self._b], [self._a + self._b]])
        # Rising factorials, which differences of log-gammas would lose under a sharp prior.
        steps = np.log(shapes + np.arange(sequence.data.n), dtype=np.longdouble)
        self._tables = np.pad(steps.cumsum(axis=1).astype(float), ((0, 0), (1, 0)))

    def findings(self) -> Findings:
        most = self._sequence.most
        before = self._sums(self._ones, self._zeros)
        after = [sums[::-1] for sums in self._sums(-self._ones[::-1], -self._zeros[::-1])]
        by_place = chain.sums_by_place(before, after)
        # Each placement is in the sum once for each of its changes.
        totals = special.logsumexp(by_place[1:], axis=1) - np.log(np.arange(1, most + 1))
        totals = np.append(before[1][-1], totals)
        return Findings(
            log_ml=totals + self._sequence.log_factors(),
            se=np.zeros(most + 1),
            log_bf_se=0.0,
            places=np.exp(by_place - totals[:, np.newaxis]),
        )

    def _sums(self, ones: Ints, zeros: Ints) -> list[Floats]:
        sums = [chain.nothing_covered(self._sequence.rows)]
        for _ in range(self._sequence.most):
            step = step_by_counts(ones, zeros, self._tables, sums[-1], self._sequence.margin)
            sums.append(step[0])
        return sums

    def fits(self, changes: int) -> Fits:
        best = chain.nothing_covered(self._sequence.rows)
        starts = []
        for _ in range(changes + 1):
            _, best, own = step_by_counts(
                self._ones, self._zeros, self._tables, best, self._sequence.margin
            )
            starts.append(own)
        edges = chain.traced_back(starts)
        a = self._a + np.diff(self._ones[edges])[:, np.newaxis]
        b = self._b + np.diff(self._zeros[edges])[:, np.newaxis]
        return Fits(edges.astype(float), special.betaincinv(a, b, QUANTILES))
