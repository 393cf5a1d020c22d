"""The observed data: binary responses, one row per trial or grouped by level."""

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.labels import common_rows, row_labels
from permsdask.support.arrays import Array, Floats, Ints
from permsdask.support.digest import digest
from permsdask.support.sections import Section, Shown


class Responses(Shown):
    """Binary responses: y[j] = 1 exactly when trial j's latent value is at most t[j].

    `y` may be 0/1, booleans or -1/+1. Leave `t` out when the thresholds come with the draws.
    With `strata`, a label per row, values need be exchangeable only within a stratum.
    `batches` label the rows that were tested together, so that `fit` allows for a shift in each.

    >>> Responses(t=[0.5, 1.0, 2.0], y=[0, 1, 1])
    Responses(3 trials, 2 successes)
    >>> Responses.grouped([1, 2], successes=[3, 9], trials=[10, 10])
    Responses(20 trials in 2 rows, 12 successes)
    """

    t: Floats | None
    successes: Ints
    trials: Ints
    is_grouped: bool
    strata: Array | None = None
    """A label per row."""
    batches: Array | None = None
    """A label per row, for the day, run or laboratory. Only `fit` uses them."""
    log_level: bool = False
    """Whether `read_table` took the natural log of the table's levels."""
    covariates: Any = None
    """A DataFrame of the covariates chosen in `read_table`."""
    columns: dict[str, str] | None = None
    """The column that `read_table` took for each role."""
    unused_counts: tuple[str, ...] = ()
    """The columns that `read_table` left out, though they may count subjects."""
    doubts: tuple[str, ...] = ()
    """The warnings of `read_table(..., purpose="fit")`, for the fit's table and report."""
    index: Array | None = None
    """The rows' labels, if they came from pandas."""

    def __init__(
        self, t: Any = None, y: Any = None, strata: Any = None, batches: Any = None
    ) -> None:
        if y is None:
            raise TypeError("y is missing. Write Responses(t=t, y=y) or Responses(y=y).")
        values = _vector(y, "y")
        zero = -1 if (values == -1).any() and not (values == 0).any() else 0
        odd = (values != 1) & (values != zero)
        fault = f"is {values[np.argmax(odd)]:g}. Code the responses as 0/1, booleans or -1/+1."
        validate.refuse_where(odd, "y", fault)
        self._fill(t, "t", values == 1, np.ones(len(values)), strata, batches, is_grouped=False)
        self.index = _common_index(y=y, t=t, strata=strata, batches=batches)

    @classmethod
    def grouped(
        cls, levels: Any, successes: Any, trials: Any, strata: Any = None, batches: Any = None
    ) -> "Responses":
        """A table with counts in each row. Its marginal likelihood has the binomial factors."""
        index = _common_index(
            successes=successes, trials=trials, levels=levels, strata=strata, batches=batches
        )
        successes, trials = _counts(successes, "successes"), _counts(trials, "trials")
        if len(successes) != len(trials):
            raise ValueError(
                f"successes has {len(successes)} rows but trials has {len(trials)}; "
                "give one of each per row."
            )
        validate.check_size(trials.sum(), "trials")
        row = int(np.argmax(successes > trials))
        validate.refuse_where(
            successes > trials,
            "successes",
            f"is {successes[row]:.0f}, but row {row} has only {trials[row]:.0f} trials. "
            "Correct the row, or check the order of the arguments.",
        )
        if not trials.any():
            raise ValueError("trials are all zero; there must be at least one trial.")
        data = cls.__new__(cls)
        cls._fill(data, levels, "levels", successes, trials, strata, batches, is_grouped=True)
        data.index = index
        return data

    def _fill(
        self,
        t: Any,
        t_name: str,
        successes: Any,
        trials: Any,
        strata: Any,
        batches: Any,
        is_grouped: bool,
    ) -> None:
        self.t = None if t is None else _vector(t, t_name).copy()
        if self.t is not None and len(self.t) != len(trials):
            raise ValueError(
                f"{t_name} has {len(self.t)} values but the responses have {len(trials)} rows; "
                "give one threshold per row."
            )
        self.successes, self.trials = successes.astype(np.int64), trials.astype(np.int64)
        self.is_grouped = is_grouped
        self.strata = None if strata is None else _labels(strata, "strata", len(trials))
        self.batches = None if batches is None else _labels(batches, "batches", len(trials))
        for array in (self.t, self.successes, self.trials, self.strata, self.batches):
            if array is not None:
                array.flags.writeable = False

    @functools.cached_property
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

    @functools.cached_property
    def trial_strata(self) -> Array | None:
        """The label of each column of a draw. A grouped table's trials are in row order."""
        if self.strata is None:
            return None
        labels = np.repeat(self.strata, self.trials)
        labels.flags.writeable = False
        return labels

    @functools.cached_property
    def stratum_of_row(self) -> Ints:
        """Strata numbered in order of appearance; all zero without any."""
        if self.strata is None:
            return np.zeros(len(self.trials), np.int64)
        numbers: dict[Any, int] = {}
        return np.array([numbers.setdefault(key, len(numbers)) for key in self.strata.tolist()])

    def log_orders(self) -> float:
        """The log of the number of ways to hand a draw's values to the trials."""
        sizes = np.bincount(self.stratum_of_row, self.trials)
        return math.fsum(math.lgamma(size + 1) for size in sizes)

    def log_factor(self) -> float:
        """What turns a mean permutation number into a marginal likelihood."""
        return self.log_binomials() - self.log_orders()

    def log_binomials(self) -> float:
        grouped = self.trials > 1
        return math.fsum(
            math.lgamma(m + 1) - math.lgamma(s + 1) - math.lgamma(m - s + 1)
            for s, m in zip(self.successes[grouped], self.trials[grouped], strict=True)
        )

    def record(self) -> dict[str, Any]:
        """What a saved result keeps."""
        names = "t successes trials is_grouped strata batches log_level covariates columns"
        record = {name: getattr(self, name) for name in names.split()}
        if self.doubts:
            record["doubts"] = self.doubts
        return record

    @classmethod
    def from_record(
        cls, t: Any, successes: Ints, trials: Ints, is_grouped: bool, strata: Any, **read: Any
    ) -> "Responses":
        labels = strata, read.get("batches")
        data = (
            cls.grouped(t, successes, trials, *labels) if is_grouped else cls(t, successes, *labels)
        )
        data.log_level, data.columns = read["log_level"], read["columns"]
        data.covariates = read["covariates"]
        if "doubts" in read:
            data.doubts = tuple(read["doubts"])
        return data

    def identity(self) -> str:
        strata = () if self.strata is None else (self.stratum_of_row,)
        return digest(self.t, self.successes, self.trials, *strata)

    def __repr__(self) -> str:
        groups = f" in {len(self.trials):,} rows" if self.is_grouped else ""
        if self.strata is not None:
            count = self.stratum_of_row.max() + 1
            groups += f", {count:,} {'stratum' if count == 1 else 'strata'}"
        return f"Responses({self.n:,} trials{groups}, {self.successes.sum():,} successes)"

    def headline(self) -> Section:
        fields = {"rows": len(self.trials), "trials": self.n, "successes": self.successes.sum()}
        taken = {f"{role} column": name for role, name in (self.columns or {}).items()}
        if self.unused_counts:
            taken["unused counts"] = ", ".join(self.unused_counts)
        return Section.of("Responses", {name: f"{v:,}" for name, v in fields.items()} | taken)


