"""From the finished runs to the table of candidates and their pooled curves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.checks.monte_carlo import cap_came_first
from permsdask.lab.assay import Assay
from permsdask.lab.fit.assay_fit import Row
from permsdask.lab.fit.candidates import RISING_ODDS, STRUCTURES, Candidate
from permsdask.lab.fit.extra_curves import tabulated
from permsdask.lab.fit.rounds import MATTERS, Rounds
from permsdask.lab.sigmoid import Sigmoid
from permsdask.reductions.partial import Partial
from permsdask.reductions.resampling import normalised, systematic
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import Posterior
from permsdask.results.posterior_curves import Curves, Part
from permsdask.support.arrays import Array, Floats
from permsdask.support.remedies import option

_MOST_DRAWS = 2**16
# Candidates without a reliable estimate may hold this much probability together.
_UNSETTLED_SHARE = 0.02
_LEAST_POOLED_ESS = 400
# An unreliable log ML can be far too low. One that is this far behind still cannot matter.
_FAR_BEHIND = 20.0


@dataclass
class _Entry:
    name: Any
    log_ml: float
    se: float = 0.0
    reliable: bool = True
    odds: float = RISING_ODDS
    structure: str = "same"
    is_falling: bool = False
    scatters: bool = False
    draws: Part | None = None
    """None if it is not to be averaged."""


class Average(NamedTuple):
    rows: tuple[Row, ...]
    curves: Curves
    differing: Curves | None
    binomial: Curves | None
    """The curves without scatter, as if it had been ruled out."""
    structure: dict[str, float]
    other_direction: float
    faults: tuple[str, ...]
    """About Monte Carlo error."""
    notes: tuple[str, ...]


def average(rounds: Rounds, impossible: list[Candidate], extras: Mapping[Any, Evidence]) -> Average:
    data, assay = rounds.data, rounds.latest[0].model.assay
    log_factor = data.log_factor()
    entries = [_of_candidate(last.model, last.partial, log_factor) for last in rounds.latest]
    entries += [_Entry(model.name, -math.inf) for model in impossible]
    left_out: dict[Any, str] = {}
    for name, evidence in extras.items():
        entries.append(_Entry(name, evidence.log_ml, evidence.se, evidence.reliable))
        try:
            if evidence.nonzero:
                _add_curve(entries[-1], evidence.posterior, assay)
        except ValueError as why:
            left_out[name] = str(why)

    logs = np.array([entry.log_ml + math.log(entry.odds) for entry in entries])
    probabilities = normalised(logs)
    has_draws = np.array([entry.draws is not None for entry in entries])
    shares = normalised(np.where(has_draws, logs, -np.inf))
    falls = np.array([entry.is_falling for entry in entries])
    is_falling = bool(shares[falls].sum() > 0.5)
    doubt = float(shares[falls != is_falling].sum())
    shares = np.where(falls == is_falling, shares, 0) / (1 - doubt)

    size = int(min(1.5 * rounds.effective_draws, _MOST_DRAWS, 4 * (rounds.cap or _MOST_DRAWS)))
    kinds = np.array([entry.structure for entry in entries])
    usable = has_draws & (falls == is_falling)
    is_own = np.arange(len(entries)) >= len(entries) - len(extras)

    def among(chosen: Array) -> Floats:
        return normalised(np.where(chosen, logs, -np.inf))

    def pooled(weights: Floats) -> Curves:
        return Curves(_pooled(entries, weights, size), assay, is_falling)

    # "The same curve" often wins where groups differ a little, and would give each the pooled
    # dose with too narrow an interval. So its share goes to the curves that differ.
    differ, ours = usable & (kinds != "same"), usable & ~is_own
    ours &= differ if (ours & differ).any() else True
    weights = shares * is_own + (among(ours) * shares[~is_own].sum() if ours.any() else 0)
    differing = (
        pooled(among(differ)) if differ.any() and weights[~differ].sum() * size > 1 else None
    )
    are_binomial = (ours | usable & is_own) & [not entry.scatters for entry in entries]
    binomial = pooled(among(are_binomial)) if are_binomial.any() else None
    rows = [
        Row(entry.name, entry.log_ml, entry.se, float(p), entry.reliable)
        for entry, p in zip(entries, probabilities, strict=True)
    ]
    notes = [
        f"{row.name!r} is compared but not averaged, since {left_out[row.name]}. Its probability "
        f"is {row.probability:.2g}, and the doses come from the other candidates."
        for row in rows
        if row.name in left_out
    ]
    faults = [fault for among in rounds.shares() for fault in _faults(rounds, *among)][:1]
    for name, evidence in extras.items():
        is_far_behind = evidence.log_ml + math.log(RISING_ODDS) < logs.max() - _FAR_BEHIND
        if not evidence.nonzero:
            notes.append(f"{name!r} has no part in the doses: none of its draws fits the data.")
        else:
            told = notes if evidence.reliable or is_far_behind else faults
            told.extend(f"{name}: {warning}" for warning in evidence.warnings)
    if rounds.cap and rounds.target_se and rounds.se > rounds.target_se:
        notes.append(cap_came_first(rounds.cap, None if faults else rounds.se, rounds.target_se))
    return Average(
        tuple(rows[i] for i in np.argsort(-logs, kind="stable")),
        pooled(weights),
        differing,
        binomial,
        {kind: float(shares[kinds == kind].sum() / shares.sum()) for kind in STRUCTURES},
        doubt,
        tuple(faults),
        tuple(notes),
    )


def _pooled(entries: list[_Entry], shares: Floats, size: int) -> tuple[Part, ...]:
    """Equally weighted draws, so many from each as its share gives."""
    sizes = np.bincount(systematic(shares, size), minlength=len(entries))
    pairs = ((e.draws, n) for e, n in zip(entries, sizes, strict=True) if n and e.draws)
    return tuple(Curves((draws,)).resampled(n).parts[0] for draws, n in pairs)


def _of_candidate(model: Candidate, partial: Partial, log_factor: float) -> _Entry:
    draws = Part(Sigmoid(model.link), *partial.reservoir.sample()) if partial.reservoir else None
    figures = partial.log_mean(log_factor), partial.se, monte_carlo.is_settled(partial)
    kind = model.structure, model.is_falling, model.scatters
    return _Entry(model.name, *figures, model.prior_odds, *kind, draws)


def _add_curve(entry: _Entry, posterior: Posterior, assay: Assay) -> None:
    table, entry.is_falling = tabulated(posterior, assay)
    entry.draws = Part(table, *table.sample())
    if table.groups > 1:
        entry.structure = STRUCTURES[-1]


def _faults(rounds: Rounds, probabilities: Floats, highest: Floats) -> list[str]:
    unsettled, variance = {}, 0.0
    for last, p, most in zip(rounds.latest, probabilities, highest, strict=True):
        if most >= MATTERS:
            variance += p**2 / max(last.partial.ess, 1)
            if not (last.number and monte_carlo.is_settled(last.partial)):
                unsettled[last.model.name] = most
    if sum(unsettled.values()) > _UNSETTLED_SHARE:
        worst = max(unsettled, key=unsettled.__getitem__)
        more = f" and {len(unsettled) - 1} more" * (len(unsettled) > 1)
        cause = f"the draws do not settle the evidence of {worst!r}{more}"
    elif 1 / variance < _LEAST_POOLED_ESS:
        cause = f"its draws amount to {1 / variance:,.0f} effective ones"
    else:
        return []
    remedy = "Try another seed, or fewer groups at a time."
    if rounds.cap:
        remedy = f"Leave out the cap, {option('samples', rounds.cap)}."
    return [Doubt(monte_carlo.TOO_FEW_DRAWS, f"The fit is unreliable: {cause}. {remedy}")]
