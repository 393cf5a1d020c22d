"""The next level of a sensitivity test, by Bayesian sequential design.

A shot at a level gives a response or none, and either moves the posterior of the wanted doses. The
expected fall in a dose's variance is cov(dose, response)^2 / var(response), which the posterior's
curves give for every level at once. Each dose is taken as the normal score of its rank, since its
plain variance would chase the prior's long tails.
"""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import special

from permsdask.checks.doubts import Doubt, warn_of
from permsdask.checks.fitted import Series
from permsdask.data import validate
from permsdask.data.responses import Responses, check_responses
from permsdask.lab.assay import Assay
from permsdask.lab.next_level import shot_posterior
from permsdask.lab.next_level.advice import BOUND, Advice
from permsdask.results.posterior_curves import Curves
from permsdask.support.arrays import Floats
from permsdask.support.remedies import named, option
from permsdask.support.wording import dose_name, with_interval

_DRAWS = 1024
# The levels that are tried lie at these quantiles of each wanted dose, and of these other doses.
_QUANTILES, _OTHER_SHARES = np.linspace(0.04, 0.96, 13), (0.1, 0.5, 0.9)
_FALLING_Z, _FAR_TAIL = -1.96, 0.05


def next_level(
    data: Responses | None,
    low: float,
    high: float,
    p: Any = None,
    model: Any = None,
    log_level: bool = False,
    chance: float = 0,
    step: float | None = None,
    limits: tuple[float, float] | None = None,
    seed: int | None = None,
) -> Advice:
    """Choose the level of the next shot so as to learn the most about the wanted doses.

    data       the shots so far, or None before the first; nothing else is remembered
    low, high  your guess of where the median lies. It sets the prior, and may be wrong
    p          the rate of response whose dose is wanted, or a list; by default (1 + chance) / 2
    model      any model with a curve; by default probit, logit and cloglog are averaged
    log_level  whether the default curves are in the log of the level
    chance     a known floor, as 0.5 for a choice between two alternatives
    step       levels are multiples of this
    limits     the (lowest, highest) level that the apparatus can set

    >>> shots = Responses(t=[50, 30, 40, 46], y=[1, 0, 0, 1])
    >>> 40 < next_level(shots, 0, 100, step=1).level < 46
    True
    """
    import pandas as pd

    scale = _guessed_scale(low, high, log_level)
    chance = validate.as_chance(chance)
    rates, apparatus = _rates(p, chance), _Apparatus(step, limits, scale.is_log)
    shots = None if data is None else _in_table_units(check_responses(data), scale.is_log)
    if model is None:
        found = shot_posterior.of_sigmoids(shots, scale, chance)
    elif data is not None and data.log_level:
        raise ValueError(
            "A model sees the levels as the apparatus sets them. Read the table without "
            "log_level, and take logs within the model."
        )
    else:
        found = shot_posterior.of_model(model, shots, scale, seed)
        shot_posterior.check_floor(found, chance)
    level = _most_telling(found.curves.resampled(_DRAWS), found.grid, rates, apparatus)
    tested = (math.inf, -math.inf) if shots is None else (shots.t.min(), shots.t.max())  # type: ignore[union-attr]
    rows = [(rate, *found.curves.dose(rate, BOUND, tested, True, True)) for rate in rates]
    doses = pd.DataFrame(rows, columns=["p", "median", "lower", "upper", "outside", "unreached"])
    warnings = (*found.warnings, *_falling(shots))
    warn_of(warnings)
    notes = tuple(_notes(shots, rows, scale, chance, apparatus))
    return Advice(level, doses, notes, warnings, found.priors, found.seed, shots, scale.is_log)


def _guessed_scale(low: float, high: float, log_level: bool) -> Assay:
    """Positions run from -1/2 at `low` to 1/2 at `high`, whatever levels are tested."""
    low, high = validate.as_number(low, "low"), validate.as_number(high, "high")
    if low >= high:
        fault = "is reversed" if low > high else "is empty"
        raise ValueError(f"The range from {low:g} to {high:g} {fault}. Give the lower end first.")
    if log_level and low <= 0:
        raise ValueError(
            f"A log scale cannot reach {low:g}. Start the range above 0, or leave "
            f"{named('log_level')} out."
        )
    return Assay.of(Responses(t=[low, high], y=[0, 1]), bool(log_level))


def _rates(p: Any, chance: float) -> list[float]:
    given = [(1 + chance) / 2] if p is None else np.ravel(p).tolist()
    rates = [validate.as_number(rate, "p", above=0, below=1) for rate in given]
    if not rates:
        raise ValueError("p is empty. Give at least one rate of response, such as 0.9.")
    if min(rates) <= chance:
        raise ValueError(
            f"With {option('chance', chance)}, the rate of response is never as low as "
            f"{min(rates):g}. Ask for a dose between the {dose_name(chance)} and the ED100."
        )
    return rates


def _in_table_units(data: Responses, is_log: bool) -> Responses:
    """The rows that have trials, with any log of `read_table` undone."""
    if data.stratum_of_row.any():
        raise ValueError("A test follows one curve, but these data have groups. Give one's rows.")
    assay = Assay.of(data, False)
    levels, rows = assay.levels[assay.rows], assay.rows
    if is_log and levels.min() < 0:
        raise ValueError(
            f"The shot at {levels.min():g} has no logarithm. Leave {named('log_level')} out."
        )
    shots = Responses.grouped(levels, data.successes[rows], data.trials[rows])
    shots.columns = data.columns
    return shots


