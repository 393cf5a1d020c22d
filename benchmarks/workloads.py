"""The unsorted float64 matrices that both libraries are given."""

from typing import NamedTuple

import numpy as np

from examples import problems
from permsdask import Draws, Responses, log_perms


class Workload(NamedTuple):
    x: np.ndarray
    t: np.ndarray | None
    data: Responses

    def ours(self):
        return log_perms(Draws(self.x, self.t), self.data)

    def theirs(self, rows):
        """`perms` on the first rows. It sorts its input, so it gets copies, which cost 0.1%."""
        import perms

        x, data = self.x[:rows].copy(), self.data
        successes, trials = data.successes.astype(np.int32), data.trials.astype(np.int32)
        t = (data.t if self.t is None else self.t[:rows]).copy()
        if data.is_grouped:
            return perms.get_log_perms_bioassay(x, t, successes, trials, False)
        return perms.get_log_perms(x, t, successes, False)


def drawn_from(problem, size):
    draws = problem.model(np.random.default_rng(1), size, problem.data.n)
    x, t = (draws.x, draws.t) if isinstance(draws, Draws) else (draws, None)
    return Workload(x, t, problem.data)


def spread(n, size):
    """Responses that uniform draws nearly always fit."""
    rng, t = np.random.default_rng(1), np.linspace(0, 1, n)
    y = rng.random(n) < t
    return Workload(rng.random((size, n)), None, Responses(t, y))


WORKLOADS = {
    "Toy problem": lambda: drawn_from(problems.toy(), 20_000),
    "Iris": lambda: drawn_from(problems.iris(), 50_000),
    "Dirichlet bioassay, stored draws": lambda: drawn_from(problems.bioassay(), 20_000),
    "n = 100": lambda: spread(100, 20_000),
    "n = 500": lambda: spread(500, 4_000),
    "n = 2,000": lambda: spread(2_000, 600),
}
