"""A fit's doses and ratios as every output states them, with what must be said beside each."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from permsdask.checks.trend import MOSTLY
from permsdask.data import validate
from permsdask.lab.fit import fit_groups
from permsdask.lab.fit.logged_levels import why_no_potency
from permsdask.support.remedies import option
from permsdask.support.wording import ends_name, number, with_interval

if TYPE_CHECKING:
    from permsdask.lab.fit.dose_result import DoseResult
    from permsdask.lab.fit.result import Fit

UNKNOWN = "not determined"
ONE_HIT_P = 1 - math.exp(-1)
"""The one-hit curve has gone this share at its scale, the level with one hit on average."""

_OFTEN_OUTSIDE, _EVER = 0.2, 0.005
# A dose's true rate is told if its nearer tail and that of p differ by more than this factor.
_MATERIAL = 1.25


class Asked(NamedTuple):
    """The figures that a reader wants."""

    p: tuple[float, ...] = (0.5,)
    interval: float = 0.9
    reference: Any = None
    absolute: bool = False
    one_sided: bool = False

    @classmethod
    def of(
        cls,
        result: "DoseResult",
        p: Any,
        interval: float,
        reference: Any,
        absolute: bool = False,
        one_sided: bool = False,
    ) -> "Asked":
        fits = [fit for fit in result.assays().values() if not isinstance(fit, str)]
        if reference is not None and not any(has_group(fit, reference) for fit in fits):
            fits[0].assay.group_number(reference)
        interval = validate.as_number(interval, "interval", above=0, below=1)
        return cls(as_shares(p), interval, reference, bool(absolute), bool(one_sided))

    @property
    def ends(self) -> str:
        return ends_name(self.interval, self.one_sided)


class Figure(NamedTuple):
    """An effective dose, or a potency at one. The numbers are None if they would be the prior's."""

    p: float
    median: float | None
    lower: float | None
    upper: float | None
    text: str
    ends: str = ""
    outside: float = 0.0
    unreached: float = 0.0
    rate: float = math.nan
    """The true rate at a dose: of success if it is absolute, else of the outcome that rises."""

    @property
    def is_extrapolated(self) -> bool:
        return self.median is not None and self.outside >= MOSTLY > self.unreached

    @property
    def is_unlike_its_rate(self) -> bool:
        """Judged by the nearer tail: 2.9% is not 0.1%, while 52.8% will pass for 50%."""
        side = self.rate if self.p == 0.5 else self.p
        ratio = self.rate / self.p if side < 0.5 else (1 - self.rate) / (1 - self.p)
        return self.median is not None and not 1 / _MATERIAL <= ratio <= _MATERIAL

    def rate_text(self, is_falling: bool) -> str:
        places = max(1 - math.floor(math.log10(100 * min(self.rate, 1 - self.rate) or 1)), 0)
        return f"true rate {'of failure ' if is_falling else ''}{100 * self.rate:.{places}f}%"

    def notes(self, is_falling: bool) -> list[str]:
        found = [self.rate_text(is_falling)] if self.is_unlike_its_rate else []
        if self.median is None:
            return found
        if self.unreached >= _EVER:
            found.append(f"P(never reached) = {self.unreached:.2f}")
        if self.outside - self.unreached >= _OFTEN_OUTSIDE:
            opening = "extrapolated: " if self.is_extrapolated else ""
            found.append(f"{opening}P(outside the tested levels) = {self.outside:.2f}")
        return found


def as_shares(p: Any) -> tuple[float, ...]:
    return tuple(validate.as_number(each, "p", above=0, below=1) for each in np.ravel(p).tolist())


def about_rates(absolute: str | None = None) -> str:
    """What every output says where a dose is unlike its rate."""
    return (
        "EDp is p% of the way from background to ceiling. "
        f"For a success rate of p%, give {absolute or option('absolute', True)}."
    )


def has_group(fit: "Fit", label: Any) -> bool:
    return fit.groups != (None,) and (label in fit.groups or str(label) in map(str, fit.groups))