class _Apparatus:
    """The levels that can be set."""

    def __init__(self, step: float | None, limits: Any, is_log: bool) -> None:
        self.step = None if step is None else validate.as_number(step, "step", above=0)
        ends = validate.as_complete((-np.inf, np.inf) if limits is None else limits, "limits")
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ValueError(f"limits must be a lowest level and then a higher one, not {limits}.")
        self.lowest, self.highest = ends.tolist()
        if is_log:
            self.lowest = max(self.lowest, self.step or 1e-300)
        if self.step:  # Allow for the rounding of a limit that is itself a multiple.
            self.lowest = self._multiple(np.ceil(self.lowest / self.step - 1e-9))
            self.highest = self._multiple(np.floor(self.highest / self.step + 1e-9))
        if self.lowest > self.highest:
            raise ValueError(
                f"No level that the step and the scale allow lies within the limits {limits}. "
                "Widen them, or take a finer step."
            )

    def near(self, levels: Floats) -> Floats:
        levels = levels[np.isfinite(levels)].clip(-1e300, 1e300)
        if self.step:
            counts = np.unique([np.floor(levels / self.step), np.ceil(levels / self.step)])
            levels = np.array([self._multiple(count) for count in counts])
        else:  # As many digits as tell the levels apart, so that they can be typed.
            width = np.subtract(*np.quantile(levels, [0.6, 0.4]))
            sizes = np.log10(np.maximum(np.abs(levels) / (width or 1.0), 1))
            levels = np.array(
                [float(f"{x:.{3 + int(k)}g}") for x, k in zip(levels, sizes, strict=True)]
            )
        return np.unique(levels.clip(self.lowest, self.highest))

    def _multiple(self, count: float) -> float:
        """In decimals, so that three steps of 0.1 are 0.3."""
        return float(Decimal(count) * Decimal(repr(self.step))) + 0.0


def _most_telling(
    curves: Curves, grid: Floats | None, rates: list[float], apparatus: _Apparatus
) -> float:
    """The draws weigh alike. With a `grid`, their doses are read off their curves there."""

    def doses(p: float, absolute: bool) -> Floats:
        if grid is None:
            return curves.doses(p, absolute)
        return np.array([np.interp(p, path, grid) for path in paths])

    if grid is not None:
        paths = np.maximum.accumulate(curves.probability(grid), axis=1)
    wanted = [doses(rate, True) for rate in rates]
    others = [doses(share, False) for share in _OTHER_SHARES]
    levels = apparatus.near(np.quantile(wanted + others, _QUANTILES, 1, method="nearest").ravel())
    responds = curves.probability(levels)
    mean, gain = responds.mean(axis=0), np.zeros(len(levels))
    for dose in wanted:
        ordered = np.sort(dose)
        ranks = np.searchsorted(ordered, dose, "left") + np.searchsorted(ordered, dose, "right")
        scores = special.ndtri(ranks / 2 / len(dose))
        gain += ((scores - scores.mean()) @ responds / len(dose)) ** 2
    # Where no level tells anything, as for a known curve, go to the dose itself.
    nearness = np.abs(mean - rates[0])
    return float(levels[np.argmax(gain / (mean * (1 - mean) + 1e-9) - 1e-12 * nearness)])


def _falling(shots: Responses | None) -> Iterator[Doubt]:
    if shots is None or shots.t is None:
        return
    levels, cell = np.unique(shots.t, return_inverse=True)
    if Series(None, shots, np.arange(len(cell)), cell, levels, levels, None).trend < _FALLING_Z:
        yield Doubt(
            "falling",
            "The responses fall as the level rises, but the next level is chosen for a curve that "
            "rises, so it and the doses are wrong. Count the other outcome as the response.",
        )


def _notes(
    shots: Responses | None, rows: list[Any], scale: Assay, chance: float, apparatus: _Apparatus
) -> Iterator[str]:
    """Without an overlap the shots allow a curve of any steepness, so its slope is the prior's."""
    overlaps = False
    if shots is not None and shots.t is not None:
        responded, others = shots.t[shots.successes > 0], shots.t[shots.successes < shots.trials]
        overlaps = responded.min(initial=np.inf) < others.max(initial=-np.inf)
    if not overlaps:
        yield (
            "The doses are still mostly the prior's: no response lies below a non-response yet. "
            "Go on testing."
        )
    for p, median, lower, upper, *_ in rows:
        name = dose_name(p)
        with np.errstate(invalid="ignore"):
            width = np.diff(scale.positions(np.array([lower, upper])))[0]
        if overlaps and not width < 1:
            yield (
                f"The {name} is still mostly the prior's: its bounds are further apart than the "
                "ends of your guess. Go on testing."
            )
        if min((p - chance) / (1 - chance), 1 - p) < _FAR_TAIL - 1e-9:
            yield (
                f"The {name} lies in a far tail, so it rests on the curve's assumed shape, which "
                "a few dozen shots cannot check."
            )
        if not apparatus.lowest <= median <= apparatus.highest:
            near = with_interval(median, lower, upper)[0]
            yield f"The {name} is probably beyond the limits, near {near}."
