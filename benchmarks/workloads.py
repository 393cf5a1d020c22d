"""The unsorted float64 matrices that both libraries are given."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from examples import problems
from permsdask import Draws, Responses, log_perms, read_table

# Not distributed with this project. Without it, the rows that need it are left out.
MENARCHE = Path(__file__).parent.parent.parent / "shared" / "data" / "menarche.csv"
_VALUES = 2_000_000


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


def grouped(levels, each, *, per_trial=False, ratio=None):
    """Uniform draws and a table made from them. With `ratio`, the doses rise geometrically."""
    rng, p = np.random.default_rng(1), np.linspace(0.05, 0.95, levels)
    x = rng.random((_VALUES // (levels * each), levels * each))
    t = p
    if ratio:
        t = ratio ** np.arange(levels)
        x = np.exp(np.interp(x, [0, *p, 1], np.log([1 / ratio, *t, ratio * t[-1]])))
    if per_trial:
        level = rng.permutation(levels * each) % levels
        return Workload(x, None, Responses(t[level], rng.random(len(level)) < p[level]))
    return Workload(x, None, Responses.grouped(t, rng.binomial(each, p), [each] * levels))


def menarche():
    """Draws from the normal curve that fits best."""
    data = read_table(MENARCHE)
    x = np.random.default_rng(1).normal(13.02, 1.1, (_VALUES // data.n, data.n))
    return Workload(x, None, data)


WORKLOADS = {
    "Toy problem": lambda: drawn_from(problems.toy(), 20_000),
    "Iris": lambda: drawn_from(problems.iris(), 50_000),
    "Dirichlet bioassay, stored draws": lambda: drawn_from(problems.bioassay(), 20_000),
    "n = 100": lambda: spread(100, 20_000),
    "n = 500": lambda: spread(500, 4_000),
    "n = 2,000": lambda: spread(2_000, 600),
}
if MENARCHE.exists():
    WORKLOADS["menarche.csv"] = menarche