def verdict_text(fit: "Fit", group: int) -> str:
    """What stands for an ED50 that the data do not determine, as "above 32"."""
    verdict, tested = fit.verdicts[group], fit.assay.doses_of(group)
    if verdict in ("above", "below"):
        return f"{verdict} {number(tested[-1 if verdict == 'above' else 0])}"
    return UNKNOWN if verdict else ""


def doses(fit: "Fit", asked: Asked) -> list[list[Figure]]:
    """For each group, and each p."""
    return [[dose(fit, group, p, asked) for p in asked.p] for group in range(len(fit.groups))]


def dose(fit: "Fit", group: int, p: float, asked: Asked) -> Figure:
    found = fit.dose_of(group, p, asked.interval, asked.absolute, asked.one_sided)
    if verdict := fit.verdicts[group]:
        # "Above 32" is said of the ED50, and holds for the doses beyond it.
        share = 1 - p if asked.absolute and fit.curves.is_falling else p
        if asked.absolute:
            floor, ceiling = np.median(fit.curves.of_group(group).plateaus(), axis=1)
            share = (share - floor) / (ceiling - floor)
        holds = share >= 0.5 if verdict == "above" else share <= 0.5
        return Figure(
            p, None, None, None, verdict_text(fit, group) if holds else UNKNOWN, "", *found[3:]
        )
    text, ends = with_interval(*found[:3])
    if found.unreached >= MOSTLY:
        text = "never reached"
    rate = p if asked.absolute else fit.curves.of_group(group).rate_at_dose(p)
    return Figure(p, *found[:3], text, ends, found.outside, found.unreached, rate)


def reference_of(fit: "Fit", asked: Asked, is_alone: bool) -> int | None:
    """By default the first group whose doses are known. Among several assays, one that lacks the
    group that was named has no ratios, lest a column mix two references."""
    if is_alone and asked.reference is not None:
        return fit.assay.group_number(asked.reference)
    if len(fit.groups) == 1 or why_no_potency(fit.assay, fit.data):
        return None
    if asked.reference is None:
        return fit.verdicts.index(None) if None in fit.verdicts else 0
    return fit.assay.group_number(asked.reference) if has_group(fit, asked.reference) else None


def potencies(fit: "Fit", asked: Asked, base: int) -> list[list[Figure]]:
    """For each group, and each p."""
    found: list[list[Figure]] = [[] for _ in fit.groups]
    for p in asked.p:
        records = fit_groups.potencies(
            fit, base, p, asked.interval, asked.absolute, asked.one_sided
        )
        for group, ends in enumerate(map(fit_groups.ends, records)):
            if fit.verdicts[base] or fit.verdicts[group] or not 0 < ends[0] < math.inf:
                found[group].append(Figure(p, None, None, None, UNKNOWN))
            else:
                found[group].append(Figure(p, ends[0], ends[1], ends[2], *with_interval(*ends)))
    return found


def inverse(potency: Figure) -> Figure:
    """The dose ratio."""
    if potency.median is None:
        return potency
    with np.errstate(divide="ignore"):
        ends = np.reciprocal(np.array([potency.median, potency.upper, potency.lower])).tolist()
    return Figure(potency.p, ends[0], ends[1], ends[2], *with_interval(*ends))


def one_hit_scales(fit: "Fit", asked: Asked) -> list[Figure]:
    """For each group, if the one-hit curve is the only one."""
    groups = range(len(fit.groups) if fit.is_one_hit else 0)
    return [dose(fit, group, ONE_HIT_P, asked._replace(absolute=False)) for group in groups]


def candidates(fit: "Fit") -> list[dict[str, Any]]:
    """The figures of each row of `Fit.models`."""
    best = max(fit.rows, key=lambda row: row.log_ml)
    return [
        {
            "log_ml": row.log_ml,
            "se": row.se,
            "log_bf": row.log_ml - best.log_ml,
            "log_bf_se": 0.0 if row is best else float(np.hypot(row.se, best.se)),
            "probability": row.probability,
            "reliable": row.reliable,
        }
        for row in fit.rows
    ]
