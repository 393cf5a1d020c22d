"""From the finished runs to the table of candidates and their pooled curves."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from permsdask.analysis.fitting.curves import Curves
from permsdask.analysis.runs.rounds import MATTERS, Rounds
from permsdask.checks import monte_carlo
from permsdask.checks.misfit import equally_weighted
from permsdask.data.assay import Assay
from permsdask.data.responses import Responses
from permsdask.models import curve_draws
from permsdask.models.candidates import RISING_ODDS, STRUCTURES, Candidate
from permsdask.models.curve_draws import CurveDraws, FormulaDraws, TabulatedDraws
from permsdask.reductions.partial import Partial
from permsdask.results.evidence import Evidence
from permsdask.support.arrays import Floats

_MOST_DRAWS = 2**16
# Candidates without a reliable estimate may hold this much probability together.
_UNSETTLED_SHARE = 0.02
_LEAST_POOLED_ESS = 400
_UNSURE_DIRECTION = 0.1


class Row(NamedTuple):
    name: Any
    log_ml: float
    se: float
    probability: float
    reliable: bool


@dataclass
class _Entry:
    name: Any
    log_ml: float
    se: float = 0.0
    reliable: bool = True
    odds: float = RISING_ODDS
    structure: str = "same"
    is_falling: bool = False
    draws: Callable[[int], CurveDraws] | None = None
    """Gives so many draws, if it is to be averaged."""


class Average(NamedTuple):
    rows: tuple[Row, ...]
    curves: Curves
    differing: Curves | None
    structure: dict[str, float]
    is_direction_sure: bool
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
                _add_curve(entries[-1], evidence, assay, data)
        except ValueError as why:
            left_out[name] = str(why)

    logs = np.array([entry.log_ml + math.log(entry.odds) for entry in entries])
    probabilities = _normalised(logs)
    has_draws = np.array([entry.draws is not None for entry in entries])
    shares = _normalised(np.where(has_draws, logs, -np.inf))
    falls = np.array([entry.is_falling for entry in entries])
    is_falling = bool(shares[falls].sum() > 0.5)
    doubt = float(shares[falls != is_falling].sum())
    shares = np.where(falls == is_falling, shares, 0) / (1 - doubt)

    size = int(min(1.5 * rounds.effective_draws, _MOST_DRAWS, 4 * (rounds.cap or _MOST_DRAWS)))
    kinds = np.array([entry.structure for entry in entries])
    differ, differing = has_draws & (falls == is_falling) & (kinds != "same"), None
    if differ.any() and shares[~differ].sum() * size > 1:
        among = _normalised(np.where(differ, logs, -np.inf))
        differing = Curves(assay, _pooled(entries, among, size), is_falling)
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
    faults = [fault for among in rounds.probabilities() for fault in _faults(rounds, *among)][:1]
    for name, evidence in extras.items():
        (notes if evidence.reliable else faults).extend(f"{name}: {w}" for w in evidence.warnings)
    return Average(
        tuple(rows[i] for i in np.argsort(-logs, kind="stable")),
        Curves(assay, _pooled(entries, shares, size), is_falling),
        differing,
        {kind: float(shares[kinds == kind].sum() / shares.sum()) for kind in STRUCTURES},
        doubt < _UNSURE_DIRECTION,
        tuple(faults),
        tuple(notes),
    )


def _normalised(logs: Floats) -> Floats:
    return np.asarray(np.exp(logs - np.logaddexp.reduce(logs)))


def _pooled(entries: list[_Entry], shares: Floats, size: int) -> tuple[CurveDraws, ...]:
    sizes = np.bincount(equally_weighted(shares, size), minlength=len(entries))
    return tuple(e.draws(n) for e, n in zip(entries, sizes, strict=True) if n and e.draws)


def _of_candidate(model: Candidate, partial: Partial, log_factor: float) -> _Entry:
    def draws(size: int) -> FormulaDraws:
        assert partial.reservoir
        params, w = partial.reservoir.sample()
        chosen = equally_weighted(w, size)
        return FormulaDraws(model.link, **{name: values[chosen] for name, values in params.items()})

    figures = partial.log_mean(log_factor), partial.se, monte_carlo.is_settled(partial)
    kind = model.prior_odds, model.structure, model.is_falling
    return _Entry(model.name, *figures, *kind, draws if partial.reservoir else None)


def _add_curve(entry: _Entry, evidence: Evidence, assay: Assay, data: Responses) -> None:
    grid, values = curve_draws.tabulated(evidence.posterior, assay, data)
    entry.is_falling = bool(values[:, 0].mean() > values[:, -1].mean())
    rising = 1 - values if entry.is_falling else values
    rising = rising[np.random.default_rng(0).permutation(len(rising))]
    entry.draws = lambda size: TabulatedDraws(
        grid, rising, equally_weighted(np.full(len(rising), 1 / len(rising)), size)
    )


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
        remedy = f"Leave out the cap, samples={rounds.cap:_}."
    return [f"The fit is unreliable: {cause}. {remedy}"]
