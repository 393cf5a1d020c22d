"""The result of `segment`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from permsdask._version import __version__
from permsdask.data.responses import Responses
from permsdask.results.result import Result
from permsdask.support.arrays import Floats, Ints
from permsdask.support.sections import Section
from permsdask.support.strict_json import strict
from permsdask.support.wording import with_error, with_interval

Columns = dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Segmentation(Result):
    """How many changes a sequence has, and where.

    changes      a DataFrame by number of changes: `log_ml`, `se`, `prior` and `probability`
    probability  a Series by `tau`: that there is a change after so many rows
    best         the taus of the likeliest placement of the likeliest number
    segments     a DataFrame of that placement. A segment is the rows [start:stop], and has its
                 `rate` or its `ed50`, with a 90% interval from `lower` to `upper`
    samples      the draws for each segment; 0 if the sums are exact
    """

    best: tuple[int, ...]
    samples: int
    seed: int | None
    reliable: bool
    warnings: tuple[str, ...]
    tau: Ints
    data: Responses
    _changes: Columns = field(repr=False)
    _probability: Floats = field(repr=False)
    _segments: Columns = field(repr=False)

    @property
    def changes(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self._changes).rename_axis("changes")

    @property
    def probability(self) -> Any:
        import pandas as pd

        return pd.Series(self._probability, pd.Index(self.tau, name="tau"), name="probability")

    @property
    def segments(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self._segments).rename_axis("segment")

    def summary(self) -> Any:
        """The same as `changes`."""
        return self.changes

    def to_dict(self) -> dict[str, Any]:
        numbers = {"changes": np.arange(len(self._changes["se"]))}
        fields = {
            "changes": _records(numbers | self._changes),
            "best": self.best,
            "segments": _records(self._segments),
            "tau": self.tau,
            "probability": self._probability,
            "samples": self.samples,
            "seed": self.seed,
            "reliable": self.reliable,
            "warnings": self.warnings,
            "version": __version__,
        }
        return dict(strict(fields))

    def headline(self) -> Section:
        probability = self._changes["probability"]
        fields = {
            "changes": str(len(self.best)),
            "probability": f"{probability[len(self.best)]:.3f}",
            "after": str(list(self.best)),
        }
        if not len(self._segments["start"]):
            fields = {"changes": "unknown"}
        if self.seed is not None:
            fields |= {"draws": f"{self.samples:,}", "seed": str(self.seed)}
        return self._headline(fields)

    def sections(self) -> list[Section]:
        unit = "row" if self.data.is_grouped else "trial"
        likeliest = f"a change after {unit} {', and after '.join(map(str, self.best))}"
        if not self.best:
            likeliest = "no change" if len(self._segments["start"]) else "unknown"
        lines = [("likeliest", likeliest), self.reliable_line()]
        if self.seed is None:
            lines.append(("method", "exact"))
        else:
            lines += [("draws", f"{self.samples:,} for each segment"), self.seed_line()]
        return [self._of_numbers(), self._of_segments(unit), Section("", (), lines)]

    def _of_numbers(self) -> Section:
        rows = []
        for number, row in enumerate(_records(self._changes)):
            log_ml = with_error(row["log_ml"], row["se"]) if row["se"] else f"{row['log_ml']:.3f}"
            if np.isnan(row["se"]):
                log_ml = "no room"
            rows.append((str(number), log_ml, f"{row['prior']:.3g}", f"{row['probability']:.3f}"))
        return Section("", ("changes", "log ML", "prior", "probability"), rows)

    def _of_segments(self, unit: str) -> Section:
        head: tuple[str, ...] = (f"{unit}s", "successes")
        figure = next((name for name in ("rate", "ed50") if name in self._segments), None)
        if figure:
            of_level = "log ED50" if self.data.log_level else "ED50"
            head += ("rate" if figure == "rate" else of_level, "90% interval")
        rows = []
        for row in _records(self._segments):
            cells = f"{row['start'] + 1} to {row['stop']}", f"{row['successes']} of {row['trials']}"
            fit = with_interval(row[figure], row["lower"], row["upper"]) if figure else ()
            rows.append((*cells, *fit))
        return Section("", head, rows)


def _records(columns: Columns) -> list[dict[str, Any]]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
