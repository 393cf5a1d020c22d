"""The table of reported figures: a record for each, with what must be said beside it.

`tabulate` computes it once. The text, the JSON, the sheet, the picture and the report only lay it
out, so they cannot disagree about a figure, or about whether the data determine it.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from permsdask.checks.trend import MOSTLY
from permsdask.data import validate
from permsdask.lab.fit import quantities
from permsdask.lab.fit.assay_fit import AssayFit
from permsdask.lab.fit.logged_levels import why_no_potency
from permsdask.results.posterior_curves import Dose
from permsdask.support.remedies import option
from permsdask.support.wording import ends_name, number, with_interval

# The table's quantities, beside those of `quantities.OF_A_CURVE`.
DOSE = "dose"
ONE_HIT_SCALE = "one-hit scale"
POTENCY = "potency"
DOSE_RATIO = "dose ratio"
SCATTER = "scatter"

UNKNOWN = "not determined"

# The one-hit curve has gone this share at its scale, the level with one hit on average.
_ONE_HIT_P = 1 - math.exp(-1)
# From these probabilities on, it is said that a dose may be beyond the levels, or never reached.
_OFTEN_OUTSIDE = 0.2
_EVER_UNREACHED = 0.005
# A dose's true rate is told if its nearer tail and that of p differ by more than this factor.
_MATERIAL = 1.25

Assays = Mapping[Any, AssayFit | str]
"""By name, each assay's fit or why it has none. A lone fit is under None."""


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
        assays: Assays,
        p: Any,
        interval: float,
        reference: Any,
        absolute: bool = False,
        one_sided: bool = False,
    ) -> "Asked":
        """From a user's arguments, which it checks."""
        fits = list(_fitted(assays).values())
        if reference is not None and not any(has_group(fit, reference) for fit in fits):
            fits[0].assay.group_number(reference)  # Its error lists the groups.
        interval = validate.as_number(interval, "interval", above=0, below=1)
        return cls(
            p=as_shares(p),
            interval=interval,
            reference=reference,
            absolute=bool(absolute),
            one_sided=bool(one_sided),
        )

    @property
    def ends(self) -> str:
        return ends_name(self.interval, self.one_sided)


@dataclass(frozen=True, kw_only=True)
class Figure:
    """A row of the table. By default it is undetermined: its numbers would be the prior's."""

    assay: Any = None
    group: int
    """A place in the fit's `groups`."""
    quantity: str
    p: float = math.nan
    """Of a dose, or of a ratio of doses."""
    median: float | None = None
    lower: float | None = None
    upper: float | None = None
    text: str = UNKNOWN
    """The median as it is written, or what stands for it, as "above 32"."""
    ends: str = ""
    """The interval as it is written."""
    beside: Mapping[str, float] = field(default_factory=dict)
    """Further numbers: the other columns of `Fit.scatter`, or a dose's `outside`, `unreached` and
    `rate`. That is its true rate: of success if it is absolute, else of the outcome that rises."""
    notes: tuple[str, ...] = ()
    """All that must be said beside it. A picture has room only for the next two."""
    rate_note: str = ""
    """The true rate at a dose, if that is unlike p."""
    is_extrapolated: bool = False


@dataclass(frozen=True, kw_only=True)
class FigureTable:
    """The figures of one assay or of several, with the fits that they come from."""

    figures: list[Figure]
    asked: Asked
    assays: Assays
    references: dict[Any, int | None]
    """By assay, the number of the group that its ratios refer to. None if it has no ratios."""
    warnings: tuple[str, ...]

    @property
    def is_alone(self) -> bool:
        return None in self.assays

    @functools.cached_property
    def fits(self) -> dict[Any, AssayFit]:
        return _fitted(self.assays)

    @property
    def first_fit(self) -> AssayFit:
        """All the fits have its seed and its call."""
        return next(iter(self.fits.values()))

    def of(self, quantity: str) -> list[Figure]:
        """In order of assay, group and p."""
        return [figure for assay in self.fits for figure in self.of_assay(quantity, assay)]

    def of_assay(self, quantity: str, assay: Any) -> list[Figure]:
        groups = range(len(self.fits[assay].groups))
        return [figure for group in groups for figure in self.of_group(quantity, assay, group)]

    def of_group(self, quantity: str, assay: Any, group: int) -> list[Figure]:
        return self._index.get((quantity, assay, group), [])

    @functools.cached_property
    def _index(self) -> dict[tuple[str, Any, int], list[Figure]]:
        index = defaultdict(list)
        for figure in self.figures:
            index[figure.quantity, figure.assay, figure.group].append(figure)
        return index