def check_responses(data: Any) -> Responses:
    if not isinstance(data, Responses):
        raise TypeError(
            f"data must be Responses, not {type(data).__name__}. Build it with "
            "Responses(t=t, y=y), Responses.grouped(...) or read_table(...)."
        )
    return data


def _common_index(**columns: Any) -> Array | None:
    return common_rows({name: row_labels(values) for name, values in columns.items()})


def _vector(values: Any, name: str) -> Floats:
    shape = getattr(values, "shape", None)
    length = shape[0] if shape else len(values) if isinstance(values, list | tuple | range) else 0
    if not (name == "t" and shape and len(shape) > 1):
        validate.check_size(length, name)
        shape = validate.as_array(values, name).shape
    if len(shape) != 1:
        per_draw = " Thresholds that vary by draw go in Draws(x, t=...)." * (name == "t")
        raise ValueError(f"{name} must be one-dimensional, but has shape {shape}.{per_draw}")
    if shape[0] == 0:
        raise ValueError(f"{name} is empty; there must be at least one trial.")
    return validate.as_complete(values, name, rounding=False)


def _labels(labels: Any, name: str, rows: int) -> Array:
    given = labels.tolist() if hasattr(labels, "tolist") else labels
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != rows:
        raise ValueError(f"{name} must be a list with a label for each of the {rows} rows.")
    for row, label in enumerate(given):
        if not isinstance(label, Hashable):
            raise TypeError(f"{name}[{row}] is {label!r}; use text or numbers as labels.")
        if label is None or not isinstance(same := label == label, bool | np.bool_) or not same:
            raise ValueError(f"{name}[{row}] is missing. Give every row a label.")
    kinds = set(map(type, given))
    if len(kinds) == 1 and issubclass(kinds.pop(), int | float):
        return np.array(given)
    return np.fromiter(given, object, rows)


def _counts(values: Any, name: str) -> Floats:
    counts = _vector(values, name)
    odd = ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))
    fault = f"is {counts[np.argmax(odd)]:g}. Counts must be whole numbers, not negative."
    validate.refuse_where(odd, name, fault)
    return counts
