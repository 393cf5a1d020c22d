"""The design of an assay: its groups, and its levels on a scale that has no unit."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.data.responses import Responses
from permsdask.support.arrays import Array, Floats, Ints
from permsdask.support.remedies import named, option

MOST_GROUPS, MOST_CELLS = 100, 5000
# Rounding positions makes them, and so every draw, the same in any unit.
_PLACES = 11


@dataclass(frozen=True, eq=False)
class Assay:
    """It is made from the levels and groups alone, never from the responses.

    A level's *position* is (x - middle) / span, where x is the level or its log. A control on the
    log scale is at -inf. A *cell* holds the rows of one group at one level.
    """

    groups: tuple[Any, ...]
    is_log: bool
    middle: float
    span: float
    levels: Floats
    """Of each row, in the table's units."""
    rows: Ints
    """Those that have trials."""
    trials: Ints
    """Of each of `rows`."""
    cell_of_row: Ints
    """For each of `rows`. Cells are in order of group, then level."""
    cell_levels: Floats
    cell_positions: Floats
    starts: Ints
    """Each group's first cell, and then their number."""
    batch_of_row: Ints | None = None
    """For each of `rows`, numbered in order of appearance."""

    @classmethod
    def of(cls, data: Responses, log_level: bool | None) -> "Assay":
        levels, rows = _table_levels(data), np.flatnonzero(data.trials)
        tested = levels[rows]
        if log_level and tested.min() < 0:
            raise ValueError(
                f"The level {tested.min():g} has no logarithm. If the levels are logs already, or "
                f"signed, leave {named('log_level')} out."
            )
        is_log = bool(tested.min() >= 0 if log_level is None else log_level)
        if is_log and not tested.any():
            raise ValueError("Every level is 0, so there is no curve to fit. Check the columns.")
        x = np.log(tested[tested > 0]) if is_log else tested
        middle, span = float(x.min() / 2 + x.max() / 2), float(x.max() - x.min())
        span = span or (math.log(10) if is_log else abs(middle) or 1.0)

        _, firsts, group = np.unique(data.stratum_of_row[rows], True, True)
        groups = (None,) if data.strata is None else tuple(data.strata[rows[firsts]].tolist())
        cells, cell_of_row = np.unique(np.stack((group, tested)), return_inverse=True, axis=1)
        _check_size(len(groups), cells.shape[1])
        starts = np.searchsorted(cells[0], np.arange(len(groups) + 1))
        positions = _positions(cells[1], is_log, middle, span).round(_PLACES)
        by_row = levels, rows, data.trials[rows], cell_of_row.ravel()
        batches = None if data.batches is None else _numbered(data.batches[rows])
        return cls(groups, is_log, middle, span, *by_row, cells[1], positions, starts, batches)

    def positions(self, levels: Floats) -> Floats:
        return _positions(levels, self.is_log, self.middle, self.span)

    @np.errstate(over="ignore")
    def levels_at(self, positions: float | Floats) -> Floats:
        x = self.middle + self.span * positions
        return np.asarray(np.exp(x) if self.is_log else x)

    @property
    def group_of_cell(self) -> Ints:
        return np.repeat(np.arange(len(self.groups)), np.diff(self.starts))

    @property
    def has_batches(self) -> bool:
        return self.batch_of_row is not None and bool(self.batch_of_row.any())

    @functools.cached_property
    def lot_of_row(self) -> Ints:
        """A *lot* is a row of counts. Single trials make one lot for each cell and batch."""
        if self.trials.max() > 1:
            return np.arange(len(self.rows))
        batches = 0 if self.batch_of_row is None else self.batch_of_row
        return np.unique(self.cell_of_row + len(self.cell_levels) * batches, return_inverse=True)[1]

    @property
    def has_counts(self) -> bool:
        """Whether any lot has several trials, and so could show scatter."""
        return bool(self.trials.sum() > self.lot_of_row.max() + 1)

    def group_number(self, label: Any) -> int:
        """A table's labels are text, so 2011 finds "2011"."""
        texts = [] if self.groups == (None,) else list(map(str, self.groups))
        for labels, wanted in ((self.groups, label), (texts, str(label))):
            if texts and wanted in labels:
                return labels.index(wanted)
        raise no_such_group(label, texts)

    def cells_of(self, group: int) -> slice:
        return slice(self.starts[group], self.starts[group + 1])

    def pooled(self, counts: Array) -> Floats:
        """From a count for each row of the data to one for each cell."""
        return np.bincount(self.cell_of_row, counts[self.rows]).astype(float, copy=False)

    def doses_of(self, group: int) -> Floats:
        """Its distinct levels in order, without a control on the log scale."""
        cells = self.cells_of(group)
        return np.asarray(self.cell_levels[cells][np.isfinite(self.cell_positions[cells])])

    @property
    def has_control(self) -> Array:
        """For each group. Among signed levels, 0 is no control."""
        lowest = self.cell_levels[self.starts[:-1]]
        return np.asarray((lowest == 0) & (lowest.min() == 0))


@np.errstate(divide="ignore")
def _positions(levels: Floats, is_log: bool, middle: float, span: float) -> Floats:
    return np.asarray(((np.log(levels) if is_log else levels) - middle) / span)


def no_such_group(label: Any, groups: list[str]) -> ValueError:
    if groups:
        return ValueError(f"There is no group {label!r}. They are {', '.join(map(repr, groups))}.")
    return ValueError(
        f"There is no group {label!r}: the data have none. Name the column that holds them, as in "
        f"{option('by', 'strain')}."
    )


def _numbered(labels: Array) -> Ints:
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])


def _table_levels(data: Responses) -> Floats:
    if data.t is None:
        raise ValueError(
            "fit needs a level for each row: use Responses.grouped(levels, successes, trials) or "
            "Responses(t=t, y=y)."
        )
    levels = data.t
    if data.log_level:  # Twelve digits undo the rounding of exp(log(level)).
        distinct, index = np.unique(levels, return_inverse=True)
        levels = np.array([float(f"{level:.12g}") for level in np.exp(distinct)])[index]
    if (odd := ~(np.abs(levels) < 1e300) & (data.trials > 0)).any():
        raise ValueError(
            f"fit needs finite levels, but row {odd.argmax()} has {levels[odd][0]:g}. "
            "Give the doses themselves, not their logs, with 0 for a control."
        )
    return levels


def _check_size(groups: int, cells: int) -> None:
    if groups > MOST_GROUPS:
        raise ValueError(
            f"There are {groups:,} groups, and fit takes at most {MOST_GROUPS}. Check the column "
            "that names them, or fit some at a time, each lot with the reference group."
        )
    if cells > MOST_CELLS:
        raise ValueError(
            f"There are {cells:,} distinct levels, counting each group's, and fit takes at most "
            f"{MOST_CELLS:,}. Round the levels to two or three digits."
        )