def tabulate(assays: Assays, asked: Asked, warnings: tuple[str, ...]) -> FigureTable:
    figures = []
    references = {}
    for name, fit in _fitted(assays).items():
        references[name] = _reference(fit, asked, is_alone=name is None)
        for figure in _figures_of(fit, asked, references[name]):
            figures.append(replace(figure, assay=name))
    return FigureTable(
        figures=figures, asked=asked, assays=assays, references=references, warnings=warnings
    )


def _figures_of(fit: AssayFit, asked: Asked, reference: int | None) -> Iterator[Figure]:
    """Everything that is reported of one assay's groups."""
    for p in asked.p:
        yield from doses(fit, p, asked)
        if reference is not None:
            potencies = list(_potencies(fit, p, asked, reference))
            yield from potencies
            yield from map(_dose_ratio, potencies)
    if fit.is_one_hit:
        for dose in doses(fit, _ONE_HIT_P, asked._replace(absolute=False)):
            yield replace(dose, quantity=ONE_HIT_SCALE)
    for quantity in quantities.OF_A_CURVE:
        yield from _of_curves(fit, quantity, asked.interval)
    yield from _scatter(fit, asked.interval)


def doses(fit: AssayFit, p: float, asked: Asked) -> list[Figure]:
    """Each group's effective dose at p."""
    return [_dose(fit, group, p, asked) for group in range(len(fit.groups))]


def _dose(fit: AssayFit, group: int, p: float, asked: Asked) -> Figure:
    dose = fit.dose_of(group, p, asked.interval, asked.absolute, asked.one_sided)
    beside = {"outside": dose.outside, "unreached": dose.unreached, "rate": math.nan}
    figure = Figure(group=group, quantity=DOSE, p=p, beside=beside)
    if fit.verdicts[group]:
        if _verdict_holds(fit, group, p, asked.absolute):
            return replace(figure, text=verdict_text(fit, group))
        return figure

    rate = p if asked.absolute else fit.curves.of_group(group).rate_at_dose(p)
    rate_note = _rate_note(rate, p, fit.curves.is_falling)
    is_extrapolated = dose.outside >= MOSTLY > dose.unreached
    figure = _with_numbers(figure, dose.median, dose.lower, dose.upper)
    return replace(
        figure,
        text="never reached" if dose.unreached >= MOSTLY else figure.text,
        beside=beside | {"rate": rate},
        notes=tuple(_notes(dose, rate_note, is_extrapolated)),
        rate_note=rate_note,
        is_extrapolated=is_extrapolated,
    )


def _verdict_holds(fit: AssayFit, group: int, p: float, absolute: bool) -> bool:
    """A verdict such as "above 32" is about the ED50, and holds for the doses beyond it."""
    share = p
    if absolute:
        rate = 1 - p if fit.curves.is_falling else p
        floor, ceiling = np.median(fit.curves.of_group(group).plateaus(), axis=1)
        share = (rate - floor) / (ceiling - floor)
    return share >= 0.5 if fit.verdicts[group] == "above" else share <= 0.5


def verdict_text(fit: AssayFit, group: int) -> str:
    """What stands for an ED50 that the data do not determine. Empty if they do."""
    verdict = fit.verdicts[group]
    tested = fit.assay.doses_of(group)
    if verdict == "above":
        return f"above {number(tested[-1])}"
    if verdict == "below":
        return f"below {number(tested[0])}"
    return UNKNOWN if verdict else ""


def _rate_note(rate: float, p: float, is_falling: bool) -> str:
    """Empty if the rate is like p by its nearer tail: 52.8% passes for 50%, 2.9% not for 0.1%."""
    side = rate if p == 0.5 else p
    ratio = rate / p if side < 0.5 else (1 - rate) / (1 - p)
    if 1 / _MATERIAL <= ratio <= _MATERIAL:
        return ""
    tail_percent = 100 * min(rate, 1 - rate)
    places = max(1 - math.floor(math.log10(tail_percent or 1)), 0)
    name = "true rate of failure" if is_falling else "true rate"
    return f"{name} {100 * rate:.{places}f}%"


