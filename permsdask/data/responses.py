"""The observed data: binary responses, one row per trial or grouped by level."""

import math
from typing import Any

import numpy as np

from permsdask._support import digest, html_card
from permsdask._types import Floats, Ints
from permsdask.data import checks


class Responses:
    """Binary responses: y[j] = 1 exactly when trial j's latent value is at most t[j].

    `y` may be 0/1, booleans or -1/+1. Leave `t` out when the thresholds come with the draws.

    >>> Responses(t=[0.5, 1.0, 2.0], y=[0, 1, 1])
    Responses(3 trials, 2 successes)
    >>> Responses.grouped([1, 2], successes=[3, 9], trials=[10, 10])
    Responses(20 trials in 2 groups, 12 successes)
    """

    t: Floats | None
    successes: Ints
    trials: Ints
    is_grouped: bool
    covariates: Any = None
    """A DataFrame of the covariates chosen in `read_table`."""
    columns: dict[str, str] | None = None
    """The column that `read_table` took for each role."""

    def __init__(self, t: Any = None, y: Any = None) -> None:
        if y is None:
            raise TypeError("y is missing. Write Responses(t=t, y=y) or Responses(y=y).")
        values = _vector(y, "y")
        zero = -1 if (values == -1).any() and not (values == 0).any() else 0
        odd = (values != 1) & (values != zero)
        fault = f"is {values[np.argmax(odd)]:g}. Code the responses as 0/1, booleans or -1/+1."
        checks.refuse_where(odd, "y", fault)
        self._fill(t, "t", values == 1, np.ones(len(values)), is_grouped=False)

    @classmethod
    def grouped(cls, levels: Any, successes: Any, trials: Any) -> "Responses":
        """A table with a row per group. Its marginal likelihood includes the binomial factors."""
        successes, trials = _counts(successes, "successes"), _counts(trials, "trials")
        if len(successes) != len(trials):
            raise ValueError(
                f"successes has {len(successes)} rows but trials has {len(trials)}; "
                "give one of each per group."
            )
        checks.check_size(trials.sum(), "trials")
        row = int(np.argmax(successes > trials))
        checks.refuse_where(
            successes > trials,
            "successes",
            f"is {successes[row]:.0f}, but row {row} has only {trials[row]:.0f} trials. "
            "Correct the row, or check the order of the arguments.",
        )
        if not trials.any():
            raise ValueError("trials are all zero; there must be at least one trial.")
        data = cls.__new__(cls)
        data._fill(levels, "levels", successes, trials, is_grouped=True)
        return data

    def _fill(self, t: Any, t_name: str, successes: Any, trials: Any, is_grouped: bool) -> None:
        self.t = None if t is None else _vector(t, t_name).copy()
        if self.t is not None and len(self.t) != len(trials):
            raise ValueError(
                f"{t_name} has {len(self.t)} values but the responses have {len(trials)} rows; "
                "give one threshold per row."
            )
        self.successes, self.trials = successes.astype(np.int64), trials.astype(np.int64)
        self.is_grouped = is_grouped
        for array in (self.t, self.successes, self.trials):
            if array is not None:
                array.flags.writeable = False

    @property
    def n(self) -> int:
        """The number of trials, which is the number of values in a draw."""
        return int(self.trials.sum())

    @property
    def y(self) -> Ints | None:
        """The responses as 0/1, or None for grouped data."""
        return None if self.is_grouped else self.successes

    @property
    def levels(self) -> Floats | None:
        """Another name for `t`."""
        return self.t

    def _with_thresholds(self, t: Floats | None) -> "Responses":
        if self.is_grouped:
            return Responses.grouped(t, self.successes, self.trials)
        return Responses(t, self.successes)

    def _log_factor(self) -> float:
        """What turns a mean permutation number into a marginal likelihood."""
        grouped = self.trials > 1
        return math.fsum(
            math.lgamma(m + 1) - math.lgamma(s + 1) - math.lgamma(m - s + 1)
            for s, m in zip(self.successes[grouped], self.trials[grouped], strict=True)
        ) - math.lgamma(self.n + 1)

    def _identity(self) -> str:
        return digest(self.t, self.successes, self.trials)

    def __repr__(self) -> str:
        groups = f" in {len(self.trials):,} groups" if self.is_grouped else ""
        return f"Responses({self.n:,} trials{groups}, {self.successes.sum():,} successes)"

    def _repr_html_(self) -> str:
        fields = {"rows": len(self.trials), "trials": self.n, "successes": self.successes.sum()}
        taken = {f"{role} column": name for role, name in (self.columns or {}).items()}
        return html_card("Responses", {name: f"{v:,}" for name, v in fields.items()} | taken)


def check_responses(data: Any) -> Responses:
    if not isinstance(data, Responses):
        raise TypeError(
            f"data must be Responses, not {type(data).__name__}. Build it with "
            "Responses(t=t, y=y), Responses.grouped(...) or read_table(...)."
        )
    return data


def _vector(values: Any, name: str) -> Floats:
    shape = getattr(values, "shape", None)
    length = shape[0] if shape else len(values) if isinstance(values, list | tuple | range) else 0
    if not (name == "t" and shape and len(shape) > 1):
        checks.check_size(length, name)
        shape = checks.as_array(values, name).shape
    if len(shape) != 1:
        per_draw = " Thresholds that vary by draw go in Draws(x, t=...)." * (name == "t")
        raise ValueError(f"{name} must be one-dimensional, but has shape {shape}.{per_draw}")
    if shape[0] == 0:
        raise ValueError(f"{name} is empty; there must be at least one trial.")
    return checks.as_complete(values, name, rounding=False)


def _counts(values: Any, name: str) -> Floats:
    counts = _vector(values, name)
    odd = ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))
    fault = f"is {counts[np.argmax(odd)]:g}. Counts must be whole numbers, not negative."
    checks.refuse_where(odd, name, fault)
    return counts
