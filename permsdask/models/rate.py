"""One chance of success for every trial."""

from typing import Any

import numpy as np
from scipy import special

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.models.contract import BuiltIn
from permsdask.results.curve_formula import NoCurve
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest


class Rate(BuiltIn):
    """A Beta(a, b) chance of success, for data with no levels. Its parameter is "rate".

    It ignores any levels, and its evidence is always summed exactly.
    """

    gives_doses = False
    is_checkable = False

    def __init__(self, a: float = 1, b: float = 1) -> None:
        self._a = validate.as_number(a, "a", above=0)
        self._b = validate.as_number(b, "b", above=0)

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        rate = rng.beta(self._a, self._b, size)
        thresholds = rate[:, np.newaxis].repeat(n, axis=1)
        return Draws(rng.random((size, n)), thresholds, params={"rate": rate})

    def __repr__(self) -> str:
        return f"Rate(a={self._a:g}, b={self._b:g})"

    def record(self) -> dict[str, Any]:
        return {"a": self._a, "b": self._b}

    def identity(self) -> str:
        return digest("Rate", self._a, self._b)

    def check(self, data: Responses) -> None:
        """Any data will do."""

    def is_summable(self, data: Responses) -> bool:
        return True

    def summed(self, rng: np.random.Generator, size: int, data: Responses) -> tuple[float, Params]:
        ones = int(data.successes.sum())
        a = self._a + ones
        b = self._b + (data.n - ones)
        log_evidence = special.betaln(a, b) - special.betaln(self._a, self._b)
        return float(log_evidence), {"rate": rng.beta(a, b, size)}

    def points(self, at: object, data: Responses) -> Floats:
        if at is None and data.t is None:
            return np.zeros(len(data.trials))
        return super().points(at, data)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        return params["rate"][:, np.newaxis].repeat(len(points), axis=1)

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        raise NoCurve("A rate has no doses. Its posterior is that of the parameter 'rate'.")
