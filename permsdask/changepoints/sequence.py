"""A sequence of rows, the placements of changes that it has room for, and their prior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.checks.doubts import Doubt
from permsdask.data import validate
from permsdask.data.responses import Responses, check_responses
from permsdask.support.arrays import Floats, Ints
from permsdask.support.remedies import named, option, worded

MOST_CHANGES = 10
MOST_ROWS = 20_000
MOST_TRIALS = 100_000
"""For any model but a rate."""

# So many rows may well be at the levels 1, 2, 3 and on.
_MOST_STEPS = 20

_SORTED = Doubt(
    "sorted lots",
    "The rows are in order of level, and were taken to be in order of time. read_table sorts a "
    "file's counts by level unless it is given purpose='changepoint'.",
)
_SORTED_AT_COMMAND = "The rows are in order of level, and were taken to be in order of time."


@dataclass(frozen=True)
class Sequence:
    data: Responses
    margin: int
    """The fewest rows in a segment."""
    most: int
    """The most changes, which the rows have room for."""

    @classmethod
    def checked(cls, data: Any, margin: Any, most: Any, analysis: str) -> "Sequence":
        check_responses(data)
        if data.strata is not None:
            raise ValueError(
                f"{analysis} follows one sequence of trials, but these data have strata. "
                "Analyse each stratum by itself, or leave the strata out."
            )
        most = validate.as_whole(most, named("most"))
        if most > MOST_CHANGES:
            raise ValueError(
                f"{named('most')} is {most:,}, and the limit is {MOST_CHANGES}. Lower it, or "
                "analyse the sequence in parts."
            )
        margin = validate.as_whole(margin, "margin")
        rows = len(data.trials)
        if 2 * margin > rows:
            unit = "rows" if data.is_grouped else "trials"
            raise ValueError(
                f"{option('margin', margin)} leaves no tau among {rows} {unit}. Lower it."
            )
        return cls(data, margin=margin, most=min(most, rows // margin - 1))

    def check_size(self, is_exact: bool) -> None:
        if self.rows > MOST_ROWS:
            raise ValueError(
                f"The sequence has {self.rows:,} rows, and the limit is {MOST_ROWS:,}. Pool "
                "neighbouring trials into lots, or analyse it in parts."
            )
        if self.data.n > MOST_TRIALS and not is_exact:
            raise ValueError(
                f"The sequence has {self.data.n:,} trials, and the limit for any model but a rate "
                f"is {MOST_TRIALS:,}. Analyse it in parts."
            )

    def doubts(self, has_levels: bool) -> tuple[str, ...]:
        """A table of counts by dose looks just like a sequence of lots, and a row's number like a
        level."""
        t = self.data.t
        is_counter = t is not None and len(t) > _MOST_STEPS and (np.diff(t) == 1).all()
        if is_counter and has_levels:
            rate = worded(python="models.Rate()", command=option("model", "rate"))
            text = (
                "The levels go up by one from each row to the next. If they only number the "
                f"rows, a curve over them takes up any change, and hides it. Use {rate} instead."
            )
            return (Doubt("counter as level", text),)
        if not self.data.is_grouped or t is None or t[0] == t[-1] or (t[1:] < t[:-1]).any():
            return ()
        return (Doubt(_SORTED.code, worded(python=_SORTED, command=_SORTED_AT_COMMAND)),)

    @property
    def rows(self) -> int:
        return len(self.data.trials)

    @property
    def tau(self) -> Ints:
        """The numbers of rows after which there may be a change."""
        return np.arange(self.margin, self.rows - self.margin + 1)

    @property
    def ones(self) -> Ints:
        return self.data.successes

    @property
    def zeros(self) -> Ints:
        return self.data.trials - self.data.successes

    def log_factors(self) -> Floats:
        """By number of changes, what turns a sum over placements into a marginal likelihood."""
        placements = (
            math.comb(self.rows - (changes + 1) * self.margin + changes, changes)
            for changes in range(self.most + 1)
        )
        return np.array([self.data.log_binomials() - math.log(count) for count in placements])


def prior_of_numbers(prior: Any, most: int, room: int) -> Floats:
    """The probability of 0 to `most` changes, of which only up to `room` get any."""
    shares = np.zeros(most + 1)
    if prior is None or np.ndim(prior) == 0:
        change = validate.as_number(0.5 if prior is None else prior, "prior", above=0, below=1)
        shares[0] = 1 - change
        shares[1 : room + 1] = change / room
        return shares
    given = validate.as_finite(prior, "prior")
    if given.shape != shares.shape or (given < 0).any() or abs(given.sum() - 1) > 1e-6:
        raise ValueError(
            f"prior must be the probability of any change, or {most + 1} probabilities that sum "
            f"to 1: those of 0 to {most} changes."
        )
    shares[: room + 1] = given[: room + 1]
    if not shares.any():
        raise ValueError(
            f"The rows have room for at most {room} changes, to which prior gives no probability. "
            "Lower the margin, or change the prior."
        )
    return np.asarray(shares / shares.sum())