def _notes(dose: Dose, rate_note: str, is_extrapolated: bool) -> Iterator[str]:
    if rate_note:
        yield rate_note
    if dose.unreached >= _EVER_UNREACHED:
        yield f"P(never reached) = {dose.unreached:.2f}"
    if dose.outside - dose.unreached >= _OFTEN_OUTSIDE:
        outside = f"P(outside the tested levels) = {dose.outside:.2f}"
        yield f"extrapolated: {outside}" if is_extrapolated else outside


def _reference(fit: AssayFit, asked: Asked, is_alone: bool) -> int | None:
    """By default the first group whose doses are known. Among several assays, one that lacks the
    group that was named has no ratios, lest a column mix two references."""
    if is_alone and asked.reference is not None:
        return fit.assay.group_number(asked.reference)
    if len(fit.groups) == 1 or why_no_potency(fit.assay, fit.data):
        return None
    if asked.reference is None:
        return fit.verdicts.index(None) if None in fit.verdicts else 0
    return fit.assay.group_number(asked.reference) if has_group(fit, asked.reference) else None


def _potencies(fit: AssayFit, p: float, asked: Asked, base: int) -> Iterator[Figure]:
    records = quantities.potencies(fit, base, p, asked.interval, asked.absolute, asked.one_sided)
    for group, record in enumerate(records):
        figure = Figure(group=group, quantity=POTENCY, p=p)
        if fit.verdicts[base] or fit.verdicts[group] or not 0 < record["median"] < math.inf:
            yield figure
        else:
            yield _with_numbers(figure, record["median"], record["lower"], record["upper"])


def _dose_ratio(potency: Figure) -> Figure:
    """The inverse of a potency."""
    figure = replace(potency, quantity=DOSE_RATIO)
    if potency.median is None:
        return figure
    with np.errstate(divide="ignore"):
        inverses = np.reciprocal(np.array([potency.median, potency.upper, potency.lower]))
    return _with_numbers(figure, *inverses.tolist())


def _of_curves(
    fit: AssayFit, quantity: quantities.CurveQuantity, interval: float
) -> Iterator[Figure]:
    for group, record in enumerate(quantities.of_curves(fit, quantity, interval)):
        figure = Figure(group=group, quantity=quantity.name)
        if quantity.needs_doses and fit.verdicts[group]:
            yield figure
        else:
            numbers = record["median"], record["lower"], record["upper"]
            yield _with_numbers(figure, *numbers, written=quantity.written)


def _scatter(fit: AssayFit, interval: float) -> Iterator[Figure]:
    others = "probability", "heterogeneity", "batch_sd", "widening"
    for group, record in enumerate(quantities.scatter(fit, interval)):
        beside = {name: record[name] for name in others}
        figure = Figure(group=group, quantity=SCATTER, beside=beside)
        numbers = record["median"], record["lower"], record["upper"]
        yield _with_numbers(figure, *numbers, written=quantities.as_rate)


def _with_numbers(
    figure: Figure,
    median: float,
    lower: float,
    upper: float,
    written: quantities.Writer = with_interval,
) -> Figure:
    text, ends = written(median, lower, upper)
    return replace(figure, median=median, lower=lower, upper=upper, text=text, ends=ends)


def as_shares(p: Any) -> tuple[float, ...]:
    return tuple(validate.as_number(each, "p", above=0, below=1) for each in np.ravel(p).tolist())


def about_rates(absolute: str | None = None) -> str:
    """What every output says where a dose has a `rate_note`."""
    return (
        "EDp is p% of the way from background to ceiling. "
        f"For a success rate of p%, give {absolute or option('absolute', True)}."
    )


def ways_to_bounds(table: FigureTable) -> list[str]:
    """What would make an infinite bound finite. It comes from curves that never reach the rate."""
    ways = []
    for dose in table.of(DOSE):
        if not dose.beside["unreached"] > 0:
            continue
        fit = table.fits[dose.assay]
        if dose.upper == math.inf:
            ways.append(
                "An upper bound is infinite, since the data allow a curve that levels off short of "
                f"that rate. If you know that it does not, give {option('lapse', False)}."
            )
        if dose.lower in (-math.inf, 0 if fit.assay.is_log else None):
            ways.append(
                "A lower bound is open, since the data allow a background beyond that rate. If you "
                f"know that there is none, give {option('chance', 0)}."
            )
    return list(dict.fromkeys(ways))


def has_group(fit: AssayFit, label: Any) -> bool:
    return fit.groups != (None,) and (label in fit.groups or str(label) in map(str, fit.groups))


def _fitted(assays: Assays) -> dict[Any, AssayFit]:
    return {name: fit for name, fit in assays.items() if not isinstance(fit, str)}
