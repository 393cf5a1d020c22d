"""What `fit` found for one assay. Every reported figure is computed from this."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from permsdask.checks.trend import Verdict
from permsdask.data.links import ONE_HIT
from permsdask.data.responses import Responses
from permsdask.lab.assay import Assay
from permsdask.results.posterior_curves import Curves, Dose, median_and_ends
from permsdask.results.result import Result
from permsdask.support.wording import dose_name

_HARMLESS_SHARE_OF_TAIL = 0.1


class Row(NamedTuple):
    """A candidate in the table of models."""

    name: Any
    log_ml: float
    se: float
    probability: float
    reliable: bool


@dataclass(frozen=True, eq=False, repr=False)
class AssayFit(Result):
    """The fields of a `Fit`, which are a stored format. `Fit` adds the tables and the outputs."""

    data: Responses
    misfit: float
    reliable: bool
    warnings: tuple[str, ...]
    priors: dict[str, str]
    seed: int
    curves: Curves
    rows: tuple[Row, ...]
    structures: dict[str, float]
    verdicts: tuple[Verdict, ...]
    """For each group whose doses the data do not tell: what is known instead."""
    cautions: tuple[str, ...]
    """Warnings in a few words, for a picture."""
    faults: tuple[str, ...]
    call: str
    differing: Curves | None = None
    """The curves that differ between groups, if `curves` has others: the user's own models."""
    misfits: tuple[float, ...] = ()
    """For each group, the p-value of its curve's shape. Older fits lack it and the next two."""
    widenings: tuple[float, ...] = ()
    doubts: tuple[tuple[str, ...], ...] = ()
    """For each group, the warnings that concern it, in brief."""

    @property
    def assay(self) -> Assay:
        assert isinstance(self.curves.assay, Assay)
        return self.curves.assay

    @property
    def groups(self) -> tuple[Any, ...]:
        return self.assay.groups

    @property
    def direction(self) -> str:
        return "falling" if self.curves.is_falling else "rising"

    @property
    def is_one_hit(self) -> bool:
        return all(getattr(part.curve, "link", None) == ONE_HIT for part in self.curves.parts)

    def dose_of(
        self, group: int, p: float, interval: float, absolute: bool, one_sided: bool
    ) -> Dose:
        """One row of `effective_dose`, by the group's number."""
        tested = self.assay.doses_of(group)
        if not len(tested):
            nan = math.nan
            return Dose(median=nan, lower=nan, upper=nan, outside=1.0, unreached=nan)
        refuse_far_tail(self.curves, p, interval)
        curves = self.curves.of_group(group)
        return curves.dose(p, interval, (tested[0], tested[-1]), absolute, one_sided)


def refuse_far_tail(curves: Curves, p: float, interval: float) -> None:
    """Simulated curves do not know their far tails. Too few to move an interval's end may pass."""
    blind = [part for part in curves.parts if part.curve.farthest_tail() > min(p, 1 - p) + 1e-12]
    share = sum(part.weights.sum() for part in blind) / curves.weights.sum()
    if share > _HARMLESS_SHARE_OF_TAIL * median_and_ends(interval)[1]:
        farthest = min(max(part.curve.farthest_tail() for part in blind), 0.5)
        raise ValueError(
            f"A simulator among your own models has the probability {share:.2g}, and its curves "
            f"have too few values for an {dose_name(p)}: p must be from {farthest:.2g} to "
            f"{1 - farthest:.4g}. For a farther tail, use models.Parametric with a cdf."
        )
