"""Which curves `fit` weighs: every combination of the choices that the user has left open."""

import itertools
from dataclasses import dataclass
from typing import Any

from permsdask.data import validate
from permsdask.data.links import ONE_HIT
from permsdask.lab.assay import Assay
from permsdask.lab.fit import candidates as priors
from permsdask.lab.fit.candidates import STRUCTURES, Candidate
from permsdask.lab.kernels.dose_response import LINK_NAMES
from permsdask.support.remedies import named, option


@dataclass(frozen=True)
class Choices:
    """None leaves a choice to the evidence, False rules it out, and True insists on it."""

    chance: float | None = None
    links: tuple[str, ...] = LINK_NAMES
    lapse: bool | None = None
    scatter: bool | None = None

    @classmethod
    def checked(cls, chance: Any, links: Any, lapse: Any, scatter: Any) -> "Choices":
        if chance is not None:
            chance = validate.as_chance(chance)
        known = (*LINK_NAMES, ONE_HIT)
        names = LINK_NAMES if links is None else links
        names = [names] if isinstance(names, str) or not hasattr(names, "__iter__") else [*names]
        if not names or any(name not in known for name in names):
            raise ValueError(f"links must name some of {', '.join(known)}, not {links!r}.")
        switches = as_switch(lapse, "lapse"), as_switch(scatter, "scatter")
        return cls(chance, tuple(name for name in known if name in names), *switches)

    def candidates(self, assay: Assay) -> list[Candidate]:
        if ONE_HIT in self.links and not assay.is_log:
            raise ValueError(
                "The one-hit curve is fitted in the log of the level. Give the doses as they were "
                f"applied, neither signed nor as logs, and leave {option('log_level', False)} out."
            )
        structures = STRUCTURES if len(assay.groups) > 1 else STRUCTURES[:1]
        floors = (0.0, None) if self.chance is None else (self.chance,)
        lapses = [(False, False), (True, False), (True, True)][: 2 + self._has_own_lapse(assay)]
        lapses = [lapse for lapse in lapses if self.lapse in (None, lapse[0])]
        every = self._scatters(assay), (False, True), structures, floors, lapses, self.links
        return [
            Candidate(assay, link, structure, floor, lapse, is_falling, is_own, *scatter)
            for scatter, is_falling, structure, floor, (lapse, is_own), link in itertools.product(
                *every
            )
            if (link, structure) != (ONE_HIT, "separate")  # Its slope cannot vary.
        ]

    def _has_own_lapse(self, assay: Assay) -> bool:
        """A lone curve's has a wide prior, lest scatter be taken to explain a low ceiling."""
        return len(assay.groups) > 1 or any(map(any, self._scatters(assay)))

    def _scatters(self, assay: Assay) -> list[tuple[bool, bool]]:
        """Whether rows scatter, and whether batches do."""
        rows = (False, True)[: 1 + assay.has_counts]
        if self.scatter is None:
            return [
                (row, batch) for batch in (False, True)[: 1 + assay.has_batches] for row in rows
            ]
        if self.scatter and assay.has_batches:
            return [(row, True) for row in rows]
        if self.scatter and not assay.has_counts:
            raise ValueError(
                "Every trial has a level of its own, so none can show scatter. Leave "
                f"{named('scatter')} out, or name the batches."
            )
        if assay.has_batches:
            raise ValueError(
                f"Batches serve only to model scatter, which {option('scatter', False)} rules out. "
                "Leave one of the two out."
            )
        return [(self.scatter, False)]

    def described(self, assay: Assay) -> dict[str, str]:
        """The priors in the table's own units, as a methods section would give them."""
        x, has_groups = "ln(level)" if assay.is_log else "level", len(assay.groups) > 1
        centre = f"{assay.levels_at(0.0):.4g}"
        shapes = [name for name in self.links if name != ONE_HIT]
        links = [f"{_either(shapes)}, with median 0 and sd 1"] if shapes else []
        if ONE_HIT in self.links:
            links.append("one-hit, 1 - exp(-level / scale), whose sigma is fixed")
        found = {
            "curve": f"floor + (1 - floor) (1 - lapse) F(({x} - mu) / sigma)",
            "F": "; or ".join(links),
            "mu": f"normal with mean {f'ln({centre})' if assay.is_log else centre} and sd "
            f"{priors.MU_SD * assay.span:.4g}",
        }
        if shapes:
            median = priors.SIGMA_MEDIAN * assay.span
            found["sigma"] = (
                f"log-normal with median {median:.4g} and log sd {priors.LOG_SIGMA_SD:g}"
            )
        floor, lapse = f"0 or Beta(1, {priors.FLOOR_BETA})", f"Beta(1, {priors.LAPSE_BETA})"
        rows = f"a correlation within each row that is Beta(1, {priors.RHO_BETA})"
        if has_groups:
            kinds = "same, parallel (mu varies) or separate (both vary)"
            found["groups"] = (
                f"{kinds if shapes else 'same or parallel (mu varies)'}; "
                f"correlation {priors.CORRELATION} between groups; "
                "each group's figures come from the curves that differ"
            )
            floor += ", one for each group" if assay.has_control.all() else ", shared by the groups"
            logit = f"N({priors.OWN_LAPSE_LOGIT:g}, sd {priors.OWN_LAPSE_SD})"
            lapse += f" and shared, or each group's own, with a logit that is {logit}"
            lapse += f", correlated {priors.LOW_CORRELATIONS['lapse']}"
            rows += f", one for each group, correlated {priors.LOW_CORRELATIONS['rho']}"
        elif self._has_own_lapse(assay):
            lapse += f", or Beta(1, {priors.WIDE_LAPSE_BETA})"
            lapse += f" at odds of 1 : {priors.AGAINST_WIDE_LAPSE}"
        found["floor"] = floor if self.chance is None else f"fixed at {self.chance:g}"
        found["lapse"] = {None: f"0, or {lapse}", True: lapse, False: "0"}[self.lapse]
        shifts = f"normal shifts of mu, whose sd is half-normal with scale {priors.TAU_SCALE} sigma"
        kinds_of_scatter = zip(*self._scatters(assay), strict=True)
        for name, text, has in zip(
            ("scatter", "batches"), (rows, shifts), kinds_of_scatter, strict=True
        ):
            if any(has):
                found[name] = text if all(has) else f"none, or {text}"
        odds = f"rising {priors.RISING_ODDS} : falling 1"
        if assay.has_batches:
            odds += f", shifted batches {priors.AGAINST_EQUAL_BATCHES} : equal ones 1"
        return found | {"odds": f"{odds}, and even for every other choice"}


def as_switch(value: Any, name: str) -> bool | None:
    if value not in (None, True, False):
        raise TypeError(f"{name} must be True, False or None, not {value!r}.")
    return None if value is None else bool(value)


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))
